"""The one road from whatever holds the data to a table, and what to fit to it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.journal import Journal, working
from skewfit.api.tables import READER_OPTIONS, read_options, table_for
from skewfit.errors import InputError, suggestion
from skewfit.files import option_values as values
from skewfit.files.dataset import Dataset, build_dataset
from skewfit.files.model_files import SavedFit, TableFile, claims_to_be_a_fit, read_fit_or_table
from skewfit.files.saved_fits import find_data, saved_options
from skewfit.files.selection import SCALAR_OPTIONS, Selection
from skewfit.files.tables.in_memory import Named, is_table, named_columns, table_of
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.inference.estimates import check_level
from skewfit.inference.fit import Fit
from skewfit.inference.methods import fit_by_method
from skewfit.inference.sampling import Sampling
from skewfit.models.model import Model
from skewfit.models.observations import PARTS
from skewfit.models.registry import model_for

if TYPE_CHECKING:
    from skewfit.inference.replicates import Resampling

_SELECTION: dict[str, Callable[[Any], Any]] = {
    "y": values.columns,
    "x": values.columns,
    "formula": values.text,
    "intercept": values.flag,
    "weights": values.text,
    **dict.fromkeys(SCALAR_OPTIONS, values.text),
    "rounded": values.number,
    **dict.fromkeys(PARTS, values.terms),
}
_MODEL: dict[str, Callable[[Any], Any]] = {
    "family": lambda family: family,
    "nu": values.number,
    "method": values.text,
    "level": values.number,
    "draws": values.whole_number,
    "seed": values.whole_number,
}


@dataclass(frozen=True)
class Job:
    table: Table
    reading: ReadOptions
    selection: Selection
    family: Any = "st"  # a name or a `Model`, or for `compare` several
    nu: float | None = None
    method: str = "mle"
    level: float = 0.95
    draws: int | None = None
    seed: int = 0  # of the posterior's draws
    group: tuple[str, str] | None = None  # the column and the label that chose the table's rows
    done: dict[Model, Fit] = field(default_factory=dict, init=False, repr=False)

    @property
    def model(self) -> Model:
        model = model_for(self.family, self.nu, self.method)
        if self.selection.skew is not None and not getattr(model, "skewed", True):
            raise InputError(
                f"The family {model.family!r} is symmetric. Leave out --skew, or use --family st."
            )
        return model

    @property
    def sampling(self) -> Sampling:
        if (self.method, self.draws) == ("bayes", 0):
            raise InputError(
                "--method bayes needs draws, and --draws 0 turns them off. Leave one of them out."
            )
        return Sampling(self.draws, self.seed)

    def maximising(self, command: str, journal: Journal) -> "Job":
        """For a command that needs a maximum, which a posterior does not supply."""
        if self.method != "bayes":
            return self
        journal.note(
            f"{command} works from a maximum, so it uses that of the plain likelihood, not the posterior."
        )
        return replace(self, method="mle")

    def dataset(self, journal: Journal) -> Dataset:
        dataset = build_dataset(self.table, self.selection)
        journal.note(*dataset.notes)
        return dataset

    def fit(self, dataset: Dataset, model: Model) -> Fit:
        if model not in self.done:
            with working(f"Fitting {model.family} to {len(dataset.observations.y):,} rows"):
                self.done[model] = fit_by_method(dataset.observations, model, self.level, self.sampling)
        return self.done[model]


class Fitted:
    """A fit that can stand for its data: with the job that made it, or else as it was saved."""

    _saved: SavedFit
    _job: Job | None


def job_for(data: Any, options: dict[str, Any], journal: Journal, whole: bool = False) -> Job:
    """`data` is a table, a path, an earlier fit, or None where `options` hold the columns themselves.

    The fit of one group stands for that group's rows, unless the `whole` table is wanted.
    """
    given = {key: value for key, value in options.items() if value is not None}
    _refuse_unknown(given)
    if isinstance(data, str | os.PathLike):
        data = read_fit_or_table(os.fspath(data))
    if isinstance(data, Mapping) and claims_to_be_a_fit(data):
        data = SavedFit.checked(dict(data), None)
    if isinstance(data, Fitted):
        if data._job and (data._job.table.path is None or not given.keys() & READER_OPTIONS):
            job = _revised(data._job, given, journal)
            return replace(job, table=job.table.whole(), group=None) if whole else job
        data = data._saved
    if isinstance(data, SavedFit):
        return _from_saved(data, given, journal, whole)
    reading = read_options(given)
    if isinstance(data, TableFile):
        settings = _checked(given)
        return _assembled(table_for(data, reading, journal), reading, settings)
    if data is not None and is_table(data):
        columns = named_columns(data, "data")
        _append_arrays(given, columns)
        return _assembled(table_of(columns, reading), reading, _checked(given))
    if data is not None and "y" in given:
        raise InputError("data has no column names for y to choose from. Give a data frame, or y alone.")
    return _from_arrays(given if data is None else given | {"y": data}, reading)


def overridden(base: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Giving the covariates in one way overrules the base's other way."""
    dropped = {"x", "y"} if "formula" in given else {"formula"} if "x" in given else set()
    return {key: value for key, value in base.items() if key not in dropped} | dict(given)


def _refuse_unknown(given: Mapping[str, Any]) -> None:
    known = [*_SELECTION, *_MODEL, *READER_OPTIONS]
    for key in given:
        if key not in known:
            taken = [name for name in ("bootstrap", "jobs", "strict", "allow") if name != key]
            raise InputError(f"There is no option {key!r} here. {suggestion(key, known + taken)}")


