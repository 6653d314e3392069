"""The job of a command that fits: a table and what to fit to it, from whatever holds the data."""

import os
from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from skewfit import limits
from skewfit.api.journal import Journal, working
from skewfit.api.tables import table_for, table_from_arrays, table_from_frame
from skewfit.cautions import INPUT_CODES, Caution
from skewfit.errors import InputError
from skewfit.files.dataset import Dataset, Group, build_dataset
from skewfit.files.formulas.conditions import marked
from skewfit.files.model_files import TableFile, read_fit_or_table
from skewfit.files.saved_fits import SavedFit, claims_to_be_a_fit
from skewfit.files.selection import Selection, choose_columns
from skewfit.files.tables.in_memory import is_table
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.inference.answers import DEFAULT_DRAWS, Sampling
from skewfit.inference.estimates import check_level
from skewfit.inference.fit import Fit
from skewfit.inference.methods import fit_by_method
from skewfit.inference.parallel import HERE, Workers
from skewfit.jsonable import Document
from skewfit.models.model import Model
from skewfit.models.registry import model_for
from skewfit.options import READING, SELECTION, Options, declared

if TYPE_CHECKING:
    from skewfit.inference.replicates import Resampling


@frozen
class Job:
    """A table, and what to fit to it."""

    table: Table
    reading: ReadOptions  # how it was read
    selection: Selection
    options: Options  # the others of `fit` that decide the result, such as the family and the method
    group: Group | None = None  # the labels that chose the table's rows, for one fit of a batch
    # The fits made so far, so that a check of an earlier fit need not repeat it.
    done: dict[Model, Fit] = field(default_factory=dict, init=False, repr=False)

    @property
    def method(self) -> str:
        return self.options.get("method", "mle")

    @property
    def level(self) -> float:
        return self.options["level"]

    @property
    def seed(self) -> int:
        """The seed of the posterior's draws and of the places of censored rows, which is 0 unless given."""
        return self.options.get("seed", 0)

    @cached_property
    def copula(self) -> str | None:
        """The copula in force, which depends on how many responses there are."""
        may_have = self.selection.copula or self.selection.volatility
        return choose_columns(self.table, self.selection).copula if may_have else None

    @property
    def model(self) -> Model:
        options = self.options
        model = model_for(options["family"], options["nu"], self.method, options["components"], self.copula)
        if self.selection.skew is not None and not model.skewed:
            raise InputError(
                f"The family {model.family!r} is symmetric. Leave out --skew, or use --family st."
            )
        return model

    @property
    def sampling(self) -> Sampling:
        if (self.method, self.options["draws"]) == ("bayes", 0):
            raise InputError(
                "--method bayes needs draws, and --draws 0 turns them off. Leave one of them out."
            )
        return Sampling(self.options["draws"], self.seed, may_stand_in="method" not in self.options)

    def maximising(self, command: str, journal: Journal) -> "Job":
        """Return the job for a command that needs a maximum, which a posterior does not supply."""
        if self.method != "bayes":
            return self
        journal.note(
            f"{command} works from a maximum, so it uses that of the plain likelihood, not the posterior."
        )
        return replace(self, options=Options("fit", self.options | {"method": "mle"}))

    def margin(self, dataset: Dataset, method: str) -> "Job":
        """Return the job of one of a copula's margins, with its `dataset` and its fit's `method`."""
        options = (
            self.options if method == self.model.method else Options("fit", self.options | {"method": method})
        )
        designs: Document = {"design": dataset.design, "part_designs": dataset.part_designs}
        return replace(self, selection=replace(dataset.selection, **designs), options=options)

    def dataset(self, journal: Journal) -> Dataset:
        """Return the selected rows and columns as numbers, and note what was assumed."""
        dataset = self.built_dataset()
        journal.note(*dataset.notes)
        return dataset

    def built_dataset(self) -> Dataset:
        """Return the selected rows and columns as numbers, with notes that advise what the model can do."""
        dataset = build_dataset(self.table, self.selection, self.check_size)
        if "components" not in self.options:
            return dataset
        remedies = model_for(components=1).remedies  # `compare` has several models, but all are mixtures
        notes = list(dataset.notes)
        for place, note in enumerate(notes):
            if isinstance(note, Caution) and note.code in remedies:
                notes[place] = type(note)(note.code, note.finding, remedies[note.code])
        return replace(dataset, notes=tuple(notes))

    def check_size(self, p: int, d: int, more: int) -> None:
        """Refuse a posterior past a limit, for p terms, d responses and `more` terms of a scale or skew."""
        if self.method == "bayes":
            size = self.model.margin.parameter_count(p, d) + more
            limits.SAMPLED_PARAMETERS.check(size)
            limits.DRAWN_VALUES.check(size * (self.options["draws"] or DEFAULT_DRAWS))

    def fit(
        self, dataset: Dataset, model: Model, profile_intervals: bool = True, workers: Workers = HERE
    ) -> Fit:
        """Return the fit of `model` to this job's `dataset`, which is made only once.

        A caller that shows no intervals can spare the work of those that come from a profile. Such a fit is
        not kept.
        """
        if model in self.done:
            return self.done[model]
        with working(f"Fitting {model.family} to {len(dataset.observations.y):,} rows"):
            found = fit_by_method(
                dataset.observations, model, self.level, self.sampling, profile_intervals, workers
            )
        if profile_intervals:
            self.done[model] = found
        return found

    def recorded_options(self, dataset: Dataset, has_draws: bool) -> Options:
        """Return the options that a fit of `dataset` records, so that it can be repeated."""
        model = self.model
        # The values in force, with every column named as the file spells it.
        used = {
            **vars(dataset.selection),
            **vars(self.reading),
            "family": model.family,
            "nu": model.nu,
            "method": model.method,
            "components": model.components,
            "seed": self.seed if has_draws or (dataset.censoring and self.seed) else None,
            "by": tuple(self.group) if self.group else None,
        }
        options = {}
        for name, option in declared("fit").items():
            value = used.get(name, self.options[name])
            is_given = name in self.options or value != option.default
            if option.recorded == "always" or (option.recorded and is_given):
                options[name] = value
        return Options("fit", options)


