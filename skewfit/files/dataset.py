"""From a table and a selection of its columns to the arrays that a fit works on, whole or in groups."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import TypedDict

import numpy as np

from skewfit import limits
from skewfit.cautions import Mistake
from skewfit.errors import InputError, NoRowsError, quoted
from skewfit.files.censoring import Bounded, counted, counts_of, dropped_censored, transformed
from skewfit.files.formulas.derived import (
    DerivedTable,
    finite_numbers,
    inputs_of,
    is_average,
    own_series,
    source_of,
    uses_other_rows,
    with_derived,
)
from skewfit.files.formulas.factors import Atom, Categorical, Factor, Transformed, settle
from skewfit.files.formulas.formula import traded, volatility_notes, with_volatility
from skewfit.files.formulas.recipe import VAST_ROWS, Recipe, columns_of, complete_rows
from skewfit.files.screening import Lump, earlier_codes, screened
from skewfit.files.selection import CENSORING_OPTIONS, Choice, Selection, choose_columns
from skewfit.files.tables.table import Table
from skewfit.files.time_order import TimeOrder, time_order
from skewfit.frozen import frozen
from skewfit.models.observations import INTERCEPT, PARTS, Observations, Part, stand_ins
from skewfit.numerics.arrays import Floats, Integers, Mask

_LOCATION = "location"
_KEEP_THEM = "--copula st uses every row, with whichever of the responses it has."
_NO_SCORE = "A copula joins each value's normal score, which a censored or rounded one lacks."

Group = Mapping[str, str]  # a group's label in each of the columns
SizeCheck = Callable[[int, int, int], None]


class Transform(TypedDict):
    """What a saved fit records of a response that is arithmetic on one column."""

    column: str
    expression: str
    range: list[float] | None  # the column's least and greatest value; in a saved fit, a range within that


@frozen
class Dataset:
    """The arrays that a fit works on, and how they were made from a table."""

    observations: Observations
    notes: tuple[str, ...]  # the table's own included; some are warnings
    selection: Selection  # resolved: building from it again gives the same observations
    design: Recipe
    part_designs: dict[str, Recipe]  # of a scale or a skew that varies
    transforms: dict[str, Transform]  # by the name of the response
    censoring: dict[str, float] | None  # how many rows are of each kind
    covariates: Mapping[str, bool]  # the columns behind all the terms, and whether each is categories
    lumps: tuple[Lump, ...]  # whether one matters is known only after the fit
    table: DerivedTable  # all the rows that were read and meet any --where, with any derived columns
    is_kept: Mask  # which of them are in use
    margins: tuple["Dataset", ...] = ()  # under a copula, each response's own rows and designs

    def as_fitted(self, margins: Iterable[Observations]) -> "Dataset":
        """Return the dataset with its margins' rows as their fits weighted them."""
        pairs = zip(self.margins, margins, strict=True)
        return replace(self, margins=tuple(replace(own, observations=rows) for own, rows in pairs))

    @cached_property
    def kept(self) -> Table:
        """The table of the rows in use."""
        return self.table if self.is_kept.all() else self.table.take(self.is_kept)

    @cached_property
    def time_order(self) -> TimeOrder:
        """The kept rows' order in time. It raises `InputError` where their dates are ambiguous."""
        chosen = self.selection
        order = self.table.order or time_order(self.table, chosen.time, chosen.reserved, chosen.y)
        return order.take(self.is_kept)

    @property
    def plain_covariates(self) -> dict[str, bool]:
        """The `covariates` that mean something alone, unlike an average or a price in a return."""
        recipes = (self.design, *self.part_designs.values())
        changes = (factor for recipe in recipes for factor in recipe.factors if factor.is_difference)
        lags = (source_of(column) for factor in changes for column in factor.columns)
        differenced = {source for source, rows in lags if rows}
        return {
            name: is_text
            for name, is_text in self.covariates.items()
            if not is_average(name, self.table) and source_of(name)[0] not in differenced
        }

    @property
    def rows_read(self) -> int:
        return self.table.n_rows

    @property
    def lines(self) -> Integers:
        """The lines of the file on which the kept rows start."""
        return self.kept.lines

    @property
    def rows(self) -> Integers:
        """The kept rows' numbers among the file's data rows, from 1."""
        return self.kept.rows

    @property
    def rows_dropped(self) -> int:
        return self.rows_read - self.kept.n_rows

    def covariate(self, name: str) -> Floats:
        """Return the values of one of `covariates`, or the codes of its categories."""
        if self.covariates[name]:
            return self.kept.labels(name).codes.astype(float)
        return self.kept.numbers(name)


