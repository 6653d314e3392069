import numpy as np
from scipy import special

from skewfit.numerics.special import log_expit


def test_log_expit_keeps_its_digits_in_both_tails_and_in_any_layout():
    odds = np.r_[np.linspace(-800, 700, 39_997), -np.inf, np.inf, np.nan].reshape(200, 200)
    for arranged in (odds, odds.T, odds[::2, ::-3]):
        np.testing.assert_allclose(log_expit(arranged), special.log_expit(arranged), rtol=1e-15)
