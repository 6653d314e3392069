"""Reading a table neither changes the caller's settings nor depends on them."""

import csv
import subprocess
import sys
import warnings

import pytest

from skewfit.files.tables.in_memory import table_of


def test_importing_the_reader_leaves_the_limit_of_csv_alone():
    script = "import csv; csv.field_size_limit(77); import skewfit.files.tables.reader; "
    script += "print(csv.field_size_limit())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "77"


@pytest.mark.parametrize("inside", [" ", "\n"])
def test_long_cells_are_read_under_any_limit_of_the_caller(read, inside):
    word, before = "x" * 70_000, csv.field_size_limit(10)
    try:
        assert read(f'y,note\n1,"{word}{inside}{word}"\n2,b\n').text("note") == [f"{word} {word}", "b"]
        assert csv.field_size_limit() == 10
    finally:
        csv.field_size_limit(before)


@pytest.mark.parametrize(
    "form", ["{}/01/1970", "01/{}/1970", "1970/01/{}", "{}.01.1970 00:00", "{} Jan 1970", "00:00 {}/01/1970"]
)
def test_dates_are_read_without_warnings(form):
    table = table_of([("when", [form.format(day) for day in (13, 14, 31)])])
    with warnings.catch_warnings(action="error"):
        assert [reading.days.tolist() for reading in table.dates("when")] == [[12, 13, 30]]
