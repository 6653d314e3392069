"""The way from the user's units to robustly whitened rows, and back.

The search sees the same numbers whatever the units, offsets, signs and order of the columns, and
whether a row is repeated or weighted.
"""

from collections.abc import Sequence

import numpy as np

from skewfit.errors import InputError, quoted
from skewfit.frozen import frozen
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, blocks, triangular_factor, weighted_quantiles
from skewfit.search.sample import Sample

_MERGE_UP_TO = 50_000  # rows; sorting more would cost more than it is likely to save
# Rounds of reweighting. They only precondition the search, so large data get by with few.
_ROUNDS, _FEW_ROUNDS, _MOST_ROUND_WORK = 10, 3, 3e7
_FACTORED_ROWS = 250_000  # that are weighted at once, which bounds the memory
_MOST_SHRINKING = 100  # of the scale by reweighting; any more is taken for the way into a pole
_MOSTLY = 0.51  # the fraction of zeros from which a dummy's median is surely 0
_SHARPEST = 1e2, 1e7  # the bounds of `Sample.sharpest`; the upper is about 1/sqrt(rounding error)


@frozen
class Units:
    """The map from standardised numbers to the user's.

    In the user's units beta is `offset + of_x @ beta @ of_y`, and a row of residuals is `r @ of_y`.
    """

    offset: Floats  # (p, d)
    of_x: Floats  # (p, p)
    of_y: Floats  # (d, d)
    dual: Floats  # the inverse of `of_y`, computed without mixing the columns' units
    log_jacobian: float  # what each row adds to the log-likelihood in the user's units

    def location_weights(self, index: int) -> tuple[Floats, Floats]:
        """Return u and v such that the location of that index is u' beta v, for the standardised beta."""
        term, response = divmod(index, len(self.of_y))
        return self.of_x[term], self.of_y[:, response]

    def standardized(self, x: Floats, y: Floats) -> Floats:
        """Return a `Sample`'s values, from covariates (rows, p) and sets of responses (sets, rows, d)."""
        covariates = np.broadcast_to(x @ self.of_x, (len(y), *x.shape))
        return np.ascontiguousarray(
            np.concatenate([covariates, (y - x @ self.offset) @ self.dual], axis=2).mT
        )


def standardize(observations: Observations, extras: Sequence[Floats] = ()) -> tuple[Sample, Units]:
    """Return the standardised rows and the way back, or raise `InputError` if the columns are collinear.

    `extras` are further columns, which are carried along as they are.
    """
    p, d = observations.x.shape[1], observations.y.shape[1]
    whole, weights = _distinct_rows([*observations.x.T, *observations.y.T, *extras], observations.weights)
    values = whole[: p + d]
    counts = np.broadcast_to(1.0, values.shape[1]) if weights is None else weights

    centres, scales = _centres_and_scales(values, counts, observations.has_intercept)
    values -= centres[:, None]
    values /= scales[:, None]
    largest_centre = np.abs(centres / scales).max()
    if (p, d) == (1, 1) and observations.has_intercept:
        R = _scalar_map(values[1], counts)
    else:
        R = _whitening_map(values, counts, largest_centre, observations)
    # A scale cannot be told from 0 once it nears the rounding error of the user's numbers.
    inverse = np.linalg.inv(R[p:, p:])
    rounding = 1e-14 * (1 + largest_centre) * np.linalg.norm(inverse, 2 if d > 1 else None)
    sharpest = float(np.clip(1 / rounding, *_SHARPEST))

    of_x = np.linalg.inv(R[:p, :p]) / scales[:p, None]
    if observations.has_intercept:
        of_x[0] -= centres[:p] @ of_x
    offset = of_x @ R[:p, p:] * scales[p:]
    offset[:1] += centres[p:]
    log_volume = np.linalg.slogdet(R[p:, p:])[1] + np.log(scales[p:]).sum()
    units = Units(offset, of_x, R[p:, p:] * scales[p:], inverse / scales[p:, None], -log_volume)

    x = values[:p]
    constant = R[:p, 0] if observations.has_intercept else np.linalg.solve((x * counts) @ x.T, x @ counts)
    sample = Sample(
        whole[None], None if weights is None else weights[None], p, constant, sharpest, len(extras)
    )
    return sample, units


def _whitening_map(values: Floats, counts: Floats, offset: float, observations: Observations) -> Floats:
    """Whiten the `values` in place, and return R such that a row was R' times what it now is."""
    p, d = observations.x.shape[1], observations.y.shape[1]
    # Shrinking a row changes no rank, and stops one wild row from making the columns look alike.
    factor = _damped_factor(values, counts, p + d, slice(None))
    check_rank(factor, offset, observations)

    # Each round is an EM step towards the t regression with nu = 2. Throughout, row = R' values.
    R = _canonical_order(values[p:], counts, p)
    _transform(values, R)
    R = R.T
    factor = triangular_factor(R @ factor.T, np.ones(p + d)) * np.sqrt(p + d)
    unreweighted = factor @ R
    for rounds_left in reversed(range(_rounds(values))):
        _transform(values, np.linalg.inv(factor))
        R = factor @ R
        # Where most rows can be fitted exactly, further rounds would follow them into the pole.
        if (
            not rounds_left
            or np.linalg.norm(unreweighted[p:, p:] @ np.linalg.inv(R[p:, p:]), 2) > _MOST_SHRINKING
        ):
            break
        factor = _damped_factor(values, counts, 2, slice(p, None))
    return R


