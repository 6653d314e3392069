"""`fit --by` and `fit --each`: many fits, of which any may fail."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from skewfit.cli.data_options import Job
from skewfit.cli.fit_report import batch_columns, batch_summary
from skewfit.cli.session import Session
from skewfit.diagnostics.bootstrap import bootstrap
from skewfit.diagnostics.parallel import Workers
from skewfit.diagnostics.replicates import Resampling
from skewfit.errors import FitError, InputError, quoted
from skewfit.files.dataset import build_dataset
from skewfit.files.groups import groups
from skewfit.files.saved_data import provenance, with_sections
from skewfit.files.selection import Selection, choose_columns
from skewfit.files.tables.table import Table
from skewfit.fitting.fit import fit_observations
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import FitOptions


def fit_batch(
    job: Job, by: str | None, each: bool, resampling: Resampling | None, workers: Workers, session: Session
) -> None:
    options, column = job.options, None if by is None else job.table.resolve(by)
    records: list[dict[str, Any]] = []
    waiting, tasks = [], []
    notes, warnings = defaultdict(list), defaultdict(list)
    for labels, table, selection in _parts(job, column, each, session):
        records.append(labels)
        try:
            dataset = build_dataset(table, selection)
        except InputError as error:
            labels["error"] = str(error)
            continue
        session.note(*table.notes)
        for note in dataset.notes[len(table.notes) :]:
            notes[note].append(_title(labels))
        sections = provenance(table, dataset, job.reading)
        sections["options"] |= {} if column is None else {"by": column}
        waiting.append((labels, sections))
        tasks.append(dataset.observations)

    session.note(*_attributed(notes))
    # The fits are what is spread, so each one's replicates stay in its own process.
    work = partial(_fit_one, options, job.level, resampling and replace(resampling, workers=Workers()))
    with session.progress(len(tasks), "Fits") as advance:
        outcomes = workers.map(work, tasks, advance)
    for (record, sections), outcome in zip(waiting, outcomes, strict=True):
        for warning in outcome.get("warnings", ()):
            warnings[warning].append(_title(record))
        record |= outcome if "error" in outcome else with_sections(outcome, sections)
    session.warn(*_attributed(warnings))

    session.deliver(
        table=lambda: batch_summary(records, column),
        json=lambda: list(records),
        csv=lambda: batch_columns(records, column),
    )
    if failed := [record for record in records if "error" in record]:
        raise FitError(
            f"{len(failed):,} of {len(records):,} fits failed: {quoted(map(_title, failed), 5)}. The output "
            f"has the others, and each failure's reason. The first: {failed[0]['error']}"
        )


def _parts(
    job: Job, column: str | None, each: bool, session: Session
) -> Iterator[tuple[dict[str, Any], Table, Selection]]:
    """Each fit's labels, rows and columns. The whole table settles the columns, so all groups share them."""
    choice = choose_columns(job.table, replace(job.selection, reserved=() if column is None else (column,)))
    session.note(*job.table.notes, *choice.notes)
    tables: list[tuple[dict[str, Any], Table]] = [({}, job.table)]
    if column is not None:
        found = groups(job.table, column)
        session.note(*found.notes)
        tables = [({"group": label}, table) for label, table in found]
    for labels, table in tables:
        if not each:
            yield dict(labels), table, choice.selection
        for name in choice.selection.y if each else ():
            yield labels | {"response": name}, table, replace(choice.selection, y=(name,))


def _attributed(messages: dict[str, list[str]]) -> list[str]:
    """Each message once, with the fits that it concerns."""
    return [f"For {quoted(titles, 6)}: {message}" for message, titles in messages.items()]


def _title(record: dict[str, Any]) -> str:
    return ", ".join(record[key] for key in ("group", "response") if key in record)


def _fit_one(
    options: FitOptions, level: float, resampling: Resampling | None, data: Observations
) -> dict[str, Any]:
    try:
        result = fit_observations(data, options, level)
        return (bootstrap(result, resampling) if resampling else result).to_dict()
    except (InputError, FitError) as error:
        return {"error": str(error)}
