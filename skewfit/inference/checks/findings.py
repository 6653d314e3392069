"""What the checks find, and the rule by which one fails.

A check fails only if its fault is both beyond chance and large enough to matter. No real column is exactly a
skew t, so with enough rows a p-value alone would fail every fit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from skewfit.numerics.arrays import Floats

FAILS_BELOW = 0.005  # so that a right model fails any of the five well under 5% of the time
FEWEST_ROWS = 15  # a judgement: with fewer, no test has any power

Status = Literal["passed", "failed", "caution", "untested"]
# Each kind of finding has its own measure of size, and matters from the value given here. The values are
# judgements. benchmarks/checks_study.py measures what they catch, and how often they fail real columns.
Kind = Literal["location", "spread", "shape", "tails", "values", "sizes"]
SMALLEST_THAT_MATTERS: dict[Kind, float] = {
    "location": 0.25,  # the range of a trend in the residuals, in standard deviations
    "spread": 1.25,  # their largest scale over their smallest
    "shape": 0.04,  # the largest error in a probability
    "tails": 1.5,  # the factor between the rows seen and expected beyond a quantile
    "values": 0.1,  # the correlation of a residual with the one before
    "sizes": 0.06,  # the mean correlation of its size with the last few
}


@dataclass(frozen=True)
class Covariate:
    """A variable along which the residuals should show no trend."""

    name: str | None  # None for the fitted location
    values: Floats  # for each observation; codes, if it is categorical
    is_categorical: bool = False
    is_in_location: bool = True  # whether the model's location has a term in it


class Tail(NamedTuple):
    """The rows that lie beyond one fitted quantile, on the side away from the median."""

    probability: float
    observed: float  # the fraction of the rows
    is_near: bool  # whether the rows' own quantile is so close to it that their count does not matter


class Finding(NamedTuple):
    """The result of one of a check's tests."""

    kind: Kind
    p_value: float
    response: str  # empty for all of them together
    size: float
    covariate: Covariate | None = None
    tail: Tail | None = None

    @property
    def is_beyond_chance(self) -> bool:
        return self.p_value < FAILS_BELOW

    @property
    def excess(self) -> float:
        """The log of how many times larger the fault is than the smallest that matters."""
        size, least = abs(self.size), SMALLEST_THAT_MATTERS[self.kind]
        # A factor is no fault at 1.
        return math.log(
            math.log(size) / math.log(least) if self.kind in ("spread", "tails") else size / least
        )

    @property
    def matters(self) -> bool:
        is_large = abs(self.size) >= SMALLEST_THAT_MATTERS[self.kind] and not (
            self.tail and self.tail.is_near
        )
        return self.is_beyond_chance and is_large


@dataclass(frozen=True)
class Check:
    """The tests for one kind of fault."""

    name: str  # location, spread, shape, tails or serial
    findings: tuple[Finding, ...] = ()  # the most telling first, with p-values that allow for their number
    obstacle: str | None = None  # why there are none: few, constant, saturated, weighted, sorted or clustered
    is_decisive: bool = True  # or else a failure may come from how the file happens to be sorted

    @classmethod
    def of(cls, name: str, findings: Iterable[Finding], obstacle: str | None = None) -> "Check":
        """Return a check with Bonferroni's correction, or with the `obstacle` if there are no findings."""
        listed = list(findings)
        adjusted = [each._replace(p_value=min(1.0, each.p_value * len(listed))) for each in listed]
        ranked = sorted(adjusted, key=lambda finding: (not finding.matters, finding.p_value))
        return cls(name, tuple(ranked), None if ranked else obstacle)

    @property
    def faults(self) -> list[Finding]:
        """The findings that matter."""
        return [finding for finding in self.findings if finding.matters]

    @property
    def status(self) -> Status:
        if not self.findings:
            return "untested"
        if not self.faults:
            return "passed"
        return "failed" if self.is_decisive else "caution"
