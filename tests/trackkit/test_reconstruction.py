"""Whole events: on barrels drawn at random, with a simulation of this file's own, and on ACTS's."""

from typing import NamedTuple

import numpy as np
import pytest
from oracles import ROOT

import trackkit as tk
from trackkit.finding import Seeds, extend, match, reconstruct, resolve, triplets
from trackkit.helix import Stepper, cylinders, fit_points

BENDING = 0.299792458e-3


class Made(NamedTuple):
    barrel: tk.helix.Detector
    min_pt: float
    max_d0: float
    perigees: np.ndarray
    hits: np.ndarray  # (particles, layers, 3)
    points: np.ndarray
    layer: np.ndarray
    particle: np.ndarray


def cross(barrel, perigees, radii, rng=None):
    """Hits at each track's own radii, by cutting circles with circles. ``rng`` adds all noise."""
    d0, z, phi, theta, q_over_p = perigees.T.copy()
    at, hits = 1j * d0 * np.exp(1j * phi), []
    for k, r in enumerate(radii.T):
        rho = -np.sin(theta) / (BENDING * barrel.field[max(k - 1, 0)] * q_over_p)
        centre = at + 1j * rho * np.exp(1j * phi)
        opening = np.arccos((r**2 + abs(centre) ** 2 - rho**2) / (2 * r * abs(centre)))
        new = r * np.exp(1j * (np.angle(centre) - np.sign(rho) * opening))
        turn = np.angle((new - centre) / (at - centre))
        at, z, phi = new, z + rho * turn / np.tan(theta), phi + turn
        u = np.zeros((4, len(z))) if rng is None else rng.normal(size=(4, len(z)))
        seen = at * np.exp(1j * barrel.sigma[k, 1] * u[0] / r)
        hits.append(np.c_[seen.real, seen.imag, z + barrel.sigma[k, 0] * u[1]])
        slant = 1 / (np.sin(theta) * np.cos(phi - np.angle(at)))
        width = tk.highland(1 / abs(q_over_p), barrel.thickness[k] * slant)
        phi, theta = phi + width * u[2] / np.sin(theta), theta + width * u[3]
    return np.stack(hits, axis=1)


def make(seed, n=150, lost=0.02, noise=30, at_the_limits=False):
    rng = np.random.default_rng(seed)
    layers, scale = rng.integers(7, 13), rng.uniform(0.4, 2)
    gaps = scale * rng.uniform(25, 50, layers) * 1.15 ** np.arange(layers)
    radii, field = gaps.cumsum(), rng.choice([-1, 1]) * rng.uniform(0.7, 4)
    sigma = rng.uniform(0.005, 0.05, (layers, 2))
    sigma[4:, 0] *= rng.uniform(1, 30)
    barrel = cylinders(radii, field, sigma, thickness=rng.uniform(0.003, 0.03, layers))
    min_pt = max(0.3, BENDING * abs(field) * radii[-1] * rng.uniform(0.7, 1.5))
    max_d0 = radii[0] * rng.uniform(0.1, 0.3)
    pt, d0 = min_pt * 1.2 * 20 ** rng.random(n) ** 2, max_d0 * rng.uniform(-0.7, 0.7, n)
    if at_the_limits:
        pt, d0 = min_pt, max_d0 * rng.choice([-1, 1], n)
    theta = np.arctan2(1, np.sinh(rng.uniform(-1.5, 1.5, n)))
    z0, phi = rng.normal(200, 60, n), rng.uniform(-np.pi, np.pi, n)
    perigees = np.c_[d0, z0, phi, theta, rng.choice([-1, 1], n) * np.sin(theta) / pt]
    hits = cross(barrel, perigees, radii + gaps * rng.uniform(-0.08, 0.08, (n, layers)), rng)
    hits[rng.random((n, layers)) < lost] = np.nan
    particle, layer = np.nonzero(~np.isnan(hits[..., 0]))
    stray = np.arange(layers).repeat(noise)
    xy = radii[stray] * np.exp(2j * np.pi * rng.random(len(stray)))
    invented = np.c_[xy.real, xy.imag, 200 + radii[stray] * rng.uniform(-2, 2, len(stray))]
    rows = (
        np.r_[hits[particle, layer], invented],
        np.r_[layer, stray],
        np.r_[particle, -1 - 0 * stray],
    )
    order = rng.permutation(len(rows[0]))
    return Made(barrel, min_pt, max_d0, perigees, hits, *(part[order] for part in rows))


