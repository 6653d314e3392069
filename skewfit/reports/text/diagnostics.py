"""What judges a fit, as text and as columns: a comparison, a profile, Healy's check, a backtest."""

import math
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import plural
from skewfit.files.writers import Columns, columns_of
from skewfit.jsonable import Document
from skewfit.models.skew_t_family.specification import FAMILIES
from skewfit.reports.text.checks import checks_summary, p_value_text
from skewfit.reports.text.fit import heading
from skewfit.reports.text.layout import format_value, paragraphs, printable, render_table

if TYPE_CHECKING:
    from skewfit.inference.compare import Comparison
    from skewfit.inference.healy import Healy, Panel
    from skewfit.inference.profile import Profile

# A table of two parameters with so many columns still fits across a terminal.
_SHOWN_POINTS = 11
_RESULTS = {True: "passed", False: "failed", None: "hidden"}


def comparison_columns(document: Document) -> Columns:
    """Return a row for each family, with its tests against the families nested in it."""
    rows = {}
    for fit in document["fits"]:
        rows[fit["family"]] = {key: value for key, value in fit.items() if key != "model"}
        rows[fit["family"]]["boundary"] = " ".join(fit.get("boundary", ()))
    keys = ["statistic", "p_value", *(["bootstrap_p_value"] if "bootstrap" in document else [])]
    for test in document["tests"]:
        rows[test["alternative"]] |= {f"{key}_vs_{test['null']}": test[key] for key in keys}
    return columns_of(list(rows.values()))


def preference(document: Document, has_names: bool = False) -> str:
    """Return a sentence on which of the compared models AIC and BIC prefer."""
    by_aic, by_bic = map(repr if has_names else family_in_words, document["best"].values())
    if by_aic == by_bic:
        return f"AIC and BIC both prefer {by_aic}. For each, lower is better."
    return f"AIC prefers {by_aic}, and BIC, which favours fewer parameters, prefers {by_bic}."


def family_in_words(label: str) -> str:
    """Return a model's label in a comparison as a phrase, such as "the skew t" for st."""
    first, _, rest = label.partition(" ")
    if first.isdecimal():
        return f"a mixture of {first}" if first != "1" else "one component"
    return f"the {FAMILIES[first].title if first in FAMILIES else first} {rest}".rstrip()


def comparison_summary(result: "Comparison", document: Document) -> str:
    """Return all that `compare` shows on a terminal."""
    from skewfit.inference.compare import SCORE_TEST

    names = ", ".join(next(iter(result.fits.values())).observations.names)
    fits = []
    for family, fit in result.fits.items():
        criteria = [f"{value:.3f}" for value in (result.loglik(family), *result.criteria(family).values())]
        fits.append([family, fit.free_parameters, *criteria, " ".join(fit.boundary)])
    header = ["null", "against", "LR", "null distribution", "p-value"]
    tests: list[list[object]] = [
        [test.null, test.alternative, f"{test.statistic:.3f}", test.null_law, test.p_value]
        for test in result.tests
    ]
    remarks = [printable(preference(document, result.has_names))]
    ratios = [test for test in result.tests if not test.null_law.startswith(SCORE_TEST)]
    if len(ratios) < len(tests):
        remarks.append(
            "A score test asks if the smaller fit's residuals follow the added terms. Unlike LR, it"
        )
        remarks.append("holds where the model is only nearly right.")
    elif result.has_names and not tests:
        remarks.append("No model is tested, as none is a special case of another.")
    are_mixtures = any(fit.model.components for fit in result.fits.values())
    if are_mixtures:
        remarks.append("There are no p-values: the chi-square theory fails for the number of components.")
    if any(fit.margins for fit in result.fits.values()):
        remarks.append("A copula is fitted in two stages, so it is ranked, and not tested.")
    if any(":" in test.null_law for test in result.tests):
        remarks.append(
            "chi2(j:k) is an even mixture of the two chi-squares, because nu = inf is on a boundary."
        )
    if "bootstrap" in document:
        header.append("bootstrap p-value")
        tests = [[*row, test.bootstrap_p_value] for row, test in zip(tests, result.tests, strict=True)]
    elif any(map(result.is_simulated, result.tests)):
        remarks.append("simulated(N) gives no p-value below 1/(N + 1). --bootstrap 999 gives finer ones.")
    elif ratios and "design_effect" not in document:
        remarks.append("These distributions are for large samples. --bootstrap 999 calibrates them.")
    if "design_effect" in document:
        remarks.append(
            f"AIC and BIC count {result.design_effect:.3g} rows as one independent row."
            + (" Each LR that is tested is divided by its own such number." if ratios else "")
        )
    subject, first = ("Mixtures", "components") if are_mixtures else ("Families", "family")
    subject, first = ("Models", "model") if result.has_names else (subject, first)
    return paragraphs(
        printable(f"{subject} for {names}, n = {document['n']:,}"),
        render_table([first, "parameters", "log-likelihood", "AIC", "BIC", "infinite"], fits),
        render_table(header, tests, 3) if tests else "",
        "\n".join(remarks),
    )


def profile_columns(result: "Profile") -> Columns:
    """Return a row for each point of the grid."""
    mesh = np.meshgrid(*result.grids, indexing="ij")
    columns = {axis.name: values.ravel() for axis, values in zip(result.axes, mesh, strict=True)}
    return columns | {"deviance": result.deviance.ravel()}


