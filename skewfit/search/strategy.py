"""This module defines how the search of one objective is steered."""

from dataclasses import dataclass, replace
from typing import Generic, Self

import numpy as np

from skewfit.numerics.arrays import Integers, Mask
from skewfit.search.objective import ObjectiveT
from skewfit.search.optimize import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample
from skewfit.search.subsample import first_stage

SLACK_PER_RESPONSE = 2  # the log-likelihood that each response's skew can gain by chance
# Steps along a slope to try from the best maximum, in scales of the errors: a roughly geometric series.
_HOPS = np.array([0.06, 0.15, 0.35, 0.8])
_MOST_HOPPED_SLOPES = 3  # each costs a run for every hop, in both directions
# With fewer rows for each term a hop only meets poles, and with more in all it costs too much.
_HOP_ROWS_PER_TERM, _MOST_HOP_ROWS = 8, 30_000
_LEAST_RIVAL_MARGIN = 3  # of log-likelihood: about what a 95% region for two parameters allows
# A replicate or a profile starts from the maxima within this gap of the best, but from no more than so many.
_SIMILAR_GAP, _MOST_SIMILAR = 25, 6
_THOROUGH_UP_TO = 300  # rows; larger samples have fewer maxima, and the old ones lead to them


@dataclass(frozen=True)
class Strategy(Generic[ObjectiveT]):
    """A strategy makes the choices that a search leaves to a model. The defaults suit few maxima.

    The search hands a strategy another objective at each stage, so it must keep no other state.
    """

    objective: ObjectiveT

    def on(self, sample: Sample, slack: float = 0.0, rival_slack: float = 0.0) -> Self:
        """Return this strategy for the same function of other rows."""
        objective = replace(self.objective, sample=sample, slack=slack, rival_slack=rival_slack)
        return replace(self, objective=objective)

    def for_optimizing(self) -> Self:
        """Return this strategy for the same function of the same points, perhaps with cheaper steps."""
        return self

    # The stages of one search, in order.

    def explore(self) -> Runs:
        """Return every run of the first stage, converged or not."""
        return optimize(self.objective, self.objective.starts(), ROUGH)

    def carried(self, found: Runs, earlier: Self) -> Starts:
        """Return starts on these rows, from the distinct maxima `found` on the fewer rows of `earlier`."""
        few = earlier.objective
        slack = SLACK_PER_RESPONSE * few.sample.d + few.slack + few.rival_slack
        return Starts.resuming(found[found.values > found.values[0] - slack])

    def resume(self, starts: Starts, precision: Precision) -> Runs:
        """Return the runs from the carried starts. A model may try cheap ones first, and skip others."""
        return optimize(self.objective, starts, precision)

    def improved(self, runs: Runs) -> Runs:
        """Return the runs on all rows, with any more that the best of them suggests."""
        return runs

    def neighbours(self, best: Runs) -> Starts:
        """Return points near the best maximum on all rows, from which a run may reach another.

        Under heavy tails each cluster of rows at high leverage can hold a maximum, a little way along its
        slope. The default tries the slopes of the terms with the most leverage.
        """
        sample, size = self.objective.sample, self.objective.size
        is_affordable = _HOP_ROWS_PER_TERM * sample.p <= sample.rows <= _MOST_HOP_ROWS
        if not (self.rival_margin and is_affordable and self.has_heavy_tails(best)):
            return Starts.resuming(best[:0])
        terms = np.argsort(-np.ptp(sample.x**2, axis=1), kind="stable")[: sample.p - sample.spans_constant]
        slopes = (terms[:, None] * sample.d + np.arange(sample.d)).ravel()[:_MOST_HOPPED_SLOPES]
        steps = (np.eye(size)[slopes] * np.r_[_HOPS, -_HOPS][:, None, None]).reshape(-1, size)
        points = self.objective.move(best.points.repeat(len(steps), axis=0), steps)
        return Starts.of(points, on_frontier=bool(best.on_frontier[0]))

    def has_heavy_tails(self, best: Runs) -> bool:
        """Return whether the tails at `best` can set groups of rows aside.

        If they ever can, a step must begin with the coordinates of beta, in scales of the errors.
        """
        return False

    @property
    def rival_margin(self) -> float:
        """How far behind the best a maximum on all rows is still worth finishing.

        Other slopes suit other rows, so the gap to them is as noisy as any sum over the rows.
        """
        sample = self.objective.sample
        has_slopes = sample.p > sample.spans_constant
        return float(max(_LEAST_RIVAL_MARGIN, np.sqrt(sample.rows))) if has_slopes else 0.0

    # Problems like one that has been searched: its replicates, and the points of its profiles.

    def similar_starts(self, maxima: Runs) -> Starts:
        """Return those of the `maxima` that a similar problem could put first, and some fresh starts."""
        close = maxima[maxima.values > maxima.values[0] - _SIMILAR_GAP][:_MOST_SIMILAR]
        is_small = self.objective.sample.rows <= _THOROUGH_UP_TO
        return Starts.resuming(close) + self.fresh_starts(maxima[:1], thorough=is_small)

    def fresh_starts(self, best: Runs, thorough: bool) -> Starts:
        """Return starts for the maxima that a similar problem may have and this one lacks."""
        starts = replace(self.objective, sample=first_stage(self.objective)).starts()
        return starts if thorough else starts[:1]

    def can_reuse_starts(self, maxima: Runs) -> bool:
        """Return whether data like these, which have `maxima`, can do without a search of their own."""
        return True

    # Batches of data sets.

    def is_identified(self) -> Mask:
        """Return for each data set whether its rows can tell the parameters apart."""
        return self.objective.sample.has_full_rank(slice(None))

    def search_together(self, tasks: Integers, precision: Precision) -> tuple[Runs, Mask] | None:
        """Return the runs of a short search of `tasks` from shared starts, or None if there is no such way.

        The mask says for every task of the objective whether that search may have missed its maximum.
        """
        return None

    def search_each(self, tasks: Integers, precision: Precision) -> Runs | None:
        """Return the runs of a short search of `tasks`, each from its own starts, or else None."""
        return None
