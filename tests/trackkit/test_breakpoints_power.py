"""The simulated breaks, and the tools that judge a test."""

import subprocess
import sys

import numpy as np
import pytest
from oracles import ROOT
from scipy import integrate, stats

import trackkit as tk
from trackkit import breakpoints as bp
from trackkit.physics import KAON, MUON, PION

VACUUM = tk.helix.planes([0, 100, 200], field=0.0, sigma=0.1)


def momentum_vector(state):
    _, _, phi, dip, kappa = state.T
    return np.c_[dip, np.sin(phi), np.cos(phi)] / np.abs(kappa)[:, None]


@pytest.mark.parametrize(("parent", "dip"), [(PION, 0.3), (KAON, 0.3), (PION, 5.0)])
def test_a_decay_leaves_a_massless_neutrino_and_is_isotropic(parent, dip):
    event = bp.decay(np.zeros(3000, dtype=int), seed=1)
    start = [0, 0, 0.2, dip, -0.5]
    truth = tk.helix.simulate(VACUUM, start, 3000, seed=1, mass=parent, breaks=event).truth
    p, q = momentum_vector(truth[:, 0]), momentum_vector(truth[:, 2])
    E, e = np.hypot(np.linalg.norm(p, axis=1), parent), np.hypot(np.linalg.norm(q, axis=1), MUON)
    np.testing.assert_allclose(np.linalg.norm(p - q, axis=1), E - e, rtol=1e-8)
    assert np.all(truth[:, 2, 4] < 0)
    # An isotropic decay has a flat spectrum of energy, and no preferred side.
    share, speed = (E - e) / E / (1 - (MUON / parent) ** 2), np.linalg.norm(p[0]) / E[0]
    assert stats.kstest(share, stats.uniform((1 - speed) / 2, speed).cdf).pvalue > 0.01
    u, v = np.linalg.svd(p[:1])[2][1:]
    assert (
        stats.kstest(np.arctan2(q @ u, q @ v), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    )


def test_a_chosen_decay_happens_only_where_asked():
    event = bp.decay([-1, 1, 0], cos_theta=0.0, azimuth=[0, 0, np.pi / 2])
    sample = tk.helix.simulate(VACUUM, [0, 0, 0, 0, 0.5], 3, breaks=event)
    keep, angle = bp.two_body(2.0, 0.0)
    np.testing.assert_allclose(sample.momentum / 2, [[1, 1, 1], [1, 1, keep], [1, keep, keep]])
    expected = [[0, 0], [angle, 0], [0, np.tan(angle)]]
    np.testing.assert_allclose(sample.truth[:, 2, 2:4], expected, atol=1e-12)


def test_two_body_limits():
    keep, angle = bp.two_body(50.0, np.linspace(-1, 1, 2001))
    np.testing.assert_allclose(keep[[0, -1]], [(MUON / PION) ** 2, 1], rtol=1e-4)
    assert np.sin(angle.max()) == pytest.approx((PION**2 - MUON**2) / (2 * MUON * 50), rel=1e-5)
    assert 1e-9 * bp.two_body(1e-9, 0.3)[0] == pytest.approx(0.02979, rel=1e-3)  # at rest


def test_photons_and_scatters_follow_their_laws():
    planes = np.zeros(2000, dtype=int)

    def follows(values, density, low, high):
        area = np.vectorize(lambda x: integrate.quad(density, low, x)[0])
        return stats.kstest(values, lambda x: area(x) / area(high)).pvalue > 0.01

    photons = bp.bremsstrahlung(planes, 0.05, 0.95, seed=1)
    assert follows(1 - photons.keep, lambda y: (1 + (1 - y) ** 2 - 2 / 3 * (1 - y)) / y, 0.05, 0.95)
    scatters = bp.hard_scatter(planes, 0.3, seed=1)
    assert follows(scatters.angle, lambda a: np.sin(a) / np.sin(a / 2) ** 4, 0.3, np.pi)
    events = [bp.bremsstrahlung(0, seed=2), bp.hard_scatter(1, seed=2)]
    sample = tk.helix.simulate(VACUUM, [0, 0, 0, 0, 1], breaks=events)
    np.testing.assert_allclose(sample.momentum, [1, events[0].keep, events[0].keep])
    assert momentum_vector(sample.truth)[2, 2] / events[0].keep == pytest.approx(
        np.cos(events[1].angle)
    )


def test_efficiency_and_its_error_for_a_shifted_gaussian():
    rng = np.random.default_rng(1)
    trials = [bp.efficiency(*rng.normal([[0], [1.5]], size=(2, 1000))) for _ in range(500)]
    values = [trial.value for trial in trials]
    assert np.mean(values) == pytest.approx(stats.norm.sf(stats.norm.isf(0.1) - 1.5), abs=0.004)
    assert np.mean([trial.error for trial in trials]) == pytest.approx(np.std(values), rel=0.1)


def test_efficiency_counts_nan_as_no_alarm():
    result = bp.efficiency([np.nan, *range(1, 10)], [np.nan, 8, 8.5, 20], [0.1, 0.5])
    assert result.threshold.tolist() == [8, 4] and result.value.tolist() == [0.5, 0.75]


def test_the_likelihood_ratio_comes_close_to_the_best_test():
    rng = np.random.default_rng(2)
    null, signal = (np.exp(rng.normal(shift, size=(2, 5000, 2))) for shift in (0, 1))
    ratio = bp.likelihood_ratio(null[0], np.r_[signal[0], [[np.nan, 1]]])
    best = stats.norm.sf(stats.norm.isf(0.1) - 2**0.5)
    assert bp.efficiency(ratio(null[1]), ratio(signal[1])).value == pytest.approx(best, abs=0.03)
    exact = np.log(null[1]).sum(axis=1) - 1
    assert np.median(np.abs(ratio(null[1]) - exact)) < 0.15
    assert np.isnan(ratio([np.nan, 1])) and np.isfinite(ratio([np.inf, -1e9]))


def test_the_pion_table():
    tracks, done = 500, []
    table = bp.pion_table(tracks, seed=2, planes=36, progress=done.append)
    assert done == sorted(done) and done[-1] == 1 and table.failed.sum() <= 2

    # Tracks have 21 to 36 hits and 6 parameters, and chi2 / ndf has the variance 2 / ndf.
    reduced = table.unbroken[:, 0]
    spread = np.sqrt(np.mean(2 / np.arange(21 - 6, 37 - 6)))
    assert np.nanmean(reduced) == pytest.approx(1, abs=3 * spread / tracks**0.5)
    assert np.nanstd(reduced) == pytest.approx(spread, rel=0.12)

    # Each test lets through a tenth of the pions, and counts the decays above that threshold.
    threshold = np.sort(np.nan_to_num(table.unbroken, nan=-np.inf), axis=0)[449]
    np.testing.assert_array_equal(table.passed, table.broken > threshold)
    np.testing.assert_allclose(table.efficiency, table.passed.mean(axis=0))

    # An independent sample of 2,500 gave these. The errors are about 0.03.
    larger_sample = [0.570, 0.620, 0.528, 0.594, 0.579, 0.569]
    assert np.all(np.abs(table.efficiency - larger_sample) < 2.5 * table.error)
    assert np.all(table.error < 0.045)

    # A muon is slower than its pion, and without a decay the momentum rises as often as it falls.
    falls = table.signed > 0
    assert falls[0].mean() == pytest.approx(0.5, abs=3 * 0.5 / tracks**0.5)
    assert falls[1].mean() > 0.5 + 3 * 0.5 / tracks**0.5
    found = table.miss[table.passed[:, 4], 1]
    assert np.median(found) == 0 and np.mean(np.abs(found) <= 60) > 0.7


@pytest.mark.slow
def test_the_pion_table_in_the_whole_chamber():
    table = bp.pion_table(300, seed=2)
    larger_sample = [0.711, 0.764, 0.656, 0.755, 0.769, 0.770]  # of 5,000
    errors = np.array([0.007, 0.007, 0.008, 0.009, 0.007, 0.007]) * np.sqrt(5000 / 300)
    assert np.all(np.abs(table.efficiency - larger_sample) < 2.5 * errors)
    assert np.nanmedian(table.signed[1]) > 1 > abs(np.nanmedian(table.signed[0]))
    assert np.nanmedian(np.abs(table.miss[:, 1])) <= 30


def test_a_veto_keeps_full_samples_of_the_tracks_below_it():
    done, options = [], {"momentum": (1.0, 2.0), "seed": 1, "planes": 30}
    free = bp.pion_table(80, **options)
    table = bp.pion_table(80, **options, progress=done.append, veto=30)
    assert table.unbroken.shape == table.broken.shape == (80, 6)
    assert max(table.unbroken[:, 1].max(), table.broken[:, 1].max()) < 30
    assert free.vetoed.tolist() == [0, 0] and table.vetoed[0] < 0.05
    assert table.vetoed[1] == pytest.approx(np.mean(free.broken[:, 1] >= 30), abs=0.2)
    assert table.vetoed[1] > 0.2 and done == sorted(done) and done[-1] == 1
    assert np.abs(free.miss).max() < 30 * 30


def test_hard_scatters_give_unbroken_pions_a_tail():
    plain, struck = (
        bp.pion_table(60, (3.0, 6.0), seed=1, planes=40, hard_scatters=rate).unbroken[:, 1]
        for rate in (0, 1)
    )
    assert np.mean(plain > 25) < 0.06 and np.mean(struck > 25) > 0.15


def test_the_command_prints_the_table():
    command = [sys.executable, ROOT / "benchmarks" / "breakpoint_table.py", "--tracks", "10"]
    command += ["--planes", "21"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "| F III and D |" in run.stdout and "100%" in run.stderr


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("least, most", lambda: bp.bremsstrahlung(0, 0.5, 0.2)),
        ("least", lambda: bp.hard_scatter(0, 4.0)),
        ("plane", lambda: bp.decay(1.5)),
        ("plane", lambda: bp.decay([[1]])),
        ("plane", lambda: tk.helix.simulate(VACUUM, np.ones(5), 3, breaks=bp.decay([0, 1]))),
        ("cos_theta", lambda: bp.decay(1, cos_theta=2)),
        ("daughter", lambda: bp.two_body(1, 0, MUON, PION)),
        ("momentum", lambda: bp.two_body(0, 0)),
        ("false_alarms", lambda: bp.efficiency([1], [1], 10)),
        ("broken", lambda: bp.efficiency([1], [])),
        ("unbroken", lambda: bp.likelihood_ratio([1, 2], [[1, 2]])),
        ("pairs", lambda: bp.likelihood_ratio(np.eye(2), np.eye(2))([1, 2, 3])),
        ("tracks", lambda: bp.pion_table(1)),
        ("momentum", lambda: bp.pion_table(10, (2, 1))),
        ("planes", lambda: bp.pion_table(10, planes=20)),
        ("veto", lambda: bp.pion_table(10, veto=5)),
        ("hard_scatters", lambda: bp.pion_table(10, hard_scatters=15)),
    ],
)
def test_bad_arguments(name, call):
    with pytest.raises(ValueError, match=f"^{name}: expected"):
        call()
