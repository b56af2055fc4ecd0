"""`fisher` for counts, against SciPy's distributions; and all its advice, followed."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

import trackkit as tk
from trackkit.information import fisher

m = sp.Symbol("m", real=True)
k, n = sp.symbols("k n", integer=True)
theta, a, p = sp.symbols("theta a p", positive=True)
DECAY = sp.exp(-m / theta) / theta


def poisson(mean, count=k):
    return mean**count * sp.exp(-mean) / sp.factorial(count)


def summed(probabilities, values):
    """J by finite differences of SciPy's probabilities."""
    values, counts = np.array(values), np.arange(400)
    steps = 1e-6 * np.eye(len(values))
    slopes = [
        probabilities(counts, *(values + h)) - probabilities(counts, *(values - h)) for h in steps
    ]
    here = probabilities(counts, *values)
    scaled = np.array(slopes)[:, here > 1e-30] / 2e-6 / np.sqrt(here[here > 1e-30])
    return scaled @ scaled.T


@pytest.mark.parametrize(
    "law, hit, parameter, expected",
    [
        (poisson(theta), k, theta, 1 / theta),
        (poisson(a * theta + p), (k, 0, sp.oo), theta, a**2 / (a * theta + p)),
        (sp.binomial(n, k) * p**k * (1 - p) ** (n - k), (k, 0, n), p, n / (p * (1 - p))),
        (sp.binomial(10, k) * p**k * (1 - p) ** (10 - k), k, p, 10 / (p * (1 - p))),
        (p**k * (1 - p) ** (1 - k), (k, 0, 1), p, 1 / (p * (1 - p))),
        (sp.Piecewise((p, k < 2), (1 - 2 * p, True)), (k, 0, 2), p, 2 / (p * (1 - 2 * p))),
        (p * (1 - p) ** (k - 1), (k, 1, sp.oo), p, 1 / (p**2 * (1 - p))),
    ],
)
def test_counts_have_the_textbook_information(law, hit, parameter, expected):
    result = fisher(law, hit, parameter)
    assert result.method == "closed form" and sp.simplify(result.fisher[0] - expected) == 0


@pytest.mark.parametrize(
    "law, reference, method",
    [
        (
            p * poisson(theta) + (1 - p) * poisson(sp.Integer(150)),
            lambda k, t, p: p * stats.poisson.pmf(k, t) + (1 - p) * stats.poisson.pmf(k, 150),
            "numerical",
        ),
        (
            sp.gamma(k + theta) / sp.gamma(theta) / sp.factorial(k) * p**theta * (1 - p) ** k,
            stats.nbinom.pmf,
            "numerical",
        ),
        (poisson(theta**2 * p), lambda k, t, p: stats.poisson.pmf(k, t * t * p), "closed form"),
    ],
)
def test_counts_with_two_parameters_match_scipy(law, reference, method):
    values = np.random.default_rng(1).uniform([1, 0.3], [5, 0.7]).tolist()
    result = fisher(law, k, [theta, p], dict(zip([theta, p], values, strict=True)))
    assert result.method == method
    assert_allclose(
        np.array(result.fisher, dtype=float), summed(reference, values), rtol=1e-6, atol=1e-8
    )


def test_counters_add_their_information_and_large_means_are_exact():
    result = fisher([poisson(theta + a), poisson(3 * a)], k, [theta, a], {theta: 10**9, a: 6})
    assert result.bound[0, 0] == 10**9 + 6 + 2


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((2 * poisson(theta), k, theta, {theta: 1}), "expected a sum of 1, got 2"),
        ((poisson(theta), (k, 0, 3), theta, {theta: 3}), "expected a sum of 1, got 0.647"),
        ((poisson(theta), (k, 0, 50), theta), "at: expected values for theta"),
        ((p * (1 - p) ** k, k, p, {p: 1.5}), "no negative values"),
        ((poisson(theta), (k, -sp.oo, sp.oo), theta, {theta: 1}), "hit: expected counts from"),
        ((1 / theta, (k, 1, theta), theta), "no Fisher information"),
    ],
)
def test_bad_counts_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fisher(*arguments)


