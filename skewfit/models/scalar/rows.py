"""The rows as the search sees them, and the way from there to the user's units.

Beside x and y a row has the terms of its scale and of its skew, each made orthonormal, and last its *extent*:
0 for an exact value, half the width of an interval around y, or ±∞ for all that lies beyond y.
"""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.errors import FitError, InputError, quoted
from skewfit.models.observations import INTERCEPT, PARTS, SIZES, Observations, stand_ins
from skewfit.models.standardize import Units, check_rank, standardize
from skewfit.numerics.arrays import Floats, combined, symmetric_eigen, triangular_factor
from skewfit.numerics.newton import Jet
from skewfit.numerics.skew_t import centre
from skewfit.search.sample import Sample

# Of the sum of the sizes' coefficients about 1. Less gains little on real series, and loses on true GARCH.
_PERSISTENCE_SD = 0.07


@dataclass(frozen=True)
class Basis:
    """A basis makes the terms of the scale or the skew orthonormal, so that all steps are comparable."""

    matrix: Floats  # (terms, terms): takes coefficients of these to those of the user's terms
    constant: Floats  # the coefficients that give 1 in every row, or as near as can be
    spans_constant: bool
    columns: slice | None  # of the sample; None for a lone intercept, which needs none

    def of(self, values: Floats) -> Floats | None:
        """Return the terms (..., terms, rows) among a sample's values, or None for a lone intercept."""
        return None if self.columns is None else values[..., self.columns, :]

    def at(self, coefficients: Floats, values: Floats) -> Floats:
        """Return the linear predictor (members, rows or 1), from one set's values or each member's."""
        return coefficients if self.columns is None else combined(coefficients, values[:, self.columns])


@dataclass(frozen=True)
class Layout:
    """A point is (beta, gamma, a, tau): the coefficients of xi, log omega and alpha, and 1/nu."""

    p: int  # the number of the location's terms
    scale: Basis
    skew: Basis
    is_censored: bool  # whether the sample's last column holds extents
    log_unit: float  # the log of the unit of the standardised y, where gamma cannot make up for it
    is_volatility: bool  # as the scale's `Part` says. beta is then of the mean.

    @property
    def beta(self) -> slice:
        return slice(0, self.p)

    @property
    def gamma(self) -> slice:
        return slice(self.p, self.p + len(self.scale.matrix))

    @property
    def a(self) -> slice:
        return slice(self.gamma.stop, self.gamma.stop + len(self.skew.matrix))

    @property
    def size(self) -> int:
        return self.a.stop + 1

    def log_scales(self, points: Floats, values: Floats) -> Floats:
        """Return each row's log omega, as (members, rows or 1)."""
        return self.scale.at(points[:, self.gamma], values) - self.log_unit

    def typical_log_scale(self, points: Floats) -> Floats:
        """Return the mean of log omega over the rows, as (members,)."""
        return points[:, self.gamma] @ self.scale.constant - self.log_unit

    def persistence_penalty(self, points: Floats) -> Jet:
        """Return the penalty for a scale that does not double when all the earlier rows do.

        The likelihood alone has it return to the level of the fitted years, so it is late in wilder ones.
        """
        jet = Jet.constant(np.zeros(len(points)), points.shape[1])
        if self.is_volatility:
            rates = self.scale.matrix[SIZES].sum(axis=0) / _PERSISTENCE_SD
            errors = points[:, self.gamma] @ rates - 1 / _PERSISTENCE_SD
            jet.value[:], jet.gradient[:, self.gamma] = errors**2 / 2, np.outer(errors, rates)
            jet.hessian[:, self.gamma, self.gamma] = np.outer(rates, rates)
        return jet

    def residuals(self, points: Floats, values: Floats) -> Floats:
        """Return y less xi, as (members, rows)."""
        residuals = values[:, self.p] - combined(points[:, self.beta], values[:, : self.p])
        if not self.is_volatility:
            return residuals
        centres = centre(self.skew.at(points[:, self.a], values), points[:, -1:])
        return residuals + centres * np.exp(self.log_scales(points, values))


