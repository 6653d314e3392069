"""`skewfit compare`: are the skewness and the heavy tails needed?"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.data_options import DataChoice, bootstrap_option, data_options, resampling_for
from skewfit.cli.options import (
    examples,
    list_option,
    parallel_options,
    plot_option,
    reader_options,
    seed_option,
)
from skewfit.cli.session import Session, session_options
from skewfit.cli.text import printable, render_table
from skewfit.errors import FitError

if TYPE_CHECKING:
    from skewfit.diagnostics.compare import Comparison
    from skewfit.diagnostics.parallel import Workers
    from skewfit.files.tables.options import ReadOptions


@click.command(
    short_help="Compare families by AIC, BIC and tests.",
    epilog=examples(
        "skewfit compare glass.csv --bootstrap 999 --seed 1",
        "skewfit compare glass.csv --family st,jones-faddy --plot both.pdf",
    ),
)
@session_options("json")
@data_options(
    list_option("--family", help="One family joins normal, t, sn and st. Several, like t,st, stand alone.")
)
@bootstrap_option("Calibrate each test on N samples simulated from its null fit.")
@seed_option
@plot_option
@parallel_options
@reader_options
def compare(
    bootstrap: int,
    seed: int | None,
    plot: str | None,
    session: Session,
    choice: DataChoice,
    workers: "Workers",
    reading: "ReadOptions",
) -> None:
    """Fit several families to DATA, and test each against those that contain it.

    DATA is a table or a saved fit.
    """
    from skewfit.diagnostics import compare as comparing
    from skewfit.files.csv_out import columns_of

    job = choice.load(session, reading)
    families = [job.family] if isinstance(job.family, str) else list(job.family or ())
    candidates = comparing.family_options(families, job.nu, job.method)
    resampling = resampling_for(bootstrap, seed, workers, session)
    result = comparing.compare(job.dataset(session).observations, candidates)
    if resampling:
        with session.progress(bootstrap * len(result.nulls), "Bootstrap") as advance:
            result = comparing.calibrated(result, resampling.reporting_to(advance))
    session.warn(*result.warnings)
    if plot:
        from skewfit.diagnostics.fit_view import overlay_view
        from skewfit.plots.fit import overlay_figure

        session.add_figure(
            plot, overlay_figure(overlay_view(list(result.fits.values()), result.fits[result.best("aic")]))
        )
    document = _document(result)
    document |= {"bootstrap": {"replicates": bootstrap, "seed": resampling.seed}} if resampling else {}
    session.deliver(
        table=lambda: _summary(result, document),
        json=lambda: document,
        csv=lambda: columns_of(_rows(document)),
    )
    for family, reason in result.failures.items():
        raise FitError(f"The family {family!r} could not be fitted; the output has the others. {reason}")


def _document(result: "Comparison") -> dict[str, Any]:
    fits = [
        {
            "family": family,
            "parameters": len(fit.estimates),
            "loglik": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
        }
        | ({} if fit.penalized_loglik is None else {"penalized_loglik": fit.penalized_loglik})
        | {"boundary": fit.boundary, "model": fit.model}
        for family, fit in result.fits.items()
    ]
    return {
        "n": next(iter(result.fits.values())).n,
        "fits": fits + [{"family": family, "error": reason} for family, reason in result.failures.items()],
        "tests": [asdict(test) for test in result.tests],
        "best": {criterion: result.best(criterion) for criterion in ("aic", "bic")},
        "warnings": result.warnings,
    }


def _rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each family, with its tests against the families nested in it."""
    rows = {}
    for fit in document["fits"]:
        rows[fit["family"]] = {key: value for key, value in fit.items() if key != "model"}
        rows[fit["family"]]["boundary"] = " ".join(fit.get("boundary", ()))
    keys = ["statistic", "p_value"] + ["bootstrap_p_value"] * ("bootstrap" in document)
    for test in document["tests"]:
        rows[test["alternative"]] |= {f"{key}_vs_{test['null']}": test[key] for key in keys}
    return list(rows.values())


def _summary(result: "Comparison", document: dict[str, Any]) -> str:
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
        [t.null, t.alternative, f"{t.statistic:.3f}", t.null_law, t.p_value, *[t.bootstrap_p_value] * tested]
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
