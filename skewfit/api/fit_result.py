"""A fit's result, which is the same whether it has just been made or has been loaded."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np

from skewfit.api.checks import Examination
from skewfit.api.job import Fitted, Job, job_for
from skewfit.api.journal import Journal, Listener, listening
from skewfit.api.own_scale import own_scales, without_extremes
from skewfit.api.result import Result
from skewfit.api.types import FilePath, PredictKeywords, TableSource
from skewfit.cautions import warning_fields
from skewfit.errors import InputError
from skewfit.files.dataset import Dataset, label_fields
from skewfit.files.documents import read_document
from skewfit.files.formulas.recipe import Recipe, axes_of
from skewfit.files.saved_fits import CheckResult, Covariance, DataFile, SavedFit
from skewfit.files.writers import Columns
from skewfit.inference.answers import Answers, Convergence
from skewfit.inference.clusters import degrees_of_freedom
from skewfit.inference.effects import FittedModel, TermTest, effects_of
from skewfit.inference.estimates import Estimate
from skewfit.inference.fit import Fit
from skewfit.inference.row_record import RowRecord
from skewfit.jsonable import Document, Json
from skewfit.models.core import per_response
from skewfit.models.model import Keys, Model, coefficients, normal_scores
from skewfit.models.observations import Observations
from skewfit.models.registry import model_for
from skewfit.numerics.arrays import Floats
from skewfit.numerics.error_state import default_error_state
from skewfit.options import Options
from skewfit.reports.text.fit import estimate_columns, fit_summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from skewfit.distributions.base import Distribution


class FitResult(Result, Fitted):
    """A fitted model, which stands for its data in `profile` and for its distribution in `density`.

    `to_dict()` gives the saved fit. Its main keys are also attributes, with NaN and infinity as floats.

    Attributes
    ----------
    n : int
        The number of rows that were fitted, or their total weight.
    loglik, aic, bic : float
        The log-likelihood of the fitted model, and the two information criteria.
    penalized_loglik : float or None
        What the method "mple" maximised.
    effects : dict of Estimate
        How far each term of a regression moves the median of the response. A fit from before 0.4.0 has none.
    term_tests : dict of TermTest
        The `df` and the `p_value` of each term of the formula, such as a whole factor or a whole spline.
    estimates, moments : dict of Estimate
        The `estimate`, `se`, `lower` and `upper` of each parameter, and of the mean, sd, skewness and
        kurtosis, by name.
    dependence : dict of Estimate
        Under a copula, each pair's `rank_correlation`, `lower_tail` and `upper_tail`.
    checks : dict of CheckResult
        Each check's `status`, `finding` and `remedy`, by its name. A fit from before 0.3.0 has none.
    answers : Answers
        Where the other commands take their `values` and their `intervals` from.
    convergence : Convergence
        How the search went, and the other maxima that it found.
    level : float
        The coverage of the intervals.
    rows_dropped : int
        The number of rows that were left out for their missing values.
    boundary : list of str
        The parameters that are infinite at the maximum.
    bootstrap : dict or None
        The number of replicates, their seed, and the interval of each parameter.
    sampling : dict or None
        How the posterior was drawn from, under the method "bayes".
    censoring : dict or None
        The number of rows of each kind, where some are censored or rounded.
    clusters : int or None
        The number of clusters, where the intervals allow for them.
    group, response : str or None
        The labels of a fit in a batch made with `by` or `each`.
    """

    def __init__(self, saved: SavedFit, job: Job | None, journal: Journal) -> None:
        """`job` is the one that made the fit, or None for a fit that was loaded."""
        super().__init__(journal)
        self._saved, self._job = saved, job
        self.n: float = saved.n
        self.loglik: float = saved.loglik
        self.aic: float = saved.aic
        self.bic: float = saved.bic
        self.penalized_loglik: float | None = saved.penalized_loglik
        self.effects: dict[str, Estimate] = dict(saved.effects)
        self.term_tests: dict[str, TermTest] = dict(saved.term_tests)
        self.estimates: dict[str, Estimate] = dict(saved.estimates)
        self.moments: dict[str, Estimate] = dict(saved.moments)
        self.dependence: dict[str, Estimate] = dict(saved.dependence)
        self.checks: dict[str, CheckResult] = {check.name: check for check in saved.checks}
        self.answers: Answers = saved.answers
        self.convergence: Convergence = cast(Convergence, saved.convergence)
        self.level: float = saved.options["level"]
        self.rows_dropped: int = saved.data.rows_dropped
        self.boundary: list[str] = saved.boundary
        self.bootstrap: Mapping[str, Json] | None = saved.bootstrap
        self.sampling: Mapping[str, Json] | None = saved.sampling
        self.censoring: dict[str, float] | None = saved.censoring
        self.clusters: int | None = saved.clusters
        self.group: str | None = saved.group
        self.response: str | None = saved.response

    @classmethod
    def of(cls, found: SavedFit, job: Job, dataset: Dataset, journal: Journal) -> "FitResult":
        """Check a new fit, whose warnings the `journal` has, and record its rows and how it was made."""
        dataset = dataset.as_fitted(cast(Observations, margin.rows) for margin in found.margins)
        examination = Examination(job.model, found.model, dataset, job.seed)
        examination.tell(journal)
        warnings: Document = warning_fields(journal.warnings)
        return cls(_completed(replace(found, **warnings), job, examination), job, journal)

    @cached_property
    def margins(self) -> dict[str, "FitResult"]:
        """Under a copula, the fit of each response by its name. Each is a fit like any other."""
        jobs = self._with_data[0].margins if self._job else [None] * len(self._saved.margins)
        found = {}
        for saved, dataset in zip(self._saved.margins, jobs, strict=True):
            job = self._job.margin(dataset, saved.options["method"]) if self._job and dataset else None
            found[saved.model["names"][0]] = FitResult(replace(saved, path=self._saved.path), job, Journal())
        return found

    @property
    def model(self) -> Keys:
        """The keys of a model file with the fitted values, as `skewfit.distribution` takes them."""
        return _with_float_nu(self._saved.model)

    @property
    def posterior(self) -> dict[str, Estimate] | None:
        """The posterior's estimates and moments, where they stand in for those of a maximum."""
        posterior = self._saved.posterior
        return posterior.estimates | posterior.moments if posterior else None

    @property
    def draws(self) -> "pd.DataFrame | None":
        """The posterior's draws, with a column for each parameter, where any answers come from them."""
        import pandas as pd

        draws = self._saved.any_draws
        return pd.DataFrame(draws.values, columns=draws.names, copy=True) if draws else None

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the estimates, in the order of `estimates`."""
        return cast(Covariance, self._saved.covariance).matrix.copy()

    @property
    def options(self) -> Model:
        """The model that was asked for, with its `family`, `nu`, `method` and `components`."""
        if self._job:
            return self._job.model
        saved = self._saved.repeated_options
        method = saved.get("method", "mle")
        return model_for(saved["family"], saved["nu"], method, saved["components"], saved["copula"])

    @property
    def beta(self) -> Floats:
        """The coefficients, as (terms, responses). Without covariates the one row is xi."""
        return np.hstack([coefficients(each.model) for each in self._saved.margins or [self._saved]])

    @property
    @default_error_state()
    def errors(self) -> "Distribution":
        """The distribution of y less its location. Where the scale varies, it is in units of the row's."""
        from skewfit.distributions.registry import split_parts

        if any("skew" in split_parts(each.model)[1] for each in self._saved.margins or [self._saved]):
            raise InputError("The skew varies, so the errors have no single distribution. Use predict.")
        return self.options.errors(self.model)

    @cached_property
    def distribution(self) -> "Distribution":
        """The distribution of a new row, as `density` has it: an average over any posterior that answers."""
        from skewfit.api.given_model import given_model

        if self.answers.values is None:
            raise InputError(
                f"The maximum is at or near infinite alpha, and predicts new rows badly. "
                f"{self.answers.remedy} For the maximum's own, use skewfit.distribution(**fit.model)."
            )
        with Journal(allow=self._journal.allowed).recording() as journal:
            given = given_model(self, Options("density", {}), journal)
        if given.regression:
            raise InputError(
                "The fit has covariates, so the response has no single distribution. Use fit.predict for "
                "given covariates, or fit.errors for the errors."
            )
        return given.predictive

    @property
    def observations(self) -> Observations:
        """The arrays that were fitted. A loaded fit reads its data again."""
        return self._with_data[0].observations

    @cached_property
    @default_error_state()
    def _with_data(self) -> tuple[Dataset, Job]:
        # A fit that was just made has given its notes already.
        with listening(Listener()) if self._job else nullcontext():
            journal = Journal()
        job = job_for(self, {}, journal)
        return job.dataset(journal), job

    @property
    def _fit(self) -> Fit:
        """The fit with its likelihood, which a loaded result must find again."""
        dataset, job = self._with_data
        return job.fit(dataset, job.model)

    def to_dict(self) -> Document:
        """Return the saved fit. Infinity is "inf" or "-inf", and what does not exist is None."""
        return self._saved.to_dict()

    def summary(self) -> str:
        return fit_summary(self._saved, self.options)

    def _captions(self) -> tuple[list[str], list[str]]:
        head, *_, tail = self.summary().split("\n\n")
        return head.splitlines(), tail.splitlines()

    def columns(self) -> Columns:
        return estimate_columns(self._saved)

    def _figure(self) -> "Figure":
        """Draw the fit over its data, or alone if it was saved without a path to them."""
        if self._job is None and not self._saved.data_paths():
            from skewfit.api.density import density

            return density(self, errors=True)._figure()
        from skewfit.api.fit_figure import figure_of
        from skewfit.reports.figures.style import with_own_axes

        dataset, job = self._with_data
        figure = figure_of(replace(self._fit, keys=self.model), dataset, job.table)
        return with_own_axes(figure, own_scales(self._saved, self.model["names"]))

    @default_error_state()
    def residual_columns(self) -> Columns:
        """Return the columns of `residuals` by name, without importing pandas."""
        (dataset, job), data = self._with_data, self.observations
        found = self.options.residuals(self.model, data, np.random.default_rng(job.seed))
        observed = np.where(data.is_exact[:, None], data.y, np.nan)
        columns: dict[str, np.ndarray] = {"row": dataset.rows, "line": dataset.lines}
        for name, values in (("observed", observed), ("fitted", found.fitted), ("residual", found.residuals)):
            columns |= dict(zip(per_response(name, data), values.T, strict=True))
        columns |= {"Q": found.Q, "probability": found.distribution.cdf(found.Q)}
        if data.bounds is not None:
            columns |= {"lower": data.bounds[:, 0], "upper": data.bounds[:, 1]}
        if len(data.names) > 1:
            return columns
        odds = self.options.at(self.model, data).log_odds(data.y.T) if found.scores is None else None
        return columns | {"quantile_residual": found.scores if odds is None else normal_scores(odds, None)}

    def residuals(self) -> "pd.DataFrame":
        """Return the table of `skewfit fit --residuals`.

        Returns
        -------
        pandas.DataFrame
            For each row that was fitted: its `row` and `line` in the data, the `observed`, `fitted` and
            `residual` values, its distance `Q`, and the `probability` of a smaller distance. One response
            also gets its `quantile_residual`, which shows an outlier in either tail. The rows of a data
            frame keep their index.

        Examples
        --------
        >>> residuals = skewfit.fit("sample_data/glass.csv").residuals()
        >>> residuals.nsmallest(1, "quantile_residual")["observed"].tolist()
        [0.55]
        """
        import pandas as pd

        table, dataset = pd.DataFrame(self.residual_columns()), self._with_data[0]
        if (frame := dataset.table.whole().original_frame()) is not None:
            table.index = frame.index[dataset.rows - 1]
        return table

    def predict(self, data: TableSource | None = None, **options: Unpack[PredictKeywords]) -> "pd.DataFrame":
        """Predict each response for the rows of `data`. The keywords are those of `skewfit.predict`.

        Returns
        -------
        pandas.DataFrame
            The columns of `data`, with its index and their own types, and then the predictions.

        Examples
        --------
        >>> ais = pd.read_csv("sample_data/ais.csv").sort_values("Ht")
        >>> fit = skewfit.fit(data=ais, formula="Wt ~ Ht", family="t")
        >>> ais["expected"] = fit.predict(ais)["mean"]
        >>> ais["expected"].is_monotonic_increasing
        True
        """
        from skewfit.api.predict import predict

        return predict(self, data, **options).table()


