"""The estimators, under scikit-learn's own checks and beside the functions that they wrap."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

import skewfit
from tests import oracle
from tests.conftest import ROOT

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skewfit.sklearn import SkewTDensity, SkewTRegressor

AIS = oracle.table("ais")
TOO_SMALL = ["check_sample_weight_equivalence_on_dense_data", "check_sample_weights_not_overwritten"]
TOO_SMALL_FOR_A_REGRESSION = [
    "check_estimators_dtypes",
    "check_estimators_nan_inf",
    "check_regressors_no_decision_function",
    "check_sample_weights_shape",
]


@pytest.mark.parametrize(
    ("kind", "excused"), [(SkewTRegressor, TOO_SMALL + TOO_SMALL_FOR_A_REGRESSION), (SkewTDensity, TOO_SMALL)]
)
def test_only_the_listed_checks_fail_and_only_for_their_tables(kind, excused):
    outcomes = check_estimator(kind(family="t", draws=0), on_fail=None, on_skip=None)
    failures = {each["check_name"]: each["exception"] for each in outcomes if each["status"] == "failed"}
    assert len(outcomes) > 40 and failures.keys() <= set(excused), failures
    assert all(isinstance(error, skewfit.InputError | skewfit.FitError) for error in failures.values())
    assert all(name in (ROOT / "docs" / "python.md").read_text() for name in excused)


def test_the_parameters_are_the_keywords_of_fit():
    parameters = clone(SkewTRegressor(quantile=0.1, nu=4)).set_params(method="mple").get_params()
    assert (parameters.pop("quantile"), parameters["nu"], parameters["method"]) == (0.1, 4, "mple")
    assert parameters.keys() == SkewTDensity().get_params().keys()
    assert (
        {"family", "components", "formula"} < parameters.keys() < {*inspect.signature(skewfit.fit).parameters}
    )
    with pytest.raises(TypeError, match="'family'"):
        SkewTDensity(famliy="t")


@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_predictions_are_near_those_of_quantile_regression(quantile):
    X, y = AIS[["Ht"]].to_numpy(), AIS["Wt"].to_numpy()
    ours = make_pipeline(StandardScaler(), SkewTRegressor(quantile=quantile)).fit(X, y).predict(X)
    theirs = QuantileRegressor(quantile=quantile, alpha=0).fit(X, y).predict(X)
    assert np.mean(y < ours) == pytest.approx(quantile, abs=0.04)
    assert np.abs(ours - theirs).mean() < 0.15 * y.std()


def test_a_frame_keeps_its_names_and_labels_and_a_formula_predicts_the_column_itself():
    X, keywords = AIS[["BMI", "sex"]], {"formula": "log(Fe) ~ BMI + sex", "scale": "sex", "family": "t"}
    found = SkewTRegressor(quantile=0.25, **keywords).fit(X, AIS["Fe"]).predict(X[::-1])
    logs = skewfit.fit(AIS, **keywords).predict(X[::-1], quantiles=[0.25])["quantile_0.25"]
    np.testing.assert_allclose(found, np.exp(logs), rtol=1e-8)
    with pytest.raises(skewfit.InputError, match="must be 'Fe'"):
        SkewTRegressor(formula="BMI ~ sex", family="t").fit(X, AIS["Fe"]).predict(X)


def test_a_covariate_may_have_the_name_of_the_response_or_of_the_prediction():
    X, regressor = AIS[["Ht", "BMI"]], SkewTRegressor(family="t")
    wanted, renamed = regressor.fit(X, AIS["LBM"]).predict(X), X.set_axis(["y", "quantile_0.5"], axis=1)
    np.testing.assert_allclose(regressor.fit(renamed, AIS["LBM"].to_numpy()).predict(renamed), wanted)


def test_whole_weights_count_rows():
    X, counts = AIS[["BMI", "LBM"]].to_numpy(), np.arange(len(AIS)) % 3
    weighted = SkewTDensity(family="t").fit(X, sample_weight=counts)
    repeated = SkewTDensity(family="t").fit(X.repeat(counts, axis=0))
    np.testing.assert_allclose(weighted.score_samples(X), repeated.score_samples(X), atol=1e-5)


def test_the_density_is_that_of_the_fit_and_a_search_finds_the_geysers_two_groups():
    X, folds = oracle.table("faithful")[["eruptions"]], KFold(3, shuffle=True, random_state=0)
    best = GridSearchCV(SkewTDensity(), {"components": [1, 2]}, cv=folds).fit(X).best_estimator_
    assert best.components == 2 and len(X) * best.score(X) == pytest.approx(best.result_.loglik)
    draws = best.sample(4000, random_state=1)
    assert draws.shape == (4000, 1) and np.mean(draws < 3) == pytest.approx(np.mean(X < 3), abs=0.03)


def test_without_scikit_learn_the_message_says_how_to_get_it():
    script = "import sys; sys.modules['sklearn'] = None; import skewfit; skewfit.fit; import skewfit.sklearn"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert 'pip install "skewfit[sklearn]"' in done.stderr.splitlines()[-1]
