"""A matched distribution as tables."""

from skewfit.files.csv_out import Columns
from skewfit.jsonable import Document
from skewfit.reports.text.layout import format_value, paragraphs, render_table

_SHOWN = ("family", "xi", "omega", "alpha", "nu")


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
