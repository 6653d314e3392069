"""The interval in which each row's response lies, from its cell and from the options that speak of it."""

from dataclasses import dataclass

import numpy as np

from skewfit.errors import InputError
from skewfit.files.formulas.atoms import Atom, settle
from skewfit.files.formulas.conditions import Condition
from skewfit.files.formulas.factors import Transformed, finite_numbers
from skewfit.files.tables.in_memory import table_of
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats, Mask

_CHECKED_ROWS, _CHECKED_VALUES = 200, 400


@dataclass(frozen=True)
class Censoring:
    below: Condition | None = None
    above: Condition | None = None
    up_to: str | None = None
    rounded: float | None = None

    def __bool__(self) -> bool:
        return any(value is not None for value in vars(self).values())

    @property
    def columns(self) -> list[str]:
        conditions = filter(None, (self.below, self.above))
        return [name for condition in conditions for name in condition.columns] + list(
            filter(None, [self.up_to])
        )

    def bounds(self, table: Table, column: str) -> tuple[Floats, dict[str, Mask]]:
        """(rows, 2) in the column's own units, and the rows that are missing for want of each column."""
        values, sides = table.limits(column)
        lower, upper, missing = values.copy(), values.copy(), {column: np.isnan(values)}
        if self.up_to:
            tops, top_sides = table.limits(self.up_to)
            is_limit = (sides != 0) & (np.isnan(tops) | (tops == values))
            _refuse(table, ((sides != 0) | (top_sides != 0)) & ~is_limit, _LIMIT_AND_ENDS)
            lower, upper = np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(tops), np.inf, tops)
            upper[is_limit] = lower[is_limit]
            missing = {column: np.isneginf(lower) & np.isposinf(upper)}
            if (crossed := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
                ends = f"{lower[crossed][0]:g} in {column!r} is above the upper end, {upper[crossed][0]:g}"
                remedy = (
                    "Give the lower ends as -y and the upper ones as --up-to, and leave an open end empty."
                )
                _refuse(table, crossed, f"the lower end {ends} in {self.up_to!r}. {remedy}")
        else:
            _refuse(table, np.isinf(values), f"{column!r} is infinite. Give the limit that it is beyond.")
        is_below, is_above = sides < 0, sides > 0
        for condition, flags in ((self.below, is_below), (self.above, is_above)):
            if condition:
                found = condition.values(table)
                flags |= found == 1
                name = next((name for name in condition.columns if name != column), column)
                missing[name] = missing.get(name, False) | (np.isnan(found) & (sides == 0) & ~missing[column])
        _refuse(
            table,
            is_below & is_above,
            "the value is both below and above its limit. Check --below and --above.",
        )
        if self.rounded:
            half = self.rounded / 2 * ((lower == upper) & ~is_below & ~is_above)
            lower, upper = lower - half, upper + half
        lower[is_below], upper[is_above] = -np.inf, np.inf
        missing[column] |= np.isneginf(lower) & np.isposinf(upper)
        return np.column_stack([lower, upper]), missing


_LIMIT_AND_ENDS = (
    "a cell such as <5 cannot be an end of an interval. Write the number, and leave an open end empty."
)


def _refuse(table: Table, rows: Mask, fault: str) -> None:
    if rows.any():
        count = f" ({rows.sum():,} rows are like this.)" if rows.sum() > 1 else ""
        raise InputError(f"{table.place(int(rows.argmax()))}: {fault}{count}")


def censored_column(atom: Atom, table: Table, censoring: Censoring) -> str | None:
    """The column of the response that has limits, or else its first if an option asks for one."""
    own = [name for name in atom.columns if table.has(name)]
    if len(limited := [name for name in own if table.has_limits(name)]) > 1:
        raise InputError(
            f"{atom.name} has censored values in both {limited[0]!r} and {limited[1]!r}. Work out each row's "
            "lower and upper end, and give them as -y and --up-to."
        )
    if censoring and not own:
        raise InputError(f"{atom.name} has no column of its own to be censored. Make it a column.")
    if limited:
        return limited[0]
    return own[0] if censoring else None


def transformed(atom: Atom, table: Table, column: str, bounds: Floats) -> tuple[Floats, Transformed | None]:
    """The bounds of the response, for complete rows. An open end stays open."""
    if atom.expression is None:
        return bounds, None
    others = {name: finite_numbers(table, name) for name in atom.columns if name != column}
    factor = settle(
        atom,
        table_of([(column, stand_ins(bounds)), *others.items()], ReadOptions()) if atom.learns else table,
    )
    assert isinstance(factor, Transformed)
    sign = _direction(factor, column, bounds, others)
    ends = sign * factor.at({column: bounds} | {name: values[:, None] for name, values in others.items()})
    # An end at or past the edge of the transform's domain, as 0 is for the log, bounds nothing.
    is_open = np.isinf(bounds) | (~np.isfinite(ends) & (bounds[:, :1] < bounds[:, 1:]))
    ends = np.where(is_open, [-np.inf, np.inf], ends)
    if (ruined := np.asarray(~np.isfinite(ends).any(axis=1))).any():
        value = stand_ins(bounds[ruined][0])
        _refuse(
            table,
            ruined,
            f"{atom.name} is not finite where {column} is {value:g}. Change the transform, or give the real "
            "limit.",
        )
    return (ends if sign > 0 else -ends[:, ::-1]), factor


def _direction(factor: Transformed, column: str, bounds: Floats, others: dict[str, Floats]) -> int:
    """1 if the response rises with the column over all that the rows allow, and -1 if it falls."""
    finite = bounds[np.isfinite(bounds)]
    low, high = finite.min(), finite.max()
    spread = high - low or abs(high) or 1.0
    # A quantity that is always positive is taken to be so below its limits too.
    low = (min(low / 1e3, low) if low >= 0 else low - spread) if np.isinf(bounds[:, 0]).any() else low
    grid = np.linspace(low, high + spread * np.isinf(bounds[:, 1]).any(), _CHECKED_VALUES)
    step = 1 + len(bounds) // _CHECKED_ROWS
    curves = factor.at({column: grid[None]} | {name: values[::step, None] for name, values in others.items()})
    with np.errstate(invalid="ignore"):
        steps = np.diff(curves)
    signs = np.sign(steps[np.isfinite(steps)])
    if signs.size and grid[0] < grid[-1] and (signs.min() < 0 < signs.max() or np.abs(signs).mean() < 0.9):
        raise InputError(
            f"{factor.name} is not monotone in {column!r} between {grid[0]:.6g} and {grid[-1]:.6g}, so a "
            f"limit on {column!r} is no limit on it. Use a transform that only rises or only falls, such as "
            "log()."
        )
    return -1 if signs.sum() < 0 else 1


def counts_of(bounds: Floats, weights: Floats | None) -> dict[str, float]:
    """By weight, on the scale of the column."""
    lower, upper = bounds.T
    kinds = {"exact": lower == upper, "below": np.isinf(lower), "above": np.isinf(upper)}
    kinds["between"] = ~np.any(list(kinds.values()), axis=0)
    totals = {kind: float(rows.sum() if weights is None else weights @ rows) for kind, rows in kinds.items()}
    return {kind: int(total) if total.is_integer() else total for kind, total in totals.items()}


def counted(counts: dict[str, float]) -> str:
    """Such as "12 below a limit, 3 above a limit and 41 exact"."""
    words = {
        "below": "below a limit",
        "above": "above a limit",
        "between": "within an interval",
        "exact": "exact",
    }
    *first, last = [f"{counts[kind]:,.10g} {word}" for kind, word in words.items() if counts[kind]] or [
        "none"
    ]
    return f"{', '.join(first)} and {last}" if first else last


def rounding_notes(bounds: Floats, step: float | None) -> list[str]:
    middles = stand_ins(bounds[np.isclose(np.diff(bounds)[:, 0], step or np.nan)])
    if not (step and middles.size) or np.abs(((middles - middles[0]) / step + 0.5) % 1 - 0.5).max() < 0.01:
        return []
    return [
        f"The values are not whole steps of {step:g} apart. Each is still taken to be good to ±{step / 2:g}."
    ]