def run(made, call=reconstruct, **options):
    return call(made.barrel, made.points, made.layer, made.min_pt, made.max_d0, **options)


def pulls(perigees, covs, truth):
    miss = perigees - truth
    miss[:, 2] = np.angle(np.exp(1j * miss[:, 2]))
    return miss / np.sqrt(covs.diagonal(axis1=1, axis2=2))


def assert_unit_pulls(values):
    """Means and widths within three of their standard errors."""
    error = len(values) ** -0.5
    assert np.mean(values, axis=0) == pytest.approx(0, abs=3 * error)
    assert np.std(values, axis=0) == pytest.approx(1, abs=3 * error / 2**0.5)


SMALL = make(100, n=30)


def test_points_without_noise_give_their_perigee_back_in_any_field_and_with_holes():
    rng, radii = np.random.default_rng(1), np.array([30.0, 70, 120, 200, 300, 450])
    barrel = cylinders(radii, [2, 2, 1.9, 1.5, 1, 1], 0.02, thickness=0.01, fill=0.002)
    truth = rng.uniform([-3, -50, -np.pi, 0.5, -2], [3, 50, np.pi, 2.6, 2], (40, 5))
    hole = np.arange(40)[:, None] % 7 == np.arange(6)  # there the field steps on the cylinder
    hits = cross(barrel, truth, radii + ~hole * rng.uniform(-8, 8, (40, 6)))
    hits[hole] = np.nan
    fit = fit_points(barrel, hits)
    assert fit.ok.all() and fit.chi2.max() < 1e-4
    assert abs(pulls(fit.perigee, fit.perigee_cov, truth)).max() < 1e-2
    assert fit_points(barrel, hits[3]).perigee == pytest.approx(fit.perigee[3])


def test_a_batch_at_its_own_radii_equals_a_barrel_built_for_each_track():
    old, hits = SMALL.barrel, SMALL.hits[:6]
    matter = {"thickness": old.thickness, "fill": 0.004, "material": tk.helix.SILICON}
    batch = fit_points(
        cylinders(old.position, old.field, old.sigma, **matter), hits, tolerance=1e-4
    )
    for i, (x, y, z) in enumerate(hits.swapaxes(1, 2)):
        r = np.where(np.isnan(x), old.position, np.hypot(x, y))
        own = cylinders(r, old.field, old.sigma, **matter)
        one = tk.helix.fit(own, np.c_[z, r * np.arctan2(y, x)], tolerance=1e-4)
        assert batch.chi2[i] == pytest.approx(one.chi2, rel=1e-5)
        assert batch.perigee[i] == pytest.approx(one.perigee, rel=1e-5)
        assert batch.perigee_cov[i] == pytest.approx(one.perigee_cov, rel=1e-4, abs=1e-14)


def test_events_in_random_barrels_are_found_with_unit_pulls():
    counts, all_pulls = np.zeros(4), []
    for made in map(make, range(12)):
        found = run(made)
        wanted = np.flatnonzero(np.isnan(made.hits[..., 0]).sum(axis=1) <= 2)
        score = match(found.index, made.particle, wanted)
        real = score.particle >= 0
        assert score.efficiency > 0.97
        counts += score.found.sum(), len(wanted), np.sum(~real) + score.clones, len(found)
        all_pulls.extend(
            pulls(found.perigees[real], found.covs[real], made.perigees[score.particle[real]])
        )
    print(counts, np.mean(all_pulls, axis=0), np.std(all_pulls, axis=0))
    assert counts[0] >= 0.99 * counts[1] and counts[2] <= 0.005 * counts[3]
    assert_unit_pulls(all_pulls)


