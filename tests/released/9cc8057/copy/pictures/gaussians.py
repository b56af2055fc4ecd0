"""Lesson 00: a first track, and the product and the convolution of two Gaussians."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import trackkit as tk

from trackkit_lab import style
from trackkit_lab.canvas import picture
from . import shapes
from .frames import reach

_X = np.linspace(-6, 10, 500)


def _density(ax: Axes, belief: tk.Gaussian, role: style.Role, label: str) -> str:
    mean, error = belief.state[0], belief.error[0]
    ax.plot(_X, shapes.bell(_X, mean, error), **role, label=label)
    return f"{mean:.2f} ± {error:.2f} mm"


def detector(ax: Axes, sigma: float, scatter: float, seed: int) -> str:
    """A track that crosses ten planes, its blurred hits, and the fitted track with its error band.

    ``scatter`` is in mrad.
    """
    z = 100.0 * np.arange(10)
    model = tk.line(z, sigma, scatter / 1000)
    sample = tk.simulate(model, [0, 0], seed=seed)
    # Aim the particle so that it crosses the picture gently, whatever its kinks.
    aim = 0.004 * (z - z.mean()) - np.polyval(np.polyfit(z, sample.truth[:, 0], 1), z)
    truth, hits = sample.truth[:, 0] + aim, sample.hits + aim
    fit = tk.fit(model, hits)
    state, error = fit.state[:, 0], fit.error[:, 0]
    shapes.planes(ax, z)
    ax.plot(z, truth, **style.TRUTH, label="the true track", zorder=3)
    shapes.bars(ax, z, hits, sigma, style.HITS, "hits, with their errors")
    shapes.ribbon(ax, z, state, error, style.SMOOTHED, "the fit, with its error")
    ax.set(xlim=(-40, 940), xlabel="along the detector, z (mm)", ylabel="position (mm)")
    top = reach([np.abs(hits) + sigma, truth], 6, 1.5)
    ax.set_ylim(-top, top)
    return (
        f"One hit is good to {sigma:.2f} mm. The fit is good to {error[5]:.2f} mm in the middle, "
        f"and to {error[0]:.2f} mm at the ends."
    )


def product(ax: Axes, hit: float, sigma: float, yours: Callable[..., Any] | None = None) -> str:
    """Three bell curves: a prior of 0 ± 1.5 mm, a hit's likelihood, and their narrower product."""
    before = tk.Gaussian.from_cov(0.0, 1.5**2)
    ax.set(xlim=(-6, 10), ylim=(0, 1.1), xlabel="position (mm)", ylabel="density (1/mm)")
    first = _density(ax, before, style.PREDICTED, "belief before (prior)")
    likelihood = shapes.bell(_X, hit, sigma)
    ax.plot(_X, likelihood, color=style.BLACK, linewidth=1.2, label="the hit (likelihood)")
    result = _density(ax, before.measure(hit, sigma), style.FILTERED, "their product (posterior)")
    readout = f"{first} and {hit:.2f} ± {sigma:.2f} mm give {result}."
    if yours is None or (answer := yours(0.0, 1.5, hit, sigma)) is None:
        return readout
    mean, error = (float(np.squeeze(part)) for part in answer)
    x = mean + error * np.linspace(-3, 3, 13)
    ax.plot(x, shapes.bell(x, mean, error), **style.YOURS, label="yours")
    return f"{readout} Yours: {mean:.2f} ± {error:.2f} mm."


@picture(columns=2, widths=(2, 3))
def convolution(axes: Sequence[Axes], sigma: float, jump: float, seed: int) -> str:
    """Forty possible positions before and after a random jump, and the belief that it widens."""
    left, right = axes
    luck = np.random.default_rng(seed).standard_normal((2, 4000))
    before, after = sigma * luck[0], sigma * luck[0] + jump * luck[1]
    paths = shapes.joined(np.c_[before[:40], after[:40]], [1, 0])
    left.plot(*paths, **{**style.TRUTH, "linewidth": 0.8})
    left.plot(before[:40], np.ones(40), "o", color=style.BLUE, markersize=4)
    left.plot(after[:40], np.zeros(40), "o", color=style.ORANGE, markersize=4)
    edge = reach([before[:40], after[:40]], 12, 1.5)
    span = (-edge, edge)
    left.set(xlim=span, ylim=(-0.15, 1.15), xlabel="position (mm)")
    left.set_yticks([0, 1], ["after", "before"])

    x = np.linspace(*span, 500)
    error = tk.Gaussian.from_cov(0.0, sigma**2).scatter(jump).error[0]
    pale = {"color": "#c4c4c4"}  # a darker outline would hide the dotted curve that lies on it
    shapes.histogram(right, after, np.linspace(*span, 61), pale, "4000 simulated kicks")
    right.plot(x, shapes.bell(x, 0, sigma), **style.FILTERED, label="belief before")
    right.plot(x, shapes.bell(x, 0, error), **style.PREDICTED, label="belief after")
    right.set(xlim=span, ylim=(0, 0.45), xlabel="position (mm)", ylabel="density (1/mm)")
    return f"Width after the kick: {error:.2f} mm. In the simulation: {after.std():.2f} mm."
