"""The report's page stands alone, escapes users' text, and agrees with the commands behind it."""

import shlex
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import skewfit
from tests.conftest import ROOT


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [
            value for name, value in attributes if name in ("src", "href") or name.startswith("on")
        ]

    def handle_data(self, data):
        self.text += data


@pytest.mark.usefixtures("few_simulations")
def test_the_page_stands_alone_and_keeps_names_as_text(run, tmp_path):
    name, level = '<script>alert("$x$")</script>', "<img src=x onerror=1> {{ 7*7 }}"
    rng = np.random.default_rng(1)
    pd.DataFrame({name: rng.standard_t(5, 80), "g": [level, "b"] * 40}).to_csv(
        tmp_path / "a&b.csv", index=False
    )
    run("report", "a&b.csv", "-y", name, "-x", "g", "--draws", 0, "-o", "page.html").ok()
    page = Page((tmp_path / "page.html").read_text())
    assert not page.tags & {"script", "link", "iframe", "a"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    assert name in page.text and level in page.text
    order = ["What was found", "Estimates", "Tail quantiles", "Comparison of", "Checks\n", "To reproduce"]
    assert sorted(order, key=lambda heading: page.text.index(f"\n{heading}")) == order


def test_the_numbers_are_those_of_the_other_commands(sample_data):
    path = sample_data / "glass.csv"
    report, drawn = skewfit.report(path).to_dict(), skewfit.fit(data=path, method="bayes")
    assert report["verdict"]["status"] == "passed"
    assert report["fit"]["estimates"] == skewfit.fit(data=path).to_dict()["estimates"]
    assert report["fit"]["posterior"]["estimates"] == drawn.to_dict()["estimates"]
    assert report["comparison"] == skewfit.compare(path).to_dict()
    assert report["checks"] == skewfit.healy(path).to_dict()["checks"]
    (predicted,) = skewfit.predict(skewfit.fit(path), quantiles=0.01, intervals=True).to_dict()
    (row,) = report["quantiles"]["rows"]
    shown = [row[key][0] for key in ("values", "lower", "upper")]
    assert shown == pytest.approx([predicted[f"quantile_0.01{end}"] for end in ("", "_lower", "_upper")])


@pytest.mark.parametrize(
    "line",
    [
        "gag.csv --formula 'log(GAG) ~ bs(Age, df=4)' --scale Age --family t --level 0.9 --sep , --draws 0",
        "lung.csv -y time -x sex --above 'status == 1' --family sn --seed 4 --draws 0",
        "ais.csv -y BMI,LBM -x sex --no-intercept --nu 8 --method mple --bootstrap 9 --seed 2 --draws 0",
        "glass.csv --family jones-faddy",
        "frontier.csv --draws 200",
        "glass.csv --draws 200 --seed 5",
        "marietta.csv --formula 'marietta ~ lag(marietta)' --method bayes --draws 200",
    ],
)
@pytest.mark.usefixtures("few_simulations")
def test_the_command_shown_gives_the_same_report(run, sample_data, line):
    file, *options = shlex.split(line)
    first = run("report", sample_data / file, *options, "--format", "json").json()
    assert run(*shlex.split(first["command"])[1:], "--format", "json").json() == first
    assert ("bootstrap" in first["comparison"]) == ("--bootstrap" in line)
    assert all(np.diff(row["values"]).min() > 0 for row in first["quantiles"]["rows"])


def test_a_failed_check_leads_the_page_and_fails_strict(run, sample_data, tmp_path):
    arguments = ["report", sample_data / "gag.csv", "-y", "GAG", "-x", "Age", "--draws", 0]
    assert "check-location" in run(*arguments, "--strict", "-o", "page.html").error(3)
    assert not (tmp_path / "page.html").exists()
    text = Page(run(*arguments).stdout).text
    assert text.index("does not fit") < text.index("bs(Age, df=5)") < text.index("Estimates")
    with pytest.raises(skewfit.FitError, match="check-location"):
        skewfit.report(sample_data / "gag.csv", y="GAG", x="Age", draws=0, strict=True)


def test_a_batch_is_refused_and_one_of_its_fits_is_served(run, sample_data, tmp_path):
    arguments = [sample_data / "ais.csv", "-y", "BMI", "--by", "sex", "--draws", 0]
    assert "saved fit of one group" in run("report", *arguments).error()
    (tmp_path / "one.json").write_text(run("fit", *arguments).stdout.splitlines()[0])
    report = run("report", "one.json", "--format", "json").json()
    assert (report["fit"]["n"], report["fit"]["group"]) == (100, "female")


def test_python_writes_the_page_from_arrays(tmp_path):
    skewfit.report(np.random.default_rng(2).gamma(5, size=60), draws=0).save(tmp_path / "page.html")
    assert "in the place of DATA" in (tmp_path / "page.html").read_text()


def test_a_note_is_given_once(run, sample_data):
    said = run("report", sample_data / "ais.csv", "-y", "Ht", "-x", "sex", "--draws", 0).ok().stderr
    assert said.count("2 categories") == 1


def test_the_command_keeps_a_seed_that_only_the_report_uses(sample_data):
    report = skewfit.report(sample_data / "glass.csv", draws=0, seed=5)
    assert "seed" not in report.fit.to_dict()["options"]
    assert report.command.endswith("--draws 0 --seed 5")


def test_the_command_keeps_a_bootstraps_seed_of_zero(sample_data):
    report = skewfit.report(sample_data / "glass.csv", family="normal", draws=0, bootstrap=2, seed=0)
    assert report.command.endswith("--bootstrap 2 --seed 0")


def test_the_command_for_one_group_names_its_column():
    men = skewfit.fit(ROOT / "sample_data/ais.csv", y="BMI", by="sex", family="normal").fits["male"]
    assert skewfit.report(men).command.splitlines()[0].endswith(" --by sex")
