"""`plot(ax=...)`, which draws on the caller's axes and leaves the rest of their figure alone."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import skewfit
from tests import oracle

GLASS, AIS = oracle.table("glass"), oracle.table("ais")
STYLE = {"axes.prop_cycle": "cycler(color=['#112233', '#445566'])", "lines.linewidth": 3, "font.size": 15}
RESULTS = {
    "fit": lambda: skewfit.fit(GLASS, draws=0),
    "pair": lambda: skewfit.fit(AIS, formula="log(Fe) + BMI ~ 1", family="t"),
    "mixture": lambda: skewfit.fit(oracle.table("faithful"), y="waiting", components=2),
    "profile": lambda: skewfit.profile(GLASS, "alpha", points=9),
    "compare": lambda: skewfit.compare(GLASS, family="t,st"),
    "predict": lambda: skewfit.predict(skewfit.fit(AIS, y="Wt", x="Ht", family="t"), AIS),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_same_curves_are_drawn_in_the_callers_style_and_only_on_those_axes(name):
    result = RESULTS[name]()
    with matplotlib.rc_context(STYLE):
        left, right = (figure := Figure()).subplots(1, 2)
        assert result.plot(ax=right) is figure
    own = result.plot().axes[0]
    for drawn, wanted in zip(right.lines, own.lines, strict=True):
        np.testing.assert_array_equal(drawn.get_xydata(), wanted.get_xydata())
        assert (to_hex(wanted.get_color()) == "#0072b2") <= (to_hex(drawn.get_color()) == "#112233")
        assert (wanted.get_linewidth() == 1.4) == (drawn.get_linewidth() == 3)
    assert (right.get_xlabel(), right.xaxis.label.get_size()) == (own.get_xlabel(), 15)
    assert figure.axes == [left, right] and not (left.has_data() or figure.texts or figure.legends)
    assert (right.get_legend() is not None) == (name in ("mixture", "compare", "predict"))


def test_what_the_axes_held_is_kept_and_a_name_prints_as_typed():
    axes = (figure := Figure()).subplots()
    (line,) = axes.plot([0, 1], color="#0072B2")
    skewfit.fit({"$a^$": GLASS["strength"]}, draws=0).plot(ax=axes)
    figure.savefig(io.BytesIO(), format="png")
    assert line.get_color() == "#0072B2" and axes.get_title().startswith("Skew t")


def test_each_panel_needs_its_own_axes():
    fit, axes = skewfit.fit(AIS, y="Wt", x="Ht", family="t"), Figure().subplots(1, 2)
    with pytest.raises(skewfit.InputError, match="has 2 panels, and ax has 1"):
        fit.plot(ax=axes[0])
    assert not axes[0].has_data() and len(fit.plot().axes) == 2
    fit.plot(ax=axes)
    assert [each.get_ylabel() for each in axes] == ["Wt", "density"]
    with pytest.raises(skewfit.InputError, match="matrix of panels"):
        skewfit.fit(AIS, y="Wt,Ht,BMI", family="t").plot(ax=axes[0])
    with pytest.raises(skewfit.InputError, match="takes matplotlib's Axes"):
        fit.plot(ax=Figure())