def is_source(data: Any) -> bool:
    """Whether `data` is a path or a fit, which cannot be taken for values."""
    return isinstance(data, str | os.PathLike | Fitted) or (
        isinstance(data, Mapping) and claims_to_be_a_fit(data)
    )


def resampling_for(options: dict[str, Any]) -> Callable[[Journal], "Resampling | None"]:
    """Takes the bootstrap's options. Calling the result announces the seed, if one is needed."""
    from skewfit.inference.parallel import Workers

    replicates = values.checked("bootstrap", values.whole_number, options.pop("bootstrap", None) or 0)
    seed, workers = (
        options.pop("seed", None),
        Workers.of(options.pop("jobs", None), options.pop("scheduler", None)),
    )

    def start(journal: Journal) -> "Resampling | None":
        if not replicates:
            return None
        from skewfit.inference.replicates import Resampling

        return Resampling(replicates, journal.seed(seed), workers)

    return start


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    settings = {key: values.checked(key, (_SELECTION | _MODEL)[key], value) for key, value in given.items()}
    check_level(settings.get("level", 0.5))
    return settings


def _assembled(table: Table, reading: ReadOptions, settings: Mapping[str, Any], **more: Any) -> Job:
    selection = Selection(**{key: value for key, value in settings.items() if key in _SELECTION}, **more)
    return Job(table, reading, selection, **{key: value for key, value in settings.items() if key in _MODEL})


def _superseded(recorded: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Another family brings its own nu and may have no skew, and another method its own draws."""
    stale = [own for key, own in (("family", "nu"), ("method", "draws")) if key in given]
    stale += ["skew"] * (given.get("family") in ("t", "normal", "cauchy"))
    return overridden({key: value for key, value in recorded.items() if key not in stale}, given)


def _revised(job: Job, given: dict[str, Any], journal: Journal) -> Job:
    journal.protect(*filter(None, [job.table.path]))
    if not given:
        return job
    if unread := given.keys() & READER_OPTIONS:
        raise InputError(f"{min(unread)} cannot change data that are already fitted. Give the data again.")
    recorded = {key: getattr(job.selection, key) for key in _SELECTION} | {k: getattr(job, k) for k in _MODEL}
    designs = (
        {}
        if given.keys() & _SELECTION
        else {"design": job.selection.design, "part_designs": job.selection.part_designs}
    )
    settings = _superseded(recorded, _checked(given))
    revised = _assembled(job.table, job.reading, settings, aliases=job.selection.aliases, **designs)
    return replace(revised, group=job.group)


def _from_saved(saved: SavedFit, given: dict[str, Any], journal: Journal, whole: bool) -> Job:
    path, settings = find_data(saved), _superseded(saved_options(saved), given)
    reading, by = read_options(settings), settings.pop("by", None)
    settings = _checked(settings)
    table = table_for(path, reading, journal)
    # The design stays as it was saved, whatever this release would make of the same formula and columns.
    kept = () if given.keys() - _MODEL.keys() else ("design", "part_designs")
    job = _assembled(
        table, reading, settings, **{key: saved.document[key] for key in kept if saved.document.get(key)}
    )
    if by is None or whole:
        return job
    from skewfit.files.groups import groups

    label = saved.document.get("group")
    for own, rows in groups(table, by):
        if own == label:
            return replace(job, table=rows, group=(by, own))
    raise InputError(f"The saved fit is of the group {label!r}, which {by!r} lacks. Fit the data again.")


def _from_arrays(given: dict[str, Any], reading: ReadOptions) -> Job:
    """y, x and weights are the columns themselves, and their names may clash."""
    if (
        "y" not in given
        or "formula" in given
        or any(isinstance(given.get(k), str) for k in ("y", "x", "weights"))
    ):
        raise InputError(
            "No data are given. Give a table or a path as data=, with the names of its columns or a formula, "
            "or give the values themselves as y and x."
        )
    columns = named_columns(given["x"], "x") if "x" in given else []
    given["x"] = tuple(name for name, _ in columns)
    responses = named_columns(given["y"], "y")
    aliases = {_append(name, column, "response", columns): name for name, column in responses}
    given["y"] = tuple(aliases)
    # The responses lead, as the messages about lengths expect.
    columns = columns[len(given["x"]) :] + columns[: len(given["x"])]
    _append_arrays(given, columns)
    return _assembled(
        table_of(columns, reading, flags_are_numbers=True), reading, _checked(given), aliases=aliases
    )


def _append(name: str, column: Any, role: str, columns: Named) -> str:
    while any(name == taken for taken, _ in columns):
        name += f" ({role})"
    columns.append((name, column))
    return name


def _append_arrays(given: dict[str, Any], columns: Named) -> None:
    """Options that hold values, where they would name columns, become columns."""
    for option in ("weights", "below", "above", "up_to", "scale", "skew"):
        if isinstance(given.get(option, ""), str | int):
            continue
        found = named_columns(given[option], option)
        if option in PARTS:
            is_known = [
                any(name == taken and np.array_equal(own, c) for taken, c in columns) for name, own in found
            ]
            names = [
                name if known else _append(name, own, option, columns)
                for (name, own), known in zip(found, is_known, strict=True)
            ]
            given[option] = " + ".join(f"`{name}`" for name in names)
        elif len(found) > 1:
            raise InputError(f"{option} must be one column. Check its shape.")
        else:
            given[option] = _append(*found[0], option, columns)
