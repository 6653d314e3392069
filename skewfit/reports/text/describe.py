"""A distribution's summary as a readable report, and as CSV."""

from collections.abc import Iterator, Mapping
from typing import Any

from skewfit.files.csv_out import beside
from skewfit.reports.text.layout import format_value, printable, render_table

_PER_VARIABLE = {
    "mean": "mean",
    "sd": "standard deviation",
    "skewness": "skewness",
    "kurtosis": "excess kurtosis",
    "mode": "mode",
    "delta": "delta",
}
_LABELS = _PER_VARIABLE | {"alpha_star": "alpha*", "expected_shortfall": "tail means"}


def summary_text(summary: Mapping[str, Any], family: str) -> str:
    names = summary["names"]
    parts = [_model_text(summary["model"] or {"family": family})]
    rows = [[label, *values] for _, label, values in _statistics(summary)]
    parts.append(render_table(["", *names], rows))
    if len(names) > 1 and summary["covariance"] is not None:
        rows = [[name, *row] for name, row in zip(names, summary["covariance"], strict=True)]
        parts.append(render_table(["covariance", *names], rows))
    remarks = [] if summary["alpha_star"] is None else [f"alpha* = {format_value(summary['alpha_star'])}"]
    remarks += ["Each figure is a median over the posterior's draws."] * ("medians" in summary)
    remarks += [f"No {_LABELS.get(key, key)}. {reason}" for key, reason in summary["reasons"].items()]
    return "\n\n".join([*parts, "\n".join(remarks)])


def summary_columns(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A row for each statistic, and a column for each variable."""
    names = summary["names"]
    rows = {key: values for key, _, values in _statistics(summary)}
    for name, row in zip(names, _table(summary["covariance"], len(names), len(names)), strict=True):
        rows[f"covariance_{name}"] = row
    rows["alpha_star"] = [summary["alpha_star"]] * len(names)
    columns = {name: [_number(values[i]) for values in rows.values()] for i, name in enumerate(names)}
    table = beside(columns, {"statistic": list(rows)})
    return {"statistic": table.pop("statistic"), **table}


def _statistics(summary: Mapping[str, Any]) -> Iterator[tuple[str, str, list[Any]]]:
    """The key, the label and the values by variable of each statistic, and of any interval's ends."""
    d, quantiles, shortfall = len(summary["names"]), summary["quantiles"], summary["expected_shortfall"]
    level = f"{100 * summary['level']:g}% " if "level" in summary else ""
    ends = {f"_{end}": f"  {level}{end}" for end in ("lower", "upper") if "mean_lower" in summary}

    def lines(
        key: str, label: str, holder: Mapping[str, Any], name: str, row: int | None
    ) -> Iterator[tuple[str, str, list[Any]]]:
        for suffix, own in {"": label, **ends}.items():
            values = holder[name + suffix]
            yield key + suffix, own, [None] * d if values is None else values if row is None else values[row]

    for key, label in _PER_VARIABLE.items():
        yield from lines(key, label, summary, key, None)
    for row, p in enumerate(quantiles["probabilities"]):
        yield from lines(f"quantile_{p}", f"{100 * p:.12g}% quantile", quantiles, "values", row)
    for tail, word in (("lower", "lowest"), ("upper", "highest")):
        for row, p in enumerate(shortfall["levels"]):
            yield from lines(
                f"shortfall_{tail}_{p}", f"mean of the {word} {100 * p:.12g}%", shortfall, tail, row
            )


def _table(rows: list[list[Any]] | None, height: int, width: int) -> list[list[Any]]:
    return rows or [[None] * width] * height


def _number(value: Any) -> float | None:
    """As text, "-inf" would be guarded as a spreadsheet formula."""
    return None if value is None else float(value)


def _model_text(model: Mapping[str, Any]) -> str:
    width = max(map(len, model))
    lines = []
    for key, value in model.items():
        if key != "names":
            is_matrix = isinstance(value, list) and isinstance(value[0], list)
            text = render_table(None, value) if is_matrix else _inline(value)
            lines.append(f"{key:<{width}}  " + text.replace("\n", "\n" + " " * (width + 2)))
    return "\n".join(lines)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{printable(key)} = {_inline(item)}" for key, item in value.items())
    return "  ".join(map(_inline, value)) if isinstance(value, list) else format_value(value)
