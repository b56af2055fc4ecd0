"""Lesson 04: Gaussian sums.

What is exact is grey, and one Gaussian is red. The sum is blue as a filtered belief, and green as a
final fit.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from contourpy import contour_generator  # comes with matplotlib
from matplotlib.axes import Axes
from scipy import special

import trackkit as tk
from trackkit.core.loop import sweep
from trackkit.mixtures import Grid, Mixture, Noise

from .. import style
from ..canvas import picture
from . import shapes
from .frames import reach

_TAILS = ((0.9, 1), (0.1, 8))
_MODE: style.Role = {"color": style.BLACK, "linestyle": ":", "linewidth": 2.0}
_PRUNED: style.Role = {**style.SMOOTHED, "color": "#00402e", "linestyle": "--"}
_EXACT: style.Role = {"color": "#c4c4c4", "linewidth": 7}
_Z = np.arange(8) * 100.0
_MOMENTUM = 10.0
_FIELD = 2.0
_KEPT = tuple(k / 20 for k in range(8, 21))  # the stops of the electron's slider
_QUARTILE = special.ndtri(0.75)


def _rms(tails: Any) -> float:
    """The width of the one Gaussian with the same variance."""
    return float(np.sqrt(sum(share * width**2 for share, width in tails)))


def _each(x: Any, belief: Mixture) -> Any:
    """Each component's density times its share, ``(n, points)``."""
    parts = belief.parts
    return belief.weights[:, None] * shapes.bell(x, parts.state[:, :1], parts.error[:, :1])


def _thin_lines(ax: Axes, x: Any, curves: Any) -> None:
    ax.plot(*shapes.joined(x, curves), color=style.GREEN, linewidth=0.8, label="its components")


def _outline(ax: Axes, values: Any, edges: Any, role: style.Role, label: str | None = None) -> Any:
    """A histogram in the line style of its role; returns the densities."""
    density = np.histogram(values, edges)[0] / np.diff(edges) / len(values)
    ax.plot(np.repeat(edges, 2), np.r_[0, np.repeat(density, 2), 0], **role, label=label)
    return density


@lru_cache(maxsize=128)
def _sum_of(shape: str, n: int) -> tuple[Any, Any, float]:
    """The density of a sum for x > 0, in widths of its core, and the chance beyond four."""
    from scipy.interpolate import BSpline

    if shape == "uniform":
        x = np.linspace(0, 4 * n**0.5, 4000)
        spline = BSpline.basis_element(np.arange(n + 1) - n / 2, extrapolate=False)
        density = np.nan_to_num(spline(x))
    else:  # (1 + x²)^(-3/2) has the Fourier transform k K₁(k), and a sum takes its n-th power
        cell = 0.01 * n**0.5
        k = 2 * np.pi * np.fft.rfftfreq(2**15, cell)[1:]
        density = np.fft.irfft(np.r_[1, k * special.k1(k)] ** n)[:4000] / cell
        x = cell * np.arange(4000)
    inside = x[1] * (2 * np.cumsum(density) - density - density[0])
    width = np.interp(0.5, inside, x) / _QUARTILE
    total = inside[-1] if shape == "uniform" else 1  # the long tail runs on past the table
    beyond = total - np.interp(4 * width, x, inside)
    return x / width, density * width, float(beyond)


@picture(columns=2)
def sums(axes: Sequence[Axes], shape: str, n: int) -> str:
    """The density of a sum of random terms beside a Gaussian, on a plain and a logarithmic scale.

    The ``n`` terms are "uniform" or "Rutherford", and the Gaussian has the sum's quartiles.
    """
    points, values, beyond = _sum_of(shape, n)
    x = np.linspace(-8, 8, 641)
    density = np.interp(np.abs(x), points, values).clip(1e-12)
    for ax in axes:
        ax.plot(x, density, **_EXACT, label="the sum")
        ax.plot(x, shapes.bell(x), **style.THEORY, label="Gaussian with the same middle half")
        ax.set(xlim=(-8, 8), xticks=[-8, -4, 0, 4, 8], xlabel="sum / width of the Gaussian")
    axes[0].set(ylim=(0, 0.48), ylabel="density")
    shapes.log_axes(axes[1], "y")
    axes[1].set(ylim=(1e-5, 1), ylabel="density, log scale")
    return f"Beyond 4 widths: {1e6 * beyond:,.0f} in a million. The Gaussian has 63."


