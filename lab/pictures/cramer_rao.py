"""Lesson 06: the Cramér-Rao bound."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

import trackkit as tk

from .. import style
from ..canvas import picture
from . import frames, shapes

_STANDARD: style.Role = {"color": style.BLUE, "linestyle": "-", "linewidth": 1.8}
_MEDIAN: style.Role = {"color": style.ORANGE, "linestyle": "-", "linewidth": 2.0}
# Each fit's name, the errors that it assumes, and its role.
_FITS = (("standard fit", 1.0, _STANDARD), ("weighted fit", None, style.SMOOTHED))
_GOOD, _BAD = 0.018, 0.18  # the paper's errors, in strip widths
_STRIP = 0.063  # mm
_PLANES = np.arange(2, 14)  # of the paper's figures
_SHIFT = 120  # µrad between their curves
_OFFSETS = np.sinh(np.linspace(0, 4.5, 24)) / np.sinh(4.5)  # from 0 to 1, dense near a peak
_SIX_PLANES = np.linspace(-250, 250, 6)
_IN_MRAD = np.outer([1, 1e3], [1, 1e3])  # for the covariance of a position and a slope
Progress = Callable[[float], None]


def _percent(fraction: float, decimals: int = 0) -> str:
    return f"{100 * fraction:.{decimals}f} %"


def _off_axis(ax: Axes, fraction: Any, whose: str = "") -> None:
    """Say how much of a distribution lies outside the frame, if that shows in one decimal."""
    if fraction >= 0.0005:
        shapes.note(ax, f"{_percent(fraction, 1)}{whose}\noutside")


def _curve(spread: Any, reach: float, unit: float = 1e-6) -> tuple[Any, Any]:
    """A `Spread` out to ``reach``, with both axes in terms of ``unit``."""
    x = reach * _OFFSETS
    density = spread.density(x * unit) * unit
    return np.r_[-x[:0:-1], x], np.r_[density[:0:-1], density]


@picture(columns=2)
def likelihood(axes: Sequence[Axes], n: int, sigma: float, seed: int) -> str:
    """The log-likelihoods of eight experiments, and a histogram of their slope at the truth."""
    left, right = axes
    means = sigma * np.random.default_rng(seed).standard_normal((n, 20_000)).mean(axis=0)
    J = n / sigma**2
    trial = np.linspace(-3, 3, 121)
    scores = J * means
    curves = -J * (trial - means[:8, None]) ** 2 / 2
    left.plot(*shapes.joined(trial, curves[1:]), color=style.SKY, linewidth=1)
    left.plot(trial, curves[0], color=style.BLUE, label="one experiment")
    tangent = curves[0, 60] + scores[0] * trial[[45, 75]]
    left.plot(trial[[45, 75]], tangent, **style.PREDICTED, label="its slope at the truth")
    left.axvline(0, **style.TRUTH, label="truth")
    left.set(xlim=(-3, 3), ylim=(-6, 1.5), xlabel="trial θ (mm)", ylabel="log L − its maximum")
    shapes.histogram(right, scores, np.linspace(-4, 4, 33) * np.sqrt(J), _MEDIAN)
    right.set(xlim=(-18, 18), ylim=(0, 0.65), xlabel="score U (1/mm)", ylabel="density (mm)")
    _off_axis(right, np.mean(np.abs(scores) > 18))
    square, variance = np.mean(scores**2), np.mean(means**2)
    return f"Mean of U²: {square:.2f} /mm². Variance of the peak's position: {variance:.3f} mm²."


def _decay_quality(quantity: str, n: Any) -> tuple[Any, Any]:
    """The relative bias of maximum likelihood, and the bound over its mean squared error."""
    if quantity == "lifetime":
        return np.zeros(np.shape(n)), np.ones(np.shape(n))
    return 1 / (n - 1), (n - 1) * (n - 2) / (n * (n + 2))


@picture(columns=2)
def decays(axes: Sequence[Axes], quantity: str, n: int, seed: int) -> str:
    """Maximum likelihood estimates of a lifetime or a decay rate, and how near the bound they get.

    The histogram is simulated. The curve on the right and the readout are exact.
    """
    left, right = axes
    mean = np.random.default_rng(seed).gamma(n, 1 / n, 40_000)
    errors = np.sqrt(n) * ((mean if quantity == "lifetime" else 1 / mean) - 1)
    x = np.linspace(-4, 8, 121)
    counts = np.geomspace(4, 200, 50)
    shapes.histogram(left, errors, x[::2], style.SMOOTHED, "maximum likelihood")
    left.plot(x, shapes.bell(x), **style.THEORY, label="the bound")
    left.axvline(0, **style.TRUTH, label="truth")
    left.set(xlim=(-4, 8), ylim=(0, 0.5), xlabel="estimation error / √bound", ylabel="density")
    _off_axis(left, np.mean((errors < -4) | (errors > 8)))
    bias, ratio = _decay_quality(quantity, n)
    right.plot(counts, _decay_quality(quantity, counts)[1], **style.SMOOTHED)
    right.axhline(1, **style.THEORY)
    right.plot(n, ratio, **shapes.FIT_POINT)
    shapes.log_axes(right, "x")
    right.set_xticks([5, 10, 20, 50, 100, 200])
    right.set(xlim=(3.6, 220), ylim=(0, 1.08))
    right.set(xlabel="decays N", ylabel="bound / mean squared error")
    return f"Bias: {_percent(bias, 1)} of the {quantity}. Bound / mean squared error: {ratio:.2f}."


def _two_means(true: float, assumed: Any) -> Any:
    """Efficiencies for ten hits, two of them better by the factor ``true``."""
    z = np.arange(10.0)
    better = np.arange(10) < 2
    sigma, guess = np.where(better, 1 / true, 1), np.where(better, 1 / np.c_[assumed], 1)
    cov = tk.information.covariance(z, sigma, 1, guess)
    return tk.information.covariance(z, sigma, 1)[0, 0] / cov[:, 0, 0]


@picture(columns=2)
def means(axes: Sequence[Axes], true: float, assumed: float) -> str:
    """The plain and a weighted mean of ten hits, whether or not the weights are right."""
    left, right = axes
    x = np.linspace(-1.5, 1.5, 301)
    factors = np.geomspace(1, 10, 60)
    bound = (8 + 2 * true**2) ** -0.5
    plain, weighted = _two_means(true, [1, assumed])
    right.plot(factors, _two_means(true, factors), **style.TRUTH, label="any assumed factor")
    for name, factor, value, role in (
        ("plain mean", 1, plain, _STANDARD),
        ("weighted mean", assumed, weighted, style.SMOOTHED),
    ):
        left.plot(x, shapes.bell(x, 0, bound / np.sqrt(value)), **role, label=name)
        right.plot(factor, value, "o", color=role["color"], markersize=9)
    left.plot(x, shapes.bell(x, 0, bound), **style.THEORY, label="the bound")
    right.axhline(1, **style.THEORY)
    shapes.log_axes(right, "x")
    right.set_xticks([1, 2, 5, 10])
    left.set(xlim=(-1.5, 1.5), ylim=(0, 6), xlabel="estimation error (mm)", ylabel="density (1/mm)")
    right.set(xlim=(0.9, 11), ylim=(0, 1.08), xlabel="assumed factor", ylabel="efficiency")
    return (
        f"Efficiency of the plain mean: {_percent(plain)}. "
        f"Of the weighted mean: {_percent(weighted)}."
    )


@picture(columns=2)
def three_fits(
    axes: Sequence[Axes], good: Sequence[bool], believed: Sequence[bool], seed: int
) -> str:
    """Three fits of a line through six planes, and their covariances."""
    left, right = axes
    z = _SIX_PLANES
    sigma = _hit_errors(good)
    assumed = _hit_errors(believed)
    hits = sigma * np.random.default_rng(seed).standard_normal(6)
    bound = tk.information.covariance(z, sigma)
    worst = []
    for name, errors, role in (
        ("weighted fit: the bound", sigma, style.SMOOTHED),
        ("standard fit", np.ones(6), _STANDARD),
        ("fit with the assumed errors", assumed, {**style.WRONG, "linestyle": "--"}),
    ):
        cov = tk.information.covariance(z, sigma, assumed=errors)
        left.plot(1.2 * z, np.polyval(np.polyfit(z, hits, 1, w=1 / errors), 1.2 * z), **role)
        shapes.ellipse(right, (0, 0), cov * _IN_MRAD, role, name, filled=errors is sigma)
        worst.append(_percent(tk.information.efficiency(cov, bound)[0]))
    left.axhline(0, **style.TRUTH, zorder=0)
    shapes.bars(left, z, hits, sigma, style.HITS)
    top = frames.reach(np.abs(hits) + sigma, 3.0, 1.5)
    left.set(xlim=(-300, 300), ylim=(-top, top), xlabel="z (mm)", ylabel="y (mm)")
    right.set(xlim=(-1.1, 1.1), ylim=(-5.5, 5.5))
    right.set(xlabel="fitted − true y at z = 0 (mm)", ylabel="fitted − true slope (mrad)")
    return f"Efficiency in the worst direction: standard {worst[1]}, assumed {worst[2]}."


def _hit_errors(good: Sequence[bool]) -> Any:
    return np.where(good, 0.25, 1.0)


@picture(columns=2)
def ellipses(
    axes: Sequence[Axes],
    yours: Callable[..., Any],
    good: Sequence[bool],
    believed: Sequence[bool],
    seed: int,
) -> str:
    """As `three_fits`, with rings on the covariance ``yours(z, sigma, assumed)``."""
    readout = three_fits(axes, good, believed, seed)
    own = yours(_SIX_PLANES, _hit_errors(good), _hit_errors(believed))
    if own is not None:
        cov = np.asarray(own, dtype=float) * _IN_MRAD
        shapes.ellipse(axes[1], (0, 0), cov, {**style.YOURS, "markevery": 10}, "yours", False)
    return readout


def _ridge(ax: Axes, top: float) -> None:
    ax.set_xticks(_PLANES)
    ax.set(xlim=(1.2, 13.8), ylim=(0, top), ylabel="density (1/mrad)")
    ax.set_xlabel(f"planes N (each curve: fitted − true slope; the ticks are {_SHIFT} µrad apart)")


def _figure(ax: Axes, trackers: Sequence[Any], top: float) -> str:
    """The slope's distribution for each number of planes, side by side as in the paper."""
    peaks = []
    for name, assumed, role in _FITS:
        spreads = [tracker.spread(assumed=assumed) for tracker in trackers]
        x, y = np.stack([_curve(spread, 0.75 * _SHIFT) for spread in spreads], axis=1)
        curves = shapes.joined(_PLANES[:, None] + x / _SHIFT, 1e3 * y)
        ax.plot(*curves, **{**role, "linewidth": 1.6}, label=name)
        peaks.append(([spread.peak / 1e3 for spread in spreads], spreads[-1].variance))
    (low, wide), (high, narrow) = peaks
    ax.plot([2, 13], [high[0], high[-1]], **style.THEORY, label="a straight line")
    _ridge(ax, top)
    return (
        f"From 3 to 12 planes the peaks grow by {low[-2] / low[1]:.1f} (standard) "
        f"and {high[-2] / high[1]:.1f} (weighted).\n"
        f"At 13 planes the weighted fit has {high[-1] / low[-1]:.2f} times the peak, "
        f"and a variance {wide / narrow:.2f} times smaller."
    )


