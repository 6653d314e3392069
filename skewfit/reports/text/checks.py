"""What each check found, and what to do about it, in plain words."""

import shlex
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from skewfit.files.dataset import Dataset
from skewfit.inference.checks import FAILS_BELOW, FEWEST_ROWS, Check, Finding
from skewfit.inference.fit import Fit
from skewfit.reports.text.layout import format_value, render_table

QUESTIONS = {
    "location": "Does the location follow the covariates?",
    "spread": "Does the spread follow the covariates?",
    "shape": "Have the residuals the fitted shape?",
    "serial": "Are successive rows independent?",
}
_OBSTACLES = {
    "few": f"Not tested: it takes {FEWEST_ROWS} rows, and several in each level of a covariate.",
    "constant": "Not tested: the model has no covariates.",
    "saturated": "Not tested: each level of the covariates has a location of its own.",
    "weighted": "Not tested: rows that have weights are in no order.",
    "sorted": "Not tested: the rows are sorted by value. If they are a rising series, fit its changes.",
}
_PASSES = {
    "location": "No trend is left in the residuals.",
    "spread": "No change is left in the residuals' spread.",
    "shape": "The residuals show no departure from the fitted shape.",
    "serial": "The residuals show no dependence on the rows before.",
}

# A p-value below this is shown as a bound, since the tests' approximations say nothing so far out.
_SMALLEST_P_VALUE = 1e-10
# The sizes below are judgements. A covariate with so few values can have no curve, and one with fewer than
# the second number has too few for a spline of five degrees of freedom.
_TOO_FEW_FOR_A_CURVE, _ENOUGH_FOR_A_SPLINE = 3, 8
# A remedy names at most so many terms.
_MOST_TERMS = 5
# A response looks rounded if it has fewer distinct values than this, and each is in so many rows on average.
_FEW_VALUES, _ROWS_PER_VALUE = 30, 5


class WordedCheck(TypedDict):
    """A check as it stands in JSON."""

    name: str
    p_value: float | None
    passed: bool | None  # None where the check could not be made
    finding: str
    remedy: str | None


def worded(check: Check, fit: Fit, dataset: Dataset) -> WordedCheck:
    """Return the check with its finding in words, and with a remedy if it has failed."""
    finding, remedy = _OBSTACLES[check.obstacle] if check.obstacle else _PASSES[check.name], None
    if check.has_failed:
        explain = {"location": _location, "spread": _spread, "shape": _shape, "serial": _serial}[check.name]
        failures = [found for found in check.findings if found.p_value < FAILS_BELOW]
        finding, remedy = explain(failures, fit, dataset)
    passed = None if check.obstacle else not check.has_failed
    return WordedCheck(name=check.name, p_value=check.p_value, passed=passed, finding=finding, remedy=remedy)


def outcome(check: WordedCheck) -> str:
    return {True: "passed", False: "failed", None: "not tested"}[check["passed"]]


def p_value_text(p_value: float | None) -> str:
    if p_value is not None and p_value < _SMALLEST_P_VALUE:
        return f"<{_SMALLEST_P_VALUE}"
    return format_value(p_value, 2)


def checks_summary(checks: Sequence[WordedCheck]) -> str:
    """Return a table of the checks, without their findings."""
    rows = [[c["name"], QUESTIONS[c["name"]], p_value_text(c["p_value"]), outcome(c)] for c in checks]
    return render_table(["check", "question", "p-value", "result"], rows)


def _term(name: str) -> str:
    """Return a column's name as a formula needs it."""
    return name if name.isidentifier() or name.startswith("lag(") else f"`{name}`"


def _named(failures: list[Finding]) -> list[Finding]:
    """Return the first response's failures that blame a column, and not the fitted location."""
    return [f for f in failures if f.covariate and f.covariate.name and f.response == failures[0].response]


