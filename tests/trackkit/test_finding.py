"""Outliers and track finding, against dense least squares, enumeration and closed forms."""

import itertools

import numpy as np
import pytest
from oracles import exact_fit, random_general_model, random_track
from scipy import stats

import trackkit as tk
from trackkit.finding import (
    Event,
    Tracks,
    follow,
    hit_test,
    remove_outliers,
    resolve,
    score,
    simulate_event,
)

Z = np.array([0.0, 80, 200, 290, 420, 500, 610, 700])
SIGMA, SCATTER = 0.2, 1e-3
LINE = tk.line(Z, SIGMA, SCATTER)
WIDTHS = np.array([8.0, 0.015])
BEAM = tk.Gaussian.from_cov([0, 0], np.diag(WIDTHS**2))


def hit_cov(z, beam=False):
    """The covariance of a line's hits, from their errors, the kinks and perhaps the beam."""
    arms = np.clip(z[:, None] - z, 0, None)
    cov = SIGMA**2 * np.eye(len(z)) + SCATTER**2 * arms @ arms.T
    return cov + beam * (WIDTHS[0] ** 2 + WIDTHS[1] ** 2 * np.outer(z, z))


def dense_chi2(z, hits, beam=False):
    seen = ~np.isnan(hits)
    if seen.sum() <= (0 if beam else 2):
        return 0.0
    root = np.linalg.cholesky(hit_cov(z, beam)[np.ix_(seen, seen)])
    y = np.linalg.solve(root, hits[seen])
    if not beam:
        design = np.linalg.solve(root, np.c_[np.ones(len(z)), z][seen])
        y = y - design @ np.linalg.lstsq(design, y)[0]
    return y @ y


def dense_tracks(n, seed):
    return np.random.default_rng(seed).multivariate_normal(0 * Z, hit_cov(Z, beam=True), n)


def crowd(seed, particles=5, noise=10, model=LINE):
    start = np.random.default_rng(seed).normal(size=(particles, 2)) * WIDTHS
    return simulate_event(model, start, efficiency=0.95, noise=noise, extent=(-40, 40), seed=seed)


def rows(tracks):
    return {tuple(row) for row in tracks.index.tolist()}


def made_up(index, cost=None, event=None):
    index = np.array(index)
    hits = index * 1.0
    if event is not None:
        hits = np.transpose([np.r_[p, np.nan][i] for p, i in zip(event.hits, index.T, strict=True)])
    cost = np.zeros(len(index)) if cost is None else np.array(cost, float)
    return Tracks(index, hits, cost, cost)


# Outliers


@pytest.mark.parametrize("seed", range(6))
def test_a_hits_chi2_is_what_a_refit_without_it_saves(seed):
    model, hits = random_track(seed)
    test, whole = hit_test(model, hits), exact_fit(model, hits)[2]
    for k in np.flatnonzero(~np.isnan(hits)):
        without = np.where(np.arange(model.planes) == k, np.nan, hits)
        assert test.chi2[k] == pytest.approx(whole - exact_fit(model, without)[2], 1e-6, 1e-7)
    np.testing.assert_array_equal(test.ndf, ~np.isnan(hits))
    np.testing.assert_array_equal(np.isnan(test.prob), np.isnan(hits))


def test_two_coordinates_are_tested_together_and_one_may_be_missing():
    model = random_general_model(1, planes=5, dim=3)
    hits = tk.simulate(model, np.ones(3), seed=2).hits.copy()
    hits[1, 0] = hits[3, 1] = np.nan
    test, whole = hit_test(model, hits), exact_fit(model, hits)[2]
    for k in range(5):
        without = np.where(np.arange(5)[:, None] == k, np.nan, hits)
        assert test.chi2[k] == pytest.approx(whole - exact_fit(model, without)[2])
    assert test.ndf.tolist() == [2, 1, 2, 1, 2]
    hits[2] += 300
    assert remove_outliers(model, hits).removed.tolist() == [0, 0, 1, 0, 0]


def test_good_hits_have_flat_probabilities_and_min_prob_of_them_are_lost():
    hits = dense_tracks(20_000, seed=1)
    for column in hit_test(LINE, hits).prob.T:
        assert stats.kstest(column, "uniform").pvalue > 1e-3
    assert 0.0007 < remove_outliers(LINE, hits, 0.001).removed.mean() < 0.0013


def test_removal_equals_dense_refits_one_hit_at_a_time():
    rng = np.random.default_rng(3)
    hits = dense_tracks(60, seed=2) + rng.normal(0, 3, (60, 8)) * (rng.random((60, 8)) < 0.25)
    hits[rng.random(hits.shape) < 0.1] = np.nan
    result = remove_outliers(LINE, hits, 0.01)
    for track, got, chi2 in zip(hits.copy(), result.hits, result.fit.chi2, strict=True):
        while np.isfinite(track).sum() > 3:
            trials = np.where(np.eye(8, dtype=bool), np.nan, track)
            saved = [dense_chi2(Z, track) - dense_chi2(Z, trial) for trial in trials]
            if max(saved) < stats.chi2.isf(0.01, 1):
                break
            track = trials[np.argmax(saved)]
        np.testing.assert_array_equal(got, track)
        assert chi2 == pytest.approx(dense_chi2(Z, track))
    np.testing.assert_array_equal(result.removed, np.isnan(result.hits) & ~np.isnan(hits))
    assert result.removed.sum(axis=1).max() >= 3


def test_a_huge_outlier_goes_alone_though_every_probability_underflows():
    hits = 2e4 * (np.arange(8) == 5)
    assert (hit_test(LINE, hits).prob == 0).all()
    result = remove_outliers(LINE, hits)
    assert np.flatnonzero(result.removed).tolist() == [5] and result.clean is True
    assert hits[5] == 2e4


def test_removal_stops_at_its_limits_and_says_so():
    two_bad = np.array([0, 9.0, 0, 0, 0, -7, 0, 0])
    for limit, clean in ((0, False), (1, False), (2, True)):
        result = remove_outliers(LINE, two_bad, max_removed=limit)
        assert (result.removed.sum(), result.clean) == (limit, clean)
    short = np.where(np.arange(8) < np.c_[[3, 2, 1]], two_bad, np.nan)
    result = remove_outliers(LINE, short)
    assert not result.removed.any() and result.clean.tolist() == [False, True, False]
    with pytest.raises(ValueError, match="too few"):
        remove_outliers(LINE, short[2])
    assert remove_outliers(LINE, np.empty((0, 8))).removed.shape == (0, 8)


def test_each_track_may_have_its_own_errors():
    model = tk.line(Z, np.c_[[5.0, 0.1, 5.0]] * np.ones(8), SCATTER)
    hits = np.tile(4.0 * (np.arange(8) == 3), (3, 1))
    assert remove_outliers(model, hits).removed.sum(axis=1).tolist() == [0, 1, 0]


# Following


@pytest.mark.parametrize("beam", [False, True])
@pytest.mark.parametrize("max_holes", [0, 2])
def test_unlimited_branching_equals_enumeration(beam, max_holes):
    z, gate, rng = Z[:5], 6.0, np.random.default_rng(4)
    hits = [rng.normal(0, 0.5, n) for n in (2, 3, 2, 2, 3)]
    expected = {}
    for index in itertools.product(*(range(-1, len(plane)) for plane in hits)):
        track = np.array([np.r_[plane, np.nan][i] for plane, i in zip(hits, index, strict=True)])
        if index.count(-1) <= max_holes:
            running = [dense_chi2(z[:n], track[:n], beam) for n in range(6)]
            if np.diff(running).max() <= gate:
                expected[index] = running[-1] + gate * index.count(-1)
    options = {"gate": gate, "branches": None, "max_holes": max_holes}
    found = follow(tk.line(z, SIGMA, SCATTER), hits, beam=BEAM if beam else None, **options)
    assert rows(found) == set(expected) and len(found) == len(expected) > 3
    np.testing.assert_allclose(found.cost, [expected[tuple(i)] for i in found.index], atol=1e-8)
    assert (np.diff(found.cost) >= 0).all()


