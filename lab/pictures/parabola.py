"""Lesson 03: the parabola. Every spectrometer here is one metre long, and its particles pions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import trackkit as tk

from .. import style
from ..canvas import picture
from . import shapes
from .finale import pulls as pulls
from .frames import reach

_LENGTH = 1000.0  # mm
_TRACKS = 1000


def _detector(momentum: Any, thickness: float, n: int, sigma: float) -> tk.Model:
    """Evenly spaced planes, with the kinks of one momentum or of one for each track."""
    kink = tk.highland(momentum, thickness)[..., None] * np.ones(n)
    return tk.parabola(np.linspace(0, _LENGTH, n), sigma, kink)


def _arcs(z: Any, states: Any) -> tuple[Any, Any]:
    """Points along a track, drawn back from the state on arrival at each plane."""
    back = np.diff(z)[:, None] * np.linspace(-1, 0, 12)
    y, t, c = states[1:].T[..., None]
    return (z[1:, None] + back).ravel(), (y + t * back + c * back**2 / 2).ravel()


def _curvature_pulls(fit: tk.Fit, truth: Any) -> Any:
    return (fit.state - truth)[:, 0, 2] / fit.error[:, 0, 2]


def _pull_histograms(ax: Axes, *samples: tuple[Any, style.Role], least: float = 7.0) -> None:
    limit = reach([values for values, _ in samples], least)
    x, edges = np.linspace(-limit, limit, 281), np.linspace(-limit, limit, 6 * int(least) - 1)
    for values, role in samples:
        shapes.histogram(ax, values, edges, role)
    top = reach([0.45 / values.std() for values, _ in samples], 0.6, 2.6)
    ax.plot(x, shapes.bell(x), **style.THEORY, label="unit Gaussian")
    ax.set(xlim=(-limit, limit), ylim=(0, top), ylabel="density")
    ax.set_xlabel("pull of c at the first plane")


@picture(columns=3)
def spectrometer(
    axes: Sequence[Axes],
    field: float,
    momentum: float,
    thickness: float,
    n: int,
    sigma: float,
    seed: int,
) -> str:
    """One bent track with its hits and its fit, the same magnified, and the errors of many fits.

    ``thickness`` is in per cent.
    """
    whole, zoom, many = axes
    model = _detector(momentum, thickness / 100, n, sigma)
    c = float(tk.curvature(momentum, field))
    sample = tk.simulate(model, [0.0, -c * _LENGTH / 2, c], tracks=_TRACKS, seed=seed)
    fit = tk.fit(model, sample.hits)
    z = model.z
    along, truth = _arcs(z, sample.truth[0])
    fitted = _arcs(z, fit.state[0])[1]
    tilt = truth[-1] / _LENGTH  # taken out, so that the track ends at y = 0

    for ax, bend, least in ((whole, 0.0, 40.0), (zoom, c, 1.5)):
        base, base_at_planes = (tilt * x + bend * x * (x - _LENGTH) / 2 for x in (along, z))
        shapes.planes(ax, z)
        ax.plot(along, fitted - base, **style.SMOOTHED, label="fit")
        ax.plot(along, truth - base, **style.TRUTH, label="the particle")
        hits = sample.hits[0] - base_at_planes
        shapes.bars(ax, z, hits, sigma, style.HITS, "hits")
        drawn = np.r_[fitted - base, truth - base, hits - sigma, hits + sigma]
        top, bottom = reach(drawn.max(), 5.0), reach(drawn, least)
        ax.set(xlim=(-40, _LENGTH + 40), ylim=(-bottom, top if ax is whole else bottom))
        ax.set_xlabel("z (mm)")
    whole.set(ylabel="y (mm)", title="one track")
    zoom.set(ylabel="y − ideal parabola (mm)", title="the same, magnified")
    many.set(xlim=(-11, 11), ylim=(0, 9 / 11), xlabel="estimation error of c (%)")
    many.set(ylabel="density (per %)", title=f"{_TRACKS} tracks")
    if field == 0:
        return "With no field, every momentum gives the same curvature: zero. Nothing to measure."
    deviations, quoted = 100 * (fit.state[:, 0, 2] / c - 1), 100 * fit.error[0, 0, 2] / c
    limit = reach(deviations, 11.0, 3.0)
    shapes.histogram(many, deviations, np.linspace(-limit, limit, 51), style.SMOOTHED)
    peak = min(0.5 / quoted, 25 / limit)  # of a Gaussian with room for chance, or of one full bin
    many.set(xlim=(-limit, limit), ylim=(0, reach(peak, 9 / limit)))
    return (
        f"Sagitta {c * _LENGTH**2 / 8:.3g} mm. Kinks of {1e3 * model.kicks[0, 0, 1]:.2g} mrad. "
        f"Resolution: {quoted:.2f} % by the fit, {deviations.std():.2f} % seen."
    )


@picture(columns=3)
def step(axes: Sequence[Axes], stage: str, seen: int, kink: float, noise: float) -> str:
    """The three shadows of the error ellipsoid, before and after one stage of a step.

    ``seen`` hits came before it. ``kink`` is in mrad, and the curvature's ``noise`` in 1/km.
    """
    sigma = 0.1
    units = np.array([1, 1e3, 1e6])
    kink, noise = kink / units[1], noise / units[2]
    model = tk.parabola(100.0 * np.arange(seen), sigma, kink, curvature_noise=noise)
    start = tk.forward(model, np.zeros(seen)).filtered[-1]
    scattered = start.scatter([0, kink, 0]).scatter([0, 0, noise])
    predicted = scattered.propagate(model.transport[0])
    before, after, role = {
        "scatter": (start, scattered, style.PREDICTED),
        "propagate": (scattered, predicted, style.PREDICTED),
        "measure": (predicted, predicted.measure(0.0, sigma), style.FILTERED),
    }[stage]

    labels = ("y − estimate (mm)", "t − estimate (mrad)", "c − estimate (1/km)")
    limits = [(-limit, limit) for limit in (0.42, 4.4, 17)]
    old, new = (belief.cov * np.outer(units, units) for belief in (before, after))
    for ax, (i, j) in zip(axes, ((0, 1), (0, 2), (1, 2)), strict=True):
        ax.set(xlim=limits[i], ylim=limits[j], xlabel=labels[i], ylabel=labels[j])
        pair = np.ix_((i, j), (i, j))
        shapes.ellipse(ax, (0, 0), old[pair], style.TRUTH, "before", filled=False)
        shapes.ellipse(ax, (0, 0), new[pair], role)
        if stage == "measure" and i == 0:
            shapes.band(ax, (1, 0), 0.0, sigma, style.HITS)
    # The legend is the same at every stage, so that the frame is not painted again.
    axes[0].plot([], [], **style.PREDICTED, label="after scatter or propagate")
    axes[0].plot([], [], **style.FILTERED, label="after measure")
    axes[0].plot([], [], color=style.BLACK, linewidth=1.2, label="the hit")
    y, t, c = (f"{old[i, i] ** 0.5:.2f} → {new[i, i] ** 0.5:.2f}" for i in range(3))
    return f"Errors: y {y} mm, t {t} mrad, c {c} per km."


@picture(height=4.0)
def two_regimes(ax: Axes, field: float, thickness: float, n: int, sigma: float) -> str:
    """The fit's momentum resolution against the momentum, with its two limits."""
    return regimes(ax, None, field, thickness, n, sigma)