def _completed(found: SavedFit, job: Job, examination: Examination) -> SavedFit:
    """Return a new fit with its checks, its effects, and the record of its rows and of how it was made."""
    dataset, table, data = examination.dataset, job.table, examination.dataset.observations
    margins = [
        _completed(margin, job.margin(own.dataset, margin.options["method"]), own)
        for margin, own in zip(found.margins, examination.margins, strict=True)
    ]
    rows, labels = (dataset.rows_read, dataset.rows_dropped), cast(Document, label_fields(job.group))
    saved = replace(
        found,
        **labels,
        checks=examination.results,
        clusters=int(degrees_of_freedom(data)) + 1 if data.is_clustered else None,
        data=DataFile(table.path, table.sha256, *rows, dataset.selection.spans_gaps, table.number_format),
        options=job.recorded_options(dataset, has_draws=any(each.any_draws for each in (found, *margins))),
        transforms={name: without_extremes(name, each) for name, each in dataset.transforms.items()},
        censoring=dataset.censoring,
        margins=margins,
        rows=None,
    )
    if margins:
        named = list(zip(data.names, margins, strict=True))
        effects = {f"{term},{name}": each for name, own in named for term, each in own.effects.items()}
        tests = {f"{term},{name}": each for name, own in named for term, each in own.term_tests.items()}
        return replace(saved, effects=effects, effects_from=margins[0].effects_from, term_tests=tests)
    record = RowRecord.made(
        job.model, found.answering_model, data, axes_of(dataset.design, dataset.part_designs)
    )
    saved = replace(saved, sample=record, design=dataset.design, part_designs=dataset.part_designs)
    if not data.is_regression:
        return saved
    # The posterior's estimates have the sounder intervals, even beside a maximum's own values.
    own = {
        name: each if found.stand_in else replace(each, estimate=found.estimates[name].estimate)
        for name, each in (found.posterior or found).estimates.items()
    }
    covariance, draws = cast(Covariance, found.covariance).matrix, found.any_draws
    model = FittedModel(job.model, found.answering_model, own, covariance, draws.values if draws else None)
    return replace(saved, **effects_of(data, _columns_by_term(dataset.design), job.level, model))