def build_dataset(table: Table, selection: Selection, check_size: SizeCheck | None = None) -> Dataset:
    """Return the selected columns as arrays, without the rows that have a missing value in any of them.

    A copula keeps those that have some of the responses. The fit itself checks that the rows are enough,
    vary, and have full rank. Before any large matrix is made, `check_size` gets the numbers of terms, of
    responses, and of the parts' terms beyond their first.
    """
    choice = choose_columns(table.source if isinstance(table, DerivedTable) else table, selection)
    limits.RESPONSES.check(len(choice.responses))
    _check_several(choice)
    return _joined(table, choice, check_size) if choice.copula else _built(table, choice, check_size, False)


def _check_several(choice: Choice) -> None:
    """Refuse the options that several responses cannot have."""
    selection, count = choice.selection, len(choice.responses)
    for key in (*CENSORING_OPTIONS, *([] if choice.copula else [*PARTS, "volatility"])) if count > 1 else ():
        if getattr(selection, key) not in (None, False):
            why = f" {_NO_SCORE}" if choice.copula else ""
            remedy = "Choose one with -y, or fit each with --each."
            if key not in CENSORING_OPTIONS:
                remedy = (
                    "Join them with --copula t or st. Otherwise choose one with -y, or fit each with --each."
                )
            raise InputError(
                f"--{key.replace('_', '-')} is for one response, and there are {count}: "
                f"{quoted(selection.y, 5)}.{why} {remedy}"
            )


def _joined(table: Table, choice: Choice, check_size: SizeCheck | None) -> Dataset:
    """Return the rows that have any of the responses. Each of those is read as if it were alone."""
    selection, margins = replace(choice.selection, copula=choice.copula, design=None, part_designs={}), []
    for atom in choice.responses:
        alone = replace(choice, responses=(atom,), selection=replace(selection, y=(atom.name,)))
        margins.append(_built(table, alone, check_size, is_margin=True))
        if margins[-1].censoring:
            raise InputError(f"{atom.name} has cells such as <0.5. {_NO_SCORE} Fit it alone, with -y.")
    derived = {name: values for each in margins for name, values in each.table.derived.items()}
    whole = replace(
        margins[0].table, derived=derived, order=next((m.table.order for m in margins if m.table.order), None)
    )
    is_kept = np.any([each.is_kept for each in margins], axis=0)
    designs, kept = (
        tuple(each.observations.spread_out(each.is_kept[is_kept]) for each in margins),
        whole.take(is_kept),
    )
    y, names = np.hstack([each.y for each in designs]), tuple(each.names[0] for each in designs)
    data, notes = _weighted(
        Observations(y, np.ones((len(y), 1)), names, (INTERCEPT,), designs=designs), kept, selection
    )
    data = _clustered(data, kept, selection.cluster) if selection.cluster else data
    if selection.volatility:
        limits.MOVING_CORRELATIONS.check(y.size * len(names))
        if whole.order and whole.order.groups.any():
            raise InputError(
                "A copula's correlations follow one series in time, and these rows hold several. Use --by."
            )
        data = replace(
            data, times=np.argsort(whole.order.take(is_kept).order) if whole.order else np.arange(len(y))
        )
    notes = [*(note for each in margins for note in each.notes), *notes]
    if not is_kept.all():
        lack = (
            "only start the averages, or have no value"
            if selection.volatility
            else "lack a covariate or every response"
        )
        notes.append(f"Left out {np.count_nonzero(~is_kept):,} of {whole.n_rows:,} rows, which {lack}.")
    if gaps := np.count_nonzero(np.isnan(y).any(axis=1)):
        notes.append(f"{gaps:,} of {len(y):,} rows lack some of the responses, and are used for the others.")
    return replace(
        margins[0],
        observations=data,
        notes=tuple(dict.fromkeys([*whole.notes, *notes])),
        selection=selection,
        transforms={name: own for each in margins for name, own in each.transforms.items()},
        covariates={name: own for each in margins for name, own in each.covariates.items()},
        lumps=(),
        table=whole,
        is_kept=is_kept,
        margins=tuple(margins),
    )


