"""`match`: the law with given quantiles or moments, for one set of them or a table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skewfit.api.journal import Journal
from skewfit.api.match_result import Match, MatchTable
from skewfit.api.model_tables import echoed
from skewfit.api.tables import read_options, table_for
from skewfit.cautions import Caution
from skewfit.distributions.matching.moments import match_moments
from skewfit.distributions.matching.quantiles import match_quantiles
from skewfit.distributions.matching.shapes import INFINITE_ALPHA, Matches, Shapes
from skewfit.errors import InputError, suggestion
from skewfit.files import option_values as values
from skewfit.files.tables.table import Table
from skewfit.limits import SMALLEST_NU
from skewfit.models.skew_t.model import FAMILIES, SkewTModel
from skewfit.numerics.arrays import Floats

_ORDERS = {"mean": 1, "sd": 2, "skewness": 3, "kurtosis": 4}
_EDGE_NOTE = "alpha is infinite, so the density stops at xi."
_LEAST_PROBABILITY = 1e-12


def match(
    data: Any = None,
    *,
    quantiles: Any = None,
    mean: Any = None,
    sd: Any = None,
    skewness: Any = None,
    kurtosis: Any = None,
    family: str | None = None,
    nu: float | None = None,
    min_nu: float | None = None,
    max_nu: float | None = None,
    along: str | None = None,
    outcome: str | None = None,
    **options: Any,
) -> Match | MatchTable:
    """The skew t nearest to some quantiles, or the one with some moments. The kurtosis is the excess.

    `quantiles` maps probabilities to values. With `data`, a path or a table, any value may name a column, and
    each row gets a law. The keywords are the options of `skewfit match`.
    """
    pairs = values.checked("quantiles", values.quantile_pairs, quantiles)
    given = {"mean": mean, "sd": sd, "skewness": skewness, "kurtosis": kurtosis}
    moments = {name: value for name, value in given.items() if value is not None}
    if bool(pairs) == bool(moments):
        raise InputError(
            "Give either quantiles, like --quantiles 0.05=-2.1,0.25=0.9,0.75=3.2,0.95=4.4, or moments, like "
            "--mean 0 --sd 1 --skewness -0.5 --kurtosis 3."
        )
    with Journal(options).recording() as journal:
        reading, shapes = read_options(options), _shapes(family or "st", nu, min_nu, max_nu)
        if options:
            raise InputError(
                f"There is no option {min(options)!r} here. "
                f"{suggestion(min(options), [*given, 'quantiles', 'min_nu', 'max_nu'])}"
            )
        table = None if data is None else table_for(data, reading, journal)
        if table is None and (along or outcome):
            raise InputError("--along and --outcome name columns of a table. Give one, or leave them out.")
        targets: dict[float, float] = {}
        if pairs:
            probabilities = _probabilities([share for share, _ in pairs], shapes)
            numbers = np.column_stack([_numbers("--quantiles", value, table) for _, value in pairs])
            found = match_quantiles(probabilities, numbers, shapes)
            targets = dict(zip(probabilities.tolist(), np.sort(numbers[0]).tolist(), strict=True))
        else:
            _check_moments(moments, shapes)
            known = {
                key: _numbers(f"--{key}", value, table)
                for key, value in ({"mean": 0, "sd": 1} | moments).items()
            }
            found = match_moments(
                known["mean"], known["sd"], known.get("skewness"), known.get("kurtosis"), shapes
            )
        for row in np.flatnonzero(np.abs(found.alpha) >= INFINITE_ALPHA):
            found.notes[row]["edge"] = _EDGE_NOTE
        if table is None:
            _judge_one(found, shapes, journal)
            return Match(found, shapes, targets, journal)
        outcomes = None if outcome is None else (table.resolve(outcome), table.numbers(outcome))
        journal.note(*table.notes)
        _judge_table(found, table, journal)
        return MatchTable(
            found,
            shapes,
            table,
            echoed(table, table.names),
            along and table.resolve(along),
            outcomes,
            journal,
        )


def _shapes(family: Any, nu: Any, least: Any, most: Any) -> Shapes:
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            f"match takes the skew t and its nested families, not {family!r}. "
            f"{suggestion(str(family), FAMILIES)}"
        )
    model = SkewTModel(family, None if nu is None else values.checked("nu", values.number, nu))
    least = SMALLEST_NU if least is None else values.checked("min_nu", values.number, least)
    most = math.inf if most is None else values.checked("max_nu", values.number, most)
    if not SMALLEST_NU <= least <= most:
        raise InputError(
            f"--min-nu must be at least {SMALLEST_NU} and no more than --max-nu, but they are {least:g} and "
            f"{most:g}."
        )
    if model.fixed_nu and not least <= model.fixed_nu <= most:
        raise InputError(
            f"nu is held at {model.fixed_nu:g}, outside --min-nu and --max-nu. Leave one of them out."
        )
    return Shapes(family, model.skewed, model.fixed_nu or least, model.fixed_nu or most)


def _smaller(room: int) -> str:
    """The options that leave so many parameters."""
    fixed, symmetric = "hold nu, as with --nu 5", "use --family t"
    return {3: f"{fixed}, or {symmetric}", 2: "use --family normal, or --family t with --nu"}.get(room, "")


def _probabilities(shares: list[float], shapes: Shapes) -> Floats:
    if not all(_LEAST_PROBABILITY <= share <= 1 - _LEAST_PROBABILITY for share in shares):
        raise InputError(
            f"Each probability must lie between 0 and 1, and be {_LEAST_PROBABILITY:g} or more from both. "
            "Write 5% as 0.05."
        )
    if len(set(shares)) < len(shares):
        raise InputError("--quantiles has a probability twice. Give each once.")
    if len(shares) < shapes.parameters:
        otherwise = f", or else {fewer}" if (fewer := _smaller(len(shares))) else ""
        raise InputError(
            f"Too few quantiles: {len(shares)} cannot fix {shapes.parameters} parameters. Give at least "
            f"{shapes.parameters}{otherwise}."
        )
    return np.array(shares)


def _check_moments(moments: Mapping[str, Any], shapes: Shapes) -> None:
    for name, is_free, remedy in (
        ("skewness", shapes.skewed, "use --family t or normal"),
        ("kurtosis", shapes.has_free_nu, "hold nu with --nu, or use --family sn or normal"),
    ):
        if is_free and name not in moments:
            raise InputError(f"Too few moments for the family {shapes.family!r}. Add --{name}, or {remedy}.")
    name = max(["sd", *moments], key=_ORDERS.__getitem__)
    if shapes.most_nu <= _ORDERS[name]:
        raise InputError(
            f"The {name} exists only for nu above {_ORDERS[name]}, and nu is at most {shapes.most_nu:g}. "
            "Allow a larger nu, or match quantiles."
        )


def _numbers(option: str, value: Any, table: Table | None) -> Floats:
    """A column's name wins over a number that is spelled like it."""
    if table is not None and isinstance(value, str) and table.has(value):
        return table.numbers(value)
    try:
        number = values.number(value)
    except ValueError:
        if table is not None and isinstance(value, str):
            table.resolve(value)
        raise InputError(
            f"{option} has {str(value)[:40]!r}, which is no number. To name a column, give its table too."
        ) from None
    if not math.isfinite(number):
        raise InputError(f"{option} has {number}. Give finite numbers.")
    return np.full(1 if table is None else table.n_rows, number)


