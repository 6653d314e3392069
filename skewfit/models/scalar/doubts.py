"""Where simulation shows the standard errors of a maximum to mislead."""

from typing import TYPE_CHECKING

import numpy as np

from skewfit.cautions import Caution
from skewfit.numerics.arrays import Floats
from skewfit.search.runs import Runs

if TYPE_CHECKING:
    from skewfit.models.scalar.likelihood import ScalarLikelihood

WEAK_SKEW = Caution(
    "wald",
    "These rows show too little skew to say how it varies, so the maximum's standard errors and tests are "
    "too sure of themselves. Use --method bayes, or leave out --skew.",
)


def is_steep(likelihood: "ScalarLikelihood", best: Runs) -> bool:
    """The few rows beyond the edge then decide the slopes."""
    return likelihood.alpha_star(best) > max(6, likelihood.observations.total_weight / 25)


def may_be_symmetric(likelihood: "ScalarLikelihood", best: Runs) -> bool:
    """Whether a skew that varies could be chance. Its terms then trade off with the location's."""
    slants, rows = likelihood.layout.a, likelihood.observations.total_weight
    is_regular = rows >= 500 and rows * best.points[0, -1] ** 2 >= 20
    if not likelihood.layout.skew.columns or is_regular or is_steep(likelihood, best):
        return False
    free = np.arange(likelihood.size - (best.points[0, -1] == 0 or likelihood.model.fixed_nu is not None))
    information = -likelihood.jet(best.points, best.tasks).hessian[0][np.ix_(free, free)]
    a = best.points[0, slants]
    # Near the normal, alpha is about three times as many standard errors from 0 as the skewness is.
    return bool(a @ np.linalg.pinv(np.linalg.pinv(information)[slants, slants]) @ a < 8**2)


def bends_with_alpha(likelihood: "ScalarLikelihood", best: Runs, errors: Floats) -> bool:
    """Whether the scale varies, and atan(alpha) is too loose for the likelihood to be quadratic in it."""
    layout = likelihood.layout
    if not (likelihood.model.skewed and layout.scale.columns) or layout.skew.columns:
        return False
    return bool(errors[layout.a.start] > 0.03 * (1 + likelihood.alpha_star(best) ** 2))
