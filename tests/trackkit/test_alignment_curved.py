"""Alignment in a magnetic field, against particles that follow the Lorentz force."""

import numpy as np
import pytest
from magnet import through_a_magnet
from numpy.testing import assert_allclose
from scipy import stats

from trackkit.alignment import PARAMETERS, align
from trackkit.hits import Hits

Z = 150.0 * np.arange(6)
BOW = 0.06 * (1 - np.linspace(-1, 1, 6) ** 2)


def free(result):
    return [mode.name for mode in result.weak_modes if not mode.strength]


def shifted(dx):
    return np.outer(dx, np.eye(6)[0])


@pytest.mark.parametrize("seed", range(6))
def test_random_spectrometers_are_found_within_their_errors(seed):
    rng = np.random.default_rng(seed)
    planes, tracks, bends = rng.integers(6, 9), 600, "xy"[seed % 2]
    z = rng.uniform(-500, 500) + rng.uniform(50, 130, planes).cumsum()
    field, sigma = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5), rng.uniform(0.004, 0.02)
    charge = rng.choice([-1, 1], tracks) if seed < 3 else 1
    p = charge * rng.uniform(1.5, 10, tracks)
    scatter = np.outer(2e-4 / np.abs(p), rng.uniform(0.5, 1.5, planes))
    names = PARAMETERS if seed % 3 == 0 else ("dx", "dy", "rotation")
    fitted, fixed = np.isin(PARAMETERS, names), [0, 3, planes - 1]
    poses = rng.normal(size=(planes, 6)) * [0.2, 0.2, 0.3, 2e-3, 2e-3, 2e-3] * fitted
    poses[fixed] = 0
    measured = through_a_magnet(rng, z, poses, field / p, sigma, scatter, bends, spread=0.03)
    measured[rng.random(measured.shape) < 0.05] = np.nan
    hits = Hits(z, *measured)

    result = align(hits, sigma, scatter, fixed=fixed, parameters=names, field=field, bends=bends)
    assert result.converged and free(result) == []
    assert 1e-3 < stats.chi2.sf(result.chi2, result.ndf) < 1 - 1e-3
    miss = (np.column_stack([getattr(result, name) for name in names]) - poses[:, fitted]).ravel()
    cov = result.cov.reshape(miss.size, -1)
    moves = cov.diagonal() > 0
    chi2 = miss[moves] @ np.linalg.solve(cov[np.ix_(moves, moves)], miss[moves])
    assert 1e-3 < stats.chi2.sf(chi2, moves.sum()) < 1 - 1e-3
    assert np.nanmedian(result.charge_over_p * p) == pytest.approx(1, abs=2e-3)
    # Corrected hits are those of a perfect detector.
    again = align(result.correct(hits), sigma, scatter, fixed=fixed, field=field, bends=bends)
    assert_allclose(np.r_[again.dx, again.dy], 0, atol=0.1 * sigma)


def test_a_bow_is_free_and_adds_to_every_curvature():
    rng, p = np.random.default_rng(1), np.tile([50.0, -50.0], 20)
    hits = Hits(Z, *through_a_magnet(rng, Z, shifted(-BOW), 1 / p, 0.0, 0.0))
    result = align(hits, 0.004, 1e-5, fixed=(0, 5), field=1.0)
    assert free(result) == ["sagitta in x"]
    assert result.chi2 < 1e-4 and np.abs(result.dx).max() < 1e-6
    sagitta = 0.299792458e-3 / 50 * 750**2 / 8
    expected = 50 * sagitta / np.array([sagitta - 0.06, -sagitta - 0.06])
    assert_allclose(1 / result.charge_over_p, np.tile(expected, 20), rtol=1e-4)
    assert free(align(hits, 0.004, 1e-5, field=1.0)) == [
        *("shift in x", "shear in x", "sagitta in x"),
        *("shift in y", "shear in y"),
    ]


