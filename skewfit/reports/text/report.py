"""A report's verdict, and the report in brief."""

from typing import Literal, TypedDict

from skewfit.jsonable import Document
from skewfit.reports.text.checks import WordedCheck, checks_summary
from skewfit.reports.text.layout import listed, paragraphs, printable


class Verdict(TypedDict):
    """The report's conclusion, as it stands in JSON."""

    status: Literal["failed", "untested", "caution", "passed"]
    text: str


def verdict(document: Document) -> Verdict:
    """Return the conclusion from the report's checks, and from its warnings about anything else."""
    made: list[WordedCheck] = [check for check in document["checks"] if check["passed"] is not None]
    if failed := [check["name"] for check in made if not check["passed"]]:
        noun = "checks" if len(failed) > 1 else "check"
        return Verdict(status="failed", text=f"The model does not fit: it fails the {listed(failed)} {noun}.")
    if not made:
        return Verdict(status="untested", text="There are too few rows to check the model.")
    passed = "the one check that applies" if len(made) == 1 else f"all {len(made)} checks that apply"
    if count := sum(not code.startswith("check-") for code in document["warning_codes"]):
        warnings = "a warning" if count == 1 else f"{count} warnings"
        return Verdict(status="caution", text=f"The model passes {passed}, but has {warnings}.")
    return Verdict(status="passed", text=f"The model passes {passed}.")


def report_summary(document: Document) -> str:
    """Return all that `report` shows on a terminal."""
    return paragraphs(
        f"{document['title']}\n{printable(document['verdict']['text'])}",
        checks_summary(document["checks"]),
        "The whole report is the page that -o report.html writes.",
    )
