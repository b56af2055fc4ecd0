"""From a helix fit to a vertex fit, in a barrel and between planes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import trackkit as tk
from trackkit import helix
from trackkit.physics import BENDING

PLACES = np.array([60.0, 110, 180, 260, 370, 500])
MATTER = {"thickness": 0.01, "material": helix.SILICON}
DETECTORS = {
    "barrel": helix.cylinders(PLACES, -2.0, [0.05, 0.02], **MATTER),
    "planes": helix.planes(PLACES, 1.5, 0.02, **MATTER),
    "chamber": helix.drift_chamber(24, gap=60.0),
    "barrel, no field": helix.cylinders(PLACES, 0.0, 0.02, thickness=0.01),
    "planes, no field": helix.planes(PLACES, 0.0, 0.02, thickness=0.01),
}


def arrive(detector, point, direction, q_over_p):
    """The states on the first surface, from Lorentz's force in the detector's x, y and z."""
    barrel, first = detector.names[0] == "z", detector.position[0]
    B = detector.field[0] * np.eye(3)[2 if barrel else 0]
    depth = lambda r: np.hypot(r[0], r[1]) if barrel else r[2]
    way = first - depth(point.T)

    def force(_, w):  # per fraction of the way in depth, so that all tracks arrive together
        r, u = w.reshape(2, 3, -1)
        rate = (r[0] * u[0] + r[1] * u[1]) / depth(r) if barrel else u[2]
        return (np.array([u, BENDING * q_over_p * np.cross(u.T, B).T]) * way / rate).ravel()

    run = solve_ivp(force, (0, 1), np.ravel([point.T, direction.T]), rtol=1e-11, atol=1e-11)
    (x, y, z), (u, v, w) = run.y[:, -1].reshape(2, 3, -1)
    if barrel:
        flat = np.hypot(u, v)
        return np.c_[z, np.arctan2(y, x), np.arctan2(v, u), w / flat, q_over_p / flat]
    flat, phi = np.hypot(v, w), np.arctan2(v, w)
    if detector.dim == 6:
        return np.c_[x, y, -BENDING * B[0] * q_over_p / flat, u / flat, -phi, 0 * x]
    return np.c_[x, y, phi, u / flat, q_over_p / flat]


def decays(detector, events, rng):
    """Three tracks from each vertex: their fit, and vertices and momenta in the perigee's axes."""
    n, barrel = 3 * events, detector.names[0] == "z"
    vertices = rng.uniform(-5, 5, (events, 3)) + ([25, 0, 10] if barrel else [10, 20, -80])
    point = np.repeat(vertices, 3, axis=0)
    direction = rng.uniform(-0.5, 0.5, (n, 3)) + np.eye(3)[0 if barrel else 2]
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    q_over_p = rng.choice([-1, 1], n) / rng.uniform(1, 8, n)
    sample = helix.simulate(detector, arrive(detector, point, direction, q_over_p), seed=rng)
    assumed = None if detector.field.any() else 1 / np.abs(q_over_p)
    fit = helix.fit(detector, sample.hits, side=sample.side, momentum=assumed)
    axes = [0, 1, 2] if barrel else [1, 2, 0]
    u, v, w = direction[:, axes].T
    return fit, vertices[:, axes], np.c_[np.arctan2(v, u), np.arccos(w), q_over_p]


@pytest.mark.parametrize("name", DETECTORS)
def test_perigees_and_the_vertices_made_of_them_have_unit_pulls(name):
    detector, events = DETECTORS[name], 150
    fit, vertices, momenta = decays(detector, events, np.random.default_rng(1))
    field = detector.field[0]
    true = tk.vertex.perigee(np.repeat(vertices, 3, axis=0), momenta, field)
    pulls = np.linalg.solve(np.linalg.cholesky(fit.perigee_cov), (fit.perigee - true)[..., None])
    pulls = pulls[:, : 5 if field else 4, 0]
    assert_allclose(pulls.T @ pulls / len(pulls), np.eye(pulls.shape[1]), atol=0.22)

    groups = zip(fit.perigee.reshape(-1, 3, 5), fit.perigee_cov.reshape(-1, 3, 5, 5), strict=True)
    fits = [tk.vertex.fit(q, cov, field) for q, cov in groups]
    pulls = np.array([(v.position - at) / v.error for v, at in zip(fits, vertices, strict=True)])
    assert np.abs(pulls.mean(axis=0)).max() < 0.28 and np.abs(pulls.std(axis=0) - 1).max() < 0.2
    assert np.mean([v.chi2 for v in fits]) == pytest.approx(3, abs=0.7)  # all 3.5 standard errors


@pytest.mark.parametrize("name", ["barrel", "planes", "chamber"])
def test_the_covariance_follows_finite_differences(name):
    detector = DETECTORS[name]
    fit = decays(detector, 1, np.random.default_rng(2))[0]

    def perigees(states):  # of tracks without noise, which a fit gives back
        exact = helix.propagate(detector, states).state
        if detector.dim == 5:
            unit = PLACES if name == "barrel" else 1
            return helix.fit(detector, np.stack([exact[..., 0], exact[..., 1] * unit], -1)).perigee
        side, angle = np.ones(exact.shape[:2]), detector.stereo[:, 0]
        side[:, ::2] = -1
        hits = exact[..., 1] * np.cos(angle) + exact[..., 0] * np.sin(angle)
        hits += side * detector.drift_speed * exact[..., 5]
        return helix.fit(detector, hits, side=side, tolerance=1e-4).perigee

    steps = 0.1 * np.linalg.cholesky(fit.cov[0, 0]).T
    A = (perigees(fit.state[0, 0] + steps) - perigees(fit.state[0, 0] - steps)) / 0.2
    error = np.sqrt(fit.perigee_cov[0].diagonal())
    assert_allclose((A.T @ A - fit.perigee_cov[0]) / np.outer(error, error), 0, atol=1e-3)


def test_a_single_track_a_failed_one_and_one_that_begins_further_out():
    barrel = helix.cylinders([10, 120, 180, 260, 370], 2.0, 0.02)
    true = tk.vertex.perigee([120, 0, 7], [0.5, np.pi / 2, 0.5], 2.0)  # d0 is far above 10 mm
    hits = np.full((2, 5, 2), np.nan)
    hits[0, 1:] = helix.simulate(barrel.select(slice(1, 5)), [7, 0, 0.5, 0, 0.5], seed=1).hits
    fit, alone = helix.fit(barrel, hits), helix.fit(barrel, hits[0])
    assert np.isnan(fit.state[0, 0]).all() and np.isnan(fit.perigee[1]).all()
    assert np.isnan(fit.perigee_cov[1]).all()
    assert np.abs((alone.perigee - true) / np.sqrt(alone.perigee_cov.diagonal())).max() < 3.5
    assert_allclose(alone.perigee_cov, fit.perigee_cov[0], rtol=1e-6, atol=1e-20)
