"""This module goes from a posterior's modes to its draws, by whichever sampler suits it."""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.inference.posterior.coreset import with_coreset
from skewfit.inference.posterior.hamiltonian import hamiltonian_draws
from skewfit.inference.posterior.importance import ADAPTED_UP_TO, Proposal, importance_draws
from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen

_MOST_MODES = 4  # that start a sampler
_NEGLIGIBLE_DROP = 15  # a mode this far below the best, and half a unit for each coordinate, has no weight
_CORESET_ROWS, _CORESET_ROWS_PER_PARAMETER = 600, 35  # the larger of the two is taken
_CORESET_ROUNDS = 3  # each has more pilots than the last
_CORESET_BIAS = 0.2  # the most that is accepted, in posterior standard deviations
_CHECKED_DRAWS = 40  # at which the density is computed on all rows
_PILOTS_PER_PARAMETER = 3  # beside that many, at which a coreset is matched
_FEW_ROWS = 100  # with no more than these, a curvature below 1 is not trusted


@dataclass(frozen=True)
class Draws:
    """These are equally weighted draws, with their posterior, whose prior may have been narrowed."""

    posterior: Posterior
    positions: Floats  # (draws, size)
    effective: float  # how many independent draws they are worth
    sampler: str

    def central(self) -> Floats:
        """Return one position (1, size): the medians, or the best draw if those fall between two modes."""
        some = self.positions[:: max(1, len(self.positions) // _CHECKED_DRAWS)]
        candidates = np.r_[np.median(self.positions, axis=0)[None], some]
        values = self.posterior.log_density(candidates)
        return candidates[[0 if values[0] > np.quantile(values, 0.25) else int(values.argmax())]]


def draw(posterior: Posterior, modes: Floats, count: int, seed: int) -> Draws:
    """Return `count` draws, narrowing the prior for as long as they collapse into a pole of the likelihood.

    `modes` are points of the likelihood, the best first.
    """
    while True:
        found = _draw_once(posterior, modes, count, np.random.default_rng(seed))
        if not posterior.has_collapsed(found.positions):
            return found
        posterior = posterior.narrowed()


def _draw_once(posterior: Posterior, modes: Floats, count: int, rng: np.random.Generator) -> Draws:
    """Return draws from all the rows if they are few, and otherwise from a coreset that is then checked."""
    mixture = _normal_approximations(posterior, posterior.positions(modes[:_MOST_MODES]))
    rows = max(_CORESET_ROWS, _CORESET_ROWS_PER_PARAMETER * mixture.size)
    if posterior.sample.rows <= 2 * rows:
        return _sample(posterior, mixture, count, rng)
    pilot_count = _PILOTS_PER_PARAMETER * mixture.size + _CHECKED_DRAWS
    pilots = mixture.draw(pilot_count, rng)
    pilots = pilots[np.isfinite(posterior.log_prior(pilots)[0])]
    for _ in range(_CORESET_ROUNDS):
        few = with_coreset(posterior, pilots, rows, rng)
        found = replace(_sample(few, mixture, count, rng), posterior=posterior)
        fresh = found.positions[rng.permutation(count)[:pilot_count]]
        # The old pilots stay, in case these draws have strayed to where the few rows mislead.
        pilots, checked = np.r_[fresh, pilots], fresh[:_CHECKED_DRAWS]
        # If the error falls evenly on the coordinates, it shifts each by this many standard deviations.
        bias = np.std(posterior.log_density(checked) - few.log_density(checked)) / np.sqrt(mixture.size)
        if bias < _CORESET_BIAS:
            return found
    return replace(found, effective=min(found.effective, 1 / bias**2))


def _sample(posterior: Posterior, mixture: Proposal, count: int, rng: np.random.Generator) -> Draws:
    """Return draws by importance sampling where that works, and otherwise by Hamiltonian Monte Carlo."""
    is_nearly_normal = posterior.sample.total_weights[0] > 2 * mixture.size**2
    is_worth_trying = mixture.size <= ADAPTED_UP_TO or is_nearly_normal
    if is_worth_trying and (found := importance_draws(posterior, mixture, count, rng)):
        return Draws(posterior, *found, "importance")
    return Draws(posterior, *hamiltonian_draws(posterior, mixture, count, rng), "hamiltonian")


def _normal_approximations(posterior: Posterior, centres: Floats) -> Proposal:
    """Return a mixture of Laplace's approximations at those modes that have any weight, the heaviest first.

    No direction gets a standard deviation above about 1, unless the rows are so many that they show it.
    """
    size, n, factors = centres.shape[1], posterior.sample.total_weights[0], []
    step, least = 1e-3 / np.sqrt(n), min(1.0, _FEW_ROWS / n)
    heights = posterior.log_density(centres)
    close = heights >= heights.max() - _NEGLIGIBLE_DROP - size / 2
    centres, heights = centres[close], heights[close]
    for centre in centres:
        gradients = posterior.with_gradient(centre + step * np.r_[np.zeros((1, size)), np.eye(size)])[1]
        curvature = (gradients[0] - gradients[1:]) / step
        values, vectors = symmetric_eigen((curvature + curvature.T) / 2)
        factors.append(vectors / np.sqrt(np.maximum(np.abs(values), np.where(values > 0, least, 1.0))))
    log_masses = heights + np.linalg.slogdet(np.array(factors))[1]
    order = np.argsort(-log_masses, kind="stable")
    # The approximations are rough, so square roots give the lesser modes more than they seem to deserve.
    masses = np.exp((log_masses[order] - log_masses.max()) / 2) + 1e-6
    return Proposal(masses / masses.sum(), centres[order], np.array(factors)[order])
