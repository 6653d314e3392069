"""Hamiltonian Monte Carlo (Neal 2011) on a batch of chains, which tune one step size and metric together."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.posterior.importance import Mixture, resample
from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen

_WINDOWS = (4, 4, 6, 9, 12)  # iterations of the warm-up between changes of the metric
_ACCEPTANCE = 0.72
_PATH_LENGTH = 2.0  # in standard deviations
_MOST_LEAPFROGS = 20
_WANTED_SHARE = 0.2  # of the draws, as their effective number
_GRADIENTS_PER_DRAW = 32  # the most that is spent, summed over the chains


@dataclass
class _Chains:
    posterior: Posterior
    rng: np.random.Generator
    positions: Floats
    values: Floats
    gradients: Floats
    root: Floats  # of the metric: a step is root @ momentum
    modes: Floats
    step: float = 0.3

    @property
    def leapfrogs(self) -> int:
        return int(np.clip(np.ceil(_PATH_LENGTH / self.step), 2, _MOST_LEAPFROGS))

    def _accept(
        self, positions: Floats, values: Floats, gradients: Floats, correction: Floats | float
    ) -> float:
        with np.errstate(invalid="ignore"):
            chances = np.nan_to_num(np.exp(np.minimum(values - self.values + correction, 0.0)))
        taken = self.rng.random(len(chances)) < chances
        self.positions[taken], self.values[taken] = positions[taken], values[taken]
        self.gradients[taken] = gradients[taken]
        return float(chances.mean())

    def advance(self) -> float:
        """A trajectory, then a leap. Gives the trajectories' rate of acceptance."""
        rng, count = self.rng, len(self.positions)
        # Varied steps avoid resonance, and the short ones free a chain that is against a steep edge.
        steps = self.step * 1.3 * np.sqrt(rng.uniform(0.03, 1, (count, 1)))
        positions, momenta = self.positions, rng.standard_normal(self.positions.shape)
        energy, force = (momenta * momenta).sum(axis=1), self.gradients @ self.root
        with np.errstate(all="ignore"):
            for _ in range(self.leapfrogs):
                momenta = momenta + steps / 2 * force
                positions = positions + steps * (momenta @ self.root.T)
                values, gradients = self.posterior.with_gradient(positions)
                force = gradients @ self.root
                momenta = momenta + steps / 2 * force
            rate = self._accept(positions, values, gradients, (energy - (momenta * momenta).sum(axis=1)) / 2)
        positions, correction = self.posterior.leap(self.positions, rng)
        # Some go instead by the difference between two modes, which may take them from one to the other.
        origins, ends = rng.integers(len(self.modes), size=(2, count))
        jumping = (origins != ends) & (rng.random(count) < 0.5)
        positions = np.where(
            jumping[:, None], self.positions + self.modes[ends] - self.modes[origins], positions
        )
        self._accept(positions, *self.posterior.with_gradient(positions), np.where(jumping, 0.0, correction))
        return rate

    def warm_up(self, iterations: int) -> None:
        positions, gradients, values = [], [], []
        for _ in range(iterations):
            self.step = min(self.step * np.exp(1.2 * (self.advance() - _ACCEPTANCE)), 1.2)
            positions.append(self.positions.copy())
            gradients.append(self.gradients.copy())
            values.append(self.values.copy())
        # A chain far below the rest is in a mode of no weight, or has not arrived.
        heights, size = np.mean(values[iterations // 2 :], axis=0), len(self.root)
        sound = np.flatnonzero(heights >= np.quantile(heights, 0.75) - 6 - 2.5 * np.sqrt(size))
        sources = np.arange(len(heights))
        lost = np.setdiff1d(sources, sound)
        sources[lost] = self.rng.choice(sound, len(lost))
        self.positions, self.values, self.gradients = (
            self.positions[sources],
            self.values[sources],
            self.gradients[sources],
        )
        kept = (np.array(part)[iterations // 4 :, sound].reshape(-1, size) for part in (positions, gradients))
        self.root = _better_root(self.root, *kept)


def _better_root(root: Floats, positions: Floats, gradients: Floats) -> Floats:
    """The geometric mean of the positions' covariance and the inverse of the gradients'.

    For a normal density that is exact from few draws. Directions that they do not span stay as they were.
    """

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = symmetric_eigen(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    ridge = 0.02 * np.eye(len(root))
    spread = np.atleast_2d(np.cov(np.linalg.solve(root, positions.T))) + ridge
    stiffness = np.atleast_2d(np.cov(root.T @ gradients.T)) + ridge
    half = power(stiffness, 0.5)
    return root @ np.linalg.solve(half, power(half @ spread @ half, 0.25))


def hamiltonian_draws(
    posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """`count` draws and their effective number, which is the least of any coordinate."""
    size = mixture.centres.shape[1]
    members = 32 if posterior.sample.rows <= 500 else 16
    owners = resample(mixture.shares, members, rng)
    positions = mixture.centres[owners] + 0.3 * np.array(
        [mixture.roots[k] @ rng.standard_normal(size) for k in owners]
    )
    chains = _Chains(
        posterior, rng, positions, *posterior.with_gradient(positions), mixture.roots[0], mixture.centres
    )
    for iterations in _WINDOWS:
        chains.warm_up(iterations)
    for _ in range(4):
        chains.step *= np.exp(0.6 * (chains.advance() - _ACCEPTANCE))

    least = max(-(-count // members), 20)
    most = max(least, _GRADIENTS_PER_DRAW * count // (members * (chains.leapfrogs + 1)))
    path, wanted = list[Floats](), least
    while True:
        while len(path) < wanted:
            chains.advance()
            path.append(chains.positions.copy())
        every = np.array(path).transpose(1, 0, 2)
        effective = effective_draws(every)
        if effective >= _WANTED_SHARE * count or wanted >= most:
            break
        wanted = min(most, int(wanted * np.clip(1.1 * _WANTED_SHARE * count / effective, 1.2, 2)))
    picks = np.linspace(0, members * len(path) - 1, count).round().astype(int)
    return every.reshape(-1, size)[picks], min(effective, count)


def effective_draws(chains: Floats) -> float:
    """Of (chains, iterations, size), from ranks and with each chain halved (Vehtari and others 2021)."""
    members, length, size = 2 * len(chains), chains.shape[1] // 2, chains.shape[2]
    flat = chains[:, : 2 * length].reshape(-1, size)
    ranks = flat.argsort(axis=0).argsort(axis=0).reshape(members, length, size).astype(float)
    centred = ranks - ranks.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0), axis=0)[:length] / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + ranks.mean(axis=1).var(axis=0, ddof=1))
    correlations[0] = 1.0
    pairs = correlations[: length // 2 * 2].reshape(-1, 2, size).sum(axis=1)
    times = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return float(members * length / max(times.max(), 1.0))
