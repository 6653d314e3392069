"""The interval in which each row's response lies, from its cell and from the options."""

from collections.abc import Iterable, Mapping

import numpy as np

from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError
from skewfit.files.formulas.conditions import Condition
from skewfit.files.formulas.derived import finite_numbers, inputs_of, lag_of_limits
from skewfit.files.formulas.factors import Atom, Transformed, settle
from skewfit.files.tables.in_memory import table_of
from skewfit.files.tables.spelling import step_between
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats, Mask
from skewfit.numerics.p_values import at_least

_CHECKED_VALUES = 400  # of the column, at which each row's transform must keep its direction
_ROWS_AT_ONCE = 2_000  # bounds the memory of that check
_SELECTIVE_BELOW = 0.001  # the p-value under which rows are taken to be dropped for being censored
_GROSS_LOSS = 0.2  # of the censored rows
_KINDS = {
    "below": "below a limit",
    "above": "above a limit",
    "between": "within an interval",
    "exact": "exact",
}


@frozen
class Bounded:
    """A response's column as intervals, before any rows are dropped."""

    column: str
    bounds: Floats  # (rows, 2), in the column's own units
    is_flagged: Mask  # as beyond a limit, whether or not the limit is there
    missing: Mapping[str, Mask]  # the rows that cannot be used for want of each column


