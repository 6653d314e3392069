"""This module warns when a mixture's components are not the separate groups that they seem to be.

A mixture fits any shape better than one of its components can, so having two components says nothing of there
being two groups. benchmarks/mixture_study.py measures how often each warning is given.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.mixture import Mixture
from skewfit.distributions.registry import from_model
from skewfit.models.mixture.derivatives import Mixtures
from skewfit.models.mixture.humps import are_two_humps
from skewfit.models.mixture.objective import MixtureObjective
from skewfit.models.mixture.penalties import tie_discounts
from skewfit.models.mixture.strategy import FewerStrategy
from skewfit.numerics.arrays import Floats
from skewfit.search.stages import search

# Components overlap if one would lose more than this fraction of its rows to the others. Two equal normal
# groups do that up to 1.7 standard deviations apart.
_LOST = 0.2
_ROWS_PER_COORDINATE = 5  # a component needs so many rows for each response, and so many more; a judgement
# A component rests on ties if their discount pushes its scale out half as hard as its rows pull it in.
_HELD_BY_TIES = 0.25
_STEEP_ALPHA = 10  # a smaller alpha* is never called an edge, as for a single distribution


def separation_warnings(likelihood: MixtureObjective, point: Floats) -> list[Caution]:
    """Return the warnings about the components of the maximum at `point`."""
    memberships = likelihood.memberships(point)
    weighted = memberships * likelihood.sample.row_weights
    mixtures, counts = likelihood.mixtures(point), weighted.sum(axis=1)
    warnings = [*_held_by_ties(likelihood, mixtures, weighted), *_edges(mixtures, counts)]
    if len(memberships) == 1:
        return warnings
    mixture = from_model(likelihood.keys(point))
    assert isinstance(mixture, Mixture)
    y = likelihood.sample.y.T @ likelihood.units.of_y + likelihood.units.offset
    return [
        *_extra_component(likelihood, point),
        *_one_hump(mixture, y, weighted),
        *_overlap(weighted, memberships),
        *_small_components(counts, likelihood.sample.d),
        *warnings,
    ]


def _extra_component(likelihood: MixtureObjective, point: Floats) -> Iterator[Caution]:
    """Warn if a mixture with one component fewer has a lower BIC."""
    count = likelihood.layout.components - 1
    fewer = replace(likelihood, model=replace(likelihood.model, components=count))
    if not len(best := search(FewerStrategy(fewer, likelihood, point)).best):
        return
    gain = likelihood.plain_loglik(point) - fewer.plain_loglik(best.points)
    cost = np.log(likelihood.observations.total_weight) * (likelihood.free_parameters - fewer.free_parameters)
    if cost > 2 * gain:
        yield Caution(
            "extra-component",
            f"The rows give no good evidence of {count + 1} components: with {count}, BIC is lower by "
            f"{cost - 2 * gain:.1f}. Use --components {count}, or --components auto.",
        )


def _one_hump(mixture: Mixture, y: Floats, weighted: Floats) -> Iterator[Caution]:
    """Warn of pairs of components that are not two humps. The rows y (rows, d) are in the user's units."""
    joined = [
        f"{first + 1} and {second + 1}"
        for first, second in combinations(range(len(weighted)), 2)
        if not are_two_humps(mixture, (first, second), y, weighted[first] + weighted[second])
    ]
    if joined:
        yield Caution(
            "one-hump",
            f"There is no clear dip between components {', or '.join(joined)}. They may only shape one hump "
            "together, and are no sign of separate groups. Use the mixture's density and quantiles, but read "
            "nothing into those components, or fit fewer.",
        )


def _overlap(weighted: Floats, memberships: Floats) -> Iterator[Caution]:
    """Warn of components whose rows would often be given to another."""
    is_likeliest = memberships.argmax(axis=0) == np.arange(len(memberships))[:, None]
    lost = 1 - (weighted * is_likeliest).sum(axis=1) / weighted.sum(axis=1)
    if lost.max() > _LOST:
        yield Caution(
            "overlap",
            f"The components overlap too much to be told apart: {lost.max():.0%} of the rows of component "
            f"{lost.argmax() + 1} look more like another's. Use predict's probabilities and not its "
            "likeliest component, or fit fewer components.",
        )


def _small_components(counts: Floats, d: int) -> Iterator[Caution]:
    """Warn of components with too few rows for their parameters."""
    needed = _ROWS_PER_COORDINATE * (d + 1)
    if (small := np.flatnonzero(counts.round() < needed)).size:
        listed = " and ".join(f"component {k + 1} has about {counts[k]:.0f}" for k in small)
        yield Caution(
            "small-component",
            f"A component needs {needed} rows for its shape to be estimated, and {listed}. They may be "
            "outliers or a chance cluster. Find them with predict, or fit fewer components.",
        )


def _held_by_ties(likelihood: MixtureObjective, mixture: Mixtures, weighted: Floats) -> Iterator[Caution]:
    """Warn of components that only the discount of ties keeps from collapsing."""
    if not likelihood.sample.extras:
        return
    held, names = [], likelihood.observations.names
    widths = likelihood.sample.values[0, -len(names) :]
    for name, cells, sharpness in zip(names, widths, mixture.sharpness, strict=True):
        pushes = (tie_discounts(cells, sharpness.value[:, None])[1] * weighted).sum(axis=1)
        components = np.flatnonzero(pushes > _HELD_BY_TIES * weighted.sum(axis=1))
        held += [f"component {k + 1} in {name!r}" for k in components]
    if held:
        yield Caution(
            "tied-component",
            f"Tied values hold up {' and '.join(held)}. The width there is set by the penalty that stops a "
            "collapse onto them, and not by the rows. If the ties are a code or a limit, fit the other rows. "
            "If they come from coarse rounding, fit fewer components.",
        )


def _edges(mixture: Mixtures, counts: Floats) -> Iterator[Caution]:
    """Warn of components with fewer rows beyond their edge than the d that it takes to place one."""
    alpha_star = mixture.at.alpha_star()  # a fraction of about 1/(pi alpha*) lies beyond the edge
    is_steep = alpha_star >= np.maximum(_STEEP_ALPHA, counts / (np.pi * mixture.layout.d))
    if is_steep.any():
        listed = " and ".join(f"component {k + 1} ({alpha_star[k]:.3g})" for k in np.flatnonzero(is_steep))
        yield Caution(
            "near-frontier",
            f"Only the penalty keeps alpha* finite in {listed}. The density all but stops at an edge there, "
            "so that tail is too short and alpha's standard error means little. If the values have a bound, "
            "such as 0, fit their log.",
        )