def two_qualities(ax: Axes, share: int, factor: float) -> str:
    """The slope's distribution for 2 to 13 planes: the weighted fit's peaks grow much faster.

    This is the paper's figure 1, summed exactly. ``share`` is in per cent.
    """
    options: Any = {"share": share / 100, "good": _BAD / factor}
    return _figure(ax, [tk.information.two_quality(int(n), **options) for n in _PLANES], 105)


def _mean_information_bound(n: Any, share: float) -> Any:
    """The slope's Cramér-Rao bound in µrad², for the tracks of all patterns together."""
    weight = share / _GOOD**2 + (1 - share) / _BAD**2
    length = np.ptp(tk.information.two_quality(2).z)
    sum_of_squares = length**2 * n * (n + 1) / (12 * (n - 1))  # of the planes' z
    return 1e12 / (weight * sum_of_squares)


@cache
def _slope_errors(share: int) -> Any:
    """In µrad, for the standard fit, the weighted fit and the bound: ``(3, planes)``."""
    trackers = [tk.information.two_quality(int(n), share=share / 100) for n in _PLANES]
    fits = [
        [1e12 * x.spread(assumed=assumed).variance for x in trackers] for _, assumed, _ in _FITS
    ]
    return np.sqrt([*fits, _mean_information_bound(_PLANES, share / 100)])


