"""The model on its data: the core, joined to its starts and its optional parts."""

from typing import Self

from skewfit.models.observations import Observations
from skewfit.models.posterior import Posterior
from skewfit.models.scalar import checks
from skewfit.models.scalar.frontier import ScalarFrontier
from skewfit.models.scalar.information import ScalarInformation
from skewfit.models.scalar.limits import ScalarLimits
from skewfit.models.scalar.nested import ScalarTests
from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.scalar.posterior import ScalarPosterior
from skewfit.models.scalar.profiling import ScalarProfiling
from skewfit.models.scalar.rows import standardized
from skewfit.models.scalar.starts import standard_starts
from skewfit.models.scalar.strategy import ScalarDuplicates, ScalarStrategy
from skewfit.models.skew_t_family.specification import SkewTSpecification
from skewfit.models.specification import Specification
from skewfit.search.runs import Starts
from skewfit.search.stages import Search


class ScalarLikelihood(ScalarObjective):
    """The skew t's likelihood for one response, with censored rows or a scale or skew that varies."""

    @classmethod
    def of(cls, model: Specification, observations: Observations) -> Self:
        """Return the likelihood, or raise `FitError` if the censoring plainly leaves it no finite maximum."""
        assert isinstance(model, SkewTSpecification)
        slopes = sum(len(part.terms) - 1 for part in observations.parts.values())
        checks.check_cuts(
            observations, len(observations.terms) + slopes + 1 + model.skewed + (not model.fixed_nu)
        )
        sample, units, layout = standardized(observations)
        if layout.is_censored:
            checks.check_location(observations, sample, units.of_x)
        return cls(sample=sample, model=model, observations=observations, units=units, layout=layout)

    def starts(self) -> Starts:
        return standard_starts(self)

    @property
    def frontier(self) -> ScalarFrontier:
        return ScalarFrontier(self)

    @property
    def duplicates(self) -> ScalarDuplicates:
        return ScalarDuplicates(self)

    @property
    def strategy(self) -> ScalarStrategy:
        return ScalarStrategy(self)

    @property
    def limits(self) -> ScalarLimits:
        return ScalarLimits(self)

    @property
    def information(self) -> ScalarInformation:
        return ScalarInformation(self)

    @property
    def tests(self) -> ScalarTests:
        return ScalarTests(self)

    @property
    def profiling(self) -> ScalarProfiling:
        return ScalarProfiling(self)

    def posterior(self, found: Search) -> Posterior:
        self.limits.check_maximum(found)
        floor = self.limits.floor(found)
        return ScalarPosterior.around(
            (found.best if len(found.best) else self.starts()).points[0], self, floor
        )
