"""Warnings of answers that a fit's own rows contradict."""

from collections.abc import Sequence

import numpy as np

from skewfit.api.given_model import GivenModel
from skewfit.api.journal import Journal
from skewfit.cautions import Caution
from skewfit.files.formulas.syntax import column_term, split_formula
from skewfit.files.saved_fits import SavedFit
from skewfit.inference.evidence import ruled_out, sample_quantiles
from skewfit.numerics.arrays import Floats
from skewfit.options import shell_quoted

_SPACED = ("+", "-", "*", "/", "%in%")  # the operators that a formula is printed with spaces around


def remarks_on_shortfalls(levels: Sequence[float]) -> list[str]:
    """Return a note for a level such as 0.975, which in finance usually means the tail beyond it."""
    return [
        f"--shortfall {level:g} is the mean of {_percent(level)} of the distribution. For that of its outer "
        f"{_percent(1 - level)}, give {1 - level:.10g}."
        for level in levels
        if level > 0.5
    ]


def _percent(probability: float) -> str:
    return f"{100 * probability:.3g}%"


def rows_quantiles(given: GivenModel, values: Floats, below: Floats, journal: Journal) -> Floats | None:
    """Warn where a fit's rows contradict the quantiles `values` (probabilities, d), and return their own.

    A regression's rows speak only of its errors, and have no quantiles to set beside its own.
    """
    if given.record is None:
        return None
    for place, quantiles in enumerate(values.T):
        warn_if_ruled_out(given, place, quantiles, below, journal)
    if given.regression:
        return None
    warn_if_impossible(given, values, "A quantile", journal)
    return np.column_stack([sample_quantiles(rows, below) for rows in given.record.responses])


def warn_if_ruled_out(given: GivenModel, place: int, points: Floats, below: Floats, journal: Journal) -> None:
    """Warn if the rows rule out the probabilities `below` some `points`, which are on the record's scale."""
    record, name = given.record, given.distribution.names[place]
    if record is None or "ruled-out" in {caution.code for caution in journal.warnings}:
        return
    if not (worst := ruled_out(record.responses[place], points, below)):
        return
    fitted, own, side = worst.fitted, worst.seen, "below"
    if fitted > 0.5:
        fitted, own, side = 1 - fitted, 1 - own, "above"
    value = f"{worst.point:.4g}" if record.of == "values" else "a value"
    count = "an answer" if worst.answers == 1 else f"{worst.answers:,} answers"
    text = (
        f"The fitted rows rule out {count} for {name!r}. Where the model has {_percent(fitted)} {side} "
        f"{value}, {_percent(own)} of the {record.n:,.0f} rows lie there. Go by the interval from "
        f"--intervals, which allows for that, or look for a model that fits with skewfit report."
    )
    journal.warn(Caution("ruled-out", text))


def warn_if_impossible(given: GivenModel, values: Floats, what: str, journal: Journal) -> None:
    """Warn if some `values` (any, responses) are negative for a column that never is. `what` names them."""
    if (record := given.record) is None or (fit := given.fit) is None:
        return
    is_tobit = bool(fit.censoring and fit.censoring.get("below"))
    for name, rows, own in zip(given.distribution.names, record.responses, values.T, strict=True):
        # Below a limit of 0, negative values are what the model is meant to have.
        is_never_negative = rows.sign > 0 or (rows.sign == 0 and not is_tobit)
        if not (is_never_negative and fit.is_column(name) and (own[np.isfinite(own)] < 0).any()):
            continue
        function, words = ("log", "log") if rows.sign > 0 else ("sqrt", "square root")
        formula = f"{function}({column_term(name)}) ~ {_terms(fit)}"
        text = (
            f"{what} of {name!r} would be negative, though no row is. If such values are impossible, fit "
            f"its {words} with --formula {shell_quoted(formula)}, in place of any -y or -x. predict then "
            "answers in the column's own units too, and the other commands do with --own-scale."
        )
        journal.warn(Caution("impossible", text))


def _terms(fit: SavedFit) -> str:
    """Return the right side of a fit's formula, or of one that has its -x."""
    if not (formula := fit.options["formula"]):
        return " + ".join(map(column_term, fit.options["x"])) or "1"
    tokens = split_formula(formula)[1]
    return "".join(f" {token.text} " if token.text in _SPACED else token.text for token in tokens).strip()