def _location(failures: list[Finding], fit: Fit, dataset: Dataset) -> tuple[str, str]:
    """Return the finding and the remedy for a trend that is left in the residuals."""
    first = (_named(failures) or failures)[0]
    assert first.covariate
    name = first.covariate.name
    finding = (
        f"The residuals of {first.response!r} still rise and fall with "
        f"{repr(name) if name else 'the fitted location'}, by {first.size:.2g} standard deviations."
    )
    if name is None:
        return finding, "Add interactions to --formula, such as a*b, or fit the response's log."
    distinct = len(np.unique(first.covariate.values))
    if first.covariate.is_categorical or distinct <= _TOO_FEW_FOR_A_CURVE:
        return finding, f"Give each value its own location: put C({_term(name)}) in --formula."
    term = f"C({_term(name)})" if distinct < _ENOUGH_FOR_A_SPLINE else f"bs({_term(name)}, df=5)"
    if any(own.startswith(("bs(", "poly(")) and name in own for own in fit.observations.terms):
        return finding, f"Raise the df or degree of its curve in --formula, or use the log of {name!r} in it."
    return finding, f"Let the line bend: in --formula, put {term} in the place of {_term(name)}."


def _spread(failures: list[Finding], fit: Fit, dataset: Dataset) -> tuple[str, str]:
    """Return the finding and the remedy for residuals whose size changes with a covariate."""
    blamed, first = _named(failures), (_named(failures) or failures)[0]
    assert first.covariate
    name, known = first.covariate.name, dataset.selection.scale
    finding = (
        f"The spread of {first.response!r} still changes with "
        f"{repr(name) if name else 'the fitted location'}, by a factor of {first.size:.2g} or more."
    )
    columns = (
        dict.fromkeys(f.covariate.name for f in blamed if f.covariate and f.covariate.name)
        or dataset.covariates
    )
    terms = [
        f"C({_term(c)})" if dataset.covariates[c] and not dataset.kept.is_text(c) else _term(c)
        for c in columns
    ]
    if known and name and name in known:
        return (
            finding,
            f"Let the scale bend: in --scale, put bs({_term(name)}, df=5) in the place of {_term(name)}.",
        )
    option = f"--scale {shlex.quote(' + '.join([*filter(None, [known]), *terms[:_MOST_TERMS]]))}"
    if not fit.model.takes_parts:
        option += " --family st"
    if len(fit.observations.names) > 1:
        return finding, f"Fit that response alone, with {option}."
    return (
        finding,
        f"{'Use' if known else 'Add'} {option}. Until then, quantiles are too wide for some rows and too "
        "narrow for others.",
    )


def _shape(failures: list[Finding], fit: Fit, dataset: Dataset) -> tuple[str, str]:
    """Return the finding and the remedy for residuals that lack the fitted distribution."""
    first, data = failures[0], fit.observations
    subject = f"residuals of {first.response!r}" if first.response else "rows' distances Q"
    finding = f"The {subject} lack the fitted shape: a probability is out by up to {first.size:.2g}."
    has_free_tails = any(name in fit.estimates for name in fit.model.tail_shapes)
    if not (fit.model.skewed and has_free_tails):
        return finding, "Free the skew and the tails: use --family st, without --nu."
    if first.response and data.bounds is None:
        values = data.y[:, data.names.index(first.response)]
        if len(np.unique(values)) < min(_FEW_VALUES, fit.n / _ROWS_PER_VALUE):
            return finding, "The response has few distinct values. If they are rounded, give --rounded STEP."
    return finding, (
        "If the figure shows two humps, groups are mixed: put the column that tells them apart in -x, or fit "
        "each with --by. Otherwise try a transform, such as the log, in --formula."
    )


def _serial(failures: list[Finding], fit: Fit, dataset: Dataset) -> tuple[str, str]:
    """Return the finding and the remedy for residuals, or their sizes, that depend on the row before."""
    first = next((found for found in failures if not found.is_of_sizes), failures[0])
    lag = f"lag({_term(first.response)})"
    if transform := dataset.transforms.get(first.response):
        column = _term(transform["column"])
        lag = first.response.replace(column, f"lag({column})")
    if first.is_of_sizes:
        past = shlex.quote(f"abs({lag})")
        return (
            f"Large residuals of {first.response!r} come in runs: their sizes correlate by {first.size:.2g}.",
            "If the rows are in time order, let the spread follow the past, as with --scale "
            f"{past}. If they are sorted by a group, name it in --scale.",
        )
    return (
        f"Each residual of {first.response!r} correlates with the one before, by {first.size:.2g}, so the "
        "intervals cannot be trusted.",
        f"If the rows are in time order, add {lag} to --formula. If they are sorted by a group, name it in "
        "-x.",
    )
