"""Refusing censored rows whose likelihood has no finite maximum, with the reason."""

import numpy as np

from skewfit.errors import FitError, quoted
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.numerics.arrays import Floats
from skewfit.numerics.eigen import symmetric_eigen
from skewfit.numerics.weighted import triangular_factor
from skewfit.search.sample import Sample

_FLAT = 1e-4  # a curvature in log omega so small that its standard error is 100


def check_cuts(data: Observations, parameters: int) -> None:
    """Rows alike in their covariates say no more than the distribution function at each of their limits."""
    data = data if data.weights is None else data.take(data.weights > 0)
    if data.bounds is None or np.count_nonzero(np.diff(np.sort(data.y[:1000, 0]))) > 2 * parameters:
        return
    patterns = np.concatenate([data.x, *(part.x for part in data.parts.values())], axis=1)
    cuts = np.c_[np.repeat(patterns, 2, axis=0), data.bounds.ravel()]
    if (count := len(np.unique(cuts[np.isfinite(cuts[:, -1])], axis=0))) < parameters:
        raise FitError(
            f"Too few bins: the rows have {count} distinct limit{'s' * (count > 1)}, which cannot fix this "
            f"model's {parameters} parameters. Use finer bins, or a smaller model such as --family normal."
        )


def check_location(data: Observations, sample: Sample, of_x: Floats) -> None:
    """Some change of beta must not take every row that it moves further into that row's open interval."""
    reach = sample.values[0, -1]
    is_open = np.isinf(reach)
    if not is_open.any():
        return
    free = np.eye(sample.p)
    if not is_open.all():
        _, sizes, axes = np.linalg.svd(triangular_factor(sample.x, 1.0 * ~is_open))
        free = axes[sizes < 1e-9 * max(sizes[0], 1.0)]
    if not len(free):
        return
    from scipy.optimize import linprog

    pushes = np.unique(np.round((free @ sample.x[:, is_open] * np.sign(reach[is_open])).T, 9), axis=0)
    found = linprog(-pushes.sum(axis=0), -pushes, np.full(len(pushes), 1e-8), bounds=(-1, 1))
    if not found.success or -found.fun < 1e-3:
        return
    moved = np.abs(data.x @ (change := of_x @ (found.x @ free))) > 1e-5
    is_above = np.isinf(data.ends[moved, 1])
    side = "above" if is_above.all() else "on either side" if is_above.any() else "below"
    if not (terms := _moved_terms(change, data.x, data.terms)) or (moved.all() and side != "on either side"):
        raise FitError(
            f"No finite maximum: every row is censored {side}, so nothing says how far beyond its limit the "
            "law lies. Check --below and --above, or add rows that are exact or censored on the other side."
        )
    raise FitError(
        f"No finite maximum: the {np.count_nonzero(moved):,} rows that {quoted(terms, 6)} can single out are "
        f"all censored {side}, so the fit improves without end as that coefficient grows. Merge that level "
        "with another, or leave out those rows or the term."
    )


def _moved_terms(change: Floats, x: Floats, terms: tuple[str, ...]) -> list[str]:
    effects = np.abs(change) * np.ptp(x, axis=0)
    return [t for t, e in zip(terms, effects, strict=True) if t != INTERCEPT and e > 1e-3 * effects.max()]


def check_scale(data: Observations, hessian: Floats, p: int, matrix: Floats) -> None:
    """`hessian` is in beta and log omega's coefficients, which `matrix` takes to the user's."""
    sizes = np.sqrt(np.abs(np.diag(hessian)[:p])) + 1e-150
    across = hessian[p:, :p] / sizes
    location = np.linalg.pinv(hessian[:p, :p] / np.outer(sizes, sizes), 1e-12, hermitian=True)
    values, vectors = symmetric_eigen(across @ location @ across.T - hessian[p:, p:])
    if values[0] < _FLAT:
        raise scale_refusal(data, matrix @ vectors[:, 0])


def scale_refusal(data: Observations, change: Floats) -> FitError:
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
