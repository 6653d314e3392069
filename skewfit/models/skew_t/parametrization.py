"""How the search holds the parameters, in which local coordinates it steps, and functions of a point.

A *point* is (beta, whitener, eta, tau), flattened. With the residual r = y - beta'x:

    z = whitener r   is the whitened residual, so that Omega⁻¹ = whitener' whitener and Q = z'z,
    L = eta'r        so that eta is alpha over omega, response by response,
    tau = 1/nu       which makes nu = ∞ a bound that can be reached.

The whitener is any square matrix with that product, and need not be triangular. A *step* (B, S, h, dtau) is
measured from the current point in the units of z. With the slant a, for which L = a'z now,

    Q becomes (z - B'x)' exp(S) (z - B'x),    L becomes (a + h)'(z - B'x).

So a step of 1 is equally large for any data and at any scale, and Omega stays positive definite. S is
symmetric, so a step has fewer numbers than a point. A batch of either has a row for each *member*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from skewfit.models.likelihood import Likelihood
from skewfit.models.skew_t_family.prior import penalty_of
from skewfit.models.skew_t_family.specification import TAU_UNIT
from skewfit.models.standardize import Units
from skewfit.numerics.arrays import Floats, lengths, unit_vectors
from skewfit.numerics.newton import Jet
from skewfit.search.objective import Constraints
from skewfit.search.sample import Sample


class Point(NamedTuple):
    """A batch of points, split into its parts."""

    beta: Floats  # (members, p, d)
    whitener: Floats  # (members, d, d)
    eta: Floats  # (members, d)
    tau: Floats  # (members,)

    def residual_maps(self) -> Floats:
        """Return the matrices that take a row (x, y) to (z, L): (members, d + 1, p + d)."""
        of_y = np.concatenate([self.whitener, self.eta[:, None]], axis=1)
        return np.concatenate([-of_y @ self.beta.mT, of_y], axis=2)

    def factor(self) -> Floats:
        """Return the whitener's inverse F, for which Omega = F F': (members, d, d)."""
        return 1 / self.whitener if self.whitener.shape[1] == 1 else np.linalg.inv(self.whitener)

    def slant(self) -> Floats:
        """Return alpha in whitened coordinates, whose length is alpha*: (members, d)."""
        return (self.eta[:, None] @ self.factor())[:, 0]

    def alpha_star(self) -> Floats:
        return lengths(self.slant())

    def nu(self) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / self.tau

    def in_user_units(self, units: Units) -> tuple[Floats, Floats, Floats]:
        """Return beta less its offset (members, p, d), Omega (members, d, d) and alpha (members, d)."""
        factor = units.of_y.T @ self.factor()
        Omega = factor @ factor.mT
        alpha = np.sqrt(np.diagonal(Omega, axis1=1, axis2=2)) * (self.eta @ units.dual.T)
        return units.of_x @ self.beta @ units.of_y, (Omega + Omega.mT) / 2, alpha

    def margins(self, units: Units) -> tuple[Floats, Floats]:
        """Return omega and delta (members, d) of each of the user's responses alone."""
        factor, slant = units.of_y.T @ self.factor(), self.slant()
        omega = lengths(factor)
        return omega, (factor @ slant[:, :, None])[:, :, 0] / (omega * np.hypot(1, lengths(slant))[:, None])


