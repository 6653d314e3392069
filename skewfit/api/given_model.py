"""The model that `density`, `simulate`, `describe` and `predict` work on, from a file, a fit or keys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skewfit.api.journal import Journal
from skewfit.api.own_scale import note_transforms, own_scales, own_units
from skewfit.api.result import Result, Rows
from skewfit.api.types import DataFrameLike, FilePath, ResultLike
from skewfit.cautions import CODES, Caution, Mistake
from skewfit.distributions.base import Distribution
from skewfit.distributions.copula import Joined
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.registry import load_model
from skewfit.errors import InputError
from skewfit.files.model_files import Records, TableFile, read_models, with_keys
from skewfit.files.saved_fits import Draws, SavedFit
from skewfit.inference.estimates import check_level
from skewfit.inference.own_units import OwnUnits
from skewfit.inference.row_record import RowRecord
from skewfit.models.copula.model import margin_keys
from skewfit.models.model import Keys
from skewfit.models.registry import model_of
from skewfit.options import MODEL_KEYS, Options

if TYPE_CHECKING:
    from skewfit.inference.prediction import Predictor
    from skewfit.inference.variation import Variation

ModelSource: TypeAlias = FilePath | ResultLike | Distribution | DataFrameLike | Mapping[str, object]

AT_FRONTIER = Caution(
    "frontier-model",
    "The model is at or near infinite alpha: its density stops at an edge, so it gives values beyond that "
    "almost no probability, and its tail there is too short. If it was fitted to rows, fit them again with "
    "neither --method nor --draws 0.",
)
_EDGE_IN_MIXTURE = Caution(
    "frontier-model",
    "A component is at or near infinite alpha: its density stops at an edge, so its tail there is too short. "
    "If the values have a bound, such as 0, fit their log.",
)


@dataclass(frozen=True)
class GivenModel:
    """One model with what is known of its uncertainty, or many plain ones that are answered together."""

    distribution: Distribution  # for a regression, that of its errors; of many, the first
    regression: Ensemble | None = None  # the whole model, if it has covariates
    fit: SavedFit | None = None  # the one that the model came from
    variation: "Variation | None" = None  # the draws or covariance, if values or intervals come from there
    record: RowRecord | None = None  # how the fit's rows lie, unless flags have changed its model
    own: OwnUnits | None = None  # the way back from transformed responses, if answers are to take it
    many: Ensemble | None = None  # the distributions of a table's rows, where they are answered together
    margins: Sequence["GivenModel"] = ()  # of a copula, which has intervals and a record only in these

    @cached_property
    def central(self) -> Ensemble:
        """The model with its own parameters, whose `at` takes the rows' covariates."""
        return self.regression or (
            Joined.of(self.distribution) if self.margins else Ensemble.of(self.distribution)
        )

    @cached_property
    def predictive(self) -> Distribution:
        """The distribution of a new row, or of its error."""
        return self.variation.predictive(self.distribution) if self.variation else self.distribution

    @cached_property
    def ensemble(self) -> Ensemble:
        """The distributions to answer for. A single model is an ensemble of one."""
        return Ensemble.of(self.predictive) if self.many is None else self.many

    @property
    def names(self) -> Sequence[str]:
        """The names of the variables, as the answers have them."""
        return self.own.names if self.own else self.distribution.names

    @cached_property
    def saved(self) -> SavedFit:
        """The fit that the model came from, or else one that records nothing."""
        return self.fit or SavedFit()

    def responses_named(self, names: Sequence[str]) -> list[str]:
        """Return the responses that some `names` mean. A transformed one also goes by its column's name."""
        responses = {scale.column: scale.response for scale in own_scales(self.fit, self.distribution.names)}
        return [responses.get(name, name) for name in names]

    def in_units(self, own_scale: bool, errors: bool, journal: Journal) -> "GivenModel":
        """Return the model that answers on the columns' `own_scale`, or else note that it does not."""
        if not own_scale:
            if not (self.regression and errors):
                note_transforms(self.fit, self.distribution.names, journal)
            return self
        if self.regression and errors:
            raise InputError(
                "A regression's errors have no units of the column's own. Leave out --own-scale, or use "
                "'skewfit predict', which gives the column's quantiles at given covariates."
            )
        return replace(self, own=own_units(self.fit, self.distribution.names))

    def marginal(self, names: Sequence[str]) -> "GivenModel":
        """Return the model of some of the variables."""
        names = self.responses_named(names)
        kept, distribution = self.distribution.frame.indices(names), self.distribution.marginal(names)
        if self.margins and len(kept) == 1:
            return self.margins[kept[0]]
        return replace(
            self,
            margins=[self.margins[place] for place in kept if self.margins],
            distribution=distribution,
            regression=self.regression and self.regression.marginal(kept),
            variation=self.variation and self.variation.marginal(kept),
            record=self.record and self.record.marginal(kept),
        )

    def conditioned(self, known: Sequence[tuple[str, float]]) -> "GivenModel":
        """Return the model when some variables are known. A column's value is transformed first."""
        scales = {scale.column: scale for scale in own_scales(self.fit, self.distribution.names)}
        names = self.responses_named([name for name, _ in known])
        self.distribution.frame.indices(names)  # which refuses a name that is given twice
        values = [
            float(scales[name].inverse.forward(np.array([value]))[0]) if name in scales else value
            for name, value in known
        ]
        given = dict(zip(names, values, strict=True))
        distribution = self.distribution.given(given)
        variation = self.variation and self.variation.given(given, self.distribution.names)
        return replace(self, distribution=distribution, variation=variation, record=None, margins=())

    def affine(self, matrix: ArrayLike, shift: ArrayLike | None, names: Sequence[str] | None) -> "GivenModel":
        """Return the model of `shift` + `matrix` Y."""
        matrix, shift, names = self.distribution.frame.read_affine(matrix, shift, names)
        distribution = self.distribution.affine(matrix, shift, names)
        variation = self.variation and self.variation.affine(matrix, shift)
        return replace(self, distribution=distribution, variation=variation, record=None)

    @property
    def terms(self) -> list[Mapping[str, Sequence[str]]]:
        """The terms of the location and of each part, for the model or else for each of its margins."""
        return [each.central.terms for each in self.margins or [self]]

    def predictor(
        self, intervals: bool, probabilities: Sequence[float], levels: Sequence[float]
    ) -> "Predictor":
        """Return what gives the model's quantiles at `probabilities`, and its shortfalls at `levels`."""
        from skewfit.inference.prediction import Predictor

        of_margins = [each.variation for each in self.margins]
        return Predictor(
            self.names, self.central, self.variation, intervals, probabilities, levels, of_margins
        )

    def check_intervals(self, intervals: bool) -> None:
        """Refuse intervals for several variables of a copula."""
        if intervals and self.saved.margins:
            raise InputError(
                "Of a copula, only each margin has intervals. Choose one with --marginal, or use 'skewfit "
                "predict', which gives those of all."
            )

    def check_without_covariates(self, errors: bool, journal: Journal) -> None:
        """Refuse a regression, unless `errors` asks for its errors and those are one distribution."""
        parts = list(self.regression.parts) if self.regression else []
        if parts and ("skew" in parts or not errors):
            otherwise = "" if "skew" in parts else ", or add --errors for the distribution of (y - xi)/omega"
            raise InputError(
                f"The model's {parts[-1]} depends on covariates, so it is no single distribution. Use "
                f"'skewfit predict' for quantiles and probabilities at given covariates{otherwise}."
            )
        if self.regression and not errors:
            text = (
                "The model is a regression, so the response has no single distribution. Use 'skewfit "
                "predict' for the response at given covariates, or add --errors for the errors, with xi = 0."
            )
            journal.warn(Mistake("regression-errors", text))


