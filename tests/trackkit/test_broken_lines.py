"""General Broken Lines against 50-digit least squares, the Kalman filter and simulation."""

import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_same_fit, exact_fit, random_general_model, random_track
from scipy import linalg, optimize

import trackkit as tk
from trackkit import broken_lines

Z = np.array([0, 100, 150, 400, 420, 600, 730.0])
LINE = tk.line(Z, 0.01, 1e-4)
HITS = tk.simulate(LINE, [1, 0.01], seed=1).hits
new_methods = pytest.mark.parametrize("method", ["kinks", "broken-lines"])


def along(dip, phi):
    return np.array([np.cos(phi) * np.cos(dip), np.sin(phi) * np.cos(dip), np.sin(dip)])


def helix_jacobian(curvature, dip, phi, length):
    """Between two curvilinear frames, for (curvature, dip, phi, u1, u2), by finite differences."""

    def fly(change, s):
        c, lam, start = np.array([curvature, dip, phi]) + change[:3]
        end = start + c * s
        turn = (
            np.cos(lam) / c * np.array([np.sin(end) - np.sin(start), np.cos(start) - np.cos(end)])
        )
        offset = change[3:] @ broken_lines.curvilinear_frame(along(dip, phi))[:2]
        return offset + [*turn, s * np.sin(lam)], [c, lam, end]

    centre, (_, _, end) = fly(np.zeros(5), length)
    frame = broken_lines.curvilinear_frame(along(dip, end))

    def arrival(change):
        s = length - frame[2] @ (fly(change, length)[0] - centre)
        point, direction = fly(change, s)
        return np.r_[direction, frame[:2] @ (point - centre)]

    steps = np.diag([1e-8, 1e-5, 1e-5, 1e-3, 1e-3])
    return np.transpose([(arrival(h) - arrival(-h)) / (2 * h.sum()) for h in steps])


def helix(scatter, curvature=1e-3, dip=0.6):
    """Tilted strip sensors on a helix, with the parameters in Kleinwort's order."""
    phi = curvature * Z
    projection = np.zeros((len(Z), 2, 5))
    for k, turn in enumerate(phi):
        axes = [along(0, turn + 1.3), [0, 0, 1]]
        projection[k, :, 3:] = broken_lines.projection(along(dip, turn), axes)
    strips = np.array([[np.cos(a), np.sin(a)] for a in [0, 0.1, 1.5, -0.1, 0, 0.7, 1.0]])
    precision = strips[:, :, None] * strips[:, None, :] / 0.01**2
    precision[[0, -1]] += np.eye(2) / 0.05**2
    blank, sigma, projection = broken_lines.diagonalise(
        np.zeros((len(Z), 2)), precision, projection
    )
    model = tk.Model(
        z=Z,
        names=("curvature", "dip", "phi", "u1", "u2"),
        projection=projection,
        sigma=sigma,
        kicks=np.multiply.outer(scatter + 0 * Z, np.eye(5)[1:3] / [[1], [np.cos(dip)]]),
        transport=[helix_jacobian(curvature, dip, *p) for p in zip(phi, np.diff(Z), strict=False)],
        shift=np.zeros((len(Z) - 1, 5)),
    )
    return model, tk.simulate(model, [1e-6, 1e-3, 1e-3, 0.1, 0.1], seed=2).hits + blank


@new_methods
@pytest.mark.parametrize("scatter", [0, 1e-9, 1e-3, 1e-3 * np.array([0, 1, 0, 0, 2, 1, 1])])
def test_five_parameter_helix_with_strips(scatter, method):
    model, hits = helix(scatter)
    assert np.isnan(hits).sum() == 5
    assert_same_fit(tk.fit(model, hits, method), *exact_fit(model, hits))


@new_methods
def test_helices_with_their_own_matrices_and_scatterers(method):
    tracks = [helix(1e-3), helix(0, 2e-3, -0.3), helix(1e-4 * (Z > 200), -1e-3, 0.1)]
    models, hits = zip(*tracks, strict=True)
    own = ("projection", "sigma", "kicks", "transport")
    batch = replace(models[0], **{name: [getattr(m, name) for m in models] for name in own})
    exact = [exact_fit(*track) for track in tracks]
    assert_same_fit(tk.fit(batch, np.array(hits), method), *map(np.array, zip(*exact, strict=True)))