@lru_cache(maxsize=4)
def _line_beliefs(hit: float) -> list[tuple[str, Any, Any, Any]]:
    """After each operation on a line: what it was, and the three beliefs."""
    tails = ((0.9, 1), (0.1, 6))
    kick = np.array([0, 0.3])
    flight = [[1, 1], [0, 1]]
    grid: Any = Grid.unknown(np.linspace(-14, 14, 113), np.linspace(-9, 12, 141))
    mixture: Any = Mixture.unknown(2)
    single: Any = tk.Gaussian.unknown(2)
    history = []
    for k, m in enumerate([0.0, 0.0, hit]):
        if k:
            grid, mixture = (b.scatter(Noise(kick, tails)) for b in (grid, mixture))
            single = single.scatter(kick * _rms(tails))
            history.append((f"Scatter in plane {k - 1}", grid, mixture, single))
            grid, mixture, single = (b.propagate(flight) for b in (grid, mixture, single))
            history.append((f"Propagate to plane {k}", grid, mixture, single))
        grid, mixture = (b.measure(m, Noise(0.5, tails)) for b in (grid, mixture))
        single = single.measure(m, 0.5 * _rms(tails))
        history.append((f"Measure in plane {k}", grid, mixture, single))
    return history


def _tabulated(points: Any, parts: tk.Gaussian, weights: Any) -> Any:
    """A sum of Gaussians, or of parallel bands, up to a factor."""
    W = parts[...].weight
    (y, t) = points
    trace = W[:, 0, 0] + W[:, 1, 1]
    heights = weights * np.sqrt(trace if np.isnan(parts.state).any() else np.linalg.det(W))
    dy, dt = y[:, None, None] - parts.peak()[:, 0], t[:, None] - parts.peak()[:, 1]
    return np.exp(-(W[:, 0, 0] * dy**2 + W[:, 1, 1] * dt**2) / 2 - W[:, 0, 1] * dy * dt) @ heights


@picture(columns=3, height=3.3)
def line(axes: Sequence[Axes], operation: int, hit: float) -> str:
    """Contours of three beliefs about position and slope: a grid, a Gaussian sum and one Gaussian.

    ``operation`` counts from 1 to 7 along three planes.
    """
    what, grid, mixture, single = _line_beliefs(hit)[operation - 1]
    rows, columns = slice(32, 93), slice(26, 115)
    y, t = points = grid.axes[0][rows], grid.axes[1][columns]
    tables = [
        ("grid", grid.density[rows, columns], style.GREY),
        ("Gaussian sum", _tabulated(points, mixture.parts, mixture.weights), style.BLUE),
        ("one Gaussian", _tabulated(points, single[None], 1.0), style.RED),
    ]
    for ax, (title, table, colour) in zip(axes, tables, strict=True):
        tracer = contour_generator(y, t, np.log((table / table.max()).T.clip(1e-30)))
        for level, width in ((0.5, 2.6), (0.1, 1.5), (0.01, 0.7)):
            rings = [np.r_[ring, [[np.nan] * 2]] for ring in tracer.lines(np.log(level))]
            ax.plot(*np.vstack([np.empty((0, 2)), *rings]).T, color=colour, linewidth=width)
        ax.set(xlim=(-6, 9), ylim=(-5, 8), title=title, xlabel="position y (mm)")
    axes[0].set_ylabel("slope t (mm per gap)")
    return f"{what}. The grid has {grid.density.size:,} cells and the sum {len(mixture)} Gaussians."


def _flea_hits(fault: str, seed: int) -> tuple[tk.Model, Any, Any]:
    model = tk.flea(8, 0.5, 0.5)
    k = np.arange(8)
    sample = tk.simulate(model, -2.5, seed=seed)
    leap = 5.0 * (k >= 4) * (fault == "leap")
    return (
        model,
        sample.hits + leap + 5.0 * (k == 4) * (fault == "bad hit"),
        sample.truth[:, 0] + leap,
    )


