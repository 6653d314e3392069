"""Runs from given starts, each finished by the method that suits where it goes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Ascent, Quadratic, Status, maximize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE

if TYPE_CHECKING:
    from skewfit.search.objective import Objective

_MOST_STEPS = 200
_SAME_PLACE = 0.12
_MOST_HESSIAN_VALUES = 4_000_000  # in a batch, which keeps about a dozen copies


@dataclass(frozen=True)
class Precision:
    """How much log-likelihood a run may leave behind."""

    interior: float
    frontier: float


ROUGH = Precision(1e-6, 1e-2)  # enough to rank the maxima
FINE = Precision(1e-8, 5e-5)


def optimize(
    objective: "Objective",
    starts: Starts,
    precision: Precision,
    best_so_far: Floats | None = None,
    softness: float = 0.1,
) -> Runs:
    """Runs that cannot hope to reach their task's record, or each other, are abandoned.

    Less `softness` keeps a run on the frontier nearer to its start.
    """
    if best_so_far is None:
        best_so_far = np.full(objective.tasks, -np.inf)
    if (half := len(starts.tasks) // 2) and 2 * half * objective.size**2 > _MOST_HESSIAN_VALUES:
        first = optimize(objective, starts[np.arange(half)], precision, best_so_far, softness)
        best_so_far = np.maximum(best_so_far, first.best_so_far(len(best_so_far)))
        return first + optimize(
            objective, starts[np.arange(half, len(starts.tasks))], precision, best_so_far, softness
        )
    runs = _optimize_interior(objective, starts[~starts.on_frontier], precision.interior, best_so_far)
    edge = starts[starts.on_frontier] + Starts.resuming(runs.with_status(Status.DIVERTED))
    best_so_far = np.maximum(best_so_far, runs.best_so_far(len(best_so_far)))
    finished = objective.optimize_frontier(edge, precision.frontier, best_so_far, softness)
    return objective.marked(runs[runs.status != Status.DIVERTED] + finished)


def _optimize_interior(objective: "Objective", starts: Starts, tolerance: float, best_so_far: Floats) -> Runs:
    """Runs that head for the frontier end as DIVERTED, and those that head for a pole as DIVERGED."""
    if not len(tasks := starts.tasks):
        return Runs.none(starts.points)
    with np.errstate(all="ignore"):
        points = objective.settle(starts.points, tasks)
    ascent = maximize(
        _Newton(objective, tasks, best_so_far.copy(), _rivals(tasks)), points, tolerance, _MOST_STEPS
    )
    inside = np.zeros(len(tasks), dtype=bool)
    return Runs(ascent.points, tasks, ascent.local.value, ascent.remaining, ascent.status, inside)


def _rivals(tasks: Integers) -> Integers:
    """(2, pairs): the runs that work on one task."""
    order, pairs = np.argsort(tasks, kind="stable"), [np.zeros((2, 0), dtype=int)]
    for gap in range(1, np.bincount(tasks).max()):
        pairs.append(np.array([order[:-gap], order[gap:]])[:, tasks[order[:-gap]] == tasks[order[gap:]]])
    return np.concatenate(pairs, axis=1)


@dataclass(frozen=True)
class _Newton:
    objective: "Objective"
    tasks: Integers
    best_so_far: Floats  # the best maximum so far, for each task
    pairs: Integers

    def value_gradient_hessian(self, points: Floats, members: Integers) -> Quadratic:
        return self.objective.value_gradient_hessian(points, self.tasks[members])

    def move(self, points: Floats, steps: Floats, members: Integers) -> Floats:
        return self.objective.move(points, steps, self.tasks[members])

    def review(self, ascent: Ascent, members: Integers) -> Integers:
        points, tasks, values = ascent.points[members], self.tasks[members], ascent.local.value
        verdict = np.full(len(members), Status.RUNNING)
        done = ascent.status == Status.CONVERGED
        np.maximum.at(self.best_so_far, self.tasks[done], values[done])
        if ascent.steps >= (8 if self.objective.sample.rows < LARGE_SAMPLE else 2):
            # The quadratic sees only part of a long climb, so the hope is generous.
            hope = values[members] + 20 * ascent.remaining[members] + 5 + self.objective.slack
            hope += self.objective.rival_slack
            verdict[hope < self.best_so_far[tasks]] = Status.ABANDONED
        verdict[self._followers(ascent)[members]] = Status.ABANDONED
        verdict[self.objective.heads_for_frontier(points, tasks)] = Status.DIVERTED
        verdict[self.objective.at_pole(points)] = Status.DIVERGED
        return verdict

    def _followers(self, ascent: Ascent) -> Mask:
        """Runs that have come so close to a higher one that they can only end where it does."""
        follows, status = np.zeros(len(self.tasks), dtype=bool), ascent.status[self.pairs]
        pairs = self.pairs[
            :, (status.max(axis=0) <= Status.CONVERGED) & (status.min(axis=0) == Status.RUNNING)
        ]
        if not (ascent.steps and pairs.size) or (places := self.objective.places(ascent.points)) is None:
            return follows
        first, second = pairs[:, np.abs(places[pairs[0]] - places[pairs[1]]).max(axis=1) < _SAME_PLACE]
        follows[np.where(ascent.local.value[first] < ascent.local.value[second], first, second)] = True
        return follows
