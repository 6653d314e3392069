"""The fit of a copula: each response by itself, and then how their normal scores go together."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from skewfit.distributions.copula import Joined
from skewfit.distributions.moving import Moving, noise_and_slants, row_terms
from skewfit.errors import InputError
from skewfit.inference.answers import Answers, Convergence
from skewfit.inference.estimates import Estimate
from skewfit.inference.fit import Fit
from skewfit.models.copula.likelihood import Latent, maximize
from skewfit.models.core import of_response
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, blocks, weighted_quantiles

# It returns the fits of some margins, by their places, from their rows.
Fitter = Callable[[Mapping[int, Observations]], Mapping[int, Fit]]

TAIL = 0.05  # the probability of the tails in a fit's `dependence`
_FEWEST_TOGETHER = 5  # rows that have both of two responses
_LEAST_LEFT = 1e-6  # of a score's variance, once the other scores are known
# Gaps are taken to follow the other responses if those differ by so many standard errors between the rows
# with and without one, and so much that the margin would be off by this many standard deviations.
_CLEAR_GAPS, _LEAST_BIAS = 3.5, 0.03
_MOST_WEIGHT, _GAP_NODES = 20.0, 100
# The limits of the weight, the log of the half-life and the leverage, and where their search starts.
_MOVING_BOUNDS, _MOVING_START = np.array([[0, np.log(3), -20], [0.98, np.log(500), 20]]), (0.4, 30.0, 1.0)
_DAMPING = (4, 0.5, 0.1)  # of each one's steps, since the half-life means nothing at a weight of 0
# A step of less than one standard error is the last, and one of less than a fifth is not taken.
_MOST_STEPS, _LAST_GAIN, _LEAST_GAIN = 30, 1.0, 0.04
_ROWS_AT_ONCE = 300  # whose matrices then fit the processor's cache


def fit_copula(
    data: Observations, model: Model, level: float, fitter: Fitter, near: Keys | None = None
) -> Fit:
    """Return the fit, or the best one `near` that of similar rows. Only its margins have intervals."""
    keys, margins = joined_keys(data := model.taken(data), model, fitter, near)
    estimates, moments = dict[str, Estimate](), dict[str, Estimate]()
    for name, margin in zip(data.names, margins, strict=True):
        for label, each in (margin.posterior or margin).estimates.items():
            estimates[of_response(label, name)] = replace(each, estimate=margin.estimates[label].estimate)
        moments |= {of_response(label, name): each for label, each in margin.moments.items()}
    own = _own_estimates(keys)
    densities = model.at(keys, data).logpdf(data.y[None])[0]
    return Fit(
        model=model,
        observations=data,
        free_parameters=len(own) + sum(margin.free_parameters for margin in margins),
        maximum=None,
        keys=keys,
        estimates=estimates | own,
        covariance=np.zeros((0, 0)),
        moments=moments,
        loglik=float(data.row_weights @ np.where(data.row_weights > 0, densities, 0.0)),
        penalized_loglik=None,
        boundary=[of_response(each, own.keys["names"][0]) for own in margins for each in own.boundary]
        + ["copula_nu"] * (keys["copula"].get("nu") == np.inf),
        on_frontier=False,
        convergence=Convergence(0.0, None, sum(each.convergence.starts for each in margins), 0, []),
        warnings=[each.about(f"For {own.keys['names'][0]!r}") for own in margins for each in own.warnings],
        level=level,
        answers=Answers(intervals=None, automatic=all(each.answers.automatic for each in margins)),
        margins=tuple(margins),
    )


def joined_keys(
    data: Observations, model: Model, fitter: Fitter, near: Keys | None
) -> tuple[Keys, list[Fit]]:
    """Return the keys of the whole model, and the fit of each margin."""
    family, places, weights = str(model.copula), range(len(data.names)), data.row_weights

    def scored(margins: Mapping[int, Fit]) -> tuple[Keys, Floats]:
        own = [{key: value for key, value in margins[k].keys.items() if key != "names"} for k in places]
        keys = {"family": "copula", "names": list(data.names), "margins": own, "copula": {"family": "normal"}}
        return keys, Joined.like(model.at(keys, data)).scores(data.y)

    _check_overlap(data)
    keys, scores = scored(margins := dict(fitter({place: data.margin(place) for place in places})))
    # A series' gaps come from the calendar.
    reweighted = {
        k: rows for k in places if data.times is None and (rows := _with_gaps_made_up(data, scores, k))
    }
    if reweighted:
        keys, scores = scored(margins := margins | dict(fitter(reweighted)))
    _check_rank(data, scores)
    earlier = _joined(model, near, data) if near else None
    start = (
        Latent(*noise_and_slants(earlier.copula.latent), 1 / earlier.copula.latent.nu) if earlier else None
    )
    keys["copula"] = maximize(scores[weights > 0], weights[weights > 0], family, start).keys(family)
    if data.times is not None:
        order, joined = np.argsort(data.times), _joined(model, keys, data)
        keys["moving"] = _most_likely_moves(
            joined, scores[order], weights[order], earlier.moving if earlier else None
        )
    return keys, [margins[place] for place in places]


def _joined(model: Model, keys: Keys, data: Observations) -> Joined:
    return Joined.like(model.central(keys, data))


def _own_estimates(keys: Keys) -> dict[str, Estimate]:
    """Return the parameters that belong to no margin."""
    names, latent = keys["names"], keys["copula"]
    values = {
        f"copula_Omega[{names[i]},{names[j]}]": latent["Omega"][i][j]
        for i, j in combinations(range(len(names)), 2)
    }
    values |= {
        f"copula_alpha[{name}]": alpha for name, alpha in zip(names, latent.get("alpha", ()), strict=False)
    }
    values |= {"copula_nu": latent["nu"]} if "nu" in latent else {}
    values |= {f"moving_{key}": value for key, value in keys.get("moving", {}).items()}
    return {name: Estimate(value) for name, value in values.items()}


def dependence_of(fit: Fit) -> dict[str, Estimate]:
    """Return each pair's rank correlation, and the chances that if one is in a `TAIL`, both are."""
    joined, names = _joined(fit.model, fit.keys, fit.observations), fit.observations.names
    return {
        f"{measure}[{names[i]},{names[j]}]": Estimate(value)
        for i, j in combinations(range(len(names)), 2)
        for measure, value in zip(
            ("rank_correlation", "lower_tail", "upper_tail"), joined.dependence(i, j, TAIL), strict=True
        )
    }


