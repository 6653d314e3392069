"""The whole search: explore on few rows, carry the survivors to all rows, and polish the winner."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skewfit.numerics.newton import Status
from skewfit.search.objective import Objective
from skewfit.search.optimize import FINE, ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample
from skewfit.search.subsample import subsamples

_GROWTH = 12  # of the rows from one stage to the next
_MOST_HOPS = 4
_POLISH = replace(FINE, interior=1e-14)


@dataclass(frozen=True)
class Search:
    maxima: Runs  # distinct, on all rows, the best first; empty where there is none
    poles: Runs
    stalled: Runs  # on all rows
    starts: int

    @property
    def best(self) -> Runs:
        return self.maxima[:1]


def search(objective: Objective) -> Search:
    objective = objective.for_optimizing()
    # Rivals may suit different rows, so the gap between them is as noisy as any sum over a subsample.
    # Between rival slopes, one row can make a difference of 10 or more.
    per_row = 20 * bool(objective.rival_margin)
    stages = [
        replace(
            objective, sample=some, slack=2 * np.sqrt(some.rows), rival_slack=per_row * np.sqrt(some.rows)
        )
        for some in subsamples(objective.sample, _stage_sizes(objective))
    ]
    stages.append(replace(objective, rival_slack=objective.rival_margin))
    runs = stages[0].explore()
    starts, poles = len(runs), runs.with_status(Status.DIVERGED)
    for earlier, stage in pairwise(stages):
        runs = _carry(runs, earlier, stage, FINE if stage is stages[-1] else ROUGH)
        poles += runs.with_status(Status.DIVERGED)
    if len(stages) == 1:
        runs = _polish(objective, runs)
    elif (more := objective.improved(runs)).best_so_far(1)[0] > runs.best_so_far(1)[0] + ROUGH.frontier:
        runs = _polish(objective, more)
    if not len(poles):  # polishing may be what shows one
        poles = runs.with_status(Status.DIVERGED)
    runs = _hop(stages[-1], runs)
    return Search(objective.distinct(runs), poles, runs.with_status(Status.STALLED), starts)


def _stage_sizes(objective: Objective) -> list[int]:
    first, rows = max(1_000, 8 * objective.size), objective.sample.rows
    if rows <= 2 * first:
        return []
    count = max(1, round(np.log(rows / first) / np.log(_GROWTH)))
    return [int(size) for size in np.geomspace(first, rows, count + 1)[:-1]]


def first_stage(objective: Objective) -> Sample:
    """The rows on which many starts can be afforded."""
    return (subsamples(objective.sample, _stage_sizes(objective)[:1]) or [objective.sample])[0]


def _carry(runs: Runs, earlier: Objective, stage: Objective, precision: Precision) -> Runs:
    """Continue on more rows from each maximum that chance alone could have put behind the best."""
    found = earlier.distinct(runs)
    starts = (
        stage.carried(found, earlier) if len(found) else Starts.resuming(runs.with_status(Status.STALLED)[:2])
    )
    is_late = stage.is_expensive(starts)
    runs = optimize(stage, starts[~is_late], precision)
    late = starts[is_late]
    return runs + optimize(stage, late[~stage.is_ruled_out(late, runs)], precision, runs.best_so_far(1))


def _hop(objective: Objective, runs: Runs) -> Runs:
    """Try the best maximum's neighbours, and then those of any better one."""
    for _ in range(_MOST_HOPS):
        best = objective.distinct(runs)[:1]
        if not len(best) or not len((starts := objective.neighbours(best)).tasks):
            break
        # Only what converges counts: a pole that is met from here would be met on purpose.
        more = optimize(objective, starts, ROUGH, best.values).with_status(Status.CONVERGED)
        if not (more.values > best.values[0] + ROUGH.frontier).any():
            return runs + more[more.values < best.values[0] - ROUGH.frontier]
        runs = _polish(objective, runs + more)
    return runs


def _polish(objective: Objective, runs: Runs) -> Runs:
    found = objective.distinct(runs)
    return polished(objective, found) + runs[runs.status != Status.CONVERGED] if len(found) else runs


def polished(objective: Objective, found: Runs) -> Runs:
    """Finish the leaders among distinct maxima, whose rough values could still change places."""
    leading = found.values > found.best_so_far(objective.tasks)[found.tasks] - ROUGH.frontier
    finished = optimize(objective, Starts.resuming(found[leading]), _POLISH, softness=1e-4)
    # Rounding may stop a run short of so small a tolerance.
    near_enough = (finished.status == Status.STALLED) & (finished.remaining < ROUGH.interior)
    finished.status[near_enough] = Status.CONVERGED
    return finished + found[~leading]
