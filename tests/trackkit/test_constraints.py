"""Constrained fits against closed forms, fits that build the constraints in, and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import outside_file
from scipy.optimize import least_squares, minimize_scalar

import trackkit as tk
from trackkit.constraints import K0, LAMBDA, Mass, Parallel, Pointing, fit, impose, invariant_mass
from trackkit.physics import BENDING, ELECTRON, KAON, MUON, PION

ERRORS = np.array([0.05, 0.08, 1e-3, 1e-3, 0.01])
COV = np.diag(ERRORS**2)
ORIGIN = Pointing([0, 0, 0])


def direction(phi, theta):
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def angles(vectors, charges):
    p = np.linalg.norm(vectors, axis=1)
    return np.c_[
        np.arctan2(vectors[:, 1], vectors[:, 0]), np.arccos(vectors[:, 2] / p), charges / p
    ]


def vectors_of(momenta):
    return (direction(momenta[:, 0], momenta[:, 1]) / np.abs(momenta[:, 2])).T


def mass_of(momenta, masses):
    energy = np.hypot(1 / momenta[:, 2], masses).sum()
    return np.sqrt(energy**2 - np.sum(vectors_of(momenta).sum(axis=0) ** 2))


def two_body(hypothesis, p, phi, theta, rest_phi, rest_theta):
    """The daughters' momenta, by a Lorentz boost from the parent's rest frame."""
    M, (a, b), axis = hypothesis.parent, hypothesis.daughters, direction(phi, theta)
    k = np.sqrt((M**2 - (a + b) ** 2) * (M**2 - (a - b) ** 2)) / (2 * M)
    rest = np.outer([k, -k], direction(rest_phi, rest_theta))
    push = (np.hypot(p, M) / M - 1) * (rest @ axis) + p / M * np.hypot(k, [a, b])
    return angles(rest + np.outer(push, axis), np.array([1, -1]))


def detect(rng, position, momenta, field=2.0):
    true = tk.vertex.perigee(position, momenta, field)
    return true + ERRORS * rng.normal(size=true.shape)


def state_of(decay):
    return np.r_[decay.position, decay.momenta.ravel()]


def assert_equals_the_built_in_fit(decay, measured, build, truth, field=2.0, extra=lambda u: []):
    """``build`` makes a position and momenta that obey the constraints, from fewer parameters."""

    def residuals(u):
        miss = measured - tk.vertex.perigee(*build(u), field)
        miss[:, 2] = np.angle(np.exp(1j * miss[:, 2]))
        return np.r_[(miss / ERRORS).ravel(), extra(u)]

    def state(u):
        return np.concatenate([np.ravel(part) for part in build(u)])

    best = least_squares(residuals, truth, "3-point", x_scale="jac", ftol=1e-14, xtol=1e-14)
    shifts = 1e-6 * np.eye(len(truth))
    J = np.array([(state(best.x + h) - state(best.x - h)) / 2e-6 for h in shifts]).T
    cov = J @ np.linalg.inv(best.jac.T @ best.jac) @ J.T
    error = np.sqrt(np.diag(cov))
    miss = state_of(decay) - state(best.x)
    miss[3::3] = np.angle(np.exp(1j * miss[3::3]))
    assert decay.converged and decay.ndf == len(best.fun) - len(truth)
    assert decay.chi2 == pytest.approx(2 * best.cost, abs=1e-3)
    assert np.abs(miss / error).max() < 1e-3
    assert np.abs((decay.full_cov() - cov) / np.outer(error, error)).max() < 1e-3


@pytest.mark.parametrize("units", [np.ones(5), np.array([1e-9, 1, 1e9, 1e3, 1e-6])])
def test_linear_constraints_equal_the_bordered_system_in_any_units(units):
    rng = np.random.default_rng(1)
    root, G, target, m = (rng.normal(size=size) for size in [(5, 5), (2, 5), 2, 5])
    C, W = root @ root.T, np.linalg.inv(root @ root.T)
    inverse = np.linalg.inv(np.block([[W, G.T], [G, np.zeros((2, 2))]]))
    x, multipliers = np.split(inverse @ np.r_[W @ m, target], [5])

    rows = [lambda y, i=i: (G[i] @ (y / units) - target[i], G[i] / units) for i in range(2)]
    result = impose(m * units, C * np.outer(units, units), rows)
    assert_allclose(result.state / units, x, rtol=1e-9)
    assert_allclose(result.cov / np.outer(units, units), inverse[:5, :5], atol=1e-9)
    assert_allclose(result.multipliers, multipliers, rtol=1e-9)
    assert result.chi2 == pytest.approx((x - m) @ W @ (x - m)) and result.ndf == 2


@pytest.mark.parametrize("measured", [[1.1, 0.3], [6.0, -4.0], [0.3, 0.4], [-40.0, 90.0]])
def test_the_closest_point_of_a_circle_from_near_and_far(measured):
    C = np.array([[0.04, 0.01], [0.01, 0.01]])

    def chi2(angle):
        miss = np.array([np.cos(angle), np.sin(angle)]) - measured
        return miss @ np.linalg.solve(C, miss)

    near = min(np.linspace(-np.pi, np.pi, 200), key=chi2)
    best = minimize_scalar(chi2, (near - 0.01, near + 0.01))
    result = impose(measured, C, lambda x: (x @ x - 1, 2 * x))
    assert result.converged and result.chi2 == pytest.approx(best.fun, rel=1e-6)
    wider = impose(measured, C, lambda x: (x @ x - 1 - 1e-3, 2 * x))
    assert wider.chi2 - result.chi2 == pytest.approx(-2e-3 * result.multipliers[0], rel=0.01)


def test_no_constraint_changes_nothing_and_enough_of_them_fix_everything():
    free = impose([1, 2], np.diag([4, 9]), [])
    assert_allclose([*free.state, *free.error, free.chi2], [1, 2, 2, 3, 0], atol=1e-12)
    fixed = impose([1, 2], np.diag([4, 9]), lambda x: (x - 5, np.eye(2)))
    assert_allclose([*fixed.state, *fixed.error, fixed.chi2], [5, 5, 0, 0, 5], atol=1e-12)


def test_an_impossible_constraint_does_not_converge():
    assert not impose([1.0, 0.5], np.eye(2), lambda x: (x @ x + 1, 2 * x)).converged


def test_without_constraints_it_is_the_vertex_fit():
    measured = detect(np.random.default_rng(2), [30, 5, 2], [[0, 1, 1], [1, 2, -2], [-1, 1.5, 0.5]])
    free, same = tk.vertex.fit(measured, COV, field=2.0), fit(measured, COV, [], field=2.0)
    error = np.sqrt(np.diag(free.full_cov()))
    assert np.abs((state_of(same) - state_of(free)) / error).max() < 1e-3
    assert_allclose(np.diag(same.full_cov()), error**2, rtol=1e-3)
    assert (same.chi2, same.ndf) == (pytest.approx(free.chi2, abs=1e-4), free.ndf)


@pytest.mark.parametrize("hypothesis", [K0, LAMBDA], ids=["K0", "Lambda"])
@pytest.mark.parametrize(
    "flight, phi, field", [(3, 0.4, 2.0), (80, np.pi, -2.0), (500, -2.0, 3.8), (40, 1.0, 0.0)]
)
def test_mass_and_pointing_equal_fits_that_build_them_in(hypothesis, flight, phi, field):
    kinematics = [3.0, phi, 1.3, phi + 1.2, 0.7]
    position = flight * direction(phi, 1.3)
    measured = detect(np.random.default_rng(3), position, two_body(hypothesis, *kinematics), field)

    decay = fit(measured, COV, hypothesis, field)
    build = lambda u: (u[5:], two_body(hypothesis, *u[:5]))
    assert_equals_the_built_in_fit(decay, measured, build, [*kinematics, *position], field)
    assert mass_of(decay.momenta, hypothesis.daughters) == pytest.approx(hypothesis.parent, 1e-8)
    assert invariant_mass(decay, hypothesis.daughters)[1] < 1e-7

    decay = fit(measured, COV, [hypothesis, ORIGIN], field)
    build = lambda u: (u[5] * direction(u[1], u[2]), two_body(hypothesis, *u[:5]))
    assert_equals_the_built_in_fit(decay, measured, build, [*kinematics, flight], field)


def test_pointing_to_an_uncertain_primary_vertex():
    root = np.array([[0.05, 0, 0], [0.03, 0.1, 0], [0.2, -0.4, 5.0]])
    primary, truth = np.array([0.3, -0.2, 12.0]), [2.0, 0.5, 1.0, 2.0, 0.7, 20.0, 1, -1, 0.5]
    build = lambda u: (
        primary + root @ u[6:] + u[5] * direction(u[1], u[2]),
        two_body(K0, *u[:5]),
    )
    measured = detect(np.random.default_rng(4), *build(truth))
    decay = fit(measured, COV, [Pointing(primary, root @ root.T), K0], field=2.0)
    assert_equals_the_built_in_fit(decay, measured, build, truth, extra=lambda u: u[6:])


def test_a_charged_parent_points_back_along_its_helix():
    charges = np.array([1, -1, 1])

    def build(u):
        vectors, time = u[1:].reshape(3, 3), u[0]
        px, py, pz = vectors.sum(axis=0)
        rate = (
            -BENDING * 2.0
        )  # of turning, for one positive charge: d(px + i py) = i rate d(x + iy)
        across = (px + 1j * py) * (1 - np.exp(-1j * rate * time)) / (1j * rate)
        return [across.real, across.imag, pz * time], angles(vectors, charges)

    truth = np.array([150.0, 0.5, 0.2, 0.1, 0.6, -0.1, 0.3, 0.4, 0.1, -0.1])
    measured = detect(np.random.default_rng(5), *build(truth))
    assert_equals_the_built_in_fit(fit(measured, COV, ORIGIN, field=2.0), measured, build, truth)


def test_the_mass_of_some_tracks_equals_one_projection_of_the_free_fit():
    psi = Mass(3.0969, [MUON, MUON], tracks=(2, 0))
    first, second = two_body(psi, 4.0, 0.3, 1.4, 2.0, 1.0)
    measured = detect(np.random.default_rng(6), [2, 1, 0], [second, [0.1, 1.0, 0.5], first])
    free, decay = tk.vertex.fit(measured, COV, field=2.0), fit(measured, COV, psi, field=2.0)

    def condition(x):
        mass = lambda y: mass_of(y[3:].reshape(3, 3)[[2, 0]], MUON)
        return mass(x) - 3.0969, [(mass(x + h) - mass(x - h)) / 2e-6 for h in 1e-6 * np.eye(12)]

    projected, own = (
        impose(state_of(free), free.full_cov(), condition),
        fit(measured, COV, condition, field=2.0),
    )
    assert np.abs((projected.state - state_of(decay)) / projected.error).max() < 0.01
    assert decay.chi2 == pytest.approx(free.chi2 + projected.chi2, abs=0.01)
    assert np.abs((state_of(own) - state_of(decay)) / projected.error).max() < 1e-3

    mass, error = invariant_mass(free, [MUON, KAON, PION])
    whole = lambda y: mass_of(y[3:].reshape(3, 3), [MUON, KAON, PION])
    x = state_of(free)
    slope = np.array([(whole(x + h) - whole(x - h)) / 2e-6 for h in 1e-6 * np.eye(12)])
    assert (mass, error) == pytest.approx((whole(x), np.sqrt(slope @ free.full_cov() @ slope)))


@pytest.mark.parametrize("radius, phi", [(30, 0.0), (120, np.pi), (500, 1.0)])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_conversion_equals_a_fit_with_one_direction(radius, phi, noise):
    build = lambda u: (u[:3], np.array([[u[3], u[4], u[5]], [u[3], u[4], u[6]]]))
    truth = np.array([*radius * direction(phi, 1.2), phi, 1.2, 2.5, -0.6])
    measured = tk.vertex.perigee(
        *build(truth), field=2.0
    )  # without noise, the free fit is exactly singular
    measured += noise * ERRORS * np.random.default_rng(7).normal(size=(2, 5))
    decay = fit(measured, COV, Parallel(), field=2.0)
    assert_equals_the_built_in_fit(decay, measured, build, truth)
    assert invariant_mass(decay, [ELECTRON, ELECTRON])[0] < 3 * ELECTRON


@pytest.mark.parametrize("kind", ["K0", "photon"])
def test_pulls_have_unit_width_and_chi_square_its_mean(kind):
    rng, pulls, chi2, n = np.random.default_rng(8), [], [], 250
    for _ in range(n):
        phi, theta = rng.uniform(-3, 3), rng.uniform(0.8, 2.3)
        position = rng.uniform(20, 200) * direction(phi, theta)
        momenta = two_body(K0, 2.0, phi, theta, rng.uniform(-3, 3), np.arccos(rng.uniform(-1, 1)))
        if kind == "photon":
            momenta[:, :2] = phi, theta
        constraints = [K0 if kind == "K0" else Parallel(), ORIGIN]
        decay = fit(detect(rng, position, momenta), COV, constraints, field=2.0)
        miss = state_of(decay) - np.r_[position, momenta.ravel()]
        miss[3::3] = np.angle(np.exp(1j * miss[3::3]))
        assert decay.converged
        pulls.append(miss / np.sqrt(np.diag(decay.full_cov())))
        chi2.append(decay.chi2)
    assert_allclose(np.mean(pulls, axis=0), 0, atol=3.5 / np.sqrt(n))
    assert_allclose(np.std(pulls, axis=0), 1, atol=3.5 / np.sqrt(2 * n))
    assert decay.ndf == (4 if kind == "K0" else 5)
    assert np.mean(chi2) == pytest.approx(decay.ndf, abs=3.5 * np.sqrt(2 * decay.ndf / n))


@pytest.mark.parametrize("true, assumed", [(K0, LAMBDA), (LAMBDA, K0)])
def test_a_wrong_mass_is_met_exactly_at_a_high_price(true, assumed):
    rng, chi2 = np.random.default_rng(9), []
    for _ in range(20):
        momenta = two_body(true, 2.5, 0, 1.4, rng.uniform(-3, 3), np.arccos(rng.uniform(-1, 1)))
        decay = fit(detect(rng, 60 * direction(0, 1.4), momenta), COV, assumed, field=2.0)
        assert decay.converged
        assert mass_of(decay.momenta, assumed.daughters) == pytest.approx(assumed.parent, rel=1e-5)
        chi2.append(decay.chi2)
    assert np.median(chi2) > 50


def test_a_vertex_may_lie_beyond_half_a_turn():
    """A slow track turns by 3.3 rad before the vertex, and the fit starts just short of π."""
    slow, radius = [0.0, 0.0, 0.3, 1.0, 5.0], np.sin(1.0) / (BENDING * 2.0 * 5.0)
    near, position = tk.vertex.trajectory(slow, radius * np.array([3.1, 3.3]), field=2.0)
    pair = np.array([slow, tk.vertex.perigee(position, [-1.5, 2.0, -0.5], field=2.0)])
    decay = fit(pair, COV, [], start=near, field=2.0)
    assert decay.converged and decay.chi2 < 1e-6
    assert_allclose(decay.position, position, atol=1e-4)

    refitted = lambda shift: (
        fit(pair + shift.reshape(2, 5), COV, [], start=near, field=2.0).position
    )
    shifts = 0.01 * np.diag([*ERRORS, *ERRORS])
    moves = np.array([refitted(h) - refitted(-h) for h in shifts]) / 0.02
    assert_allclose(decay.cov, moves.T @ moves, rtol=0.01)


@pytest.mark.filterwarnings("ignore:The momentum of track")  # one of 70 GeV, with assumed errors
def test_cms_pairs_peak_at_the_kaon_mass():
    """Data of the CMS collaboration (2012), from the events of github.com/cms-outreach/ispy-webgl
    (MIT licence, © the iSpy WebGL authors). They have no covariances, so the errors are assumed.
    """
    table = np.loadtxt(outside_file("cms_v0_pairs.csv"), delimiter=",", skiprows=1)
    cov, beam = np.diag([0.5, 0.5, 2e-3, 2e-3, 0.01]) ** 2, np.diag([1.0, 1.0, 60.0]) ** 2
    masses, rises = [], []
    for x, y, z, pt, phi, eta in table[:, 2:].reshape(-1, 2, 6).mT:
        momenta = np.c_[phi, 2 * np.arctan(np.exp(-eta)), [1, -1] / (pt * np.cosh(eta))]
        pair, pointing = tk.vertex.perigee(np.c_[x, y, z], momenta, 3.8), Pointing([0, 0, 0], beam)
        pointed, kaon = fit(pair, cov, pointing, 3.8), fit(pair, cov, [pointing, K0], 3.8)
        assert pointed.converged and kaon.converged
        masses.append(invariant_mass(pointed, [PION, PION])[0])
        rises.append(kaon.chi2 - pointed.chi2)
    masses, rises = np.array(masses), np.array(rises)
    peak = np.abs(masses - 0.4976) < 0.025
    assert peak.sum() > 30 and np.median(masses[peak]) == pytest.approx(0.4976, abs=0.002)
    assert np.median(rises[peak]) < 4 < 25 < np.median(rises[~peak])


PAIR = tk.vertex.perigee([30, 0, 0], [[0.2, 1.5, 1.0], [-0.2, 1.6, -1.0]], field=2.0)
STRAIGHT = [[0, 0, 0, 1.5, 0], [0.01, 0, 0, 1.5, 0]]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: impose([[1]], [[1]], []), r"state: expected shape \(dim,\)"),
        (lambda: impose([1, 2], np.ones((2, 2)), []), "cov: expected a positive definite"),
        (lambda: impose([1, 2], np.eye(2), K0), "for constraints.fit"),
        (lambda: impose([1, 2], np.eye(2), lambda x: x[0]), r"returns \(values, derivatives\)"),
        (lambda: impose([1, 2], np.eye(2), lambda x: (x[0], [1])), r"derivatives \(k, 2\)"),
        (lambda: impose([1, 2], np.eye(2), lambda x: (np.nan, [1, 0])), "expected finite"),
        (lambda: impose([1, 2], np.eye(2), lambda x: (1, [0, 0])), "1 independent conditions"),
        (lambda: impose([1], [[1]], lambda x: ([1, 2], [[1], [1]])), "2 independent conditions"),
        (lambda: fit(PAIR, COV, [K0, LAMBDA, K0], field=2.0), "3 independent conditions, got 2"),
        (lambda: fit(PAIR[:1], COV, [], field=2.0), "perigees: expected two tracks"),
        (lambda: fit(PAIR, COV, "K0", field=2.0), "expected a Mass, Pointing"),
        (lambda: fit(PAIR, COV, Parallel, field=2.0), r"Parallel\(...\)"),
        (lambda: fit(PAIR, COV, Parallel((0, 2)), field=2.0), "track numbers below 2"),
        (lambda: fit(PAIR, COV, Mass(1, [PION] * 3), field=2.0), "one daughter for each of 2"),
        (lambda: fit(STRAIGHT, COV, Parallel(), field=0), "still free"),
        (lambda: fit(STRAIGHT, COV, K0, field=2.0), "q/p not zero"),
        (lambda: Mass(0, [ELECTRON, ELECTRON]), "for a photon use Parallel"),
        (lambda: Mass(1, [PION]), "daughters: expected the masses of two"),
        (lambda: Parallel((1, 1)), "2 different track numbers"),
        (lambda: Pointing([0, 0]), r"position: expected shape \(3,\)"),
        (lambda: invariant_mass(PAIR, [PION, PION]), "vertex: expected a fitted vertex"),
        (
            lambda: invariant_mass(fit(PAIR, COV, [], field=2.0), [PION] * 3),
            r"masses: expected shape \(2,\)",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def muons_and_a_third(q_over_p):
    """Three tracks from one point, each with an error of 0.002 per GeV in q/p."""
    momenta = [[0.5, 1.5, 0.2], [-0.3, 1.6, -0.2], [0.3, 1.4, q_over_p]]
    cov = np.diag([0.02, 0.03, 5e-4, 5e-4, 2e-3]) ** 2
    return tk.vertex.perigee([1.0, 0.2, 0], momenta, 2.0), cov


@pytest.mark.parametrize("q_over_p", [1e-13, 0.003, -0.005])
def test_a_momentum_that_is_not_measured_gives_no_silent_mass(q_over_p):
    tracks, cov = muons_and_a_third(q_over_p)
    for call in (
        lambda: invariant_mass(tk.vertex.fit(tracks, cov, 2.0), [MUON, MUON, KAON]),
        lambda: fit(tracks, cov, Pointing([0, 0, 0]), 2.0, iterations=1),
        lambda: fit(tracks, cov, Mass(9.0, [MUON, KAON], (0, 2)), 2.0, iterations=1),
    ):
        with pytest.warns(UserWarning, match="momentum of track 2 is not measured") as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_straight_track_matters_only_where_its_momentum_does():
    tracks, cov = muons_and_a_third(0.0)
    with pytest.raises(ValueError, match="q/p not zero, got 0 at index 2"):
        fit(tracks, cov, Mass(9.0, [MUON, MUON, KAON]), 2.0)
    assert fit(tracks, cov, Mass(3.9, [MUON, MUON], tracks=(0, 1)), 2.0).converged
    measured = tk.vertex.fit(*muons_and_a_third(0.02), 2.0)
    assert invariant_mass(measured, [MUON, MUON, KAON])[1] < 1


def test_jobs_beyond_the_limits_are_refused():
    tracks, cov = muons_and_a_third(0.5)
    for call in (
        lambda: fit(np.tile(tracks, (10_000, 1)), cov, Parallel(), 2.0),
        lambda: fit(tracks, cov, [Parallel()] * 10**5, 2.0),
        lambda: impose(np.zeros(10**5), np.broadcast_to(1.0, (10**5, 10**5)), []),
        lambda: invariant_mass(tk.vertex.fit(np.tile(tracks, (400, 1)), cov, 2.0), [PION] * 1200),
    ):
        with pytest.raises(ValueError, match="expected at most"):
            call()