@pytest.mark.parametrize("case", ["noise", "thick", "energy loss", "loss along the path"])
def test_helix_with_more_than_thin_scatterers(case):
    model, hits = helix(1e-3)
    kicks, transport = model.kicks, model.transport.copy()
    if case == "noise":
        kicks = np.concatenate([kicks, np.tile(1e-6 * np.eye(5)[0], (7, 1, 1))], axis=1)
    elif case == "thick":
        kicks = np.concatenate([kicks, 5 * np.roll(kicks, 2, axis=-1) + kicks], axis=1)
    else:
        transport[:, 0, :2] = [1.02, 1e-5 * (case == "loss along the path")]
    model = replace(model, kicks=kicks, transport=transport, shift=model.shift + 1e-6)
    assert_same_fit(broken_lines.fit(model, hits), *exact_fit(model, hits))


@pytest.mark.parametrize("other", ["kalman", "global", "kinks"])
@pytest.mark.parametrize("kind", ["planes", "cylinders", "drift_chamber"])
def test_iterated_helix_fit_with_matter_and_holes(kind, other):
    start, options = [[0, 0, 0.1, 0.2, 1.0], [1, 0, -0.1, 0.3, -6.0]], {}
    if kind == "drift_chamber":
        detector, start = tk.helix.drift_chamber(), [[0, 0, 2e-5, 0, 0, 0]]
    else:  # the second track curls up before the last cylinder
        matter = {"thickness": 0.01, "fill": 1e-5, "material": tk.helix.SILICON}
        detector = getattr(tk.helix, kind)(
            Z + 30, 2.0 if kind == "cylinders" else 0.3, 0.01, **matter
        )
    sample = tk.helix.simulate(detector, start, seed=1)
    hits = sample.hits.copy()
    hits[:, 2] = np.nan
    if sample.side is not None:
        options["side"] = sample.side
    fit, dense = (tk.helix.fit(detector, hits, m, **options) for m in ("broken-lines", other))
    assert fit.ok.all()
    reached = np.isfinite(dense.state).all(axis=-1)
    state, cov = fit.state[reached], fit.cov[reached]
    assert_same_fit(
        replace(fit, state=state, cov=cov), dense.state[reached], dense.cov[reached], dense.chi2
    )


@pytest.mark.parametrize(("dip", "q_over_pt"), [(0.0, 1.0), (0.6, -3.0), (-1.0, 4.0)])
def test_curvilinear_broken_line_equals_the_fit_on_the_cylinders(dip, q_over_pt):
    """Two descriptions of one helix, which share no Jacobian, projection or noise matrix."""
    radius, stereo = np.array([30, 60, 100, 200, 300, 400.0]), np.array([0.1, 1.2])
    matter = 0.01 * np.array([0, 1, 2, 0, 1, 1])
    barrel = tk.helix.cylinders(radius, 2.0, 0.01, stereo=stereo, thickness=matter)
    start = [1.0, 0.2, 0.3, np.tan(dip), q_over_pt]
    hits = tk.helix.simulate(barrel, start, seed=1).hits.copy()
    hits[2, 0] = np.nan
    fit = tk.helix.fit(barrel, hits, "broken-lines", start=start, iterations=1)

    _, azimuth, phi, _, _ = fit.reference.T
    turn = -tk.curvature(1.0, 2.0) * q_over_pt * np.cos(dip)  # dφ/ds, along the path in space
    path = (phi - phi[0]) / turn
    rate = np.zeros((5, 5))  # for (u1, u2, t1, t2, c), as in lesson 11
    rate[0, 2] = rate[1, 3] = rate[2, 4] = 1
    rate[0, 1], rate[1, 0] = turn * np.sin(dip), -turn * np.sin(dip)
    rate[2, 0] = -((turn * np.cos(dip)) ** 2)
    axes = [[along(0, a + np.pi / 2), [0, 0, 1]] for a in azimuth]
    on_surface = broken_lines.projection([along(dip, p) for p in phi], axes) @ np.eye(2, 5)
    crossed = matter / (np.cos(dip) * np.cos(phi - azimuth))
    widths = tk.highland(1 / abs(q_over_pt * np.cos(dip)), crossed)
    model = tk.Model(
        z=path,
        names=("u1", "u2", "t1", "t2", "c"),
        projection=np.c_[np.cos(stereo), np.sin(stereo)] @ on_surface,
        sigma=barrel.sigma,
        kicks=widths[:, None, None] * np.eye(5)[2:4],
        transport=[linalg.expm(rate * step) for step in np.diff(path)],
        shift=np.zeros((5, 5)),
    )
    wire = broken_lines.fit(model, fit.deviations)
    assert wire.labels == [("c", 0)] + [(u, k) for k in (0, 1, 2, 4, 5) for u in ("u1", "u2")]

    # Where the track crosses each cylinder, in (z, azimuth), and q/pT = (q/p)/cos λ.
    to_barrel = np.zeros((6, 3, 5))
    to_barrel[:, 0], to_barrel[:, 1] = on_surface[:, 1], on_surface[:, 0] / radius[:, None]
    to_barrel[:, 2, 3:] = q_over_pt * np.array([np.tan(dip), 1 / (turn * np.cos(dip))])
    own = [0, 1, 4]
    assert_same_fit(
        replace(fit, state=(fit.state - fit.reference)[:, own], cov=fit.cov[:, own][:, :, own]),
        (to_barrel @ wire.state[..., None])[..., 0],
        to_barrel @ wire.cov @ to_barrel.mT,
        wire.chi2,
    )


