"""A saved fit, and the only code that knows how its JSON is laid out.

Each field of `SavedFit` is the key of that name, and its type says how to read it, so a new key is one new
field. Whatever an older format lacks is filled in as the fit is read.
"""

import ast
import hashlib
import math
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np

from skewfit.cautions import INPUT_CODES, Caution, warning_fields
from skewfit.errors import InputError
from skewfit.files.dataset import Transform
from skewfit.files.formulas.factors import KINDS, Factor, Transformed
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.formulas.syntax import called, split_formula, written
from skewfit.files.streams import STANDARD_INPUT, source_name
from skewfit.files.tables.options import NumberFormat
from skewfit.frozen import frozen
from skewfit.inference.answers import Answers, Convergence, wald_doubt
from skewfit.inference.checks import Status
from skewfit.inference.effects import TermTest
from skewfit.inference.estimates import Estimate
from skewfit.inference.row_record import RowRecord
from skewfit.jsonable import Document, Json, jsonable
from skewfit.models.model import Keys
from skewfit.models.observations import Observations
from skewfit.models.registry import model_of
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import parse_syntax
from skewfit.options import Options, declared
from skewfit.version import __version__

if TYPE_CHECKING:
    from skewfit.inference.fit import Fit

FIT_FORMATS = ("skewfit.fit/1", "skewfit.fit/2", "skewfit.fit/3", "skewfit.fit/4")
# Every fit is written with these keys, and with the others only where they hold something.
_ALWAYS = (
    *("model", "estimates", "covariance", "moments", "loglik", "aic", "bic", "n", "boundary", "convergence"),
    *("warnings", "warning_codes", "data", "options"),
)
# The keys that another command's JSON may carry down a pipe beside its model.
_CARRIED = ("model", "boundary", "warnings", "warning_codes", "draws", "checks", "sample")
_OF_A_FAILURE = ("group", "groups", "response", "error")
_LOG_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
_LARGE = ("covariance", "draws", "sample")


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one check.

    Attributes
    ----------
    name : str
        "location", "spread", "shape", "tails" or "serial".
    p_value, passed : float or None, bool or None
        Both are None where the check could not be made.
    finding : str
        What the check found, in a sentence.
    remedy : str or None
        What to try, if it did not pass.
    size : float or None
        How large a fault it found, in the measure that `finding` uses.
    status : str
        "passed", "failed" or "untested", or "caution" for dependence between rows in no known order.
    """

    name: str
    p_value: float | None
    passed: bool | None
    finding: str
    remedy: str | None
    size: float | None
    status: Status


@frozen
class Covariance:
    """The covariance of the estimates. It is empty where they are thousands."""

    names: list[str]
    rows: Floats | list[list[Json]]

    @cached_property
    def matrix(self) -> Floats:
        """The rows as an array. There may be millions of entries, and few commands need them."""
        return np.asarray(self.rows, dtype=float)

    @classmethod
    def from_dict(cls, saved: Document) -> "Covariance":
        rows = saved["matrix"]
        if any(len(row) != len(rows) for row in rows):
            raise ValueError("The matrix is not square.")
        return cls(saved["names"], rows)

    def to_dict(self) -> Document:
        return {"names": self.names, "matrix": self.rows}


@frozen
class Draws:
    """A posterior's draws, in the user's units."""

    names: list[str]
    values: Floats  # (draws, names)


class Drawn(TypedDict):
    """How a posterior was drawn from. A model may add keys of its own."""

    draws: int
    effective_draws: int
    share_with_mean: float


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """The posterior that stands in for a maximum, with its central `model`."""

    model: Keys = field(default_factory=dict)  # the older formats have neither this nor the draws
    estimates: dict[str, Estimate]
    moments: dict[str, Estimate]
    sampling: Drawn
    draws: Draws | None = None


class Bootstrap(TypedDict):
    """The resamples of the rows, with the `lower` and `upper` end of each parameter's interval."""

    replicates: int
    seed: int
    failed: int
    intervals: dict[str, dict[str, float]]


class Candidate(TypedDict):
    """One of the mixtures among which BIC chose."""

    components: int
    loglik: float
    bic: float


@dataclass(frozen=True)
class DataFile:
    """The table that was fitted."""

    path: str | None = None  # as it was typed
    sha256: str | None = None
    rows_read: int = 0
    rows_dropped: int = 0
    spans_gaps: bool = True  # whether daily lags span blank cells and closures
    number_format: NumberFormat | None = None

    def to_dict(self) -> Document:
        usual = {"spans_gaps": True, "number_format": None}
        return {key: _written(item) for key, item in vars(self).items() if (key, item) not in usual.items()}


