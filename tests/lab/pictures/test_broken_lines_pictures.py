"""The wire fills its picture, and the titles of the four matrices stay apart."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

from trackkit_lab.pictures import broken_lines


@pytest.mark.parametrize("move", [-120, 0, 120])
@pytest.mark.parametrize("scatter", [0.002, 5.0])
def test_the_wires_hits_are_in_view_and_reach_a_third_of_the_axis(scatter, move):
    axes = Figure().subplots(1, 2)
    broken_lines.wire(axes, scatter, move, seed=20)
    (hits,) = (line.get_ydata() for line in axes[0].lines if line.get_label() == "hits")
    assert 1 / 3 < np.abs(hits).max() / axes[0].get_ylim()[1] < 1


@pytest.mark.parametrize("inverse", [False, True])
def test_the_words_of_one_matrix_do_not_reach_those_of_the_next(inverse):
    figure = Figure(figsize=(7, 3))
    axes = figure.subplots(1, 4)
    broken_lines.matrices(axes, 10, field=True, inverse=inverse)
    figure.draw_without_rendering()
    for left, right in pairwise(axes):
        assert left.get_tightbbox().x1 < right.get_tightbbox().x0
