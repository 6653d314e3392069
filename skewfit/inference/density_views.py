"""What a figure of distributions shows: the range of each axis, curves, contours of pairs, and fans.

A *view* holds the numbers. `reports/figures` draws it, and computes nothing itself.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from skewfit import limits
from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.predictive import Predictive
from skewfit.errors import InputError
from skewfit.inference.variation import Variation
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import Inverse

# The two ends of an axis.
Span = tuple[float, float]

# The probabilities inside the contours.
_ENCLOSED = (0.25, 0.5, 0.75, 0.95)

# Each size below is as small as leaves the picture smooth.
# Axes and contours are placed by so many draws, which are always the same.
_DRAWS = 8192
_MOST_IN_LARGE_PANELS = 4  # variables; with more, those draws also place a contour to within a pixel
# A predictive distribution is drawn from so many of its members. Contours need far more points.
_CURVE_MEMBERS, _CONTOUR_MEMBERS = 200, 50
_CURVE_NODES = 301
# The nodes along each side of a mesh: of one panel, of a whole matrix, and the limits for each of its panels.
_CONTOUR_NODES, _MATRIX_NODES, _SMALL_PANEL_NODES = 161, 600, (55, 91)
# A step between two nodes is halved, up to so many times, while the density changes over it by more than
# this fraction of its peak.
_HALVINGS, _STEEP = 4, 0.02

# An axis goes at most so many interquartile ranges past the quartiles, since heavy tails would otherwise
# squeeze the body of the distribution into a line. These and the next were chosen by eye.
_CURVE_FENCE, _CONTOUR_FENCE, DATA_FENCE = 4, 7, 8
# Where no mean exists, an axis goes at most so many widths of the peak from it.
_PEAK_FENCE = 30
# Quartiles beyond this could not be squared without overflow.
_LARGEST_QUARTILE = 1e150
# An axis shorter than this fraction of its ends has too few distinct floats along it.
_SHORTEST_AXIS = 1e-13
# A contour is labelled with the fraction of the draws inside it where that is this much more than was
# asked, which is over four standard errors of that fraction.
_FLAT_EXCESS = 0.025


@dataclass(frozen=True)
class Curve:
    """A function of one variable at some nodes, with any pointwise interval."""

    x: Floats  # (nodes,)
    density: Floats  # (nodes,)
    band: Floats | None = None  # (2, nodes)
    parts: Floats | None = None  # (components, nodes): what each component of a mixture adds to the density


@dataclass(frozen=True)
class Contours:
    """A density on a mesh of points, and the heights whose contours enclose `probabilities`."""

    x: Floats  # (nodes, nodes), as are y and density
    y: Floats
    density: Floats
    levels: tuple[float, ...]
    probabilities: tuple[float, ...]


@dataclass(frozen=True)
class DensityView:
    """A curve for each variable unless there are just two, and contours for each pair i < j."""

    names: tuple[str, ...]
    spans: tuple[Span, ...]
    curves: tuple[Curve, ...]
    contours: Mapping[tuple[int, int], Contours]
    level: float | None = None  # of the curves' bands
    proportions: tuple[float, ...] = ()  # of a mixture's components
    likeliest: Integers | None = None  # (rows,): for each row of the data, a component counted from 0


def density_views(
    distributions: Mapping[str, Distribution], data: Floats | None = None
) -> dict[str, DensityView]:
    """Return views of distributions of the same variables, on common axes that also show the (n, d) data."""
    d = next(iter(distributions.values())).d
    limits.PLOTTED_VARIABLES.check(d)
    pairs = list(combinations(range(d), 2))
    samples = {
        (label, pair): _PairSample(distribution.marginal(pair), is_small=d > _MOST_IN_LARGE_PANELS)
        for label, distribution in distributions.items()
        for pair in pairs
    }
    count = min((sample.contours_that_fit() for sample in samples.values()), default=0)

    shown: list[list[Span]] = [[] if data is None else [_data_span(data[:, i])] for i in range(d)]
    for (_, pair), sample in samples.items():
        for variable, values in zip(pair, sample.inside(count).T, strict=True):
            shown[variable].append((values.min(), values.max()))
    if d == 1:
        shown[0] += [central_spans(own)[0] for each in distributions.values() for own in _components(each)]
    spans = tuple(_padded(np.array(wanted)) for wanted in shown)

    nodes = _CONTOUR_NODES if d == 2 else int(np.clip(_MATRIX_NODES // d, *_SMALL_PANEL_NODES))
    return {
        label: DensityView(
            distribution.names,
            spans,
            tuple(_curve(distribution.marginal(i), spans[i]) for i in range(d) if d != 2),
            {pair: samples[label, pair].contours(count, nodes) for pair in pairs},
        )
        for label, distribution in distributions.items()
    }


def varied_view(distribution: Distribution, variation: Variation | None, data: Floats | None) -> DensityView:
    """Return the view of one distribution, or of a posterior's predictive one, with the variation's bands."""
    shown = distribution
    if variation and variation.is_posterior:
        most = _CURVE_MEMBERS if distribution.d == 1 else _CONTOUR_MEMBERS
        shown = Predictive(distribution, variation.members.thinned(most))
    view = density_views({"": shown}, data)[""]
    curves = list(view.curves)
    if len(shown.components) > 1:
        likeliest = None if data is None else shown.log_memberships(data).argmax(axis=-1).ravel()
        view = replace(view, proportions=tuple(shown.proportions), likeliest=likeliest)
    for variable, curve in enumerate(view.curves):
        if view.proportions:
            densities = [_finite(each.marginal(variable).pdf(curve.x)) for each in shown.components]
            curve = replace(curve, parts=shown.proportions[:, None] * densities)
        if variation:
            margin = variation.marginal([variable])
            values = margin.members.logpdf(curve.x[None, :, None])
            density = np.exp(values).mean(axis=0) if variation.is_posterior else curve.density
            curve = replace(curve, density=density, band=margin.function_interval("pdf", density, values))
        curves[variable] = curve
    return replace(view, curves=tuple(curves), level=variation.level if variation and curves else None)


def _components(distribution: Distribution) -> tuple[Distribution, ...]:
    """Return a mixture's components, of which a small or narrow one must not be lost, or else just itself."""
    return distribution.components or (distribution,)


