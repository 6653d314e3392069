"""A fit by any method, and the posterior that stands in where a maximum cannot be trusted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import FitError, InputError
from skewfit.inference.answers import DEFAULT_DRAWS, Answers, Convergence, Sampling, wald_doubt
from skewfit.inference.estimates import Estimate, check_level
from skewfit.inference.fit import Fit, fit_observations, slope_warnings
from skewfit.inference.parallel import HERE, Workers
from skewfit.limits import SAMPLED_PARAMETERS
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.search.runs import Runs

if TYPE_CHECKING:
    from skewfit.inference.posterior import PosteriorFit

_UNASKED_PARAMETERS = 100  # past this the draws take a minute, so a plain fit waits to be asked for them
_DRAWS_FOR_INTERVALS = 800  # that are saved where only intervals need them: an end is good to 0.1 sd


def fit_by_method(
    observations: Observations,
    model: Model,
    level: float,
    sampling: Sampling,
    profile_intervals: bool = True,
    workers: Workers = HERE,
    near: Keys | None = None,
) -> Fit:
    """Return the fit by the model's method: a maximum, or a summary of the posterior's draws.

    A copula's margins go to the `workers`, and its own search may stay `near` an earlier fit.
    """
    if model.copula:
        from skewfit.inference.copula import dependence_of, fit_copula

        def fitter(margins: Mapping[int, Observations]) -> dict[int, Fit]:
            work = partial(fit_margin, model.margin, level, sampling, profile_intervals)
            return dict(zip(margins, workers.map(work, margins.values()), strict=True))

        fit = fit_copula(observations, model, level, fitter, near)
        return replace(fit, dependence=dependence_of(fit)) if profile_intervals else fit
    if model.method != "bayes":
        return fit_observations(observations, model, level, profile_intervals)
    from skewfit.inference.posterior import fit_posterior

    check_level(level)
    posterior = fit_posterior(observations, model, level, sampling)
    likelihood, found, warnings = posterior.likelihood, posterior.search, list(posterior.warnings)
    if len(found.best):
        warnings += slope_warnings(model, likelihood, likelihood.keys(found.best.points), found.maxima)
    return Fit(
        model=model,
        observations=likelihood.observations,
        free_parameters=likelihood.free_parameters,
        maximum=(likelihood, found),
        keys=posterior.keys,
        estimates=posterior.estimates,
        covariance=np.atleast_2d(np.cov(posterior.values.T)),
        moments=posterior.moments,
        loglik=likelihood.reported(Runs.at(posterior.central))[1],
        penalized_loglik=None,
        boundary=[],
        on_frontier=False,
        convergence=Convergence(0.0, None, found.starts, len(found.poles), []),
        warnings=warnings,
        level=level,
        posterior=posterior,
        answers=Answers("posterior", "posterior"),
    )


def fit_margin(
    model: Model, level: float, sampling: Sampling, has_intervals: bool, data: Observations
) -> Fit:
    """Return one margin of a copula. That has a single set of parameters, which must not be at an edge."""
    try:
        fit = fit_by_method(data, model, level, sampling, has_intervals)
        if model.method == "mle" and model.has_posterior and fit.likelihood.is_near_frontier(fit.search.best):
            may_draw = (sampling.may_stand_in and sampling.draws != 0) or "skew" in fit.keys
            instead = replace(model, method="bayes" if may_draw else "mple")
            fit = fit_by_method(data, instead, level, sampling, has_intervals)
    except (FitError, InputError) as error:
        raise type(error)(f"For {data.names[0]!r}: {error}") from None
    if fit.posterior and "alpha" in fit.estimates:
        # The draws' edges differ. This alpha makes one edge as wide as theirs are on average.
        alphas = fit.posterior.values[:, list(fit.estimates).index("alpha")]
        soft = np.sqrt(1 / np.mean(1 / (1 + alphas**2)) - 1)
        fit = replace(fit, keys=fit.keys | {"alpha": [float(np.clip(fit.keys["alpha"][0], -soft, soft))]})
    fit = with_posterior(fit, sampling) if has_intervals else fit
    return replace(fit, answers=replace(fit.answers, automatic=sampling.may_stand_in))


def answering(fit: Fit, sampling: Sampling) -> Fit:
    """Return the fit that speaks for new rows: the posterior's at or near the frontier, or else `fit`."""
    if not _needs_posterior_values(fit, sampling):
        return fit
    if remedy := _why_not_drawn(fit, sampling):
        raise FitError(f"The maximum is at or near infinite alpha, and predicts new rows badly. {remedy}")
    return fit_by_method(fit.observations, replace(fit.model, method="bayes"), fit.level, sampling)


