"""The checks of a fit, as `healy` and `report` give them."""

from typing import Any

from skewfit.api.journal import Journal
from skewfit.cautions import Caution
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.recipe import Recipe
from skewfit.inference.checks import Covariate, run_checks
from skewfit.inference.fit import Fit
from skewfit.reports.text.checks import worded


def checks_of(fit: Fit, dataset: Dataset, seed: int, journal: Journal) -> list[dict[str, Any]]:
    """Each one that fails is also a warning."""
    located = Recipe.from_dict(dataset.design).columns
    covariates = [
        Covariate(name, dataset.covariate(name), is_text, name in located)
        for name, is_text in dataset.covariates.items()
    ]
    checks = [worded(check, fit, dataset) for check in run_checks(fit, covariates, seed)]
    for check in checks:
        if check["passed"] is False:
            journal.warn(Caution(f"check-{check['name']}", f"{check['finding']} {check['remedy']}"))
    return checks
