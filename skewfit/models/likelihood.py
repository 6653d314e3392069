"""A likelihood is a model on its data. It must supply a core, and may replace the optional parts."""

from dataclasses import dataclass

from skewfit.errors import InputError
from skewfit.models.core import Core
from skewfit.models.parts import Information, Limits, NestedTests, Profiling
from skewfit.models.posterior import Posterior
from skewfit.search.stages import Search
from skewfit.search.strategy import Strategy


@dataclass(frozen=True, kw_only=True)
class Likelihood(Core):
    """The class that a model subclasses. To change a part, return a subclass of it from its property.

    `Objective` has two more parts, `frontier` and `duplicates`.
    """

    @property
    def strategy(self) -> Strategy[Core]:
        """The part that steers the search."""
        return Strategy(self)

    @property
    def limits(self) -> Limits[Core]:
        """The part that describes infinite shapes and poles."""
        return Limits(self)

    @property
    def information(self) -> Information[Core]:
        """The part from which standard errors are made."""
        return Information(self)

    @property
    def tests(self) -> NestedTests[Core]:
        """The part that tests smaller models against this one."""
        return NestedTests(self)

    @property
    def profiling(self) -> Profiling[Core]:
        """The part that maximises with some parameters fixed."""
        return Profiling(self)

    def posterior(self, found: Search) -> Posterior:
        """Return the posterior density. Raise `FitError` if the poles that were `found` make it improper."""
        raise InputError(f"The family {self.model.family!r} has no posterior. Leave out --method bayes.")
