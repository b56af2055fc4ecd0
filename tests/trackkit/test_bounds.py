"""The Cramér-Rao-Leibniz bound against closed forms, outside quadrature and simulation."""

import json

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from oracles import DATA
from scipy import special, stats

import trackkit as tk

r, m, theta = sp.symbols("r m theta")
FIELDS = ("fisher", "leibniz", "bound", "cov")
REFERENCE = json.loads((DATA / "crllb.json").read_text())
each_example = pytest.mark.parametrize(
    "case", REFERENCE, ids=lambda c: f"{c['profile']} {c['dim']}"
)


def assert_values(result, rtol=1e-7, **expected):
    for name, value in expected.items():
        actual = getattr(result, name)
        assert_allclose(actual, np.diag(np.full(len(actual), value)), rtol=rtol, err_msg=name)


def sampled_bound(errors, scores):
    inside = scores.T @ errors / len(errors)
    return inside.T @ np.linalg.solve(scores.T @ scores / len(errors), inside)


@each_example
def test_the_examples_by_quadrature_and_by_simulation(case):
    noise = sp.sympify(case["profile"]), case["radius"], case["dim"]
    result = tk.bounds.radial(*noise)
    assert result.information == "regular" and result.bound.shape == (case["dim"],) * 2
    assert_values(result, naive=1 / case["fisher"], **{name: case[name] for name in FIELDS})

    w = tk.bounds.sample_radial(*noise, 200_000, seed=1)
    length = np.linalg.norm(w, axis=1, keepdims=True)
    scores = -sp.lambdify(r, sp.log(noise[0]).diff(r))(length) * w / length
    assert length.max() <= case["radius"]
    assert_allclose(w.T @ w / len(w), result.cov, atol=0.01 * case["cov"])
    assert_allclose(sampled_bound(w, scores), result.bound, atol=0.015 * case["bound"])


@pytest.mark.parametrize("unit", [1e-30, 1e-6, 1e9])
def test_units_and_normalisation_do_not_matter(unit):
    case = REFERENCE[1]
    result = tk.bounds.radial(1e-300 * (1 + 0.5 * sp.cos(r / unit)), np.pi * unit, 2)
    powers = dict(zip(FIELDS, (-2, 0, 2, 2), strict=True))
    assert_values(result, **{name: case[name] * unit**power for name, power in powers.items()})


@pytest.mark.parametrize(
    "sigma, radius, dim",
    [(1e-9, 1, 2), (1e9, np.pi, 2), (1, 3, 7), (1, 20, 400), (1e-6, np.inf, 3), (0.1, 1, 1)],
)
def test_the_truncated_gaussian_is_efficient(sigma, radius, dim):
    x = (radius / sigma) ** 2 / 2
    cov = sigma**2 * special.gammainc(dim / 2 + 1, x) / special.gammainc(dim / 2, x)
    result = tk.bounds.radial(sp.exp(-(r**2) / (2 * sigma**2)), radius, dim)
    assert_values(result, cov=cov, bound=cov, fisher=cov / sigma**4)


def test_the_uniform_disc_is_singular_and_has_two_limits():
    flat = tk.bounds.radial(1, sp.pi, 2)
    assert flat.information == "singular" and np.isnan(flat.bound[0, 0])
    assert_values(flat, fisher=0, leibniz=1, cov=np.pi**2 / 4)
    cosine = tk.bounds.radial(1 + 1e-20 * sp.cos(r), np.pi, 2)
    assert_values(cosine, bound=4 * (np.pi**2 - 4) ** 2 / np.pi**4)
    assert_values(tk.bounds.radial(sp.exp(-1e-20 * r**2), np.pi, 2), bound=np.pi**2 / 4)


@pytest.mark.parametrize(
    "profile, radius",
    [(1 - r, 1), (sp.sqrt(1 - r**2 / 0.7**2), 0.7), (r**-0.5, 1)]
    + [(sp.cos(np.pi / 2 / a * r), a) for a in (0.3, 1.7, 11.0)],
)
def test_infinite_information_is_reported(profile, radius):
    result = tk.bounds.radial(profile, radius, 2)
    assert result.information == "infinite"
    assert_values(result, fisher=np.inf, bound=0, naive=0)
    assert 0 < result.cov[0, 0] < radius**2 / 4


