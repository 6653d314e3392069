"""The posterior, in coordinates that keep the mean and the scale apart from the skew.

A position is (m, g, b, s), with b and s as in `ShapePosterior`. m and g are the coefficients of what
would be the mean and the log of the standard deviation under the skew normal. The map to beta and gamma is
triangular, so a prior that is flat in those is flat in these.
"""

from dataclasses import dataclass

import numpy as np

from skewfit.models.scalar.derivatives import Wanted, block_terms, gradient_of
from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.scalar.rows import Layout
from skewfit.models.scalar.strategy import shift_map
from skewfit.models.skew_t_family.prior import COLLAPSED, NO_TAU, Floor, ShapePosterior
from skewfit.numerics import wedge
from skewfit.numerics.arrays import Floats, lengths

_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
_CHECKED_DRAWS = 200  # about the most that are examined for a collapsed scale


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalarPosterior(ShapePosterior):
    """The posterior of a `ScalarObjective`, under a prior that is flat in beta and gamma."""

    layout: Layout
    drift: Floats  # (skew terms, p): how the mean's coefficients follow delta's, at a typical scale of 1
    least_at_mode: float  # of the rows' log scales

    @classmethod
    def around(cls, mode: Floats, objective: ScalarObjective, floor: Floor) -> "ScalarPosterior":
        """Return the posterior, in coordinates that suit the rows' scales at the point `mode`."""
        sample, layout = objective.sample, objective.layout
        terms = layout.skew.of(sample.values[0])
        drift = (np.ones((1, sample.rows)) if terms is None else terms) @ shift_map(objective, mode).T
        drift *= (
            _HALF_NORMAL_MEAN * np.exp(-layout.typical_log_scale(mode[None])) * (not layout.is_volatility)
        )
        n, least = sample.total_weights[0], objective.least_log_scales(mode[None])[0]
        model = objective.model
        return cls(
            sample=sample, model=model, floor=floor, n=n, layout=layout, drift=drift, least_at_mode=least
        )

    @property
    def _b(self) -> slice:
        return self.layout.a if self.model.skewed else slice(self.layout.a.start, self.layout.a.start)

    def _skew(self, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what the skew b adds to gamma, its coefficients a, and what it takes off beta at scale 1."""
        r = np.sqrt((b * b).sum(axis=-1, keepdims=True) + 1e-12)
        widening = -np.log(1 - (_HALF_NORMAL_MEAN * np.tanh(r)) ** 2) / 2
        if not self.layout.scale.spans_constant:
            widening = np.zeros_like(r)
        return widening * self.layout.scale.constant, b * np.sinh(r) / r, (b * np.tanh(r) / r) @ self.drift

    def points(self, positions: Floats) -> Floats:
        layout, tau = self.layout, self._tau(positions)[0][:, 0]
        points = np.zeros((len(positions), layout.size))
        points[:, : self._b.start] = positions[:, : self._b.start]
        points[:, -1] = np.where(tau > NO_TAU, tau, 0.0)
        if self.model.skewed:
            widening, points[:, layout.a], shift = self._skew(positions[:, self._b])
            points[:, layout.gamma] += widening
            points[:, layout.beta] -= shift * np.exp(layout.typical_log_scale(points))[:, None]
        return points

    def positions(self, points: Floats) -> Floats:
        layout, positions = self.layout, points[:, : self._b.stop].copy()
        if self.model.skewed:
            a = points[:, layout.a] + 1e-9
            positions[:, self._b] = a * (np.arcsinh(lengths(a)) / lengths(a))[:, None]
            widening, _, shift = self._skew(positions[:, self._b])
            positions[:, layout.gamma] -= widening
            positions[:, layout.beta] += shift * np.exp(layout.typical_log_scale(points))[:, None]
        return positions if self.model.fixed_nu else np.c_[positions, self._tau_positions(points[:, -1])]

    def log_prior(self, positions: Floats) -> tuple[Floats, Floats]:
        value, gradient = super().log_prior(positions)
        if not self.layout.is_volatility:
            return value, gradient
        penalty = self.layout.persistence_penalty(positions)  # whose g differs from gamma only by a constant
        return value - penalty.value, gradient - penalty.gradient

    def row_terms(
        self, positions: Floats, rows: slice, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        layout, model, points = self.layout, self.model, self.points(positions)
        wanted = Wanted(int(weights is not None), model.skewed, model.fixed_nu is None, wedge.QUICK)
        terms, features = block_terms(layout, points, self.sample.values[:, :, rows], wanted)
        if weights is None:
            return terms[0], None
        slopes = gradient_of([term * weights for term in terms], features)
        gradient = slopes[:, : positions.shape[1]].copy()
        if model.skewed:
            b, scale = positions[:, self._b], np.exp(layout.typical_log_scale(points))[:, None]
            pull = -slopes[:, layout.beta] * scale
            through_shift = (pull * self._skew(b)[2]).sum(axis=1, keepdims=True)
            gradient[:, layout.gamma] += through_shift * layout.scale.constant
            # A complex step differentiates the change of coordinates exactly.
            rates = (part.imag / 1e-30 for part in self._skew(b[:, None] + 1e-30j * np.eye(b.shape[1])))
            outer = gradient[:, layout.gamma], slopes[:, layout.a], pull
            gradient[:, self._b] = sum(
                (rate @ own[:, :, None])[:, :, 0] for rate, own in zip(rates, outer, strict=True)
            )
        if model.fixed_nu is None:
            gradient[:, -1] = slopes[:, -1] * self._tau(positions)[1][:, 0]
        return terms[0], gradient

    def has_collapsed(self, positions: Floats) -> bool:
        """Return whether some row's scale, in some draw, is far below both the mode's and the robust one."""
        points = self.points(positions[:: 1 + len(positions) // _CHECKED_DRAWS])
        least = self.layout.log_scales(points, self.sample.values).min()
        return bool(least < min(self.least_at_mode, 0.0) - np.log(COLLAPSED))