def test_downweighting_finds_a_wrong_hit_on_a_helix():
    barrel = tk.helix.cylinders(40.0 * np.arange(1, 11), 2.0, 0.05, thickness=0.003)
    hits = tk.helix.simulate(barrel, [0, 0, 0, 0.5, 0.2], seed=1).hits.copy()
    hits[4, 1] += 2.0
    first = tk.helix.fit(barrel, hits, "broken-lines")
    weights = broken_lines.fit(first.model, first.deviations, downweight="tukey").weights
    assert np.argwhere(weights < 0.3).tolist() == [[4, 1]] and weights[4, 1] == 0


@new_methods
def test_model_with_nothing_special_about_it(method):
    model = random_general_model(1)
    hits = tk.simulate(model, np.ones(5), seed=2).hits
    assert_same_fit(tk.fit(model, hits, method), *exact_fit(model, hits))


@pytest.mark.parametrize("scatter", [0, *10.0 ** np.arange(-12, -2)])
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_every_decade_between_a_rigid_and_a_limp_wire(scatter, noise):
    model = tk.parabola(Z, 0.005, scatter, curvature_noise=noise)
    hits = tk.simulate(model, [1, 0.1, 1e-4], seed=1).hits.copy()
    hits[0] = np.nan
    assert_same_fit(tk.fit(model, hits, "broken-lines"), *exact_fit(model, hits))


@pytest.mark.parametrize(
    "model",
    [
        replace(tk.line(Z, 0.01, 1.0 * (Z == 150)), transport=[[[0, 1], [-1, 0]]] * 6),
        tk.parabola([0, 1e-7, 100, 100.00001, 100.001, 300, 300.1], 0.01, 1e-4),
    ],
    ids=["half a turn", "touching planes"],
)
def test_segments_whose_end_offsets_say_nothing_of_the_slope(model):
    assert_same_fit(broken_lines.fit(model, HITS), *exact_fit(model, HITS))


def test_extreme_scales_are_right_or_refused():
    rng, fitted = np.random.default_rng(4), 0
    for seed in range(24):
        z, sigma = np.cumsum(10 ** rng.uniform(-1, 3, 6)), np.full(6, 0.01)
        sigma[rng.integers(6)] *= 10 ** rng.uniform(-6, 0)
        model = (tk.line, tk.parabola)[seed % 2](z, sigma, 10 ** rng.uniform(-10, 0, 6))
        hits = tk.simulate(model, np.zeros(model.dim), seed=seed).hits
        with suppress(ValueError):
            assert_same_fit(broken_lines.fit(model, hits), *exact_fit(model, hits), tolerance=1e-3)
            fitted += 1
    assert fitted > 20


def test_downweighting_that_does_not_converge_warns(monkeypatch):
    monkeypatch.setattr("trackkit.broken_lines.fitting._MOST_REFITS", 2)
    with pytest.warns(UserWarning, match="did not converge"):
        fit = broken_lines.fit(LINE, [HITS + (Z == 150), 0 * Z], downweight="huber")
    assert fit.converged.tolist() == [False, True]


