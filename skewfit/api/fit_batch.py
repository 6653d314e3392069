"""`fit --by` and `fit --each`: many fits, of which any may fail."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from skewfit.api.fit_result import FitResult
from skewfit.api.job import Job
from skewfit.api.journal import Journal
from skewfit.api.result import Result
from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError, quoted
from skewfit.files.csv_out import Columns
from skewfit.files.dataset import build_dataset
from skewfit.files.groups import groups
from skewfit.files.selection import choose_columns
from skewfit.inference.bootstrap import bootstrap
from skewfit.inference.fit import fit_several
from skewfit.inference.methods import fit_by_method, with_posterior
from skewfit.inference.parallel import Workers, counting
from skewfit.inference.replicates import Resampling
from skewfit.inference.sampling import Sampling
from skewfit.models.model import Model
from skewfit.models.observations import Observations
from skewfit.reports.text.fit import batch_columns, batch_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Groups are searched together in parcels of this many, so that no result depends on --jobs.
_TOGETHER, _LEAST_TOGETHER = 128, 16

Labels = dict[str, str]


class FitBatch(Result):
    """`fits` and `failures` go by the group, the response, or both as in "female, BMI"."""

    def __init__(
        self, outcomes: list[tuple[Labels, FitResult | str]], column: str | None, journal: Journal
    ) -> None:
        self._outcomes, self._column = outcomes, column
        self.fits = {_title(labels): fit for labels, fit in outcomes if not isinstance(fit, str)}
        self.failures = {_title(labels): reason for labels, reason in outcomes if isinstance(reason, str)}
        failure = None
        if failed := self.failures:
            failure = (
                f"{len(failed):,} of {len(outcomes):,} fits failed: {quoted(failed, 5)}. The output has the "
                f"others, and each failure's reason. The first: {next(iter(failed.values()))}"
            )
        super().__init__(journal, failure)

    def to_dict(self) -> list[dict[str, Any]]:
        return [
            labels | {"error": outcome} if isinstance(outcome, str) else outcome.to_dict()
            for labels, outcome in self._outcomes
        ]

    def summary(self) -> str:
        return batch_summary(self.to_dict(), self._column)

    def columns(self) -> Columns:
        return batch_columns(self.to_dict(), self._column)

    def _figure(self) -> "Figure":
        from skewfit.reports.figures.estimates import estimates_figure

        if not self.fits:
            raise InputError(f"There is no fit to draw. {self.failure}")
        usable = {
            title: {name: (fit.posterior or fit.estimates)[name] for name in fit.estimates}
            for title, fit in self.fits.items()
        }
        return estimates_figure(usable, self._column)


def fit_batch(
    job: Job,
    column: str | None,
    each: bool,
    resampling: Resampling | None,
    workers: Workers,
    journal: Journal,
) -> FitBatch:
    outcomes: list[tuple[Labels, FitResult | str]] = []
    waiting, notes, warnings = [], defaultdict(list), defaultdict(list)
    for labels, part in _parts(job, column, each, journal):
        try:
            dataset = build_dataset(part.table, part.selection)
        except InputError as error:
            outcomes.append((labels, str(error)))
            continue
        journal.note(*part.table.notes)
        for note in dataset.notes[len(part.table.notes) :]:
            if not isinstance(note, Caution):
                notes[note].append(_title(labels))
        waiting.append((len(outcomes), part, dataset))
        outcomes.append((labels, ""))
    journal.note(*(f"For {quoted(titles, 6)}: {note}" for note, titles in notes.items()))

    # The fits are what is spread, so each one's replicates stay in its own process.
    work = partial(
        _fit_some, job.model, job.level, job.sampling, resampling and replace(resampling, workers=Workers())
    )
    observed = [dataset.observations for *_, dataset in waiting]
    is_quick = job.method != "bayes" and not resampling and len(observed) >= _LEAST_TOGETHER
    size = (
        _TOGETHER
        if is_quick and all(data.is_plain and data.x.shape[1] + data.y.shape[1] == 2 for data in observed)
        else 1
    )
    parcels = [observed[start : start + size] for start in range(0, len(observed), size)]
    with journal.progress(len(observed), "Fits") as advance:
        results = list(chain.from_iterable(workers.map(work, parcels, counting(advance, map(len, parcels)))))
    for (place, part, dataset), found in zip(waiting, results, strict=True):
        labels, own = outcomes[place][0], Journal({})
        if not isinstance(found, str):
            own.warnings += (note for note in dataset.notes if isinstance(note, Caution))
            own.warnings += map(Caution, found["warning_codes"], found["warnings"])
            own.inputs = journal.inputs
            found = FitResult.of(found, part, dataset, own, **labels)
        outcomes[place] = labels, found
        for caution in own.warnings:
            if caution not in journal.warnings:
                warnings[caution].append(_title(labels))
    journal.warn(*(caution.about(f"For {quoted(titles, 6)}") for caution, titles in warnings.items()))
    return FitBatch(outcomes, column, journal)


def _parts(job: Job, column: str | None, each: bool, journal: Journal) -> Iterator[tuple[Labels, Job]]:
    """Each fit's labels and job. The whole table settles the columns, so all groups share them."""
    reserved = () if column is None else (column,)
    choice = choose_columns(job.table, replace(job.selection, reserved=reserved, design=None))
    journal.note(*job.table.notes, *choice.notes)
    jobs = [replace(job, selection=choice.selection)]
    if column is not None:
        found = groups(job.table, column)
        journal.note(*found.notes)
        jobs = [replace(jobs[0], table=table, group=(column, label)) for label, table in found]
    for part in jobs:
        labels = {"group": part.group[1]} if part.group else {}
        if not each:
            yield labels, part
        for name in choice.selection.y if each else ():
            alone = replace(part, selection=replace(choice.selection, y=(name,)))
            yield labels | {"response": choice.selection.aliases.get(name, name)}, alone


def _title(labels: Labels) -> str:
    return ", ".join(labels.values())


def _fit_some(
    model: Model,
    level: float,
    sampling: Sampling,
    resampling: Resampling | None,
    datasets: list[Observations],
) -> list[Any]:
    """For each, its fit as a document or the reason that it has none."""
    outcomes: list[Any] = []
    for data, known in zip(
        datasets, fit_several(datasets, model, level) if len(datasets) > 1 else [None], strict=True
    ):
        try:
            found = with_posterior(known or fit_by_method(data, model, level, sampling), sampling)
            outcomes.append((bootstrap(found, resampling) if resampling else found).to_dict())
        except (InputError, FitError) as error:
            outcomes.append(str(error))
    return outcomes
