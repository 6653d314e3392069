"""What makes several formulas or fits comparable: the same rows, and the same units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from skewfit.api.job import Job
from skewfit.api.journal import Journal
from skewfit.api.own_scale import way_back
from skewfit.errors import InputError, quoted
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.derived import where_without
from skewfit.files.tables.table import Wanted
from skewfit.inference.compare import Candidate, log_jacobians
from skewfit.models.model import Model
from skewfit.numerics.arrays import Floats, Integers


def on_shared_rows(jobs: Mapping[str, Job], journal: Journal) -> dict[str, Dataset]:
    """Return each job's dataset, with only the rows that all of them can use."""
    datasets = {name: job.dataset(journal) for name, job in jobs.items()}
    if len(jobs) == 1:
        return datasets
    shared = reduce(np.intersect1d, (dataset.rows for dataset in datasets.values()))
    if not shared.size:
        raise InputError("These models have no row in common. Only fits of the same rows can be compared.")
    for name, dataset in datasets.items():
        if len(dataset.rows) > len(shared):
            journal.note(f"{name!r} uses only the {len(shared):,} shared rows of its {len(dataset.rows):,}.")
            datasets[name] = narrowed(jobs[name], shared)
    return datasets


def narrowed(job: Job, rows: Integers) -> Dataset:
    """Return the job's dataset for the rows with these numbers. Lags still see the others."""
    table, is_wanted = job.table, np.zeros(len(job.table.contents.lines), bool)
    is_wanted[rows - 1] = True
    table = replace(table, contents=replace(table.contents, wanted=Wanted(is_wanted, table.pinned, "")))
    selection = replace(job.selection, design=None, part_designs={})
    return replace(job, table=table, selection=selection).built_dataset()


def candidates_of(
    datasets: Mapping[str, Dataset], models: Sequence[Sequence[Model]], journal: Journal
) -> Iterator[Candidate]:
    """Yield the candidates of each dataset's `models`, or raise `InputError` if they are not comparable."""
    common = set.intersection(*(set(dataset.observations.names) for dataset in datasets.values()))
    first, expected = next(iter(datasets)), None
    for (name, dataset), own in zip(datasets.items(), models, strict=True):
        data, selection = dataset.observations, dataset.selection
        columns, log_slopes = _in_own_units(dataset, common)
        censoring = [data.is_exact, dataset.censoring, selection.rounded, selection.up_to]
        # These must agree, or else the likelihoods are of different things.
        facts: dict[str, list[Any]] = {
            "responses. Give each the same column, or a monotone transform of it alone": [sorted(columns)],
            "censoring. Give one --below, --above, --up-to or --rounded for all": censoring,
            "values of the response. Fit them to the same table": [
                np.nan_to_num(columns[key]) for key in sorted(columns)
            ],
            "weights. Give one --weights for all": [data.row_weights, data.is_survey],
            "clusters. Give one --cluster for all": [data.clusters],
        }
        for what, fact in (expected := expected or facts).items():
            if not all(map(np.array_equal, facts[what], fact)):
                raise InputError(
                    f"{first!r} and {name!r} cannot be compared, as they differ in their {what}."
                )
        if not common.issuperset(data.names):
            journal.note(f"The log-likelihoods, AIC and BIC are in the units of {quoted(sorted(columns))}.")
        is_alone = len(own) == len(own[0].candidates()) == 1
        yield from (Candidate(model, data, name, is_alone, log_slopes) for model in own)


def _in_own_units(dataset: Dataset, common: set[str]) -> tuple[dict[str, Floats], Floats]:
    """Return the values behind each response, and each row's log Jacobian, which `common` ones lack."""
    data, columns, log_slopes = dataset.observations, {}, np.zeros(len(dataset.rows))
    for name, values in zip(data.names, data.y.T, strict=True):
        scale = None if name in common else way_back(dataset, name)
        if scale is None:
            is_column = name not in common and dataset.kept.has(name)
            columns[name] = dataset.kept.bounds(name) if is_column else values
            continue
        columns[scale.column] = bounds = dataset.kept.bounds(scale.column)
        log_slopes += np.where(
            (data.row_weights > 0) & ~np.isnan(values), log_jacobians(data, scale.inverse, bounds[:, 0]), 0
        )
        if (is_flat := np.isnan(log_slopes)).any():
            without = where_without(scale.column, bounds[:, 0], is_flat) or "--where"
            raise InputError(
                f"{name} gives {scale.column!r} no finite density at {bounds[is_flat][0, 0]:g}, so it cannot "
                f"be ranked. Give --rounded STEP, or leave those rows out with {without}."
            )
    return columns, log_slopes
