"""Trust-region Newton ascent on a batch of independent problems.

The region is a box in the Hessian's eigenvectors, so the best step in it has a closed form, and saddle
points and flat directions need no special case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask, lengths, symmetric_eigen

# The region's half-width, where a step of 1 is a large one. Below the smallest, a step is lost in rounding.
FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 2.0, 1e-13
# The usual rule, with its usual values: the region shrinks after a step that makes less than the first of
# these fractions of its predicted gain, and grows after a full step that makes more than the second.
_POOR_AGREEMENT, _GOOD_AGREEMENT = 0.2, 0.7
_MOST_STEPS = 200  # a run that converges usually takes a tenth of these


@dataclass
class Jet:
    """The values of a function of k variables at a batch of points, with two orders of derivatives."""

    value: Floats  # (members,)
    gradient: Floats  # (members, k)
    hessian: Floats  # (members, k, k)

    @classmethod
    def constant(cls, value: Floats, k: int) -> "Jet":
        return cls(value, np.zeros((len(value), k)), np.zeros((len(value), k, k)))

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian)

    def __mul__(self, other: "Jet") -> "Jet":
        mine, theirs = self.value[:, None], other.value[:, None]
        cross = self.gradient[:, :, None] * other.gradient[:, None]
        return Jet(
            self.value * other.value,
            self.gradient * theirs + other.gradient * mine,
            self.hessian * theirs[:, None] + other.hessian * mine[:, None] + cross + cross.mT,
        )

    def through(self, value: Floats, first: Floats, second: Floats) -> "Jet":
        """Apply the chain rule, given an outer function's value and derivatives at `self.value`."""
        square = self.gradient[:, :, None] * self.gradient[:, None]
        hessian = self.hessian * first[:, None, None] + square * second[:, None, None]
        return Jet(value, self.gradient * first[:, None], hessian)

    def take(self, members: Integers) -> Self:
        """Return a copy of some members of the batch."""
        return type(self)(*(part[members] for part in vars(self).values()))

    def put(self, members: Integers, other: Self) -> None:
        """Overwrite some members of the batch in place."""
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[members] = theirs

    def is_finite(self) -> Mask:
        return np.isfinite(self.value + self.gradient.sum(axis=1) + self.hessian.sum(axis=(1, 2)))


class Status(IntEnum):
    """How a run stands."""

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
        """Return the predicted gain from each member's step."""
        return (step * (self.gradient + 0.5 * (self.hessian @ step[:, :, None])[:, :, 0])).sum(axis=1)


def tangent_projector(normals: Floats) -> Floats:
    """Return the projections (members, k, k) that remove the span of each member's normals."""
    projector = np.broadcast_to(np.eye(normals.shape[2]), (len(normals), *[normals.shape[2]] * 2))
    for index in range(normals.shape[1]):
        normal = normals[:, index, :, None]
        unit = projector @ (normal / (np.abs(normal).max(axis=1, keepdims=True) + 1e-300))
        square = (unit * unit).sum(axis=1, keepdims=True)
        projector = projector - unit * unit.transpose(0, 2, 1) / np.where(square > 1e-24, square, np.inf)
    return projector


def _box_step(gradient: Floats, hessian: Floats, normals: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """Return the best step within the box and orthogonal to the normals, and the gain within a unit box."""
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
    """Return the step for each member, and what the quadratic says is still to be gained.

    The last coordinate is fixed where it is at its bound and would fall, and no step crosses that bound.
    """
    at_bound = local.room <= 0
    bound = np.zeros((len(radius), 1, local.gradient.shape[1]))
    bound[:, 0, -1] = at_bound & (local.gradient[:, -1] <= 0)
    normals = np.concatenate([bound, local.normals], axis=1)
    step, remaining = _box_step(local.gradient, local.hessian, normals, radius)
    blocked = np.flatnonzero(at_bound & (step[:, -1] < 0))
    if blocked.size:
        normals[blocked, 0, -1] = 1.0
        stuck = local.take(blocked)
        step[blocked], _ = _box_step(stuck.gradient, stuck.hessian, normals[blocked], radius[blocked])
    crossing = np.flatnonzero(-step[:, -1] > local.room)
    step[crossing] *= (local.room[crossing] / -step[crossing, -1])[:, None]
    return step, remaining


def next_radius(radius: Floats, step: Floats, agreement: Floats) -> Floats:
    """Return the next radius. `agreement` is the actual gain over the predicted, or NaN for a failure."""
    length = lengths(step)
    should_grow = (agreement > _GOOD_AGREEMENT) & (length > 0.9 * radius)
    grown = np.where(should_grow, np.minimum(2 * radius, LARGEST_RADIUS), radius)
    return np.where(agreement > _POOR_AGREEMENT, grown, np.minimum(radius, length) / 3)


@dataclass
class Ascent:
    """The state of a batch of runs, with a row for each."""

    points: Floats
    local: Quadratic
    remaining: Floats  # the estimated gain still to be had
    status: Integers
    steps: int = 0


def maximize(
    expand: Callable[[Floats, Integers], Quadratic],
    move: Callable[[Floats, Floats, Integers], Floats],
    review: Callable[[Ascent, Integers], Integers],
    starts: Floats,
    tolerance: float,
) -> Ascent:
    """Ascend from each start until less than `tolerance` is left to gain.

    `expand` takes points, and `move` points and their steps. `review` gives a `Status` for each running
    member, and so may end a run for reasons of its own. The last argument of each numbers the members.
    """
    everyone = np.arange(len(starts))
    with np.errstate(all="ignore"):  # a trial point may overflow, and is then turned down
        local = expand(starts, everyone)
        status = np.where(local.is_finite(), Status.RUNNING, Status.ABANDONED)
        ascent = Ascent(starts.copy(), local, np.full(len(starts), np.inf), status)
        radius = np.full(len(starts), FIRST_RADIUS)
        while (members := np.flatnonzero(status == Status.RUNNING)).size:
            here = local.take(members)
            step, ascent.remaining[members] = trust_step(here, radius[members])
            verdict = review(ascent, members)
            running = verdict == Status.RUNNING
            is_spent = (radius[members] < SMALLEST_RADIUS) | (ascent.steps >= _MOST_STEPS)
            verdict[running & is_spent] = Status.STALLED
            verdict[running & (ascent.remaining[members] < tolerance)] = Status.CONVERGED
            status[members] = verdict
            going = np.flatnonzero(verdict == Status.RUNNING)
            if not going.size:
                break
            predicted, before = here.gain(step)[going], here.value[going]
            members, step = members[going], step[going]
            trial = move(ascent.points[members], step, members)
            there = expand(trial, members)
            # Where both gains are lost in the rounding of the value, the step counts as a success.
            rounding = 1e-13 * (np.abs(before) + np.abs(here.hessian[going, -1, -1]) + 10)
            agreement = (there.value - before + rounding) / (predicted + rounding)
            agreement[~there.is_finite()] = np.nan
            radius[members] = next_radius(radius[members], step, agreement)
            better = np.flatnonzero(agreement > 0)
            ascent.points[members[better]] = trial[better]
            local.put(members[better], there.take(better))
            ascent.steps += 1
    return ascent
