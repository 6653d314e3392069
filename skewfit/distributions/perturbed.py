"""Any density 2 f(z) G(w(z)), as in Proposition 1 of Azzalini and Capitanio (2003).

Its marginals leave the family. The functions at the end read and check f, G and w.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, Moments, Tails, UnsupportedError
from skewfit.distributions.frame import read_frame
from skewfit.distributions.moments import shape_from_raw
from skewfit.distributions.symmetric import Ball, BetaProduct, Student, Symmetric
from skewfit.errors import InputError, suggestion
from skewfit.jsonable import Document, Json, jsonable
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.cubature import sobol_points
from skewfit.numerics.expression import Expression, parse_expression
from skewfit.numerics.quadrature import CumulativeIntegral
from skewfit.numerics.special import LOG_2, log_sum
from skewfit.numerics.student import log_t_cdf

# The search for a mode starts from the highest few of many draws.
_MODE_DRAWS, _MODE_STARTS = 16_384, 8
_BLOCK_POINTS = 65_536  # w is evaluated at so many points at once, to bound the memory.
# The choices for f and for G, each with the key of its parameter.
_DENSITIES = {"normal": None, "t": "nu", "cauchy": None, "pearson2": "nu", "beta": "shape"}
_LINKS = {"normal": None, "logistic": None, "t": "nu", "cauchy": None, "uniform": None}
_FIXED_NU = {"normal": math.inf, "cauchy": 1.0}
_PROBES = 8_192  # w is tried at this many points.


@dataclass(frozen=True)
class Perturbation:
    """The factor G(w(z)). `link` names G, and `nu` is its own if it is a t, a normal or a Cauchy."""

    link: str
    nu: float
    expression: Expression

    def w(self, z: Floats) -> Floats:
        """Return w at points (..., d), with NaN where the expression has no value."""
        return self.expression({"y": z[..., 0]} | {f"y{j + 1}": z[..., j] for j in range(z.shape[-1])})

    def log_link(self, w: Floats) -> Floats:
        """Return log G(w). An isolated 0/0 in w counts as 0, the one value that keeps w odd."""
        w = np.where(np.isnan(w), 0.0, w)
        if self.link == "logistic":
            return -np.logaddexp(0, -w)
        if self.link == "uniform":
            with np.errstate(divide="ignore"):
                return np.log((1 + np.clip(w, -1, 1)) / 2)
        return log_t_cdf(w.ravel(), self.nu).reshape(w.shape)


class Perturbed(Distribution):
    """A density 2 f(z) π(z), where the `base` f is symmetric and π(z) = G(w(z)), so that π(z) + π(-z) = 1."""

    shape_keys = ("f", "G", "w", "constants")
    title = "Perturbed symmetric density"
    family = "perturbed"
    sampling_methods = ("sign-flip",)

    def __init__(self, base: Symmetric, perturbation: Perturbation, keys: Document) -> None:
        super().__init__(base.frame)
        self.base, self.perturbation, self._keys = base, perturbation, keys
        self.tail_indices = base.tail_index, base.tail_index
        self._margins: dict[tuple[int, ...], Perturbed] = {}

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        text = read.required(keys, "w")
        if not isinstance(text, str):
            text = repr(read.number(text, "w"))
        last_variable = max(map(int, re.findall(r"\by([1-9]\d{0,5})\b", text)), default=1)
        base, f_keys = _read_density(keys, last_variable)
        link, value = _read_choice(keys, "G", _LINKS)
        nu = read.degrees_of_freedom(value, "G.nu") if link == "t" else _FIXED_NU.get(link, math.nan)
        variables = ["y1", "y"] if base.frame.d == 1 else [f"y{j + 1}" for j in range(base.frame.d)]
        constants = _read_constants(keys.get("constants"), variables)
        try:
            perturbation = Perturbation(link, nu, parse_expression(text, variables, constants))
        except InputError as error:
            raise InputError(f"In 'w': {error}") from None
        _require_odd(base, perturbation)
        G_keys = {"family": link, "nu": jsonable(nu)} if link == "t" else link
        plain_keys = {"f": f_keys, "G": G_keys, "w": text} | ({"constants": constants} if constants else {})
        return cls(base, perturbation, plain_keys)

    def _shape(self) -> Document:
        return {key: dict(value) if isinstance(value, dict) else value for key, value in self._keys.items()}

    def _log_factor(self, z: Floats) -> Floats:
        """Return log π at the rows of z (n, d)."""
        return self.perturbation.log_link(self.perturbation.w(z))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        return self.base.log_orthant(sign * z, lambda points: self._log_factor(sign * points))

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        z = self.base.draw(rng, n)
        keep = -rng.standard_exponential(n) < self._log_factor(z)
        return np.where(keep[:, None], z, -z)

    def _marginal(self, kept: list[int]) -> "Perturbed":
        if tuple(kept) not in self._margins:
            self._margins[tuple(kept)] = (ScalarMargin if len(kept) == 1 else Margin)(self, kept)
        return self._margins[tuple(kept)]

    def _support(self) -> tuple[float, float]:
        return self.base.support

    def _logpdf(self, z: Floats) -> Floats:
        result = self.base.logpdf(z)
        inside = result > -np.inf
        factor = self._log_factor(z[inside])
        with np.errstate(over="ignore"):
            result[inside] = LOG_2 + np.where(factor > -np.inf, result[inside], 0) + factor
        return result

    def _scalar_integral(self, power: int = 0) -> CumulativeIntegral:
        """Return the integral of |z|^power times the scalar density."""

        def log_density(t: Floats) -> Floats:
            z = self.base.scalar_point(t)
            with np.errstate(over="ignore"):
                density = LOG_2 + self.base.scalar_log_density(t) + self._log_factor(z[:, None])
            return density + special.xlogy(power, np.abs(z))

        knots = np.maximum(self.base.scalar_coordinate(self._lower_knots()), -600)
        return CumulativeIntegral(log_density, np.append(knots, -knots))

    def _lower_knots(self) -> Floats:
        """Return the points at which to divide the negative half line for integration."""
        return self.base.scalar_quantile(np.array([1e-9, 1e-3, 0.1, 0.3]))

    @cached_property
    def _cumulative(self) -> CumulativeIntegral:
        return self._scalar_integral()

    def _tails(self, z: Floats) -> Tails:
        return Tails.from_smaller(*self._cumulative.smaller_tail(self.base.scalar_coordinate(z)))

    def _odd_moment(self, order: int) -> float:
        """Return E Z^order for one variable, or NaN if it does not exist."""
        if self.base.tail_index <= order:
            return math.nan
        integral = self._scalar_integral(order)
        above, below = (math.exp(integral.tail(np.zeros(1), upper)[0, 0]) for upper in (True, False))
        return above - below

    def _compute_moments(self) -> Moments:
        # Even moments are those of f, by Azzalini and Capitanio's Proposition 2.
        second, fourth = self.base.even_moments()
        margins = [self if self.d == 1 else self._marginal([j]) for j in range(self.d)]
        first, third = np.array([[margin._odd_moment(order) for margin in margins] for order in (1, 3)])
        mean, _, skewness, kurtosis = shape_from_raw(np.array([first, np.diag(second), third, fourth]))
        return Moments(mean, second - np.outer(mean, mean), skewness, kurtosis)

    def _mode(self) -> Floats:
        """Return the best of several local maxima, since there may be many peaks."""
        from scipy.optimize import minimize

        if self.base.is_unbounded:
            raise self._lacks("mode with this f", "Its density is infinite on the edge of its support.")
        draws = self._draw(np.random.default_rng(0), min(_MODE_DRAWS, self._level_draws), "sign-flip")
        draws = draws[np.isfinite(draws).all(axis=1)]
        runs = [
            minimize(
                lambda z: min(-self._logpdf(z[None, :])[0], 1e300),
                start,
                method="Nelder-Mead",
                options={"xatol": 1e-8, "fatol": 1e-13, "maxfev": 1000 * self.d, "adaptive": self.d > 2},
            )
            for start in draws[np.argsort(-self._logpdf(draws))[:_MODE_STARTS]]
        ]
        best = min(runs, key=lambda run: run.fun)
        if not best.success:
            raise self._lacks("mode that could be found", "The search for it did not settle.")
        return best.x


class Margin(Perturbed):
    """The distribution of some variables of a perturbed one. π is G(w) averaged over the others."""

    _nodes = 512  # They are used for every point, so this trades accuracy for time.
    _level_draws = 16_384

    def __init__(self, parent: Perturbed, kept: list[int]) -> None:
        super().__init__(parent.base.marginal(kept), parent.perturbation, parent._keys)
        self._parent, self._kept = parent, kept
        self._others = parent.frame.others(kept)

    def to_model(self) -> Document:
        raise UnsupportedError(
            "A marginal of a perturbed distribution is not of the form 2 f(y) G(w(y)) with a known w, "
            "so it has no model file. Keep the whole model, and choose the marginal where it is used."
        )

    @cached_property
    def _innovations(self) -> Floats:
        """The fixed nodes (nodes, others) of that average."""
        return self._parent.base.innovations(self._kept, sobol_points(len(self._others), self._nodes))

    def _w(self, z: Floats) -> Floats:
        """Return w (n, nodes) at each row of z (n, d), completed by each node."""
        points = np.empty((len(z), self._nodes if self._others else 1, self._parent.d))
        points[..., self._kept] = z[:, None, :]
        if self._others:
            points[..., self._others] = self._parent.base.fill_in(self._kept, z, self._innovations)
        return self.perturbation.w(points)

    def _blocks(self, z: Floats) -> list[Floats]:
        return np.array_split(z, 1 + len(z) * self._nodes // _BLOCK_POINTS)

    def _log_factor(self, z: Floats) -> Floats:
        terms = (self.perturbation.log_link(self._w(block)) for block in self._blocks(z))
        return np.concatenate([log_sum(term) - math.log(term.shape[1]) for term in terms])

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        padded = np.full(self._parent.d, sign * np.inf)
        padded[self._kept] = z
        return self._parent._orthant(padded, sign)

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        return self._parent._draw(rng, n, method)[:, self._kept]

    def _marginal(self, kept: list[int]) -> Perturbed:
        return self._parent._marginal([self._kept[j] for j in kept])


class ScalarMargin(Margin):
    """One variable of a perturbed distribution. π is tabulated, as quantiles ask for it many times."""

    _nodes = 4_096  # They are used only to fill the table, so there can be more.

    @cached_property
    def _table(self) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
        """π as a function, the grid's lower half, and the error of the tail below each point.

        The interpolant is monotone between uneven points, because π may have cliffs that a polynomial would
        overshoot. The error is judged from four quarters of the nodes, and from a grid half as fine.
        """
        from scipy.interpolate import PchipInterpolator

        # The steps are even in probability for the bulk, and in its logit for the tails.
        p = np.unique(np.append(np.arange(1, 256) / 512, special.expit(np.linspace(-23, -0.05, 256))))
        z, first = np.unique(np.clip(self.base.scalar_quantile(p), -1e100, -1e-100), return_index=True)
        link = self.perturbation.log_link
        w = np.vstack([self._w(rows) for rows in self._blocks(z[:, None])])
        quarters = np.exp(link(w)).reshape(len(z), 4, -1).mean(axis=2)
        mirrored = np.exp(link(-w)).mean(axis=1)
        factor = quarters.mean(axis=1)
        grid = np.arcsinh(np.concatenate([z, [0], -z[::-1]]))
        values = np.concatenate([factor, [0.5], mirrored[::-1]])
        # A piece may be flat to within the smallest float, and PCHIP divides by its slope.
        with np.errstate(over="ignore", divide="ignore"):
            curve, coarse = PchipInterpolator(grid, values), PchipInterpolator(grid[::2], values[::2])
        missed = np.abs(coarse(grid[: len(z)]) - factor) + np.ptp(quarters, axis=1)
        errors = 2 * (p[0] + np.cumsum(missed * np.diff(np.append(p[first], 0.5))))
        return lambda x: np.clip(curve(np.clip(np.arcsinh(x), grid[0], grid[-1])), 0, 1), z, errors

    def _lower_knots(self) -> Floats:
        return self._table[1]

    def _log_factor(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._table[0](z[:, 0]))

    def _tails(self, z: Floats) -> Tails:
        tails = super()._tails(z)
        _, grid, errors = self._table
        beyond = np.abs(z) >= self._support()[1]
        tabulation = np.where(beyond, -np.inf, np.log(np.interp(-np.abs(z), grid, errors)))
        return tails._replace(error=np.logaddexp(tails.error, tabulation))


def _read_choice(keys: read.Keys, key: str, choices: Mapping[str, str | None]) -> tuple[str, Json]:
    """Return the name and the parameter under `key`, which is a bare name or a mapping with `family`."""
    value = read.required(keys, key)
    spec = value if isinstance(value, Mapping) else {"family": value}
    if "family" not in spec:
        raise InputError(f"{key!r} has no 'family'. Write it like {key}: {{family: t, nu: 4}}.")
    name = spec["family"]
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"{key!r} cannot be {name!r}. {suggestion(str(name), choices)}")
    parameter = choices[name]
    read.refuse_unknown(spec, filter(None, ["family", parameter]), f"{key!r} = {name}")
    if parameter and spec.get(parameter) is None:
        raise InputError(
            f"{key!r} = {name} needs {parameter!r}. Write {key}: {{family: {name}, {parameter}: 4}}."
        )
    return name, spec.get(parameter)


def _read_density(keys: read.Keys, implied: int) -> tuple[Symmetric, Json]:
    """Return f and the value of its key. `implied` is the dimension where no key gives it."""
    name, value = _read_choice(keys, "f", _DENSITIES)
    if name == "beta":
        listed = read.vector(value, "f.shape")
        shapes = np.array([read.positive_shape(a, "f.shape", read.LARGEST_BETA_SHAPE) for a in listed])
        frame = read_frame(keys, len(shapes) if len(shapes) > 1 else implied)
        shapes = np.full(frame.d, shapes[0]) if len(shapes) == 1 else read.vector(shapes, "f.shape", frame.d)
        if np.tril(frame.correlation, -1).any():
            raise InputError("A product of betas has independent variables. Make 'Omega' diagonal.")
        return BetaProduct(frame, shapes), {"family": name, "shape": shapes.tolist()}
    frame = read_frame(keys, implied)
    if name in _FIXED_NU:
        return Student(frame, _FIXED_NU[name]), name
    if name == "t":
        nu = read.degrees_of_freedom(value, "f.nu")
        return Student(frame, nu), {"family": name, "nu": jsonable(nu)}
    nu = read.ball_exponent(value, "f.nu")
    return Ball(frame, nu), {"family": name, "nu": nu}


def _read_constants(value: object, variables: list[str]) -> dict[str, float]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError("'constants' must map names to numbers, like {p1: 2, q1: 0.5}.")
    for name in value:
        if not isinstance(name, str) or name in variables:
            raise InputError(
                f"'constants' cannot have the name {name!r}. Use text that is not a variable's name."
            )
    return {name: read.number(constant, f"constants.{name}") for name, constant in value.items()}


def _require_odd(base: Symmetric, perturbation: Perturbation) -> None:
    """Refuse a w that is undefined or not odd, at fixed draws from f or further out if f has light tails.

    The draws are sorted so that a refusal names a point of ordinary size.
    """
    z = np.clip(base.draw(np.random.default_rng(0), _PROBES), -1e100, 1e100)
    z = z[np.argsort(np.abs(np.abs(z).max(axis=1) - 0.5))]
    if isinstance(base, Student) and base.nu > 4:
        z = np.vstack([z, 4 * z])
    ahead, behind = perturbation.w(z), perturbation.w(-z)
    for points, values in ((z, ahead), (-z, behind)):
        if np.isnan(values).any():
            raise InputError(
                f"'w' has no value at y = {_point(points[np.isnan(values)][0])}. "
                "Write it so that it is defined, and does not overflow, wherever f is positive."
            )
    with np.errstate(invalid="ignore", over="ignore"):
        # Rounding may break the symmetry a little, where w is huge or its terms cancel.
        odd = (ahead == -behind) | (np.abs(ahead + behind) < 1e-9 + 1e-6 * np.abs(ahead - behind))
    if not odd.all():
        at = int(np.argmin(odd))
        raise InputError(
            f"'w' is not odd: at y = {_point(z[at])}, w(y) = {ahead[at]:.8g} but w(-y) = {behind[at]:.8g}. "
            "2 f(y) G(w(y)) is a density only if w(-y) = -w(y), so remove the even terms."
        )


def _point(z: Floats) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in z) + ")"