@pytest.mark.parametrize("branches", [1, 3])
def test_pruning_equals_a_plain_search_from_each_seed(branches):
    rng = np.random.default_rng(5)
    hits = [rng.uniform(-1.5, 1.5, 3) for _ in Z]

    def chi2(index):
        track = np.array([np.r_[hits[k], np.nan][i] for k, i in enumerate(index)])
        return dense_chi2(Z[: len(index)], track)

    seeds = [
        seed
        for n in (2, 3)
        for seed in itertools.product(range(-1, 3), repeat=n)
        if seed.count(-1) == n - 2 and seed[-1] >= 0
    ]
    expected = set()
    for seed in seeds:
        alive = [seed]
        for _ in range(len(seed), 8):
            grown = [(*old, i) for old in alive for i in range(-1, 3)]
            grown = [c for c in grown if c.count(-1) <= 1 and chi2(c) - chi2(c[:-1]) <= 9]
            alive = sorted(grown, key=lambda c: chi2(c) + 9 * c.count(-1))[:branches]
        expected |= set(alive)
    assert rows(follow(LINE, hits, branches=branches)) == expected and len(expected) > 5


def test_branching_survives_a_decoy_that_greedy_takes():
    hits = [[0.0], [0.0], [0.7, -0.6], *([y] for y in 0.9e-3 * Z[3:] * 3)]
    options = {"seeds": [0, 0], "max_holes": 1}
    assert len(follow(LINE, hits, branches=1, **options)) == 0
    assert follow(LINE, hits, branches=2, **options).index[0].tolist() == [0] * 8


def test_a_true_track_passes_every_gate_as_often_as_the_formula_says():
    tracks, gate = dense_tracks(4000, seed=6), 4.0
    seeds = np.tile(np.arange(4000)[:, None], 2)
    apart = tracks + 200.0 * np.arange(4000)[:, None]
    found = follow(LINE, list(apart.T), gate=gate, max_holes=0, seeds=seeds)
    assert stats.binomtest(len(found), 4000, stats.chi2.cdf(gate, 1) ** 6).pvalue > 0.01


def test_units_origin_and_the_order_of_hits_do_not_matter():
    hits = crowd(1).hits
    found = follow(LINE, hits)
    for unit, offset in ((1e-6, 0), (1e6, 0), (1, 1e4)):
        model = tk.line(Z * unit, SIGMA * unit, SCATTER)
        again = follow(model, [plane[::-1] * unit + offset for plane in hits])
        np.testing.assert_allclose((again.hits - offset) / unit, found.hits, atol=1e-9)
    np.testing.assert_allclose(tk.fit(LINE, found.hits).chi2, found.chi2, atol=1e-8)


def pixels():
    """Straight tracks in space, with the state (x, tx, y, ty)."""
    double = {n: np.kron(np.eye(2), getattr(LINE, n)) for n in ("projection", "kicks", "transport")}
    return tk.Model(Z, tuple("xuyv"), sigma=np.full((8, 2), 0.05), shift=np.zeros((7, 4)), **double)


def strips():
    """Planes that measure x, x, x, y, y, x, y, y: four hits do not yet determine a track."""
    both = pixels()
    projection = both.projection[np.arange(8), [0, 0, 0, 1, 1, 0, 1, 1]][:, None]
    return tk.Model(
        Z, both.names, projection, both.sigma[:, :1], both.kicks, both.transport, both.shift
    )


@pytest.mark.parametrize(
    "model",
    [tk.flea(8, 0.1, 0.2), tk.parabola(Z, 0.02, 1e-4, curvature_step=1e-5), pixels(), strips()],
    ids=["flea", "parabola", "pixels", "strips"],
)
def test_any_model_is_followed(model):
    widths = {1: [20], 3: [20, 0.02, 1e-4], 4: [20, 0.02] * 2}[model.dim]
    start = np.random.default_rng(7).normal(size=(4, model.dim)) * widths
    event = simulate_event(model, start, noise=2, extent=(-50, 50), seed=7)
    found = follow(model, event.hits, gate=16, branches=1, max_holes=0)
    assert rows(event) <= rows(found)
    np.testing.assert_allclose(found.chi2, tk.fit(model, found.hits).chi2, rtol=1e-5)


def test_two_coordinates_tell_many_tracks_apart():
    start = np.random.default_rng(8).normal(size=(50, 4)) * np.tile(WIDTHS, 2)
    event = simulate_event(pixels(), start, noise=50, extent=(-40, 40), seed=8)
    result = score(resolve(follow(pixels(), event.hits, gate=20, max_holes=0)), event)
    assert (result.efficiency, result.fake_rate, result.clones) == (1, 0, 0)


