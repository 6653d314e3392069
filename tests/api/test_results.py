import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import skewfit
from skewfit.cautions import CODES
from skewfit.reports.text.checks import QUESTIONS
from tests import oracle
from tests.conftest import ROOT

FRONTIER, MARIETTA = (ROOT / "sample_data" / f"{name}.csv" for name in ("frontier", "marietta"))


def drawn_lines(result):
    return [line.get_xydata().T.tolist() for axes in result.plot().axes for line in axes.lines]


def test_a_saved_fit_loads_whole_and_does_all_that_the_first_did(tmp_path):
    fit = skewfit.fit(data=MARIETTA, formula="marietta ~ CRSP")
    fit.save(tmp_path / "fit.json")
    for again in (skewfit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert (again.to_dict(), str(again), again.estimates) == (fit.to_dict(), str(fit), fit.estimates)
        assert again.residuals().equals(fit.residuals())
        assert drawn_lines(again) == drawn_lines(fit)
        rows, *lines, (at, height) = drawn_lines(again)
        assert rows == oracle.table("marietta")[["CRSP", "marietta"]].T.to_numpy().tolist()
        slopes = [(y[1] - y[0]) / (x[1] - x[0]) for x, y in lines]
        assert slopes[0] == pytest.approx(fit.estimates["beta[CRSP]"].estimate)
        assert height == pytest.approx(fit.errors.pdf(at), rel=1e-6)
        assert (
            skewfit.profile(again, "nu", points=3).interval == skewfit.profile(fit, "nu", points=3).interval
        )


@pytest.mark.parametrize("path", sorted((ROOT / "tests/saved").glob("*/*.json")), ids=lambda path: path.name)
def test_every_released_fit_loads(path):
    fit, saved = skewfit.load(path), json.loads(path.read_text())
    assert (fit.to_dict(), fit.warnings, fit.loglik) == (saved, saved["warnings"], saved["loglik"])
    for each in fit.margins.values() or [fit]:
        assert each.covariance.shape == (len(each.estimates),) * 2


@pytest.mark.parametrize(
    "name", ["1/jones-faddy", "2/bayes", "3/mixture", "4/frontier", "4/lung", "4/strata"]
)
def test_damage_to_any_key_shows_on_loading_or_does_no_harm(name, tmp_path):
    whole, path = json.loads((ROOT / f"tests/saved/{name}.json").read_text()), tmp_path / "fit.json"
    refused = set()
    for key in whole.keys() - {"format"}:
        for junk in ("x", 3, [3], {"x": "y"}):
            path.write_text(json.dumps(whole | {key: junk}))
            try:
                fit = skewfit.load(path)
            except skewfit.InputError as error:
                assert str(error).endswith("Fit the data again.")
                refused.add(key)
            else:
                rows = sum(len(whole.get(part, ())) for part in ("estimates", "effects", "term_tests"))
                assert str(fit) and len(fit.columns()["parameter"]) == rows
    assert refused == whole.keys() - {"format"}


@pytest.mark.parametrize("key", ["sample", "checks", "design"])
def test_a_fit_opens_without_its_optional_parts(key, tmp_path):
    whole = json.loads((ROOT / "tests/saved/4/glass.json").read_text())
    rest = {name: value for name, value in whole.items() if name != key}
    (tmp_path / "fit.json").write_text(json.dumps(rest))
    fit = skewfit.load(tmp_path / "fit.json")
    assert fit.to_dict() == rest
    assert skewfit.density(fit, at=0.3).to_dict() == skewfit.density(whole, at=0.3).to_dict()


def test_a_fit_of_arrays_is_its_own_data_until_it_is_saved(tmp_path):
    fit = skewfit.fit(oracle.table("glass")["strength"].to_numpy(), nu=4)
    wanted = skewfit.fit(oracle.table("glass"), family="sn").loglik
    assert skewfit.fit(pickle.loads(pickle.dumps(fit)), family="sn").loglik == wanted
    fit.save(tmp_path / "fit.json")
    at, height = max(drawn_lines(skewfit.load(tmp_path / "fit.json")), key=lambda line: len(line[0]))
    assert height == pytest.approx(skewfit.density(fit, at=at).columns()["pdf"], rel=1e-6)
    with pytest.raises(skewfit.InputError, match="data in memory"):
        skewfit.healy(skewfit.load(tmp_path / "fit.json"))


def test_a_group_stays_that_group():
    women = skewfit.fit(data=ROOT / "sample_data/ais.csv", y="BMI", by="sex").fits["female"]
    again = skewfit.fit(skewfit.fit(women.to_dict(), family="t").to_dict(), family="normal")
    assert (women.n, again.n, again.group, skewfit.compare(women).to_dict()["n"]) == (100, 100, "female", 100)


def test_a_saved_design_outlasts_what_its_columns_would_now_give(run):
    frame = oracle.table("ais").assign(dose=np.resize([10, 20, 30], 202))
    frame.astype({"dose": "category"}).to_parquet("data.parquet")
    saved = skewfit.fit(data=frame, y="BMI", x="dose", family="t").to_dict()
    saved["data"] = skewfit.fit(data="data.parquet", y="BMI", family="normal").to_dict()["data"]
    assert run("fit", "-", stdin=json.dumps(saved)).json()["model"] == saved["model"]


def test_saving_never_overwrites_the_data_and_draws_for_a_figures_suffix(tmp_path):
    (data := tmp_path / "data.csv").write_text(MARIETTA.read_text())
    fit = skewfit.fit(data, family="normal")
    with pytest.raises(skewfit.InputError, match="overwrite an input"):
        skewfit.compare(fit, family="normal,t").save(data)
    fit.save(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_notebook_shows_names_as_text():
    shown = skewfit.fit({"<b>y": oracle.draw(30, 0)[:, 0]}, {"<i>": np.arange(30)}, family="t")._repr_html_()
    assert "&lt;b&gt;y" in shown and "beta[&lt;i&gt;]" in shown and "<i>" not in shown and "<table" in shown


def test_a_partial_result_says_so_and_fails_when_strict():
    options = {"data": oracle.table("ais"), "y": "BMI", "by": "sport"}
    batch = skewfit.fit(**options)
    assert list(batch.failures) == ["Gym"] and "1 of 10 fits failed" in str(batch)
    with pytest.raises(skewfit.FitError, match="1 of 10"):
        skewfit.fit(**options, strict=True)


def test_allow_lets_one_warning_pass_strict_everywhere(run):
    command = ("fit", FRONTIER, "--method", "mle", "--strict")
    assert "--allow frontier" in run(*command, "--allow", "pole").error(3)
    assert run(*command, "--allow", "pole", "--allow", "frontier").json()["warning_codes"] == ["frontier"]
    assert "Did you mean 'frontier'" in run(*command, "--allow", "frontir").error()
    Path("config.yaml").write_text("allow: [frontier]\n")
    assert run(*command, "--config", "config.yaml").ok().stderr.rstrip().endswith("[frontier]")
    assert "Warning: The likelihood" in str(
        skewfit.fit(FRONTIER, method="mle", strict=True, allow="frontier")
    )
    with pytest.raises(skewfit.FitError, match="--allow frontier"):
        skewfit.fit(FRONTIER, method="mle", strict=True)


def test_a_warning_in_a_late_block_of_rows_is_not_lost():
    options = {"family": "t", "nu": 0.016, "n": 400_000, "seed": 3}
    assert np.isfinite(next(skewfit.simulate(**options).blocks())["y"]).all()
    assert skewfit.simulate(**options).warning_codes == ["overflow"]
    with pytest.raises(skewfit.FitError, match="overflow"):
        skewfit.simulate(**options, strict=True)


def test_the_codes_in_use_are_those_listed_and_documented():
    source = "".join(path.read_text() for path in (ROOT / "skewfit").rglob("*.py"))
    documented = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs/warnings.md").read_text())
    named = set(
        re.findall(r'(?:(?:Caution|Mistake|kind|Caution\))\(\s*|notes\[[^"]*\]\[)"([a-z-]+)"', source)
    )
    checks = {f"check-{name}" for name in QUESTIONS}
    assert named | checks == set(CODES) == set(documented)
