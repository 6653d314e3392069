"""Healy's check as a table."""

from typing import Any

import numpy as np

from skewfit.inference.healy import Healy, Panel
from skewfit.reports.text.checks import checks_summary
from skewfit.reports.text.layout import render_table


def healy_columns(result: Healy) -> dict[str, Any]:
    parts: list[tuple[str, str, Panel]] = [(panel.family, "Q", panel) for panel in result.panels]
    parts += [(result.panels[-1].family, name, panel) for name, panel in result.marginals.items()]
    columns: dict[str, Any] = {
        "family": [family for family, _, panel in parts for _ in panel.nominal],
        "variable": [name for _, name, panel in parts for _ in panel.nominal],
    }
    return columns | {
        key: np.concatenate([part.to_dict()[key] for *_, part in parts]) for key in parts[0][2].to_dict()
    }


def healy_summary(title: str, document: dict[str, Any]) -> str:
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
        checks_summary(document["checks"]),
        ""
        if tested
        else "Add --bootstrap 999 for a p-value of Healy's check, and --plot FILE for the figure.",
    ]
    return "\n\n".join(filter(None, sections))
