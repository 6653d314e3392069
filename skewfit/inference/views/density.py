"""What a figure of a density shows: the range of each axis, marginal curves, and contours of pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from skewfit import limits
from skewfit.distributions.base import Distribution
from skewfit.distributions.predictive import Predictive
from skewfit.distributions.slanted import Slanted
from skewfit.errors import InputError
from skewfit.inference.variation import Variation
from skewfit.numerics.arrays import Floats

Span = tuple[float, float]


_ENCLOSED = (0.25, 0.5, 0.75, 0.95)
_DRAWS = 8192
_CURVE_MEMBERS, _CONTOUR_MEMBERS = 200, 50  # of a predictive law
_CURVE_NODES = 301
_CONTOUR_NODES = 161
_SMALL_PANEL_NODES = 91
# How far past the quartiles an axis may reach, in interquartile ranges. Heavy tails would otherwise
# squeeze the body of the law into a line.
_CURVE_REACH = 4
_CONTOUR_REACH = 7
_DATA_REACH = 8
_PEAK_REACH = 30  # in widths of the peak


@dataclass(frozen=True)
class Curve:
    x: Floats
    density: Floats
    band: Floats | None = None  # (2, nodes): pointwise


@dataclass(frozen=True)
class Contours:
    """A density on a mesh of points, and the heights whose contours enclose `probabilities`."""

    x: Floats
    y: Floats
    density: Floats
    levels: tuple[float, ...]
    probabilities: tuple[float, ...]


@dataclass(frozen=True)
class DensityView:
    """A curve for each variable unless there are just two, and contours for each pair `(i, j)`, i < j."""

    names: tuple[str, ...]
    spans: tuple[Span, ...]
    curves: tuple[Curve, ...]
    contours: Mapping[tuple[int, int], Contours]
    level: float | None = None  # of the curves' bands


def density_views(laws: Mapping[str, Distribution], data: Floats | None = None) -> dict[str, DensityView]:
    """Laws of the same variables, by their labels, on common axes that also show the `(n, d)` data."""
    d = next(iter(laws.values())).d
    limits.PLOTTED_VARIABLES.check(d)
    pairs = list(combinations(range(d), 2))
    samples = {
        (label, pair): _PairSample(law.marginal(pair)) for label, law in laws.items() for pair in pairs
    }
    count = min((sample.contours_in_reach() for sample in samples.values()), default=0)

    shown: list[list[Span]] = [[] if data is None else [_data_span(data[:, i])] for i in range(d)]
    for (_, pair), sample in samples.items():
        for variable, values in zip(pair, sample.inside(count).T, strict=True):
            shown[variable].append((values.min(), values.max()))
    if d == 1:
        shown[0] += [central_spans(law)[0] for law in laws.values()]
    spans = tuple(_padded(np.array(wanted)) for wanted in shown)

    nodes = _CONTOUR_NODES if d == 2 else _SMALL_PANEL_NODES
    return {
        label: DensityView(
            law.names,
            spans,
            tuple(_curve(law.marginal(i), spans[i]) for i in range(d) if d != 2),
            {pair: samples[label, pair].contours(count, nodes) for pair in pairs},
        )
        for label, law in laws.items()
    }


def varied_view(law: Distribution, variation: Variation | None, data: Floats | None) -> DensityView:
    """One law, or a posterior's predictive law, with the bands of its `variation`."""
    shown = variation.law(law) if variation else law
    if isinstance(shown, Predictive):
        shown = shown.thinned(_CURVE_MEMBERS if law.d == 1 else _CONTOUR_MEMBERS)
    view = density_views({"": shown}, data)[""]
    if variation is None or not view.curves:
        return view
    curves = []
    for variable, curve in enumerate(view.curves):
        margin = variation.marginal([variable])
        values = margin.log_values("pdf", curve.x[None, :, None])
        density = np.exp(values).mean(axis=0) if variation.is_posterior else curve.density
        curves.append(Curve(curve.x, density, margin.function_interval("pdf", density, values)))
    return replace(view, curves=tuple(curves), level=variation.level)


def central_spans(law: Distribution) -> list[Span]:
    """For each variable, a range that holds nearly all of the law, or its body where the tails are heavy."""
    spans = []
    for values in np.sort(_draws(law), axis=0).T:
        low, high = _fenced(values, 0.001, _CURVE_REACH)
        if min(law.tail_indices) < 1:
            # Here even the quartiles are far out in the tails, so go by the densest tenth of the draws.
            body, tenth = values[(low <= values) & (values <= high)], _DRAWS // 10
            widths = body[tenth:] - body[:-tenth]
            start, reach = body[widths.argmin()], _PEAK_REACH * widths.min()
            low, high = max(low, start - reach), min(high, start + reach)
        spans.append((low, high))
    return spans