def _columns_by_term(design: Recipe) -> dict[str, list[int]]:
    """Return the columns of each term of the formula but the intercept, such as all those of a factor."""
    columns: dict[str, list[int]] = {}
    for column, term in enumerate(design.terms):
        if term:
            columns.setdefault(":".join(design.factors[place].name for place, _ in term), []).append(column)
    return columns


def _with_float_nu(keys: Keys) -> Keys:
    """Return a model's keys with nu as a float, which JSON holds as text where it is infinite."""
    inner: Keys = {
        key: list(map(_with_float_nu, keys[key])) for key in keys.keys() & {"components", "margins"}
    }
    inner |= {"copula": _with_float_nu(keys["copula"])} if "copula" in keys else {}
    return {key: float(value) if key == "nu" else value for key, value in keys.items()} | inner


@default_error_state()
def load(path: FilePath) -> FitResult:
    """Open a saved fit.

    Its data are read again only for what needs them, such as a plot or a profile.

    Parameters
    ----------
    path : str or path
        A file that `save` or `skewfit fit -o` wrote, in this release or an earlier one.

    Returns
    -------
    FitResult
        The fit, with the warnings that it had.

    Raises
    ------
    InputError
        If the file is no saved fit, or is damaged.

    Examples
    --------
    >>> skewfit.fit("sample_data/glass.csv").save("glass.json")
    >>> round(skewfit.load("glass.json").model["nu"], 2)
    2.73
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load needs the path of a saved fit, not a {type(path).__name__}.")
    source, journal = os.fspath(path), Journal()
    saved = SavedFit.read(read_document(source), source)
    if not saved.is_fit:
        raise InputError(
            f"{path} is not a saved fit. For a model file, use skewfit.describe or skewfit.density."
        )
    saved.check_whole()
    journal.warnings += saved.cautions
    journal.protect(*saved.data_paths())
    return FitResult(saved, None, journal)