def any_barrel(rng):
    """5 to 50 layers of pixels, of gas, or of both, evenly spaced or not, in 0.2 to 4 T."""
    spread = lambda low, high, size=None: np.exp(rng.uniform(np.log(low), np.log(high), size))
    layers = round(spread(5, 50))
    pixels = rng.choice([0, rng.integers(2, 5), layers])
    gaps = spread(1, rng.choice([1, 3, 20]), layers - 1)
    first = spread(15, 100) if pixels else spread(100, 800)
    radii = first + spread(150, 1200) * np.r_[0, gaps.cumsum()] / gaps.sum()
    gas = np.arange(layers) >= pixels
    silicon = spread(0.003, 0.05) * np.array([spread(1, 10), 1])
    sigma = np.where(gas[:, None], spread([0.2, 0.08], [3, 1]), silicon)
    thickness = np.where(gas, spread(1e-5, 1e-3), spread(1e-3, 0.03))
    return cylinders(radii, rng.choice([-1, 1]) * spread(0.2, 4), sigma, thickness=thickness)


def clean_tracks(barrel, rng, n=10):
    """Tracks from 0.15 GeV, or from the least pT that crosses all layers, and those found."""
    least = max(0.15, 0.6 * BENDING * abs(barrel.field[0]) * barrel.position[-1])
    pt = least * 60 ** rng.random(n) ** 2
    theta = np.arctan2(1, np.sinh(rng.uniform(-1.2, 1.2, n)))
    d0, z0 = rng.normal(0, [0.5, 50], (n, 2)).T
    q_over_p = rng.choice([-1, 1], n) * np.sin(theta) / pt
    perigees = np.c_[d0, z0, rng.uniform(-np.pi, np.pi, n), theta, q_over_p]
    hits = cross(barrel, perigees, np.tile(barrel.position, (n, 1)), rng)
    particle, layer = np.indices(hits.shape[:2]).reshape(2, -1)
    found = reconstruct(barrel, hits.reshape(-1, 3), layer, min_pt=0.8 * least)
    return found, match(found.index, particle, np.arange(n))


@pytest.mark.parametrize("barrels", [30, pytest.param(400, marks=pytest.mark.slow)])
def test_clean_tracks_are_found_in_any_barrel(barrels):
    rngs = np.random.default_rng(barrels).spawn(barrels)
    scores = [clean_tracks(any_barrel(rng), rng)[1] for rng in rngs]
    found = np.concatenate([score.found for score in scores])
    wrong = sum(np.sum(score.particle < 0) + score.clones for score in scores)
    print(f"\n{found.sum()} of {found.size} found, with {wrong} fakes or clones")
    assert found.mean() >= 0.99 and wrong <= 0.005 * found.size


@pytest.mark.parametrize(
    "barrel",
    [
        cylinders(np.linspace(400, 1100, 40), 0.5, [1.0, 0.5], thickness=1e-4),
        cylinders(
            [23, 31, 39, 196, 245, 344, 393], 0.5, 0.005, thickness=[0.0035] * 3 + [0.011] * 4
        ),
    ],
    ids=["too soft in gas", "too stiff in pixels"],
)
def test_a_seed_whose_momentum_is_far_off_still_grows(barrel):
    rngs = np.random.default_rng(1).spawn(5)
    assert np.mean([clean_tracks(barrel, rng, n=20)[1].found for rng in rngs]) >= 0.99


def test_a_track_whose_momentum_is_hardly_measured_is_found_but_not_ok():
    barrel = cylinders([30, 50, 70, 90, 110, 130], 0.2, 0.01, thickness=0.02)
    found, score = clean_tracks(barrel, np.random.default_rng(1))
    assert score.efficiency == 1 and not found.ok.any() and run(SMALL).ok.all()


def test_seeds_reach_the_limits_of_pt_and_d0_whichever_two_layers_are_dead():
    kept = []
    for seed, dead in enumerate(
        [(5, 6), *zip(*np.triu_indices(4, 1), strict=True), (0, 4), (2, 4)]
    ):
        made = make(seed, n=100, lost=0, noise=0, at_the_limits=True)
        live = ~np.isin(made.layer, dead)
        seeds = run(made._replace(points=made.points[live], layer=made.layer[live]), triplets)
        kept.append(match(seeds.index, made.particle[live], np.arange(100)).found)
    assert np.mean(kept) > 0.995


