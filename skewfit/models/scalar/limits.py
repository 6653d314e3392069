"""This module has what a fit says at a limit or a pole, and when it has no finite maximum."""

from dataclasses import replace

import numpy as np

from skewfit.cautions import Caution
from skewfit.models.scalar import checks
from skewfit.models.scalar.frontier import SUSPECT_ALPHA
from skewfit.models.scalar.information import ScalarInformation
from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.scalar.rows import standardized
from skewfit.models.skew_t_family.parts import FamilyLimits
from skewfit.numerics.arrays import Floats
from skewfit.search.runs import Runs
from skewfit.search.stages import Search

_FLAT = 1e-6  # a curvature in a step of alpha so small that it is the tolerance of a run
_MANY_TIES = 0.2  # with this fraction of the rows tied, the ties explain a failed search
_WIDE_SCALES = 5  # a failed run whose log scales range over this (a factor of 150) is blamed on the scale
_WEAK_SKEW = Caution(
    "wald",
    "These rows show too little skew to say how it varies, so the maximum's standard errors and tests are "
    "too sure of themselves. Use --method bayes, or leave out --skew.",
)


class ScalarLimits(FamilyLimits[ScalarObjective]):
    """These are the skew t's limits, and those that censoring and a varying scale or skew add."""

    def estimates(self, runs: Runs) -> Floats:
        """Return the estimates. A varying skew stays finite, since it may be infinite in only some rows."""
        estimates, layout = super().estimates(runs), self.likelihood.layout
        if layout.skew.columns is None:
            estimates[runs.on_frontier, layout.a] = np.copysign(np.inf, estimates[runs.on_frontier, layout.a])
        return estimates

    def is_on_frontier(self, run: Runs) -> bool:
        own, skew = self.likelihood, self.likelihood.layout.a
        if run.on_frontier[0]:
            return True
        if own.layout.skew.columns is None or own.model.penalized or own.alpha_star(run) < SUSPECT_ALPHA:
            return False
        # Intervals can leave the likelihood flat in one level's alpha long before that is vast.
        curvature = -own.value_gradient_hessian(run.points, run.tasks).hessian[0, skew, skew]
        return bool(np.linalg.eigvalsh(curvature)[0] < _FLAT)

    def warnings(self, best: Runs) -> list[Caution]:
        if warnings := super().warnings(best):
            return warnings
        return [_WEAK_SKEW] if ScalarInformation(self.likelihood).may_be_symmetric(best) else []

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """Return the point, and the log-likelihood of its coefficients as their offsets round them."""
        own = self.likelihood
        matrix, exact, offsets = own.to_user[0], own.coefficients(best.points), np.zeros(own.size)
        sizes, offsets[own.layout.beta] = np.abs(matrix).max(axis=1), own.units.offset[:, 0]
        rounding = exact + offsets - offsets - exact
        point = best.points + np.linalg.solve(matrix / sizes[:, None], (rounding / sizes).T).T
        is_unchanged = np.abs(point - best.points).max() * (1 + own.alpha_star(best)) < 1e-10
        if is_unchanged and np.isfinite(best.values[0]):
            return best.points, float(best.values[0]) + (own.penalty(point) or 0.0) + own.log_jacobian
        # A posterior's own rows are rounded.
        sample = standardized(own.observations)[0] if own.model.method == "bayes" else own.sample
        plain = replace(own, sample=sample, model=replace(own.model, method="mle"))
        return best.points, float(plain.jet(point, best.tasks).value[0]) + own.log_jacobian

    def collapsed_residuals(self, point: Floats) -> Floats:
        """Return z (1, rows) for the exact rows whose scale has collapsed, and ∞ for the others."""
        layout, values = self.likelihood.layout, self.likelihood.sample.values
        log_scales = layout.log_scales(point[None], values)
        z = layout.residuals(point[None], values) * np.exp(-log_scales)
        is_exact = values[:, -1] == 0 if layout.is_censored else True
        return np.where(is_exact & (log_scales < log_scales.min() / 2), z, np.inf)

    def check_maximum(self, found: Search) -> None:
        """Raise `FitError` if the scale, in some rows or all, goes to 0 or to infinity."""
        own, layout, data = self.likelihood, self.likelihood.layout, self.likelihood.observations
        if len(found.best):
            if not self._exact_rows_bound_the_scale():
                hessian, size = own.jet(found.best.points, found.best.tasks).hessian[0], layout.gamma.stop
                checks.check_scale(data, hessian[:size, :size], layout.p, layout.scale.matrix)
        elif len(ends := found.poles + found.stalled) and not (own.ties and own.ties.fraction > _MANY_TIES):
            log_scales = layout.log_scales(ends.points[:1], own.sample.values)
            if np.ptp(log_scales) > _WIDE_SCALES or not data.is_exact.any():
                raise checks.scale_refusal(data, layout.scale.matrix @ ends.points[0, layout.gamma])

    def _exact_rows_bound_the_scale(self) -> bool:
        """Return whether exact rows span the scale's terms. They keep it finite, and at 0 make a pole."""
        layout, sample = self.likelihood.layout, self.likelihood.sample
        if not layout.is_censored or not (is_exact := sample.values[:, -1] == 0).any():
            return not layout.is_censored
        columns = layout.scale.columns
        return not columns or bool(replace(sample, weights=is_exact.astype(float)).has_full_rank(columns)[0])
