"""What may explain a failed check: tied values, rounding, and groups among the rows."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from skewfit.errors import FitError, InputError
from skewfit.inference.checks import FAILS_BELOW, FEWEST_ROWS
from skewfit.inference.fit import fit_observations
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.p_values import beta_cdf

# The zeros of holidays move the 1% quantile of daily returns by under 2% in nine series of ten.
TIES_MATTER_FROM = 0.05
_MOST_REFITTED = 10_000  # rows; both fits are then of the same subset
_COMPARED_ROWS = 25  # at whose covariates the quantiles are compared
_FEW_VALUES, _ROWS_PER_VALUE = 60, 4  # a response looks rounded with under so many values, each so common
MOST_GROUPS, _ROWS_PER_GROUP = 12, 10
_LEAST_DESIGN_EFFECT = 1.25  # at which a 95% interval that ignores clusters covers 92%


def commonest_fraction(values: Floats) -> float:
    """Return the fraction of the values that equal the commonest one."""
    return float(np.unique(values, return_counts=True)[1].max() / len(values))


def rounding_step(values: Floats, n: float) -> float | None:
    """Return the step to which n rows seem rounded, if they have few values that are whole steps apart."""
    gaps = np.diff(np.unique(values))
    if not 2 < len(gaps) + 1 < min(_FEW_VALUES, n / _ROWS_PER_VALUE):
        return None
    step = float(f"{gaps.min():.6g}")
    return step if np.allclose(gaps / step, np.round(gaps / step), atol=1e-3) else None


def telling_groupings(groupings: Mapping[str, Integers], values: Floats) -> list[str]:
    """Return those with a few large groups, by how much of the variance in ranks lies between the groups."""
    ranks, explained = np.argsort(np.argsort(values)) - (len(values) - 1) / 2, {}
    for name, codes in groupings.items():
        if codes.min() >= 0 and 1 < codes.max() + 1 <= min(MOST_GROUPS, len(codes) / _ROWS_PER_GROUP):
            explained[name] = np.bincount(codes, ranks) ** 2 @ (1 / np.bincount(codes))
    return sorted(filter(explained.get, explained), key=lambda name: -explained[name])


def likeliest_clusters(
    groupings: Mapping[str, tuple[Integers, bool]], scores: Floats, fraction: float
) -> str | None:
    """Return the grouping, of many groups, within which the `scores` (d, rows) are most surely alike.

    Each has its codes, and whether they rank numbers. The rows are this `fraction` of all that were fitted.
    """
    found = {}
    for (name, (codes, is_ranked)), own in product(groupings.items(), scores):
        distinct, groups, counts = np.unique(codes, return_inverse=True, return_counts=True)
        n, k = len(codes), len(distinct)
        if distinct[0] < 0 or not MOST_GROUPS < k <= n - FEWEST_ROWS:
            continue
        means = np.bincount(groups, own - own.mean()) / counts
        between, within = counts @ means**2, np.sum((own - own.mean() - means[groups]) ** 2)
        # A measurement's neighbouring values go with like residuals, and an identifier's hardly do.
        if is_ranked:
            between = min(between, (np.diff(means) ** 2 / (1 / counts[1:] + 1 / counts[:-1])).sum())
            if between < counts @ means**2 / 2:
                continue
        ratio = between / (k - 1) / max(within / (n - k), 1e-12)
        effect = 1 + (counts @ counts / n - 1) / fraction * (ratio - 1) / (ratio + n / k - 1)
        p_value = beta_cdf(float(within / (within + between)), (n - k) / 2, (k - 1) / 2)
        if effect >= _LEAST_DESIGN_EFFECT and p_value * len(groupings) * len(scores) < FAILS_BELOW:
            found[p_value, -between] = name
    return found[min(found)] if found else None


def effect_of_ties(model: Model, keys: Keys, data: Observations, response: int, value: float) -> float:
    """Return how far the fit's 1% or 99% quantile is from that of a model which allows for a tied `value`.

    That model has a point mass there, and is fitted to the other rows. The distance is a fraction of the
    quantile's own from the median. It is infinite if the other rows cannot be fitted.
    """
    is_subset, is_posterior = len(data.y) > _MOST_REFITTED, model.method == "bayes"
    if is_subset:
        data = data.take(np.random.default_rng(0).choice(len(data.y), _MOST_REFITTED, replace=False))
    data, model = replace(data, clusters=None), replace(model, method="mle") if is_posterior else model
    is_tied = data.is_exact & (data.y[:, response] == value)
    try:
        if is_subset or is_posterior:
            keys = fit_observations(data, model, profile_intervals=False).keys
        untied = fit_observations(data.take(~is_tied), model, profile_intervals=False).keys
    except (FitError, InputError):
        return np.inf
    mass = np.average(is_tied, weights=data.weights)
    rows = data.take(np.linspace(0, len(data.y) - 1, _COMPARED_ROWS, dtype=int))
    of_all, of_others = (model.at(own, rows).marginal([response]) for own in (keys, untied))
    probabilities = np.array([[0.01], [0.5], [0.99]])
    fitted = of_all.quantiles(probabilities)
    # A quantile of the other model is that of the other rows, on whichever side of the mass it lies.
    if_above, if_below = (
        of_others.quantiles(((probabilities - below) / (1 - mass)).clip(1e-9, 1 - 1e-9))
        for below in (mass, 0.0)
    )
    is_above = (if_above > value) & (mass < probabilities)
    allowed = np.select([if_below < value, is_above], [if_below, if_above], value)
    return float(np.median(np.abs(allowed - fitted)[::2] / np.abs(fitted[::2] - fitted[1]), axis=1).max())
