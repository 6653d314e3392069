"""The errors that users see. Each message gives a cause and a remedy."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The call or its input is wrong. The shell exits with status 2."""


class NoRowsError(InputError):
    """No row has a value. That ends a fit, but leaves a prediction's scores merely empty."""


class FitError(RuntimeError):
    """The likelihood has no trustworthy maximum, or `strict` met a warning. The shell exits with status 3."""


class SkewfitWarning(UserWarning):
    """A result may mislead. The message ends with the code that `allow` takes, in brackets."""


class AccuracyWarning(SkewfitWarning):
    """A probability's estimated error is more than 1% of it."""


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(names: Iterable[object], most: int = 12) -> str:
    """Return the names in quotes, separated by commas, and cut short where there are many."""
    listed = [repr(str(name)) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Return the sentence that follows "no such name": the nearest choice, or else all of them."""
    choices = list(choices)
    folded = {choice.casefold(): choice for choice in choices}
    wanted = name.casefold()

    def likeness(choice: str) -> tuple[float, bool]:
        # Short names tie often, and a slip is rarer at the start of a word.
        return difflib.SequenceMatcher(None, choice, wanted).ratio(), choice[:1] == wanted[:1]

    if close := difflib.get_close_matches(wanted, folded, n=10):
        return f"Did you mean {name if name in choices else folded[max(close, key=likeness)]!r}?"
    return f"Choose from {quoted(choices)}."
