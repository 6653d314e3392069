import io

import matplotlib
import numpy as np
import pytest

from skewfit.reports.figures.pieces import draw_points
from skewfit.reports.figures.saving import save_figure
from skewfit.reports.figures.style import house_style, new_figure


@house_style()
def scatter(rows=10, label="x"):
    figure, grid = new_figure()
    draw_points(grid[0, 0], *np.random.default_rng(1).standard_t(4, (2, rows)))
    grid[0, 0].set_xlabel(label)
    return figure


def saved(figure, file_format):
    stream = io.BytesIO()
    assert save_figure(figure, file_format, stream) == []
    return stream.getvalue()


@pytest.mark.parametrize(("file_format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_bytes_depend_on_neither_the_date_nor_the_users_settings(monkeypatch, file_format, start):
    first = saved(scatter(), file_format)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"font.size": 30, "savefig.transparent": True}):
        assert saved(scatter(), file_format) == first
    assert first.startswith(start)


@pytest.mark.parametrize("file_format", ["png", "pdf", "svg"])
def test_a_million_rows_make_a_small_file(file_format):
    assert len(saved(scatter(1_000_000), file_format)) < 200_000


def test_names_are_not_read_as_mathematics():
    svg = saved(scatter(label=r"US$ a_b_c \é $1"), "svg").decode()
    # As mathematics, the text between the dollar signs would be an error, or else in italics.
    assert svg.count('href="#DejaVuSans-') > 15 and "Oblique" not in svg


def test_letters_that_the_font_lacks_are_reported():
    assert "lacks some letters" in save_figure(scatter(label="体重"), "png", io.BytesIO())[0]


def test_such_letters_raise_no_warning_even_on_ticks(recwarn):
    figure = scatter(label="体重")
    figure.axes[0].set_xticks([0, 1], ["男", "b"])
    assert save_figure(figure, "pdf", io.BytesIO())
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["□", "b"]
    assert not recwarn.list


def test_a_pdf_embeds_truetype_fonts():
    pdf = saved(scatter(), "pdf")
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf
