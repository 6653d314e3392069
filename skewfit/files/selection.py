"""Which columns of a table are responses, covariates and weights."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.censoring import Censoring
from skewfit.files.formulas.conditions import Condition
from skewfit.files.formulas.derived import inputs_of
from skewfit.files.formulas.factors import Atom, parse_atom
from skewfit.files.formulas.formula import Terms, formula_terms, plain_terms
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.formulas.syntax import (
    Token,
    backquoted,
    column_term,
    right_side,
    split_formula,
    split_outside_brackets,
    with_column,
)
from skewfit.files.tables.spelling import seems_censored
from skewfit.files.tables.table import Table
from skewfit.files.time_order import time_order
from skewfit.frozen import frozen
from skewfit.models.observations import PARTS
from skewfit.options.values import split_names

CENSORING_OPTIONS = ("below", "above", "up_to", "rounded")


@dataclass(frozen=True)
class Selection:
    """The options that choose columns, as the user gave them.

    Each item of `y` and `x` is a column's name, or several names separated by commas. Beside a formula
    that has responses, `y` chooses among them.
    """

    y: tuple[str, ...] = ()
    x: tuple[str, ...] = ()
    formula: str | None = None
    intercept: bool = True
    where: str | None = None  # only for the record, since the table comes marked
    weights: str | None = None
    sampling_weights: bool = False
    below: str | None = None
    above: str | None = None
    up_to: str | None = None
    rounded: float | None = None
    scale: str | None = None
    skew: str | None = None
    volatility: bool = False
    copula: str | None = None
    time: tuple[str, ...] = ()
    cluster: str | None = None
    reserved: tuple[str, ...] = ()  # the columns of --by, which are never taken unasked
    design: Recipe | None = None  # a saved fit's, in place of working the covariates out again
    part_designs: Mapping[str, Recipe] = field(default_factory=dict)  # likewise, for the scale and the skew
    aliases: Mapping[str, str] = field(default_factory=dict)  # a response's name, by that of its column
    spans_gaps: bool = True  # whether daily lags span blanks and closures, as they do from format 4 on


@frozen
class Choice:
    """A selection that has been checked against a table's columns, though not its rows."""

    selection: Selection  # with `y` filled in, and every name as the file spells it
    responses: tuple[Atom, ...]
    terms: Terms
    parts: Mapping[str, Terms]  # those that have no saved design
    censoring: Censoring
    notes: tuple[str, ...]

    @property
    def copula(self) -> str | None:
        """The copula in force. One response has none."""
        copula = self.selection.copula or ("t" if self.selection.volatility else "none")
        return None if copula == "none" or len(self.responses) == 1 else copula


def choose_columns(table: Table, selection: Selection, notes: list[str] | None = None) -> Choice:
    """Check a selection against a table, and choose the responses if it names none."""
    y, x = selection.y, tuple(columns_named(selection.x, table, "-x"))
    weights = None if selection.weights is None else table.resolve(selection.weights)
    reserved = tuple(map(table.resolve, selection.reserved))
    time = tuple(columns_named(selection.time, table, "--time"))
    cluster = None if selection.cluster is None else _cluster_column(selection.cluster, table)
    censoring = _censoring(selection, table)
    set_aside = {*reserved, *time, *filter(None, [weights, cluster]), *censoring.columns, *table.pinned}
    notes = notes or []

    left, right = ([], []) if selection.formula is None else split_formula(selection.formula)
    if right and x:
        raise InputError("--formula and -x both name covariates. Give just one of them.")
    if any(with_column(text, "_") != text for text in left):
        return choose_columns(table, _without_left_dots(table, selection, left, notes), notes)
    limits.RESPONSES.check(len(left), "the formula")
    responses = [_response(parse_atom(text, table), table) for text in left]
    responses = responses or [Atom(name, (name,)) for name in columns_named(y, table, "-y")]
    in_responses = {own for atom in responses for name in atom.columns for own, _ in inputs_of(name, table)}
    if left and y:
        responses = _among(responses, y)

    def other_columns() -> list[str]:
        rest = [name for name in table.names if name not in set_aside | in_responses]
        rest = [name for name in rest if not name.startswith("__index_level_")]  # pandas' unnamed index
        others = [name for name in rest if not (table.is_numeric(name) and table.is_row_index(name))]
        notes.append(f"The dot in the formula stands for {quoted(others) or 'no column'}.")
        return others

    if selection.design is not None:
        terms = Terms((), ())
    elif right:
        terms = formula_terms(right, selection.intercept, table, other_columns)
    else:
        limits.TERMS.check(len(x), "-x")
        terms = plain_terms(x, selection.intercept, table)
    unsaved = [name for name in PARTS if name not in selection.part_designs]
    given = {name: text for name in unsaved if (text := getattr(selection, name)) is not None}
    parts = {name: _part(name, text, table, other_columns) for name, text in given.items()}
    atoms = [atom for each in (terms, *parts.values()) for atom in each.atoms]
    for atom in atoms:
        _refuse_mixture(atom, table)
    in_terms = {column for atom in atoms for column in atom.columns}
    if not responses:
        used = set_aside | in_terms
        if not any(table.is_numeric(name) for name in table.names if name not in used):
            # A condition may speak of the response itself.
            used -= set(censoring.columns[:1]) - {censoring.up_to} - in_terms
        responses = [Atom(name, (name,)) for name in _default_responses(table, used, notes)]
    if censoring.up_to and (len(responses) > 1 or censoring.up_to in responses[0].columns):
        raise InputError("--up-to holds the upper ends of one response. Name the lower ends alone, with -y.")
    _check_responses(responses, in_terms, table)
    names = tuple(atom.name for atom in responses)
    resolved = replace(
        selection, y=names, x=x, weights=weights, time=time, cluster=cluster, reserved=reserved
    )
    return Choice(resolved, tuple(responses), terms, parts, censoring, tuple(notes))


