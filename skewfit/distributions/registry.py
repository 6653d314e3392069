"""From a model's keys to its distribution, or to its regression.

A new family is one more entry in `FAMILIES`, or from outside the package one call of `register_family`. The
keys `scale` and `skew` make log omega or alpha linear in terms of their own, and each is called a *part*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, public
from skewfit.distributions.copula import Copula, Joined
from skewfit.distributions.ensemble import Ensemble, Regression
from skewfit.distributions.extended import Extended
from skewfit.distributions.frame import FRAME_KEYS, read_frame
from skewfit.distributions.jones_faddy import JonesFaddy
from skewfit.distributions.keys import by_name, keys_by_name, names_in, rows_by_name
from skewfit.distributions.mixture import Mixture
from skewfit.distributions.moving import Moving
from skewfit.distributions.pearson2 import Pearson2
from skewfit.distributions.perturbed import Perturbed
from skewfit.distributions.skew_t import Pearson7, SkewT
from skewfit.distributions.skew_t_ensemble import skew_t_ensemble
from skewfit.distributions.sun import Sun
from skewfit.errors import InputError, suggestion
from skewfit.jsonable import Document
from skewfit.limits import COMPONENTS, TERMS
from skewfit.numerics.arrays import Floats

FAMILIES: dict[str, type[Distribution]] = {
    **dict.fromkeys(("st", "sn", "sc", "t", "normal", "cauchy"), SkewT),
    "jones-faddy": JonesFaddy,
    "esn": Extended,
    "est": Extended,
    "pearson7": Pearson7,
    "pearson2": Pearson2,
    "sun": Sun,
    "perturbed": Perturbed,
    "mixture": Mixture,
    "copula": Copula,
}
_BUILT_IN = frozenset(FAMILIES)
_REGRESSION_KEYS = {"terms", "beta"}
# The keys that each part replaces.
_REPLACED = {"scale": ("Omega", "omega"), "skew": ("alpha",)}
# The families that can have each part.
_WITH_PART = {"scale": ("st", "sn", "sc", "t", "normal", "cauchy"), "skew": ("st", "sn", "sc")}
_LARGEST_LOG = 700  # of omega, so that omega is still a float


@dataclass(frozen=True)
class Linear:
    """The names of a part's terms, and a coefficient for each."""

    terms: tuple[str, ...]
    coefficients: Floats
    is_centred: bool  # whether a scale stretches the errors about their mean


def register_family(family: str, kind: type[Distribution]) -> None:
    """Make `family` a name that `distribution`, model files and saved fits may use, in this process.

    `kind.from_keys` builds its members. `ScalarDistribution` is the shortest way to write such a class.
    A name may be registered again, as when a notebook's cell is rerun, unless it is one of skewfit's own.
    """
    if not isinstance(family, str) or not family:
        raise InputError(f"A family's name must be text, and is {family!r}.")
    if not (isinstance(kind, type) and issubclass(kind, Distribution)):
        raise InputError(f"The family {family!r} needs a subclass of Distribution, and got {kind!r}.")
    if family in _BUILT_IN:
        raise InputError(f"{family!r} is one of skewfit's own families. Choose another name.")
    FAMILIES[family] = kind


class HasDistribution(Protocol):
    @property
    def distribution(self) -> Distribution: ...