@dataclass(frozen=True, kw_only=True)
class SavedFit:
    """A model with all that is known of it. docs/formats.md describes each field.

    A model file, or the JSON of `describe` or `match`, gives one that has no `format` and few other fields.
    """

    group: str | None = None
    groups: dict[str, str] = field(default_factory=dict)
    response: str | None = None
    error: str | None = None  # of a fit in a batch that failed, which has only its labels besides
    format: str | None = None
    model: Keys = field(default_factory=dict)
    effects: dict[str, Estimate] = field(default_factory=dict)
    effects_from: Literal["rows", "model"] | None = None
    term_tests: dict[str, TermTest] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    covariance: Covariance | None = None
    moments: dict[str, Estimate] = field(default_factory=dict)
    dependence: dict[str, Estimate] = field(default_factory=dict)
    loglik: float = math.nan
    penalized_loglik: float | None = None
    aic: float = math.nan
    bic: float = math.nan
    candidates: list[Candidate] = field(default_factory=list)
    n: float = math.inf
    boundary: list[str] = field(default_factory=list)
    answers: Answers = field(default=Answers())
    convergence: Convergence | None = None
    bootstrap: Bootstrap | None = None
    warnings: list[str] = field(default_factory=list)
    warning_codes: list[str] = field(default_factory=list)
    sampling: Drawn | None = None
    draws: Draws | None = None
    posterior: Posterior | None = None
    checks: list[CheckResult] = field(default_factory=list)
    sample: RowRecord | None = None  # as it is written; answers come from `record`
    clusters: int | None = None
    data: DataFile = field(default_factory=DataFile)
    options: Options = field(default_factory=lambda: Options("fit", {}))
    version: str | None = None
    design: Recipe | None = None
    part_designs: dict[str, Recipe] = field(default_factory=dict)
    transforms: dict[str, Transform] = field(default_factory=dict)
    censoring: dict[str, float] | None = None
    margins: list["SavedFit"] = field(default_factory=list)
    # The rest are no keys: a new margin's rows, where the fit was read from, and what it held there.
    rows: Observations | None = field(default=None, compare=False, repr=False)
    path: str | None = field(default=None, compare=False)
    _held: Document | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, fit: "Fit") -> "SavedFit":
        """Return what a fit knows of itself, which leaves out its checks and where its rows came from."""
        own = {key: getattr(fit, key) for key in _KEYS if hasattr(fit, key)}
        own.update(warning_fields(fit.warnings))
        names = list(fit.estimates)
        own |= {"model": fit.keys, "covariance": Covariance(names[: len(fit.covariance)], fit.covariance)}
        if found := own.pop("posterior"):
            drawn = {"sampling": found.sampling, "draws": Draws(list(found.estimates), found.values)}
            if fit.model.method != "bayes":
                summaries = {"estimates": found.estimates, "moments": found.moments}
                drawn = {"posterior": Posterior(model=found.keys, **summaries, **drawn)}
            own |= drawn
        own["margins"] = [
            replace(
                cls.of(each), rows=each.observations, options=Options("fit", {"method": each.model.method})
            )
            for each in fit.margins
        ]
        return cls(format=FIT_FORMATS[-1], version=__version__, **own)

    @classmethod
    def from_dict(cls, saved: Document) -> "SavedFit":
        """Return one of a copula's `margins`."""
        return cls.read(saved, None)

    @classmethod
    def read(cls, document: Document, path: str | None) -> "SavedFit":
        """Return the model in a saved fit, a model file or any result that has one, or raise `InputError`."""
        where, values = cls(path=path).name, {}
        sections = document if claims_to_be_a_fit(document) else _sections_of_other(document, where)
        if sections.get("format") not in (None, *FIT_FORMATS):
            raise InputError(
                f"The fit in {where} has the format {document['format']!r}, from a newer skewfit. This "
                f"version reads up to {FIT_FORMATS[-1]!r}. Upgrade skewfit, or fit the data again."
            )
        for key, value in ({"model": None} | sections).items():
            if key == "model" or (key in _KEYS and value is not None):
                try:
                    values[key] = _read(_KEYS[key], value)
                except (InputError, AttributeError, LookupError, OverflowError, TypeError, ValueError):
                    raise _damaged(key, where) from None
        saved = cls(**values, path=path, _held=document)
        # Parts may each be sound, and yet not belong together.
        if saved.options.get("method") == "bayes" and not (saved.draws or saved.margins):
            raise InputError(f"The saved fit in {where} has lost its 'draws'. Fit the data again.")
        if saved.answers.values == "posterior" and not (saved.any_draws and saved.answering_model):
            raise InputError(f"The saved fit in {where} has lost its 'posterior'. Fit the data again.")
        names = saved.model.get("names")
        if saved.sample and not (isinstance(names, list) and len(names) == len(saved.sample.responses)):
            raise _damaged("sample", where)
        in_margins = [each.model.get("names") for each in saved.margins]
        if in_margins and in_margins != [[name] for name in names or ()]:
            raise _damaged("margins", where)
        return _migrated(saved, values.keys())

    def check_whole(self) -> None:
        """Refuse a fit that was read without a key that every format has. A model needs few of them."""
        for key in _ALWAYS:
            if key != "warning_codes" and self._held and self._held.get(key) is None:
                raise _damaged(key, self.name)
        if "names" not in self.model:
            raise _damaged("model", self.name)

    def to_dict(self, brief: bool = False) -> Document:
        """Return the JSON, without its large tables if `brief`. A fit that was read gives what it held."""
        document = self._held or {
            key: _written(value)
            for key in (_OF_A_FAILURE if self.error else _KEYS)
            if (value := getattr(self, key)) or isinstance(value, float | str) or key in _ALWAYS
        }
        if brief:
            document = {key: value for key, value in document.items() if key not in _LARGE}
            document |= {"margins": [each.to_dict(brief) for each in self.margins]} if self.margins else {}
            if self.posterior:
                document["posterior"] = {k: v for k, v in document["posterior"].items() if k not in _LARGE}
        return jsonable(document)

    @property
    def name(self) -> str:
        """What messages call its source."""
        return "memory" if self.path is None else source_name(self.path)

    @property
    def is_fit(self) -> bool:
        return self.format is not None

    @property
    def cautions(self) -> list[Caution]:
        return list(map(Caution, self.warning_codes, self.warnings))

    @property
    def failed_checks(self) -> list[CheckResult]:
        return [check for check in self.checks if check.status == "failed"]

    @property
    def stand_in(self) -> Posterior | None:
        """The posterior, if the other commands take their values from it in place of the maximum."""
        return self.posterior if self.answers.values == "posterior" else None

    @property
    def answering_model(self) -> Keys:
        """The model that the other commands answer from."""
        return (self.stand_in or self).model

    @property
    def any_draws(self) -> Draws | None:
        """The draws of the method "bayes", or of the posterior beside a maximum."""
        return (self.posterior or self).draws

    @cached_property
    def record(self) -> RowRecord | None:
        """The record of the rows as a file rounds it, so that saving a fit changes none of its answers."""
        return self.sample if self._held or not self.sample else RowRecord.from_dict(self.sample.to_dict())

    @property
    def repeated_options(self) -> Options:
        """The options that repeat the fit. They name no method unless its maker did."""
        return Options("fit", self.options | ({"method": None} if self.answers.automatic else {}))

    def report_options(self, seed: int) -> Document:
        """Return the options that repeat a report on the fit, which may not have recorded the `seed`."""
        options, formula = dict(self.repeated_options), self.options["formula"]
        if self.bootstrap:
            options |= {"bootstrap": self.bootstrap["replicates"], "seed": self.bootstrap["seed"]}
        else:
            options["seed"] = seed or None
        if formula and len(self.options["y"]) == len(split_formula(formula)[0]):
            options["y"] = None
        if self.options["components"]:
            options["method"] = None  # a mixture has only one
        options["allow"] = tuple(dict.fromkeys(code for code in self.warning_codes if code in INPUT_CODES))
        return options | {"data": self.data.path if self.data_paths() else "DATA"}

    @property
    def number_format(self) -> NumberFormat | None:
        """How the table wrote its numbers, by what they showed or else by what was given."""
        given = self.options["decimal"] and NumberFormat(self.options["decimal"], self.options["sep"])
        return self.data.number_format or given

    @property
    def labels(self) -> dict[str, str]:
        """The `group` and the `response` of a fit in a batch, where it has them."""
        return {key: label for key in ("group", "response") if (label := getattr(self, key)) is not None}

    @property
    def title(self) -> str:
        """What a batch calls the fit, such as "female, BMI"."""
        return ", ".join(self.labels.values())

    @cached_property
    def _expressions(self) -> list[str]:
        """The names of the responses that the formula works out from columns."""
        responses = split_formula(self.options["formula"])[0] if self.options["formula"] else []
        return [" ".join(text.split()) for text in responses if not isinstance(parse_syntax(text), ast.Name)]

    def is_column(self, response: str) -> bool:
        """Return whether a response is a column as it stands."""
        return response not in self._expressions

    def logarithm(self, response: str) -> tuple[float, str] | None:
        """Return the base of a response that is a logarithm, and what it is the logarithm of."""
        tree = None if self.is_column(response) else parse_syntax(response)
        if not (isinstance(tree, ast.Call) and len(tree.args) == 1 and (name := called(tree)) in _LOG_BASES):
            return None
        return _LOG_BASES[name], "1 + " * (name == "log1p") + written(tree.args[0]).replace("`", "")

    def label_in(self, column: str) -> str:
        """Return the label, in one of the columns of --by, of the group that was fitted."""
        return str(self.groups.get(column) if self.groups else self.group)

    def data_paths(self) -> list[str]:
        """Return where the fit's data may be: beside its file, or in the working folder."""
        if (path := self.data.path) is None or path == STANDARD_INPUT:
            return []
        return [os.path.join(os.path.dirname(self.path or ""), path), path]

    def find_data(self) -> str:
        """Return the path of the very file that was fitted. A file that has changed since is refused."""
        where, source, recorded = self.name, self.path or "fit", self.data.path
        if recorded is None or recorded == STANDARD_INPUT:
            raise InputError(
                f"The fit in {where} was made from standard input or from data in memory, so its data "
                "cannot be read again. Give the data themselves, with the same options."
            )
        # The path is as it was typed, so it may be relative to any folder above the saved fit.
        above = [str(folder / recorded) for folder in Path(source).absolute().parents]
        beside = os.path.join(os.path.dirname(source), os.path.basename(recorded))
        present = [path for path in (recorded, *self.data_paths(), beside, *above) if os.path.isfile(path)]
        for path in dict.fromkeys(present):
            with open(path, "rb") as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() == self.data.sha256:
                    return path
        if present:
            raise InputError(
                f"The data in {present[0]} have changed since the fit in {where} was made. Fit them again, "
                "or give the data in place of the fit."
            )
        raise InputError(
            f"Cannot find {recorded}, the data of the fit in {where}. Put that file beside the fit, or run "
            "from the folder where the fit was made."
        )


