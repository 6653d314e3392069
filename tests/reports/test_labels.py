import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import skewfit

Y = np.random.default_rng(0).gamma(4, size=(60, 2))
LONG = "Concentration of dissolved organic carbon in the filtered sample, " * 3


def test_control_characters_leave_an_svg_well_formed(tmp_path):
    skewfit.fit(pd.DataFrame({"a\x01b\x1b": Y[:, 0]}), family="normal").save(tmp_path / "fit.svg")
    assert ElementTree.parse(tmp_path / "fit.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("d", [1, 2])
def test_long_names_stay_inside_the_figure_and_apart(d):
    frame = pd.DataFrame(Y[:, :d], columns=[LONG + end for end in ("before", "after")[:d]])
    figure = skewfit.fit(frame, family="normal").plot()
    figure.draw_without_rendering()
    labels = [
        axis.label for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.label.get_text()
    ]
    for box in (label.get_window_extent() for label in labels):
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)
    assert any(label.get_text().endswith("before") for label in labels)


def test_a_notebook_backend_that_is_not_installed(tmp_path, sample_data):
    command = [sys.executable, "-m", "skewfit", "fit", sample_data / "ais.csv", "-yHt", "--plot", "fit.png"]
    for_notebook = os.environ | {"MPLBACKEND": "inline"}
    subprocess.run(command, cwd=tmp_path, env=for_notebook, check=True, capture_output=True)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_figure_too_large_is_refused_before_the_fit(run, monkeypatch):
    monkeypatch.setattr("skewfit.search.stages.optimize", lambda *_, **__: pytest.fail("fitted"))
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 30))).add_prefix("y")
    assert "figure" in run("fit", "-", "--plot", "fit.png", stdin=frame.to_csv(index=False)).error()
