"""A copula as a `Model`. It leaves whatever concerns one response to the model of the margins."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import InputError
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import DistanceDistribution, Model, Residuals
from skewfit.models.observations import Observations
from skewfit.models.skew_t_family.specification import FAMILIES
from skewfit.models.specification import NO_LIKELIHOOD, Keys
from skewfit.numerics.arrays import Floats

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
        if self.copula == self.each.label == "normal":  # which is the joint normal
            return self.each.title
        return "Student t copula" if self.copula == "t" else f"{FAMILIES[str(self.copula)].title} copula"

    @property
    def label(self) -> str:
        return f"{self.copula} copula" + ("" if self.each.label == "st" else f" of {self.each.label}")

    @property
    def skewed(self) -> bool:
        return self.each.skewed

    @property
    def is_least_squares(self) -> bool:
        return False

    def parameter_count(self, p: int, d: int) -> int:
        own = d * (d - 1) // 2 + d * (self.copula == "st") + (self.copula != "normal")
        return d * self.each.parameter_count(p, 1) + own

    def taken(self, data: Observations) -> Observations:
        return replace(self.each.taken(data), designs=tuple(map(self.each.taken, data.designs)))

    def likelihood(self, observations: Observations) -> Likelihood:
        raise InputError(NO_LIKELIHOOD)

    def errors(self, keys: Keys) -> "Distribution":
        from skewfit.distributions.copula import Copula

        margins = [self.each.errors(margin_keys(keys, place)) for place in range(len(keys["names"]))]
        return Copula(margins, self.central(keys).copula.latent)

    def central(self, keys: Keys, data: Observations | None = None) -> "Joined":
        from skewfit.distributions.registry import joined_margins

        return joined_margins(keys)

    def design(self, keys: Keys, data: Observations, earlier: Observations | None = None) -> Floats:
        joined, parts = self.central(keys), [earlier, data] if earlier and "moving" in keys else [data]

        def of_margins(rows: Observations) -> Floats:
            varying = (place for place, margin in enumerate(joined.margins) if margin.terms)
            own = (self.each.design(margin_keys(keys, place), rows.response(place)) for place in varying)
            return np.hstack([np.ones((len(rows.y), 1)), *own])

        x, y = np.vstack(list(map(of_margins, parts))), np.vstack([rows.y for rows in parts])
        times = [np.arange(len(rows.y)) if rows.times is None else rows.times for rows in parts]
        return joined.with_states(x, y, np.argsort(np.concatenate(times)))[len(x) - len(data.y) :]

    def at(self, keys: Keys, data: Observations) -> "Joined":
        return self.central(keys).at(self.design(keys, data))

    def location(self, keys: Keys, data: Observations) -> Floats:
        places = range(len(data.names))
        return np.hstack([self.each.location(margin_keys(keys, k), data.response(k)) for k in places])

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Return the residuals, with the distance Q of the latent skew t, for which Q/d is F(d, nu).

        A row with gaps gets the distance that would be as unusual in a whole row.
        """
        rows, fitted = self.at(keys, data), self.location(keys, data)
        Q, counts = rows.latent_terms(rows.latent_at(data.y[None])[0])[1], (~np.isnan(data.y)).sum(axis=1)
        whole = DistanceDistribution(rows.d, rows.copula.latent.nu)
        for count in np.unique(counts[counts < rows.d]):
            Q[counts == count] = whole.ppf(replace(whole, d=count).cdf(Q[counts == count]).clip(0, 1 - 1e-16))
        return Residuals(fitted, data.y - fitted, Q, whole)