def _built(table: Table, choice: Choice, check_size: SizeCheck | None, is_margin: bool) -> Dataset:
    """Return the rows that have every column of the `choice`. A copula's margin loses none by a gap."""
    source, selection = (
        table.source if isinstance(table, DerivedTable) else table,
        replace(choice.selection, copula=None),
    )
    terms = {_LOCATION: choice.terms, **choice.parts}
    if selection.volatility and "scale" not in selection.part_designs:
        terms["scale"] = with_volatility(terms.get("scale"), choice.responses[0])
    designs = {_LOCATION: selection.design, **selection.part_designs}
    recipes = {part: design for part, design in designs.items() if design is not None}
    atoms = [atom for each in terms.values() for atom in each.atoms]
    covariates = columns_of([*atoms, *(factor for recipe in recipes.values() for factor in recipe.factors)])
    in_responses = [column for atom in choice.responses for column in atom.columns]
    is_alone, used = len(choice.responses) == 1, [*in_responses, *covariates]
    censored = choice.censoring.column_of(choice.responses[0], source, used) if is_alone else None
    exact = [*filter(None, [selection.weights]), *(name for name in in_responses if name != censored)]
    columns = {name: name not in exact and covariates[name] for name in (*exact, *covariates)}
    if selection.cluster:
        columns.setdefault(selection.cluster, True)
    moves = [traded(choice.responses[0])] if selection.volatility else []

    names_in_use = [*in_responses, *columns, *moves]
    looks_back = any(uses_other_rows(name, table) for name in names_in_use)
    cluster = selection.cluster if looks_back else None
    by = series_columns(table, selection.time, selection.reserved, cluster)
    table = own_series(table, selection.time, by) if looks_back else table.wanted()
    history, notes = with_derived(table, names_in_use, selection.time, by, selection.spans_gaps)
    table = history.wanted()
    if cluster in by and cluster not in selection.reserved:
        notes.append(f"Lags stay within each {cluster!r}.")
    if moves:
        in_time = table.order.order if table.order else slice(None)
        notes += volatility_notes(selection.y[0], table.numbers(moves[0])[in_time])
    bounded = choice.censoring.bounded(table, censored) if censored else None
    is_kept = _complete_rows(table, columns, bounded, [] if is_margin else notes)
    if not is_alone and any(np.isnan(table.numbers(name)).any() for name in in_responses if source.has(name)):
        notes.append(_KEEP_THEM)
    if 2 * np.count_nonzero(is_kept) < table.n_rows:
        notes += _mostly_missing(table, choice.responses, columns, bounded, is_kept)
    if bounded:
        is_kept[is_kept] = _informative_rows(choice.responses[0], table, bounded, is_kept, notes)
    if moves and (stale := np.count_nonzero(is_stale := is_kept & np.isnan(table.numbers(moves[0])))):
        notes.append(f"Left out {stale:,} rows whose zeros come from a price that was not updated.")
        is_kept &= ~is_stale
    kept = table if is_kept.all() else table.take(is_kept)
    raw = bounded.bounds[is_kept] if bounded else None

    y, bounds, transforms = _responses(choice.responses, kept, censored, raw)
    for part, each in terms.items():
        if part not in recipes:
            recipes[part] = Recipe.crossing([settle(atom, kept) for atom in each.atoms], each.products)
    location, recipes = recipes[_LOCATION], {part: recipes[part] for part in PARTS if part in recipes}
    notes += dict.fromkeys(_notes_on_levels([location, *recipes.values()]))
    if check_size:
        check_size(len(location.terms), y.shape[1], sum(len(part.terms) - 1 for part in recipes.values()))
    parts = {part: Part(recipe.matrix(kept), recipe.names) for part, recipe in recipes.items()}
    if moves and selection.spans_gaps:  # a fit from before format 4 is repeated without centring
        parts["scale"] = replace(parts["scale"], is_volatility=True)
    names = tuple(selection.aliases.get(name, name) for name in selection.y)
    observations = Observations(y, location.matrix(kept), names, location.names, bounds=bounds, parts=parts)
    observations, on_weights = _weighted(observations, kept, selection)
    if selection.cluster:
        observations = _clustered(observations, kept, selection.cluster)
        notes += _lookalike_notes(selection.cluster, kept.labels(selection.cluster).levels)
    counts = None if raw is None else counts_of(raw, observations.weights)
    if censored and counts:
        notes.append(f"The rows of {censored!r}: {counted(counts)}.")
    numeric = [column for column, is_categorical in columns.items() if not is_categorical]
    on_values, lumps = screened(table, kept, choice, numeric, censored, raw, observations)
    if table.n_rows < history.n_rows:
        on_values += earlier_codes(history, kept, numeric)
    return Dataset(
        observations=observations,
        notes=(*table.notes, *choice.notes, *notes, *on_weights, *on_values),
        selection=selection,
        design=location,
        part_designs=recipes,
        transforms=transforms,
        censoring=counts if choice.censoring or bounds is not None else None,
        covariates=covariates,
        lumps=lumps,
        table=table,
        is_kept=is_kept,
    )


