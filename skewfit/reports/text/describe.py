"""One distribution as text and as CSV: its summary, or how it matches what was asked for."""

from collections import defaultdict
from collections.abc import Iterator

from skewfit.files.writers import Columns, beside
from skewfit.jsonable import Document
from skewfit.reports.text.layout import format_value, listed, paragraphs, printable, render_table

_PER_VARIABLE = {
    "mean": "mean",
    "sd": "standard deviation",
    "skewness": "skewness",
    "kurtosis": "excess kurtosis",
    "mode": "mode",
    "delta": "delta",
}
_LABELS = _PER_VARIABLE | {"alpha_star": "alpha*", "expected_shortfall": "the missing tail means"}

_SHOWN = ("family", "xi", "omega", "alpha", "nu")


def summary_text(summary: Document, family: str) -> str:
    """Return all that `describe` shows on a terminal. `family` stands in for a model that has no keys."""
    names = summary["names"]
    rows = [
        [label, *values]
        for key, label, values in _statistics(summary)
        if any(value is not None for value in values)
        or not (key.startswith(("mode", "delta", "sample_")) or key.endswith(("_lower", "_upper")))
    ]
    parts = [_model_text(summary["model"] or {"family": family}), render_table(["", *names], rows)]
    if len(names) > 1 and summary["covariance"] is not None:
        rows = [[name, *row] for name, row in zip(names, summary["covariance"], strict=True)]
        parts.append(render_table(["covariance", *names], rows))
    remarks = [] if summary["alpha_star"] is None else [f"alpha* = {format_value(summary['alpha_star'])}"]
    if "medians" in summary:
        remarks.append("Each figure is a median over the posterior's draws.")
    lacking = defaultdict(list)
    for key, reason in summary["reasons"].items():
        if key != "model" or len(summary["reasons"]) == 1:
            lacking[reason].append(_LABELS.get(key, key))
    remarks += [f"Not given: {listed(labels)}. {reason}" for reason, labels in lacking.items()]
    return "\n\n".join([*parts, "\n".join(remarks)])


def summary_columns(summary: Document) -> Document:
    """Return a row for each statistic, and a column for each variable."""
    names, covariance = summary["names"], summary["covariance"]
    rows = {key: values for key, _, values in _statistics(summary)}
    own = {key: rows.pop(key) for key in list(rows) if key.startswith("sample_")}
    for i, name in enumerate(names):
        rows[f"covariance_{name}"] = covariance[i] if covariance else [None] * len(names)
    rows["alpha_star"] = [summary["alpha_star"]] * len(names)
    rows |= own
    # The cells are floats, since the text "-inf" would be quoted as a spreadsheet's formula.
    cells = [[None if value is None else float(value) for value in values] for values in rows.values()]
    columns = {name: [row[i] for row in cells] for i, name in enumerate(names)}
    table = beside(columns, {"statistic": list(rows)})
    return {"statistic": table.pop("statistic"), **table}


def _statistics(summary: Document) -> Iterator[tuple[str, str, list[float | None]]]:
    """Yield each statistic's key in the CSV, its label, and its value for each variable."""
    quantiles, shortfall = summary["quantiles"], summary["expected_shortfall"]
    ends = ("lower", "upper") if "mean_lower" in summary else ()
    level = f"{100 * summary['level']:g}% " if "level" in summary else ""

    def with_ends(key: str, label: str, holder: Document, field: str, row: int | slice) -> Iterator[tuple]:
        for suffix, text in {"": label, **{f"_{end}": f"  {level}{end}" for end in ends}}.items():
            values = holder[field + suffix]
            yield key + suffix, text, [None] * len(summary["names"]) if values is None else values[row]

    for key, label in _PER_VARIABLE.items():
        yield from with_ends(key, label, summary, key, slice(None))
    for row, p in enumerate(quantiles["probabilities"]):
        yield from with_ends(f"quantile_{p}", f"{100 * p:.12g}% quantile", quantiles, "values", row)
    for tail, word in (("lower", "lowest"), ("upper", "highest")):
        for row, p in enumerate(shortfall["levels"]):
            label = f"mean of the {word} {100 * p:.12g}%"
            yield from with_ends(f"shortfall_{tail}_{p}", label, shortfall, tail, row)
            for name, parts in shortfall.get("contributions", {}).items() if tail == "lower" else ():
                yield f"contribution_{p}[{name}]", f"  from {name}", [parts[row]]
    for p, values in zip(quantiles["probabilities"], quantiles.get("sample_quantile", ()), strict=False):
        yield f"sample_quantile_{p}", f"the rows' own {100 * p:.12g}% quantile", values


def _model_text(model: Document) -> str:
    """Return a line for each of the model's keys, or several for a matrix."""
    if "components" in model:
        own = {key: value for key, value in model.items() if key != "components"}
        each = (_model_text({"component": k} | keys) for k, keys in enumerate(model["components"], 1))
        return "\n\n".join([_model_text(own), *each])
    if "margins" in model:
        margins = zip(model["names"], map(_inline, model["margins"]), strict=True)
        rest = {"copula" if key == "family" else key: value for key, value in model["copula"].items()}
        return paragraphs(
            render_table(None, margins),
            _model_text(rest | ({"given": model["given"]} if "given" in model else {})),
        )
    width = max(map(len, model))
    lines = []
    for key, value in model.items():
        if key != "names":
            is_matrix = isinstance(value, list) and isinstance(value[0], list)
            text = render_table(None, value) if is_matrix else _inline(value)
            lines.append(f"{key:<{width}}  " + text.replace("\n", "\n" + " " * (width + 2)))
    return "\n".join(lines)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{printable(key)} = {_inline(item)}" for key, item in value.items())
    return "  ".join(map(_inline, value)) if isinstance(value, list) else format_value(value)


def match_summary(columns: Columns, document: Document) -> str:
    """Return the parameters, and any quantiles as they were given and as they were matched."""
    tables, remarks = [render_table(_SHOWN, [[columns[name][0] for name in _SHOWN]])], []
    if quantiles := document.get("quantiles"):
        tables.append(
            render_table(["probability", "given", "matched"], zip(*quantiles.values(), strict=True))
        )
        remarks.append(f"Root mean squared error: {format_value(document['rms_error'], 3)}")
    if "alpha" in document["boundary"]:
        remarks.append("The match is at infinite alpha; the value shown stands in for it.")
    return paragraphs(*tables, "\n".join(remarks))
