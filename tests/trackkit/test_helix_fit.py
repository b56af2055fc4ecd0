"""The iterated fit and the simulation."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import trackkit as tk
from trackkit import helix
from trackkit.physics import BENDING, ELECTRON, MUON, PROTON

Z = np.array([0.0, 80, 200, 290, 450, 600, 720, 900])
RADII = np.array([35.0, 70, 120, 260, 370, 500])
SILICON = {"thickness": 0.01, "material": helix.SILICON}
STRIPS = np.radians([-5, 5])
SPECTROMETER = helix.planes(Z, 1.0, 0.03, **SILICON)
BARREL = helix.cylinders(RADII, 2.0, [0.05, 0.02], **SILICON)
ELECTRONS = {"mass": ELECTRON, "bremsstrahlung": "mean"}
GEOMETRIES = {
    "pixels": (SPECTROMETER, {}),
    "tilted strips": (helix.planes(Z, 1.0, 0.03, stereo=STRIPS, tilt=0.3, **SILICON), {}),
    "thick": (helix.planes(Z, 1.5, 0.03, fill=0.2, material=helix.IRON), {"mass": MUON}),
    "calorimeter": (helix.planes(Z, 0.3, 0.3, calorimeter=0.03, **SILICON), ELECTRONS),
    "barrel": (BARREL, {"mass": PROTON}),
    "barrel strips": (helix.cylinders(RADII, 2.0, 0.02, stereo=STRIPS, fill=0.01, **SILICON), {}),
    "drift chamber": (helix.drift_chamber(45, gap=60.0), {}),
}


def beam(detector, tracks, seed=1):
    """Both charges, pT from 0.7 to 5 GeV, and a wide range of angles."""
    rng = np.random.default_rng(seed)
    kappa = rng.choice([-1, 1], tracks) / np.exp(rng.uniform(np.log(0.7), np.log(5), tracks))
    x, y, phi, dip, time = rng.uniform(-1, 1, (5, tracks))
    if detector.dim == 6:
        return np.c_[50 * x, 50 * y, -BENDING * 0.4 * kappa, dip / 2, phi / 4, 5 * time]
    if detector.names[0] == "z":
        return np.c_[50 * x, np.pi * y, np.pi * y + phi / 10, 1.5 * dip, kappa]
    return np.c_[50 * x, 50 * y, phi / 5, dip / 2, kappa]


def fitted(detector, sample, hits=None, **options):
    hits = sample.hits if hits is None else hits
    return helix.fit(detector, hits, side=sample.side, energy=sample.energy, **options)


def assert_unit_pulls(name, fit, pulls):
    """The worst of all parameters and surfaces. `pytest -s` shows them."""
    mean, width = np.abs(np.nanmean(pulls, axis=0)).max(), np.nanstd(pulls, axis=0)
    chi2 = fit.chi2.sum() / fit.ndf.sum()
    print(
        f"\n{name}: |mean| {mean:.3f}, width {width.min():.3f} to {width.max():.3f},",
        f"chi2/ndf {chi2:.3f}, {fit.iterations.mean():.1f} iterations",
    )
    assert fit.ok.all() and np.isfinite(pulls).mean() > 0.99
    assert mean < 0.1 and np.abs(width - 1).max() < 0.07 and abs(chi2 - 1) < 0.04


@pytest.mark.parametrize("name", GEOMETRIES)
def test_pulls_of_2000_tracks_on_every_surface(name):
    assert_unit_pulls_in(name, *GEOMETRIES[name])


@pytest.mark.slow
def test_pulls_in_a_drift_chamber_of_full_length():
    assert_unit_pulls_in("150 drift planes", helix.drift_chamber(150), {})


def assert_unit_pulls_in(name, detector, particle):
    sample = helix.simulate(detector, beam(detector, 2000), seed=2, **particle)
    missing = np.random.default_rng(3).random(sample.hits.shape) < 0.03
    fit = fitted(detector, sample, np.where(missing, np.nan, sample.hits), **particle)
    assert_unit_pulls(name, fit, fit.pulls(sample.truth))


@pytest.mark.parametrize("make", [helix.planes, helix.cylinders])
def test_pulls_with_no_field(make):
    detector = make(RADII, 0.0, 0.02, thickness=0.01)
    sample = helix.simulate(detector, beam(detector, 2000), seed=2)
    fit = helix.fit(detector, sample.hits, momentum=sample.momentum[:, 0])
    assert (fit.ndf == 8).all() and fit.model.dim == 4
    assert_unit_pulls(f"{make.__name__}, no field", fit, fit.pulls(sample.truth)[..., :4])


def test_a_barrel_is_the_same_at_phi_pi():
    sample = helix.simulate(BARREL, [0, 0, 0, 0.3, 0.01], 50, seed=1)
    turned = sample.hits.copy()
    turned[..., 1] = RADII * (turned[..., 1] / RADII % (2 * np.pi) - np.pi)
    assert (np.ptp(turned[..., 1] / RADII, axis=1) > 6).any()
    here, opposite = helix.fit(BARREL, sample.hits), helix.fit(BARREL, turned)
    np.testing.assert_allclose(opposite.pulls(here.state + [0, np.pi, np.pi, 0, 0]), 0, atol=1e-3)
    np.testing.assert_allclose(opposite.chi2, here.chi2, rtol=1e-4)


def test_equals_nonlinear_least_squares_without_matter():
    detector, start = helix.planes(Z, 1.0, 0.5, stereo=STRIPS, tilt=0.4), [5, -9, -0.4, 0.3, 3.5]
    exact = helix.planes(Z, 1.0, 1e-14, stereo=STRIPS, tilt=0.4)
    hits = helix.simulate(detector, start, seed=1).hits
    pulls = lambda x: (helix.simulate(exact, x, seed=1).hits - hits).ravel() / 0.5
    best = least_squares(pulls, start, "3-point", x_scale="jac", ftol=1e-14, xtol=1e-14)
    fit = helix.fit(detector, hits, tolerance=1e-7)
    np.testing.assert_allclose((fit.state[0] - best.x) / fit.error[0], 0, atol=1e-4)
    np.testing.assert_allclose(fit.cov[0], np.linalg.inv(best.jac.T @ best.jac), rtol=1e-4)
    assert fit.chi2 == pytest.approx(2 * best.cost)


@pytest.mark.parametrize("name", ["calorimeter", "thick", "drift chamber"])
@pytest.mark.parametrize("tracks", [None, 3])
def test_the_linear_model_gives_the_fit_by_either_method(name, tracks):
    detector, particle = GEOMETRIES[name]
    sample = helix.simulate(detector, beam(detector, 1)[0], tracks, seed=2, **particle)
    fit = fitted(detector, sample, **particle)
    again, heavy = (
        tk.fit(fit.model, fit.deviations),
        fitted(detector, sample, method="global", **particle),
    )
    np.testing.assert_allclose(fit.pulls(fit.reference + again.state), 0, atol=1e-6)
    np.testing.assert_allclose(fit.pulls(heavy.state), 0, atol=1e-4)
    np.testing.assert_allclose([again.chi2, heavy.chi2], [fit.chi2] * 2, rtol=1e-5)


def test_pulls_of_tracks_that_curl_back():
    chamber, start = helix.drift_chamber(30, gap=60.0, thickness=0.001), [0, 0, 1 / 700, 0.2, 0, 3]
    crossed = helix.route(chamber, start, mass=ELECTRON)
    assert crossed[-1] == 0 and len(crossed) > 20
    detector = chamber.select(crossed)
    sample = helix.simulate(detector, start, 2000, seed=1, mass=ELECTRON)
    fit = fitted(detector, sample, mass=ELECTRON)
    whole = sample.reached[:, -1]  # scattering can turn a track back one plane sooner
    assert fit.ok.all() and whole.mean() > 0.98 and (np.cos(fit.state[whole, -1, 4]) < 0).all()
    assert_unit_pulls("curling", fit, fit.pulls(sample.truth))


def test_failures_are_reported_and_leave_the_other_tracks_alone():
    sample = helix.simulate(BARREL, [[0, 0, 0, 0.3, k] for k in (1, 1, 10, 10, 1)], seed=1)
    hits = sample.hits.copy()
    hits[1, 2:] = np.nan
    hits[3, -1] = [200, -800]  # on a cylinder that this track cannot reach
    hits[4, :2] = np.nan
    fit = helix.fit(BARREL, hits)
    assert fit.status.tolist() == ["ok", "too few hits", "ok", "missed a surface", "ok"]
    assert np.isnan(fit.state[[1, 3]]).all() and np.isnan(fit.deviations[[1, 3]]).all()
    assert np.isfinite(fit.state[2, :, 0]).tolist() == sample.reached[2].tolist() != [True] * 6
    assert np.abs(fit.pulls(sample.truth)[4]).max() < 4
    np.testing.assert_allclose(fit.state[0], helix.fit(BARREL, hits[0]).state)
    with pytest.raises(ValueError, match="hits: too few"):
        helix.fit(BARREL, hits[1])


def test_iteration_mends_a_bad_reference():
    hits = helix.simulate(SPECTROMETER, [0, 0, 0, 0.1, 2.0], seed=1).hits
    once = helix.fit(SPECTROMETER, hits, start=np.zeros(5), iterations=1)
    assert not once.ok and once.status == "not converged" and once.chi2 > 1000
    mended = helix.fit(SPECTROMETER, hits, start=np.zeros(5))
    assert mended.ok and np.abs(mended.pulls(helix.fit(SPECTROMETER, hits).state)).max() < 0.01


@pytest.mark.parametrize("tracks", [12, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_random_hits_never_raise_or_pass_for_a_track(name, tracks):
    detector, particle = GEOMETRIES[name]
    sample, rng = helix.simulate(detector, beam(detector, tracks), seed=1), np.random.default_rng(1)
    hits = rng.uniform(-300, 300, sample.hits.shape)
    hits[0], hits[1, 1:] = np.nan, np.nan
    fit = fitted(detector, sample, hits, **particle)
    assert not (fit.ok & (fit.prob > 1e-3)).any()
    assert fit.model.tracks == tracks
    assert (fit.status[:2] == "too few hits").all() and (fit.status[2:] != "too few hits").all()
    assert np.isfinite(fit.cov[fit.ok]).all() and np.isnan(fit.cov[np.isnan(fit.chi2)]).all()
    error = fit.error[np.isfinite(fit.cov).all(axis=(2, 3))]
    correlation = fit.cov[np.isfinite(fit.cov).all(axis=(2, 3))] / error[:, None] / error[..., None]
    assert (np.linalg.eigvalsh(correlation) > -2e-6).all()


def test_a_covariance_lost_to_rounding_is_not_blamed_on_the_number_of_hits():
    detector = helix.planes(Z, 1.0, 1e-11, thickness=0.05)
    hits = helix.simulate(detector, [[0, 0, 0, 0.1, k] for k in (2, 1e-9, 2)], seed=1).hits.copy()
    hits[2, :, 0] = np.nan
    fit = helix.fit(detector, hits)
    assert fit.status.tolist() == ["ill-conditioned", "ok", "too few hits"]
    assert np.isnan(fit.cov[0]).all() and helix.fit(detector, hits[0]).status == "ill-conditioned"


@pytest.mark.parametrize("tracks", [0, 1])
@pytest.mark.parametrize("name", ["barrel", "tilted strips", "calorimeter"])
def test_the_smallest_batches_keep_their_axis(name, tracks):
    detector, energy = GEOMETRIES[name][0], 2.0 if name == "calorimeter" else None
    hits = helix.simulate(detector, beam(detector, 1), seed=1).hits[:tracks]
    fit = helix.fit(detector, hits, energy=energy)
    assert fit.ok.shape == (tracks,) and fit.ok.all() and fit.perigee_cov.shape == (tracks, 5, 5)
    assert fit.model.tracks == len(fit.deviations) == tracks


def test_breaks_act_on_their_own_track_and_plane():
    chamber, start = helix.drift_chamber(9, thickness=0.0), [0, 0, 1e-4, 0, 0, 0]
    breaks = helix.Break([2, 5, -1], keep=[0.5, 1, 0.1], angle=[0, 0.1, 1], azimuth=np.pi / 2)
    sample = helix.simulate(chamber, start, 3, seed=1, breaks=breaks)
    plain = helix.simulate(chamber, start, 3, seed=1)
    np.testing.assert_allclose(sample.momentum[0] / plain.momentum[0], [1] * 3 + [0.5] * 6)
    np.testing.assert_allclose(sample.truth[1, :, 3], [0] * 6 + [np.tan(0.1)] * 3, atol=1e-12)
    np.testing.assert_allclose(sample.momentum[1:], plain.momentum[1:])
    np.testing.assert_allclose(sample.hits[2], plain.hits[2])


@pytest.mark.parametrize(
    ("detector", "direction"), [(SPECTROMETER, [0, 0, 2]), (BARREL, [2, 0, 0])]
)
def test_a_function_can_be_a_break(detector, direction):
    def decay(k, momentum, mass):
        if k == 0:
            np.testing.assert_allclose(momentum, [direction], atol=1e-12)
        return (momentum * 0.7, MUON) if k == 2 else (momentum, mass)

    own, ready = (
        helix.simulate(detector, [0, 0, 0, 0, 0.5], seed=1, breaks=event)
        for event in (decay, [helix.Break(2, keep=0.7, mass=MUON)])
    )
    np.testing.assert_allclose(own.truth, ready.truth, atol=1e-9)


def test_random_bremsstrahlung_has_bethe_and_heitlers_moments():
    detector, electrons = helix.planes(Z[:3], 0.1, 0.01, thickness=0.1), {"mass": ELECTRON}
    sample = helix.simulate(
        detector, [0, 0, 0, 0, 0.1], 40000, 1, bremsstrahlung="random", **electrons
    )
    kept = np.nan_to_num(sample.momentum[:, 1] / 10)  # a few keep too little to arrive
    assert kept.mean() == pytest.approx(np.exp(-0.1), abs=0.004)
    assert np.mean(kept**2) == pytest.approx(3 ** (-0.1 / np.log(2)), abs=0.005)
    np.testing.assert_allclose(sample.radiated[:, 0], 10 * (1 - kept), atol=0.01)
    hits = helix.simulate(detector, [0, 0, 0, 0, 0.1], seed=1, **electrons).hits
    fit = helix.fit(detector, hits, bremsstrahlung="random", **electrons)
    spread = fit.model.kicks[0, -1, 4] / fit.reference[0, 4]
    assert spread == pytest.approx(kept.std() / kept.mean(), rel=0.03)


HITS, CHAMBER = np.zeros((8, 2)), helix.drift_chamber(9)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("z", lambda: helix.planes([0, 2, 1], 1, 0.1)),
        ("radius", lambda: helix.cylinders([0, 1], 1, 0.1)),
        ("sigma", lambda: helix.planes(Z, 1, np.ones(8))),
        ("tilt", lambda: helix.planes(Z, 1, 0.1, tilt=20)),
        ("material", lambda: helix.planes(Z, 1, 0.1, material="iron")),
        ("field", lambda: helix.drift_chamber(field=0)),
        ("variation", lambda: helix.drift_chamber(variation=3)),
        ("surfaces", lambda: BARREL.select([0, 1, 1, 0])),
        ("surfaces", lambda: CHAMBER.select([0, 9])),
        ("detector", lambda: helix.fit(tk.line(Z, 1, 0), HITS)),
        ("hits", lambda: helix.fit(SPECTROMETER, HITS.T)),
        ("method", lambda: helix.fit(SPECTROMETER, HITS, "magic")),
        ("side", lambda: helix.fit(CHAMBER, np.zeros(9))),
        ("side", lambda: helix.fit(CHAMBER, np.zeros(9), side=np.zeros(9))),
        ("energy", lambda: helix.fit(SPECTROMETER, HITS, energy=3.0)),
        ("momentum", lambda: helix.fit(helix.planes(Z, 0, 0.1), HITS)),
        ("bremsstrahlung", lambda: helix.fit(SPECTROMETER, HITS, bremsstrahlung=True)),
        ("start", lambda: helix.simulate(CHAMBER, np.zeros(5))),
        ("plane", lambda: helix.simulate(CHAMBER, np.zeros(6), breaks=helix.Break(8))),
        ("keep", lambda: helix.simulate(CHAMBER, np.zeros(6), 3, breaks=helix.Break(1, [1, 1]))),
    ],
)
def test_bad_input_names_the_argument(name, call):
    with pytest.raises(ValueError, match=f"^{name}"):
        call()
