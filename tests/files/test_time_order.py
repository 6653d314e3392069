"""Whatever way its dates are written, a series gives the same changes or a refusal that names the cause."""

import numpy as np
import pandas as pd
import pytest

import skewfit
from skewfit.errors import InputError
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.tables.reader import read_table

DAILY = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%y/%m/%d",
    "%y%m%d",
    "%d-%b-%y",
    "%d%b%Y",
    "%d_%B_%Y",
    "%a,_%d_%b_%Y",
    "%B_%d,_%Y",
    "%Y-%m-%dT%H:%M:%SZ",
    "%m/%d/%Y_%I:%M_%p",
    "%G-W%V-%u",
]
MONTHLY = [*DAILY, "%B_%Y", "%b-%y", "%Y-%m", "%m/%Y", "%YM%m", "%Y%m", "%Y_%b"]
QUARTERLY = ["Q{q}_%Y", "%YQ{q}", "%Y-Q{q}", "{q}Q%y", "%m/%d/%Y"]
FORMS = [(step, form) for step, forms in (("B", DAILY), ("MS", MONTHLY), ("QS", QUARTERLY)) for form in forms]


def changes(frame, **options):
    """Return the changes in `close`, from the oldest, and the dataset's warnings."""
    table = read_table("t.csv", content=frame.to_csv(index=False).encode())
    dataset = build_dataset(table, Selection(formula="diff(close) ~ 1", **options))
    codes = [note.code for note in dataset.notes if hasattr(note, "code")]
    return dataset.observations.y[dataset.time_order.order, 0], codes


def series(dates, name="date"):
    return pd.DataFrame({name: list(dates), "close": np.cumsum(np.arange(len(dates)) ** 1.1).round(3)})


def assert_forwards(frame, original, **options):
    found, codes = changes(frame, **options)
    assert found == pytest.approx(np.diff(original["close"]))
    assert not codes


@pytest.mark.parametrize("step, form", FORMS)
def test_every_format_gives_the_same_changes_in_both_directions(step, form):
    rng = np.random.default_rng(list(map(ord, step + form)))
    for _ in range(2):
        start = pd.Timestamp("1940-01-01") + pd.Timedelta(days=int(rng.integers(27_000)))
        dates = pd.date_range(start, periods=int(rng.integers(8, 90)), freq=step)
        frame = series([day.strftime(form.replace("_", " ").format(q=day.quarter)) for day in dates])
        assert_forwards(frame, frame)
        assert_forwards(frame[::-1], frame)
        try:
            found, codes = changes(frame.sample(frac=1, random_state=rng))
        except InputError as error:
            assert "ambiguous" in str(error)
        else:
            assert "time-order" in codes or found == pytest.approx(np.diff(frame["close"]))


@pytest.mark.parametrize("first", ["1200-01", "1660-01", "2300-01"])
def test_any_century_can_be_read(first):
    frame = series(np.arange(40) + np.datetime64(first), "month")
    frame["month"] = [f"{np.datetime64(first) + k}-01" for k in range(40)]
    assert_forwards(frame[::-1], frame)


def test_a_series_of_over_a_century_may_have_short_years():
    frame = series([f"01-Jan-{year % 100:02}" for year in range(1880, 2010)])
    assert_forwards(frame[::-1], frame)


def test_other_columns_do_not_mislead():
    frame = series(pd.bdate_range("2023-01-02", periods=30).strftime("%Y%m%d"), "traded")
    newest_first = frame[::-1].reset_index(drop=True).reset_index(names="").assign(valid_to="9999-12-31")
    assert_forwards(newest_first, frame)


def test_years_and_months_may_have_columns_of_their_own():
    months = pd.period_range("2001-05", periods=30, freq="M")
    frame = series(months.year, "year").assign(month=months.strftime("%b"))
    assert_forwards(frame.sample(frac=1, random_state=0), frame)
    assert_forwards(frame.rename(columns={"year": "a", "month": "b"})[::-1], frame, time=("a,b",))


@pytest.mark.parametrize("cell", ["16:00", "2023-02-09"])
def test_one_odd_date_keeps_the_direction_and_gets_a_warning(cell):
    frame = series(pd.bdate_range("2023-01-02", periods=30).strftime("%Y-%m-%d"))
    frame.loc[29, "date"] = cell
    found, codes = changes(frame[::-1])
    assert (found, codes) == (pytest.approx(np.diff(frame["close"])), ["time-order"])


def test_times_that_cannot_be_read_get_a_warning_whose_remedy_works():
    frame = series([f"term {k % 3 + 1} of {k // 3 + 2001}" for k in range(30)], "period").assign(k=range(30))
    assert changes(frame[::-1])[1] == ["time-order"]
    assert_forwards(frame[::-1], frame, time=("k",))
    with pytest.raises(InputError, match="--time needs dates or numbers"):
        changes(frame, time=("period",))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=30, tz="Europe/Paris"),
        pd.period_range("1600Q1", periods=30, freq="Q"),
        pd.Index(pd.date_range("2020-01-01", periods=30).strftime("%d %b %Y")),
        pd.Index(range(1990, 2020), name="year"),
        pd.MultiIndex.from_product([["AAA"], pd.date_range("2020-01-01", periods=30)]),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit")
def test_a_frames_index_gives_the_order(index):
    frame = series(index).drop(columns="date").set_axis(index)
    fit = skewfit.fit(frame[::-1], formula="diff(close) ~ lag(close)", family="normal")
    assert fit.observations.y[::-1, 0] == pytest.approx(np.diff(frame["close"]))
    assert fit.predict(frame[::-1])["mean"].sort_index().notna().sum() == 29


def test_a_saved_time_orders_new_rows_too(run):
    frame = series(np.arange(30), "step").assign(close=np.random.default_rng(0).normal(size=30).cumsum())
    frame.sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    options = ["--formula", "close ~ lag(close)", "--family", "normal", "--time", "step"]
    saved = run("fit", "t.csv", *options).json()
    slope, intercept = np.polyfit(frame["close"][:-1], frame["close"][1:], 1)
    assert (saved["format"], saved["options"]["time"]) == ("skewfit.fit/3", ["step"])
    run("fit", "t.csv", *options, "-o", "fit.json").ok()
    found = run("predict", "fit.json", "t.csv").columns()
    means = found["mean"][np.argsort(found["step"])][1:]
    assert means == pytest.approx(intercept + slope * frame["close"][:-1].to_numpy(), abs=1e-6)


def test_months_after_a_colon_give_the_order(run):
    rows = "".join(f"{2001 - k // 12}:{12 - k % 12:02},{np.exp(-(k**1.2) / 50)}\n" for k in range(24))
    fit = run(
        "fit", "-", "--formula", "diff(log(v)) ~ 1", "--family", "normal", stdin="obs,v\n" + rows
    ).json()
    assert fit["model"]["xi"][0] > 0


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Date", [f"{2001 - k // 12}.{12 - k % 12}" for k in range(24)]),
        ("obs", [f"{1999 - k}/{100 - k}" for k in range(1, 25)]),
    ],
)
def test_times_that_give_no_order_are_warned_of(run, name, cells):
    rows = "".join(f"{cell},{k**1.2}\n" for k, cell in enumerate(cells))
    fit = run("fit", "-", "--formula", "diff(v) ~ 1", "--family", "normal", stdin=f"{name},v\n{rows}").json()
    assert "time-order" in fit["warning_codes"]
