"""This module says how the search holds a mixture's parameters, and in which coordinates it steps.

A *point* is the K components' own points (see `skew_t/parametrization.py`), each with a copy of the shared
tau, and then the K log proportions. A *step* is each component's (B, S, h), then K - 1 contrasts of the log
proportions, and last tau, where Newton's method expects a coordinate with a bound.
"""

from functools import cache

import numpy as np

from skewfit.models.skew_t.parametrization import Parametrization, Point
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.special import log_sum


class Layout:
    """This is the layout of points and steps for K components of d responses: see `layout_for`.

    Attributes
    ----------
    single
        The layout of one component.
    expansion
        The matrix (K × (single.size + 1), size) that takes a step to each component's own step, followed by
        the change in its log proportion.
    """

    def __init__(self, components: int, d: int) -> None:
        self.components, self.d, self.single = components, d, Parametrization(1, d)
        own = self.single.size - 1
        self.size = components * own + components
        self.of_proportions = slice(components * own, self.size - 1)
        # An orthonormal basis of the contrasts treats all the components alike.
        self.contrasts = np.linalg.qr(np.ones((components, 1)), mode="complete").Q[:, 1:]
        expansion = np.zeros((components, own + 2, self.size))
        expansion[:, :own] = np.eye(components * own, self.size).reshape(components, own, self.size)
        expansion[:, own, -1] = 1.0
        expansion[:, -1, self.of_proportions] = self.contrasts
        self.expansion = expansion.reshape(-1, self.size)

    def split(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the components' own points (members × K, any), and the log proportions (members, K)."""
        own, log_proportions = points[:, : -self.components], points[:, -self.components :]
        return own.reshape(len(points) * self.components, own.shape[1] // self.components), log_proportions

    def join(self, own: Floats, log_proportions: Floats) -> Floats:
        """Invert `split`. The proportions are scaled to a sum of 1."""
        flat = own.reshape(len(log_proportions), self.components * own.shape[-1])
        return np.concatenate([flat, log_proportions - log_sum(log_proportions)[:, None]], axis=1)

    def unpack(self, points: Floats) -> Point:
        """Return the parts of every component of every point, each with a first axis of members × K."""
        return self.single.unpack(self.split(points)[0])

    def tau(self, points: Floats) -> Floats:
        """Return each point's 1/nu."""
        return points[:, -self.components - 1]

    def move(self, points: Floats, steps: Floats) -> Floats:
        """Return each point after its step."""
        own, log_proportions = self.split(points)
        each = (steps @ self.expansion.T).reshape(len(own), self.single.size + 1)
        changes = each[:, -1].reshape(log_proportions.shape)
        return self.join(self.single.move(own, each[:, :-1]), log_proportions + changes)

    def reordered(self, points: Floats, orders: Integers) -> Floats:
        """Return the points with their components in the `orders` (members, K)."""
        own, log_proportions = self.split(points)
        places = orders + self.components * np.arange(len(points))[:, None]
        return self.join(own[places], np.take_along_axis(log_proportions, orders, axis=1))


layout_for = cache(Layout)
