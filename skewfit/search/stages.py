"""The whole search explores on few rows, carries the survivors to all rows, and polishes the winner.

A `Strategy` makes the choices at each stage that depend on the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Generic, Self, TypeVar

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Status
from skewfit.search.objective import FINE, ROUGH, Objective, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample, subsamples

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

ObjectiveT = TypeVar("ObjectiveT", bound=Objective, covariant=True)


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
        if not (self.rival_margin and is_affordable and self.objective.has_heavy_tails(best)):
            return Starts.resuming(best[:0])
        terms = np.argsort(-np.ptp(sample.x**2, axis=1), kind="stable")[: sample.p - sample.spans_constant]
        slopes = (terms[:, None] * sample.d + np.arange(sample.d)).ravel()[:_MOST_HOPPED_SLOPES]
        steps = (np.eye(size)[slopes] * np.r_[_HOPS, -_HOPS][:, None, None]).reshape(-1, size)
        points = self.objective.move(best.points.repeat(len(steps), axis=0), steps)
        return Starts.of(points, on_frontier=bool(best.on_frontier[0]))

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

    # Stacks of data sets.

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


# The search of one data set.

# The first stage's rows, at least and for each parameter, and their growth from one stage to the next.
# Fewer rows mislead more often, and more cost time.
_FIRST_ROWS, _FIRST_ROWS_PER_PARAMETER, _GROWTH = 1_000, 8, 12
# Maxima may suit different rows, so the gap between two is as noisy as any sum over a subsample. These are
# the allowances for that, in units of the square root of the rows. Between rival slopes one row can make a
# difference of 10 or more.
_SLACK, _RIVAL_SLACK = 2, 20
_MOST_HOPS = 4  # a bound on the cost, since every hop but the last must find a higher maximum
_MOST_STALLED = 2  # the runs that go on from a stage where none converged
# A gain this small leaves the estimates good to about 7 digits, and a run stays on its face of the frontier.
_POLISH = replace(FINE, interior=1e-14, softness=1e-4)


@frozen
class Search:
    """What a search found."""

    maxima: Runs  # distinct, on all rows, the best first; empty where there is none
    poles: Runs  # the runs that diverged, at any stage
    stalled: Runs  # the runs on all rows that did not converge
    starts: int  # the number of runs of the first stage

    @property
    def best(self) -> Runs:
        """The highest maximum as a single run, or no runs."""
        return self.maxima[:1]


def stage_sizes(objective: Objective) -> list[int]:
    """Return the number of rows of each stage before the last, which has them all."""
    first, rows = max(_FIRST_ROWS, _FIRST_ROWS_PER_PARAMETER * objective.size), objective.sample.rows
    if rows <= 2 * first:
        return []
    count = max(1, round(np.log(rows / first) / np.log(_GROWTH)))
    return [int(size) for size in np.geomspace(first, rows, count + 1)[:-1]]


def first_stage(objective: Objective) -> Sample:
    """Return the rows on which many starts can be afforded."""
    return (subsamples(objective.sample, stage_sizes(objective)[:1]) or [objective.sample])[0]


def search(strategy: Strategy[Objective]) -> Search:
    """Find the maxima of the strategy's objective, which has one task."""
    strategy = strategy.for_optimizing()
    objective = strategy.objective
    rival_slack = _RIVAL_SLACK if strategy.rival_margin else 0
    stages = [
        strategy.on(some, _SLACK * np.sqrt(some.rows), rival_slack * np.sqrt(some.rows))
        for some in subsamples(objective.sample, stage_sizes(objective))
    ]
    stages.append(strategy.on(objective.sample, rival_slack=strategy.rival_margin))
    runs = stages[0].explore()
    starts, poles = len(runs), runs.with_status(Status.DIVERGED)
    for earlier, stage in pairwise(stages):
        # Each maximum goes on that chance alone could have put behind the best.
        found, stalled = earlier.objective.distinct(runs), runs.with_status(Status.STALLED)[:_MOST_STALLED]
        carried = stage.carried(found, earlier) if len(found) else Starts.resuming(stalled)
        runs = stage.resume(carried, FINE if stage is stages[-1] else ROUGH)
        poles += runs.with_status(Status.DIVERGED)
    if len(stages) == 1:
        runs = _polish(objective, runs)
    elif (more := strategy.improved(runs)).best_so_far(1)[0] > runs.best_so_far(1)[0] + ROUGH.frontier:
        runs = _polish(objective, more)
    if not len(poles):  # polishing may be what shows one
        poles = runs.with_status(Status.DIVERGED)
    runs = _hop(stages[-1], runs)
    return Search(objective.distinct(runs), poles, runs.with_status(Status.STALLED), starts)


def _hop(strategy: Strategy[Objective], runs: Runs) -> Runs:
    """Try the best maximum's neighbours, and then those of any better one."""
    objective = strategy.objective
    for _ in range(_MOST_HOPS):
        best = objective.distinct(runs)[:1]
        if not len(best) or not len(starts := strategy.neighbours(best)):
            break
        # Only what converges counts: a pole that is met from here would be met on purpose.
        more = optimize(objective, starts, ROUGH, best.values).with_status(Status.CONVERGED)
        if not (more.values > best.values[0] + ROUGH.frontier).any():
            return runs + more[more.values < best.values[0] - ROUGH.frontier]
        runs = _polish(objective, runs + more)
    return runs


