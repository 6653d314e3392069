"""Headers of several rows, in every shape that pandas writes them."""

import io

import numpy as np
import pandas as pd
import pytest

import skewfit

DAYS = pd.date_range("2023-01-02", periods=12, name="Date")
PRICES, TICKERS = ["Adj Close", "Close", "Volume"], ["AAA", "BRK-B", "7203.T", "^GSPC"]


def frame(*levels, names=None, index=DAYS):
    columns = pd.MultiIndex.from_product(levels, names=names)
    values = np.random.default_rng(1).uniform(10, 900, (len(index), len(columns))).round(2)
    values[0, 1] = np.nan
    return pd.DataFrame(values, index, columns)


def written(table, form):
    stream = io.BytesIO()
    if form == "xlsx":
        table.to_excel(stream)
    else:
        table.to_csv(stream, **({"sep": ";", "decimal": ","} if form == "semicolons" else {}))
    return stream.getvalue()


SHAPES = {
    "yfinance": frame(PRICES, TICKERS, names=["Price", "Ticker"]),
    "two tickers": frame(PRICES, TICKERS[:2], names=["Price", "Ticker"]),
    "by ticker": frame(TICKERS, PRICES, names=["Ticker", "Price"]),
    "unnamed levels": frame(PRICES, TICKERS),
    "unnamed index": frame(PRICES, TICKERS, index=DAYS.rename(None)),
    "index of numbers": frame(PRICES, TICKERS, index=pd.RangeIndex(2001, 2013, name="Year")),
    "two indexes": frame(
        PRICES, TICKERS, index=pd.MultiIndex.from_product([DAYS[:6], ["am", "pm"]], names=["Date", "Half"])
    ),
    "years": frame(["sales", "cost"], [2019, 2020], names=[None, "year"]),
    "three levels": frame(["bid", "ask"], PRICES[:2], TICKERS[:2]),
}


@pytest.mark.parametrize("form", ["csv", "semicolons", "xlsx"])
@pytest.mark.parametrize("shape", SHAPES)
def test_levels_make_one_name(read, shape, form):
    expected = SHAPES[shape]
    table = read(written(expected, form))
    assert table.n_rows == len(expected)
    assert table.names[: expected.index.nlevels] == tuple(
        name or "row.names" for name in expected.index.names
    )
    for levels, column in expected.items():
        np.testing.assert_array_equal(table.numbers(" ".join(map(str, levels))), column)


def test_an_index_that_became_a_column(read):
    table = read(SHAPES["yfinance"].reset_index().to_csv(index=False))
    assert table.names[:3] == ("Date", "Adj Close AAA", "Adj Close BRK-B") and table.n_rows == len(DAYS)


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_names_that_need_no_second_level_stay_short(read, form):
    table = read(written(frame(PRICES, ["AAA"], names=["Price", "Ticker"]), form))
    assert table.names == ("Date", *PRICES) and table.n_rows == len(DAYS)


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("levels", [(PRICES, ["AAA"]), (["Close"], TICKERS)])
def test_a_short_name_may_be_given_in_full(read, form, levels):
    expected = frame(*levels, names=["Price", "Ticker"])
    np.testing.assert_array_equal(
        read(written(expected, form)).numbers("Close AAA"), expected["Close", "AAA"]
    )


def test_a_frame_has_the_names_of_its_file(tmp_path):
    prices = SHAPES["yfinance"]
    prices.to_csv(tmp_path / "prices.csv")
    for data in (prices, tmp_path / "prices.csv"):
        fit = skewfit.fit(data=data, formula="diff(log(`Close AAA`)) ~ 1", family="normal")
        assert fit.model["xi"][0] == pytest.approx(np.log(prices["Close", "AAA"]).diff().mean())
    assert len(fit.predict(prices)) == len(prices)


def test_units_lengthen_only_a_repeated_name(read):
    rows = "".join(f"{k},{k}.5,{k}.25,7,0\n" for k in range(3, 12))
    assert read("day,t,t,rain,snow\nd,C,F,mm,mm\n" + rows).names == ("day", "t C", "t F", "rain", "snow")
    assert read(",low,high,a,b\nd,C,C,mm,mm\n" + rows).names == ("row.names", "low", "high", "a", "b")


@pytest.mark.parametrize(
    ("top", "rows_kept"),
    [
        ("place,a,b,c,d\nAruba,1.5,2,3,4\nAlbania,,,,\n", 2),
        ("place,a,b,c,d\nAruba,1,2,1,2\nAlbania,,,,\n", 2),
        ("place,a,b,c,d\nname,kg,kg,kg,kg\nAlbania,,,,\n", None),
        ("Survey,of places,,,\nplace,a,b,c,d\nAlbania,,,,\n", 1),
        ("place,a,b,c,\nAruba,NA,NA,NA,late\n", 1),
    ],
)
def test_rows_with_gaps_are_not_taken_for_levels(read, top, rows_kept):
    table = read(top + "".join(f"{name},{k}.5,{k},7,{k}\n" for k, name in enumerate("ABCDEFGH")))
    assert table.names[:4] == ("place", "a", "b", "c")
    assert rows_kept is None or table.n_rows == 8 + rows_kept
