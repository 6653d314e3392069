import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import skewfit
from skewfit import FitError, InputError
from skewfit.numerics import skew_t, wedge
from tests import oracle
from tests.conftest import ROOT

FORECASTS = ROOT / "sample_data" / "forecasts.csv"
COLUMNS = {0.05: "q05", 0.25: "q25", 0.75: "q75", 0.95: "q95"}
FLAG = ",".join(f"{p}={name}" for p, name in COLUMNS.items())


def random_models(seed, count, least_nu):
    """In any units. A tiny alpha is left out, since beside the normal it changes only xi."""
    rng = np.random.default_rng(seed)
    omega = 10 ** rng.uniform(-9, 9, count)
    nu = np.where(rng.random(count) < 0.2, np.inf, least_nu + np.exp(rng.uniform(-1, 3, count)))
    table = pd.DataFrame(
        {
            "xi": omega * rng.normal(size=count) * 50,
            "omega": omega,
            "alpha": np.sinh(rng.uniform(0.2, 2.5, count)) * rng.choice([-1, 1], count),
            "nu": nu,
        }
    )
    return table, [skewfit.distribution(**row) for row in table.to_dict("records")]


def assert_same_models(found, truth, tolerance):
    np.testing.assert_allclose((found.xi - truth.xi) / truth.omega, 0, atol=tolerance)
    np.testing.assert_allclose(found.omega, truth.omega, rtol=tolerance)
    np.testing.assert_allclose(found.alpha, truth.alpha, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(1 / found.nu, 1 / truth.nu, atol=tolerance)


@pytest.mark.parametrize(
    "probabilities", [list(COLUMNS), [0.01, 0.1, 0.5, 0.8], [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]]
)
def test_random_models_come_back_from_their_quantiles(probabilities):
    truth, models = random_models(len(probabilities), 25, 0.4)
    table = pd.DataFrame(
        [model.ppf(probabilities) for model in models], columns=[f"q{p}" for p in probabilities]
    )
    result = skewfit.match(table, quantiles=dict(zip(probabilities, table, strict=True)))
    assert_same_models(result.table(), truth, 1e-4)
    assert not result.warnings


def test_random_models_come_back_from_their_moments():
    truth, models = random_models(0, 60, 4)
    table = pd.DataFrame(
        [[model.mean(), model.std(), model.skewness(), model.kurtosis()] for model in models],
        columns=list("abcd"),
    )
    assert_same_models(
        skewfit.match(table, mean="a", sd="b", skewness="c", kurtosis="d").table(), truth, 1e-6
    )


def test_the_nested_families_match_scipy():
    probabilities = [0.1, 0.6, 0.95]
    found = skewfit.match(
        quantiles=dict(zip(probabilities, stats.skewnorm(-2, 1, 3).ppf(probabilities), strict=True)),
        family="sn",
    ).model
    assert [found["xi"][0], found["Omega"][0][0], found["alpha"][0]] == pytest.approx([1, 9, -2], rel=1e-6)
    assert skewfit.match(
        quantiles=dict(zip(probabilities, stats.t(3.3).ppf(probabilities), strict=True)), family="t"
    ).model["nu"] == pytest.approx(3.3)
    assert skewfit.match(quantiles="25%=1,75%=5", family="cauchy").distribution.ppf(0.9) == pytest.approx(
        stats.cauchy(3, 2).ppf(0.9)
    )
    assert skewfit.match(kurtosis=1.5, family="t").model["nu"] == pytest.approx(8)
    mean, variance, skewness = stats.skewnorm(4).stats("mvs")
    assert skewfit.match(mean=mean, sd=variance**0.5, skewness=skewness, family="sn").model[
        "alpha"
    ] == pytest.approx([4])
    assert skewfit.match(skewness=1.2, nu=3.5).distribution.skewness() == pytest.approx(1.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", [{}, {"min_nu": 6, "max_nu": 20}])
def test_no_other_search_comes_closer(seed, bounds):
    probabilities = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
    given = np.sort(np.random.default_rng(seed).standard_t(3, 5))
    found = skewfit.match(quantiles=dict(zip(probabilities, given, strict=True)), **bounds)
    taus = 1 / bounds.get("max_nu", 1e9), 1 / bounds.get("min_nu", 0.2)

    def error(v):
        z = skew_t.quantile(special.logit(probabilities), np.sinh(v[:1]), 1 / v[1:], wedge.EXACT)
        return np.std(given - np.polyval(np.polyfit(z, given, 1), z))

    options = {"method": "Nelder-Mead", "bounds": [(-9, 9), taus], "options": {"maxfev": 70}}
    assert (
        found.rms_error
        <= min(optimize.minimize(error, [b, np.mean(taus) / 3 + taus[0]], **options).fun for b in (-1, 1))
        + 1e-8
    )
    assert found.rms_error == pytest.approx(
        np.sqrt(np.mean((found.distribution.ppf(probabilities) - given) ** 2)), rel=1e-5
    )
    assert bounds.get("min_nu", 0) <= found.model["nu"] <= bounds.get("max_nu", np.inf)
    is_warned = any(f"reach by {found.rms_error:.3g}" in warning for warning in found.warnings)
    assert is_warned == ("unreachable" in found.warning_codes) == (found.rms_error > 0.03 * np.ptp(given))


def test_the_limits_are_reached_and_named():
    probabilities = list(COLUMNS)
    half = skewfit.match(
        quantiles=dict(zip(probabilities, stats.t(3).ppf((1 + np.array(probabilities)) / 2), strict=True))
    )
    assert (half.boundary, half.warning_codes, half.model["nu"]) == (["alpha"], ["edge"], pytest.approx(3))
    assert skewfit.density(half, at=1).warning_codes == ["frontier-model"]
    normal = skewfit.match(quantiles=dict(zip(probabilities, stats.norm.ppf(probabilities), strict=True)))
    assert (normal.model["alpha"], normal.model["nu"], normal.boundary) == ([0], np.inf, ["nu"])


@pytest.mark.parametrize("options", [{"skewness": 1.5}, {"skewness": -0.3}, {"skewness": 0.5, "min_nu": 8}])
def test_the_range_that_a_refusal_gives_is_possible_and_tight(options):
    with pytest.raises(InputError, match="impossible") as refusal:
        skewfit.match(kurtosis=-1, **options)
    ends = [float(end) for end in re.findall(r"(?:least|from|to) ([\d.]+\d)", str(refusal.value))]
    assert len(ends) == 1 + ("min_nu" in options)
    for end, outward in zip(ends, (-2e-4, 2e-4), strict=False):
        assert skewfit.match(kurtosis=end, **options).distribution.kurtosis() == pytest.approx(end)
        with pytest.raises(InputError):
            skewfit.match(kurtosis=end + outward, **options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "either quantiles"),
        ({"quantiles": "0.1=1,0.9=2", "mean": 0}, "either quantiles"),
        ({"quantiles": "0.1=1,0.5=2,0.9=4"}, "Too few quantiles.*--nu 5"),
        ({"quantiles": "0.1=1,0.9=4"}, "Too few quantiles.*--family normal"),
        ({"quantiles": "5=1,95=2", "family": "normal"}, "Write 5% as 0.05"),
        ({"quantiles": "0.1=1,0.1=2", "family": "normal"}, "twice"),
        ({"quantiles": "0.1=1,0.9=1", "family": "normal"}, "all equal"),
        ({"quantiles": "0.1=a,0.9=1", "family": "normal"}, "give its table"),
        ({"quantiles": "0.1=nan,0.9=1", "family": "normal"}, "finite"),
        ({"quantiles": [0.1, 0.9]}, "probabilities with values"),
        ({"skewness": 4.2, "kurtosis": 90}, "between -3.9999 and 3.9999"),
        ({"skewness": 1, "family": "sn"}, "between -0.9952 and 0.9952"),
        ({"skewness": 0.5}, "Add --kurtosis"),
        ({"skewness": 0.5, "kurtosis": 3, "family": "sn"}, "kurtosis 3 is impossible"),
        ({"skewness": 0.5, "nu": 3}, "exists only for nu above 3"),
        ({"sd": -1, "family": "normal"}, "must be positive"),
        ({"sd": 1, "family": "jones-faddy"}, "nested families"),
        ({"sd": 1, "family": "t", "nu": 5, "min_nu": 6}, "outside --min-nu"),
        ({"data": FORECASTS, "quantiles": COLUMNS | {0.5: "q5"}}, "no column 'q5'"),
    ],
)
def test_what_cannot_be_matched_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        skewfit.match(**options)


