"""The Gaussian-sum fit, its reduction and the grid, against enumeration and closed forms."""

import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest
from oracles import random_general_model
from scipy.special import softmax
from scipy.stats import norm

import trackkit as tk
from trackkit.core.loop import sweep
from trackkit.mixtures import Grid, Mixture, Noise

HIT, KINK = [(0.85, 1), (0.15, 6)], [(0.8, 0.7), (0.2, 4)]
Z = np.array([0.0, 30, 100, 120, 260])
SIGMA = np.array([0.02, 0.05, 0.01, 0.03, 0.02])
SCATTER = np.array([4e-4, 8e-4, 0, 3e-4, 5e-4])


def model_of(dim, unit=1.0):
    if dim == 1:
        return tk.flea(5, SIGMA * unit, 60 * SCATTER * unit)
    if dim == 2:
        return tk.line(Z * unit, SIGMA * unit, SCATTER)
    extra = {"curvature_step": 1e-6 / unit, "curvature_noise": 2e-6 / unit}
    return tk.parabola(Z * unit, SIGMA * unit, SCATTER, **extra)


def hits_of(dim, tracks=None, seed=1):
    start = [1.0, 0.01, 1e-4][:dim]
    return tk.mixtures.simulate(model_of(dim), start, HIT, KINK, tracks, seed).hits.copy()


def enumerated(model, hits, hit_tails=HIT, kink_tails=KINK):
    """Every combination of widths as a dense least-squares problem, weighted by its evidence."""
    n, dim, sources = model.planes, model.dim, model.kicks.shape[1]
    size, seen = dim + (n - 1) * sources, ~np.isnan(hits)
    design, drift = [np.eye(dim, size)], [np.zeros(dim)]
    for k in range(n - 1):
        kicked = design[-1].copy()
        kicked[:, dim + k * sources : dim + (k + 1) * sources] += model.kicks[k].T
        design.append(model.transport[k] @ kicked)
        drift.append(model.transport[k] @ drift[-1] + model.shift[k])
    design, drift = np.array(design), np.array(drift)
    logs, states, covs = [], [], []
    for errors, kinks in product(
        product(hit_tails, repeat=seen.sum()), product(kink_tails, repeat=n - 1)
    ):
        errors, kinks, stretch = np.array(errors), np.array(kinks), np.ones(size)
        stretch[dim::sources] = kinks[:, 1]
        D, sigma = design * stretch, model.sigma[seen, 0] * errors[:, 1]
        A = np.r_[D[seen, 0] / sigma[:, None], np.eye(size)[dim:]]
        y = np.r_[(hits - drift[:, 0])[seen] / sigma, np.zeros(size - dim)]
        Q, R = np.linalg.qr(A)
        root = np.linalg.inv(R)
        best = root @ Q.T @ y
        prior = np.log(errors[:, 0] / sigma).sum() + np.log(kinks[:, 0]).sum()
        logs.append(prior - np.sum((y - A @ best) ** 2) / 2 - np.log(np.abs(R.diagonal())).sum())
        states.append(D @ best + drift)
        covs.append(D @ root @ (D @ root).mT)
    w = softmax(logs)
    mean = np.tensordot(w, states, 1)
    gap = np.array(states) - mean
    return mean, np.tensordot(w, covs + gap[..., None] * gap[..., None, :], 1)


def assert_close(got, state, cov, tolerance=1e-6):
    error = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    np.testing.assert_allclose((got.state - state) / error, 0, atol=tolerance)
    scale = error[..., None] * error[..., None, :]
    np.testing.assert_allclose((got.cov - cov) / scale, 0, atol=tolerance)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("missing", [[], [0], [2], [0, 4]])
def test_without_reduction_equals_the_enumeration(dim, missing):
    model, hits = model_of(dim), hits_of(dim)
    hits[3] += 0.15
    hits[missing] = np.nan
    assert_close(tk.mixtures.fit(model, hits, HIT, KINK, None), *enumerated(model, hits))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("plane", "sigmas"), [(0, 50), (2, 50), (4, 5000)])
