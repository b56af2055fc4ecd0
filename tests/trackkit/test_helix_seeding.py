"""The default fit finds the minimum that a fit started from the truth finds."""

import numpy as np
import pytest

from trackkit import helix
from trackkit.physics import ELECTRON, MUON, PION, PROTON


def random_case(seed, tracks=40):
    """A detector, a sample with holes and with p from 0.1 to 1000 GeV, and the particle."""
    rng = np.random.default_rng(seed)
    spread = lambda low, high, size=None: np.exp(rng.uniform(np.log(low), np.log(high), size))
    n, barrel = rng.integers(6, 15), rng.random() < 0.4
    position = 30 + np.r_[0, np.cumsum(spread(10, 300, n - 1))] * spread(0.5, 3)
    k, edge = np.arange(n), rng.integers(2, n - 3)
    profile = [
        np.ones(n),
        rng.uniform(0.3, 1, n),
        k == edge,  # a dipole between two arms
        np.where(k <= edge, 1, -0.5),  # a solenoid and its return yoke
    ][rng.integers(4)]
    strips = [[np.pi / 2, 0], [0.1, -0.1], [0, 0.3], [0.8, -0.7], 0.1 * (k[:, None] % 3 - 1)]
    stereo = strips[rng.integers(5 if n > 9 else 4)]
    options = {
        "stereo": stereo,
        "thickness": spread(1e-3, 0.05, n) * (rng.random() < 0.9),
        "fill": spread(1e-3, 0.3, n) * (rng.random() < 0.3),
        "material": [None, helix.SILICON, helix.IRON][rng.integers(3)],
        "calorimeter": 0.1 if rng.random() < 0.3 else None,
    }
    if not barrel and rng.random() < 0.3:
        options["tilt"] = rng.uniform(-0.02, 0.02, n) + rng.uniform(-0.3, 0.3)
    field = rng.choice([-1, 1]) * spread(0.3, 4) * profile
    make = helix.cylinders if barrel else helix.planes
    detector = make(position, field, spread(0.005, 0.3), **options)

    along, across, phi, dip = rng.uniform(-1, 1, (4, tracks))
    kappa = rng.choice([-1, 1], tracks) * np.hypot(1, dip) / spread(0.1, 1000, tracks)
    place, normal = (np.pi * across,) * 2 if barrel else (50 * across, 0)
    start = np.c_[50 * along, place, normal + 0.4 * phi, dip, kappa]
    particle = {"mass": [ELECTRON, MUON, PION, PROTON][rng.integers(4)]}
    sample = helix.simulate(detector, start, seed=rng, **particle)
    hits = np.where(rng.random(sample.hits.shape) < 0.05, np.nan, sample.hits)
    return detector, sample, hits, particle | {"energy": sample.energy}


def compare(seed):
    """The default fit, the one from the truth, and the tracks that the latter measures.

    They cross every surface, and their q/pT is known to a fifth, or else to 0.01/GeV. Beyond that
    the width of the scattering is itself unknown, and the chi-square has no single minimum.
    """
    detector, sample, hits, options = random_case(seed)
    best = helix.fit(detector, hits, start=sample.truth[:, 0], **options)
    known = best.error[:, 0, 4] < np.maximum(np.abs(best.state[:, 0, 4]) / 5, 0.01)
    return helix.fit(detector, hits, **options), best, best.ok & sample.reached[:, -1] & known


@pytest.mark.parametrize("detectors", [15, pytest.param(40, marks=pytest.mark.slow)])
def test_the_default_fit_reaches_the_chi2_of_a_fit_from_the_truth(detectors):
    compared = 0
    for seed in range(detectors):
        fit, best, measured = compare(seed)
        same = fit.ok & np.isclose(fit.chi2, best.chi2, rtol=0.01, atol=0.02)
        assert same[measured].all(), seed
        compared += measured.sum()
    print(f"\n{compared} tracks compared")
    assert compared > 25 * detectors


@pytest.mark.parametrize("field", [[0, 0, 0, 1.5, 0, 0, 0, 0], [0, 0, 0, -1.5, 0, 0, 3, 0]])
def test_a_dipole_spectrometer(field):
    detector = helix.planes(
        [0, 100, 200, 300, 2300, 2400, 2500, 2600], field, 0.05, thickness=0.005
    )
    fit = helix.fit(detector, helix.simulate(detector, [0, 0, 0, 0.05, 0.7], 20, seed=1).hits)
    assert fit.ok.all()
    np.testing.assert_allclose(fit.state[:, 0, 4], 0.7, rtol=0.02)


@pytest.mark.parametrize("start", [None, [0, 0, 0, 0, 0], [0, 0, 0, 0, -0.01]])
def test_the_hits_choose_the_charge_and_say_how_surely(start):
    z = [0, 20, 40, 60, 80, 100, 400, 700, 1000]
    detector = helix.planes(z, 0.5, 0.1, thickness=0.002, calorimeter=0.1)
    sample = helix.simulate(detector, [0, 0, 0, 0, 0.01], tracks=200, seed=1)
    alone = helix.fit(detector, sample.hits)
    both = helix.fit(detector, sample.hits, energy=sample.energy, start=start)
    kappa, error = alone.state[:, 0, 4], alone.error[:, 0, 4]
    assert both.ok.all() and np.isnan(alone.chi2_to_flip).all() and 0 < (kappa < 0).sum() < 20
    assert (both.state[:, 0, 4] * kappa > 0)[np.abs(kappa) > 0.05 * error].all()
    # Two measurements of q/pT, of which one has either sign.
    expected = 4 * np.abs(kappa) / sample.energy / (error**2 + 0.1**2 / sample.energy**3)
    np.testing.assert_allclose(both.chi2_to_flip, expected, rtol=0.1, atol=0.1)


def test_in_iron_the_error_of_q_over_p_follows_its_estimate():
    """So its pull is u/(1 + εu) for a unit Gaussian u and the resolution ε, and that of p is -u."""
    iron = helix.planes(200 * np.arange(11), 1.2, 0.3, fill=200 / 17.57, material=helix.IRON)
    true = [0, 0, 0, 0, 0.1]
    sample = helix.simulate(iron, true, 2000, seed=1, mass=MUON)
    fit = helix.fit(iron, sample.hits, mass=MUON)
    at_truth = helix.fit(iron, sample.hits, mass=MUON, start=true, iterations=1)
    kappa, error, pulls = fit.state[:, 0, 4], fit.error[:, 0, 4], fit.pulls(sample.truth)[..., 4]
    rows = {
        "q/pT": pulls[:, 0],
        "q/pT on the last plane": pulls[:, -1],
        "q/pT, by the error at the truth": (kappa - 0.1) / at_truth.error[:, 0, 4],
        "q/pT, linearised about the truth": at_truth.pulls(sample.truth)[:, 0, 4],
        "pT": (1 / kappa - 10) * kappa**2 / error,
    }
    print(f"\nq/pT: bias {kappa.mean() / 0.1 - 1:.3f}, resolution {kappa.std() / 0.1:.3f}")
    for name, pull in rows.items():
        print(f"{name}: mean {pull.mean():.2f}, width {pull.std():.2f}")
    assert set(fit.status) == {"ok", "momentum hardly measured"}  # ε is at the limit of 20 %
    assert np.corrcoef(kappa, error)[0, 1] > 0.99
    for pull in list(rows.values())[2:]:
        assert abs(pull.mean()) < 0.08 and abs(pull.std() - 1) < 0.06
