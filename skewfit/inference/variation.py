"""How far a fitted model's parameters may be from the truth, as a set of laws that give intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Literal

import numpy as np
from scipy import special

from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.predictive import Predictive
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.distributions.varying import Varying, split_parts
from skewfit.inference.estimates import quantiles_of
from skewfit.models.model import Keys, Model
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen
from skewfit.numerics.special import log_complement

Scale = Literal["plain", "positive", "log probability"]

_STEP = 0.005  # of a standard error
_CONDITIONED = 200  # draws, where each must become a law of its own


@dataclass(frozen=True)
class Variation:
    """The members are a posterior's draws, or else pairs of small steps along the covariance's axes."""

    members: Ensemble  # for a regression, of its errors
    beta: Floats | None  # (members, p, d), for a regression
    is_posterior: bool
    level: float
    parts: Mapping[str, Floats] = field(
        default_factory=dict
    )  # (members, terms), of a scale or skew that varies

    @classmethod
    def _of(
        cls, model: Model, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool, level: float
    ) -> "Variation":
        """A part's columns give way to one for omega or alpha, as `split_parts` has it for the keys."""
        plain, varying = split_parts(keys)
        names, parts = list(names), {}
        for part, stand_in in (("scale", "omega"), ("skew", "alpha")):
            if part in keys:
                start = names.index(f"{part}[{keys[part]['terms'][0]}]")
                before, own, after = np.split(values, [start, start + len(keys[part]["terms"])], axis=1)
                names[start : start + own.shape[1]] = [stand_in]
                if part in varying:
                    parts[part], own = own, np.zeros((len(own), 1))
                values = np.c_[before, np.exp(own) if part == "scale" else own, after]
        return cls(*model.ensemble(plain, names, values, is_sample), is_sample, level, parts)

    @property
    def varying(self) -> Varying:
        """For a regression of one response."""
        laws = self.members
        assert isinstance(laws, SkewTEnsemble) and self.beta is not None
        omega, parts = laws.omega[:, 0], self.parts
        return Varying(
            self.beta[:, :, 0], parts.get("scale"), parts.get("skew"), omega, laws.eta[:, 0] * omega, laws.nu
        )

    @classmethod
    def of_draws(
        cls, model: Model, keys: Keys, names: Sequence[str], values: Floats, level: float
    ) -> "Variation":
        return cls._of(model, keys, names, values, True, level)

    @classmethod
    def of_covariance(
        cls, model: Model, keys: Keys, estimates: dict[str, float], covariance: Floats, level: float
    ) -> "Variation":
        """A parameter without a variance is held. A tail's shape steps in its reciprocal."""
        names, centre, covariance = (
            list(estimates),
            np.array(list(estimates.values())),
            np.nan_to_num(covariance),
        )
        errors = np.sqrt(np.diag(covariance))
        unit = np.where(errors > 0, errors, 1.0)
        sizes, axes = symmetric_eigen(covariance / np.outer(unit, unit))
        steps = _STEP * errors * (axes * np.sqrt(np.maximum(sizes, 0))).T
        steps = np.stack([steps, -steps], axis=1).reshape(-1, len(names))
        values, tails = centre + steps, np.isin(names, model.tail_shapes)
        values[:, tails] = centre[tails] / np.maximum(1 - steps[:, tails] / centre[tails], 1e-9)
        return cls._of(model, keys, names, values, False, level)

    def law(self, central: Distribution) -> Distribution:
        """That of a new row."""
        return (
            Predictive(central, self.members)
            if self.is_posterior and isinstance(self.members, SkewTEnsemble)
            else central
        )

    def marginal(self, kept: Sequence[int]) -> "Variation":
        beta = None if self.beta is None else self.beta[:, :, list(kept)]
        return replace(self, members=self.members.marginal(kept), beta=beta)

    def affine(self, matrix: Floats, shift: Floats) -> "Variation":
        return replace(self, members=self.members.affine(matrix, shift), beta=None)

    def given(self, values: dict[str, float], names: Sequence[str]) -> "Variation":
        members = self.members
        if self.is_posterior and isinstance(members, SkewTEnsemble):
            members = members.thinned(_CONDITIONED)
        return replace(self, members=members.given(values, names), beta=None)

    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        """A regression's response at each row of x, each from a draw of its own."""
        assert isinstance(self.members, SkewTEnsemble) and self.beta is not None
        chosen = rng.integers(len(self.beta), size=len(x))
        if self.parts:
            return self.varying.take(chosen).paired(x).draw((len(x), 1), rng)
        return sum(
            (x[:, k, None] * self.beta[chosen, k] for k in range(x.shape[1])), self.members.draw(chosen, rng)
        )

    def median(self, values: Floats, missing: float | None = None) -> Floats:
        """Over the draws. It is NaN where the quantity does not exist in most of them."""
        medians = quantiles_of(values, [0.5], missing)[0]
        return np.where(np.isnan(values).mean(axis=0) < 0.5, medians, np.nan)

    def interval(
        self, centre: Floats, values: Floats, scale: Scale = "plain", missing: float | None = None
    ) -> Floats:
        """(2, ...), for a quantity that is `centre` in the model and `values` in the members.

        A draw in which it does not exist counts as `missing`. The delta method works on the `scale` given.
        """
        if self.is_posterior:
            ends = quantiles_of(values, [(1 - self.level) / 2, (1 + self.level) / 2], missing)
            return np.where(np.isnan(centre), np.nan, ends)
        with np.errstate(all="ignore"):
            middle, even = (_to_even(part, scale) for part in (np.asarray(centre), values))
            se = np.sqrt(
                (np.where(even[::2] == even[1::2], 0.0, even[::2] - even[1::2]) ** 2).sum(axis=0)
            ) / (2 * _STEP)
            reach = NormalDist().inv_cdf((1 + self.level) / 2) * se
            ends = np.where(np.isinf(middle), middle, np.array([middle - reach, middle + reach]))
            return (
                np.exp(ends) if scale == "positive" else ends if scale == "plain" else special.log_expit(ends)
            )

    def log_values(self, name: str, points: Floats) -> Floats:
        """The log of one of `density`'s functions in each member, at points (members or 1, rows, d)."""
        return (
            self.members.logpdf(points)
            if "pdf" in name
            else self.members.log_probability(points, "sf" in name)
        )

    def function_interval(self, name: str, value: Floats, log_values: Floats) -> Floats:
        """(2, rows), on the scale of that function, which has this `value` in the model."""
        in_logs = name.startswith("log")
        with np.errstate(divide="ignore", over="ignore"):
            ends = self.interval(
                value if in_logs else np.log(value),
                log_values,
                "plain" if "pdf" in name else "log probability",
            )
            return ends if in_logs else np.exp(ends)


def _to_even(values: Floats, scale: Scale) -> Floats:
    return (
        np.log(values)
        if scale == "positive"
        else values
        if scale == "plain"
        else values - log_complement(values)
    )


def with_ends(name: str, ends: Floats) -> dict[str, Floats]:
    return {f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
