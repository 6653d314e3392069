"""Warnings about values that a fit would take at their word: codes, dropped non-detects and lumps of ties."""

import re

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import quoted
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats

_CODE = re.compile(
    r"-?(9{2,}[0-8]?|9+\.9+|8{3,}|7{3,}|3276[78]|65535|1e\+\d\d|9\.9\d*e\+\d\d|9{4,}\.?\d*)|-9"
)
_SAMPLED_ROWS = 20_000
_LUMP_SHARE = 0.03


def dropped_non_detects(table: Table, column: str) -> list[Caution]:
    if not (words := table.dropped_as_censored(column)) or not np.isnan(table.limits(column)[0]).any():
        return []
    text = (
        f"--na drops {quoted(words)} from {column!r}. Values beyond a limit of detection are not missing at "
        "random, so leaving them out biases every estimate. "
        "Leave out that --na: a response's cells such as <0.5 are fitted as censored values."
    )
    return [Caution("non-detects", text)]


def missing_codes(column: str, values: Floats, is_response: bool) -> list[Caution]:
    """Extreme values that stand far from the rest, and are spelled like codes or else are repeated."""
    codes: dict[float, int] = {}
    if not len(values) or not any(
        _CODE.fullmatch(f"{end:.10g}") or (is_response and np.count_nonzero(values == end) > 2)
        for end in (values.min(), values.max())
    ):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    is_spelled = {value: bool(_CODE.fullmatch(f"{value:.10g}")) for value in [*distinct[:3], *distinct[-3:]]}
    plain = distinct[~np.isin(distinct, [value for value, spelled in is_spelled.items() if spelled])]
    for value, spelled in is_spelled.items():
        count, rest = int(counts[distinct == value][0]), plain[plain != value]
        if len(rest) < (2 if spelled else 10):
            continue
        gap, spread = max(rest[0] - value, value - rest[-1]), np.ptp(np.quantile(rest, [0.02, 0.98]))
        is_long = len(f"{abs(value):.10g}") > 2
        if spelled:
            is_impossible = value < 0 <= rest[0] and len(rest) > 10 and (is_long or count > 1)
            is_code = is_impossible or gap > spread * (0.5 if count > 1 else 1 if is_long else np.inf)
        else:
            is_code = is_response and count > 2 and gap > 2 * spread and count > np.median(counts)
        if is_code:
            codes[value] = count
    if not codes:
        return []
    listed = " and ".join(
        f"{value:.10g} in {count:,} row{'s' * (count > 1)}" for value, count in codes.items()
    )
    remedy = " ".join(f"--na={value:.15g}" for value in codes)
    text = (
        f"The column {column!r} has {listed}, far from its other values. That looks like a code for a "
        f"missing value, and it is fitted as data. If so, give {remedy}."
    )
    return [Caution("missing-code", text)]


def lump(name: str, values: Floats, weights: Floats | None) -> list[Caution]:
    """One value that is far commoner than rounding explains, to judge by its neighbours and runners-up."""
    rows = (
        np.random.default_rng(0).integers(len(values), size=_SAMPLED_ROWS)
        if len(values) > _SAMPLED_ROWS
        else slice(None)
    )
    distinct, places = np.unique(values[rows], return_inverse=True)
    counts = np.bincount(places, None if weights is None else weights[rows])
    if len(distinct) < 5:
        return []
    top = int(counts.argmax())
    usual = max(np.sort(counts)[-3], *counts[max(top - 1, 0) : top], *counts[top + 1 : top + 2])
    chance = 3 * np.sqrt(usual) + 2 * (np.sort(counts)[-2] > 1)  # more, where other values tie too
    if counts[top] <= 2.5 * usual + chance or counts[top] - usual < _LUMP_SHARE * counts.sum():
        return []
    share = np.average(values == distinct[top], weights=weights)
    text = (
        f"{share:.0%} of the values of {name!r} equal {distinct[top] + 0.0:.10g} exactly, far more than "
        "rounding explains. No continuous law has such a lump of ties, so the fit gets too sharp a peak and "
        f"the wrong tails. {TIES_REMEDY} Otherwise fit the other rows, and allow for that share separately."
    )
    return [Caution("ties", text)]
