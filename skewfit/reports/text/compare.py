"""A comparison of families as tables."""

from typing import Any

from skewfit.files.csv_out import Columns, columns_of
from skewfit.inference.compare import Comparison
from skewfit.reports.text.layout import printable, render_table


def comparison_columns(document: dict[str, Any]) -> Columns:
    """A row for each family, with its tests against the families nested in it."""
    rows = {}
    for fit in document["fits"]:
        rows[fit["family"]] = {key: value for key, value in fit.items() if key != "model"}
        rows[fit["family"]]["boundary"] = " ".join(fit.get("boundary", ()))
    keys = ["statistic", "p_value"] + ["bootstrap_p_value"] * ("bootstrap" in document)
    for test in document["tests"]:
        rows[test["alternative"]] |= {f"{key}_vs_{test['null']}": test[key] for key in keys}
    return columns_of(list(rows.values()))


def comparison_summary(result: Comparison, document: dict[str, Any]) -> str:
    fits = [
        [
            family,
            len(fit.estimates),
            *(f"{v:.3f}" for v in (fit.loglik, fit.aic, fit.bic)),
            " ".join(fit.boundary),
        ]
        for family, fit in result.fits.items()
    ]
    tested = "bootstrap" in document
    tests = [
        [
            t.null,
            t.alternative,
            f"{t.statistic:.3f}",
            t.null_law,
            t.p_value,
            *[t.bootstrap_p_value] * tested,
        ]
        for t in result.tests
    ]
    names = ", ".join(next(iter(result.fits.values())).observations.names)
    header = ["null", "against", "LR", "null law", "p-value", *["bootstrap p-value"] * tested]
    remarks = [f"Least AIC: {document['best']['aic']}. Least BIC: {document['best']['bic']}."]
    if any(":" in test.null_law for test in result.tests):
        remarks.append(
            "chi2(j:k) is an even mixture of the two chi-squares, because nu = inf is on a boundary."
        )
    if tests and not tested:
        remarks.append("These laws are for large samples. --bootstrap 999 calibrates them.")
    sections = [
        printable(f"Families for {names}, n = {document['n']:,}"),
        render_table(["family", "parameters", "log-likelihood", "AIC", "BIC", "infinite"], fits),
        render_table(header, tests, 3) if tests else "",
        "\n".join(remarks),
    ]
    return "\n\n".join(filter(None, sections))