def test_each_bad_row_gets_a_note_and_the_others_go_on(run):
    text = "id,q05,q25,q75,q95\n007,-2,1,3,4\n=b,-2,,3,4\nc,1,-2,3,4\nd,1,1,1,1\n"
    done = run("match", "-", "--quantiles", FLAG, stdin=text)
    good, gap, crossed, flat = done.rows()
    assert list(good) == [
        "id",
        *COLUMNS.values(),
        "family",
        "xi",
        "omega",
        "alpha",
        "nu",
        "rms_error",
        "note",
    ]
    assert (good["id"], gap["id"], good["note"], crossed["xi"]) == ("007", "'=b", "", good["xi"])
    assert "0.25" in gap["note"] and gap["xi"] == flat["xi"] == "" and "sorted" in crossed["note"]
    assert "[gap]" in done.stderr and "[crossed-quantiles]" in done.stderr
    assert (
        "others were matched"
        in run("match", "-", "--quantiles", FLAG, "--nu", 5, stdin=text).rows()[1]["note"]
    )
    scores = run("density", "-", "--at", "q25", "--what", "cdf", stdin=done.stdout).rows()
    assert [row["cdf"] and round(float(row["cdf"]), 8) for row in scores] == [0.25, "", 0.05, ""]
    with pytest.raises(FitError, match="--allow"):
        skewfit.match(pd.read_csv(io.StringIO(text)), quantiles=COLUMNS, strict=True)


