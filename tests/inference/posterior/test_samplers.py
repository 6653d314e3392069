"""Each device of the samplers, on a density that needs it and whose answer is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from skewfit.inference import hamiltonian
from skewfit.inference.importance import Proposal, importance_draws
from skewfit.inference.posterior import Draws, draw, with_coreset
from skewfit.models.likelihood import Posterior
from skewfit.search.sample import Sample


def sample_of(y):
    return Sample(np.array([[np.ones(len(y)), y]]), None, 1, np.ones(1), 1e5)


@dataclass(frozen=True, kw_only=True)
class Known(Posterior):
    """A prior, and perhaps a log-likelihood for each row. It counts the positions at which it is computed."""

    prior: Callable
    terms: Callable = lambda positions, y: np.zeros((len(positions), len(y)))
    counts: list

    def positions(self, points):
        return points

    points = positions

    def log_prior(self, positions):
        self.counts.append(len(positions))
        return self.prior(positions)

    def row_terms(self, positions, rows, weights):
        return self.terms(positions, self.sample.y[0, rows]), None


def known(prior, y=(0.0,), **more):
    return Known(sample=sample_of(np.asarray(y)), prior=prior, counts=[], **more)


def normals(weights, centres, scales):
    """The log density and the gradient of a mixture of normals with independent coordinates."""
    centres, scales = np.array(centres, float)[:, None], np.array(scales, float)[:, None]

    def prior(positions):
        parts = np.log(weights)[:, None] + stats.norm.logpdf(positions, centres, scales).sum(axis=2)
        slopes = special.softmax(parts, axis=0)[..., None] * (centres - positions) / scales**2
        return special.logsumexp(parts, axis=0), slopes.sum(axis=0)

    return prior


def around(*centres):
    """Equal components of unit scale."""
    count, size = np.shape(centres)
    return Proposal(np.full(count, 1 / count), np.array(centres, float), np.tile(np.eye(size), (count, 1, 1)))


def log_gammas(positions):
    """The logs of independent gamma variables of shape 1/2, which are far from normal."""
    return (positions / 2 - np.exp(positions)).sum(axis=1), 0.5 - np.exp(positions)


def test_the_proposal_adapts_to_a_skewed_density():
    posterior = known(log_gammas)
    positions, effective = importance_draws(posterior, around([0, 0, 0]), 2000, np.random.default_rng(0))
    assert positions.mean() == pytest.approx(special.digamma(0.5), abs=0.1)
    assert effective > 1500 and sum(posterior.counts) < 6000


def test_wider_copies_find_a_tail_that_the_normal_approximation_lacks():
    scales = np.ones((2, 16))
    scales[1, 0] = 8
    posterior, start = known(normals([0.95, 0.05], np.zeros((2, 16)), scales)), around(np.zeros(16))
    start.factors[0, 0, 0] = 1.1
    positions, _ = importance_draws(posterior, start, 4000, np.random.default_rng(0))
    assert np.mean(np.abs(positions[:, 0]) > 7) == pytest.approx(0.1 * stats.norm.sf(7 / 8), rel=0.4)


def test_a_start_far_from_the_mass_is_not_ruined_by_its_few_good_draws():
    posterior = known(normals([1], [np.full(8, 1.0)], [np.full(8, 0.3)]))
    positions, _ = importance_draws(posterior, around(np.zeros(8)), 500, np.random.default_rng(0))
    assert positions.mean() == pytest.approx(1, abs=0.03)


def test_chains_jump_between_modes_and_so_weigh_them():
    centres = [[-20, 0], [20, 0]]
    posterior = known(normals([0.85, 0.15], centres, np.ones((2, 2))))
    positions, *_ = hamiltonian.hamiltonian_draws(posterior, around(*centres), 1000, np.random.default_rng(0))
    assert np.mean(positions[:, 0] > 0) == pytest.approx(0.15, abs=0.07)


def test_the_warm_up_learns_scales_that_the_start_has_wrong():
    scales = np.geomspace(0.2, 30, 5)
    posterior, rng = known(normals([1], [np.zeros(5)], [scales])), np.random.default_rng(0)
    positions, effective, _ = hamiltonian.hamiltonian_draws(posterior, around(np.zeros(5)), 1000, rng)
    assert effective > 400 and positions.std(axis=0) == pytest.approx(scales, rel=0.15)


def test_the_warm_up_replaces_a_chain_in_a_mode_of_no_weight():
    posterior, starts = known(normals([1, 1e-12], [[0], [50]], [[1], [1]])), np.r_[np.zeros(15), 50][:, None]
    state = starts, *posterior.with_gradient(starts)
    chains = hamiltonian._Chains(posterior, np.random.default_rng(0), *state, np.eye(1), np.zeros((1, 1)))
    chains.warm_up(4)
    assert np.abs(chains.positions).max() < 5


def test_the_central_position_is_not_the_gap_between_two_modes():
    positions = np.random.default_rng(0).normal(size=(400, 2)) + np.repeat([[-9, 9], [9, -9]], 200, axis=0)
    posterior = known(normals([0.5, 0.5], [[-9, 9], [9, -9]], np.ones((2, 2))))
    np.testing.assert_allclose(np.abs(Draws(posterior, positions, 400, "importance").central()), 9, atol=1)


def flat(positions):
    return np.zeros(len(positions)), np.zeros_like(positions)


def location_and_log_scale(positions, y):
    return stats.norm.logpdf(y, positions[:, :1], np.exp(positions[:, 1:]))


def test_a_coreset_matches_all_the_rows_at_positions_that_it_has_not_seen():
    rng = np.random.default_rng(0)
    posterior = known(flat, rng.normal(size=5000), terms=location_and_log_scale)
    pilots, others = rng.normal(size=(2, 40, 2)) / 70
    few = with_coreset(posterior, pilots, 300, rng)
    assert few.sample.rows < 350
    assert np.std(posterior.log_density(others) - few.log_density(others)) < 0.05


def test_a_coreset_keeps_the_rows_at_an_edge_that_no_pilot_reaches():
    def terms(positions, y):
        return special.log_ndtr(1e5 * (y - positions)) + positions - y

    rng = np.random.default_rng(0)
    y, pilots = np.sort(rng.exponential(size=5000)), -rng.uniform(1e-3, 4e-3, (40, 1))
    few = with_coreset(known(flat, y, terms=terms), pilots, 300, rng)
    assert np.isin(y[:5], few.sample.y).all()


def test_many_rows_are_sampled_through_few():
    seen = []

    def terms(positions, y):
        seen.append(len(positions) * len(y))
        return location_and_log_scale(positions, y)

    y = np.random.default_rng(0).normal(size=6000)
    information = len(y) * np.array([1, 2])
    mode = np.array([[y.mean(), np.log(y.std())]])

    class WithCurvature(Known):
        def with_gradient(self, positions):
            return self.log_density(positions), (mode - positions) * information

    draws = draw(WithCurvature(sample=sample_of(y), prior=flat, terms=terms, counts=[]), mode, 1000, 0)
    assert draws.positions.var(axis=0) == pytest.approx(1 / information, rel=0.2)
    assert sum(seen) < 500 * len(y)
