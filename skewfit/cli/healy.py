"""`skewfit healy`: does the model fit?"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.data_options import DataChoice, bootstrap_option, data_options, resampling_for
from skewfit.cli.options import examples, parallel_options, plot_option, reader_options, seed_option
from skewfit.cli.session import Session, session_options
from skewfit.cli.text import render_table
from skewfit.cli.values import WHOLE_NUMBER

if TYPE_CHECKING:
    from skewfit.diagnostics.healy import Healy, Panel
    from skewfit.diagnostics.parallel import Workers
    from skewfit.files.dataset import Dataset
    from skewfit.files.tables.options import ReadOptions


@click.command(
    short_help="Check a fit with Healy's plot.",
    epilog=examples(
        "skewfit healy fit.json --plot healy.png",
        "skewfit healy ais.csv -y BMI,LBM --kind qq --marginals --bootstrap 999 --seed 1 --plot healy.pdf",
    ),
)
@session_options("json")
@data_options()
@click.option(
    "--kind",
    type=click.Choice(["pp", "qq"], case_sensitive=False),
    default="pp",
    help="Compare probabilities (the default), or quantiles, which show the tails.",
)
@click.option("--marginals", is_flag=True, help="Add a QQ plot of each response's residuals.")
@click.option(
    "--outliers", type=WHOLE_NUMBER, default=3, metavar="N", help="Name the N furthest rows; 3 by default."
)
@bootstrap_option("Simulate and refit N samples, for an envelope and a p-value.")
@seed_option
@plot_option
@parallel_options
@reader_options
def healy(
    kind: str,
    marginals: bool,
    outliers: int,
    bootstrap: int,
    seed: int | None,
    plot: str | None,
    session: Session,
    choice: DataChoice,
    workers: "Workers",
    reading: "ReadOptions",
) -> None:
    """Compare each row's distance Q with its law, for the normal fit and for the chosen family.

    DATA is a table or a saved fit.
    """
    from skewfit.cli.fit_report import heading
    from skewfit.diagnostics.healy import healy as compute

    job = choice.load(session, reading)
    resampling = resampling_for(bootstrap, seed, workers, session)
    dataset = job.dataset(session)
    fits = [job.fit(dataset)]
    if job.family != "normal":
        fits.insert(0, replace(job, family="normal", nu=None).fit(dataset))
    with session.progress(bootstrap * len(fits), "Bootstrap") as advance:
        result = compute(fits, kind, outliers, marginals, resampling and resampling.reporting_to(advance))
    document = _document(result, dataset, fits[-1].warnings + result.warnings)
    document |= {"bootstrap": {"replicates": bootstrap, "seed": resampling.seed}} if resampling else {}
    session.warn(*document["warnings"])
    if plot:
        from skewfit.plots.healy import healy_figure

        session.add_figure(plot, healy_figure(result, dataset.lines))
    title = heading(fits[-1].to_dict())
    session.deliver(
        table=lambda: _summary(title, document), json=lambda: document, csv=lambda: _columns(result)
    )


def _document(result: "Healy", dataset: "Dataset", warnings: list[str]) -> dict[str, Any]:
    panels = []
    for panel in result.panels:
        outliers = [
            {
                "line": int(dataset.lines[outlier.index]),
                "row": int(dataset.rows[outlier.index]),
                "Q": outlier.Q,
                "tail_probability": outlier.tail_probability,
            }
            for outlier in panel.outliers
        ]
        tested = {"p_value": panel.p_value, "failed": panel.failed} if result.replicates else {}
        panels.append(
            {
                "family": panel.family,
                "max_gap": panel.max_gap,
                "anderson_darling": panel.anderson_darling,
                **tested,
                "outliers": outliers,
            }
            | panel.to_dict()
        )
    marginals = [{"name": name} | panel.to_dict() for name, panel in result.marginals.items()]
    return {
        "kind": result.kind,
        "level": result.level,
        "panels": panels,
        "marginals": marginals,
        "warnings": warnings,
    }


def _columns(result: "Healy") -> dict[str, Any]:
    import numpy as np

    parts: list[tuple[str, str, Panel]] = [(panel.family, "Q", panel) for panel in result.panels]
    parts += [(result.panels[-1].family, name, panel) for name, panel in result.marginals.items()]
    columns: dict[str, Any] = {
        "family": [family for family, _, panel in parts for _ in panel.nominal],
        "variable": [name for _, name, panel in parts for _ in panel.nominal],
    }
    return columns | {
        key: np.concatenate([part.to_dict()[key] for *_, part in parts]) for key in parts[0][2].to_dict()
    }


def _summary(title: str, document: dict[str, Any]) -> str:
    panels, tested = document["panels"], "bootstrap" in document
    gaps = [
        [panel["family"], panel["max_gap"], panel["anderson_darling"], *[panel.get("p_value")] * tested]
        for panel in panels
    ]
    outliers = [[panel["family"], *outlier.values()] for panel in panels for outlier in panel["outliers"]]
    sections = [
        f"{title}\nHealy's check: the gap between the observed and nominal probabilities of Q",
        render_table(["family", "largest gap", "Anderson-Darling", *["p-value"] * tested], gaps, 3),
        "Furthest rows\n" + render_table(["family", "line", "row", "Q", "tail probability"], outliers, 4)
        if outliers
        else "",
        "" if tested else "Add --bootstrap 999 for a p-value, and --plot FILE for the figure.",
    ]
    return "\n\n".join(filter(None, sections))
