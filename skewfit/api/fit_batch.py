"""`fit --by` and `fit --each`: many fits, of which any may fail."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import BinaryIO

from skewfit.api.checks import remarks_on_rows
from skewfit.api.fit_result import FitResult
from skewfit.api.job import Job, resampling_for
from skewfit.api.journal import Journal, Listener, for_fits, listening, said_once
from skewfit.api.result import Plot, Result
from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError, plural, quoted
from skewfit.files.dataset import Dataset, groups, label_fields
from skewfit.files.saved_fits import SavedFit
from skewfit.files.selection import choose_columns, columns_named
from skewfit.files.writers import Columns, Destination
from skewfit.inference.answers import Sampling, remarks_on_answers
from skewfit.inference.fit import fit_several
from skewfit.inference.methods import fit_by_method, with_posterior
from skewfit.inference.parallel import Workers, counting
from skewfit.inference.replicates import Resampling, bootstrap
from skewfit.jsonable import Document
from skewfit.models.model import Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import blocks
from skewfit.options import Options
from skewfit.reports.text.fit import batch_columns, batch_summary

# Simple groups are searched together, in parcels of a fixed size so that no result depends on --jobs.
# The size is large enough to share each step's cost, and small enough to fill several cores.
_TOGETHER, _TOGETHER_WITH_DRAWS = 128, 32
# Fewer groups than this gain little from it, and so each keeps the fuller search of a single fit.
_FEWEST_TOGETHER = 16


class FitBatch(Result):
    """The fits of each group or response, titled by the group, the response, or both as in "female, BMI".

    Attributes
    ----------
    fits : dict of FitResult
        The fits that succeeded, by title.
    failures : dict of str
        The reason for each other fit's failure, by title.
    """

    def __init__(
        self, members: list[SavedFit], fits: dict[str, FitResult], by: Sequence[str], journal: Journal
    ) -> None:
        self._members, self._by = members, by
        self.fits: dict[str, FitResult] = fits
        self.failures: dict[str, str] = {member.title: member.error for member in members if member.error}
        failure = None
        if failed := self.failures:
            failure = (
                f"{len(failed):,} of {plural(len(members), 'fit')} failed: {quoted(failed, 5)}. The output "
                f"has any others, and each failure's reason. The first: {next(iter(failed.values()))}"
            )
        super().__init__(journal, failure)

    def to_dict(self) -> list[Document]:
        """Return each saved fit in order, and for a failure its labels and its `error`."""
        return [member.to_dict() for member in self._members]

    def summary(self) -> str:
        return batch_summary(self._members, self._by)

    def columns(self) -> Columns:
        return batch_columns(self._members, self._by)

    def write(self, destination: Destination, stream: BinaryIO) -> None:
        if destination.format == "csv" and any(fit.answers.values == "posterior" for fit in self._members):
            self._journal.note(
                "CSV holds each posterior's medians and intervals, but not its draws. Save the fits as "
                ".jsonl for density, describe and simulate to allow for the parameters' uncertainty."
            )
        super().write(destination, stream)

    def _figure(self) -> Plot:
        from skewfit.reports.figures.fit import estimates_figure

        if not self.fits:
            raise InputError(f"There is no fit to draw. {self.failure}")
        usable = {
            title: {name: (fit.posterior or fit.estimates)[name] for name in fit.estimates}
            for title, fit in self.fits.items()
        }
        return estimates_figure(usable, ", ".join(self._by) or None)


def fit_batch(job: Job, options: Options, journal: Journal) -> FitBatch:
    """Fit each group of `by`, each response, or both. What several fits have to say is said once."""
    resampling, workers = resampling_for(options, journal), Workers.of(options["jobs"], options["scheduler"])
    by = tuple(columns_named(options["by"], job.table, "--by"))
    parts = list(parts_of(job, by, options["each"], journal))
    datasets = _datasets(parts, journal)
    usable = [dataset.observations for dataset in datasets if isinstance(dataset, Dataset)]
    found = iter(_fit_all(parts[0][1], usable, resampling, workers, journal))
    members, fits = list[SavedFit](), dict[str, FitResult]()
    titles_of: dict[str, list[str]] = defaultdict(list)
    for (labels, part), dataset in zip(parts, datasets, strict=True):
        saved = dataset if isinstance(dataset, str) else next(found)
        if isinstance(dataset, str) or isinstance(saved, str):
            members.append(replace(labels, error=str(saved)))
            continue
        with listening(Listener()):
            own = Journal()
        own.inputs = journal.inputs
        own.warn(*(note for note in dataset.notes if isinstance(note, Caution)))
        own.note(*remarks_on_rows(part.model, saved.model, dataset), *remarks_on_answers(saved.answers))
        own.warn(*saved.cautions)
        fits[labels.title] = FitResult.of(replace(saved, response=labels.response), part, dataset, own)
        members.append(fits[labels.title]._saved)
        for remark in (*own.notes, *own.warnings):
            if remark not in journal.warnings:
                titles_of[remark].append(labels.title)
    journal.note(*said_once(titles_of))
    return FitBatch(members, fits, by, journal)


def _datasets(parts: list[tuple[SavedFit, Job]], journal: Journal) -> list[Dataset | str]:
    """Return each part's rows, or the reason that they cannot be fitted, and record their notes."""
    datasets: list[Dataset | str] = []
    titles_of = defaultdict(list)
    for labels, part in parts:
        try:
            dataset = part.built_dataset()
        except InputError as error:
            datasets.append(str(error))
            continue
        datasets.append(dataset)
        journal.note(*part.table.notes)
        subject = for_fits([labels.title])
        journal.refuse_mistakes(note.about(subject) for note in dataset.notes if isinstance(note, Caution))
        for note in dataset.notes[len(part.table.notes) :]:
            if not isinstance(note, Caution):
                titles_of[note].append(labels.title)
    journal.note(*(f"{for_fits(titles)}: {note}" for note, titles in titles_of.items()))
    return datasets


