"""`skewfit simulate`: random draws from a model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.model_options import Model, ModelChoice, errors_option, model_options
from skewfit.cli.options import examples, is_typed, reader_options, seed_option
from skewfit.cli.session import Session, session_options
from skewfit.cli.values import WHOLE_NUMBER, InputPath
from skewfit.errors import InputError
from skewfit.files.csv_out import Columns, beside

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.files.tables.options import ReadOptions
    from skewfit.numerics.arrays import Floats

# Those of `distributions.base`, which --help must not import.
METHODS = ("conditioning", "transformation", "sign-flip", "polar", "maximum")

_DEFAULT_ROWS = 1000
_ROWS_PER_BLOCK = 32_768


@click.command(
    short_help="Draw random values from a model.",
    epilog=examples(
        "skewfit simulate --alpha 3 --nu 4 -n 1000 --seed 1 -o draws.csv",
        "skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1",
        "skewfit simulate fit.json --data marietta.csv --seed 1",
    ),
)
@click.option(
    "-n", type=WHOLE_NUMBER, help=f"Rows to draw. The default is {_DEFAULT_ROWS}, or those of --data."
)
@seed_option
@click.option("--method", type=click.Choice(METHODS), help="Which of the paper's constructions to use.")
@click.option("--data", type=InputPath(), help="A regression's covariates. Rows repeat if -n asks for more.")
@errors_option
@session_options("csv")
@model_options
@reader_options
def simulate(
    n: int | None,
    seed: int | None,
    method: str | None,
    data: str | None,
    errors: bool,
    session: Session,
    choice: ModelChoice,
    reading: "ReadOptions",
) -> None:
    """Draw from MODEL: a model file, a saved fit, '-' for standard input, or flags.

    Rows are written as they are drawn, so any number of them needs the same memory.
    """
    model = choice.load(session)
    # Refuses a method that the family lacks, before a seed is announced.
    model.law.rvs(0, random_state=0, method=method)
    if model.regression is None or errors:
        if is_typed("data"):
            reason = "--errors leaves them out" if model.regression else "this model has none"
            raise InputError(f"--data supplies covariates, and {reason}. Leave --data out.")
        count = _DEFAULT_ROWS if n is None else n
        draws = _draws(model.law, count, session.seed(seed), method, session)
        blocks: Iterator[Columns] = (dict(zip(model.law.names, block.T, strict=True)) for block in draws)
    else:
        xi, covariates = _read_covariates(model, data, reading, session)
        count = len(xi) if n is None else n
        if count != len(xi):
            use = "are used in turn, over and over" if count > len(xi) else f"are cut to the first {count:,}"
            session.note(f"The {len(xi):,} rows of covariates {use}.")
        draws = _draws(model.law, count, session.seed(seed), method, session)
        blocks = _with_covariates(draws, model.law.names, xi, covariates)
    session.deliver_rows(blocks, count)


def _read_covariates(
    model: Model, data: str | None, reading: "ReadOptions", session: Session
) -> tuple["Floats", dict[str, Any]]:
    from skewfit.cli.model_tables import echoed, locations
    from skewfit.files.tables.reader import read_table

    if data is None:
        raise InputError(
            "The model is a regression, so each draw needs covariates. Give a table of them with --data, "
            "or draw the errors alone with --errors."
        )
    table = read_table(data, reading)
    xi, used = locations(model, table, session)
    return xi, echoed(table, used)


def _draws(
    law: "Distribution", count: int, seed: int, method: str | None, session: Session
) -> Iterator["Floats"]:
    import numpy as np

    rng = np.random.default_rng(seed)
    for start in range(0, max(count, 1), _ROWS_PER_BLOCK):
        block = law.rvs(min(_ROWS_PER_BLOCK, count - start), rng, method).reshape(-1, law.d)
        if not np.isfinite(block).all():
            session.warn("Some draws are too large for a float, and are written as infinite. Raise nu.")
        yield block


def _with_covariates(
    errors: Iterator["Floats"], names: tuple[str, ...], xi: "Floats", covariates: dict[str, Any]
) -> Iterator[Columns]:
    import numpy as np

    for index, block in enumerate(errors):
        rows = (index * _ROWS_PER_BLOCK + np.arange(len(block))) % len(xi)
        responses = dict(zip(names, (xi[rows] + block).T, strict=True))
        yield beside({name: column[rows] for name, column in covariates.items()}, responses)
