"""Standard errors from the observed information, carried to the user's parameters by the delta method."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from skewfit.inference.estimates import Estimate
from skewfit.models.likelihood import Likelihood, Parameter
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen
from skewfit.numerics.newton import Quadratic, tangent_projector
from skewfit.search.runs import Runs

_STEP = 1e-5
_POINTS_AT_ONCE = 128


@dataclass(frozen=True)
class Uncertainty:
    estimates: dict[str, Estimate]
    covariance: Floats
    moments: dict[str, Estimate]
    positive_definite: bool | None


def uncertainty(
    likelihood: Likelihood, point: Floats, information: tuple[Quadratic, list[str]] | None, level: float
) -> Uncertainty:
    """`point` is the reported form of the best maximum. Without `information` there are no errors."""
    if information is None:
        return _without_errors(likelihood, point)
    local, lacking = information
    factor = _inverse_root(local.hessian[0], tangent_projector(local.normals)[0])
    definite = not np.isnan(factor).any()
    # The last coordinate may have little room below it, or none where it is held.
    steps = np.full(len(factor), _STEP)
    steps[-1] = min(_STEP, 1e-3 * local.room[0])

    parameters, count = likelihood.parameters, len(likelihood.parameters)
    free = factor.any(axis=1)
    centre, jacobian = _jacobian(likelihood, point, np.diag(steps)[free])
    root, of_moments = np.split(jacobian @ factor[free], [count])
    root[[parameter.name in lacking for parameter in parameters]] = np.nan
    covariance = np.zeros((0, 0)) if likelihood.is_wide else root @ root.T
    variances = (np.r_[root, of_moments] ** 2).sum(axis=1) + likelihood.left_out_variances(point)
    values, errors = centre[:count] + likelihood.offsets, np.sqrt(variances[:count])
    estimates = {
        parameter.name: Estimate.wald(value, error, level, parameter)
        for parameter, value, error in zip(parameters, values, errors, strict=True)
    }

    labels, shifts = likelihood.moment_labels()
    values, errors = centre[count:] + shifts, np.sqrt(variances[count:])
    if likelihood.model.penalized:
        # The penalty can hold alpha at 0, where the skewness is flat in it and its error would read as 0.
        shapes = np.array([label.startswith(("skewness", "kurtosis")) for label in labels])
        errors[shapes & (errors < 0.01 / np.sqrt(likelihood.observations.total_weight))] = np.nan
    moments = {
        label: Estimate.wald(value, error, level, Parameter(label, positive=label.startswith("sd")))
        for label, value, error in zip(labels, values, errors, strict=True)
    }
    return Uncertainty(estimates, covariance, moments, definite)


def with_profile_intervals(
    found: Uncertainty, likelihood: Likelihood, best: Runs, level: float
) -> Uncertainty:
    """Where the model knows the Wald intervals to fail. The tests of slopes change with them."""
    estimates, reach = dict(found.estimates), NormalDist().inv_cdf((1 + level) / 2)
    values, errors = np.array([(each.estimate, each.se) for each in estimates.values()]).T
    better = likelihood.profile_intervals(best, values, errors, reach) if found.positive_definite else None
    if better is None:
        return found
    for parameter, (lower, upper, z) in zip(likelihood.parameters, better.tolist(), strict=False):
        own = replace(estimates[parameter.name], lower=lower, upper=upper)
        estimates[parameter.name] = own.tested(z) if parameter.slope else own
    return replace(found, estimates=estimates)


def _without_errors(likelihood: Likelihood, point: Floats) -> Uncertainty:
    def bare(labels: list[str], values: Floats) -> dict[str, Estimate]:
        return {label: Estimate(v) for label, v in zip(labels, values.tolist(), strict=True)}

    estimates = bare(
        [parameter.name for parameter in likelihood.parameters],
        likelihood.estimates(point)[0] + likelihood.offsets,
    )
    labels, shifts = likelihood.moment_labels()
    moments = bare(labels, likelihood.moments(point)[0] + shifts)
    return Uncertainty(
        estimates, np.full((0 if likelihood.is_wide else len(estimates),) * 2, np.nan), moments, None
    )


def _inverse_root(hessian: Floats, projector: Floats) -> Floats:
    """F with F F' the inverse of the information on the free coordinates; NaN where there is none."""
    held = np.eye(len(hessian)) - projector
    information = -projector @ hessian @ projector
    scale = np.sqrt(np.abs(np.diag(information + held)))
    values, vectors = symmetric_eigen((information + held) / np.outer(scale, scale))
    if not values[0] > 1e-11:
        return np.full_like(hessian, np.nan)
    return projector @ (vectors / np.sqrt(values) / scale[:, None])


def _jacobian(likelihood: Likelihood, point: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """The estimates and the moments, and their central differences under a change that touches no data."""
    columns, steps = [], moves.sum(axis=1)
    for start in range(0, len(steps), _POINTS_AT_ONCE):
        some = moves[start : start + _POINTS_AT_ONCE]
        moved = likelihood.varied(point, np.concatenate([some, -some]))
        points = np.concatenate([point, moved])
        values = np.concatenate([likelihood.estimates(points), likelihood.moments(points)], axis=1)
        up, down = values[1:].reshape(2, len(some), -1)
        columns.append(np.subtract(up, down, out=np.zeros_like(up), where=up != down))
    return values[0], np.concatenate(columns).T / np.where(steps > 0, 2 * steps, 1.0)