def own_span(distribution: Distribution, inverse: Inverse) -> Span:
    """Return a range that holds the body of the column behind a transformed variable."""
    return _fenced(np.sort(inverse(_draws(distribution)[:, 0])).clip(-1e300, 1e300), 0.001, _CURVE_FENCE)


def own_scale_view(
    distribution: Distribution,
    variation: Variation | None,
    inverse: Inverse,
    column: str,
    data: Floats | None,
) -> DensityView:
    """Return the view of the column behind one transformed variable. Any (n, 1) data are in its units."""
    shown = [own_span(distribution, inverse), *([] if data is None else [_data_span(data[:, 0])])]
    span = _padded(np.array(shown))
    # The density of an exponential has a pole at 0, which holds no probability worth drawing.
    x = np.linspace(min(low for low, _ in shown), span[1], 4 * _CURVE_NODES)
    points, slopes = inverse.forward(x), np.exp(inverse.log_slope(x))
    density, band = distribution.pdf(points), None
    if variation:
        values = variation.thinned(_CURVE_MEMBERS).logpdf(points[None, :, None])
        density = np.exp(values).mean(axis=0) if variation.is_posterior else density
        band = slopes * variation.function_interval("pdf", density, values)
    parts, proportions = None, tuple(distribution.proportions) if len(distribution.components) > 1 else ()
    if proportions:
        densities = [_finite(each.pdf(points) * slopes) for each in distribution.components]
        parts = distribution.proportions[:, None] * densities
    curve = Curve(x, _finite(density * slopes), band, parts)
    return DensityView((column,), (span,), (curve,), {}, variation.level if variation else None, proportions)


