"""A table of laws, or a batch of fits, in the place of a model: a command then answers for each row."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.given_model import AT_FRONTIER, STANDS_FOR_INFINITY
from skewfit.api.journal import Journal, Listener, listening
from skewfit.api.result import Result, Rows
from skewfit.api.tables import table_for
from skewfit.cautions import Caution
from skewfit.distributions.skew_t import FIXED_NU, SYMMETRIC
from skewfit.errors import InputError
from skewfit.files.csv_out import Columns, beside, columns_of, length_of
from skewfit.files.law_tables import Records, law_columns, read_models
from skewfit.files.model_files import TableFile, with_keys
from skewfit.files.tables.options import ReadOptions
from skewfit.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
    from skewfit.files.tables.table import Table

_SHAPES = ("xi", "omega", "alpha", "nu")


def ensemble_of(xi: Floats, omega: Floats, alpha: Floats, nu: Floats) -> "SkewTEnsemble":
    from skewfit.distributions.skew_t_ensemble import SkewTEnsemble

    return SkewTEnsemble(
        "st", xi[:, None], omega[:, None, None] ** 2, (alpha / omega)[:, None], nu, is_sample=False
    )


@dataclass(frozen=True)
class LawTable:
    table: "Table"  # what is carried along
    models: Sequence[Mapping[str, Any] | None]  # keys or a saved fit for each row, or None for a gap
    flags: Mapping[str, Any]
    journal: Journal

    @cached_property
    def rows(self) -> Integers:
        """Those that have a law."""
        return np.flatnonzero([model is not None for model in self.models])

    @cached_property
    def _carried(self) -> Columns:
        from skewfit.api.model_tables import echoed

        return echoed(self.table, self.table.names)

    @cached_property
    def _plain_keys(self) -> list[dict[str, Any]]:
        models = (self.models[row] or {} for row in self.rows)
        return [
            {} if "draws" in model else with_keys(model.get("model", model), self.flags) for model in models
        ]

    @cached_property
    def ensemble(self) -> "SkewTEnsemble | None":
        """All the laws at once, where each is plainly a scalar skew t.

        Otherwise they are taken one by one.
        """
        shapes = [_shapes_of(keys) for keys in self._plain_keys]
        if None in shapes or len({str(keys.get("names")) for keys in self._plain_keys}) > 1:
            return None
        xi, omega, alpha, nu = np.array(shapes).T
        is_edge = [
            abs(a) > STANDS_FOR_INFINITY or "alpha" in ((self.models[row] or {}).get("boundary") or ())
            for a, row in zip(alpha, self.rows, strict=True)
        ]
        if any(is_edge):
            self._warn(AT_FRONTIER, self.rows[is_edge].tolist())
        return ensemble_of(xi, omega, alpha, nu)

    @property
    def name(self) -> str:
        """Of the one variable of the `ensemble`."""
        return str(np.ravel(self._plain_keys[0].get("names", "y"))[0])

    def _warn(self, caution: Caution, rows: list[int]) -> None:
        first = f"{self.table.contents.unit} {self.table.lines[rows[0]]}"
        self.journal.warn(caution.about(f"In {len(rows):,} of {self.table.n_rows:,} rows, from {first}"))

    def spread(self, found: Mapping[str, Floats], rows: slice = slice(None)) -> Columns:
        """From the results (laws, count) of those among the `rows` that have a law, to the rows of the
        output.
        """
        places, count = np.arange(self.table.n_rows)[rows], next(iter(found.values())).shape[1]
        columns = {name: np.full((len(places), count), np.nan) for name in found}
        for name, values in found.items():
            columns[name][np.isin(places, self.rows)] = values
        return self._beside(places.repeat(count), {name: values.ravel() for name, values in columns.items()})

    def _beside(self, rows: Integers, results: Columns) -> Columns:
        return beside({name: column[rows] for name, column in self._carried.items()}, results)

    def each(self, answer: Callable[[Any, int], tuple[Columns, Result]]) -> Iterator[Columns]:
        """One block, from a command's own answer for each row's model."""
        blocks, cautions = dict[int, Columns](), dict[Caution, list[int]]()
        for row in self.rows.tolist():
            try:
                with listening(Listener()):
                    blocks[row], result = answer(self.models[row], row)
            except InputError as error:
                raise InputError(
                    f"{self.table.place(row)}: {str(error).removeprefix('In memory: ')}"
                ) from None
            self.journal.note(*result.notes)
            for caution in result._journal.warnings:
                cautions.setdefault(caution, []).append(row)
        for caution, rows in cautions.items():
            self._warn(caution, rows)
        usual = length_of(next(iter(blocks.values())))
        counts = [length_of(blocks[row]) if row in blocks else usual for row in range(self.table.n_rows)]
        names = dict.fromkeys(name for block in blocks.values() for name in block)
        results = {
            name: np.concatenate(
                [blocks.get(row, {}).get(name, np.full(count, np.nan)) for row, count in enumerate(counts)]
            )
            for name in names
        }
        yield self._beside(np.arange(self.table.n_rows).repeat(counts), results)

    def result(self, blocks: Callable[[], Iterator[Columns]], count: int | None = None) -> Rows:
        """Without a `count` of its rows, there is one block."""
        if count is None:
            with self.journal.recording():
                (block,) = blocks()
            return Rows(self.journal, lambda: iter([block]), length_of(block), self._figure)
        return Rows(self.journal, blocks, count, self._figure)

    def _figure(self, _: Rows) -> "Figure":
        from skewfit.api.fan_chart import fan_chart

        if self.ensemble is None:
            raise InputError(
                "A fan chart is for plain skew t laws of one variable. Draw these models one at a time."
            )
        return fan_chart(self.ensemble, self.rows, self.table)


def _shapes_of(keys: Mapping[str, Any]) -> tuple[float, ...] | None:
    """xi, omega, alpha and nu. None leaves the keys to be judged, and perhaps refused, in the usual way."""
    family = keys.get("family") or "st"
    if family not in ("st", "t", *FIXED_NU) or keys.keys() - {"family", "names", "Omega", *_SHAPES}:
        return None
    own = {"xi": 0.0, "omega": 1.0, "alpha": 0.0 if family in SYMMETRIC else None, "nu": FIXED_NU.get(family)}
    try:
        if "Omega" in keys:
            ((square,),) = keys["Omega"]
            own["omega"] = abs(square) ** 0.5 * (square > 0)
        found = [keys.get(key, own[key]) for key in _SHAPES]
        xi, omega, alpha, nu = (float(*v) if isinstance(v, list | tuple) else float(v) for v in found)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    is_own = nu == FIXED_NU.get(family, nu) and not (alpha and family in SYMMETRIC)
    return (
        (xi, omega, alpha, nu)
        if is_own and abs(xi) < 1e150 and 1e-150 < omega < 1e150 and abs(alpha) < 1e100 and nu >= 0.01
        else None
    )


def several(model: Any, journal: Journal) -> Any:
    """A path is read, since only its content tells.

    What holds several laws comes back as `Records` or a table.
    """
    if isinstance(model, str | os.PathLike):
        return read_models(os.fspath(model))
    if isinstance(model, Result) and (isinstance(model, Rows) or hasattr(model, "fits")):
        journal.protect(*model._journal.inputs)
        return Records(model.to_dict(), None)
    return (
        Records(model, None)
        if isinstance(model, list) and model and all(isinstance(row, Mapping) for row in model)
        else model
    )


def holds_several(model: Any) -> bool:
    from skewfit.files.tables.in_memory import is_table

    return isinstance(model, Records | TableFile) or (
        not isinstance(model, Mapping | Result) and is_table(model)
    )


def law_table(source: Any, flags: Mapping[str, Any], reading: ReadOptions, journal: Journal) -> LawTable:
    """`flags` are a model's keys, and replace every row's."""
    models: list[Any] | None = None
    if isinstance(source, Records):
        journal.protect(*filter(None, [source.path]))
        records = list(source.records)
        if any("model" in record for record in records):
            models = [record if "model" in record else None for record in records]
            records = [
                {key: record[key] for key in ("group", "response") if key in record} or {"fit": k + 1}
                for k, record in enumerate(records)
            ]
        source, reading = (
            {name: np.array(cells, dtype=object) for name, cells in columns_of(records).items()},
            ReadOptions(),
        )
    table = table_for(source, reading, journal)
    models = models or _models_in(table, flags)
    journal.note(*table.notes, *[f"Flags replace {', '.join(flags)} in every row."] * bool(flags))
    if (gaps := models.count(None)) == len(models):
        raise InputError(f"No row of {table.name} has a whole law. Check the step that wrote it.")
    if gaps:
        journal.note(f"{gaps:,} of {len(models):,} rows have no law, so their results are empty.")
    return LawTable(table, models, flags, journal)


def _models_in(table: "Table", flags: Mapping[str, Any]) -> list[Any]:
    from skewfit.distributions.matching.shapes import INFINITE_ALPHA

    columns, models = law_columns(table, flags), list[Any]()
    if "alpha" in columns:
        columns["alpha"] = np.where(
            np.isinf(columns["alpha"]), np.sign(columns["alpha"]) * INFINITE_ALPHA, columns["alpha"]
        )
    if "family" not in columns and "family" not in flags and not {"alpha", "nu"} <= {*columns, *flags}:
        raise InputError(
            f"{table.name} does not say what family its laws are of. Add --family, and --nu if it was held."
        )
    listed = {key: column if isinstance(column, list) else column.tolist() for key, column in columns.items()}
    edges = table.text("boundary") if table.has("boundary") else [None] * table.n_rows
    for row, edge in enumerate(edges):
        keys = {key: column[row] for key, column in listed.items() if column[row] is not None}
        gaps = {key for key in keys.keys() - {"family", "names", "terms"} if np.isnan(keys[key]).any()}
        # A family that holds a shape needs no value for it.
        family = flags.get("family", keys.get("family"))
        needless = {*flags, *["alpha"] * (family in SYMMETRIC), *["nu"] * (family in FIXED_NU)}
        keys = {key: value for key, value in keys.items() if key not in gaps}
        models.append(None if gaps - needless else {"model": keys, "boundary": (edge or "").split()})
    return models