def test_parameters_are_a_curvature_and_the_offsets_at_the_scatterers():
    model = tk.parabola(Z, 0.01, 1e-4 * np.array([0, 1, 0, 1, 1, 0, 1]))
    fit, nodes = broken_lines.fit(model, HITS), [0, 1, 3, 4, 6]
    assert fit.labels == [("curvature", 0)] + [("position", k) for k in nodes]
    state, cov, _ = exact_fit(model, HITS)
    np.testing.assert_allclose(fit.parameters, [state[0, 2], *state[nodes, 0]], rtol=1e-8)
    np.testing.assert_allclose(fit.full_cov().diagonal(), [cov[0, 2, 2], *cov[nodes, 0, 0]])
    np.testing.assert_allclose(fit.full_cov(), np.linalg.inv(fit.full_matrix()), rtol=1e-7)


def test_helix_has_a_border_of_one_and_a_band_of_five():
    matrix = broken_lines.fit(*helix(1e-3 * (Z > 0))).full_matrix()
    i, j = np.nonzero(matrix[1:, 1:])
    assert matrix.shape == (15, 15) and matrix[0].all() and np.abs(i - j).max() == 5


def test_memory_is_linear_in_the_planes():
    peaks = []
    for planes in (200, 2000):
        model = tk.parabola(10.0 * np.arange(planes), 0.05, 1e-4)
        tracemalloc.start()
        broken_lines.fit(model, np.zeros(planes))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 11 * peaks[0]


def test_ten_thousand_planes():
    model = tk.parabola(10.0 * np.arange(10_000), 0.05, 1e-4)
    hits = tk.simulate(model, [0, 0, 1e-8], seed=1).hits
    fit, kalman = broken_lines.fit(model, hits), tk.fit(model, hits)
    assert_same_fit(fit, kalman.state, kalman.cov, kalman.chi2)


@pytest.mark.parametrize("seed", range(6))
def test_pulls_of_hits_equal_the_unbiased_ones(seed):
    model, hits = random_track(seed)
    np.testing.assert_allclose(
        broken_lines.fit(model, hits).residuals.pull, tk.residuals(model, hits).pull, rtol=1e-5
    )


def test_residuals_of_hits_and_kinks_have_the_errors_that_they_claim():
    model = tk.parabola(Z, 0.01, 3e-4 * np.array([1, 1, 0, 1, 1, 1, 1]))
    fit = broken_lines.fit(model, tk.simulate(model, [0, 0, 1e-4], tracks=4000, seed=3).hits)
    inner = [1, 3, 4, 5]
    np.testing.assert_allclose(fit.residuals.pull.std(axis=0), 1, atol=0.04)
    np.testing.assert_allclose(fit.kinks.pull[:, inner, 1].std(axis=0), 1, atol=0.04)
    assert np.isfinite(fit.kinks.pull).sum() == 4000 * len(inner)
    turn = np.diff(fit.state[..., 1]) - fit.state[:, :-1, 2] * np.diff(Z)
    np.testing.assert_allclose(fit.kinks.value[:, :-1, 1], turn, atol=1e-12)
    cost = (fit.residuals.value / 0.01) ** 2 + (fit.kinks.value[..., 1] / 3e-4) ** 2
    np.testing.assert_allclose(cost.sum(axis=1), fit.chi2)


def test_initial_kinks_make_the_answer_independent_of_the_reference():
    kinks = np.c_[0 * Z, [2e-3, -1e-3, 0, 3e-3, 1e-3, -2e-3, 0]]
    slope = np.r_[0, np.cumsum(kinks[:-1, 1])]
    reference = np.c_[np.cumsum(slope * np.diff(Z, prepend=0)), slope]
    refit = broken_lines.fit(LINE, HITS - reference[:, 0], initial_kinks=kinks)
    state, cov, chi2 = exact_fit(LINE, HITS)
    assert_same_fit(refit, state - reference, cov, chi2)
    np.testing.assert_allclose(refit.kinks.value[:-1, 1], np.diff(state[:, 1]), atol=1e-12)


def test_one_hit_and_a_seed_give_the_kalman_update():
    x, C = np.array([1.0, 0.1]), np.array([[4.0, 0.3], [0.3, 0.25]])
    seed = tk.Gaussian.from_cov(x, C)
    fit = broken_lines.fit(tk.line([0], 0.5, 0), [3.0], external_seed=seed)
    gain = C[0] / (C[0, 0] + 0.25)
    assert_same_fit(fit, x[None] + 2 * gain, (C - np.outer(gain, C[0]))[None], 4 / 4.25)
    assert fit.ndf == 1


