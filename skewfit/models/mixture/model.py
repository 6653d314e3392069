"""A mixture as a `Model`: what it can fit, and how a saved fit of it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import DistanceDistribution, Model, Residuals
from skewfit.models.observations import Observations
from skewfit.models.skew_t_family.specification import FAMILIES, FamilyModel
from skewfit.models.specification import Keys, Specification
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.ensemble import Ensemble

_MOST_CHOSEN = 10  # the most components that `auto` tries


@dataclass(frozen=True)
class MixtureModel(FamilyModel):
    """A mixture of `components` members of the `family`, which share one nu."""

    rows_for_any_shape = 200  # the penalties tame the shapes, as benchmarks/mixture_study.py shows
    remedies: ClassVar[Mapping[str, str]] = {
        "ties": "If the tied value is a code or a limit, fit the other rows, and allow for those separately.",
        "non-detects": "A mixture cannot allow for them, so distrust the component nearest to the limit.",
        "pole": "Leave those rows out with --where, leave out a response, or fit fewer components.",
        "unconverged": "Fit fewer components, or fix --nu.",
        "singular-information": "Fit fewer components, or use --bootstrap 999 for intervals.",
        "wald": "More rows or fewer components would make them surer.",
    }

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(
                f"A mixture's components cannot be of the family {self.family!r}. Choose from "
                f"{quoted(FAMILIES)}, or leave out --components."
            )
        if self.method == "bayes":
            raise InputError(
                "A mixture has no posterior here, since its components can trade places from draw to draw. "
                "Leave out --method bayes, and use --bootstrap 999 for intervals."
            )
        # The plain likelihood has no maximum, so a mixture is penalised whichever method is named.
        object.__setattr__(self, "method", "mple")
        super().__post_init__()

    @property
    def title(self) -> str:
        return f"{super().title} mixture"

    @property
    def label(self) -> str:
        return f"{self.components} {self.family}"

    @property
    def penalized(self) -> bool:
        return True

    def null_distribution(self, null: Specification, d: int, has_constant: bool) -> None:
        """Return None. A smaller mixture lies where this one is not identified, so no chi-square applies."""

    def candidates(self) -> list[Model]:
        if self.components != "auto":
            return [self]
        return [replace(self, components=count) for count in range(1, _MOST_CHOSEN + 1)]

    def parameter_count(self, p: int, d: int) -> int:
        count = self.components if isinstance(self.components, int) else 1
        return count * (1 + d + d * (d + 1) // 2 + d * self.skewed) - 1 + (self.fixed_nu is None)

    def taken(self, data: Observations) -> Observations:
        if data.bounds is not None:
            raise InputError(
                "A mixture takes no censored or rounded rows, since a component could hide among them, where "
                "nothing shows its shape. Give exact values, or leave out --components."
            )
        if data.parts:
            raise InputError(
                "A mixture takes no --scale, --skew or --volatility, since each component has a scale and a "
                "skew of its own. Leave those out, or leave out --components."
            )
        if data.is_regression:
            raise InputError(
                "A mixture takes no covariates, and needs its intercept: a covariate could move the "
                "components or change their proportions, and those are different models. Fit each group "
                "with --by, or leave out --components."
            )
        return data

    def likelihood(self, observations: Observations) -> Likelihood:
        from skewfit.models.mixture.likelihood import MixtureLikelihood

        limits.MIXTURE_PARAMETERS.check(self.size(observations))
        return MixtureLikelihood.of(self, observations)

    def errors(self, keys: Keys) -> "Distribution":
        """Return the whole distribution, since a mixture has no one location to take off."""
        from skewfit.distributions.registry import from_model

        return from_model(keys)

    def ensemble(self, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool) -> "Ensemble":
        from skewfit.distributions.mixture import MixtureEnsemble

        d, has_nu, members = len(keys["names"]), names[-1] == "nu", []
        rows, columns = np.triu_indices(d)
        for member in values:
            each = member[: len(member) - has_nu].reshape(len(keys["components"]), -1)
            proportions, xi, pairs, alpha = np.split(each, np.cumsum([1, d, len(rows)]), axis=1)
            Omega = np.empty((len(each), d, d))
            Omega[:, rows, columns] = Omega[:, columns, rows] = pairs**2 if d == 1 else pairs
            components = [
                fitted
                | {"xi": xi[k], "Omega": Omega[k]}
                | ({"alpha": alpha[k]} if self.skewed else {})
                | ({"nu": float(member[-1])} if has_nu else {})
                for k, fitted in enumerate(keys["components"])
            ]
            members.append(self.errors(keys | {"proportions": proportions[:, 0], "components": components}))
        return MixtureEnsemble(members)

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Take each row's residual from the xi of its likeliest component.

        For one response, Q is the square of the quantile residual. For several it is the distance from a
        component that is drawn by the row's memberships, so that Q/d is exactly F(d, nu) under the model. The
        distance from the likeliest component would be too small where components overlap.
        """
        mixture, d = self.errors(keys), len(data.names)
        memberships = np.exp(mixture.log_memberships(data.y)).reshape(len(data.y), -1)
        fitted = np.array([each.frame.xi for each in mixture.components])[memberships.argmax(axis=1)]
        if d == 1:
            return replace(super().residuals(keys, data, rng), fitted=fitted, residuals=data.y - fitted)
        uniforms = np.empty(len(data.y))
        uniforms[np.lexsort(data.y.T)] = (rng or np.random.default_rng(0)).random(len(data.y))
        drawn, Q = (memberships.cumsum(axis=1)[:, :-1] < uniforms[:, None]).sum(axis=1), np.empty(len(data.y))
        for k, frame in enumerate(each.frame for each in mixture.components):
            z = (data.y[drawn == k] - frame.xi) / frame.omega @ frame.whitener.T
            Q[drawn == k] = (z * z).sum(axis=1)
        distribution = DistanceDistribution(d, min(mixture.tail_indices))
        return Residuals(fitted, data.y - fitted, Q, distribution)
