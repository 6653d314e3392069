"""How typical a row is: the model's probability of a row with a lower density.

That is a sum over reference points, which are draws from the model. Some are stretched about their centre,
to reach the far tails, and importance weights undo that.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np

from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.predictive import log_mean
from skewfit.numerics.arrays import Floats, Integers, patterns_of

if TYPE_CHECKING:
    from skewfit.distributions.copula import Joined

# It gives the probability that some of the variables have a lower log density than each level.
_Reference = Callable[[list[int], Floats], Floats]

_STRETCHES = np.array([1.0, 1.3, 2.0, 4.0, 16.0, 256.0])
_SHARES = np.array([0.6, 0.12, 0.12, 0.08, 0.04, 0.04])  # of the points, at each stretch
# The points give 0.05 to about 0.001, or to 0.005 where each row needs its own. One variable needs fewer,
# as they are then evenly spaced quantiles.
_POINTS, _POINTS_OF_A_ROW, _FEWER_FOR_ONE = 25_000, 1_500, 5
_AVERAGED_MEMBERS = 100


def typicality(central: Ensemble, draws: Ensemble | None, x: Floats, y: Floats) -> Floats:
    """Return the typicality of whichever responses y (rows, d) each row has, at the covariates x.

    A posterior's `draws` are averaged in place of the `central` model.
    """
    model, rows = draws.thinned(_AVERAGED_MEMBERS) if draws else central, central.at(x)
    is_present = ~np.isnan(rows.errors_at(y[None])[0]) & central.has_covariates(x)
    x, found = np.nan_to_num(x), np.full(len(y), np.nan)
    levels = log_mean(model.at(x).logpdf_of_present(np.where(is_present, y, np.nan)[None]))

    def fill(own: Integers, below: _Reference) -> None:
        patterns, places = patterns_of(is_present[own])
        for place, pattern in enumerate(patterns):
            if kept := np.flatnonzero(pattern).tolist():
                found[own[places == place]] = below(kept, levels[own[places == place]])

    if central.is_one_shape:
        # Covariates then only shift and scale the errors, so one set of points serves all rows.
        for place in range(central.d) if central.parts else ():
            levels += np.where(
                is_present[:, place], np.log(rows.marginal([place]).varying().get("omega", 1)), 0
            ).ravel()
        fill(np.arange(len(y)), _reference(central, model, _POINTS))
        return found
    distinct, groups = np.unique(x, axis=0, return_inverse=True)
    for group in np.unique(groups[is_present.any(axis=1)]):
        row = central.at(distinct[[group]])
        below = _reference(row, model.at(distinct[[group]]) if draws else row, _POINTS_OF_A_ROW)
        fill(np.flatnonzero(groups == group), below)
    return found


def _reference(central: Ensemble, model: Ensemble, count: int) -> _Reference:
    """Return the reference for the average of a `model`'s members, from draws of the `central` one."""
    joined = cast("Joined", central) if central.margins else None
    if joined:  # its latent variables have the same probabilities, and a far cheaper density
        central = model = joined.latent
    if central.d == 1:
        sizes = (_SHARES * count / _FEWER_FOR_ONE).astype(int)
        draws = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
        draws = central.quantiles(draws[:, None, None])[:, 0]
    else:
        sizes = (_SHARES * count).astype(int)
        draws = central.draw(np.zeros(sizes.sum(), dtype=int), np.random.default_rng(0))
    centre = np.median(draws, axis=0)
    offsets = (draws - centre) * _STRETCHES.repeat(sizes)[:, None]
    proposals = [central.marginal_logpdfs(centre + offsets[None] / stretch) for stretch in _STRETCHES]
    target = proposals[0] if model is central else model.marginal_logpdfs(centre + offsets[None])
    slopes = joined.log_slopes_at(centre + offsets) if joined else np.zeros_like(offsets)

    def below(kept: list[int], levels: Floats) -> Floats:
        logs = (
            np.vstack([each(kept) for each in proposals]) + np.log(_SHARES / _STRETCHES ** len(kept))[:, None]
        )
        densities = log_mean(target(kept))
        log_masses, densities = densities - np.logaddexp.reduce(logs), densities + slopes[:, kept].sum(axis=1)
        order = np.argsort(densities)
        order = order[np.isfinite(densities[order])]
        densities, log_masses = densities[order], log_masses[order]
        log_below = np.logaddexp.accumulate(log_masses) - np.logaddexp.reduce(log_masses)
        # Below the lowest point the probability falls with the density, which keeps the rows in order.
        return np.exp(np.interp(levels, densities, log_below) + np.minimum(levels - densities[0], 0))

    return below
