"""A saved fit as text for a reader, and as columns: a row for each parameter, or for each fit of a batch."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from skewfit.errors import plural, quoted
from skewfit.files.censoring import counted
from skewfit.files.saved_fits import Drawn, SavedFit
from skewfit.files.streams import source_name
from skewfit.files.writers import Columns, beside, columns_of
from skewfit.inference.answers import Convergence
from skewfit.inference.estimates import Estimate
from skewfit.jsonable import Document
from skewfit.models.model import Keys, Model
from skewfit.models.observations import INTERCEPT, PARTS
from skewfit.reports.text.effects import effect_tables, effects_in_words
from skewfit.reports.text.layout import (
    capitalized,
    format_value,
    p_value_cell,
    paragraphs,
    printable,
    render_table,
    wrapped,
)
from skewfit.reports.text.several import MOST_LISTED, copula_remarks, copula_tables, joint_tables

# The significant digits of an estimate.
_DIGITS = 5
# A heading with more terms than this only counts them.
_MOST_NAMED_TERMS = 6
# Where a mean exists in a fraction of the draws between these, its interval is given with a remark. With
# fewer there is no interval, and with more the draws without a mean would hardly move a 95% interval.
_PARTLY_WITH_MEAN = (0.5, 0.975)
_METHODS = {
    "mle": "maximum likelihood",
    "mple": "penalised maximum likelihood",
    "bayes": "averaging over the posterior",
}
# What is said of a posterior beside a maximum, by the source of the values. Older fits name none.
_STANDING_IN = {
    "posterior": "The intervals are the posterior's, and the other commands answer from it.",
    "maximum": "The intervals and tests are the posterior's, as the covariance is in doubt: {}.",
    None: "The intervals are the posterior's, but the saved model is the maximum.",
}

# A terminal has room only for the estimates of a batch, so columns with these endings and names are left out.
_HIDDEN_ENDINGS = ("_se", "_lower", "_upper", "_z", "_p_value", "_posterior_estimate")
_HIDDEN_NAMES = ("aic", "bic", "warnings", "error", "family", "method", "answers")


def heading(keys: Keys, model: Model, what: str = "fit") -> str:
    """Return a line such as "Skew t fit of marietta on CRSP, by maximum likelihood"."""
    names, keys = keys["names"], keys["margins"][0] if "margins" in keys else keys
    subject = ", ".join(names) if len(names) <= MOST_LISTED else f"{len(names)} responses"
    clauses = [f"{capitalized(model.title)} {what} of {subject}{_on(keys.get('terms', ()))}"]
    if model.copula and model.family != "st":
        clauses.append(f"with {model.margin.title} margins")
    for part in PARTS:
        if isinstance(keys.get(part), dict) and (terms := _on(keys[part]["terms"])):
            clauses.append(part + terms)
    if count := len(keys.get("components", ())):
        clauses.append(f"with {plural(count, 'component')}")
    clauses.append(f"by {_METHODS[model.method]}")
    if model.nu is not None:
        clauses.append(f"with nu fixed at {format_value(model.nu)}")
    return printable(", ".join(clauses))


def _on(terms: Sequence[str]) -> str:
    """Return a phrase such as " on age, sex", or nothing where there is only an intercept."""
    # The columns of a curve, such as bs(age)[1], are one term to a reader, and so are those of --volatility.
    shown = (
        "volatility" if term.startswith("vol_") and "vol_sign" in terms else re.sub(r"\)\[\d+\]", ")", term)
        for term in terms
    )
    named = [term for term in dict.fromkeys(shown) if term != INTERCEPT]
    if len(named) > _MOST_NAMED_TERMS:
        return f" on {len(named)} terms"
    return f" on {', '.join(named)}" if named else ""


def fit_summary(saved: SavedFit, model: Model) -> str:
    """Return all that `fit` shows on a terminal."""
    return paragraphs(
        f"{heading(saved.model, model)}\n{rows_line(saved)}",
        wrapped(*effects_in_words(saved, model)),
        *(render_table(*table, _DIGITS) for table in effect_tables(saved) + estimate_tables(saved)),
        "\n".join(closing_lines(saved)),
    )


def rows_line(saved: SavedFit) -> str:
    """Return the line that counts the rows, and says where they came from and which are censored."""
    data, line = saved.data, f"n = {saved.n:,}"
    if data.path:
        line += f" from {printable(source_name(data.path))}"
    if where := saved.options["where"]:
        line += f" where {printable(where)}"
    if data.rows_dropped:
        line += f", after dropping {plural(data.rows_dropped, 'row')} with missing values"
    if saved.clusters:
        line += f", in {saved.clusters:,} clusters"
    if saved.censoring:
        line += f": {counted(saved.censoring)}"
    return line


def estimate_tables(saved: SavedFit) -> list[tuple[list[str], list[list[object]]]]:
    """Return the header and the rows of the table of parameters, and of that of moments if any exist."""
    if saved.margins or _is_abridged(saved):
        return [table for table in (copula_tables if saved.margins else joint_tables)(saved) if table[1]]
    shown, of_moments = saved.posterior or saved, "error moment" if "terms" in saved.model else "moment"
    bootstrap = saved.bootstrap["intervals"] if saved.bootstrap else {}
    tables = [
        _estimate_table(saved, "parameter", saved.estimates, shown.estimates, bootstrap),
        _estimate_table(saved, of_moments, _shown_moments(saved), shown.moments, {}),
    ]
    return [(header, rows) for header, rows in tables if rows]


def _is_abridged(saved: SavedFit) -> bool:
    return len(saved.model["names"]) > MOST_LISTED and "Omega" in saved.model


def _shown_moments(saved: SavedFit) -> dict[str, Estimate]:
    """Return the moments, but for the skewness and the kurtosis of a regression's errors."""
    hidden = ("skewness", "kurtosis") if "terms" in saved.model else ()
    return {name: moment for name, moment in saved.moments.items() if not name.startswith(hidden)}


