"""Adaptive importance sampling from a mixture of t laws (Cappé, Douc, Guillin, Marin and Robert 2008).

With few parameters, or many rows, it gives nearly independent draws and weighs rival modes rightly.
"""

from dataclasses import dataclass

import numpy as np

from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats

_ADAPTED_UP_TO = 12  # parameters; with more, a fitted mixture is worse than the normal approximation
_COMPONENTS = 5
_MOST_ROUNDS = 8
_LEAST_EFFICIENCY = 0.1


@dataclass(frozen=True)
class Mixture:
    shares: Floats  # (components,)
    centres: Floats  # (components, size)
    roots: Floats  # (components, size, size): a scale matrix is root root'

    @property
    def freedom(self) -> float:
        size = self.centres.shape[1]
        return 6.0 if size <= _ADAPTED_UP_TO else 2.0 * size

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        owners = resample(self.shares, count, rng)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        for component, root in enumerate(self.roots):
            steps[owners == component] = steps[owners == component] @ root.T
        return self.centres[owners] + steps

    def log_parts(self, positions: Floats) -> Floats:
        """(components, positions): they add up to the density, but for a constant."""
        z = (positions - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        kernel = -(self.freedom + z.shape[2]) / 2 * np.log1p(np.einsum("cnk,cnk->cn", z, z) / self.freedom)
        return kernel + (np.log(self.shares) - np.linalg.slogdet(self.roots)[1])[:, None]

    def defended(self) -> "Mixture":
        """With wider and longer copies, so that a tail that the fit has missed still gets its points."""
        size, count = self.centres.shape[1], len(self.shares)
        # A long tail runs along a coordinate, and most likely along the one that is widest already.
        widest = (self.roots**2).sum(axis=2).mean(axis=0).argmax()
        longer = self.roots @ self.roots.mT
        longer[:, widest, widest] *= 16
        return Mixture(
            np.r_[0.8 * self.shares, np.full(2 * count, 0.1 / count)],
            np.tile(self.centres, (3, 1)),
            np.r_[self.roots, (1 + 2 / np.sqrt(size)) * self.roots, np.linalg.cholesky(longer)],
        )

    def split(self, count: int, rng: np.random.Generator) -> "Mixture":
        """Jittered copies, from which EM can find a shape."""
        owners = np.r_[np.arange(len(self.shares)), resample(self.shares, count, rng)]
        jitter = (self.roots[owners] @ rng.standard_normal((len(owners), self.centres.shape[1], 1)))[:, :, 0]
        return Mixture(
            np.full(len(owners), 1 / len(owners)), self.centres[owners] + jitter / 2, self.roots[owners]
        )

    def refitted(self, positions: Floats, weights: Floats) -> "Mixture":
        """One step of EM. A component that few points speak for keeps most of its old shape."""
        parts = self.log_parts(positions)
        parts = np.exp(parts - parts.max(axis=0))
        parts *= weights / parts.sum(axis=0)
        totals = parts.sum(axis=1, keepdims=True) + 1e-300
        parts /= totals
        counts = 1 / ((parts * parts).sum(axis=1) + 1e-12) * (totals[:, 0] > 1e-12)
        trust = (counts / (counts + 2 * positions.shape[1]))[:, None]
        centres = trust * (parts @ positions) + (1 - trust) * self.centres
        gaps = positions - centres[:, None]
        scatter = 0.85 * (gaps * parts[:, :, None]).mT @ gaps  # a t is wider than its scale
        scales = trust[:, None] * scatter + (1 - trust[:, None]) * (self.roots @ self.roots.mT)
        shares = totals[:, 0] / totals.sum() + 0.01
        return Mixture(shares / shares.sum(), centres, np.linalg.cholesky(scales))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematically: each index about as often as its weight deserves."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (rng.random() + np.arange(count)) / count * running[-1])


def effective_count(weights: Floats) -> float:
    shares = weights / weights.sum()  # tiny weights' squares would underflow
    return float(1 / (shares @ shares))


def _weighed(
    posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    positions = mixture.draw(count, rng)
    return positions, posterior.log_density(positions) - np.logaddexp.reduce(mixture.log_parts(positions))


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(np.maximum(log_weights, -1e300) - max(log_weights.max(), -1e300))
    return weights / weights.sum()


def importance_draws(
    posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Floats, float] | None:
    """`count` equally weighted draws and their effective number, or None where no good proposal is found."""
    size = mixture.centres.shape[1]
    adapts, trial = size <= _ADAPTED_UP_TO, 300 + 60 * min(size, _ADAPTED_UP_TO)
    seen, credit = np.empty((0, size)), np.empty(0)
    mixture = mixture.split(_COMPONENTS - 1, rng) if adapts else mixture
    for rounds in range(_MOST_ROUNDS if adapts else 1):
        proposal = mixture.defended()
        positions, log_weights = _weighed(posterior, proposal, trial, rng)
        efficiency = effective_count(weights := _normalised(log_weights)) / trial
        if efficiency > (2 * _LEAST_EFFICIENCY if rounds > 3 or not adapts else 0.5) and (
            rounds > 1 or not adapts
        ):
            # Once under way, the rate may fall as rare large weights turn up.
            while (effective := effective_count(weights)) < count and effective > _LEAST_EFFICIENCY * len(
                weights
            ):
                more = int(min(1.05 * (count / effective - 1) * len(weights) + 100, 2 * count))
                positions, log_weights = map(
                    np.concatenate,
                    zip((positions, log_weights), _weighed(posterior, proposal, more, rng), strict=True),
                )
                weights = _normalised(log_weights)
            if effective >= count:
                order = rng.permutation(len(weights))
                chosen = order[resample(weights[order], count, rng)]
                return positions[chosen], 1 / (1 / effective + _resampling_noise(weights, count))
        if not adapts:
            break
        # A few huge weights would pull the whole mixture onto their points.
        weights = np.minimum(weights, np.sort(weights)[-3 * size] + 1e-300)
        seen, credit = (
            np.r_[seen, positions],
            np.r_[credit / 2, weights / weights.sum() * effective_count(weights)],
        )
        kept = np.sort(np.argsort(credit, kind="stable")[-2 * trial :])
        seen, credit = seen[kept], credit[kept]
        for _ in range(4):
            mixture = mixture.refitted(seen, credit)
    return None


def _resampling_noise(weights: Floats, count: int) -> float:
    fractions = count * weights % 1
    return float(fractions @ (1 - fractions)) / count**2
