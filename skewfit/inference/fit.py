"""From observations to a fit: search, attach the uncertainty, and judge what was found.

Standard errors come from the observed information, carried to the user's parameters by the delta method.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import FitError, InputError
from skewfit.frozen import frozen
from skewfit.inference.answers import Answers, Convergence
from skewfit.inference.clusters import (
    degrees_of_freedom,
    sandwich_factor,
    stretch_at_an_edge,
    without_rare_tests,
)
from skewfit.inference.estimates import Estimate, check_level, critical_value
from skewfit.jsonable import Document
from skewfit.models.core import Parameter
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model, coefficients
from skewfit.models.observations import Observations
from skewfit.models.specification import NO_LIKELIHOOD, Keys
from skewfit.numerics.arrays import Floats, symmetric_eigen, weighted_quantiles
from skewfit.numerics.newton import Quadratic, tangent_projector
from skewfit.search.runs import Runs
from skewfit.search.stages import Search, search, search_together

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.inference.posterior import PosteriorFit


_MOST_OTHER_MAXIMA = 10  # that a saved fit lists
# The sizes of groups that are searched together. With fewer rows a few close ones can hold a maximum, and
# with more a search has stages.
_TOGETHER_ROWS = range(30, 2_001)
_PROMISED_GAP = 1e-3  # how far below the maximum a fit's log-likelihood may be without a warning
_LARGEST_ROUNDING_LOSS = 1.0  # past this the saved model is a different one, and the fit is refused
_UNCONVERGED_EXCESS = 0.01  # the accuracy of a rough run, so a smaller excess shows nothing
_CLOSE_BIC = 50  # a candidate that a brief search leaves this near the leader could yet win
_FRUITLESS_CANDIDATES = 2  # a choice by BIC ends once so many larger models in a row have not lowered it

_STEP = 1e-5  # near the cube root of rounding error, which is best for a central difference
_POINTS_AT_ONCE = 128  # bounds the memory where there are thousands of parameters
_LEAST_EIGENVALUE = 1e-11  # of the information with a unit diagonal; a smaller one is lost in rounding
_LEAST_SHAPE_ERROR = 0.01  # times 1/sqrt(n). A normal sample's skewness has sqrt(6) times that.

# The rest are for warnings of slopes, whose false alarms tests/models/skew_t/test_rival_slopes.py counts.
# So many rows are looked at. They give a fraction to about 0.002, or 0.007 where each needs quantiles.
_SAMPLED_ROWS, _SAMPLED_ROWS_IF_VARYING = 20_000, 2_000
_FAR = 10.0  # scales from the line. A Cauchy distribution has 6% of its rows that far out.
_MANY_FAR = 0.12  # twice that fraction
# Two lines differ if they part by enough scales to matter, and by several times a slope's error, 1/√n.
_LEAST_PARTING, _LEAST_PARTING_ERRORS = 0.5, 6
_CAUCHY_CENTRAL_QUARTER = np.tan(np.pi / 8)  # a quarter of its rows lie within this many scales of its median


@frozen
class Fit:
    """A fitted model with its uncertainty, and the search from which profiles and replicates start."""

    model: Model
    observations: Observations = field(repr=False)
    free_parameters: int  # those that AIC and BIC count
    maximum: tuple[Likelihood, Search] | None = field(repr=False)  # a copula has only its margins'
    keys: Keys
    estimates: dict[str, Estimate]
    covariance: Floats = field(repr=False)  # in the order of `estimates`; empty where they are thousands
    moments: dict[str, Estimate]
    loglik: float
    penalized_loglik: float | None
    boundary: list[str]  # the shapes that are infinite
    on_frontier: bool
    convergence: Convergence
    warnings: list[Caution]
    level: float
    bootstrap: Document | None = None
    posterior: "PosteriorFit | None" = None  # the source of the estimates, or else their stand-in
    answers: Answers = field(default_factory=Answers)
    candidates: list[Document] = field(default_factory=list)  # where BIC chose, all that were tried
    margins: tuple["Fit", ...] = ()  # of a copula
    dependence: dict[str, Estimate] = field(default_factory=dict)  # between each pair of those

    @property
    def likelihood(self) -> Likelihood:
        return self._searched[0]

    @property
    def search(self) -> Search:
        return self._searched[1]

    @property
    def _searched(self) -> tuple[Likelihood, Search]:
        if self.maximum is None:
            raise InputError(NO_LIKELIHOOD)
        return self.maximum

    @property
    def n(self) -> float:
        """The total weight of the rows, as an integer where it is one."""
        total = self.observations.total_weight
        return int(total) if total.is_integer() else total

    @property
    def aic(self) -> float:
        return 2 * self.free_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n)) * self.free_parameters - 2 * self.loglik

    @property
    def errors(self) -> "Distribution":
        """The distribution of the responses less their location."""
        return self.model.errors(self.keys)


def maximize(observations: Observations, model: Model) -> tuple[Likelihood, Search]:
    """Return the likelihood and its search alone, whose list of maxima may be empty."""
    likelihood = model.checked_likelihood(observations)
    return likelihood, search(likelihood.strategy)


def fit_observations(
    observations: Observations, model: Model, level: float = 0.95, profile_intervals: bool = True
) -> Fit:
    """Return the fit at the highest proper maximum, or raise `FitError` if there is none.

    A caller that shows no intervals can save time by turning `profile_intervals` off. All are then Wald's.
    """
    check_level(level)
    if len(model.candidates()) == 1:
        return fit_at(model, *maximize(observations, model), level, profile_intervals)
    tried = search_candidates(observations, model, may_be_brief=True)
    best = min(tried, key=lambda each: each.bic)
    fit = fit_at(best.model, best.likelihood, best.found, level, profile_intervals)
    listed = [{"components": each.model.components, "loglik": each.loglik, "bic": each.bic} for each in tried]
    return replace(fit, candidates=listed)


class Candidate(NamedTuple):
    """One of the models among which BIC chooses, with its search."""

    model: Model
    likelihood: Likelihood
    found: Search
    loglik: float
    bic: float
    is_brief: bool  # whether the whole search might do better

    @classmethod
    def of(cls, observations: Observations, model: Model, may_be_brief: bool) -> "Candidate":
        likelihood = model.checked_likelihood(observations)
        brief = likelihood.brief_strategy if may_be_brief else None
        if not len((found := search(brief or likelihood.strategy)).best):
            if brief:
                return cls.of(observations, model, may_be_brief=False)
            raise _no_maximum(model, found, likelihood.pole(found))
        loglik = likelihood.reported(found.best)[1]
        bic = float(np.log(observations.total_weight)) * likelihood.free_parameters - 2 * loglik
        return cls(model, likelihood, found, loglik, bic, brief is not None)


def search_candidates(
    observations: Observations, model: Model, may_be_brief: bool = False
) -> list[Candidate]:
    """Search the model's candidates in turn, until larger ones stop lowering BIC or cannot be fitted.

    If a search `may_be_brief`, the whole one is kept for the leader, its neighbours and any close rivals.
    """
    if observations.clusters is not None:
        raise InputError(
            "BIC takes the rows as independent and equally likely, so with --cluster or sampling weights "
            "--components auto would choose too many. Name the number, or rank the numbers with "
            "'skewfit compare --components auto', which allows for them."
        )
    models = model.candidates()
    tried = [Candidate.of(observations, models[0], may_be_brief)]
    while True:
        gaps = np.array([each.bic for each in tried]) - min(each.bic for each in tried)
        leader = int(gaps.argmin())
        rivals = [k for k in gaps.argsort() if abs(k - leader) <= 1 or gaps[k] < _CLOSE_BIC]
        if len(tried) < min(len(models), leader + 1 + _FRUITLESS_CANDIDATES):
            try:
                tried.append(Candidate.of(observations, models[len(tried)], may_be_brief))
            except (InputError, FitError):
                models = models[: len(tried)]
        elif (place := next((k for k in rivals if tried[k].is_brief), None)) is not None:
            tried[place] = Candidate.of(observations, models[place], may_be_brief=False)
        else:
            return tried


def fit_several(datasets: Sequence[Observations], model: Model, level: float) -> list[Fit | None]:
    """Return the fits of the small data sets that can be searched together, which is faster.

    The place of any other holds None, and that set is for `fit_observations` to fit or refuse.
    """
    # Sets within a factor of two in size share a batch, since they waste the least on padding.
    batches: dict[int, dict[int, Likelihood]] = defaultdict(dict)
    for place, data in enumerate(datasets):
        is_scalar_sample = data.is_plain and not data.is_regression and len(data.names) == 1
        if is_scalar_sample and len(data.y) in _TOGETHER_ROWS and not model.components:
            with suppress(InputError, FitError):
                likelihood = model.checked_likelihood(data)
                batches[likelihood.sample.rows.bit_length()][place] = likelihood
    fits: list[Fit | None] = [None] * len(datasets)
    for batch in batches.values():
        searches = search_together([likelihood.strategy for likelihood in batch.values()])
        for (place, likelihood), found in zip(batch.items(), searches, strict=True):
            with suppress(InputError, FitError):
                fit = None if found is None else fit_at(model, likelihood, found, level)
                # Ties can allow a pole, and maxima beside it, that only the whole search meets.
                if fit and not any(warning.code == "pole" for warning in fit.warnings):
                    fits[place] = fit
    return fits


def fit_at(
    model: Model, likelihood: Likelihood, found: Search, level: float, profile_intervals: bool = True
) -> Fit:
    """Return the fit at the best maximum that was `found`, or raise `FitError` if that is no estimate."""
    found = replace(found, maxima=likelihood.relabelled(found.maxima))
    best = found.best
    likelihood.check_maximum(found)
    pole = likelihood.pole(found)
    if not len(best) or (pole and len(found.poles) and likelihood.is_left_over(found)):
        raise _no_maximum(model, found, pole)
    point, loglik = likelihood.reported(best)
    penalty = likelihood.penalty(point)
    rounding_loss = float(best.values[0]) + likelihood.log_jacobian - (loglik - (penalty or 0.0))
    rounding_warnings = _judge_rounding(rounding_loss, loglik)

    estimates, moments, covariance, is_definite = _uncertainty(likelihood, found, point, level)
    # A profile takes the rows as independent.
    if profile_intervals and is_definite and likelihood.observations.clusters is None:
        _mend_intervals(estimates, likelihood, best, level)
    keys = likelihood.keys(point)
    warnings = likelihood.warnings(best) + _search_warnings(model, found, pole)
    warnings += slope_warnings(model, likelihood, keys, found.maxima)
    if is_definite is False:
        usual = "For intervals, use fit without --draws 0, or `skewfit profile`."
        text = (
            "The information matrix is singular at the maximum, as the skew normal's is at alpha = 0, so "
            f"there are no standard errors. {model.remedies.get('singular-information', usual)}"
        )
        warnings.append(Caution("singular-information", text))

    distance = float(best.remaining[0])
    if best.on_frontier[0]:  # a finite point stands in for the limit, and falls short of it
        distance += max(rounding_loss, 0.0)
    lower = range(1, len(found.maxima))[:_MOST_OTHER_MAXIMA]
    others = [_describe(likelihood, found.maxima[[k]]) for k in lower]
    return Fit(
        model=model,
        observations=likelihood.observations,
        free_parameters=likelihood.free_parameters,
        maximum=(likelihood, found),
        keys=keys,
        estimates=estimates,
        covariance=covariance,
        moments=moments,
        loglik=loglik,
        penalized_loglik=None if penalty is None else loglik - penalty,
        boundary=likelihood.boundary(best),
        on_frontier=likelihood.is_on_frontier(best),
        convergence=Convergence(distance, is_definite, found.starts, len(found.poles), others),
        warnings=warnings + rounding_warnings,
        level=level,
    )


def _no_maximum(model: Model, found: Search, pole: str | None) -> FitError:
    if pole:
        usual = (
            f"{TIES_REMEDY} Otherwise model the tied rows separately, fix a larger --nu, or use --family sn."
        )
        return FitError(f"No proper maximum: {pole}. {model.remedies.get('pole', usual)}")
    remedy = model.remedies.get("unconverged", "Try --method mple, a fixed --nu, or fewer columns.")
    return FitError(f"No proper maximum: none of {found.starts} runs converged. {remedy}")


def _judge_rounding(loss: float, loglik: float) -> list[Caution]:
    """Warn of, or refuse, a `loss` of log-likelihood from writing the estimates in the user's units."""
    noise = 1e-12 * abs(loglik)  # of the sum itself
    if not abs(loss) < _LARGEST_ROUNDING_LOSS + noise:
        raise InputError(
            "The fitted model does not survive rounding to floating point: the responses are nearly "
            "collinear, or a column varies only in its last digits. Leave out a response, or subtract a "
            "constant first."
        )
    if loss <= _PROMISED_GAP + noise:
        return []
    text = (
        f"Rounding the estimates to floating point costs {loss:.2g} in log-likelihood. Subtract a constant "
        "from a column that varies only in its last digits, or drop a nearly collinear response."
    )
    return [Caution("rounding", text)]


