"""The function that is maximised, and the runs that take starts to its maxima.

Newton's method begins every run. One that heads for a frontier is handed to the objective's own optimiser,
and one that heads for a pole, falls far behind or follows a higher run is ended early.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import product
from typing import ClassVar

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Ascent, Jet, Quadratic, Status, maximize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE, Sample

# Near the cube root and the fourth root of rounding error, as first and second central differences need.
_FIRST_STEP, _SECOND_STEP = 1e-4, 1e-3
# A step of 1 is a large one, and together these cross any range that a profile covers.
_LONGEST_STEP, _MOST_RESTORING_STEPS = 0.6, 150


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Constraints(ABC):
    """Every run of an objective must meet the equations `values(points) == targets[task]`.

    Derivatives are in the coordinates of the objective's steps. They are central differences, unless a model
    overrides `linearized` and `jets` with exact ones.
    """

    targets: Floats = field(repr=False)  # (tasks, constraints)
    objective: "Objective"  # without the constraints; only its steps are used

    tolerance: ClassVar[float] = 1e-12  # how far from the constraints a point may lie, as a step's length
    curved: ClassVar[slice] = slice(None)  # the coordinates in which `values` is not linear

    @abstractmethod
    def values(self, points: Floats) -> Floats:
        """Return the constrained functions at each point, as (points, constraints)."""

    def linearized(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the `values` and their gradients (points, constraints, size), which are the *normals*."""
        steps = _FIRST_STEP * np.eye(self.objective.size)
        differences = self._values_after(points, steps) - self._values_after(points, -steps)
        return self.values(points), differences.transpose(1, 2, 0) / (2 * _FIRST_STEP)

    def jets(self, points: Floats) -> list[Jet]:
        """Return each constrained function with its gradient and Hessian."""
        steps = _SECOND_STEP * np.eye(self.objective.size)[self.curved]
        corners = np.array([i + j * sign for sign in (1, -1) for i, j in product(steps, steps)])
        sums = self._values_after(points, corners) + self._values_after(points, -corners)
        along, across = sums.reshape(2, len(steps), len(steps), len(points), -1)
        hessians = np.zeros((self.targets.shape[1], len(points), steps.shape[1], steps.shape[1]))
        hessians[:, :, self.curved, self.curved] = (along - across).T / (2 * _SECOND_STEP) ** 2
        values, normals = self.linearized(points)
        return list(map(Jet, values.T, normals.swapaxes(0, 1), hessians))

    def directions(self, points: Floats, normals: Floats) -> Floats:
        """Return the direction in which to move to meet each constraint, in the shape of `normals`.

        A model may shorten the coordinates that the data determine closely, so that the others do the work.
        """
        return normals

    def restrict(self, local: Quadratic, points: Floats) -> Quadratic:
        """Return the expansion `local` where the constraints hold, with the Lagrangian's Hessian."""
        jets = self.jets(points)
        normals, identity = np.stack([jet.gradient for jet in jets], axis=1), np.eye(len(jets))
        gram = normals @ normals.mT * (1 + 1e-12 * identity) + 1e-300 * identity
        multipliers = np.linalg.solve(gram, normals @ local.gradient[:, :, None])
        bends = sum(multipliers[:, k, :, None] * jet.hessian for k, jet in enumerate(jets))
        return replace(local, hessian=local.hessian - bends, normals=np.hstack([local.normals, normals]))

    def restore(self, points: Floats, tasks: Integers) -> Floats:
        """Return nearby points that meet their tasks' targets, or NaN where Newton's method finds none."""
        points, members = points.copy(), np.arange(len(points))
        for _ in range(_MOST_RESTORING_STEPS if len(points) else 0):
            here = points[members]
            values, normals = self.linearized(here)
            lengths = np.linalg.norm(normals, axis=2)
            misses = (self.targets[tasks[members]] - values) / lengths
            is_off = np.abs(misses).max(axis=1) > self.tolerance
            if not is_off.any():
                return points
            members, here, normals = members[is_off], here[is_off], (normals / lengths[..., None])[is_off]
            directions = self.directions(here, normals)
            gram = normals @ directions.mT * (1 + 1e-12 * np.eye(misses.shape[1]))
            steps = (directions.mT @ np.linalg.solve(gram, misses[is_off, :, None]))[:, :, 0]
            steps *= np.minimum(1, _LONGEST_STEP / np.linalg.norm(steps, axis=1))[:, None]
            points[members] = self.objective.move(here, steps)
        points[members] = np.nan
        return points

    def _values_after(self, points: Floats, steps: Floats) -> Floats:
        """Return the values after each of the same steps from every point: (steps, points, constraints)."""
        moved = self.objective.move(np.tile(points, (len(steps), 1)), np.repeat(steps, len(points), axis=0))
        return self.values(moved).reshape(len(steps), len(points), -1)


