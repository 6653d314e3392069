"""What a fit answers from: its maximum and covariance where those can be trusted, or else its posterior."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.inference.estimates import Estimate
from skewfit.jsonable import Document
from skewfit.models.model import Model

DEFAULT_DRAWS = 2_000  # if independent, they give a 95% interval's ends to 0.06 standard deviations
_LEAST_DRAWS = 100  # with fewer, only one or two lie beyond each end
# Below these, benchmarks/likelihood_study.py finds that the delta method covers too seldom.
_ROWS_FOR_SHAPES = 500
_ROWS_PER_PARAMETER = 15
_ROWS_PER_ALPHA = 40
_CLOSE_RIVAL = 3.0  # another maximum within this of the log-likelihood is at least a twentieth as likely
# With more rows, an infinite shape is known well enough, and a close rival is nearly the same distribution.
_MANY_ROWS = 20_000
# The warnings that the likelihood is no quadratic around its maximum.
_IRREGULAR = {
    "near-frontier",
    "pole",
    "unconverged",
    "rival-slopes",
    "wald",
    "extra-component",
    "small-component",
    "tied-component",
}


@dataclass(frozen=True)
class Answers:
    """The sources of the `values` and the `intervals` that other commands give. None means there is none."""

    values: Literal["maximum", "posterior"] | None = "maximum"
    intervals: Literal["covariance", "posterior"] | None = "covariance"
    doubt: str | None = None  # why intervals from the covariance would be too short, if they would
    remedy: str | None = None  # how to get what is lacking
    automatic: bool = False  # whether skewfit was free to choose, as no method was named


@frozen
class Sampling:
    """How many draws to make, and from which seed. None leaves the number to the method."""

    draws: int | None = None
    seed: int = 0
    may_stand_in: bool = False  # whether the posterior may answer for a maximum, as no method was named

    def __post_init__(self) -> None:
        if self.draws and self.draws < _LEAST_DRAWS:
            raise InputError(
                f"{self.draws} draws are too few for an interval. Give --draws {_LEAST_DRAWS} or more."
            )


@dataclass(frozen=True)
class Convergence:
    """Why the maximum can be trusted."""

    distance: float  # the log-likelihood that is estimated still to be gained
    positive_definite: bool | None  # whether the information is; None at infinite alpha, which has none
    starts: int
    poles: int  # runs discarded for collapsing onto a pole
    other_maxima: list[Document]


def wald_doubt(
    estimates: Mapping[str, Estimate],
    model: Model,
    d: int,
    n: float,
    unbounded: float,
    boundary: Sequence[str],
    lead: float,
    warning_codes: Collection[str],
) -> str | None:
    """Return the first reason why intervals from a maximum's covariance may be too short, if there is one.

    Of the `n` rows, `unbounded` are censored on one side. The maximum has this `lead` over the next best.
    """
    shapes = {
        name: value.estimate
        for name, value in estimates.items()
        if name.partition("[")[0] in ("alpha", "skew", *model.tail_shapes)
    }
    for_parameters = _ROWS_PER_PARAMETER * len(estimates) / d
    least_rows = _ROWS_FOR_SHAPES if shapes else 0
    alpha = max((abs(value) for name, value in shapes.items() if name.startswith("alpha")), default=0.0)
    irregular = "the likelihood is irregular" if _IRREGULAR.intersection(warning_codes) else None
    if n >= max(model.rows_for_any_shape, for_parameters):
        return irregular
    if "alpha" in boundary:
        return "the maximum is at infinite alpha"
    if n < max(least_rows, for_parameters):
        return f"{n:,} rows are too few"
    if n - unbounded < least_rows:
        return "too few of the rows are uncensored"
    if n < _ROWS_PER_ALPHA * alpha * d:
        return "alpha is so large that few rows decide the thin tail"
    if boundary and n <= _MANY_ROWS:
        return f"it takes the infinite {' and '.join(boundary)} as known"
    if lead < _CLOSE_RIVAL and n <= _MANY_ROWS:
        return "it ignores another maximum that is nearly as high"
    return irregular


def remarks_on_answers(answers: Answers) -> list[str]:
    """Return what `fit` says where the other commands will not answer from the maximum that it prints."""
    subject = "The maximum is at or near infinite alpha, where it would predict new rows badly"
    if answers.values is None:
        return [Caution("frontier-model", f"{subject}, so the other commands refuse it. {answers.remedy}")]
    if answers.values == "posterior" and answers.automatic:
        return [f"{subject}, so the other commands answer from the posterior."]
    return []
