"""What to fit: a family, and how."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.ensemble import Ensemble
    from skewfit.models.likelihood import Likelihood
    from skewfit.models.null_laws import NullLaw
    from skewfit.models.residuals import Residuals

Keys = dict[str, Any]  # those of a model file: a model with values for its parameters


@dataclass(frozen=True)
class Model(ABC):
    """The defaults are for y = beta'x + error, where the errors' law is one of `distributions`."""

    family: str
    nu: float | None = None  # where the user holds it
    method: str = "mle"

    has_posterior: ClassVar[bool] = False
    tail_shapes: ClassVar[tuple[str, ...]] = ()  # the parameters that are infinite for a light tail

    @property
    @abstractmethod
    def title(self) -> str:
        """As it stands inside a sentence."""

    @property
    def penalized(self) -> bool:
        """Whether what is maximised differs from the likelihood."""
        return False

    @abstractmethod
    def parameter_count(self, p: int, d: int) -> int:
        """For p terms and d responses."""

    @abstractmethod
    def likelihood(self, observations: Observations) -> "Likelihood":
        """Raises `InputError` for data that it cannot take."""

    def null_law(self, null: "Model", d: int, has_constant: bool) -> "NullLaw | None":
        """The law of the likelihood ratio where `null` is strictly nested in this model, or else None."""
        return None

    def errors(self, keys: Keys) -> "Distribution":
        """The law of y less its location."""
        from skewfit.distributions.registry import from_model

        shape = {key: value for key, value in keys.items() if key not in ("terms", "beta")}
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

    def residuals(self, keys: Keys, data: Observations) -> "Residuals":
        """For one response, Q is the square of the residual's normal score."""
        from scipy.special import ndtri_exp

        from skewfit.models.residuals import DistanceLaw, Residuals

        fitted, law = data.x @ coefficients(keys), self.errors(keys)
        r = data.y - fitted
        Q = ndtri_exp(np.minimum(law.logcdf(r[:, 0]), law.logsf(r[:, 0]))) ** 2
        return Residuals(fitted, r, Q, DistanceLaw(1, np.inf))

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """(count, rows, d): new responses at the same covariates."""
        errors = self.errors(keys).rvs(count * len(data.y), random_state=rng)
        return data.x @ coefficients(keys) + errors.reshape(count, *data.y.shape)


def coefficients(keys: Keys) -> Floats:
    """A row for each term and a column for each response. Without covariates the one row is xi."""
    return np.array(keys["beta"] if "beta" in keys else [keys["xi"]])
