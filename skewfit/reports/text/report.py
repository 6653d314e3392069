"""A report's verdict, and the report in brief."""

import textwrap
from typing import Literal, TypedDict

from skewfit.jsonable import Document
from skewfit.options.command_line import shell_command
from skewfit.reports.text.checks import checks_summary
from skewfit.reports.text.layout import listed, paragraphs, printable

CHOSEN_BY_LOOKING = (
    "These models do better. They were chosen by looking at the data, so their p-values flatter them."
)
_WIDTH = 100  # of a paragraph on a terminal


class Verdict(TypedDict):
    """The report's conclusion, as it stands in JSON."""

    status: Literal["failed", "untested", "caution", "passed"]
    text: str


def verdict(document: Document) -> Verdict:
    """Return the conclusion from the report's checks, and from its warnings about anything else."""
    made = [check for check in document["checks"] if check["passed"] is not None]
    if failed := [check["name"] for check in made if check["status"] == "failed"]:
        noun = "checks" if len(failed) > 1 else "check"
        return Verdict(status="failed", text=f"The model does not fit: it fails the {listed(failed)} {noun}.")
    if not made:
        return Verdict(status="untested", text="There are too few rows to check the model.")
    if any(check["status"] == "caution" for check in made):
        text = (
            "The model passes its checks, except that each row depends on the one before. That may be how "
            "they are sorted."
        )
        return Verdict(status="caution", text=text)
    passed = {1: "the one check that applies", 2: "both checks that apply"}.get(
        len(made), f"all {len(made)} checks that apply"
    )
    if count := sum(not code.startswith("check-") for code in document["warning_codes"]):
        warnings = "a warning" if count == 1 else f"{count} warnings"
        return Verdict(status="caution", text=f"The model passes {passed}, but has {warnings}.")
    return Verdict(status="passed", text=f"The model passes {passed}.")


def report_summary(document: Document) -> str:
    """Return all that `report` shows on a terminal."""
    return paragraphs(
        f"{document['title']}\n{printable(document['verdict']['text'])}",
        "\n".join(textwrap.fill(printable(text), _WIDTH) for text in document["shape"]),
        checks_summary(document["checks"]),
        *([CHOSEN_BY_LOOKING] if document["suggestions"] else []),
        *(
            f"{textwrap.fill(printable(each['finding']), _WIDTH)}\n  {printable(shell_command(each['args']))}"
            for each in document["suggestions"]
        ),
        "The whole report is the page that -o report.html writes.",
    )