def profile_summary(result: "Profile") -> str:
    """Return the maximum, the interval or regions, and the deviance at some evenly spaced points."""
    names = [axis.name for axis in result.axes]
    evenly = (np.linspace(0, len(grid) - 1, _SHOWN_POINTS) for grid in result.grids)
    picks = [np.unique(places.round().astype(int)) for places in evenly]
    down, deviance = result.grids[0][picks[0]].tolist(), result.deviance[np.ix_(*picks)]
    estimates = ", ".join(
        f"{name} = {format_value(at, 5)}" for name, at in zip(names, result.estimates, strict=True)
    )
    lines = [heading(result.fit.keys, result.fit.model, "profile"), printable(f"Maximum at {estimates}")]
    if result.design_effect > 1:
        lines.append(f"Each deviance is divided by the design effect, {result.design_effect:.3g}")
    if interval := result.interval:
        ends = f"[{format_value(interval.lower, 5)}, {format_value(interval.upper, 5)}]"
        lines.append(printable(f"{100 * interval.level:g}% likelihood interval for {names[0]}: {ends}"))
        lines += [
            printable(f"Deviance at {names[0]} = {at:g}: {value:.4f}")
            for at, value in result.landmarks.items()
        ]
        table = render_table([names[0], "deviance"], zip(down, map(_rounded, deviance), strict=True), 4)
    else:
        bounds = ", ".join(f"{100 * level:g}% {at:.2f}" for level, at in result.contours.items())
        lines.append(f"Confidence regions are where the deviance is below: {bounds}")
        across = [format_value(value, 3) for value in result.grids[1][picks[1]].tolist()]
        rows = [[value, *map(_rounded, row)] for value, row in zip(down, deviance, strict=True)]
        table = render_table([f"{names[0]} \\ {names[1]}", *across], rows, 3)
    return "\n".join([*lines, "", table])


def _rounded(deviance: float) -> str | None:
    return None if math.isnan(deviance) else f"{deviance:.2f}"


def healy_columns(result: "Healy") -> Columns:
    """Return a row for each point of each panel: those of Q first, and then those of each response."""
    parts: list[tuple[str, str, Panel]] = [(panel.family, "Q", panel) for panel in result.panels]
    parts += [(result.panels[-1].family, name, panel) for name, panel in result.marginals.items()]
    points = [panel.to_dict() for *_, panel in parts]
    return {
        "family": [family for family, _, panel in parts for _ in panel.nominal],
        "variable": [name for _, name, panel in parts for _ in panel.nominal],
        **{key: np.concatenate([own[key] for own in points]) for key in points[0]},
    }


def healy_summary(title: str, document: Document, can_be_simulated: bool) -> str:
    """Return all that `healy` shows on a terminal."""
    panels = document["panels"]
    labels = {"family": "family", "max_gap": "largest gap", "anderson_darling": "Anderson-Darling"}
    if "bootstrap" in document:
        labels["p_value"] = "p-value"
    sections = [
        f"{title}\nHealy's check: the gap between the observed and nominal probabilities of Q",
        render_table(list(labels.values()), [[panel.get(key) for key in labels] for panel in panels], 3),
    ]
    if outliers := [[panel["family"], *row.values()] for panel in panels for row in panel["outliers"]]:
        header = ["family", "line", "row", "Q", "tail probability"]
        sections.append(f"Least likely rows\n{render_table(header, outliers, 4)}")
    sections.append(checks_summary(document["checks"]))
    if can_be_simulated and "bootstrap" not in document:
        sections.append("Add --bootstrap 999 for a p-value of Healy's check, and --plot FILE for the figure.")
    return paragraphs(*sections)


def backtest_summary(document: Document) -> str:
    """Return all that `backtest` shows on a terminal."""
    settings, has_several = document["settings"], len({row["response"] for row in document["quantiles"]}) > 1
    if "folds" in settings:
        scheme = f"in {settings['folds']:,} folds"
    else:
        fitted = f"the last {settings['window']:,}" if settings["window"] else "all earlier"
        every = plural(settings["every"], "row")
        scheme = f"after row {settings['start']:,}, refitting every {every} to {fitted} rows"
    if (horizon := settings.get("horizon", 1)) > 1:
        scheme = f"of {horizon:,} rows each {scheme}"
    header = ["quantile", "expected below", "observed below", "p (rate)", "p (independence)", "result"]

    def label(row: Document) -> str:
        return f"{100 * row['probability']:g}%" + (f" of {row['response']}" if has_several else "")

    rows = []
    for row in document["quantiles"]:
        p_values = p_value_text(row["p_rate"]), p_value_text(row["p_independence"])
        rows.append([label(row), row["expected"], row["observed"], *p_values, _RESULTS[row["passed"]]])
    tails = [
        [
            f"lowest {label(row)}",
            row["rows"],
            row["expected"],
            row["observed"],
            p_value_text(row["p_value"]),
            _RESULTS[row["passed"]],
        ]
        for row in document["shortfalls"]
    ]
    return paragraphs(
        f"{document['title']}\n{plural(document['forecasts'], 'forecast')} {scheme}",
        render_table(header, rows, 4),
        render_table(["shortfall", "rows", "forecast mean", "observed mean", "p (depth)", "result"], tails, 4)
        if tails
        else "",
        printable(
            f"Log score {document['log_score']:.5g} a row, in the units of {', '.join(document['units'])}. "
            "Higher is better."
        ),
    )
