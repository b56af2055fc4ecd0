"""The flea's pictures read their numbers off two filters, and must agree with the library."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import trackkit as tk
from trackkit_lab.pictures import flea


@pytest.mark.parametrize(("sigma", "jump"), [(120, 40), (20, 200), (200, 0)])
def test_the_nile_shows_the_librarys_likelihood_and_pulls(sigma, jump):
    model, axes = tk.flea(30, sigma, jump), Figure().subplots(2)
    flow = tk.simulate(model, 900.0, seed=1).hits
    readout, fit = flea.nile(axes, np.arange(30), flow, sigma, jump), tk.fit(model, flow)
    assert f"log L = {tk.log_likelihood(model, flow):.2f}." in readout
    assert f"χ² = {fit.chi2:.1f} for {fit.ndf}." in readout
    drawn = {line.get_label(): line.get_ydata() for ax in axes for line in ax.lines}
    np.testing.assert_allclose(drawn["smoothed level"], fit.state[:, 0])
    np.testing.assert_allclose(drawn["pull of the hit"], tk.residuals(model, flow).pull)


@pytest.mark.parametrize("hits", [2, 4, 30])
def test_the_curve_over_the_fleas_is_the_chi_square_distribution(hits):
    axes = Figure().subplots(1, 2)
    readout = flea.chi_square(axes, hits, seen=6, assumed_jump=0.5, seed=1)
    (curve,) = (line for line in axes[1].lines if line.get_linestyle() == "--")
    np.testing.assert_allclose(curve.get_ydata(), stats.chi2.pdf(curve.get_xdata(), hits - 1))
    assert f"probability {stats.chi2.sf(6, hits - 1):.2g}." in readout
