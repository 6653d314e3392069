"""From observations to a fit: search, judge what was found, and attach its uncertainty."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution, warning_fields
from skewfit.errors import FitError, InputError
from skewfit.inference.estimates import Estimate, check_level, saved_estimates
from skewfit.inference.rivals import slope_warnings
from skewfit.inference.standard_errors import uncertainty, with_profile_intervals
from skewfit.models.checks import check_observations
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.search.runs import Runs
from skewfit.search.stages import Search, search
from skewfit.search.together import search_together

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.inference.posterior.fit import PosteriorFit

_MOST_OTHER_MAXIMA = 10
_TOGETHER_ROWS = range(30, 2_001)  # with fewer, a few close rows can hold a maximum
_PROMISED_GAP = 1e-3
_SINGULAR = Caution(
    "singular-information",
    "The information matrix is singular at the maximum, as the skew normal's is at alpha = 0, so there are "
    "no standard errors. Use --method bayes or `skewfit profile` for intervals.",
)


@dataclass(frozen=True)
class Convergence:
    """Why the maximum can be trusted."""

    distance: float  # the log-likelihood that is estimated still to be gained
    positive_definite: bool | None  # whether the information is; None at infinite alpha, which has none
    starts: int
    poles: int  # runs discarded for collapsing onto a pole
    other_maxima: list[dict[str, Any]]


@dataclass(frozen=True)
class Fit:
    likelihood: Likelihood = field(repr=False)
    search: Search = field(repr=False)
    keys: Keys
    estimates: dict[str, Estimate]
    covariance: Floats = field(repr=False)  # in the order of `estimates`; empty where they are thousands
    moments: dict[str, Estimate]
    loglik: float
    penalized_loglik: float | None
    boundary: list[str]
    on_frontier: bool
    convergence: Convergence
    warnings: list[Caution]
    level: float
    bootstrap: dict[str, Any] | None = None
    posterior: "PosteriorFit | None" = None  # the source of the estimates, or else their stand-in

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def observations(self) -> Observations:
        return self.likelihood.observations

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
        return coefficients(self.keys)

    @property
    def errors(self) -> "Distribution":
        return self.model.errors(self.keys)

    def with_maximum(self, higher: Runs) -> "Fit":
        return fit_at(self.likelihood, replace(self.search, maxima=higher + self.search.maxima), self.level)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a saved fit that do not depend on where the data came from."""
        summaries, drawn = saved_estimates(self.estimates, self.moments), dict[str, Any]()
        if self.posterior and self.model.method == "bayes":
            draws = {"names": list(self.estimates), "values": self.posterior.values}
            drawn = {"sampling": self.posterior.sampling, "draws": draws}
        elif self.posterior:
            drawn = {"posterior": self.posterior.to_dict()}
        return {
            "model": self.keys,
            "estimates": summaries["estimates"],
            "covariance": {"names": list(self.estimates)[: len(self.covariance)], "matrix": self.covariance},
            "moments": summaries["moments"],
            "loglik": self.loglik,
            **({} if self.penalized_loglik is None else {"penalized_loglik": self.penalized_loglik}),
            "aic": self.aic,
            "bic": self.bic,
            "n": self.n,
            "boundary": self.boundary,
            "convergence": dict(vars(self.convergence)),
            **({} if self.bootstrap is None else {"bootstrap": self.bootstrap}),
            **warning_fields(self.warnings),
            **drawn,
        }


def checked_likelihood(observations: Observations, model: Model) -> Likelihood:
    observations = model.taken(observations)
    check_observations(observations, model.size(observations))
    return model.likelihood(observations)


def maximize(observations: Observations, model: Model) -> tuple[Likelihood, Search]:
    """The search alone. Its list of maxima may be empty."""
    likelihood = checked_likelihood(observations, model)
    return likelihood, search(likelihood)


def fit_observations(observations: Observations, model: Model, level: float = 0.95) -> Fit:
    check_level(level)
    return fit_at(*maximize(observations, model), level)


def fit_several(datasets: Sequence[Observations], model: Model, level: float) -> list[Fit | None]:
    """Those that can be searched together.

    Any other is None, and is for `fit_observations` to fit or refuse.
    """
    likelihoods: dict[int, Likelihood] = {}
    fits: list[Fit | None] = [None] * len(datasets)
    for place, data in enumerate(datasets):
        if data.is_plain and not data.is_regression and data.y.size == len(data.y) in _TOGETHER_ROWS:
            with suppress(InputError, FitError):
                likelihoods[place] = checked_likelihood(data, model)
    # Sets of like size waste the least on padding.
    for _, alike in groupby(
        sorted(likelihoods, key=lambda k: likelihoods[k].sample.rows),
        lambda k: likelihoods[k].sample.rows.bit_length(),
    ):
        places = list(alike)
        for place, found in zip(places, search_together([likelihoods[k] for k in places]), strict=True):
            with suppress(InputError, FitError):
                fit = None if found is None else fit_at(likelihoods[place], found, level)
                # Ties can allow a pole, and maxima beside it, that only the whole search meets.
                fits[place] = None if fit is None or any(w.code == "pole" for w in fit.warnings) else fit
    return fits


