"""A regression's effects in words and in tables. A fit from before they were saved has neither."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from skewfit.files.formulas.factors import Categorical
from skewfit.files.saved_fits import SavedFit
from skewfit.inference.effects import differs
from skewfit.inference.estimates import Estimate
from skewfit.models.model import Model
from skewfit.reports.text.layout import format_value, listed, p_value_cell

_MOST_SENTENCES = 4  # with more effects, the table reads better


def _effects(saved: SavedFit) -> Iterator[tuple[str, str, str, Estimate]]:
    """Yield each effect's name, its term, its response, and itself."""
    names, models = saved.model["names"], [each.model for each in saved.margins or [saved] if each.effects]
    for term in dict.fromkeys(term for model in models for term in model["terms"]):
        for response in names:
            if effect := saved.effects.get(name := f"{term},{response}" if len(names) > 1 else term):
                yield name, term, response, effect


def _ratios(saved: SavedFit, response: str, effect: Estimate) -> list[float]:
    """Return the ratio of medians in a column's own units, and its interval, if the response is its log."""
    base, _ = saved.logarithm(response) or (math.nan, "")
    with np.errstate(over="ignore"):
        return list(np.exp(math.log(base) * np.array([effect.estimate, effect.lower, effect.upper])))


def effect_tables(saved: SavedFit) -> list[tuple[list[str], list[list[object]]]]:
    """Return the header and the rows of the effects, and of the tests of any terms that have several."""
    has_ratios, level = any(map(saved.logarithm, saved.model["names"])), f"{100 * saved.options['level']:g}%"
    header = ["effect on the median", "estimate", "std. error", f"{level} lower", f"{level} upper", "p-value"]
    sampling = (saved.posterior or saved).sampling if saved.effects_from == "model" else None
    draws = sampling["draws"] if sampling and not saved.part_designs else math.inf
    effects: list[list[object]] = [
        [name, each.estimate, each.se, each.lower, each.upper, p_value_cell(each.p_value, draws)]
        + _ratios(saved, response, each) * has_ratios
        for name, _, response, each in _effects(saved)
    ]
    tests: list[list[object]] = [
        [term, test.df, p_value_cell(test.p_value)] for term, test in saved.term_tests.items() if test.df > 1
    ]
    tables = (
        (header + ["ratio", "lower", "upper"] * has_ratios, effects),
        (["whole term", "df", "p-value"], tests),
    )
    return [table for table in tables if table[1]]


def effects_in_words(saved: SavedFit, model: Model) -> list[str]:
    """Return sentences on what the effects are, on the few that can be read alone, and on `beta`."""
    if not (saved.effects and (design := (saved.margins or [saved])[0].design)):
        return []
    responses, is_alone = saved.model["names"], len(design.factors) == 1
    held = "" if is_alone else ", with the other terms held fixed"
    sentences = [f"An effect is how far the median of {listed(responses, 'or')} moves with a term{held}."]
    if logged := [found[1] for found in map(saved.logarithm, responses) if found]:
        sentences[0] += f" Its ratio is what the median of {listed(logged, 'or')} is multiplied by."
    if saved.effects_from == "model":
        sentences.append("Censoring hides the median, so the effects come from the model, and rely on it.")
    if curves := [
        each.name for each in design.factors if each.part_names[1:] and not isinstance(each, Categorical)
    ]:
        sentences.append(
            f"The effects of {listed(curves)} are a curve's coefficients, which mean little one by one. "
            "Go by the test of the whole term, and by the figure."
        )
    crossed = Counter(place for term in design.terms if len(term) > 1 for place, _ in term)
    for _, term, response, effect in _effects(saved) if len(saved.effects) <= _MOST_SENTENCES else ():
        if term not in design.names:  # a level that the first margin's rows lack
            continue
        (place, part), *_ = design.terms[design.names.index(term)]
        factor = design.factors[place]
        if isinstance(factor, Categorical) and () in design.terms and not crossed[place]:
            cause = f"From {factor.part_names[0]} to {factor.part_names[part]}"
        elif len(factor.part_names) == 1 and not crossed[place]:
            cause = f"As {factor.name} rises by 1"
        else:
            continue
        sentences.append(f"{cause}, the median of {_change(saved, response, effect)}.")
    return sentences + _disagreement(saved, model)


def _change(saved: SavedFit, response: str, effect: Estimate) -> str:
    """Return a phrase such as "Fe falls by 39 (24 to 55)"."""
    verb, values = (
        "rises by" if effect.lower > 0 else "changes by",
        [effect.estimate, effect.lower, effect.upper],
    )
    if logarithm := saved.logarithm(response):
        response, verb, values = logarithm[1], "is multiplied by", _ratios(saved, response, effect)
    elif effect.upper < 0:
        verb, values = "falls by", [-effect.estimate, -effect.upper, -effect.lower]
    apart = {*values, 1.0} if logarithm else set(values)
    digits = next((k for k in range(3, 9) if len({format_value(each, k) for each in apart}) == len(apart)), 3)
    size, lower, upper = (format_value(value, digits) for value in values)
    interval = "" if math.isnan(effect.lower) else f" ({lower} to {upper})"
    return f"{response} {verb} {size}{interval}" + ", which may be chance" * (
        effect.lower <= 0 <= effect.upper
    )


def _disagreement(saved: SavedFit, model: Model) -> list[str]:
    """Return a sentence on the slopes of the model that are not their effects, if there are any."""
    slopes = {name: saved.estimates[f"beta[{name}]"] for name, *_ in _effects(saved)}
    names = [name for name, slope in slopes.items() if differs(saved.effects[name], slope, len(slopes))]
    if not names:
        return []
    slope, effect = (format_value(each[names[0]].estimate, 3) for each in (slopes, saved.effects))
    more = f", and {len(names) - 1:,} more differ" if len(names) > 1 else ""
    if (saved.margins or [saved])[0].part_designs:
        why = "beta moves only the location, and the median also moves with the scale and the skew"
    else:
        follows = "the steep edge of skewed data" if model.skewed else "the mean or the peak of the data"
        why = f"beta takes a term to shift all values alike, and where it does not, beta follows {follows}"
    return [
        f"The model's beta[{names[0]}] is {slope}, far from that effect's {effect}{more}: {why}. "
        "Go by the effects."
    ]