def standardized(data: Observations) -> tuple[Sample, Units, Layout]:
    """Return the rows for the search, their units, and the layout of a point."""
    p, extras, bases = data.x.shape[1], list[Floats](), []
    for name in PARTS:
        basis, terms = _orthonormal(data, name, p + 1 + len(extras))
        bases.append(basis)
        extras += list(terms)
    if data.bounds is not None:
        extras.append(_extents(data.bounds))
    sample, units = standardize(data, extras)
    if data.bounds is not None:
        sample.values[0, -1] = _scaled_extents(sample.values[0, -1], units)
    log_unit = 0.0 if bases[0].spans_constant else -units.log_jacobian
    is_volatility = any(part.is_volatility for part in data.parts.values())
    return sample, units, Layout(p, bases[0], bases[1], data.bounds is not None, log_unit, is_volatility)


def _extents(bounds: Floats) -> Floats:
    """Return the extent of each pair of bounds in the last axis."""
    lower, upper = bounds[..., 0], bounds[..., 1]
    return np.where(np.isinf(lower), -np.inf, upper / 2 - lower / 2)


def _scaled_extents(extents: Floats, units: Units) -> Floats:
    """Return the extents in the standardised units. Those may reverse y, and so the side of an open end."""
    return extents * np.where(np.isinf(extents), units.dual[0, 0], abs(units.dual[0, 0]))


def standardized_sets(data: Observations, units: Units, layout: Layout, samples: Floats) -> Floats:
    """Return a sample's values (sets, columns, rows), for other responses at the same covariates."""
    y = stand_ins(samples)[:, :, None] if layout.is_censored else samples
    blocks = [units.standardized(data.x, y)]
    for name, basis in zip(PARTS, (layout.scale, layout.skew), strict=True):
        if basis.columns:
            terms = (data.parts[name].x @ basis.matrix).T
            blocks.append(np.broadcast_to(terms, (len(y), *terms.shape)))
    if layout.is_censored:
        blocks.append(_scaled_extents(_extents(samples), units)[:, None])
    return np.concatenate(blocks, axis=1)


def _orthonormal(data: Observations, name: str, start: int) -> tuple[Basis, Floats]:
    """Return the basis of the named part, and its terms (terms, rows) for the columns from `start` on."""
    part = data.parts.get(name)
    if part is None or part.terms == (INTERCEPT,):
        return Basis(np.eye(1), np.ones(1), True, None), np.empty((0, len(data.y)))
    weights = data.row_weights
    fractions, has_intercept = weights / weights.sum(), part.terms[0] == INTERCEPT
    centres = fractions @ part.x if has_intercept else np.zeros(len(part.terms))
    centres[0] = 0.0
    terms = np.subtract(part.x.T, centres[:, None], order="C")
    sizes = np.sqrt(np.einsum("kn,kn,n->k", terms, terms, fractions))
    sizes[sizes == 0] = 1.0
    terms /= sizes[:, None]
    factor = triangular_factor(terms, weights)
    try:
        check_rank(factor, np.abs(centres / sizes).max(), replace(data, terms=part.terms))
    except InputError as error:
        raise InputError(f"In --{name}: {error}") from None
    inverse = np.linalg.inv(factor)
    terms, matrix = inverse.T @ terms, inverse / sizes[:, None]
    matrix[0] -= centres @ matrix
    constant = terms @ fractions
    spans = bool(abs(constant @ constant - 1) < 1e-10)
    return Basis(matrix, constant, spans, slice(start, start + len(terms))), terms


# Refusals of censored rows whose likelihood has no finite maximum.

_FLAT = 1e-4  # a curvature in log omega so small that its standard error is 100
_GLANCED_ROWS = 1_000  # many distinct values among so many rows spare sorting all the rows' limits


def check_cuts(data: Observations, parameters: int) -> None:
    """Raise `FitError` if the rows have fewer distinct limits than the model has `parameters`.

    Rows alike in their covariates say no more than the distribution function at each of their limits.
    """
    data = data if data.weights is None else data.take(data.weights > 0)
    if data.bounds is None or np.count_nonzero(np.diff(np.sort(data.y[:_GLANCED_ROWS, 0]))) > 2 * parameters:
        return
    patterns = np.concatenate([data.x, *(part.x for part in data.parts.values())], axis=1)
    cuts = np.c_[np.repeat(patterns, 2, axis=0), data.bounds.ravel()]
    if (count := len(np.unique(cuts[np.isfinite(cuts[:, -1])], axis=0))) < parameters:
        limits = "limits" if count > 1 else "limit"
        raise FitError(
            f"Too few bins: the rows have {count} distinct {limits}, which cannot fix this "
            f"model's {parameters} parameters. Use finer bins, or a smaller model such as --family normal."
        )


