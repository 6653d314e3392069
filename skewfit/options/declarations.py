"""The options of all commands.

To add one, declare it here. An option under `SELECTION` or `READING` reaches the field of its name in
`Selection` or `ReadOptions`, and a fitting command finds any other in `job.options`. Then give its type in
`api/types.py`, or in the signature of its one command. A test holds those to these declarations.

Two declarations share a name only where it means different things to different commands.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

from skewfit.options import option as kinds
from skewfit.options.option import FLAG, INPUT, NAMES, NUMBER, OUTPUT, TEXT, WHOLE_NUMBER, Option, choice

# These fit a table, or repeat a saved fit.
DATA_COMMANDS = ("fit", "profile", "healy", "compare", "report", "backtest")
_OF_ONE_MODEL = tuple(command for command in DATA_COMMANDS if command != "compare")
MODEL_COMMANDS = ("density", "simulate", "describe", "predict")  # these work on a model
COMMANDS = (*DATA_COMMANDS, "match", *MODEL_COMMANDS)
_RESAMPLING_COMMANDS = ("fit", "healy", "compare", "report")
_PARALLEL_COMMANDS = (*_RESAMPLING_COMMANDS, "backtest", "predict")
_INTERVAL_COMMANDS = ("density", "describe", "predict")
_MOMENTS = ("mean", "sd", "skewness", "kurtosis")

SELECTION = "The columns and what they mean"
FITTING = "Model and method"
OWN = "Options of this command"
MODEL_KEYS = "The model's parameters, in place of MODEL or to change it"
RESAMPLING = "Random numbers and parallel work"
WRITING = "Output"
READING = "Reading a table"
HEADINGS = (SELECTION, OWN, FITTING, MODEL_KEYS, RESAMPLING, WRITING, READING)  # as `--help` orders them

OPTIONS: list[Option] = []


@cache
def declared(command: str) -> Mapping[str, Option]:
    """Return the options that `command` takes, by name."""
    return {option.name: option for option in OPTIONS if command in option.commands}


def _declare(heading: str, commands: tuple[str, ...], *options: Option) -> None:
    """Add `options` under `heading`, for `commands` unless one names its own."""
    OPTIONS.extend(replace(each, heading=heading, commands=each.commands or commands) for each in options)


def _format(for_a_pipe: str, *commands: str) -> Option:
    """Return `--format` for `commands`. Its default is the format that a pipe gets."""
    formats = dict.fromkeys(("table", "json", "csv", for_a_pipe))
    help = (
        f"By default a terminal gets a table, a pipe {for_a_pipe.upper()}, and a file what its suffix says."
    )
    return Option("format", choice(*formats), help, commands, default=for_a_pipe, python="absent")


_list = partial(Option, default=(), repeats="joined")
_moment = partial(Option, metavar="VALUE", python="raw", overrules=("quantiles",))
_model_key = partial(Option, python="raw")  # in Python, the model's own loader checks its value

# The formatter would put every argument on a line of its own, and the table could no longer be surveyed.
# fmt: off
_declare(
    OWN, (),
    Option("model", INPUT, "", MODEL_COMMANDS, is_argument=True, python="raw"),
    Option("data", INPUT, "", (*_OF_ONE_MODEL, "match", "predict"), is_argument=True, python="raw"),
    Option("data", INPUT, "", ("compare",), is_argument=True, repeats="listed", python="raw"),
)

_declare(
    FITTING, DATA_COMMANDS,
    Option("family", TEXT,
           "st (skew t, the default), sn (skew normal), sc (skew Cauchy), t, normal, cauchy or jones-faddy.",
           _OF_ONE_MODEL,
           metavar="NAME", default="st", recorded="always", python="raw", resets=("nu",)),
    Option("family", NAMES, "Those to compare, like t,st. One alone is compared with normal, t, sn and st.",
           ("compare",), default="st", repeats="joined", recorded="always", python="raw", resets=("nu",)),
    Option("components", kinds.COMPONENTS,
           dict.fromkeys(("fit", "healy", "report", "backtest"),
                         "Fit a mixture of K, or auto to choose K by BIC."),
           _OF_ONE_MODEL, recorded="if given"),
    Option("components", kinds.COMPONENT_COUNTS, "Rank mixtures of these sizes by BIC, like 1,2,3.",
           ("compare",), recorded="if given"),
    Option("nu", NUMBER, "Fix the degrees of freedom at this value, or inf.",
           (*DATA_COMMANDS, "match"), recorded="always"),
    Option("method", choice("mle", "mple", "bayes"),
           "mle, mple (penalised) or bayes. By default mle, with the posterior where a maximum misleads.",
           recorded="always", resets=("draws",)),
    Option("level", NUMBER, "The confidence level of intervals and tests. The default is 0.95.",
           default=0.95, recorded="always"),
)

_declare(
    SELECTION, DATA_COMMANDS,
    _list("y", kinds.COLUMNS, "The columns to model, like BMI,LBM. By default, all unused numeric ones.",
          short="-y", recorded="always", python="raw"),
    _list("x", kinds.COLUMNS, "The columns that explain them. A column of text is read as categories.",
          short="-x", recorded="always", python="raw", overrules=("formula",)),
    Option("formula", TEXT, "In place of -y and -x, like 'log(Fe) ~ BMI + sex'.",
           _OF_ONE_MODEL, recorded="always", overrules=("x", "y")),
    Option("formula", TEXT, "In place of -y and -x, like 'log(Fe) ~ BMI'. Repeat it to compare formulas.",
           ("compare",), repeats="listed", recorded="always", python="raw", overrules=("x", "y")),
    Option("intercept", FLAG, "Fit a constant term (the default).", default=True, recorded="always"),
    Option("where", TEXT, "Use only the rows that meet this condition, like 'visit == 2'. Repeatable.",
           (*DATA_COMMANDS, "match"), metavar="CONDITION", repeats="all", recorded="if given", python="raw"),
    Option("weights", TEXT, "The column of weights. Whole numbers are counts, and others sampling weights.",
           metavar="COLUMN", recorded="always", python="raw"),
    Option("sampling_weights", FLAG, "The weights are those of a survey, even if they are whole numbers.",
           default=False, recorded="if given"),
    Option("below", TEXT, "The rows whose real value is below the one given, like 'wage == 0'.",
           metavar="CONDITION", repeats="either", recorded="if given", python="raw"),
    Option("above", TEXT, "The rows whose real value is above the one given, like 'status == 1'.",
           metavar="CONDITION", repeats="either", recorded="if given", python="raw"),
    Option("up_to", TEXT, "The column of upper ends, where each row is an interval. An empty end is open.",
           metavar="COLUMN", recorded="if given", python="raw"),
    Option("rounded", NUMBER, "The response is rounded to this step.", metavar="STEP", recorded="if given"),
    Option("scale", kinds.TERMS, "Let the log of the scale omega depend on these terms, like age.",
           repeats="summed", recorded="if given", python="raw"),
    Option("skew", kinds.TERMS, "Let the slant alpha depend on these terms.",
           repeats="summed", recorded="if given", python="raw"),
    Option("volatility", FLAG, "Let the scale follow the sizes of earlier rows, as that of returns does.",
           default=False, recorded="if given"),
    Option("copula", choice("st", "t", "normal", "none"),
           "Fit each response on its own, and join them by this copula. Under --volatility it is t.",
           recorded="if given"),
    Option("cluster", TEXT, "Allow for dependence among the rows of each group, like patient.",
           metavar="COLUMN", recorded="if given", python="raw"),
    _list("time", kinds.COLUMNS, "The dates or numbers that put the rows in order. Detected by default.",
          recorded="if given"),
)

_declare(
    READING, COMMANDS,
    Option("sep", TEXT, "The table's separator, such as ';', tab or space.",
           metavar="CHAR", recorded="if given"),
    Option("decimal", choice(".", ","), "The table's decimal mark.", recorded="if given"),
    Option("encoding", TEXT, "The table's encoding, such as cp1252.", metavar="NAME", recorded="if given"),
    Option("header", FLAG, "Whether the first row holds names.", recorded="if given"),
    _list("na", kinds.COLUMNS, "Also read VALUE as missing. Repeatable.",
          metavar="VALUE", recorded="if given"),
    Option("sheet", TEXT, "The sheet of an xlsx workbook, by its name or the number of its tab.",
           metavar="NAME", recorded="if given"),
    Option("skip", WHOLE_NUMBER, "Ignore the first N lines.", recorded="if given"),
    Option("table", WHOLE_NUMBER, "Read the Nth table, where several stand one below another.",
           recorded="if given"),
)

_declare(
    RESAMPLING, (*_RESAMPLING_COMMANDS, "backtest"),
    Option("draws", WHOLE_NUMBER, "Draws from the posterior: 2000 by default, and 0 for none.",
           ("fit", "healy", "report", "backtest"), recorded="if given"),
    Option("bootstrap", WHOLE_NUMBER, {
        "fit": "Add percentile intervals from N resamples of the rows.",
        "healy": "Simulate and refit N samples, for an envelope and a p-value.",
        "compare": "Calibrate each test on N samples simulated from its null fit.",
        "report": "Add percentile intervals, and calibrate the comparison, with N replicates.",
    }, _RESAMPLING_COMMANDS, default=0),
    Option("seed", WHOLE_NUMBER,
           "The seed of the random numbers. One is printed by default, but posteriors, folds and sums use 0.",
           (*_RESAMPLING_COMMANDS, "backtest", "simulate", "describe", "predict"), recorded="if given"),
    Option("jobs", kinds.INTEGER,
           "Work in N processes. With -1, long work uses every core. Default: -1, but 1 in Python.",
           _PARALLEL_COMMANDS, short="-j", python="raw", overrules=("scheduler",)),
    Option("scheduler", TEXT, "Send the work to this Dask scheduler.",
           _PARALLEL_COMMANDS, metavar="ADDRESS", python="raw", overrules=("jobs",)),
)

_declare(
    OWN, ("fit", "report", "backtest"),
    _list("by", kinds.COLUMNS,
          dict.fromkeys(("fit", "backtest"), "Fit each group of rows on its own, like sex or site,year."),
          recorded="if given"),
    Option("each", FLAG, dict.fromkeys(("fit", "backtest"), "Fit each response on its own."), default=False),
)

_declare(
    OWN, ("profile",),
    _list("param", NAMES, "One or two parameters, as the fit names them, or log_nu or log_omega."),
    _list("range", kinds.RANGES, "The ends of the grid, like 0.5,2, for each parameter in turn."),
    _list("points", kinds.COUNTS, "Grid points for each parameter. The default is 51."),
)

_declare(
    OWN, ("healy",),
    Option("kind", choice("pp", "qq"),
           "Compare probabilities (the default), or quantiles, which show the tails.", default="pp"),
    Option("marginals", FLAG, "Add a QQ plot of each response's residuals.", default=False),
    Option("outliers", WHOLE_NUMBER, "Name the N least likely rows; 3 by default.", default=3),
)

_declare(
    OWN, ("backtest",),
    Option("start", WHOLE_NUMBER, "The rows in the first fit. The default is half of them."),
    Option("every", WHOLE_NUMBER, "Refit after every N rows. The default makes about 50 refits."),
    Option("window", WHOLE_NUMBER, "Refit to the last N rows only, in place of all the earlier ones."),
    Option("folds", WHOLE_NUMBER, "For rows in no order: forecast each of N random parts from the others.",
           overrules=("start", "every", "window")),
    _list("quantiles", kinds.PROBABILITIES, "The quantiles to test. The default is 0.01,0.05,0.95,0.99."),
    _list("shortfall", kinds.PROBABILITIES, "Also judge the expected shortfalls of these lower tails."),
)

_declare(
    FITTING, ("match",),
    Option("family", TEXT, "st (the default), sn, sc, t, normal or cauchy.",
           metavar="NAME", default="st", python="raw"),
    Option("min_nu", NUMBER, "The least nu to allow. An expected shortfall needs more than 1."),
    Option("max_nu", NUMBER, "The greatest nu to allow."),
)

_declare(
    OWN, ("match",),
    _list("quantiles", kinds.QUANTILE_PAIRS,
          "Each probability with its quantile: 0.05=-2.1, or 0.05=COLUMN.",
          overrules=(*_MOMENTS, "probability", "value")),
    _moment("mean", TEXT, "The mean, which is 0 by default. Each moment is a number or a column."),
    _moment("sd", TEXT, "The standard deviation. The default is 1."),
    _moment("skewness", TEXT, "The standardised third moment."),
    _moment("kurtosis", TEXT, "The excess kurtosis, which is 0 for the normal."),
    Option("probability", TEXT, "In a table with a row for each quantile, the column of probabilities.",
           metavar="COLUMN", overrules=("quantiles", *_MOMENTS)),
    Option("value", TEXT, "In such a table, the column of the quantiles' values.",
           metavar="COLUMN", overrules=("quantiles", *_MOMENTS)),
    Option("along", TEXT, "The column of dates or labels for the fan chart. Detected by default.",
           metavar="COLUMN"),
    Option("outcome", TEXT, "What really happened, to draw over the fan chart.", metavar="COLUMN"),
)

_declare(
    OWN, ("density",),
    _list("what", NAMES, "Any of pdf, logpdf, cdf, sf, logcdf, logsf, z, typicality. The default is pdf."),
    Option("at", kinds.POINTS, "Values, or one point, or a column of a table of distributions. Repeatable.",
           repeats="listed", python="raw", overrules=("points", "grid", "quantiles")),
    Option("points", INPUT, "A table of points, with a column for each variable.",
           python="raw", overrules=("at", "grid", "quantiles")),
    Option("grid", NAMES, "Evenly spaced points, for all variables or for each.",
           metavar="LOW:HIGH:COUNT", repeats="joined", overrules=("at", "points", "quantiles")),
    Option("quantiles", kinds.PROBABILITIES, "Find the quantiles at these probabilities, for one variable.",
           repeats="joined", overrules=("at", "points", "grid")),
    Option("upper", FLAG, "Take --quantiles as probabilities above, not below.", default=False),
    _list("marginal", NAMES, "Use the distribution of these variables only."),
    Option("data", INPUT, "Observations to lay over the figure.", python="raw"),
)

_declare(
    OWN, ("simulate",),
    Option("n", WHOLE_NUMBER, "Rows to draw. The default is 1000, or those of --data.", short="-n"),
    Option("method", choice("conditioning", "transformation", "sign-flip", "polar", "maximum"),
           "How to construct the draws. All methods give the same distribution."),
    Option("data", INPUT, "A regression's covariates. Rows repeat if -n asks for more.", python="raw"),
)

_declare(
    OWN, ("describe",),
    _list("given", kinds.ASSIGNMENTS, "Condition on these values, like BMI=22.", ("describe", "simulate")),
    _list("marginal", NAMES, "Keep these variables, in this order."),
    Option("affine", kinds.MATRIX, "Describe a + AY for this A: weights like 0.6,0.4, or rows.",
           python="raw"),
    Option("shift", kinds.NUMBERS, "The constants a that --affine adds, in a + AY.", python="raw"),
    Option("affine_names", NAMES, "Names for the variables of a + AY."),
    _list("quantiles", kinds.PROBABILITIES, "Probabilities of the marginal quantiles."),
    _list("shortfall", kinds.PROBABILITIES, "Tail probabilities of the expected shortfalls."),
)

_declare(
    OWN, ("predict",),
    _list("quantiles", kinds.PROBABILITIES, "The quantiles to give. The default is 0.05,0.5,0.95."),
    _list("shortfall", kinds.PROBABILITIES, "Add the expected shortfalls of tails with these probabilities."),
    Option("next", FLAG, "Forecast only the row after the last, from the rows before it.", default=False),
    Option("conditional", FLAG, "Predict each response from the others that its row has.", default=False),
    _list("what", NAMES,
          "Score the observed response, by any of pdf, logpdf, cdf, sf, logcdf, logsf, z, typicality."),
)

_declare(
    OWN, ("describe", "predict", "backtest"),
    Option("portfolio", kinds.WEIGHTS, "Answer for a weighted sum, like AAPL=0.6,XOM=0.4, or a file's."),
    Option("horizon", WHOLE_NUMBER, {
        "predict": "Answer for the sum of N rows, from each row on.",
        "backtest": "Test the sums of N rows, in periods that do not overlap.",
        "simulate": "Draw paths of the N rows after the last of --data, or of the fit's own.",
    }, ("predict", "backtest", "simulate")),
)

_declare(
    OWN, _INTERVAL_COMMANDS,
    Option("errors", FLAG, "For a regression, use the distribution of its errors.",
           ("density", "simulate", "describe"), default=False),
    Option("own_scale", FLAG, "For a fit of log(y) or the like, answer in the units of y itself.",
           ("density", "simulate", "describe"), default=False),
    Option("intervals", FLAG, "Add NAME_lower and NAME_upper, from a fit's draws or covariance.",
           default=False),
    Option("level", NUMBER, "The confidence level of the intervals. The default is the fit's."),
)

_declare(
    MODEL_KEYS, MODEL_COMMANDS,
    _model_key("family", TEXT, "st (the default), sn, sc, t, normal, cauchy, jones-faddy, esn, est, "
               "pearson7, pearson2, sun or perturbed."),
    _model_key("names", NAMES, "The variables' names."),
    _model_key("xi", kinds.NUMBERS, "The location, which is not the mean, like 0 or 20.2,62."),
    _model_key("omega", kinds.NUMBERS, "The scale, which is not the standard deviation."),
    _model_key("Omega", kinds.MATRIX, "The scale matrix, like '1,0.5;0.5,2'."),
    _model_key("alpha", kinds.NUMBERS, "The slant: 0 is symmetric, and more gives a longer right tail."),
    _model_key("nu", NUMBER, "The degrees of freedom: few give heavy tails, and inf the lightest."),
    _model_key("tau", kinds.NUMBERS, "Threshold of esn, est and sun."),
    _model_key("hidden", TEXT, "For est: normal (the default), or t as in a conditional skew t."),
    _model_key("a", NUMBER, "Left-tail parameter of jones-faddy."),
    _model_key("b", NUMBER, "Right-tail parameter of jones-faddy."),
    _model_key("M", NUMBER, "Exponent of pearson7."),
    _model_key("Delta", kinds.MATRIX, "For sun: a row for each variable, and a column for each constraint."),
    _model_key("Gamma", kinds.MATRIX, "For sun: the hidden constraints' correlations."),
    _model_key("f", kinds.FAMILY, "For perturbed: the density, like normal or '{family: t, nu: 4}'."),
    _model_key("G", kinds.FAMILY, "For perturbed: the skewing distribution, like logistic."),
    _model_key("w", TEXT, "For perturbed: an odd expression in y1, y2, ..."),
    _model_key("constants", kinds.ASSIGNMENTS, "For perturbed: the constants in w."),
    _model_key("terms", NAMES, "A regression's terms, like intercept,CRSP."),
    _model_key("beta", kinds.MATRIX, "A regression's coefficients, with a row for each term."),
    Option("scale", kinds.FAMILY, "The terms and coefficients of log omega.", python="only"),
    Option("skew", kinds.FAMILY, "The terms and coefficients of alpha.", python="only"),
)

_declare(
    WRITING, COMMANDS,
    Option("output", OUTPUT, "Write the numbers to this file.", short="-o", python="absent"),
    _format("json", "fit", "profile", "healy", "compare", "match", "describe", "backtest"),
    _format("csv", "density", "simulate", "predict"),
    _format("html", "report"),
    Option("plot", OUTPUT, "Draw the figure in this PNG, PDF or SVG file.",
           (*DATA_COMMANDS, "match", "density", "predict"), python="absent"),
    Option("residuals", OUTPUT, "Write each row's fitted value, residual and squared distance Q here.",
           ("fit", "report"), python="absent"),
    Option("quiet", FLAG, "Print no notes and no progress.", short="-q", default=False, python="absent"),
    Option("strict", FLAG, "Fail with status 3 on any warning.", default=False),
    _list("allow", NAMES, "Accept the mistake or warning with this code. Repeatable.", metavar="CODE"),
)

# fmt: on
