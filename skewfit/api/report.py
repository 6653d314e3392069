"""The function `report`, which puts a fit, its tails, its rivals and its checks on one page."""

from contextlib import suppress
from dataclasses import asdict
from typing import BinaryIO, Unpack

import numpy as np

from skewfit import limits
from skewfit.api.compare import CompareResult, compare
from skewfit.api.fit import fit_one
from skewfit.api.fit_result import FitResult
from skewfit.api.given_model import GivenModel, given_model
from skewfit.api.healy import healy
from skewfit.api.job import job_for
from skewfit.api.journal import Journal, Listener, called, listening, working
from skewfit.api.model_tables import NewRows, next_covariates
from skewfit.api.own_scale import own_scales
from skewfit.api.predict import Prediction
from skewfit.api.result import Findings, Plot
from skewfit.api.suggestions import Suggestion, suggestions_for
from skewfit.api.types import DataSource, Names, RefitKeywords, with_shared_keywords
from skewfit.distributions.registry import split_parts
from skewfit.errors import FitError, InputError
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.derived import is_average
from skewfit.files.saved_fits import CheckResult, SavedFit
from skewfit.files.tables.in_memory import named_columns, table_of
from skewfit.files.writers import Columns, Destination, columns_of, write_text
from skewfit.inference.parallel import Workers
from skewfit.jsonable import Document, jsonable
from skewfit.numerics.arrays import Floats, Integers
from skewfit.options import Options, command_arguments, shell_command
from skewfit.reports.text.effects import effects_in_words
from skewfit.reports.text.fit import heading
from skewfit.reports.text.report import Verdict, report_summary, shape_in_words

# With more responses than this, a QQ plot of each would crowd the page.
_MOST_MARGINALS = 4

_PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)
# A covariate with up to this many values gets a row for each. More would not fit a page.
_MOST_LEVELS = 6
_TYPICAL = (0.1, 0.5, 0.9)  # otherwise the rows are at these quantiles of it
_RULED_OUT = "The rows themselves rule out some of these values. Go by the intervals, which allow for that."
_SPELLS = ("calm", "usual", "wild")  # the same, of a scale that follows the earlier rows


class Report(Findings):
    """A fit with its checks, its tail quantiles and its rivals. `save("report.html")` writes the page.

    Attributes
    ----------
    verdict : Verdict
        The `status`, which is "passed", "caution", "untested" or "failed", and its `text`.
    fit : FitResult
        The fit itself, to save or to predict from.
    checks : dict of CheckResult
        Each check's `passed`, `p_value`, `finding` and `remedy`, by its name.
    suggestions : list of Suggestion
        The other models that were tried and found better, the best first.
    quantiles : dict
        The `probabilities`, and `rows` that each have the quantiles' `values`, `lower` and `upper`.
    comparison : CompareResult or None
        The rival families, unless they could not be compared.
    command : str
        The line for the shell that repeats the report.
    """

    pipe_format = "html"

    def __init__(
        self, fitted: FitResult, comparison: CompareResult | None, sections: Document, journal: Journal
    ) -> None:
        super().__init__(journal)
        self.verdict: Verdict = Verdict.of(fitted._saved.checks, self.warning_codes)
        self._document = jsonable({"verdict": vars(self.verdict)} | sections)
        self.fit: FitResult = fitted
        self.checks: dict[str, CheckResult] = fitted.checks
        self.suggestions: list[Suggestion] = [Suggestion(**each) for each in sections["suggestions"]]
        self.quantiles: Document = sections["quantiles"]
        self.comparison: CompareResult | None = comparison
        self.command: str = sections["command"]

    def summary(self) -> str:
        return report_summary(self._document, self.fit._saved)

    def columns(self) -> Columns:
        return columns_of(self._document["checks"])

    def html(self) -> str:
        """Return the page, with its figures inside it."""
        from skewfit.reports.page import report_page

        d = len(self.fit.model["names"])
        with working("Drawing"), listening(Listener()):
            figures = {"fit": self.fit.plot()} if d <= limits.PLOTTED_VARIABLES.most else {}
            with suppress(FitError):  # the normal fit beside it may have no maximum
                figures["healy"] = healy(self.fit, marginals=d <= _MOST_MARGINALS).plot()
            return report_page(self.to_dict(), self.fit._saved, figures, self.notes)

    def write(self, destination: Destination, stream: BinaryIO) -> None:
        if destination.format == "html":
            write_text(self.html(), stream)
        else:
            super().write(destination, stream)

    def _captions(self) -> None:
        return None

    def _figure(self) -> Plot:
        return self.fit._figure()


