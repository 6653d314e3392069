"""A model gives inference a family's likelihood on some data, and its distribution at given values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.models.likelihood import Likelihood
from skewfit.models.observations import INTERCEPT, PARTS, Observations, check_observations
from skewfit.models.specification import Keys, Specification
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.ensemble import Ensemble


@frozen
class DistanceDistribution:
    """The distribution of a squared distance Q, such that Q/d is F(d, nu)."""

    d: int
    nu: float

    @property
    def _is_chi_square(self) -> bool:
        # Past this F is chi-square to every digit that matters, and its own functions lose theirs.
        return self.nu > 1e9

    def cdf(self, Q: Floats) -> Floats:
        return special.chdtr(self.d, Q) if self._is_chi_square else special.fdtr(self.d, self.nu, Q / self.d)

    def sf(self, Q: Floats) -> Floats:
        if self._is_chi_square:
            return special.chdtrc(self.d, Q)
        return special.fdtrc(self.d, self.nu, Q / self.d)

    def ppf(self, probabilities: Floats) -> Floats:
        if self._is_chi_square:
            return 2 * special.gammaincinv(self.d / 2, probabilities)
        return self.d * special.fdtri(self.d, self.nu, probabilities)


@frozen
class Residuals:
    """The residuals of a model's rows, and their squared distances."""

    fitted: Floats  # (n, d): the location beta'x, which is not the mean
    residuals: Floats  # (n, d)
    Q: Floats  # (n,)
    distribution: DistanceDistribution  # of Q, if the model is true
    # Where Q is the square of a quantile residual: that, and the log odds at its row's value or two bounds.
    scores: Floats | None = None
    odds: Floats | None = None


def normal_scores(odds: Floats, rng: np.random.Generator | None) -> Floats:
    """Return quantile residuals (Dunn and Smyth 1996) from log odds (1 or 2, rows).

    Between the two log odds of a censored row, the probability is drawn evenly.
    """
    below, above = special.log_expit(odds), special.log_expit(-odds)
    if len(odds) > 1:
        fraction = (rng or np.random.default_rng(0)).uniform(1e-16, 1, odds.shape[1])
        log_fractions = np.array([np.log1p(-fraction), np.log(fraction)])
        below, above = (np.logaddexp(*(tail + log_fractions))[None] for tail in (below, above))
    return np.copysign(special.ndtri_exp(np.maximum(np.minimum(below, above), -1e300)), below - above)[0]