@picture(height=4.0)
def regimes(
    ax: Axes, yours: Callable[..., Any] | None, field: float, thickness: float, n: int, sigma: float
) -> str:
    """The fit's momentum resolution, its two limits, and a student's formulae for them."""
    p = np.geomspace(0.5, 500, 61)
    thickness = thickness / 100
    c = tk.curvature(p, field)

    def resolution(momentum: Any, matter: float) -> Any:
        model = _detector(momentum, matter, n, sigma)
        return 100 * tk.forward(model, np.zeros((len(p), n))).filtered[:, -1].error[:, 2] / c

    full, from_hits = resolution(p, thickness), resolution(p, 0.0)
    from_matter = 100 * tk.highland(p, thickness) * (n - 1) / (_LENGTH * np.sqrt(n - 2) * c)
    shapes.log_axes(ax)
    ax.plot(p, full, **style.SMOOTHED, label="the fit")
    ax.plot(p, from_hits, **style.THEORY, label="hit errors alone")
    ax.plot(p, from_matter, **{**style.THEORY, "linestyle": ":"}, label="scattering alone")
    drawn = np.r_[full, from_hits, from_matter]
    ax.set_ylim(1 / reach(1 / drawn, 20.0, 10.0), reach(drawn, 200.0, 10.0))
    ax.set(xlim=(0.5, 500), xlabel="momentum p (GeV)", ylabel="resolution (%)")
    marks = [1.0, 3.0, 10.0, 30.0, 100.0, 300.0]
    own = [yours(mark, field, thickness, n, sigma, _LENGTH) for mark in marks] if yours else []
    if own and all(result is not None for result in own):
        ax.plot(np.repeat(marks, 2), 100 * np.ravel(own), **style.YOURS, label="yours")

    low, high = np.interp([1, 100], p, full)
    crossing = np.interp(1, from_hits / from_matter, p, left=np.nan, right=np.nan)
    where = "off the picture" if np.isnan(crossing) else f"at {crossing:.3g} GeV"
    return f"{low:.2f} % at 1 GeV, {high:.1f} % at 100 GeV. The two limits cross {where}."