_types_in = cache(get_type_hints)
_KEYS = {key: kind for key, kind in _types_in(SavedFit).items() if key not in ("rows", "path", "_held")}


def claims_to_be_a_fit(document: Mapping[str, object]) -> bool:
    """Return whether a document is marked as a saved fit, of any format."""
    return isinstance(mark := document.get("format"), str) and mark.startswith("skewfit.fit/")


def batch_in(records: Sequence[Document], path: str | None) -> list[SavedFit]:
    """Return the members of a batch, or none for the rows of a table. One with no model has an `error`."""
    if not any("model" in record for record in records):
        return []
    members = []
    for record in records:
        fit = SavedFit.read(record, path) if "model" in record else SavedFit(error="It has no model.")
        members.append(replace(fit, group=record.get("group"), response=record.get("response")))
    return members


def _damaged(key: str, where: str) -> InputError:
    return InputError(f"The {key!r} in {where} is damaged, or not of its model. Fit the data again.")


def _sections_of_other(document: Document, where: str) -> Document:
    """Return the keys that a fit would have for a model file, or for another command's result."""
    if "model" not in document:
        if "format" in document or "error" in document:
            raise InputError(f"There is no model in {where}. Give a model file, or a fit that succeeded.")
        return {"model": document}
    if document["model"] is None:
        raise InputError(
            f"The result in {where} has no model, as for a marginal of a perturbed distribution. "
            "Give the whole model instead, with --marginal."
        )
    if not isinstance(document["model"], dict):
        raise InputError(f"'model' in {where} holds no parameters. If this is a config, use --config.")
    level = {"options": {"level": document["level"]}} if "level" in document else {}
    return {key: document[key] for key in _CARRIED if key in document} | level