def test_tracks_beyond_the_limits_are_left_out():
    pt = np.sin(SMALL.perigees[:, 3]) / abs(SMALL.perigees[:, 4])
    min_pt, max_d0, d0 = np.median(pt), SMALL.max_d0 / 2, abs(SMALL.perigees[:, 0])
    found = run(SMALL._replace(min_pt=min_pt, max_d0=max_d0))
    seen = match(found.index, SMALL.particle, np.arange(30)).found
    assert seen[(pt > 1.1 * min_pt) & (d0 < 0.9 * max_d0)].all() and seen.sum() > 5
    assert not seen[(pt < 0.9 * min_pt) | (d0 > 1.1 * max_d0)].any()


def test_the_stages_alone_give_the_whole_and_the_order_of_hits_is_free():
    found, event = run(SMALL), (SMALL.barrel, SMALL.points, SMALL.layer)
    tracks = resolve(extend(*event, run(SMALL, triplets)))
    assert np.array_equal(found.index, tracks.index) and len(found) == 30
    assert np.array_equal(found.perigees, fit_points(SMALL.barrel, tracks.hits).perigee)
    used = found.index >= 0
    assert np.array_equal(found.hits[used], SMALL.points[found.index[used]])
    assert np.array_equal(SMALL.layer[found.index[used]], used.nonzero()[1])
    again = run(SMALL._replace(points=SMALL.points[::-1], layer=SMALL.layer[::-1]))
    assert np.array_equal(again.hits, found.hits, equal_nan=True)


def test_the_filter_counts_the_chi2_of_the_final_fit():
    rng, radii = np.random.default_rng(1), SMALL.barrel.position
    bare = cylinders(radii, SMALL.barrel.field, SMALL.barrel.sigma)
    points = cross(bare, SMALL.perigees, np.tile(radii, (30, 1)), rng).reshape(-1, 3)
    found = run(SMALL._replace(barrel=bare, points=points, layer=np.tile(range(len(radii)), 30)))
    assert resolve(found.candidates).chi2 == pytest.approx(found.chi2, rel=0.01)
    found = run(SMALL)  # its kinks come from the momentum so far, so they agree on average only
    assert resolve(found.candidates).chi2.sum() == pytest.approx(found.chi2.sum(), rel=0.03)


def test_windows_miss_no_hit_that_would_pass_the_gate(monkeypatch):
    from trackkit.finding.cloud import Cloud

    event, near = (SMALL.barrel, SMALL.points, SMALL.layer, run(SMALL, triplets)), Cloud.near
    narrow = extend(*event, gate=5)
    monkeypatch.setattr(
        Cloud, "near", lambda c, k, at, reach, most: near(c, k, at, reach + 4, most)
    )
    assert np.array_equal(extend(*event, gate=5).index, narrow.index) and len(narrow) > 20


@pytest.mark.parametrize("seed", range(4))
def test_windows_in_dip_miss_no_seed(seed, monkeypatch):
    made = make(seed, n=40, noise=10, at_the_limits=True)
    narrow = run(made, triplets)
    monkeypatch.setattr("trackkit.finding.seeding._largest_change_of_dip", lambda *_: np.pi)
    assert len(narrow) > 35
    assert np.array_equal(narrow.index, run(made, triplets).index)


@pytest.mark.parametrize("material", [None, tk.helix.SILICON])
def test_the_filter_carries_its_errors_as_the_whole_matrices_would(material):
    from trackkit.finding.cloud import Cloud
    from trackkit.finding.extending import _Helices

    rng = np.random.default_rng(1)
    barrel = cylinders([30, 70, 120], 2.0, 0.02, thickness=0.05, fill=0.01, material=material)
    cloud = Cloud(barrel, [], [], mass=0.938)
    state = tk.helix.from_vertex(barrel, rng.uniform(0.3, 1, 6), rng.uniform(-1, 1, 6))
    root = 0.01 * rng.normal(size=(6, 5, 5))
    before = _Helices(state, root @ root.mT, np.ones(6, dtype=bool), np.zeros(6), min_pt=0.1)
    _, _, D, kicks = cloud.stepper.step(state, 0)
    expected = D @ (before.cov + kicks.mT @ kicks) @ D.mT
    assert before.propagate(cloud, None, 0).cov == pytest.approx(expected, rel=1e-9)


