"""From observations to a result: search, judge what was found, and attach its uncertainty."""

from dataclasses import replace
from typing import Any

import numpy as np

from skewfit.errors import FitError, InputError
from skewfit.fitting.checks import check_observations
from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import JONES_FADDY, FitOptions
from skewfit.fitting.penalty import penalty
from skewfit.fitting.poles import Ties, is_worrying, pole_cause, worst_ties
from skewfit.fitting.result import Convergence, FitResult, check_level
from skewfit.fitting.search import search
from skewfit.fitting.skew_t_surface import SkewTSurface
from skewfit.fitting.standard_errors import uncertainty
from skewfit.fitting.standardize import standardize
from skewfit.fitting.surface import Surface

_MOST_OTHER_MAXIMA = 10
_PROMISED_GAP = 1e-3

_FRONTIER_WARNING = (
    "The likelihood is highest at infinite alpha: the fitted density stops at a sharp edge, and the large "
    "alpha shown only stands in for that limit. Standard errors do not hold there, so none is given. Use "
    "--method mple for a finite estimate, and `skewfit profile` for an interval."
)
_SINGULAR_WARNING = (
    "The information matrix is singular at the maximum, as the skew normal's is at alpha = 0, so there are "
    "no standard errors. Use `skewfit profile` for an interval, or fit a smaller family."
)


def is_answered_by_a_profile(warning: str) -> bool:
    """Whether the warning is only that standard errors fail, for which a profile is the remedy."""
    return "`skewfit profile` for an interval" in warning


def find_surface(observations: Observations, options: FitOptions) -> Surface:
    """The search alone. Its list of maxima may be empty."""
    p, d = observations.x.shape[1], observations.y.shape[1]
    check_observations(observations, options.parameter_count(p, d))
    if options.family == JONES_FADDY:
        from skewfit.fitting.jones_faddy_surface import search_jones_faddy

        return search_jones_faddy(observations, options)
    sample, frame = standardize(observations)
    objective = Objective(sample, options)
    return SkewTSurface(observations, objective, frame, search(objective, frame.of_y))


def fit_observations(
    observations: Observations, options: FitOptions, level: float = 0.95, rows_dropped: int = 0
) -> FitResult:
    check_level(level)
    return result_of(find_surface(observations, options), level, rows_dropped)


def result_of(surface: Surface, level: float, rows_dropped: int) -> FitResult:
    observations, options = surface.observations, surface.objective.options
    ties = None if options.fixed_nu == np.inf else worst_ties(observations)
    _require_proper_maximum(surface, ties)
    found, best, chart = surface.search, surface.best, surface.objective.sample.chart

    point, loglik = surface.reported()
    cost = float(penalty(chart, chart.unpack(point)).value[0]) if options.penalized else 0.0
    rounding_loss = float(best.values[0]) + surface.log_jacobian - (loglik - cost)
    if not abs(rounding_loss) < 1 + 1e-12 * abs(loglik):
        raise InputError(
            "The fitted model does not survive rounding to floating point: the responses are nearly "
            "collinear, or a column varies only in its last digits. Leave out a response, or subtract a "
            "constant first."
        )
    errors, boundary = uncertainty(surface, point, level), surface.boundary(best)

    warnings = _search_warnings(surface, ties, boundary)
    if errors.positive_definite is False:
        warnings.append(_SINGULAR_WARNING)
    if rounding_loss > _PROMISED_GAP + 1e-12 * abs(loglik):
        warnings.append(
            f"Rounding the estimates to floating point costs {rounding_loss:.2g} in log-likelihood. "
            "Subtract a constant from a column that varies only in its last digits, or drop a nearly "
            "collinear response."
        )
    distance = float(best.remaining[0]) + max(rounding_loss, 0.0) * bool(best.on_frontier[0])
    others = [_describe(surface, found.maxima[[k]]) for k in range(1, len(found.maxima))[:_MOST_OTHER_MAXIMA]]
    return FitResult(
        observations=observations,
        options=options,
        model=surface.model(point),
        estimates=errors.estimates,
        covariance=errors.covariance,
        moments=errors.moments,
        loglik=loglik,
        penalized_loglik=loglik - cost if options.method == "mple" else None,
        boundary=boundary,
        convergence=Convergence(distance, errors.positive_definite, found.starts, len(found.poles), others),
        warnings=warnings,
        level=level,
        surface=surface,
        rows_dropped=rows_dropped,
    )


def _require_proper_maximum(surface: Surface, ties: Ties | None) -> None:
    found = surface.search
    if len(found.maxima) and not (len(found.poles) and _is_stranded(surface, ties)):
        return
    if not len(found.poles) and ties is None:
        raise FitError(
            f"No proper maximum: none of {found.starts} runs converged. Try --method mple, a fixed --nu, or "
            "fewer columns."
        )
    raise FitError(
        f"No proper maximum: {pole_cause(surface.objective.sample, found.poles, ties)}. Model the tied rows "
        "separately, fix a larger --nu, or use --family sn."
    )


def _is_stranded(surface: Surface, ties: Ties | None) -> bool:
    """Whether the best maximum is only what is left over, because the better fits climb on to a pole."""
    objective = surface.objective
    if objective.options.fixed_nu is not None or objective.options.family == JONES_FADDY:
        return False
    # With most rows tied the pole draws in every finite nu, so a run left at ∞ says nothing of the tails.
    if ties is not None and ties.share >= 0.5 and ties.nu >= 1 and "nu" in surface.boundary(surface.best):
        return True
    light = replace(objective, options=replace(objective.options, nu=np.inf))
    return bool((search(light, surface.frame.of_y).maxima.values > surface.best.values[0] + 0.01).any())


def _search_warnings(surface: Surface, ties: Ties | None, boundary: list[str]) -> list[str]:
    found, warnings = surface.search, []
    if "alpha" in boundary:
        warnings.append(_FRONTIER_WARNING)
    if infinite := [shape for shape in boundary if shape in ("a", "b")]:
        warnings.append(
            f"The likelihood is highest at infinite {' and '.join(infinite)}: a light tail, for which the "
            "large value shown stands in. It has no standard error, nor have omega and the intercept, "
            "which move with it. Use `skewfit profile` for an interval, or --family st."
        )
    if len(found.poles) or is_worrying(ties, surface.objective.options.fixed_nu):
        warnings.append(
            f"The likelihood has a pole: {pole_cause(surface.objective.sample, found.poles, ties)}. The "
            "estimate is the best proper maximum away from it. Check that a continuous model suits these "
            "data, or fix --nu."
        )
    excess = found.stalled.values.max(initial=-np.inf) - surface.best.values[0]
    if excess > 0.01:
        warnings.append(
            f"A run that did not converge ended {excess:.3g} above this maximum, so a higher one or a pole "
            "may exist. Look with `skewfit profile`, or fix --nu."
        )
    return warnings


def _describe(surface: Surface, run: Runs) -> dict[str, Any]:
    shapes = {
        s.name: value for s, value in zip(surface.scalars, surface.limits(run)[0], strict=True) if s.shape
    }
    key = "penalized_loglik" if surface.objective.options.penalized else "loglik"
    return {
        key: float(run.values[0]) + surface.log_jacobian,
        "boundary": surface.boundary(run),
        "estimates": shapes,
    }
