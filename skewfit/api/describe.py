"""`describe`: the moments, quantiles and derived distributions of a model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from skewfit.api.distribution_table import Answer, DistributionTable, model_or_table
from skewfit.api.doubts import rows_quantiles
from skewfit.api.given_model import GivenModel, ModelSource
from skewfit.api.journal import Journal, called
from skewfit.api.result import Findings, Plot, Rows
from skewfit.api.types import (
    Assignments,
    ModelKeys,
    Names,
    Numbers,
    Weights,
    with_shared_keywords,
)
from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.distributions.ensemble import Ensemble
from skewfit.errors import InputError
from skewfit.files.writers import Columns
from skewfit.inference.description import (
    PROBABILITIES,
    SHORTFALL_LEVELS,
    member_summaries,
    own_scale_quantiles,
    own_scale_summary,
    simulated_summary,
    summarise,
    varied_summary,
)
from skewfit.jsonable import Document, jsonable
from skewfit.models.core import dispersions, locations, per_response
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.numerics.arrays import Integers
from skewfit.options import Options
from skewfit.reports.text.describe import summary_columns, summary_text


class Description(Findings):
    """The summaries of one distribution. It is also a model, which the other commands take.

    In `to_dict()`, what does not exist is None, and "reasons" says why.

    Attributes
    ----------
    distribution : Distribution
        The distribution that is described, after any conditioning, marginal or affine map.
    """

    def __init__(self, given: GivenModel, document: Document, journal: Journal) -> None:
        super().__init__(journal)
        self._given, self._document = given, document
        self.distribution: Distribution = given.distribution

    def summary(self) -> str:
        """Return the parameters and a table of the summaries, as text."""
        return summary_text(self._document, self.distribution.family)

    def columns(self) -> Columns:
        """Return the command's CSV, with a row for each statistic and a column for each variable."""
        return summary_columns(self._document)

    def _figure(self) -> Plot:
        from skewfit.api.density import distribution_figure

        return distribution_figure(self._given)


@with_shared_keywords
def describe(
    model: ModelSource | None = None,
    *,
    given: Assignments | None = None,
    marginal: Names | None = None,
    affine: Numbers | None = None,
    shift: Numbers | None = None,
    affine_names: Names | None = None,
    portfolio: Weights | None = None,
    seed: int | None = None,
    quantiles: Numbers | None = None,
    shortfall: Numbers | None = None,
    errors: bool = False,
    own_scale: bool = False,
    intervals: bool = False,
    level: float | None = None,
    **shared: Unpack[ModelKeys],
) -> Description | Rows:
    """Summarise a model, after `given`, `marginal`, and `affine` or `portfolio`, in that order.

    Parameters
    ----------
    given
        Condition on these values of some variables, like ``{"BMI": 22}``.
    affine
        Describe a + AY, for this matrix A and the vector `shift`. A flat A is one row.

    Returns
    -------
    Description or Rows
        The summaries of one model, or for a table of them a row of summaries for each.

    Examples
    --------
    >>> found = skewfit.describe(alpha=3, nu=5)
    >>> round(found.to_dict()["mean"][0], 4)
    0.9003
    >>> found.distribution
    <st distribution of y>
    """
    with called("describe", locals()) as (options, journal):
        source = model_or_table(options, journal)
        if isinstance(source, DistributionTable):
            is_derived = (
                _is_affine(options) or options["given"] or options["marginal"] or "portfolio" in options
            )
            is_plain = not (is_derived or intervals or own_scale)
            return source.answered(partial(_table_answer, options), is_plain)
        return _description(source, options, journal)


def _probabilities(options: Options) -> tuple[Sequence[float], Sequence[float]]:
    """Return the probabilities of the quantiles, and those of the expected shortfalls."""
    return options["quantiles"] or PROBABILITIES, options["shortfall"] or SHORTFALL_LEVELS


def _is_affine(options: Options) -> bool:
    return "affine" in options or "shift" in options or bool(options["affine_names"])


def _description(given: GivenModel, options: Options, journal: Journal) -> Description:
    given.check_without_covariates(options["errors"], journal)
    given = _derived(given, options, journal)
    if "portfolio" in options:
        return _of_portfolio(given, options, journal)
    return _summarised(given.in_units(options["own_scale"], True, journal), options, journal)


def _of_portfolio(given: GivenModel, options: Options, journal: Journal) -> Description:
    """Return the description of a weighted sum, which is shorter if its distribution has no formula."""
    from skewfit.api.sums import sum_for
    from skewfit.inference.sums import PORTFOLIO, PRECISE, sum_columns

    if options["own_scale"] or _is_affine(options):
        raise InputError(
            "--portfolio adds up the responses as fitted. Leave out --own-scale, --affine and --shift."
        )
    asked, (probabilities, levels) = sum_for(options, given.names, (), journal), _probabilities(options)
    assert asked
    given = replace(
        given,
        regression=None,
        variation=given.variation and replace(given.variation, members=given.variation.members.errors),
    )
    predictor = given.predictor(options["intervals"], probabilities, levels)
    found = sum_columns(asked, predictor, given.distribution, np.ones((1, 1)), PRECISE)
    try:
        weights = asked.weights(given.names)[PORTFOLIO][None]
        described = _summarised(given.affine(weights, None, [PORTFOLIO]), options, journal)
    except UnsupportedError:
        described = Description(given, simulated_summary(PORTFOLIO, found, probabilities, levels), journal)
    contributions = {name: [found[f"contribution_{p}[{name}]"][0] for p in levels] for name in asked.holdings}
    described._document["expected_shortfall"]["contributions"] = jsonable(contributions)
    return described


