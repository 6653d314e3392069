"""The report's page. The template escapes every value, so users' text stays text."""

import base64
import io
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from skewfit.inference.checks import FAILS_BELOW
from skewfit.models.model import Model
from skewfit.reports.figures.saving import save_figure
from skewfit.reports.text import checks, fit
from skewfit.reports.text.layout import format_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60  # of one table


def report_page(
    document: dict[str, Any], model: Model, figures: dict[str, "Figure"], notes: list[str]
) -> str:
    pages = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    pages.filters |= {"number": _number, "p_value": checks.p_value_text, "outcome": checks.outcome}
    template = pages.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    saved = document["fit"]
    warnings = zip(document["warnings"], document["warning_codes"], strict=True)
    return template.render(
        document,
        rows_line=fit.rows_line(saved),
        tables=[fit.estimate_table(saved, part) for part in ("estimates", "moments")],
        remarks=fit.closing_lines(saved),
        doubts=[text for text, code in warnings if not code.startswith("check-")],
        images={name: _image(figure) for name, figure in figures.items()},
        questions=checks.QUESTIONS,
        fails_below=FAILS_BELOW,
        most_rows=_MOST_ROWS,
        family=model.family,
        notes=notes,
    )


def _number(value: Any, digits: int = 4) -> str:
    text = format_value(value, digits)
    return {"-": "–", "inf": "∞", "-inf": "−∞"}.get(text, "−" + text[1:] if text[:1] == "-" else text)


def _image(figure: "Figure") -> dict[str, Any]:
    drawn = io.BytesIO()
    save_figure(figure, "png", drawn)
    return {"data": base64.b64encode(drawn.getvalue()).decode(), "width": round(110 * figure.get_figwidth())}