def _search_warnings(model: Model, found: Search, pole: str | None) -> list[Caution]:
    """Warn of a pole, and of a run that stalled above the best maximum."""
    warnings = []
    if pole:
        usual = f"{TIES_REMEDY} Otherwise check that a continuous model suits these data, or fix --nu."
        text = (
            f"The likelihood has a pole: {pole}. The estimate is the best proper maximum away from it. "
            f"{model.remedies.get('pole', usual)}"
        )
        warnings.append(Caution("pole", text))
    if (excess := found.stalled.values.max(initial=-np.inf) - found.best.values[0]) > _UNCONVERGED_EXCESS:
        text = (
            f"A run that did not converge ended {excess:.3g} above this maximum, so a higher one or a pole "
            f"may exist. {model.remedies.get('unconverged', 'Look with `skewfit profile`, or fix --nu.')}"
        )
        warnings.append(Caution("unconverged", text))
    return warnings


def _describe(likelihood: Likelihood, run: Runs) -> Document:
    """Return what a saved fit says of a lower maximum: its value and its shapes."""
    values = zip(likelihood.parameters, likelihood.estimates_at(run)[0], strict=True)
    key = "penalized_loglik" if likelihood.model.penalized else "loglik"
    return {
        key: float(run.values[0]) + likelihood.log_jacobian,
        "boundary": likelihood.boundary(run),
        "estimates": {parameter.name: value for parameter, value in values if parameter.shape},
    }


