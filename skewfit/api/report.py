"""`report`: a fit, its tails, its rivals and its checks on one page."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from skewfit import limits
from skewfit.api.checks import checks_of
from skewfit.api.compare import compare
from skewfit.api.fit import fit
from skewfit.api.fit_result import FitResult
from skewfit.api.given_model import given_model
from skewfit.api.healy import healy
from skewfit.api.journal import Journal, Listener, listening, working
from skewfit.api.predict import quantiles_at
from skewfit.api.result import Result
from skewfit.cautions import warning_fields
from skewfit.errors import FitError, InputError
from skewfit.files.csv_out import Columns, columns_of
from skewfit.files.dataset import Dataset
from skewfit.files.destination import Destination, write_text
from skewfit.files.saved_fits import command_line
from skewfit.inference.methods import is_drawn_unasked
from skewfit.jsonable import jsonable
from skewfit.numerics.arrays import Floats, Integers
from skewfit.reports.text.fit import heading
from skewfit.reports.text.report import report_summary, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = (0.01, 0.05, 0.5, 0.95, 0.99)
_MOST_MARGINALS = 4
_MOST_LEVELS = 6


class Report(Result):
    """`fit` is the fit itself, to save or to predict from."""

    pipe_format = "html"

    def __init__(self, fitted: FitResult, sections: dict[str, Any], journal: Journal) -> None:
        super().__init__(journal)
        self.fit, self._document = fitted, jsonable(sections | warning_fields(journal.warnings))
        self._document = {"verdict": verdict(self._document)} | self._document

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._document)

    def summary(self) -> str:
        return report_summary(self._document)

    def columns(self) -> Columns:
        return columns_of(self._document["checks"])

    def html(self) -> str:
        """The page, with its figures inside it."""
        from skewfit.reports.pages.report import report_page

        with working("Drawing"), listening(Listener()):
            return report_page(self._document, self.fit.options, dict(self._figures()), self.notes)

    def write(self, destination: Destination, stream: BinaryIO) -> None:
        if destination.format == "html":
            write_text(self.html(), stream)
        else:
            super().write(destination, stream)

    def _repr_html_(self) -> str:
        return self._preformatted()

    def _figure(self) -> "Figure":
        return self.fit._figure()

    def _figures(self) -> Iterator[tuple[str, "Figure"]]:
        d = len(self.fit.model["names"])
        if d <= limits.PLOTTED_VARIABLES.most:
            yield "fit", self.fit.plot()
        with suppress(FitError):  # the normal fit beside it may have no maximum
            yield "healy", healy(self.fit, marginals=d <= _MOST_MARGINALS).plot()


def report(data: Any = None, *, by: str | None = None, each: bool = False, **options: Any) -> Report:
    """Fit, check the fit, compare families, and give tail quantiles. `save("report.html")` writes the page.

    `data` is a fit, or anything that `fit` takes. The keywords are the options of `skewfit fit`.
    """
    if by or each:
        raise InputError(
            "A report is of one fit, and --by and --each make several. Name the group in -x and --scale, "
            "choose one response with -y, or report on the saved fit of one group."
        )
    with Journal(options).recording() as journal:
        fitted = fit(data=data, **options)
        assert isinstance(fitted, FitResult)
        journal.go_on_from(fitted._journal)
        (dataset, job), saved = fitted._with_data, fitted._brief()
        checks = checks_of(fitted._fit, dataset, job.seed, journal)
        # What the side results have to say belongs beside them, and is no fault of this fit.
        with working("Comparing and drawing from the posterior"), listening(Listener()):
            tails, posterior = _tails(fitted, dataset)
            families = _families(fitted, {key: options.get(key) for key in ("jobs", "scheduler")})
        sections = {
            "title": heading(saved["model"], job.model),
            "checks": checks,
            "fit": saved | ({"posterior": posterior} if posterior else {}),
            "quantiles": tails,
            "comparison": families,
            "command": command_line("report", saved),
        }
    return Report(fitted, sections, journal)


def _families(fitted: FitResult, workers: dict[str, Any]) -> dict[str, Any]:
    resampled = fitted.bootstrap
    calibration = (
        {"bootstrap": resampled["replicates"], "seed": resampled["seed"], **workers} if resampled else {}
    )
    try:
        return compare(fitted, **calibration).to_dict()
    except (FitError, InputError) as error:
        return {"fits": [], "tests": [], "warnings": [str(error)]}


def _tails(fitted: FitResult, dataset: Dataset) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """With the posterior's estimates, where its intervals take the place of doubtful ones."""
    (_, job), (tails, journal) = fitted._with_data, _quantiles(fitted, dataset)
    is_wanted = job.draws != 0 and (job.draws is not None or is_drawn_unasked(fitted._fit))
    if not (job.model.has_posterior and is_wanted and any(w.code == "wald" for w in journal.warnings)):
        return tails, None
    try:
        drawn = fit(data=fitted, method="bayes", draws=job.draws)
    except (FitError, InputError):
        return tails, None
    assert isinstance(drawn, FitResult)
    tails, saved = _quantiles(drawn, dataset)[0], drawn._brief()
    tails["warnings"] += [
        text for text in drawn.warnings if text not in (*fitted.warnings, *tails["warnings"])
    ]
    return tails, {key: saved[key] for key in ("estimates", "moments", "sampling")}


def _quantiles(fitted: FitResult, dataset: Dataset) -> tuple[dict[str, Any], Journal]:
    data, journal, rows = dataset.observations, Journal({}), _typical_rows(fitted, dataset)
    with journal.recording():
        given = given_model(fitted, {}, journal, True, None)
        taken = fitted.options.taken(data)
        x = np.concatenate([taken.x[rows], *(part.x[rows] for part in taken.parts.values())], axis=1)
        found = quantiles_at(given, x, _SHARES, journal)
    first, kept = f"quantile_{_SHARES[0]}", dataset.kept.take(rows)
    suffixes = [
        key.removeprefix(first)
        for key in found
        if key.startswith(first) and not key.endswith(("_lower", "_upper"))
    ]
    at = {
        name: [kept.labels(name).levels[code] for code in kept.labels(name).codes]
        if is_text
        else kept.numbers(name)
        for name, is_text in dataset.covariates.items()
    }
    cells = [
        {"response": suffix[1:-1] or data.names[0], "at": {name: own[k] for name, own in at.items()}}
        | {
            field: [
                found.get(f"quantile_{share}{suffix}{end}", np.full(len(rows), np.nan))[k]
                for share in _SHARES
            ]
            for field, end in (("values", ""), ("lower", "_lower"), ("upper", "_upper"))
        }
        for suffix in suffixes
        for k in range(len(rows))
    ]
    source = "posterior" if fitted.sampling else "covariance"
    return {
        "probabilities": _SHARES,
        "source": source,
        "rows": cells,
        "warnings": list(map(str, journal.warnings)),
    }, journal


def _typical_rows(fitted: FitResult, dataset: Dataset) -> Integers:
    """One for each of a few levels, or else those low, central and high in the covariate or the location."""
    data = dataset.observations
    order: Floats = data.x @ fitted.beta[:, 0]
    if len(dataset.covariates) == 1:
        order = dataset.covariate(next(iter(dataset.covariates)))
    elif data.parts and not np.ptp(order):
        order = next(iter(data.parts.values())).x[:, -1]
    distinct, firsts = np.unique(order, return_index=True)
    if len(distinct) <= _MOST_LEVELS:
        return firsts
    return firsts[np.unique(np.searchsorted(distinct, np.quantile(order, [0.1, 0.5, 0.9], method="nearest")))]