def _draws(law: Distribution) -> Floats:
    return law.rvs(_DRAWS, random_state=0).reshape(_DRAWS, law.d)


def _fenced(values: Floats, tail: float, reach: float) -> Span:
    low, first = np.quantile(values, [tail, 0.25], method="lower")
    third, high = np.quantile(values, [0.75, 1 - tail], method="higher")
    if not max(-first, third) < 1e150:
        raise InputError("The law is too widely spread to draw. Raise nu, or rescale the variables.")
    if first == third:
        return low, high
    return max(low, first - reach * (third - first)), min(high, third + reach * (third - first))


def _data_span(values: Floats) -> Span:
    return _fenced(values, 0.0002, _DATA_REACH)


def _padded(spans: Floats, share: float = 0.06) -> Span:
    low, high = float(spans.min()), float(spans.max())
    if high - low <= 1e-13 * max(abs(low), abs(high)):
        raise InputError("The law's scale is too small beside its location to draw. Shift xi towards 0.")
    return low - share * (high - low), high + share * (high - low)


def _curve(law: Distribution, span: Span) -> Curve:
    """Nodes are added where the density leaps, so that the cliff of a huge alpha stands upright."""
    # The law's own range gets nodes too, in case the data make the axis far wider.
    own = np.clip(np.linspace(*central_spans(law)[0], _CURVE_NODES // 3), *span)
    x = np.union1d(np.linspace(*span, _CURVE_NODES), own)
    density = _finite(law.pdf(x))
    steep = density.max() / 50
    for _ in range(4):
        leaps = np.abs(np.diff(density)) > steep
        added = (x[:-1][leaps] + x[1:][leaps]) / 2
        at = np.searchsorted(x, added)
        x, density = np.insert(x, at, added), np.insert(density, at, _finite(law.pdf(added)))
    return Curve(x, density)


def _finite(density: Floats) -> Floats:
    """A density with a pole at the edge of its support is drawn up to its greatest finite value."""
    return np.minimum(density, density[np.isfinite(density)].max(initial=0.0))


class _PairSample:
    """Fixed draws from a bivariate law, which show where its contours lie."""

    def __init__(self, law: Distribution) -> None:
        self._law = law
        self._draws = _draws(law)
        self._fences = np.array([_fenced(values, 0, _CONTOUR_REACH) for values in self._draws.T])
        self._density = law.pdf(self._draws)
        # Just under each height, so that a contour goes round a flat stretch and not through its rounding.
        self._levels = law.density_levels(_ENCLOSED) * (1 - 1e-9)

    def inside(self, count: int) -> Floats:
        """The draws within the `count` innermost contours."""
        return self._draws[self._density >= self._levels[count - 1]]

    def contours_in_reach(self) -> int:
        """How many contours, from the innermost, fit on axes that still show the law's body."""
        low, high = self._fences.T
        for count in range(len(_ENCLOSED), 1, -1):
            inside = self.inside(count)
            if ((low <= inside) & (inside <= high)).all():
                return count
        return 1

    def contours(self, count: int, nodes: int) -> Contours:
        frame, basis = self._law.frame, self._mesh_basis()
        along = np.linalg.solve(basis, ((self.inside(count) - frame.xi) / frame.omega).T)
        lines = [np.linspace(*_padded(values, 0.15), nodes) for values in along]
        mesh = frame.xi + frame.omega * (np.stack(np.meshgrid(*lines), axis=-1) @ basis.T)
        density = _finite(self._law.pdf(mesh))
        enclosed = self._enclosed(count)
        return Contours(mesh[..., 0], mesh[..., 1], density, tuple(enclosed.values()), tuple(enclosed))

    def _enclosed(self, count: int) -> dict[float, float]:
        """Heights by the probability within them. Where the density is flat, that is more than was asked."""
        heights = {}
        for wanted, level in zip(_ENCLOSED[:count], self._levels, strict=False):
            share = float(np.mean(self._density >= level))
            heights[wanted if share < wanted + 0.025 else round(share, 2)] = level
        return heights

    def _mesh_basis(self) -> Floats:
        """Directions for a mesh that follows the correlation, and has lines along the cliff of a large alpha.

        Across a square mesh, that cliff would be drawn as a staircase.
        """
        cholesky = self._law.frame.cholesky
        if not (isinstance(self._law, Slanted) and self._law.alpha_star() > 1):
            return cholesky
        normal = cholesky.T @ self._law.slant.alpha
        cosine, sine = normal / np.hypot(*normal)
        return cholesky @ np.array([[cosine, -sine], [sine, cosine]])
