"""Perigees, the vertex fit and the finder, against integration, SciPy and outside data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import outside_file
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import trackkit as tk
from trackkit.core.perigees import Tracks
from trackkit.physics import BENDING, PION
from trackkit.vertex.screen import Screen

ERRORS = np.array([0.05, 0.08, 1e-3, 1e-3, 0.01])
COV = np.diag(ERRORS**2)
BEAM = (np.zeros(3), np.diag([0.01, 0.02, 50.0]) ** 2)


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


def by_centre(position, momenta, field):
    """Perigees from the centre and radius of each circle: no code in common with the library."""
    phi, theta, q_over_p = np.transpose(momenta)
    radius = -np.sin(theta) / (BENDING * field * q_over_p)  # positive for a turn to the left
    centre = position[0] + 1j * position[1] + 1j * radius * np.exp(1j * phi)
    phi0 = np.angle(centre / (1j * radius))
    z0 = position[2] - radius * wrapped(phi - phi0) / np.tan(theta)
    return np.c_[np.sign(radius) * np.abs(centre) - radius, z0, phi0, theta, q_over_p]


def event(rng, position, n, field=2.0, towards=0.0, cone=np.pi):
    """Measured perigees, their unequal and correlated covariances, and the true momenta."""
    momenta = np.c_[
        towards + rng.uniform(-cone, cone, n),
        rng.uniform(0.6, 2.5, n),
        (-1) ** np.arange(n) * rng.uniform(0.2, 1.5, n),
    ]
    roots = ERRORS[:, None] * (np.eye(5) + 0.25 * rng.normal(size=(n, 5, 5)))
    noise = (roots @ rng.normal(size=(n, 5, 1)))[..., 0]
    return by_centre(position, momenta, field) + noise, roots @ roots.mT, momenta


def minimise(perigees, covs, field, position, momenta, beam_spot=None):
    """SciPy's minimum of the same chi-square: parameters, covariance and chi-square."""
    whiten = np.linalg.inv(np.linalg.cholesky(covs))

    def residuals(x):
        miss = perigees - by_centre(x[:3], x[3:].reshape(-1, 3), field)
        miss[:, 2] = wrapped(miss[:, 2])
        rows = (whiten @ miss[..., None]).ravel()
        if beam_spot is None:
            return rows
        return np.r_[rows, (x[:3] - beam_spot[0]) / np.sqrt(np.diag(beam_spot[1]))]

    start = np.r_[position, momenta.ravel()]
    best = least_squares(residuals, start, "3-point", x_scale="jac", xtol=1e-13, ftol=1e-13)
    return best.x, np.linalg.inv(best.jac.T @ best.jac), 2 * best.cost


HARD = [
    ([3.0, -2.0, 7.0], [0.4, 1.0, 0.8], 2.0),
    ([3.0, -2.0, 7.0], [0.4, 1.0, 0.8], 0.0),
    ([3.0, -2.0, 7.0], [0.4, 2.0, 0.0], 2.0),
    ([30.0, -20.0, 7.0], [0.4, 2.0, 1e-9], -2.0),
    ([0.0, 0.0, 0.0], [np.pi, 1.0, -1.0], 2.0),
    ([-5.0, 1.0, 0.0], [-np.pi, 1.0, 1.0], 0.0),
    ([-300.0, 400.0, -200.0], [2.0, 2.4, -2.0], 3.8),
    ([-300.0, 400.0, -200.0], [-1.0, 0.5, 3.0], 3.8),
]


