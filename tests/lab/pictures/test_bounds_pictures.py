"""The sliders of lessons 06 and 07 use fast formulae, which must agree with slower ways."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import trackkit as tk
import trackkit_lab as lab
from trackkit_lab.pictures import cramer_rao, intervals, leibniz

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
def test_the_slits_bound_is_that_of_the_largest_hits_likelihood_ratio(step, n):
    true, rival = stats.beta(n, 1), stats.beta(n, 1, scale=1 - step / n)
    square = integrate.quad(lambda m: rival.pdf(m) ** 2 / true.pdf(m), 0.01, 1 - step / n)[0]
    assert f"bound {step**2 / (square - 1):.3f}" in lab.Panel(leibniz.rival, step=step, n=n).readout


def coverage(function, **settings):
    readout = lab.Panel(function, **settings).readout
    return float(re.search(r"Coverage: ([\d.]+)", readout)[1]) / 100


@pytest.mark.parametrize("prior, drawn", [(np.inf, False), (1.0, False), (1.0, True)])
def test_the_coverage_of_credible_intervals_is_that_of_a_simulation(prior, drawn):
    rng = np.random.default_rng(1)
    truth = rng.normal(size=200_000) if drawn else 2.0
    weight = 1 + prior**-2
    estimate = (truth + rng.normal(size=200_000)) / weight
    expected = np.mean(weight * (estimate - truth) ** 2 < 1)
    found = coverage(intervals.beliefs, prior=prior, truth=2.0, drawn=drawn)
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("n, rise", [(3, 1.0), (3, 4.0), (40, 9.0)])
def test_coverage_is_the_share_of_experiments_whose_chi2_at_the_truth_is_low(n, rise):
    rng = np.random.default_rng(2)
    times = rng.exponential(size=(50_000, n))
    mean = times.mean(axis=1, keepdims=True)
    curve = 2 * (stats.expon.logpdf(times, scale=mean) - stats.expon.logpdf(times)).sum(axis=1)
    parabola = n * (1 / mean - 1) ** 2
    for rule, chi2 in [("curve", curve), ("parabola", parabola)]:
        found = coverage(intervals.lifetimes, rule=rule, n=n, rise=rise)
        assert found == pytest.approx(np.mean(chi2 < rise), abs=0.008)
    slit = -2 * n * np.log(rng.random((50_000, n)).max(axis=1))
    assert coverage(intervals.slit, n=n, rise=rise) == pytest.approx(
        np.mean(slit < rise), abs=0.008
    )


def test_the_simulated_laplace_bound_is_the_librarys():
    exact = tk.bounds.radial(sp.exp(-0.7 * r), 2, 1)
    readout = lab.Panel(leibniz.laplace, yours=None, alpha=0.7, cut=2.0).readout
    found = [float(x) for x in re.findall(r"[\d.]+(?= mm²)", readout)]
    assert found == pytest.approx([exact.cov[0, 0], exact.bound[0, 0], exact.naive[0, 0]], rel=0.03)
    assert "Your" not in readout


def test_the_trackers_bound_is_the_inverse_of_its_mean_information():
    tracker = tk.information.two_quality(7, share=0.3)
    information = tracker.probability @ tracker.sigma**-2 @ tracker.z**2
    readout = lab.Panel(cramer_rao.catching_up, planes=7, share=30).readout
    assert f"bound {1e6 / np.sqrt(information):.1f} µrad" in readout