@pytest.mark.parametrize("dead", [(0,), (1,), (7,), (0, 1), (3, 4)])
def test_dead_planes_need_as_many_holes(dead):
    hits = [[] if k in dead else [0.01 * z] for k, z in enumerate(Z)]
    assert len(follow(LINE, hits, max_holes=len(dead) - 1)) == 0
    found = follow(LINE, hits, max_holes=len(dead))
    assert np.flatnonzero(np.isnan(found.hits[0])).tolist() == list(dead)
    assert found.holes.tolist() == [len(dead)] and found.cost[0] == pytest.approx(9 * len(dead))


def test_an_empty_event_goes_all_the_way_through():
    event = simulate_event(LINE, np.empty((0, 2)))
    for seeds in (None, np.empty((0, 2))):
        found = resolve(follow(LINE, event.hits, seeds=seeds))
        assert found.hits.shape == (0, 8) and tk.fit(LINE, found.hits).chi2.shape == (0,)
    result = score(found, event)
    assert np.isnan([result.efficiency, result.fake_rate]).all() and result.clones == 0


def test_branching_finds_more_particles_than_greedy_in_noise():
    events = [crowd(seed, noise=20) for seed in range(40)]
    greedy, branching = (
        np.mean(
            [score(resolve(follow(LINE, e.hits, beam=BEAM, branches=n)), e).found for e in events]
        )
        for n in (1, 5)
    )
    assert branching > greedy + 0.02


# Shared hits and the score


def test_resolve_takes_the_cheapest_first_and_never_counts_a_hole_as_shared():
    index = [[0, 0, 1, 1], [0, 0, 0, -1], [1, 1, 1, -1], [2, 1, 0, 2]]
    candidates = made_up(index, cost=[2, 1, 3, 4])
    for max_shared, costs in ((0, [1, 3]), (1, [1, 3]), (2, [1, 2, 3, 4])):
        assert resolve(candidates, max_shared).cost.tolist() == costs
    assert len(candidates.select(0)) == 1 and len(candidates.select(candidates.holes == 1)) == 2


def test_score_counts_matches_fakes_and_clones():
    event = Event([np.arange(4.0)] * 5, np.repeat([[0], [1], [2]], 5, axis=1), np.zeros((3, 5, 2)))
    index = [
        [0, 0, 0, 0, 0],
        [0, 0, 3, 0, 0],  # a clone
        [1, -1, 1, 2, 1],  # three of four
        [2, 2, 2, 1, 1],  # three of five
        [3, 3, 3, 3, 3],  # pure noise
        [-1, -1, -1, -1, -1],
    ]
    tracks = made_up(index, event=event)
    result = score(tracks, event)
    assert result.particle.tolist() == [0, 0, 1, -1, -1, -1]
    assert (result.efficiency, result.fake_rate, result.clones) == (2 / 3, 0.5, 1)
    assert score(tracks, event, purity=0.6).found.all()
    assert score(tracks, event, purity=1).particle.tolist() == [0, -1, -1, -1, -1, -1]


# Events


def test_an_event_has_the_stated_errors_efficiency_and_noise():
    chance = np.linspace(0.3, 1, 8)
    event = simulate_event(
        LINE, np.zeros((1500, 2)), efficiency=chance, noise=2000, extent=(-3, 5), seed=9
    )
    for k, plane in enumerate(event.hits):
        seen = event.index[:, k] >= 0
        errors = plane[event.index[seen, k]] - event.truth[seen, k, 0]
        noise = np.delete(plane, event.index[seen, k])
        assert stats.binomtest(int(seen.sum()), 1500, chance[k]).pvalue > 1e-3
        assert stats.kstest(errors / SIGMA, "norm").pvalue > 1e-3
        assert stats.kstest((noise + 3) / 8, "uniform").pvalue > 1e-3
        assert abs(len(noise) - 2000) < 4 * 2000**0.5 and (np.diff(plane) >= 0).all()
    spread = hit_cov(Z)[-1, -1] - SIGMA**2
    assert event.truth[:, -1, 0].var() == pytest.approx(spread, rel=4 * (2 / 1500) ** 0.5)