@lru_cache(maxsize=64)
def _flea_run(fault: str, leaps: bool, seed: int, keep: tuple[int, str] | None) -> list[Any]:
    """The filtered beliefs: a mixture that keeps this much, or else the grid."""
    model, hits, _ = _flea_hits(fault, seed)
    start: Any = Mixture.unknown(1, *keep) if keep else Grid.unknown(np.linspace(-20, 20, 321))
    steps = tk.mixtures.steps(model, hits, _TAILS, _TAILS if leaps else [(1, 1)])
    return [filtered for _, filtered in sweep(start, steps)]


@picture(columns=2)
def flea(
    axes: Sequence[Axes],
    k: int,
    fault: str,
    components: int,
    reduction: str,
    leaps: bool,
    seed: int,
) -> str:
    """A flea with a fault at step 4, the means of its filters, and their beliefs at one step.

    ``fault`` is "bad hit" or "leap". With ``leaps`` the filters expect tails in the jumps too.
    """
    left, right = axes
    _, hits, truth = _flea_hits(fault, seed)
    grids = _flea_run(fault, leaps, seed, None)[: k + 1]
    mixtures = _flea_run(fault, leaps, seed, (components, reduction))[: k + 1]
    model = tk.flea(8, 0.5 * _rms(_TAILS), 0.5 * (_rms(_TAILS) if leaps else 1))
    single = tk.forward(model, hits).filtered

    left.plot(truth, **style.TRUTH, label="the flea")
    left.plot(hits, **style.HITS, label="hits", zorder=3)
    left.plot([belief.state[0] for belief in mixtures], **style.FILTERED, label="Gaussian sum")
    left.plot(single.state[: k + 1, 0], **style.WRONG, label="one Gaussian")
    shapes.planes(left, [k])
    limit = reach(np.abs(np.r_[hits, truth]) + 1, 7.0, 1.5)
    left.set(xlim=(-0.4, 7.4), ylim=(-limit, limit), xlabel="time step k", ylabel="position (mm)")

    x = grids[k].axes[0]
    exact = grids[k].density
    approximate = mixtures[k].density(x)
    gaussian = shapes.bell(x, single.state[k, 0], single.error[k, 0])
    right.plot(exact, x, **_EXACT, label="grid")
    right.plot(approximate, x, **style.FILTERED)
    right.plot(gaussian, x, **style.WRONG)
    right.set(xlim=(-0.02, 1.1), ylim=(-limit, limit), xlabel="filtered density at step k (1/mm)")
    off = [np.abs(p - exact).sum() * (x[1] - x[0]) / 2 for p in (approximate, gaussian)]
    return f"Probability in the wrong place: Gaussian sum {off[0]:.1%}, one Gaussian {off[1]:.1%}."


@picture(columns=2)
def one_hit(
    axes: Sequence[Axes], yours: Callable[..., Any], hit: float, share: float, width: float
) -> str:
    """The belief after a hit that may be an outlier, and its mean and mode as the hit moves away.

    A prediction of 0 ± 1 mm meets a hit of error 0.5 mm, with a tail of this share and width.
    ``yours`` measures a sum of Gaussians in one dimension, given as three flat arrays.
    """
    left, right = axes
    tails = [(1 - share, 1), (share, width)] if share else [(1.0, 1.0)]
    x = np.linspace(-4, 13, 340)
    prediction = Mixture.from_cov([1.0], [[0.0]], [[[1.0]]])
    after = prediction.measure(hit, Noise(0.5, tails))
    mean = after.state[0]
    mode = after.mode()
    left.plot(x, shapes.bell(x), **style.PREDICTED, label="predicted")
    left.plot(x, after.density(x), **style.FILTERED, label="filtered, and its mean")
    left.plot([mean, mean], [0.9, 1], **style.FILTERED)
    left.plot([mode, mode], [0.9, 1], **_MODE, label="its mode")
    left.plot(hit, 0.05, **style.HITS, label="hit", zorder=3)
    left.set(xlim=(-4, 13), ylim=(0, 1), xlabel="position (mm)", ylabel="density (1/mm)")

    hits = np.linspace(0, 12, 161)
    family = prediction.measure(hits, Noise(0.5, tails))
    gain = 1 / (1 + (0.5 * _rms(tails)) ** 2)
    right.plot(hits, family.state[:, 0], **style.FILTERED)
    right.plot(hits, family.mode(), **_MODE)
    right.plot(hits, gain * hits, **style.WRONG, label="one Gaussian")
    shapes.planes(right, [hit])
    top = reach(np.r_[family.state[:, 0], gain * hits], 5.0)
    right.set(xlim=(0, 12), ylim=(0, top), xlabel="hit (mm)", ylabel="estimate (mm)")

    result = yours(np.ones(1), np.zeros(1), np.ones(1), hit, 0.5, np.array(tails))
    if result is not None:
        weights, means, variances = (np.ravel(part) for part in result)
        own = shapes.bell(x[::10, None], means, np.sqrt(np.abs(variances))) @ weights
        left.plot(x[::10], own, **style.YOURS, label="yours")
    tail = after.weights[1:].sum()
    return f"Chance that the hit is from the tail: {tail:.0%}. Mean {mean:.2f}, mode {mode:.2f} mm."


