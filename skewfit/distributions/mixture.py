"""The finite mixture, in which each row comes from one of several distributions."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, Moments, Tails, public
from skewfit.distributions.ensemble import Ensemble, LoopedEnsemble
from skewfit.distributions.frame import Frame
from skewfit.distributions.moments import shape_from_raw
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble, skew_t_ensemble
from skewfit.errors import InputError, plural
from skewfit.jsonable import Document
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.special import log_sum

# Proportions that are written by hand, such as 0.333 three times, may miss a sum of 1 by this much.
_SUM_TOLERANCE = 5e-3


class Mixture(Distribution):
    """A mixture's density is the sum of its `components`' densities, each times its proportion.

    It has no location or scale of its own, so its frame holds the averages of the components' xi and Omega.
    """

    family = "mixture"
    shape_keys = ("proportions", "components")

    def __init__(self, proportions: Floats, components: Sequence[Distribution]) -> None:
        xi = proportions @ np.array([each.frame.xi for each in components])
        Omega = np.tensordot(proportions, [each.frame.Omega for each in components], axes=1)
        super().__init__(Frame(components[0].names, xi, Omega))
        self.proportions, self.components = proportions, tuple(components)
        lower, upper = zip(*(each.tail_indices for each in components), strict=True)
        self.tail_indices = min(lower), min(upper)
        self.is_near_frontier = any(each.is_near_frontier for each in components)

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        """Return the mixture of the keys, in which `registry.from_model` has made each component."""
        components = keys["components"]
        if len({each.names for each in components}) > 1:
            raise InputError(
                "The components differ in their variables. Give each as many, and their 'names' once, beside "
                "'proportions'."
            )
        return cls(_read_proportions(keys, len(components)), components)

    @public
    def to_model(self) -> Document:
        models = [each.to_model() for each in self.components]
        return {
            "family": self.family,
            "names": list(self.names),
            "proportions": self.proportions.tolist(),
            "components": [{key: value for key, value in each.items() if key != "names"} for each in models],
        }

    @property
    def title(self) -> str:
        titles = {each.title for each in self.components}
        kind = f"{titles.pop()} mixture" if len(titles) == 1 else "Mixture"
        return f"{kind} of {plural(len(self.components), 'component')}"

    @public
    def log_memberships(self, x: ArrayLike) -> Floats:
        terms = self._log_terms(x)
        with np.errstate(invalid="ignore"):
            return terms - log_sum(terms)[..., None]

    def _log_terms(self, x: ArrayLike) -> Floats:
        """Return the log of each component's part of the density, along a last axis."""
        return np.stack([each.logpdf(x) for each in self.components], axis=-1) + np.log(self.proportions)

    def _logpdf(self, z: Floats) -> Floats:
        return log_sum(self._log_terms(self._unstandardise(z))).ravel() + np.log(self._scale).sum()

    def _log_tail(self, points: Floats, upper: bool) -> Floats:
        """Return the logs (2, ...) of a tail's probability, and of its error."""
        each = np.stack([own.log_probability(points, upper) for own in self.components], axis=-1)
        return log_sum(each + np.log(self.proportions))

    def _tails(self, z: Floats) -> Tails:
        lower, upper = (self._log_tail(self._unstandardise(z), side) for side in (False, True))
        return Tails.from_smaller(lower[0], upper[0], np.where(lower[0] < upper[0], lower[1], upper[1]))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        value, error = self._log_tail(self._unstandardise(z), sign < 0)
        return float(value), float(error)

    def _support(self) -> tuple[float, float]:
        ends = np.array([each.ppf([0, 1]) for each in self.components]) - self.frame.xi
        return float(ends.min() / self._scale[0]), float(ends.max() / self._scale[0])

    def _mean_excess(self, edge: float, log_tail: float, upper: bool) -> float:
        """Add up the components' own, since one integral over the tail could step over a narrow component."""
        point = float(self._unstandardise(np.array(edge)))
        excesses = [_partial_excess(each, point, log_tail, upper) for each in self.components]
        return float(self.proportions @ excesses / self._scale[0])

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(method for each in self.components for method in each.sampling_methods))

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        sources, draws = rng.choice(len(self.components), n, p=self.proportions), np.empty((n, self.d))
        for source, each in enumerate(self.components):
            rows = np.flatnonzero(sources == source)
            own_method = method if method in each.sampling_methods else None
            draws[rows] = np.reshape(each.rvs(len(rows), rng, own_method), (-1, self.d))
        return (draws - self.frame.xi) / self._scale

    def _compute_moments(self) -> Moments:
        return pooled_moments(self, self.proportions, LoopedEnsemble(self.components))

    def _mode(self) -> Floats:
        peaks = np.array(
            [self._peak_near(np.atleast_1d(each.mode()), each.frame) for each in self.components]
        )
        return (peaks[np.argmax(self.logpdf(peaks))] - self.frame.xi) / self._scale

    def _marginal(self, kept: list[int]) -> Distribution:
        return Mixture(self.proportions, [each.marginal(kept) for each in self.components])

    @public
    def affine(
        self, A: ArrayLike, a: ArrayLike | None = None, names: Sequence[str] | None = None
    ) -> Distribution:
        return Mixture(self.proportions, [each.affine(A, a, names) for each in self.components])

    def _given(self, known: list[int], z: Floats) -> Distribution:
        values = self.frame.xi[known] + self._scale[known] * z
        components = [each.given(dict(zip(known, values.tolist(), strict=True))) for each in self.components]
        seen = Mixture(self.proportions, [each.marginal(known) for each in self.components])
        proportions = np.exp(seen.log_memberships(values)).ravel()
        if np.isnan(proportions).any():
            raise InputError("No component has any density at the given values. Give values nearer to them.")
        return Mixture(np.maximum(proportions, np.finfo(float).tiny), components)