def _estimate_table(
    saved: SavedFit, subject: str, own: dict[str, Estimate], shown: dict[str, Estimate], bootstrap: Document
) -> tuple[list[str], list[list[object]]]:
    """Return one table. Beside a maximum whose `own` intervals are unsound, the posterior's are `shown`."""
    has_tests = any(estimate.z is not None for estimate in shown.values())
    # A maximum with values and standard errors of its own borrows only the posterior's intervals.
    has_errors = saved.convergence and saved.convergence.positive_definite and "alpha" not in saved.boundary
    only_borrows = has_errors and (saved.answers.values, saved.answers.intervals) == ("maximum", "posterior")
    has_medians = saved.posterior and not only_borrows
    if has_medians:
        header = [subject, "maximum", "posterior median", "std. dev."]
    elif saved.sampling:
        header = [subject, "median", "std. dev."]
    else:
        header = [subject, "estimate", "std. error"]
    header += [f"{100 * saved.options['level']:g}% {end}" for end in ("lower", "upper")]
    if has_tests:
        header += ["z", "p-value"]
    if bootstrap:
        header += ["bootstrap lower", "bootstrap upper"]

    rows = []
    for name, value in own.items():
        estimate = shown.get(name, Estimate(math.nan))
        values = [value.estimate, estimate.estimate] if has_medians else [value.estimate]
        if all(map(math.isnan, values)):
            continue
        if name.partition("[")[0] in saved.boundary and values[0]:
            values[0] = math.copysign(math.inf, values[0])
        spread = estimate.se if has_medians else value.se
        row: list[object] = [name, *values, spread, estimate.lower, estimate.upper]
        if has_tests:
            row += _test_cells(estimate, (saved.posterior or saved).sampling)
        if bootstrap:
            row += bootstrap.get(name, {"lower": None, "upper": None}).values()
        rows.append(row)
    return header, rows


def _test_cells(estimate: Estimate, sampling: Drawn | None) -> list[str]:
    """Return z and its p-value as text, or two blanks for a parameter that is not tested."""
    if estimate.p_value is None:
        return ["", ""]
    return [
        format_value(estimate.z, 3),
        p_value_cell(estimate.p_value, sampling["draws"] if sampling else math.inf),
    ]