@picture(columns=2)
def mean_and_mode(
    axes: Sequence[Axes], yours: Callable[..., Any], hit: float, share: float, width: float
) -> str:
    """The belief after a hit that may be an outlier, and its mean and mode as the hit moves away.

    As `one_hit`, but ``yours`` is an ``update`` for a sum in any dimension.
    """

    def flat(shares: Any, means: Any, variances: Any, hit: float, *noise: Any) -> Any:
        return yours(shares, means[:, None], variances[:, None, None], hit, np.ones(1), *noise)

    return one_hit(axes, flat, hit, share, width)


@picture(columns=2)
def moving_hit(axes: Sequence[Axes], hit: float, share: float, width: float) -> str:
    """The picture of `one_hit`, with no student's function in it."""
    return one_hit(axes, lambda *arguments: None, hit, share, width)


@picture(columns=2)
def contest(axes: Sequence[Axes], results: Mapping[str, Any]) -> str:
    """Histograms of the misses and of the pulls of two filters, on logarithmic scales.

    ``results`` has rows of (miss, error) in mm, first for one Gaussian and then for the sum.
    """
    misses, errors = np.array(list(results.values()), dtype=float).transpose(2, 0, 1)
    names = list(results)
    roles = (style.WRONG, style.FILTERED)
    for ax, values, least in zip(axes, (misses, misses / errors), (1.0, 5.0), strict=True):
        limit = reach(values, least, 1.25)
        for row, role, name in zip(values, roles, names, strict=True):
            _outline(ax, row, np.linspace(-limit, limit, 32), role, name)
        ax.set_xlim(-limit, limit)
    x = np.linspace(-limit, limit, 401)
    axes[1].plot(x, shapes.bell(x), **style.THEORY, label="unit Gaussian")
    axes[0].set(xlabel="miss of y (mm)", ylabel="density (1/mm)")
    axes[1].set(xlabel="pull of y", ylabel="density")
    for ax, top in zip(axes, (10, 2), strict=True):
        shapes.log_axes(ax, "y")
        ax.set_ylim(top / 2000, top)
    return "   ".join(
        f"{name[0].upper()}{name[1:]}: root mean square miss {np.sqrt(np.mean(miss**2)):.3f} mm, "
        f"pull width {np.std(miss / error):.2f}."
        for name, miss, error in zip(names, misses, errors, strict=True)
    )


def _intervals(ax: Axes, deviations: Any, halves: Any, role: style.Role) -> None:
    """Intervals about their estimates. A cross marks each that does not hold zero."""
    number = np.arange(len(deviations))
    shapes.bars(ax, number, deviations, halves, {"color": role["color"], "markersize": 2.5})
    outside = np.abs(deviations) > halves
    cross: style.Role = {"color": style.BLACK, "markersize": 8, "markeredgewidth": 2}
    ax.plot(number[outside], deviations[outside], "x", **cross, label="does not cover")
    ax.plot([-1, len(number)], [0, 0], **style.TRUTH)
    ax.set(xlim=(-1, len(number)), xlabel="track")


