"""What to fit: a family, and how."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from skewfit.errors import InputError
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.ensemble import Ensemble
    from skewfit.models.likelihood import Likelihood
    from skewfit.models.null_distributions import NullDistribution
    from skewfit.models.residuals import Residuals

Keys = dict[str, Any]  # those of a model file: a model with values for its parameters


@dataclass(frozen=True)
class Model(ABC):
    """The defaults are for y = beta'x + error, where the errors' law is one of `distributions`."""

    family: str
    nu: float | None = None  # where the user holds it
    method: str = "mle"
    constant: tuple[str, ...] = ()  # the parts whose terms it ignores, as the null model of a test

    has_posterior: ClassVar[bool] = False
    tail_shapes: ClassVar[tuple[str, ...]] = ()  # the parameters that are infinite for a light tail

    @property
    @abstractmethod
    def title(self) -> str:
        """As it stands inside a sentence."""

    @property
    def label(self) -> str:
        """What tells it from the others in a comparison."""
        return self.family + "".join(f" (constant {part})" for part in self.constant)

    @property
    def penalized(self) -> bool:
        """Whether what is maximised differs from the likelihood."""
        return False

    @abstractmethod
    def parameter_count(self, p: int, d: int) -> int:
        """For p terms and d responses."""

    def size(self, data: Observations) -> int:
        """The number of parameters on these data."""
        more = sum(len(part.terms) - 1 for part in data.parts.values())
        return self.parameter_count(data.x.shape[1], data.y.shape[1]) + more

    def taken(self, data: Observations) -> Observations:
        """The data without the parts that it has no use for. Raises `InputError` for what it cannot fit."""
        if not data.is_plain:
            raise InputError(
                f"The family {self.family!r} takes no censored rows, --scale or --skew. Use --family st."
            )
        return data

    @abstractmethod
    def likelihood(self, observations: Observations) -> "Likelihood":
        """Raises `InputError` for data that it cannot take."""

    def null_distribution(self, null: "Model", d: int, has_constant: bool) -> "NullDistribution | None":
        """The law of the likelihood ratio where `null` is strictly nested in this model, or else None."""
        return None

    def errors(self, keys: Keys) -> "Distribution":
        """The law of y less its location, with omega = 1 or alpha = 0 where that varies."""
        from skewfit.distributions.registry import from_model
        from skewfit.distributions.varying import split_parts

        shape = {key: value for key, value in split_parts(keys)[0].items() if key not in ("terms", "beta")}
        return from_model(shape | {"xi": [0.0] * len(keys["names"])})

    def ensemble(
        self, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool
    ) -> tuple["Ensemble", Floats | None]:
        """The laws at each row of `values`, and for a regression each one's beta. `keys` hold the rest.

        This default is for one response, and parameters that are named as their keys are.
        """
        from skewfit.distributions.ensemble import Laws

        p = len(coefficients(keys))
        fixed = {key: value for key, value in keys.items() if key != "Omega"}
        laws = Laws([self.errors(fixed | dict(zip(names[p:], row[p:], strict=True))) for row in values])
        if "beta" in keys:
            return laws, values[:, :p, None]
        return Laws(
            [law.affine(1.0, xi, law.names) for law, xi in zip(laws.laws, values[:, 0], strict=True)]
        ), None

    def log_odds(self, keys: Keys, data: Observations, values: Floats) -> Floats:
        """For one response: log F - log(1 - F) of each row's law, at `values` (any, rows)."""
        law, errors = self.errors(keys), values - data.x @ coefficients(keys)[:, 0]
        return law.logcdf(errors) - law.logsf(errors)

    def quantiles(self, keys: Keys, data: Observations, shares: Floats) -> Floats:
        """(shares, rows), for one response."""
        return data.x @ coefficients(keys)[:, 0] + self.errors(keys).ppf(shares)[:, None]

    def residuals(
        self, keys: Keys, data: Observations, rng: np.random.Generator | None = None
    ) -> "Residuals":
        """For one response, Q is the square of the quantile residual. Only a censored row's needs `rng`."""
        from skewfit.models.residuals import DistanceDistribution, Residuals, normal_scores

        fitted, ends = data.x @ coefficients(keys), data.y.T if data.bounds is None else data.bounds.T
        odds = self.log_odds(keys, data, ends)
        scores = normal_scores(odds, rng)
        residuals = np.where(data.is_exact[:, None], data.y - fitted, np.nan)
        return Residuals(fitted, residuals, scores**2, DistanceDistribution(1, np.inf), scores, odds)

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """(count, rows, d): new responses at the same covariates. For censored data, new bounds."""
        errors = self.errors(keys).rvs(count * len(data.y), random_state=rng)
        return data.x @ coefficients(keys) + errors.reshape(count, *data.y.shape)


def coefficients(keys: Keys) -> Floats:
    """A row for each term and a column for each response. Without covariates the one row is xi."""
    return np.array(keys["beta"] if "beta" in keys else [keys["xi"]])
