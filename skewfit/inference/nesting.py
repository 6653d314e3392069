"""Whether one fit's terms lie within another's, and the test that the others do nothing.

The likelihood ratio is no such test on real data: with very skewed errors it rests on the few rows by the
steep edge. So the test asks whether the smaller fit's quantile residuals follow the added terms, and takes
their variance from the rows or clusters themselves. benchmarks/formulas_study.py measures both.
"""

from collections.abc import Callable

import numpy as np

from skewfit.inference.checks import fitted_probabilities
from skewfit.inference.effects import flip_test
from skewfit.inference.fit import Fit
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.numerics.p_values import normal_scores

# The function of a quantile residual that each part moves. They are uncorrelated under the normal.
_SCORES: dict[str, Callable[[Floats], Floats]] = {
    "location": lambda z: z,
    "scale": lambda z: np.abs(z) - np.sqrt(2 / np.pi),
    "skew": lambda z: z * (np.abs(z) - np.sqrt(8 / np.pi)),
}
_OUTSIDE = 1e-6  # a unit vector that is further than this from a span is not in it
_NODES = 16  # over which a censored row's score is averaged


def _bases(data: Observations) -> dict[str, Floats]:
    """Return each part's orthonormal basis (rows, terms), with rows times the roots of their weights."""
    roots = np.sqrt(data.row_weights)[:, None]
    designs = dict.fromkeys(_SCORES, np.ones_like(roots)) | {
        name: part.x for name, part in data.parts.items()
    }
    return {name: np.linalg.qr(roots * x)[0] for name, x in (designs | {"location": data.x}).items()}


def added_terms(null: Observations, larger: Observations) -> dict[str, Floats] | None:
    """Return a basis of what `larger` adds to each part, or None unless it contains `null`."""
    if null is larger:
        return {}
    if not (np.array_equal(null.y, larger.y) and np.array_equal(null.ends, larger.ends)):
        return None
    added = {}
    for (name, inner), outer in zip(_bases(null).items(), _bases(larger).values(), strict=True):
        if np.linalg.norm(inner - outer @ (shared := outer.T @ inner)) > _OUTSIDE:
            return None
        if outer.shape[1] > inner.shape[1]:
            added[name] = outer @ np.linalg.svd(shared)[0][:, inner.shape[1] :]
    return added


def _quantile_residuals(fit: Fit, response: int) -> Floats:
    """Return each row's residuals (1 or nodes, rows). None is beyond the usual extreme of so many."""
    found = fitted_probabilities(fit.model, fit.keys, fit.observations, response)
    if len(found) > 1:
        found = found[0] + (found[1] - found[0]) * (np.arange(_NODES)[:, None] + 0.5) / _NODES
    least = max(0.5 / fit.n, 1e-4)
    return normal_scores(found.clip(least, 1 - least))


def score_test(null: Fit, data: Observations, added: dict[str, Floats]) -> float:
    """Return the p-value for the `added` terms, or NaN if the clusters of `data` are too few for one."""
    roots, bases, scores = np.sqrt(data.row_weights), _bases(null.observations), []
    for response in range(len(data.names)):
        residuals = _quantile_residuals(null, response)
        for name, basis in added.items():
            own = roots * _SCORES[name](residuals).mean(axis=0)
            own -= bases[name] @ (bases[name].T @ own)
            scores.append(basis.T * own / np.where(roots > 0, data.row_weights, np.inf))
    return flip_test(np.concatenate(scores), data, data.x.shape[1])