def series_columns(
    table: Table, time: Sequence[str], by: tuple[str, ...], cluster: str | None
) -> tuple[str, ...]:
    """Return the columns within whose groups lags must stay: those of --by, and usually that of --cluster.

    Lags cross from one cluster to the next only where those are successive periods of one series.
    """
    if cluster is None or not table.has(cluster):
        return by
    with suppress(InputError):
        order = time_order(table, time, by)
        clusters = table.labels(cluster).codes[order.order]
        if order.is_known and np.count_nonzero(np.diff(clusters)) < len(np.unique(clusters)):
            return by
    return (*by, cluster)


def _complete_rows(
    table: DerivedTable, columns: Mapping[str, bool], bounded: Bounded | None, notes: list[str]
) -> Mask:
    """Return which rows have all their values, and add notes on any others."""
    complete, gaps = complete_rows(table, columns, bounded.missing if bounded else None)
    if not complete.any():
        if table.n_rows < table.whole().wanted().n_rows:
            raise NoRowsError(
                f"Every row of this group has a missing value ({gaps}). Leave the group out with --where."
            )
        raise NoRowsError(
            f"Every row of {table.name}{' that meets --where' * bool(table.contents.wanted)} has a missing "
            f"value ({gaps}). Leave out the columns with most gaps."
        )
    if not (dropped := np.count_nonzero(~complete)):
        return complete
    if not bounded and _are_only_lags_missing(table, columns):
        notes.append(
            f"The model looks back, so {dropped:,} of {table.n_rows:,} rows serve only as earlier values."
        )
    else:
        notes.append(f"Dropped {dropped:,} of {table.n_rows:,} rows for a missing value ({gaps}).")
        notes += dropped_censored(bounded, complete) if bounded else []
    return complete


def _mostly_missing(
    table: DerivedTable,
    responses: Sequence[Atom],
    columns: Mapping[str, bool],
    bounded: Bounded | None,
    is_kept: Mask,
) -> list[str]:
    """Refuse the loss of most rows that have a response. Those that only start the lags are no loss."""
    missing = dict(bounded.missing) if bounded else {}
    for name, is_text in columns.items():
        if table.has(own := source_of(name)[0]) and not uses_other_rows(own, table.source):
            missing.setdefault(own, ~complete_rows(table, {own: is_text})[0])
    has_response = np.zeros(table.n_rows, bool)
    for atom in responses:
        has_response |= ~np.any([missing[name] for name in atom.columns if name in missing], axis=0)
    lost = {name: each & has_response & ~is_kept for name, each in missing.items()}
    count, total = np.count_nonzero(np.any(list(lost.values()), axis=0)), np.count_nonzero(has_response)
    if 2 * count <= total:
        return []
    worst = max(lost, key=lambda name: lost[name].sum())
    text = (
        f"{count:,} of the {total:,} rows that have a response are dropped for a missing value, "
        f"{lost[worst].sum():,} of them in {worst!r}. The few that are left may not be typical. Leave that "
        "column out of the model, or fill it in."
    )
    text += f" {_KEEP_THEM}" * (len(responses) > 1 and any(worst in atom.columns for atom in responses))
    return [Mistake("mostly-missing", text)]