def catching_up(ax: Axes, planes: int, share: int) -> str:
    """The slope's error against the number of planes, for both fits and the Cramér-Rao bound."""
    errors = _slope_errors(share)
    roles = (_STANDARD, style.SMOOTHED, style.THEORY)
    names = ("standard fit", "weighted fit", "Cramér-Rao bound")
    for curve, role, name in zip(errors, roles, names, strict=True):
        ax.plot(_PLANES, curve, **role, label=name)
    standard, weighted, bound = errors[:, planes - _PLANES[0]]
    ax.plot([planes] * 3, [standard, weighted, bound], **{**style.HITS, "markersize": 7})
    ax.set_xticks(_PLANES)
    ax.set(xlim=(1.7, 13.3), ylim=(0, 38), xlabel="planes N", ylabel="error of the slope (µrad)")
    return (
        f"At {planes} planes: standard fit {standard:.1f} µrad, "
        f"weighted fit {weighted:.1f} µrad, bound {bound:.1f} µrad."
    )


def improving(ax: Axes, rate: float) -> str:
    """The slope's distribution for 2 to 13 planes, if good hits get better from plane to plane."""
    errors = [_GOOD / (1 + rate * np.arange(n)) for n in _PLANES]
    return _figure(ax, [tk.information.two_quality(len(e), good=e) for e in errors], 175)


