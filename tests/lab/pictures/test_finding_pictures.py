"""The Hough transform and the tree of branches that lesson 09 draws."""

import numpy as np
import pytest

import trackkit as tk
from trackkit_lab.pictures.finding import _forks
from trackkit_lab.worked.finding import vote


@pytest.mark.parametrize("seed", range(4))
def test_a_plane_votes_for_each_cell_that_holds_one_of_its_hits(seed):
    rng = np.random.default_rng(seed)
    z, slopes = rng.uniform(-50, 50, 6), rng.uniform(-0.2, 0.2, 5)
    hits, edges = [rng.uniform(-9, 9, n) for n in range(6)], np.sort(rng.uniform(-8, 8, 7))
    expected = [
        sum(np.histogram(m - t * at, edges)[0] > 0 for at, m in zip(z, hits, strict=True))
        for t in slopes
    ]
    np.testing.assert_array_equal(vote(z, hits, slopes, edges), expected)


@pytest.mark.parametrize("branches", [1, 3, 8])
def test_the_branches_kept_are_those_of_the_finder(branches):
    model = tk.line(100.0 * np.arange(7), 0.2, 5e-4)
    event = tk.finding.simulate_event(model, [0, 0], noise=8, extent=(-5, 5), seed=branches)
    last = _forks(model, lambda *_: event, branches, 0, 0)[1][-1]
    found = tk.finding.follow(
        model, event.hits, branches=branches, max_holes=2, seeds=event.index[:, :2]
    )
    assert len(found) == branches < len(last.kept) and np.isfinite(last.paths).all()
    np.testing.assert_array_equal(last.tracks.index[last.kept], found.index)