@pytest.mark.parametrize(
    "profile, radius, expected",
    [
        (1 + sp.cos(r), np.pi, {"fisher": 1, "leibniz": 0, "cov": np.pi**2 / 3 - 2}),
        ((1 - r) ** 1.1, 1, {"fisher": 1.21 * 21, "leibniz": 0}),  # only just finite
        (sp.Max(0, 1 - r) ** 2, 5, {"fisher": 12, "leibniz": 0, "cov": 0.1}),
        (1 / (1 + r**2), sp.oo, {"fisher": 0.5, "bound": 2, "cov": np.inf}),
        (sp.exp(-((r - 0.3) ** 2) / 2e-12), 1, {"fisher": 1e12, "bound": 1e-12, "cov": 0.09}),
        (sp.Piecewise((2 - r, r < 1), (0.5, True)), 2, {"leibniz": 0.75, "fisher": np.log(2) / 2}),
        (sp.exp(-abs(r - 1)), 2, {"fisher": 1, "leibniz": 1 / (np.e - 1)}),
        (1 + abs(sp.cos(r)), sp.pi, {"fisher": (np.pi - 2) / (np.pi + 2)}),
    ],
)
def test_awkward_profiles(profile, radius, expected):
    assert_values(tk.bounds.radial(profile, radius, 1), **expected)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((sp.cos(r), 3, 2), "profile: expected no negative"),
        (((r - 0.5) ** 2 - 1e-10, 1, 2), "profile: expected no negative"),
        ((sp.sqrt(1 - r), 2, 2), "profile: expected real"),
        ((0, 1, 2), "profile: expected a positive, finite integral"),
        ((r**-2, 1, 2), "profile: expected a positive, finite integral"),
        ((r + m, 1, 2), "profile: expected an expression in one symbol"),
        (("1 + r", 1, 2), "profile: expected a number or a SymPy"),
        ((1 + sp.floor(r), 1.5, 2), "profile: expected"),
        ((1, -1, 2), "radius"),
        ((1, np.nan, 2), "radius"),
        ((1, r, 2), "radius"),
        ((1, 1, 0), "dim"),
    ],
)
def test_bad_noise_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tk.bounds.radial(*arguments)


def test_three_hits_of_two_parameters():
    H, case = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 3.0]]), REFERENCE[-1]
    result = tk.bounds.linear(H, sp.exp(-(r**2) / 2), 2)
    assert_allclose(result.fisher, case["fisher"] * H.T @ H)
    assert_allclose(result.leibniz, case["leibniz"] * np.eye(2))
    assert_allclose(result.naive, np.linalg.inv(result.fisher))
    assert_allclose(result.bound, result.cov)

    w = np.random.default_rng(1).normal(size=(300_000, 3))
    w = w[np.linalg.norm(w, axis=1) < 2]
    errors = np.linalg.lstsq(H, w.T)[0].T
    assert_allclose(np.cov(errors.T), result.cov, rtol=0.015)
    assert_allclose(sampled_bound(errors, w @ H), result.bound, rtol=0.015)

    units = np.array([1e-10, 1e10])
    scaled = tk.bounds.linear(H * units, sp.exp(-(r**2) / 2), 2)
    assert_allclose(scaled.bound * np.outer(units, units), result.bound)


def test_a_projection_that_loses_a_parameter_is_singular():
    result = tk.bounds.linear([[1, 2], [2, 4], [3, 6]], sp.exp(-r), 1)
    assert result.information == "singular" and np.isnan(result.bound).all()
    with pytest.raises(ValueError, match="projection"):
        tk.bounds.linear([1, 2], 1, 1)


@pytest.mark.parametrize("value", [0, 2.5, 1e9])
def test_a_shifted_density_is_the_radial_case(value):
    density = sp.exp(-((m - theta) ** 2) / 2) / sp.sqrt(2 * sp.pi) / sp.erf(1 / sp.sqrt(2))
    result = tk.bounds.scalar(density, (m, theta - 1, theta + 1), m, {theta: value})
    assert_values(result, **{name: REFERENCE[4][name] for name in FIELDS})


