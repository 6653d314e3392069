import math

import pytest

from skewfit.options.values import split_names
from skewfit.reports.text.layout import format_value, render_table


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1 / 3, "0.333333"),
        (2.5e-22, "2.5e-22"),
        (1234567.8, "1234568"),
        (-0.0, "0"),
        (-math.inf, "-inf"),
        (math.nan, "-"),
        ("a\x1bb", "a\\x1bb"),
    ],
)
def test_cells(value, text):
    assert format_value(value) == text


def test_words_go_left_and_numbers_right():
    assert render_table(["name", "se"], [["体重", 0.25], ["alpha", None]]).splitlines() == [
        "name     se",
        "-----  ----",
        "体重   0.25",
        "alpha     -",
    ]


def test_commas_in_brackets_and_quotes_do_not_split_names():
    assert split_names('a, Omega[b,c],"d, e",f (g, h)') == ["a", "Omega[b,c]", "d, e", "f (g, h)"]
