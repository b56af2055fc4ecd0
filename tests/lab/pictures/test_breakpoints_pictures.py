"""The two halves of a track that lesson 10 draws."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackkit as tk
from trackkit_lab.pictures.breakpoints import halves


@pytest.mark.parametrize("k", [2, 4, 20, 34, 36])
@pytest.mark.parametrize("seed", [1, 2])
def test_each_half_reaches_the_cut_and_stays_in_the_frame(k, seed):
    model = tk.parabola(50.0 * np.arange(40), sigma=0.2, scatter=3e-4)
    axes = Figure().subplots(1, 2)
    halves(axes, model, [0.0, 0.0, 4e-5], k, kink=7.0, seed=seed)
    fits = [line for line in axes[0].lines if line.get_label().startswith("fit")]
    bottom, top = axes[0].get_ylim()
    assert len(fits) == 2
    for line in fits:
        planes, y = line.get_data()
        assert k in planes
        assert bottom < y.min() and y.max() < top
