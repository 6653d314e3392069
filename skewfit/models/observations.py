"""The arrays that a fit works on, and the refusal of those that cannot be fitted."""

from collections.abc import Mapping
from dataclasses import field, replace

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask, with_gaps

INTERCEPT = "intercept"
PARTS = ("scale", "skew")  # what may have terms of its own, beside the location
SIZES = slice(-4, -1)  # the terms of --volatility that are logs of the earlier rows' sizes


@frozen
class Part:
    """The terms in which log omega or alpha is linear."""

    x: Floats  # (n, terms)
    terms: tuple[str, ...]
    # Whether it ends with the four terms of --volatility. It then stretches the rows about their mean, and
    # not about xi, and a penalty keeps it nearly in proportion to the earlier rows' sizes.
    is_volatility: bool = False


@frozen
class Observations:
    """Rows of responses and covariates, which only a copula's fit allows gaps in. The fit checks them."""

    y: Floats  # (n, d)
    x: Floats  # (n, p); a first column of ones where terms[0] is INTERCEPT
    names: tuple[str, ...]  # the d responses
    terms: tuple[str, ...]  # the p columns of x
    weights: Floats | None = None  # (n,) counts, unless `is_survey`
    # The rest is for one response. Equal bounds are an exact value, and otherwise y is a stand-in.
    bounds: Floats | None = None  # (n, 2)
    parts: Mapping[str, Part] = field(default_factory=dict)
    # For any number of responses: the cluster of each row, counted from 0. Only the uncertainty uses it.
    clusters: Integers | None = None
    # Sampling weights add up to the number of rows that have any. They need the sandwich, so where the user
    # names no clusters, each row is its own.
    is_survey: bool = False
    # Under a copula, each response may have its own x, terms and parts, with NaN in the rows that lack it.
    designs: tuple["Observations", ...] = ()
    times: Integers | None = None  # (n,): the rows' places in time, if the copula's correlations move

    @property
    def is_clustered(self) -> bool:
        """Whether the clusters are groups that the user named, and not just the rows of a survey."""
        return self.clusters is not None and not (self.is_survey and np.bincount(self.clusters).max() == 1)

    @property
    def is_plain(self) -> bool:
        """Whether every row is exact, and only the location has terms."""
        return self.bounds is None and not self.parts

    @property
    def is_exact(self) -> Mask:
        """Whether each row is an exact value, and not censored."""
        return np.ones(len(self.y), bool) if self.bounds is None else self.bounds[:, 0] == self.bounds[:, 1]

    @property
    def ends(self) -> Floats:
        """The bounds (n, 2) of one response, whether or not any row is censored."""
        return self.y[:, [0, 0]] if self.bounds is None else self.bounds

    def with_bounds(self, bounds: Floats) -> "Observations":
        """Return these rows with other bounds (n, 2) for their one response."""
        return replace(self, y=stand_ins(bounds)[:, None], bounds=bounds)

    def with_responses(self, sample: Floats) -> "Observations":
        """Return these rows with one of the samples from `Model.simulate`: bounds, if they have them."""
        return replace(self, y=sample) if self.bounds is None else self.with_bounds(sample)

    @property
    def has_intercept(self) -> bool:
        return self.terms[:1] == (INTERCEPT,)

    @property
    def is_regression(self) -> bool:
        """Whether the location is `beta` rather than a plain `xi`."""
        return self.terms != (INTERCEPT,)

    @property
    def row_weights(self) -> Floats:
        """The weight (n,) of each row, which is 1 where none were given."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def total_weight(self) -> float:
        total = float(len(self.y) if self.weights is None else self.weights.sum())
        return round(total, 6) if self.is_survey else total

    def take(self, rows: Integers | Mask | slice) -> "Observations":
        """Return some of the rows."""
        weights = None if self.weights is None else self.weights[rows]
        bounds = None if self.bounds is None else self.bounds[rows]
        parts = {name: replace(part, x=part.x[rows]) for name, part in self.parts.items()}
        clusters = None if self.clusters is None else self.clusters[rows]
        times = None if self.times is None else self.times[rows]
        own = replace(self, y=self.y[rows], x=self.x[rows], weights=weights, bounds=bounds, parts=parts)
        return replace(
            own, clusters=clusters, designs=tuple(each.take(rows) for each in self.designs), times=times
        )

    def spread_out(self, is_present: Mask) -> "Observations":
        """Return these rows' covariates among more rows, in which they are NaN."""
        parts = {name: replace(part, x=with_gaps(part.x, is_present)) for name, part in self.parts.items()}
        y, x = with_gaps(self.y, is_present), with_gaps(self.x, is_present)
        return Observations(y, x, self.names, self.terms, parts=parts)

    def as_a_sample(self) -> "Observations":
        """Return some of a fit's rows as if read alone, with sampling weights that add up to them."""
        data = self
        if data.is_survey and data.row_weights.any():
            scale = np.count_nonzero(data.row_weights) / data.row_weights.sum()
            data = replace(data, weights=data.row_weights * scale)
        if data.clusters is not None and len(np.unique(data.clusters)) < 2:
            return replace(data, clusters=None, is_survey=False)
        return data

    def response(self, place: int) -> "Observations":
        """Return one of the responses, in all the rows."""
        own = self.designs[place] if self.designs else self
        alone = replace(self, y=self.y[:, [place]], names=(self.names[place],), designs=(), times=None)
        return replace(alone, x=own.x, terms=own.terms, parts=own.parts)

    def margin(self, place: int) -> "Observations":
        """Return one of the responses, in the rows that have it."""
        return self.response(place).take(~np.isnan(self.y[:, place])).as_a_sample()