def _read(kind: Any, value: Json) -> Any:
    """Return a JSON value as the type `kind`, or raise one of Python's usual errors if it is not of it."""
    if kind is Any or type(value) is kind or (kind is float and type(value) is int and math.isfinite(value)):
        return value
    if kind is float:
        return math.nan if value is None else float(value)
    if kind is Options:
        return _read_options(value)
    if kind is Factor:
        kind, value = KINDS[value["kind"]], {key: item for key, item in value.items() if key != "kind"}
    origin, inner = get_origin(kind), get_args(kind)
    if origin is np.ndarray:
        return np.asarray(value, dtype=float)
    if NoneType in inner:
        return None if value is None else _read(inner[0], value)
    if origin in (list, tuple) and isinstance(value, list):
        return origin(_read(inner[0], item) for item in value)
    if origin is dict:
        return {key: _read(inner[1], item) for key, item in value.items()}
    if origin is None and hasattr(kind, "from_dict"):
        return kind.from_dict(value)
    if is_typeddict(kind):
        return value | {key: _read(each, value[key]) for key, each in _types_in(kind).items()}
    if isinstance(kind, type) and is_dataclass(kind):
        types = _types_in(kind)
        return kind(**{key: _read(types[key], item) for key, item in value.items() if key in types})
    if value in inner if origin is Literal else isinstance(value, origin or kind) and type(value) is not bool:
        return value
    raise TypeError(f"{value!r} is no {kind}.")


