"""The rows that a model answers for, as read from a table: their covariates, and any responses."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from skewfit.api.given_model import GivenModel
from skewfit.api.job import Fitted, job_for
from skewfit.api.journal import Journal, Listener, listening
from skewfit.api.tables import table_for
from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError, NoRowsError, plural, quoted
from skewfit.files.dataset import Dataset, Selection, build_dataset, series_columns
from skewfit.files.formulas.conditions import Condition, marked
from skewfit.files.formulas.derived import inputs_of, next_row, own_series, uses_other_rows, with_derived
from skewfit.files.formulas.factors import parse_atom
from skewfit.files.formulas.recipe import Recipe, design_matrix, recipe_for
from skewfit.files.saved_fits import SavedFit
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.files.writers import Columns
from skewfit.jsonable import Json
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.options import Options


@dataclass(frozen=True)
class NewRows:
    """The rows to predict for."""

    x: Floats  # (rows, terms), with NaN where a covariate is missing
    inputs: Columns = field(default_factory=dict)  # the columns to put before the results
    used: tuple[str, ...] = ()  # the table's columns that are a row's covariates
    y: Floats | None = None  # (rows, d), where the responses are needed
    bounds: Floats | None = None  # (rows, 2), if any of those is censored

    @classmethod
    def of(cls, table: Table, given: GivenModel, is_scored: bool, journal: Journal) -> "NewRows":
        """Return the model's covariates in a table, and its responses too if the rows are to be scored."""
        x, used = covariates(given, table, journal) if given.regression else (np.ones((table.n_rows, 1)), ())
        y, bounds = None, response_bounds(given, table, journal) if is_scored else None
        is_mixture = bool(given.distribution.components)
        if bounds is not None:
            y = stand_ins(bounds)[:, None]
        elif is_scored:
            y = responses(given, table, journal, by_name=bool(given.regression))
        elif is_mixture:
            y = _responses_if_any(given, table, journal)
        if (is_other := of_other_groups(given, table, journal)).any():
            x = np.where(is_other[:, None], np.nan, x)
            y = np.where(is_other[:, None], np.nan, y) if is_mixture and y is not None else y
        journal.note(*table.notes)
        return cls(x, {}, () if has_lagged_terms(given, table) else used, y, bounds)


def rows_of_groups(table: Table, fits: Sequence[SavedFit]) -> list[Integers]:
    """Return the places of each fit's own rows, in order. The fits have the same columns of --by."""
    if absent := [column for column in fits[0].options["by"] if not table.has(column)]:
        raise InputError(
            f"{table.name} lacks {quoted(absent)}, which tells whose fit each row is to get. Add that "
            "column, or give the fit of one group."
        )
    groups = np.zeros(len(fits) + table.n_rows, dtype=int)  # of the fits, and then of the rows
    for column in fits[0].options["by"]:
        levels, places = np.unique([fit.label_in(column) for fit in fits], return_inverse=True)
        places = np.r_[places, table.labels(column).places_in(levels.tolist())]
        groups = np.unique(groups * (len(levels) + 1) + places, return_inverse=True)[1]
    own, groups = np.split(groups, [len(fits)])
    order = np.argsort(groups, kind="stable")
    return [order[start:stop] for start, stop in np.searchsorted(groups[order], [own, own + 1]).T]


def of_other_groups(given: GivenModel, table: Table, journal: Journal) -> Mask:
    """Return the rows to leave empty, since they are labelled as another group's than the one fitted."""
    is_other, labels = np.zeros(table.n_rows, dtype=bool), []
    if given.fit is None or "other-group" in journal.accepted:
        return is_other
    for column in filter(table.has, given.fit.options["by"]):
        own, label = table.labels(column), given.fit.label_in(column)
        is_other |= (own.codes >= 0) & (own.places_in([label]) != 0)
        labels.append(f"{column!r} is {label!r}")
    subject = f"The fit is of the rows whose {' and '.join(labels)}"
    if len(is_other) and is_other.all():
        text = f"{subject}, and every row of {table.name} is of another group. Give that group's own fit."
        journal.warn(Mistake("other-group", text))
    elif is_other.any():
        text = (
            f"{subject}, so the results are empty in the {np.count_nonzero(is_other):,} rows of other "
            "groups. Give predict the whole batch, or apply this one to all with --allow other-group."
        )
        journal.warn(Caution("other-group", text))
    return is_other


