"""The profile likelihood at any points, following the best branch."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skewfit.inference.fit import Fit
from skewfit.inference.profile.axis import Axis
from skewfit.numerics.arrays import Floats, Integers
from skewfit.search.optimize import FINE, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE

_COARSE_POINTS = 7  # along each of two axes: these get many starts, and the rest start from them
_STARTS_A_POINT, _TAKEN_IN_TURN = 20, 5
_CHUNK_VALUES = 4_000_000
_IMPROVEMENT = 1e-4


class Profiler:
    """Keeps every solution, since each is the best start for its neighbours."""

    def __init__(self, fit: Fit, axes: list[Axis]) -> None:
        self.likelihood, self.axes = fit.likelihood, axes
        self.solved = fit.search.best
        self.peak = float(self.solved.values[0])
        self._starts = fit.likelihood.similar_starts(fit.search.maxima)
        self._turn = 0
        self._plateau = fit.likelihood.plateau([axis.index for axis in axes], self._starts)

    def deviance(self, parameters: Floats, thorough: bool = True) -> Floats:
        """At each row of (points, axes). NaN where every run fell into a pole."""
        return 2 * (self.peak - self._solve(parameters, thorough).values)

    def on_grid(self, grids: list[Floats], progress: Callable[[int], object]) -> Floats:
        """The deviance at every combination, as an array with an axis for each grid of parameters.

        `progress` hears of each stage as a share of 100, of which the grid is three quarters.
        """
        shape = tuple(map(len, grids))
        parameters = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, len(grids))
        places = np.arange(len(parameters)).reshape(shape)
        most = _COARSE_POINTS if len(grids) == 2 else 3 * _COARSE_POINTS
        coarse = np.ix_(*[np.unique(np.linspace(0, size - 1, most).round().astype(int)) for size in shape])
        self._solve(parameters[places[coarse].ravel()], thorough=True)
        progress(25)
        runs = self._solve(parameters, thorough=False)
        progress(25)
        self._mend(parameters, runs, places)
        progress(25)
        return 2 * (self.peak - runs.values).reshape(shape)

    def higher_maximum(self) -> Runs:
        """Let go of the pins at the best point seen, if that is above the fit. Empty where none is."""
        top = self.solved[[int(self.solved.values.argmax())]]
        if top.values[0] < self.peak + 1e-3:
            return top[:0]
        freed = optimize(self.likelihood, Starts.resuming(replace(top, tasks=0 * top.tasks)), FINE).winners()
        return freed[freed.values > self.peak + 1e-3]

    def _solve(self, parameters: Floats, thorough: bool) -> Runs:
        """One run for each row of `parameters`, whose value is NaN where none converged."""
        tasks = np.arange(len(parameters))
        # Along one axis the two nearest solutions tend to lie on either side, perhaps on different branches.
        nearest = self._nearest(parameters, 2 if len(self.axes) == 1 else 1)
        starts = Starts.resuming(replace(self.solved[nearest.ravel()], tasks=tasks.repeat(nearest.shape[1])))
        if thorough:
            starts += self._shared_out(tasks)
        runs = replace(self.solved[np.zeros_like(tasks)], tasks=tasks, values=np.full(len(tasks), np.nan))
        self._improve(parameters, runs, starts)
        if len(self._plateau):
            _overwrite(runs, replace(self._plateau[0 * tasks], tasks=tasks))
        return runs

    def _shared_out(self, tasks: Integers) -> Starts:
        """Where the starts are many, neighbouring points take them in turns, and later mend each other."""
        every, count = self._starts.for_each(tasks), len(self._starts.tasks)
        if count <= _STARTS_A_POINT or self.likelihood.sample.d == 1:
            return every
        self._turn += 1
        places = np.tile(np.arange(count), len(tasks))
        return every[(places == 0) | ((places + every.tasks + self._turn) % -(-count // _TAKEN_IN_TURN) == 0)]

    def _improve(self, parameters: Floats, runs: Runs, starts: Starts) -> Integers:
        """Update `runs` in place wherever one of the starts does better, and return those places."""
        indices = [axis.index for axis in self.axes]
        targets, sample = parameters - self.likelihood.offsets[indices], self.likelihood.sample
        # The barrier method keeps a few numbers for every row of every run.
        pieces = -(-len(starts.tasks) * max(sample.rows, self.likelihood.size**2) // _CHUNK_VALUES)
        winners = runs[:0]
        for chunk in np.array_split(np.unique(starts.tasks), min(pieces, len(np.unique(starts.tasks)))):
            winners += self.likelihood.pinned(
                indices, targets, starts[np.isin(starts.tasks, chunk)]
            ).winners()
        winners = _overwrite(runs, winners)
        if len(self._plateau):
            self._plateau = (
                self._plateau + replace(winners, tasks=0 * winners.tasks)[winners.on_frontier]
            ).winners()
        self.solved += winners[~winners.on_frontier] if len(self._plateau) else winners
        return winners.tasks

    def _positions(self, parameters: Floats) -> Floats:
        positions = [axis.positions(column) for axis, column in zip(self.axes, parameters.T, strict=True)]
        return np.nan_to_num(np.stack(positions, axis=1), posinf=20.0, neginf=-20.0)

    def _nearest(self, parameters: Floats, count: int) -> Integers:
        """For each row, the closest solutions so far; of several at one place, the best first."""
        order = np.argsort(-self.solved.values, kind="stable")
        known = self._positions(
            self.likelihood.limits(self.solved[order])[:, [axis.index for axis in self.axes]]
        )
        wanted = self._positions(parameters)
        spread = np.ptp(wanted, axis=0)
        spread = np.where(spread > 0, spread, np.abs(known - wanted[0]).max(axis=0) + 1e-300)
        nearest = np.empty((len(wanted), count), dtype=int)
        for rows in np.array_split(np.arange(len(wanted)), 1 + len(wanted) * len(known) // _CHUNK_VALUES):
            gaps = sum(((wanted[rows, k, None] - known[:, k]) / size) ** 2 for k, size in enumerate(spread))
            distances = np.round(gaps, 12)
            for rank in range(count):
                nearest[rows, rank] = distances.argmin(axis=1)
                distances[np.arange(len(rows)), nearest[rows, rank]] = np.inf
        return order[nearest]

    def _mend(self, parameters: Floats, runs: Runs, places: Integers) -> None:
        """Where neighbours sit on different branches, let each try the other's, and spread what wins."""
        pairs = [np.moveaxis(places, axis, 0) for axis in range(places.ndim)]
        pairs = [np.stack([line[:-1].ravel(), line[1:].ravel()]) for line in pairs]
        with np.errstate(invalid="ignore"):
            estimates = self.likelihood.limits(runs)
            shapes = [
                s.even_scale(column)
                for s, column in zip(self.likelihood.parameters, estimates.T, strict=True)
            ]
            features = np.clip(np.nan_to_num(np.stack(shapes, axis=1), posinf=9, neginf=-9), -1e300, 1e300)
        features /= np.ptp(features, axis=0) + 1e-300
        features[np.isnan(runs.values)] = np.inf
        suspects, is_small = [], self.likelihood.sample.rows <= LARGE_SAMPLE
        for first, second in pairs:
            with np.errstate(invalid="ignore"):
                jumps = np.abs(features[first] - features[second]).max(axis=1)
            usual = np.median(jumps[np.isfinite(jumps)]) if np.isfinite(jumps).any() else 0.0
            suspects.append((jumps > 4 * usual) | (places.ndim == 1 and is_small))
        both = np.concatenate(pairs, axis=1)
        sources, tasks = np.concatenate([both, both[::-1]], axis=1)
        trying = np.tile(np.concatenate(suspects), 2)
        while (trying := trying & ~np.isnan(runs.values[sources])).any():
            starts = Starts.resuming(replace(runs[sources[trying]], tasks=tasks[trying]))
            trying = np.isin(sources, self._improve(parameters, runs, starts))


def _overwrite(runs: Runs, rivals: Runs) -> Runs:
    """Put in `runs`, which has one for each task, the rivals that do better, and return those."""
    better = rivals[~(rivals.values <= runs.values[rivals.tasks] + _IMPROVEMENT)]
    for mine, theirs in zip(vars(runs).values(), vars(better).values(), strict=True):
        mine[better.tasks] = theirs
    return better