@pytest.fixture(scope="module")
def models():
    return skewfit.match(FORECASTS, quantiles=COLUMNS, outcome="growth")


def test_a_table_of_distributions_gives_each_rows_own_answers(models):
    table = models.table()
    scored = skewfit.density(models, at="growth", what="cdf,logpdf,logsf").table()
    described = skewfit.describe(models).table()
    quantiles = skewfit.density(table, quantiles=[1e-9, 0.3], upper=True).table()
    for row in (0, 35, 79):
        model = skewfit.distribution(**table.loc[row, ["xi", "omega", "alpha", "nu"]])
        y = table.growth[row]
        alone = skewfit.describe(model).table().set_index("statistic").y[:-2].astype(float)
        np.testing.assert_allclose(
            scored.loc[row, ["cdf", "logpdf", "logsf"]].astype(float),
            [model.cdf(y), model.logpdf(y), model.logsf(y)],
            rtol=1e-8,
        )
        np.testing.assert_allclose(described.loc[row, alone.index].astype(float), alone, rtol=1e-7)
        np.testing.assert_allclose(
            quantiles["quantile"][2 * row : 2 * row + 2], model.isf([1e-9, 0.3]), rtol=1e-8
        )
    assert list(described.quarter) == list(table.quarter)


def test_the_distributions_taken_one_by_one_give_the_same(models):
    table = models.table()[:3]
    for call, options in (
        (skewfit.describe, {}),
        (skewfit.density, {"at": [0, -np.inf, np.inf], "what": "pdf,sf"}),
    ):
        together, singly = (call(table, **options, marginal=marginal).table() for marginal in ((), "y"))
        pd.testing.assert_frame_equal(together, singly, rtol=1e-7)


