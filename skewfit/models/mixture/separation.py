"""Warnings that a mixture's components are not the separate groups that they seem to be.

A mixture fits any shape better than one of its components can, so having two components says nothing of there
being two groups. benchmarks/mixture_study.py measures how often each warning is given.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.mixture import Mixture
from skewfit.distributions.registry import from_model
from skewfit.models.likelihood import Likelihood
from skewfit.models.mixture.derivatives import Mixtures
from skewfit.models.mixture.penalties import tie_discounts
from skewfit.numerics.arrays import Floats

# Components overlap if one would lose more than this fraction of its rows to the others. Two equal normal
# groups do that up to 1.7 standard deviations apart.
_LOST = 0.2
_ROWS_PER_COORDINATE = 5  # a component needs so many rows for each response, and so many more
# A component rests on ties if their discount pushes its scale out half as hard as its rows pull it in.
_HELD_BY_TIES = 0.25
_STEEP_ALPHA = 10  # a smaller alpha* is never called an edge, as for a single distribution


def separation_warnings(likelihood: Likelihood, mixture: Mixtures, memberships: Floats) -> Iterator[Caution]:
    """Yield the warnings about the components of one maximum, whose rows have these `memberships`."""
    weighted = memberships * likelihood.sample.row_weights
    if len(memberships) > 1:
        yield from _not_groups(likelihood, mixture.points, memberships)
    if likelihood.sample.extras:
        yield from _held_by_ties(likelihood, mixture, weighted)
    yield from _edges(mixture, weighted.sum(axis=1))


def _not_groups(likelihood: Likelihood, point: Floats, memberships: Floats) -> Iterator[Caution]:
    """Warn of components that make one hump, that overlap, or that have too few rows for their parameters."""
    weighted = memberships * likelihood.sample.row_weights
    mixture, counts = from_model(likelihood.keys(point)), weighted.sum(axis=1)
    assert isinstance(mixture, Mixture)
    y = likelihood.sample.y.T @ likelihood.units.of_y + likelihood.units.offset
    joined = [
        f"{first + 1} and {second + 1}"
        for first, second in combinations(range(len(weighted)), 2)
        if not _are_two_humps(mixture, (first, second), y, weighted[first] + weighted[second])
    ]
    if joined:
        yield Caution(
            "one-hump",
            f"There is no clear dip between components {', or '.join(joined)}. They may only shape one hump "
            "together, and are no sign of separate groups. Use the mixture's density and quantiles, but read "
            "nothing into those components, or fit fewer.",
        )
    is_likeliest = memberships.argmax(axis=0) == np.arange(len(memberships))[:, None]
    lost = 1 - (weighted * is_likeliest).sum(axis=1) / counts
    if lost.max() > _LOST:
        yield Caution(
            "overlap",
            f"The components overlap too much to be told apart: {lost.max():.0%} of the rows of component "
            f"{lost.argmax() + 1} look more like another's. Use predict's probabilities and not its "
            "likeliest component, or fit fewer components.",
        )
    needed = _ROWS_PER_COORDINATE * (likelihood.sample.d + 1)
    if (small := np.flatnonzero(counts.round() < needed)).size:
        listed = " and ".join(f"component {k + 1} has about {counts[k]:.0f}" for k in small)
        yield Caution(
            "small-component",
            f"A component needs {needed} rows for its shape to be estimated, and {listed}. They may be "
            "outliers or a chance cluster. Find them with predict, or fit fewer components.",
        )


def _held_by_ties(likelihood: Likelihood, mixture: Mixtures, weighted: Floats) -> Iterator[Caution]:
    """Warn of components that only the discount of ties keeps from collapsing."""
    held, names = [], likelihood.observations.names
    widths = likelihood.sample.values[0, -len(names) :]
    for name, cells, sharpness in zip(names, widths, mixture.sharpness, strict=True):
        pushes = (tie_discounts(cells, sharpness.value[:, None])[1] * weighted).sum(axis=1)
        components = np.flatnonzero(pushes > _HELD_BY_TIES * weighted.sum(axis=1))
        held += [f"component {k + 1} in {name!r}" for k in components]
    if held:
        yield Caution(
            "tied-component",
            f"Tied values hold up {' and '.join(held)}. The width there is set by the penalty that stops a "
            "collapse onto them, and not by the rows. If the ties are a code or a limit, fit the other rows, "
            "as with --where 'x != 0'. If they come from coarse rounding, fit fewer components.",
        )


def _edges(mixture: Mixtures, counts: Floats) -> Iterator[Caution]:
    """Warn of components with fewer rows beyond their edge than the d that it takes to place one."""
    alpha_star = mixture.at.alpha_star()  # a fraction of about 1/(pi alpha*) lies beyond the edge
    is_steep = alpha_star >= np.maximum(_STEEP_ALPHA, counts / (np.pi * mixture.layout.d))
    if is_steep.any():
        listed = " and ".join(f"component {k + 1} ({alpha_star[k]:.3g})" for k in np.flatnonzero(is_steep))
        yield Caution(
            "near-frontier",
            f"Only the penalty keeps alpha* finite in {listed}. The density all but stops at an edge there, "
            "so that tail is too short and alpha's standard error means little. If the values have a bound, "
            "such as 0, fit their log.",
        )


# Whether two components are two humps, with a dip between them.

# Between two humps the density falls below this fraction of the lower one. Two equal normal groups do that
# from 2.8 standard deviations apart.
_DIP = 0.75
_CLEAR = 1.645  # standard errors by which the rows must thin out in the dip: a one-sided test at 5%
_END_ODDS = 7.0  # log odds at which the ridgeline is within a thousandth of its length from either end
_PATH = np.linspace(0, 1, 201)[:, None]


def _are_two_humps(mixture: Mixture, pair: tuple[int, int], y: Floats, weights: Floats) -> bool:
    """Return whether the density dips between two components, and their rows bear that out.

    The `weights` say how much of each of the rows y (rows, d) belongs to either.
    """
    components = [mixture.components[k] for k in pair]
    unit = components[0].frame.omega
    start, end = (np.atleast_1d(each.mode()) for each in components)
    scatters, gap = [_scatter(each, unit) for each in components], (end - start) / unit
    for path in (_PATH * gap, _ridgeline(gap, *scatters)):
        if _depths(np.ravel(mixture.logpdf(start + unit * path))).min() > np.log(_DIP):
            return False
    # Two components can imitate a flat top only with a dip, so the rows are asked too, along the direction
    # that best tells the two apart.
    direction = np.linalg.solve(scatters[0] + scatters[1], gap) / unit
    proportions = mixture.proportions[list(pair)]
    along = Mixture(proportions / proportions.sum(), components).affine(direction, -start @ direction)
    return _rows_allow_dip(along, (end - start) @ direction, (y - start) @ direction, weights)


def _scatter(component: Distribution, unit: Floats) -> Floats:
    """Return the covariance (d, d) that the component would have with normal tails, in these units."""
    frame, delta = component.frame, np.atleast_1d(component.delta())
    scales = frame.omega / unit
    return (frame.correlation - 2 / np.pi * np.outer(delta, delta)) * np.outer(scales, scales)


def _ridgeline(gap: Floats, first: Floats, second: Floats) -> Floats:
    """Return points (nodes, d) on the curve that holds the peaks and the pass of two normal components.

    That is Ray and Lindsay's (2005) ridgeline. The normals lie at 0 and at `gap`, and have these covariances.
    """
    # Along each common axis the curve is halfway where the odds make up for the ratio of the variances.
    halfway = np.log(np.abs(np.linalg.eigvals(np.linalg.solve(first, second))))
    odds = np.exp(halfway.min() - _END_ODDS + _PATH * (np.ptp(halfway) + 2 * _END_ODDS))
    between = np.linalg.solve(first + second / odds[:, :, None], gap) @ first
    return np.vstack([0 * gap, between, gap])


def _depths(log_density: Floats) -> Floats:
    """Return the log density along a path, less the lower of the highest values on each point's two sides."""
    before, after = np.maximum.accumulate(log_density), np.maximum.accumulate(log_density[::-1])[::-1]
    return log_density - np.minimum(before, after)


def _rows_allow_dip(pair: Distribution, end: float, values: Floats, weights: Floats) -> bool:
    """Return False if the scalar `pair` dips between 0 and `end`, and its rows do not clearly thin out."""
    nodes = _PATH[:, 0] * end
    log_density = np.asarray(pair.logpdf(nodes))
    depths = _depths(log_density)
    if depths[dip := int(depths.argmin())] > np.log(_DIP):
        return True  # the humps lie apart in another way, which this direction cannot show
    peaks = nodes[[log_density[:dip].argmax(), dip + log_density[dip:].argmax()]]
    # Each density is counted in a triangle, which treats rounded values more evenly than a box would. The
    # triangles meet halfway between the dip and each peak.
    widths = np.abs(peaks - nodes[dip])[:, None] / 2
    at_peaks = np.maximum(1 - np.abs(values - peaks[:, None]) / widths, 0.0) / widths
    at_dip = np.interp(values - nodes[dip], [-widths[0, 0], 0, widths[1, 0]], [0, 1 / widths.mean(), 0])
    excesses = at_peaks - at_dip
    return bool((excesses @ weights > _CLEAR * np.sqrt(excesses**2 @ weights)).all())
