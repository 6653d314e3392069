"""A fit's result, and its form as a saved fit."""

from dataclasses import asdict, dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.errors import InputError
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import FitOptions
from skewfit.jsonable import jsonable
from skewfit.numerics.arrays import Floats
from skewfit.version import __version__

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.fitting.surface import Surface

FORMAT = "skewfit.fit/1"


@dataclass(frozen=True)
class Estimate:
    """NaN stands for what does not exist."""

    estimate: float
    se: float
    lower: float
    upper: float

    @classmethod
    def wald(cls, estimate: float, se: float, level: float, positive: bool) -> "Estimate":
        """A positive parameter's interval is symmetric in its log, and so stays positive."""
        reach = NormalDist().inv_cdf((1 + level) / 2) * se * np.array([-1.0, 1.0])
        with np.errstate(over="ignore"):
            lower, upper = estimate * np.exp(reach / estimate) if positive else estimate + reach
        return cls(float(estimate), float(se), float(lower), float(upper))


@dataclass(frozen=True)
class Convergence:
    """Why the maximum can be trusted."""

    distance: float  # the log-likelihood that is estimated still to be gained
    positive_definite: bool | None  # whether the information is; None at infinite alpha, which has none
    starts: int
    poles: int  # runs discarded for collapsing onto a pole
    other_maxima: list[dict[str, Any]]


@dataclass(frozen=True)
class FitResult:
    """What `skewfit.fit` returns. `to_dict` gives the saved fit."""

    observations: Observations = field(repr=False)
    options: FitOptions
    model: dict[str, Any]
    estimates: dict[str, Estimate]
    covariance: Floats = field(repr=False)  # in the order of `estimates`
    moments: dict[str, Estimate]
    loglik: float
    penalized_loglik: float | None
    boundary: list[str]
    convergence: Convergence
    warnings: list[str]
    level: float
    surface: "Surface" = field(repr=False)
    rows_dropped: int = 0
    bootstrap: dict[str, Any] | None = None

    @property
    def n(self) -> float:
        total = self.observations.total_weight
        return int(total) if total.is_integer() else total

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n)) * len(self.estimates) - 2 * self.loglik

    @property
    def beta(self) -> Floats:
        return coefficients(self.model)

    @property
    def errors(self) -> "Distribution":
        """The law of y less its location."""
        from skewfit.distributions.registry import from_model

        shape = {key: value for key, value in self.model.items() if key not in ("terms", "beta")}
        return from_model(shape | {"xi": [0.0] * len(self.observations.names)})

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: infinity is "inf" or "-inf", and what does not exist is None."""
        penalized = {} if self.penalized_loglik is None else {"penalized_loglik": self.penalized_loglik}
        rows = {"rows_read": len(self.observations.y) + self.rows_dropped, "rows_dropped": self.rows_dropped}
        saved = {
            "format": FORMAT,
            "model": self.model,
            "estimates": {name: asdict(value) for name, value in self.estimates.items()},
            "covariance": {"names": list(self.estimates), "matrix": self.covariance},
            "moments": {
                name: None if np.isnan(m.estimate) else asdict(m) for name, m in self.moments.items()
            },
            "loglik": self.loglik,
            **penalized,
            "aic": self.aic,
            "bic": self.bic,
            "n": self.n,
            "boundary": self.boundary,
            "convergence": asdict(self.convergence),
            **({} if self.bootstrap is None else {"bootstrap": self.bootstrap}),
            "warnings": self.warnings,
            "data": {"path": None, "sha256": None, **rows},
            "options": asdict(self.options)
            | {"intercept": self.observations.has_intercept, "level": self.level},
            "version": __version__,
        }
        return jsonable(saved)


def coefficients(model: dict[str, Any]) -> Floats:
    """A row for each term and a column for each response. Without covariates the one row is xi."""
    return np.array(model["beta"] if "beta" in model else [model["xi"]])


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95, but it is {level:g}.")