@picture(columns=3)
def coverage(axes: Sequence[Axes], results: Mapping[str, Any], multiple: float) -> str:
    """Two filters' intervals of ± ``multiple`` errors, and how often they fail to hold the truth.

    ``results`` has rows of (estimate − truth, quoted error) in mm, first for one Gaussian and then
    for the sum.
    """
    *samples, rates = axes
    shown = 40
    multiples = np.linspace(0, 4, 81)
    deviations, errors = np.array(list(results.values()), dtype=float).transpose(2, 0, 1)
    limit = reach(np.abs(deviations[:, :shown]) + errors[:, :shown], 1.2, 1.5)
    covered = []
    spreads = []
    for ax, name, role, deviation, error in zip(
        samples, results, (style.WRONG, style.FILTERED), deviations, errors, strict=True
    ):
        _intervals(ax, deviation[:shown], multiple * error[:shown], role)
        ax.set(ylim=(-limit, limit), title=name)
        pulls = np.abs(deviation / error)
        failing = np.mean(pulls[:, None] > multiples, axis=0)
        rates.plot(multiples, 100 * np.where(failing > 0, failing, np.nan), **role, label=name)
        covered.append(f"{name} {np.mean(pulls <= multiple):.1%}")
        spreads.append(f"{np.sqrt(np.mean(deviation**2)):.2f}")
    samples[0].set_ylabel("estimate − truth (mm)")
    rates.plot(multiples, 100 * special.erfc(multiples / 2**0.5), **style.THEORY, label="promised")
    shapes.planes(rates, [multiple])
    shapes.log_axes(rates, "y")
    rates.set(xlim=(0, 4), ylim=(0.05, 100), title=f"all {deviations.shape[1]} tracks")
    rates.set(xlabel="half-length (errors)", ylabel="not covered (%)")
    return (
        f"Coverage: promised {special.erf(multiple / 2**0.5):.1%}, {', '.join(covered)}. "
        f"Root mean square estimation errors: {' and '.join(spreads)} mm."
    )


@picture(columns=2, height=3.0)
def calibration(axes: Sequence[Axes], noise: Any, hits: Any) -> str:
    """A histogram of a chamber's noise, and the hits of its first particles."""
    left, right = axes
    shapes.histogram(left, noise, np.linspace(noise.min(), noise.max(), 80), style.HITS)
    left.set(xlabel="hit − true position (mm)", ylabel="density (1/mm)", title="calibration")
    left.set_ylim(bottom=0)
    first = hits[:8] - hits[:8].mean(axis=1, keepdims=True)
    particles = np.repeat(np.arange(len(first)), first.shape[1])
    right.plot(first.ravel(), particles, **style.HITS)
    right.set(
        xlabel="hit − mean of its row (mm)", ylabel="particle", title="the first rows of hits"
    )
    return (
        f"{len(noise)} values of the noise; {len(hits)} particles with {hits.shape[1]} hits each."
    )


@picture(columns=2)
def remedies(
    axes: Sequence[Axes], share: float, width: float, seed: int, progress: Callable[[float], None]
) -> str:
    """The distance from the exact smoother, and the time taken, of pruning and of merging."""
    left, right = axes
    tails = [(1 - share, 1), (share, width)]
    counts = np.array([1, 2, 4, 8, 16])
    model = tk.line(np.arange(6) * 50.0, 0.02, 2e-4)
    hits = tk.mixtures.simulate(model, [0, 0], tails, tails, tracks=60, seed=seed).hits

    def timed(components: int | None, reduction: str = "merge") -> tuple[Any, float]:
        began = time.process_time()
        fit = tk.mixtures.fit(model, hits, tails, tails, components, reduction)
        return fit, 1000 * (time.process_time() - began) / len(hits)

    def distance(state: Any) -> float:
        return float(np.sqrt(np.mean(((state - exact.state) / exact.error) ** 2)))

    exact, price = timed(None)
    single = distance(tk.fit(tk.line(model.z, 0.02 * _rms(tails), 2e-4 * _rms(tails)), hits).state)
    found = {}
    for done, (reduction, role) in enumerate((("prune", _PRUNED), ("merge", style.SMOOTHED))):
        progress((done + 1) / 3)
        fits = [timed(int(count), reduction) for count in counts]
        found[reduction] = [distance(fit.state) for fit, _ in fits]
        left.plot(counts, found[reduction], **role, marker="vo"[done], label=reduction)
        right.plot(counts, [cost for _, cost in fits], **role, marker="vo"[done])
    left.plot(counts, 0 * counts + single, **style.WRONG, label="one Gaussian")
    right.plot(counts, 0 * counts + price, **style.THEORY, label="exact, all 1024")
    for ax in axes:
        shapes.log_axes(ax)
        ax.set(xlabel="components kept", xticks=counts)
    left.set(ylim=(min(3e-5, min(found["merge"]) / 2), 10), ylabel="distance from exact (errors)")
    right.set(ylim=(0.03, 100), ylabel="time per track (ms)")
    return (
        f"With 4 components, pruning is {found['prune'][2]:.2f} errors from the exact answer and "
        f"merging {found['merge'][2]:.3f}. One Gaussian: {single:.2f}."
    )