def distribution(
    family: str | HasDistribution = "st",
    *,
    names: str | Sequence[str] | None = None,
    xi: ArrayLike | None = None,
    omega: ArrayLike | None = None,
    Omega: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    nu: float | str | None = None,
    tau: ArrayLike | None = None,
    hidden: str | None = None,
    a: float | None = None,
    b: float | None = None,
    M: float | None = None,
    Delta: ArrayLike | None = None,
    Gamma: ArrayLike | None = None,
    f: str | Mapping[str, object] | None = None,
    G: str | Mapping[str, object] | None = None,
    w: str | None = None,
    constants: Mapping[str, float] | None = None,
    proportions: ArrayLike | None = None,
    components: Sequence[Mapping[str, object] | Distribution] | None = None,
    margins: Sequence[Mapping[str, object] | Distribution] | None = None,
    copula: Mapping[str, object] | Distribution | None = None,
    given: Mapping[str, float] | None = None,
    **other_keys: object,
) -> Distribution:
    """Return the distribution that has these parameters, which are the keys of a model file.

    Parameters
    ----------
    family : str, default "st"
        One of st (the skew t), sn, sc, t, normal, cauchy, jones-faddy, esn, est, pearson7, pearson2, sun,
        perturbed, mixture and copula, or a family that has been registered. A fit, or the result of `match`
        or `describe`, gives its own `distribution`.
    names : str or sequence of str, optional
        The variables' names, to which labelled values are matched. The default is those labels, or else
        y, or y1, y2, ...
    xi : float or array_like of shape (d,), optional
        The location. The default is 0.
    omega : float or array_like of shape (d,), optional
        The scales, in place of a diagonal `Omega`. The default is 1.
    Omega : array_like of shape (d, d), optional
        The scale matrix.
    alpha : float or array_like of shape (d,), optional
        The slant, which every skewed family but jones-faddy, sun and perturbed needs.
    nu : float or "inf", optional
        The degrees of freedom of st, t and est, or the parameter of a Pearson family's generator.
    tau : float or array_like of shape (m,), optional
        The threshold of esn and est, or the thresholds of sun.
    hidden : {"normal", "t"}, default "normal"
        For est, the variable that is compared with `tau`. A skew t's conditional distribution has "t".
    a, b : float, optional
        The parameters of the lower and the upper tail of jones-faddy.
    M : float, optional
        The exponent of pearson7.
    Delta : array_like of shape (d, m), optional
        For sun, the correlations of the variables with the m hidden ones.
    Gamma : array_like of shape (m, m), optional
        For sun, the correlations of the hidden variables. The default is the identity.
    f, G : str or mapping, optional
        For perturbed, whose density is 2 f(z) G(w(z)), the symmetric density and the distribution function.
        Each is a name such as "normal", or a mapping such as ``{"family": "t", "nu": 4}``.
    w : str, optional
        For perturbed, an odd expression in y1, y2, ..., or in y for one variable.
    constants : mapping, optional
        For perturbed, the named numbers in `w`.
    proportions : array_like of shape (components,), optional
        For mixture, the probability of each component. Their sum is 1.
    components : sequence of mappings or distributions, optional
        For mixture, the keys of each component. They all take the mixture's `names`.
    margins : sequence of mappings or distributions, optional
        For copula, a model of each variable.
    copula : mapping or distribution, optional
        For copula, the skew t, or the family within it, whose dependence joins the margins.
    given : mapping, optional
        For copula, the values of any variables that it is conditioned on.
    **other_keys
        The keys of a registered family. Any other is refused, with the nearest name.

    Returns
    -------
    Distribution
        It has SciPy's methods, such as `pdf`, `cdf`, `ppf` and `rvs`, and also `marginal`, `affine`, `given`
        and `expected_shortfall`.

    Raises
    ------
    InputError
        If a key is missing, invalid or not one of the family's.

    Examples
    --------
    >>> import skewfit
    >>> st = skewfit.distribution("st", xi=0, omega=1, alpha=3, nu=4)
    >>> round(float(st.cdf(0.5)), 4)
    0.3694
    >>> skewfit.distribution("sn", names=["a", "b"], Omega=[[4, 1], [1, 1]], alpha=[3, -1])
    <sn distribution of a, b>
    """
    keys = {key: value for key, value in locals().items() if value is not None and key != "other_keys"}
    if not isinstance(own := getattr(family, "distribution", None), Distribution):
        return from_model(keys | other_keys)
    if len(keys | other_keys) > 1:
        raise InputError("Keys cannot change a result. Give its keys too, as in **fit.model | {'nu': 4}.")
    return own


@public
def from_model(model: read.Keys) -> Distribution:
    """Return the distribution that a mapping of keys describes. A regression is refused."""
    model, parts = _split(model)
    if parts:
        raise InputError(
            f"The model's {' and '.join(parts)} depends on covariates, so it is no single distribution. "
            "Use predict."
        )
    joined = joined_margins(model) if model.get("family") == Copula.family else None
    if joined and not joined.terms:
        return joined.copula
    if joined or model.keys() & _REGRESSION_KEYS:
        raise InputError(
            "The model is a regression ('terms' and 'beta'), so its location depends on covariates. "
            "Supply them, or give 'xi' in place of those two keys."
        )
    family = "st" if model.get("family") is None else model["family"]
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"Unknown 'family' {family!r}. {suggestion(str(family), FAMILIES)}")
    kind = FAMILIES[family]
    frame_keys = ("names",) if kind is Mixture else FRAME_KEYS  # the others are in each component
    read.refuse_unknown(model, ("family", *frame_keys, *kind.shape_keys), f"the family {family!r}")
    if empty := [key for key in ("xi", "Omega", "omega") if key in model and model[key] is None]:
        raise InputError(
            f"The key {empty[0]!r} has no value. Give one, or leave the key out for its default."
        )
    if kind is Mixture:
        model["components"] = _components(model)
    return kind.from_keys(family, model)


