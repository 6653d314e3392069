import pytest

from skewfit.errors import InputError
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.groups import groups
from skewfit.files.tables.reader import read_table


def table(text):
    return read_table("data.csv", content=text.encode())


def test_groups_are_sorted_by_value_and_keep_their_lines():
    split = groups(table("g,y\n10,1\n2,2\n,3\n10.0,4\n"), "G")
    assert [(label, part.lines.tolist()) for label, part in split] == [("2", [3]), ("10", [2, 5])]
    assert "line 4" in split.notes[0]


def test_the_whole_file_settles_the_decimal_mark_and_a_bad_cell_stops_only_its_group():
    parts = dict(groups(table("g;y\nb;1,234\na;0,5\nb;2,345\na;oops\n"), "g"))
    selection = Selection(reserved=("g",))
    data = build_dataset(parts["b"], selection)
    assert (data.observations.y.ravel().tolist(), data.rows.tolist()) == ([1.234, 2.345], [1, 3])
    with pytest.raises(InputError, match="line 5, column 'y': 'oops'"):
        build_dataset(parts["a"], selection)


def test_a_column_without_labels():
    with pytest.raises(InputError, match="has no labels"):
        groups(table("g,y\n,1\nNA,2\n"), "g")