def with_posterior(fit: Fit, sampling: Sampling) -> Fit:
    """Return the fit with the sources of its answers settled, and with the posterior if that is one."""
    if fit.model.method == "bayes" or fit.margins:
        return fit
    is_near = _needs_posterior_values(fit, sampling)
    doubt = _doubt(fit) or ("alpha is all but infinite" if is_near else None)
    answers = Answers(doubt=doubt, automatic=sampling.may_stand_in)
    if not doubt:
        return replace(fit, answers=answers)
    posterior = _why_not_drawn(fit, sampling) or _drawn(fit, sampling)
    if isinstance(posterior, str):
        answers = replace(answers, values=None if is_near else "maximum", intervals=None, remedy=posterior)
        # The refusal of the other commands then takes this warning's place, with the remedy that applies.
        is_replaced = is_near and len(fit.estimates) <= SAMPLED_PARAMETERS.most
        warnings = [caution for caution in fit.warnings if not (is_replaced and caution.code == "frontier")]
        return replace(fit, answers=answers, warnings=warnings)
    if not (is_near or sampling.draws):
        kept = np.linspace(0, len(posterior.values) - 1, _DRAWS_FOR_INTERVALS).astype(int)
        posterior = replace(posterior, values=posterior.values[kept])
    mended = ("singular-information", "wald", *(["frontier"] if is_near else []))
    warnings = [caution for caution in fit.warnings if caution.code not in mended]
    known = [caution.code for caution in warnings]
    warnings += [caution for caution in posterior.warnings if caution.code not in known]
    answers = replace(answers, values="posterior" if is_near else "maximum", intervals="posterior")
    estimates = _retested(fit.estimates, posterior) if sampling.may_stand_in else fit.estimates
    return replace(fit, estimates=estimates, posterior=posterior, answers=answers, warnings=warnings)


def _retested(estimates: dict[str, Estimate], posterior: "PosteriorFit") -> dict[str, Estimate]:
    """Return a maximum's estimates with the posterior's p-values, since Wald's are too small.

    Where no draw lies on the far side of 0, the draws only bound the p-value, and a smaller one stays.
    """
    least, retested = 2 / posterior.sampling["draws"], {}
    for name, own in estimates.items():
        drawn = posterior.estimates[name].p_value
        if own.p_value is not None and drawn is not None and not np.isnan(own.p_value):
            retested[name] = replace(own, p_value=min(own.p_value, drawn) if drawn < least else drawn)
    return estimates | retested


def _needs_posterior_values(fit: Fit, sampling: Sampling) -> bool:
    may_stand_in = sampling.may_stand_in and sampling.draws != 0 and fit.model.has_posterior
    return may_stand_in and fit.likelihood.is_near_frontier(fit.search.best)


def _doubt(fit: Fit) -> str | None:
    """Return why intervals from the maximum's covariance may be too short, if they may."""
    if fit.convergence.positive_definite is False:
        return "the information is singular"
    data, values = fit.observations, fit.search.maxima.values
    unbounded = 0.0 if data.bounds is None else data.row_weights[np.isinf(data.bounds).any(axis=1)].sum()
    # Uneven sampling weights make the rows worth fewer.
    worth = fit.n / float(data.row_weights @ data.row_weights) if data.is_survey else 1
    doubt = wald_doubt(
        fit.estimates,
        fit.model,
        len(data.names),
        round(fit.n * worth),
        unbounded * worth,
        fit.boundary,
        lead=values[0] - values[1:].max(initial=-np.inf),
        warning_codes=[caution.code for caution in fit.warnings],
    )
    if not doubt and fit.likelihood.is_doubtful(fit.search.best):
        return "alpha is so steep that few rows decide the slopes"
    return doubt


def _why_not_drawn(fit: Fit, sampling: Sampling) -> str | None:
    """Return what keeps the posterior from being drawn, as a remedy, if anything does."""
    if not fit.model.has_posterior:
        return fit.model.remedies.get("wald", "Use --family st, which has a posterior.")
    if sampling.draws == 0:
        return "Fit without --draws 0, for the posterior to stand in."
    # With still more parameters --draws is no remedy, and the posterior's own refusal is the reason.
    if sampling.draws is None and _UNASKED_PARAMETERS < len(fit.estimates) <= SAMPLED_PARAMETERS.most:
        return (
            f"Past {_UNASKED_PARAMETERS} parameters, the posterior stands in only on request: fit with "
            f"--draws {DEFAULT_DRAWS}."
        )
    return None


def _drawn(fit: Fit, sampling: Sampling) -> "PosteriorFit | str":
    """Return the posterior on the fit's rows, or why there is none."""
    from skewfit.inference.posterior import fit_posterior

    try:
        return fit_posterior(fit.observations, fit.model, fit.level, sampling)
    except (FitError, InputError) as error:
        return f"The posterior cannot stand in. {error}"


def at_mode(fit: Fit) -> Fit:
    """Return a posterior's fit with the keys of its highest mode, which refitted replicates can match."""
    if not len(best := fit.search.best):
        raise FitError(
            "The posterior has no proper mode for replicates to be refitted to. Leave out --bootstrap."
        )
    return replace(fit, keys=fit.likelihood.keys(best.points))
