"""The worked pieces of lesson 01, against the cheapest path found by dense least squares."""

import numpy as np
import pytest

from trackkit_lab.worked import flea


def cheapest_path(hits, sigma, jump):
    seen, unit = np.isfinite(hits), np.eye(len(hits))
    rows = np.r_[unit[seen] / sigma, np.diff(unit, axis=0) / jump]
    cov = np.linalg.inv(rows.T @ rows)
    return cov @ np.nan_to_num(hits) / sigma**2, np.diag(cov)


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_and_the_smoother_are_least_squares(seed):
    rng = np.random.default_rng(seed)
    sigma, jump = 10 ** (rng.uniform(-6, 3) + rng.uniform(-1, 1, 2))
    hits = sigma * rng.uniform(5, 10, 9)
    hits[[rng.integers(1, 8), -1]] = np.nan
    filtered = flea.run_filter(hits, sigma, jump)
    smoothed = flea.smooth(*filtered, jump)
    so_far = [np.array(cheapest_path(hits[:n], sigma, jump))[:, -1] for n in range(1, 10)]
    np.testing.assert_allclose(filtered, np.transpose(so_far), rtol=1e-9)
    np.testing.assert_allclose(smoothed, cheapest_path(hits, sigma, jump), rtol=1e-9)