def _damped_factor(values: Floats, counts: Floats, offset: float, columns: slice) -> Floats:
    """Return `triangular_factor` for the weights counts / (`offset` + the squared length in `columns`)."""
    factors, totals = [], []
    for rows in blocks(values.shape[1], _FACTORED_ROWS):
        some = values[columns, rows]
        weights = counts[rows] / (offset + np.einsum("kn,kn->n", some, some))
        factors.append(triangular_factor(values[:, rows], weights).T)
        totals.append(weights.sum())
    if len(factors) == 1:
        return factors[0].T
    return triangular_factor(np.hstack(factors), np.repeat(totals, len(values))) * np.sqrt(len(values))


def _rounds(values: Floats) -> int:
    """Return how many rounds of reweighting the values (columns, rows) can afford."""
    columns, rows = values.shape
    return _ROUNDS if rows <= _MERGE_UP_TO and rows * columns**2 < _MOST_ROUND_WORK else _FEW_ROUNDS


def _scalar_map(y: Floats, counts: Floats) -> Floats:
    """Do as `_whitening_map` does for one response and no covariate, in far fewer operations."""
    sign = _canonical_order(y[None], counts, 0)[0, 0]
    y *= sign
    weights, widening = counts / (3 + y * y), np.sqrt(2)
    centre, scale, first = 0.0, 1.0, None
    for _ in range(_rounds(y[None])):
        total = weights.sum()
        shift = weights @ y / total
        y -= shift
        factor = np.sqrt(weights @ (y * y) / total) * widening
        y /= factor
        centre, scale, first, widening = centre + scale * shift, scale * factor, first or factor, 1.0
        if first > _MOST_SHRINKING * scale:
            break
        weights = counts / (2 + y * y)
    return np.array([[1.0, sign * centre], [0.0, sign * scale]])


def _distinct_rows(columns: list[Floats], weights: Floats | None) -> tuple[Floats, Floats | None]:
    """Return a fresh array (columns, rows) and its weights, with repeats merged and no weightless rows."""
    values = np.array(columns)
    if weights is not None and not weights.all():
        values, weights = np.ascontiguousarray(values[:, weights > 0]), weights[weights > 0]
    if values.shape[1] > _MERGE_UP_TO:
        return values, weights
    order = np.lexsort(values)
    values = values[:, order]
    firsts = np.flatnonzero(np.r_[True, (values[:, 1:] != values[:, :-1]).any(axis=0)])
    weights = np.add.reduceat(np.ones(len(order)) if weights is None else weights[order], firsts)
    return np.ascontiguousarray(values[:, firsts]), None if (weights == 1).all() else weights


def _centres_and_scales(values: Floats, counts: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return each column's median, and a median distance from it that ties cannot bring to 0."""
    stride = -(-values.shape[1] // _MERGE_UP_TO)
    some, counts = values[:, ::stride], counts[::stride]
    centres, scales = np.zeros((2, len(values)))
    # Dummies need no sorting: one that is mostly 0 is centred there, and its scale is its other value.
    is_zero = some == 0
    is_dummy = (is_zero | (some == 1)).all(axis=1) & (is_zero @ counts > _MOSTLY * counts.sum())
    others = np.flatnonzero(~is_dummy)
    if has_intercept:
        centres[others[1:]] = weighted_quantiles(some[others[1:]], counts, 0.5)
    distances = np.abs(some[others] - centres[others, None])
    tied = (distances == 0) @ counts / counts.sum()
    scales[others] = weighted_quantiles(distances, counts, np.minimum((1 + tied) / 2, 1.0))
    for column in np.flatnonzero(scales == 0):
        scales[column] = np.abs(values[column] - centres[column]).max() or 1.0
    return centres, scales


def _canonical_order(y: Floats, counts: Floats, p: int) -> Floats:
    """Return a signed permutation of the columns that points each response's skew up, the strongest first."""
    stride = -(-y.shape[1] // _MERGE_UP_TO)
    skew = np.arcsinh(y[:, ::stride]) @ counts[::stride]
    permutation = np.eye(p + len(y))
    permutation[p:, p:] = np.diag(np.where(skew < 0, -1.0, 1.0))[:, np.argsort(-np.abs(skew), kind="stable")]
    return permutation


def _transform(values: Floats, matrix: Floats) -> None:
    for rows in blocks(values.shape[1]):
        values[:, rows] = matrix.T @ values[:, rows]


def check_rank(factor: Floats, offset: float, observations: Observations) -> None:
    """Raise `InputError`, with the columns' names, if one is a linear combination of those before it.

    `factor` is the triangular factor of the scaled (x, y), and `offset` their largest centre.
    """
    sizes = np.sqrt((factor * factor).sum(axis=0))
    # A large offset has already cost the columns some of their digits.
    dependent = np.flatnonzero(np.diag(factor) <= (1e-9 + 1e-15 * offset) * sizes)
    if not dependent.size:
        return
    labels, column, p = observations.terms + observations.names, dependent[0], len(observations.terms)
    coefficients = np.linalg.solve(factor[:column, :column], factor[:column, column])
    others = [labels[k] for k in np.flatnonzero(np.abs(coefficients) * sizes[:column] > 1e-6 * sizes[column])]
    relation = f"a linear combination of {quoted(others)}" if others else "constant"
    if column < p:
        raise InputError(
            f"The design is rank deficient: the covariate {labels[column]!r} is {relation}, so its "
            f"coefficient cannot be estimated. Leave out {'one of these' if others else 'that column'}."
        )
    raise InputError(
        f"The response {labels[column]!r} is collinear with other columns: it is {relation}, with no error "
        "left to fit. Leave out one of these."
    )