def _components(model: read.Keys) -> list[Distribution]:
    """Return the components in a mixture's keys. They take their variables' names from those keys."""
    listed, components = model.get("components"), []
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(
            "A mixture needs a model file whose 'components' are a list of models, like "
            "[{xi: 0, alpha: 1, nu: 5}, ...]."
        )
    COMPONENTS.check(len(listed))
    names = {} if model.get("names") is None else {"names": model["names"]}
    for number, component in enumerate(listed, 1):
        try:
            keys = component
            if isinstance(component, Distribution):
                is_same = set(component.names) == set(names.get("names", ()))
                keys = (component.marginal(names["names"]) if is_same else component).to_model()
            if isinstance(keys, Mapping) and keys.get("family") == Mixture.family:
                raise InputError("A component cannot be a mixture. List its own components in its place.")
            components.append(from_model({**keys, **names} if isinstance(keys, Mapping) else keys))
        except InputError as error:
            raise InputError(f"In component {number}: {error}") from None
    return components


def joined_margins(model: read.Keys) -> Joined:
    """Return the margins in a copula's keys, joined. They take their variables' names from those keys."""
    read.refuse_unknown(model, ("family", "names", "moving", *Copula.shape_keys), "the family 'copula'")
    listed = model.get("margins")
    if not isinstance(listed, list | tuple) or len(listed) < 2:
        raise InputError(
            "A copula needs a model file whose 'margins' are a list of two or more models of one variable, "
            "like [{xi: 0, alpha: 1, nu: 5}, {family: t, nu: 9}]."
        )
    names = read_frame({"names": model.get("names")}, implied=len(listed)).names
    if len(names) != len(listed):
        raise InputError(f"There are {len(listed)} 'margins' and {len(names)} 'names'. Give one of each.")
    margins = [
        _inner(keys, [name], f"the margin of {name!r}") for name, keys in zip(names, listed, strict=True)
    ]
    latent, regression = _inner(read.required(model, "copula"), names, "'copula'")
    if type(latent) is not SkewT or regression:
        raise InputError("'copula' must be a skew t without covariates. Give it the family st, t or normal.")
    copula = Copula([errors for errors, _ in margins], latent)
    regressions = [regression for _, regression in margins]
    moving = None if model.get("moving") is None else Moving.from_keys(copula.latent, model["moving"])
    if (model.get("given") and any(regressions)) or (moving and not any(regressions)):
        raise InputError("'given' is for margins without covariates, and 'moving' for those of --volatility.")
    return Joined.of(copula.given(model["given"]) if model.get("given") else copula, regressions, moving)


def _inner(keys: object, names: Sequence[str], place: str) -> tuple[Distribution, Ensemble | None]:
    """Return `load_model` of a model of these variables, which stands at some `place` within another."""
    try:
        keys = keys.to_model() if isinstance(keys, Distribution) else keys
        return load_model({**keys, "names": names} if isinstance(keys, Mapping) else keys)
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def load_model(model: object) -> tuple[Distribution, Ensemble | None]:
    """Return the distribution that some keys describe, or else that of a regression's errors, and it too."""
    model, parts = _split(model)
    if model.get("family") == Copula.family:
        joined = joined_margins(model)
        return joined.copula, joined if joined.terms else None
    if not model.keys() & _REGRESSION_KEYS:
        return from_model(model), None
    if model.get("xi") is not None:
        raise InputError(
            "The model has 'xi' as well as 'terms' or 'beta', which replace it. Remove one kind."
        )
    terms = read.labels(read.required(model, "terms"), "terms")
    TERMS.check(len(terms), "'terms'")
    written = read.required(model, "beta")
    errors = from_model({key: value for key, value in model.items() if key not in _REGRESSION_KEYS})
    if hasattr(written, "columns") and names_in(written) and errors.d > 1:
        columns = {name: rows_by_name(written[name], terms, "'beta'") for name in names_in(written)}
        written = by_name(columns, errors.names, "the columns of 'beta'")
    beta = np.atleast_1d(read.numbers(rows_by_name(written, terms, "'beta'"), "beta"))
    if beta.ndim == 1:
        beta = beta[:, None]
    if beta.shape != (len(terms), errors.d):
        raise InputError(
            f"'beta' needs a row per term and a column per response, {len(terms)} by {errors.d}, "
            f"and is {' by '.join(map(str, beta.shape))}. Make the lengths agree."
        )
    if parts and errors.d > 1:
        raise InputError("'scale' and 'skew' are for one response. Give 'Omega' and 'alpha' for several.")
    return errors, regression_of(errors, terms, beta, parts)


