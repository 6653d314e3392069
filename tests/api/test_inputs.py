"""Every container leads to the same table."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import skewfit

RNG = np.random.default_rng(0)
DOSE = np.tile([5, 10, 20], 10)
FRAME = pd.DataFrame({"y": RNG.normal(size=30) + DOSE % 4, "x": RNG.normal(size=30), "dose": DOSE})
FRAME["g"], FRAME["flag"] = RNG.choice(["a", "b"], 30), RNG.random(30) < 0.5
DOSE_MEANS = FRAME.groupby("dose")["y"].mean().to_numpy()

TABLES = {
    "pandas": lambda: FRAME,
    "nullable": FRAME.convert_dtypes,
    "arrow-backed": lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda: pl.from_pandas(FRAME),
    "arrow": lambda: pa.Table.from_pandas(FRAME),
    "record batch": lambda: pa.RecordBatch.from_pandas(FRAME),
    "lists": lambda: FRAME.to_dict("list"),
    "read-only mapping": lambda: type(vars(int))(dict(FRAME.items())),
    "records": lambda: FRAME.to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_in_memory_is_the_file(tmp_path, kind):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    options = {"formula": "y ~ x * g + C(dose) + flag", "family": "normal"}
    found, wanted = (skewfit.fit(data=data, **options) for data in (TABLES[kind](), tmp_path / "data.csv"))
    assert found.model == wanted.model and len(found.model["terms"]) == 7
    assert found.to_dict()["design"] == wanted.to_dict()["design"]
    assert found.predict(TABLES[kind]())["mean"].equals(wanted.predict(tmp_path / "data.csv")["mean"])


CATEGORIES = [
    pd.Categorical(DOSE),
    pd.Series(DOSE, dtype="category"),
    pd.Series(DOSE, dtype="category").values,
    pd.CategoricalIndex(DOSE),
    pd.Index(DOSE.astype(str)),
    pd.array(DOSE.astype(str), dtype="string"),
    pl.Series(DOSE.astype(str)).cast(pl.Categorical),
    pa.array(DOSE).dictionary_encode(),
    pa.chunked_array([pa.array(part).dictionary_encode() for part in (DOSE[:1], DOSE[1:])]),
    DOSE.astype(str).tolist(),
]


@pytest.mark.parametrize("column", CATEGORIES, ids=lambda column: type(column).__name__)
def test_categories_that_spell_numbers_are_dummies(column):
    fit = skewfit.fit(FRAME["y"], column, family="normal", intercept=False)
    assert fit.model["terms"] == ["x=5", "x=10", "x=20"]
    np.testing.assert_allclose(fit.beta[:, 0], DOSE_MEANS)


@pytest.mark.parametrize("as_text", [False, True])
def test_they_are_dummies_in_parquet_too(run, as_text):
    FRAME.assign(dose=pd.Categorical(DOSE.astype(str) if as_text else DOSE)).to_parquet("data.parquet")
    model = run(
        "fit", "data.parquet", "-y", "y", "-x", "dose", "--no-intercept", "--family", "normal"
    ).json()["model"]
    assert model["terms"] == ["dose=5", "dose=10", "dose=20"]
    np.testing.assert_allclose(np.ravel(model["beta"]), DOSE_MEANS)


@pytest.mark.parametrize(
    "wrap",
    [pd.array, pd.Index, lambda v: pd.Series(v, dtype="Float64").values, pl.Series, pa.array, tuple],
)
def test_any_column_of_numbers_serves_and_its_gaps_are_dropped(wrap):
    fit = skewfit.fit(wrap([None, *FRAME["y"]]), weights=wrap([1.0, *DOSE * 1.0]), family="normal")
    assert (fit.model["xi"], fit.rows_dropped) == (pytest.approx([np.average(FRAME["y"], weights=DOSE)]), 1)


def test_arrays_may_share_names_and_are_left_as_they_were():
    y, x = pd.DataFrame(FRAME[["y"]].to_numpy()), pd.DataFrame(FRAME[["x"]].to_numpy())
    fit = skewfit.fit(y, x, weights=pd.Series(np.ones(30), name=0), family="normal")
    assert list(fit.estimates) == ["beta[intercept]", "beta[0]", "omega"] and fit.model["names"] == ["0"]
    np.testing.assert_allclose(fit.beta[::-1, 0], np.polyfit(x[0], y[0], 1))
    skewfit.fit(values := FRAME["y"].to_numpy().copy(), family="normal")
    assert values.flags.writeable


def test_true_and_false_stay_numbers_among_arrays_and_na_stays_a_label():
    x = {"flag": FRAME["flag"], "land": ["DE", "NA"] * 15}
    fit = skewfit.fit(FRAME["y"], x, family="normal")
    assert (fit.model["terms"], fit.n) == (["intercept", "flag", "land=NA"], 30)
    assert fit.predict(x)["mean"].mean() == pytest.approx(FRAME["y"].mean())


REFUSALS = {
    "'a' and 'b' have the same index": {"y": {"a": FRAME["y"], "b": FRAME["x"][::-1]}},
    "'y' and 'x' have the same index": {"data": {"y": FRAME["y"], "x": FRAME["x"][::-1]}},
    "'g=b' would stand for two terms": {"y": FRAME["y"], "x": {"g": FRAME["g"], "g=b": FRAME["x"]}},
    "holds a complex": {"y": FRAME["y"] * 1j},
    "holds a list": {"y": pd.Series([[1]] * 30)},
    "holds text": {"y": pd.date_range("2020-01-01", periods=30)},
    "must be one column": {"y": {"a": 3.0}},
    "one column or a table": {"y": iter([1.0, 2.0])},
    "no rows": {"data": FRAME[:0]},
    "no columns": {"data": {}},
    "Collect it": {"data": pl.LazyFrame({"y": [1.0]})},
    "No data are given": {"formula": "y ~ x"},
    "Did you mean 'bootstrap'": {"data": FRAME, "bootsrap": 9},
    "'bootstrap'.* not a whole number": {"data": FRAME, "bootstrap": -1},
    "'x'.* not a float": {"data": FRAME, "x": FRAME["x"]},
    "'intercept'.* True or False": {"data": FRAME, "intercept": "no"},
    "'level'.* not a number": {"data": FRAME, "level": [0.9]},
    "how to read a file": {"data": FRAME, "sep": ";"},
    "jobs takes a whole number": {"data": FRAME, "jobs": "2"},
    "Cannot fit the family": {"data": FRAME, "family": ["t"]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_raises_input_error(message):
    with pytest.raises(skewfit.InputError, match=message):
        skewfit.fit(**REFUSALS[message])


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "lists"])
def test_the_first_argument_is_the_data_where_keywords_name_its_columns(kind):
    slope, constant = np.polyfit(FRAME["x"], FRAME["y"], 1)
    fit = skewfit.fit(TABLES[kind](), y="y", x=["x"], family="normal")
    np.testing.assert_allclose(fit.beta[:, 0], [constant, slope])


def test_the_first_argument_is_otherwise_the_responses():
    assert skewfit.fit(FRAME[["y", "x"]], family="normal").model["names"] == ["y", "x"]
    assert skewfit.fit(FRAME[["y", "x"]], x=["x"], family="normal").model["names"] == ["y"]
    assert skewfit.fit("y", data=FRAME, family="normal").model["names"] == ["y"]
    with pytest.raises(skewfit.InputError, match="both are given"):
        skewfit.fit(FRAME, data=FRAME, y="y")


@pytest.mark.parametrize(
    ("listed", "written"),
    [
        (["x", "g"], "x + g"),
        (pd.Index(["x", "my dose"]), "x + `my dose`"),
        (["`my dose`", "I(x**2)", "g"], "`my dose` + I(x**2) + g"),
    ],
)
def test_a_list_of_terms_is_their_sum(listed, written, tmp_path):
    frame = FRAME.rename(columns={"dose": "my dose"})
    frame.to_csv(tmp_path / "data.csv", index=False)
    wanted = skewfit.fit(data=frame, y="y", scale=written, family="normal").estimates
    for data in (frame, tmp_path / "data.csv"):
        found = skewfit.fit(data, y="y", scale=listed, family="normal").estimates
        assert {k: e.estimate for k, e in found.items()} == {
            k: pytest.approx(e.estimate) for k, e in wanted.items()
        }


def test_a_list_with_a_label_for_each_row_is_a_column():
    named = skewfit.fit(FRAME, y="y", scale="g", family="normal")
    listed = skewfit.fit(FRAME, y="y", scale=list(FRAME["g"]), family="normal")
    assert listed.loglik == pytest.approx(named.loglik)