@pytest.mark.parametrize("method", [None, "polar"])
def test_each_row_gets_draws_of_its_own_distribution(models, method):
    table = models.table()[33:37].assign(xi=lambda t: t.xi.mask(t.index == 34))
    draws = skewfit.simulate(table, n=20_000, seed=1, method=method).table()
    probabilities = draws.assign(low=draws.y < draws.q25).dropna(subset="y").groupby("quarter").low.mean()
    assert len(draws) == 80_000 and list(probabilities) == pytest.approx([0.25] * 3, abs=0.012)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl"])
@pytest.mark.parametrize(
    "options",
    [
        ["-y", "BMI"],
        ["-y", "BMI", "--nu", 5],
        ["-y", "BMI", "--family", "cauchy"],
        ["-y", "BMI,LBM", "--family", "t"],
        ["-y", "BMI", "--family", "jones-faddy"],
    ],
)
def test_a_batch_of_fits_is_a_table_of_distributions(run, sample_data, suffix, options):
    command, at = ("fit", sample_data / "ais.csv", *options, "--by", "sex", "--draws", 0), "22,60"
    run(*command, "-o", f"by.{suffix}").ok()
    alone = [
        row["pdf"]
        for line in run(*command).stdout.splitlines()
        for row in run("density", "-", "--at", at, stdin=line).rows()
    ]
    rows = run("density", f"by.{suffix}", "--at", at).rows()
    assert [float(row["pdf"]) for row in rows] == pytest.approx(list(map(float, alone)), rel=1e-8)
    assert next(iter(rows[-1].values())) == "male"


def test_a_batch_keeps_its_draws_and_intervals():
    batch = skewfit.fit(data=oracle.table("ais"), y="BMI", by="sex", method="bayes", draws=200)
    found = skewfit.density(batch, quantiles=0.01, intervals=True).table()
    alone = skewfit.density(batch.fits["male"], quantiles=0.01, intervals=True).table()
    assert list(found.iloc[1]) == ["male", *alone.iloc[0]]


def test_a_table_that_is_no_distribution_is_refused(run):
    for text, message in [
        ("xi,omega\n0,1\n", "what family"),
        ("xi,omega,alpha,nu\n0,1,0,4\n0,-1,0,4\n", "line 3: 'omega' must be positive"),
        ("family,xi,omega,alpha,nu\nt,0,1,2,4\n", "fixes 'alpha' at 0"),
    ]:
        assert message in run("describe", "-", stdin=text).error()
    assert run("describe", "-", "--family", "normal", stdin="xi;omega\n0,5;2\n").rows()[0]["sd"] == "2.0"
    assert "several models" in run("predict", "-", stdin="xi,omega,alpha,nu\n0,1,0,4\n").error()


def test_one_distribution_goes_down_a_pipe_and_comes_from_a_config(run, tmp_path):
    model = run("match", "--quantiles", "0.05=-2.1,0.25=0.9", "--quantiles", "0.75=3.2,0.95=4.4")
    assert run("density", "-", "--at", 0.9, "--what", "cdf", stdin=model.stdout).columns()[
        "cdf"
    ] == pytest.approx([0.25])
    (tmp_path / "c.yaml").write_text(
        "match:\n  quantiles: {0.95: 4.4, 0.05: -2.1, 0.25: 0.9, 0.75: 3.2}\n  min_nu: 2\n"
    )
    assert run("match", "--config", "c.yaml").json()["model"]["alpha"] == pytest.approx(
        model.json()["model"]["alpha"]
    )
    assert run("match", "--config", "c.yaml", "--sd", 2, "--family", "normal").json()["model"]["Omega"] == [
        [4]
    ]


def test_the_fan_chart_runs_along_the_dates(models):
    table = models.table()
    backwards = skewfit.match(pd.read_csv(FORECASTS)[::-1], quantiles=COLUMNS, outcome="growth")
    for axes in (models.plot().axes[0], backwards.plot().axes[0]):
        assert axes.get_xticklabels()[0].get_text() == "2005Q1"
        np.testing.assert_array_equal(axes.lines[-1].get_ydata(), table.growth)
        assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(
            table.q05.min(), abs=1e-6
        )
