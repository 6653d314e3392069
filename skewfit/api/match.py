"""The function `match`: the distribution with given quantiles or moments, for one set of them or a table."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Unpack

import numpy as np

from skewfit.api.echoed_columns import SourceFrame, echoed
from skewfit.api.journal import Journal, called
from skewfit.api.result import Findings, Plot, Rows
from skewfit.api.tables import wanted_rows
from skewfit.api.types import Common, Names, Numbers, TableSource, with_shared_keywords
from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.matching import (
    MOMENT_ORDERS,
    Matches,
    Shapes,
    check_moments,
    match_moments,
    match_quantiles,
)
from skewfit.distributions.registry import from_model
from skewfit.distributions.skew_t_ensemble import skew_t_ensemble
from skewfit.errors import InputError, plural, quoted, suggestion
from skewfit.files.quantile_tables import (
    QuantileSets,
    long_sets,
    named_by_probability,
    names_itself,
    numbers_for,
    wide_sets,
)
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.files.writers import Columns, beside
from skewfit.inference.density_views import Outcomes, density_views, marked_view
from skewfit.jsonable import Document
from skewfit.limits import SMALLEST_NU
from skewfit.models.skew_t_family.specification import FAMILIES
from skewfit.models.skew_t_model import SkewTModel
from skewfit.options import Options
from skewfit.reports.text.describe import match_summary

_PARAMETERS = ("xi", "omega", "alpha", "nu")


def _matched_columns(found: Matches) -> Columns:
    numbers = {key: getattr(found, key) for key in (*_PARAMETERS, "rms_error")}
    notes = np.array([" ".join(notes.values()) or None for notes in found.notes], dtype=object)
    return {"family": np.full(len(notes), found.shapes.family, dtype=object), **numbers, "note": notes}


class Match(Findings):
    """One matched distribution, which stands for a model in `density`, `describe` and `simulate`.

    Attributes
    ----------
    distribution : Distribution
        The distribution, with SciPy's methods.
    model : dict
        Its keys, as a model file has them.
    rms_error : float
        The root mean squared difference between the matched values and those that were given.
    boundary : list of str
        The parameters that ended at a limit: an infinite alpha, or nu at `min_nu` or `max_nu`.
    """

    def __init__(self, found: Matches, sets: QuantileSets | None, journal: Journal) -> None:
        """`sets` has the quantiles that were given, and is None for moments."""
        super().__init__(journal)
        pairs = zip(sets.probabilities.tolist(), sorted(sets.values[0].tolist()), strict=True) if sets else ()
        self._columns = _matched_columns(found)
        self._targets = targets = dict(pairs)
        keys = {key: float(self._columns[key][0]) for key in _PARAMETERS}
        self.distribution: Distribution = from_model({"family": found.shapes.family, **keys})
        model = self.distribution.to_model()
        self.model: Document = {key: float(value) if key == "nu" else value for key, value in model.items()}
        self.rms_error: float = float(found.rms_error[0])
        self.boundary: list[str] = found.boundary(0)
        self._document = {"model": self.model, "rms_error": self.rms_error, "boundary": self.boundary}
        if targets:
            self._document["quantiles"] = {
                "probabilities": list(targets),
                "given": list(targets.values()),
                "matched": self.distribution.ppf(list(targets)),
            }

    def summary(self) -> str:
        return match_summary(self._columns, self.to_dict())

    def columns(self) -> Columns:
        return self._columns

    def _figure(self) -> Plot:
        from skewfit.reports.figures.density import density_figure, marked_figure, title_of

        title = title_of(self.distribution)
        if self._targets:
            return marked_figure(marked_view(self.distribution, self._targets), title)
        return density_figure(density_views({title: self.distribution}))


def _fan_chart(
    found: Matches, table: Table, along: str | None, outcomes: Outcomes | None, result: Rows
) -> Plot:
    from skewfit.reports.figures.series import fan_chart

    rows = np.flatnonzero(~np.isnan(found.xi))
    ensemble = skew_t_ensemble(*(getattr(found, key)[rows] for key in _PARAMETERS))
    return fan_chart(ensemble, rows, table, along, outcomes)


_WHAT_TO_GIVE = (
    "Give either quantiles, like --quantiles 0.05=-2.1,0.25=0.9,0.75=3.2,0.95=4.4, or moments, like "
    "--mean 0 --sd 1 --skewness -0.5 --kurtosis 3."
)
_ADVICE = {
    "gap": "A row with too few values gets no distribution.",
    "crossed-quantiles": "Check the order of the columns, or the model that made them.",
    "unreachable": "The nearest distribution is given, so judge its rms_error before you use its tails.",
    "edge": "Values beyond xi get no probability, so do not trust that tail or the scores of outcomes.",
}


@with_shared_keywords
def match(
    data: TableSource | None = None,
    *,
    quantiles: str | Mapping[float, float | str] | None = None,
    mean: float | str | None = None,
    sd: float | str | None = None,
    skewness: float | str | None = None,
    kurtosis: float | str | None = None,
    probability: str | None = None,
    value: str | None = None,
    where: Names | Numbers | None = None,
    family: str | None = None,
    nu: float | None = None,
    min_nu: float | None = None,
    max_nu: float | None = None,
    along: str | None = None,
    outcome: str | None = None,
    **shared: Unpack[Common],
) -> Match | Rows:
    """Find the skew t that is nearest to some quantiles, or the one that has some moments.

    Parameters
    ----------
    data
        A path, a data frame or a mapping of columns, each of whose rows gets a distribution. A quantile or a
        moment may then name a column. With neither, the quantiles are the columns named like 0.05 or 5%.
    quantiles
        The value at each probability, as in ``{0.05: -2.1, 0.25: "q25"}``. Give these or the moments.
    value
        The column of the values, beside `probability`. The other columns tell the sets of quantiles apart.

    Returns
    -------
    Match or Rows
        One distribution or, with `data`, a table of them. Either stands for a model in `density`,
        `describe` and `simulate`.

    Raises
    ------
    InputError
        If the values are too few for the family, or no distribution could have them.

    Examples
    --------
    >>> found = skewfit.match(quantiles={0.05: -2.1, 0.25: 0.9, 0.75: 3.2, 0.95: 4.4})
    >>> found.distribution.ppf([0.05, 0.95]).round(3).tolist()
    [-2.1, 4.4]
    >>> round(float(skewfit.match(mean=10, sd=2, skewness=1, kurtosis=4).distribution.mean()), 6)
    10.0
    """
    with called("match", locals()) as (options, journal):
        moments = {name: options[name] for name in MOMENT_ORDERS if name in options}
        _check_question(options, bool(moments))
        shapes, sets = _shapes(options), None
        rows = None if data is None else wanted_rows(data, options, _reading(options, bool(moments)), journal)
        if moments:
            check_moments(moments, shapes)
            given = {"mean": 0, "sd": 1} | moments
            known = {key: numbers_for(f"--{key}", each, rows) for key, each in given.items()}
            shape = known.get("skewness"), known.get("kurtosis")
            found = match_moments(known["mean"], known["sd"], *shape, shapes)
        else:
            sets = _quantile_sets(options, rows, shapes, journal)
            found, rows = match_quantiles(sets.probabilities, sets.values, shapes), sets.table
            if sets.is_complete is not None:  # in a long table, each set may have probabilities of its own
                for row in np.flatnonzero(sets.is_complete & ~np.isnan(found.xi)):
                    found.notes[row].pop("gap", None)
        if rows is None:
            _judge_one(found, journal)
            return Match(found, sets, journal)
        outcomes = None if outcome is None else Outcomes(rows.resolve(outcome), rows.numbers(outcome))
        journal.note(*rows.notes)
        _judge_table(found, rows, journal)
        inputs = echoed(rows, sets.names if sets else rows.names)
        blocks = partial(iter, [beside(inputs, _matched_columns(found))])
        figure = partial(_fan_chart, found, rows, along and rows.resolve(along), outcomes)
        return Rows(journal, blocks, rows.n_rows, figure, SourceFrame.of(rows, inputs))


def _check_question(options: Options, has_moments: bool) -> None:
    """Raise `InputError` unless the options give one thing to match, and a table if they name its columns."""
    is_long = "probability" in options or "value" in options
    if is_long and not ("probability" in options and "value" in options):
        raise InputError("A table with a row for each quantile needs both --probability and --value.")
    if is_long and (options["quantiles"] or has_moments):
        raise InputError("--probability and --value take the place of --quantiles and moments. Choose one.")
    if "data" not in options and options.keys() & {"probability", "along", "outcome"}:
        named = "--probability and --value" if is_long else "--along and --outcome"
        raise InputError(f"{named} name columns of a table. Give one, or leave them out.")
    if "data" not in options and "where" in options:
        raise InputError("--where chooses rows of a table. Give one, or leave it out.")
    if bool(options["quantiles"]) == has_moments and (has_moments or "data" not in options):
        raise InputError(_WHAT_TO_GIVE)


def _reading(options: Options, has_moments: bool) -> ReadOptions:
    """Return how to read the table. Where its columns are to be named by probabilities, it has a header."""
    reading, pairs = options.fill(ReadOptions), options["quantiles"]
    is_named = any(starmap(names_itself, pairs)) if pairs else not has_moments
    if is_named and reading.header is None and isinstance(options["data"], str | os.PathLike):
        return replace(reading, header=True)
    return reading


def _quantile_sets(options: Options, table: Table | None, shapes: Shapes, journal: Journal) -> QuantileSets:
    """Return the quantiles that the options give, or else those in the columns named like 0.05."""
    if table is not None and "probability" in options:
        return long_sets(table, options["probability"], options["value"], shapes.parameters)
    if table is None or options["quantiles"]:
        return wide_sets(options["quantiles"], table)
    if not (pairs := named_by_probability(table)):
        raise InputError(
            f"No column of {table.name} has a name like 0.05 or 5%. {_WHAT_TO_GIVE} Each value may be a "
            "column. For a table with a row for each quantile, give --probability COLUMN --value COLUMN."
        )
    journal.note(f"Took the columns {quoted(name for _, name in pairs)} for the quantiles.")
    return wide_sets(pairs, table)


def _shapes(options: Options) -> Shapes:
    """Return the shapes that the options allow, or raise `InputError` if they allow none."""
    family = options.get("family") or "st"
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            f"match takes the skew t and its nested families, not {family!r}. "
            f"{suggestion(str(family), FAMILIES)}"
        )
    model = SkewTModel(family, options.get("nu"))
    least, most = options.get("min_nu", SMALLEST_NU), options.get("max_nu", math.inf)
    if not SMALLEST_NU <= least <= most:
        raise InputError(
            f"--min-nu must be at least {SMALLEST_NU} and no more than --max-nu, but they are {least:g} and "
            f"{most:g}."
        )
    if model.fixed_nu and not least <= model.fixed_nu <= most:
        raise InputError(
            f"nu is fixed at {model.fixed_nu:g}, outside --min-nu and --max-nu. Leave one of them out."
        )
    return Shapes(family, model.skewed, model.fixed_nu or least, model.fixed_nu or most)


def _judge_one(found: Matches, journal: Journal) -> None:
    """Turn a single match's notes into warnings, or into an `InputError` if there is no match."""
    notes = found.notes[0]
    if np.isnan(found.xi[0]):
        raise InputError(" ".join(notes.values()) + " Check the values given.")
    for code, note in notes.items():
        if code == "unreachable":
            note = f"No {FAMILIES[found.shapes.family].title} has these quantiles. {note}"
        journal.warn(Caution(code, f"{note} {_ADVICE[code]}"))


def _judge_table(found: Matches, table: Table, journal: Journal) -> None:
    """Give one warning for each kind of note among the rows, or an `InputError` if no row has a match."""
    if np.isnan(found.xi).all():
        raise InputError(
            f"No row has a distribution. {table.place(0)}: {' '.join(found.notes[0].values())} Check the "
            "columns named."
        )
    for code, advice in _ADVICE.items():
        if not (rows := [row for row, notes in enumerate(found.notes) if code in notes]):
            continue
        shown, where = rows[0], "such as"
        if code == "unreachable":
            shown, where = rows[np.nan_to_num(found.rms_error[rows], nan=np.inf).argmax()], "at worst in"
        count = f"In {len(rows):,} of {plural(table.n_rows, 'row')}, {where} {table.unit}"
        journal.warn(Caution(code, f"{count} {table.lines[shown]}: {found.notes[shown][code]} {advice}"))
