"""Lesson 08's scattering matrix, against kinks that turn a momentum vector."""

import numpy as np
import pytest

import trackkit as tk
from trackkit_lab.worked import helices


@pytest.mark.parametrize("seed", range(3))
def test_scattering_is_the_covariance_of_simulated_kinks(seed):
    rng = np.random.default_rng(seed)
    state = rng.uniform([0, 0, -0.8, 0.3, 0.2], [1, 1, 0.8, 1.5, 2.0])
    state[3:] *= rng.choice([-1, 1], 2)
    layer = tk.helix.planes([0, 1e-6], 1.0, 0.1, thickness=0.01)
    after = tk.helix.simulate(layer, state, 20_000, seed).truth[:, 1, 2:]

    expected = helices.scattering(state, 0.01)[2:, 2:]
    widths = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(after.T) - expected) / np.outer(widths, widths)).max() < 0.04
