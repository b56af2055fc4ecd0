"""The filter that students build, against least squares in 50 digits."""

import numpy as np
import pytest
from oracles import exact_fit

import trackkit as tk
from trackkit_lab.worked import kalman


@pytest.mark.parametrize("make", [tk.line, tk.parabola])
def test_filter_and_smoother_are_least_squares(make):
    rng = np.random.default_rng(1)
    model = make(np.cumsum(rng.uniform(0.5, 2, 7)), 0.3, rng.uniform(0.05, 0.3, 7))
    hits = rng.normal(size=7)
    hits[3] = np.nan
    Ds, Qs, one = model.transport, model.kicks.mT @ model.kicks, np.eye(model.dim)
    filtered = kalman.run_filter(0 * one[0], 1e5 * one, hits, one[0], 0.3, Ds, Qs)
    for got, right in zip(kalman.smooth(*filtered, Ds, Qs), exact_fit(model, hits), strict=False):
        np.testing.assert_allclose(got, right, atol=1e-4)
