"""The likelihood of Jones and Faddy's (2003) skew t.

A point is (beta, 1/scale, u, v), with a = 1/u² and b = 1/v². Light tails send a or b to infinity, which is
then an ordinary maximum at u = 0 or v = 0. Since xi and omega run off with them, beta and the scale are
normally those of the *centred* distribution, whose location and scale stay put.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.moments import jones_faddy_moments
from skewfit.models.core import Parameter
from skewfit.models.likelihood import FixedParameters, Likelihood
from skewfit.models.poles import pole_cause, worst_ties
from skewfit.models.specification import Keys
from skewfit.models.symmetric_fits import SymmetricFit, rival_fits
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks
from skewfit.numerics.newton import Quadratic
from skewfit.numerics.special import log_logit_beta_density
from skewfit.search.objective import ROUGH, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, Strategy

_LARGEST_SHAPE = 1e8  # a or b at u = 0 or v = 0, which stands in for infinity
_INFINITE = _LARGEST_SHAPE / 100  # a shape past this is reported as infinite
_MOST_TAIL_WEIGHT = 1e4  # in `_FixedParameters.directions`, so that the other coordinates can still move
_LEAST_UV = 3e-4  # a step in logs cannot leave 0, and from here a shape is already far past its limit
_SMALLEST_SHAPE = 0.01  # a tail like the t's with nu = 0.02: a run that gets there is on its way to a pole
_UV_UNIT = 0.05  # a step of 1 changes u or v by this plus their length, so that it can reach and leave 0
# (u, v): three light and three heavy pairs of tails, in balance and to either side.
_SHAPE_STARTS = np.array([[0.3, 0.3], [0.05, 0.5], [0.5, 0.05], [1.0, 1.0], [0.3, 1.3], [1.3, 0.3]])
_BLOCK_VALUES = 8_192  # members times rows at a time, which fit the processor's cache
# Derivatives in u and v are central differences on these offsets, and the others are exact. The step is the
# fourth root of rounding error, as a second difference needs.
_STEP = 1e-4
_OFFSETS = _STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


def shapes(uv: Floats) -> tuple[Floats, Floats]:
    """Return a and b, from u and v in the last axis."""
    both = 1 / (1 / _LARGEST_SHAPE + uv * uv)
    return both[..., 0], both[..., 1]


def centring(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the standard distribution's centre, where its logit has its mode, and the local scale there."""
    half_log = np.log(a / b) / 2
    return np.sqrt(a + b) * np.sinh(half_log), np.sqrt(a + b) * np.cosh(half_log) * np.sqrt(1 / a + 1 / b) / 2


def log_density(z: Floats, a: Floats, b: Floats, centred: bool) -> tuple[Floats, Floats, Floats]:
    """Return the log density and its first two derivatives in z. `a` and `b` broadcast against `z`."""
    centre, scale = centring(a, b) if centred else (0.0, 1.0)
    rate = scale / np.sqrt(a + b)
    w = centre / np.sqrt(a + b) + rate * z
    cosh = np.sqrt(1 + w * w)
    value = log_logit_beta_density(2 * np.arcsinh(w) - np.log(a / b), a, b) + np.log(2 * rate / cosh)
    first = (a - b - (a + b + 1) * w / cosh) / cosh
    second = -((a + b + 1) / cosh**2 + first * w) / cosh**2
    return value, first * rate, second * rate**2


class _Strategy(Strategy["JonesFaddyLikelihood"]):
    """The search also tries other slopes, which heavy tails can make into maxima."""

    def explore(self) -> Runs:
        points = [self.objective.starts().points]
        for fit in rival_fits(self.objective.sample):
            u = np.sqrt(2 * fit.tau)  # a = b = nu/2 gives the t
            points.append(np.r_[fit.beta[:, 0], fit.whitener[0, 0], u, u][None])
        return optimize(self.objective, Starts.of(*points), ROUGH)