def _written(value: Any) -> Json:
    """Invert `_read`, short of what `jsonable` does."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Options):
        return _written_options(value)
    if isinstance(value, Factor):
        return {"kind": value.kind, **asdict(value)}
    if is_dataclass(value):
        own = getattr(value, "to_dict", None)
        return own() if own else {key: _written(item) for key, item in vars(value).items()}
    if isinstance(value, dict) and value and is_dataclass(next(iter(value.values()))):
        return {key: _written(item) for key, item in value.items()}
    return list(map(_written, value)) if isinstance(value, list | tuple) else value


def _read_options(recorded: Document) -> Options:
    """Return the options that a fit was made with. Keys that are not declared are ignored."""
    known = {name: option for name, option in declared("fit").items() if option.recorded}
    given = Options("fit", {name: value for name, value in recorded.items() if name in known})
    return Options("fit", {name: known[name].parsed(value) for name, value in given.items()})


def _written_options(options: Options) -> Document:
    """Return the options in their declared order, with null for those that are always recorded."""
    always = [name for name, option in declared("fit").items() if option.recorded == "always"]
    written = {name: options.get(name) for name in declared("fit") if name in always or name in options}
    return written | ({"by": options["by"][0]} if len(options["by"]) == 1 else {})


def _migrated(saved: SavedFit, keys: Collection[str]) -> SavedFit:
    """Return a fit that was read with these `keys`, with what its format lacks filled in."""
    answers = saved.answers
    if saved.draws:
        answers = Answers("posterior", "posterior")
    elif saved.convergence and "answers" not in keys:
        answers = Answers(doubt=_doubt(saved, saved.convergence))
    return replace(
        saved,
        answers=answers,
        warning_codes=saved.warning_codes or ["uncoded"] * len(saved.warnings),
        data=replace(saved.data, spans_gaps=False) if saved.format in FIT_FORMATS[:3] else saved.data,
        transforms=_transforms(saved) if saved.is_fit and "transforms" not in keys else saved.transforms,
    )


def _doubt(saved: SavedFit, search: Convergence) -> str | None:
    """Return the doubt about the covariance of a fit from before the fourth format, which records none."""
    censoring = saved.censoring or {}
    highest = saved.loglik if saved.penalized_loglik is None else saved.penalized_loglik
    try:
        rivals = [other.get("penalized_loglik") or other["loglik"] for other in search.other_maxima]
        return wald_doubt(
            saved.estimates,
            model_of(saved.model),
            len(saved.model["names"]),
            saved.n,
            censoring.get("below", 0) + censoring.get("above", 0),
            saved.boundary,
            lead=highest - max(rivals, default=-math.inf),
            warning_codes=saved.warning_codes,
        )
    except (InputError, LookupError, TypeError):
        return None  # the model itself is at fault, and whatever builds it will say how


def _transforms(saved: SavedFit) -> dict[str, Transform]:
    """Return the transforms of a fit in the first format, which has only its responses' names for them."""
    transforms = {}
    for name in saved._expressions:
        with suppress(InputError):
            factor = Transformed(name, name.removeprefix("I"))
            if len(factor.columns) == 1:
                transforms[name] = Transform(
                    column=factor.columns[0], expression=factor.expression, range=None
                )
    return transforms
