import csv
import io

import numpy as np
import pytest

from skewfit.files.writers import columns_of, write_csv


def written(*blocks):
    stream = io.BytesIO()
    write_csv(blocks, stream)
    return stream.getvalue().decode()


def cells(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("count", [20, 70_000])
def test_every_float_survives_small_and_large_blocks(count):
    # Random bits reach every exponent, the subnormal ones included.
    matrix = np.random.default_rng(1).integers(0, 2**64, (count, 2), dtype=np.uint64).view(np.float64)
    matrix[np.isnan(matrix)] = np.nan
    matrix[:3, 0] = np.inf, -np.inf, np.nan
    block = {"row": np.arange(count), "a b": matrix[:, 0], "c": matrix[:, 1]}
    text = written(block, block)
    assert text.startswith("row,a b,c\n0,inf,")
    assert "\r" not in text and "nan" not in text
    back = np.array([[float(cell or "nan") for cell in row] for row in cells(text)[1:]])
    np.testing.assert_array_equal(back, np.tile(np.column_stack(list(block.values())), (2, 1)))


@pytest.mark.parametrize("count", [3, 60_000])
def test_a_lone_missing_cell_is_not_a_blank_line(count):
    assert cells(written({"a": np.full(count, np.nan)}))[1:] == [[""]] * count


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\tx", "\rx", " =1", "-1+A1"])
def test_text_cannot_act_as_a_formula(text):
    assert cells(written({text: [text]})) == [["'" + text]] * 2


@pytest.mark.parametrize("text", ["-1.5", "+2e3", "a=b", 'say "a, b"', "two\nlines", "a\r=1", "Größe"])
def test_other_text_is_kept(text):
    assert cells(written({text: [text], "n": [-1.0]})) == [[text, "n"], [text, "-1.0"]]


def test_records_with_different_keys_make_one_table():
    assert written(columns_of([{"a": 1, "ok": True}, {"a": 2, "why": "x"}])) == "a,ok,why\n1,true,\n2,,x\n"
