"""Scattering in a medium, resolutions, tracks from a vertex, and a momentum hardly measured."""

import numpy as np
import pytest

import trackkit as tk
from trackkit import helix
from trackkit.physics import BENDING, ELECTRON, PION, PROTON

AIR = 304_200.0  # its radiation length in mm
RADII = np.array([35.0, 70, 120, 260, 370, 500])
BARREL = helix.cylinders(RADII, 2.0, [0.05, 0.02], thickness=0.01, material=helix.SILICON)


def scattered_cov(detector, momentum):
    """The covariance that the fit's model adds between the first surface and the last."""
    model = helix.fit(detector, np.zeros((detector.planes, 2)), momentum=momentum).model
    cov = np.zeros((4, 4))
    for kicks, transport in zip(model.kicks, model.transport, strict=False):
        cov = transport @ (cov + kicks.T @ kicks) @ transport.T
    return cov


@pytest.mark.parametrize("gaps", [1, 7, 200])
def test_a_gas_scatters_the_same_however_it_is_sliced(gaps):
    z = np.r_[0, np.sort(np.random.default_rng(gaps).uniform(0, 1000, gaps - 1)), 1000]
    gas = helix.planes(z, 0.0, 0.1, fill=np.diff(z) / AIR)
    expected = tk.highland(1.0, 1000 / AIR) ** 2 * np.array([[1000**2 / 3, 500], [500, 1]])
    np.testing.assert_allclose(scattered_cov(gas, 1.0)[1:3, 1:3], expected)
    if gaps < 10:
        truth = helix.simulate(gas, [0, 0, 0, 0, 1], 10_000, seed=1).truth
        np.testing.assert_allclose(np.cov(truth[:, -1, 1:3].T), expected, rtol=0.05)


def test_a_barrels_gas_measures_the_same_however_it_is_sliced():
    def errors(slices):
        radii = np.linspace(300, 1100, 4 * slices + 1)
        sigma = np.where(np.arange(len(radii))[:, None] % slices, 1e6, [0.01, 0.01])
        barrel = helix.cylinders(radii, 1.0, sigma, fill=0.01 / slices)
        result = helix.resolution(barrel, pt=0.5, eta=1.0)
        return result.d0, result.z0, result.pt

    assert errors(20) == pytest.approx(errors(1), rel=0.01)


def test_thin_layers_with_the_logarithm_of_the_path_add_up_to_highlands_angle():
    layers = helix.planes(np.arange(21), 0.0, 0.1, thickness=[1e-3] * 20 + [0], logarithm="path")
    assert scattered_cov(layers, 2.0)[2, 2] == pytest.approx(tk.highland(2.0, 0.02) ** 2)
    truth = helix.simulate(layers, [0, 0, 1.0, 0, 0.5], 10_000, seed=1).truth
    assert truth[:, -1, 2].std() == pytest.approx(tk.highland(2.0, 0.02 / np.cos(1)), rel=0.025)


@pytest.mark.parametrize(
    ("gap", "device", "momentum", "micrometres"),
    [(20, 0.001, 5, 1.94), (150, 0.01, 5, 8.41), (150, 0.03, 2, 20.63)],
)
def test_the_pointing_resolution_of_a_telescope(gap, device, momentum, micrometres):
    """The values are from dense least squares, with Highland's logarithm of all the matter."""
    thickness = np.full(7, 0.055 / 93.7 + 0.05 / 285.6)  # silicon and Kapton
    thickness[3] = device
    matter = {"thickness": thickness, "fill": gap / AIR, "logarithm": "path"}
    telescope = helix.planes(gap * np.arange(7), 0.0, 3.24e-3, **matter)
    hits = np.zeros((7, 2))
    hits[3] = np.nan
    fit = helix.fit(telescope, hits, momentum=momentum, mass=ELECTRON)
    print(f"\n{1e3 * fit.error[3, 0]:.2f} µm, for {micrometres}")
    assert 1e3 * fit.error[3, :2] == pytest.approx(micrometres, rel=0.02)


@pytest.mark.parametrize("make", [helix.planes, helix.cylinders])
def test_field_and_fill_take_one_value_for_each_gap(make):
    field, fill = [1.0, 0, 2, -1, 0.5], [0.01, 0, 0.1, 0.02, 0.03]
    by_gap = make(RADII, field, 0.1, fill=fill)
    by_surface = make(RADII, [*field, 9], 0.1, fill=[*fill, 9])
    hits = [helix.simulate(one, [0, 0, 0, 0.3, 1], seed=1).hits for one in (by_gap, by_surface)]
    assert np.array_equal(*hits)
    assert helix.fit(by_gap, hits[0]).chi2 == helix.fit(by_surface, hits[0]).chi2


