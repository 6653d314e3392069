"""Warnings that a result may mislead. Scripts tell them apart by their codes, which never change."""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar

from skewfit.errors import FitError, InputError, SkewfitWarning, suggestion

# The codes of the mistakes that the data to be fitted may have.
INPUT_CODES = (
    "more-tables",
    "non-detects",
    "missing-code",
    "time-order",
    "dropped-censored",
    "never-true",
    "bin-gaps",
    "mostly-missing",
    "share-split",
    "not-returns",
)
CODES = (
    *INPUT_CODES,
    "ties",
    "stale-prices",
    "short-history",
    "other-group",
    "no-fit",
    "out-of-range",
    "frontier",
    "near-frontier",
    "infinite-shape",
    "pole",
    "singular-information",
    "rounding",
    "unconverged",
    "rival-slopes",
    "many-outliers",
    "extra-component",
    "one-hump",
    "overlap",
    "small-component",
    "tied-component",
    "few-draws",
    "nu-floor",
    "higher-maximum",
    "split-interval",
    "profile-gap",
    "failed-replicates",
    "few-replicates",
    "frontier-bootstrap",
    "uncalibrated",
    "inverted-test",
    "regression-errors",
    "frontier-model",
    "wald",
    "inaccurate",
    "overflow",
    "unreachable",
    "crossed-quantiles",
    "gap",
    "edge",
    "check-location",
    "check-spread",
    "check-shape",
    "check-tails",
    "check-dependence",
    "ruled-out",
    "impossible",
    "few-clusters",
    "backtest-rate",
    "backtest-runs",
    "backtest-shortfall",
    "failed-refits",
    "check-serial",
)


TIES_REMEDY = (
    "If the values are rounded, give --rounded STEP, and if a tied one is a limit, --below or --above."
)


class Caution(str):
    """A caution is the text of a warning, which also carries one of the `CODES`."""

    code: str
    finding: str  # the text without any `remedy`, in whose place a model may put its own

    def __new__(cls, code: str, text: str, remedy: str = "") -> "Caution":
        caution = super().__new__(cls, f"{text} {remedy}" if remedy else text)
        caution.code, caution.finding = code, text
        return caution

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def about(self, subject: str) -> "Caution":
        """Return the same warning with `subject` before it, such as the groups that it is about."""
        return type(self)(self.code, f"{subject}: {self}")


class Mistake(Caution):
    """A fault in the input of which there is strong evidence. It ends the call unless its code is allowed."""

    def refusal(self) -> InputError:
        return InputError(f"{self} If this is no mistake, give --allow {self.code}.")


# While a command runs, this is the function that records what would otherwise be a Python warning.
overheard: ContextVar[Callable[[Caution], None] | None] = ContextVar("overheard", default=None)


def issue(message: str, category: type[SkewfitWarning] = SkewfitWarning) -> None:
    """Raise a Python warning that names the first line outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("skewfit", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def tell(caution: Caution, category: type[SkewfitWarning] = SkewfitWarning) -> None:
    """Give a warning to the command that is running, or else to Python."""
    if listener := overheard.get():
        listener(caution)
    else:
        issue(str(caution), category)


def warning_fields(cautions: Collection[Caution]) -> dict[str, list[str]]:
    """Return the two keys that hold the warnings in a JSON result."""
    return {"warnings": list(map(str, cautions)), "warning_codes": [caution.code for caution in cautions]}


def check_codes(codes: Iterable[str]) -> None:
    """Raise `InputError` for a code that no warning has."""
    for code in codes:
        if code not in CODES:
            raise InputError(f"--allow has no warning code {code!r}. {suggestion(code, CODES)}")


def refuse_unless_allowed(cautions: Iterable[Caution], allowed: Collection[str]) -> None:
    """Raise `FitError` for any warning whose code is not allowed, as `--strict` does."""
    if codes := dict.fromkeys(caution.code for caution in cautions if caution.code not in allowed):
        raise FitError(
            "--strict makes every warning a failure, so no file was written. Deal with what is reported, "
            f"or accept it with --allow {','.join(codes)}."
        )
