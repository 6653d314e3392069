"""What every family has: names, a location and a scale matrix."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.distributions import keys as read
from skewfit.distributions.keys import by_name, default_names, names_in
from skewfit.errors import InputError, suggestion
from skewfit.numerics.arrays import Floats

FRAME_KEYS = ("names", "xi", "omega", "Omega")


class Frame:
    """A frame is the names, xi (d,) and Omega (d, d) of a distribution, which it takes to be valid.

    `correlation` is Omega without its scales `omega`. `cholesky` is its lower Cholesky factor, and `whitener`
    the inverse of that. `half_log_determinant` is that of `correlation` too.
    """

    def __init__(self, names: Sequence[str], xi: Floats, Omega: Floats) -> None:
        self.names, self.xi, self.Omega = tuple(names), xi, Omega
        self.d = len(xi)
        self.omega = np.sqrt(np.diag(Omega))
        self.correlation = Omega / np.outer(self.omega, self.omega)
        np.fill_diagonal(self.correlation, 1.0)
        self.cholesky: Floats = np.linalg.cholesky(self.correlation).astype(float)
        self.whitener = np.linalg.inv(self.cholesky)
        self.half_log_determinant = float(np.log(np.diag(self.cholesky)).sum())

    def indices(self, variables: str | int | Sequence[str | int]) -> list[int]:
        """Return the positions of variables that the user gives by name, or by position from 0."""
        found: list[int] = []
        for variable in [variables] if isinstance(variables, str | int | np.integer) else variables:
            if isinstance(variable, Integral) and not isinstance(variable, bool):
                if not 0 <= int(variable) < self.d:
                    raise InputError(f"The model has no variable {variable}. Count from 0 to {self.d - 1}.")
                index = int(variable)
            elif variable in self.names:
                index = self.names.index(variable)
            else:
                raise InputError(
                    f"The model has no variable {variable!r}. {suggestion(str(variable), self.names)}"
                )
            if index in found:
                raise InputError(f"The variable {self.names[index]!r} is chosen twice. Name it once.")
            found.append(index)
        if not found:
            raise InputError("No variable is chosen. Name at least one.")
        return found

    def others(self, indices: list[int]) -> list[int]:
        return [i for i in range(self.d) if i not in indices]

    def select(self, kept: list[int]) -> "Frame":
        return Frame([self.names[i] for i in kept], self.xi[kept], self.Omega[np.ix_(kept, kept)])

    def regress(self, known: list[int]) -> tuple[Floats, Floats]:
        """Return the regression of the other standardised variables on those at `known`.

        That is its slopes (others, known), and the Cholesky factor (others, others) of its residual scale.
        """
        order, k = known + self.others(known), len(known)
        factor = np.linalg.cholesky(self.correlation[np.ix_(order, order)])
        return np.linalg.solve(factor[:k, :k].T, factor[k:, :k].T).T, factor[k:, k:]

    def inflation(self, known: list[int], z: Floats, nu: float) -> float:
        """Return the factor by which a t's scale matrix grows, when the standardised `known` equal z."""
        square = np.sum((self.select(known).whitener @ z) ** 2)
        return float((1 + square / nu) / (1 + len(known) / nu))

    def given(self, known: list[int], z: Floats, inflation: float = 1.0) -> "Frame":
        """Return the others' frame when the standardised `known` equal z, with Omega times `inflation`."""
        rest = self.others(known)
        slopes, residual = self.regress(known)
        factor = self.omega[rest, None] * residual
        xi = self.xi[rest] + self.omega[rest] * (slopes @ z)
        return Frame([self.names[i] for i in rest], xi, inflation * factor @ factor.T)

    def read_affine(self, A: Any, a: object, names: Any) -> tuple[Floats, Floats, tuple[str, ...]]:
        """Return the user's A (m, d) and a (m,), and the names of a + AY, which A's rows may carry."""
        if hasattr(A, "iloc") and A.ndim == 2 and (rows := names_in(A.T)):
            names = rows if names is None else read.labels(names, "names")
            A = A.T[list(names)].T if set(names) == set(rows) else A
        matrix = np.atleast_2d(read.numbers(by_name(A, self.names, "'A'"), "A"))
        if matrix.ndim != 2 or matrix.shape[1] != self.d:
            raise InputError(f"Each row of 'A' needs one weight per variable. Give it {self.d}.")
        names = _names(names, m := len(matrix))
        return matrix, np.zeros(m) if a is None else read.vector(by_name(a, names, "'a'"), "a", m), names

    def transform(self, A: object, a: object, names: object) -> tuple["Frame", Floats]:
        """Return the frame of a + AY, and the matrix (m, d) from these standardised variables to those."""
        matrix, shift, new_names = self.read_affine(A, a, names)
        with np.errstate(over="ignore", invalid="ignore"):
            factor = (matrix * self.omega) @ self.cholesky
            Omega, xi = factor @ factor.T, shift + matrix @ self.xi
        if not (np.isfinite(Omega).all() and np.isfinite(xi).all()):
            raise InputError("The weights in 'A' are too large for a float to hold the result. Rescale them.")
        if len(xi) > self.d or (np.diag(Omega) < 1e-300).any() or not read.is_positive_definite(Omega):
            raise InputError(
                "The rows of 'A' are zero or linearly dependent, so a + AY has no density. Drop such rows."
            )
        frame = Frame(new_names, xi, Omega)
        return frame, matrix * self.omega / frame.omega[:, None]


