"""What each check found, in plain words."""

import math
from collections.abc import Sequence

from skewfit.inference.checks import FEWEST_ROWS, Check, Finding
from skewfit.jsonable import Document
from skewfit.reports.text.layout import format_value, render_table

QUESTIONS = {
    "location": "Is the trend along the covariates right?",
    "spread": "Is the spread right along the covariates?",
    "shape": "Is the overall shape right?",
    "tails": "Are the tails right?",
    "serial": "Is each row independent of those before?",
    "dependence": "Do the responses go together as fitted?",
}
_OBSTACLES = {
    "few": f"Not tested: it takes {FEWEST_ROWS} rows, and several in each level of a covariate.",
    "constant": "Not tested: the model has no covariates.",
    "weighted": "Not tested: rows that have weights are in no order.",
    "clustered": "Not tested: --cluster allows for dependence.",
    "sorted": "Not tested: the rows are sorted by value. If they are a rising series, fit its changes.",
    "selected": "Not tested: which rows have a response depends on the other responses.",
}
_PASSES = {
    "location": "No trend is left in the residuals.",
    "spread": "No change is left in the residuals' spread.",
    "shape": "The residuals show no departure from the fitted shape.",
    "tails": "About as many rows as expected lie beyond the fitted 1%, 5%, 95% and 99% quantiles.",
    "serial": "The residuals show no dependence on the rows before.",
    "dependence": "Each pair of responses is low or high together about as often as expected.",
}
# A p-value below this is shown as a bound, since the tests' approximations say nothing so far out.
_SMALLEST_P_VALUE = 1e-10


def finding_of(check: Check) -> str:
    """Return what a check found, with the size of any fault."""
    if check.obstacle:
        return _OBSTACLES[check.obstacle]
    first = leading_finding(check)
    if check.faults:
        return _fault(first)
    return f"{_fault(first)} That is too little to matter." if first.is_beyond_chance else _PASSES[check.name]


def leading_finding(check: Check) -> Finding:
    """Return the finding to tell of.

    One that names a column, or is of the values, is the easier to act on.
    """
    plain = (
        fault
        for fault in check.faults
        if fault.kind == "values" or (fault.covariate and fault.covariate.name)
    )
    return next(plain, check.findings[0])


def _fault(found: Finding) -> str:
    response, size = repr(found.response), found.size
    along = repr(found.covariate.name) if found.covariate and found.covariate.name else "the fitted location"
    if tail := found.tail:
        side = "below" if tail.probability < 0.5 else "above"
        expected = min(tail.probability, 1 - tail.probability)
        return (
            f"A tail of {response} is wrong: {100 * tail.observed:.2g}% of the rows lie {side} the fitted "
            f"{tail.probability:.0%} quantile, in place of {expected:.0%}."
        )
    if cell := found.cell:
        return (
            f"In {100 * cell.observed:.2g}% of the rows {response} is in its {cell.bands[0]} and "
            f"{cell.other!r} in its {cell.bands[1]}, in place of {100 * cell.expected:.2g}%."
        )
    if found.where and found.covariate:
        labels = found.covariate.labels
        low, high = (repr(labels[int(end)]) if labels else f"{end:.12g}" for end in found.where)
        if found.kind == "levels":
            return (
                f"The residuals of {response} still differ with {along}: they lie about {size:.2g} standard "
                f"deviations higher at {high} than at {low}."
            )
        return (
            f"The residuals of {response} lie {abs(size):.2g} standard deviations too "
            f"{'high' if size > 0 else 'low'} where {along} is {_stretch(*found.where)}."
        )
    subject = f"values of {response}" if found.response else "rows' distances from the centre"
    return {
        "location": (
            f"The residuals of {response} still rise and fall with {along}, by {size:.2g} standard "
            "deviations."
        ),
        "spread": f"The spread of {response} still changes with {along}, by a factor of {size:.3g}.",
        "shape": f"The {subject} lack the fitted shape: a probability is out by up to {size:.2g}.",
        "values": f"Each residual of {response} correlates with the one before, by {size:.2g}.",
        "sizes": f"Large residuals of {response} come in runs: their sizes correlate by {size:.2g}.",
    }[found.kind]


def _stretch(low: float, high: float) -> str:
    """Return a covariate's range in round numbers, so that it shows no row's own."""
    if low == high:
        return f"{low:.12g}"
    digits = -math.floor(math.log10((high - low) / 3))
    return f"from about {round(low, digits) + 0:.12g} to {round(high, digits) + 0:.12g}"


def outcome(check: Document) -> str:
    """Return a check's status as a reader sees it."""
    return "not tested" if check["status"] == "untested" else check["status"]


def p_value_text(p_value: float | None) -> str:
    if p_value is not None and p_value < _SMALLEST_P_VALUE:
        return f"<{_SMALLEST_P_VALUE}"
    return format_value(p_value, 2)


def checks_summary(checks: Sequence[Document]) -> str:
    """Return a table of the checks, without their findings."""
    rows = [[c["name"], QUESTIONS[c["name"]], p_value_text(c["p_value"]), outcome(c)] for c in checks]
    return render_table(["check", "question", "p-value", "result"], rows)
