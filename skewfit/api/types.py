"""The types that the public functions accept, as their signatures name them."""

import os
from collections.abc import Iterable, Mapping
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from skewfit.distributions.base import Distribution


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
TableSource: TypeAlias = FilePath | DataFrameLike | Mapping[str, ArrayLike] | ArrayLike
DataSource: TypeAlias = TableSource | ResultLike | Mapping[str, object]  # a table, or a fit for its data
ModelSource: TypeAlias = FilePath | ResultLike | Distribution | DataFrameLike | Mapping[str, object]
NamesOrValues: TypeAlias = Names | TableSource  # columns of the data by name, or the columns themselves