def test_a_wild_hit_gives_the_right_answer_and_no_nan(dim, plane, sigmas):
    model, hits = model_of(dim), hits_of(dim)
    hits[plane] += sigmas * SIGMA[plane]
    assert_close(tk.mixtures.fit(model, hits, HIT, KINK, None), *enumerated(model, hits))
    for reduction in ("merge", "prune"):
        fit = tk.mixtures.fit(model, hits, HIT, KINK, 3, reduction)
        assert np.isfinite(fit.state).all() and (fit.error > 0).all()


def test_a_long_flight_from_three_close_planes():
    model = tk.parabola([0, 5, 10, 1000, 1005], SIGMA / 3, 3e-4)
    hits = tk.mixtures.simulate(model, [1, 0.1, 1e-4], HIT, KINK, seed=1).hits
    assert_close(tk.mixtures.fit(model, hits, HIT, KINK, None), *enumerated(model, hits))


def test_the_filter_alone_far_from_the_origin():
    def weights(hits):
        *_, (_, last) = sweep(Mixture.unknown(2), tk.mixtures.steps(model_of(2), hits, HIT, KINK))
        return last.weights

    np.testing.assert_allclose(weights(hits_of(2) + 1e5), weights(hits_of(2)), atol=1e-6)


def test_three_tails_and_a_kink_that_is_mostly_absent():
    model, hits = model_of(2), hits_of(2)
    hits[1] = np.nan
    tails = [(0.7, 1), (0.2, 3), (0.1, 10)], [(0.9, 0), (0.1, 5)]
    assert_close(tk.mixtures.fit(model, hits, *tails, None), *enumerated(model, hits, *tails))


def test_without_tails_it_is_the_kalman_smoother_for_any_model():
    model = random_general_model(3, tracks=(4,))
    hits = tk.simulate(model, np.zeros(5), seed=1).hits
    plain = tk.fit(model, hits)
    assert_close(tk.mixtures.fit(model, hits), plain.state, plain.cov)
    twins = [(0.3, 1), (0.7, 1)]
    assert_close(tk.mixtures.fit(model, hits, twins, twins, 2), plain.state, plain.cov)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("options", [(None,), (3, "merge"), (3, "prune")])
def test_units_origin_and_batch_do_not_matter(dim, options):
    hits = hits_of(dim, tracks=5)
    hits[1, 0] = hits[2, [1, 4]] = hits[3] = np.nan
    fit = lambda unit, hits: tk.mixtures.fit(model_of(dim, unit), hits, HIT, KINK, *options)
    batch = fit(1.0, hits)
    assert batch.ok.tolist() == [True, True, True, False, True]
    assert np.isnan(batch.state[3]).all() and np.isnan(batch.cov[3]).all()
    for i in (0, 1, 2):
        state, cov = batch.state[i], batch.cov[i]
        assert_close(fit(1.0, hits[i]), state, cov)
        assert_close(fit(1.0, hits[i] + 1e5), state + 1e5 * np.eye(dim)[0], cov)
        for unit in (1e-6, 1e3):
            scale = unit ** (1.0 - np.arange(dim))
            assert_close(fit(unit, hits[i] * unit), state * scale, cov * np.outer(scale, scale))


def test_errors_by_track_and_an_empty_batch():
    sigma, hits = np.outer([1, 3], SIGMA), hits_of(2, tracks=2)
    batch = tk.mixtures.fit(tk.line(Z, sigma, SCATTER), hits, HIT, KINK, None)
    one = tk.mixtures.fit(tk.line(Z, sigma[1], SCATTER), hits[1], HIT, KINK, None)
    assert_close(one, batch.state[1], batch.cov[1])
    assert tk.mixtures.fit(model_of(2), hits[:0], HIT).state.shape == (0, 5, 2)


