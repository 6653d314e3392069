"""The data and the model that `fit`, `profile`, `healy` and `compare` work on: a table, or a saved fit."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.options import Decorator, bundle, is_typed, list_option
from skewfit.cli.session import Session
from skewfit.cli.values import NUMBER, WHOLE_NUMBER, InputPath, ListValue
from skewfit.errors import InputError

if TYPE_CHECKING:
    from skewfit.diagnostics.parallel import Workers
    from skewfit.diagnostics.replicates import Resampling
    from skewfit.files.dataset import Dataset
    from skewfit.files.selection import Selection
    from skewfit.files.tables.options import ReadOptions
    from skewfit.files.tables.table import Table
    from skewfit.fitting.options import FitOptions
    from skewfit.fitting.result import FitResult

# Left unsplit, because only the table can tell a comma in a name from one between names.
_COLUMNS = ListValue("columns", lambda value: (value,) if isinstance(value, str) else tuple(value))


@dataclass(frozen=True)
class Job:
    """A table that has been read, and what to fit to it."""

    table: "Table"
    reading: "ReadOptions"
    selection: "Selection"
    family: Any  # a name, or for `compare` several
    nu: float | None
    method: str
    level: float

    @property
    def options(self) -> "FitOptions":
        from skewfit.fitting.options import FitOptions

        return FitOptions(self.family or "st", self.nu, self.method)

    def dataset(self, session: Session) -> "Dataset":
        from skewfit.files.dataset import build_dataset

        dataset = build_dataset(self.table, self.selection)
        session.note(*dataset.notes)
        return dataset

    def fit(self, dataset: "Dataset") -> "FitResult":
        from skewfit.fitting.fit import fit_observations

        return fit_observations(dataset.observations, self.options, self.level, dataset.rows_dropped)


@dataclass(frozen=True)
class DataChoice:
    """What the command line and the config say."""

    data: str | None
    settings: dict[str, Any]

    def load(self, session: Session, reading: "ReadOptions") -> Job:
        from skewfit.files.models import read_fit_or_table
        from skewfit.files.saved_data import find_data, saved_options
        from skewfit.files.selection import Selection
        from skewfit.files.tables.reader import read_table
        from skewfit.fitting.result import check_level

        if self.data is None:
            raise InputError("No data are given. Name a table or a saved fit, or '-' for standard input.")
        saved, content = read_fit_or_table(self.data)
        path, settings, recorded = self.data, dict(self.settings), {}
        if saved is not None:
            path = find_data(saved, self.data)
            session.protect(path)
            recorded = _still_in_force(saved_options(saved, self.data))
            settings = {key: value if is_typed(key) else _DEFAULTS[key] for key, value in settings.items()}
            settings |= {key: value for key, value in recorded.items() if key in settings}
            reading = replace(
                reading, **{f.name: recorded[f.name] for f in fields(reading) if f.name in recorded}
            )
        check_level(settings["level"])
        table = read_table(path, reading, content)
        if saved is not None and "by" in recorded:
            table = _group_of(table, recorded["by"], saved.get("group"))
        if _is_overruled("x", by="formula"):
            settings["x"] = settings["y"] = ()
        if _is_overruled("formula", by="x"):
            settings["formula"] = None
        selection = Selection(
            **{key: settings.pop(key) for key in ("y", "x", "formula", "intercept", "weights")}
        )
        return Job(table, reading, selection, **settings)


_DEFAULTS: dict[str, Any] = dict.fromkeys(("formula", "weights", "family", "nu"))
_DEFAULTS |= {"y": (), "x": (), "intercept": True, "method": "mle", "level": 0.95}


def _still_in_force(recorded: dict[str, Any]) -> dict[str, Any]:
    """A saved fit's options, less those that a flag replaces. Another family brings its own nu."""
    replaced = {key for key in recorded if is_typed(key)} | ({"nu"} if is_typed("family") else set())
    replaced |= {"y"} if is_typed("formula") else set()
    return {key: value for key, value in recorded.items() if key not in replaced}


def _is_overruled(name: str, by: str) -> bool:
    """Whether a flag gives the covariates in one way, and so overrules a config's other way."""
    return is_typed(by) and not is_typed(name) and not (by == "formula" and is_typed("y"))


def _group_of(table: "Table", column: str, label: Any) -> "Table":
    from skewfit.files.groups import groups

    for own, rows in groups(table, column):
        if own == label:
            return rows
    raise InputError(f"The saved fit is of the group {label!r}, which {column!r} lacks. Fit the data again.")


def data_options(family: Decorator | None = None) -> Decorator:
    """Passes `choice: DataChoice`. `family` replaces the option for one family."""
    return bundle(
        "choice",
        lambda data, **settings: DataChoice(data, settings),
        data=click.argument("data", type=InputPath(), required=False),
        y=list_option(
            "-y", type=_COLUMNS, help="Responses, like BMI,LBM. By default, every other numeric column."
        ),
        x=list_option("-x", type=_COLUMNS, help="Covariates. Text columns become treatment dummies."),
        formula=click.option("--formula", help="In place of -y and -x, like 'log(Fe) ~ BMI + sex'."),
        intercept=click.option(
            "--intercept/--no-intercept", default=True, help="Fit a constant term (the default)."
        ),
        weights=click.option("--weights", metavar="COLUMN", help="How many times each row occurs."),
        family=family
        or click.option(
            "--family", metavar="NAME", help="st (the default), sn, sc, t, normal, cauchy or jones-faddy."
        ),
        nu=click.option("--nu", type=NUMBER, help="Hold the degrees of freedom at this value, or inf."),
        method=click.option(
            "--method",
            type=click.Choice(["mle", "mple"], case_sensitive=False),
            default="mle",
            help="Maximum likelihood, or the penalised estimate, whose alpha is always finite.",
        ),
        level=click.option(
            "--level", type=NUMBER, default=0.95, help="Of intervals and bands. The default is 0.95."
        ),
    )


def bootstrap_option(help: str) -> Decorator:
    return click.option("--bootstrap", type=WHOLE_NUMBER, default=0, metavar="N", help=help)


def resampling_for(
    replicates: int, seed: int | None, workers: "Workers", session: Session
) -> "Resampling | None":
    """None without --bootstrap, which then costs no import and announces no seed."""
    if not replicates:
        return None
    from skewfit.diagnostics.replicates import Resampling

    return Resampling(replicates, session.seed(seed), workers)