def test_advice_for_counts_too_large_to_sum(monkeypatch):
    monkeypatch.setattr("trackkit.information.counts.total.__defaults__", (400,))
    law = (poisson(theta) + poisson(theta + 1)) / 2
    with pytest.raises(ValueError, match="give a range .* about their mean"):
        fisher(law, k, theta, {theta: 900})
    result = fisher(law, (k, 705, 1100), theta, {theta: 900})
    assert float(result.bound[0]) == pytest.approx(900.75, rel=1e-5)


@pytest.mark.parametrize("law, expected", [(poisson(p, m), 2), (p * (1 - p) ** m, 8)])
@pytest.mark.parametrize("hit", [m, (m, 0, sp.oo)])
def test_advice_for_a_count_that_was_not_declared(law, expected, hit):
    with pytest.raises(ValueError, match="integer=True"):
        fisher(law, hit, p, {p: 0.5})
    assert float(fisher(law.subs(m, k), k, p, {p: 0.5}).fisher[0]) == pytest.approx(expected)


@pytest.mark.parametrize("at", [None, {theta: 2}])
@pytest.mark.parametrize(
    "density, expected", [(DECAY, 1), (m / theta**2 * sp.exp(-((m / theta) ** 2) / 2), 4)]
)
def test_advice_for_a_missing_range(density, expected, at):
    with pytest.raises(ValueError, match=r"give hit=\(m, low, high\)$"):
        fisher(density, m, theta, at)
    assert fisher(density, (m, 0, sp.oo), theta, at).fisher[0] == (expected / theta**2).subs(
        at or {}
    )


def test_advice_for_cases_with_a_fixed_edge():
    cases = sp.Piecewise((DECAY, m >= 0), (0, True))
    with pytest.raises(
        ValueError, match=r"values for theta.*without cases, and hit=\(m, low, high\)$"
    ):
        fisher(cases, m, theta)
    assert float(fisher(cases, m, theta, {theta: 2}).fisher[0]) == pytest.approx(0.25)
    assert fisher(DECAY, (m, 0, sp.oo), theta).fisher[0] == theta**-2


def test_advice_for_a_width_of_unknown_sign():
    w = sp.Symbol("w")
    with pytest.raises(ValueError, match="positive=True"):
        fisher(DECAY.subs(theta, w), (m, 0, sp.oo), w)
    assert fisher(DECAY, (m, 0, sp.oo), theta).method == "closed form"


@pytest.mark.parametrize(
    "density, hit, estimator, variance",
    [
        (sp.Piecewise((1 / theta, (m >= 0) & (m <= theta)), (0, True)), m, 2 * m, 4 / 3),
        (sp.Heaviside(m - theta) * sp.exp(theta - m), m, m - 1, 1),
        (sp.exp(theta - m), (m, theta, sp.oo), m - 1, 1),
    ],
)
def test_advice_for_an_edge_that_moves(density, hit, estimator, variance):
    with pytest.raises(ValueError, match="same density and hit to tk.bounds.scalar$"):
        fisher(density, hit, theta, {theta: 2})
    result = tk.bounds.scalar(density, hit, estimator, {theta: 2})
    assert result.bound[0, 0] == 0 and result.cov[0, 0] == pytest.approx(variance)


def test_a_fixed_step_beside_a_moving_corner_is_regular():
    mass = 2 - sp.exp(-theta)
    density = sp.Heaviside(m) * sp.exp(-abs(m - theta)) / mass
    expected = 1 - (mass.diff(theta) / mass).subs(theta, 1.0) ** 2  # the variance of ±1
    assert float(fisher(density, m, theta, {theta: 1}).fisher[0]) == pytest.approx(float(expected))