def _check_overlap(data: Observations) -> None:
    """Refuse two responses that are hardly ever seen together."""
    is_present = 1.0 * ~np.isnan(data.y)
    together = is_present.T * data.row_weights @ is_present + np.diag(np.full(len(data.names), np.inf))
    i, j = np.unravel_index(together.argmin(), together.shape)
    if together[i, j] < _FEWEST_TOGETHER:
        raise InputError(
            f"Only {together[i, j]:g} rows have both {data.names[i]!r} and {data.names[j]!r}, which cannot "
            "show how they go together. Leave one of them out, or fit each on its own with --each."
        )


def _check_rank(data: Observations, scores: Floats) -> None:
    """Refuse a response that the others determine. The likelihood then has no maximum."""
    filled, names = np.nan_to_num(scores) * np.sqrt(data.row_weights)[:, None], data.names
    variances, axes = np.linalg.eigh(filled.T @ filled)
    if np.count_nonzero(data.row_weights) <= len(names) + 1:
        raise InputError(f"Too few rows to join {len(names)} responses. Add rows, or fit fewer columns.")
    if variances[0] < _LEAST_LEFT * variances.mean():
        second, first = (names[k] for k in np.argsort(np.abs(axes[:, 0]))[-2:])
        raise InputError(f"{first!r} follows from {second!r} or other responses. Leave it out.")