def _are_only_lags_missing(table: DerivedTable, columns: Mapping[str, bool]) -> bool:
    """Return whether the table's own columns are complete, so that a row lacks only the rows before it."""
    if not table.order:
        return False
    own = [source for name in columns for source, _ in inputs_of(name, table.source)]
    with suppress(InputError):
        return bool(complete_rows(table, {name: columns.get(name, False) for name in own})[0].all())
    return False


def _informative_rows(atom: Atom, table: Table, bounded: Bounded, is_kept: Mask, notes: list[str]) -> Mask:
    """Return which of the kept rows bound the response at all, and add a note on any others."""
    kept = table.take(is_kept)
    informative = np.isfinite(transformed(atom, kept, bounded.column, bounded.bounds[is_kept])[0]).any(axis=1)
    if not informative.any():
        raise NoRowsError(
            f"No row of {kept.name} bounds {atom.name}. Check the limits, and --above or --below."
        )
    if dropped := np.count_nonzero(~informative):
        notes.append(
            f"Left out {dropped:,} of {kept.n_rows:,} rows whose limit allows every value of {atom.name}, as "
            "being censored at time 0 does. They carry no information."
        )
    return np.asarray(informative)


def _responses(
    atoms: Sequence[Atom], table: Table, censored: str | None, raw: Floats | None
) -> tuple[Floats, Floats | None, dict[str, Transform]]:
    """Return y, its bounds unless every row is exact, and what a saved fit records of each transform.

    `raw` holds the bounds (rows, 2) of the `censored` column, in that column's own units.
    """
    is_large = table.n_rows >= VAST_ROWS
    y, bounds = np.empty((table.n_rows, len(atoms)), order="F" if is_large else "C"), None
    transforms: dict[str, Transform] = {}
    for place, atom in enumerate(atoms):
        factor: Factor | None
        if censored and raw is not None:
            bounds, factor = transformed(atom, table, censored, raw)
            y[:, place] = stand_ins(bounds)
        else:
            factor = settle(atom, table)
            y[:, place] = factor.parts(table)[0]
            if is_large and atom.expression is None:
                table.keep_numbers_in(atom.name, y[:, place])
        column, *others = atom.columns
        if isinstance(factor, Transformed) and not others:
            values = table.numbers(column) if raw is None else stand_ins(raw)
            ends = [float(values.min()), float(values.max())]
            transforms[atom.name] = Transform(column=column, expression=factor.expression, range=ends)
    return y, bounds if bounds is not None and (bounds[:, 0] < bounds[:, 1]).any() else None, transforms


def _notes_on_levels(recipes: Iterable[Recipe]) -> Iterator[str]:
    for factor in (factor for recipe in recipes for factor in recipe.factors):
        if isinstance(factor, Categorical):
            name, levels = factor.name, factor.levels
            yield f"The covariate {name!r} is read as {len(levels)} categories: {quoted(levels, 5)}."
            yield from _lookalike_notes(name, levels)


def _lookalike_notes(column: str, levels: Sequence[str]) -> list[str]:
    """Return a note if two levels differ only in case, width or a full stop, which is usually a slip."""
    seen: dict[str, str] = {}
    for level in levels:
        first = seen.setdefault(unicodedata.normalize("NFKC", level).casefold().rstrip("."), level)
        if first != level:
            note = f"{first!r} and {level!r} in {column!r} are kept apart. If they are one, spell them alike."
            return [note]
    return []


