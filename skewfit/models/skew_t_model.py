"""This module is the skew t's `Model`, which chooses between its two likelihoods and reads a saved fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import InputError
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model, coefficients
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.models.residuals import DistanceDistribution, Residuals
from skewfit.models.skew_t_family.specification import FAMILIES, SkewTSpecification
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats
from skewfit.numerics.wedge import CLOSE, rough_skew_t_cdf

if TYPE_CHECKING:
    from skewfit.distributions.ensemble import Ensemble
    from skewfit.distributions.regression_ensemble import RowBatch


@dataclass(frozen=True)
class SkewTModel(SkewTSpecification, Model):
    """This is the skew t, or a family nested in it, as inference uses it."""

    has_posterior = True
    takes_parts = True
    tail_shapes = ("nu",)

    def parameter_count(self, p: int, d: int) -> int:
        return p * d + d * (d + 1) // 2 + d * self.skewed + (self.fixed_nu is None)

    @property
    def title(self) -> str:
        return FAMILIES[self.family].title

    def taken(self, data: Observations) -> Observations:
        """Return the data without the parts (`--scale`, `--skew`) that this model does not use."""
        unused = self.constant if self.skewed else (*self.constant, "skew")
        parts = {name: part for name, part in data.parts.items() if name not in unused}
        if self.method == "mple" and "skew" in parts and parts["skew"].terms != (INTERCEPT,):
            raise InputError(
                "The penalty of --method mple is for one alpha, and --skew gives each row its own. Use "
                "--method bayes, or leave out --skew."
            )
        return replace(data, parts=parts)

    def likelihood(self, observations: Observations) -> Likelihood:
        if not observations.is_plain:
            from skewfit.models.scalar.likelihood import ScalarLikelihood

            return ScalarLikelihood.of(self, observations)
        from skewfit.models.skew_t.likelihood import SkewTLikelihood

        return SkewTLikelihood.of(self, observations)

    def ensemble(
        self, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool
    ) -> tuple["Ensemble", Floats | None]:
        from skewfit.distributions.skew_t_ensemble import SkewTEnsemble

        (p, d), members, has_nu = coefficients(keys).shape, len(values), names[-1] == "nu"
        rows, columns = np.triu_indices(d)
        beta, pairs, alpha, nu = np.split(values, np.cumsum([p * d, len(rows), d * self.skewed]), axis=1)
        if nu.shape[1] != has_nu or not (np.isfinite(np.c_[beta, pairs, alpha]).all() and (nu > 0).all()):
            raise ValueError("The values are not those of this model's parameters.")
        Omega = np.empty((members, d, d))
        Omega[:, rows, columns] = Omega[:, columns, rows] = pairs**2 if d == 1 else pairs
        if not (variances := np.diagonal(Omega, axis1=1, axis2=2)).min() > 0:
            raise ValueError("A scale is not positive.")
        eta = alpha / np.sqrt(variances) if self.skewed else np.zeros((members, d))
        nu = nu[:, 0] if has_nu else np.full(members, float(self.fixed_nu or keys["nu"]))
        xi, slopes = (np.zeros((members, d)), beta.reshape(members, p, d)) if "beta" in keys else (beta, None)
        return SkewTEnsemble(self.family, xi, Omega, eta, nu, is_sample), slopes

    def row_distributions(self, keys: Keys, data: Observations) -> "RowBatch":
        """Return each row's distribution of one response. The data may have parts that the model lacks."""
        from skewfit.distributions.registry import load_model
        from skewfit.distributions.regression import Regression

        located = {key: value for key, value in keys.items() if key != "xi"}
        model = load_model(located | {"terms": data.terms, "beta": coefficients(keys)})
        assert isinstance(model, Regression)
        x = np.concatenate([data.x, *(data.parts[name].x for name in model.parts)], axis=1)
        return model.skew_t_ensemble(CLOSE).at(x)

    def log_odds(self, keys: Keys, data: Observations, values: Floats) -> Floats:
        if data.is_plain:
            return super().log_odds(keys, data, values)
        return self.row_distributions(keys, data).log_odds(values)

    def quantiles(self, keys: Keys, data: Observations, probabilities: Floats) -> Floats:
        return self.row_distributions(keys, data).quantiles(probabilities[:, None])

    def rough_cdf(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        def linear(part: str) -> Floats:
            return data.parts[part].x @ keys[part]["coefficients"]

        omega = np.exp(linear("scale")) if "scale" in keys else np.sqrt(keys["Omega"][response][response])
        z = (values - data.x @ coefficients(keys)[:, response]) / omega
        alpha = linear("skew") if "skew" in keys else _marginal_alpha(keys, response)
        return rough_skew_t_cdf(z, alpha, float(self.fixed_nu or keys["nu"]))

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        if data.is_plain:
            return super().simulate(keys, data, count, rng)
        from skewfit.models.scalar.recensoring import recensored

        y = self.row_distributions(keys, data).draw(np.zeros((count, len(data.y)), dtype=int), rng)
        return y if data.bounds is None else recensored(data.bounds, y[:, :, 0], rng)

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Return the residuals. For plain rows Q/d has the F(d, nu) distribution, whatever alpha is."""
        if not data.is_plain:
            return super().residuals(keys, data, rng)
        fitted, Omega = data.x @ coefficients(keys), np.array(keys["Omega"])
        residuals, omega = data.y - fitted, np.sqrt(np.diag(Omega))
        whiten = np.linalg.inv(np.linalg.cholesky(Omega / np.outer(omega, omega))) / omega
        Q = ((whiten @ residuals.T) ** 2).sum(axis=0)
        return Residuals(fitted, residuals, Q, DistanceDistribution(len(omega), self.fixed_nu or keys["nu"]))


def _marginal_alpha(keys: Keys, response: int) -> float:
    """Return the alpha of one response's own distribution, in which the other responses act as noise."""
    alpha = np.array(keys.get("alpha", [0.0] * len(keys["names"])), dtype=float)
    if len(alpha) == 1:
        return float(alpha[0])
    Omega = np.array(keys["Omega"])
    eta, omega = alpha / np.sqrt(np.diag(Omega)), np.sqrt(Omega[response, response])
    along = Omega[response] @ eta / omega
    return float(along / np.sqrt(1 + max(eta @ Omega @ eta - along**2, 0.0)))
