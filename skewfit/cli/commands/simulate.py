"""`skewfit simulate`: random draws from a model."""

from typing import Any

import click

from skewfit.cli.options.model import ModelChoice, errors_option, model_options
from skewfit.cli.options.shared import examples, is_typed, reader_options, seed_option
from skewfit.cli.options.values import WHOLE_NUMBER, InputPath
from skewfit.cli.session import Session, session_options

# Those of `distributions.base`, which --help must not import.
METHODS = ("conditioning", "transformation", "sign-flip", "polar", "maximum")


@click.command(
    short_help="Draw random values from a model.",
    epilog=examples(
        "skewfit simulate --alpha 3 --nu 4 -n 1000 --seed 1 -o draws.csv",
        "skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1",
        "skewfit simulate fit.json --data marietta.csv --seed 1",
    ),
)
@click.option("-n", type=WHOLE_NUMBER, help="Rows to draw. The default is 1000, or those of --data.")
@seed_option
@click.option("--method", type=click.Choice(METHODS), help="Which of the paper's constructions to use.")
@click.option("--data", type=InputPath(), help="A regression's covariates. Rows repeat if -n asks for more.")
@errors_option
@session_options("csv")
@model_options
@reader_options
def simulate(
    data: str | None, session: Session, choice: ModelChoice, reading: dict[str, Any], **options: Any
) -> None:
    """Draw from MODEL: a model file, a saved fit, a table of laws, '-' for standard input, or flags.

    Rows are written as they are drawn, so any number of them needs the same memory.
    """
    from skewfit.api.simulate import IfNeeded
    from skewfit.api.simulate import simulate as call

    covariates = data if data is None or is_typed("data") else IfNeeded(data)
    session.deliver(call(data=covariates, **choice.keywords(session), **reading, **options))
