"""The skew t's `Model`, which chooses between its two likelihoods and reads a saved fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import InputError
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import DistanceDistribution, Residuals, coefficients
from skewfit.models.observations import INTERCEPT, PARTS, Observations
from skewfit.models.skew_t_family.specification import FamilyModel
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats
from skewfit.numerics.skew_t import centre
from skewfit.numerics.wedge import CLOSE, rough_skew_t_cdf

if TYPE_CHECKING:
    from skewfit.distributions.ensemble import Ensemble


@dataclass(frozen=True)
class SkewTModel(FamilyModel):
    """The skew t, or a family nested in it, as inference uses it."""

    has_posterior = True
    takes_parts = True

    def parameter_count(self, p: int, d: int) -> int:
        return p * d + d * (d + 1) // 2 + d * self.skewed + (self.fixed_nu is None)

    def taken(self, data: Observations) -> Observations:
        """Return the data without the parts (`--scale`, `--skew`) that this model does not use."""
        unused = self.constant if self.skewed else (*self.constant, "skew")
        parts = {name: part for name, part in data.parts.items() if name not in unused}
        if self.method == "mple" and "skew" in parts and parts["skew"].terms != (INTERCEPT,):
            raise InputError(
                "The penalty of --method mple is for one alpha, and --skew gives each row its own. Leave out "
                "--method, or --skew."
            )
        return replace(data, parts=parts)

    def likelihood(self, observations: Observations) -> Likelihood:
        if not observations.is_plain:
            from skewfit.models.scalar.likelihood import ScalarLikelihood

            return ScalarLikelihood.of(self, observations)
        from skewfit.models.skew_t.likelihood import SkewTLikelihood

        return SkewTLikelihood.of(self, observations)

    def ensemble(self, keys: Keys, names: Sequence[str], values: Floats, is_sample: bool) -> "Ensemble":
        from skewfit.distributions.ensemble import Regression
        from skewfit.distributions.skew_t_ensemble import SkewTEnsemble

        is_centred, (keys, values, parts) = _is_centred(keys), _without_parts(keys, names, values)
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
        if "beta" not in keys:
            return SkewTEnsemble(self.family, beta, Omega, eta, nu, is_sample)
        errors = SkewTEnsemble(self.family, np.zeros((members, d)), Omega, eta, nu, is_sample)
        return Regression(errors, beta.reshape(members, p, d), parts, is_centred=is_centred)

    def at(self, keys: Keys, data: Observations) -> "Ensemble":
        from skewfit.distributions.registry import regression_of, split_parts

        nodes, parts = None if data.is_plain else CLOSE, split_parts(keys)[1]
        model = regression_of(self.errors(keys), data.terms, coefficients(keys), parts, nodes)
        return model.at(self.design(keys, data))

    def location(self, keys: Keys, data: Observations) -> Floats:
        location = super().location(keys, data)
        if not _is_centred(keys):
            return location
        omega, alpha, nu = self._shapes(keys, data, 0)
        return location - (omega * centre(np.asarray(alpha), np.array([[1 / nu]]))).T

    def rough_cdf(self, keys: Keys, data: Observations, values: Floats, response: int) -> Floats:
        omega, alpha, nu = self._shapes(keys, data, response)
        return rough_skew_t_cdf((values - self.location(keys, data)[:, response]) / omega, alpha, nu)

    def _shapes(self, keys: Keys, data: Observations, response: int) -> tuple[Floats, Floats | float, float]:
        """Return one response's omega, alpha and nu, of which the first two may be (rows,)."""

        def linear(part: str) -> Floats:
            return data.parts[part].x @ keys[part]["coefficients"]

        omega = np.exp(linear("scale")) if "scale" in keys else np.sqrt(keys["Omega"][response][response])
        alpha = linear("skew") if "skew" in keys else _marginal_alpha(keys, response)
        return omega, alpha, float(self.fixed_nu or keys["nu"])

    def simulate(self, keys: Keys, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        y = super().simulate(keys, data, count, rng)
        if data.bounds is None:
            return y
        from skewfit.numerics.empirical import recensored

        return recensored(data.bounds, y[:, :, 0], rng)

    def residuals(self, keys: Keys, data: Observations, rng: np.random.Generator | None = None) -> Residuals:
        """Return the residuals. For plain rows Q/d has the F(d, nu) distribution, whatever alpha is."""
        if not data.is_plain:
            return super().residuals(keys, data, rng)
        fitted, Omega = self.location(keys, data), np.array(keys["Omega"])
        residuals, omega = data.y - fitted, np.sqrt(np.diag(Omega))
        whiten = np.linalg.inv(np.linalg.cholesky(Omega / np.outer(omega, omega))) / omega
        Q = ((whiten @ residuals.T) ** 2).sum(axis=0)
        return Residuals(fitted, residuals, Q, DistanceDistribution(len(omega), self.fixed_nu or keys["nu"]))


def _is_centred(keys: Keys) -> bool:
    return bool(keys.get("scale", {}).get("centred"))


def _without_parts(
    keys: Keys, names: Sequence[str], values: Floats
) -> tuple[Keys, Floats, dict[str, Floats]]:
    """Return the keys and the `values` (members, parameters) of the errors, and each part's coefficients.

    A part's columns give way to one for omega or alpha, as `split_parts` has it for the keys.
    """
    from skewfit.distributions.registry import split_parts

    plain_keys, varying = split_parts(keys)
    names, parts = list(names), {}
    for part in (part for part in PARTS if part in keys):
        start = names.index(f"{part}[{keys[part]['terms'][0]}]")
        before, own, after = np.split(values, [start, start + len(keys[part]["terms"])], axis=1)
        names[start : start + own.shape[1]] = [part]
        if part in varying:
            parts[part], own = own, np.zeros((len(own), 1))
        values = np.c_[before, np.exp(own) if part == "scale" else own, after]
    return plain_keys, values, parts


def _marginal_alpha(keys: Keys, response: int) -> float:
    """Return the alpha of one response's own distribution, in which the other responses act as noise."""
    alpha = np.array(keys.get("alpha", [0.0] * len(keys["names"])), dtype=float)
    if len(alpha) == 1:
        return float(alpha[0])
    Omega = np.array(keys["Omega"])
    eta, omega = alpha / np.sqrt(np.diag(Omega)), np.sqrt(Omega[response, response])
    along = Omega[response] @ eta / omega
    return float(along / np.sqrt(1 + max(eta @ Omega @ eta - along**2, 0.0)))