@dataclass(frozen=True)
class Model(Specification, ABC):
    """A family that can be fitted.

    A subclass supplies `title`, `distribution`, `parameter_count` and `likelihood`. The other methods suit
    y = beta'x + error. They take the `keys` of a model file, and so also serve a saved fit without its data.
    """

    # The errors' class. skewfit's own families leave it unset and are found by name, so that it loads lazily.
    distribution: ClassVar["type[Distribution] | None"] = None
    has_posterior: ClassVar[bool] = False  # whether its likelihood has a `posterior`
    takes_parts: ClassVar[bool] = False  # whether it fits censored rows, and a scale or skew that varies
    tail_shapes: ClassVar[tuple[str, ...]] = ()  # the parameters that are infinite for a light tail
    # With so many rows, a study finds intervals from the covariance sound whatever the shapes are.
    rows_for_any_shape: ClassVar[float] = np.inf
    # By a warning's code, what to advise where the usual remedy names an option that this model refuses.
    remedies: ClassVar[Mapping[str, str]] = {}

    def __post_init__(self) -> None:
        """Refuse the options that the family has no use for. A model that takes them overrides this."""
        if self.nu is not None or self.method != "mle":
            raise InputError(
                f"The family {self.family!r} has no nu to fix, and no method but maximum likelihood. "
                "Leave out --nu and --method, or use --family st."
            )

    @property
    @abstractmethod
    def title(self) -> str:
        """The family's name as it stands inside a sentence."""

    @abstractmethod
    def parameter_count(self, p: int, d: int) -> int:
        """Return the number of free parameters for p terms and d responses."""

    @abstractmethod
    def likelihood(self, observations: Observations) -> Likelihood:
        """Return the likelihood of checked observations, or raise `InputError` if they do not suit it."""

    def candidates(self) -> "list[Model]":
        """Return the models among which BIC is to choose, the smallest first. Most stand for themselves."""
        return [self]

    @property
    def margin(self) -> "Model":
        """The model that each response has by itself under a copula. Any other model stands for itself."""
        return self

    def size(self, data: Observations) -> int:
        """Return the number of free parameters on these data."""
        more = sum(len(part.terms) - 1 for part in data.parts.values())
        return self.parameter_count(data.x.shape[1], data.y.shape[1]) + more

    def taken(self, data: Observations) -> Observations:
        """Return the data without the parts that the model ignores. Refuse any that it cannot fit."""
        if not (data.is_plain or self.takes_parts):
            raise InputError(
                f"The family {self.family!r} takes no censored rows, --scale, --skew or --volatility. Use "
                "--family st."
            )
        return data

    def checked_likelihood(self, observations: Observations) -> Likelihood:
        """Return the likelihood of any observations, or raise `InputError` with why they cannot be fitted."""
        observations = self.taken(observations)
        check_observations(observations, self.size(observations))
        return self.likelihood(observations)

    def errors(self, keys: Keys) -> "Distribution":
        """Return the distribution of y less its location, with omega = 1 or alpha = 0 where that varies."""
        from skewfit.distributions.registry import from_model, split_parts

        shape = {key: value for key, value in split_parts(keys)[0].items() if key not in ("terms", "beta")}
        shape["xi"] = [0.0] * len(keys["names"])
        return self.distribution.from_keys(self.family, shape) if self.distribution else from_model(shape)

    def central(self, keys: Keys, data: Observations) -> "Ensemble":
        """Return the fitted model as an ensemble of one, whose `at` takes the `design` of any such rows."""
        from skewfit.distributions.registry import regression_of, split_parts

        return regression_of(self.errors(keys), data.terms, coefficients(keys), split_parts(keys)[1])

    def design(self, keys: Keys, data: Observations, earlier: Observations | None = None) -> Floats:
        """Return the rows' covariates as `Ensemble.at` takes them. The data may have parts that it lacks.

        Only correlations that move depend on the `earlier` rows.
        """
        varying = _varying_parts(keys)
        return np.hstack([data.x, *(data.parts[name].x for name in varying)]) if varying else data.x

    def at(self, keys: Keys, data: Observations) -> "Ensemble":
        """Return each row's fitted distribution. For checks and figures, so eight digits will do."""
        return self.central(keys, data).at(self.design(keys, data))

    def ensemble(self, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool) -> "Ensemble":
        """Return the model with a member for each row of `values`, whose columns have these `names`.

        `keys` hold the rest. This default is for one response, and parameters that are named as their keys
        are.
        """
        from skewfit.distributions.ensemble import LoopedEnsemble, Regression

        p = len(coefficients(keys))
        fixed = {key: value for key, value in keys.items() if key != "Omega"}
        errors = [self.errors(fixed | dict(zip(names[p:], row[p:], strict=True))) for row in values]
        if "beta" in keys:
            return Regression(LoopedEnsemble(errors), values[:, :p, None])
        return LoopedEnsemble(
            [each.affine(1.0, xi, each.names) for each, xi in zip(errors, values[:, 0], strict=True)]
        )

    # Every fit asks these three, so they answer without loading the distributions that `at` needs.

    def location(self, keys: Keys, data: Observations) -> Floats:
        """Return each row's location (rows, d), which is not its mean."""
        return data.x @ coefficients(keys)

    def errors_at(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        """Return one response's `values` (any, rows) less their location, over any scale that varies."""
        residuals = values - self.location(keys, data)[:, response]
        if "scale" not in _varying_parts(keys):
            return residuals
        return residuals / np.exp(data.parts["scale"].x @ keys["scale"]["coefficients"])

    def rough_cdf(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        """Return one response's distribution function at `values` (any, rows), to about four digits.

        A model with a formula for it should override this, which does ask `at`.
        """
        margin = self.at(keys, data).marginal([response])
        return np.exp(margin.log_probability(values[:, :, None], upper=False).value)

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Return each row's distance from the model. Only a censored row needs `rng`.

        This default is for one response, and its Q is the square of the quantile residual.
        """
        fitted, ends = self.location(keys, data), data.y.T if data.bounds is None else data.bounds.T
        odds = self.at(keys, data).log_odds(ends)
        scores = normal_scores(odds, rng)
        residuals = np.where(data.is_exact[:, None], data.y - fitted, np.nan)
        return Residuals(fitted, residuals, scores**2, DistanceDistribution(1, np.inf), scores, odds)

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Return new responses (count, rows, d) at the same covariates, or for censored data new bounds."""
        members = np.zeros(count * len(data.y), dtype=int)
        return self.at(keys, data).draw(members, rng).reshape(count, *data.y.shape)


def coefficients(keys: Keys) -> Floats:
    """Return beta, as (terms, responses). Without covariates the one row is xi.

    A model without a location, such as a mixture, has a row of zeros, and so is its own `errors`.
    """
    if "beta" in keys:
        return np.array(keys["beta"])
    return np.array([keys["xi"]]) if "xi" in keys else np.zeros((1, len(keys["names"])))


def _varying_parts(keys: Keys) -> list[str]:
    return [name for name in PARTS if name in keys and tuple(keys[name]["terms"]) != (INTERCEPT,)]
