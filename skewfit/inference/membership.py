"""Which of a mixture's components each row came from."""

import numpy as np

from skewfit.distributions.looped_ensemble import LoopedEnsemble
from skewfit.distributions.mixture import Mixture
from skewfit.inference.evaluation import with_ends
from skewfit.inference.variation import Variation
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import log_sum


def membership_columns(
    mixture: Mixture, y: Floats, variation: Variation | None, intervals: bool
) -> dict[str, np.ndarray]:
    """Return each row's likeliest `component`, counted from 1, and its `probability[k]` of each.

    The responses y are (rows, d). A row that lacks one gets empty cells.
    """
    logs = mixture.log_memberships(y).reshape(len(y), len(mixture.components))
    is_known, likeliest = ~np.isnan(logs).any(axis=1), logs.argmax(axis=1) + 1
    columns = {"component": likeliest if is_known.all() else np.where(is_known, likeliest, np.array(None))}
    ends = _interval(mixture, y, variation) if intervals and variation else None
    for k, probabilities in enumerate(np.exp(logs.T)):
        name = f"probability[{k + 1}]"
        columns[name] = probabilities
        if intervals:
            columns |= with_ends(name, None if ends is None else ends[:, :, k], probabilities)
    return columns


def _interval(mixture: Mixture, y: Floats, variation: Variation) -> Floats:
    """Return the ends (2, rows, components) of the probabilities' intervals, which are even in log odds."""
    from scipy.special import expit

    def log_odds(member: object) -> Floats:
        assert isinstance(member, Mixture)
        logs = member.log_memberships(y).reshape(len(y), len(member.components))
        # The sum over the other components keeps its digits where a probability rounds to 1.
        return logs - log_sum(np.where(np.eye(logs.shape[1], dtype=bool), -np.inf, logs[:, None]))

    assert isinstance(variation.members, LoopedEnsemble)
    return expit(
        variation.interval(log_odds(mixture), np.array([*map(log_odds, variation.members.distributions)]))
    )