def _responses_if_any(given: GivenModel, table: Table, journal: Journal) -> Floats | None:
    """Return the responses by which a mixture places each row, or None, with a note, if it lacks them."""
    try:
        return responses(given, table, journal)
    except InputError as error:
        if all(map(table.has, given.distribution.names)):
            raise
        journal.note(f"The rows' components are left out, since they need the responses. {error}")
        return None


def without_table(given: GivenModel, functions: Sequence[str]) -> NewRows:
    """Return the one row that a model without covariates predicts for. Anything more needs a table."""
    if regression := given.regression:
        terms = [term for own in regression.terms.values() for term in own]
        raise InputError(
            f"The model is a regression with the terms {quoted(list(dict.fromkeys(terms)))}. "
            "Name a table of new covariates after it: skewfit predict MODEL DATA."
        )
    if functions:
        raise InputError(
            "--what scores observed responses. Name a table of them: skewfit predict MODEL DATA."
        )
    return NewRows(np.ones((1, 1)))


def table_for_fit(
    source: object, fit: SavedFit | None, reading: ReadOptions, journal: Journal, stem: str = "x"
) -> Table:
    """Return a table of new rows, read with the number format and the missing values of any `fit`."""
    if fit:
        reading = replace(reading, na=(*reading.na, *fit.options["na"]))
        if isinstance(source, str | os.PathLike) and fit.number_format:
            reading = replace(reading, fitted_format=fit.number_format)
    return table_for(source, reading, journal, stem)


def history_for(model: object, fit: SavedFit | None, options: Options, journal: Journal) -> Table | None:
    """Return the rows that the next one follows: those in the option `data`, or else the fit's own."""
    if options["data"] is None:
        source = model if isinstance(model, Fitted) else fit
        return job_for(source, {"by": fit.options["by"]}, journal).table if fit else None
    table = table_for_fit(options["data"], fit, options.fill(ReadOptions), journal, "y")
    with suppress(InputError):  # a table that lacks the columns of --where is its series alone
        return marked(table, fit.options["where"]) if fit and fit.options["where"] else table
    return table


def read_points(table: Table, names: Sequence[str], journal: Journal) -> Floats:
    """Return the variables `names` in every row of the table, (rows, d), with NaN for a missing value."""
    points = np.column_stack([table.numbers(name) for name in _columns_for(names, table, journal)])
    journal.note(*table.notes)
    if missing := np.count_nonzero(np.isnan(points).any(axis=1)):
        journal.note(f"A missing value leaves {missing:,} of {plural(len(points), 'point')} without results.")
    return points


def read_observed(
    source: object, model: GivenModel, reading: ReadOptions, journal: Journal
) -> tuple[Floats, Floats | None]:
    """Return the complete observations (rows, d) of the model's variables, and any weights that the fit had.

    For a regression they are the residuals.
    """
    if model.saved.censoring or (model.regression and model.regression.parts):
        raise InputError(
            "A histogram cannot show censored rows, or a scale that varies. Leave --data out, or use "
            "the figure of 'skewfit fit --plot'."
        )
    table = table_for_fit(source, model.fit, reading, journal, "y")
    values = responses(model, table, journal)
    if model.regression:
        values = model.regression.at(covariates(model, table, journal)[0]).errors_at(values[None])[0]
    column = model.saved.options["weights"]
    weights = table.numbers(column) if column and table.has(column) else None
    journal.note(*table.notes)

    kept = np.asarray(np.isfinite(values).all(axis=1))
    if weights is not None:
        kept &= np.isfinite(weights) & (weights > 0)
    if not kept.any():
        raise InputError(
            f"No row of {table.name} is complete, so there is nothing to draw. Leave --data out."
        )
    if not kept.all():
        journal.note(f"Left out {np.count_nonzero(~kept):,} of {len(kept):,} rows that have no finite value.")
    return values[kept], None if weights is None else weights[kept]