def test_a_students_functions_run_in_the_chain():
    def momentum(a, b, c, field):
        u, v = b - a, c - b
        sides = np.linalg.norm([u, v, c - a], axis=-1).prod(axis=0)
        return -2 * (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / sides / (BENDING * field)

    def choose(residual, cov, gate):
        chi2 = np.einsum("ni,nij,nj->n", residual, np.linalg.inv(cov), residual)
        return np.where(chi2 < gate, chi2, np.inf)

    assert np.array_equal(run(SMALL, momentum=momentum, choose=choose).index, run(SMALL).index)
    assert len(run(SMALL, momentum=lambda *given: 1e3 * momentum(*given))) == 0
    assert len(run(SMALL, choose=lambda *given: choose(*given) + np.inf)) == 0


def test_the_gate_and_the_holes_cost_tracks():
    complete = np.sum(~np.isnan(SMALL.hits).any(axis=(1, 2)))
    assert len(run(SMALL, max_holes=0)) == complete < 30
    assert len(run(SMALL, max_holes=0, gate=3)) < complete / 2


@pytest.mark.parametrize("rows", [slice(0), slice(1), SMALL.layer == 2, SMALL.particle < 0])
def test_an_event_without_tracks_gives_none(rows):
    found = run(SMALL._replace(points=SMALL.points[rows], layer=SMALL.layer[rows]))
    assert found.index.shape == (0, SMALL.barrel.planes)
    assert found.perigees.shape == (0, 5) and found.covs.shape == (0, 5, 5)
    assert len(reconstruct(SMALL.barrel, [], [])) == 0
    assert match(found.index, SMALL.particle[rows], [1]).efficiency == 0


def test_match_counts_fakes_and_clones_and_keeps_long_numbers():
    a, b, c = 2**60, 2**60 + 1, 3
    particle = [a, a, a, a, b, b, b, c, c, c, -1, -7]
    index = [[0, 1, 2, 4], [1, 2, 3, -1], [4, 5, 10, 11], [7, 8, 9, -1], [10, 11, -1, -1]]
    score = match(index, particle, wanted=[b, a])
    assert score.particle.tolist() == [a, a, -1, c, -1] and score.found.tolist() == [False, True]
    assert (score.efficiency, score.fake_rate, score.clones) == (0.5, 0.4, 1)


@pytest.mark.parametrize(("name", "events"), [("quiet", 30), ("busy", 2)])
def test_events_from_acts(name, events):
    radii = [32.3, 72.1, 116.1, 172.1, 260.3, 360.2, 500.1, 660.1, 820.0, 1020.2]
    kinds = [[0.0144, 0.0144, 0.017], [0.346, 0.0231, 0.024], [3.118, 0.0346, 0.030]]
    layers = np.repeat(kinds, [4, 4, 2], axis=0)
    barrel = cylinders(radii, 2.0, layers[:, :2], thickness=layers[:, 2])
    table = np.loadtxt(ROOT / f"notebooks/data/{name}_particles.csv.gz", delimiter=",", skiprows=1)
    seen, bad, all_pulls = [], 0, []
    for event in tk.read_events(ROOT / f"notebooks/data/{name}_hits.csv.gz")[:events]:
        found, made = (
            reconstruct(barrel, event.points, event.layer),
            table[table[:, 0] == event.number],
        )
        hard = made[np.hypot(made[:, 9], made[:, 10]) >= 0.6, 1]
        wanted = [i for i in hard if len(set(event.layer[event.particle == i])) >= 8]
        score = match(found.index, event.particle, wanted)
        seen.extend(score.found)
        real, truth = score.particle >= 0, []
        bad += np.sum(~real) + score.clones
        for q, *origin, px, py, pz in made[made[:, 1].searchsorted(score.particle[real]), 5:]:
            pt = np.hypot(px, py)
            momentum = np.arctan2(py, px), np.arctan2(pt, pz), q / np.hypot(pt, pz)
            truth.append(tk.vertex.perigee(origin, momentum, field=2.0))
        all_pulls.extend(pulls(found.perigees[real], found.covs[real], truth))
    assert np.mean(seen) >= 0.998 and bad == 0
    assert_unit_pulls(all_pulls)


def crowd(hits):
    rng, layer = np.random.default_rng(1), np.arange(hits) % 5
    xy = SMALL.barrel.position[layer] * np.exp(2j * np.pi * rng.random(hits))
    return SMALL._replace(points=np.c_[xy.real, xy.imag, np.zeros(hits)], layer=layer)


RADII, EVENT = SMALL.barrel.position, (SMALL.barrel, SMALL.points, SMALL.layer)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("barrel: .* got planes", lambda: run(SMALL._replace(barrel=tk.helix.planes(RADII, 1, 1)))),
        ("barrel: .* got list", lambda: Stepper([30, 70])),
        ("barrel: .* strips", lambda: Stepper(cylinders(RADII, 2, 0.1, stereo=[0, 0.1]))),
        ("barrel: .* field", lambda: run(SMALL._replace(barrel=cylinders(RADII, 0, 0.1)))),
        (
            "barrel: .* one field",
            lambda: run(SMALL._replace(barrel=cylinders(RADII, 99 / RADII, 1))),
        ),
        ("barrel: .* 3 layers", lambda: reconstruct(cylinders([30, 70], 2, 0.1), [], [])),
        ("layer: .* layers, 0 to", lambda: run(SMALL._replace(layer=SMALL.layer + 1))),
        ("layer: .* got -1", lambda: run(SMALL._replace(layer=SMALL.layer - 1))),
        ("layer: .* whole", lambda: run(SMALL._replace(layer=SMALL.layer / 2))),
        ("points: .* shape", lambda: run(SMALL._replace(points=SMALL.points.T))),
        ("points: .* finite", lambda: run(SMALL._replace(points=SMALL.points * np.nan))),
        ("points: .* radius .* in mm", lambda: run(SMALL._replace(points=SMALL.points / 10))),
        ("points: .* radius", lambda: fit_points(SMALL.barrel, SMALL.hits[:, ::-1])),
        ("points: .* three NaN", lambda: fit_points(SMALL.barrel, SMALL.hits * [1, 1, np.nan])),
        ("points: .* doublets", lambda: run(crowd(100_000))),
        ("points: .* triplets", lambda: run(crowd(8_000))),
        ("points: .* at most 300,000 hits", lambda: run(crowd(400_000))),
        ("barrel: .* at most", lambda: reconstruct(cylinders(range(9, 999), 2, 0.1), [], [])),
        ("branches: .* at most", lambda: run(SMALL, branches=10**9)),
        ("min_pt: ", lambda: run(SMALL._replace(min_pt=0))),
        ("max_d0: .* first layer", lambda: run(SMALL._replace(max_d0=RADII[0]))),
        ("gate: ", lambda: run(SMALL, gate=-1)),
        ("branches: ", lambda: run(SMALL, branches=0)),
        ("max_holes: ", lambda: run(SMALL, max_holes=len(RADII) - 2)),
        ("momentum: .* function", lambda: run(SMALL, momentum=1.0)),
        ("momentum: .* shape", lambda: run(SMALL, momentum=lambda *_: 1.0)),
        ("choose: .* None", lambda: run(SMALL, choose=lambda *_: None)),
        ("choose: .* np.inf", lambda: run(SMALL, choose=lambda r, *_: r[:, 0] * np.nan)),
        ("seeds: .* triplets", lambda: extend(*EVENT, [[0, 1, 2]])),
        ("seeds: .* rows", lambda: extend(*EVENT, Seeds([[0, 1, 10**6]], [1.0]))),
        ("seeds: .* inside out", lambda: extend(*EVENT, Seeds([[0, 0, 0]], [1.0]))),
        ("index: ", lambda: match([[0, 1, 2]], [5, 5], [5])),
    ],
)
def test_bad_input_is_named(message, call):
    with pytest.raises(ValueError, match=f"^{message}"):
        call()
