"""The likelihood as inference uses it: its intervals, limits, tests and profiles."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.models.likelihood import Likelihood, Posterior
from skewfit.models.observations import Observations
from skewfit.models.scalar.objective import SUSPECT_ALPHA, ScalarObjective
from skewfit.models.scalar.posterior import ScalarPosterior
from skewfit.models.scalar.rows import check_cuts, check_location, check_scale, scale_refusal, standardized
from skewfit.models.scalar.strategy import ScalarStrategy, standard_starts
from skewfit.models.specification import Keys, NullDistribution, Specification, chi_square
from skewfit.numerics.arrays import Floats, Integers, lengths
from skewfit.numerics.newton import Quadratic
from skewfit.search.objective import Constraints, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search

# Intervals that follow the likelihood along alpha.
#
# Under a scale that varies, xi's slopes are the mean's less a multiple of delta. The likelihood is far from
# quadratic in alpha, above all near the normal, so Wald intervals of slopes can miss a quarter of the time.
# In a *slice*, where alpha is fixed, it is nearly quadratic. One profile of alpha therefore gives the profile
# of every coefficient. Slices are spaced by their *angle*, which is asinh alpha.

_AT_ONCE = 5  # slices on each side, the first four of which span a Wald interval
_LONGEST_STEP, _GROWTH = 0.25, 1.3  # the first step in the angle, at most, and its growth with each batch
_FURTHEST = 6.0  # in the angle: an alpha of 200
_BETWEEN = np.linspace(0, 1, 33)  # where two neighbouring slices are interpolated


def _intervals_from_slices(
    likelihood: ScalarObjective, best: Runs, slices: Runs, errors: Floats, wald: Floats, critical_value: float
) -> Floats:
    """Return the result of `profile_intervals`, from the best fits at rising values of alpha.

    `errors` (slices, coefficients) are the standard errors within each slice, and `wald` is Wald's z.
    """

    def between_slices(part: Floats) -> Floats:
        return np.concatenate(part[:-1] + np.multiply.outer(_BETWEEN, np.diff(part, axis=0)))

    # A root is the deviance's square root, with the sign of the move from the maximum.
    angles, deviance = _angles(likelihood, slices), 2 * np.maximum(best.values - slices.values, 0.0)
    own_roots = np.copysign(np.sqrt(deviance), angles - _angles(likelihood, best))
    values: Floats = (likelihood.estimates(slices.points) + likelihood.offsets)[:, : len(wald)]
    roots, values, errors = map(between_slices, (own_roots[:, None], values, errors))

    # An interval ends where the deviance is `critical_value` squared.
    with np.errstate(invalid="ignore"):
        halves = errors * np.sqrt(critical_value**2 - roots**2)
    lower, upper = np.nanmin(values - halves, axis=0), np.nanmax(values + halves, axis=0)
    rising = np.maximum.accumulate(own_roots)
    of_alpha = np.sinh(np.interp([-critical_value, critical_value], rising, angles, -np.inf, np.inf))

    # z is the signed square root of the deviance at which a coefficient is 0.
    scores = np.hypot(roots, values / errors)
    least, its_root = scores.min(axis=0), np.abs(roots[scores.argmin(axis=0), 0])
    # Where the least lies beyond the slices, it is somewhere between their last root and their best.
    is_beyond = np.isin(its_root, np.abs(own_roots[[0, -1]]))
    z = np.copysign(np.where(is_beyond, np.clip(np.abs(wald), its_root, least), least), wald)
    return np.vstack([np.c_[lower, upper, z], [*of_alpha, np.nan]])


def _runs_along_alpha(
    likelihood: ScalarObjective, best: Runs, error: float, critical_value: float
) -> Runs | None:
    """Return the maxima at rising alphas, out to a deviance past `critical_value` squared on each side.

    `error` is alpha's standard error. The result is None if any of those runs does not converge.
    """
    step = min(_LONGEST_STEP, critical_value * error / np.cosh(_angles(likelihood, best)[0]) / (_AT_ONCE - 1))
    found, ends, sides = best, best + best, np.array([-1, 1])
    while len(sides):
        targets = _angles(likelihood, ends)[:, None] + step * np.outer(sides, 1 + np.arange(_AT_ONCE))
        starts = Starts.inside(ends.points.repeat(_AT_ONCE, axis=0), np.arange(targets.size))
        alphas = np.sinh(targets).reshape(-1, 1)
        runs = likelihood.profile([likelihood.layout.a.start], alphas, starts).winners()
        if len(runs) < len(starts):
            return None
        found, ends = found + runs, runs[_AT_ONCE - 1 :: _AT_ONCE]
        is_open = (2 * (best.values - ends.values) < critical_value**2) & (sides * targets[:, -1] < _FURTHEST)
        ends, sides, step = ends[is_open], sides[is_open], _GROWTH * step
    return found[np.argsort(_angles(likelihood, found))]


def _angles(likelihood: ScalarObjective, runs: Runs) -> Floats:
    return np.arcsinh(likelihood.estimates(runs.points)[:, likelihood.layout.a.start])


# Past the larger of this alpha and one for so many rows, the few rows beyond the edge decide the slopes.
_STEEP_ALPHA, _ROWS_PER_ALPHA = 6, 25
# With this many rows, and this many for each nu², the model is regular even where it has no skew.
_REGULAR_ROWS, _ROWS_PER_NU_SQUARED = 500, 20
# Near the normal, alpha is about three times as many standard errors from 0 as the skewness is. So it takes
# this many to show a skew.
_CLEAR_SKEW = 8
_LOOSE_ANGLE = 0.03  # past this standard error of atan(alpha), the likelihood is not taken as quadratic

_FLAT = 1e-6  # a curvature in a step of alpha so small that it is the tolerance of a run
_MANY_TIES = 0.2  # with this fraction of the rows tied, the ties explain a failed search
_WIDE_SCALES = 5  # a failed run whose log scales range over this (a factor of 150) is blamed on the scale
_WEAK_SKEW = Caution(
    "wald",
    "These rows show too little skew to say how it varies, so the maximum's standard errors and tests are "
    "too sure of themselves. Use fit without --draws 0, or leave out --skew.",
)

_ROWS_PER_PARAMETER = 25  # with which the test of a constant scale keeps its size
_PRECISION = Precision(
    1e-7, 1e-3
)  # of a profile: finer than `ROUGH`, since an interval's ends are solved for


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _LinearConstraints(Constraints):
    """Each fixed parameter depends on one linear function of a point, and so is met in closed form."""

    objective: ScalarObjective
    matrix: Floats  # (constraints, size)

    def values(self, points: Floats) -> Floats:
        return points @ self.matrix.T

    def linearized(self, points: Floats) -> tuple[Floats, Floats]:
        return self.values(points), self.matrix @ self.objective.jacobian(points)

    def restrict(self, local: Quadratic, points: Floats) -> Quadratic:
        """Return `local` with the normals. A projective step keeps to a plane, so the Hessian is the same."""
        return replace(local, normals=self.linearized(points)[1])

    def restore(self, points: Floats, tasks: Integers) -> Floats:
        inverse = np.linalg.solve(self.matrix @ self.matrix.T, self.matrix)
        restored = points + (self.targets[tasks] - self.values(points)) @ inverse
        restored[:, -1] = np.maximum(restored[:, -1], 0.0)
        return restored


class ScalarLikelihood(ScalarObjective):
    """The skew t's likelihood for one response, with censored rows or a scale or skew that varies."""

    strategy = property(ScalarStrategy)

    @classmethod
    def of(cls, model: Specification, observations: Observations) -> Self:
        """Return the likelihood, or raise `FitError` if the censoring plainly leaves it no finite maximum."""
        slopes = sum(len(part.terms) - 1 for part in observations.parts.values())
        shapes = int(model.skewed) + int(model.fixed_nu is None)
        check_cuts(observations, len(observations.terms) + 1 + slopes + shapes)
        sample, units, layout = standardized(observations)
        if layout.is_censored:
            check_location(observations, sample, units.of_x)
        return cls(sample=sample, model=model, observations=observations, units=units, layout=layout)

    def starts(self) -> Starts:
        return standard_starts(self)

    def posterior(self, found: Search) -> Posterior:
        self.check_maximum(found)
        mode = found.best.points if len(found.best) else self.starts().points
        return ScalarPosterior.around(mode[0], self, self.floor(found))

    # What a fit says at a limit or a pole, and when it has no finite maximum.

    def estimates_at(self, runs: Runs) -> Floats:
        """Return the estimates. A varying skew stays finite, since it may be infinite in only some rows."""
        estimates, layout = super().estimates_at(runs), self.layout
        if layout.skew.columns is None:
            estimates[runs.on_frontier, layout.a] = np.copysign(np.inf, estimates[runs.on_frontier, layout.a])
        return estimates

    def is_on_frontier(self, run: Runs) -> bool:
        if run.on_frontier[0]:
            return True
        if self.layout.skew.columns is None or self.model.penalized or self.alpha_star(run) < SUSPECT_ALPHA:
            return False
        # Intervals can leave the likelihood flat in one level's alpha long before that is vast.
        curvature = -self.value_gradient_hessian(run.points, run.tasks).hessian[
            0, self.layout.a, self.layout.a
        ]
        return bool(np.linalg.eigvalsh(curvature)[0] < _FLAT)

    def warnings(self, best: Runs) -> list[Caution]:
        if warnings := super().warnings(best):
            return warnings
        return [_WEAK_SKEW] if self.may_be_symmetric(best) else []

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """Return the point, and the log-likelihood of its coefficients as their offsets round them."""
        matrix, exact, offsets = self.to_user[0], self.coefficients(best.points), np.zeros(self.size)
        sizes, offsets[self.layout.beta] = np.abs(matrix).max(axis=1), self.units.offset[:, 0]
        rounding = exact + offsets - offsets - exact
        point = best.points + np.linalg.solve(matrix / sizes[:, None], (rounding / sizes).T).T
        is_unchanged = np.abs(point - best.points).max() * (1 + self.alpha_star(best)) < 1e-10
        if is_unchanged and np.isfinite(best.values[0]):
            return best.points, float(best.values[0]) + (self.penalty(point) or 0.0) + self.log_jacobian
        # A posterior's own rows are rounded.
        sample = standardized(self.observations)[0] if self.model.method == "bayes" else self.sample
        plain = replace(self.with_options(method="mle"), sample=sample)
        value = float(plain.jet(point, best.tasks).value[0]) + (plain.penalty(point) or 0.0)
        return best.points, value + self.log_jacobian

    def collapsed_residuals(self, point: Floats) -> Floats:
        """Return z (1, rows) for the exact rows whose scale has collapsed, and ∞ for the others."""
        layout, values = self.layout, self.sample.values
        log_scales = layout.log_scales(point[None], values)
        z = layout.residuals(point[None], values) * np.exp(-log_scales)
        is_exact = values[:, -1] == 0 if layout.is_censored else True
        return np.where(is_exact & (log_scales < log_scales.min() / 2), z, np.inf)

    def check_maximum(self, found: Search) -> None:
        """Raise `FitError` if the scale, in some rows or all, goes to 0 or to infinity."""
        layout, data = self.layout, self.observations
        if len(found.best):
            if not self._exact_rows_bound_the_scale():
                hessian, size = self.jet(found.best.points, found.best.tasks).hessian[0], layout.gamma.stop
                check_scale(data, hessian[:size, :size], layout.p, layout.scale.matrix)
        elif len(ends := found.poles + found.stalled) and not (self.ties and self.ties.fraction > _MANY_TIES):
            log_scales = layout.log_scales(ends.points[:1], self.sample.values)
            if np.ptp(log_scales) > _WIDE_SCALES or not data.is_exact.any():
                raise scale_refusal(data, layout.scale.matrix @ ends.points[0, layout.gamma])

    def _exact_rows_bound_the_scale(self) -> bool:
        """Return whether exact rows span the scale's terms. They keep it finite, and at 0 make a pole."""
        layout, sample = self.layout, self.sample
        if not layout.is_censored or not (is_exact := sample.values[:, -1] == 0).any():
            return not layout.is_censored
        columns = layout.scale.columns
        return not columns or bool(replace(sample, weights=is_exact.astype(float)).has_full_rank(columns)[0])

    # The observed information, and the cases where simulation shows Wald intervals to fail.

    def information_at(self, best: Runs) -> tuple[Quadratic, list[str]]:
        normals = np.eye(self.size)[~self.is_free(best.points)[0]]
        return replace(super().information_at(best)[0], normals=normals[None]), self.boundary(best)

    def _covariances(self, runs: Runs, given: slice = slice(0)) -> Floats:
        """Return the inverse information (runs, size, size) in a point's numbers, with `given` fixed."""
        hessians = self.jet(runs.points, np.zeros_like(runs.tasks)).hessian
        is_free = self.is_free(runs.points)
        is_free[:, given] = False
        return np.linalg.pinv(np.where(is_free[:, :, None] & is_free[:, None], -hessians, 0.0))

    def is_doubtful(self, best: Runs) -> bool:
        """Return whether alpha is steep. A skew that may be chance has a warning to the same effect."""
        return self.alpha_star(best) > max(_STEEP_ALPHA, self.observations.total_weight / _ROWS_PER_ALPHA)

    def may_be_symmetric(self, best: Runs) -> bool:
        """Return whether a skew that varies could be chance. Its terms then trade off with the location's."""
        layout, point = self.layout, best.points[0]
        rows = self.observations.total_weight
        is_regular = rows >= _REGULAR_ROWS and rows * point[-1] ** 2 >= _ROWS_PER_NU_SQUARED
        if not layout.skew.columns or is_regular or self.is_doubtful(best):
            return False
        a, covariance = point[layout.a], self._covariances(best)[0, layout.a, layout.a]
        return bool(a @ np.linalg.pinv(covariance) @ a < _CLEAR_SKEW**2)

    def profile_intervals(
        self, best: Runs, values: Floats, errors: Floats, critical_value: float
    ) -> Floats | None:
        """Return intervals from a profile of alpha, where the scale varies and a constant alpha is loose.

        They are for the coefficients of the location and the scale, and for alpha. There are none if the
        profile has no proper maximum at some alpha that it needs.
        """
        layout, count = self.layout, self.layout.a.start
        if not (self.model.skewed and layout.scale.columns) or layout.skew.columns:
            return None
        if not errors[count] > _LOOSE_ANGLE * (1 + self.alpha_star(best) ** 2):
            return None
        if (runs := _runs_along_alpha(self, best, float(errors[count]), critical_value)) is None:
            return None
        to_user = self.to_user[0][:count]
        variances = ((to_user @ self._covariances(runs, given=layout.a)) * to_user).sum(axis=2)
        if not (variances >= 0).all():
            return None
        wald = (values / errors)[:count]
        return _intervals_from_slices(self, best, runs, np.sqrt(variances), wald, critical_value)

    # The degrees of freedom of the tests count the terms of the scale and the skew.

    def null_distribution(self, null: Likelihood) -> NullDistribution | None:
        model, layout = self.model, self.layout
        extra = len(self.parameters) - len(null.parameters)
        if model.constant:
            return None
        if null.model.family == model.family:
            # A constant scale or skew is a special case only if its terms can add up to a constant.
            bases = {"scale": layout.scale, "skew": layout.skew}
            is_nested = extra > 0 and all(bases[name].spans_constant for name in null.model.constant)
            return chi_square(extra) if is_nested else None
        if null.model.constant or super().null_distribution(null) is None:
            return None
        on_boundary = null.model.fixed_nu == np.inf and model.fixed_nu is None
        return chi_square(extra - on_boundary, on_boundary)

    def doubt_of_test(self, null: Specification, keys: Keys, best: Runs) -> str | None:
        is_normal = null.fixed_nu == np.inf and not null.skewed
        if self.layout.skew.columns and is_normal:
            return "the normal is singular in the terms of the skew"
        if null.constant and self.is_on_frontier(best):
            return "the fit is at infinite alpha"
        has_enough_rows = self.observations.total_weight >= _ROWS_PER_PARAMETER * len(self.parameters)
        if null.constant == ("scale",) and has_enough_rows:
            return None
        return super().doubt_of_test(null, keys, best)

    # A profile has linear constraints, and takes the usual steps even from the frontier.

    def profile(self, indices: list[int], targets: Floats, starts: Starts) -> Runs:
        targets = targets.copy()
        for column, index in zip(targets.T, indices, strict=True):
            if (parameter := self.parameters[index]).positive:  # a point has 1/nu and log omega
                column[:] = 1 / column if parameter.shape else np.log(column)
        matrix, shift = (np.delete(part, self.fixed, axis=0)[indices] for part in self.to_user)
        sizes = lengths(matrix)
        matrix, targets = matrix / sizes[:, None], (targets - shift) / sizes
        constraints = _LinearConstraints(targets=targets, objective=self, matrix=matrix)
        inside = Starts.inside(starts.points, starts.tasks)
        return optimize(replace(self, constraints=constraints), inside, _PRECISION)