@frozen
class Censoring:
    """The checked options that make a response an interval. It is false if none is given."""

    conditions: list[Condition]  # of --below and of --above
    up_to: str | None
    rounded: float | None

    def __bool__(self) -> bool:
        return bool(self.conditions or self.up_to or self.rounded)

    @property
    def columns(self) -> list[str]:
        names = [name for condition in self.conditions for name in condition.columns]
        return [*names, self.up_to] if self.up_to else names

    def column_of(self, atom: Atom, table: Table, used: Iterable[str]) -> str | None:
        """Return the column of the response that has limits, or else its first if an option asks for one.

        `used` has the columns of the whole model, and none of them may be an earlier value of that one.
        """
        inputs = {name: inputs_of(name, table) for name in atom.columns}
        own = [name for name, behind in inputs.items() if not any(rows for _, rows in behind)]
        limited = [name for name in own if any(table.has_limits(source) for source, _ in inputs[name])]
        if len(limited) > 1:
            raise InputError(
                f"{atom.name} has censored values in both {limited[0]!r} and {limited[1]!r}. Work out each "
                "row's lower and upper end, and give them as -y and --up-to."
            )
        if self and not own:
            raise InputError(f"{atom.name} has no column of its own to be censored. Make it a column.")
        if not (limited or self):
            return None
        column = (limited or own)[0]
        # A rounded value is so near the truth that it may be lagged.
        if limited or self.conditions or self.up_to:
            inexact = {self.up_to, *(source for source, _ in inputs[column])}
            for source, rows in (each for name in used for each in inputs_of(name, table)):
                if rows and source in inexact:
                    raise lag_of_limits(source)
        return column

    def bounded(self, table: Table, column: str) -> Bounded:
        lower, upper = self._ends(table, column)
        missing = {column: np.isnan(lower) | (np.isneginf(lower) & np.isposinf(upper))}
        is_below, is_above = np.isneginf(lower) & ~missing[column], np.isposinf(upper) & ~missing[column]
        is_settled = is_below | is_above | missing[column]
        for condition in self.conditions:
            found = condition.values(table)
            (is_below if condition.option == "--below" else is_above)[found == 1] = True
            name = next((name for name in condition.columns if name != column), column)
            missing[name] = missing.get(name, False) | (np.isnan(found) & ~is_settled)
        both = is_below & is_above & ~missing[column]
        _refuse(table, both, "the value is both below and above its limit. Check --below and --above.")
        if self.rounded:
            half = self.rounded / 2 * ((lower == upper) & ~is_below & ~is_above)
            lower, upper = lower - half, upper + half
        lower[is_below], upper[is_above] = -np.inf, np.inf
        return Bounded(column, np.column_stack([lower, upper]), is_below | is_above, missing)

    def _ends(self, table: Table, column: str) -> tuple[Floats, Floats]:
        """Return the ends that the cells give, with those of --up-to."""
        cells = table.bounds(column)
        lower, upper = cells.T.copy()
        if not self.up_to:
            is_infinite = np.isinf(lower) & (lower == upper)
            _refuse(table, is_infinite, f"{column!r} is infinite. Give the limit that it is beyond.")
            return lower, upper
        tops = table.bounds(self.up_to)
        stands_alone = (lower < upper) & (np.isnan(tops[:, 0]) | (stand_ins(tops) == stand_ins(cells)))
        is_limit = (lower < upper) | (tops[:, 0] < tops[:, 1])
        fault = "a cell such as <5 cannot be an end of an interval."
        _refuse(table, is_limit & ~stands_alone, f"{fault} Write the number, and leave an open end empty.")
        lower[np.isnan(lower)] = -np.inf
        upper = np.where(stands_alone, upper, np.where(np.isnan(tops[:, 1]), np.inf, tops[:, 1]))
        if (crossed := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
            _refuse(
                table,
                crossed,
                f"the lower end {lower[crossed][0]:g} in {column!r} is above the upper end, "
                f"{upper[crossed][0]:g} in {self.up_to!r}. Give the lower ends as -y and the upper ones as "
                "--up-to, and leave an open end empty.",
            )
        return lower, upper

    def notes(self, bounds: Floats) -> list[str]:
        """Return what is odd about the kept rows' bounds, given the options. Some notes are warnings."""
        if self.up_to and (step := step_between(bounds)):
            bins = np.unique(bounds[bounds[:, 0] < bounds[:, 1]], axis=0)
            text = (
                f"The bins leave gaps of {step:g} between them, as 20 to 24 and 25 to 29 do, and are fitted "
                f"as written. If each really reaches up to the next, the mean is {step / 2:g} too low. Add "
                f"{step:g} to the column {self.up_to!r}, or write each bin in one cell, like 20-24."
            )
            # Most bins are one step from the next, unlike scattered intervals.
            if 2 * np.isclose(bins[1:, 0] - bins[:-1, 1], step).sum() >= max(len(bins), 3):
                # A gap as wide as a bin may be a bin that no row fell in.
                kind = Caution if np.isclose(np.diff(bins), step).any() else Mistake
                return [kind("bin-gaps", text)]
        if not (step := self.rounded):
            return []
        middles = stand_ins(bounds[np.isclose(np.diff(bounds)[:, 0], step)])
        if not middles.size or np.abs(((middles - middles[0]) / step + 0.5) % 1 - 0.5).max() < 0.01:
            return []
        return [
            f"The values are not whole steps of {step:g} apart. Each is still taken to be "
            f"good to ±{step / 2:g}."
        ]


def _refuse(table: Table, rows: Mask, fault: str) -> None:
    if rows.any():
        count = f" ({rows.sum():,} rows are like this.)" if rows.sum() > 1 else ""
        raise InputError(f"{table.place(int(rows.argmax()))}: {fault}{count}")


def dropped_censored(bounded: Bounded, complete: Mask) -> list[Caution]:
    """Object where censored rows are dropped for want of a limit, or far more often than the others are."""
    flagged, column = bounded.is_flagged, bounded.column
    lost, total = flagged & ~complete, np.count_nonzero(flagged)
    count, unbounded = np.count_nonzero(lost), np.count_nonzero(lost & bounded.missing[column])
    is_selective = at_least(int(count), int((~complete).sum()), float(flagged.mean())) < _SELECTIVE_BELOW
    if unbounded:
        remedy = f"If their limits are in another column, write coalesce({column}, THAT_COLUMN) in --formula."
        count, cause = unbounded, f"have no value in {column!r}"
    elif is_selective:
        remedy = "Leave out the column that is missing in those rows."
        cause = "lack a covariate or a weight, far more often than the other rows do"
    else:
        return []
    text = (
        f"{count:,} of the {total:,} rows that are flagged as censored {cause}, and are dropped. "
        f"That biases every estimate. {remedy}"
    )
    is_gross = (is_selective and count >= _GROSS_LOSS * total) or unbounded > max(1, total / 2)
    return [(Mistake if is_gross else Caution)("dropped-censored", text)]


def transformed(atom: Atom, table: Table, column: str, bounds: Floats) -> tuple[Floats, Transformed | None]:
    """Return the bounds of the response in complete rows, and its transform if it has one.

    An open end stays open. Both are open in a row that says nothing, as one above 0 does under the log.
    """
    if atom.expression is None:
        return bounds, None
    others = {name: finite_numbers(table, name) for name in atom.columns if name != column}
    factor = settle(atom, table_of([(column, stand_ins(bounds)), *others.items()]) if atom.learns else table)
    assert isinstance(factor, Transformed)
    signs = _directions(factor, column, bounds, others)[:, None]
    ends = signs * factor.at({column: bounds} | {name: values[:, None] for name, values in others.items()})
    says_nothing = ((ends == [-np.inf, np.inf]) | np.isinf(bounds)).all(axis=1)
    # An end at or past the edge of the transform's domain, as 0 is for the log, bounds nothing.
    is_open = np.isinf(bounds) | (~np.isfinite(ends) & (bounds[:, :1] < bounds[:, 1:]))
    ends = np.where(is_open, [-np.inf, np.inf], ends)
    if (ruined := np.asarray(~np.isfinite(ends).any(axis=1) & ~says_nothing)).any():
        value = stand_ins(bounds[ruined][0])
        fault = f"{atom.name} is not finite where {column} is {value:g}."
        _refuse(table, ruined, f"{fault} Change the transform, or give the real limit.")
    return np.where(signs > 0, ends, -ends[:, ::-1]), factor


def _directions(factor: Transformed, column: str, bounds: Floats, others: dict[str, Floats]) -> Floats:
    """Return 1 for each row whose response rises with the column over all that the rows allow, or else -1."""
    finite = bounds[np.isfinite(bounds)]
    low, high = finite.min(), finite.max()
    width = high - low or abs(high) or 1.0
    if np.isinf(bounds[:, 0]).any():
        # A quantity that is always positive is taken to be so below its limits too.
        low = low / 1e3 if low >= 0 else low - width
    grid = np.linspace(low, high + width * np.isinf(bounds[:, 1]).any(), _CHECKED_VALUES)
    # Rows with the same other values have the same curve.
    settings, places = np.zeros((1, 0)), np.zeros(len(bounds), int)
    if others:
        settings, places = np.unique(np.column_stack(list(others.values())), axis=0, return_inverse=True)
    directions = []
    for some in np.split(settings, range(_ROWS_AT_ONCE, len(settings), _ROWS_AT_ONCE)):
        curves = factor.at({column: grid[None]} | dict(zip(others, some.T[:, :, None], strict=True)))
        with np.errstate(invalid="ignore"):
            steps = np.diff(np.broadcast_to(curves, (len(some), len(grid))))
        is_defined = np.isfinite(steps)
        rising, falling = ((way & is_defined).sum(axis=1) for way in (steps > 0, steps < 0))
        is_flat = rising + falling < 0.9 * is_defined.sum(axis=1)  # as a floor or a step is
        if grid[0] < grid[-1] and ((np.minimum(rising, falling) > 0) | is_flat).any():
            raise InputError(
                f"{factor.name} is not monotone in {column!r} between {grid[0]:.6g} and {grid[-1]:.6g}, so a "
                f"limit on {column!r} is no limit on it. Use a transform that only rises or only falls, such "
                "as log()."
            )
        directions.append(np.where(falling > 0, -1.0, 1.0))
    return np.concatenate(directions)[places.ravel()]


def counts_of(bounds: Floats, weights: Floats | None) -> dict[str, float]:
    """Return the number of rows of each kind, or their total weight."""
    lower, upper = bounds.T
    kinds = {"exact": lower == upper, "below": np.isinf(lower), "above": np.isinf(upper)}
    kinds["between"] = ~np.any(list(kinds.values()), axis=0)
    totals = {kind: float(rows.sum() if weights is None else weights @ rows) for kind, rows in kinds.items()}
    return {kind: int(total) if total.is_integer() else total for kind, total in totals.items()}


def counted(counts: dict[str, float]) -> str:
    """Return the counts in words, such as "12 below a limit, 3 above a limit and 41 exact"."""
    phrases = [f"{counts[kind]:,.10g} {word}" for kind, word in _KINDS.items() if counts[kind]]
    *first, last = phrases or ["none"]
    return f"{', '.join(first)} and {last}" if first else last
