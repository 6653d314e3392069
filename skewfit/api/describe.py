"""`describe`: the moments, quantiles and derived laws of a model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.given_model import GivenModel, given_model
from skewfit.api.journal import Journal
from skewfit.api.result import Result
from skewfit.cautions import warning_fields
from skewfit.distributions import summary
from skewfit.distributions.base import Distribution
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.jsonable import jsonable
from skewfit.reports.text.describe import summary_columns, summary_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def plot(self) -> "Figure":
        from skewfit.api.density import law_figure

        return law_figure(self._given)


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
    **options: Any,
) -> Description:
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
        source = given_model(model, options, journal)
        law = source.law_without_covariates(errors, journal)
        if known:
            # A mapping would silently keep the last of two values for one name.
            law.frame.indices([name for name, _ in known])
            law = law.given(dict(known))
        if marginal:
            law = law.marginal(marginal)
        if affine is not None or shift is not None or names:
            law = _transformed(law, affine, shift, names)
        return Description(replace(source, law=law), summary.summarise(law, shares, levels), journal)


def _transformed(law: Distribution, matrix: Any, shift: Any, names: tuple[str, ...] | None) -> Distribution:
    try:
        if matrix is None:
            return law.affine(np.eye(law.d), shift, names or law.names)
        return law.affine(matrix, shift, names)
    except InputError as error:
        raise InputError(f"For a + AY, with A from --affine and a from --shift: {error}") from None
