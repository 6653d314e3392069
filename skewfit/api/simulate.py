"""`simulate`: random draws from a model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.given_model import given_model
from skewfit.api.journal import Journal
from skewfit.api.law_table import holds_several, law_table, several
from skewfit.api.result import Rows
from skewfit.api.tables import read_options, table_for
from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns, beside
from skewfit.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_ROWS = 1000
_ROWS_PER_BLOCK = 32_768
_OVERFLOW = Caution(
    "overflow", "Some draws are too large for a float, and are written as infinite. Raise nu."
)


def simulate(
    model: Any = None,
    n: int | None = None,
    *,
    seed: int | None = None,
    method: str | None = None,
    data: Any = None,
    errors: bool = False,
    **options: Any,
) -> Rows:
    """Draw `n` rows from a model, or for a regression one for each row of covariates in `data`.

    `model` is a fit, a path, a law or a mapping. The keywords are the options of `skewfit simulate`.
    """
    n = None if n is None else values.checked("n", values.whole_number, n)
    with Journal(options).recording() as journal:
        reading, is_optional = read_options(options), isinstance(data, IfNeeded)
        if holds_several(model := several(model, journal)):
            from skewfit.api.law_answers import draws as draws_from

            if data is not None and not is_optional:
                raise InputError("--data is for one regression, and this is a table of laws. Leave it out.")
            laws, rest = law_table(model, options, reading, journal), {"method": method, "errors": errors}
            return draws_from(
                laws,
                simulate,
                _DEFAULT_ROWS if n is None else n,
                journal.seed(seed),
                rest,
                method in (None, "sign-flip"),
            )
        given, data = given_model(model, options, journal), data.path if is_optional else data
        law, xi, inputs = given.predictive, None, {}
        # Refuses a method that the family lacks, before a seed is announced.
        law.rvs(0, random_state=0, method=method)
        varying = (
            given.regression.varying if given.regression and given.regression.parts and not errors else None
        )
        if varying and method not in (None, "sign-flip"):
            raise InputError(
                "Where the scale or the skew varies, rows are drawn by sign-flip. Leave --method out."
            )
        if errors:
            given.law_without_covariates(errors, journal)
        if given.saved("censoring"):
            journal.note("The draws are of the real values: none is censored or rounded.")
        if given.regression and not errors:
            from skewfit.api.model_tables import covariates, echoed

            if data is None:
                raise InputError(
                    "The model is a regression, so each draw needs covariates. Give a table of them with "
                    "--data, or draw the errors alone with --errors."
                )
            table = table_for(data, reading, journal)
            x, used = covariates(given, table, journal)
            xi, inputs = x[:, : len(given.regression.terms)] @ given.regression.beta, echoed(table, used)
        elif data is not None and not is_optional:
            reason = "--errors leaves them out" if given.regression else "this model has none"
            raise InputError(f"--data supplies covariates, and {reason}. Leave --data out.")
        count = n if n is not None else _DEFAULT_ROWS if xi is None else len(xi)
        if xi is not None and count != len(xi):
            use = "are used in turn, over and over" if count > len(xi) else f"are cut to the first {count:,}"
            journal.note(f"The {len(xi):,} rows of covariates {use}.")
        chosen = journal.seed(seed)

        def draws() -> Iterator[tuple[Integers, Floats]]:
            """Blocks of responses, each with the rows of covariates that it used."""
            rng = np.random.default_rng(chosen)
            for start in range(0, max(count, 1), _ROWS_PER_BLOCK):
                rows = np.arange(start, min(start + _ROWS_PER_BLOCK, count)) % (1 if xi is None else len(xi))
                if xi is not None and given.variation:
                    block = given.variation.draw(x[rows], rng)
                elif varying:
                    block = varying.paired(x[rows]).draw((len(rows), 1), rng)
                else:
                    block = law.rvs(len(rows), rng, method).reshape(-1, law.d)
                    block = block if xi is None else xi[rows] + block
                if not np.isfinite(block).all():
                    journal.warn(_OVERFLOW)
                yield rows, block

        def blocks() -> Iterator[Columns]:
            for rows, block in draws():
                responses = dict(zip(law.names, block.T, strict=True))
                yield beside({name: column[rows] for name, column in inputs.items()}, responses)

        def figure(_: Rows) -> "Figure":
            from skewfit.api.density import distribution_figure

            if varying:
                raise InputError("These draws have no single law to be drawn under. Use predict's figure.")
            blocks = [block if xi is None else block - xi[rows] for rows, block in draws()]
            return distribution_figure(given, np.concatenate(blocks) if count else None)

        return Rows(journal, blocks, count, figure)


class IfNeeded:
    """A config's table, which may be there for another command."""

    def __init__(self, path: str) -> None:
        self.path = path