class Fitted:
    """A fit that can stand for its data: by the job that made it, or else as it was saved."""

    _saved: SavedFit
    _job: Job | None


def job_for(data: object, options: Mapping[str, object], journal: Journal) -> Job:
    """Return the job for a command's checked `options`.

    `data` is a table, a path, an earlier fit, or None where the options hold the columns themselves. An
    earlier fit brings its own options, and those that are given replace them. The fit of one group stands
    for that group's rows, unless `by` is given and so asks for the whole table.
    """
    deciding = [name for name, option in declared("fit").items() if option.recorded and name != "by"]
    given, whole = Options("fit", {name: options.get(name) for name in deciding}), bool(options.get("by"))
    if isinstance(data, str | os.PathLike):
        data = read_fit_or_table(os.fspath(data))
    if isinstance(data, Mapping) and claims_to_be_a_fit(data):
        data = SavedFit.read(dict(data), None)
    if isinstance(data, Fitted | SavedFit):
        earlier = data._saved if isinstance(data, Fitted) else data
        is_same_input = not given.under(SELECTION, READING)
        journal.accepted.update(
            code for code in INPUT_CODES if is_same_input or code in earlier.warning_codes
        )
    if isinstance(data, Fitted):
        # A file is read again only if it is to be read in another way.
        if data._job and (data._job.table.path is None or not given.under(READING)):
            job = _revised(data._job, given, journal)
            return replace(job, table=job.table.whole(), group=None) if whole else job
        data = data._saved
    if isinstance(data, SavedFit):
        return _from_saved(data, given, journal, whole)

    reading = given.fill(ReadOptions)
    if isinstance(data, TableFile):
        _check(given)  # before a long read
        return _assembled(table_for(data, reading, journal), reading, given)
    if is_table(data):
        return _assembled(table_from_frame(data, given, reading), reading, given)
    if data is not None:
        if "y" in given:
            raise InputError("data has no column names for y to choose from. Give a data frame, or y alone.")
        given["y"] = data
    table, aliases = table_from_arrays(given, reading)
    return _assembled(table, reading, given, aliases=aliases)


def resampling_for(options: Options, journal: Journal) -> "Resampling | None":
    """Return the bootstrap that `options` ask for, if any. A seed is announced unless one is given."""
    workers = Workers.of(options["jobs"], options["scheduler"])
    if not options["bootstrap"]:
        return None
    from skewfit.inference.replicates import Resampling

    return Resampling(options["bootstrap"], journal.seed(options["seed"]), workers)


def _check(options: Options) -> None:
    """Parse the options that could have held values, now that they name columns, and check the level."""
    for name, value in options.under(SELECTION).items():
        options[name] = declared("fit")[name].parsed(value)
    check_level(options["level"])


def _assembled(table: Table, reading: ReadOptions, options: Options, **of_selection: object) -> Job:
    _check(options)
    placed = options.under(SELECTION, READING)
    rest = Options("fit", {name: value for name, value in options.items() if name not in placed})
    return Job(marked(table, options["where"]), reading, options.fill(Selection, **of_selection), rest)


def _is_symmetric(family: str | Model) -> bool:
    """Return whether `family` is one family, and has no skew. An unknown one is refused elsewhere."""
    try:
        return not model_for(family).skewed
    except InputError:
        return False


def _superseded(recorded: Mapping[str, object], given: Options) -> Options:
    """Return the options of an earlier fit, with those that are `given` in their place."""
    stale = {other for name in given for other in declared("fit")[name].resets}
    if "family" in given and _is_symmetric(given["family"]):
        stale.add("skew")
    return given.over({name: value for name, value in recorded.items() if name not in stale})


def _revised(job: Job, given: Options, journal: Journal) -> Job:
    """Return the job of a fit that was made in this process, with the `given` options."""
    journal.protect(job.table.path)
    if not given:
        return job
    if unusable := given.under(READING):
        raise InputError(f"{min(unusable)} cannot change data that are already fitted. Give the data again.")
    selection = job.selection
    kept = () if given.under(SELECTION) else ("design", "part_designs", "spans_gaps")
    carried = {name: getattr(selection, name) for name in ("aliases", *kept)}
    options = _superseded(vars(selection) | job.options, given)
    return replace(_assembled(job.table, job.reading, options, **carried), group=job.group)


def _from_saved(saved: SavedFit, given: Options, journal: Journal, whole: bool) -> Job:
    """Return the job of a saved fit, with the `given` options. Its data are read again."""
    path, options = saved.find_data(), _superseded(saved.repeated_options, given)
    reading, by = options.fill(ReadOptions), options.pop("by", None)
    # The design stays as it was saved, whatever this release would make of the same formula and columns.
    kept = () if given.under(SELECTION, READING) else ("design", "part_designs")
    designs = {key: design for key in kept if (design := getattr(saved, key))}
    table = table_for(path, reading, journal)
    job = _assembled(table, reading, options, **designs, spans_gaps=saved.data.spans_gaps or not kept)
    if by is None or whole:
        return job
    labels = {column: saved.label_in(column) for column in by}
    for column, label in labels.items():
        rows = table.labels(column).places_in([label]) == 0
        if not rows.any():
            raise InputError(
                f"The saved fit is of the group {label!r}, which {column!r} lacks. Fit the data again."
            )
        table = table.take(rows)
    return replace(job, table=table, group=labels)
