"""The tables of a fit of many responses, with a line for each of them and for each of the closest pairs."""

import math
from itertools import combinations

from skewfit.files.saved_fits import SavedFit
from skewfit.inference.estimates import Estimate

Table = tuple[list[str], list[list[object]]]

MOST_LISTED = 6  # responses, past which a joint fit's parameters would fill several screens
_MOST_PAIRS = 15
_MEASURES = {"rank_correlation": "rank correlation", "lower_tail": "both low", "upper_tail": "both high"}


def copula_tables(saved: SavedFit) -> list[Table]:
    """Return the table of the margins, of the pairs, and of the copula's other parameters."""
    names, margins = saved.model["names"], saved.margins
    shapes = list(dict.fromkeys(name for margin in margins for name in margin.estimates if "[" not in name))
    rows: list[list[object]] = []
    for name, margin in zip(names, margins, strict=True):
        values = {key: each.estimate for key, each in margin.estimates.items()}
        values |= {"alpha": margin.model["alpha"][0]} if "alpha" in margin.model else {}
        source = (
            "posterior"
            if margin.sampling
            else "penalised"
            if margin.options["method"] == "mple"
            else "maximum"
        )
        rows.append([name, round(margin.n), *map(values.get, shapes), source])
    header = ["pair"] + [
        text for label in _MEASURES.values() for text in (label, *["lower", "upper"] * bool(saved.bootstrap))
    ]
    pairs = [
        [
            f"{first}, {second}",
            *(cell for key in _MEASURES for cell in _cells(saved, f"{key}[{first},{second}]")),
        ]
        for first, second in combinations(names, 2)
    ]
    own: list[list[object]] = [
        [name, *_cells(saved, name)] for name in saved.estimates if name.startswith(("copula_nu", "moving_"))
    ]
    return [
        (["margin", "rows", *shapes, "from"], rows),
        (header, _closest(pairs)),
        (["parameter", "estimate", *["lower", "upper"] * bool(saved.bootstrap)], own),
    ]


def _cells(saved: SavedFit, name: str) -> list[str]:
    """Return a value to two decimals, and the ends of any bootstrap interval."""
    ends = saved.bootstrap["intervals"][name].values() if saved.bootstrap else ()
    return [f"{float(value):.2f}" for value in ((saved.dependence | saved.estimates)[name].estimate, *ends)]


def copula_remarks(saved: SavedFit) -> list[str]:
    """Return what a reader needs to know of `copula_tables`."""
    remarks = ["'Both low' is the chance that if one of a pair is in its lowest 5%, the other is too."]
    if "moving" in saved.model:
        remarks.append("The correlations follow the earlier rows. Those shown are their usual values.")
    if any(margin.options["method"] != saved.options["method"] for margin in saved.margins):
        remarks.append("A margin whose maximum is at or near infinite alpha comes from another method.")
    lacking = "" if saved.bootstrap or "moving" in saved.model else ", and --bootstrap 199 adds the copula's"
    return [*remarks, f"CSV and JSON have it all, with the margins' intervals{lacking}."]


def joint_tables(saved: SavedFit) -> list[Table]:
    """Return the table of a joint fit's responses, of its closest pairs, and of its nu."""
    names, found = (
        saved.model["names"],
        (saved.stand_in or saved).estimates | (saved.stand_in or saved).moments,
    )

    def value(label: str) -> float:
        return found.get(label, Estimate(math.nan)).estimate

    omegas = {name: math.sqrt(value(f"Omega[{name},{name}]")) for name in names}
    kinds = [kind for kind in ("xi", "alpha", "mean", "sd", "skewness") if f"{kind}[{names[0]}]" in found]
    rows: list[list[object]] = [
        [name, omegas[name], *(value(f"{kind}[{name}]") for kind in kinds)] for name in names
    ]
    pairs = [
        [f"{first}, {second}", f"{value(f'Omega[{first},{second}]') / omegas[first] / omegas[second]:.2f}"]
        for first, second in combinations(names, 2)
    ]
    nu: list[list[object]] = [["nu", value("nu")]] if "nu" in found else []
    return [
        (["response", "omega", *kinds], rows),
        (["pair", "correlation in Omega"], _closest(pairs)),
        (["parameter", "estimate"], nu),
    ]


def _closest(pairs: list[list[str]]) -> list[list[object]]:
    """Return the rows of pairs, the most correlated first, and a last one that counts any left out."""
    rows: list[list[object]] = [[*row] for row in sorted(pairs, key=lambda row: -abs(float(row[1])))]
    more: list[object] = [f"and {len(rows) - _MOST_PAIRS:,} weaker pairs", *[""] * (len(rows[0]) - 1)]
    return rows[:_MOST_PAIRS] + [more] * (len(rows) > _MOST_PAIRS)
