"""Adaptive importance sampling from a mixture of t distributions (Cappé and others 2008).

With few parameters, or many rows, it gives nearly independent draws and weighs rival modes rightly. The
*efficiency* of a proposal is the effective number of its weighted draws, over their actual number.
"""

import numpy as np

from skewfit.frozen import frozen
from skewfit.models.likelihood import Posterior
from skewfit.numerics.arrays import Floats, Integers

ADAPTED_UP_TO = 12  # parameters; with more, a fitted mixture is worse than the normal approximation
_EXTRA_COMPONENTS = 4  # beside one for each mode
_TRIAL_DRAWS, _TRIAL_DRAWS_PER_PARAMETER = 300, 60  # their sum is drawn in each round
_EM_STEPS = 4  # in each round
# The efficiency that ends the adaptation in each round. None does in the first two, since a proposal that
# has missed a tail can look efficient.
_ENOUGH_EFFICIENCY = (np.inf, np.inf, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2)
_LEAST_EFFICIENCY = 0.1  # below this, further draws from a proposal are given up
_SCALE_PER_COVARIANCE = 0.85  # a t's scale matrix is less than its covariance
# The components' degrees of freedom, with few parameters and with many.
_HEAVY_DF, _DF_PER_PARAMETER = 6.0, 2.0
# The defensive copies of each kind have this mass. The wider ones grow by this over sqrt(size), and the
# longer ones by this factor.
_DEFENSIVE_MASS, _WIDENING, _LENGTHENING = 0.1, 2, 4
_SPARE_FACTOR, _SPARE_DRAWS = 1.05, 100  # a few more draws than seem to be needed usually save another pass
_CAPPED_PER_PARAMETER = 3  # so many of the largest weights are made equal, or they would draw every component
_LEAST_PROPORTION = 0.01  # is added to each component's, so that none dies out


@frozen
class Proposal:
    """A mixture of multivariate t distributions over positions."""

    proportions: Floats  # (components,)
    centres: Floats  # (components, size)
    factors: Floats  # (components, size, size): a scale matrix is factor factor'

    @property
    def size(self) -> int:
        return self.centres.shape[1]

    @property
    def degrees_of_freedom(self) -> float:
        """The tails are heavy in few dimensions. In many, heavy tails would waste most of the draws."""
        return _HEAVY_DF if self.size <= ADAPTED_UP_TO else _DF_PER_PARAMETER * self.size

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random positions (count, size)."""
        owners = resample(self.proportions, count, rng)
        steps = rng.standard_normal((count, self.size))
        steps /= np.sqrt(rng.chisquare(self.degrees_of_freedom, (count, 1)) / self.degrees_of_freedom)
        for component, factor in enumerate(self.factors):
            steps[owners == component] = steps[owners == component] @ factor.T
        return self.centres[owners] + steps

    def log_parts(self, positions: Floats) -> Floats:
        """Return the log of each component's part of the density (components, positions), less a constant."""
        z, nu = (positions - self.centres[:, None]) @ np.linalg.inv(self.factors).mT, self.degrees_of_freedom
        kernel = -(nu + self.size) / 2 * np.log1p(np.einsum("cnk,cnk->cn", z, z) / nu)
        return kernel + (np.log(self.proportions) - np.linalg.slogdet(self.factors)[1])[:, None]

    def defensive(self) -> "Proposal":
        """Return the mixture with some of its mass in wider copies, and some in longer ones.

        A tail that the fit has missed then still gets some draws.
        """
        # A long tail runs along a coordinate, and most likely along the one that is widest already.
        widest = (self.factors**2).sum(axis=2).mean(axis=0).argmax()
        longer, count = self.factors @ self.factors.mT, len(self.proportions)
        longer[:, widest, widest] *= _LENGTHENING**2
        wider = (1 + _WIDENING / np.sqrt(self.size)) * self.factors
        return Proposal(
            np.r_[(1 - 2 * _DEFENSIVE_MASS) * self.proportions, np.full(2 * count, _DEFENSIVE_MASS / count)],
            np.tile(self.centres, (3, 1)),
            np.r_[self.factors, wider, np.linalg.cholesky(longer)],
        )

    def split(self, count: int, rng: np.random.Generator) -> "Proposal":
        """Return the mixture with `count` more components, all jittered so that EM can find a shape."""
        owners = np.r_[np.arange(len(self.proportions)), resample(self.proportions, count, rng)]
        factors = self.factors[owners]
        jitter = (factors @ rng.standard_normal((len(owners), self.size, 1)))[:, :, 0]
        return Proposal(np.full(len(owners), 1 / len(owners)), self.centres[owners] + jitter / 2, factors)

    def refitted(self, positions: Floats, weights: Floats) -> "Proposal":
        """Return the mixture after one step of EM. A component with few draws keeps most of its old shape."""
        parts = self.log_parts(positions)
        parts = np.exp(parts - parts.max(axis=0))
        parts *= weights / parts.sum(axis=0)
        totals = parts.sum(axis=1, keepdims=True) + 1e-300
        parts /= totals
        counts = np.where(totals[:, 0] > 1e-12, 1 / ((parts * parts).sum(axis=1) + 1e-12), 0.0)
        trust = (counts / (counts + 2 * self.size))[:, None]
        centres = trust * (parts @ positions) + (1 - trust) * self.centres
        gaps = positions - centres[:, None]
        scatter = _SCALE_PER_COVARIANCE * (gaps * parts[:, :, None]).mT @ gaps
        scales = trust[:, None] * scatter + (1 - trust[:, None]) * (self.factors @ self.factors.mT)
        proportions = totals[:, 0] / totals.sum() + _LEAST_PROPORTION
        return Proposal(proportions / proportions.sum(), centres, np.linalg.cholesky(scales))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Return `count` indices by systematic resampling, each about as often as its weight deserves."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (rng.random() + np.arange(count)) / count * running[-1])