def _without_left_dots(
    table: Table, selection: Selection, left: Sequence[str], notes: list[str]
) -> Selection:
    """Return the selection with a response for each column that a dot on the formula's left stands for."""
    right = split_outside_brackets(str(selection.formula), "~")[1]
    named = [text for text in left if with_column(text, "_") == text]
    if Token(".") in split_formula(f"~{right}")[1]:
        raise InputError("The formula has a dot on both sides. Write out the responses or the covariates.")
    used = {
        own for text in named for name in parse_atom(text, table).columns for own, _ in inputs_of(name, table)
    }
    with suppress(InputError):  # a model that needs the order will say what is wrong with it
        used.update(time_order(table, selection.time, selection.reserved).columns)
    rest = replace(selection, y=(), formula=f"~{right}", design=None, part_designs={})
    columns = [name for name in choose_columns(table, rest).selection.y if name not in used]
    if not columns:
        raise InputError("The dot on the left of the formula stands for no column. Name the responses.")
    notes.append(f"The dot in the formula stands for {quoted(columns, 30)}.")
    responses = [with_column(text, name) for text in left for name in ([""] if text in named else columns)]
    return replace(selection, formula=f"{' + '.join(responses)} ~{right}")


def _cluster_column(text: str, table: Table) -> str:
    first, *others = columns_named([text], table, "--cluster")
    if others:
        raise InputError(
            f"--cluster takes one column, and {text!r} names several. If one lies within another, name the "
            "one with the larger groups. If they cross, as firms and years do, name one, and put the other "
            f"in --formula, as in C({column_term(others[0])})."
        )
    return first


def _censoring(selection: Selection, table: Table) -> Censoring:
    """Return the checked options that make the response an interval."""
    if selection.rounded is not None and not 0 < selection.rounded < float("inf"):
        raise InputError(f"--rounded takes the step, like 1 or 0.01, and cannot be {selection.rounded:g}.")
    texts = {"--below": selection.below, "--above": selection.above}
    conditions = [Condition(option, text, table) for option, text in texts.items() if text is not None]
    up_to = None if selection.up_to is None else table.resolve(selection.up_to)
    return Censoring(conditions, up_to, selection.rounded)


def _part(name: str, text: str, table: Table, other_columns: Callable[[], list[str]]) -> Terms:
    """Return the terms of --scale or --skew."""
    try:
        # A name needs no backquotes where it stands alone, and several may be listed as for -x.
        is_list = text.strip() not in ("0", "1") and all(map(table.has, text.split(",")))
        if is_list or (table.has(text) and "," in text):
            return plain_terms(columns_named([text], table, f"--{name}"), True, table)
        summed = text if "`" in text else " + ".join(split_names(text))
        terms = formula_terms(right_side(summed, f"--{name}"), True, table, other_columns)
    except InputError as error:
        raise InputError(f"In --{name}: {error}") from None
    if not terms.products:
        raise InputError(f"--{name} has no terms. Give 1 for a constant {name}.")
    return terms