def _polish(objective: Objective, runs: Runs) -> Runs:
    """Return the runs with their leading maxima polished, and without duplicates of any maximum."""
    found = objective.distinct(runs)
    return polished(objective, found) + runs[runs.status != Status.CONVERGED] if len(found) else runs


def polished(objective: Objective, found: Runs) -> Runs:
    """Finish the leaders among distinct maxima, whose rough values could still change places."""
    leading = found.values > found.best_so_far(objective.tasks)[found.tasks] - ROUGH.frontier
    finished = optimize(objective, Starts.resuming(found[leading]), _POLISH)
    # Rounding may stop a run short of so small a tolerance.
    return finished.accepting_stalls(ROUGH.interior) + found[~leading]


# A *stack* is many data sets in one `Sample`, searched at once: a bootstrap's replicates, or a table's
# groups.

# A replicate takes the short search only if the original is this simple. With more maxima some may lie beyond
# that search's starts, and with more rows a start at the original's maximum is cheaper.
_MOST_SHORT_SEARCH_MAXIMA, _MOST_SHORT_SEARCH_ROWS = 2, 300
# An estimate is then within a hundredth of a standard error, far below the noise of a bootstrap.
_REPLICATE = Precision(3e-5, 1e-3)


def refit(
    strategy: Strategy[Objective], maxima: Runs, starts: Starts, values: Floats, weights: Floats | None
) -> Runs:
    """Return the best maximum of each data set that has one. The runs' tasks number the sets.

    The sets resemble the strategy's own, which has `maxima` and suggests `starts`. `values` and `weights` are
    standardised, and laid out as in a `Sample`.
    """
    sample = strategy.objective.sample
    stack = strategy.on(replace(sample, values=values, weights=weights)).for_optimizing()
    # A replicate can lose a rare level, and a run would then keep that coefficient's starting value.
    tasks, runs = np.flatnonzero(stack.is_identified()), maxima[:0]
    if not strategy.can_reuse_starts(maxima):
        if len(tasks):
            runs = (stack.search_each(tasks, _REPLICATE) or runs).winners()
        for task in np.setdiff1d(tasks, runs.tasks).tolist():
            runs += _search_one(stack, task)
        return runs.winners()
    has_few_maxima = np.count_nonzero(~maxima.on_frontier) <= _MOST_SHORT_SEARCH_MAXIMA
    is_simple = has_few_maxima and sample.rows <= _MOST_SHORT_SEARCH_ROWS
    if is_simple and (found := stack.search_together(tasks, _REPLICATE)):
        runs, is_hard = found
        tasks = tasks[is_hard[tasks]]
    runs += optimize(stack.objective, starts.for_each(tasks), _REPLICATE, runs.best_so_far(len(values)))
    return runs.winners()


def _search_one(stack: Strategy[Objective], task: int) -> Runs:
    """Return the best maximum of one of the stack's data sets, from a whole search of its own."""
    sample = stack.objective.sample.only(np.array([task]))
    if sample.weights is not None:
        sample = sample.take(np.flatnonzero(sample.row_weights), sample.row_weights[sample.row_weights > 0])
    best = search(stack.on(sample)).best
    return replace(best, tasks=best.tasks + task)


def search_together(strategies: Sequence[Strategy[Objective]]) -> list[Search | None]:
    """Return the search of each small data set, or None for one that needs a search of its own.

    The objectives must differ only in their rows, and have no covariates.
    """
    samples = [strategy.objective.sample for strategy in strategies]
    count, rows = len(samples), max(sample.rows for sample in samples)
    values, weights = np.empty((count, samples[0].values.shape[1], rows)), np.zeros((count, rows))
    for task, sample in enumerate(samples):
        values[task] = sample.values[0, :, :1]  # weightless copies of a row pad the shorter sets
        values[task, :, : sample.rows], weights[task, : sample.rows] = sample.values[0], sample.row_weights
    sharpest = min(sample.sharpest for sample in samples)
    stack = strategies[0].on(replace(samples[0], values=values, weights=weights, sharpest=sharpest))
    if (found := stack.search_together(np.arange(count), ROUGH)) is None:
        return [None] * count
    runs, is_hard = found
    starts = np.bincount(runs.tasks, minlength=count).tolist()
    runs = polished(stack.objective, stack.objective.distinct(runs[~is_hard[runs.tasks]]))
    is_hard[runs.tasks[runs.status != Status.CONVERGED]] = True
    maxima, none = stack.objective.distinct(runs), runs[:0]
    each = (maxima[maxima.tasks == task] for task in range(count))
    return [
        None if hard else Search(replace(own, tasks=np.zeros_like(own.tasks)), none, none, tried)
        for own, hard, tried in zip(each, is_hard, starts, strict=True)
    ]
