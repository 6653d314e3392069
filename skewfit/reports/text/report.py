"""A report in words: its verdict, its summary, and a shape for a reader who does not know the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from skewfit.errors import plural
from skewfit.files.saved_fits import CheckResult, SavedFit
from skewfit.jsonable import Document
from skewfit.options import shell_command
from skewfit.reports.text.checks import checks_summary
from skewfit.reports.text.effects import effect_tables
from skewfit.reports.text.layout import listed, paragraphs, printable, render_table, wrapped

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution


CHOSEN_BY_LOOKING = (
    "These models do better. They were chosen by looking at the data, so their p-values flatter them."
)

_PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_NORMAL_WIDTH = 3.449  # of the middle 98% of a normal distribution, in interquartile ranges
# A t with 4 degrees of freedom is 1.5 times as wide as the normal.
_SKEWED = 1.1
_TAILS = (
    (2.5, "extremely heavy"),
    (1.4, "heavy"),
    (1.1, "somewhat heavy"),
    (0.9, "about normal"),
    (0.0, "light"),
)
_MOST_RESPONSES = 4


@dataclass(frozen=True)
class Verdict:
    """What the checks and the warnings amount to, as a word and as a sentence."""

    status: Literal["passed", "caution", "untested", "failed"]
    text: str

    @classmethod
    def of(cls, checks: Sequence[CheckResult], warning_codes: Sequence[str]) -> "Verdict":
        """Return the conclusion from a fit's checks, and from its warnings about anything else."""
        made = [check for check in checks if check.passed is not None]
        if failed := [check.name for check in made if check.status == "failed"]:
            noun = "checks" if len(failed) > 1 else "check"
            return cls("failed", f"The model does not fit: it fails the {listed(failed)} {noun}.")
        if not made:
            return cls("untested", "There are too few rows to check the model.")
        if any(check.status == "caution" for check in made):
            text = (
                "The model passes its checks, except that each row depends on the one before. That may be "
                "how they are sorted."
            )
            return cls("caution", text)
        few = {1: "the one check that applies", 2: "both checks that apply"}
        passed = few.get(len(made), f"all {len(made)} checks that apply")
        if count := sum(not code.startswith("check-") for code in warning_codes):
            warnings = "a warning" if count == 1 else f"{count} warnings"
            return cls("caution", f"The model passes {passed}, but has {warnings}.")
        return cls("passed", f"The model passes {passed}.")


def report_summary(document: Document, saved: SavedFit) -> str:
    """Return all that `report` shows on a terminal."""
    return paragraphs(
        f"{document['title']}\n{printable(document['verdict']['text'])}",
        wrapped(*document["effects"]),
        *(render_table(*table, 4) for table in effect_tables(saved)),
        wrapped(*document["shape"]),
        checks_summary(document["checks"]),
        *([CHOSEN_BY_LOOKING] if document["suggestions"] else []),
        *(
            f"{wrapped(each['finding'])}\n  {printable(shell_command(each['args']))}"
            for each in document["suggestions"]
        ),
        "The whole report is the page that -o report.html writes.",
    )


def shape_in_words(saved: SavedFit, errors: "Distribution | None") -> list[str]:
    """Return a few sentences on each response. `errors` is None where the skew depends on covariates."""
    if errors is None:
        return [
            "The skew changes with the covariates, so each row has a shape of its own. The figure shows it."
        ]
    names, sentences = saved.model["names"], []
    if count := len(saved.model.get("components", ())):
        sentences.append(
            f"The model is a mixture of {plural(count, 'component')}. This is the shape of the whole."
        )
    if transforms := saved.transforms:
        columns = listed(dict.fromkeys(each["column"] for each in transforms.values()))
        sentences.append(
            f"The model is of {listed(transforms)}, whose shape is not that of {columns} itself."
        )
    alpha = (saved.posterior or saved).estimates.get("alpha")
    for place, name in enumerate(names[:_MOST_RESPONSES]):
        first, fifth, lower, median, upper, top_fifth, last = errors.marginal(place).ppf(_PROBABILITIES)
        subject = f"About its trend, {name}" if saved.effects else name
        ratio = (top_fifth - median) / (median - fifth)
        side, far, near = ("right", "95%", "5%") if ratio > 1 else ("left", "5%", "95%")
        skew = f"{subject} is nearly symmetric."
        if (ratio := max(ratio, 1 / ratio)) >= _SKEWED:
            skew = (
                f"{subject} is skewed to the {side}: its {far} quantile lies {ratio:.1f} times as far from "
                f"the median as its {near} quantile does."
            )
            if len(names) == 1 and alpha and alpha.lower < 0 < alpha.upper:
                skew += " With so few rows, that may be chance."
        width = (last - first) / (upper - lower) / _NORMAL_WIDTH
        word = next(word for least, word in _TAILS if width >= least)
        sentences.append(
            f"{skew} Its tails are {word}: the middle 98% of it is {width:.1f} times as wide as that of a "
            "normal distribution with the same quartiles."
        )
    return sentences
