"""What any likelihood of the skew t says of a maximum: its limits, its poles and its tests."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution
from skewfit.limits import SAMPLED_PARAMETERS
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Keys, Model
from skewfit.models.poles import Ties, worst_ties
from skewfit.models.skew_t_family.specification import SkewTSpecification
from skewfit.search.runs import Runs
from skewfit.search.stages import Search, search

_ROWS_PER_NU_SQUARED = 20
_FRONTIER = (
    "The likelihood is highest at infinite alpha: the fitted density stops at a sharp edge, and the large "
    "alpha shown only stands in for that limit. It has no standard errors, and gives new rows beyond the "
    "edge almost no probability. Use --method {} for a model to work with."
)


@dataclass(frozen=True, kw_only=True)
class JudgedLikelihood(Likelihood):
    """The last number of a point is tau = 1/nu."""

    model: SkewTSpecification

    @abstractmethod
    def alpha_star(self, run: Runs) -> float: ...

    def has_heavy_tails(self, best: Runs) -> bool:
        return bool(best.points[0, -1] > 0.5)

    def boundary(self, run: Runs) -> list[str]:
        infinite_nu = self.model.fixed_nu is None and run.points[0, -1] == 0
        return ["alpha"] * self.is_on_frontier(run) + ["nu"] * bool(infinite_nu)

    def limit_warnings(self, best: Runs) -> list[Caution]:
        if self.is_on_frontier(best):
            method = "mple" if len(self.parameters) > SAMPLED_PARAMETERS.most else "bayes"
            return [Caution("frontier", _FRONTIER.format(method))]
        alpha_star, p, d = self.alpha_star(best), self.sample.p, self.sample.d
        # The law then expects fewer rows beyond its edge than it takes to fix one.
        if not self.model.penalized or alpha_star < max(
            10, self.observations.total_weight / (np.pi * (p + d - 1))
        ):
            return []
        text = (
            f"The penalised estimate is near the frontier, at alpha* = {alpha_star:.3g}: the density all but "
            "stops at an edge through the outermost rows, which is often chance. Its intervals and tests are "
            "then not to be trusted. Use --method bayes."
        )
        return [Caution("near-frontier", text)]

    @cached_property
    def _ties(self) -> Ties | None:
        return None if self.model.fixed_nu == np.inf else worst_ties(self.observations)

    def is_left_over(self, found: Search) -> bool:
        if self.model.fixed_nu is not None:
            return False
        # With most rows tied the pole draws in every finite nu, so a run left at ∞ says nothing of the tails.
        if (ties := self._ties) and ties.share >= 0.5 and ties.nu >= 1 and "nu" in self.boundary(found.best):
            return True
        light = replace(self, model=replace(self.model, nu=np.inf))
        return bool((search(light).maxima.values > found.best.values[0] + 0.01).any())

    @property
    def rows_per_edge_parameter(self) -> int:
        return super().rows_per_edge_parameter if self.model.skewed else 20

    def test_doubt(self, null: Model, keys: Keys, best: Runs) -> str | None:
        assert isinstance(null, SkewTSpecification)
        if (doubt := super().test_doubt(null, keys, best)) or null.skewed == self.model.skewed:
            return doubt
        if self.is_on_frontier(best):
            return "the skewed fit is at infinite alpha"
        # Chi-square(d) rests on what finite tails add to the third moments, which fades as n/nu² does.
        is_light = self.observations.total_weight < _ROWS_PER_NU_SQUARED * (null.fixed_nu or keys["nu"]) ** 2
        if self.sample.d > 1 and null.fixed_nu != np.inf and is_light:
            return "the tails are too near the normal's, where that test has another law"
        return None