class Parametrization:
    """The layout of points and steps for p terms and d responses: see `parametrization_of`.

    `B`, `S` and `h` are slices of a step, and `rows` and `columns` place S's coordinates in its matrix. A
    `slim` layout steps only in the first row and the diagonal of S (see `aligned`). Its points are the same.
    """

    def __init__(self, p: int, d: int, slim: bool = False) -> None:
        self.p, self.d, self.slim = p, d, slim
        rows, columns = np.triu_indices(d)
        is_kept = (rows == 0) | (rows == columns) | (not slim)
        self.rows, self.columns = rows[is_kept], columns[is_kept]
        pairs = len(self.rows)
        # S is written in an orthonormal basis of symmetric matrices.
        self.pair_weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self.B = slice(0, p * d)
        self.S = slice(p * d, p * d + pairs)
        self.h = slice(self.S.stop, self.S.stop + d)
        self.size = self.h.stop + 1

    @cached_property
    def basis(self) -> Floats:
        """The matrix of each coordinate of S: (coordinates, d, d)."""
        return self.symmetric(np.eye(len(self.rows)))

    def symmetric(self, entries: Floats) -> Floats:
        """Return the matrices S that have these coordinates: (members, d, d)."""
        matrices = np.zeros((len(entries), self.d, self.d))
        values = entries / self.pair_weights
        matrices[:, self.rows, self.columns] = matrices[:, self.columns, self.rows] = values
        return matrices

    def pack(self, beta: Floats, whitener: Floats, eta: Floats, tau: Floats) -> Floats:
        """Return the flat points that have these parts, which are shaped as in `Point`."""
        flat = beta.reshape(len(tau), self.p * self.d), whitener.reshape(len(tau), self.d**2)
        return np.concatenate([*flat, eta, tau[:, None]], axis=1)

    def unpack(self, points: Floats) -> Point:
        """Return views of the points' parts, so that writing to them changes `points`."""
        members, p, d = len(points), self.p, self.d
        beta, whitener = points[:, : p * d], points[:, p * d : -d - 1]
        eta, tau = points[:, -d - 1 : -1], points[:, -1]
        return Point(beta.reshape(members, p, d), whitener.reshape(members, d, d), eta, tau)

    def traces(self, matrices: Floats) -> Floats:
        """Return trace(M S_a) for each basis matrix S_a, over the last two axes."""
        both = matrices[..., self.rows, self.columns] + matrices[..., self.columns, self.rows]
        return both * (self.pair_weights / 2)

    def double_traces(self, matrices: Floats) -> Floats:
        """Return trace(S_a M S_b) for a batch of symmetric M, which is the Hessian of trace(M exp(S))."""
        return self.traces(matrices[:, None] @ self.basis)

    def units(self, slant: Floats, tau: Floats) -> Floats:
        """Return what a step of 1 adds to each coordinate: (members, size). Large shapes move by factors."""
        units = np.ones((len(tau), self.size))
        units[:, self.h] = np.sqrt(1 + (slant * slant).sum(axis=1, keepdims=True))
        units[:, -1] = TAU_UNIT + tau
        return units

    def move(self, points: Floats, steps: Floats) -> Floats:
        """Return the points after steps that are given in `units`.

        B is bent so that L stays linear in the step. Without that, a large alpha makes the likelihood
        a narrow curved valley. `for_steps` adds the matching term to a Hessian.
        """
        old = self.unpack(points)
        factor = old.factor()
        slant = (old.eta[:, None] @ factor)[:, 0]
        steps = steps * self.units(slant, old.tau)
        shift, h = steps[:, self.B].reshape(old.beta.shape), steps[:, self.h]
        slant = slant + h
        bend = slant / (1 + (slant * slant).sum(axis=1, keepdims=True))
        shift = shift - (shift @ h[:, :, None]) * bend[:, None]
        half = self.symmetric(steps[:, self.S]) / 2
        once = half @ old.whitener
        tau = old.tau + steps[:, -1]
        return self.pack(
            old.beta + shift @ factor.mT,
            old.whitener + once + half @ once / 2,  # exp(S/2) to second order, which is positive definite
            old.eta + (h[:, None] @ old.whitener)[:, 0],
            np.where(tau > 1e-14, tau, 0.0),  # a step to the bound may miss it by rounding
        )

    def for_steps(self, jet: Jet, slant: Floats, tau: Floats) -> Jet:
        """Turn derivatives in (B, S, h, tau) into derivatives in the steps of `move`."""
        bend = slant / (1 + (slant * slant).sum(axis=1, keepdims=True))
        pull = jet.gradient[:, self.B].reshape(len(tau), self.p, self.d) @ bend[:, :, None]
        hessian = jet.hessian.copy()
        self.add_cross(hessian, self.B, self.h, -self.each_response(pull))
        units = self.units(slant, tau)
        return Jet(jet.value, jet.gradient * units, hessian * units[:, :, None] * units[:, None])

    def each_response(self, matrices: Floats) -> Floats:
        """Return the Kronecker product of each matrix with the d by d identity."""
        members, rows, columns = matrices.shape
        blocks = matrices[:, :, None, :, None] * np.eye(self.d)[:, None]
        return blocks.reshape(members, rows * self.d, columns * self.d)

    @staticmethod
    def add_cross(hessian: Floats, first: slice, second: slice, block: Floats) -> None:
        """Add an off-diagonal block, and its transpose, to each Hessian in place."""
        hessian[:, first, second] += block
        hessian[:, second, first] += block.mT

    def slant_jacobian(self, slant: Floats) -> Floats:
        """Return J (members, p + d, size), such that a step changes a row's L by (x, z)' J step."""
        jacobian = np.zeros((len(slant), self.p + self.d, self.size))
        along = np.eye(self.p)[:, :, None] * slant[:, None, None]
        jacobian[:, : self.p, self.B] = -along.reshape(len(slant), self.p, self.p * self.d)
        jacobian[:, self.p :, self.h] = np.eye(self.d)
        return jacobian


