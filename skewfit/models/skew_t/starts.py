"""Deterministic starts: a symmetric fit for each weight of tail, skewed in several directions."""

import numpy as np

from skewfit.models.skew_t.parametrization import parametrization_of
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.models.skew_t_family.specification import SkewTSpecification
from skewfit.models.symmetric_fits import SymmetricFit, robust_weights
from skewfit.numerics.arrays import Floats
from skewfit.numerics.hull import nearest_faces
from skewfit.numerics.weighted import weighted_quantiles
from skewfit.search.sample import Sample

_BLOCK_ROWS = 16_384


class Seed(SymmetricFit):
    """A symmetric fit, and the skewed starts that grow from it."""

    @classmethod
    def around(cls, sample: Sample, point: Floats) -> "Seed":
        """With the weights that the EM algorithm would give the rows at `point`."""
        at = parametrization_of(sample).unpack(point[None])
        z = at.residual_maps()[0, :-1] @ sample.values[0]
        return cls.weighted(sample, sample.row_weights / (1 + at.tau[0] * (z * z).sum(axis=0)), at.tau[0])

    def skew_directions(self) -> tuple[Floats, Floats]:
        """The distinct directions in which the skewness peaks, and the skewness there, the largest first."""
        d, n = self.z.shape
        third = np.zeros((d, d, d))
        for start in range(0, n, _BLOCK_ROWS):
            z = self.z[:, start : start + _BLOCK_ROWS]
            weighted = z * self.weights[start : start + _BLOCK_ROWS]
            for k in range(d):
                third[k] += (weighted * z[k]) @ z.T
        directions = np.concatenate([np.eye(d), -np.eye(d)])
        damping = np.abs(third).max() + 1e-12
        for _ in range(60 if d > 1 else 1):  # the shifted power method
            pull = np.einsum("uij,uj->ui", np.tensordot(directions, third, 1), directions)
            skewness = (pull * directions).sum(axis=1)
            directions = _unit(pull + damping * directions) if d > 1 else directions
        order = np.argsort(-skewness, kind="stable")
        directions, skewness = directions[order], skewness[order]
        first = ~np.tril(directions @ directions.T > 0.95, -1).any(axis=1)
        return directions[first], skewness[first]

    def axes(self, responses: Floats) -> Floats:
        """The directions in which each of the user's responses grows. `responses` is `Units.of_y`."""
        axes = _unit(np.linalg.solve(self.root.T, responses).T)
        skew = (axes @ self.z) ** 3 @ self.weights
        return (axes * np.where(skew < 0, -1.0, 1.0)[:, None])[np.argsort(-np.abs(skew), kind="stable")]

    def faces(self, walks: int, also: Floats, most_pivots: int) -> Floats:
        """Normals of the faces of the residuals' hull that are nearest the centre, the nearest first.

        With these weights held, the frontier's likelihood falls as that distance grows.
        """
        d = len(self.z)
        scattered = np.random.default_rng(0).standard_normal((walks, d))
        return nearest_faces(self.z, np.concatenate([also, scattered]), most_pivots)

    def centred(self, tau: float) -> Floats:
        """The symmetric fit itself, as one symmetric point."""
        return self._points(np.eye(len(self.z))[:1], np.zeros(1), np.ones(1), np.zeros(1), tau)

    def off_centre(self, directions: Floats, tau: float) -> Floats:
        """Symmetric points at each direction's lower quartile: heavy tails may settle on a cluster."""
        return self._placed(directions, np.full(len(directions), 0.25), np.zeros(len(directions)), tau)

    def skewed(self, directions: Floats, alpha_star: float, tau: float) -> Floats:
        # For any nu, a share 1/2 - atan(alpha)/pi of a skew t lies below its xi.
        below = np.full(len(directions), 0.5 - np.arctan(alpha_star) / np.pi)
        return self._placed(directions, below, np.full(len(directions), alpha_star), tau)

    def matched(self, directions: Floats, skewness: Floats, tau: float) -> Floats:
        """The skew normals with this symmetric fit's mean and covariance, and the skewness given."""
        centres = -np.cbrt(np.clip(skewness, 1e-6, 0.9) * 2 / (4 - np.pi))
        scales = np.sqrt(1 + centres**2)
        delta = -centres / scales * np.sqrt(np.pi / 2)
        return self._points(directions, centres, scales, delta / np.sqrt(1 - delta**2), tau)

    def half_spaces(self, directions: Floats) -> Floats:
        """Frontier starts: centred on the edge of the data, and with this symmetric fit's second moments."""
        edges = (directions @ self.z).min(axis=1)
        return self._points(directions, edges, np.sqrt(1 + edges**2), np.ones(len(edges)), self.tau)

    def _placed(self, directions: Floats, below: Floats, alpha_star: Floats, tau: float) -> Floats:
        along, counts = directions @ self.z, self.sample.row_weights
        centres = weighted_quantiles(along, counts, below)
        scales = np.sqrt(1 + centres**2)
        if tau > 0.5:
            # Q has the same law whatever alpha is. The divisor is near the median of |T|.
            distances = weighted_quantiles(np.abs(along - centres[:, None]), counts, 0.5)
            scales = np.maximum(distances / (0.67 + 0.33 * tau**1.5), 1e-3 * scales)
        return self._points(directions, centres, scales, alpha_star, tau)

    def _points(
        self, directions: Floats, centres: Floats, scales: Floats, alpha_star: Floats, tau: float
    ) -> Floats:
        """This symmetric fit, moved to `centres` and stretched by `scales` along the directions."""
        shifts = centres[:, None] * np.linalg.solve(self.root, directions.T).T
        beta = self.beta + self.sample.constant[:, None] * shifts[:, None]
        covectors = directions @ self.root
        root = self.root + (1 / scales - 1)[:, None, None] * directions[:, :, None] * covectors[:, None]
        eta = (alpha_star / scales)[:, None] * covectors
        return parametrization_of(self.sample).pack(beta, root, eta, np.full(len(directions), tau))


def _unit(vectors: Floats) -> Floats:
    return vectors / lengths(vectors)[:, None]


def seeds(sample: Sample, model: SkewTSpecification) -> list[Seed]:
    """Least squares for light tails, and the robust fit that standardised the sample for heavy ones."""
    counts = sample.row_weights
    robust = robust_weights(sample)
    if model.fixed_nu is None:
        return [Seed.weighted(sample, counts, 0.0), Seed.weighted(sample, robust, 0.3)]
    tau = 1 / model.fixed_nu
    return [Seed.weighted(sample, weights, tau) for weights in ([counts, robust] if tau else [counts])]
