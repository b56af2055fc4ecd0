"""The bound as formulae, against Lu, Bar-Shalom and Willett's equations and the numerical calls."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import trackkit as tk
from trackkit.bounds import derive_radial, derive_scalar, integrator

r, a, c, alpha, beta, sigma = sp.symbols("r a c alpha beta sigma", positive=True)
m, theta = sp.symbols("m theta", real=True)
FIELDS = ("fisher", "leibniz", "bound", "cov")
PROFILES = {
    "cosine": 1 + beta * sp.cos(sp.pi * r / a),
    "Laplace": sp.exp(-alpha * r),
    "Gaussian": sp.exp(-(r**2) / (2 * sigma**2)),
}
VALUES = {a: 2.3, alpha: 1.7, beta: 0.95, sigma: 1.4, c: 0.6, theta: 3.1}


@pytest.fixture
def no_search(monkeypatch):
    """Lu's examples must come from the table, however slow the machine is."""
    monkeypatch.setattr(integrator, "_MOST_FAILURES", 0)


@cache
def example(name, dim):
    return derive_radial(PROFILES[name], (r, a), dim)


def number(formula, values=VALUES):
    return float(sp.sympify(formula).subs(values).evalf(12))


def assert_matches(derived, numerical, values=VALUES):
    for name in FIELDS:
        expected = getattr(numerical, name)[0, 0]
        assert_allclose(number(getattr(derived, name), values), expected, 1e-7, 1e-12, err_msg=name)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("name", PROFILES)
def test_lus_examples_are_short_and_match_the_quadrature(name, dim, no_search):
    derived = example(name, dim)
    has_no_closed_form = name == "cosine" and dim > 1
    assert derived.method == ("integral kept" if has_no_closed_form else "closed form")
    assert not sp.Tuple(derived.leibniz, derived.cov).has(sp.Integral)
    assert max(sp.count_ops(getattr(derived, field)) for field in FIELDS) < 40
    rng = np.random.default_rng([dim, len(name)])
    unit = 10 ** rng.uniform(-3, 3)
    x = rng.uniform(0.3, 3, 3).tolist()
    values = {a: unit * x[0], alpha: x[1] / unit, sigma: unit * x[2], beta: rng.uniform(0.1, 1)}
    values = {symbol: sp.Rational(f"{value:.3g}") for symbol, value in values.items()}
    assert_matches(derived, tk.bounds.radial(PROFILES[name].subs(values), values[a], dim), values)


def test_the_raised_cosine_is_equations_43_to_52(no_search):
    derived = derive_radial(1 + beta * sp.cos(r), (r, sp.pi), 2)
    integral = sp.Integral(r * sp.sin(r) ** 2 / (1 + beta * sp.cos(r)), (r, 0, sp.pi))
    norm = sp.pi**2 - 4 * beta
    assert derived.score == beta * sp.sin(r) / (1 + beta * sp.cos(r))
    assert derived.fisher == beta**2 * integral / norm
    assert derived.leibniz == sp.pi**2 * (1 - beta) / norm
    assert derived.bound == (sp.pi**2 - 4) ** 2 / (norm * integral)
    assert sp.cancel(derived.cov - (sp.pi**4 / 4 + beta * (12 - 3 * sp.pi**2)) / norm) == 0
    assert "No closed form" in derived._repr_latex_()


def test_the_truncated_laplace_is_equations_57_to_61(no_search):
    derived = example("Laplace", 2)
    x = a * alpha
    e = sp.exp(-x)
    norm = 1 - e - x * e
    assert derived.fisher == alpha**2 / 2
    for formula, printed in [
        (1 - derived.leibniz, (2 * norm - x**2 * e) / (2 * norm)),
        (derived.bound, (2 * norm - x**2 * e) ** 2 / (2 * alpha**2 * norm**2)),
        (derived.cov, (6 * norm - 3 * x**2 * e - x**3 * e) / (2 * alpha**2 * norm)),
    ]:
        assert sp.cancel(formula - printed) == 0


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_truncated_gaussian_is_equations_67_to_70(dim, no_search):
    derived = example("Gaussian", dim)
    f = PROFILES["Gaussian"]
    printed = a**dim * f.subs(r, a) / (dim * sp.Integral(f * r ** (dim - 1), (r, 0, a)))
    assert number(derived.leibniz) == pytest.approx(number(printed), rel=1e-10)
    assert derived.bound == derived.cov == sigma**2 * (1 - derived.leibniz)
    assert derived.fisher == derived.cov / sigma**4
    assert r"\sigma^{2}" in derived._repr_latex_() and r"(1 - \Lambda)" in derived._repr_latex_()


def test_the_uniform_disc_has_three_limits(no_search):
    assert sp.limit(example("Gaussian", 2).bound, sigma, sp.oo) == a**2 / 4
    assert sp.limit(example("Laplace", 2).bound, alpha, 0) == 2 * a**2 / 9
    cosine = example("cosine", 2).bound.subs({beta: 0, a: sp.pi})
    assert number(cosine) == pytest.approx(4 * (np.pi**2 - 4) ** 2 / np.pi**4)


