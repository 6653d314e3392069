"""The `skewfit` command: its subcommands and their help, and how the end of one becomes an exit status."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import click

import skewfit
from skewfit.cli.parser import Command, examples, say
from skewfit.errors import FitError, InputError, suggestion
from skewfit.options.declarations import COMMANDS
from skewfit.version import __version__

_DATA = "DATA is a table (CSV, xlsx or Parquet), - for standard input, or a saved fit to repeat."
_MODEL = """MODEL is a saved fit, a model file, a table with a distribution in each row, or - for standard
        input. Without it, flags such as --alpha 3 --nu 4 give the model."""

# A command's line in the list of commands, then the text of its own help, and then its examples.
_HELP = {
    "fit": f"""Fit a skew t, or a related distribution, to a table.

        Fit a skew t to the responses in DATA, with or without covariates. Its parameters are the location xi,
        which is not the mean, the scale omega, the slant alpha, which is 0 for symmetry, and the degrees of
        freedom nu, which are few for heavy tails.

        {_DATA}

        skewfit fit glass.csv
        skewfit fit marietta.csv -y marietta -x CRSP -o fit.json --plot fit.pdf
        skewfit fit ais.csv --formula 'log(Fe) ~ BMI + sex' --bootstrap 1000 --seed 1 --jobs 2
        skewfit fit ais.csv -y BMI --by sport -o by_sport.csv""",
    "profile": f"""Find confidence intervals from the profile likelihood.

        Fix one or two parameters at each point of a grid, and maximise the likelihood over the others. One
        parameter gets a confidence interval, and two get confidence regions.

        {_DATA}

        skewfit profile glass.csv --param alpha
        skewfit profile glass.csv --param alpha --param log_nu --plot profile.png
        skewfit profile fit.json --param 'beta[CRSP]' --range 0.5,2 --points 31""",
    "healy": f"""Check how well a model fits, with a plot and tests.

        Healy's plot compares the rows' squared distances from their fitted locations, Q, with what the model
        expects. It is drawn for the chosen family and for the normal. Tests then look for a pattern in the
        residuals' location, spread, shape and order.

        {_DATA}

        skewfit healy fit.json --plot healy.png
        skewfit healy ais.csv -y BMI,LBM --kind qq --marginals --bootstrap 999 --seed 1 --plot qq.pdf""",
    "compare": f"""Compare families, formulas or fits, by AIC, BIC and tests.

        Fit several families to DATA, and test each against those of which it is a special case. A lower AIC
        or BIC is better. Several formulas, or several saved fits as DATA, are compared on the rows that they
        share, in the units of the response's own column.

        {_DATA}

        skewfit compare glass.csv --bootstrap 999 --seed 1
        skewfit compare glass.csv --family st,jones-faddy --plot both.pdf
        skewfit compare ais.csv --formula 'Fe ~ BMI' --formula 'Fe ~ BMI + sex' --formula 'log(Fe) ~ BMI'
        skewfit compare small.json large.json""",
    "report": f"""Fit, check and compare, on one web page. Start here.

        Write a page with a verdict, the estimates, tail quantiles, other families and the checks of fit.
        Under --strict, a failed check ends in status 3.

        {_DATA}

        skewfit report glass.csv -o report.html
        skewfit report gag.csv --formula 'log(GAG) ~ bs(Age, df=5)' --scale Age --strict -o report.html""",
    "backtest": f"""Judge a model by rows that it has not seen.

        Fit the first rows of DATA, forecast the next, and refit as time goes on. For rows in no order, use
        --folds. The log score compares models, and tests show whether each quantile is passed as often as it
        should be. Under --strict, a failed test ends in status 3. A CSV has a row for each forecast.

        {_DATA}

        skewfit backtest fit.json --start 1000 --every 20 --quantiles 0.01,0.05 --plot backtest.png
        skewfit backtest ais.csv -y Fe -x sex --folds 5""",
    "match": """Find the distribution with given quantiles or moments.

        Find the skew t that is nearest to some quantiles, or the one that has some moments. The commands
        density, describe and simulate take the result as their model.

        With a table as DATA, each row gets a distribution, and a pipe gets CSV. A table with a row for each
        quantile needs --probability and --value.

        skewfit match --quantiles 0.05=-2.1,0.25=0.9,0.75=3.2,0.95=4.4 -o model.json
        skewfit match --mean 0 --sd 1 --skewness -0.5 --kurtosis 3 | skewfit density - --at 0 --what cdf
        skewfit match forecasts.csv --quantiles 0.05=q05,0.25=q25,0.75=q75,0.95=q95 --plot fan.pdf
        skewfit match hub.csv --probability level --value value""",
    "density": f"""Find a model's densities, probabilities and quantiles.

        Evaluate a distribution at some points, find its quantiles, or draw it. For several variables, cdf and
        sf come with an estimate of their error, and sf is the probability that every variable exceeds its
        value.

        {_MODEL}

        skewfit density --family st --xi 0 --omega 1 --alpha 3 --nu 4 --at 0.5 --what pdf,cdf
        skewfit density model.yaml --points points.csv --what logpdf
        skewfit density model.yaml --quantiles 0.01,0.5,0.99
        skewfit density fit.json --data glass.csv --plot density.pdf""",
    "simulate": f"""Draw random values from a model.

        Draw random rows. They are written as they are drawn, so any number of them needs the same memory.

        {_MODEL}

        skewfit simulate --alpha 3 --nu 4 -n 1000 --seed 1 -o draws.csv
        skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1
        skewfit simulate fit.json --data marietta.csv --seed 1""",
    "describe": f"""Summarise a model, some of its variables, or a portfolio.

        Give a distribution's moments, quantiles and expected shortfalls. Before that, --given, --marginal and
        --affine change it, in that order. The JSON holds the changed model, so other commands can read it.

        {_MODEL}

        skewfit describe --alpha 3 --nu 5
        skewfit describe model.yaml --marginal BMI,LBM
        skewfit describe fit.json --affine 0.6,0.4 | skewfit density - --quantiles 0.01""",
    "predict": """Predict the mean and quantiles for new rows.

        Predict the response for each row of covariates in the table DATA. Where the fit answers from its
        posterior, the quantiles allow for the parameters' uncertainty. Otherwise they take them as known.
        A batch of fits gives each row its own group's fit.

        MODEL is a saved fit, a model file, or - for standard input. Without it, flags give the model.

        skewfit predict fit.json new_months.csv --quantiles 0.05,0.95
        skewfit predict by_sex.jsonl children.csv --what z
        skewfit predict fit.json prices.csv --next --quantiles 0.01 --shortfall 0.025
        skewfit fit marietta.csv -y marietta -x CRSP | skewfit predict - new_months.csv""",
}


@click.pass_context
def _run(ctx: click.Context, /, **_: object) -> None:
    """Call the public function that has the command's name, and write what it returns."""
    # These load NumPy, for which `--help` must not wait.
    from skewfit.api.journal import listening
    from skewfit.cli.session import Session

    session = Session(ctx)
    with listening(session):
        keywords = session.keywords()
        session.deliver(getattr(skewfit, str(ctx.command.name))(**keywords))


