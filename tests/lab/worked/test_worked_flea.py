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


@pytest.mark.parametrize("seed", range(3))
def test_a_jumps_pull_squared_is_the_chi2_that_cutting_the_path_there_saves(seed):
    rng = np.random.default_rng(seed)
    sigma, jump = 10 ** (rng.uniform(-6, 3) + rng.uniform(-1, 1, 2))
    hits = sigma * rng.uniform(5, 10, 9)

    def chi2(part):
        path, _ = cheapest_path(part, sigma, jump)
        return np.sum((part - path) ** 2) / sigma**2 + np.sum(np.diff(path) ** 2) / jump**2

    pulls = flea.jump_pulls(hits, sigma, jump)
    saved = [chi2(hits) - chi2(hits[:k]) - chi2(hits[k:]) for k in range(1, 9)]
    np.testing.assert_allclose(pulls**2, saved, atol=1e-8)
    assert (np.sign(pulls) == np.sign(np.diff(cheapest_path(hits, sigma, jump)[0]))).all()