_ADVICE = {
    "gap": "Those without enough are left empty.",
    "crossed-quantiles": "Check the order of the columns, or the model that made them.",
    "unreachable": "The nearest law is given, so judge its rms_error before you use its tails.",
    "edge": "Such a law has no probability beyond the edge, so do not read that tail or score outcomes.",
}


def _judge_one(found: Matches, shapes: Shapes, journal: Journal) -> None:
    notes = found.notes[0]
    if np.isnan(found.xi[0]):
        raise InputError(" ".join(notes.values()) + " Give possible values.")
    for code, note in notes.items():
        text = (
            f"No {FAMILIES[shapes.family].title} has these quantiles. {note}"
            if code == "unreachable"
            else note
        )
        journal.warn(Caution(code, f"{text} {_ADVICE[code]}"))


def _judge_table(found: Matches, table: Table, journal: Journal) -> None:
    if np.isnan(found.xi).all():
        raise InputError(
            f"No row has a law. {table.place(0)}: {' '.join(found.notes[0].values())} Check the columns "
            "named."
        )
    for code, advice in _ADVICE.items():
        if rows := [row for row, notes in enumerate(found.notes) if code in notes]:
            shown = (
                max(rows, key=lambda row: np.nan_to_num(found.rms_error[row], nan=np.inf))
                if code == "unreachable"
                else rows[0]
            )
            example = f"{table.contents.unit} {table.lines[shown]}"
            text = (
                f"In {len(rows):,} of {table.n_rows:,} rows, as {'at worst ' * (code == 'unreachable')}in "
                f"{example}: {found.notes[shown][code]} {advice}"
            )
            journal.warn(Caution(code, text))
