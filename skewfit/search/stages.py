"""The whole search explores on few rows, carries the survivors to all rows, and polishes the winner."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skewfit.numerics.newton import Status
from skewfit.search.objective import Objective
from skewfit.search.optimize import FINE, ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.strategy import Strategy
from skewfit.search.subsample import stage_sizes, subsamples

# Maxima may suit different rows, so the gap between two is as noisy as any sum over a subsample. These are
# the allowances for that, in units of the square root of the rows. Between rival slopes one row can make a
# difference of 10 or more.
_SLACK, _RIVAL_SLACK = 2, 20
_MOST_HOPS = 4  # a bound on the cost, since every hop but the last must find a higher maximum
_MOST_STALLED = 2  # the runs that go on from a stage where none converged
# A gain this small leaves the estimates good to about 7 digits, and a run stays on its face of the frontier.
_POLISH = replace(FINE, interior=1e-14, softness=1e-4)


@dataclass(frozen=True)
class Search:
    """This is what a search found."""

    maxima: Runs  # distinct, on all rows, the best first; empty where there is none
    poles: Runs  # the runs that diverged, at any stage
    stalled: Runs  # the runs on all rows that did not converge
    starts: int  # the number of runs of the first stage

    @property
    def best(self) -> Runs:
        """The highest maximum as a batch of one, or an empty batch."""
        return self.maxima[:1]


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
        runs = _carry(runs, earlier, stage, FINE if stage is stages[-1] else ROUGH)
        poles += runs.with_status(Status.DIVERGED)
    if len(stages) == 1:
        runs = _polish(objective, runs)
    elif (more := strategy.improved(runs)).best_so_far(1)[0] > runs.best_so_far(1)[0] + ROUGH.frontier:
        runs = _polish(objective, more)
    if not len(poles):  # polishing may be what shows one
        poles = runs.with_status(Status.DIVERGED)
    runs = _hop(stages[-1], runs)
    return Search(objective.distinct(runs), poles, runs.with_status(Status.STALLED), starts)


def _carry(
    runs: Runs, earlier: Strategy[Objective], stage: Strategy[Objective], precision: Precision
) -> Runs:
    """Continue on more rows from each maximum that chance alone could have put behind the best."""
    if len(found := earlier.objective.distinct(runs)):
        return stage.resume(stage.carried(found, earlier), precision)
    return stage.resume(Starts.resuming(runs.with_status(Status.STALLED)[:_MOST_STALLED]), precision)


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
