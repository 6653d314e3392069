"""The types that the public functions accept, and the keywords that several of them share.

Each shared keyword has its type here, for editors. Every keyword has its help in `options/declarations.py`,
and a function's docstring describes only those that mean something more in Python.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, Protocol, TypeAlias, TypedDict, TypeVar, get_args

from numpy.typing import ArrayLike

from skewfit.models.model import Model
from skewfit.options import declared

Function = TypeVar("Function", bound=Callable[..., object])


class DataFrameLike(Protocol):
    """A data frame of pandas or polars, or an Arrow table. None of these is imported to say so."""

    @property
    def columns(self) -> object: ...


class ResultLike(Protocol):
    """The result of an earlier call, such as a fit."""

    def to_dict(self) -> object: ...


FilePath: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]  # "BMI,LBM" or ["BMI", "LBM"]
Numbers: TypeAlias = ArrayLike  # one number, a list, rows, an array, or text like "0.05,0.95"
Assignments: TypeAlias = str | Mapping[str, float]  # "BMI=22" or {"BMI": 22}
Weights: TypeAlias = Assignments | FilePath  # or a table of names and weights
TableSource: TypeAlias = FilePath | DataFrameLike | Mapping[str, ArrayLike] | ArrayLike
DataSource: TypeAlias = TableSource | ResultLike | Mapping[str, object]  # a table, or a fit for its data
NamesOrValues: TypeAlias = Names | TableSource  # columns of the data by name, or the columns themselves


class Common(TypedDict, total=False):
    """The keywords of every command: how to read a table, and what to do about warnings."""

    sep: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    na: Names | None
    sheet: str | int | None
    skip: int | None
    table: int | None
    strict: bool
    allow: Names | None


class ModelKeys(Common, total=False):
    """The keys of a model file, which replace those of a command's model or make up the whole of one."""

    family: str | None
    names: Names | None
    xi: Numbers | None
    omega: Numbers | None
    Omega: Numbers | None
    alpha: Numbers | None
    nu: float | None
    tau: Numbers | None
    hidden: Literal["normal", "t"] | None
    a: float | None
    b: float | None
    M: float | None
    Delta: Numbers | None
    Gamma: Numbers | None
    f: str | Mapping[str, object] | None
    G: str | Mapping[str, object] | None
    w: str | None
    constants: Assignments | None
    terms: Names | None
    beta: Numbers | None
    scale: Mapping[str, object] | None
    skew: Mapping[str, object] | None


class Responses(Common, total=False):
    """The columns to fit and what they mean, apart from the formula and what `fit` takes by position."""

    y: NamesOrValues | None
    where: Names | Numbers | None
    sampling_weights: bool | None
    below: str | Numbers | None
    above: str | Numbers | None
    up_to: str | Numbers | None
    rounded: float | None
    scale: NamesOrValues | None
    skew: NamesOrValues | None
    volatility: bool | None
    copula: Literal["st", "t", "normal", "none"] | None
    cluster: str | Numbers | None
    time: Names | None


class Fitting(Responses, total=False):
    """All that says what to fit, apart from the family."""

    x: NamesOrValues | None
    intercept: bool | None
    weights: str | Numbers | None
    nu: float | None
    method: Literal["mle", "mple", "bayes"] | None
    level: float | None


class OneFamily(Fitting, total=False):
    formula: str | None
    family: str | Model | None
    components: int | Literal["auto"] | None


class Random(TypedDict, total=False):
    """The seed of the random numbers, and where long work is done."""

    seed: int | None
    jobs: int | None
    scheduler: str | None


class FitKeywords(Responses, Random, total=False):
    formula: str | None
    components: int | Literal["auto"] | None
    draws: int | None


class CompareKeywords(Fitting, Random, total=False):
    """`compare` spells out its own `formula`, `family` and `components`, which may be lists."""


class RefitKeywords(OneFamily, Random, total=False):
    draws: int | None


class PredictKeywords(ModelKeys, Random, total=False):
    quantiles: Numbers | None
    shortfall: Numbers | None
    next: bool
    conditional: bool
    portfolio: Weights | None
    horizon: int | None
    what: Names | None
    intervals: bool
    level: float | None


_ARGUMENTS = {
    "data": "Anything that `fit` takes. An earlier fit brings its data and options, which keywords replace.",
    "model": "A fit, the path of a model file or a saved fit, a distribution, or a mapping of keys. A table "
    "of\n    distributions or a batch of fits is answered for each of its rows.",
}
_REFUSED = "This is refused. The command is for a single model, such as one fit of a batch."


def with_shared_keywords(function: Function) -> Function:
    """Spell out all of a command's keywords in its signature and its docstring, for `help` and notebooks."""
    command, signature = function.__name__, inspect.signature(function)
    *parameters, shared = signature.parameters.values()
    types, helps = get_args(shared.annotation)[0].__annotations__, dict[str, str]()
    for name, option in declared(command).items():
        helps[name] = option.help if isinstance(option.help, str) else option.help.get(command, _REFUSED)
        if name in types:
            default = None if option.recorded or option.default == () else option.default
            parameters.append(
                inspect.Parameter(name, shared.KEYWORD_ONLY, default=default, annotation=types[name])
            )
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    if function.__doc__:
        text, rest = inspect.cleandoc(function.__doc__).split("\nReturns\n")
        text, _, own = text.partition("\nParameters\n")
        helps |= re.findall(r"(?m)^(\w+)\n    (.*(?:\n    .*)*)", own)
        listed = "".join(f"{p.name}\n    {helps[p.name] or _ARGUMENTS[p.name]}\n" for p in parameters)
        function.__doc__ = f"{text}\nParameters\n----------\n{listed}\nReturns\n{rest}"
    return function
