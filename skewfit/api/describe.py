"""`describe`: the moments, quantiles and derived laws of a model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.given_model import GivenModel, given_model
from skewfit.api.journal import Journal
from skewfit.api.law_table import holds_several, law_table, several
from skewfit.api.result import Result, Rows
from skewfit.api.tables import read_options
from skewfit.cautions import warning_fields
from skewfit.distributions import summary
from skewfit.distributions.base import Distribution
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.jsonable import jsonable
from skewfit.models.names import dispersions, locations, per_response
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.reports.text.describe import summary_columns, summary_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from skewfit.inference.variation import Variation


class Description(Result):
    def __init__(self, given: GivenModel, document: dict[str, Any], journal: Journal) -> None:
        super().__init__(journal)
        self._given, self._document, self.law = given, document, given.law

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._document | warning_fields(self._journal.warnings))

    def summary(self) -> str:
        return summary_text(self._document, self.law.family)

    def columns(self) -> Columns:
        return summary_columns(self._document)

    def _figure(self) -> "Figure":
        from skewfit.api.density import distribution_figure

        return distribution_figure(self._given)


def describe(
    model: Any = None,
    *,
    given: Any = (),
    marginal: Any = (),
    affine: Any = None,
    shift: Any = None,
    affine_names: Any = None,
    quantiles: Any = (),
    shortfall: Any = (),
    errors: bool = False,
    intervals: bool = False,
    level: float | None = None,
    **options: Any,
) -> Description | Rows:
    """Summarise a model, after `given`, `marginal` and `affine` in that order.

    `model` is a fit, a path, a law or a mapping. The keywords are the options of `skewfit describe`.
    """
    known, marginal = (
        values.checked("given", values.assignments, given),
        values.checked("marginal", values.names, marginal),
    )
    shares = values.checked("quantiles", values.probabilities, quantiles) or summary.PROBABILITIES
    levels = values.checked("shortfall", values.probabilities, shortfall) or summary.SHORTFALL_LEVELS
    names = None if affine_names is None else values.checked("affine_names", values.names, affine_names)
    with Journal(options).recording() as journal:
        reading = read_options(options)
        if holds_several(model := several(model, journal)):
            from skewfit.api.law_answers import descriptions

            rest = {
                "given": known,
                "marginal": marginal,
                "affine": affine,
                "shift": shift,
                "affine_names": names,
                "intervals": intervals,
            }
            is_plain = not (known or marginal or names or intervals) and affine is None and shift is None
            laws = law_table(model, options, reading, journal)
            return descriptions(
                laws, describe, shares, levels, rest | {"errors": errors, "level": level}, is_plain
            )
        source = given_model(model, options, journal, intervals, level)
        law, variation = source.law_without_covariates(errors, journal), source.variation
        if known:
            # A mapping would silently keep the last of two values for one name.
            law.frame.indices([name for name, _ in known])
            law, variation = law.given(dict(known)), variation and variation.given(dict(known), law.names)
        if marginal:
            law, variation = (
                law.marginal(marginal),
                variation and variation.marginal(law.frame.indices(marginal)),
            )
        if affine is not None or shift is not None or names:
            d, law = law.d, _transformed(law, affine, shift, names)
            matrix = np.eye(d) if affine is None else np.array(affine, dtype=float).reshape(-1, d)
            variation = variation and variation.affine(
                matrix, np.zeros(law.d) + np.array(0 if shift is None else shift, dtype=float)
            )
        document = summary.summarise(law, shares, levels)
        if variation or intervals:
            from skewfit.inference.description import varied_summary

            document = varied_summary(document, variation, intervals) | _passed_on(variation, law, journal)
        return Description(replace(source, law=law, variation=variation), document, journal)


def _passed_on(variation: "Variation | None", law: Distribution, journal: Journal) -> dict[str, Any]:
    """The draws of the new model, so that the next command in a pipe still has its uncertainty."""
    from skewfit.distributions.skew_t_ensemble import SkewTEnsemble

    if variation is None or not variation.is_posterior:
        return {"level": variation.level} if variation else {}
    if not isinstance(variation.members, SkewTEnsemble):
        journal.note("After --given, the result's model is that of the central fit alone, without draws.")
        return {"level": variation.level, "medians": True}
    data, keys = Observations(np.empty((0, law.d)), np.empty((0, 1)), law.names, (INTERCEPT,)), law.to_model()
    names = locations(data) + dispersions(data) + per_response("alpha", data) * ("alpha" in keys)
    draws = {"names": names + ["nu"] * ("nu" in keys), "values": variation.members.values()}
    return {"level": variation.level, "medians": True, "draws": draws}


def _transformed(law: Distribution, matrix: Any, shift: Any, names: tuple[str, ...] | None) -> Distribution:
    try:
        if matrix is None:
            return law.affine(np.eye(law.d), shift, names or law.names)
        return law.affine(matrix, shift, names)
    except InputError as error:
        raise InputError(f"For a + AY, with A from --affine and a from --shift: {error}") from None