@pytest.mark.parametrize("position, momentum, field", HARD)
def test_perigee_and_trajectory_follow_the_lorentz_force(position, momentum, field):
    d0, z0, phi, theta, q_over_p = q = tk.vertex.perigee(position, momentum, field)
    unit = lambda f, t: [np.sin(t) * np.cos(f), np.sin(t) * np.sin(f), np.cos(t)]
    force = lambda _, s: np.r_[s[3:], BENDING * q_over_p * np.cross(s[3:], [0, 0, field])]
    length = (position[2] - z0) / np.cos(theta)
    start = [-d0 * np.sin(phi), d0 * np.cos(phi), z0, *unit(phi, theta)]
    end = solve_ivp(force, (0, length), start, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    assert_allclose(end, [*position, *unit(*momentum[:2])], atol=1e-7)
    assert_allclose(tk.vertex.trajectory(q, length * np.sin(theta), field), position, atol=1e-9)
    assert abs(d0) <= np.hypot(*position[:2])


@pytest.mark.parametrize("position, momentum, field", HARD)
def test_derivatives_equal_finite_differences(position, momentum, field):
    x, steps = np.r_[position, momentum], 1e-5 * np.eye(6)
    at = lambda x: tk.vertex.perigee(x[:, :3], x[:, 3:], field)
    change = at(x + steps) - at(x - steps)
    change[:, 2] = wrapped(change[:, 2])
    analytic = np.hstack(tk.vertex.perigee_derivatives(position, momentum, field))
    assert_allclose(analytic, change.T / 2e-5, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "position, n, towards, cone, beam_spot",
    [
        ([0.0, 0.0, 20.0], 12, 0.0, np.pi, None),
        ([0.0, 0.0, 90.0], 5, 0.0, np.pi, BEAM),
        ([0.0, 0.0, -30.0], 1, 0.0, np.pi, BEAM),
        ([-2.0, 0.0, 1.0], 8, np.pi, 1e-3, None),
        ([300.0, 400.0, -100.0], 2, 0.9, 0.5, None),
        ([-500.0, 0.0, 300.0], 6, np.pi, 0.5, None),
    ],
)
def test_equals_a_general_minimiser(position, n, towards, cone, beam_spot):
    perigees, covs, momenta = event(np.random.default_rng(n), position, n, 2.0, towards, cone)
    vertex = tk.vertex.fit(perigees, covs, 2.0, beam_spot)
    best, cov, chi2 = minimise(perigees, covs, 2.0, position, momenta, beam_spot)
    miss, error = np.r_[vertex.position, vertex.momenta.ravel()] - best, np.sqrt(np.diag(cov))
    miss[3::3] = wrapped(miss[3::3])
    assert vertex.converged and vertex.ndf == 2 * n - 3 * (beam_spot is None)
    assert_allclose(miss / error, 0, atol=1e-3)
    assert_allclose((vertex.full_cov() - cov) / np.outer(error, error), 0, atol=1e-3)
    assert_allclose(vertex.momentum_cov[-1], vertex.full_cov()[-3:, -3:])
    assert_allclose(vertex.chi2, chi2, atol=1e-4)


def test_pulls_have_unit_width():
    rng, position, pulls, chi2 = np.random.default_rng(1), [20.0, -10.0, 5.0], [], []
    for _ in range(400):
        perigees, covs, momenta = event(rng, position, 4)
        vertex = tk.vertex.fit(perigees, covs, field=2.0)
        miss = np.r_[vertex.position - position, wrapped(vertex.momenta - momenta).ravel()]
        pulls.append(miss / np.sqrt(np.diag(vertex.full_cov())))
        chi2.append(vertex.chi2)
    assert_allclose(np.mean(pulls, axis=0), 0, atol=3.5 / 400**0.5)
    assert_allclose(np.std(pulls, axis=0), 1, atol=3.5 / 800**0.5)
    assert_allclose(np.mean(chi2), 5, atol=3.5 * (10 / 400) ** 0.5)


def test_own_start_is_as_good_as_the_truth_for_distant_pairs():
    rng = np.random.default_rng(2)
    for _ in range(100):
        radius, angle = rng.uniform(5, 500), rng.uniform(-np.pi, np.pi)
        position = [radius * np.cos(angle), radius * np.sin(angle), rng.normal(0, 200)]
        perigees, covs, _ = event(rng, position, 2, 3.8, angle, 0.5)
        vertex = tk.vertex.fit(perigees, covs, 3.8)
        assert vertex.converged
        assert vertex.chi2 < tk.vertex.fit(perigees, covs, 3.8, start=position).chi2 + 1e-4


def test_a_start_chooses_between_two_crossings():
    position = [100.0, 0.0, 0.0]
    perigees = by_centre(position, [[0.1, np.pi / 2, 1.0], [-0.1, np.pi / 2, -1.0]], 2.0)
    other = [100 + 2 * np.sin(0.1) / (2 * BENDING), 0.0, 0.0]
    for crossing in (position, other):
        vertex = tk.vertex.fit(perigees, COV, start=np.add(crossing, 20), field=2.0)
        assert_allclose(vertex.position, crossing, atol=1e-4)


def test_converges_for_the_touching_tracks_of_conversions():
    rng = np.random.default_rng(3)
    perigees = by_centre([60.0, 0.0, 30.0], [[0.0, 1.1, 1.0], [0.0, 1.1, -0.6]], 2.0)
    for _ in range(40):
        measured = perigees + ERRORS * rng.normal(size=(2, 5))
        vertex = tk.vertex.fit(measured, COV, field=2.0)
        assert vertex.converged and vertex.chi2 < 20 and abs(vertex.position[0] - 60) < 40
        miss = (measured - by_centre(vertex.position, vertex.momenta, 2.0)) / ERRORS
        assert vertex.chi2 == pytest.approx(np.sum(miss**2), abs=0.01)


@pytest.mark.parametrize("phi", [[0.3, 1.5], [0.3, 0.3]])
def test_straight_tracks(phi):
    perigees = tk.vertex.perigee([400, 300, -50], np.c_[phi, [1.0, 1.4], [1, 1]], field=0)
    assert_allclose(tk.vertex.fit(perigees, COV, field=0).position, [400, 300, -50], atol=1e-6)


def test_converges_for_tracks_that_share_no_vertex():
    rng = np.random.default_rng(9)
    for n in [2, 3, 5] * 20:
        parts = [event(rng, rng.normal(0, 2, 3), 1) for _ in range(n)]
        perigees, covs, _ = map(np.concatenate, zip(*parts, strict=True))
        vertex = tk.vertex.fit(perigees, covs, field=2.0)
        miss = perigees - by_centre(vertex.position, vertex.momenta, 2.0)
        miss[:, 2] = wrapped(miss[:, 2])
        chi2 = np.einsum("ni,nij,nj", miss, np.linalg.inv(covs), miss)
        assert vertex.converged and vertex.chi2 == pytest.approx(chi2, rel=1e-4, abs=1e-3)


def test_reports_too_few_iterations():
    perigees, covs, _ = event(np.random.default_rng(4), [300.0, 0.0, 0.0], 4, cone=0.5)
    vertex = tk.vertex.fit(perigees, covs, start=[0, 0, 0], iterations=1, field=2.0)
    assert not vertex.converged and vertex.iterations == 1


@pytest.mark.parametrize("beam_spot", [None, BEAM])
def test_adding_and_removing_equal_a_new_fit(beam_spot):
    perigees, covs, _ = event(np.random.default_rng(5), [0.0, 0.0, 4.0], 6)
    perigees[-1, 0] += 0.3
    five, six = (tk.vertex.fit(perigees[:n], covs[:n], 2.0, beam_spot) for n in (5, 6))
    for quick, slow in ((five.add(perigees[5], covs[5]), six), (six.remove(5), five)):
        assert_allclose((quick.position - slow.position) / slow.error, 0, atol=0.01)
        assert_allclose((quick.momenta - slow.momenta) / ERRORS[2:], 0, atol=0.01)
        assert_allclose(np.diag(quick.full_cov()), np.diag(slow.full_cov()), rtol=0.01)
        assert quick.ndf == slow.ndf and quick.chi2 == pytest.approx(slow.chi2, rel=0.01)
    rise = six.chi2 - five.chi2
    assert five.chi2_to_add(perigees[5], covs[5]) == pytest.approx(rise, rel=0.01)
    assert_allclose(six.chi2_to_remove(), [six.chi2 - six.remove(i).chi2 for i in range(6)])


def test_either_track_of_a_pair_carries_its_whole_chi2():
    vertex = tk.vertex.fit(*event(np.random.default_rng(6), [9.0, 2.0, 4.0], 2)[:2], field=2.0)
    assert_allclose(vertex.chi2_to_remove(), vertex.chi2, rtol=1e-6)
    with pytest.raises(ValueError, match="index: .* at least two tracks"):
        vertex.remove(0)
    with pytest.raises(ValueError, match="index: expected one of the vertex's 2 tracks"):
        vertex.remove(2)


PAIR = [[0.0, 0.0, 0.0, 1.0, 1.0], [0.0, 0.0, 1.0, 1.2, -1.0]]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"perigees": PAIR[:1]}, "perigees: .* one track and a beam spot, got 1 without"),
        ({"perigees": [[0, 0, 0, 1, 1], [1, 0, 0, 1, 2]], "field": 0}, "parallel straight"),
        ({"perigees": [[0, 0, 0, 1, 0], [1, 0, np.pi, np.pi - 1, 0]]}, "parallel straight"),
        ({"perigees": [[0, 0, 0, np.pi / 2, 1], [0, 0, 0, np.pi / 2, -1]]}, "parallel where"),
        ({"perigees": [[0, 0, 0, 0, 1], PAIR[1]]}, "perigees: expected theta between"),
        ({"perigees": [[np.nan, 0, 0, 1, 1], PAIR[1]]}, "perigees: expected finite"),
        ({"perigees": np.ones((2, 4))}, "perigees: expected shape"),
        ({"covs": [COV, 2 - np.eye(5)]}, "covs: expected a positive definite .* index 1"),
        ({"covs": [COV] * 3}, "covs: expected shape"),
        ({"field": [0, 0, 2]}, "field: expected one number"),
        ({"beam_spot": [0, 0, 0]}, "beam_spot: expected \\(position, cov\\)"),
        ({"beam_spot": ([0, 0, 0], -np.eye(3))}, "beam_spot cov: expected a positive"),
        ({"start": [0, 0]}, "start: expected shape"),
        ({"iterations": 0}, "iterations: expected a whole number"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        tk.vertex.fit(**{"perigees": PAIR, "covs": COV, "field": 2.0, **change})


@pytest.mark.parametrize("beam_spot", [None, BEAM])
def test_finds_pile_up_and_a_decay(beam_spot):
    rng = np.random.default_rng(7)
    truth = [([0, 0, 3], 20), ([0, 0, -40], 12), ([0, 0, 6], 7), ([15, 10, 8], 3)]
    parts = [event(rng, position, n) for position, n in truth]
    perigees, covs, _ = map(np.concatenate, zip(*parts, strict=True))
    found = tk.vertex.find(perigees, covs, 2.0, beam_spot)
    assert np.mean(found.labels == np.repeat(range(4), [n for _, n in truth])) > 0.95
    assert_array_equal(found.on_beam, [beam_spot is not None] * 3 + [False])
    for vertex, (position, _) in zip(found.vertices, truth, strict=True):
        assert_allclose((vertex.position - position) / vertex.error, 0, atol=4)
        assert vertex.chi2_to_remove().max() < 12


@pytest.mark.parametrize("perigees", [np.empty((0, 5)), PAIR[:1], PAIR[:1] * 2])
def test_finds_nothing_where_nothing_meets(perigees):
    found = tk.vertex.find(perigees, COV, field=2.0)
    assert found.vertices == () and list(found.labels) == [-1] * len(perigees)


def test_finds_nothing_beyond_its_reach():
    perigees, covs, _ = event(np.random.default_rng(8), [200.0, 0.0, 0.0], 2, cone=0.5)
    assert list(tk.vertex.find(perigees, covs, field=2.0).labels) == [0, 0]
    assert list(tk.vertex.find(perigees, covs, reach=100, field=2.0).labels) == [-1, -1]


ATLAS_TRACKS = [2, 7, 54, 56, 68, 89, 94, 102, 112, 116, 118, 120, 124, 129, 163, 190, 217, 218]
ATLAS_TRACKS += [220, 225, 228, 235, 238, 241, 247, 262, 263, 265, 295, 304]
ATLAS_ORIGIN, ATLAS_BEAM = [-0.5, -0.5, 0.0], (np.zeros(3), np.diag([1e-4, 1e-4, 1764]))


def read(name, **options):
    return np.loadtxt(outside_file(name), delimiter=",", skiprows=1, **options)


def atlas():
    table, unit = read("vertexing_event_mu20_tracks.csv"), np.array([1, 1, 1, 1, 1000])
    covs, (i, j) = np.zeros((len(table), 6, 6)), np.triu_indices(6)
    covs[:, i, j] = covs[:, j, i] = table[:, 6:]
    return table[:, :5] * unit, covs[:, :5, :5] * np.outer(unit, unit)


def test_reproduces_the_atlas_vertex():
    perigees, covs = (part[ATLAS_TRACKS] for part in atlas())
    free, tied = (tk.vertex.fit(perigees, covs, 2.0, beam) for beam in (None, ATLAS_BEAM))
    for vertex, position, microns in (
        (free, [-0.5041, -0.4737, -105.278], [19.4, 18.0, 29.1]),
        (tied, [-0.5011, -0.4938, -105.279], [8.9, 8.7, 29.1]),
    ):
        assert np.all(np.abs(vertex.position + ATLAS_ORIGIN - position) < [1e-4, 1e-4, 1e-3])
        assert_allclose(1000 * vertex.error, microns, atol=0.06)
    assert free.ndf == 57 and free.chi2 == pytest.approx(49.0, abs=0.06)


def test_finds_the_large_atlas_vertices():
    found = tk.vertex.find(*atlas(), 2.0, ATLAS_BEAM)
    ours = np.array([vertex.position[2] for vertex in found.vertices])[found.on_beam]
    z, size = read("vertexing_event_mu20_vertices_AMVF.csv", usecols=(2, 12)).T
    assert np.abs(z[size >= 10, None] - ours).min(axis=1).max() < 0.3


def test_cms_pairs_converge_on_the_kaon_mass():
    masses = []
    for x, y, z, pt, phi, eta in read("cms_v0_pairs.csv")[:, 2:].reshape(-1, 2, 6).mT:
        momenta = np.c_[phi, 2 * np.arctan(np.exp(-eta)), [1, -1] / (pt * np.cosh(eta))]
        perigees = tk.vertex.perigee(np.c_[x, y, z], momenta, 3.8)
        vertex = tk.vertex.fit(perigees, np.diag([0.5, 0.5, 2e-3, 2e-3, 0.01]) ** 2, 3.8)
        assert vertex.converged
        phi, theta, q_over_p = vertex.momenta.T
        p = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)] / abs(
            q_over_p
        )
        masses.append(np.sqrt(np.hypot(1 / q_over_p, PION).sum() ** 2 - np.sum(p.sum(axis=1) ** 2)))
    peak = [mass for mass in masses if abs(mass - 0.4976) < 0.025]
    assert len(peak) > 30 and np.median(peak) == pytest.approx(0.4976, abs=0.002)


