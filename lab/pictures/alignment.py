"""Lesson 12: alignment."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import trackkit as tk
from trackkit.core.fitting import chi2_probability

from .. import style
from ..canvas import picture
from . import frames, shapes

_PLANES = np.arange(6)
_Z = 150.0 * _PLANES
_SIGMA, _SCATTER = 0.004, 1e-4  # mm and rad
_ASTRAY = np.array([0.0, 70.0, 30.0, 95.0, 40.0, 0.0])  # µm
_FEWEST = 30  # tracks in a slice: with fewer, a fraction is mostly chance
_DOTS = {**style.HITS, "markersize": 2, "markeredgewidth": 0}


@lru_cache(maxsize=8)
def _beam(tracks: int, scatter: float, seed: int) -> tuple[Any, Any]:
    """The x and y hits of a perfect telescope."""
    rng = np.random.default_rng(seed)
    start = np.c_[rng.uniform(-5, 5, 2 * tracks), rng.normal(0, 3e-4, 2 * tracks)]
    hits = tk.simulate(tk.line(_Z, _SIGMA, scatter), start, seed=rng).hits
    return hits[:tracks], hits[tracks:]


@lru_cache(maxsize=32)
def _reduced_weight(scatter: float, sigma: float = _SIGMA, z: tuple[float, ...] = tuple(_Z)) -> Any:
    """G, from the residuals σ² G m of the fit to each unit hit."""
    unit = np.eye(len(z))
    return (unit - tk.fit(tk.line(z, sigma, scatter), unit).state[..., 0]) / sigma**2


def _plane_axis(ax: Axes, ylabel: str, ylim: tuple[float, float]) -> None:
    ax.plot([-0.5, 5.5], [0, 0], color="#dddddd", linewidth=1, zorder=0)
    ax.set(xlim=(-0.5, 5.5), xticks=_PLANES, xlabel="plane", ylabel=ylabel, ylim=ylim)


def _against_y(ax: Axes, y: Any, residual: Any, reach: float) -> None:
    """Residuals beyond ``reach`` are drawn at the edge."""
    ax.plot(y, residual.clip(-0.99 * reach, 0.99 * reach), **_DOTS, label="one track")
    ax.set(xlabel="y in the chosen plane (mm)", ylabel="its x residual (µm)", ylim=(-reach, reach))


@picture(columns=2)
def misaligned(axes: Sequence[Axes], plane: int, dx: float, rotation: float, seed: int) -> str:
    """The mean unbiased x residual of six planes, and one plane's residuals against y.

    That plane is shifted by ``dx`` (µm) and turned by ``rotation`` (mrad).
    """
    left, right = axes
    x, y = _beam(500, _SCATTER, seed)
    x = x - (plane == _PLANES) * (dx - rotation * y) / 1000
    weight = _reduced_weight(_SCATTER)
    force = x @ weight
    residual = 1000 * force / weight.diagonal()
    mean = residual.mean(axis=0)

    _plane_axis(left, "x residual (µm)", (-300, 300))
    shapes.bars(left, _PLANES, mean, residual.std(axis=0), {"color": style.BLUE}, "mean and spread")
    _against_y(right, y[:, plane], residual[:, plane], 300)
    slope, offset = np.polyfit(y[:, plane], residual[:, plane], 1)
    ends = np.array([-6, 6])
    right.plot(ends, offset + slope * ends, **style.SMOOTHED, label="their trend")
    right.set_xlim(-6, 6)
    return (
        f"Plane {plane}: residual {offset:+z.0f} µm at y = 0, slope {slope:+z.1f} µm/mm. "
        f"χ² per degree of freedom in x: {np.sum(force * x) / (4 * len(x)):.1f}."
    )


@picture(columns=2)
def creeping(axes: Sequence[Axes], rounds: int, scatter: float, unbiased: bool) -> str:
    """What is left of six planes' misalignment, as they are shifted by their mean residuals.

    ``scatter`` is in µrad.
    """
    left, right = axes
    weight = _reduced_weight(scatter * 1e-6)[1:-1, 1:-1]
    response = weight / weight.diagonal()[:, None] if unbiased else _SIGMA**2 * weight
    history = [_ASTRAY[1:-1]]
    for _ in range(100):
        history.append(history[-1] - response @ history[-1])
    worst = np.abs(history).max(axis=1)

    _plane_axis(left, "misalignment left (µm)", (-50, 150))
    left.plot(_ASTRAY, **style.TRUTH, marker="o", label="at the start")
    now = np.pad(history[rounds], 1).clip(-45, 145)
    left.plot(now, **style.FILTERED, marker="o", label="after these rounds")
    right.plot(worst.clip(1e-3, 1e5), color=style.BLUE, linewidth=1.2)
    right.plot(rounds, worst[rounds].clip(0.1, 1000), color=style.BLUE, marker="o", clip_on=False)
    shapes.log_axes(right, "y")
    right.set(xlim=(0, 100), ylim=(0.1, 1000), xlabel="round", ylabel="worst plane (µm)")
    factor = np.abs(1 - np.linalg.eigvals(response)).max()
    return (
        f"Round {rounds}: the worst plane is {worst[rounds]:.3g} µm off. "
        f"In the long run, each round multiplies this by {factor:.3f}."
    )


@picture(columns=2)
def simultaneous(
    axes: Sequence[Axes], yours: Callable[..., Any] | None, tracks: int, scatter: float, seed: int
) -> str:
    """The fitted shifts of six planes with their errors, and your own, against the truth.

    ``scatter`` is in µrad.
    """
    left, right = axes
    theta = scatter * 1e-6
    x = _beam(1000, theta, seed)[0][:tracks] - _ASTRAY / 1000
    result = tk.alignment.align(tk.Hits(_Z, x), _SIGMA, theta, fixed=(0, 5))
    dx, error = 1000 * result.dx, 1000 * result.error["dx"]

    reach = frames.reach(np.abs(dx - _ASTRAY) + error, 25)
    _plane_axis(left, "shift dx (µm)", (-25 - reach, 125 + reach))
    left.plot(_ASTRAY, **style.TRUTH, label="true")
    shapes.bars(left, _PLANES, dx, error, style.SMOOTHED, "fitted")
    _plane_axis(right, "fitted − true (µm)", (-reach, reach))
    shapes.bars(right, _PLANES, dx - _ASTRAY, error, style.SMOOTHED)
    readout = f"Plane 2 is found to ± {error[2]:.2f} µm."
    if yours is None or (own := yours(x, _Z, _SIGMA, theta)) is None:
        return readout
    if np.shape(own) != (2, 6):
        return f"{readout} Your function should return six shifts and six errors."
    own, own_error = 1000 * np.asarray(own, dtype=float)
    left.plot(own, **style.YOURS, label="yours")
    right.plot(own - _ASTRAY, **style.YOURS)
    return (
        f"{readout} You say ± {own_error[2]:.2f} µm, and your shifts are within "
        f"{np.abs(own - dx).max():.2f} µm of the library's."
    )


def _movements(y: Any) -> dict[str, tuple[Any, style.Role]]:
    """How far four movements of unit size take the x hits of tracks at ``y``, and their colours."""
    s = np.linspace(-1, 1, 6) + 0 * y
    return {
        "shift": (1 + 0 * s, style.BACKWARD),
        "shear": (s, style.PREDICTED),
        "bow": (1 - s**2, style.WRONG),
        "twist": (-s * y / 5, style.FILTERED),
    }


@picture(columns=2)
def weak_modes(axes: Sequence[Axes], mode: str, size: float, divergence: float) -> str:
    """Three tracks in a deformed telescope, and the rise in χ² against the deformation's size.

    A "shift", "shear", "bow" or "twist" of ``size`` µm, in a beam of ``divergence`` mrad.
    """
    left, right = axes
    start, slope = np.array([[-5.0], [5.0], [0.0]]), np.array([[1.0], [1.0], [-1.0]])
    true = np.array([[150.0], [0.0], [-150.0]]) + np.array([[-0.08], [0.05], [-0.03]]) * _Z
    seen = true - size * _movements(start + slope * divergence * (_Z - 375) / 1000)[mode][0]
    shapes.planes(left, _Z)
    left.plot(*shapes.joined(_Z, true), **style.TRUTH, label="true tracks")
    hits = {**style.HITS, "linestyle": "-", "linewidth": 1}
    left.plot(*shapes.joined(_Z, seen), **hits, label="hits")
    left.set(xlim=(-30, 780), ylim=(-300, 300), xlabel="z (mm)", ylabel="x (µm)")

    # Only a track's slope bends the twist, so one track at the typical slope stands for all.
    sizes = np.linspace(-100, 100, 801)
    costs = {}
    for name, (moved, role) in _movements(divergence * (_Z - 375) / 1000).items():
        cost = 1000 * abs(moved @ _reduced_weight(_SCATTER) @ moved) / 1000**2
        costs[name] = cost * (2 if name == "twist" else 1)  # a twist moves y as it moves x
        right.plot(sizes, (costs[name] * sizes**2).clip(max=100), **role, label=name)
    rise = costs[mode] * size**2
    marker = {"marker": "o" if rise <= 30 else "^", "markersize": 8}  # an arrow when off the scale
    right.plot(size, min(rise, 30), **{**style.HITS, **marker}, clip_on=False)
    right.set(xlim=(-105, 105), ylim=(-2, 30), xlabel="size (µm)", ylabel="rise in χ², 1000 tracks")
    if costs[mode] < 1e-12 * costs["bow"]:  # rounding error
        return f"χ² does not change. No number of tracks can measure this {mode}."
    error = f"to ± {costs[mode] ** -0.5:.2g} µm"
    return f"χ² rises by {rise:.1f}. A thousand tracks measure the {mode} {error}."


def _bowed(curvature: Any, bow: float, momentum: float, seed: int) -> tk.Fit:
    """Parabolas, fitted to tracks in planes with a ``bow`` (µm). Kinks suit the ``momentum``."""
    scatter = _SCATTER * 5 / momentum
    start = np.outer(curvature, [0, 0, 1])
    model = tk.parabola(_Z, _SIGMA, scatter)
    return tk.fit(model, tk.simulate(model, start, seed=seed).hits - bow / 1000 * _bow(_Z))


def _bow(z: Any) -> Any:
    return 1 - (z / 375 - 1) ** 2


@picture(columns=2)
def sagitta(axes: Sequence[Axes], bow: float, momentum: float, evidence: str, seed: int) -> str:
    """Arcs of both charges in a bowed telescope, and one test that might reveal the bow.

    The field is 1 T, ``bow`` is in µm and ``momentum`` in GeV. The ``evidence`` is "χ²",
    "both charges", "a known mass" or "no field".
    """
    left, right = axes
    c = float(tk.curvature(momentum, 1.0))
    fine = np.linspace(0, 750, 41)
    depth = 1000 * c * 750**2 / 8
    charges = [(1, style.FILTERED, "positive"), (-1, style.PREDICTED, "negative")]
    shapes.planes(left, _Z)
    left.plot(
        *shapes.joined(fine, np.outer([-depth, depth], _bow(fine))), **style.TRUTH, label="true"
    )
    for q, role, name in charges:
        left.plot(fine, -(q * depth + bow) * _bow(fine), **role, label=f"{name}, as measured")
    left.plot(*shapes.joined(_Z, -np.outer([bow + depth, bow - depth], _bow(_Z))), **style.HITS)
    left.set(xlim=(-30, 780), ylim=(-850, 850), xlabel="z (mm)", ylabel="x − chord (µm)")

    # For a known mass, the two daughters of each pair divide twice the momentum between them.
    split = np.linspace(-0.4, 0.4, 400) * (evidence == "a known mass")
    true = c / np.array([1 + split, split - 1])
    fit = _bowed(true.ravel() * (evidence != "no field"), bow, momentum, seed)
    measured = fit.state[:, 0, 2].reshape(true.shape)
    ratio = true / measured
    if evidence == "χ²":
        shapes.histogram(right, fit.prob, np.linspace(0, 1, 11), style.SMOOTHED)
        right.plot([0, 1], [1, 1], **style.THEORY)
        right.set(xlim=(0, 1), ylim=(0, 2), xlabel="χ² probability", ylabel="density")
        return f"χ² per degree of freedom: {fit.chi2.sum() / fit.ndf.sum():.3f}."
    if evidence == "both charges":
        for values, (_, role, _) in zip(ratio, charges, strict=True):
            shapes.histogram(right, values, np.linspace(0.7, 1.55, 69), role)
        right.plot([1, 1], [0, 60], **style.TRUTH)
        right.set(xlim=(0.7, 1.55), ylim=(0, 60), xlabel="measured p / true p", ylabel="density")
        plus, minus = momentum / np.mean(1 / ratio, axis=1)
        return (
            f"{momentum:g} GeV is measured as {plus:.1f} if positive, and {minus:.1f} if negative."
        )
    if evidence == "a known mass":
        mass = np.sqrt(ratio.prod(axis=0))
        difference = 2 * momentum * split
        right.plot(difference, mass, **_DOTS)
        right.plot([-50, 50], [1, 1], **style.TRUTH)
        right.set(xlim=(-50, 50), ylim=(0.85, 1.35), xlabel="p₊ − p₋ (GeV)")
        right.set_ylabel("measured mass / true mass")
        slope = np.polyfit(difference, mass, 1)[0]
        return (
            f"The mean mass is off by {100 * (mass.mean() - 1):+z.1f} %. "
            f"It changes by {1000 * slope:+z.1f} % for each 10 GeV of p₊ − p₋."
        )
    found = 1000 * measured.ravel() * 750**2 / 8
    shapes.histogram(right, found, np.linspace(-130, 130, 66), style.SMOOTHED)
    right.plot([0, 0], [0, 0.12], **style.TRUTH)
    right.set(xlim=(-130, 130), ylim=(0, 0.12), ylabel="density (1/µm)")
    right.set_xlabel("sagitta of a straight track (µm)")
    error = found.std() / np.sqrt(found.size)
    return f"{found.size} straight tracks measure the bow: {found.mean():z.1f} ± {error:.1f} µm."


@lru_cache(maxsize=4)
def _residuals(hits: tk.Hits, sigma: float, scatter: float) -> Any:
    return 1000 * tk.residuals(tk.line(hits.z, sigma, scatter), hits.x).value


@picture(columns=2)
def before_and_after(
    axes: Sequence[Axes], stages: Mapping[str, tk.Hits], stage: str, plane: int
) -> str:
    """The unbiased x residuals of one plane of the measured telescope: against y, and counted."""
    left, right = axes
    hits: Any = stages[stage]
    residual = _residuals(hits, _SIGMA, _SCATTER)[:, plane]
    reach = frames.reach(np.nanpercentile(np.abs(residual), 80), 40, 3)
    _against_y(left, hits.y[:, plane], residual, reach)
    left.set_xlim(0, 10.6)
    edges = np.linspace(-reach, reach, 61)
    shapes.histogram(right, residual, edges, style.FILTERED)
    peak = np.histogram(residual, edges)[0].max() / np.isfinite(residual).sum() / np.diff(edges)[0]
    right.set(xlim=(-reach, reach), ylim=(0, frames.reach(1.1 * peak, 0.01)))
    right.set(xlabel="x residual (µm)", ylabel="density (1/µm)")
    low, median, high = np.nanpercentile(residual, [15.87, 50, 84.13])
    return (
        f"Median {median:+z.1f} µm. The central 68 % lie within ± {(high - low) / 2:.1f} µm. "
        f"Standard deviation {np.nanstd(residual):.1f} µm."
    )


@picture(columns=2)
def spectrometer(axes: Sequence[Axes], prob: Any, q_over_p: Any, energy: Any) -> str:
    """The χ² probabilities of fitted tracks, and their momenta against a calorimeter's energies."""
    left, right = axes
    shapes.probabilities(left, prob, "probability of a track")
    for charge, colour, name in ((1, style.BLUE, "positive"), (-1, style.ORANGE, "negative")):
        own = np.sign(q_over_p) == charge
        dots = {**_DOTS, "color": colour, "markersize": 3.5}
        right.plot(energy[own], charge / q_over_p[own], **dots, label=name)
    right.plot([0, 100], [0, 100], **style.THEORY, label="equal")
    right.set(xlim=(0, 100), ylim=(0, 140), xlabel="energy (GeV)", ylabel="fitted momentum (GeV)")
    return f"Tracks with a probability under 1 %: {100 * np.mean(prob < 0.01):.1f} %."


