"""Quantiles of the column behind a response such as log(time)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from skewfit.api.given_model import GivenModel
from skewfit.api.journal import Journal
from skewfit.errors import InputError
from skewfit.files.formulas.factors import Transformed
from skewfit.numerics.arrays import Floats
from skewfit.numerics.inverse import Inverse


@dataclass(frozen=True)
class OwnScale:
    column: str
    suffix: str  # of the response's own columns
    inverse: Inverse

    def source(self, share: float) -> float:
        """The response's quantile that gives this one."""
        return share if self.inverse.sign > 0 else round(1 - share, 15)

    def columns(self, found: Mapping[str, Floats], shares: Sequence[float]) -> dict[str, Floats]:
        ends = ("", "_lower", "_upper")
        sources = ends if self.inverse.sign > 0 else ("", "_upper", "_lower")
        return {
            f"quantile_{share}[{self.column}]{end}": self.inverse(found[key])
            for share in shares
            for end, source in zip(ends, sources, strict=True)
            if (key := f"quantile_{self.source(share)}{self.suffix}{source}") in found
        }


def saved_transform(given: GivenModel, name: str) -> tuple[Transformed, tuple[float, float] | None] | None:
    """A response's arithmetic on one column, and the range of that column if the fit recorded it."""
    try:
        if saved := (given.saved("transforms") or {}).get(name):
            low, high = map(float, saved["range"])
            factor, span = Transformed(name, str(saved["expression"])), (low, high)
        elif re.fullmatch(r"\w+\(.+\)", name) and (given.saved("options") or {}).get("formula"):
            factor, span = Transformed(name, name.removeprefix("I")), None
        else:
            return None
        return (factor, span) if len(factor.columns) == 1 else None
    except (InputError, KeyError, TypeError, ValueError):
        return None


def own_scales(given: GivenModel, journal: Journal) -> list[OwnScale]:
    scales, names = dict[str, OwnScale](), given.law.names
    for name in names:
        if not (found := saved_transform(given, name)) or (column := found[0].columns[0]) in (
            *names,
            *scales,
        ):
            continue
        if inverse := Inverse.of(lambda values, f=found[0]: f.at({f.columns[0]: values}), found[1]):  # type: ignore[misc]
            scales[column] = OwnScale(column, f"[{name}]" * (len(names) > 1), inverse)
            journal.note(f"The columns quantile_P[{column}] are on the scale of {column!r} itself.")
        else:
            journal.note(
                f"{name} is not known to be monotone, so there are no quantiles of {column!r} itself."
            )
    return list(scales.values())
