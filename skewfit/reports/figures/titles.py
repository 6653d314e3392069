"""The titles of figures, which name a distribution and give its shape."""

import textwrap

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.errors import InputError
from skewfit.inference.variation import Variation
from skewfit.models.model import Keys, Model
from skewfit.models.observations import INTERCEPT, PARTS
from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.labels import number, symbol
from skewfit.reports.text.layout import capitalized

# The shape parameters that a title gives, in this order.
_SHAPES = ("alpha", "tau", "M", "nu", "a", "b")
# A longer line would not fit above a figure of one panel.
_LETTERS_PER_LINE = 60


def title_of(distribution: Distribution, variation: Variation | None = None) -> str:
    """Return the family's name, with those shape parameters that are single numbers."""
    name = distribution.title
    if variation and variation.is_posterior:
        return f"{name}, averaged over the posterior"
    try:
        keys = distribution.to_model()
    except InputError:  # a marginal that is found numerically has no keys
        return name
    title = ", ".join([name, *_shapes(keys), *_nested_numbers(keys)])
    return textwrap.fill(title, _LETTERS_PER_LINE) if _nested_numbers(keys) else title


def varying_title(keys: Keys, model: Model) -> str:
    """Return a title such as "Skew t with a varying scale, α = 2.1, ν = 5.3"."""
    name = capitalized(model.title)
    if varying := [part for part in PARTS if part in keys and set(keys[part]["terms"]) - {INTERCEPT}]:
        name += f" with a varying {' and '.join(varying)}"
    title = ", ".join([name, *_shapes(keys)])
    return f"{title}: the posterior's central model" if model.method == "bayes" else title


def _shapes(keys: Keys) -> list[str]:
    values = {key: np.ravel(keys[key]) for key in _SHAPES if key in keys}
    return [f"{symbol(key)} = {number(float(v[0]), 3)}" for key, v in values.items() if len(v) == 1]


def _nested_numbers(keys: Keys) -> list[str]:
    """Return the shapes of a symmetric density f and the constants of its perturbation, if there are any."""
    numbers: dict[str, Floats] = {}
    for nested in (keys.get("f"), keys.get("constants")):
        if isinstance(nested, dict):
            numbers |= {key: np.ravel(value) for key, value in nested.items() if key != "family"}
    texts = []
    for key, values in numbers.items():
        listed = ", ".join(number(value, 3) for value in values)
        text = f"{key} = ({listed})" if len(values) > 1 else f"{key} = {listed}"
        # Unbreakable spaces keep each name on one line with its value.
        texts.append(text.replace(" ", "\u00a0"))
    return texts
