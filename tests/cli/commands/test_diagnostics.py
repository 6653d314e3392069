"""`profile`, `healy` and `compare`, and what all four commands that take data share."""

import re

import numpy as np
import pytest

from tests.conftest import ROOT

AIS, GLASS, MARIETTA = (ROOT / "sample_data" / f"{name}.csv" for name in ("ais", "glass", "marietta"))


def test_profile_has_the_fields_of_its_contract(run):
    one = run("profile", GLASS, "--param", "nu", "--range", "1,9", "--points", 5, "--level", 0.99).json()
    assert (one["parameters"], one["grid"], len(one["deviance"])) == (["nu"], [1, 3, 5, 7, 9], 5)
    assert (one["interval"]["level"], one["interval"]["upper"]) == (0.99, "inf")
    options = ["--param", "alpha", "--param", "nu", "--range", "-3:0", "--range", "1,9", "--points", "4,5"]
    two = run("profile", GLASS, *options).json()
    assert (two["grid"][0], np.shape(two["deviance"])) == ([-3, -2, -1, 0], (4, 5))
    assert (np.min(two["deviance"], axis=0) >= np.array(one["deviance"])).all()
    columns = run("profile", GLASS, *options, "--format", "csv").columns()
    assert (columns["alpha"][6], columns["nu"][6], columns["deviance"][6]) == (-2, 3, two["deviance"][1][1])
    assert "no free nu" in run("profile", GLASS, "--family", "sn", "--param", "nu").error()


def test_healy_names_outliers_by_their_line_in_the_file(run):
    lines = GLASS.read_text().splitlines()
    text = "\n".join(["# fibres", *lines[:10], "NA", "9.9", *lines[10:]])
    normal, chosen = run("healy", "-", stdin=text).json()["panels"]
    assert (normal["family"], chosen["family"], chosen["outliers"][0]["line"]) == ("normal", "st", 13)
    assert chosen["max_gap"] == np.abs(np.subtract(chosen["observed"], chosen["nominal"])).max()


def test_compare_takes_one_more_family_or_a_list(run):
    def families(*options):
        return [row["family"] for row in run("compare", GLASS, "--format", "csv", *options).rows()]

    assert families("--family", "jones-faddy") == ["normal", "t", "sn", "st", "jones-faddy"]
    assert families("--family", "sc,st") == ["sc", "st"]
    assert families("--config", ROOT / "configs" / "glass.yaml") == ["normal", "t", "sn", "st"]


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["profile"], "95% likelihood interval for alpha: [-3.8307, -0.29673]"),
        (["profile", "--param", "alpha,nu", "--points", 3], "alpha \\ nu"),
        (["healy", "--bootstrap", 19, "--seed", 1], "p-value"),
        (["compare"], "AIC and BIC both prefer"),
        (["fit", "--each"], "-1.5498"),
    ],
)
def test_terminals_get_tables(run, arguments, shown):
    assert shown in run(*arguments, GLASS, terminal=True).ok().stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "-y", "$a_é$"],
        ["fit", "-y", "$a_é$", "-x", "CRSP"],
        ["fit", "--formula", "`$a_é$` ~ poly(CRSP, 2)"],
        ["fit"],
        ["compare", "-y", "$a_é$", "-x", "CRSP"],
        ["healy", "--marginals", "--kind", "qq"],
        ["profile", "--family", "t", "--param", "xi[$a_é$]", "--points", 5],
        ["profile", "--family", "t", "--param", "xi[$a_é$],nu", "--points", 9],
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_simulations")
def test_figures_print_names_as_typed_and_repeat_their_bytes(run, tmp_path, arguments):
    text = MARIETTA.read_text().replace("marietta", "$a_é$")
    for name in ("one.svg", "two.svg"):
        run(*arguments, "-", "--plot", name, stdin=text).ok()
    drawn = (tmp_path / "one.svg").read_text()
    assert drawn == (tmp_path / "two.svg").read_text()
    assert any("$a_é$" in label for label in re.findall("<!-- (.*?) -->", drawn))
    assert 'DejaVuSans-24"' in drawn or 'DejaVuSans-7"' in drawn  # the dollar sign is drawn, not parsed


def test_stretched_axes_have_plain_ticks(run, tmp_path):
    wild = "\n".join(map(str, np.random.default_rng(0).standard_cauchy(200)))
    run("healy", "-", "--kind", "qq", "--plot", "qq.svg", stdin=wild).ok()
    labels = re.findall("<!-- (.*?) -->", (tmp_path / "qq.svg").read_text())
    assert {"100", "nominal quantile of Q (asinh scale)"} <= set(labels)
    assert not any("$" in label for label in labels)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address=None) as local:
        yield local.scheduler_address


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", GLASS, "--bootstrap", 110],
        ["fit", AIS, "-y", "BMI,Fe", "--each", "--by", "sex", "--family", "t", "--bootstrap", 40],
        ["healy", GLASS, "--bootstrap", 60],
        ["compare", GLASS, "--family", "t,st", "--bootstrap", 60],
    ],
    ids=lambda arguments: arguments[0],
)
def test_every_way_of_running_gives_the_same_bytes(run, cluster, arguments):
    ways = [[], ["--jobs", 2], ["--scheduler", cluster]]
    outputs = {run(*arguments, "--seed", 7, *way).ok().stdout for way in ways}
    assert len(outputs) == 1
    assert run(*arguments, "--seed", 8).ok().stdout not in outputs