@picture(columns=2)
def radiation(axes: Sequence[Axes], thickness: float, components: int) -> str:
    """Bethe and Heitler's density, and the sum of Gaussians that stands in for it."""
    left, right = axes
    loss = tk.mixtures.bethe_heitler(thickness, components)
    shape = thickness / np.log(2)
    kept = 1 - np.linspace(0.002, 0.995, 150) ** 2
    x = 1 + np.sinh(np.linspace(-7.6, 6, 300)) / 1000  # crowds towards 1, as the components do
    exact = (-np.log(kept)) ** (shape - 1) / special.gamma(shape)
    below = special.gammaincc(shape, -np.log(kept))
    summed = special.ndtr((x[:, None] - loss.parts.state[:, 0]) / loss.parts.error[:, 0])
    for ax, curve in zip(axes, (np.r_[1e9, exact], np.r_[1, below]), strict=True):
        ax.plot(np.r_[1, kept], curve, **_EXACT, label="Bethe-Heitler")
        ax.set(xlim=(0, 1.15), xlabel="fraction f of the energy kept")
    left.plot(x, loss.density(x).clip(1e-9), **style.SMOOTHED, label="Gaussian sum")
    _thin_lines(left, x, _each(x, loss).clip(1e-9))
    right.plot(x, summed @ loss.weights, **style.SMOOTHED)
    shapes.log_axes(left, "y")
    left.set(ylim=(1e-3, 1e3), ylabel="density")
    shapes.note(left, "the peak at 1 runs off the top")
    right.set(ylim=(0, 1.03), ylabel="chance to keep less than f")
    little = special.gammainc(shape, -np.log(0.999))
    much = special.gammaincc(shape, np.log(2))
    return (
        f"Mean {loss.state[0]:.3f}, standard deviation {loss.error[0]:.3f}. "
        f"{little:.0%} lose under a thousandth, and {much:.1%} over half."
    )


def _bend(z: Any, plane: int, kept: float) -> Any:
    """The track of an electron that keeps this fraction of its energy in this plane."""
    after = (z - _Z[plane]).clip(0)
    return tk.curvature(_MOMENTUM, _FIELD) * (z**2 + (1 / kept - 1) * after**2) / 2


@lru_cache(maxsize=4)
def _electron_fits(fractions: tuple[float, ...], seed: int) -> tuple[Any, Any, Any]:
    """The kinks' part of the track, and the hits and fits for each fraction in each plane.

    One batch costs as much as a few single fits, and then serves both sliders.
    """
    sigma, thickness = 0.02, 0.03
    model = tk.parabola(_Z, sigma, tk.highland(_MOMENTUM, thickness, mass=0))
    straight = tk.simulate(model, [0, 0, 0], seed=seed)  # the kinks and the hit errors
    hits = straight.hits + [_bend(_Z, k, kept) for kept in fractions for k in range(len(_Z))]
    fits = tk.mixtures.fit_electrons(_Z, hits, sigma, thickness, _FIELD, 4, 4)
    return straight.truth[:, 0], hits, fits