@with_shared_keywords
def report(
    data: DataSource | None = None,
    *,
    by: Names | None = None,
    each: bool = False,
    bootstrap: int = 0,
    **shared: Unpack[RefitKeywords],
) -> Report:
    """Fit, check the fit, compare families, and give tail quantiles.

    Returns
    -------
    Report
        The verdict and the parts behind it. `save("report.html")` writes the page.

    Examples
    --------
    >>> result = skewfit.report("sample_data/glass.csv", draws=0)
    >>> result.verdict.status
    'passed'
    >>> result.command
    'skewfit report sample_data/glass.csv -y strength --draws 0'
    """
    with called("report", locals()) as (options, journal):
        if by or each:
            raise InputError(
                "A report is of one fit, and --by and --each make several. Name the group in -x and "
                "--scale, choose one response with -y, or report on the saved fit of one group."
            )
        # The fit keeps a journal of its own, which what the report adds must not reach.
        with Journal().recording() as of_fit:
            job = job_for(data, options, of_fit)
            fitted = fit_one(job, options, of_fit)
        # The listener has heard all this already.
        journal.notes, journal.warnings, journal.inputs = of_fit.notes[:], of_fit.warnings[:], of_fit.inputs
        saved = fitted._saved
        # What the side results have to say belongs beside them, and is no fault of this fit.
        with working("Comparing families"), listening(Listener()):
            tails = _tail_quantiles(fitted)
            comparison, families = _comparison(fitted, options)
        with working("Trying other models"), listening(Listener()):
            suggestions = suggestions_for(fitted, Workers.of(options["jobs"], options["scheduler"]))
        has_one_shape = not any("skew" in split_parts(each.model)[1] for each in saved.margins or [saved])
        sections = {
            "title": heading(saved.model, job.model),
            "effects": effects_in_words(saved, job.model),
            "shape": shape_in_words(saved, fitted.errors if has_one_shape else None),
            "checks": list(map(vars, saved.checks)),
            "suggestions": list(map(asdict, suggestions)),
            "fit": saved.to_dict(brief=True),
            "quantiles": tails,
            "comparison": families,
            "command": _command(saved, job.seed),
        }
    return Report(fitted, comparison, sections, journal)


def _comparison(fitted: FitResult, options: Options) -> tuple[CompareResult | None, Document]:
    """Return the comparison of families and its section, which says why if there is none."""
    replicates = options["bootstrap"] if fitted.observations.clusters is None else 0
    seed, jobs, scheduler = (fitted.bootstrap or {}).get("seed"), options["jobs"], options["scheduler"]
    try:
        found = compare(fitted, bootstrap=replicates, seed=seed, jobs=jobs, scheduler=scheduler)
    except (FitError, InputError) as error:
        return None, {"fits": [], "tests": [], "warnings": [str(error)]}
    return found, found.to_dict()


def _command(saved: SavedFit, seed: int) -> str:
    """Return the lines for the shell that repeat the report on the `saved` fit.

    The report may use the `seed` where the fit did not, and so did not record it.
    """
    options = saved.report_options(seed)
    if "by" not in options:
        return shell_command(command_arguments("report", options))
    of_group = {"data": "FIT", "seed": options["seed"], "bootstrap": options.get("bootstrap")}
    return (
        f"{shell_command(command_arguments('fit', options))}\n"
        f"# Save the line of the group {saved.group!r} as FIT.\n"
        f"{shell_command(command_arguments('report', of_group))}"
    )


def _tail_quantiles(fitted: FitResult) -> Document:
    """Return the quantiles of each response at the typical rows, with their warnings."""
    with Journal(allow=["frontier-model"]).recording() as journal:
        asked = Options("predict", {"quantiles": _PROBABILITIES, "intervals": True})
        given = given_model(fitted, asked, journal)
        pairs = zip(fitted.margins.values() or [fitted], given.margins or [given], strict=True)
        rows = [row for own, model in pairs for row in _quantile_rows(own, model, asked, journal)]
    sources = dict.fromkeys(each.answers.intervals or "rows" for each in fitted.margins.values() or [fitted])
    return {
        "probabilities": _PROBABILITIES,
        "source": " or the ".join(sources),
        "rows": rows,
        "warnings": [
            _RULED_OUT if caution.code == "ruled-out" else str(caution)
            for caution in journal.warnings
            if not caution.code.startswith("check-")
        ],
    }


