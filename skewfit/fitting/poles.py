"""Saying where the likelihood is unbounded (Fernández and Steel 1999), in the user's terms."""

from dataclasses import dataclass

import numpy as np

from skewfit.fitting.objective import Runs
from skewfit.fitting.observations import Observations
from skewfit.fitting.sample import Sample
from skewfit.numerics.arrays import Floats

_WORRYING_NU = 0.25


@dataclass(frozen=True)
class Ties:
    """The tied rows that allow a pole at the largest nu."""

    description: str
    share: float
    nu: float  # the likelihood is unbounded for any smaller nu


def worst_ties(observations: Observations) -> Ties | None:
    """A share s of the rows in a q-dimensional plane gives a pole for nu < (d s - q)/(1 - s)."""
    y, n, d = observations.y, observations.total_weight, observations.y.shape[1]
    if not observations.has_intercept:
        # Then a location that is the same in every row can only be 0.
        y = np.where(y == 0, 0.0, np.nan)
    found, repeats = [], []
    for name, column in zip(observations.names, y.T, strict=True):
        value, count = _commonest(column, observations.weights)
        repeats.append(count)
        found.append(
            (f"{count:,.0f} of the {n:,.0f} values of {name!r} equal {value + 0.0:.10g}", count, d - 1)
        )
    if d > 1 and min(repeats) > 1 and (candidates := min(repeats) / n) * d > 0.05 * (1 - candidates):
        key = sum(np.arcsinh(column) * np.sqrt(2 + k) for k, column in enumerate(y.T))
        value, count = _commonest(np.asarray(key), observations.weights)
        row = ", ".join(f"{cell + 0.0:.10g}" for cell in y[np.argmax(key == value)])
        found.append((f"{count:,.0f} of the {n:,.0f} rows equal ({row})", count, 0))
    ties = [Ties(text, s / n, (d * s - q * n) / (n - s)) for text, s, q in found if s > 1]
    return max((tie for tie in ties if tie.nu > 0), key=lambda tie: tie.nu, default=None)


def _commonest(column: Floats, weights: Floats | None) -> tuple[float, float]:
    if weights is None:
        values, counts = np.unique(column, return_counts=True)
    else:
        values, codes = np.unique(column, return_inverse=True)
        counts = np.bincount(codes, weights)
    best = np.argmax(np.where(np.isnan(values), -1, counts))
    return float(values[best]), 0.0 if np.isnan(values[best]) else float(counts[best])


def pole_cause(sample: Sample, poles: Runs, ties: Ties | None) -> str:
    """What the runs collapsed onto: the ties where they account for it, or else a count of rows."""
    exact = 0.0
    if len(poles):
        z = sample.chart.unpack(poles.points[:1]).residual_maps()[0, :-1] @ sample.values[0]
        exact = sample.row_weights @ (np.abs(z).max(axis=0) < np.sqrt(sample.sharpest))
    n = sample.total_weights[0]
    if ties is not None and (ties.share * n >= exact - 0.5 or ties.nu > _WORRYING_NU):
        return f"{ties.description}, so the likelihood is unbounded for nu below {ties.nu:.3g}"
    return (
        f"the model can fit {exact:,.0f} of the {n:,.0f} rows exactly in some direction, "
        "so the likelihood is unbounded as the scale shrinks onto them"
    )


def is_worrying(ties: Ties | None, fixed_nu: float | None) -> bool:
    return ties is not None and ties.nu > (_WORRYING_NU if fixed_nu is None else fixed_nu)