_parametrization_for = cache(Parametrization)


def parametrization_of(sample: Sample) -> Parametrization:
    """Return the one shared layout for a sample's sizes."""
    return _parametrization_for(sample.p, sample.d, sample.slim)


# The *quantities* that a profile fixes or a penalty uses.
#
# Each returns a value for every member of a batch, with its derivatives in (B, S, h, tau). The vectors
# `term`, `response`, `first` and `second` pick one of the user's own variables out of the standardised ones.

Quantity = Callable[[Parametrization, Point], Jet]


def location_jet(term: Floats, response: Floats, layout: Parametrization, at: Point) -> Jet:
    """Return the coefficient term' beta response."""
    jet = Jet.constant(at.beta @ response @ term, layout.size)
    jet.gradient[:, layout.B] = (term[:, None] * (response @ at.factor())[:, None]).reshape(len(at.tau), -1)
    return jet


def _through_omega(first: Floats, second: Floats, layout: Parametrization) -> Jet:
    """Return first' exp(-S) second, for vectors (members, d) in whitened coordinates."""
    outer = first[:, :, None] * second[:, None]
    jet = Jet.constant((first * second).sum(axis=1), layout.size)
    jet.gradient[:, layout.S] = -layout.traces(outer)
    jet.hessian[:, layout.S, layout.S] = layout.double_traces((outer + outer.mT) / 2)
    return jet


def dispersion_jet(first: Floats, second: Floats, layout: Parametrization, at: Point) -> Jet:
    """Return first' Omega second, an entry of the user's Omega."""
    factor = at.factor()
    return _through_omega(first @ factor, second @ factor, layout)


def log_scale_jet(response: Floats, layout: Parametrization, at: Point) -> Jet:
    """Return log omega of the variable response'y."""
    square = dispersion_jet(response, response, layout, at)
    return square.through(np.log(square.value) / 2, 0.5 / square.value, -0.5 / square.value**2)


def alpha_jet(response: Floats, dual: Floats, layout: Parametrization, at: Point) -> Jet:
    """Return alpha of the variable response'y, whose eta is dual'eta."""
    eta = Jet.constant(at.eta @ dual, layout.size)
    eta.gradient[:, layout.h] = at.whitener @ dual
    square = dispersion_jet(response, response, layout, at)
    omega = np.sqrt(square.value)
    return eta * square.through(omega, 0.5 / omega, -0.25 / omega**3)


def tau_jet(layout: Parametrization, at: Point) -> Jet:
    jet = Jet.constant(at.tau, layout.size)
    jet.gradient[:, -1] = 1.0
    return jet


def alpha_star_squared(layout: Parametrization, at: Point) -> Jet:
    """Return alpha*² = (a + h)' exp(-S) (a + h), where a is the slant."""
    slant = at.slant()
    jet = _through_omega(slant, slant, layout)
    jet.gradient[:, layout.h] = 2 * slant
    jet.hessian[:, layout.h, layout.h] = 2 * np.eye(layout.d)
    layout.add_cross(jet.hessian, layout.S, layout.h, -2 * (slant @ layout.basis).transpose(1, 0, 2))
    return jet