def effective_count(weights: Floats) -> float:
    """Return Kish's effective sample size."""
    fractions = weights / weights.sum()  # tiny weights' squares would underflow
    return float(1 / (fractions @ fractions))


def importance_draws(
    posterior: Posterior, mixture: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, float] | None:
    """Return equally weighted draws (count, size) and their effective number, or None if no proposal works.

    Each round tries the proposal, and either goes on drawing from it or refits it to the draws so far.
    """
    size, adapts = mixture.size, mixture.size <= ADAPTED_UP_TO
    trial = _TRIAL_DRAWS + _TRIAL_DRAWS_PER_PARAMETER * min(size, ADAPTED_UP_TO)
    seen, credit = np.empty((0, size)), np.empty(0)
    mixture = mixture.split(_EXTRA_COMPONENTS, rng) if adapts else mixture
    for enough in _ENOUGH_EFFICIENCY if adapts else _ENOUGH_EFFICIENCY[-1:]:
        proposal = mixture.defensive()
        positions, log_weights = _weighted_draws(posterior, proposal, trial, rng)
        weights = _normalised(log_weights)
        if (effective := effective_count(weights)) / trial > enough:
            # Add draws until they are worth `count`, or until rare large weights have spoilt the efficiency.
            while _LEAST_EFFICIENCY * len(positions) < effective < count:
                wanted = _SPARE_FACTOR * (count / effective - 1) * len(positions) + _SPARE_DRAWS
                more, log_more = _weighted_draws(posterior, proposal, int(min(wanted, 2 * count)), rng)
                positions, log_weights = np.r_[positions, more], np.r_[log_weights, log_more]
                weights = _normalised(log_weights)
                effective = effective_count(weights)
            if effective >= count:
                return _equally_weighted(positions, weights, count, rng)
        if not adapts:
            break
        weights = np.minimum(weights, np.sort(weights)[-_CAPPED_PER_PARAMETER * size] + 1e-300)
        # Each round counts by its effective number, and half as much with every later round.
        seen = np.r_[seen, positions]
        credit = np.r_[credit / 2, weights / weights.sum() * effective_count(weights)]
        kept = np.sort(np.argsort(credit, kind="stable")[-2 * trial :])
        seen, credit = seen[kept], credit[kept]
        for _ in range(_EM_STEPS):
            mixture = mixture.refitted(seen, credit)
    return None


def _weighted_draws(
    posterior: Posterior, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return positions from the proposal, and the logs of their importance weights."""
    positions = proposal.draw(count, rng)
    return positions, posterior.log_density(positions) - np.logaddexp.reduce(proposal.log_parts(positions))


def _normalised(log_weights: Floats) -> Floats:
    """Return weights that add up to 1, and are equal if every log weight is -∞."""
    weights = np.exp(np.maximum(log_weights, -1e300) - max(log_weights.max(), -1e300))
    return weights / weights.sum()


def _equally_weighted(
    positions: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return `count` resampled positions, and an effective number that allows for the resampling's noise."""
    order = rng.permutation(len(weights))
    chosen, remainders = order[resample(weights[order], count, rng)], count * weights % 1
    noise = float(remainders @ (1 - remainders)) / count**2
    return positions[chosen], 1 / (1 / effective_count(weights) + noise)
