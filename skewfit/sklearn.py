"""Estimators for scikit-learn's pipelines and searches, whose parameters are the keywords of `fit`."""

import inspect
from collections.abc import Callable
from typing import Any, Self, TypeVar, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, DensityMixin, RegressorMixin
    from sklearn.utils import check_consistent_length
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'skewfit.sklearn needs scikit-learn 1.6 or later: pip install "skewfit[sklearn]"'
    ) from error

from skewfit.api.fit import fit
from skewfit.api.fit_result import FitResult
from skewfit.api.predict import predict
from skewfit.api.types import RefitKeywords
from skewfit.distributions.base import RandomState
from skewfit.errors import InputError, suggestion
from skewfit.numerics.arrays import Floats
from skewfit.options import READING, declared

__all__ = ["SkewTDensity", "SkewTRegressor"]

Init = TypeVar("Init", bound=Callable[..., None])

# An estimator makes one fit, of the arrays that its own `fit` is given.
_KEYWORDS = {
    name: parameter.replace(kind=parameter.KEYWORD_ONLY)
    for name, parameter in inspect.signature(fit).parameters.items()
    if name not in ("data_or_y", "data", "y", "weights", "by", "each")
    and declared("fit")[name].heading != READING
}


def _with_keywords(init: Init) -> Init:
    """Spell out the keywords in a signature, which is where scikit-learn finds the parameters."""
    *own, _ = inspect.signature(init).parameters.values()
    init.__signature__ = inspect.Signature([*own, *_KEYWORDS.values()])  # type: ignore[attr-defined]
    return init


class _Estimator(BaseEstimator):
    @_with_keywords
    def __init__(self, **keywords: Unpack[RefitKeywords]) -> None:
        for name in keywords.keys() - _KEYWORDS.keys():
            raise TypeError(f"{type(self).__name__} has no parameter {name!r}. {suggestion(name, _KEYWORDS)}")
        for name, parameter in _KEYWORDS.items():
            setattr(self, name, keywords.get(name, parameter.default))

    def _table(self, X: ArrayLike, reset: bool = False) -> pd.DataFrame:
        """Return X with its own columns' names, or else with x0, x1 and so on. A frame may hold labels."""
        if not reset:
            check_is_fitted(self)
        if isinstance(X, pd.DataFrame) and X.select_dtypes("number").shape != X.shape:
            table = validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            table = pd.DataFrame(validate_data(self, X, reset=reset, ensure_min_samples=2 if reset else 1))
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        return table.set_axis(names, axis=1)

    def _fit(self, table: pd.DataFrame, sample_weight: ArrayLike | None, **columns: Any) -> Self:
        keywords = {name: getattr(self, name) for name in _KEYWORDS} | columns
        weights = None if sample_weight is None else np.asarray(sample_weight)
        self.result_ = cast(FitResult, fit(data=table, weights=weights, **keywords))
        return self


class SkewTRegressor(RegressorMixin, _Estimator):
    """A regression with skew t errors, which predicts a `quantile` of y. The default is the median.

    The other parameters are the keywords of `skewfit.fit`. They know the columns of a data frame by their
    names, and those of an array as x0, x1 and so on. The response is y, unless it is a series with a name.
    Without `x` or a `formula`, every column is a covariate. The whole fit is `result_`.

    Examples
    --------
    >>> ais = pd.read_csv("sample_data/ais.csv")
    >>> upper = SkewTRegressor(quantile=0.9, scale="sex").fit(ais[["BMI", "sex"]], ais["Fe"])
    >>> upper.predict(ais[["BMI", "sex"]]).shape
    (202,)
    """

    @_with_keywords
    def __init__(self, *, quantile: float = 0.5, **keywords: Unpack[RefitKeywords]) -> None:
        super().__init__(**keywords)
        self.quantile = quantile

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit one response y (rows,) to the covariates X (rows, columns)."""
        values, table = validate_data(self, y=y, y_numeric=True), self._table(X, reset=True)
        check_consistent_length(table, values)
        self._response = name if isinstance(name := getattr(y, "name", None), str) else "y"
        while self._response in table:
            self._response += "_"
        columns = {} if self.formula else {"y": [self._response], "x": self.x or list(table)}
        return self._fit(table.assign(**{self._response: values}), sample_weight, **columns)

    def predict(self, X: ArrayLike) -> Floats:
        """Return the `quantile` of y itself in each row, even if a formula has transformed it."""
        table, level = self._table(X), float(self.quantile)
        found = predict(self.result_, table, quantiles=[level], allow=self.allow).columns()
        is_plain = self.result_.model["names"] == [self._response]
        if (key := f"quantile_{level}" + f"[{self._response}]" * (not is_plain)) not in found:
            raise InputError(
                f"The formula's response must be {self._response!r}, or a monotone transform of it."
            )
        return np.array(found[key])


class SkewTDensity(DensityMixin, _Estimator):
    """The joint density of the columns of X: a skew t, a mixture or a copula.

    The parameters are the keywords of `skewfit.fit`, and the whole fit is `result_`.

    Examples
    --------
    >>> geyser = pd.read_csv("sample_data/faithful.csv")
    >>> density = SkewTDensity(components=2).fit(geyser)
    >>> density.score_samples(geyser).shape, density.sample(5, random_state=1).shape
    ((272,), (5, 2))
    """

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the rows of X (rows, columns). There is a `y` only for the sake of pipelines."""
        table = self._table(X, reset=True)
        self.distribution_ = self._fit(table, sample_weight, y=list(table)).result_.distribution
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """Return the log density (rows,) of each row."""
        rows = self._table(X).to_numpy(float)
        return np.ravel(self.distribution_.logpdf(rows))

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Return the mean log density of the rows, which a search maximises."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: RandomState | None = None) -> Floats:
        """Return random rows (n_samples, columns)."""
        check_is_fitted(self)
        return np.reshape(self.distribution_.rvs(n_samples, random_state), (-1, self.n_features_in_))
