import numpy as np
import pytest

import skewfit
from skewfit.files.screening import lump_in, missing_codes
from tests import oracle


@pytest.mark.parametrize(
    ("code", "count"), [(-999, 12), (-99.99, 3), (9999, 1), (-9, 6), (999.9, 4), (-1234, 9)]
)
def test_a_code_is_named_and_its_remedy_gives_the_clean_fit(run, code, count):
    clean = np.round(np.random.default_rng(0).normal(15, 4, 300), 2)
    content = "y\n" + "".join(f"{value}\n" for value in [*clean, *[code] * count])
    warned = run("fit", "-", "--family", "normal", "--format=json", stdin=content).json()
    assert oracle.apart_from_checks(warned["warning_codes"]) == ["missing-code"]
    remedy = warned["warnings"][0].split()[-1].removesuffix(".")
    mended = run("fit", "-", "--family", "normal", "--format=json", "--strict", remedy, stdin=content).json()
    assert mended["model"]["xi"] == pytest.approx([clean.mean()])


@pytest.mark.parametrize("nu", [0.7, 1, 2, 5])
@pytest.mark.parametrize("step", [1e-6, 0.01, 0.1, 0.5])
def test_heavy_tails_and_rounding_raise_no_alarm(nu, step):
    rng = np.random.default_rng(0)
    for n in [20, 100, 1000, 5000] * 10:
        values = np.round(step * np.round(rng.standard_t(nu, n) / step), 6)
        assert missing_codes("y", values, True) == [] and lump_in(values, None) is None


def test_a_lump_of_zero_returns_is_named_with_its_fraction():
    returns = np.round(np.random.default_rng(0).standard_t(4, 1000), 2)
    returns[:150] = 0
    fit = skewfit.fit({"r": returns}, family="t")
    warning = fit.warnings[fit.warning_codes.index("ties")]
    assert warning.startswith(f"{np.mean(returns == 0):.0%} of the values of 'r' equal 0 exactly")
    values, counts = np.unique(returns, return_counts=True)
    assert lump_in(values, counts.astype(float)) == 0


def test_dropping_non_detects_warns(tmp_path):
    (path := tmp_path / "lab.csv").write_text("y\n0.7\n<0.5\n1.9\n0.6\n2.8\n<0.5\n1.1\n")
    assert skewfit.fit(data=str(path), na="<0.5", family="normal").warning_codes == ["non-detects"]


def test_an_empty_group_is_blamed_and_not_the_file(run):
    content = "g,y\n" + "".join(f"a,{k**1.5}\nb,\n" for k in range(9))
    outcome = run("fit", "-", "-y", "y", "--by", "g", "--family", "normal", stdin=content)
    assert "this group" in outcome.stderr.lower()


def test_its_own_csv_reads_back_with_signs_in_names_and_levels(run, tmp_path):
    y = np.random.default_rng(0).normal(size=30)
    rows = "".join(f"{['+ve', '-ve', '=0'][k % 3]},{value}\n" for k, value in enumerate(y))
    (tmp_path / "data.csv").write_text("-test,+y\n" + rows)
    run("fit", "data.csv", "-y", "+y", "--formula", "~ `-test`", "--family", "normal", "-o", "fit.json").ok()
    run("simulate", "fit.json", "--data", "data.csv", "-o", "made.csv").ok()
    assert "'+ve" in (tmp_path / "made.csv").read_text()
    first, again = (run("predict", "fit.json", name).rows() for name in ("data.csv", "made.csv"))
    assert [list(row.values())[-1] for row in first] == [list(row.values())[-1] for row in again]