def _quantile_rows(fitted: FitResult, given: GivenModel, asked: Options, journal: Journal) -> list[Document]:
    dataset = fitted._with_data[0]
    x, labels = _typical_covariates(fitted, dataset)
    if dataset.selection.volatility and not dataset.observations.is_regression:
        labels = [{"spell": name} | own for name, own in zip(_SPELLS, labels, strict=False)]
    if dataset.table.order:
        with suppress(InputError):  # which says that the next row needs covariates of its own
            x = np.r_[next_covariates(given, fitted._with_data[1].table, Journal())[0], x]
            labels.insert(0, {"row": "next"})
    columns = Prediction(given, NewRows(x), asked, journal).columns(slice(None))

    def across(suffix: str, row: int, prefix: str = "") -> list[float]:
        names = [f"{prefix}quantile_{probability}{suffix}" for probability in _PROBABILITIES]
        return [columns[name][row] if name in columns else np.nan for name in names]

    # A column's suffix is "[NAME]" for one of several responses or for an own scale, and otherwise empty.
    suffixes = [""] if len(given.names) == 1 else [f"[{name}]" for name in given.names]
    suffixes += [f"[{scale.column}]" for scale in own_scales(given.fit, given.names)]
    return [
        {
            "response": suffix[1:-1] or dataset.observations.names[0],
            "at": covariates,
            "values": across(suffix, row),
            "lower": across(f"{suffix}_lower", row),
            "upper": across(f"{suffix}_upper", row),
            "sample_quantile": across(suffix, row, "sample_"),
        }
        for suffix in suffixes
        for row, covariates in enumerate(labels)
    ]


def _typical_covariates(fitted: FitResult, dataset: Dataset) -> tuple[Floats, list[dict[str, str | float]]]:
    """Return x (rows, terms) for the typical rows, and each one's covariates by name.

    Their numbers are rounded, so that the report shows nobody's own.
    """
    if not dataset.covariates:
        return np.ones((1, 1)), [{}]
    rows = _typical_rows(fitted, dataset)
    columns = {
        name: np.array(dataset.kept.take(rows).text(name), dtype=object)
        if is_text
        else _rounded(dataset.covariate(name), rows)
        for name, is_text in dataset.covariates.items()
    }
    table, parts = table_of(named_columns(columns, "x")), fitted.options.taken(dataset.observations).parts
    designs = [dataset.design, *(dataset.part_designs[part] for part in parts)]
    x = np.concatenate([design.matrix(table) for design in designs], axis=1)
    shown = [name for name in columns if not is_average(name, dataset.table)]
    return x, [{name: columns[name][row] for name in shown} for row in range(len(rows))]


def _rounded(values: Floats, rows: Integers) -> Floats:
    """Return the values in some rows as round numbers within their range, unless there are only a few."""
    if len(distinct := np.unique(values)) <= _MOST_LEVELS:
        return values[rows]
    digits = -int(np.floor(np.log10(np.ptp(np.quantile(distinct, [0.25, 0.75])) / 2)))
    step = 10.0**-digits
    inner = np.floor(distinct[0] / step) + 1, np.ceil(distinct[-1] / step) - 1
    return np.round(step * np.round(values[rows] / step).clip(*inner), digits)


def _typical_rows(fitted: FitResult, dataset: Dataset) -> Integers:
    """Return a row for each of a few levels, or else rows that are low, central and high.

    The rows are ordered by the covariate if there is just one, and otherwise by the fitted location.
    """
    data = dataset.observations
    order: Floats = fitted.options.location(fitted.model, data)[:, 0]
    if dataset.selection.volatility and not data.is_regression:
        order = fitted.options.at(fitted.model, data).varying()["omega"][0]
    elif len(dataset.covariates) == 1:
        order = dataset.covariate(next(iter(dataset.covariates)))
    elif data.parts and not np.ptp(order):
        order = next(iter(data.parts.values())).x[:, -1]
    distinct, firsts = np.unique(order, return_index=True)
    if len(distinct) <= _MOST_LEVELS:
        return firsts
    return firsts[np.unique(np.searchsorted(distinct, np.quantile(order, _TYPICAL, method="nearest")))]
