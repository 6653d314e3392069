"""This module makes runs from given starts, and finishes each by the method that suits where it goes."""

from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Ascent, Quadratic, Status, maximize
from skewfit.search.objective import Objective
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE

_MOST_STEPS = 200  # a judgement: a run that converges usually takes a tenth of these
_SAME_PLACE = 0.12  # just over the tenth by which `Duplicates.places` promises that maxima differ
_MOST_HESSIAN_VALUES = 4_000_000  # in a batch, which keeps about a dozen copies: 400 MB
# A run is judged only after some steps. With many rows the quadratic is soon right, and steps are expensive.
_TRIAL_STEPS, _TRIAL_STEPS_IF_LARGE = 8, 2
# The quadratic sees only part of a long ascent, so the gain that a run may yet make is judged generously: as
# this multiple of the predicted gain, plus this much log-likelihood.
_GAIN_FACTOR, _GAIN_MARGIN = 20, 5


@dataclass(frozen=True)
class Precision:
    """A precision is the log-likelihood that a run may leave behind, in the interior and on the frontier."""

    interior: float
    frontier: float
    softness: float = 0.1  # a smaller one keeps a run on the frontier nearer to its start


ROUGH = Precision(1e-6, 1e-2)  # enough to rank the maxima
FINE = Precision(1e-8, 5e-5)  # well within the 1e-3 that a fit promises


def optimize(
    objective: Objective, starts: Starts, precision: Precision, best_so_far: Floats | None = None
) -> Runs:
    """Return a run from each start, converged or not.

    A run is abandoned if it cannot reach the best value of its task, which begins at `best_so_far` (tasks,).
    """
    if best_so_far is None:
        best_so_far = np.full(objective.tasks, -np.inf)
    if (half := len(starts) // 2) and 2 * half * objective.size**2 > _MOST_HESSIAN_VALUES:
        first = optimize(objective, starts[:half], precision, best_so_far)
        best_so_far = np.maximum(best_so_far, first.best_so_far(len(best_so_far)))
        return first + optimize(objective, starts[half:], precision, best_so_far)
    runs = _optimize_interior(objective, starts[~starts.on_frontier], precision.interior, best_so_far)
    frontier = objective.frontier
    if len(edge := starts[starts.on_frontier] + Starts.resuming(runs.with_status(Status.DIVERTED))):
        best_so_far = np.maximum(best_so_far, runs.best_so_far(len(best_so_far)))
        runs = runs[runs.status != Status.DIVERTED]
        runs += frontier.optimize(edge, precision.frontier, best_so_far, precision.softness)
    return frontier.marked(runs)


def _optimize_interior(objective: Objective, starts: Starts, tolerance: float, best_so_far: Floats) -> Runs:
    """Run Newton's method. A run ends as DIVERTED if it heads for the frontier, and DIVERGED for a pole."""
    if not len(tasks := starts.tasks):
        return Runs.none(starts.points)
    with np.errstate(all="ignore"):
        points = objective.feasible(starts.points, tasks)
    problem = _Newton(objective, tasks, best_so_far.copy(), _competing_pairs(tasks))
    ascent = maximize(problem, points, tolerance, _MOST_STEPS)
    on_frontier = np.zeros(len(tasks), dtype=bool)
    return Runs(ascent.points, tasks, ascent.local.value, ascent.remaining, ascent.status, on_frontier)


def _competing_pairs(tasks: Integers) -> Integers:
    """Return the indices (2, pairs) of every two runs that work on one task."""
    order, pairs = np.argsort(tasks, kind="stable"), [np.zeros((2, 0), dtype=int)]
    for gap in range(1, np.bincount(tasks).max()):
        first, second = order[:-gap], order[gap:]
        pairs.append(np.array([first, second])[:, tasks[first] == tasks[second]])
    return np.concatenate(pairs, axis=1)


@dataclass(frozen=True)
class _Newton:
    """This is an objective's runs as a `Problem` for Newton's method."""

    objective: Objective
    tasks: Integers  # (runs,)
    best_so_far: Floats  # (tasks,), updated in place as runs converge
    pairs: Integers  # (2, pairs)

    def value_gradient_hessian(self, points: Floats, members: Integers) -> Quadratic:
        local = self.objective.value_gradient_hessian(points, self.tasks[members])
        return self.objective.restricted(local, points)

    def move(self, points: Floats, steps: Floats, members: Integers) -> Floats:
        return self.objective.feasible(self.objective.move(points, steps), self.tasks[members])

    def review(self, ascent: Ascent, members: Integers) -> Integers:
        objective, points, tasks = self.objective, ascent.points[members], self.tasks[members]
        verdict, values = np.full(len(members), Status.RUNNING), ascent.local.value
        done = ascent.status == Status.CONVERGED
        np.maximum.at(self.best_so_far, self.tasks[done], values[done])
        if ascent.steps >= (_TRIAL_STEPS if objective.sample.rows < LARGE_SAMPLE else _TRIAL_STEPS_IF_LARGE):
            attainable = values[members] + _GAIN_FACTOR * ascent.remaining[members] + _GAIN_MARGIN
            is_behind = attainable + objective.slack + objective.rival_slack < self.best_so_far[tasks]
            verdict[is_behind] = Status.ABANDONED
        verdict[self._followers(ascent)[members]] = Status.ABANDONED
        verdict[objective.frontier.is_ahead(points, tasks)] = Status.DIVERTED
        verdict[objective.at_pole(points)] = Status.DIVERGED
        return verdict

    def _followers(self, ascent: Ascent) -> Mask:
        """Return which runs have come so close to a higher one that they can only end where it does."""
        follows, status = np.zeros(len(self.tasks), dtype=bool), ascent.status[self.pairs]
        is_live = (status.max(axis=0) <= Status.CONVERGED) & (status.min(axis=0) == Status.RUNNING)
        if not (ascent.steps and is_live.any()):
            return follows
        if (places := self.objective.duplicates.places(ascent.points)) is None:
            return follows
        pairs = self.pairs[:, is_live]
        first, second = pairs[:, np.abs(places[pairs[0]] - places[pairs[1]]).max(axis=1) < _SAME_PLACE]
        follows[np.where(ascent.local.value[first] < ascent.local.value[second], first, second)] = True
        return follows