def _summarised(given: GivenModel, options: Options, journal: Journal) -> Description:
    given.check_intervals(options["intervals"])
    probabilities, levels = _probabilities(options)
    # A quantile of a column comes from the opposite one of a response that falls as it rises.
    inverses = [scale.inverse for scale in given.own.scales] if given.own else []
    is_falling = any(inverse.sign < 0 for inverse in inverses)
    needed = [*probabilities, *(1 - p for p in probabilities)] if is_falling else probabilities
    document = summarise(given.distribution, needed, levels)
    if given.variation or options["intervals"]:
        document = varied_summary(document, given.variation, options["intervals"])
    values = np.array(document["quantiles"]["values"], dtype=float)
    if (own := rows_quantiles(given, values, np.array(needed), journal)) is not None:
        document["quantiles"]["sample_quantile"] = jsonable(own)
    if variation := given.variation:
        document |= {"level": variation.level} | ({"medians": True} if variation.is_posterior else {})
    if not given.own:
        return Description(given, document | _passed_on(given, journal), journal)
    document["quantiles"] = own_scale_quantiles(document["quantiles"], inverses, probabilities)
    document |= own_scale_summary(given.distribution, given.variation, inverses, levels, options["intervals"])
    document |= {"model": None, "names": list(given.names)}
    responses = ", ".join(given.distribution.names)
    document["reasons"]["model"] = f"It is that of {responses}, and is given without --own-scale."
    return Description(given, document, journal)


def _derived(given: GivenModel, options: Options, journal: Journal) -> GivenModel:
    """Return the model after --given, --marginal and --affine, which its variation goes through too."""
    if options["own_scale"] and _is_affine(options):
        raise InputError(
            "--affine and --shift map the responses, and a sum of the columns themselves has no formula. "
            "Leave out --own-scale, or use simulate --own-scale and add up the draws."
        )
    if given.record and (options["given"] or _is_affine(options)):
        given = replace(given, record=None)
        if options["intervals"]:
            journal.note(
                "After --given or --affine, the intervals take the model as right. To allow for misfit, fit "
                "the sum or the regression itself, as in --formula 'I(a + b) ~ 1'."
            )
    if known := options["given"]:
        given = given.conditioned(known)
    if options["marginal"]:
        given = given.marginal(options["marginal"])
    if _is_affine(options):
        matrix = options.get("affine", np.eye(given.distribution.d))
        names = options["affine_names"] or (None if "affine" in options else given.distribution.names)
        try:
            given = given.affine(matrix, options["shift"], names)
        except InputError as error:
            raise InputError(f"For a + AY, with A from --affine and a from --shift: {error}") from None
    return given


def _passed_on(given: GivenModel, journal: Journal) -> Document:
    """Return the new model's draws and the fit's rows and failed checks, for the next command in a pipe."""
    record = given.record.to_dict() if given.record and not given.regression else None
    failed = list(map(vars, given.saved.failed_checks))
    parts = {"draws": _draws(given, journal), "sample": record, "checks": failed}
    return {key: part for key, part in parts.items() if part}


def _draws(given: GivenModel, journal: Journal) -> Document | None:
    distribution, variation = given.distribution, given.variation
    if variation is None or not variation.is_posterior:
        return None
    if (values := variation.members.parameter_values()) is None:
        journal.note("After --given, the result's model is that of the central fit alone, without draws.")
        return None
    data = Observations(np.empty((0, distribution.d)), np.empty((0, 1)), distribution.names, (INTERCEPT,))
    names, keys = locations(data) + dispersions(data), distribution.to_model()
    if "alpha" in keys:
        names += per_response("alpha", data)
    if "nu" in keys:
        names.append("nu")
    return {"names": names, "values": values}


def _table_answer(options: Options, given: GivenModel, _: Integers, journal: Journal) -> Answer:
    """Return the one row of summaries that each model in a table gets."""
    if given.many is not None:
        return _scalar_summaries(given.many, *_probabilities(options), journal)
    columns = dict(_description(given, options, journal).columns())
    statistics, answer = columns.pop("statistic"), {}
    for name, column in columns.items():
        for statistic, value in zip(statistics, column, strict=True):
            if len(columns) > 1:
                answer[f"{statistic}[{name}]"] = np.array([[value]], dtype=float)
            elif not statistic.startswith(("covariance_", "alpha_star")):
                answer[statistic] = np.array([[value]], dtype=float)
    return answer


def _scalar_summaries(
    ensemble: Ensemble, probabilities: Sequence[float], levels: Sequence[float], journal: Journal
) -> Answer:
    """Return the summaries of many distributions of one variable, each as a column (members, 1)."""
    if not all(0 < level < 1 for level in levels):
        raise InputError("An expected shortfall needs a probability strictly between 0 and 1.")
    found = member_summaries(ensemble, probabilities, levels)
    answer = {key: found[key] for key in ("mean", "sd", "skewness", "kurtosis", "mode", "delta")}
    answer |= {f"quantile_{p}": found["values"][:, k] for k, p in enumerate(probabilities)}
    for tail in ("lower", "upper"):
        answer |= {f"shortfall_{tail}_{p}": found[tail][:, k] for k, p in enumerate(levels)}
    if lacking := np.count_nonzero(np.isnan(found["mean"])):
        journal.note(
            f"In {lacking:,} rows nu is 1 or less, so there is no mean or shortfall. 'skewfit match "
            "--min-nu 2' prevents that."
        )
    return answer