@picture(columns=2)
def bad_tracks(
    axes: Sequence[Axes],
    yours: Callable[..., Any] | None,
    suspects: Mapping[str, Any],
    prob: Any,
    suspect: str,
) -> str:
    """How the measured tracks are spread in one quantity, and the fraction that fits badly."""
    left, right = axes
    values = suspects[suspect]
    ticks = MaxNLocator(14, steps=[1, 2, 4, 8, 10])
    edges = np.asarray(ticks.tick_values(*np.percentile(values, [0.5, 99.5])))
    middle = (edges[1:] + edges[:-1]) / 2
    counts = np.histogram(values, edges)[0]
    ends = 2 * edges[[0, -1]] - middle[[0, -1]]
    left.stairs(counts, edges, color=style.BLUE, linewidth=1.6)
    left.set(xlim=ends, ylim=(0, 1.1 * counts.max()), xlabel=suspect, ylabel="tracks")
    right.plot(ends, [100 * np.mean(prob < 0.01)] * 2, **style.THEORY, label="all tracks")
    right.set(xlim=ends, ylim=(0, 105), xlabel=suspect, ylabel="bad tracks (%)")
    if yours is None or (own := yours(values, prob, edges)) is None:
        return "The fraction of bad tracks in each slice appears once your function counts them."
    if np.shape(own) != (2, len(middle)):
        return "Your function should return two counts for each slice."
    tracks, bad = np.asarray(own, dtype=float)
    percent = np.where(tracks >= _FEWEST, 100 * bad / tracks.clip(1), np.nan)
    right.plot(middle, percent, **style.YOURS, label=f"your slices of {_FEWEST} tracks or more")
    k = np.argmax(np.nan_to_num(percent))
    return (
        f"The worst slice is from {edges[k]:zg} to {edges[k + 1]:zg}: "
        f"{bad[k]:g} of its {tracks[k]:g} tracks are bad."
    )