def central_spans(distribution: Distribution) -> list[Span]:
    """Return for each variable a range that holds nearly all of it, or its body if the tails are heavy."""
    spans = []
    for values in np.sort(_draws(distribution), axis=0).T:
        low, high = _fenced(values, 0.001, _CURVE_FENCE)
        if min(distribution.tail_indices) < 1:
            # Here even the quartiles are far out in the tails, so go by the densest tenth of the draws.
            body, tenth = values[(low <= values) & (values <= high)], _DRAWS // 10
            widths = body[tenth:] - body[:-tenth]
            start, half_width = body[widths.argmin()], _PEAK_FENCE * widths.min()
            low, high = max(low, start - half_width), min(high, start + half_width)
        spans.append((low, high))
    return spans


def _draws(distribution: Distribution) -> Floats:
    return distribution.rvs(_DRAWS, random_state=0).reshape(_DRAWS, distribution.d)


def _fenced(values: Floats, tail: float, fence: float) -> Span:
    """Return the range less `tail` at each end, and at most `fence` interquartile ranges past a quartile."""
    low, first = np.quantile(values, [tail, 0.25], method="lower")
    third, high = np.quantile(values, [0.75, 1 - tail], method="higher")
    if not max(-first, third) < _LARGEST_QUARTILE:
        raise InputError("The distribution is too widely spread to draw. Raise nu, or rescale the variables.")
    if first == third:
        return low, high
    return max(low, first - fence * (third - first)), min(high, third + fence * (third - first))


def _data_span(values: Floats) -> Span:
    return _fenced(values[~np.isnan(values)], 0.0002, DATA_FENCE)


def _padded(spans: Floats, fraction: float = 0.06) -> Span:
    """Return the range of all the `spans`, made longer at each end by a fraction of its length."""
    low, high = float(spans.min()), float(spans.max())
    if high - low <= _SHORTEST_AXIS * max(abs(low), abs(high)):
        raise InputError("The scale is too small beside its location to draw. Shift xi towards 0.")
    return low - fraction * (high - low), high + fraction * (high - low)


