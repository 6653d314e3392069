"""Standard errors from the observed information, carried to the user's parameters by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skewfit.fitting import names
from skewfit.fitting.result import Estimate
from skewfit.fitting.surface import Surface
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import tangent_projector

_MOMENTS = ("mean", "sd", "skewness", "kurtosis")
_STEP = 1e-5
_POINTS_AT_ONCE = 256


@dataclass(frozen=True)
class Uncertainty:
    estimates: dict[str, Estimate]
    covariance: Floats
    moments: dict[str, Estimate]
    positive_definite: bool | None


def uncertainty(surface: Surface, point: Floats, level: float) -> Uncertainty:
    """`point` is the reported form of the surface's best maximum."""
    information = surface.information()
    if information is None:
        return _without_errors(surface, point)
    local, lacking = information
    factor = _inverse_root(local.hessian[0], tangent_projector(local.normals)[0])
    definite = not np.isnan(factor).any()
    # The last coordinate may have little room below it, or none where it is held.
    steps = np.full(len(factor), _STEP)
    steps[-1] = min(_STEP, 1e-3 * local.room[0])

    def spread(function: Callable[[Floats], Floats]) -> Floats:
        return _jacobian(surface, point, function, steps) @ factor

    scalars, root = surface.scalars, spread(surface.estimates)
    root[[scalar.name in lacking for scalar in scalars]] = np.nan
    covariance = root @ root.T
    values, errors = surface.estimates(point)[0] + surface.offsets, np.sqrt(np.diag(covariance))
    estimates = {
        scalar.name: Estimate.wald(value, error, level, scalar.positive)
        for scalar, value, error in zip(scalars, values, errors, strict=True)
    }

    labels, shifts = _moment_labels(surface)
    values = _moments(surface, point)[0] + shifts
    errors = np.sqrt((spread(lambda points: _moments(surface, points)) ** 2).sum(axis=1))
    if surface.objective.options.penalized:
        # The penalty can hold alpha at 0, where the skewness is flat in it and its error would read as 0.
        shapes = np.array([label.startswith(("skewness", "kurtosis")) for label in labels])
        errors[shapes & (errors < 0.01 / np.sqrt(surface.observations.total_weight))] = np.nan
    moments = {
        label: Estimate.wald(value, error, level, label.startswith("sd"))
        for label, value, error in zip(labels, values, errors, strict=True)
    }
    return Uncertainty(estimates, covariance, moments, definite)


def _without_errors(surface: Surface, point: Floats) -> Uncertainty:
    def bare(labels: list[str], values: Floats) -> dict[str, Estimate]:
        return {
            label: Estimate(v, np.nan, np.nan, np.nan)
            for label, v in zip(labels, values.tolist(), strict=True)
        }

    estimates = bare(
        [scalar.name for scalar in surface.scalars], surface.estimates(point)[0] + surface.offsets
    )
    labels, shifts = _moment_labels(surface)
    moments = bare(labels, _moments(surface, point)[0] + shifts)
    return Uncertainty(estimates, np.full((len(estimates),) * 2, np.nan), moments, None)


def _inverse_root(hessian: Floats, projector: Floats) -> Floats:
    """F with F F' the inverse of the information on the free coordinates; NaN where there is none."""
    held = np.eye(len(hessian)) - projector
    information = -projector @ hessian @ projector
    scale = np.sqrt(np.abs(np.diag(information + held)))
    values, vectors = np.linalg.eigh((information + held) / np.outer(scale, scale))
    if not values[0] > 1e-11:
        return np.full_like(hessian, np.nan)
    return projector @ (vectors / np.sqrt(values) / scale[:, None])


def _jacobian(surface: Surface, point: Floats, function: Callable[[Floats], Floats], steps: Floats) -> Floats:
    """By central differences of a smooth change of coordinates, which touches no data."""
    columns, moves = [], np.diag(steps)
    for start in range(0, len(steps), _POINTS_AT_ONCE):
        some = moves[start : start + _POINTS_AT_ONCE]
        points, tasks = np.repeat(point, len(some), axis=0), np.zeros(len(some), dtype=int)
        up, down = (function(surface.objective.move(points, sign * some, tasks)) for sign in (1, -1))
        columns.append(np.subtract(up, down, out=np.zeros_like(up), where=up != down))
    return np.concatenate(columns).T / np.where(steps > 0, 2 * steps, 1.0)


def _moments(surface: Surface, points: Floats) -> Floats:
    """The errors' moments, then the intercept plus their mean. Without covariates, that sum is the mean."""
    data, moments = surface.observations, surface.moments(points)
    centre = moments[:, :1] + surface.estimates(points)[:, None, : len(data.names)]
    if not data.is_regression:
        moments[:, :1] = centre
    elif data.has_intercept:
        moments = np.concatenate([moments, centre], axis=1)
    return moments.reshape(len(points), -1)


def _moment_labels(surface: Surface) -> tuple[list[str], Floats]:
    """The names of `_moments`' columns, and the offsets that they lack."""
    data = surface.observations
    kinds = _MOMENTS + ("adjusted_intercept",) * (data.is_regression and data.has_intercept)
    shifts = np.zeros((len(kinds), len(data.names)))
    if data.has_intercept:
        shifts[-1 if data.is_regression else 0] = surface.frame.offset[0]
    return [label for kind in kinds for label in names.per_response(kind, data)], shifts.ravel()