def closing_lines(saved: SavedFit) -> list[str]:
    """Return the lines below the tables: the criteria first, and then the remarks."""
    scores = {
        "log-likelihood": saved.loglik,
        "penalised": saved.penalized_loglik,
        "AIC": saved.aic,
        "BIC": saved.bic,
    }
    criteria = "   ".join(f"{label} {value:.4f}" for label, value in scores.items() if value is not None)
    answers, search = saved.answers, saved.convergence
    if saved.margins:
        return [criteria, *_remarks(replace(saved, boundary=[], moments={})), *copula_remarks(saved)]
    if saved.sampling:
        return [f"At the central model: {criteria}", *_remarks(saved), *_draws_remarks(saved.sampling)]
    lines = [criteria, *_remarks(saved), *([_search_remark(saved, search)] if search else [])]
    if saved.posterior:
        lines.append(
            _STANDING_IN[answers.values if answers.intervals == "posterior" else None].format(answers.doubt)
        )
        lines += _draws_remarks(saved.posterior.sampling)
    elif answers.intervals is None and search and search.positive_definite:
        lines.append(f"These Wald intervals may be too short: {answers.doubt}.")
    return lines


def _remarks(saved: SavedFit) -> list[str]:
    """Return what a reader needs to know of infinite parameters, absent moments and the bootstrap."""
    remarks = ["CSV and JSON have every parameter, with its interval."] * _is_abridged(saved)
    if tried := saved.candidates:
        values = ", ".join(f"{each['bic']:.1f} for {each['components']}" for each in tried)
        remarks.append(f"BIC chose the number of components: it is {values}.")
    if "nu" in saved.boundary and "components" in saved.model:
        remarks.append("nu is infinite, so the components have normal tails.")
    elif "nu" in saved.boundary:
        limit = "skew normal" if saved.model.keys() & {"alpha", "skew"} else "normal"
        remarks.append(f"nu is infinite, so this is the {limit} fit.")
    if "scale" in saved.part_designs:
        remarks.append("The scale's coefficients are those of log omega.")
    if saved.model.get("scale", {}).get("centred"):
        remarks.append(f"The errors are centred, so {'beta' if saved.effects else 'xi'} gives the mean.")
    if infinite := [name for name in saved.boundary if name != "nu"]:
        remarks.append(
            f"The maximum is at infinite {' and '.join(infinite)}. The saved model holds a very large value "
            "instead."
        )
    missing = (name for name, moment in _shown_moments(saved).items() if math.isnan(moment.estimate))
    if absent := dict.fromkeys(name.partition("[")[0] for name in missing):
        remarks.append(f"The tails are too heavy for these to exist: {', '.join(absent)}.")
    if made := [check for check in saved.checks if check.status != "untested"]:
        remarks.append(f"Checks: {', '.join(check.name + ' ' + check.status for check in made)}.")
    if bootstrap := saved.bootstrap:
        replicates, failed = bootstrap["replicates"], bootstrap["failed"]
        remarks.append(
            f"Bootstrap: {replicates:,} replicates, of which {failed:,} failed; seed {bootstrap['seed']}."
        )
    return remarks


def _search_remark(saved: SavedFit, search: Convergence) -> str:
    """Return how many starts were tried, and how far the next best maximum lies below this one."""
    made = f"The search made {plural(search.starts, 'start')}"
    if not search.other_maxima:
        return f"{made}, and found no other maximum."
    rival = search.other_maxima[0]
    where = f" at infinite {' and '.join(rival['boundary'])}" if rival["boundary"] else ""
    key = "penalized_loglik" if "penalized_loglik" in rival else "loglik"
    gap = max(getattr(saved, key) - rival[key], 0)
    return f"{made}. The next best maximum{where} is {gap:.2f} lower."


def _draws_remarks(sampling: Drawn) -> list[str]:
    remarks = [f"From {sampling['draws']:,} draws, worth {sampling['effective_draws']:,} independent ones."]
    if _PARTLY_WITH_MEAN[0] < (fraction := sampling["share_with_mean"]) < _PARTLY_WITH_MEAN[1]:
        remarks.append(f"A mean exists in only {fraction:.0%} of the draws, and its interval is from those.")
    return remarks


def estimate_columns(saved: SavedFit) -> Columns:
    """Return the CSV of one fit."""
    return _float_columns([{"parameter": name} | row for name, row in _estimate_rows(saved).items()])