def _fit_all(
    job: Job, datasets: list[Observations], resampling: Resampling | None, workers: Workers, journal: Journal
) -> list[SavedFit | str]:
    """Return each data set's fit, or the reason that it has none."""
    work = partial(_fit_some, job.model, job.level, job.sampling, resampling)
    is_quick = job.method != "bayes" and not resampling and len(datasets) >= _FEWEST_TOGETHER
    is_simple = all(data.is_plain and data.x.shape[1] + data.y.shape[1] == 2 for data in datasets)
    may_draw = job.model.has_posterior and job.sampling.draws != 0
    size = (_TOGETHER_WITH_DRAWS if may_draw else _TOGETHER) if is_quick and is_simple else 1
    parcels = [datasets[block] for block in blocks(len(datasets), size)]
    with journal.progress(len(datasets), "Fits") as advance:
        return list(chain.from_iterable(workers.map(work, parcels, counting(advance, map(len, parcels)))))


def parts_of(job: Job, by: tuple[str, ...], each: bool, journal: Journal) -> Iterator[tuple[SavedFit, Job]]:
    """Yield each fit, as yet only labelled, and its job. The whole table settles the columns for all."""
    choice = choose_columns(job.table, replace(job.selection, reserved=by, design=None))
    journal.note(*job.table.notes, *choice.notes)
    jobs = [replace(job, selection=choice.selection)]
    if by:
        found, notes = groups(job.table, by)
        journal.note(*notes)
        jobs = [replace(jobs[0], table=table, group=group) for group, table in found]
    for part in jobs:
        fields: Document = label_fields(part.group)
        labels = SavedFit(**fields)
        if not each:
            yield labels, part
            continue
        for name in choice.selection.y:
            alone = replace(part, selection=replace(choice.selection, y=(name,)))
            yield replace(labels, response=choice.selection.aliases.get(name, name)), alone


def _fit_some(
    model: Model,
    level: float,
    sampling: Sampling,
    resampling: Resampling | None,
    datasets: list[Observations],
) -> list[SavedFit | str]:
    """Fit one parcel, in a worker. A data set that the joint search hands back is fitted alone."""
    outcomes: list[SavedFit | str] = []
    together = fit_several(datasets, model, level) if len(datasets) > 1 else [None]
    for data, known in zip(datasets, together, strict=True):
        try:
            found = with_posterior(known or fit_by_method(data, model, level, sampling), sampling)
            outcomes.append(SavedFit.of(bootstrap(found, resampling) if resampling else found))
        except (InputError, FitError) as error:
            outcomes.append(str(error))
    return outcomes
