"""This module judges whether two of a fitted mixture's components are two humps, with a dip between them."""

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.mixture import Mixture
from skewfit.numerics.arrays import Floats

# Between two humps the density falls below this fraction of the lower one. Two equal normal groups do that
# from 2.8 standard deviations apart.
_DIP = 0.75
_CLEAR = 1.645  # standard errors by which the rows must thin out in the dip: a one-sided test at 5%
_END_ODDS = 7.0  # log odds at which the ridgeline is within a thousandth of its length from either end
_PATH = np.linspace(0, 1, 201)[:, None]


def are_two_humps(mixture: Mixture, pair: tuple[int, int], y: Floats, weights: Floats) -> bool:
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