def _curve(distribution: Distribution, span: Span) -> Curve:
    """Return the density, with more nodes where it leaps, so that the cliff of a huge alpha is upright."""
    # The distribution's own range gets nodes too, in case the data make the axis far wider.
    own = [np.linspace(*central_spans(each)[0], _CURVE_NODES // 3) for each in _components(distribution)]
    x = np.union1d(np.linspace(*span, _CURVE_NODES), np.clip(own, *span))
    density = _finite(distribution.pdf(x))
    steep = _STEEP * density.max()
    for _ in range(_HALVINGS):
        leaps = np.abs(np.diff(density)) > steep
        added = (x[:-1][leaps] + x[1:][leaps]) / 2
        at = np.searchsorted(x, added)
        x, density = np.insert(x, at, added), np.insert(density, at, _finite(distribution.pdf(added)))
    return Curve(x, density)


def _finite(density: Floats) -> Floats:
    """Return the density with its greatest finite value in place of a pole at the edge of its support."""
    return np.minimum(density, density[np.isfinite(density)].max(initial=0.0))


class _PairSample:
    """Fixed draws from a bivariate distribution, which show where its contours lie."""

    def __init__(self, distribution: Distribution, is_small: bool) -> None:
        self._distribution = distribution
        self._draws = _draws(distribution)
        samples = [_draws(each) for each in distribution.components] or [self._draws]
        fences = np.array([[_fenced(values, 0, _CONTOUR_FENCE) for values in each.T] for each in samples])
        self._fences = np.c_[fences[:, :, 0].min(axis=0), fences[:, :, 1].max(axis=0)]
        self._density = distribution.pdf(self._draws)
        # Just under each height, so that a contour goes round a flat stretch and not through its rounding.
        rough = np.quantile(self._density, 1 - np.array(_ENCLOSED), method="nearest")
        self._levels = (rough if is_small else distribution.density_levels(_ENCLOSED)) * (1 - 1e-9)

    def inside(self, count: int) -> Floats:
        """Return the (n, 2) draws within the `count` innermost contours."""
        return self._draws[self._density >= self._levels[count - 1]]

    def contours_that_fit(self) -> int:
        """Return how many contours, from the innermost, fit on axes that still show the body."""
        low, high = self._fences.T
        for count in range(len(_ENCLOSED), 1, -1):
            inside = self.inside(count)
            if ((low <= inside) & (inside <= high)).all():
                return count
        return 1

    def contours(self, count: int, nodes: int) -> Contours:
        """Return the density on a mesh that covers the `count` innermost contours."""
        frame, basis = self._distribution.frame, self._mesh_basis()
        along = np.linalg.solve(basis, ((self.inside(count) - frame.xi) / frame.omega).T)
        lines = [np.linspace(*_padded(values, 0.15), nodes) for values in along]
        mesh = frame.xi + frame.omega * (np.stack(np.meshgrid(*lines), axis=-1) @ basis.T)
        density = _finite(self._distribution.pdf(mesh))
        heights = {}  # by the probability within them, which on a flat density is more than was asked
        for wanted, level in zip(_ENCLOSED[:count], self._levels, strict=False):
            found = float(np.mean(self._density >= level))
            heights[wanted if found < wanted + _FLAT_EXCESS else round(found, 2)] = level
        return Contours(mesh[..., 0], mesh[..., 1], density, tuple(heights.values()), tuple(heights))

    def _mesh_basis(self) -> Floats:
        """Return (2, 2) directions for a mesh that follows the correlation and the cliff of a large alpha.

        Across a square mesh, that cliff would be drawn as a staircase.
        """
        frame = self._distribution.frame
        with suppress(UnsupportedError):  # The family has no alpha.
            if self._distribution.alpha_star() > 1:
                normal = frame.whitener @ self._distribution.delta()
                cosine, sine = normal / np.hypot(*normal)
                return frame.cholesky @ np.array([[cosine, -sine], [sine, cosine]])
        return frame.cholesky


# A distribution through given quantiles, and a table of distributions.

# The probabilities inside a fan chart's bands, the widest first.
COVERAGES = (0.9, 0.7, 0.5)


@dataclass(frozen=True)
class Marked:
    """A density and its distribution function, with some quantiles to mark on them."""

    curve: Curve
    cdf: Floats  # (nodes,), at the curve's nodes
    probabilities: Floats  # (quantiles,)
    values: Floats  # (quantiles,)
    heights: Floats  # (quantiles,): the density at the values


def marked_view(distribution: Distribution, quantiles: Mapping[float, float]) -> Marked:
    """Return the view of a scalar distribution and of `quantiles`, which maps probabilities to values."""
    probabilities, values = np.array(list(quantiles.items())).T
    (curve,) = density_views({"": distribution}, values[:, None])[""].curves
    return Marked(curve, distribution.cdf(curve.x), probabilities, values, distribution.pdf(values))


class Outcomes(NamedTuple):
    """The column of what was observed, to draw over the forecasts of it."""

    name: str
    values: Floats  # (rows,)


@dataclass(frozen=True)
class Fan:
    """The bands of a table's rows, sorted by position. A row without a distribution has NaN."""

    positions: Floats  # (rows,), on the x axis
    labels: Sequence[str]
    name: str  # of the x axis
    is_series: bool  # or else the rows have no order, and are not joined
    median: Floats  # (rows,)
    bands: Floats  # (coverages, 2, rows)
    outcomes: Outcomes | None


def fan_view(
    ensemble: Ensemble,
    rows: Integers,
    positions: Floats | None,
    labels: Sequence[str],
    name: str,
    outcomes: Outcomes | None,
) -> Fan:
    """Return the fan of a table whose `rows` have the members of `ensemble`.

    `positions`, `labels` and `outcomes` are for every row. Without `positions` the rows are no series.
    """
    x = np.arange(len(labels), dtype=float) if positions is None else positions
    order = np.argsort(x, kind="stable")
    probabilities = np.r_[0.5, (0.5 + np.outer(COVERAGES, [-0.5, 0.5])).ravel()]
    quantiles = np.full((len(probabilities), len(x)), np.nan)
    quantiles[:, rows] = ensemble.quantiles(probabilities).T
    median, bands = quantiles[0, order], quantiles[1:, order].reshape(len(COVERAGES), 2, -1)
    outcomes = outcomes and outcomes._replace(values=outcomes.values[order])
    return Fan(x[order], [labels[row] for row in order], name, positions is not None, median, bands, outcomes)