@picture(columns=2)
def tails(axes: Sequence[Axes], hits: tk.Hits, sigma: float, scatter: float) -> str:
    """The pulls of measured hits beside a Gaussian, and the χ² probabilities of their tracks.

    The tracks are complete and aligned. ``sigma`` is in µm, and ``scatter`` in µrad.
    """
    left, right = axes
    weight = _reduced_weight(scatter * 1e-6, sigma * 1e-3, tuple(hits.z))
    both = np.array([m for m in (hits.x, hits.y) if m is not None])
    force = both @ weight
    pulls = force / np.sqrt(weight.diagonal())
    prob = chi2_probability(np.sum(force * both, axis=(0, 2)), len(both) * (hits.planes - 2))

    edges = np.linspace(-10, 10, 61)
    density = np.histogram(pulls, edges)[0] / pulls.size / np.diff(edges)
    outline = np.repeat(edges, 2)[1:-1], np.repeat(density.clip(1e-6), 2)
    left.plot(*outline, color=style.BLUE, linewidth=1.6, label="measured")
    fine = np.linspace(-5, 5, 101)
    left.plot(fine, shapes.bell(fine), **style.THEORY, label="if all were Gaussian")
    shapes.log_axes(left, "y")
    left.set(xlim=(-10, 10), ylim=(1e-4, 3), xlabel="pull of a hit", ylabel="density")
    shapes.note(left, f"{100 * np.mean(np.abs(pulls) > 10):.1f} % beyond ±10")
    shapes.probabilities(right, prob, "probability of a track")
    return (
        f"The central 68 % of the pulls lie within ± {np.percentile(np.abs(pulls), 68.27):.2f}. "
        f"Tracks with a probability under 1 %: {100 * np.mean(prob < 0.01):.1f} %."
    )