def _weighted(data: Observations, table: Table, selection: Selection) -> tuple[Observations, Sequence[str]]:
    """Return the rows of `table` with their weights, and a note on what was assumed."""
    column = selection.weights
    if column is None and selection.sampling_weights:
        raise InputError("--sampling-weights says what kind the weights are. Name their column in --weights.")
    if column is None:
        return data, []
    weights = finite_numbers(table, column)
    if (negative := weights < 0).any():
        row = int(negative.argmax())
        raise InputError(
            f"{table.place(row, column)}: the weight {weights[row]:g} is negative. "
            "A weight says how many a row stands for, so give 0 or more."
        )
    if not weights.any():
        raise InputError(f"Every weight in {column!r} is zero, so no row counts. Name another column.")
    if not (selection.sampling_weights or _has_fractions(weights) or _source_has_fractions(table, column)):
        note = (
            f"The weights in {column!r} are whole numbers, so they are taken as counts of rows. If they are "
            "a survey's, give --sampling-weights."
        )
        return replace(data, weights=weights.round()), [note]
    if not selection.sampling_weights and _is_histogram(data.bounds):
        note = (
            f"Each row is a bin and not a sampled unit, so the weights in {column!r} are taken as counts. "
            f"The intervals hold only if their sum, {weights.sum():,.6g}, is the size of the sample."
        )
        return replace(data, weights=weights.copy()), [note]
    why = "" if selection.sampling_weights else "are not all whole numbers, so they "
    note = (
        f"The weights in {column!r} {why}are taken as sampling weights: n is the number of rows, and the "
        "errors come from the sandwich."
    )
    shares = weights / weights.max()
    weights = shares * (np.count_nonzero(shares) / shares.sum())
    return replace(data, weights=weights, clusters=np.arange(len(weights)), is_survey=True), [note]


def _is_histogram(bounds: Floats | None) -> bool:
    """Return whether the rows are bins, each of which begins where another ends."""
    if bounds is None:
        return False
    lower, upper = np.sort(bounds, axis=0).T
    return bool((lower < upper).all() and np.allclose(lower[1:], upper[:-1], rtol=1e-9, atol=0))


def _has_fractions(weights: Floats) -> bool:
    # A count that was worked out, such as 0.07 * 100, can be off in its last digit.
    return not np.allclose(weights, weights.round(), rtol=1e-15, atol=0, equal_nan=True)


def _source_has_fractions(table: Table, column: str) -> bool:
    """Return whether any row of the source has a fraction, so that all the groups of --by are read alike."""
    known, condition = table.contents.ever_true, f"{column} is a fraction"
    if condition not in known:
        known[condition] = False
        with suppress(InputError):  # a bad cell among the other rows is no fault of these
            known[condition] = _has_fractions(table.whole().wanted().numbers(column))
    return known[condition]


def _clustered(data: Observations, table: Table, column: str) -> Observations:
    codes = table.labels(column).codes
    if np.count_nonzero(np.bincount(codes, data.weights)) < 2:
        raise InputError(
            f"All the rows are in one cluster of {column!r}, so nothing shows how clusters vary. Name a "
            "column with many groups, such as patients or schools, or leave --cluster out."
        )
    return replace(data, clusters=codes)


def groups(table: Table, columns: Sequence[str]) -> tuple[list[tuple[Group, Table]], list[str]]:
    """Return the labels and the rows of each combination of the columns, and any notes.

    The groups are sorted by label, or by value where all labels are numbers. Each keeps the file's order.
    One that --where leaves no row of is no group.
    """
    labels = {table.resolve(column): table.labels(column) for column in columns}
    wanted, is_wanted = table.wanted(), table.is_wanted
    is_labelled, gaps = complete_rows(wanted, dict.fromkeys(labels, True))
    if not is_labelled.any():
        raise InputError(f"No row of {table.name} has labels in {quoted(labels)}. Group by another column.")
    notes = [note for name in labels for note in _lookalike_notes(name, wanted.labels(name).levels)]
    if lost := np.count_nonzero(~is_labelled):
        notes.append(f"Left out {lost:,} of {wanted.n_rows:,} rows that have no group ({gaps}).")
    codes = np.array([own.codes for own in labels.values()])
    order = np.lexsort(codes[::-1])
    order = order[codes.min(axis=0)[order] >= 0]
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    is_left = np.logical_or.reduceat(is_wanted[order], np.r_[0, starts])
    limits.GROUPS.check(int(is_left.sum()), f"column {quoted(labels)}")
    members: list[tuple[Group, Table]] = [
        ({column: own.levels[own.codes[rows[0]]] for column, own in labels.items()}, table.take(rows))
        for rows in compress(np.split(order, starts), is_left)
    ]
    return members, notes


def label_fields(group: Group | None) -> dict[str, str | Group]:
    """Return the keys of a saved fit that say which group it is of."""
    if not group:
        return {}
    title = ", ".join(group.values())
    return {"group": title} if len(group) == 1 else {"group": title, "groups": dict(group)}
