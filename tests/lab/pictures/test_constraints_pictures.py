"""The pictures of lesson 13 say only what they show."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from trackkit_lab.pictures import constraints


def labelled(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_the_rounds_end_at_the_lowest_chi_square_on_the_curve(sigma):
    ax = Figure().subplots()
    constraints.tangents(ax, 8, sigma)
    x = np.linspace(1, 9, 8001)
    best = x[np.argmin(((x - 7) / sigma) ** 2 + (12 / x - 5.5) ** 2)]
    np.testing.assert_allclose(labelled(ax)["rounds"][-1], [best, 12 / best], atol=0.01)
    assert "yours" not in labelled(ax)


def test_nothing_is_drawn_as_yours_without_an_answer():
    ax = Figure().subplots()
    readout = constraints.curved(ax, lambda *given: None, 3, 2.0)
    assert "yours" not in labelled(ax) and "Your" not in readout


def test_a_bias_counts_as_an_error_and_is_not_said_to_shrink_it():
    before = np.tile([[0.01], [-0.01]], (5, 6))
    result = {"before": before, "after": before + 0.01, "pulls": 100 * before, "chi2": np.ones(10)}
    readout = constraints.mass_trials(Figure().subplots(1, 3), {"wrong": result}, "wrong", "q/p")
    assert "is 1.41 times" in readout and "shrink" not in readout
