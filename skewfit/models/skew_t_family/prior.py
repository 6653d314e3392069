"""The prior of `--method bayes`, which no linear change of the responses or the covariates affects.

It is flat in beta, and |Omega|^(-(d + 1)/2) in Omega. The constants of the shapes' prior were chosen for the
coverage of intervals in small samples. nu stays above a floor that keeps the posterior clear of every pole.
"""

from dataclasses import dataclass

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import FitError
from skewfit.numerics.arrays import Floats

_SHRINKAGE = 3.0
_SPIKE_HEIGHT, _SPIKE_WIDTH = 6.0, 0.03
_LEAST_FLOOR = 0.4
_MARGIN = 1.5  # of the floor over a pole's bound
_HIGHEST_FLOOR = 3.0  # past this the tied rows, and not the tails, would decide nu


def alpha_law(d: int, tau: Floats) -> tuple[float, Floats]:
    """The degrees of freedom and the scale of the whitened alpha's d-variate t law.

    It is smaller under heavy tails, which mimic skew. Several responses offer many edges that fit by chance,
    so they get a lighter tail, and a scale that gives alpha* about the same law for every d.
    """
    freedom, scale = (0.5, 3.3) if d == 1 else (1.0, 2.4 / np.sqrt(d))
    return freedom, scale / (1 + _SHRINKAGE * tau)


def log_alpha_density(square: Floats, d: int, tau: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the whitened alpha, up to a constant, with its derivatives in `square` = alpha*² and in tau."""
    freedom, scale = alpha_law(d, tau)
    in_square = -(d + freedom) / 2 / (scale**2 + square)
    value = -(d + freedom) / 2 * np.log1p(square / scale**2) - d * np.log(scale)
    return value, in_square, (d + 2 * square * in_square) * _SHRINKAGE / (1 + _SHRINKAGE * tau)


def log_tau_density(tau: Floats) -> tuple[Floats, Floats]:
    """Of tau = 1/nu, with its derivative: (1 + tau)^-2, raised near 0 so that normal tails get their due."""
    spike = _SPIKE_HEIGHT / (1 + tau / _SPIKE_WIDTH) ** 2
    return np.log1p(spike) - 2 * np.log1p(tau), -2 * spike / ((1 + spike) * (_SPIKE_WIDTH + tau)) - 2 / (
        1 + tau
    )


@dataclass(frozen=True)
class Floor:
    nu: float
    cause: str | None = None  # the pole, where there is one to speak of

    @classmethod
    def above(cls, bound: float, cause: str | None, fixed_nu: float | None) -> "Floor":
        """`bound` is the nu below which the likelihood is known to be unbounded."""
        if fixed_nu <= 1.05 * bound if fixed_nu else _MARGIN * bound > _HIGHEST_FLOOR:
            raise FitError(
                f"No proper posterior: {cause or 'many rows can be fitted exactly'}. {TIES_REMEDY} "
                "Otherwise model the tied rows separately, fix a larger --nu, or use --family sn."
            )
        return cls(max(_LEAST_FLOOR, _MARGIN * bound), cause)

    def raised(self, fixed_nu: float | None) -> "Floor":
        """After the draws have found a pole that the search did not."""
        cause = self.cause or "the scale can shrink onto rows that are fitted exactly"
        return Floor.above(fixed_nu or self.nu, cause, fixed_nu)

    def warnings(self, nu: Floats | None) -> list[Caution]:
        if self.cause:
            kept = "" if nu is None else f" The prior keeps nu above {self.nu:.3g}, clear of it."
            remedy = f"{TIES_REMEDY} Otherwise check that a continuous model suits these data."
            text = f"The likelihood has a pole: {self.cause}.{kept} {remedy}"
            return [Caution("pole", text)]
        if nu is None or np.median(nu) > 1.15 * self.nu:
            return []
        text = (
            f"The draws of nu press on the prior's floor of {self.nu:.3g}, so the tails may be heavier than "
            "they say. Look for outliers or codes, transform the response, or fix a smaller --nu."
        )
        return [Caution("nu-floor", text)]
