"""The subcommands: what `--help` says of each, and the one function that runs them all."""

import inspect

import click

import skewfit
from skewfit.cli.parser import CommandWithHeadings, examples, parameters

_MODEL = "MODEL: a model file, a saved fit, a table of distributions, '-' for standard input, or flags."

# A command's line in the list of commands, then the text of its own help, and then its examples.
_HELP = {
    "fit": """Fit a skew t, or a relative, to a table.

        Fit y ~ St(beta'x, Omega, alpha, nu) to DATA.

        DATA is a table (CSV, xlsx or Parquet), '-' for standard input, or a saved fit to repeat.

        skewfit fit glass.csv
        skewfit fit glass.csv --method bayes -o fit.json
        skewfit fit marietta.csv -y marietta -x CRSP -o fit.json --plot fit.pdf
        skewfit fit ais.csv --formula 'log(Fe) ~ BMI + sex' --bootstrap 1000 --seed 1 --jobs 2
        skewfit fit ais.csv -y BMI --by sport -o by_sport.csv""",
    "profile": """Likelihood intervals and regions.

        Maximise the likelihood of DATA with one or two parameters fixed at each point of a grid.

        One parameter gets a likelihood interval, and two get confidence regions. DATA is a table or a saved
        fit.

        skewfit profile glass.csv --param alpha
        skewfit profile glass.csv --param alpha --param log_nu --plot profile.png
        skewfit profile fit.json --param 'beta[CRSP]' --range 0.5,2 --points 31""",
    "healy": """Check a fit, with Healy's plot and four tests.

        Compare each row's distance Q with its distribution, for the normal fit and for the chosen family.

        Then test the residuals' location, spread, shape and order. DATA is a table or a saved fit.

        skewfit healy fit.json --plot healy.png
        skewfit healy ais.csv -y BMI,LBM --kind qq --marginals --bootstrap 999 --seed 1 --plot qq.pdf""",
    "compare": """Compare families by AIC, BIC and tests.

        Fit several families to DATA, and test each against those that contain it.

        DATA is a table or a saved fit.

        skewfit compare glass.csv --bootstrap 999 --seed 1
        skewfit compare glass.csv --family st,jones-faddy --plot both.pdf""",
    "report": """Fit, check and compare, on one web page.

        Write a page with a verdict, the estimates, tail quantiles, rival families and the checks.

        DATA is a table or a saved fit. Under --strict, a failed check ends in status 3.

        skewfit report glass.csv -o report.html
        skewfit report gag.csv --formula 'log(GAG) ~ bs(Age, df=5)' --scale Age --strict -o report.html""",
    "match": """The distribution with given quantiles or moments.

        Find the skew t nearest to some quantiles, or the one with some moments.

        With DATA, each row of that table gets a distribution, and a pipe gets CSV. density, describe and
        simulate take the result as their model.

        skewfit match --quantiles 0.05=-2.1,0.25=0.9,0.75=3.2,0.95=4.4 -o model.json
        skewfit match --mean 0 --sd 1 --skewness -0.5 --kurtosis 3
        skewfit match forecasts.csv --quantiles 0.05=q05,0.25=q25,0.75=q75,0.95=q95 --plot fan.pdf""",
    "density": f"""Densities, probabilities and quantiles of a model.

        Evaluate or draw {_MODEL}

        For several variables, cdf and sf come with an estimate of their error, and sf is the probability that
        every variable exceeds its value.

        skewfit density --family st --xi 0 --omega 1 --alpha 3 --nu 4 --at 0.5 --what pdf,cdf
        skewfit density model.yaml --points points.csv --what logpdf
        skewfit density model.yaml --quantiles 0.01,0.5,0.99
        skewfit density fit.json --data glass.csv --plot density.pdf""",
    "simulate": f"""Draw random values from a model.

        Draw from {_MODEL}

        Rows are written as they are drawn, so any number of them needs the same memory.

        skewfit simulate --alpha 3 --nu 4 -n 1000 --seed 1 -o draws.csv
        skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1
        skewfit simulate fit.json --data marietta.csv --seed 1""",
    "describe": f"""Moments, quantiles, marginals and portfolios of a model.

        Summarise {_MODEL}

        --given, --marginal and --affine apply in that order. The JSON result holds the new model, so other
        commands can read it.

        skewfit describe --alpha 3 --nu 5
        skewfit describe model.yaml --marginal BMI,LBM
        skewfit describe fit.json --affine 0.6,0.4 | skewfit density - --quantiles 0.01""",
    "predict": """Location, mean and quantiles for new rows.

        Predict from MODEL for each row of covariates in DATA.

        MODEL is a saved fit, a model file, '-' for standard input, or flags. After --method bayes the
        quantiles allow for the parameters' uncertainty; otherwise they take them as known.

        skewfit predict fit.json new_months.csv --quantiles 0.05,0.95
        skewfit fit marietta.csv -y marietta -x CRSP | skewfit predict - new_months.csv""",
}


def subcommand(name: str) -> click.Command:
    """Return the click command `name`."""
    summary, *text, lines = inspect.cleandoc(_HELP[name]).split("\n\n")
    help, epilog = "\n\n".join(text), examples(*lines.splitlines())
    return CommandWithHeadings(name, None, _run, parameters(name), help, epilog, short_help=summary)


@click.pass_context
def _run(ctx: click.Context, /, **_: object) -> None:
    """Call the public function that has the command's name, and write what it returns."""
    # These load NumPy, for which `--help` must not wait.
    from skewfit.api.journal import listening
    from skewfit.cli.call import Call
    from skewfit.cli.session import Session

    call = Call.of(ctx)
    session = Session(call)
    with listening(session):
        keywords = call.keywords(session.note)
        session.deliver(getattr(skewfit, call.options.command)(**keywords))