def _uncertainty(
    likelihood: Likelihood, found: Search, point: Floats, level: float
) -> tuple[dict[str, Estimate], dict[str, Estimate], Floats, bool | None]:
    """Return the estimates and the moments with Wald's intervals, the covariance, and if it is definite.

    They are at the best maximum that was `found`, whose reported form is `point`.
    """
    parameters, count = likelihood.parameters, len(likelihood.parameters)
    best, (labels, offsets) = found.best, likelihood.moment_labels()
    if likelihood.is_on_frontier(best):
        # Errors for the other parameters would take the edge as known. But a finite alpha often gives this
        # estimate by chance, and the interval for omega then misses more often than not.
        own = zip(parameters, (likelihood.estimates(point)[0] + likelihood.offsets).tolist(), strict=True)
        of_moments = zip(labels, (likelihood.moments(point)[0] + offsets).tolist(), strict=True)
        estimates = {parameter.name: Estimate(value) for parameter, value in own}
        unknown = np.full((0, 0) if likelihood.is_wide else (count, count), np.nan)
        return estimates, {label: Estimate(value) for label, value in of_moments}, unknown, None
    local, lacking = likelihood.information_at(best)
    factor, df = _covariance_factor(local), degrees_of_freedom(likelihood.observations)
    if likelihood.observations.clusters is not None:
        factor = sandwich_factor(likelihood, best.points, factor)
    # The last coordinate may have little room below it, or none where it is fixed.
    steps = np.full(len(factor), _STEP)
    steps[-1] = min(_STEP, 1e-3 * local.room[0])
    is_free = factor.any(axis=1)
    values, jacobian = _values_and_jacobian(likelihood, point, np.diag(steps)[is_free])

    # From here on, the rows are the parameters and then the moments.
    factor, is_definite = jacobian @ factor[is_free], not np.isnan(factor).any()
    if likelihood.observations.clusters is not None and likelihood.observations.is_regression:
        of_beta = factor[: likelihood.units.offset.size]
        of_beta[:] = stretch_at_an_edge(likelihood, found, of_beta @ of_beta.T) @ of_beta
    factor[:count][[parameter.name in lacking for parameter in parameters]] = np.nan
    errors = np.sqrt((factor**2).sum(axis=1) + likelihood.left_out_variances(point))
    if likelihood.model.penalized:
        # The penalty can keep alpha at 0, where the skewness is flat in it and its error would read as 0.
        is_shape = np.array([label.startswith(("skewness", "kurtosis")) for label in labels], dtype=bool)
        is_tiny = errors[count:] < _LEAST_SHAPE_ERROR / np.sqrt(likelihood.observations.total_weight)
        errors[count:][is_shape & is_tiny] = np.nan
    values += np.r_[likelihood.offsets, offsets]
    moments = [Parameter(label, positive=label.startswith("sd")) for label in labels]
    named = [
        (quantity.name, Estimate.wald(value, error, level, quantity, df))
        for quantity, value, error in zip(parameters + moments, values, errors, strict=True)
    ]
    covariance = np.zeros((0, 0)) if likelihood.is_wide else factor[:count] @ factor[:count].T
    estimates = without_rare_tests(dict(named[:count]), likelihood.observations)
    return estimates, dict(named[count:]), covariance, is_definite


