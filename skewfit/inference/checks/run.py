"""The checks of a fit: of its location, spread, shape and tails, and of dependence between rows.

All work on quantile residuals, which under the model are independent and standard normal whatever the
covariates are. Fitting makes residuals look more like that than true errors do, so the p-values err upwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from skewfit.inference.checks.findings import FEWEST_ROWS, Check, Covariate, Finding, Tail
from skewfit.inference.checks.serial import serial_check
from skewfit.inference.checks.trends import trend_checks
from skewfit.inference.checks.units import Units
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.p_values import binomial_test, chi_square_tail, distance_cdf
from skewfit.numerics.weighted import weighted_quantiles

CHECKS = ("location", "spread", "shape", "tails", "serial")
# These are judgements. benchmarks/checks_study.py measures how often the checks then fail.
_SHAPE_TERMS = 8  # of Neyman's smooth test: enough to see a second mode
_TAIL_PROBABILITIES = (0.01, 0.05, 0.95, 0.99)
# A fitted quantile is near enough within so many interquartile ranges of the rows' own. In a normal tail,
# that is about the step from 1% to 2%.
_NEAR = 0.2


def run_checks(
    model: Model,
    keys: Keys,
    data: Observations,
    covariates: Sequence[Covariate],
    order: Integers | None,
    seed: int,
) -> list[Check]:
    """Return each of the `CHECKS` of the fitted `keys`.

    `order` has the rows from the oldest, or is None if that is not known. The `seed` places each censored
    row within its interval.
    """
    units = Units.sampled(model, keys, data, seed)
    if units.n < FEWEST_ROWS:
        return [Check(name, obstacle="few") for name in CHECKS]
    probabilities = dict(zip(data.names, units.probabilities, strict=True))
    if len(data.names) > 1:
        found = model.residuals(keys, units.data, np.random.default_rng(seed))
        probabilities[""] = distance_cdf(found.Q, found.distribution.d, float(found.distribution.nu))
    tails = (finding for place in range(len(data.names)) for finding in _tails(model, keys, units, place))
    return [
        *trend_checks(units, coefficients(keys), covariates),
        Check.of("shape", [_unevenness(name, own, units.weights) for name, own in probabilities.items()]),
        Check.of("tails", tails),
        replace(serial_check(model, keys, data, units, order, seed), is_decisive=order is not None),
    ]


def _unevenness(name: str, probabilities: Floats, weights: Floats) -> Finding:
    """Return Neyman's smooth test that the probabilities are uniform, with the largest gap as its size."""
    n = weights.sum()
    sums = (weights @ legvander(2 * probabilities - 1, _SHAPE_TERMS))[1:]
    statistic = sums**2 @ (2 * np.arange(1, _SHAPE_TERMS + 1) + 1) / n
    # Tied rows share their middle position, so that rounding is no gap in itself.
    distinct, places = np.unique(probabilities, return_inverse=True)
    counts = np.bincount(places, weights)
    gaps = (np.cumsum(counts) - counts / 2) / n - distinct
    return Finding("shape", chi_square_tail(float(statistic), _SHAPE_TERMS), name, float(np.abs(gaps).max()))


def _tails(model: Model, keys: Keys, units: Units, place: int) -> Iterator[Finding]:
    """Yield binomial tests of the rows beyond some fitted quantiles, which the smooth test hardly weighs."""
    probabilities, n = units.probabilities[place], units.n
    for probability in _TAIL_PROBABILITIES:
        is_beyond = probabilities <= probability if probability < 0.5 else probabilities >= probability
        count, expected = float(units.weights @ is_beyond), min(probability, 1 - probability)
        # Half a row stands for none, so that the factor is finite.
        factor = max(count, 0.5) / (n * expected)
        tail = Tail(probability, count / n, is_near=False)
        finding = Finding(
            "tails",
            binomial_test(count, n, expected),
            units.data.names[place],
            max(factor, 1 / factor),
            tail=tail,
        )
        if finding.matters:
            finding = finding._replace(
                tail=tail._replace(is_near=_is_near(model, keys, units, place, probability))
            )
        yield finding


def _is_near(model: Model, keys: Keys, units: Units, place: int, probability: float) -> bool:
    """Return whether a fitted quantile is close to the rows' own. By a steep edge, a hair changes a count."""
    data, probabilities = units.data, units.probabilities[place]
    own = weighted_quantiles(probabilities[None], units.weights, probability)[0]
    row = data.take(np.abs(probabilities - own).argmin(keepdims=True))
    residuals = data.y[:, place] - data.x @ coefficients(keys)[:, place]
    quartiles = weighted_quantiles(np.array([residuals] * 2), units.weights, np.array([0.25, 0.75]))
    around = row.y[:, place] + _NEAR * np.ptp(quartiles) * np.array([[-1.0], [1.0]])
    below, above = model.rough_cdf(keys, row, around, place)[:, 0]
    return bool(below <= probability <= above)
