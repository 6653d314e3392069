"""The examination that every fit gets: its checks, with their remedies, and what its rows put in doubt."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from skewfit.api.journal import Journal
from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import InputError, quoted
from skewfit.files.dataset import Dataset
from skewfit.files.saved_fits import CheckResult
from skewfit.files.screening import Lump
from skewfit.files.time_order import has_the_name_of_a_time
from skewfit.frozen import frozen
from skewfit.inference.causes import TIES_MATTER_FROM, effect_of_ties
from skewfit.inference.checks import Check, Covariate, dependence_check, run_checks
from skewfit.inference.clusters import cluster_warnings
from skewfit.models.copula.model import margin_keys
from skewfit.models.model import Keys, Model
from skewfit.numerics.arrays import Integers
from skewfit.reports.text.checks import finding_of, leading_finding

if TYPE_CHECKING:
    from skewfit.api.cures import Cure

# In a table of more cells, reading every unused column in search of dates would take longer than the fit.
_MOST_SEARCHED_CELLS = 1_000_000
_NO_ORDER = (
    "That may only show how the file is sorted. If the rows are in order of time, name their dates with "
    "--time. If they come in groups, name those in {} or --cluster."
)
_LAST_RESORTS = {
    "serial": "The intervals are too short. Look for a trend or a season that the model lacks.",
    "location": "Look at the residuals for a term that the model lacks, or fit each group alone with --by.",
    "dependence": "Look at the figure for groups, which may go in -x or --by, or else need --components.",
}
_LOOK = (
    "Look at the figure for groups, outliers or a limit, and trust the rows' own quantiles over the model's."
)


@frozen
class Examination:
    """The checks of the fit `keys` of a `model` to a `dataset`. The `seed` places any censored rows."""

    model: Model
    keys: Keys
    dataset: Dataset
    seed: int
    whole: "Examination | None" = None  # of the copula, if this is of one of its margins

    @cached_property
    def order(self) -> Integers | None:
        """The rows from the oldest, or None if nothing says that they are a series in time."""
        dataset, table = self.dataset, self.dataset.table
        if dataset.selection.time or table.order:
            return dataset.time_order.order
        is_vast = table.n_rows * len(table.names) > _MOST_SEARCHED_CELLS
        if is_vast and not (table.index_names or any(map(has_the_name_of_a_time, table.names))):
            return None
        try:
            return dataset.time_order.order if dataset.time_order.is_known else None
        except InputError:
            return None

    @cached_property
    def margins(self) -> list["Examination"]:
        """Under a copula, the examination of each response by itself."""
        return [
            Examination(self.model.margin, margin_keys(self.keys, place), own, self.seed, self)
            for place, own in enumerate(self.dataset.margins)
        ]

    @cached_property
    def reweighted(self) -> list[int]:
        """The places of the margins whose weights make up for their gaps."""
        data, fitted = self.dataset.observations, (each.observations for each in self.dataset.margins)
        return [
            k for k, own in enumerate(fitted) if not np.allclose(own.row_weights, data.margin(k).row_weights)
        ]

    @cached_property
    def checks(self) -> list[Check]:
        dataset, covariates = self.dataset, []
        if self.margins:
            from skewfit.distributions.copula import Joined

            data, tested = (
                dataset.observations,
                [k for k in range(len(self.margins)) if k not in self.reweighted],
            )
            rows = Joined.like(self.model.at(self.keys, data))
            of_margins = map(Check.across, zip(*(each.checks for each in self.margins), strict=True))
            return [*of_margins, dependence_check(rows, data, tested, self.seed)]
        for name, is_text in dataset.plain_covariates.items():
            labels, is_in_location = (
                dataset.kept.labels(name).levels if is_text else (),
                name in dataset.design.columns,
            )
            covariates.append(Covariate(name, dataset.covariate(name), is_text, is_in_location, labels))
        return run_checks(self.model, self.keys, dataset.observations, covariates, self.order, self.seed)

    @cached_property
    def results(self) -> list[CheckResult]:
        """The checks in words, with their remedies."""
        return list(map(self._result, self.checks))

    def _result(self, check: Check) -> CheckResult:
        if not check.findings:
            return CheckResult(check.name, None, None, finding_of(check), None, None, check.status)
        first, remedy = leading_finding(check), self._remedy(check) if check.faults else None
        return CheckResult(
            check.name, first.p_value, not check.faults, finding_of(check), remedy, first.size, check.status
        )

    def cures(self, check: Check | None, explores: bool) -> list["Cure"]:
        """Return what may cure a failed check, or without one what any fit may need."""
        from skewfit.api.cures import Cures

        if self.margins:
            response = check.faults[0].response if check else self.dataset.observations.names[0]
            own = check and replace(
                check, findings=tuple(f for f in check.findings if f.response == response)
            )
            return self.margins[self.dataset.observations.names.index(response)].cures(own, explores)
        selection = (self.whole or self).dataset.selection
        cures = Cures(self.model, self.keys, self.dataset, selection, self.order is not None, explores)
        return cures.of(check) if check else list(cures.for_any_fit())

    def _remedy(self, check: Check) -> str:
        cures = self.cures(check, explores=False)
        if not check.is_decisive:
            advice = _NO_ORDER.format("--by" if self.model.components else "-x")
            return " ".join([advice, *(f"If they are returns, give {cure.flags}." for cure in cures[:1])])
        return cures[0].advice if cures else _LAST_RESORTS.get(check.name, _LOOK)

    def tell(self, journal: Journal, cautions_are_warnings: bool = False) -> None:
        """Warn of each failed check. A check that ends in a caution is a note, unless they are warnings."""
        if names := [self.dataset.observations.names[place] for place in self.reweighted]:
            journal.note(
                f"Whether a row has {quoted(names, 5)} depends on its other responses, so the rows that "
                "do are weighted to stand for those that do not."
            )
        # Where the rows depend on each other, the other checks mean little, and so they come after.
        for check in sorted(self.results, key=lambda each: (each.name, each.status) != ("serial", "failed")):
            text = f"{check.finding} {check.remedy}"
            if check.status == "failed" or (check.status == "caution" and cautions_are_warnings):
                journal.warn(Caution(f"check-{check.name}", text))
            elif check.status == "caution":
                journal.note(text)


def remarks_on_rows(model: Model, keys: Keys, dataset: Dataset, is_margin: bool = False) -> list[str]:
    """Return what the fit's clusters and lumps of ties call for. A lump that hardly matters gets a note."""
    remarks: list[str] = list(cluster_warnings(dataset.observations))
    for place, own in enumerate(dataset.margins):
        remarks += remarks_on_rows(
            model.margin,
            margin_keys(keys, place),
            replace(own, observations=replace(own.observations, clusters=None)),
            True,
        )
    for lump in dataset.lumps:
        if lump.as_limit:
            remarks.append(_pile_warning(lump, model, is_margin or len(dataset.observations.names) > 1))
            continue
        effect = effect_of_ties(model, keys, dataset.observations, lump.response, lump.value)
        if effect < TIES_MATTER_FROM:
            remarks.append(f"{lump.description} That moves the 1% and 99% quantiles by only {effect:.1%}.")
            continue
        harm = (
            f"That moves the 1% or 99% quantile by {effect:.0%}."
            if effect < 10
            else "The tails are then wrong."
        )
        usual = f"{TIES_REMEDY} Otherwise fit the other rows, and allow for the tied ones separately."
        how = f" To fit the other rows, add {lump.without}." if lump.without else ""
        remarks.append(Caution("ties", f"{lump.description} {harm} {model.remedies.get('ties', usual)}{how}"))
    return remarks


def _pile_warning(pile: Lump, model: Model, is_one_of_several: bool) -> Caution:
    """Return the warning of a pile at an extreme. Only the data's owner knows what it stands for."""
    remedy = f"If that value stands for unknown, {pile.as_missing}. If it is a limit or a floor, "
    if model.components:
        how = f"with {pile.without}" if pile.without else "likewise"
        remedy += f"which a mixture cannot allow for, leave its rows out {how}, and count them separately."
    else:
        alone = " to a fit of that response alone" if is_one_of_several else ""
        remedy += f"give {pile.as_limit}{alone}."
    return Caution("ties", f"{pile.description} {remedy}")
