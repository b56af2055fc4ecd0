"""Information, least-squares covariances and the two-quality tracker, against independent results.

`two_quality_tracker.json` holds exact sums over all patterns of Landi and Landi's model, computed
without this library.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import trackkit as tk
from trackkit.information import covariance, efficiency, fisher, two_quality

REFERENCE = json.loads((Path(__file__).parents[1] / "data/two_quality_tracker.json").read_text())
FITS = {"standard": 1.0, "weighted": None}
Z = np.array([0.0, 30.0, 45.0, 200.0, 260.0, 700.0])
SIGMA = np.array([0.3, 0.01, 0.2, 1.0, 0.05, 0.4])

m, theta, t, c = sp.symbols("m theta t c", real=True)
w, k = sp.symbols("w k", positive=True)
each_dim = pytest.mark.parametrize("dim", [1, 2, 3])


def gaussian(centre, width):
    return sp.exp(-((m - centre) ** 2) / (2 * width**2)) / (sp.sqrt(2 * sp.pi) * width)


def design(z, dim):
    return np.c_[np.ones_like(z), z, z**2 / 2][:, :dim]


def exact_covariance(z, sigma, dim, assumed):
    """The normal equations in rational numbers."""
    H = sp.Matrix([[1, x, x**2 / 2][:dim] for x in map(sp.Rational, z)])
    weight = sp.diag(*(1 / sp.Rational(x) ** 2 if np.isfinite(x) else 0 for x in assumed))
    response = (H.T * weight * H).inv() * H.T * weight * sp.diag(*map(sp.Rational, sigma))
    return np.array(response * response.T, dtype=float)


def assert_same_covariance(got, expected, tolerance=1e-10):
    error = np.sqrt(np.diag(expected))
    assert np.abs((got - expected) / np.outer(error, error)).max() < tolerance


STUDENT = sp.gamma((k + 1) / 2) / sp.gamma(k / 2) / sp.sqrt(k * sp.pi)
TEXTBOOK = {
    "Gaussian": (gaussian(theta, w), m, [theta, w], sp.diag(1, 2) / w**2),
    "Laplace": (sp.exp(-abs(m - theta) / w) / (2 * w), m, [theta, w], sp.eye(2) / w**2),
    "Cauchy": (w / sp.pi / (w**2 + (m - theta) ** 2), m, [theta, w], sp.eye(2) / (2 * w**2)),
    "Student": (
        STUDENT * (1 + (m - theta) ** 2 / k) ** (-(k + 1) / 2),
        m,
        theta,
        [[(k + 1) / (k + 3)]],
    ),
    "exponential": (sp.exp(-m / w) / w, (m, 0, sp.oo), w, [[1 / w**2]]),
    "gamma": (
        m ** (k - 1) * sp.exp(-m / w) / sp.gamma(k) / w**k,
        (m, 0, sp.oo),
        [k, w],
        [[sp.polygamma(1, k), 1 / w], [1 / w, k / w**2]],
    ),
    "curved mean": (gaussian(theta**3, w), m, theta, [[9 * theta**4 / w**2]]),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_closed_forms_are_the_textbook_ones(name):
    *arguments, expected = TEXTBOOK[name]
    result = fisher(*arguments)
    assert result.method == "closed form"
    assert sp.simplify(result.fisher - sp.Matrix(expected)).is_zero_matrix
    assert sp.simplify(result.fisher * result.bound) == sp.eye(result.fisher.rows)


def test_independent_hits_add_their_information_and_keep_their_scores():
    result = fisher([gaussian(theta, w), gaussian(theta, k), gaussian(theta, w)], m, theta)
    assert result.fisher[0] == 2 / w**2 + 1 / k**2
    assert sp.simplify(result.score / (m - theta)) == sp.Matrix([[w**-2, k**-2, w**-2]])


@each_dim
def test_bound_of_a_track_with_a_plane_at_zero_is_the_weighted_fit(dim):
    hits = [gaussian(design(Z, dim)[i] @ [theta, t, c][:dim], SIGMA[i]) for i in range(len(Z))]
    result = fisher(hits, m, [theta, t, c][:dim])
    assert result.method == "closed form"
    assert_same_covariance(np.array(result.bound, dtype=float), covariance(Z, SIGMA, dim))


def test_floats_in_give_floats_out():
    result = fisher(gaussian(theta, 0.018), m, theta)
    assert result.bound[0].is_Float and float(result.bound[0]) == pytest.approx(0.018**2)
    assert fisher(gaussian(theta, w), m, theta, {w: 3}).fisher[0] == sp.Rational(1, 9)


def test_symbols_need_no_assumptions():
    x, mu = sp.symbols("x mu")
    result = fisher(sp.exp(-abs(x - mu)) / 2, x, mu)
    assert result.fisher[0] == 1 and result.score.free_symbols == {x, mu}


@pytest.mark.parametrize(
    ("density", "hit", "expected"),
    [
        (sp.exp(theta - m) / (1 + sp.exp(theta - m)) ** 2, m, 1 / 3),
        (sp.exp(theta - m - sp.exp(theta - m)), m, 1),
        ((1 + theta * m) / 2, (m, -1, 1), 4 * np.log(3) - 4),
    ],
    ids=["logistic", "Gumbel", "decay angle"],
)
def test_quadrature_takes_over_and_says_so(density, hit, expected):
    result = fisher(density, hit, theta, {theta: 0.5})
    assert result.method == "numerical"
    assert float(result.fisher[0]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("unit", "centre"), [(1, 0), (1e-9, 0), (1e9, 0), (1e-4, 1000)])
def test_unlabelled_hits_match_scipy_in_any_unit(unit, centre):
    def integrand(x):
        good, bad = 0.2 * stats.norm.pdf(x, scale=0.1), 0.8 * stats.norm.pdf(x)
        return (x * (100 * good + bad)) ** 2 / (good + bad)

    expected = 2 * integrate.quad(integrand, 0, 12, points=[0.2, 0.5], epsabs=0)[0]
    density = 0.2 * gaussian(theta, 0.1 * unit) + 0.8 * gaussian(theta, unit)
    result = fisher(density, m, theta, {theta: centre})
    assert float(result.fisher[0]) * unit**2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "density", [gaussian(theta + t, 1), sp.sech(m - theta - 0.3 * t) / sp.pi], ids=str
)
def test_parameters_that_the_hits_cannot_separate_have_no_bound(density):
    result = fisher(density, m, [theta, t], {theta: 0, t: 1})
    assert result.fisher[0] > 0 and all(entry is sp.nan for entry in result.bound)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sp.exp(-((m - theta) ** 2)), m, theta), "density: expected an integral of 1, got 1.77"),
        ((sp.exp(-m * w), (m, 0, sp.oo), w), "density: expected an integral of 1, got 1/w"),
        ((sp.exp(-m * w), (m, 0, sp.oo), w, {w: 1}), "for every value of w"),
        (((1 + theta * m) / 2, (m, -1, 1), theta, {theta: 2}), "no negative values"),
        ((sp.exp(theta - m), (m, theta, sp.oo), theta), "tk.bounds.scalar"),
        ((sp.Heaviside(m - theta) * sp.exp(theta - m), m, theta, {theta: 0}), "no step"),
        (
            ((1 + (m - theta) / abs(m - theta) / 2) * gaussian(theta, 1), m, theta, {theta: 0}),
            "no step",
        ),
        ((sp.Max(0, 1 - abs(m - theta)), m, theta, {theta: 0}), "finite information"),
        ((sp.sech(m - theta) / sp.pi, m, theta), "at: expected values for theta"),
        ((gaussian(theta, w), m, theta, {w: -1}), "at: expected a finite positive value for w"),
        ((gaussian(theta, w), m, theta, [1]), "at: expected"),
        ((gaussian(theta, w), m, [theta, theta]), "parameters: expected distinct"),
        ((gaussian(theta, w), "m", theta), "hit: expected a symbol"),
        ((gaussian(theta, 1), (m, 1, -1), theta, {theta: 0}), "hit: expected low < high"),
        ((gaussian(theta, w), c, theta), "density: expected formulae in the hit"),
        (([], m, theta), "density: expected formulae"),
        (("exp(-m)", m, theta), "density: expected a number or a SymPy expression"),
    ],
)
def test_fisher_names_what_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        fisher(*arguments)


@each_dim
@pytest.mark.parametrize(
    "assumed",
    [SIGMA, np.ones(6), SIGMA[::-1], [np.inf, 1, 2, np.inf, 3, 1], [1, 1, 1e-7, 1, 1, 1]],
    ids=["weighted", "standard", "reversed", "dropped", "stiff"],
)
@pytest.mark.parametrize("z", [Z, Z * 1e-6, Z + 1e7], ids=["mm", "km", "far"])
def test_covariance_matches_rational_arithmetic(z, dim, assumed):
    expected = exact_covariance(z, SIGMA, dim, assumed)
    assert_same_covariance(covariance(z, SIGMA, dim, assumed), expected)


def test_covariance_holds_for_errors_that_are_not_gaussian():
    noise = np.random.default_rng(1).uniform(-1, 1, (6, 200_000)) * np.sqrt(3) * SIGMA[:, None]
    slope, position = np.polyfit(Z, noise, 1, w=1 / SIGMA[::-1])
    assert_same_covariance(np.cov(position, slope), covariance(Z, SIGMA, 2, SIGMA[::-1]), 0.01)


def test_a_batch_is_its_tracks_and_too_few_hits_give_nan():
    sigma, assumed = np.random.default_rng(2).uniform(0.1, 1, (2, 4, 6))
    assumed[3, 2:] = np.inf
    for errors, weights in ((sigma, assumed), (SIGMA, assumed), (sigma, SIGMA)):
        batch = covariance(Z, errors, 3, weights)
        errors, weights = np.broadcast_arrays(errors, weights)
        for i in range(3):
            assert_same_covariance(batch[i], exact_covariance(Z, errors[i], 3, weights[i]))
    assert np.isnan(covariance(Z, sigma, 3, assumed)[3]).all()


@each_dim
def test_no_weights_beat_the_right_ones(dim):
    assumed = np.exp(np.random.default_rng(3).normal(0, 1.5, (500, 6)))
    bound, cov = covariance(Z, SIGMA, dim), covariance(Z, SIGMA, dim, assumed)
    found = efficiency(cov, bound)
    assert found.shape == (500, dim) and found.min() > 0 and found.max() < 1 + 1e-9
    assert_allclose(found[0], linalg.eigvalsh(bound, cov[0]), rtol=1e-8)
    assert_allclose(efficiency(covariance(Z, SIGMA, dim, 7 * SIGMA), bound), 1)


def test_efficiency_sees_a_violation_that_the_variances_hide():
    assert_allclose(efficiency([[2, 1.5], [1.5, 2]], np.eye(2)), [1 / 3.5, 2])


def test_the_kalman_fit_sits_on_the_bound():
    fit = tk.fit(tk.parabola(Z, SIGMA, 0.0), np.zeros(6))
    assert_allclose(efficiency(fit.cov[0], covariance(Z, SIGMA, 3)), 1, rtol=1e-8)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: str(row["planes"]))
def test_tracker_matches_the_reference_summed_and_simulated(row, fit):
    tracker, tracks = two_quality(row["planes"]), 150_000
    spread = tracker.spread(assumed=FITS[fit])
    assert spread.peak == pytest.approx(row[f"peak_{fit}"], rel=1e-12)
    assert spread.variance == pytest.approx(row[f"variance_{fit}"], rel=1e-12, abs=0)

    errors = tracker.simulate(tracks, assumed=FITS[fit], seed=row["planes"])
    assert abs(np.mean(errors**2) - row[f"variance_{fit}"]) < 4 * np.std(errors**2) / tracks**0.5
    reach = 0.2 * spread.widths.min()  # so narrow that the density is flat within it
    expected = 2 * reach * row[f"peak_{fit}"] * tracks
    assert abs(np.sum(abs(errors) < reach) - expected) < 4 * expected**0.5


@each_dim
def test_density_describes_hits_that_were_drawn_and_fitted_elsewhere(dim):
    rng, H = np.random.default_rng(4), design(np.linspace(-1, 1, 6), dim)
    sigma = np.where(rng.random((20_000, 6, 1)) < 0.3, 0.1, 0.7)
    hits = sigma * rng.standard_normal(sigma.shape)
    errors = np.linalg.solve(H.T @ (H / sigma**2), H.T @ (hits / sigma**2))[:, -1, 0]

    spread = two_quality(6, good=0.1, bad=0.7, share=0.3, length=2).spread(dim)
    x = np.linspace(-10, 10, 20_001)
    below = integrate.cumulative_trapezoid(spread.density(x), x, initial=0)
    assert below[-1] == pytest.approx(1) and spread.density(0) == pytest.approx(spread.peak)
    assert stats.kstest(errors, lambda e: np.interp(e, x, below)).pvalue > 0.01


@pytest.mark.parametrize(("share", "sigma"), [(0, SIGMA), (1, SIGMA / 5)])
def test_one_quality_is_one_gaussian(share, sigma):
    tracker = two_quality(6, good=SIGMA / 5, bad=SIGMA, share=share)
    variance = exact_covariance(tracker.z, sigma, 2, sigma)[1, 1]
    assert_allclose(tracker.spread().variance, variance)
    assert_allclose(tracker.spread().peak, (2 * np.pi * variance) ** -0.5)


def test_random_patterns_approach_the_sum_and_the_fast_growth_ends():
    drawn = two_quality(13, patterns=100_000, seed=5).spread()
    assert_allclose(drawn.variance, REFERENCE[-1]["variance_weighted"], rtol=0.02)
    few, many = (two_quality(n, patterns=2000, seed=6).spread() for n in (400, 800))
    assert np.log2(many.peak / few.peak) == pytest.approx(0.5, abs=0.03)
    assert np.log2(many.variance / few.variance) == pytest.approx(-1, abs=0.05)


def test_a_seed_gives_both_fits_the_same_hits():
    tracker = two_quality(2)  # where the weights make no difference
    assert_allclose(tracker.simulate(50, seed=7), tracker.simulate(50, assumed=1, seed=7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: covariance(Z[::-1], 1), "z: expected planes in strictly increasing"),
        (lambda: covariance(Z[:2], 1, 3), "z: expected at least 3 planes"),
        (lambda: covariance(Z, -SIGMA), "sigma: expected positive"),
        (lambda: covariance(Z, SIGMA[:3]), "sigma: expected shape"),
        (lambda: covariance(Z, 1, 4), "dim: expected 1"),
        (lambda: covariance(Z, 1, 2, np.nan), "assumed: expected positive values, or inf"),
        (lambda: covariance(Z, 1, 2, np.inf), "assumed: expected at least 2 finite"),
        (lambda: covariance(Z, np.ones((2, 6)), 2, np.ones((3, 6))), "assumed: expected 2 tracks"),
        (lambda: efficiency([1, 2], np.eye(2)), "cov: expected shape"),
        (lambda: efficiency(np.eye(2), np.eye(3)), "bound: expected shape"),
        (lambda: efficiency(np.ones((2, 2)), np.eye(2)), "cov: expected a positive definite"),
        (lambda: two_quality(1), "planes: expected a whole number of at least 2"),
        (lambda: two_quality(19), "give patterns="),
        (lambda: two_quality(5, share=20), "share: expected a fraction"),
        (lambda: two_quality(5, good=[1, 2]), "good: expected one number or shape"),
        (lambda: two_quality(5, length=0), "length: expected positive"),
        (lambda: two_quality(5).simulate(0), "tracks: expected a whole number"),
        (lambda: two_quality(5).spread().density(np.nan), "error: expected finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: fisher([gaussian(theta, 1)] * 10**6, m, theta),
        lambda: fisher(gaussian(theta, 1), m, sp.symbols("p:50")),
        lambda: covariance(Z, np.broadcast_to(1.0, (10**9, 6))),
        lambda: efficiency(np.broadcast_to(np.eye(2), (10**9, 2, 2)), np.eye(2)),
        lambda: two_quality(1000, patterns=10**7),
        lambda: two_quality(5).simulate(10**10),
        lambda: two_quality(13).spread().density(np.broadcast_to(0.0, 10**8)),
    ],
)
def test_jobs_beyond_the_limits_are_refused(call):
    with pytest.raises(ValueError, match="expected at most"):
        call()
