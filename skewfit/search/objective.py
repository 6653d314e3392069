"""What the search needs to know of a function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Quadratic, Status
from skewfit.search.optimize import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample

_SAME_VALUE = 2e-3


@dataclass(frozen=True, kw_only=True)
class Objective(ABC):
    """A batch of *tasks*: one for a fit, one per replicate for a bootstrap, one per point for a profile.

    A *point* holds the parameters in any way that suits the function, and a *step* moves it. Both are rows
    of a batch. Each run works on one task, and competes only with the other runs of that task. The search
    swaps `sample` for subsamples and replicates, so nothing else may depend on the rows.
    """

    sample: Sample
    slack: float = 0.0  # how far behind the best a maximum may be and still be wanted
    rival_slack: float = 0.0  # and how much further, if it is an interior one that may have other slopes

    @property
    @abstractmethod
    def size(self) -> int:
        """How many coordinates a step has."""

    @abstractmethod
    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        """The value at each point, with its derivatives in the steps of `move`."""

    @abstractmethod
    def starts(self) -> Starts:
        """Points that between them reach every maximum of the first task."""

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        """A step of 1 should be a large one, in every coordinate."""
        return points + steps

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """Nearby points that meet their tasks' constraints, or NaN where none is found."""
        return points

    def at_pole(self, points: Floats) -> Mask:
        """Whether each point is on its way to an infinite value."""
        return np.zeros(len(points), dtype=bool)

    @property
    def tasks(self) -> int:
        return len(self.sample.values)

    def owners(self, tasks: Integers) -> Integers:
        """The data set of each task."""
        return tasks if len(self.sample.values) > 1 else np.zeros_like(tasks)

    def is_identified(self) -> Mask:
        """For each data set, whether its rows can tell the parameters apart."""
        return self.sample.has_full_rank(slice(None))

    # A *frontier* is a limit of the parameters that Newton's method cannot reach.

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        return np.zeros(len(points), dtype=bool)

    def optimize_frontier(
        self, starts: Starts, tolerance: float, best_so_far: Floats, softness: float
    ) -> Runs:
        """Only a function that has a frontier is given any `starts`."""
        return Runs.none(starts.points)

    def marked(self, runs: Runs) -> Runs:
        """For a function that can tell only at their ends which runs are on its frontier."""
        return runs

    # The rest steers the search, for a function whose maxima are hard to find.

    @property
    def rival_margin(self) -> float:
        """How far behind the best a maximum on all rows is still worth finishing."""
        return 0.0

    def explore(self) -> Runs:
        """Every run of the first stage, converged or not."""
        return optimize(self, self.starts(), ROUGH)

    def carried(self, found: Runs, earlier: "Objective") -> Starts:
        """Starts on these rows, from the distinct maxima that were `found` on the fewer of `earlier`."""
        slack = 2 * self.sample.d + earlier.slack + earlier.rival_slack
        return Starts.resuming(found[found.values > found.values[0] - slack])

    def improved(self, runs: Runs) -> Runs:
        """The runs on all rows, and any more that the best of them suggests."""
        return runs

    def neighbours(self, best: Runs) -> Starts:
        """Points near the best maximum on all rows, from which a run may reach another."""
        return Starts.resuming(best[:0])

    def is_expensive(self, starts: Starts) -> Mask:
        """Carried starts with a long way to go, which wait for the others."""
        return np.zeros(len(starts.tasks), dtype=bool)

    def is_ruled_out(self, starts: Starts, runs: Runs) -> Mask:
        """Those of them that the others' runs have shown to be of no use."""
        return np.zeros(len(starts.tasks), dtype=bool)

    def for_optimizing(self) -> Self:
        """The same function of the same points, perhaps with cheaper steps."""
        return self

    def search_together(self, tasks: Integers, precision: Precision) -> tuple[Runs, Mask] | None:
        """A short search of these tasks from shared starts, and for every task whether that may
        have failed.
        """
        return None

    def search_each(self, tasks: Integers, precision: Precision) -> Runs | None:
        """A short search of these tasks at once, each from starts of its own. None if there is none."""
        return None

    def shares_starts(self, maxima: Runs) -> bool:
        """Whether data like these, which have `maxima`, can do without a whole search of their own."""
        return True

    def places(self, points: Floats) -> Floats | None:
        """Coordinates in which two maxima always differ by more than a tenth, if it has any."""
        return None

    def may_coincide(self, points: Floats) -> Mask:
        """(points, points): False for a pair of maxima that differ even if their values are equal."""
        return np.ones((len(points), len(points)), dtype=bool)

    def distinct(self, runs: Runs) -> Runs:
        """One converged run for each maximum of each task, the best first."""
        done = runs.with_status(Status.CONVERGED)
        done = done[np.argsort(-done.values, kind="stable")]
        alike = np.abs(done.values[:, None] - done.values) < _SAME_VALUE
        alike &= done.tasks[:, None] == done.tasks
        alike &= (done.on_frontier[:, None] == done.on_frontier) & self.may_coincide(done.points)
        return done[np.tril(alike, -1).sum(axis=1) == 0]
