"""The shared loop, on the fit of one number x to the measurement arctan x = m."""

from typing import NamedTuple

import numpy as np

from trackkit.core.gauss_newton import gauss_newton, halving

SIGMA = 1e-3


class Point(NamedTuple):
    measured: np.ndarray
    x: np.ndarray
    step: np.ndarray
    distance: np.ndarray


def at(measured, x):
    residual = measured - np.arctan(x)
    return Point(measured, x, residual * (1 + x**2), np.abs(residual) / SIGMA)


def move(here, fraction=1.0):
    return at(here.measured, here.x + fraction * here.step)


def pays(here, there, fraction):
    return there.distance < here.distance


def test_each_track_of_a_batch_ends_as_it_would_alone():
    rng = np.random.default_rng(0)
    measured, starts = rng.uniform(-1.4, 1.4, 40), rng.normal(0, 10, 40)
    end, converged, counts = gauss_newton(at(measured, starts), halving(move, pays), 50)
    assert converged.all()
    assert len(set(counts)) > 2
    np.testing.assert_allclose(end.x, np.tan(measured), atol=1e-4)
    for i in range(40):
        alone, good, count = gauss_newton(at(measured[i], starts[i]), halving(move, pays), 50)
        assert (alone.x, good, count) == (end.x[i], True, counts[i])


def test_tracks_that_have_ended_are_not_stepped_again():
    sizes = []

    def advance(here):
        sizes.append(len(here.x))
        return move(here)

    start = at(np.array([0.0, np.nan, 1.0, 1.57]), np.zeros(4))
    _, converged, counts = gauss_newton(start, advance, 6)
    assert converged.tolist() == [True, False, True, False]
    assert counts[[0, 1, 3]].tolist() == [1, 1, 6]
    assert sum(sizes) == sum(counts - 1)


def test_a_track_that_no_halving_helps_is_given_up_where_it_was():
    advance = halving(move, lambda here, there, fraction: here.measured > 0)
    end, converged, _ = gauss_newton(at(np.array([-0.5, 0.5]), np.zeros(2)), advance, 20)
    assert converged.tolist() == [False, True]
    assert end.x[0] == 0