@frozen
class Precision:
    """A precision is the log-likelihood that a run may leave behind, in the interior and on the frontier."""

    interior: float
    frontier: float
    softness: float = 0.1  # a smaller one keeps a run on the frontier nearer to its start


ROUGH = Precision(1e-6, 1e-2)  # enough to rank the maxima
FINE = Precision(1e-8, 5e-5)  # well within the 1e-3 that a fit promises

# Maxima closer than this in value count as one. It is twice the accuracy that a fit promises.
_SAME_VALUE = 2e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Objective(ABC):
    """An objective is a function of the rows of a sample, for any number of tasks.

    The search swaps `sample` for subsamples and replicates with `dataclasses.replace`, so no other field may
    depend on the rows.
    """

    sample: Sample
    constraints: Constraints | None = None  # the optimiser applies them, so the hooks need not
    slack: float = 0.0  # how far behind the best a maximum may be and still be wanted
    rival_slack: float = 0.0  # how much further, for an interior one that may have other slopes

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coordinates of a step."""

    @abstractmethod
    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        """Return the value at each point for its task, with derivatives in the steps of `move`."""

    @abstractmethod
    def starts(self) -> Starts:
        """Return points from which runs reach every maximum of the first task."""

    def move(self, points: Floats, steps: Floats) -> Floats:
        """Return each point after its step. A step of 1 should be a large one, in every coordinate."""
        return points + steps

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points in the form that steps need. The optimiser calls this before every evaluation."""
        return points

    def at_pole(self, points: Floats) -> Mask:
        return np.zeros(len(points), dtype=bool)

    def has_heavy_tails(self, best: Runs) -> bool:
        """Return whether the tails at `best` can set groups of rows aside.

        If they ever can, a step must begin with the coordinates of beta, in scales of the errors.
        """
        return False

    # An objective with a frontier has an optimiser of its own for it.

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        """Return which points are heading for the frontier, and are left to `optimize_frontier`."""
        return np.zeros(len(points), dtype=bool)

    def optimize_frontier(self, starts: Starts, precision: Precision, best_so_far: Floats) -> Runs:
        """Return the runs from one or more starts on the frontier, as `optimize` does for any."""
        raise NotImplementedError

    def marked_on_frontier(self, runs: Runs) -> Runs:
        """Return the runs with `on_frontier` set, for an objective that can tell only where they end."""
        return runs

    # Which runs lead to one maximum. By default only their final values are compared.

    def places(self, points: Floats) -> Floats | None:
        """Return coordinates (points, any) in which two maxima always differ by more than a tenth.

        A run that comes closer than that to a higher one is abandoned, which saves its remaining steps.
        """
        return None

    def may_coincide(self, points: Floats) -> Mask:
        """Return a mask (points, points) that is False for maxima that differ even if their values agree."""
        return np.ones((len(points), len(points)), dtype=bool)

    # The rest is not for overriding.

    @property
    def tasks(self) -> int:
        """The number of tasks: one for each row of the constraints' targets, or else for each data set."""
        return len(self.sample.values if self.constraints is None else self.constraints.targets)

    def owners(self, tasks: Integers) -> Integers:
        """Return the index of each task's data set."""
        return tasks if len(self.sample.values) > 1 else np.zeros_like(tasks)

    def feasible(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points settled and brought to their tasks' constraints, or NaN where that fails."""
        points = self.settle(points, tasks)
        return points if self.constraints is None else self.constraints.restore(points, tasks)

    def restricted(self, local: Quadratic, points: Floats) -> Quadratic:
        """Return the expansion `local` on the surface where the constraints hold, if there are any."""
        return local if self.constraints is None else self.constraints.restrict(local, points)

    def distinct(self, runs: Runs) -> Runs:
        """Return one converged run for each maximum of each task, the best first."""
        done = runs.with_status(Status.CONVERGED)
        done = done[np.argsort(-done.values, kind="stable")]
        alike = np.abs(done.values[:, None] - done.values) < _SAME_VALUE
        alike &= done.tasks[:, None] == done.tasks
        alike &= done.on_frontier[:, None] == done.on_frontier
        alike &= self.may_coincide(done.points)
        return done[np.tril(alike, -1).sum(axis=1) == 0]


# Runs from given starts.

_SAME_PLACE = 0.12  # just over the tenth by which `Objective.places` promises that maxima differ
_MOST_HESSIAN_VALUES = 4_000_000  # at once, of which about a dozen copies are kept: 400 MB
# A run is judged only after some steps. With many rows the quadratic is soon right, and steps are expensive.
_TRIAL_STEPS, _TRIAL_STEPS_IF_LARGE = 8, 2
# The quadratic sees only part of a long ascent, so the gain that a run may yet make is judged generously: as
# this multiple of the predicted gain, plus this much log-likelihood.
_GAIN_FACTOR, _GAIN_MARGIN = 20, 5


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
    if len(edge := starts[starts.on_frontier] + Starts.resuming(runs.with_status(Status.DIVERTED))):
        best_so_far = np.maximum(best_so_far, runs.best_so_far(len(best_so_far)))
        runs = runs[runs.status != Status.DIVERTED]
        runs += objective.optimize_frontier(edge, precision, best_so_far)
    return objective.marked_on_frontier(runs)


def _optimize_interior(objective: Objective, starts: Starts, tolerance: float, best_so_far: Floats) -> Runs:
    """Run Newton's method. A run ends as DIVERTED if it heads for the frontier, and DIVERGED for a pole."""
    if not len(tasks := starts.tasks):
        return Runs.at(starts.points[:0])
    best_so_far, pairs = best_so_far.copy(), _competing_pairs(tasks)

    def expand(points: Floats, members: Integers) -> Quadratic:
        return objective.restricted(objective.value_gradient_hessian(points, tasks[members]), points)

    def move(points: Floats, steps: Floats, members: Integers) -> Floats:
        return objective.feasible(objective.move(points, steps), tasks[members])

    def review(ascent: Ascent, members: Integers) -> Integers:
        points, values, done = ascent.points[members], ascent.local.value, ascent.status == Status.CONVERGED
        np.maximum.at(best_so_far, tasks[done], values[done])
        verdict = np.full(len(members), Status.RUNNING)
        if ascent.steps >= (_TRIAL_STEPS if objective.sample.rows < LARGE_SAMPLE else _TRIAL_STEPS_IF_LARGE):
            attainable = values[members] + _GAIN_FACTOR * ascent.remaining[members] + _GAIN_MARGIN
            is_behind = attainable + objective.slack + objective.rival_slack < best_so_far[tasks[members]]
            verdict[is_behind] = Status.ABANDONED
        verdict[_followers(objective, ascent, pairs)[members]] = Status.ABANDONED
        verdict[objective.heads_for_frontier(points, tasks[members])] = Status.DIVERTED
        verdict[objective.at_pole(points)] = Status.DIVERGED
        return verdict

    with np.errstate(all="ignore"):
        ascent = maximize(expand, move, review, objective.feasible(starts.points, tasks), tolerance)
    on_frontier = np.zeros(len(tasks), dtype=bool)
    return Runs(ascent.points, tasks, ascent.local.value, ascent.remaining, ascent.status, on_frontier)


def _competing_pairs(tasks: Integers) -> Integers:
    """Return the indices (2, pairs) of every two runs that work on one task."""
    order, pairs = np.argsort(tasks, kind="stable"), [np.zeros((2, 0), dtype=int)]
    for gap in range(1, np.bincount(tasks).max()):
        first, second = order[:-gap], order[gap:]
        pairs.append(np.array([first, second])[:, tasks[first] == tasks[second]])
    return np.concatenate(pairs, axis=1)


def _followers(objective: Objective, ascent: Ascent, pairs: Integers) -> Mask:
    """Return which runs have come so close to a higher one that they can only end where it does."""
    follows, status = np.zeros(len(ascent.points), dtype=bool), ascent.status[pairs]
    is_live = (status.max(axis=0) <= Status.CONVERGED) & (status.min(axis=0) == Status.RUNNING)
    if ascent.steps and is_live.any() and (places := objective.places(ascent.points)) is not None:
        pairs = pairs[:, is_live]
        first, second = pairs[:, np.abs(places[pairs[0]] - places[pairs[1]]).max(axis=1) < _SAME_PLACE]
        follows[np.where(ascent.local.value[first] < ascent.local.value[second], first, second)] = True
    return follows