class _FixedParameters(FixedParameters):
    """Constraints that are met by moving the tails, since the data fix the centred location and scale."""

    curved = slice(-3, None)

    def directions(self, points: Floats, normals: Floats) -> Floats:
        tails = np.minimum(1 / np.maximum(points[:, -2:], _LEAST_UV) ** 2, _MOST_TAIL_WEIGHT)
        return normals * np.c_[np.ones_like(points[:, :-2]), tails][:, None]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JonesFaddyLikelihood(Likelihood):
    """A step is in beta (in scales), in the log of 1/scale, and in u and v."""

    centred: bool = True  # which needs an intercept
    in_logs: bool = False  # whether u and v move by factors even when centred

    strategy = property(_Strategy)

    @property
    def size(self) -> int:
        return self.sample.p + 3

    def starts(self) -> Starts:
        """Return least squares with each light pair of tails, and a robust fit with every pair."""
        light, robust = SymmetricFit.preliminary(self.sample)
        points = [
            np.r_[fit.beta[:, 0], fit.whitener[0, 0] * (1 + uv.max()), uv]
            for fit, some in ((light, _SHAPE_STARTS[:3]), (robust, _SHAPE_STARTS))
            for uv in some
        ]
        return Starts.of(np.array(points))

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        sample, owners = self.sample, self.owners(tasks)
        value, gradient = np.zeros(len(points)), np.zeros_like(points)
        upper = np.zeros((*points.shape, self.size))
        for group in blocks(len(points), _BLOCK_VALUES // sample.rows):
            for rows in blocks(sample.rows, _BLOCK_VALUES):
                block = sample.block(owners[group], rows)
                value[group] += self._add_block(points[group], *block, gradient[group], upper[group])
        value += sample.total_weights[owners] * np.log(points[:, -3])
        gradient[:, -3] += sample.total_weights[owners]
        return Quadratic.unconstrained(value, gradient, np.triu(upper) + np.triu(upper, 1).mT)

    def _add_block(
        self, points: Floats, values: Floats, weights: Floats | None, gradient: Floats, upper: Floats
    ) -> Floats:
        """Return some rows' sum of log densities, and add to the gradient and the Hessian's upper half."""
        p = self.sample.p
        x = np.broadcast_to(values[:, :p], (len(points), p, values.shape[2]))
        z = points[:, -3, None] * (values[:, p] - (points[:, None, :p] @ x)[:, 0])
        a, b = shapes(self._moved_shapes(points[:, -2:], _OFFSETS[:, None]))
        # Each of these is (offsets, members, rows).
        terms, first, second = log_density(z, a[:, :, None], b[:, :, None], self.centred)
        if weights is not None:
            terms, first, second = terms * weights, first * weights, second * weights
        z_gradient = np.concatenate([-x, z[:, None]], axis=1)
        totals, slopes = terms.sum(axis=2), (z_gradient @ first[..., None])[..., 0]
        gradient[:, :-2] += slopes[0]
        upper[:, :-2, :-2] += (z_gradient * second[0][:, None]) @ z_gradient.mT
        upper[:, :-2, -3] += slopes[0]  # z's own second derivatives all involve the scale
        curvatures = (totals[1::2] - 2 * totals[0] + totals[2::2]) / _STEP**2
        for k, column in enumerate((-2, -1)):
            gradient[:, column] += (totals[1 + 2 * k] - totals[2 + 2 * k]) / (2 * _STEP)
            upper[:, :-2, column] += (slopes[1 + 2 * k] - slopes[2 + 2 * k]) / (2 * _STEP)
            upper[:, column, column] += curvatures[k]
        upper[:, -2, -1] += (curvatures[2] - curvatures[0] - curvatures[1]) / 2
        return totals[0]

    def _moved_shapes(self, uv: Floats, steps: Floats) -> Floats:
        """Return u and v after a step. Uncentred, omega follows 1/a in a valley that only logs straighten."""
        if self.centred and not self.in_logs:
            return np.abs(uv + steps * (_UV_UNIT + np.hypot(*uv.T))[:, None])
        return uv * np.exp(steps)

    def move(self, points: Floats, steps: Floats) -> Floats:
        inverse_scale, uv = points[:, -3:-2], self._moved_shapes(points[:, -2:], steps[:, -2:])
        beta = points[:, :-3] + steps[:, :-3] / inverse_scale
        return np.concatenate([beta, inverse_scale * np.exp(steps[:, -3:-2]), uv], axis=1)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points with u and v off 0, if they move by factors."""
        return np.c_[points[:, :-2], np.maximum(points[:, -2:], _LEAST_UV / 10)] if self.in_logs else points

    def has_heavy_tails(self, best: Runs) -> bool:
        """Return whether a tail is too heavy for a variance."""
        return bool(np.min(shapes(best.points[:, -2:])) < 1)

    def at_pole(self, points: Floats) -> Mask:
        a, b = shapes(points[:, -2:])
        scale = (1.0 if self.centred else centring(a, b)[1]) / points[:, -3]
        return (scale * self.sample.sharpest < 1) | (np.minimum(a, b) < _SMALLEST_SHAPE)

    @cached_property
    def parameters(self) -> list[Parameter]:
        tails = [Parameter(name, positive=True, shape=True) for name in "ab"]
        return [*self.location_parameters(), Parameter("omega", positive=True), *tails]

    def estimates(self, points: Floats) -> Floats:
        """Return beta, omega, a and b as Jones and Faddy write them, without the centring."""
        (a, b), unit = shapes(points[:, -2:]), self.units.of_y[0, 0]
        centre, scale = centring(a, b) if self.centred else (0.0, 1.0)
        inverse_omega = points[:, -3] * scale
        beta = points[:, :-3] - (centre / inverse_omega)[:, None] * self.sample.constant
        # Standardising may have reversed the response, which swaps the tails.
        tails = (a, b) if unit > 0 else (b, a)
        return np.column_stack([beta @ self.units.of_x.T * unit, abs(unit) / inverse_omega, *tails])

    def error_moments(self, points: Floats) -> Floats:
        return np.array([jones_faddy_moments(*row[-3:]) for row in self.estimates(points)])[:, :, None]

    def shape_keys(self, point: Floats) -> Keys:
        omega, a, b = self.estimates(point)[0, -3:].tolist()
        return {"Omega": [[omega**2]], "a": a, "b": b}

    # The limits are at infinite a or b, where a tail is light.

    def estimates_at(self, runs: Runs) -> Floats:
        estimates = super().estimates_at(runs)
        estimates[:, -2:][estimates[:, -2:] > _INFINITE] = np.inf
        return estimates

    def boundary(self, run: Runs) -> list[str]:
        tails = self.estimates_at(run)[0, -2:]
        return [name for name, value in zip("ab", tails, strict=True) if np.isinf(value)]

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """Return the point and the score of its uncentred estimates, which lose digits near a limit."""
        data, estimates = self.observations, super().estimates_at(best)[0]
        z = (data.y[:, 0] - data.x @ estimates[:-3]) / estimates[-3]
        terms = log_density(z, estimates[-2:-1], estimates[-1:], centred=False)[0] - np.log(estimates[-3])
        return best.points, float(terms.sum() if data.weights is None else terms @ data.weights)

    def warnings(self, best: Runs) -> list[Caution]:
        if not (infinite := self.boundary(best)):
            return []
        text = (
            f"The likelihood is highest at infinite {' and '.join(infinite)}: a light tail, for which the "
            "large value shown stands in. It has no standard error, nor have omega and the intercept, "
            "which move with it. Use `skewfit profile` for an interval, or --family st."
        )
        return [Caution("infinite-shape", text)]

    def pole(self, found: Search) -> str | None:
        sample, points = self.sample, found.poles.points[:1]
        z = points[:, -3:-2] * (sample.y - points[:, :-3] @ sample.x) if len(points) else None
        return pole_cause(sample, z, worst_ties(self.observations), None)

    def information_at(self, best: Runs) -> tuple[Quadratic, list[str]]:
        """Fix an infinite shape. xi and omega run off with it, and get no errors."""
        local, infinite = super().information_at(best)[0], self.boundary(best)
        fixed = np.eye(self.size)[-2:][np.stack(shapes(best.points[0, -2:])) > _INFINITE]
        lacking = [*infinite, "xi", "beta[intercept]", "omega"] if infinite else []
        return replace(local, normals=fixed[None]), lacking

    def constrained(self, indices: list[int], targets: Floats) -> Self:
        """Step in the logs of u and v. omega follows 1/a, so only in logs is a constraint flat."""
        likelihood = replace(self, in_logs=True)
        is_shape = [likelihood.parameters[index].shape for index in indices]
        targets = np.where(is_shape, np.minimum(targets, _INFINITE), targets)
        return replace(likelihood, constraints=_FixedParameters.at(likelihood, indices, targets))
