"""Jones and Faddy's skew t as a choice of family."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from skewfit.errors import InputError
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model
from skewfit.models.observations import Observations

if TYPE_CHECKING:
    from skewfit.models.null_distributions import NullDistribution


@dataclass(frozen=True)
class JonesFaddyModel(Model):
    tail_shapes = ("a", "b")

    def __post_init__(self) -> None:
        if self.nu is not None or self.method != "mle":
            raise InputError(
                "The family 'jones-faddy' has no nu to fix, and no method but maximum likelihood. "
                "Leave out --nu and --method, or use --family st."
            )

    @property
    def title(self) -> str:
        return "Jones-Faddy skew t"

    def parameter_count(self, p: int, d: int) -> int:
        return p + 3

    def likelihood(self, observations: Observations) -> Likelihood:
        from skewfit.models.jones_faddy.likelihood import JonesFaddyLikelihood

        if len(observations.names) > 1:
            raise InputError(
                "The family 'jones-faddy' is for one response. Choose one with -y, fit each with --each, "
                "or use --family st."
            )
        likelihood = JonesFaddyLikelihood.of(self, observations)
        return replace(likelihood, centred=likelihood.sample.spans_constant)

    def null_distribution(self, null: Model, d: int, has_constant: bool) -> "NullDistribution | None":
        from skewfit.models.null_distributions import chi_square

        return chi_square(1) if null.family == "t" and null.nu is None else None