def _mend_intervals(estimates: dict[str, Estimate], likelihood: Likelihood, best: Runs, level: float) -> None:
    """Replace the Wald intervals that the model knows to fail. The tests of slopes change with them."""
    values, errors = np.array([(each.estimate, each.se) for each in estimates.values()]).T
    better = likelihood.profile_intervals(best, values, errors, critical_value(level))
    if better is None:
        return
    for parameter, (lower, upper, z) in zip(likelihood.parameters, better.tolist(), strict=False):
        own = replace(estimates[parameter.name], lower=lower, upper=upper)
        estimates[parameter.name] = own.tested(z) if parameter.slope else own


def _covariance_factor(local: Quadratic) -> Floats:
    """Return F such that F F' inverts the information on the free coordinates, or NaN if it is singular."""
    hessian, projector = local.hessian[0], tangent_projector(local.normals)[0]
    information = -projector @ hessian @ projector + (np.eye(len(hessian)) - projector)
    scale = np.sqrt(np.abs(np.diag(information)))
    values, vectors = symmetric_eigen(information / np.outer(scale, scale))
    if not values[0] > _LEAST_EIGENVALUE:
        return np.full_like(hessian, np.nan)
    return projector @ (vectors / np.sqrt(values) / scale[:, None])


def _values_and_jacobian(likelihood: Likelihood, point: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the estimates and then the moments, with their central differences (values, steps).

    Each of the `steps` is along one coordinate. No rows of data are touched.
    """
    columns, lengths = [], steps.sum(axis=1)
    for start in range(0, len(steps), _POINTS_AT_ONCE):
        some = steps[start : start + _POINTS_AT_ONCE]
        points = np.concatenate([point, likelihood.varied(point, np.concatenate([some, -some]))])
        values = np.concatenate([likelihood.estimates(points), likelihood.moments(points)], axis=1)
        up, down = values[1:].reshape(2, len(some), -1)
        columns.append(np.subtract(up, down, out=np.zeros_like(up), where=up != down))  # both may be infinite
    return values[0], np.concatenate(columns).T / np.where(lengths > 0, 2 * lengths, 1.0)


def slope_warnings(model: Model, likelihood: Likelihood, keys: Keys, maxima: Runs) -> list[Caution]:
    """Warn of a close maximum with other slopes, and of many outliers. `keys` are the best maximum's."""
    data, n = likelihood.observations, likelihood.observations.total_weight
    if not data.is_regression:
        return []
    if len(data.y) > (most := _SAMPLED_ROWS if data.is_plain else _SAMPLED_ROWS_IF_VARYING):
        data = data.take(np.random.default_rng(0).integers(len(data.y), size=most))
    beta, weights = coefficients(keys), data.row_weights
    if not weights.any():
        return []
    distances, scales = _distances_and_scales(model, keys, data, weights)
    if not scales.all():
        return []
    centred = data.x - np.average(data.x, axis=0, weights=weights) if data.has_intercept else data.x
    warnings, least_parting = [], max(_LEAST_PARTING, _LEAST_PARTING_ERRORS / np.sqrt(n))
    for point, value in zip(maxima.points[1:], maxima.values[1:], strict=True):
        change, gap = coefficients(likelihood.keys(point[None])) - beta, maxima.values[0] - value
        parting = np.sqrt(weights @ (centred @ change / scales.T) ** 2 / weights.sum()).max()
        if gap < likelihood.strategy.rival_margin and parting > least_parting:
            index = int((np.abs(change) * centred.std(axis=0)[:, None] / scales.mean(axis=1)).argmax())
            text = (
                f"Another maximum, only {gap:.3g} lower, has clearly different slopes: "
                f"{likelihood.parameters[index].name} is {(beta + change).flat[index]:.4g} there, and "
                f"{beta.flat[index]:.4g} here. The rows may follow more than one line, which the intervals "
                "ignore. Look at --plot, and add the covariate that tells them apart or fit them with --by."
            )
            warnings.append(Caution("rival-slopes", text))
            break
    fraction = float(((distances > _FAR * scales) @ weights).max() / weights.sum())
    if fraction > _MANY_FAR + 1 / np.sqrt(n) / 3:  # the allowance is that fraction's standard error
        text = (
            f"{fraction:.0%} of the rows lie over {_FAR:g} scales from the line, so the fit describes the "
            "others and treats these as outliers. Look at --residuals for codes, other units or a second "
            "group, or transform the response if its spread grows."
        )
        warnings.append(Caution("many-outliers", text))
    return warnings


def _distances_and_scales(
    model: Model, keys: Keys, data: Observations, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each row's distance (d, rows) from its median, and its distribution's scale (d, rows or 1).

    The scale is that of a Cauchy distribution with the same central quarter, which outliers do not affect.
    """
    if not data.is_plain:
        low, middle, high = model.at(keys, data).quantiles(np.array([[0.375], [0.5], [0.625]]))
        distances = np.maximum(data.ends[:, 0] - middle, middle - data.ends[:, 1]).clip(0)[None]
        return distances, (high - low)[None] / 2 / _CAUCHY_CENTRAL_QUARTER
    residuals = (data.y - model.location(keys, data)).T
    distances = np.abs(residuals - weighted_quantiles(residuals, weights, 0.5)[:, None])
    return distances, weighted_quantiles(distances, weights, 0.25)[:, None] / _CAUCHY_CENTRAL_QUARTER
