"""The report's page. The template escapes every value, so users' text stays text."""

import base64
import io
from dataclasses import replace
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from skewfit.files.saved_fits import SavedFit
from skewfit.inference.checks import FAILS_BELOW
from skewfit.jsonable import Document
from skewfit.options import shell_command
from skewfit.reports.figures.saving import save_figure
from skewfit.reports.figures.style import SCREEN_PIXELS_PER_INCH
from skewfit.reports.text import checks, fit
from skewfit.reports.text.diagnostics import family_in_words, preference
from skewfit.reports.text.effects import effect_tables
from skewfit.reports.text.layout import format_value
from skewfit.reports.text.report import CHOSEN_BY_LOOKING

# A longer table is cut short, so that the sections after it can still be found.
_MOST_ROWS = 60
_DPI, _MOST_PIXELS = 200, 1_800  # of a figure; the second is twice the width of the page


def report_page(document: Document, saved: SavedFit, figures: dict[str, Figure], notes: list[str]) -> str:
    """Return the HTML of a report's `document`, with its figures inside it."""
    pages = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    pages.filters |= {
        "number": _number,
        "p_value": checks.p_value_text,
        "outcome": checks.outcome,
        "command": shell_command,
        "family": family_in_words,
    }
    template = pages.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    warnings = zip(document["warnings"], document["warning_codes"], strict=True)
    return template.render(
        document,
        saved=saved,
        level=f"{100 * saved.options['level']:g}%",
        rows_line=fit.rows_line(saved),
        effect_tables=effect_tables(saved),
        tables=fit.estimate_tables(saved),
        glossary=_glossary((saved.margins or [saved])[0].model),
        remarks=fit.closing_lines(replace(saved, checks=[])),
        doubts=[text for text, code in warnings if not code.startswith("check-")],
        images={name: _image(figure) for name, figure in figures.items()},
        questions=checks.QUESTIONS,
        fails_below=FAILS_BELOW,
        most_rows=_MOST_ROWS,
        preference=preference(document["comparison"]) if document["comparison"]["fits"] else "",
        chosen_by_looking=CHOSEN_BY_LOOKING,
        notes=notes,
    )


def _glossary(keys: Document) -> str:
    """Return sentences on what the parameters mean, for those that this model has."""
    if "components" in keys:
        return (
            "Each component has its proportion of the rows, a location xi, a scale omega and a slant alpha."
        )
    sentences = [
        "beta holds the model's own slopes, not the effects, and an intercept that is not the mean."
        if "beta" in keys
        else "xi is the location, which is not the mean.",
        "omega is the scale, which is not the standard deviation.",
    ]
    if keys.get("scale", {}).get("centred"):
        del sentences[0]  # the remarks say that the location is the mean
    if keys.keys() & {"alpha", "skew"}:
        sentences.append(
            "alpha is the slant: 0 is symmetric, and a positive value gives a longer right tail."
        )
    if "nu" in keys:
        sentences.append("nu is the degrees of freedom: the fewer, the heavier the tails.")
    return " ".join(sentences)


def _number(value: object, digits: int = 4) -> str:
    """Return a cell's text with the typographer's dash, minus sign and infinity."""
    text = format_value(value, digits)
    return {"-": "–", "inf": "∞", "-inf": "−∞"}.get(text, "−" + text[1:] if text[:1] == "-" else text)


def _image(figure: Figure) -> Document:
    """Return a figure as a PNG in base 64, with its width in pixels on the screen."""
    save_figure(figure, "png", drawn := io.BytesIO(), min(_DPI, _MOST_PIXELS / figure.get_figwidth()))
    width = round(SCREEN_PIXELS_PER_INCH * figure.get_figwidth())
    return {"data": base64.b64encode(drawn.getvalue()).decode(), "width": width}