@pytest.mark.parametrize("plane", [0, 2, 6])
def test_a_singular_seed_is_one_more_measurement(plane):
    row = np.array([1.0, 30.0])
    seed = tk.Gaussian.unknown(2).measure([1.3, 1.4], 0.02, row)
    fit = broken_lines.fit(LINE, [HITS, HITS], external_seed=seed, seed_plane=plane)
    both = replace(LINE, projection=np.tile([[1, 0], row], (7, 1, 1)), sigma=[[0.01, 0.02]] * 7)
    hits = np.c_[HITS, np.where(np.arange(7) == plane, 1.4, np.nan)]
    state, cov, chi2 = exact_fit(both, hits)
    np.testing.assert_allclose(fit.state[1], state, rtol=1e-7)
    np.testing.assert_allclose(fit.cov[1], cov, rtol=1e-7)
    assert fit.chi2[1] == pytest.approx(chi2) and list(fit.ndf) == [6, 6]


COSTS = {
    "huber": lambda r: np.where(abs(r) < 1.345, r**2, 1.345 * (2 * abs(r) - 1.345)),
    "cauchy": lambda r: 2.3849**2 * np.log1p((r / 2.3849) ** 2),
    "tukey": lambda r: 4.6851**2 / 3 * (1 - np.maximum(1 - (r / 4.6851) ** 2, 0) ** 3),
}


@pytest.mark.parametrize("name", COSTS)
def test_downweighting_minimises_its_cost(name):
    hits = HITS + 0.15 * (np.arange(7) == 2)

    def cost(shifts):
        u = HITS + 0.01 * shifts
        kinks = np.diff(np.diff(u) / np.diff(Z))
        return COSTS[name]((hits - u) / 0.01).sum() + np.sum((kinks / 1e-4) ** 2)

    best = HITS + 0.01 * optimize.minimize(cost, np.zeros(7)).x
    fit = broken_lines.fit(LINE, [hits, HITS], downweight=name)
    np.testing.assert_allclose(fit.state[0, :, 0], best, atol=2e-5)
    assert fit.weights[0].argmin() == 2 and fit.settled.all()
    alone = broken_lines.fit(LINE, HITS, downweight=name)
    np.testing.assert_allclose(fit.state[1], alone.state, rtol=1e-9)


def test_a_rejected_hit_is_a_hole_and_keeps_its_pull():
    clean = 1 + 0.01 * Z
    hits = clean + 0.3 * (np.arange(7) == 3)
    fit = broken_lines.fit(LINE, hits, downweight="tukey")
    _, cov, _ = exact_fit(LINE, np.where(hits == clean, hits, np.nan))
    np.testing.assert_allclose(fit.cov, cov, rtol=1e-3)
    assert fit.weights[3] == 0
    assert fit.residuals.pull[3] == pytest.approx(tk.residuals(LINE, hits).pull[3], rel=1e-3)


@new_methods
@pytest.mark.parametrize("scatter", [0, 1e-8, 1e-3])
def test_enough_hits_that_determine_too_little(scatter, method):
    plane = tk.line(Z, 0.01, scatter)
    double = replace(plane, projection=np.tile([1.0, 0], (7, 2, 1)), sigma=np.full((7, 2), 0.01))
    hits = np.full((8, 7, 2), np.nan)
    hits[range(7), range(7)], hits[7] = 1.0, 1.0
    assert list(tk.fit(double, hits, method).ok) == [False] * 7 + [True]
    with pytest.raises(ValueError, match="got 2 that leave it undetermined"):
        tk.fit(double, hits[3], method)


def test_a_failed_track_is_nan_throughout():
    fit = broken_lines.fit(LINE, [HITS, np.where(Z == 400, 1, np.nan)], downweight="cauchy")
    for part in (fit.state, fit.chi2, fit.parameters, fit.full_cov(), fit.kinks.value):
        assert np.isfinite(part[0]).all() and np.isnan(part[1]).all()
    assert np.isnan(fit.residuals.pull[1]).all()


def test_curvilinear_frame_is_the_one_of_the_slides():
    dip, phi = 0.4, 2.5
    expected = [along(0, phi + np.pi / 2), along(dip + np.pi / 2, phi), along(dip, phi)]
    frames = broken_lines.curvilinear_frame([3 * along(dip, phi), [-0.0, 0, 2]])
    np.testing.assert_allclose(frames[0], expected, atol=1e-15)
    np.testing.assert_allclose(frames[1], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]])