def read_frame(keys: read.Keys, implied: int = 1) -> Frame:
    """Return the frame in a model's keys. `implied` is the dimension where none of them gives it."""
    xi = None if keys.get("xi") is None else read.vector(keys["xi"], "xi")
    scale_key, Omega = _read_scale(keys)
    names = None if keys.get("names") is None else read.labels(keys["names"], "names")
    stated = {"xi": xi, scale_key: Omega, "names": names}
    lengths = {key: len(value) for key, value in stated.items() if value is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key!r} has {length}" for key, length in lengths.items())
        raise InputError(f"The keys differ in their number of variables: {listed}. Make the lengths agree.")
    d = next(iter(lengths.values()), implied)
    limits.VARIABLES.check(d, "the model")
    return Frame(_names(names, d), np.zeros(d) if xi is None else xi, np.eye(d) if Omega is None else Omega)


def _read_scale(keys: read.Keys) -> tuple[str, Floats | None]:
    """Return which key gives the scale, and Omega if either does."""
    omega, Omega = keys.get("omega"), keys.get("Omega")
    if omega is not None and Omega is not None:
        raise InputError("The model has both 'omega' and 'Omega'. Keep one: the scale, or the scale matrix.")
    if omega is not None:
        if read.numbers(omega, "omega").ndim > 1:
            raise InputError("'omega' is a scale, not a matrix. Write the scale matrix under 'Omega'.")
        scales = read.vector(omega, "omega", largest=1e150)
        limits.VARIABLES.check(len(scales), "'omega'")
        if scales.min() < 1e-150:
            raise InputError(
                f"'omega' must be positive (at least 1e-150), and has {scales.min():g}. Raise it."
            )
        return "omega", np.diag(scales**2)
    if Omega is None:
        return "Omega", None
    matrix = read.numbers(Omega, "Omega")
    if matrix.size == 1 and matrix.ndim < 2:
        raise InputError(
            f"A bare number under 'Omega' is ambiguous. Write omega: {matrix.item():g} for the scale itself, "
            f"or Omega: [[{matrix.item():g}]] for its square."
        )
    limits.VARIABLES.check(len(matrix), "'Omega'")
    return "Omega", read.positive_definite(matrix, "Omega")


def _names(value: object, d: int) -> tuple[str, ...]:
    """Return d names: the user's, or y, or y1, y2, ..."""
    if value is None:
        return default_names(d)
    names = read.labels(value, "names")
    if len(names) != d:
        raise InputError(
            f"'names' has length {len(names)}, and must have length {d}. Make the lengths agree."
        )
    return names
