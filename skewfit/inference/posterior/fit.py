"""A model's posterior on its data: the draws, and their medians and intervals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import FitError
from skewfit.inference.estimates import Estimate, saved_estimates
from skewfit.inference.fit import checked_likelihood
from skewfit.inference.posterior.draws import draw
from skewfit.inference.sampling import DEFAULT_DRAWS, Sampling
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.search.sample import Sample
from skewfit.search.stages import Search, search

_ENOUGH_DRAWS = 100  # effective ones; an interval's end is then good to about a quarter of a deviation


@dataclass(frozen=True)
class PosteriorFit:
    likelihood: Likelihood
    search: Search  # for the modes
    central: Floats  # one point of the likelihood
    values: Floats  # (draws, parameters)
    estimates: dict[str, Estimate]
    moments: dict[str, Estimate]
    sampling: dict[str, Any]
    warnings: list[Caution]

    def to_dict(self) -> dict[str, Any]:
        return {**saved_estimates(self.estimates, self.moments), "sampling": self.sampling}


def fit_posterior(observations: Observations, model: Model, level: float, sampling: Sampling) -> PosteriorFit:
    model, count = replace(model, method="bayes"), sampling.draws or DEFAULT_DRAWS
    size = model.size(model.taken(observations))
    limits.SAMPLED_PARAMETERS.check(size)
    limits.DRAWN_VALUES.check(count * size)
    likelihood = checked_likelihood(observations, model)
    likelihood = replace(likelihood, sample=_canonical(likelihood.sample))
    # Starts follow the user's axes, and those too must not carry the last digits of the units.
    axes = np.eye(len(observations.names))
    found = search(replace(likelihood, units=replace(likelihood.units, of_y=axes)))
    posterior = likelihood.posterior(found)
    modes = found.maxima.points if len(found.maxima) else likelihood.starts().points
    draws = draw(posterior, modes, count, sampling.seed)

    points = draws.posterior.points(draws.positions)
    values = likelihood.estimates(points)
    if not np.isfinite(values).all():
        raise FitError(
            "The posterior is too wide to hold in floating point. Add rows, or fit a smaller model."
        )
    estimates = {
        parameter.name: Estimate.of_draws(column, offset, level, parameter)
        for parameter, column, offset in zip(likelihood.parameters, values.T, likelihood.offsets, strict=True)
    }
    labels, shifts = likelihood.moment_labels()
    moments = likelihood.moments(points)
    summaries = {
        label: Estimate.of_moment(column + shift, level, label.startswith(("sd", "kurtosis")))
        for label, column, shift in zip(labels, moments.T, shifts, strict=True)
    }
    warnings = draws.posterior.warnings(draws.positions)
    if draws.effective < _ENOUGH_DRAWS:
        more = int(min(np.ceil(2 * _ENOUGH_DRAWS / draws.effective), 20)) * max(count, 1_000)
        more = min(more, limits.DRAWN_VALUES.most // size)
        remedy = f"Use --draws {more}, or fit a smaller model." if more > count else "Fit a smaller model."
        text = (
            f"The {count:,} draws are worth only {draws.effective:.0f} independent ones, so the posterior's "
            f"intervals are rough and may be too short. {remedy}"
        )
        warnings.append(Caution("few-draws", text))
    record: dict[str, Any] = {
        "draws": count,
        "effective_draws": round(draws.effective),
        "seed": sampling.seed,
    }
    record |= {"sampler": draws.sampler, **draws.posterior.prior_keys()}
    means = moments[:, 0] if labels[:1] == ["mean"] else likelihood.error_moments(points)[:, 0, 0]
    record["share_with_mean"] = float(np.isfinite(means).mean())
    central = draws.posterior.points(draws.central())
    return PosteriorFit(
        likelihood, found, central, values + likelihood.offsets, estimates, summaries, record, warnings
    )


def _canonical(sample: Sample) -> Sample:
    """Rounded to seven digits and sorted. A sampler is chaotic, so other units must give the same bits."""

    def rounded(values: Floats) -> Floats:
        fractions, exponents = np.frexp(np.round(values * 2**24) / 2**24)
        return np.ldexp(np.round(fractions * 2**24) / 2**24, exponents) + 0.0

    values = rounded(sample.values)
    order = np.lexsort(values[0])
    values, weights = np.ascontiguousarray(values[:, :, order]), sample.weights
    constant = (
        np.linalg.lstsq(values[0, : sample.p].T, np.ones(sample.rows))[0]
        if sample.spans_constant
        else rounded(sample.constant)
    )
    return replace(
        sample,
        values=values,
        weights=None if weights is None else weights[:, order],
        constant=constant,
        sharpest=1e5,
    )
