"""A copula as a `Model`. It leaves whatever concerns one response to the model of the margins."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import InputError
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import DistanceDistribution, Model, Residuals
from skewfit.models.observations import Observations
from skewfit.models.skew_t_family.specification import FAMILIES
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats, inverses_within, patterns_of, times_own

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.copula import Joined


def margin_keys(keys: Keys, place: int) -> Keys:
    """Return the keys of one margin of a copula, as a model of its own."""
    return {**keys["margins"][place], "names": [keys["names"][place]]}


@dataclass(frozen=True)
class CopulaModel(Model):
    """The `margin` for each response, joined by the copula of the family `copula`."""

    each: Model = field(kw_only=True)

    @classmethod
    def of(cls, margin: Model, copula: str) -> "CopulaModel":
        return cls(
            margin.family, margin.nu, margin.method, margin.constant, margin.components, copula, each=margin
        )

    def __post_init__(self) -> None:
        """Leave the margin to refuse its own options."""

    @property
    def margin(self) -> Model:
        return self.each

    @property
    def title(self) -> str:
        return f"{FAMILIES[str(self.copula)].title} copula"

    @property
    def label(self) -> str:
        return f"{self.copula} copula" + ("" if self.each.label == "st" else f" of {self.each.label}")

    @property
    def skewed(self) -> bool:
        return self.each.skewed

    @property
    def is_least_squares(self) -> bool:
        return False

    def dependence_count(self, d: int) -> int:
        """Return the number of the copula's own parameters."""
        return d * (d - 1) // 2 + d * (self.copula == "st") + (self.copula != "normal")

    def parameter_count(self, p: int, d: int) -> int:
        return d * self.each.parameter_count(p, 1) + self.dependence_count(d)

    def taken(self, data: Observations) -> Observations:
        return self.each.taken(data)

    def likelihood(self, observations: Observations) -> Likelihood:
        raise InputError(
            "A copula is fitted after its margins, so it has no one likelihood to work from. Choose one "
            "response with -y, or use 'skewfit fit --bootstrap 199' for the copula's intervals."
        )

    def errors(self, keys: Keys) -> "Distribution":
        return self.central(keys).copula

    def central(self, keys: Keys, data: Observations | None = None) -> "Joined":
        from skewfit.distributions.registry import joined_margins

        return joined_margins(keys)

    def design(self, keys: Keys, data: Observations) -> Floats:
        return self.each.design(margin_keys(keys, 0), data)

    def at(self, keys: Keys, data: Observations) -> "Joined":
        return self.central(keys).at(self.design(keys, data))

    def location(self, keys: Keys, data: Observations) -> Floats:
        return np.hstack([self.each.location(margin_keys(keys, k), data) for k in range(len(data.names))])

    def errors_at(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        return self.each.errors_at(margin_keys(keys, response), data.response(response), values, 0)

    def rough_cdf(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        return self.each.rough_cdf(margin_keys(keys, response), data.response(response), values, 0)

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Return the residuals, with the distance Q of the latent skew t, for which Q/d is F(d, nu).

        A row with gaps gets the distance that would be as unusual in a whole row.
        """
        rows, fitted = self.at(keys, data), self.location(keys, data)
        latent, x = rows.copula.latent, np.nan_to_num(rows.latent_at(data.y[None])[0])
        patterns, places = patterns_of(~np.isnan(data.y))
        Q = (times_own(x, inverses_within(latent.frame.correlation, patterns)[0], places) * x).sum(axis=1)
        whole, counts = DistanceDistribution(latent.d, latent.nu), patterns.sum(axis=1)[places]
        for count in np.unique(counts[counts < latent.d]):
            Q[counts == count] = whole.ppf(replace(whole, d=count).cdf(Q[counts == count]).clip(0, 1 - 1e-16))
        return Residuals(fitted, data.y - fitted, Q, whole)

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return np.where(np.isnan(data.y), np.nan, super().simulate(keys, data, count, rng))
