"""From a posterior's modes to draws, by whichever sampler suits it."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.posterior.coreset import with_coreset
from skewfit.inference.posterior.hamiltonian import hamiltonian_draws
from skewfit.inference.posterior.importance import Mixture, importance_draws
from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen

_MOST_MODES = 4
_CORESET_ROUNDS = 3
_CHECKED_DRAWS = 40


@dataclass(frozen=True)
class Draws:
    posterior: Posterior
    positions: Floats
    effective: float
    sampler: str

    def central(self) -> Floats:
        """(1, size): the medians, or the best draw where those fall between two modes."""
        some = self.positions[:: max(1, len(self.positions) // _CHECKED_DRAWS)]
        candidates = np.r_[np.median(self.positions, axis=0)[None], some]
        values = self.posterior.log_density(candidates)
        return candidates[[0 if values[0] > np.quantile(values, 0.25) else int(values.argmax())]]


def draw(posterior: Posterior, modes: Floats, count: int, seed: int) -> Draws:
    """`modes` are points of the likelihood, the best first."""
    while True:
        found = _draw_from_all_rows(posterior, modes, count, np.random.default_rng(seed))
        if not posterior.has_collapsed(found.positions):
            return found
        posterior = posterior.narrowed()


def _draw_from_all_rows(posterior: Posterior, modes: Floats, count: int, rng: np.random.Generator) -> Draws:
    mixture = _normal_approximations(posterior, posterior.positions(modes[:_MOST_MODES]))
    size = mixture.centres.shape[1]
    rows = max(600, 35 * size)
    if posterior.sample.rows <= 2 * rows:
        return Draws(posterior, *_sample(posterior, mixture, count, rng))
    pilots = mixture.draw(3 * size + 40, rng)
    pilots = pilots[np.isfinite(posterior.log_prior(pilots)[0])]
    for _ in range(_CORESET_ROUNDS):
        few = with_coreset(posterior, pilots, rows, rng)
        positions, effective, sampler = _sample(few, mixture, count, rng)
        fresh = positions[rng.permutation(count)[: 3 * size + _CHECKED_DRAWS]]
        # The old pilots stay, in case these draws have strayed to where the few rows mislead.
        pilots, checked = np.r_[fresh, pilots], fresh[:_CHECKED_DRAWS]
        # Spread evenly over the coordinates, this error would shift each by that share of its deviation.
        error = np.std(posterior.log_density(checked) - few.log_density(checked)) / np.sqrt(size)
        if error < 0.2:
            return Draws(posterior, positions, effective, sampler)
    return Draws(posterior, positions, min(effective, 1 / error**2), sampler)


def _sample(
    posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Floats, float, str]:
    size = mixture.centres.shape[1]
    is_worth_trying = size <= 12 or posterior.sample.total_weights[0] > 2 * size**2
    if is_worth_trying and (found := importance_draws(posterior, mixture, count, rng)):
        return *found, "importance"
    return *hamiltonian_draws(posterior, mixture, count, rng), "hamiltonian"


def _normal_approximations(posterior: Posterior, centres: Floats) -> Mixture:
    """At each mode that has any weight. No direction gets a deviation above about 1 unless the data agree."""
    size, roots = centres.shape[1], []
    step = 1e-3 / np.sqrt(posterior.sample.total_weights[0])
    heights = posterior.log_density(centres)
    close = heights >= heights.max() - 15 - size / 2
    centres, heights = centres[close], heights[close]
    for centre in centres:
        gradients = posterior.with_gradient(centre + step * np.r_[np.zeros((1, size)), np.eye(size)])[1]
        curvature = (gradients[0] - gradients[1:]) / step
        values, vectors = symmetric_eigen((curvature + curvature.T) / 2)
        least = min(1.0, 100 / posterior.sample.total_weights[0])
        roots.append(vectors / np.sqrt(np.maximum(np.abs(values), np.where(values > 0, least, 1.0))))
    masses = heights + np.linalg.slogdet(np.array(roots))[1]
    order = np.argsort(-masses, kind="stable")
    # The approximations are rough, so the lesser modes get more than they seem to deserve.
    shares = np.exp((masses[order] - masses.max()) / 2) + 1e-6
    return Mixture(shares / shares.sum(), centres[order], np.array(roots)[order])
