"""A mixture's penalised likelihood: the search among its many maxima, its labels and its estimates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.mixture import mixture_moments
from skewfit.distributions.moments import skew_t_moments
from skewfit.models.core import Parameter, dispersions, locations, per_response
from skewfit.models.likelihood import Likelihood
from skewfit.models.mixture.derivatives import BLOCK_VALUES, Layout, Mixtures, Rows, layout_for, row_blocks
from skewfit.models.mixture.penalties import cell_widths
from skewfit.models.mixture.separation import separation_warnings
from skewfit.models.mixture.starts import Seeder, without
from skewfit.models.observations import Observations
from skewfit.models.skew_t_family.specification import LARGEST_TAU, TAU_UNIT
from skewfit.models.specification import Keys, Specification
from skewfit.models.standardize import standardize
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks, lengths
from skewfit.numerics.newton import Quadratic
from skewfit.search.objective import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, Strategy, first_stage, search

# These bound the cost. A round of moves is repeated only after it has found a higher maximum.
_MOST_ROUNDS, _MOST_CARRIED, _MOST_SIMILAR = 3, 3, 3
# Moves are tried again at a later stage of up to this many rows, which can show a component that is too
# small for the first stage to see.
_MOST_MOVED_ROWS = 15_000
_BRIEF_STARTS, _FEW_ROWS = 2, 500  # on no more rows, a brief search saves too little
_SAME_ROWS = 1.0  # a component is unchanged if fewer rows than this have come or gone
_LARGEST_FALL = 0.75  # of tau in one step, since at 0 its penalty is infinite
_SIMILAR_GAP = 10.0  # how far behind a maximum can be, and still come first in a replicate


class MixtureStrategy(Strategy["MixtureLikelihood"]):
    """The search runs from the best of many divisions of the rows, and then moves one component at a time."""

    def explore(self) -> Runs:
        return self._with_moves(super().explore(), _MOST_ROUNDS)

    def carried(self, found: Runs, earlier: Self) -> Starts:
        return super().carried(found, earlier)[:_MOST_CARRIED]

    def resume(self, starts: Starts, precision: Precision) -> Runs:
        # The leader goes first, so that the others can be abandoned as soon as they are seen to be behind.
        runs = optimize(self.objective, starts[:1], precision)
        runs += optimize(self.objective, starts[1:], precision, runs.best_so_far(1))
        return self._with_moves(runs, 1) if self.objective.sample.rows <= _MOST_MOVED_ROWS else runs

    def _with_moves(self, runs: Runs, rounds: int) -> Runs:
        """Return the runs, and those from the moves that the best of them suggests."""
        objective, seeder = self.objective, self.objective.seeder
        before: Floats = np.empty((0, objective.sample.rows))  # the memberships in the last round
        was_fruitless = np.empty(0, dtype=bool)  # whether reversing each of those gained nothing
        for _ in range(rounds):
            if not len(best := runs.winners()):
                break
            # A move that has failed would fail again, so long as its components hold the same rows.
            memberships = objective.memberships(best.points)
            is_same = np.abs(memberships[:, None] - before) @ objective.sample.row_weights < _SAME_ROWS
            turned = np.flatnonzero(~is_same[:, was_fruitless].any(axis=1) & objective.model.skewed)
            moves = [seeder.reversed(best.points, memberships)[turned]]
            if len(memberships) > 1 and not is_same.any(axis=1).all():
                moves.append(seeder.relocated(memberships))
            runs += (more := optimize(objective, Starts.of(np.concatenate(moves)), ROUGH, best.values))
            if runs.best_so_far(1)[0] < (enough := best.values[0] + ROUGH.frontier):
                break
            before, was_fruitless = memberships, np.ones(len(memberships), dtype=bool)
            was_fruitless[turned] = more.values[: len(turned)] < enough
        return runs

    def similar_starts(self, maxima: Runs) -> Starts:
        return Starts.resuming(maxima[maxima.values > maxima.values[0] - _SIMILAR_GAP][:_MOST_SIMILAR])

    def is_identified(self) -> Mask:
        return self.objective.sample.has_full_rank(slice(self.objective.sample.d + 1))


class _BriefStrategy(Strategy["MixtureLikelihood"]):
    """The search runs from the likeliest divisions alone, and makes no moves."""

    def explore(self) -> Runs:
        return optimize(self.objective, self.objective.starts()[:_BRIEF_STARTS], ROUGH)

    def carried(self, found: Runs, earlier: Self) -> Starts:
        return Starts.resuming(found[:1])


@dataclass(frozen=True)
class _FewerStrategy(Strategy["MixtureLikelihood"]):
    """A short search with one component fewer than a maximum has, from each way to leave one out."""

    larger: "MixtureLikelihood"
    point: Floats

    def explore(self) -> Runs:
        memberships = replace(self.larger, sample=self.objective.sample).memberships(self.point)
        divisions = np.array([without(memberships, k) for k in range(len(memberships))])
        return optimize(self.objective, Starts.of(self.objective.seeder.points(divisions)), ROUGH)

    def carried(self, found: Runs, earlier: Self) -> Starts:
        return Starts.resuming(found[:1])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureLikelihood(Likelihood):
    """A mixture of skew t's, or of a family nested in the skew t, on exact rows.

    Its estimates are each component's proportion, xi, scale and alpha in turn, and last the shared nu.
    """

    strategy = property(MixtureStrategy)

    @property
    def brief_strategy(self) -> Strategy["MixtureLikelihood"] | None:
        return _BriefStrategy(self) if self.sample.rows > _FEW_ROWS else None

    @classmethod
    def of(cls, model: Specification, observations: Observations) -> Self:
        """Return the model on these observations, with the cells of any ties as the sample's extras."""
        # Large data are standardised from every so many rows, which must not depend on their order.
        order = np.lexsort(observations.y.T)
        weights = observations.weights
        rows = observations.take(order if weights is None else order[weights[order] > 0])
        cells = [cell_widths(values, rows.weights) for values in rows.y.T]
        sample, units = standardize(rows, cells if np.any(cells) else ())
        return cls(sample=sample, model=model, observations=observations, units=units)

    @property
    def layout(self) -> Layout:
        return layout_for(self.model.components, self.sample.d)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def seeder(self) -> Seeder:
        """The part that makes starts from the sample's first set of rows."""
        return Seeder(self.layout, self.sample, self.model, self.units)

    def mixtures(self, points: Floats) -> Mixtures:
        return Mixtures(self.layout, points, self.model, self.units.dual)

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        owners = self.owners(tasks)
        parts = blocks(len(points), BLOCK_VALUES // (self.layout.components * self.sample.rows))
        jets = [self.mixtures(points[part]).penalized(self.sample, owners[part]) for part in parts]
        fields = zip(*(vars(jet).values() for jet in jets), strict=True)
        value, gradient, hessian = map(np.concatenate, fields)
        fixed, tau = self.fixed_coordinates(), self.layout.tau(points)
        gradient[:, fixed] = hessian[:, fixed] = hessian[:, :, fixed] = 0.0
        hessian[:, fixed, fixed] = -1.0
        room = tau / (TAU_UNIT + tau) * (_LARGEST_FALL if self.layout.components > 1 else 1)
        return replace(Quadratic.unconstrained(value, gradient, hessian), room=room)

    def fixed_coordinates(self) -> Integers:
        """Return the coordinates of a step that the family fixes: each h if symmetric, and maybe tau."""
        layout = self.layout
        is_fixed = np.zeros((layout.components, layout.single.size + 1))
        is_fixed[:, layout.single.h], is_fixed[:, -2] = not self.model.skewed, self.model.fixed_nu is not None
        return np.flatnonzero(is_fixed.ravel() @ layout.expansion)

    def starts(self) -> Starts:
        return Starts.of(self.seeder.starts())

    def move(self, points: Floats, steps: Floats) -> Floats:
        steps[:, self.fixed_coordinates()] = 0.0
        return self.layout.move(points, steps)

    def at_pole(self, points: Floats) -> Mask:
        """Return which points have a component that has collapsed in spite of the penalties.

        That takes many rows that lie exactly on a line or a plane, without being tied.
        """
        sharpness = lengths(self.layout.unpack(points).whitener).reshape(len(points), -1).max(axis=1)
        return (sharpness > self.sample.sharpest) | (self.layout.tau(points) > LARGEST_TAU)

    def standardized(self, samples: Floats) -> tuple[Floats, Floats]:
        values, log_jacobians = super().standardized(samples)
        # Simulated values have no ties.
        return np.pad(values, ((0, 0), (0, self.sample.extras), (0, 0))), log_jacobians

    def _rows_under(self, point: Floats, columns: int | None = None) -> Iterator[tuple[Rows, Floats]]:
        """Yield how blocks of the sample's rows lie under a batch of one point, and those rows' weights."""
        mixture = self.mixtures(point)
        for values, weights in row_blocks(self.sample, np.zeros(1, dtype=int), self.layout.components):
            yield mixture.rows(values[:, :columns]), weights[0]

    def memberships(self, point: Floats) -> Floats:
        """Return the memberships (K, rows) of the sample's rows, under a batch of one point."""
        return np.concatenate([rows.memberships[0] for rows, _ in self._rows_under(point)], axis=1)

    def plain_loglik(self, point: Floats, discounts_ties: bool = False) -> float:
        """Return the log-likelihood of the standardised rows at one point, without its penalty."""
        parts = self._rows_under(point, None if discounts_ties else self.sample.d + 1)
        return float(sum(rows.log_density[0] @ weights for rows, weights in parts))

    def nu(self, points: Floats) -> Floats:
        """Return each point's nu, which may be infinite."""
        with np.errstate(divide="ignore"):
            return 1 / self.layout.tau(points)

    def in_user_units(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each component's xi less its offset, its Omega and its alpha, each as (members, K, ...)."""
        xi, Omega, alpha = self.layout.unpack(points).in_user_units(self.units)
        shape = len(points), self.layout.components, self.sample.d
        return xi.reshape(shape), Omega.reshape(*shape, shape[-1]), alpha.reshape(shape) + 0.0

    def marginal_parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return xi less its offset, omega and delta, for each response alone: each is (members, K, d)."""
        xi, (omega, delta) = self.in_user_units(points)[0], self.layout.unpack(points).margins(self.units)
        return xi, omega.reshape(xi.shape), delta.reshape(xi.shape)

    @cached_property
    def parameters(self) -> list[Parameter]:
        data, single = self.observations, self.layout.single
        own = [Parameter("proportion", fraction=True), *map(Parameter, locations(data))]
        own += map(Parameter, dispersions(data), (single.rows == single.columns).tolist())
        if self.model.skewed:
            own += [Parameter(name, shape=True) for name in per_response("alpha", data)]
        numbers = range(1, self.layout.components + 1)
        parameters = [replace(each, name=_numbered(each.name, k)) for k in numbers for each in own]
        nu = Parameter("nu", positive=True, shape=True)
        return parameters if self.model.fixed_nu else [*parameters, nu]

    @property
    def free_parameters(self) -> int:
        """The proportions add up to 1, so one of them is not free."""
        return len(self.parameters) - 1

    def estimates(self, points: Floats) -> Floats:
        (xi, Omega, alpha), single = self.in_user_units(points), self.layout.single
        pairs, proportions = Omega[..., single.rows, single.columns], np.exp(self.layout.split(points)[1])
        own = [proportions[..., None], xi, np.sqrt(pairs) if single.d == 1 else pairs]
        columns = np.concatenate([*own, alpha] if self.model.skewed else own, axis=2)
        columns = columns.reshape(len(points), columns.shape[1] * columns.shape[2])
        return np.c_[columns, self.nu(points)] if self.model.fixed_nu is None else columns

    @property
    def offsets(self) -> Floats:
        offsets, K = np.zeros(len(self.parameters)), self.layout.components
        each = offsets[: len(offsets) - (self.model.fixed_nu is None)].reshape(K, -1)
        each[:, 1 : 1 + self.sample.d] = self.units.offset[0]
        return offsets

    def error_moments(self, points: Floats) -> Floats:
        """Return the moments of the responses less `units.offset`, since a mixture has no one location."""
        xi, omega, delta = self.marginal_parameters(points)
        with np.errstate(divide="ignore"):
            mean, *others = skew_t_moments(omega, delta, self.nu(points)[:, None, None])
        return np.stack(mixture_moments(np.exp(self.layout.split(points)[1]), xi + mean, *others), axis=1)

    def moments(self, points: Floats) -> Floats:
        return self.error_moments(points).reshape(len(points), -1)

    def shape_keys(self, point: Floats) -> Keys:
        components, nu = [], self.model.fixed_nu or float(self.nu(point)[0])
        for xi, Omega, alpha in zip(*(part[0] for part in self.in_user_units(point)), strict=True):
            # Every key is written, even one that the family fixes, so that it reads as a skew t.
            arrays = {"xi": xi + self.units.offset[0], "Omega": Omega, "alpha": alpha}
            keys = {key: array.tolist() for key, array in arrays.items()}
            components.append({"family": self.model.family, **keys, "nu": nu})
        return {"proportions": np.exp(self.layout.split(point)[1][0]).tolist(), "components": components}

    def keys(self, point: Floats) -> Keys:
        return {"family": "mixture", "names": list(self.observations.names)} | self.shape_keys(point)

    def penalty(self, point: Floats) -> float:
        of_ties = self.plain_loglik(point) - self.plain_loglik(point, True) if self.sample.extras else 0.0
        return float(self.mixtures(point).penalty()[0]) + of_ties

    # The penalties keep everything finite but nu, so the rest is mostly about the components' labels.

    def relabelled(self, runs: Runs, like: Runs | None = None) -> Runs:
        """Order the components by the first response's median, or else match them to those of `like`."""
        if not len(runs):
            return runs
        orders = self._by_median(runs.points) if like is None else self._matched(runs.points, like.points)
        return replace(runs, points=self.layout.reordered(runs.points, orders))

    def _by_median(self, points: Floats) -> Integers:
        xi, omega, delta = (part[:, :, 0] for part in self.marginal_parameters(points))
        alpha = delta / np.sqrt(np.maximum(1 - delta**2, 1e-16))
        medians = xi + omega * skew_t.quantile(np.zeros(1), alpha, self.nu(points)[:, None])
        return np.argsort(medians, axis=1, kind="stable")

    def _matched(self, points: Floats, reference: Floats) -> Integers:
        """Return the orders in which each point's components share the most rows with the reference's."""
        from scipy.optimize import linear_sum_assignment

        some = replace(self, sample=first_stage(self))
        weighted = some.memberships(reference) * some.sample.row_weights
        shared = (weighted @ some.memberships(point[None]).T for point in points)
        return np.array([linear_sum_assignment(each, maximize=True)[1] for each in shared])

    def reported(self, best: Runs) -> tuple[Floats, float]:
        return best.points, self.plain_loglik(best.points) + self.log_jacobian

    def boundary(self, run: Runs) -> list[str]:
        is_free = self.model.fixed_nu is None
        return ["nu"] if is_free and self.layout.tau(run.points)[0] == 0 else []

    def warnings(self, best: Runs) -> list[Caution]:
        point = best.points
        extra = _extra_component(self, point) if self.layout.components > 1 else ()
        return [*extra, *separation_warnings(self, self.mixtures(point), self.memberships(point))]

    def pole(self, found: Search) -> str | None:
        if not len(found.poles):
            return None
        return "a component can shrink onto rows that lie exactly on a line or a plane, or all but coincide"

    def information_at(self, best: Runs) -> tuple[Quadratic, list[str]]:
        """Leave out what the family fixes, and a nu that is infinite."""
        boundary, fixed = self.boundary(best), self.fixed_coordinates()
        normals = np.eye(self.size)[np.append(fixed, -1) if boundary else fixed]
        return replace(self.value_gradient_hessian(best.points, best.tasks), normals=normals[None]), boundary


def _extra_component(likelihood: MixtureLikelihood, point: Floats) -> Iterator[Caution]:
    """Warn if a mixture with one component fewer has a lower BIC."""
    count = likelihood.layout.components - 1
    fewer = likelihood.with_options(components=count)
    if not len(best := search(_FewerStrategy(fewer, likelihood, point)).best):
        return
    gain = likelihood.plain_loglik(point) - fewer.plain_loglik(best.points)
    cost = np.log(likelihood.observations.total_weight) * (likelihood.free_parameters - fewer.free_parameters)
    if cost > 2 * gain:
        yield Caution(
            "extra-component",
            f"The rows give no good evidence of {count + 1} components: with {count}, BIC is lower by "
            f"{cost - 2 * gain:.1f}. Use --components {count}, or --components auto.",
        )


def _numbered(name: str, component: int) -> str:
    """Return a single distribution's name for a parameter with a component's number, as in xi[2,height]."""
    symbol, _, rest = name.partition("[")
    return f"{symbol}[{component},{rest}" if rest else f"{symbol}[{component}]"