@pytest.mark.parametrize(
    "name, norm",
    [
        ("cosine", 2 * a),
        ("Laplace", 2 * (1 - sp.exp(-alpha * a)) / alpha),
        ("Gaussian", sigma * sp.sqrt(2 * sp.pi) * sp.erf(a / sigma / sp.sqrt(2))),
    ],
)
def test_a_shifted_density_gives_the_formulae_of_a_ball_in_one_dimension(name, norm, no_search):
    density = PROFILES[name].subs(r, abs(m - theta)) / norm
    derived = derive_scalar(density, (m, theta - a, theta + a), m, theta)
    assert derived.method == "closed form"
    for field in FIELDS:
        assert getattr(derived, field) == getattr(example(name, 1), field)
    for hit in (2.0, 3.5):
        slope = sp.log(density).diff(theta)
        assert number(derived.score.subs(m, hit)) == pytest.approx(number(slope.subs(m, hit)))


def test_the_largest_of_n_uniform_hits_has_a_bound_of_zero():
    n = sp.Symbol("n", positive=True, integer=True)
    slit = derive_scalar(n * m ** (n - 1) / a**n, (m, 0, a), (n + 1) * m / n, a)
    assert (slit.score, slit.leibniz, slit.bound) == (-n / a, 1, 0)
    assert slit.cov == a**2 / (n * (n + 2))


@pytest.mark.parametrize(
    "density, support, estimator",
    [
        (sp.exp(-m / a) / a, (m, 0, sp.oo), m),
        (sp.exp((a - m) / c) * sp.Heaviside(m - a) / c, m, m - c),
        ((m + a) / (5 * a**2 / 2), (m, a, 2 * a), 15 * m / 23),
    ],
    ids=["fixed ends", "a moving step", "unequal speeds"],
)
def test_other_densities_match_the_quadrature(density, support, estimator, monkeypatch):
    monkeypatch.setattr(integrator, "_SECONDS", 60)
    derived = derive_scalar(density, support, estimator, a)
    here = {c: VALUES[c]}
    numerical = tk.bounds.scalar(density.subs(here), support, estimator.subs(here), {a: VALUES[a]})
    assert derived.method == "closed form"
    assert_matches(derived, numerical)


@pytest.mark.parametrize(
    "profile, radius, dim",
    [
        (1 / (1 + r**2), a, 2),
        (sp.Piecewise((2 * c - r, r < c), (c / 2, True)), a + c, 1),
        (PROFILES["Gaussian"], sp.oo, 3),
        (1 + sp.cos(r), sp.pi, 2),
        (a - r, a, 2),
    ],
    ids=["by SymPy", "a step", "no edge", "no step at the edge", "infinite information"],
)
def test_other_profiles_match_the_quadrature(profile, radius, dim, monkeypatch):
    monkeypatch.setattr(integrator, "_SECONDS", 60)
    derived = derive_radial(profile, (r, radius), dim)
    assert derived.method == "closed form"
    assert_matches(derived, tk.bounds.radial(profile.subs(VALUES), radius.subs(VALUES), dim))


def test_a_flat_profile_has_no_bound():
    flat = derive_radial(1, (r, a), 2)
    assert (flat.fisher, flat.leibniz, flat.bound, flat.cov) == (0, 1, sp.nan, a**2 / 4)


def test_symbols_need_no_assumptions():
    x, radius, rate = sp.symbols("x radius rate")
    derived = derive_radial(sp.exp(-rate * x), (x, radius), 2)
    assert derived.bound.free_symbols == {radius, rate}
    assert number(derived.bound, {radius: 2.3, rate: 1.7}) == number(example("Laplace", 2).bound)


def test_a_search_that_takes_too_long_keeps_a_right_integral(monkeypatch):
    monkeypatch.setattr(integrator, "_SECONDS", 0.05)
    profile = 1 / (1 + r**4 + sp.exp(r))
    derived = derive_radial(profile, (r, a), 2)
    assert derived.method == "integral kept"
    assert_matches(derived, tk.bounds.radial(profile, VALUES[a], 2))


def test_a_wrong_answer_from_sympy_is_not_used(monkeypatch):
    monkeypatch.setattr(sp, "integrate", lambda *_: sp.S.One)
    assert derive_radial(1 / (1 + r**2), (r, a), 2).method == "integral kept"


@pytest.mark.parametrize(
    "call, arguments, message",
    [
        (derive_radial, (1, a, 2), "support: expected .symbol for r, radius."),
        (derive_radial, (1, (r, r), 2), "radius: expected a formula without r"),
        (derive_radial, (1, (r, a), 21), "at most 20 dimensions"),
        (derive_radial, (-1 - r, (r, a), 2), r"no negative values.*\(for a = "),
        (derive_radial, (1 + abs(r - c), (r, a), 2), "in a known order, got c and a"),
        (derive_radial, (1 + abs(sp.cos(r)), (r, 3), 2), "The numerical calls"),
        (derive_scalar, (1 / a, (m, 0, a), m, a), "estimator: expected an unbiased one"),
        (derive_scalar, (1 / a, (m, 0, a), a, a), "estimator: expected a formula without a"),
        (derive_scalar, (2 / a, (m, 0, a), 2 * m, a), "density: expected an integral of 1"),
        (derive_scalar, (1 / a, (m, 0, a), 2 * m, "a"), "theta: expected a symbol"),
    ],
)
def test_bad_input_is_named(call, arguments, message):
    with pytest.raises(ValueError, match=message):
        call(*arguments)


def test_it_needs_no_scipy():
    script = (
        "import sys; sys.modules['scipy'] = None\n"
        "import sympy as sp, trackkit as tk\n"
        "m, t = sp.symbols('m t', positive=True)\n"
        "assert tk.bounds.derive_radial(sp.exp(-m), (m, t), 1).fisher == 1\n"
        "assert tk.bounds.derive_scalar(1 / t, (m, 0, t), 2 * m, t).bound == 0\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