def test_merging_nears_the_exact_answer_and_beats_pruning():
    model, hits = model_of(2), hits_of(2, tracks=60)
    exact = tk.mixtures.fit(model, hits, HIT, KINK, None)

    def distance(*options):
        fit = tk.mixtures.fit(model, hits, HIT, KINK, *options)
        return np.sqrt(np.mean(((fit.state - exact.state) / exact.error) ** 2))

    assert distance(12) < 0.01 and distance(12) < distance(3) < distance(3, "prune")


def test_pulls_have_unit_width_and_the_fit_beats_least_squares():
    model = tk.line(np.arange(8) * 50.0, 0.02, 2e-4)
    sample = tk.mixtures.simulate(model, [0, 0.1], HIT, KINK, tracks=600, seed=2)
    fit = tk.mixtures.fit(model, sample.hits, HIT, KINK, components=4)
    miss = fit.state - sample.truth
    assert np.std(miss / fit.error) == pytest.approx(1, abs=0.05)
    widened = [np.sqrt(sum(w * s**2 for w, s in tails)) for tails in (HIT, KINK)]
    linear = tk.fit(tk.line(model.z, 0.02 * widened[0], 2e-4 * widened[1]), sample.hits)
    assert miss[..., 0].std() < 0.85 * (linear.state - sample.truth)[..., 0].std()


def test_bands_merge_across_a_long_gap():
    model, hits = tk.parabola(np.arange(40) * 10.0, 0.02, 1e-4), np.full(40, np.nan)
    hits[[0, 20, 39]] = 0.0, 1.0, 3.0
    # Three hits fix a parabola whatever the widths, so only the variances of the tails count.
    widened = [np.sqrt(sum(w * s**2 for w, s in tails)) for tails in (HIT, KINK)]
    plain = tk.fit(tk.parabola(model.z, 0.02 * widened[0], 1e-4 * widened[1]), hits)
    assert_close(tk.mixtures.fit(model, hits, HIT, KINK, 1), plain.state, plain.cov)


def test_merging_follows_a_plain_greedy_search():
    rng = np.random.default_rng(4)
    w, x, roots = rng.dirichlet(np.ones(9)), rng.normal(size=(9, 3)), rng.normal(size=(9, 3, 5))
    whole = Mixture.from_cov(w, x, roots @ roots.mT)
    left = list(zip(w, x, roots @ roots.mT, strict=True))

    def joined(*pair):
        total = sum(w for w, _, _ in pair)
        mean = sum(w * x for w, x, _ in pair) / total
        return total, mean, sum(w * (C + np.outer(x - mean, x - mean)) for w, x, C in pair) / total

    size = lambda part: part[0] * np.log(np.linalg.det(part[2]))
    cost = lambda i, j: size(joined(left[i], left[j])) - size(left[i]) - size(left[j])
    while len(left) > 3:
        i, j = min(combinations(range(len(left)), 2), key=lambda pair: cost(*pair))
        left[i] = joined(left[i], left.pop(j))
    few = whole.reduce(3)
    np.testing.assert_allclose(few.weights, [part[0] for part in left])
    assert_close(few.parts, *(np.array([part[k] for part in left]) for k in (1, 2)))
    assert_close(few, whole.state, whole.cov, 1e-10)
    kept = np.sort(np.argsort(w)[-3:])
    np.testing.assert_allclose(whole.reduce(3, "prune").weights, w[kept] / w[kept].sum())


def test_density_and_mode():
    belief = Mixture.from_cov([0.3, 0.7], [[0.0], [2.0]], [[[0.04]], [[4.0]]])
    x = np.linspace(-1, 3, 40001)
    density = 0.3 * norm.pdf(x, 0, 0.2) + 0.7 * norm.pdf(x, 2, 2)
    np.testing.assert_allclose(belief.density(x), density)
    assert belief.mode() == pytest.approx(x[density.argmax()], abs=1e-4)