def responses(model: GivenModel, table: Table, journal: Journal, by_name: bool = False) -> Floats:
    """Return the model's variables (rows, d), with NaN where they are missing.

    Unless `by_name`, as many columns with other names may stand for them.
    """
    names = model.distribution.names
    if model.margins and model.saved.options["formula"]:  # each has its own lags, over its own gaps
        return np.hstack([responses(margin, table, journal, by_name) for margin in model.margins])
    if model.saved.options["formula"]:
        table = _with_lags(model, table, _response_columns(model, table), journal)
        return np.column_stack([_response(name, model, table) for name in names])
    columns = names if by_name else _columns_for(names, table, journal)
    return np.column_stack([table.numbers(name) for name in columns])


def covariates(model: GivenModel, table: Table, journal: Journal) -> tuple[Floats, tuple[str, ...]]:
    """Return a regression's x (rows, terms), and the names of the columns that gave it.

    It is NaN where a covariate is missing. The terms of a scale or a skew follow those of the location.
    """
    if not model.margins:
        return _coded(model, _with_lags(model, table, _covariate_columns(model, table), journal), journal)
    x, used, tables = _of_margins(model, table, journal)
    if model.central.moving:
        x = model.central.with_states(x, *_in_time(model, tables))
    return x, used


def _of_margins(
    model: GivenModel, table: Table, journal: Journal
) -> tuple[Floats, tuple[str, ...], list[Table]]:
    """Return `covariates` for a copula's margins, and the table with each one's own lags."""
    tables = [_with_lags(each, table, _covariate_columns(each, table), journal) for each in model.margins]
    coded = [
        _coded(each, own, journal) for each, own in zip(model.margins, tables, strict=True) if each.regression
    ]
    x = np.hstack([np.ones((table.n_rows, 1)), *(own for own, _ in coded)])
    return x, tuple(dict.fromkeys(name for _, used in coded for name in used)), tables


def _in_time(model: GivenModel, tables: Sequence[Table]) -> tuple[Floats, Integers]:
    """Return the responses in the margins' tables, and the rows from the oldest, as their lags take them."""
    pairs = zip(model.margins, tables, strict=True)
    y = np.column_stack([_response(each.names[0], each, own) for each, own in pairs])
    order = getattr(tables[0], "order", None)
    return y, order.order if order else np.arange(len(y))


def _coded(model: GivenModel, table: Table, journal: Journal) -> tuple[Floats, tuple[str, ...]]:
    """Return what `covariates` does, from a table that has any lags already."""
    regression = model.regression
    assert regression
    designs = [design_matrix(design, table, terms) for design, terms in _designs(model)]
    journal.note(*(note for design in designs for note in design.notes))
    x = np.concatenate([design.x for design in designs], axis=1) if regression.parts else designs[0].x
    complete = np.all([design.complete for design in designs], axis=0)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        margins = [regression.marginal([k]).at(x) for k in range(regression.d)]
        sizes = {"scale": np.log(margins[0].omega)} if "scale" in regression.parts else {}
        sizes["location"] = np.vstack([own.response_at(own.xi) for own in margins])
    for what, values in sizes.items():
        if (overflowed := complete & ~np.isfinite(values).all(axis=0)).any():
            place = table.place(int(overflowed.argmax()))
            raise InputError(f"{place}: the {what} is too large for a float. Check the covariates' units.")
    return x, tuple(dict.fromkeys(column for design in designs for column in design.columns))