def test_a_field_that_is_left_out_is_assumed_with_a_warning_at_the_caller():
    momenta = [[0.7, 1.2, 1.0], [1.1, 1.5, -2.0], [0.2, 1.0, 0.5]]
    tracks = tk.vertex.perigee([30, 40, 5], momenta, 2.0)
    for call in (
        lambda *field: tk.vertex.fit(tracks, COV, *field).position,
        lambda *field: tk.vertex.find(tracks, COV, *field).vertices[0].position,
        lambda *field: tk.constraints.fit(tracks, COV, [], *field).position,
        lambda *field: tk.vertex.perigee([30, 40, 5], momenta, *field),
        lambda *field: tk.vertex.perigee_derivatives([30, 40, 5], momenta, *field),
        lambda *field: tk.vertex.trajectory(tracks, 50, *field),
    ):
        with pytest.warns(UserWarning, match="field: none given, so 2 T") as caught:
            assert_array_equal(call(), call(2.0))
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("seed", range(12))
def test_the_screen_of_the_finder_loses_no_track_under_the_cut(seed):
    rng = np.random.default_rng(seed)
    field = rng.choice([0.0, -1.0, 2.0, 4.0])
    point = rng.normal(size=3) * 10 ** rng.uniform(-2, 2.5)
    momenta = rng.uniform([-np.pi, 0.1, -6], [np.pi, 3.0, 6], (500, 3))
    errors = 10 ** rng.uniform([-2.5, -2.5, -4.5, -4.5, -3.5], [0, 0, -2, -2, -1.5], (500, 5))
    roots = errors[:, :, None] * (np.eye(5) + 0.5 * rng.normal(size=(500, 5, 5)))
    noise = (roots @ rng.normal(size=(500, 5, 1)))[..., 0]
    perigees = tk.vertex.perigee(point, momenta, field) + 2 * noise
    perigees[:, 3] = perigees[:, 3].clip(0.05, 3.1)
    tracks = Tracks.checked(perigees, roots @ roots.mT, field)
    under_the_cut = tracks.chi2_at(point) < 12
    assert under_the_cut.mean() > 0.5
    assert Screen.of(tracks).may_pass(point, 12)[under_the_cut].all()


