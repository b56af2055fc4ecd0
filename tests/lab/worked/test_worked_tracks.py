"""The worked pieces of lessons 03 to 05, against answers that share no code with them."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import trackkit as tk
from trackkit_lab.pictures import parabola as parabola_pictures
from trackkit_lab.pictures import vertices as vertex_pictures
from trackkit_lab.worked import gaussian_sums, parabola, vertices


@pytest.mark.parametrize("seed", range(5))
def test_the_parabola_is_the_library_fit(seed):
    rng = np.random.default_rng(seed)
    z, sigma, kink = np.cumsum(rng.uniform(50, 150, 8)), *rng.uniform([0.02, 0], [0.2, 2e-3])
    model = tk.parabola(z, sigma, kink)
    hits = tk.simulate(model, rng.normal(0, [1, 0.01, 1e-4]), seed=rng).hits.copy()
    hits[rng.integers(8)] = np.nan
    xs, Cs = parabola.fit_parabola(z, hits, sigma, kink)
    fit = tk.fit(model, hits, method="global")
    assert np.abs((xs - fit.state) / fit.error).max() < 0.03  # the seed is wide, not infinite
    assert np.sqrt(np.einsum("kii->ki", Cs)) == pytest.approx(fit.error, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_sum_is_a_dense_fit_of_every_story(seed):
    rng = np.random.default_rng(seed)
    gaps, hits = rng.uniform(0.5, 2, 2), rng.normal(0, 2, 3)
    sigma, kink = rng.uniform(0.2, 0.6, 2)
    hit_tails, kink_tails = [(0.9, 1), (0.1, 6)], [(0.7, 1), (0.3, 4)]
    z = np.r_[0, np.cumsum(gaps)]
    A = np.c_[np.ones(3), z, z, (z - z[1]).clip(0)]  # by y, t and the two kinks
    shares, means, squares = [], [], []
    for story in product(*[hit_tails] * 3, *[kink_tails] * 2):
        chances, widths = np.transpose(story)
        clean = A @ np.diag(np.r_[2, 3, kink * widths[3:]] ** 2) @ A.T
        S = clean + np.diag(sigma * widths[:3]) ** 2
        shares.append(chances.prod() * multivariate_normal(cov=S).pdf(hits))
        means.append(clean[2] @ np.linalg.solve(S, hits))
        squares.append(clean[2, 2] - clean[2] @ np.linalg.solve(S, clean[2]) + means[-1] ** 2)
    mean, square = np.average([means, squares], axis=1, weights=shares)

    Ds, Qs = np.array([[[1, gap], [0, 1]] for gap in gaps]), [np.diag([0, kink**2])] * 2
    start, H = (np.zeros(2), np.diag([4.0, 9.0])), np.array([1.0, 0.0])
    for count in (32, 8):  # merging after the last hit keeps the mean and the variance
        xs, Cs = gaussian_sums.run_filter(
            *start, hits, H, sigma, Ds, Qs, hit_tails, kink_tails, count
        )
        assert (xs[-1, 0], Cs[-1, 0, 0]) == pytest.approx((mean, square - mean**2))


@pytest.mark.parametrize("n", [2, 3, 7])
def test_the_vertex_is_the_library_fit(n):
    rng = np.random.default_rng(n)
    field, errors = rng.uniform(0.5, 4), rng.uniform(0.5, 2, (n, 5)) * [50, 50, 1, 1, 10] / 1000
    momenta = np.c_[np.linspace(-1, 1, n), rng.uniform(0.8, 2.3, n), rng.uniform(-2, 2, n)]
    perigees = rng.normal(tk.vertex.perigee(rng.uniform(-30, 30, 3), momenta, field=field), errors)
    covs = errors[..., None] ** 2 * np.eye(5)
    v, C, p = vertices.fit_vertex(perigees, covs, field, np.zeros(3))
    vertex = tk.vertex.fit(perigees, covs, field=field)
    assert np.abs((v - vertex.position) / vertex.error).max() < 0.01
    assert np.abs((p - vertex.momenta) / errors[:, 2:]).max() < 0.01
    assert np.diag(C) == pytest.approx(np.diag(vertex.cov), rel=1e-3)


def _inside(ax, lines):
    points = np.vstack([line.get_xydata() for line in lines])
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    return not ((points < low) | (points > high)).any()


def test_tracks_and_ellipses_stay_in_their_frames():
    from matplotlib.figure import Figure

    for seed, (field, momentum) in enumerate(product((0.1, 2.0), (1.0, 300.0))):
        axes = Figure().subplots(1, 5)
        parabola_pictures.spectrometer(axes[:3], field, momentum, 10.0, 20, 1.0, seed)
        vertex_pictures.crossing(axes[3:], 5, 2, seed)
        assert _inside(axes[0], axes[0].lines[1:])  # the first line is the planes
        assert _inside(axes[1], axes[1].lines[1:])
        assert _inside(axes[2], axes[2].lines)
        assert _inside(axes[3], axes[3].lines[-2:])  # the bands before them are endless


def test_a_sum_is_put_in_one_order_with_each_share_beside_its_component():
    rng = np.random.default_rng(1)
    belief = np.array([0.7, 0, 0.3, 0]), rng.normal(size=(4, 2)), rng.uniform(size=(4, 2, 2))
    shuffled = gaussian_sums.in_order(lambda order: [part[order] for part in belief])
    first, second = shuffled([0, 1, 2, 3]), shuffled([3, 2, 0, 1])
    for a, b, part in zip(first, second, belief, strict=True):
        assert np.array_equal(a, b) and np.array_equal(a[2:], part[[2, 0]])
    assert gaussian_sums.in_order(lambda: None)() is None
