"""The cures that `report` tries, and which of them help."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, zip_longest

from skewfit.api.candidates import candidates_of, narrowed
from skewfit.api.checks import Examination, remarks_on_rows
from skewfit.api.cures import Cure
from skewfit.api.fit_result import FitResult
from skewfit.api.job import Job, job_for
from skewfit.api.journal import Journal, Listener, listening
from skewfit.cautions import Mistake
from skewfit.errors import FitError, InputError
from skewfit.files.dataset import Dataset
from skewfit.files.saved_fits import SavedFit
from skewfit.inference.answers import Answers
from skewfit.inference.checks import severity
from skewfit.inference.fit import Fit, fit_observations
from skewfit.inference.parallel import HERE, Workers
from skewfit.options import command_arguments
from skewfit.reports.text.layout import listed
from skewfit.reports.text.report import Verdict

# So few cures are tried that a report on a few hundred rows takes seconds.
_MOST_TRIED, _MOST_TRIED_IF_SLOW, _MANY_VALUES, _MANY_RESPONSES = 9, 3, 50_000, 8
_MOST_LISTED = 4
_BETTER = 0.9  # a cure that leaves checks failing helps if it shrinks their faults to this fraction
_CLEAR_BIC = 10.0  # the usual threshold of very strong evidence


@dataclass(frozen=True)
class Suggestion:
    """A model that `report` tried in place of the one that was asked for, and found to be better.

    Attributes
    ----------
    args : list of str
        The arguments of the `skewfit` call that reports on it.
    status : str
        The status of that report's verdict.
    finding : str
        What was changed, and what came of it.
    """

    args: list[str]
    status: str
    finding: str


@dataclass(frozen=True)
class _Trial:
    """The fit that a cure gives, beside the original."""

    cure: Cure
    saved: SavedFit  # without what only a reader needs: effects, draws and the record of the rows
    severity: float  # of its failed checks
    gain: float | None  # how much lower its BIC is, if the two are of the same observations
    warning_codes: list[str]  # those that it would have if it had made draws, as the original may
    new_codes: list[str]  # those of them that the original lacks, apart from failed checks


def suggestions_for(original: FitResult, workers: Workers) -> list[Suggestion]:
    """Return the tried cures that help a fit.

    Clusters come first, since without them the checks mean little. Then come those that pass, the simplest
    first, except that one with a clearly worse BIC yields its place.
    """
    dataset, job = original._with_data
    dataset = (
        dataset.as_fitted(each.observations for each in original._fit.margins) if dataset.margins else dataset
    )
    examination = Examination(job.model, original.model, dataset, job.seed)
    before, trying = severity(examination.checks), partial(_trial, original)
    y = dataset.observations.y
    is_slow = y.size > _MANY_VALUES or y.shape[1] > _MANY_RESPONSES
    cures = list(islice(_cures(examination, job), _MOST_TRIED_IF_SLOW if is_slow else _MOST_TRIED))
    # Where each fit takes seconds, a first cure that mends every check is enough.
    trials = [trying(cures.pop(0))] if is_slow and before and cures else []
    if cures and not any(trial and not trial.severity for trial in trials):
        # One process needs no copy of the table.
        trials += map(trying, cures) if workers == HERE else workers.map(trying, cures)

    def helps(trial: _Trial) -> bool:
        # BIC takes the rows as independent, so with clusters it cannot fault a fit that passes.
        is_clear = (trial.gain or 0) >= _CLEAR_BIC and bool(before or dataset.observations.clusters is None)
        is_better = trial.severity < _BETTER * before or is_clear or "cluster" in trial.cure.changes
        return is_better and "extra-component" not in trial.warning_codes

    helping = list(filter(helps, filter(None, trials)))
    best_gain = max([0.0, *(trial.gain or 0 for trial in helping if not trial.severity)])

    def rank(trial: _Trial) -> tuple[bool, float, bool, bool, int]:
        is_clearly_worse = trial.gain is not None and trial.gain < best_gain - _CLEAR_BIC
        is_later, size = "cluster" not in trial.cure.changes, len(trial.saved.estimates)
        return is_later, round(trial.severity, 1), is_clearly_worse, bool(trial.new_codes), size

    best_of_each: dict[str, _Trial] = {}
    for trial in sorted(helping, key=rank):
        best_of_each.setdefault(trial.cure.purpose, trial)
    return [_suggestion(trial, original) for trial in islice(best_of_each.values(), _MOST_LISTED)]


def _cures(examination: Examination, job: Job) -> Iterator[Cure]:
    """Return the likeliest cures, taking the failed checks in turn."""
    failed = [each for each in examination.checks if each.status == "failed"]
    of_each = [examination.cures(check, explores=True) for check in (None, *failed)]
    distinct = {cure.flags: cure for cure in chain.from_iterable(zip_longest(*of_each)) if cure}
    # The command for one group of a batch starts from its saved fit, and so can take no option out.
    return (cure for cure in distinct.values() if not (job.group and None in cure.changes.values()))


def _trial(original: FitResult, cure: Cure) -> _Trial | None:
    """Return what comes of a cure, or None if it cannot be fitted."""
    try:
        with listening(Listener()), Journal().recording() as journal:
            journal.accepted.clear()  # another process would inherit none
            job = job_for(original, cure.changes, journal)
            removed = {name: value for name, value in cure.changes.items() if value is None}
            job = replace(job, selection=replace(job.selection, **removed))  # type: ignore[arg-type]
            dataset = job.dataset(journal)
            found = job.fit(dataset, job.model, profile_intervals=False)
            journal.note(*remarks_on_rows(job.model, found.keys, dataset), *found.warnings)
            dataset = dataset.as_fitted(each.observations for each in found.margins)
            examination = Examination(job.model, found.keys, dataset, job.seed)
            examination.tell(journal)
    except (FitError, InputError):
        return None
    saved = replace(
        SavedFit.of(found),
        warnings=list(map(str, journal.warnings)),
        warning_codes=[caution.code for caution in journal.warnings],
        answers=Answers(automatic=job.sampling.may_stand_in),
        checks=examination.results,
        data=original._saved.data,
        options=job.recorded_options(dataset, has_draws=False),
        transforms=dataset.transforms,
        censoring=dataset.censoring,
    )
    mended = set[str]()
    if job.model.margin.has_posterior and job.options["draws"] != 0:
        mended = {"wald", "singular-information", *(["frontier"] if job.sampling.may_stand_in else [])}
    codes = [code for code in saved.warning_codes if code not in mended]
    new = [code for code in codes if code not in original.warning_codes and not code.startswith("check-")]
    return _Trial(cure, saved, severity(examination.checks), _gain(found, dataset, original), codes, new)


def _gain(found: Fit, tried: Dataset, original: FitResult) -> float | None:
    """Return how much lower the BIC of a fit to `tried` is, or None where `compare` would not rank them."""
    (dataset, job), bic = original._with_data, original.bic
    with listening(Listener()), suppress(FitError, InputError):
        # A lag costs some rows, so the original is fitted again without them.
        if len(tried.rows) < len(dataset.rows) and job.method != "bayes":
            dataset = narrowed(job, tried.rows)
            bic = fit_observations(dataset.observations, job.model, profile_intervals=False).bic
        old, new = candidates_of({"old": dataset, "new": tried}, [[job.model], [found.model]], Journal())
        return bic - found.bic + 2 * float(new.data.row_weights @ (new.log_slopes - old.log_slopes))
    return None


def _suggestion(trial: _Trial, original: FitResult) -> Suggestion:
    cure, gain, saved, (dataset, job) = trial.cure, trial.gain, trial.saved, original._with_data
    outcome = "No check then fails."
    if failed := [check.name for check in saved.failed_checks]:
        still = "still" if all(original.checks[name].status == "failed" for name in failed) else "then"
        outcome = f"It {still} fails the {listed(failed)} check{'s' if len(failed) > 1 else ''}."
    if gain is not None and 1 <= abs(gain) < math.inf:
        outcome += f" BIC {'falls' if gain > 0 else 'rises'} by {abs(gain):,.0f}."
    if new := trial.new_codes:
        outcome += f" It has the warning{'s' if len(new) > 1 else ''} {listed(new)}."
    if job.group:
        args = command_arguments("report", {"data": "FIT", **cure.changes}, with_defaults=True)
    else:
        mistakes = dict.fromkeys(note.code for note in dataset.notes if isinstance(note, Mistake))
        draws = None if "components" in cure.changes else job.options["draws"]
        as_asked = saved.report_options(job.seed) | {"draws": draws, "allow": tuple(mistakes) or None}
        args = command_arguments("report", as_asked)
    status = Verdict.of(saved.checks, trial.warning_codes).status
    return Suggestion(args, status, f"{cure.purpose}. {outcome} {cure.remark}".rstrip())
