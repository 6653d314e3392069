"""`skewfit describe`: the moments, quantiles and derived laws of a model."""

from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.describe_report import summary_columns, summary_text
from skewfit.cli.model_options import ModelChoice, errors_option, model_options
from skewfit.cli.options import examples, list_option
from skewfit.cli.session import Session, session_options
from skewfit.cli.values import ASSIGNMENTS, MATRIX, NAMES, NUMBERS, PROBABILITIES
from skewfit.errors import InputError

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution


@click.command(
    short_help="Moments, quantiles, marginals and portfolios of a model.",
    epilog=examples(
        "skewfit describe --alpha 3 --nu 5",
        "skewfit describe model.yaml --marginal BMI,LBM",
        "skewfit describe fit.json --affine 0.6,0.4 | skewfit density - --quantiles 0.01",
    ),
)
@list_option("--given", type=ASSIGNMENTS, help="Condition on these values, like BMI=22.")
@list_option("--marginal", help="Keep these variables, in this order.")
@click.option("--affine", type=MATRIX, help="Describe a + AY for this A: weights like 0.6,0.4, or rows.")
@click.option("--shift", type=NUMBERS, help="The a in a + AY.")
@click.option("--affine-names", type=NAMES, help="Names for the variables of a + AY.")
@list_option("--quantiles", type=PROBABILITIES, help="Probabilities of the marginal quantiles.")
@list_option("--shortfall", type=PROBABILITIES, help="Tail probabilities of the expected shortfalls.")
@errors_option
@session_options("json")
@model_options
def describe(
    given: tuple[tuple[str, float], ...],
    marginal: tuple[str, ...],
    affine: tuple[Any, ...] | None,
    shift: tuple[float, ...] | None,
    affine_names: tuple[str, ...] | None,
    quantiles: tuple[float, ...],
    shortfall: tuple[float, ...],
    errors: bool,
    session: Session,
    choice: ModelChoice,
) -> None:
    """Summarise MODEL: a model file, a saved fit, '-' for standard input, or flags.

    --given, --marginal and --affine apply in that order. The JSON result holds the new model, so other
    commands can read it.
    """
    from skewfit.distributions import summary

    law = choice.load(session).law_without_covariates(errors, session)
    if given:
        law = _conditional(law, given)
    if marginal:
        law = law.marginal(marginal)
    if affine or shift or affine_names:
        law = _transformed(law, affine, shift, affine_names)
    result = summary.summarise(law, quantiles or summary.PROBABILITIES, shortfall or summary.SHORTFALL_LEVELS)
    session.deliver(
        table=lambda: summary_text(result, law.family),
        json=lambda: result,
        csv=lambda: summary_columns(result),
    )


def _conditional(law: "Distribution", given: tuple[tuple[str, float], ...]) -> "Distribution":
    # A mapping would silently keep the last of two values for one name.
    law.frame.indices([name for name, _ in given])
    return law.given(dict(given))


def _transformed(
    law: "Distribution", matrix: Any, shift: tuple[float, ...] | None, names: tuple[str, ...] | None
) -> "Distribution":
    import numpy as np

    try:
        if matrix is None:
            return law.affine(np.eye(law.d), shift, names or law.names)
        return law.affine(matrix, shift, names)
    except InputError as error:
        raise InputError(f"For a + AY, with A from --affine and a from --shift: {error}") from None