def next_covariates(
    model: GivenModel, table: Table, journal: Journal
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Return x (1, terms) for the row after the table's last, and a column that names that last row."""
    by, fit = _groups(model, table), model.saved
    for column in filter(table.has, fit.options["by"]):
        if not (is_own := table.labels(column).places_in([label := fit.label_in(column)]) == 0).any():
            raise InputError(
                f"{table.name} has no row whose {column!r} is {label!r}, the group of this fit. Give its "
                "rows, or the fit of another group."
            )
        table = table.take(is_own)
    if model.margins:
        return _next_of_margins(model, table, journal)
    columns = _covariate_columns(model, table)
    if unknown := [own for name in columns for own, rows in inputs_of(name, table) if not rows]:
        raise InputError(
            f"--next needs the next row's {quoted(dict.fromkeys(unknown))}, which the earlier rows do not "
            "give. Add that row to the table with an empty response, and leave --next out."
        )
    names = [*columns, *_response_columns(model, table)] if columns else []
    row, notes = next_row(table, names, fit.options["time"], by, fit.data.spans_gaps, fit.n)
    journal.note(*table.notes)
    if any(np.isnan(row.numbers(name)).any() for name in columns):
        raise InputError(
            f"{row.place(0)}: the row after this last one has no forecast, since the model needs more rows "
            "before it, or values that are missing. Give more rows, or end the table at its last value."
        )
    journal.note(*notes)
    assert row.order
    after = " ".join(str(row.text(name)[0]) for name in row.order.columns) or f"row {row.rows[0]}"
    x = _coded(model, row, journal)[0] if model.regression else np.ones((1, 1))
    return x, {"after": np.array([after], dtype=object)}


def _next_of_margins(
    model: GivenModel, table: Table, journal: Journal
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Return `next_covariates` for a copula, whose correlations may follow all the table's rows."""
    each = [next_covariates(margin, table, journal) for margin in model.margins]
    x = np.hstack(
        [[[1.0]], *(own for (own, _), margin in zip(each, model.margins, strict=True) if margin.regression)]
    )
    if not model.central.moving:
        return x, each[0][1]
    table = own_series(table, model.saved.options["time"], ())
    with listening(Listener()):  # the rows that only start the averages are no news here
        past, _, tables = _of_margins(model, table, Journal(allow=journal.accepted))
    y, order = _in_time(model, tables)
    latest = max(range(len(each)), key=lambda place: np.flatnonzero(~np.isnan(y[order, place]))[-1])
    y, order = np.r_[y, np.full((1, len(each)), np.nan)], np.r_[order, len(y)]
    x = model.central.with_states(np.r_[past, x], y, order)[-1:]
    return x, each[latest][1]


def _covariate_columns(model: GivenModel, table: Table) -> list[str]:
    if model.margins:
        return [name for margin in model.margins for name in _covariate_columns(margin, table)]
    recipes = (recipe_for(design, table, terms)[0] for design, terms in _designs(model))
    return [name for recipe in recipes for name in recipe.columns]


def _response_columns(model: GivenModel, table: Table) -> Iterator[str]:
    """Yield the columns, derived ones too, of each response that the table can give."""
    for name in model.distribution.names:
        with suppress(InputError):
            yield from (name,) if table.has(name) else parse_atom(name, table).columns


def _with_lags(model: GivenModel, table: Table, wanted: Iterable[str], journal: Journal) -> Table:
    """Return the table with all of the model's derived columns, if any `wanted` one needs earlier rows."""
    if not _look_back(wanted, table):
        return table
    names, fit = [*_response_columns(model, table), *_covariate_columns(model, table)], model.saved
    table, notes = with_derived(table, names, fit.options["time"], _groups(model, table), fit.data.spans_gaps)
    journal.note(*notes)
    return table


def _look_back(columns: Iterable[str], table: Table) -> bool:
    return any(uses_other_rows(name, table) for name in columns)


def has_lagged_terms(model: GivenModel, table: Table) -> bool:
    """Return whether any term of the model's location, scale or skew uses earlier rows."""
    return _look_back(_covariate_columns(model, table), table)


def _designs(model: GivenModel) -> Iterator[tuple[Recipe | None, Sequence[str]]]:
    """Yield any saved design and the terms of a regression's location, and then of each part that varies."""
    for name, terms in model.regression.terms.items() if model.regression else ():
        yield model.saved.part_designs.get(name) if name != "location" else model.saved.design, terms


def _columns_for(names: Sequence[str], table: Table, journal: Journal) -> Sequence[str]:
    """Return the columns with the variables' names or, failing any such, just as many numeric ones."""
    if any(map(table.has, names)):
        return names
    numeric = [name for name in table.names if table.is_numeric(name)]
    for columns in ([name for name in numeric if not table.is_row_index(name)], numeric, table.names):
        if len(columns) == len(names):
            if len(table.names) > 1:
                journal.note(f"Took {quoted(columns)} in {table.name} for the model's {quoted(names)}.")
            return columns
    raise InputError(
        f"{table.name} has the columns {quoted(table.names)}, and the model needs {quoted(names)}. "
        "Rename the columns, or give their names with --names."
    )


def _groups(model: GivenModel, table: Table) -> tuple[str, ...]:
    """Return the columns of the fit's --by and --cluster within whose groups the table's lags must stay."""
    options, columns = (
        model.saved.options,
        [*_covariate_columns(model, table), *_response_columns(model, table)],
    )
    cluster = options["cluster"] if options["cluster"] and _look_back(columns, table) else None
    return series_columns(table, options["time"], tuple(filter(table.has, options["by"])), cluster)


def _rows_of(name: str, model: GivenModel, table: Table, **censoring: Json) -> Dataset:
    """Return the rows that have one response, which may be a transform with the constants of the fit."""
    saved, selection = model.saved.transforms.get(name), Selection(y=(name,), **censoring)
    if not table.has(name) and model.saved.options["formula"]:
        is_usable = saved and saved["range"] and table.has(saved["column"])
        response = f"I({saved['expression']})" if saved and is_usable else name
        selection = replace(selection, y=(), formula=f"{response} ~ 1")
    return build_dataset(table, selection)


def _response(name: str, model: GivenModel, table: Table) -> Floats:
    """Return a formula's response in every row, with NaN where it is missing."""
    if table.has(name):
        return table.numbers(name)
    values = np.full(table.n_rows, np.nan)
    with suppress(NoRowsError):
        if (dataset := _rows_of(name, model, table)).observations.bounds is not None:
            # This raises an error that names the first cell such as <0.5.
            table.numbers(next(column for column in table.names if table.has_limits(column)))
        values[np.searchsorted(table.rows, dataset.rows)] = dataset.observations.y[:, 0]
    return values


def response_bounds(model: GivenModel, table: Table, journal: Journal) -> Floats | None:
    """Return the bounds (rows, 2) of the model's one response, where rows are censored as the fit's were."""
    options, (name, *others) = model.saved.options, model.distribution.names
    given = {}
    for key in filter(options.get, ("below", "above", "up_to", "rounded")):
        try:
            if key == "up_to":
                table.resolve(options[key])
            elif key != "rounded":
                Condition(key, options[key], table)
            given[key] = options[key]
        except InputError:
            flag = f"--{key.replace('_', '-')}"
            journal.note(f"{table.name} lacks the columns of the fit's {flag}, so that is not applied.")
    saved = model.saved.transforms.get(name)
    column = saved["column"] if saved and not table.has(name) else name
    sources = [own for own, _ in inputs_of(column, table)] if saved or table.has(column) else []
    if others or not (given or any(map(table.has_limits, sources))):
        return None
    table = _with_lags(model, table, _response_columns(model, table), journal)
    bounds = np.full((table.n_rows, 2), np.nan)
    with suppress(NoRowsError):
        dataset = _rows_of(name, model, table, **given)
        bounds[np.searchsorted(table.rows, dataset.rows)] = dataset.observations.ends
    if (bounds[:, 0] < bounds[:, 1]).any():
        journal.note(
            "For a censored row, pdf is the probability of its interval; cdf, z and sf are at its ends."
        )
    return bounds