def simulated(ax: Axes, tracks: int, seed: int, progress: Progress) -> str:
    """Histograms of the simulated slope for 2 to 13 planes, with the exact peaks marked."""
    edges = np.arange(-90, 90, 1.0) + 0.5
    worst = 0.0
    for n in _PLANES:
        tracker = tk.information.two_quality(int(n))
        for name, assumed, role in _FITS:
            errors = tracker.simulate(tracks, assumed=assumed, seed=100 * seed + int(n))
            spread = tracker.spread(assumed=assumed)
            density = 1e3 * np.histogram(1e6 * errors, edges)[0] / tracks
            x = n + (edges[1:] - 0.5) / _SHIFT
            ax.plot(x, density, **{**role, "linewidth": 1}, label=name)
            ax.plot(n, spread.peak / 1e3, "_", color=style.BLACK, ms=16, label="exact peak")
            worst = max(worst, abs(np.mean(errors**2) / spread.variance - 1))
        progress((n - 1) / len(_PLANES))
    _ridge(ax, 70)
    return f"The 24 simulated variances are within {_percent(worst, 1)} of the exact ones."


@picture(columns=2)
def growth(axes: Sequence[Axes], most: int, share: int, seed: int, progress: Progress) -> str:
    """The slope's peak density and variance against the number of planes, for both fits."""
    left, right = axes
    planes = np.unique(np.round(most / 2 ** np.arange(0, 10, 0.5)).clip(2)).astype(int)
    spreads = []
    for n in planes.tolist():
        patterns = None if n <= 14 else 1_500_000 // n
        tracker = tk.information.two_quality(n, share=share / 100, patterns=patterns, seed=seed)
        pair = (tracker.spread(assumed=assumed) for _, assumed, _ in _FITS)
        spreads.append([(spread.peak / 1e3, spread.variance * 1e12) for spread in pair])
        progress(len(spreads) / len(planes))
    results = np.array(spreads)  # (planes, fit, peak or variance)

    n = np.geomspace(2, 1000, 40)
    limit = _mean_information_bound(n, share / 100)
    for i, (ax, law) in enumerate(((left, 1e3 / np.sqrt(2 * np.pi * limit)), (right, limit))):
        for j, (name, _, role) in enumerate(_FITS):
            ax.plot(planes, results[:, j, i], **role, marker="o", markersize=4, label=name)
        ax.plot(n, law, **style.THEORY, label="a Gaussian on the Cramér-Rao bound")
        shapes.log_axes(ax)
        ax.set_xticks([2, 5, 10, 25, 100, 1000])
        ax.set(xlim=(1.8, 1100), xlabel="planes N")
    left.set(ylim=(10, 1100), ylabel="peak (1/mrad)")
    right.set(ylim=(0.1, 1500), ylabel="variance (µrad²)")
    peak, variance = np.log(results[-1, 1] / results[-3, 1]) / np.log(planes[-1] / planes[-3])
    return (
        f"Weighted fit, {planes[-3]} to {most} planes: peak ∝ N^{peak:.1f}, "
        f"variance ∝ N^{variance:.1f}. Standard / weighted variance at {most}: "
        f"{results[-1, 0, 1] / results[-1, 1, 1]:.1f}."
    ).replace("-", "−")


