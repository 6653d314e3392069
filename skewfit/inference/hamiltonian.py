"""Hamiltonian Monte Carlo (Neal 2011) on a batch of chains, which are tuned together."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.importance import Proposal, resample
from skewfit.models.likelihood import Posterior
from skewfit.numerics.arrays import Floats, symmetric_eigen

_CHAINS, _FEW_ROWS = 32, 500  # with more rows the batch saves less time, and there are half as many chains
_START_SCATTER = 0.3  # around the modes, in standard deviations
_WINDOWS = (4, 4, 6, 9, 12)  # iterations of the warm-up between changes of the metric
_SETTLING = 4  # iterations more, in which the step adapts at half the rate to the last metric
_ACCEPTANCE = 0.72  # the rate aimed at, a little above the 0.65 that is best for a normal density
_ADAPTATION = 1.2  # the change in the log of the step, for each unit by which that rate is missed
_FIRST_STEP, _LONGEST_STEP = 0.3, 1.2  # in standard deviations; leapfrogs on a normal density diverge from 2
_PATH_LENGTH, _MOST_LEAPFROGS = 2.0, 20  # of a trajectory; the length is in standard deviations
# Each chain's step is the tuned one times this, and times the square root of a number from this to 1. Varied
# steps avoid resonance, and the short ones free a chain that is against a steep edge.
_STEP_FACTOR, _LEAST_SQUARED_STEP = 1.3, 0.03
_JUMP_PROBABILITY = 0.5  # that a chain which has drawn two different modes jumps between them
# A chain is lost if it lies below most others by this much, plus this times sqrt(size). A normal's log
# density has the standard deviation sqrt(size / 2), so that is about 3.5 of those.
_LOST_MARGIN, _LOST_DEVIATIONS = 6, 2.5
# The effective number is noisy, so the chains grow by this times what it asks for, within these factors.
_EXTRA_GROWTH, _GROWTH_RANGE = 1.1, (1.2, 2)
_RIDGE = 0.02  # is added to the estimated covariances, which are about 1 under a good metric
_LEAST_ITERATIONS = 20  # of each chain, for its autocorrelations
_WANTED_FRACTION = 0.2  # of the draws, as their effective number
# Chains have settled in different modes if each is worth under so many draws, and twice the length has
# raised that by less than this factor. On eleven columns of ais.csv, 14 times the length then adds a seventh.
_STUCK_DRAWS, _STUCK_GROWTH = 1.5, 1.03
_GRADIENTS_PER_DRAW = 32  # the most that is spent, summed over the chains


@dataclass
class _Chains:
    """The state of every chain, with the step size and metric that they have in common."""

    posterior: Posterior
    rng: np.random.Generator
    positions: Floats  # (chains, size)
    values: Floats  # (chains,): the log density
    gradients: Floats  # (chains, size)
    factor: Floats  # (size, size): factor factor' is the inverse metric, so a velocity is factor @ momentum
    modes: Floats  # (modes, size)
    step: float = _FIRST_STEP

    @property
    def leapfrogs(self) -> int:
        return int(np.clip(np.ceil(_PATH_LENGTH / self.step), 2, _MOST_LEAPFROGS))

    def advance(self) -> float:
        """Make one iteration of every chain, and return the trajectories' mean chance of acceptance."""
        # It proposes the end of a leapfrog trajectory from fresh momenta, and then a leap.
        squares = self.rng.uniform(_LEAST_SQUARED_STEP, 1, (len(self.positions), 1))
        steps = self.step * _STEP_FACTOR * np.sqrt(squares)
        positions, momenta = self.positions, self.rng.standard_normal(self.positions.shape)
        energy, force = (momenta * momenta).sum(axis=1), self.gradients @ self.factor
        with np.errstate(all="ignore"):
            for _ in range(self.leapfrogs):
                momenta = momenta + steps / 2 * force
                positions = positions + steps * (momenta @ self.factor.T)
                values, gradients = self.posterior.with_gradient(positions)
                force = gradients @ self.factor
                momenta = momenta + steps / 2 * force
            rate = self._accept(positions, values, gradients, (energy - (momenta * momenta).sum(axis=1)) / 2)
        self._leap()
        return rate

    def _leap(self) -> None:
        """Propose the model's own move, or for some chains a jump by the difference between two modes."""
        count = len(self.positions)
        leaps, log_ratios = self.posterior.leap(self.positions, self.rng)
        origins, ends = self.rng.integers(len(self.modes), size=(2, count))
        jumping = (origins != ends) & (self.rng.random(count) < _JUMP_PROBABILITY)
        positions = np.where(jumping[:, None], self.positions + self.modes[ends] - self.modes[origins], leaps)
        self._accept(positions, *self.posterior.with_gradient(positions), np.where(jumping, 0.0, log_ratios))

    def _accept(self, positions: Floats, values: Floats, gradients: Floats, log_ratios: Floats) -> float:
        """Take each proposal by the Metropolis-Hastings rule, and return the mean chance of that."""
        with np.errstate(invalid="ignore"):
            chances = np.nan_to_num(np.exp(np.minimum(values - self.values + log_ratios, 0.0)))
        taken = self.rng.random(len(chances)) < chances
        self.positions[taken], self.values[taken] = positions[taken], values[taken]
        self.gradients[taken] = gradients[taken]
        return float(chances.mean())

    def warm_up(self, iterations: int) -> None:
        """Run one window that adapts the step, and then replace any lost chain and update the metric."""
        positions, gradients, values = [], [], []
        for _ in range(iterations):
            self.step = min(self.step * np.exp(_ADAPTATION * (self.advance() - _ACCEPTANCE)), _LONGEST_STEP)
            positions.append(self.positions.copy())
            gradients.append(self.gradients.copy())
            values.append(self.values.copy())
        # A chain far below the rest is in a mode of no weight, or has not arrived.
        heights, size = np.mean(values[iterations // 2 :], axis=0), len(self.factor)
        lowest = np.quantile(heights, 0.75) - _LOST_MARGIN - _LOST_DEVIATIONS * np.sqrt(size)
        sound = np.flatnonzero(heights >= lowest)
        lost = np.setdiff1d(np.arange(len(heights)), sound)
        sources = self.rng.choice(sound, len(lost))
        for state in (self.positions, self.values, self.gradients):
            state[lost] = state[sources]
        kept = (np.array(part)[iterations // 4 :, sound].reshape(-1, size) for part in (positions, gradients))
        self.factor = _updated_factor(self.factor, *kept)


def _updated_factor(factor: Floats, positions: Floats, gradients: Floats) -> Floats:
    """Return a factor of the geometric mean of the positions' covariance and the gradients' inverse one.

    For a normal density that is exact from few draws. Directions that they do not span stay as they were.
    """

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = symmetric_eigen(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    ridge = _RIDGE * np.eye(len(factor))
    covariance = np.atleast_2d(np.cov(np.linalg.solve(factor, positions.T))) + ridge
    half = power(np.atleast_2d(np.cov(factor.T @ gradients.T)) + ridge, 0.5)
    return factor @ np.linalg.solve(half, power(half @ covariance @ half, 0.25))


def _warm_chains(posterior: Posterior, mixture: Proposal, rng: np.random.Generator) -> _Chains:
    """Return chains that started near the mixture's centres, and have finished their tuning."""
    count = _CHAINS if posterior.sample.rows <= _FEW_ROWS else _CHAINS // 2
    owners = resample(mixture.proportions, count, rng)
    scatter = np.array([mixture.factors[k] @ rng.standard_normal(mixture.size) for k in owners])
    starts = mixture.centres[owners] + _START_SCATTER * scatter
    values, gradients = posterior.with_gradient(starts)
    chains = _Chains(posterior, rng, starts, values, gradients, mixture.factors[0], mixture.centres)
    for iterations in _WINDOWS:
        chains.warm_up(iterations)
    for _ in range(_SETTLING):
        chains.step *= np.exp(_ADAPTATION / 2 * (chains.advance() - _ACCEPTANCE))
    return chains


def hamiltonian_draws(
    posterior: Posterior, mixture: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, float, bool]:
    """Return draws (count, size), the least effective number of any coordinate, and whether it is stuck.

    The chains run on until that number is high enough or the budget is spent, and are then thinned.
    """
    chains = _warm_chains(posterior, mixture, rng)
    members, path, effective = len(chains.positions), list[Floats](), 0.0
    wanted = max(-(-count // members), _LEAST_ITERATIONS)
    most = max(wanted, _GRADIENTS_PER_DRAW * count // (members * (chains.leapfrogs + 1)))
    while True:
        while len(path) < wanted:
            chains.advance()
            path.append(chains.positions.copy())
        every = np.array(path).transpose(1, 0, 2)
        before, effective = effective, effective_draws(every)
        is_stuck = effective < min(_STUCK_DRAWS * members, _STUCK_GROWTH * before)
        if is_stuck or effective >= _WANTED_FRACTION * count or wanted >= most:
            break
        growth = np.clip(_EXTRA_GROWTH * _WANTED_FRACTION * count / effective, *_GROWTH_RANGE)
        wanted = min(most, int(wanted * growth))
    picks = np.linspace(0, members * len(path) - 1, count).round().astype(int)
    return every.reshape(-1, mixture.size)[picks], min(effective, count), is_stuck


def effective_draws(chains: Floats) -> float:
    """Return the least effective sample size of any coordinate of (chains, iterations, size).

    It is computed from ranks, with each chain split in two (Vehtari and others 2021).
    """
    members, length, size = 2 * len(chains), chains.shape[1] // 2, chains.shape[2]
    flat = chains[:, : 2 * length].reshape(-1, size)
    ranks = flat.argsort(axis=0).argsort(axis=0).reshape(members, length, size).astype(float)
    centred = ranks - ranks.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0), axis=0)[:length] / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + ranks.mean(axis=1).var(axis=0, ddof=1))
    correlations[0] = 1.0
    # Geyer's initial monotone sequence cuts off the noise at long lags.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2, size).sum(axis=1)
    times = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return float(members * length / max(times.max(), 1.0))
