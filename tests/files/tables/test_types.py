"""Values keep their meaning whatever holds them, and columns that are not used do no harm."""

import datetime
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import skewfit
from skewfit import InputError
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.tables.column import find_level
from skewfit.files.tables.in_memory import named_columns, table_of
from skewfit.files.tables.reader import read_table
from skewfit.files.tables.typed import as_float64

Y = [0.5, 2.5, 1.25]


def in_memory(data):
    return table_of(named_columns(data, "data"))


def in_parquet(data):
    parquet.write_table(pa.table(data), sink := pa.BufferOutputStream())
    return read_table("data.parquet", content=sink.getvalue().to_pybytes())


IDS = [2**53 + 1, 2**53, None]
INTEGERS = {
    "list": IDS,
    "list with NaN": [*IDS[:2], np.nan],
    "decimals": [Decimal(IDS[0]), Decimal(IDS[1]), None],
    "masked": np.ma.array([*IDS[:2], 0], mask=[0, 0, 1]),
    "nullable": pd.array(IDS, "Int64"),
    "unsigned": pd.array(IDS, "UInt64"),
    "arrow-backed": pd.array(IDS, "int64[pyarrow]"),
    "categorical": pd.Categorical(pd.array(IDS, "Int64")),
    "polars": pl.Series(IDS),
    "polars 128": pl.Series(IDS, dtype=pl.Int128),
    "arrow": pa.chunked_array([IDS[:1], IDS[1:]]),
    "arrow decimals": pa.array(IDS, pa.decimal128(38, 0)),
    "arrow dictionary": pa.array(IDS).dictionary_encode(),
}


@pytest.mark.parametrize("kind", INTEGERS)
def test_long_integers_stay_apart(kind):
    tables = [in_memory({"id": INTEGERS[kind]})]
    if kind.startswith("arrow"):
        tables.append(in_parquet({"id": INTEGERS[kind]}))
    for table in tables:
        assert table.text("id") == ["9007199254740993", "9007199254740992", None]
    assert [int(value) for value in tables[0].original_frame()["id"][:2]] == IDS[:2]


def test_long_integers_are_sorted_and_identify_rows(read):
    ids = [10**17, 10**17 - 1, 10**17 + 1, -(10**17), -(10**17) - 1]
    text = "id,y\n" + "".join(f"{value},{row}.5\n" for row, value in enumerate(ids))
    for table in (read(text), in_memory(pd.DataFrame({"id": ids})), in_parquet({"id": ids})):
        assert table.labels("id").levels == tuple(map(str, sorted(ids)))
        assert table.is_row_index("id")


LIMITS = [0.1, 0.3, None]
SINGLES = {
    "array": np.array(LIMITS, np.float32),
    "half": np.array(LIMITS, np.float16),
    "scalars": [np.float32(0.1), np.float32(0.3), None],
    "mixed scalars": [np.float32(0.1), 0.3, np.nan],
    "masked": np.ma.array([0.1, 0.3, 9], np.float32, mask=[0, 0, 1]),
    "series": pd.Series(LIMITS, dtype="float32"),
    "nullable": pd.array(LIMITS, "Float32"),
    "sparse": pd.arrays.SparseArray(np.array(LIMITS, np.float32)),
    "categorical": pd.Categorical(np.array(LIMITS, np.float32)),
    "polars": pl.Series(LIMITS, dtype=pl.Float32),
    "arrow-backed": pd.array(LIMITS, "float32[pyarrow]"),
    "arrow": pa.array([7, *LIMITS], pa.float32())[1:],
    "arrow dictionary": pa.array(LIMITS, pa.float32()).dictionary_encode(),
}


@pytest.mark.parametrize("kind", SINGLES)
def test_a_narrow_float_means_the_decimal_that_it_prints_as(kind):
    for load in (in_memory, in_parquet) if kind.startswith("arrow") else (in_memory,):
        table = load({"y": SINGLES[kind]})
        assert np.array_equal(table.numbers("y"), [0.1, 0.3, np.nan], equal_nan=True)
        assert table.text("y") == ["0.1", "0.3", None]


def test_single_precision_limits_censor():
    table = in_memory({"y": np.array([0.1, 0.1, 0.7, 0.4], np.float32)})
    assert build_dataset(table, Selection(("y",), below="y <= 0.1")).censoring["below"] == 2


def test_many_singles_have_the_decimals_that_numpy_prints():
    rng = np.random.default_rng(0)
    any_bits = rng.integers(2**32, size=20_000, dtype=np.uint32).view(np.float32)
    edges = [*2.0 ** np.arange(-149, 128), *10.0 ** np.arange(-38, 39), 0, np.inf]
    singles = np.concatenate([any_bits, np.float32(rng.normal(size=20_000).round(4)), np.float32(edges)])
    printed = [float(np.format_float_scientific(single)) for single in singles]
    with np.errstate(all="raise"):
        assert np.array_equal(as_float64(singles), printed, equal_nan=True)


@pytest.mark.parametrize("levels", [["a", None], [1.5, None], [1.5, np.nan]])
def test_a_null_in_a_dictionary_is_missing(levels):
    chunks = [pa.DictionaryArray.from_arrays([0, 1, None], order) for order in (levels, levels[::-1])]
    table = in_memory(pa.table({"g": pa.chunked_array(chunks)}))
    assert table.text("g") == [str(levels[0]), None, None, None, str(levels[0]), None]
    assert len(table.original_frame()) == 6