def even_barrel(seed, **options):
    """N + 1 equal layers from r0 to r0 + L, as Gluckstern and Drasal and Riegler take them."""
    rng = np.random.default_rng(seed)
    N = rng.integers(2, 30)
    r0, L, field = rng.uniform([15, 200, 0.5], [100, 1500, 4])
    return helix.cylinders(np.linspace(r0, r0 + L, N + 1), field, **options), N, r0, L, field


@pytest.mark.parametrize("seed", range(5))
def test_the_resolution_without_matter_is_glucksterns_and_drasal_and_rieglers(seed):
    barrel, N, r0, L, field = even_barrel(seed, sigma=[0.1, 0.02])
    errors = helix.resolution(barrel, pt=300.0)
    product = (N - 1) * (N + 1) * (N + 2) * (N + 3)
    curvature = 0.02 / L**2 * np.sqrt(720 * N**3 / product)
    powers = [
        N**3 - N / 3 - 2 / 3,
        4 * (2 * N**3 - N**2 - N),
        4 * (7 * N**3 - N**2 - N),
        40 * N**3,
        20 * N**3,
    ]
    d0 = 3 * 0.02 * np.sqrt(np.polyval(powers[::-1], r0 / L) / product)
    z0 = 2 * 0.1 * np.sqrt(np.polyval([3 * N, 3 * N, N + 0.5], r0 / L) / ((N + 1) * (N + 2)))
    expected = d0, z0, curvature * 300 / (BENDING * field)
    assert (errors.d0, errors.z0, errors.pt) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_resolution_from_scattering_alone_is_drasal_and_rieglers(seed):
    barrel, N, r0, L, field = even_barrel(seed, sigma=1e-6, thickness=0.01)
    eta = np.array([0.0, 1.2])
    errors = helix.resolution(barrel, pt=30.0, eta=eta)
    kink = tk.highland(30 * np.cosh(eta), 0.01 * np.cosh(eta)) * np.cosh(eta)  # seen along z
    lever = np.polyval([N**2 / 4, N / 2, N - 3 / 4], r0 / L) / (N - 1)
    assert errors.pt == pytest.approx(N / (N - 1) ** 0.5 * kink * 30 / (BENDING * field * L), 2e-3)
    assert errors.d0 == pytest.approx(r0 * kink * np.sqrt(lever), rel=2e-3)
    assert errors.z0 == pytest.approx(r0 * kink * np.cosh(eta), rel=2e-3)


@pytest.mark.parametrize(
    ("pt", "eta", "mass"), [(0.13, 0.3, PION), (1, -1.5, PROTON), (50, 1, PION)]
)
def test_the_resolution_is_the_spread_of_simulated_tracks(pt, eta, mass):
    sample = helix.simulate(BARREL, helix.from_vertex(BARREL, pt, eta), 1500, seed=1, mass=mass)
    d0, z0, _, theta, q_over_p = helix.fit(BARREL, sample.hits, mass=mass).perigee.T
    errors = helix.resolution(BARREL, pt, eta, mass=mass)
    spread = np.nanstd([d0, z0, pt * q_over_p / np.sin(theta)], axis=1)
    assert spread == pytest.approx([errors.d0, errors.z0, errors.pt], rel=0.06)


def test_the_resolution_broadcasts_and_has_none_for_a_track_that_turns_back():
    errors = helix.resolution(BARREL, [[0.005], [0.03], [1], [10]], eta=[0, 1])
    assert errors.pt.shape == (4, 2) and np.isnan(errors.d0[:2]).all()
    assert errors.z0[3, 1] == pytest.approx(helix.resolution(BARREL, 10, 1).z0)
    straight = helix.resolution(helix.cylinders([10, 20], 0.0, 0.1), pt=1.0)
    assert (straight.d0, straight.pt) == pytest.approx((0.1 * 5**0.5, np.inf))


@pytest.mark.parametrize("field", [-3.0, 0.0, 2.0])
def test_tracks_from_a_vertex_pass_through_it_and_know_their_perigees(field):
    rng = np.random.default_rng(1)
    barrel = helix.cylinders(RADII, field, 0.02, thickness=0.01)
    vertex = rng.uniform([-24, -24, -100], [24, 24, 100], (200, 3))
    pt, eta, phi = rng.uniform([0.05, -2, -np.pi], [2, 2, np.pi], (200, 3)).T
    charge = rng.choice([-1, 1], 200)
    start = helix.from_vertex(barrel, pt, eta, phi, charge, vertex)
    momenta = np.c_[phi, 2 * np.arctan(np.exp(-eta)), charge / (pt * np.cosh(eta))]
    perigees = helix.simulate(barrel, start, seed=1).perigee
    np.testing.assert_allclose(perigees, tk.vertex.perigee(vertex, momenta, field), atol=1e-9)
    assert (np.cos(start[:, 2] - start[:, 1]) > 0).all()  # it is the crossing on the way out


