"""Quantiles of the column behind a response such as log(time)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from skewfit.api.given_model import GivenModel
from skewfit.api.journal import Journal
from skewfit.errors import InputError
from skewfit.files.formulas.factors import Transformed
from skewfit.numerics.arrays import Floats
from skewfit.numerics.inverse import Inverse


@dataclass(frozen=True)
class OwnScale:
    """The way back from a monotone transform to the column behind it.

    Attributes
    ----------
    column
        The name of that column.
    suffix
        What follows the names of the response's own results, such as "[log(time)]" among several.
    inverse
        The inverse of the transform.
    """

    column: str
    suffix: str
    inverse: Inverse

    def source(self, probability: float) -> float:
        """Return the probability of the response's quantile that gives this quantile of the column."""
        return probability if self.inverse.sign > 0 else round(1 - probability, 15)

    def columns(self, found: Mapping[str, Floats], probabilities: Sequence[float]) -> dict[str, Floats]:
        """Return the column's quantiles and any ends of their intervals, from those `found` already."""
        ends = ("", "_lower", "_upper")
        sources = ends if self.inverse.sign > 0 else ("", "_upper", "_lower")
        return {
            f"quantile_{probability}[{self.column}]{end}": self.inverse(found[key])
            for probability in probabilities
            for end, source in zip(ends, sources, strict=True)
            if (key := f"quantile_{self.source(probability)}{self.suffix}{source}") in found
        }


def saved_transform(given: GivenModel, name: str) -> tuple[Transformed, tuple[float, float] | None] | None:
    """Return a response's arithmetic on one column, and that column's range if the fit recorded it."""
    try:
        if saved := given.saved("transforms").get(name):
            low, high = map(float, saved["range"])
            factor, span = Transformed(name, str(saved["expression"])), (low, high)
        elif re.fullmatch(r"\w+\(.+\)", name) and given.saved("options").get("formula"):
            factor, span = Transformed(name, name.removeprefix("I")), None
        else:
            return None
        return (factor, span) if len(factor.columns) == 1 else None
    except (InputError, KeyError, TypeError, ValueError):
        return None


def _transformed(transform: Transformed, values: Floats) -> Floats:
    return transform.at({transform.columns[0]: values})


def own_scales(given: GivenModel, journal: Journal) -> list[OwnScale]:
    """Return the way back for each response that is a monotone transform of one column."""
    scales, names = dict[str, OwnScale](), given.distribution.names
    for name in names:
        if not (saved := saved_transform(given, name)):
            continue
        transform, span = saved
        if (column := transform.columns[0]) in names or column in scales:
            continue
        if inverse := Inverse.of(partial(_transformed, transform), span):
            scales[column] = OwnScale(column, f"[{name}]" if len(names) > 1 else "", inverse)
            journal.note(f"The columns quantile_P[{column}] are on the scale of {column!r} itself.")
        else:
            journal.note(
                f"{name} is not known to be monotone, so there are no quantiles of {column!r} itself."
            )
    return list(scales.values())