@picture(columns=2)
def energy_loss(axes: Sequence[Axes], loss: float, spread: float, seed: int) -> str:
    """Momenta along the track, and pulls, of fits with and without the energy loss.

    Pions of 1 GeV lose ``loss ± spread`` MeV in each plane.
    """
    left, right = axes
    z = np.linspace(0, _LENGTH, 10)
    field = 1.0
    sigma = 0.1
    mass = tk.physics.PION
    p = np.sqrt((np.hypot(1.0, mass) - 1e-3 * loss * np.arange(len(z))) ** 2 - mass**2)
    c = tk.curvature(p, field)
    kink = tk.highland(p, 0.01)
    mean, noise = (tk.curvature_change(c, p, 1e-3 * energy) for energy in (loss, spread))
    model = tk.parabola(z, sigma, kink, curvature_step=mean, curvature_noise=noise)
    sample = tk.simulate(model, [0.0, -c[0] * _LENGTH / 2, c[0]], tracks=_TRACKS, seed=seed)

    def staircase(states: Any, role: style.Role, label: str) -> None:
        momenta = tk.momentum(states[..., 2].mean(axis=0), field)
        left.step(np.r_[-80, z], np.r_[momenta[0], momenta], **role, label=label)

    readouts = []
    samples = []
    for name, assumed, role in (
        ("loss ignored", tk.parabola(z, sigma, kink), style.WRONG),
        ("loss included", model, style.SMOOTHED),
    ):
        fit = tk.fit(assumed, sample.hits)
        staircase(fit.state, role, name)
        samples.append((_curvature_pulls(fit, sample.truth), role))
        start = tk.momentum(fit.state[:, 0, 2].mean(), field)
        error = start * fit.error[0, 0, 2] / fit.state[:, 0, 2].mean()
        readouts.append(
            f"{name.capitalize()}: {start:.3f} ± {error:.3f} GeV, mean χ² {fit.chi2.mean():.1f}."
        )
    staircase(sample.truth, style.TRUTH, "the particles")
    left.set(xlim=(-80, _LENGTH + 20), ylim=(0.89, 1.02), xlabel="z (mm)")
    left.set_ylabel("typical momentum (GeV)")
    _pull_histograms(right, *samples)
    return " ".join(readouts)


@lru_cache(maxsize=256)
def _guessed(guess: float, refit: bool) -> tuple[Any, float, float, float]:
    """For pions of 2 GeV: pulls, real and quoted resolution in per cent, and mean chi-square."""
    p = 2.0
    field = 1.0
    planes = (0.01, 10, 0.1)
    c = float(tk.curvature(p, field))
    sample = tk.simulate(_detector(p, *planes), [0.0, 0.0, c], tracks=2 * _TRACKS, seed=1)
    fit = tk.fit(_detector(guess, *planes), sample.hits)
    if refit:
        fit = tk.fit(_detector(tk.momentum(fit.state[:, 0, 2], field), *planes), sample.hits)
    real, quoted = 100 * fit.state[:, 0, 2].std() / c, 100 * fit.error[:, 0, 2].mean() / c
    return _curvature_pulls(fit, sample.truth), real, quoted, fit.chi2.mean()


@picture(columns=2)
def first_guess(axes: Sequence[Axes], guess: float, refit: bool) -> str:
    """The real and the quoted resolution against the guessed momentum, and the pulls of one guess.

    Pions of 2 GeV are fitted with the kinks of ``guess`` GeV, and with ``refit`` once more.
    """
    left, right = axes
    guesses = [0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0]
    curves = np.array([_guessed(value, refit)[1:3] for value in guesses])
    values, real, quoted, chi2 = _guessed(guess, refit)
    shapes.log_axes(left, "x")
    shapes.planes(left, [guess])
    left.plot(guesses, curves[:, 0], **style.SMOOTHED, label="real error")
    left.plot(guesses, curves[:, 1], **style.PREDICTED, label="quoted by the fit")
    left.plot([guess, guess], [real, quoted], **style.HITS)
    left.set(xlim=(0.45, 55), ylim=(0, 5.5), xlabel="guessed momentum (GeV)")
    left.set_xticks([0.5, 2, 10, 50])
    left.set_ylabel("resolution (%)")
    _pull_histograms(right, (values, style.SMOOTHED), least=12.0)
    return (
        f"Real error {real:.2f} %, quoted {quoted:.2f} %. "
        f"Pull width {values.std():.2f}. Mean χ² {chi2:.1f} for 7."
    )