def test_noise_counts_are_poisson():
    event = simulate_event(tk.flea(2000, 1, 0), np.empty((0, 1)), noise=1.5, extent=(0, 1), seed=1)
    counts = np.bincount(np.minimum([len(plane) for plane in event.hits], 5))
    expected = 2000 * np.r_[stats.poisson.pmf(range(5), 1.5), stats.poisson.sf(4, 1.5)]
    assert stats.chisquare(counts, expected).pvalue > 1e-3


def test_more_particles_or_noise_add_hits_and_move_none():
    for few, many in zip(crowd(2, 3, 4).hits, crowd(2, 6, 20).hits, strict=True):
        assert set(few) < set(many)


HITS = [[0.0]] * 8
ONE = follow(LINE, HITS)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("min_prob", lambda: remove_outliers(LINE, Z, 9)),
        ("min_prob", lambda: remove_outliers(LINE, Z, [0.1, 0.2])),
        ("max_removed", lambda: remove_outliers(LINE, Z, max_removed=-1)),
        ("hits", lambda: hit_test(LINE, Z[1:])),
        ("model", lambda: follow(Z, HITS)),
        ("model", lambda: follow(tk.line(Z, np.ones((2, 8)), 0), HITS)),
        ("hits", lambda: follow(LINE, HITS[1:])),
        ("hits", lambda: follow(LINE, crowd(1))),
        (r"hits\[0\]", lambda: follow(LINE, Z)),
        (r"hits\[7\]", lambda: follow(LINE, [*HITS[1:], [np.nan]])),
        (r"hits\[0\]", lambda: follow(pixels(), HITS)),
        ("hits", lambda: follow(LINE, [np.arange(1500.0)] * 8)),
        ("gate", lambda: follow(LINE, HITS, gate=0)),
        ("branches", lambda: follow(LINE, HITS, branches=0)),
        ("max_holes", lambda: follow(LINE, HITS, max_holes=8)),
        ("beam", lambda: follow(LINE, HITS, beam=(0, 1))),
        ("beam", lambda: follow(LINE, HITS, beam=tk.Gaussian.unknown(3))),
        ("seeds", lambda: follow(LINE, HITS, seeds=[[0, 1]])),
        ("seeds", lambda: follow(LINE, HITS, seeds=[[0, 0.5]])),
        ("seeds", lambda: follow(LINE, HITS, seeds=np.zeros((1, 9)))),
        ("candidates", lambda: resolve(HITS)),
        ("max_shared", lambda: resolve(ONE, 0.5)),
        ("start", lambda: simulate_event(LINE, np.zeros((2, 3)))),
        ("efficiency", lambda: simulate_event(LINE, [0, 0], efficiency=95)),
        ("noise", lambda: simulate_event(LINE, [0, 0], noise=[1, 2])),
        ("extent", lambda: simulate_event(LINE, [0, 0], noise=1)),
        ("extent", lambda: simulate_event(LINE, [0, 0], noise=1, extent=(1, -1))),
        ("purity", lambda: score(ONE, crowd(1), purity=0.5)),
        ("tracks", lambda: score(ONE, crowd(1))),
        ("event", lambda: score(ONE, HITS)),
    ],
)
def test_bad_input_is_named(name, call):
    with pytest.raises(ValueError, match=f"^{name}: expected"):
        call()


def test_follow_refuses_correlated_errors_which_it_would_take_as_independent():
    model = tk.state_space(F=np.eye(2), Q=np.eye(2), H=np.eye(2), R=[[1, 0.5], [0.5, 1]], steps=3)
    with pytest.raises(ValueError, match=r"^model: expected independent"):
        tk.finding.follow(model, np.zeros((3, 1, 2)))


@pytest.mark.parametrize(("particles", "noise"), [(10**9, 0), (1, 1e12)])
def test_an_oversized_event_is_refused(particles, noise):
    start = np.broadcast_to(0.0, (particles, 2))
    with pytest.raises(ValueError, match="expected at most"):
        tk.finding.simulate_event(tk.line([0, 1, 2], 1, 0), start, noise=noise, extent=(0, 1))