@pytest.mark.parametrize("values", [[True, False, True], pd.date_range("2020-01-01", periods=3, freq="12h")])
def test_every_source_finds_the_levels_of_every_other(values, tmp_path):
    frame = pd.DataFrame({"y": Y, "g": values})
    frame.to_excel(tmp_path / "data.xlsx", index=False)
    tables = [in_memory(frame), in_memory(pl.from_pandas(frame)), in_parquet(frame)]
    tables += [read_table(str(tmp_path / "data.xlsx")), read_table("-", content=frame.to_csv().encode())]
    expected = pd.factorize(frame["g"], sort=True)[0].tolist()
    for fitted in tables:
        for new in tables:
            assert new.labels("g").places_in(fitted.labels("g").levels).tolist() == expected


def test_the_same_spelling_is_preferred_and_other_words_must_match():
    assert [find_level(label, ["TRUE", "true", "a"]) for label in ("true", "True", "A")] == [1, 0, -1]


class Awkward:
    def __eq__(self, other):
        raise RuntimeError("no comparison")


ARROW_ODDITIES = {
    "lists": pa.array([[1], [], None]),
    "structs": pa.array([{"a": 1}] * 3),
    "maps": pa.array([[("a", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
    "bytes": pa.array([b"\xff", b"\0", None]),
    "periods": pa.array(pd.period_range("2020", periods=3, freq="M").array),
    "intervals": pa.array(pd.interval_range(0, 3).array),
    "far dates": pa.array([2**30] * 3, pa.date32()),
}
ODDITIES = {
    "mapping": {"ragged": [[1], [2, 3], []], "matrix": np.eye(3), "huge": [10**400] * 3},
    "pandas": {
        "lists": [[1], [2, 3], []],
        "complex": [1j, 2, 3],
        "periods": pd.period_range("2020", periods=3, freq="M"),
        "intervals": pd.interval_range(0, 3),
        "bytes": [b"\xff"] * 3,
        "objects": [Awkward(), lambda: 0, datetime.time(1)],
    },
    "polars": {"lists": [[1], [2, 3], []], "structs": [{"a": 1}] * 3, "objects": [object()] * 3},
    "arrow": ARROW_ODDITIES,
    "parquet": ARROW_ODDITIES,
}


@pytest.mark.parametrize("kind", ODDITIES)
def test_unused_columns_of_any_type_are_ignored(kind):
    data = {"mapping": dict, "pandas": pd.DataFrame, "polars": pl.DataFrame}.get(kind, pa.table)
    table = (in_parquet if kind == "parquet" else in_memory)(data({"y": Y, **ODDITIES[kind]}))
    for each in (table, pickle.loads(pickle.dumps(table))):
        assert build_dataset(each, Selection()).observations.y.tolist() == [[y] for y in Y]
    if kind != "parquet":
        assert tuple(table.original_frame()) == table.names


def test_such_a_column_is_refused_where_it_is_used():
    with pytest.raises(InputError, match=r"'tags' cannot be used: it holds a list"):
        build_dataset(in_memory({"y": Y, "tags": pd.Series([[1], [], [2]])}), Selection(("y",), ("tags",)))


def test_an_unnamed_period_index_in_parquet(tmp_path):
    pd.DataFrame({"y": Y}, pd.period_range("2020", periods=3, freq="M")).to_parquet(path := tmp_path / "data")
    table = read_table(str(path))
    assert build_dataset(table, Selection()).observations.names == ("y",)
    assert build_dataset(table, Selection(formula="y ~ .")).observations.terms == ("intercept",)
    # In a new process, Arrow does not yet know pandas' types.
    script = (
        f"from {read_table.__module__} import *; print(read_table({str(path)!r}).text({table.names[1]!r}))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == "['2020-01', '2020-02', '2020-03']"


def test_the_original_frame_has_the_index_and_the_types():
    frame = pd.DataFrame({"y": np.float32(Y), "g": pd.Categorical(list("bab")), "n": pd.array([1, None, 3])})
    frame = frame.assign(text=pd.Series(list("xyz"), dtype=object)).set_axis(pd.Index([7, 7, 2], name="key"))
    table = in_memory(frame)
    pd.testing.assert_frame_equal(table.original_frame(), frame)
    pd.testing.assert_frame_equal(table.take(np.array([2, 0])).original_frame(), frame.iloc[[2, 0]])
    assert in_parquet({"y": Y}).original_frame() is None


def test_a_table_does_not_follow_changes_to_its_data():
    table = in_memory({"y": (values := np.array(Y))})
    values[:] = 0
    assert table.numbers("y").tolist() == Y


def test_a_text_table_can_be_pickled_at_any_time(read):
    table = read("y,x,g\n" + "<1,2,a\n3.5,4,b\n" * 20)
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(table))
        for each in (copy, table):
            assert each.bounds("y").tolist() == [[-np.inf, 1], [3.5, 3.5]] * 20
            assert each.text("x") == ["2", "4"] * 20


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_durations_are_days_whatever_their_tick(tmp_path, unit):
    frame = pd.DataFrame({"t": pd.to_timedelta([1.5, 40, None, 7, 2.5], unit="D").as_unit(unit)})
    frame.to_parquet(path := tmp_path / "t.parquet")
    for data in path, frame, pa.table(frame), {"t": frame["t"].to_numpy()}, {"t": frame["t"].tolist()}:
        fit = skewfit.fit(data=data, y="t", family="normal")
        assert fit.model["xi"] == pytest.approx([12.75]) and any("in days" in note for note in fit.notes)


def test_the_levels_of_names_in_parquet_are_joined(tmp_path):
    names = pd.MultiIndex.from_product([["Close", "Open"], ["AAPL", "O'Neil"]])
    pd.DataFrame(np.arange(20.0).reshape(5, 4), columns=names).to_parquet(path := tmp_path / "t.parquet")
    assert skewfit.fit(data=path, y="Close O'Neil", family="normal").model["xi"] == pytest.approx([9])