def test_tracks_without_field_measure_the_bow():
    rng = np.random.default_rng(2)
    field, p = np.repeat([0.0, 1.0, -1.0], 200), rng.uniform(5, 50, 600)
    hits = Hits(Z, through_a_magnet(rng, Z, shifted(BOW), field / p, 0.004, 1e-5)[0])
    result = align(hits, 0.004, 1e-5, fixed=(0, 5), field=field)
    assert free(result) == []
    assert np.all(np.abs(result.dx - BOW) <= 4 * result.error["dx"] + 1e-12)
    assert result.error["dx"].max() < 5e-4
    assert result.ndf == 200 * 4 + 400 * 3 - 4
    assert np.isnan(result.charge_over_p[:200]).all()
    assert np.median(result.charge_over_p[200:] * p[200:]) == pytest.approx(1, abs=3e-3)
    assert align(hits.select(field == 0), 0.004, 1e-5).charge_over_p is None


@pytest.mark.parametrize("seed", range(10))
def test_exact_helices_at_any_incline_give_no_false_shift(seed):
    rng = np.random.default_rng(seed)
    bends = "xy"[seed % 2]
    p = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.2, 0.7)
    slopes = rng.uniform(-0.6, 0.6, 2)
    truth = rng.normal(0, 0.3, (6, 6)) * np.outer([0, 1, 0, 1, 1, 0], [1, 1, 0, 0, 0, 0])
    measured = through_a_magnet(rng, Z, truth, np.full(20, 1 / p), 0.0, 0.0, bends, slopes=slopes)
    options = {"fixed": (0, 2, 5), "parameters": ("dx", "dy"), "field": 1.0, "bends": bends}
    result = align(Hits(Z, *measured), 0.004, 1e-4, **options)
    assert result.converged and result.used.all() and result.chi2 < 1e-4
    assert_allclose(np.c_[result.dx, result.dy], truth[:, :2], atol=1e-5)
    assert_allclose(result.charge_over_p * p, 1, atol=1e-6)


def test_errors_hold_for_an_inclined_beam_of_slow_tracks():
    rng = np.random.default_rng(4)
    pulls = []
    for _ in range(30):
        measured = through_a_magnet(rng, Z, shifted(0 * Z), np.ones(40), 4e-3, 1e-4, slopes=0.3)
        options = {"fixed": (0, 2, 5), "parameters": ("dx", "dy"), "field": 1.0}
        result = align(Hits(Z, *measured), 4e-3, 1e-4, **options)
        assert result.converged
        for name in ("dx", "dy"):
            pulls.extend(getattr(result, name)[[1, 3, 4]] / result.error[name][[1, 3, 4]])
    assert abs(np.mean(pulls)) < 0.3 and abs(np.std(pulls) - 1) < 0.2


def test_hits_that_no_helix_follows_are_left_out_with_a_warning():
    rng = np.random.default_rng(5)
    x = through_a_magnet(rng, Z, shifted(0 * Z), np.full(50, 0.2), 0.004, 1e-4)[0]
    x[:10] += 3e4 * BOW  # a sagitta of 1.8 m, between planes that are 0.75 m apart
    with pytest.warns(UserWarning, match="No helix passes the hits of 20%"):
        result = align(Hits(Z, x), 0.004, 1e-4, fixed=(0, 2, 5), field=1.0)
    assert result.converged and result.used.tolist() == [False] * 10 + [True] * 40
    assert np.abs(result.dx).max() < 0.01
    with pytest.raises(ValueError, match="that a helix can follow"):
        align(Hits(Z, x[:10]), 0.004, 1e-4, fixed=(0, 2, 5), field=1.0)


@pytest.mark.parametrize(
    ("planes", "options", "message"),
    [
        (6, {"field": [1, 2]}, r"field: expected a number or shape \(3,\)"),
        (6, {"field": np.nan}, "field: expected"),
        (6, {"field": 1, "bends": "y"}, r"bends: expected one of .*\['x'\]"),
        (3, {"field": 1}, "one more in x, for the curvature"),
    ],
)
def test_bad_input(planes, options, message):
    with pytest.raises(ValueError, match=message):
        align(Hits(Z[:planes], np.ones((3, planes))), 0.004, 1e-4, **options)