def _estimate_rows(saved: SavedFit) -> dict[str, Document]:
    """Return each parameter, with any bootstrap interval, test and posterior, and then the effects."""
    bootstrap = saved.bootstrap["intervals"] if saved.bootstrap else {}
    posterior = (
        {name: each.to_dict() for name, each in saved.posterior.estimates.items()} if saved.posterior else {}
    )
    parameters = {
        name: {key: getattr(estimate, key) for key in ("estimate", "se", "lower", "upper")}
        | {f"bootstrap_{end}": value for end, value in bootstrap.get(name, {}).items()}
        | (estimate.to_dict() or {})
        | {f"posterior_{key}": value for key, value in (posterior.get(name) or {}).items()}
        for name, estimate in (saved.estimates | saved.dependence).items()
    }
    effects = {f"effect[{name}]": effect.to_dict() or {} for name, effect in saved.effects.items()}
    tests = {
        f"test[{term}]": {"p_value": test.p_value} for term, test in saved.term_tests.items() if test.df > 1
    }
    return parameters | effects | tests


def _float_columns(rows: list[Document]) -> Document:
    """Return columns of numbers, with NaN where a row has none."""
    columns = columns_of(rows).items()
    return {name: [math.nan if cell is None else cell for cell in cells] for name, cells in columns}


def batch_columns(members: list[SavedFit], by: Sequence[str]) -> Columns:
    """Return the CSV of a batch that is grouped by the columns in `by`.

    Each parameter has a column of its own name, and others such as `alpha_se`.
    """
    leading, numbers, trailing = zip(*map(_batch_row, members), strict=True)
    groups = {column: [member.label_in(column) for member in members] for column in by}
    return beside(groups, columns_of(leading) | _float_columns(list(numbers)) | columns_of(trailing))


def _batch_row(saved: SavedFit) -> tuple[Document, Document, Document]:
    """Return the cells before a member's estimates, the estimates, and the cells after them."""
    first: Document = {} if saved.response is None else {"response": saved.response}
    if saved.error:
        first |= dict.fromkeys(("n", "loglik", "aic", "bic"))
        return first, {}, {"boundary": "", "warnings": "", "error": saved.error, "family": None}
    first |= {"n": saved.n, "loglik": saved.loglik, "aic": saved.aic, "bic": saved.bic}
    numbers = {} if saved.penalized_loglik is None else {"penalized_loglik": saved.penalized_loglik}
    for name, row in _estimate_rows(saved).items():
        numbers |= {name if key == "estimate" else f"{name}_{key}": cell for key, cell in row.items()}
    last: Document = {"boundary": " ".join(saved.boundary), "warnings": " ".join(saved.warnings)}
    last |= {"error": None, "family": saved.model.get("family")}
    if fixed_nu := saved.options["nu"]:
        last["nu"] = float(fixed_nu)
    if saved.sampling:
        last["method"] = "bayes"  # so that a command that reads the table can say what it lacks
    elif saved.stand_in:
        last["answers"] = "posterior"  # so that such a command takes the posterior's medians
    if saved.response is None and len(names := saved.model["names"]) == 1 and saved.transforms:
        last["response"] = names[0]  # since nothing else says that the row is of a log, for example
    return first, numbers, last


def batch_summary(members: list[SavedFit], by: Sequence[str]) -> str:
    """Return a table of each fit's estimates, and below it the reason for each failure."""
    answering = [replace(fit, estimates=fit.stand_in.estimates) if fit.stand_in else fit for fit in members]
    remarks = [printable(f"{fit.title}: {fit.error}") for fit in members if fit.error]
    if any(fit.stand_in for fit in members):
        remarks.insert(0, "At or near infinite alpha, the estimates shown are the posterior's medians.")
    columns = batch_columns(answering, by)
    shown = [name for name in columns if name in by or not name.endswith(_HIDDEN_ENDINGS)]
    shown = [name for name in shown if name not in _HIDDEN_NAMES and not name.startswith("copula_")]
    if effects := [f"effect[{name}]" for fit in members for name in fit.effects]:
        shown = [*dict.fromkeys([*shown[: shown.index("loglik")], *effects, *shown])]
        remarks.insert(
            0, "An effect is how far the median moves with a term. CSV and JSON have its interval."
        )
    if hidden := [fit.title for fit in members if fit.effects_from == "model"]:
        remarks.insert(
            1, printable(f"Censoring hides the median of {quoted(hidden, 5)}, so the model gives it.")
        )
    table = render_table(shown, zip(*(columns[name] for name in shown), strict=True), _DIGITS)
    return paragraphs(table, "\n".join(remarks))
