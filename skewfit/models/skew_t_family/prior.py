"""This is the prior of `--method bayes`, which no linear change of the responses or covariates affects.

It is flat in beta, and |Omega|^(-(d + 1)/2) in Omega. The constants of the shapes' prior were chosen for the
coverage of intervals in small samples. nu stays above a floor that keeps the posterior clear of every pole.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import FitError
from skewfit.numerics.arrays import Floats

# These five were chosen together, for coverage with 30 rows. `benchmarks/posterior_study.py` measures it.
_SCALAR_ALPHA = 0.5, 3.3  # the degrees of freedom and the width, for one response
_VECTOR_ALPHA = 1.0, 2.4  # and for several
_SHRINKAGE = 3.0  # of that width as tau grows
_SPIKE_HEIGHT, _SPIKE_WIDTH = 6.0, 0.03  # of the extra density near tau = 0

# The rest are judgements.
_LEAST_FLOOR = 0.4  # of nu, for data that have no pole
_MARGIN = 1.5  # of the floor over a pole's bound
_FIXED_MARGIN = 1.05  # of a fixed nu over that bound
_HIGHEST_FLOOR = 3.0  # past this the tied rows, and not the tails, would decide nu
_NEAR_FLOOR = 1.15  # a median of nu within this factor of the floor was decided by the floor


def alpha_prior(d: int, tau: Floats) -> tuple[float, Floats]:
    """Return df and w in the slant's prior, which is proportional to (1 + alpha*²/w²)^(-(d + df)/2).

    That is a d-variate t distribution with df degrees of freedom and the scale w/sqrt(df). The width w is
    smaller under heavy tails, which mimic skew. Several responses offer many edges that fit by chance, so
    they get a lighter tail, and a width that gives alpha* about the same distribution for every d.
    """
    df, width = _SCALAR_ALPHA if d == 1 else _VECTOR_ALPHA
    return df, width / np.sqrt(d) / (1 + _SHRINKAGE * tau)


def log_alpha_density(square: Floats, d: int, tau: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the slant's log prior, up to a constant, and its derivatives in `square` = alpha*² and tau."""
    df, width = alpha_prior(d, tau)
    in_square = -(d + df) / 2 / (width**2 + square)
    value = -(d + df) / 2 * np.log1p(square / width**2) - d * np.log(width)
    return value, in_square, (d + 2 * square * in_square) * _SHRINKAGE / (1 + _SHRINKAGE * tau)


def log_tau_density(tau: Floats) -> tuple[Floats, Floats]:
    """Return the log prior of tau = 1/nu, and its derivative.

    It is (1 + tau)^-2, raised near 0 so that nearly normal tails are not ruled out.
    """
    spike = _SPIKE_HEIGHT / (1 + tau / _SPIKE_WIDTH) ** 2
    slope = -2 * spike / ((1 + spike) * (_SPIKE_WIDTH + tau)) - 2 / (1 + tau)
    return np.log1p(spike) - 2 * np.log1p(tau), slope


@dataclass(frozen=True)
class Floor:
    """The floor is the least nu that the prior allows. Below a pole's bound the posterior is improper."""

    nu: float
    cause: str | None = None  # the pole, where there is one to speak of

    @classmethod
    def above(cls, bound: float, cause: str | None, fixed_nu: float | None) -> Self:
        """Return a floor safely above `bound`, the nu below which the likelihood is known to be unbounded.

        Raises `FitError` where no useful floor, or the fixed nu, is high enough.
        """
        if fixed_nu <= _FIXED_MARGIN * bound if fixed_nu else _MARGIN * bound > _HIGHEST_FLOOR:
            raise FitError(
                f"No proper posterior: {cause or 'many rows can be fitted exactly'}. {TIES_REMEDY} "
                "Otherwise model the tied rows separately, fix a larger --nu, or use --family sn."
            )
        return cls(max(_LEAST_FLOOR, _MARGIN * bound), cause)

    def raised(self, fixed_nu: float | None) -> Self:
        """Return a higher floor, for use after the draws have found a pole that the search did not."""
        cause = self.cause or "the scale can shrink onto rows that are fitted exactly"
        return self.above(fixed_nu or self.nu, cause, fixed_nu)

    def warnings(self, nu: Floats | None) -> list[Caution]:
        """Return a warning if there is a pole, or if the draws of a free `nu` crowd against the floor."""
        if self.cause:
            kept = "" if nu is None else f" The prior keeps nu above {self.nu:.3g}, clear of it."
            remedy = f"{TIES_REMEDY} Otherwise check that a continuous model suits these data."
            text = f"The likelihood has a pole: {self.cause}.{kept} {remedy}"
            return [Caution("pole", text)]
        if nu is None or np.median(nu) > _NEAR_FLOOR * self.nu:
            return []
        text = (
            f"The draws of nu press on the prior's floor of {self.nu:.3g}, so the tails may be heavier than "
            "they say. Look for outliers or codes, transform the response, or fix a smaller --nu."
        )
        return [Caution("nu-floor", text)]