# Threaded BLAS adds up in an order that depends on the number of threads, and so changes the last digits.
_THREAD_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OPENBLAS", "OMP", "MKL", "BLIS")]


class _Stopped(BaseException):
    """A signal, which is its argument, raises this so that half-written files are removed on the way out."""


class _Commands(click.Group):
    """The group of subcommands, each of which is built only when it is wanted."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return Command(cmd_name, _run, _HELP[cmd_name])
        if not ctx.resilient_parsing and not cmd_name.startswith("-"):
            ctx.fail(f"No such command {cmd_name!r}. {suggestion(cmd_name, COMMANDS)}")
        return None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "skewfit report glass.csv -o report.html",
        "skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1",
        "skewfit density --help",
    ),
)
@click.version_option(__version__, prog_name="skewfit", message="%(prog)s %(version)s")
def cli() -> None:
    """Fit, simulate and check the skew t, a distribution for data that are lopsided or have heavy tails."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit status. A failure is one message on standard error."""
    try:
        # On Windows, click would take the ~ of a formula for the home folder, and a * for a file pattern.
        return cli.main(arguments, "skewfit", standalone_mode=False, windows_expand_args=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "skewfit"
        return _fail(2, f"{error.format_message()} See '{command} --help'.")
    except InputError as error:
        return _fail(2, str(error))
    except FitError as error:
        return _fail(3, str(error))
    except _Stopped as stop:
        return _fail(128 + stop.args[0], f"Stopped by {stop.args[0].name}.")
    except MemoryError:
        return _fail(1, "Out of memory. Use fewer rows, points or --jobs, or a machine with more memory.")
    except OSError as error:
        return _fail(1, str(error))
    except Exception as error:
        if os.environ.get("SKEWFIT_TRACEBACK"):
            raise
        return _fail(
            1,
            f"Unexpected {type(error).__name__}: {error}. This is a fault in skewfit. "
            "Please report it, with the traceback that SKEWFIT_TRACEBACK=1 shows.",
        )


def main() -> NoReturn:
    """Prepare the process, run its command line and exit. This is the entry point."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"), VECLIB_MAXIMUM_THREADS="1")
    if "numpy" in sys.modules:  # as in a script that adds a model, whose BLAS has started already
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    # Matplotlib logs remarks on fonts, and Dask tracebacks, which would bury the command's own messages.
    logging.disable(logging.WARNING if os.environ.get("SKEWFIT_TRACEBACK") else logging.CRITICAL)
    # A signal that the caller ignores, as nohup does, stays ignored.
    known = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    caught = [number for number in known if signal.getsignal(number) != signal.SIG_IGN]
    for number in caught:
        signal.signal(number, _stop)
    gc.set_threshold(50_000)  # imports make many objects, and no garbage
    status = run()
    for number in caught:
        signal.signal(number, signal.SIG_DFL)
    # Discard what cannot be flushed, or Python would report a closed pipe or a full disk again on exit.
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # a last search for cycles among the libraries' objects takes a tenth of a small fit
    sys.exit(status)


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    raise _Stopped(signal.Signals(number))


def _fail(status: int, message: str) -> int:
    say(f"Error: {message}")
    return status
