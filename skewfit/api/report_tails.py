"""The report's table of tail quantiles, at a few typical rows."""

from contextlib import suppress

import numpy as np

from skewfit.api.fit import fit
from skewfit.api.fit_result import FitResult
from skewfit.api.given_model import given_model
from skewfit.api.journal import Journal
from skewfit.api.model_tables import next_covariates
from skewfit.api.predict import quantiles_at
from skewfit.errors import FitError, InputError
from skewfit.files.dataset import Dataset
from skewfit.inference.methods import is_drawn_unasked
from skewfit.jsonable import Document
from skewfit.numerics.arrays import Floats, Integers

_PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)
# A covariate with up to this many values gets a row for each. The number is a judgement of what fits a page.
_MOST_LEVELS = 6
_TYPICAL = (0.1, 0.5, 0.9)  # otherwise the rows are at these quantiles of it
_RULED_OUT = "The rows themselves rule out some of these values. Go by the intervals, which allow for that."
_SPELLS = ("calm", "usual", "wild")  # the same, of a scale that follows the earlier rows


def tail_quantiles(fitted: FitResult) -> tuple[Document, Document | None]:
    """Return the report's quantiles, and the posterior's estimates if the intervals are from there.

    The posterior takes over where the intervals from the covariance are in doubt.
    """
    dataset, job = fitted._with_data
    tails, journal = _quantiles(fitted, dataset)
    are_doubtful = any(caution.code == "wald" for caution in journal.warnings)
    may_draw = is_drawn_unasked(fitted._fit) if job.draws is None else job.draws > 0
    if not (are_doubtful and may_draw and job.model.has_posterior):
        return tails, None
    try:
        drawn = fit(data=fitted, method="bayes", draws=job.draws)
    except (FitError, InputError):
        return tails, None
    assert isinstance(drawn, FitResult)
    tails, saved = _quantiles(drawn, dataset)[0], drawn._brief()
    tails["warnings"] += [
        text
        for text, code in zip(drawn.warnings, drawn.warning_codes, strict=True)
        if code not in fitted.warning_codes and not code.startswith("check-")
    ]
    return tails, {key: saved[key] for key in ("estimates", "moments", "sampling")}


def _quantiles(fitted: FitResult, dataset: Dataset) -> tuple[Document, Journal]:
    """Return the quantiles of each response at the typical rows, and the journal of their warnings."""
    rows = _typical_rows(fitted, dataset)
    labels = _covariates(dataset, rows)
    with Journal().recording() as journal:
        given = given_model(fitted, {}, journal, True, None)
        taken = fitted.options.taken(dataset.observations)
        x = np.concatenate([taken.x[rows], *(part.x[rows] for part in taken.parts.values())], axis=1)
        if dataset.selection.volatility and not dataset.observations.is_regression:
            labels = [{"spell": name} | own for name, own in zip(_SPELLS, labels, strict=False)]
        if dataset.table.order:
            with suppress(InputError):  # which says that the next row needs covariates of its own
                x = np.r_[next_covariates(given, dataset.table.source, Journal())[0], x]
                labels.insert(0, {"row": "next"})
        columns = quantiles_at(given, x, _PROBABILITIES, journal)

    def across(suffix: str, row: int, prefix: str = "") -> list[float]:
        names = [f"{prefix}quantile_{probability}{suffix}" for probability in _PROBABILITIES]
        return [columns[name][row] if name in columns else np.nan for name in names]

    # A column's suffix is "[NAME]" for one of several responses or for an own scale, and otherwise empty.
    first = f"quantile_{_PROBABILITIES[0]}"
    suffixes = [
        name.removeprefix(first)
        for name in columns
        if name.startswith(first) and not name.endswith(("_lower", "_upper"))
    ]
    cells = [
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
    return {
        "probabilities": _PROBABILITIES,
        "source": "posterior" if fitted.sampling else "covariance",
        "rows": cells,
        "warnings": [
            _RULED_OUT if caution.code == "ruled-out" else str(caution)
            for caution in journal.warnings
            if not caution.code.startswith("check-")
        ],
    }, journal


def _covariates(dataset: Dataset, rows: Integers) -> list[dict[str, str | float]]:
    """Return the covariates of each of `rows` by name, as the table has them."""
    kept = dataset.kept.take(rows)
    found: list[dict[str, str | float]] = [{} for _ in rows]
    for name, is_text in dataset.covariates.items():
        if name.startswith("ewma("):
            continue
        for row, covariates in enumerate(found):
            if is_text:
                covariates[name] = kept.labels(name).levels[kept.labels(name).codes[row]]
            else:
                covariates[name] = kept.numbers(name)[row]
    return found


def _typical_rows(fitted: FitResult, dataset: Dataset) -> Integers:
    """Return a row for each of a few levels, or else rows that are low, central and high.

    The rows are ordered by the covariate if there is just one, and otherwise by the fitted location.
    """
    data = dataset.observations
    order: Floats = data.x @ fitted.beta[:, 0]
    if dataset.selection.volatility and not data.is_regression:
        order = data.parts["scale"].x @ fitted.model["scale"]["coefficients"]
    elif len(dataset.covariates) == 1:
        order = dataset.covariate(next(iter(dataset.covariates)))
    elif data.parts and not np.ptp(order):
        order = next(iter(data.parts.values())).x[:, -1]
    distinct, firsts = np.unique(order, return_index=True)
    if len(distinct) <= _MOST_LEVELS:
        return firsts
    return firsts[np.unique(np.searchsorted(distinct, np.quantile(order, _TYPICAL, method="nearest")))]