@picture(columns=2, widths=(3, 2))
def spoilt(axes: Sequence[Axes], shuffled: int, dropped: int, order: str, seed: int) -> str:
    """The slope's distribution and its width for the standard, the weighted and a wrong fit."""
    left, right = axes
    rng = np.random.default_rng(seed)
    tracker = tk.information.two_quality(13, patterns=6000, seed=rng)
    rows = np.arange(6000)[:, None]
    assumed = tracker.sigma.copy()
    chosen = rng.random(assumed.shape).argsort(axis=1)[:, :shuffled]
    lots, turns = rng.random((2, *assumed.shape))
    assumed[rows, chosen] = assumed[rows, chosen[rows, lots[:, :shuffled].argsort(axis=1)]]
    queue = turns + (order == "bad") * (assumed == _GOOD)
    assumed[rows, queue.argsort(axis=1)[:, :dropped]] = np.inf

    fits = (*_FITS, ("fit with wrong weights", assumed, {**style.WRONG, "linestyle": "--"}))
    widths = []
    peaks = []
    for i, (name, errors, role) in enumerate(fits):
        spread = tracker.spread(assumed=errors)
        x, density = _curve(spread, 80)
        left.plot(x, 1e3 * density, **role, label=name)
        peaks.append(spread.peak / 1e3)
        widths.append(1e6 * np.sqrt(spread.variance))
        right.plot([i, i], [0, widths[-1]], color=role["color"], lw=36, solid_capstyle="butt")
    _off_axis(left, 2 * spread.probability @ ndtr(-80e-6 / spread.widths), " of the red")
    left.set(xlim=(-80, 80), ylim=(0, 65))
    left.set(xlabel="fitted − true slope (µrad)", ylabel="density (1/mrad)")
    right.set_xticks(range(3), ["standard", "weighted", "wrong"])
    right.set(xlim=(-0.6, 2.6), ylim=(0, 80), ylabel="standard deviation (µrad)")
    return (
        "Standard, weighted, wrong. Peaks: {:.0f}, {:.0f}, {:.0f} /mrad. "
        "Standard deviations: {:.1f}, {:.1f}, {:.1f} µrad."
    ).format(*peaks, *widths)