def stand_ins(bounds: Floats) -> Floats:
    """Return the middle of each interval, or its one finite end."""
    lower, upper = bounds[..., 0], bounds[..., 1]
    return np.where(np.isinf(lower), upper, lower) / 2 + np.where(np.isinf(upper), lower, upper) / 2


# Omega holds squares, and its covariance fourth powers, which must fit a float.
_SMALLEST_RANGE, _LARGEST_VALUE = 1e-70, 1e70


def check_observations(observations: Observations, parameters: int) -> None:
    """Raise `InputError` if a model with that many parameters cannot be fitted to the observations."""
    y, x, weights = observations.y, observations.x, observations.weights
    d, p = y.shape[1], x.shape[1]
    limits.RESPONSES.check(d)
    limits.TERMS.check(p)
    limits.PARAMETERS.check(parameters)
    limits.COEFFICIENTS.check(p * d if d > 1 else parameters - 3)
    if p == 0:
        raise InputError(
            "With no intercept and no covariate there is no location to fit. Add -x, or keep the intercept."
        )
    if weights is not None and (bad := weights[~((weights >= 0) & (weights < 1e15))]).size:
        raise InputError(
            "Weights count rows, so they cannot be negative or infinite (or above 1e15), but one is "
            f"{bad[0]:g}. Correct or remove that row."
        )
    _check_row_count(observations, parameters)
    if weights is not None and not weights.all():
        y, x = y[weights > 0], x[weights > 0]
    for name, column in zip(observations.terms, x.T, strict=True):
        _checked_range(name, column)
    for name, column in zip(observations.names, y.T, strict=True):
        if _checked_range(name, column) == 0:
            raise InputError(
                f"The response {name!r} is constant: every value is {column[0]:g}. Choose a column that "
                "varies."
            )


def _checked_range(name: str, column: Floats) -> float:
    """Return the column's range, or raise `InputError` if floating point cannot hold its variances."""
    low, high = float(column.min()), float(column.max())
    if not np.isfinite([low, high]).all():
        raise InputError(
            f"The column {name!r} has infinite values. Remove those rows, or mark them as missing."
        )
    if max(-low, high) > _LARGEST_VALUE or 0 < high - low < _SMALLEST_RANGE:
        raise InputError(
            f"The column {name!r} runs from {low:g} to {high:g}, and its variances would not fit in floating "
            "point. Change its units, or mark a placeholder value as missing with --na."
        )
    return high - low


def _check_row_count(observations: Observations, parameters: int) -> None:
    """Require more values than parameters, and enough rows to leave residuals in every direction."""
    d, p, weights = observations.y.shape[1], observations.x.shape[1], observations.weights
    needed = max(p + d + 1, parameters // d + 1)
    rows = len(observations.y) if weights is None else int(np.count_nonzero(weights))
    if observations.total_weight >= needed and rows >= p + d:
        return
    if weights is None or rows < needed:
        raise InputError(
            f"Too few rows: {rows} can be used, and this model's {parameters} parameters need at least "
            f"{needed}. Add rows, or fit fewer columns or a smaller family."
        )
    raise InputError(
        f"Too few rows: the weights add up to {observations.total_weight:g}, and this model needs at least "
        f"{needed}. Weights are counts of rows, so scale them to add up to the sample size."
    )