@picture(columns=2)
def electron(axes: Sequence[Axes], plane: int, kept: float, seed: int) -> str:
    """An electron that radiates in one plane, and two fits' beliefs about its first curvature.

    It starts with 10 GeV, and keeps the fraction ``kept`` in that ``plane``.
    """
    left, right = axes
    c = tk.curvature(_MOMENTUM, _FIELD)
    kept = round(kept, 9)
    fractions = _KEPT if kept in _KEPT else (kept,)
    truth, all_hits, fits = _electron_fits(fractions, seed)
    row = fractions.index(kept) * len(_Z) + plane
    z = np.linspace(0, 700, 71)
    kinked = np.interp(z, _Z, truth)
    left.plot(z, kinked + _bend(z, plane, 1.0), **style.THEORY, label="with no loss")
    left.plot(z, kinked + _bend(z, plane, kept), **style.TRUTH, label="the electron")
    left.plot(_Z, all_hits[row], **style.HITS)
    shapes.planes(left, _Z[plane : plane + 1])
    left.set(xlim=(-20, 720), ylim=(-1, 40), xlabel="z (mm)", ylabel="y (mm)")

    x = np.linspace(0, 3.6, 640)
    bells = shapes.bell(x[:, None], fits.curvatures[row] / c, fits.errors[row] / c)
    density = bells @ fits.weights[row]
    mean, error = fits.kalman.state[row, 0, 2], fits.kalman.error[row, 0, 2]
    right.plot(x, density.clip(1e-9), **style.SMOOTHED, label="Gaussian sum")
    right.plot(x, shapes.bell(x, mean / c, error / c).clip(1e-9), **style.WRONG, label="Kalman")
    shapes.planes(right, [1])
    shapes.log_axes(right, "y")
    right.set(xlim=(0, 3.6), ylim=(0.005, 40), ylabel="density")
    right.set_xlabel("first curvature / true value")
    by_mean, by_kalman = tk.momentum([fits.curvature[row], mean], _FIELD)
    return (
        f"True: 10 GeV. Kalman filter: {by_kalman:.2f}. "
        f"Gaussian sum: {by_mean:.2f} by its mean, {fits.momentum[row]:.2f} by its mode."
    )


@picture(columns=2, widths=(3, 2))
def electrons(
    axes: Sequence[Axes],
    thickness: float,
    sigma: float,
    seed: int,
    progress: Callable[[float], None],
) -> str:
    """Histograms of the fitted momenta of 600 electrons, and how many lie how close.

    They have 10 GeV, and the hit error ``sigma`` is in µm.
    """
    detector = (sigma / 1000, thickness)
    hits = tk.mixtures.simulate_electrons(_Z, *detector, _MOMENTUM, _FIELD, 600, seed).hits
    pieces = []
    for done, some in enumerate(np.split(hits, 4)):
        fit = tk.mixtures.fit_electrons(_Z, some, *detector, _FIELD, components=8)
        by_means = tk.momentum([fit.kalman.state[:, 0, 2], fit.curvature], _FIELD)
        pieces.append(np.vstack([by_means, fit.momentum]))
        progress((done + 1) / 4)
    ratios = np.hstack(pieces) / _MOMENTUM
    limits = np.geomspace(0.003, 1, 80)
    top = 20.0
    roles = {"Kalman filter": style.WRONG, "sum, mean": style.SMOOTHED, "sum, mode": _MODE}
    for ratio, (label, role) in zip(ratios, roles.items(), strict=True):
        top = reach(_outline(axes[0], ratio, np.linspace(0.7, 1.3, 51), role), top, 1.5)
        within = np.mean(np.abs(ratio[:, None] - 1) < limits, axis=0)
        axes[1].plot(100 * limits, 100 * within, **role, label=label)
    axes[0].set(xlim=(0.7, 1.3), xlabel="fitted / true momentum", ylabel="density")
    axes[0].set_ylim(0, top)
    outside = np.mean(np.abs(ratios - 1) > 0.3, axis=1)
    shapes.note(axes[0], "off the axis:\nKalman {:.0%}\nmean {:.0%}\nmode {:.0%}".format(*outside))
    shapes.log_axes(axes[1], "x")
    axes[1].set(xlim=(0.3, 100), ylim=(0, 102), xlabel="estimation error (%)")
    axes[1].set_ylabel("electrons within it (%)")
    kalman, mean, mode = np.mean(np.abs(ratios - 1) < 0.02, axis=1)
    return f"Within 2 % of the truth: Kalman filter {kalman:.0%}, mean {mean:.0%}, mode {mode:.0%}."