def momentum(ax: Axes, p: float, planes: int) -> str:
    """The fitted curvature in the paper's tracker, in a field of 1 T."""
    tracker, unit = tk.information.two_quality(planes), 1e-6 * _STRIP  # 1/km, in 1/strip width
    c = 1e6 * float(tk.curvature(p, 1.0))
    parts = []
    for name, assumed, role in _FITS:
        spread = tracker.spread(3, assumed)
        x, density = _curve(spread, 2.5, unit)
        ax.plot(c + x, density, **role, label=name)
        wrong = _percent(spread.probability @ ndtr(-c * unit / spread.widths), 1)
        resolution = _percent(np.sqrt(spread.variance) / unit / c)
        parts.append(f"{name.capitalize()}: resolution {resolution}, wrong sign {wrong}.")
    ax.axvline(c, **style.TRUTH, label="truth", zorder=0)
    shapes.shade(ax, [-1.5, 0], 0, 3, style.WRONG)
    shapes.note(ax, "charge of wrong sign", style.RED)
    ax.set(xlim=(-1.5, 4.5), ylim=(0, 3), xlabel="fitted curvature (1/km)", ylabel="density (km)")
    return " ".join(parts)


def _noise(shape: str, size: tuple[int, int], seed: int) -> Any:
    """Noise of unit variance."""
    rng = np.random.default_rng(seed)
    if shape == "Laplace":
        return rng.laplace(0, 0.5**0.5, size)
    noise = rng.standard_normal(size)
    if shape == "Gaussian":
        return noise
    good = np.random.default_rng([seed, 1]).random(size) < 0.2
    return noise * np.where(good, 0.1, 1) / np.sqrt(0.2 * 0.1**2 + 0.8)


@picture(columns=2)
def other_shapes(
    axes: Sequence[Axes], information: Mapping[str, float], shape: str, n: int, seed: int
) -> str:
    """The noise of one hit, and the mean and the median of several against the bound."""
    left, right = axes
    noise = _noise(shape, (max(n, 25), 4000), seed)
    x = np.linspace(-3.5, 3.5, 141)
    shapes.histogram(left, noise, x, style.TRUTH)
    left.set(xlim=(-3.5, 3.5), ylim=(0, 1.2))
    left.set(xlabel="noise of one hit (mm)", ylabel="density (1/mm)")
    _off_axis(left, np.mean(np.abs(noise) > 3.5))
    bound = 1 / information[shape]
    parts = []
    outside = []
    for name, estimator, role in (("mean", np.mean, _STANDARD), ("median", np.median, _MEDIAN)):
        scaled = np.sqrt(n) * estimator(noise[:n], axis=0)
        shapes.histogram(right, scaled, x[::4], role, name, filled=False)
        outside.append(np.mean(np.abs(scaled) > 3.5))
        parts.append(f"of the {name}: {_percent(bound / np.mean(scaled**2))}")
    _off_axis(right, max(outside), " at most")
    right.plot(x, shapes.bell(x, 0, np.sqrt(bound)), **style.THEORY, label="as narrow as the bound")
    right.set(xlim=(-3.5, 3.5), ylim=(0, 1.2), xlabel="estimation error × √N (mm)")
    return f"Efficiency {', '.join(parts)} (from 4000 experiments, so give or take 3 %)."


@picture(columns=2)
def new_sensor(axes: Sequence[Axes], noise: Any, hits: Any) -> str:
    """A sample of a sensor's noise, and the hits of the first few tracks."""
    left, right = axes
    shapes.histogram(left, noise, np.linspace(noise.min(), noise.max(), 121), style.FILTERED)
    left.set(xlim=(noise.min(), noise.max()), xlabel="hit − true position (mm)")
    left.set(ylim=(0, 1.1 * np.histogram(noise, 120, density=True)[0].max()))
    left.set_ylabel("density (1/mm)")
    rows_of_dots(right, hits[:8], "hits (mm)", "track")
    return f"The noise has a mean of {noise.mean():z.2f} mm and a width of {noise.std():.2f} mm."


def rows_of_dots(ax: Axes, values: Any, xlabel: str, ylabel: str) -> None:
    """Each row of ``values`` as dots along a line of its own."""
    rows = np.repeat(np.arange(len(values)), values.shape[1])
    ax.plot(values.ravel(), rows, color=style.BLACK, linestyle="none", marker="|", markersize=11)
    margin = 0.03 * np.ptp(values)
    ax.set_yticks(range(len(values)))
    ax.set(xlim=(values.min() - margin, values.max() + margin), ylim=(-0.7, len(values) - 0.3))
    ax.set(xlabel=xlabel, ylabel=ylabel)
