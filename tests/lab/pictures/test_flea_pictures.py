"""The flea's pictures read their numbers off two filters, and must agree with the library."""

import numpy as np
import pytest
from matplotlib.figure import Figure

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
