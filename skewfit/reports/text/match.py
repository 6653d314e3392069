"""A matched law as a table."""

from typing import Any

from skewfit.files.csv_out import Columns
from skewfit.reports.text.layout import format_value, render_table


def match_summary(columns: Columns, document: dict[str, Any]) -> str:
    names, quantiles = ("family", "xi", "omega", "alpha", "nu"), document.get("quantiles")
    sections = [render_table(names, [[columns[name][0] for name in names]])]
    remarks = ["The match is at infinite alpha; the value shown stands in for it."] * (
        "alpha" in document["boundary"]
    )
    if quantiles:
        sections.append(
            render_table(["probability", "given", "matched"], zip(*quantiles.values(), strict=True))
        )
        remarks.insert(0, f"Root mean squared error: {format_value(document['rms_error'], 3)}")
    return "\n\n".join(filter(None, [*sections, "\n".join(remarks)]))