def test_projection_finds_where_a_displaced_track_crosses_the_sensor():
    direction, axes = along(0.4, 0.3), np.array([along(0.1, 1.5), along(1.2, -1.0)])
    offset = np.array([0.3, -0.2])
    point = offset @ broken_lines.curvilinear_frame(direction)[:2]
    crossing = np.linalg.solve(np.c_[axes.T, -direction], point)
    np.testing.assert_allclose(broken_lines.projection(direction, axes) @ offset, crossing[:2])


def test_diagonalise_keeps_the_chi_square():
    rng = np.random.default_rng(5)
    roots = rng.normal(size=(3, 3, 3)) * [1, 1e3, 1e-4] * np.tri(3)[:, :, None]  # ranks 1 to 3
    precision, H = roots.mT @ roots, rng.normal(size=(3, 5))
    m, state = rng.normal(size=3), rng.normal(size=5)
    hits, sigma, rows = broken_lines.diagonalise(m, precision, H)
    assert list(np.isfinite(hits).sum(axis=1)) == [1, 2, 3]
    chi2 = np.nansum(((hits - rows @ state) / sigma) ** 2, axis=1)
    np.testing.assert_allclose(chi2, (m - H @ state) @ precision @ (m - H @ state))
    strip = broken_lines.diagonalise([np.nan, 2.0], np.diag([0, 4.0]), np.eye(2))
    np.testing.assert_allclose([strip.hits, strip.sigma], [[2, np.nan], [0.5, 1]])


def test_thin_pair_acts_like_many_slices():
    edges, scatter = [10, 11, 60, 100], np.array([3e-3, 1e-4, 5e-4])
    z, widths = broken_lines.thin_pair(edges, scatter)
    assert 10 < z[0] < z[1] < 100
    slices = np.interp((np.arange(3000) + 0.5) / 1000, range(4), edges)
    for power in range(4):
        many = np.repeat(scatter**2 / 1000, 1000) @ (150 - slices) ** power
        assert widths**2 @ (150 - z) ** power == pytest.approx(many, rel=1e-6)
    np.testing.assert_allclose(
        broken_lines.thin_pair([-1, 1], 2), [[-(3**-0.5), 3**-0.5], [2**0.5] * 2]
    )
    assert not broken_lines.thin_pair([0, 1], 0).scatter.any()


TOUCHING = tk.line([0, 100, 100.00001, 200], [0.01, 1e-8, 0.01, 0.01], 1e-4)


def fit_with(**options):
    return broken_lines.fit(LINE, HITS, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_with(downweight="H"), "downweight: expected None or one of 'huber'.*got 'H'"),
        (lambda: fit_with(initial_kinks=np.zeros(7)), r"initial_kinks: expected shape \(7, 2\)"),
        (lambda: fit_with(external_seed=3), "external_seed: expected a Gaussian, got int"),
        (lambda: fit_with(external_seed=tk.Gaussian.unknown(3)), r"external_seed.*\(2,\)"),
        (lambda: fit_with(seed_plane=7), "seed_plane: expected less than 7, got 7"),
        (lambda: broken_lines.fit(LINE, HITS * np.nan), "hits: too few.*at least 2, got 0"),
        (lambda: broken_lines.fit(LINE, np.empty((0, 7))), "hits: expected at least one track"),
        (
            lambda: broken_lines.fit(LINE, HITS * np.nan, external_seed=tk.Gaussian.unknown(2)),
            "hits: too few.*a seed of rank 0",
        ),
        (
            lambda: broken_lines.fit(replace(LINE, transport=[np.eye(2)] * 6), HITS),
            "model: broken lines expected a state with measured offsets, and slopes",
        ),
        (lambda: broken_lines.fit(TOUCHING, [0, np.nan, 0, 0]), "near plane 2 that are too close"),
        (lambda: broken_lines.curvilinear_frame([0, 0, 0]), "direction: expected a length"),
        (lambda: broken_lines.projection([1, 0, 0], np.eye(3)[:2]), "axes: .*track crosses"),
        (lambda: broken_lines.diagonalise([0, 0], [[1, 2], [2, 1]], np.eye(2)), "no negative"),
        (lambda: broken_lines.thin_pair([0, 1], [1, 1]), "edges, scatter: expected shapes"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