def fit_from_the_origin(barrel, low, high):
    rng = np.random.default_rng(1)
    start = helix.from_vertex(barrel, np.geomspace(low, high, 1000), rng.uniform(-1, 1, 1000))
    sample = helix.simulate(barrel, start, seed=rng)
    fit = helix.fit(barrel, sample.hits)
    return fit, np.abs(fit.pulls(sample.truth)[:, 0]).max(axis=1)


@pytest.mark.parametrize(("radii", "field"), [(RADII, 0.05), ([30, 40, 50], 1.0)])
def test_a_momentum_that_is_hardly_measured_is_flagged_and_keeps_its_result(radii, field):
    fit, pull = fit_from_the_origin(helix.cylinders(radii, field, 0.01, thickness=0.01), 0.3, 10)
    assert (pull > 6).sum() > 3 and not fit.ok[pull > 6].any()
    assert np.mean(fit.status == "momentum hardly measured") > 0.95
    assert np.isfinite(fit.perigee_cov).all()


def test_a_track_too_stiff_to_bend_is_ok_as_its_errors_are_right():
    fit, pull = fit_from_the_origin(BARREL, 1e3, 1e5)
    assert fit.ok.all() and pull.max() < 5
    assert np.median(fit.error[:, 0, 4] / abs(fit.state[:, 0, 4])) > 1


def many(*shape):
    return np.broadcast_to(1.0, shape)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("logarithm", lambda: helix.planes(RADII, 1, 0.1, logarithm=True)),
        ("fill: .* gaps", lambda: helix.planes(RADII, 1, 0.1, fill=[0.1, 0.2])),
        ("total", lambda: tk.highland(1.0, 0.1, total=0.01)),
        ("barrel", lambda: helix.resolution(helix.planes(RADII, 1, 0.1), 1.0)),
        ("pt: .* enough layers", lambda: helix.resolution(BARREL, 0.03)),
        ("pt: .* positive", lambda: helix.resolution(BARREL, [1, -1])),
        ("eta", lambda: helix.resolution(BARREL, 1, np.nan)),
        ("pt, eta: .* broadcast", lambda: helix.resolution(BARREL, [1, 2], [0, 1, 2])),
        ("pt: .* first layer", lambda: helix.from_vertex(BARREL, [1, 0.01])),
        ("vertex", lambda: helix.from_vertex(BARREL, 1, vertex=[30, 30, 0])),
        ("charge", lambda: helix.from_vertex(BARREL, 1, charge=0)),
        ("z: .* at most", lambda: helix.planes(np.arange(10**5), 1, 0.1)),
        ("n: .* at most", lambda: helix.drift_chamber(10**12)),
        ("tracks: .* at most", lambda: helix.simulate(BARREL, np.ones(5), 10**10)),
        ("start: .* at most", lambda: helix.propagate(BARREL, many(10**6, 5))),
        ("hits: .* at most", lambda: helix.fit(BARREL, many(10**6, 6, 2))),
        ("points: .* at most", lambda: helix.fit_points(BARREL, many(10**6, 6, 3))),
        ("pt, eta: .* at most", lambda: helix.resolution(BARREL, many(10**5, 1), many(10**5))),
        ("pt, .* at most", lambda: helix.from_vertex(BARREL, many(10**7))),
    ],
)
def test_bad_or_oversized_input_is_named(message, call):
    with pytest.raises(ValueError, match=f"^{message}"):
        call()


def test_the_mean_bremsstrahlung_moves_the_peak_of_electrons_above_the_truth():
    barrel = helix.cylinders(np.linspace(50, 1000, 8), 2.0, 0.02, thickness=0.03)
    start = helix.from_vertex(barrel, pt=10.0)
    hits = helix.simulate(barrel, start, 1000, 1, mass=ELECTRON, bremsstrahlung="random").hits
    within, peak = {}, {}
    for option in (None, "mean", "random"):
        fit = helix.fit(barrel, hits, mass=ELECTRON, bremsstrahlung=option)
        ratio = 0.1 / fit.state[:, 0, 4]
        within[option] = np.mean(abs(ratio - 1) < 0.05)
        counts, edges = np.histogram(ratio, np.arange(0.5, 1.5, 0.02))
        peak[option] = edges[counts.argmax()] + 0.01
    print(f"\nwithin 5 % of the true pT: {within}; peak: {peak}")
    assert within[None] > within["random"] > within["mean"] and within["mean"] < 0.2
    assert abs(peak[None] - 1) < 0.02 and min(peak["mean"], peak["random"]) > 1.01