def fit_at(likelihood: Likelihood, found: Search, level: float) -> Fit:
    likelihood.check_maximum(found)
    pole, best = likelihood.pole(found), found.best
    if not len(best) or (pole and len(found.poles) and likelihood.is_left_over(found)):
        cause = pole or f"none of {found.starts} runs converged"
        remedy = "Try --method mple, a fixed --nu, or fewer columns."
        if pole:
            remedy = (
                f"{TIES_REMEDY} Otherwise model the tied rows separately, fix a larger --nu, or use "
                "--family sn."
            )
        raise FitError(f"No proper maximum: {cause}. {remedy}")
    point, loglik = likelihood.reported(best)
    penalty = likelihood.penalty(point)
    rounding_loss = float(best.values[0]) + likelihood.log_jacobian - (loglik - (penalty or 0.0))
    if not abs(rounding_loss) < 1 + 1e-12 * abs(loglik):
        raise InputError(
            "The fitted model does not survive rounding to floating point: the responses are nearly "
            "collinear, or a column varies only in its last digits. Leave out a response, or subtract a "
            "constant first."
        )
    on_frontier = likelihood.is_on_frontier(best)
    # On the frontier, errors for the other parameters would take the edge as known. But a finite alpha often
    # gives this estimate by chance, and the interval for omega then misses more often than not.
    errors = uncertainty(likelihood, point, None if on_frontier else likelihood.information(best), level)
    errors = with_profile_intervals(errors, likelihood, best, level)

    keys = likelihood.keys(point)
    warnings = likelihood.limit_warnings(best) + _search_warnings(found, pole)
    warnings += slope_warnings(likelihood, keys, found.maxima)
    if errors.positive_definite is False:
        warnings.append(_SINGULAR)
    if rounding_loss > _PROMISED_GAP + 1e-12 * abs(loglik):
        text = (
            f"Rounding the estimates to floating point costs {rounding_loss:.2g} in log-likelihood. "
            "Subtract a constant from a column that varies only in its last digits, or drop a nearly "
            "collinear response."
        )
        warnings.append(Caution("rounding", text))
    distance = float(best.remaining[0]) + max(rounding_loss, 0.0) * bool(best.on_frontier[0])
    others = [
        _describe(likelihood, found.maxima[[k]]) for k in range(1, len(found.maxima))[:_MOST_OTHER_MAXIMA]
    ]
    return Fit(
        likelihood=likelihood,
        search=found,
        keys=keys,
        estimates=errors.estimates,
        covariance=errors.covariance,
        moments=errors.moments,
        loglik=loglik,
        penalized_loglik=None if penalty is None else loglik - penalty,
        boundary=likelihood.boundary(best),
        on_frontier=on_frontier,
        convergence=Convergence(distance, errors.positive_definite, found.starts, len(found.poles), others),
        warnings=warnings,
        level=level,
    )


def _search_warnings(found: Search, pole: str | None) -> list[Caution]:
    warnings = []
    if pole:
        text = (
            f"The likelihood has a pole: {pole}. The estimate is the best proper maximum away from it. "
            f"{TIES_REMEDY} Otherwise check that a continuous model suits these data, or fix --nu."
        )
        warnings.append(Caution("pole", text))
    if (excess := found.stalled.values.max(initial=-np.inf) - found.best.values[0]) > 0.01:
        text = (
            f"A run that did not converge ended {excess:.3g} above this maximum, so a higher one or a pole "
            "may exist. Look with `skewfit profile`, or fix --nu."
        )
        warnings.append(Caution("unconverged", text))
    return warnings


def _describe(likelihood: Likelihood, run: Runs) -> dict[str, Any]:
    values = zip(likelihood.parameters, likelihood.limits(run)[0], strict=True)
    key = "penalized_loglik" if likelihood.model.penalized else "loglik"
    return {
        key: float(run.values[0]) + likelihood.log_jacobian,
        "boundary": likelihood.boundary(run),
        "estimates": {parameter.name: value for parameter, value in values if parameter.shape},
    }