def given_model(model: object, options: Options, journal: Journal) -> GivenModel:
    """Return the one model in a path, a result, a distribution or a mapping.

    The `options` may lay keys of a model file over it, and ask for intervals at a level or else the fit's.
    """
    keys, intervals = options.under(MODEL_KEYS), options.get("intervals")
    if isinstance(model, Distribution) and not keys and not intervals:
        return GivenModel(model)
    if model is None and not keys:
        raise InputError(
            "No model is given. Name a model file or a saved fit, or use flags such as "
            "--xi 0 --omega 1 --alpha 3 --nu 4."
        )
    found = SavedFit() if model is None else _saved(model, journal)
    if found.answers.values is None:
        text = (
            "The fit's maximum is at or near infinite alpha, where it gives new rows beyond its edge almost "
            f"no probability. {found.answers.remedy}"
        )
        journal.warn(Mistake("frontier-model", text))
    if model is not None and keys:
        journal.note(f"Flags replace {', '.join(keys)} in the model from {found.name}.")
    try:
        distribution, regression = load_model(with_keys(found.answering_model, keys))
    except InputError as error:
        raise (error if model is None else InputError(f"In {found.name}: {error}")) from None
    if model is not None and not keys.keys() & {"alpha", "family"} and _is_at_frontier(found, distribution):
        journal.warn(_EDGE_IN_MIXTURE if distribution.components else AT_FRONTIER)
    if "margins" in found.model:
        journal.warn(*carried_failures(found))
        model_keys, fits = with_keys(found.model, keys) | {"names": distribution.names}, found.margins
        places = () if model_keys.get("given") else range(distribution.d)
        level = options.get("level", found.options["level"]) if intervals else None
        margins = [
            _margin(margin_keys(model_keys, k), fits[k] if fits else None, level, journal) for k in places
        ]
        if fits or not intervals:
            return GivenModel(distribution, regression, found if found.is_fit else None, margins=margins)
    is_altered, variation = bool(keys.keys() - {"names"}), None
    # Unless the method "bayes" was named, flags are laid over a posterior's central model.
    is_named = found.is_fit and found.draws
    if intervals or is_named or (found.answers.values == "posterior" and not is_altered):
        if not (found.draws or found.covariance):
            raise InputError(
                "--intervals needs a fit, and this model has only values. Give the result of 'skewfit fit'."
            )
        if is_altered:
            otherwise = "give only the fit's 'model'" if is_named else "leave out --intervals"
            raise InputError(
                "Flags cannot change a model whose draws or covariance are in use. Fit again with that "
                f"choice, or {otherwise}."
            )
        variation = _variation(found, options.get("level"), journal)
    if not is_altered:
        journal.warn(*carried_failures(found))
    record = None if is_altered else found.record
    variation = variation and replace(variation, record=record)
    return GivenModel(distribution, regression, found if found.is_fit else None, variation, record)


