"""The checks of a fit's residuals, as `healy` and `report` give them."""

from dataclasses import dataclass

from skewfit.api.journal import Journal
from skewfit.cautions import Caution
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.recipe import Recipe
from skewfit.inference.checks import Covariate, run_checks
from skewfit.inference.fit import Fit
from skewfit.jsonable import Document
from skewfit.reports.text.checks import worded


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one check.

    Attributes
    ----------
    name : str
        "location", "spread", "shape" or "serial".
    p_value, passed : float or None, bool or None
        Both are None where the check could not be made.
    finding : str
        What the check found, in a sentence.
    remedy : str or None
        What to try, if it failed.
    """

    name: str
    p_value: float | None
    passed: bool | None
    finding: str
    remedy: str | None


def checks_of(fit: Fit, dataset: Dataset, seed: int, journal: Journal) -> list[Document]:
    """Return the checks of `fit` as they stand in JSON, and warn of each that fails."""
    in_location = Recipe.from_dict(dataset.design).columns
    covariates = [
        Covariate(name, dataset.covariate(name), is_text, name in in_location)
        for name, is_text in dataset.covariates.items()
    ]
    checks: list[Document] = [
        dict(worded(check, fit, dataset)) for check in run_checks(fit, covariates, seed)
    ]
    for check in checks:
        if check["passed"] is False:
            journal.warn(Caution(f"check-{check['name']}", f"{check['finding']} {check['remedy']}"))
    return checks


def checks_by_name(checks: list[Document]) -> dict[str, CheckResult]:
    """Return the results of `checks_of` as objects."""
    return {check["name"]: CheckResult(**check) for check in checks}