def test_one_hit_leaves_the_slope_open_and_the_weights_as_they_were():
    band = Mixture.unknown(2).measure(3.0, Noise(0.1, HIT))
    np.testing.assert_allclose(band.weights, [0.85, 0.15])
    np.testing.assert_allclose(band.state, [3.0, np.nan])
    np.testing.assert_allclose(band.error, [0.1 * np.sqrt(0.85 + 0.15 * 36), np.nan])
    assert np.isnan(band.mode(1)) and "2 components" in repr(band)


@pytest.mark.parametrize(("dim", "tolerance"), [(1, 1e-9), (2, 1e-4)])
def test_the_grid_smoother_agrees_with_the_mixture(dim, tolerance):
    model = tk.flea(4, 1.0, 0.8) if dim == 1 else tk.line([0, 1, 1.7, 2.5], 1.0, 0.8)
    hits, tails = np.array([0.5, -1.0, 4.0, 0.3]), ([(0.9, 1), (0.1, 3)], [(0.8, 1), (0.2, 2)])
    start = Grid.unknown(*[np.linspace(-30, 30, 241)] * dim)
    forward = [after for _, after in sweep(start, tk.mixtures.steps(model, hits, *tails))]
    backward = sweep(start, tk.mixtures.steps(model, hits, *tails, backward=True), backward=True)
    fit = tk.mixtures.fit(model, hits, *tails, None)
    for k, (later, _) in zip(range(3, -1, -1), backward, strict=True):
        assert_close(forward[k] * later, fit.state[k], fit.cov[k], tolerance)


def test_the_grid_takes_any_density():
    box = Noise(1.0, lambda u: np.abs(u) < 1)
    belief = Grid.unknown(np.arange(-3.995, 4, 0.01)).measure(0.0, box).measure(1.5, box)
    assert belief.state == pytest.approx(0.75) and belief.cov == pytest.approx(0.25 / 12, 1e-3)
    forward_only = belief.scatter(Noise(1.0, lambda u: np.abs(u - 1) < 0.505))
    assert forward_only.state == pytest.approx(1.75)
    assert belief.scatter(Noise(0.3, [(0.5, 0), (0.5, 1)])).cov == pytest.approx(belief.cov + 0.045)
    assert belief.measure(np.nan, 1.0) is belief
    with pytest.raises(ValueError, match="zero density everywhere"):
        belief.measure(3.0, box)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hit_tails": [0.9, 1]}, "hit_tails: expected pairs"),
        ({"hit_tails": []}, "hit_tails: expected pairs"),
        ({"hit_tails": [(1, 0.9), (5, 0.1)]}, "hit_tails: expected weights that add up to 1"),
        ({"hit_tails": [(1, 0)]}, "hit_tails: expected positive widths"),
        ({"kink_tails": [(1.5, 1), (-0.5, 2)]}, "kink_tails: expected zero or positive"),
        ({"kink_tails": [(1, np.nan)]}, "kink_tails: expected finite"),
        ({"components": 0}, "components: expected a whole number"),
        ({"reduction": "drop"}, "reduction: expected"),
        ({"hits": np.zeros(3)}, "hits: expected shape"),
        ({"hits": np.full(2000, np.nan)}, "hits: too few"),
        ({"hit_tails": HIT, "components": None}, r"components: .* 10\^602 combinations"),
        ({"kink_tails": KINK, "components": 10**6}, "components: expected a small number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tk.mixtures.fit(tk.flea(2000, 1.0, 1.0), **{"hits": np.zeros(2000), **arguments})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Grid.unknown([0, 1, 3]), "axes: expected equal"),
        (lambda: Grid.unknown([0, 1], [0, 1], [0, 1]), "axes: expected one or two"),
        (lambda: Grid.unknown([0, 1], [0, 1]).scatter([1, 1]), "along one axis"),
        (lambda: Grid.unknown([0, 1]) * Grid.unknown([0, 2]), "same axes"),
        (lambda: Grid.unknown([0, 1]).measure([0, 1], 1.0), "one track"),
        (lambda: Mixture.from_cov([0.5, 0.5], [0, 1], [1, 1]), "expected shapes"),
        (lambda: Mixture.unknown(1).mode(1), "index"),
    ],
)
def test_bad_beliefs_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("dim", "planes", "kinks"), [(2, 10, [(1, 1)]), (3, 6, KINK)])
def test_the_default_is_near_the_exact_sum_for_an_outlier_of_any_size_anywhere(dim, planes, kinks):
    rng = np.random.default_rng(dim)
    z, tails = np.cumsum(rng.uniform(20, 80, planes)), [(0.9, 1), (0.1, 10)]
    model = (tk.line if dim == 2 else tk.parabola)(z, rng.uniform(0.01, 0.03, planes), 2e-4)
    outliers = np.concatenate([size * np.eye(planes) for size in (0.3, -1, 5, -100, 1e4)])
    outliers[::3] += rng.permutation(outliers[::3], axis=1)  # some tracks have two
    hits = tk.simulate(model, np.zeros(dim), len(outliers), seed=1).hits + outliers
    exact = tk.mixtures.fit(model, hits, tails, kinks, None)
    fit = tk.mixtures.fit(model, hits, tails, kinks)
    assert np.abs((fit.state - exact.state) / exact.error).max() < 0.1
    np.testing.assert_allclose(fit.error, exact.error, rtol=0.1)