def regression_of(
    errors: Distribution,
    terms: tuple[str, ...],
    beta: Floats,
    parts: Mapping[str, Linear],
    nodes: int | None = None,
) -> Ensemble:
    """Return a regression as an ensemble of one.

    It takes the fast method, which is for the skew t, only where a part varies or so many `nodes` will do.
    """
    base = Ensemble.of(errors)
    if parts or nodes:
        assert isinstance(errors, SkewT)
        frame = errors.frame
        base = skew_t_ensemble(frame.xi, frame.omega, errors.alpha, np.array([errors.nu]), nodes)
    coefficients = {name: part.coefficients[None] for name, part in parts.items()}
    names = {"location": terms} | {name: part.terms for name, part in parts.items()}
    is_centred = any(part.is_centred for part in parts.values())
    return Regression(base, beta[None], coefficients, names, is_centred=is_centred)


def _split(model: object) -> tuple[Document, dict[str, Linear]]:
    """Return a model's plain keys, and its scale and skew where those depend on covariates."""
    if not isinstance(model, Mapping):
        raise InputError(
            "A model must be a mapping of keys to values, such as family, xi, omega, alpha and nu."
        )
    return split_parts(keys_by_name(dict(model)))


def split_parts(model: read.Keys) -> tuple[Document, dict[str, Linear]]:
    """Return the model's keys with omega = 1 or alpha = 0 for each part that varies, and those parts.

    A part with only an intercept becomes its plain key.
    """
    keys, parts = dict(model), {}
    for name in (name for name in _REPLACED if name in model):
        part = _read_part(name, keys)
        value = 0.0 if part.terms != ("intercept",) else float(part.coefficients[0])
        if name == "scale":
            keys["omega"] = float(np.exp(np.clip(value, -_LARGEST_LOG, _LARGEST_LOG)))
        else:
            keys["alpha"] = [value]
        if part.terms != ("intercept",):
            parts[name] = part
    if parts and not keys.keys() & _REGRESSION_KEYS:
        keys |= {"terms": ["intercept"], "beta": [[read.number(keys.pop("xi", 0.0), "xi")]]}
    return keys, parts


def _read_part(name: str, keys: Document) -> Linear:
    """Remove a part from the `keys`, check it against the rest, and return it."""
    part = keys.pop(name)
    if not isinstance(part, Mapping):
        raise InputError(
            f"{name!r} takes terms and coefficients, like "
            f"{{terms: [intercept, age], coefficients: [1.4, 0.04]}}. For a constant one, give "
            f"{_REPLACED[name][-1]!r}."
        )
    if (keys.get("family") or "st") not in _WITH_PART[name]:
        raise InputError(f"The family {keys['family']!r} has no {name!r}. Use the family 'st'.")
    if clash := [key for key in _REPLACED[name] if key in keys]:
        raise InputError(f"The model has both {name!r} and {clash[0]!r}, which it replaces. Remove one.")
    read.refuse_unknown(part, ("terms", "coefficients", *["centred"] * (name == "scale")), repr(name))
    terms = read.labels(read.required(part, "terms"), f"{name}: terms")
    TERMS.check(len(terms), repr(name))
    coefficients = read.required(part, "coefficients")
    if (is_centred := part.get("centred", False)) not in (False, terms != ("intercept",)):
        raise InputError("'centred' is true or false, and is for a scale that varies. Leave it out.")
    return Linear(terms, read.vector(coefficients, f"{name}: coefficients", len(terms)), is_centred)
