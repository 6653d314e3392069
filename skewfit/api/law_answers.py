"""`density`, `describe` and `simulate` for each row of a table of laws.

Plain scalar skew t laws are worked out together. Any others go one by one through the command itself.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.api.law_table import LawTable
from skewfit.api.result import Result, Rows
from skewfit.cautions import Caution
from skewfit.distributions.ensemble import Ensemble
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.numerics.arrays import Floats

_STATISTICS = {
    "mean": "mean",
    "sd": "std",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "mode": "mode",
    "delta": "delta",
}
_DRAWS_PER_BLOCK = 32_768


def named_points(at: Any, laws: LawTable) -> Floats | None:
    """(rows, variables), where `at` names columns."""
    parts = [at] if isinstance(at, str) else list(at) if isinstance(at, list | tuple) else []
    names = [
        name
        for part in parts
        if isinstance(part, str)
        for name in ([part] if laws.table.has(part) else values.names(part))
    ]
    if not any(isinstance(part, str) for part in parts):
        return None
    if not all(isinstance(part, str) for part in parts):
        raise InputError("--at takes numbers or the names of columns, not both. Run it once for each.")
    return np.column_stack([laws.table.numbers(name) for name in names])


def _functions(laws: Ensemble, points: Floats, what: Sequence[str]) -> dict[str, Floats]:
    """At `points` (laws, count)."""
    finite, columns = np.nan_to_num(points).clip(-1e140, 1e140)[:, :, None], {}
    for name in what:
        logs = laws.logpdf(finite) if "pdf" in name else laws.log_probability(finite, "sf" in name)
        is_certain = (points < 0 if "sf" in name else points > 0) & ("pdf" not in name)
        logs = np.where(
            np.isfinite(points), logs, np.where(np.isnan(points), np.nan, np.where(is_certain, 0.0, -np.inf))
        )
        columns[name] = logs if name.startswith("log") else np.exp(logs)
    return columns


def densities(
    laws: LawTable, command: Callable[..., Rows], what: Sequence[str], options: dict[str, Any], is_plain: bool
) -> Rows:
    """`options` are the rest of `density`'s, which are no more than points or quantiles if `is_plain`."""
    own = named_points(options["at"], laws)

    def one(model: Any, row: int) -> tuple[Columns, Result]:
        found = command(
            model, what=what, **options | ({} if own is None else {"at": [own[row].tolist()]}), **laws.flags
        )
        return found.columns(), found

    def together() -> Iterator[Columns]:
        assert laws.ensemble
        if options["quantiles"] is not None:
            shares, upper = (
                np.array(values.checked("quantiles", values.probabilities, options["quantiles"])),
                options["upper"],
            )
            points = laws.ensemble.quantiles(shares, upper)
            if np.isinf(points[:, (shares > 0) & (shares < 1)]).any():
                laws.journal.warn(
                    Caution(
                        "overflow", "Some quantiles are too large for a float, and are given as infinite."
                    )
                )
            found = {
                "probability_above" if upper else "probability": np.broadcast_to(shares, points.shape),
                "quantile": points,
            }
            yield laws.spread(found | _functions(laws.ensemble, points, what))
            return
        if own is None:
            shared = next(iter(command(family="normal", at=options["at"]).columns().values()))
            limits.GRID_POINTS.check(len(shared) * len(laws.rows), "all the laws")
        points = np.tile(shared, (len(laws.rows), 1)) if own is None else own[laws.rows]
        yield laws.spread({laws.name: points} | _functions(laws.ensemble, points, what or ("pdf",)))

    return laws.result(together if is_plain and laws.ensemble else lambda: laws.each(one))


def descriptions(
    laws: LawTable,
    command: Callable[..., Result],
    shares: Sequence[float],
    levels: Sequence[float],
    options: dict[str, Any],
    is_plain: bool,
) -> Rows:
    def one(model: Any, row: int) -> tuple[Columns, Result]:
        found = command(model, quantiles=shares, shortfall=levels, **options, **laws.flags)
        table = dict(found.columns())
        statistics = table.pop("statistic")
        cells = {
            statistic + f"[{name}]" * (len(table) > 1): np.array([value], dtype=float)
            for name, column in table.items()
            for statistic, value in zip(statistics, column, strict=True)
            if len(table) > 1 or not statistic.startswith(("covariance_", "alpha_star"))
        }
        return cells, found

    def together() -> Iterator[Columns]:
        ensemble = laws.ensemble
        assert ensemble
        if not all(0 < level < 1 for level in levels):
            raise InputError("An expected shortfall needs a probability strictly between 0 and 1.")
        found = {key: ensemble.statistic(method)[:, 0] for key, method in _STATISTICS.items()}
        found |= zip((f"quantile_{p}" for p in shares), ensemble.quantiles(np.array(shares)).T, strict=True)
        for tail in ("lower", "upper"):
            found |= zip(
                (f"shortfall_{tail}_{p}" for p in levels),
                ensemble.shortfalls(np.array(levels), tail == "upper").T,
                strict=True,
            )
        if lacking := np.count_nonzero(np.isnan(found["mean"])):
            laws.journal.note(
                f"In {lacking:,} rows nu is 1 or less, so there is no mean or shortfall. 'skewfit match "
                "--min-nu 2' prevents that."
            )
        yield laws.spread({key: column[:, None] for key, column in found.items()})

    return laws.result(together if is_plain and laws.ensemble else lambda: laws.each(one))


def draws(
    laws: LawTable,
    command: Callable[..., Rows],
    count: int,
    seed: int,
    options: dict[str, Any],
    is_plain: bool,
) -> Rows:
    """`count` from each law."""

    def one(model: Any, row: int) -> tuple[Columns, Result]:
        own = int(np.random.default_rng([seed, row]).integers(2**62))
        found = command(model, n=count, seed=own, **options, **laws.flags)
        return found.columns(), found

    def together() -> Iterator[Columns]:
        assert laws.ensemble
        rng, step = np.random.default_rng(seed), max(1, _DRAWS_PER_BLOCK // max(count, 1))
        for first in range(0, laws.table.n_rows, step):
            members = np.arange(*np.searchsorted(laws.rows, [first, first + step]))
            for start in range(0, max(count, 1), _DRAWS_PER_BLOCK):
                size = min(count - start, _DRAWS_PER_BLOCK)
                found = laws.ensemble.draw(members.repeat(size), rng).reshape(len(members), size)
                if not np.isfinite(found).all():
                    laws.journal.warn(
                        Caution(
                            "overflow", "Some draws are too large for a float, and are written as infinite."
                        )
                    )
                yield laws.spread({laws.name: found}, slice(first, first + step))

    if is_plain and laws.ensemble:
        return laws.result(together, count * laws.table.n_rows)
    return laws.result(lambda: laws.each(one))
