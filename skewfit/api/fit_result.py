"""A fit's result, which is the same whether it has just been made or has been loaded."""

import os
import warnings
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.job import Fitted, Job, job_for
from skewfit.api.journal import Journal, Listener, listening
from skewfit.api.result import Result
from skewfit.cautions import Caution, warning_fields
from skewfit.errors import InputError
from skewfit.files.csv_out import Columns
from skewfit.files.dataset import Dataset
from skewfit.files.model_files import SavedFit, read_model
from skewfit.files.saved_fits import saved_options
from skewfit.inference.estimates import Estimate
from skewfit.inference.fit import Convergence, Fit
from skewfit.jsonable import jsonable
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.names import per_response
from skewfit.models.observations import Observations
from skewfit.models.registry import model_for
from skewfit.numerics.arrays import Floats
from skewfit.reports.text import fit as text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from skewfit.distributions.base import Distribution

# Keys of the saved fit that are attributes as they stand.
_PLAIN = (
    "loglik",
    "penalized_loglik",
    "aic",
    "bic",
    "n",
    "boundary",
    "bootstrap",
    "sampling",
    "group",
    "response",
    "censoring",
)


class FitResult(Result, Fitted):
    """`to_dict` gives the saved fit. Its main keys are also attributes, with NaN and infinity as floats."""

    def __init__(self, saved: SavedFit, job: Job | None, journal: Journal) -> None:
        super().__init__(journal)
        self._saved, self._job = saved, job

    @classmethod
    def of(
        cls, found: dict[str, Any], job: Job, dataset: Dataset, journal: Journal, **labels: str
    ) -> "FitResult":
        """`found` is a `Fit.to_dict()`, and the `journal` has its warnings among those about the data."""
        sections = job.provenance(dataset, found)
        if job.group:
            labels = {"group": job.group[1]} | labels
        return cls(SavedFit.made(labels, found | warning_fields(journal.warnings) | sections), job, journal)

    def __getattr__(self, name: str) -> Any:
        if name not in _PLAIN:
            raise AttributeError(f"A fit has no attribute {name!r}")
        return self._saved.document.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_PLAIN]

    @property
    def model(self) -> Keys:
        return {k: float(v) if k == "nu" else v for k, v in self._saved.document["model"].items()}

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {name: Estimate.from_dict(saved) for name, saved in self._saved.document["estimates"].items()}

    @property
    def moments(self) -> dict[str, Estimate]:
        return {name: Estimate.from_dict(saved) for name, saved in self._saved.document["moments"].items()}

    @property
    def posterior(self) -> dict[str, Estimate] | None:
        """The posterior's estimates and moments, where they stand in for a maximum's."""
        saved = self._saved.document.get("posterior")
        return saved and {
            name: Estimate.from_dict(v) for name, v in (saved["estimates"] | saved["moments"]).items()
        }

    @property
    def draws(self) -> "pd.DataFrame | None":
        """A column for each parameter, under the method bayes."""
        import pandas as pd

        saved = self._saved.document.get("draws")
        return saved and pd.DataFrame(np.array(saved["values"], dtype=float), columns=saved["names"])

    @property
    def covariance(self) -> Floats:
        """In the order of `estimates`."""
        return np.array(self._saved.document["covariance"]["matrix"], dtype=float)

    @property
    def convergence(self) -> Convergence:
        return Convergence(**self._saved.document["convergence"])

    @property
    def level(self) -> float:
        return self._saved.document["options"]["level"]

    @property
    def rows_dropped(self) -> int:
        return self._saved.document["data"]["rows_dropped"]

    @property
    def options(self) -> Model:
        """The `family`, `nu` and `method` that were asked for."""
        if self._job:
            return self._job.model
        return model_for(
            **{k: v for k, v in saved_options(self._saved).items() if k in ("family", "nu", "method")}
        )

    @property
    def beta(self) -> Floats:
        """A row for each term and a column for each response. Without covariates the one row is xi."""
        return coefficients(self.model)

    @property
    def errors(self) -> "Distribution":
        """The law of y less its location. Where the scale varies, that is in units of the row's omega."""
        from skewfit.distributions.varying import split_parts

        if "skew" in split_parts(self.model)[1]:
            raise InputError("The skew varies, so the errors have no single law. Use predict.")
        return self.options.errors(self.model)

    @property
    def observations(self) -> Observations:
        return self._with_data[0].observations

    @cached_property
    def _with_data(self) -> tuple[Dataset, Job]:
        # A fit that was just made has given its notes already.
        with listening(Listener()) if self._job else nullcontext():
            journal = Journal({})
        job = job_for(self, {}, journal)
        return job.dataset(journal), job

    @property
    def _fit(self) -> Fit:
        dataset, job = self._with_data
        return job.fit(dataset, job.model)

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._saved.document)

    def _brief(self) -> dict[str, Any]:
        return jsonable(
            {key: value for key, value in self._saved.document.items() if key not in ("covariance", "draws")}
        )

    def summary(self) -> str:
        return text.fit_summary(self._brief(), self.options)

    def _caption(self) -> tuple[list[str], list[str]]:
        head, *_, tail = self.summary().split("\n\n")
        return head.splitlines(), tail.splitlines()

    def columns(self) -> Columns:
        return text.estimate_columns(self._brief())

    def _figure(self) -> "Figure":
        """The fit over its data. One that was saved without a path to them is drawn alone."""
        if self._job is None and self._saved.document["data"]["path"] in (None, "-"):
            from skewfit.api.density import density

            return density(self, errors=True).plot()
        from skewfit.api.fit_figure import figure_of

        dataset, job = self._with_data
        return figure_of(replace(self._fit, keys=self.model), dataset, job.table)

    def residual_columns(self) -> Columns:
        (dataset, job), data = self._with_data, self.observations
        found = self.options.residuals(self.model, data, np.random.default_rng(job.seed))
        observed = np.where(data.is_exact[:, None], data.y, np.nan)
        columns: dict[str, Any] = {"row": dataset.rows, "line": dataset.lines}
        for symbol, values in (
            ("observed", observed),
            ("fitted", found.fitted),
            ("residual", found.residuals),
        ):
            columns |= dict(zip(per_response(symbol, data), values.T, strict=True))
        columns |= {"Q": found.Q, "probability": found.law.cdf(found.Q)}
        if data.bounds is not None:
            columns |= {"lower": data.bounds[:, 0], "upper": data.bounds[:, 1]}
        return columns if data.is_plain else columns | {"quantile_residual": found.scores}

    def residuals(self) -> "pd.DataFrame":
        """The table of `--residuals`."""
        import pandas as pd

        return pd.DataFrame(self.residual_columns())

    def predict(self, data: Any = None, **options: Any) -> "pd.DataFrame":
        """The table of `skewfit.predict`. It has no place for warnings, so they are raised as Python's."""
        from skewfit.api.predict import predict

        rows = predict(self, data, **options)
        table = rows.table()
        for caution in rows._journal.warnings:
            if caution.code not in rows._journal.allowed:
                warnings.warn(f"{caution} [{caution.code}]", UserWarning, stacklevel=2)
        return table


def load(path: str | os.PathLike[str]) -> FitResult:
    """A saved fit. Its data are read again only for what needs them, such as a plot or a profile."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load needs the path of a saved fit, not a {type(path).__name__}.")
    found, journal = read_model(os.fspath(path)), Journal({})
    if found.fit is None:
        raise InputError(
            f"{path} is not a saved fit. For a model file, use skewfit.describe or skewfit.density."
        )
    result = FitResult(found.fit, None, journal)
    try:
        result.summary()
        texts, codes = found.fit.document["warnings"], found.fit.document.get("warning_codes")
        journal.warnings += map(Caution, codes or ["uncoded"] * len(texts), texts)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"The saved fit in {path} is damaged ({error!r}). Fit the data again.") from None
    journal.protect(*found.fit.data_paths())
    return result
