"""A fit by any method, and the posterior that stands in where a maximum has no intervals."""

from dataclasses import replace

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError
from skewfit.inference.estimates import check_level
from skewfit.inference.fit import Convergence, Fit, fit_observations
from skewfit.inference.rivals import slope_warnings
from skewfit.inference.sampling import DEFAULT_DRAWS, Sampling
from skewfit.limits import SAMPLED_PARAMETERS
from skewfit.models.model import Model
from skewfit.models.observations import Observations
from skewfit.search.runs import Runs

# Past either, a plain fit leaves the posterior until it is asked for.
_UNASKED_ROWS, _UNASKED_PARAMETERS = 20_000, 100


def fit_by_method(observations: Observations, model: Model, level: float, sampling: Sampling) -> Fit:
    if model.method != "bayes":
        return fit_observations(observations, model, level)
    from skewfit.inference.posterior.fit import fit_posterior

    check_level(level)
    posterior = fit_posterior(observations, model, level, sampling)
    likelihood, found = posterior.likelihood, posterior.search
    keys = likelihood.keys(posterior.central)
    rivals = (
        slope_warnings(likelihood, likelihood.keys(found.best.points), found.maxima)
        if len(found.best)
        else []
    )
    return Fit(
        likelihood=likelihood,
        search=found,
        keys=keys,
        estimates=posterior.estimates,
        covariance=np.atleast_2d(np.cov(posterior.values.T)),
        moments=posterior.moments,
        loglik=likelihood.reported(Runs.at(posterior.central))[1],
        penalized_loglik=None,
        boundary=[],
        on_frontier=False,
        convergence=Convergence(0.0, None, found.starts, len(found.poles), []),
        warnings=posterior.warnings + rivals,
        level=level,
        posterior=posterior,
    )


def is_drawn_unasked(fit: Fit) -> bool:
    return len(fit.observations.y) <= _UNASKED_ROWS and len(fit.estimates) <= _UNASKED_PARAMETERS


def with_posterior(fit: Fit, sampling: Sampling) -> Fit:
    """A maximum without sound standard errors gains the posterior's estimates, or its warning says
    why not.
    """
    lacks_errors = fit.on_frontier or fit.convergence.positive_definite is False
    lacks_errors |= fit.likelihood.has_doubtful_errors(fit.search.best)
    if not (lacks_errors and fit.model.has_posterior) or sampling.draws == 0:
        return fit
    from skewfit.inference.posterior.fit import fit_posterior

    # Past the limit, the refusal below is the reason, and --draws no remedy.
    if sampling.draws is None and not is_drawn_unasked(fit) and len(fit.estimates) <= SAMPLED_PARAMETERS.most:
        reason = (
            f"Past {_UNASKED_ROWS:,} rows or {_UNASKED_PARAMETERS} parameters, the posterior's intervals are "
            f"added only on request: give --draws {DEFAULT_DRAWS}."
        )
    else:
        try:
            posterior = fit_posterior(fit.observations, fit.model, fit.level, sampling)
        except (FitError, InputError) as error:
            reason = f"The posterior cannot stand in here. {error}"
        else:
            known = [caution.code for caution in fit.warnings]
            more = [caution for caution in posterior.warnings if caution.code not in known]
            return replace(fit, posterior=posterior, warnings=fit.warnings + more)
    warnings = [
        Caution(caution.code, f"{caution} {reason}")
        if caution.code in ("frontier", "singular-information", "wald")
        else caution
        for caution in fit.warnings
    ]
    if warnings == fit.warnings:
        warnings.append(
            Caution("wald", f"With so steep an alpha, the standard errors are too small. {reason}")
        )
    return replace(fit, warnings=warnings)


def at_mode(fit: Fit) -> Fit:
    """A posterior's highest mode in place of its central model. Replicates can be refitted to match it."""
    if not len(best := fit.search.best):
        raise FitError(
            "The posterior has no proper mode for replicates to be refitted to. Leave out --bootstrap."
        )
    return replace(fit, keys=fit.likelihood.keys(best.points))
