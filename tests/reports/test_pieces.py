import numpy as np
import pytest

from skewfit.reports.figures.pieces import draw_histogram, draw_points
from skewfit.reports.figures.style import new_figure


@pytest.fixture
def axes():
    return new_figure()[1][0, 0]


def test_a_histograms_area_is_the_weight_within_the_axis(axes):
    draw_histogram(axes, np.array([0.1, 0.25, 0.7, 50]), (0, 1), np.array([1, 2, 3, 4.0]))
    heights, edges, _ = axes.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.6)


def test_rounded_values_make_no_comb(axes):
    draw_histogram(axes, np.tile(np.arange(60) / 10, 50), (-1, 7))
    assert np.ptp(axes.patches[0].get_data().values[:-1]) < 1e-9


def test_a_crowd_keeps_its_outlier_in_the_right_corner(axes):
    x, y = np.append(np.random.default_rng(1).normal(size=(2, 10_000)), [[100], [-100]], axis=1)
    draw_points(axes, x, y)
    counts = axes.images[0].get_array()
    assert counts.sum() == 10_001 and counts[:10, -10:].sum() == 1