def pooled_moments(whole: Distribution, proportions: Floats, parts: Ensemble) -> Moments:
    """Return the standardised moments of a `whole` that mixes these `parts`."""
    means, sds, skewness, kurtosis = map(parts.statistic, ("mean", "std", "skewness", "kurtosis"))
    means, sds = (means - whole.frame.xi) / (scale := whole.frame.omega), sds / scale
    mean, _, skewness, kurtosis = mixture_moments(proportions, means, sds, skewness, kurtosis)
    within = np.tensordot(proportions, parts.statistic("cov"), axes=1)
    between = (means - mean).T * proportions @ (means - mean)
    return Moments(mean, within / np.outer(scale, scale) + between, skewness, kurtosis)


def mixture_moments(
    proportions: Floats, means: Floats, sds: Floats, skewness: Floats, kurtosis: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the mean, standard deviation, skewness and excess kurtosis (..., d) of a mixture's variables.

    `proportions` is (..., components), and the components' own four are each (..., components, d).
    """
    weights = proportions[..., None]
    mean = (weights * means).sum(axis=-2)
    shift = means - mean[..., None, :]
    second, third, fourth = sds**2, skewness * sds**3, (kurtosis + 3) * sds**4
    about_mean = [
        shift,
        second + shift**2,
        third + 3 * shift * second + shift**3,
        fourth + 4 * shift * third + 6 * shift**2 * second + shift**4,
    ]
    _, variance, skewness, kurtosis = shape_from_raw((weights * np.array(about_mean)).sum(axis=-2))
    return mean, np.sqrt(variance), skewness, kurtosis


def _partial_excess(component: Distribution, point: float, log_unit: float, upper: bool) -> float:
    """Return the mean of how far a draw lies below `point`, or above it if `upper`. Others count as 0.

    It is divided by exp(`log_unit`), so that nothing underflows.
    """
    log_tails = [float(component.log_probability(point, side)[0]) for side in (False, True)]

    def excess(side: bool) -> float:
        if not (share := math.exp(log_tails[side] - log_unit)):
            return 0.0
        edge = component._standardise(point)[0].item()
        return share * component._mean_excess(edge, log_tails[side], side) * float(component.frame.omega[0])

    if log_tails[upper] < log_tails[not upper] or min(component.tail_indices) <= 1:
        return excess(upper)
    # The smaller tail keeps its digits, and the mean gives the other from it.
    return excess(not upper) + (float(component.mean()) - point) * (1 if upper else -1) * math.exp(-log_unit)


def _read_proportions(keys: read.Keys, count: int) -> Floats:
    """Return `count` positive proportions whose sum is 1."""
    proportions = read.vector(read.required(keys, "proportions"), "proportions", count, read.LARGEST_SHAPE)
    if proportions.min() <= 0:
        raise InputError(
            f"'proportions' must be positive, and has {proportions.min():g}. Raise it, or drop its component."
        )
    if abs((total := proportions.sum()) - 1) > _SUM_TOLERANCE:
        raise InputError(f"'proportions' must add up to 1, and their sum is {total:g}. Divide each by that.")
    # A saved model must come back with the very same digits.
    return proportions if abs(total - 1) < 1e-12 else proportions / total


_FIRST_STEP = 0.01  # towards a member's quantile, in units of omega or of its distance from xi
_TOLERANCE = 1e-11  # in log odds, far below the differences between the members


class MixtureEnsemble(LoopedEnsemble):
    """Mixtures of skew t's that are all close to each other, as the delta method's are.

    Their quantiles and shortfalls are found together, which is over ten times as fast as asking each in turn.
    """

    @cached_property
    def _parameters(self) -> Floats:
        """The proportion, xi, omega, alpha and nu of one variable, as (5, members, K)."""
        table = []
        for mixture in self.distributions:
            for proportion, own in zip(mixture.proportions, mixture.components, strict=True):
                assert isinstance(own, SkewT)
                table.append([proportion, own.frame.xi[0], own.frame.omega[0], own.alpha[0], own.nu])
        return np.transpose(table).reshape(5, len(self), -1)

    def _components_at(self, members: Integers, values: Floats) -> tuple[Floats, SkewTEnsemble, Floats]:
        """Return n members' proportions (n, K), their n × K components, and the values' log odds (n, K)."""
        proportions, xi, omega, alpha, nu = self._parameters[:, members]
        components = skew_t_ensemble(xi.ravel(), omega.ravel(), alpha.ravel(), nu.ravel())
        odds = components.log_odds(values.repeat(proportions.shape[1])[:, None])
        return proportions, components, odds.reshape(proportions.shape)

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        first = self.distributions[0]
        near = np.asarray(first.isf(probabilities) if upper else first.ppf(probabilities))
        odds = (-1 if upper else 1) * special.logit(probabilities)
        members, near, wanted = np.broadcast_arrays(np.arange(len(self))[:, None], near, odds)
        quantiles, is_finite = near.copy(), np.isfinite(near)
        members, wanted = members[is_finite], wanted[is_finite]

        def miss(values: Floats, which: Integers) -> Floats:
            proportions, _, odds = self._components_at(members[which], values)
            below, above = (log_sum(np.log(proportions) + special.log_expit(own)) for own in (odds, -odds))
            return below - above - wanted[which]

        if is_finite.any():
            units = np.maximum(self.omega[members, 0], np.abs(near[is_finite] - self.xi[members, 0]))
            quantiles[is_finite] = solve_increasing(miss, near[is_finite], _FIRST_STEP * units, _TOLERANCE)
        return quantiles

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        edges = self.quantiles(probabilities, upper)
        members = np.broadcast_to(np.arange(len(self))[:, None], edges.shape)
        proportions, components, odds = self._components_at(members.ravel(), edges.ravel())
        log_tails = special.log_expit(-odds if upper else odds)
        z = (edges.repeat(odds.shape[1])[:, None] - components.xi) / components.omega
        means = components.tail_means(z, log_tails.reshape(-1, 1), upper).reshape(odds.shape)
        with np.errstate(invalid="ignore"):
            shares = special.softmax(np.log(proportions) + log_tails, axis=1)
            means = np.where(shares == 0, 0.0, shares * means).sum(axis=1).reshape(edges.shape)
        return np.where(np.isinf(edges), edges, means)