def test_ends_of_unequal_speed_and_a_curved_estimator():
    density, support = (m + theta) / (5 * theta**2 / 2), (m, theta, 2 * theta)
    estimator = theta / sp.integrate(m * density, support) * m
    here = lambda x: sp.integrate(sp.apart((x * density).subs(theta, 3), m), (m, 3, 6))
    score, error = sp.log(density).diff(theta), estimator - theta
    fisher, inside, cov = (float(here(x)) for x in (score**2, score * error, error**2))
    result = tk.bounds.scalar(density, support, estimator, {theta: 3})
    assert_values(result, fisher=fisher, leibniz=1 - inside, bound=inside**2 / fisher, cov=cov)

    root = sp.sqrt(theta)  # the parameter is the square of a uniform distribution's end
    result = tk.bounds.scalar(1 / root, (m, 0, root), 3 * m**2, {theta: 2})
    assert_values(result, fisher=1 / 16, leibniz=1, cov=16 / 5)
    assert result.bound[0, 0] == 0


@pytest.mark.parametrize("n, value", [(1, 1), (1, 3e-7), (4, 2.5), (30, 1e9)])
def test_uniform_from_zero_to_theta_has_a_bound_of_exactly_zero(n, value):
    largest = n * m ** (n - 1) / theta**n
    result = tk.bounds.scalar(largest, (m, 0, theta), (n + 1) * m / n, {theta: value})
    assert (result.information, result.bound[0, 0], result.leibniz[0, 0]) == ("uninformative", 0, 1)
    assert_values(result, naive=(value / n) ** 2, cov=value**2 / (n * (n + 2)))


@pytest.mark.parametrize("value", [0, -1.3, 400])
def test_moving_steps_inside_are_edges_as_in_the_radial_case(value):
    w = abs(m - theta)
    density = sp.Piecewise(((2 - w) / 4, w < 1), (sp.Rational(1, 8), w < 2), (0, True))
    result = tk.bounds.scalar(density, m, m, {theta: value})
    assert_values(result, leibniz=0.75, fisher=np.log(2) / 2)


def test_a_step_moves_at_its_own_speed():
    root = sp.sqrt(theta)
    tail = sp.exp(-((m - root) ** 2) / 2) * sp.sqrt(2 / sp.pi)
    guess = m**2 - 2 * sp.sqrt(2 / sp.pi) * m + 4 / sp.pi - 1  # unbiased for θ
    by_range = tk.bounds.scalar(tail, (m, root, sp.oo), guess, {theta: 3})
    by_step = tk.bounds.scalar(tail * sp.Heaviside(m - root), m, guess, {theta: 3})
    assert_values(by_step, **{name: getattr(by_range, name)[0, 0] for name in FIELDS})


def test_fixed_ends_give_the_classical_bound():
    result = tk.bounds.scalar(sp.exp(-m / theta) / theta, (m, 0, sp.oo), m, {theta: 1e-6})
    assert_values(result, leibniz=0, bound=1e-12, naive=1e-12, cov=1e-12)
    gumbel = sp.exp(theta - m - sp.exp(theta - m))
    result = tk.bounds.scalar(gumbel, (m, -sp.oo, sp.oo), m - sp.EulerGamma, {theta: 1})
    assert_values(result, leibniz=0, bound=1, cov=np.pi**2 / 6)


def test_scalar_singular_and_infinite_information():
    support = (m, theta - 1, theta + 1)
    assert tk.bounds.scalar(0.5, support, m, {theta: 0}).information == "singular"
    assert tk.bounds.scalar(1 - abs(m - theta), support, m, {theta: 0}).information == "infinite"


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((1 / theta, (m, 0, theta), m, {theta: 1}), "estimator: .* bias of -0.5"),
        ((0.5, (m, theta - 1, theta + 1), m / 2, {theta: 0}), "estimator: .* slope -0.5"),
        ((1 / theta, (m, 0, theta), theta, {theta: 1}), "estimator: expected no symbols but m"),
        ((1, (m, 0, theta), 2 * m, {theta: 2}), "density: expected an integral of 1, got 2"),
        ((1, (m, 0, theta), 2 * m, {theta: 1}), "density: .* every value"),
        ((m - theta + 0.5, (m, theta - 1, theta + 1), m, {theta: 0}), "density: .* negative"),
        ((1 / theta, (m, theta, 0), m, {theta: 1}), "support: expected low < high"),
        ((1 / theta, (0, theta), m, {theta: 1}), "support"),
        ((1 / theta, (m, 0, theta), m, 1), "at"),
    ],
)
def test_bad_scalar_problems_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tk.bounds.scalar(*arguments)