def test_finds_the_collisions_and_decays_of_a_crowded_event():
    rng = np.random.default_rng(9)
    collisions = np.outer(np.arange(-60, 60, 4.0), [0, 0, 1])
    parts = [event(rng, position, 12) for position in collisions]
    decays = rng.normal(0, 40, (10, 3))
    parts += [event(rng, position, 3) for position in decays]
    perigees, covs, _ = map(np.concatenate, zip(*parts, strict=True))
    found = tk.vertex.find(perigees, covs, 2.0)
    positions = np.array([vertex.position for vertex in found.vertices])
    misses = np.linalg.norm(np.r_[collisions, decays][:, None] - positions, axis=-1).min(axis=1)
    assert misses[:30].max() < 0.2 and np.sum(misses[30:] < 1) >= 9


def many(row, *shape):
    return np.broadcast_to(np.array(row, dtype=float), (*shape, len(row)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: tk.vertex.find(many(PAIR[0], 20_001), COV, 2.0),
        lambda: tk.vertex.fit(many(PAIR[0], 10**9), COV, 2.0),
        lambda: tk.vertex.fit(PAIR, COV, 2.0).add(many(PAIR[0], 10**9), COV),
        lambda: tk.vertex.fit(PAIR, COV, 2.0).chi2_to_add(many(PAIR[0], 10**9), COV),
        lambda: tk.vertex.fit(np.tile(PAIR, (2501, 1)), COV, 2.0).full_cov(),
        lambda: tk.vertex.perigee(many([0, 0, 0], 10**5, 1), many([0, 1, 1], 10**5), 2.0),
        lambda: tk.vertex.perigee_derivatives([0, 0, 0], many([0, 1, 1], 10**9), 2.0),
        lambda: tk.vertex.trajectory(many(PAIR[0], 10**5, 1), np.zeros(10**5), 2.0),
    ],
)
def test_jobs_beyond_the_limits_are_refused(call):
    with pytest.raises(ValueError, match="expected at most"):
        call()