def _margin(keys: Keys, fit: SavedFit | None, level: float | None, journal: Journal) -> GivenModel:
    """Return one margin of a copula, with intervals at any `level`. Its values are always its keys' own."""
    variation, record = (
        _variation(fit, level, journal) if fit and level else None,
        fit.record if fit else None,
    )
    return GivenModel(
        *load_model(keys), fit, variation and replace(variation, is_posterior=False, record=record), record
    )


def carried_failures(saved: SavedFit) -> list[Caution]:
    """Return a warning for each check that a model's fit failed."""
    return [
        Caution(code, f"The fit failed a check. {check.finding} {check.remedy}")
        for check in saved.failed_checks
        if (code := f"check-{check.name}") in CODES
    ]


def _is_at_frontier(found: SavedFit, distribution: Distribution) -> bool:
    """Return whether alpha is all but infinite, by what its source says or failing that by its size."""
    if found.answers.values != "maximum":
        return False
    if "alpha" in found.boundary:
        return True
    if found.convergence:
        return "near-frontier" in found.warning_codes
    return "frontier-model" in found.warning_codes or distribution.is_near_frontier


def _variation(saved: SavedFit, level: float | None, journal: Journal) -> "Variation | None":
    """Return a model's draws or covariance, or None, with a warning, if a maximum has no covariance."""
    from skewfit.inference.variation import Variation

    check_level(level := saved.options["level"] if level is None else level)
    answers, keys, doubt = saved.answers, saved.answering_model, saved.answers.doubt
    try:
        model = model_of(keys)
        if answers.intervals == "posterior":
            draws = saved.any_draws or Draws([], np.empty(0))
            variation = Variation.of_draws(model, keys, draws.names, draws.values, level)
            return replace(variation, is_posterior=answers.values == "posterior")
        covariance = saved.covariance.matrix if saved.covariance else np.empty(0)
        remedy = answers.remedy or model.remedies.get("wald", "Fit the data again.")
        if not covariance.size:
            remedy = "It has too many parameters for one. Fit only the responses that you need."
        is_trusted = answers.intervals is not None or "wald" in journal.accepted
        # The rows give their own intervals even where the covariance is missing.
        if not covariance.size or (is_trusted and np.isnan(covariance[0, 0])):
            journal.warn(Caution("wald", f"The fit has no covariance, so the intervals are empty. {remedy}"))
            return None
        centre = {name: estimate.estimate for name, estimate in saved.estimates.items()}
        variation = Variation.of_covariance(model, keys, centre, covariance, level)
        variation = replace(variation, df=saved.clusters - 1) if saved.clusters else variation
    except (KeyError, TypeError, ValueError, IndexError):
        part = "'draws'" if answers.intervals == "posterior" else "'estimates' or the 'covariance'"
        raise InputError(
            f"The {part} in {saved.name} are damaged, or not of its model. Fit the data again."
        ) from None
    if not is_trusted:
        lack = f"Those that the rows alone cannot give are empty. {remedy}"
        text = f"The fit has no covariance to give intervals. {lack}"
        if not np.isnan(covariance[0, 0]):
            text = (
                f"The fit's covariance would give too short intervals: {doubt}. {lack} To have them from the "
                "covariance anyway, give --allow wald."
            )
        journal.warn(Caution("wald", text))
        return replace(variation, is_trusted=False)
    if doubt:
        text = f"These intervals come from the fit's covariance, and may be too short: {doubt}. {remedy}"
        journal.warn(Caution("wald", text))
    return variation


def _saved(model: object, journal: Journal) -> SavedFit:
    """Return one model with all that is known of it, and protect the files behind it."""
    if isinstance(model, str | os.PathLike):
        model = read_models(os.fspath(model))
    if isinstance(model, Records | TableFile | Rows) or hasattr(model, "fits"):
        raise InputError(
            "This holds several models, and one is needed here. Pick a line of a batch, as with 'head -n "
            "1', or give the table to density, describe or simulate. For predict, save the batch as .jsonl."
        )
    if isinstance(model, Result):
        journal.protect(*model._journal.inputs)
        model = getattr(model, "_saved", None) or model.to_dict()
    if isinstance(model, Distribution):
        model = model.to_model()
    if isinstance(model, Mapping):
        return SavedFit.read(dict(model), None)
    if not isinstance(model, SavedFit):
        raise InputError(
            f"A {type(model).__name__} is not a model. Give one fit, a path, a distribution or a mapping of "
            "keys."
        )
    if model.path:
        journal.protect(model.path, *model.data_paths())
    return model
