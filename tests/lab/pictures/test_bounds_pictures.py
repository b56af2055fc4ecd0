"""The sliders of lessons 06 and 07 use fast formulae, which must agree with slower ways."""

import pytest
import sympy as sp
from scipy import integrate, stats

import trackkit as tk
import trackkit_lab as lab
from trackkit_lab.pictures import cramer_rao, leibniz

r = sp.Symbol("r")


@pytest.mark.parametrize(
    "shape, steepness, profile",
    [
        ("cosine", 0.01, 1 + 0.01 * sp.cos(r)),
        ("cosine", 0.99, 1 + 0.99 * sp.cos(r)),
        ("cosine", 1, 1 + sp.cos(r)),
        ("laplace", 10, sp.exp(-10 * r / sp.pi)),
        ("gaussian", 0.05, sp.exp(-((0.05 * r / sp.pi) ** 2) / 2)),
    ],
)
def test_the_readout_at_the_sliders_ends_is_the_librarys(shape, steepness, profile):
    exact = tk.bounds.radial(profile, sp.pi, 2)
    readout = lab.Panel(leibniz.disc, shape=shape, steepness=steepness).readout
    for name, matrix in [("Variance", exact.cov), ("bound", exact.naive), ("CRLLB", exact.bound)]:
        assert f"{name} {matrix[0, 0]:.4g} mm²" in readout


@pytest.mark.parametrize("n", [5, 23])
def test_the_readout_for_a_decay_rate_is_that_of_an_inverse_gamma_variable(n):
    rate = stats.invgamma(n, scale=n)
    readout = lab.Panel(cramer_rao.decays, quantity="rate", n=n).readout
    assert f"Bias: {100 * (rate.mean() - 1):.1f} %" in readout
    assert f"error: {1 / n / (rate.var() + (rate.mean() - 1) ** 2):.2f}." in readout


@pytest.mark.parametrize("step, n", [(0.4, 5), (1.3, 10), (4.0, 60)])
def test_the_floor_is_that_of_the_largest_hits_likelihood_ratio(step, n):
    true, rival = stats.beta(n, 1), stats.beta(n, 1, scale=1 - step / n)
    square = integrate.quad(lambda m: rival.pdf(m) ** 2 / true.pdf(m), 0.01, 1 - step / n)[0]
    assert f"floor {step**2 / (square - 1):.3f}" in lab.Panel(leibniz.rival, step=step, n=n).readout
