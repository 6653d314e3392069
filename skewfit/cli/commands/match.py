"""`skewfit match`: the law with given quantiles or moments."""

from typing import Any

import click

from skewfit.cli.options.shared import examples, is_typed, list_option, plot_option, reader_options
from skewfit.cli.options.values import NUMBER, InputPath, KeyedValue
from skewfit.cli.session import Session, session_options
from skewfit.errors import InputError
from skewfit.files.option_values import quantile_pairs

_MOMENTS = ("mean", "sd", "skewness", "kurtosis")


@click.command(
    short_help="The law with given quantiles or moments.",
    epilog=examples(
        "skewfit match --quantiles 0.05=-2.1,0.25=0.9,0.75=3.2,0.95=4.4 | skewfit density - --at 0 --what "
        "cdf",
        "skewfit match --mean 0 --sd 1 --skewness -0.5 --kurtosis 3",
        "skewfit match forecasts.csv --quantiles 0.05=q05,0.25=q25,0.75=q75,0.95=q95 --plot fan.pdf",
    ),
)
@click.argument("data", type=InputPath(), required=False)
@list_option(
    "--quantiles", type=KeyedValue("p=value", quantile_pairs), help="Like 0.05=-2.1, or 0.05=COLUMN."
)
@click.option("--mean", metavar="VALUE", help="A number or a column, as each moment is. The default is 0.")
@click.option("--sd", metavar="VALUE", help="The standard deviation. The default is 1.")
@click.option("--skewness", metavar="VALUE", help="The standardised third moment.")
@click.option("--kurtosis", metavar="VALUE", help="The excess kurtosis, which is 0 for the normal.")
@click.option("--family", metavar="NAME", help="st (the default), sn, sc, t, normal or cauchy.")
@click.option("--nu", type=NUMBER, help="Hold the degrees of freedom at this value, or inf.")
@click.option("--min-nu", type=NUMBER, help="Keep nu at least this. A shortfall needs more than 1.")
@click.option("--max-nu", type=NUMBER, help="Keep nu at most this.")
@plot_option
@click.option(
    "--along", metavar="COLUMN", help="The fan chart's dates or labels. By default, the first such."
)
@click.option("--outcome", metavar="COLUMN", help="What really happened, to draw over the fan chart.")
@session_options("json")
@reader_options
def match(plot: str | None, session: Session, reading: dict[str, Any], **options: Any) -> None:
    """Find the skew t nearest to some quantiles, or the one with some moments.

    With DATA, each row of that table gets a law, and a pipe gets CSV. density, describe and simulate take the
    result as their model.
    """
    from skewfit.api.match import match as call

    if not plot and (is_typed("along") or is_typed("outcome")):
        raise InputError("--along and --outcome belong to the fan chart. Add --plot, or leave them out.")
    # Flags of one kind overrule a config's keys of the other.
    typed = is_typed("quantiles"), any(map(is_typed, _MOMENTS))
    unused = {(True, False): _MOMENTS, (False, True): ("quantiles",)}.get(typed, ())
    session.deliver(call(**reading, **options | dict.fromkeys(unused)), plot)