def _with_gaps_made_up(data: Observations, scores: Floats, place: int) -> Observations | None:
    """Return a margin's rows with weights that make up for its gaps, if those follow the other responses.

    A test that is ordered only after another's high result has too many high values. A regression on the
    other scores says where the missing ones would lie, and each row also stands for those near it.
    """
    is_gap, weights = np.isnan(own := scores[:, place]), data.row_weights
    seen, unseen = weights * ~is_gap, weights * is_gap
    if not unseen.any():
        return None
    x = np.nan_to_num(scores)
    x[:, place] = 1.0
    expected = x @ np.linalg.lstsq(x.T * seen @ x, seen * np.nan_to_num(own) @ x)[0]
    # The gaps may move the margin's centre, or only its spread.
    moments = np.c_[expected, expected**2 / 2]
    differences = np.abs(np.average(moments, 0, unseen) - np.average(moments, 0, seen))
    errors = moments.std(axis=0) * np.sqrt(1 / unseen.sum() + 1 / seen.sum())
    if not (differences > np.maximum(_CLEAR_GAPS * errors, _LEAST_BIAS * weights.sum() / unseen.sum())).any():
        return None
    spread = np.sqrt(np.average((own - expected)[~is_gap] ** 2, weights=seen[~is_gap]))
    grid, steps = (
        np.linspace(np.nanmin(own), np.nanmax(own), _GAP_NODES),
        (np.arange(_GAP_NODES) + 0.5) / _GAP_NODES,
    )

    def density(of: Floats) -> Floats:
        centres = weighted_quantiles(np.broadcast_to(expected, (_GAP_NODES, len(own))), of, steps)
        return of.sum() * np.exp(-(((grid[:, None] - centres) / spread) ** 2) / 2).sum(axis=1) + 1e-300

    margin = data.margin(place)
    factors = np.interp(own[~is_gap], grid, np.minimum(1 + density(unseen) / density(seen), _MOST_WEIGHT))
    margin = replace(
        margin, weights=margin.row_weights * factors / np.average(factors, weights=margin.weights)
    )
    if data.weights is not None and not data.is_survey:  # counts stay counts
        return margin
    clusters = np.arange(len(factors)) if margin.clusters is None else margin.clusters
    return replace(margin, clusters=clusters, is_survey=True)


def _most_likely_moves(joined: Joined, scores: Floats, weights: Floats, near: Moving | None) -> Keys:
    """Return the keys of the moving correlations, for rows in order of time. The rest stays as it is."""
    latent, x = joined.copula.latent, joined.latent_of_scores(scores)
    start = Moving(latent, *((near.weight, near.half_life, near.leverage) if near else _MOVING_START))
    innovations, slants = start.innovations(scores), start.usual[1]

    def at(point: Floats) -> Moving:
        return Moving(latent, float(point[0]), float(np.exp(point[1])), float(point[2]))

    @lru_cache(maxsize=2)
    def states(half_life: float) -> Floats:
        return replace(start, half_life=half_life).states(innovations)[:-1]

    def logs(point: Floats) -> Floats:
        moving = at(point)
        own, parts = states(moving.half_life), blocks(len(x), _ROWS_AT_ONCE)
        return np.concatenate(
            [row_terms(moving.noise(own[rows]), slants, latent.nu, x[rows])[0] for rows in parts]
        )

    # Newton's method, with the outer products of the rows' gradients for the curvature.
    point, (lowest, highest) = (
        np.array([start.weight, np.log(start.half_life), start.leverage]),
        _MOVING_BOUNDS,
    )
    current = logs(point)
    for _ in range(_MOST_STEPS):
        slopes = np.array([(logs(point + 1e-5 * axis) - current) / 1e-5 for axis in np.eye(3)])
        slopes[np.where(slopes @ weights > 0, point >= highest, point <= lowest)] = 0
        gradient = slopes @ weights
        step = np.linalg.solve(slopes * weights @ slopes.T + np.diag(_DAMPING), gradient)
        while gradient @ step > _LEAST_GAIN:
            if weights @ (tried := logs(moved := (point + step).clip(lowest, highest))) > weights @ current:
                break
            step /= 3
        else:
            break
        point, current = moved, tried
        if gradient @ step < _LAST_GAIN:
            break
    return at(point).to_dict()
