"""A report's verdict, and the report in brief."""

from typing import Any

from skewfit.reports.text.checks import checks_summary
from skewfit.reports.text.layout import printable


def verdict(document: dict[str, Any]) -> dict[str, Any]:
    """`status` is failed, caution, untested or passed."""
    made = [check for check in document["checks"] if check["passed"] is not None]
    failed = [check["name"] for check in made if not check["passed"]]
    doubts = sum(not code.startswith("check-") for code in document["warning_codes"])
    if failed:
        listed = " and ".join(filter(None, [", ".join(failed[:-1]), failed[-1]]))
        text = f"The model does not fit: it fails the {listed} check{'s' * (len(failed) > 1)}."
        return {"status": "failed", "text": text}
    if not made:
        return {"status": "untested", "text": "There are too few rows to check the model."}
    text = "The model passes " + (
        "the one check that applies" if len(made) == 1 else f"all {len(made)} checks that apply"
    )
    if doubts:
        return {
            "status": "caution",
            "text": f"{text}, but has {'a warning' if doubts == 1 else f'{doubts} warnings'}.",
        }
    return {"status": "passed", "text": f"{text}."}


def report_summary(document: dict[str, Any]) -> str:
    head = f"{document['title']}\n{printable(document['verdict']['text'])}"
    return "\n\n".join(
        [head, checks_summary(document["checks"]), "The whole report is the page that -o report.html writes."]
    )