def check_location(data: Observations, sample: Sample, of_x: Floats) -> None:
    """Raise `FitError` if some change of beta takes every row that it moves further into an open interval.

    This is like separation in a logistic regression. `of_x` takes beta to the user's terms.
    """
    extents = sample.values[0, -1]
    is_open = np.isinf(extents)
    if not is_open.any():
        return
    free = np.eye(sample.p)  # its rows span the changes of beta that move no exact or closed row
    if not is_open.all():
        _, sizes, axes = np.linalg.svd(triangular_factor(sample.x, 1.0 * ~is_open))
        free = axes[sizes < 1e-9 * max(sizes[0], 1.0)]
    if not len(free):
        return
    from scipy.optimize import linprog

    # A linear programme seeks the change that pushes the open rows furthest in, and none of them out.
    pushes = np.unique(np.round((free @ sample.x[:, is_open] * np.sign(extents[is_open])).T, 9), axis=0)
    found = linprog(-pushes.sum(axis=0), -pushes, np.full(len(pushes), 1e-8), bounds=(-1, 1))
    if not found.success or -found.fun < 1e-3:
        return
    moved = np.abs(data.x @ (change := of_x @ (found.x @ free))) > 1e-5
    is_above = np.isinf(data.ends[moved, 1])
    side = "above" if is_above.all() else "on either side" if is_above.any() else "below"
    if not (terms := _moved_terms(change, data.x, data.terms)) or (moved.all() and side != "on either side"):
        raise FitError(
            f"No finite maximum: every row is censored {side}, so nothing says how far beyond its limit the "
            "distribution lies. Check --below and --above, or add rows that are exact or censored on the "
            "other side."
        )
    raise FitError(
        f"No finite maximum: the {np.count_nonzero(moved):,} rows that {quoted(terms, 6)} can single out are "
        f"all censored {side}, so the fit improves without end as that coefficient grows. Merge that level "
        "with another, leave out the term, or leave out those rows with --where."
    )


def _moved_terms(change: Floats, x: Floats, terms: tuple[str, ...]) -> list[str]:
    """Return the terms, other than the intercept, that take any real part in a change of coefficients."""
    effects = np.abs(change) * np.ptp(x, axis=0)
    return [t for t, e in zip(terms, effects, strict=True) if t != INTERCEPT and e > 1e-3 * effects.max()]


def check_scale(data: Observations, hessian: Floats, p: int, matrix: Floats) -> None:
    """Raise `FitError` if the likelihood is flat along some change of the scale.

    `hessian` is in beta's `p` coefficients and then log omega's, which `matrix` takes to the user's.
    """
    # The Schur complement is the scale's information once the location is maximised out.
    sizes = np.sqrt(np.abs(np.diag(hessian)[:p])) + 1e-150
    across = hessian[p:, :p] / sizes
    location = np.linalg.pinv(hessian[:p, :p] / np.outer(sizes, sizes), 1e-12, hermitian=True)
    values, vectors = symmetric_eigen(across @ location @ across.T - hessian[p:, p:])
    if values[0] < _FLAT:
        raise scale_refusal(data, matrix @ vectors[:, 0])


def scale_refusal(data: Observations, change: Floats) -> FitError:
    """Return the error for a scale that runs off along this `change` of the user's coefficients."""
    part = data.parts.get("scale")
    if part and (terms := _moved_terms(change, part.x, part.terms)):
        return FitError(
            f"No finite maximum: the scale of the rows that {quoted(terms, 6)} can single out goes to 0 or "
            "to infinity, since they are too few, tied, or in too few bins. Merge that level with another, "
            "or use fewer terms in --scale."
        )
    return FitError(
        "No finite maximum: the intervals do not fix the scale, since the location can pass through them all "
        "or they have too few distinct limits. Use finer bins, add exact rows, or fit fewer terms."
    )