def test_an_outlier_in_either_coordinate_of_a_plane():
    model, tails = random_general_model(5, planes=5, dim=3), [(0.9, 1), (0.1, 10)]
    hits = tk.simulate(model, np.zeros(3), seed=1).hits + 300 * np.eye(10).reshape(10, 5, 2)
    exact, fit = (
        tk.mixtures.fit(model, hits, tails, components=None),
        tk.mixtures.fit(model, hits, tails),
    )
    assert np.abs((fit.state - exact.state) / exact.error).max() < 0.5


def test_a_fine_grid_scatters_and_keeps_its_far_tails():
    x = np.linspace(-3, 3, 12_001)
    grid = Grid.unknown(x).measure(0.0, 0.08).scatter([0.06])
    assert grid.error == pytest.approx(0.1)
    assert grid.measure(4.0, 0.1).state == pytest.approx(2.0)  # 20 errors out


def test_too_fine_a_grid_is_refused():
    with pytest.raises(ValueError, match="axes: expected at most.*coarser"):
        Grid.unknown(*[np.arange(30_001)] * 2)
    with pytest.raises(ValueError, match="axes: expected at most.*coarser"):
        Grid.unknown(np.linspace(-5, 5, 300_001)).scatter([0.1])


def test_an_outlier_that_may_or_may_not_pull_the_track():
    model, tails = tk.line(50.0 * np.arange(12), 0.02, 2e-4), [(0.9, 1), (0.1, 10)]
    hits = tk.simulate(model, [0, 0], 60, seed=1).hits[31] + 5 * np.eye(12)[7]
    exact = tk.mixtures.fit(model, hits, tails, components=None)
    assert (
        np.abs((tk.mixtures.fit(model, hits, tails).state - exact.state) / exact.error).max() < 0.1
    )


def test_gaussian_sums_need_numpy_alone():
    script = """
import sys
sys.modules["scipy"] = None  # makes its import fail
import trackkit as tk
model = tk.flea(6, sigma=1.0, jump=0.3)
tails = [(0.9, 1), (0.1, 10)]
for reduction in ("merge", "prune"):
    track = tk.mixtures.fit(model, [0, 1, 30, 0, 1, 0], tails, tails, 3, reduction)
    assert abs(track.state).max() < 2
belief = tk.mixtures.Mixture.unknown(1).measure(0.0, tk.mixtures.Noise(1.0, tails))
assert len(belief.reduce(1)) == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)