def columns_named(items: Sequence[str], table: Table, option: str) -> list[str]:
    """Return the columns that the items of an option such as -y name, as the file spells them."""
    names = [table.resolve(name) for item in items for name in _split(item, table, option)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{option} names the column {repeated[0]!r} more than once. Give it once.")
    return names


def _split(item: str, table: Table, option: str) -> list[str]:
    """Split a list of names at its commas, except where a run of the pieces is itself a column's name."""
    if item in table.names:
        return [item]
    pieces, names = item.split(","), []
    most = 1 + max(name.count(",") for name in table.names)
    while pieces:
        runs = range(min(most, len(pieces)), 1, -1)
        count = next((count for count in runs if table.has(",".join(pieces[:count]))), 1)
        names.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    if not any(names):
        raise InputError(f"{option} is empty. {suggestion('', table.names)}")
    return [name for name in names if name]


def _refuse_mixture(atom: Atom, table: Table) -> None:
    """Refuse words with a few numbers among them, which may be categories or spoilt measurements."""
    if atom.expression is None and not atom.is_categorical and not table.is_numeric(atom.name):
        try:
            table.numbers(atom.name)
        except InputError as error:
            remedy = f"If the column holds categories, write C({backquoted(atom.name)}) in --formula."
            raise InputError(f"{error} {remedy}") from None


def _response(atom: Atom, table: Table) -> Atom:
    """Return the atom as a response, and refuse a basis or categories."""
    if atom.basis or not atom.columns or (atom.is_categorical and not table.is_text(atom.name)):
        raise InputError(f"{atom.name} cannot be a response. Give a column of numbers, or arithmetic on one.")
    return replace(atom, is_categorical=False)


def _among(responses: Sequence[Atom], y: Sequence[str]) -> list[Atom]:
    """Return the responses of a formula that -y chooses."""
    by_name = {atom.name: atom for atom in responses}
    if unknown := [name for name in y if name not in by_name]:
        raise InputError(
            f"-y names {unknown[0]!r}, but the responses of --formula are {quoted(by_name)}. Leave -y out."
        )
    return [by_name[name] for name in y]


def _default_responses(table: Table, used: Collection[str], notes: list[str]) -> list[str]:
    """Return the numeric columns that are not `used` and are no row index, and note the choice."""
    free = [name for name in table.names if name not in used]
    numeric = [name for name in free if table.is_numeric(name)]
    numeric = numeric or [name for name in free if table.has_limits(name)]
    if not numeric:
        if len(free) == 1:
            table.numbers(free[0])  # names the first cell that is no number
        raise InputError(
            f"{table.name} has no {'other ' if used else ''}column of numbers to fit. Its columns are "
            f"{quoted(table.names)}. Name the response with -y, and check --sep and --decimal."
        )
    # Where nothing else is left, a column that counts from 1 is the data after all.
    taken = [name for name in numeric if not table.is_row_index(name)] or numeric[-1:]
    if len(table.names) > 1:
        note = f"No -y was given, so the response{'s are' if len(taken) > 1 else ' is'} {quoted(taken, 30)}."
        if indexes := [name for name in numeric if name not in taken]:
            note += f" Left out as a row index: {quoted(indexes)}."
        if wordy := [name for name in free if name not in numeric]:
            note += f" Left out as not numeric: {quoted(wordy)}."
        notes.append(note)
    return taken


def _check_responses(responses: Sequence[Atom], in_terms: Collection[str], table: Table) -> None:
    """Refuse a response that is repeated, is also a covariate, or is text."""
    if len({atom.identity for atom in responses}) < len(responses):
        raise InputError("The formula has the same response twice. Give each once.")
    for atom in responses:
        # A change such as I(after - before) may well be regressed on one of its columns.
        if atom.columns[0] in in_terms and len(atom.columns) == 1:
            raise InputError(
                f"The column {atom.columns[0]!r} is both a response and a covariate. Use it as only one."
            )
        measured = (name for name in atom.columns if "days(" not in name)
        for column in (own for name in measured for own, _ in inputs_of(name, table)):
            if table.is_text(column) and not table.has_numbers(column) and not table.has_limits(column):
                if any(map(seems_censored, table.labels(column).levels[:2])):
                    table.numbers(column)  # which says how to write such cells
                example = table.labels(column).levels[:2]
                raise InputError(
                    f"The column {column!r} holds text, such as {quoted(example)}, so it cannot be a "
                    "response. Choose a column of numbers, or remove the units if these are numbers."
                )
