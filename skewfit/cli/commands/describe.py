"""`skewfit describe`: the moments, quantiles and derived laws of a model."""

from typing import Any

import click

from skewfit.cli.options.model import ModelChoice, errors_option, interval_options, model_options
from skewfit.cli.options.shared import examples, list_option, reader_options
from skewfit.cli.options.values import ASSIGNMENTS, MATRIX, NAMES, NUMBERS, PROBABILITIES
from skewfit.cli.session import Session, session_options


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
@interval_options
@session_options("json")
@model_options
@reader_options
def describe(session: Session, choice: ModelChoice, reading: dict[str, Any], **options: Any) -> None:
    """Summarise MODEL: a model file, a saved fit, a table of laws, '-' for standard input, or flags.

    --given, --marginal and --affine apply in that order. The JSON result holds the new model, so other
    commands can read it.
    """
    from skewfit.api.describe import describe as call

    session.deliver(call(**choice.keywords(session), **reading, **options))