def penalty_jet(layout: Parametrization, at: Point, method: str) -> Jet:
    """Return what `method` subtracts from the log-likelihood to keep alpha finite."""
    return penalty_of(alpha_star_squared(layout, at), tau_jet(layout, at), layout.d, method)


def _quantity(likelihood: Likelihood, index: int, targets: Floats) -> tuple[Quantity, Floats]:
    """Return the parameter at `index` as a function of a point, and the targets on that scale."""
    layout, units = parametrization_of(likelihood.sample), likelihood.units
    parameter = likelihood.parameters[index]
    if parameter.name == "nu":
        return tau_jet, 1 / targets
    if (response := index - layout.h.start) >= 0:
        return partial(alpha_jet, units.of_y[:, response], units.dual[response]), targets
    if (pair := index - layout.S.start) < 0:
        term, weights = units.location_weights(index)
        size = lengths(term) * lengths(weights)
        return partial(location_jet, term / size, weights), targets / size
    first, second = units.of_y[:, layout.rows[pair]], units.of_y[:, layout.columns[pair]]
    if parameter.positive:  # omega for one response, and else a diagonal entry of Omega
        return partial(log_scale_jet, first), np.log(targets) / (1 if layout.d == 1 else 2)
    size = lengths(first) * lengths(second)
    return partial(dispersion_jet, first / size, second), targets / size


_STEEPEST = 1e4  # a larger alpha* would leave the directions nearly singular
_SCALE_MOBILITY = 0.01  # how readily Omega moves to meet a constraint, against 1 for the rest


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FixedQuantities(Constraints):
    """Constraints on `quantities`, which have a column of `targets` each."""

    layout: Parametrization
    quantities: tuple[Quantity, ...]
    fixes_alpha: bool  # whether the alpha of some response is among them

    @classmethod
    def at(cls, likelihood: Likelihood, indices: list[int], targets: Floats) -> Self:
        """Return the constraints for `targets` (tasks, indices), which are given as in `estimates`."""
        quantities, columns = zip(*map(partial(_quantity, likelihood), indices, targets.T), strict=True)
        return cls(
            targets=np.stack(columns, axis=1),
            objective=likelihood,
            layout=parametrization_of(likelihood.sample),
            quantities=quantities,
            fixes_alpha=any(likelihood.parameters[index].name.startswith("alpha") for index in indices),
        )

    def values(self, points: Floats) -> Floats:
        return self.linearized(points)[0]

    def linearized(self, points: Floats) -> tuple[Floats, Floats]:
        at = self.layout.unpack(points)
        jets = [quantity(self.layout, at) for quantity in self.quantities]
        units = self.layout.units(at.slant(), at.tau)
        values = np.stack([jet.value for jet in jets], axis=1)
        return values, np.stack([jet.gradient * units for jet in jets], axis=1)

    def jets(self, points: Floats) -> list[Jet]:
        layout, at = self.layout, self.layout.unpack(points)
        return [layout.for_steps(quantity(layout, at), at.slant(), at.tau) for quantity in self.quantities]

    def directions(self, points: Floats, normals: Floats) -> Floats:
        """Return directions that meet the constraints while disturbing the edge and the scale least.

        With a large alpha*, moving the location along the slant or turning the slant would put rows beyond
        the edge, so those two are damped by 1 + alpha*².
        """
        layout, slant = self.layout, self.layout.unpack(points).slant()
        members, count, _ = normals.shape
        damping = 1 / (1 + np.minimum(lengths(slant), _STEEPEST)[:, None, None] ** 2)
        along = unit_vectors(slant)[:, :, None] * unit_vectors(slant)[:, None]
        across = np.eye(layout.d) - along
        paths = normals.copy()
        shifts = normals[:, :, layout.B].reshape(members, count * layout.p, layout.d)
        paths[:, :, layout.B] = (shifts @ (across + damping * along)).reshape(members, count, -1)
        paths[:, :, layout.h] = normals[:, :, layout.h] @ (along + damping * across)
        paths[:, :, layout.S] *= _SCALE_MOBILITY
        return paths
