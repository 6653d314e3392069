"""The user's choice of what to fit, which a likelihood and its parts consult."""

from dataclasses import dataclass
from typing import Any, Literal

from skewfit.models.null_distributions import NullDistribution

# The keys of a model file: a model with values for its parameters. Each family has its own, of any JSON type.
Keys = dict[str, Any]


@dataclass(frozen=True)
class Specification:
    """A family, and the options of its fit. `Model` adds what the family can do."""

    family: str
    nu: float | None = None  # where the user fixes it
    method: str = "mle"
    constant: tuple[str, ...] = ()  # the parts whose terms it ignores, as the null model of a test
    # Those of a mixture, which may be 1. It takes no covariates, censoring or parts, and has no posterior.
    components: int | Literal["auto"] | None = None

    @property
    def label(self) -> str:
        """The name that tells this model from the others in a comparison."""
        return self.family + "".join(f" (constant {part})" for part in self.constant)

    @property
    def penalized(self) -> bool:
        """Whether what is maximised differs from the likelihood."""
        return False

    @property
    def is_least_squares(self) -> bool:
        """Whether the errors are normal, so that the fit is that of any program for regression."""
        return self.family == "normal"

    def null_distribution(self, null: "Specification", d: int, has_constant: bool) -> NullDistribution | None:
        """Return the likelihood ratio's distribution if `null` is strictly nested in this model, else None.

        There are `d` responses, and `has_constant` says whether the terms include or add up to an intercept.
        """
        return None
