"""Trust-region Newton ascent on a batch of independent problems.

The region is a box in the Hessian's eigenvectors, so the best step in it has a closed form, and saddle
points and flat directions need no special case.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.eigen import symmetric_eigen
from skewfit.numerics.jet import Jet

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 2.0, 1e-13


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2  # out of steps, or no step helps
    ABANDONED = 3  # too far behind to matter
    DIVERGED = 4  # the function has no upper bound along this path
    DIVERTED = 5  # better finished by another method


@dataclass
class Quadratic(Jet):
    """A function near each point of a batch, in coordinates where a step of 1 is a large one."""

    normals: Floats  # (members, j, k): steps are orthogonal to these rows; a zero row is no constraint
    room: Floats  # (members,): how far the last coordinate may fall

    @classmethod
    def unconstrained(cls, value: Floats, gradient: Floats, hessian: Floats) -> "Quadratic":
        members, size = gradient.shape
        return cls(value, gradient, hessian, np.zeros((members, 0, size)), np.full(members, np.inf))

    def gain(self, step: Floats) -> Floats:
        return (step * (self.gradient + 0.5 * (self.hessian @ step[:, :, None])[:, :, 0])).sum(axis=1)


def along_constraints(local: Quadratic, constraints: list[Jet]) -> Quadratic:
    """The function on the curved surface where the constraints hold. Its Hessian is the Lagrangian's."""
    normals = np.stack([constraint.gradient for constraint in constraints], axis=1)
    gram = normals @ normals.mT * (1 + 1e-12 * np.eye(len(constraints))) + 1e-300 * np.eye(len(constraints))
    multipliers = np.linalg.solve(gram, normals @ local.gradient[:, :, None])
    bends = sum(multipliers[:, k, :, None] * constraint.hessian for k, constraint in enumerate(constraints))
    return replace(
        local, hessian=local.hessian - bends, normals=np.concatenate([local.normals, normals], axis=1)
    )


def tangent_projector(normals: Floats) -> Floats:
    """(members, k, k): removes the span of each member's normals."""
    projector = np.broadcast_to(np.eye(normals.shape[2]), (len(normals), *[normals.shape[2]] * 2))
    for index in range(normals.shape[1]):
        normal = normals[:, index, :, None]
        unit = projector @ (normal / (np.abs(normal).max(axis=1, keepdims=True) + 1e-300))
        square = (unit * unit).sum(axis=1, keepdims=True)
        projector = projector - unit * unit.transpose(0, 2, 1) / np.where(square > 1e-24, square, np.inf)
    return projector


def _box_step(gradient: Floats, hessian: Floats, normals: Floats, radius: Floats) -> tuple[Floats, Floats]:
    projector = None
    if normals.any():
        projector = tangent_projector(normals)
        gradient = (projector @ gradient[:, :, None])[:, :, 0]
        hessian = projector @ hessian @ projector + projector - np.eye(gradient.shape[1])
    values, vectors = symmetric_eigen(hessian)
    slope = (gradient[:, None] @ vectors)[:, 0]
    size = np.abs(slope)
    rounding = 1e-14 * np.abs(values[:, :1]) + 1e-10
    rising = values > rounding
    free = np.where(rising, np.inf, size / np.maximum(-values, rounding))
    unit = np.minimum(free, 1.0)
    remaining = (unit * (size + 0.5 * np.where(rising, values, np.minimum(values, 0)) * unit)).sum(axis=1)
    step = vectors @ np.copysign(np.minimum(free, radius[:, None]), slope)[:, :, None]
    return (step if projector is None else projector @ step)[:, :, 0], remaining


def trust_step(local: Quadratic, radius: Floats) -> tuple[Floats, Floats]:
    """The step for each member, and what the quadratic says is still to be gained."""
    at_bound = local.room <= 0
    hold = np.zeros((len(radius), 1, local.gradient.shape[1]))
    hold[:, 0, -1] = at_bound & (local.gradient[:, -1] <= 0)
    normals = np.concatenate([hold, local.normals], axis=1)
    step, remaining = _box_step(local.gradient, local.hessian, normals, radius)
    blocked = np.flatnonzero(at_bound & (step[:, -1] < 0))
    if blocked.size:
        normals[blocked, 0, -1] = 1.0
        step[blocked], _ = _box_step(
            local.gradient[blocked], local.hessian[blocked], normals[blocked], radius[blocked]
        )
    crossing = np.flatnonzero(-step[:, -1] > local.room)
    step[crossing] *= (local.room[crossing] / -step[crossing, -1])[:, None]
    return step, remaining


def next_radius(radius: Floats, step: Floats, agreement: Floats) -> Floats:
    """`agreement` is the actual gain over the predicted one, and NaN where the step failed."""
    length = np.sqrt((step * step).sum(axis=1))
    grown = np.where(
        (agreement > 0.7) & (length > 0.9 * radius), np.minimum(2 * radius, LARGEST_RADIUS), radius
    )
    return np.where(agreement > 0.2, grown, np.minimum(radius, length) / 3)


class Problem(Protocol):
    """`members` says which of the batch the points belong to."""

    def value_gradient_hessian(self, points: Floats, members: Integers) -> Quadratic: ...

    def move(self, points: Floats, steps: Floats, members: Integers) -> Floats: ...

    def review(self, ascent: "Ascent", members: Integers) -> Integers:
        """A `Status` for each running member: a problem may end a run for reasons of its own."""


@dataclass
class Ascent:
    points: Floats
    local: Quadratic
    remaining: Floats  # the estimated gain still to be had
    status: Integers
    steps: int = 0


def maximize(problem: Problem, starts: Floats, tolerance: float, most_steps: int) -> Ascent:
    """Climb from each start until less than `tolerance` is left to gain."""
    everyone = np.arange(len(starts))
    with np.errstate(all="ignore"):  # a trial point may overflow, and is then turned down
        local = problem.value_gradient_hessian(starts, everyone)
        status = np.where(local.is_finite(), Status.RUNNING, Status.ABANDONED)
        ascent = Ascent(starts.copy(), local, np.full(len(starts), np.inf), status)
        radius = np.full(len(starts), FIRST_RADIUS)
        while (members := np.flatnonzero(status == Status.RUNNING)).size:
            here = local.take(members)
            step, ascent.remaining[members] = trust_step(here, radius[members])
            verdict = problem.review(ascent, members)
            running = verdict == Status.RUNNING
            verdict[running & ((radius[members] < SMALLEST_RADIUS) | (ascent.steps >= most_steps))] = (
                Status.STALLED
            )
            verdict[running & (ascent.remaining[members] < tolerance)] = Status.CONVERGED
            status[members] = verdict
            going = np.flatnonzero(verdict == Status.RUNNING)
            if not going.size:
                break
            predicted, before = here.gain(step)[going], here.value[going]
            members, step = members[going], step[going]
            trial = problem.move(ascent.points[members], step, members)
            there = problem.value_gradient_hessian(trial, members)
            rounding = 1e-13 * (np.abs(before) + np.abs(here.hessian[going, -1, -1]) + 10)
            agreement = np.where(
                there.is_finite(), (there.value - before + rounding) / (predicted + rounding), np.nan
            )
            radius[members] = next_radius(radius[members], step, agreement)
            better = np.flatnonzero(agreement > 0)
            ascent.points[members[better]] = trial[better]
            local.put(members[better], there.take(better))
            ascent.steps += 1
    return ascent