def test_the_samplers_follow_their_densities_and_their_seeds():
    hits = tk.bounds.sample_scalar(m**-0.5, (m, 0, theta), {theta: 4}, 100_000, seed=1)
    assert stats.kstest(hits, lambda x: np.sqrt(x) / 2).pvalue > 0.01
    w = tk.bounds.sample_radial(sp.exp(-(r**2) / 2e-12), 1, 3, 100_000, seed=1)
    assert stats.kstest(w[:, 2] / 1e-6, "norm").pvalue > 0.01
    assert_allclose(*(tk.bounds.sample_radial(1, 1, 2, 5, seed=3) for _ in range(2)), rtol=0)


@pytest.mark.parametrize("n", [2, 3, 10, 1000])
@pytest.mark.parametrize("width", [1e-6, 3.0])
def test_two_ends_of_a_uniform_distribution_and_the_limit_towards_it(n, width):
    flat, nearly = tk.bounds.two_ends(n, width), tk.bounds.two_ends(n, width, 1e7 * width)
    assert (flat.information, nearly.information) == ("singular", "regular")
    assert np.isnan(flat.bound).all() and not flat.bias.any()
    for result in (flat, nearly):
        assert_allclose(result.cov * (n * n - 1) * (n + 2) / width**2, [[n, -1], [-1, n]])
        assert_allclose(result.fisher * (width / n) ** 2, [[1, -1], [-1, 1]])
        assert_allclose(result.leibniz, np.eye(2), atol=1e-9)
    assert_allclose(nearly.bound, 3 * n * (width / (n + 1) / (n + 2)) ** 2)


@pytest.mark.parametrize("n, sigma", [(2, 0.3), (5, 0.5), (8, 1.5)])
def test_two_ends_of_a_truncated_gaussian_against_simulation(n, sigma):
    def law(low, high):
        reach = (high - low) / 2 / sigma
        return stats.truncnorm(-reach, reach, (low + high) / 2, sigma)

    def errors_of(hits):
        low, high = hits.min(axis=1), hits.max(axis=1)
        return np.c_[n * low - high, n * high - low] / (n - 1) - [1, 3]

    hits = np.random.default_rng(1).normal(2, sigma, 800_000)
    hits = hits[abs(hits - 2) < 1][:360_000].reshape(-1, n)
    steps = 1e-7 * np.array([[-1, 0], [0, 1]])  # outwards, so that no hit falls off
    logs = [law(*(step + [1, 3])).logpdf(hits).sum(axis=1) for step in (0 * steps[0], *steps)]
    errors, scores = errors_of(hits), np.c_[logs[0] - logs[1], logs[2] - logs[0]] / 1e-7
    result = tk.bounds.two_ends(n, 2.0, sigma)
    on_edge = errors_of(np.c_[hits[:, 1:], np.full(len(hits), 3)]).mean(axis=0)
    for actual, simulated in [
        (result.cov, errors.T @ errors / len(hits)),
        (result.fisher, scores.T @ scores / len(hits)),
        (result.bound, sampled_bound(errors, scores)),
        (result.leibniz[1], n * law(1, 3).pdf(3) * on_edge),
    ]:
        assert_allclose(actual, simulated, atol=0.025 * abs(actual).max())
    assert_allclose(result.bias, errors.mean(axis=0), atol=0.004)
    assert np.linalg.eigvalsh(result.cov - result.bound).min() > -1e-12


@pytest.mark.parametrize("arguments", [(1, 1.0), (3, 0.0), (3, np.inf), (3, 1.0, np.nan)])
def test_bad_ends_are_refused(arguments):
    with pytest.raises(ValueError, match="expected"):
        tk.bounds.two_ends(*arguments)


@pytest.mark.parametrize(
    "call, arguments",
    [
        (tk.bounds.radial, (1, 1, 10**6)),
        (tk.bounds.linear, (np.ones((10**5, 2)), 1, 1)),
        (tk.bounds.sample_radial, (1, 1, 3, 10**9)),
        (tk.bounds.sample_scalar, (1, (m, 0, theta), {theta: 1}, 10**10)),
        (tk.bounds.two_ends, (10**12, 1.0)),
    ],
)
def test_jobs_beyond_the_limits_are_refused(call, arguments):
    with pytest.raises(ValueError, match="expected at most"):
        call(*arguments)
