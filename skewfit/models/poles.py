"""Where the likelihood is unbounded (Fernández and Steel 1999), in the user's terms."""

import numpy as np

from skewfit.frozen import frozen
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.search.sample import Sample

_WORRYING_NU = 0.25  # a pole below this is far from any usual fit, and needs no warning
_SAMPLED_ROWS = 20_000  # in which the commonest value is looked for


@frozen
class Ties:
    """The tied rows that allow a pole at the largest nu."""

    description: str
    fraction: float  # of the total weight
    nu: float  # the likelihood is unbounded for any smaller nu


def worst_ties(observations: Observations) -> Ties | None:
    """Return the tied values or tied rows that allow a pole at the largest nu, if any do.

    A fraction s of the rows in a q-dimensional plane gives a pole for nu < (d s - q)/(1 - s).
    """
    y, n, d = observations.y, observations.total_weight, observations.y.shape[1]
    if not observations.has_intercept:
        # Then a location that is the same in every row can only be 0.
        y = np.where(y == 0, 0.0, np.nan)
    if observations.bounds is not None:
        y = np.where(observations.is_exact[:, None], y, np.nan)
    found, weights, rest = [], observations.weights, 0.0
    for name, column in zip(observations.names, y.T, strict=True):
        (value,), count = _commonest(column[:, None], weights)
        if observations.bounds is not None:
            # An interval that holds the value loses nothing as the scale shrinks onto it.
            holds = ~observations.is_exact & (np.ptp(np.sign(observations.bounds - value), axis=1) > 0)
            rest = min(float(holds.sum() if weights is None else weights @ holds), n - count - 1e-9)
        text = f"{count:,.0f} of the {n:,.0f} values of {name!r} equal {value + 0.0:.10g}"
        found.append((text, count, d - 1))
    if d > 1 and min(count for _, count, _ in found) > 1:
        row, count = _commonest(y, weights)
        values = ", ".join(f"{value + 0.0:.10g}" for value in row)
        found.append((f"{count:,.0f} of the {n:,.0f} rows equal ({values})", count, 0))
    ties = [Ties(text, s / n, (d * s - q * n) / (n - s - rest)) for text, s, q in found if s > 1]
    return max((tie for tie in ties if tie.nu > 0), key=lambda tie: tie.nu, default=None)


def _commonest(rows: Floats, weights: Floats | None) -> tuple[Floats, float]:
    """Return the row of most weight, and that weight. Rows with NaN count for nothing."""
    # A tie large enough to matter shows in a sample, and is then counted in full.
    few = weights is None and len(rows) > _SAMPLED_ROWS
    some = rows[np.random.default_rng(0).integers(len(rows), size=_SAMPLED_ROWS)] if few else rows
    order = np.lexsort(some.T)
    firsts = np.flatnonzero(np.r_[True, (some[order[1:]] != some[order[:-1]]).any(axis=1)])
    counts = ~np.isnan(some[order]).any(axis=1) * (1.0 if weights is None else weights[order])
    row = some[order[firsts[np.add.reduceat(counts, firsts).argmax()]]]
    same = (rows == row).all(axis=1)
    return row, float(same.sum() if weights is None else weights @ same)


def pole_cause(sample: Sample, z: Floats | None, ties: Ties | None, fixed_nu: float | None) -> str | None:
    """Return the cause of a pole in words, or None if there is no reason to worry.

    The cause is the ties where they account for it, and otherwise a count of rows that are fitted exactly.
    `z` (d, rows) holds the scaled residuals of a run that collapsed, if one did.
    """
    if z is None and (ties is None or ties.nu <= (fixed_nu or _WORRYING_NU)):
        return None
    exact = 0.0 if z is None else _exact_weight(sample, z)
    n = sample.total_weights[0]
    if ties is not None and (ties.fraction * n >= exact - 0.5 or ties.nu > _WORRYING_NU):
        return f"{ties.description}, so the likelihood is unbounded for nu below {ties.nu:.3g}"
    return (
        f"the model can fit {exact:,.0f} of the {n:,.0f} rows exactly in some direction, "
        "so the likelihood is unbounded as the scale shrinks onto them"
    )


def pole_bound(sample: Sample, z: Floats) -> float:
    """Return the nu below which the posterior is improper, if the exactly fitted rows lie on one plane.

    Integrating over the plane makes up for the p + d - 1 rows that any plane can be put through.
    """
    exact, n = _exact_weight(sample, z), sample.total_weights[0]
    excess = exact - (sample.p + sample.d - 1) - (sample.d - 1) * (n - exact)
    return float(max(excess, 0) / max(n - exact, 1e-9))


def _exact_weight(sample: Sample, z: Floats) -> float:
    """Return the weight of the rows whose scaled residuals stay small as the scale collapses."""
    return float(sample.row_weights @ (np.abs(z).max(axis=0) < np.sqrt(sample.sharpest)))
