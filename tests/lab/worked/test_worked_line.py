"""Lesson 02's filter in weight form, against least squares in 50 digits."""

import numpy as np
import pytest
from oracles import exact_fit

import trackkit as tk
from trackkit_lab.worked.line import line_filter


@pytest.mark.parametrize("seed", range(3))
def test_forward_it_gives_the_end_and_backward_the_start(seed):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.uniform(20, 200, 7))
    sigma = rng.uniform(0.01, 1)
    scatter = rng.uniform(0.0005, 0.005)
    hits = rng.normal(size=7)
    hits[rng.integers(7)] = np.nan
    states, covs, *_ = exact_fit(tk.line(z, sigma, scatter), hits)

    W, b = line_filter(z, hits, sigma, scatter)
    np.testing.assert_allclose(np.linalg.solve(W, b), states[-1], rtol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(W), covs[-1], rtol=1e-7)

    W, b = line_filter(z[::-1], hits[::-1], sigma, scatter)
    np.testing.assert_allclose(np.linalg.solve(W, b), states[0], rtol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(W) + np.diag([0, scatter**2]), covs[0], rtol=1e-7)
