"""Lesson 04's count of coverage, on samples whose coverage is known."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from trackkit_lab.pictures import gaussian_sums


@pytest.mark.parametrize("multiple", [0.5, 1.0, 2.5])
def test_errors_that_are_half_too_small_cover_as_half_the_interval(multiple):
    errors = np.random.default_rng(1).uniform(0.1, 3, 20_000)
    deviations = errors * norm.ppf((np.arange(len(errors)) + 0.5) / len(errors))
    results = {"halved": np.c_[deviations, errors / 2], "honest": np.c_[deviations, errors]}
    readout = gaussian_sums.coverage(Figure().subplots(1, 3), results, multiple)
    halved, honest = 2 * norm.cdf([multiple / 2, multiple]) - 1
    assert f"promised {honest:.1%}, halved {halved:.1%}, honest {honest:.1%}." in readout
