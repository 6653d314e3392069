"""The skew t's likelihood as the search sees it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skewfit.models.skew_t import carry, explore, frontier, slim, together
from skewfit.models.skew_t.derivatives import log_likelihood
from skewfit.models.skew_t.parametrization import Parametrization, parametrization_of
from skewfit.models.skew_t.pins import Pins
from skewfit.models.skew_t.quantities import penalty
from skewfit.models.skew_t_family.judging import JudgedLikelihood
from skewfit.models.skew_t_family.shapes import LARGEST_TAU, TAU_UNIT, lengths
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, along_constraints
from skewfit.search.objective import Objective
from skewfit.search.optimize import Precision
from skewfit.search.runs import Runs, Starts

DWARFS = 300.0  # an alpha* this many times a held alpha is as good as infinite
_FEW_ROWS = 2_000
_SHARP = 150.0


@dataclass(frozen=True, kw_only=True)
class SkewTObjective(JudgedLikelihood):
    pins: Pins | None = None  # a row of targets for each task

    @property
    def parametrization(self) -> Parametrization:
        return parametrization_of(self.sample)

    @property
    def size(self) -> int:
        return self.parametrization.size

    @property
    def tasks(self) -> int:
        return len(self.sample.values if self.pins is None else self.pins.targets)

    @property
    def holds_one_alpha(self) -> bool:
        """Whether the only pin is one alpha of several.

        The others can then grow without end. The limit is an edge parallel to the held response's axis,
        and is the same whatever value is held.
        """
        pins = self.pins
        return pins is not None and pins.hold_alpha and len(pins.quantities) == 1 and self.sample.d > 1

    @property
    def has_frontier(self) -> bool:
        held = self.pins is not None and self.pins.hold_alpha and not self.holds_one_alpha
        return self.model.skewed and not self.model.penalized and not held

    def for_optimizing(self) -> Self:
        return replace(self, sample=replace(self.sample, slim=self.sample.d >= slim.SLIM_FROM))

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        jet = log_likelihood(self.sample, points, self.owners(tasks), self.model.skewed)
        if self.model.penalized:
            jet -= penalty(self.parametrization, self.parametrization.unpack(points), self.model.method)
        return self.constrained(jet, points)

    def constrained(self, jet: Jet, points: Floats, hold_alpha_star: bool = False) -> Quadratic:
        """Derivatives in the chart's steps, with all that the options and pins hold fixed."""
        parametrization = self.parametrization
        at = parametrization.unpack(points)
        slant = at.slant()
        jets = [parametrization.for_steps(jet, slant, at.tau)]
        jets += [] if self.pins is None else self.pins.value_gradient_hessian(parametrization, points)
        if (fixed := self.fixed_coordinates()).size:
            for each in jets:
                each.gradient[:, fixed] = each.hessian[:, fixed] = each.hessian[:, :, fixed] = 0.0
            jets[0].hessian[:, fixed, fixed] = -1.0
        normals = np.zeros((len(points), int(hold_alpha_star), parametrization.size))
        normals[:, :, parametrization.h] = slant[:, None]
        local = Quadratic(
            **vars(jets[0]), normals=normals, room=at.tau / parametrization.units(slant, at.tau)[:, -1]
        )
        return local if self.pins is None else along_constraints(local, jets[1:])

    def fixed_coordinates(self) -> Integers:
        parametrization = self.parametrization
        fixed = [] if self.model.skewed else list(range(parametrization.h.start, parametrization.h.stop))
        return np.array(fixed + [parametrization.size - 1] * (self.model.fixed_nu is not None), dtype=int)

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        steps[:, self.fixed_coordinates()] = 0.0
        return self.settle(self.parametrization.move(points, steps), tasks)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """The points, brought to their tasks' pinned values, or turned as the slim chart needs."""
        if self.sample.slim:
            return slim.aligned(self.sample, points, self.owners(tasks), self.model.skewed)
        return points if self.pins is None else self.pins.take(tasks).restore(self.parametrization, points)

    def slants(self, points: Floats, tasks: Integers) -> Floats:
        """L in every row: (members, rows)."""
        return self.sample.project(
            self.parametrization.unpack(points).residual_maps()[:, -1], self.owners(tasks)
        )

    def at_pole(self, points: Floats) -> Mask:
        at = self.parametrization.unpack(points)
        sharpness = lengths(at.root).max(axis=1)
        # A start far too wide for the data also sends nu down for a while, and is no pole.
        return (sharpness > self.sample.sharpest) | ((at.tau > LARGEST_TAU) & (sharpness > 100))

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        if not self.has_frontier:
            return np.zeros(len(points), dtype=bool)
        # With L > 0 in every row a larger alpha is always better, so no maximum lies ahead.
        is_inside = self.slants(points, tasks).min(axis=1) > 0
        if self.pins is None or not self.holds_one_alpha:
            return is_inside
        # Unless one is held. The others must then dwarf it, so that its size no longer matters.
        held = np.abs(self.pins.targets[tasks, 0])
        return is_inside & (lengths(self.parametrization.unpack(points).slant()) > DWARFS * (1 + held))

    def optimize_frontier(
        self, starts: Starts, tolerance: float, best_so_far: Floats, softness: float
    ) -> Runs:
        if not len(starts.tasks):
            return Runs.none(starts.points)
        objective, points = self, starts.points
        with np.errstate(all="ignore"):
            if self.pins is not None and self.holds_one_alpha:
                objective = replace(self, pins=replace(self.pins, targets=0 * self.pins.targets))
                points = objective.settle(
                    frontier.with_alpha_star(self.parametrization, points, 3.0), starts.tasks
                )
            return frontier.optimize_frontier(
                objective, points, starts.tasks, tolerance, best_so_far.copy(), softness
            )

    def starts(self) -> Starts:
        return explore.standard_starts(self)

    def explore(self) -> Runs:
        return explore.explore(self)

    def carried(self, found: Runs, earlier: Objective) -> Starts:
        return carry.carried_starts(self, found, earlier)

    def is_expensive(self, starts: Starts) -> Mask:
        return starts.on_frontier | (lengths(self.parametrization.unpack(starts.points).slant()) > _SHARP)

    def is_ruled_out(self, starts: Starts, runs: Runs) -> Mask:
        return carry.is_crossed(self, starts, runs)

    def improved(self, runs: Runs) -> Runs:
        if self.model.penalized and self.model.method == "mple":
            return explore.sharpened(self, runs)
        has_faces = self.parametrization.d > 1 and self.distinct(runs).on_frontier[:1].any()
        return explore.hop_faces(self, runs) if has_faces else runs

    def search_together(self, tasks: Integers, precision: Precision) -> tuple[Runs, Mask] | None:
        # A penalised maximum can sit just inside a frontier that these starts do not climb.
        is_served = self.sample.d == 1 and not self.model.penalized
        return together.search_together(self, tasks, precision) if is_served else None

    def shares_starts(self, maxima: Runs) -> bool:
        # Each replicate has a hull of its own, whose faces no shared start can know.
        return (
            self.parametrization.d == 1
            or not (maxima.on_frontier & (maxima.values > maxima.values[0] - 10)).any()
        )

    def search_each(self, tasks: Integers, precision: Precision) -> Runs | None:
        is_served = self.has_frontier and self.sample.weights is None and self.sample.rows <= _FEW_ROWS
        return explore.explore_each(self, tasks, precision) if is_served else None

    def places(self, points: Floats) -> Floats:
        at, count = self.parametrization.unpack(points), len(points)
        spread = at.spread()
        slant, scales = at.eta[:, None] @ spread, lengths(spread)
        tau = np.log(TAU_UNIT + at.tau)
        if self.sample.slim and self.slack:
            # On a subsample of many responses only the skew's direction says anything of all the rows.
            sides = (
                at.eta / np.maximum(lengths(at.eta), 1e-300)[:, None] * np.sqrt(self.parametrization.d) / 4
            )
            return np.c_[(at.beta / scales[:, None]).reshape(count, -1), np.log(scales), sides, tau]
        # Under heavy tails, and at an edge, single rows can hold maxima of their own.
        sharpness = (1 + at.tau[:, None]) * np.hypot(1, lengths(slant))
        beta = at.beta * ((1 + at.tau[:, None]) / scales)[:, None]
        edge = (at.beta @ at.eta[:, :, None])[:, :, 0]
        direction = (
            at.eta
            / np.maximum(lengths(at.eta), 1e-300)[:, None]
            * (sharpness if self.parametrization.d > 1 else 1)
        )
        return np.c_[
            beta.reshape(count, -1), edge, np.log(scales), np.arcsinh(lengths(slant)), direction, tau
        ]

    def may_coincide(self, points: Floats) -> Mask:
        # Mirror images have one value too.
        eta = self.parametrization.unpack(points).eta
        return eta @ eta.T > -1
