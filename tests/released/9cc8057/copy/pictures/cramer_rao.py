"""Lesson 06: the Cramér-Rao bound."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

import trackkit as tk

from trackkit_lab import style
from trackkit_lab.canvas import picture
from . import frames, shapes

_STANDARD: style.Role = {"color": style.BLUE, "linestyle": "-", "linewidth": 1.8}
_MEDIAN: style.Role = {"color": style.ORANGE, "linestyle": "-", "linewidth": 2.0}
# Each fit's name, the errors that it assumes, and its role.
_FITS = (("standard fit", 1.0, _STANDARD), ("weighted fit", None, style.SMOOTHED))
_GOOD, _BAD, _STRIP = 0.018, 0.18, 0.063  # the paper's errors in strip widths, and that in mm
_PLANES, _SHIFT = np.arange(2, 14), 120  # of its figures, and the µrad between their curves
_OFFSETS = np.sinh(np.linspace(0, 4.5, 24)) / np.sinh(4.5)  # from 0 to 1, dense near a peak
Progress = Callable[[float], None]


def _percent(fraction: float, decimals: int = 0) -> str:
    return f"{100 * fraction:.{decimals}f} %"


def _off_axis(ax: Axes, fraction: Any, whose: str = "") -> None:
    """Say how much of a distribution lies outside the frame, if that shows in one decimal."""
    if fraction >= 0.0005:
        shapes.note(ax, f"{_percent(fraction, 1)}{whose}\noutside")


def _curve(spread: Any, reach: float, unit: float = 1e-6) -> tuple[Any, Any]:
    """A `Spread` out to ``reach``, with the miss and the density in terms of ``unit``."""
    x = reach * _OFFSETS
    density = spread.density(x * unit) * unit
    return np.r_[-x[:0:-1], x], np.r_[density[:0:-1], density]


@picture(columns=2)
def likelihood(axes: Sequence[Axes], n: int, sigma: float, seed: int) -> str:
    """The log-likelihoods of eight experiments, and a histogram of their slope at the truth."""
    left, right = axes
    means = sigma * np.random.default_rng(seed).standard_normal((n, 20_000)).mean(axis=0)
    J, trial = n / sigma**2, np.linspace(-3, 3, 121)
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


def _decay_misses(quantity: str, n: Any) -> tuple[Any, Any]:
    """The relative bias of maximum likelihood, and the bound over its mean squared error."""
    if quantity == "lifetime":
        return 0 * n, n / n
    return 1 / (n - 1), (n - 1) * (n - 2) / (n * (n + 2))


@picture(columns=2)
def decays(axes: Sequence[Axes], quantity: str, n: int, seed: int) -> str:
    """Maximum likelihood estimates of a lifetime or a decay rate, and how near the bound they get.

    The histogram is simulated. The curve on the right and the readout are exact.
    """
    left, right = axes
    mean = np.random.default_rng(seed).gamma(n, 1 / n, 40_000)
    misses = np.sqrt(n) * ((mean if quantity == "lifetime" else 1 / mean) - 1)
    x, counts = np.linspace(-4, 8, 121), np.geomspace(4, 200, 50)
    shapes.histogram(left, misses, x[::2], style.SMOOTHED, "maximum likelihood")
    left.plot(x, shapes.bell(x), **style.THEORY, label="the bound")
    left.axvline(0, **style.TRUTH, label="truth")
    left.set(xlim=(-4, 8), ylim=(0, 0.5), xlabel="miss / √bound", ylabel="density")
    _off_axis(left, np.mean((misses < -4) | (misses > 8)))
    bias, ratio = _decay_misses(quantity, n)
    right.plot(counts, _decay_misses(quantity, counts)[1], **style.SMOOTHED)
    right.axhline(1, **style.THEORY)
    right.plot(n, ratio, **shapes.FIT_POINT)
    shapes.log_axes(right, "x")
    right.set_xticks([5, 10, 20, 50, 100, 200])
    right.set(xlim=(3.6, 220), ylim=(0, 1.08))
    right.set(xlabel="decays N", ylabel="bound / mean squared error")
    return f"Bias: {_percent(bias, 1)} of the {quantity}. Bound / mean squared error: {ratio:.2f}."


def _two_means(true: float, assumed: Any) -> Any:
    """Efficiencies for ten hits, two of them better by the factor ``true``."""
    z, better = np.arange(10.0), np.arange(10) < 2
    sigma, guess = np.where(better, 1 / true, 1), np.where(better, 1 / np.c_[assumed], 1)
    cov = tk.information.covariance(z, sigma, 1, guess)
    return tk.information.covariance(z, sigma, 1)[0, 0] / cov[:, 0, 0]


@picture(columns=2)
def means(axes: Sequence[Axes], true: float, assumed: float) -> str:
    """The plain and a weighted mean of ten hits, whether or not the weights are right."""
    left, right = axes
    x, factors = np.linspace(-1.5, 1.5, 301), np.geomspace(1, 10, 60)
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
    left.set(xlim=(-1.5, 1.5), ylim=(0, 6), xlabel="miss (mm)", ylabel="density (1/mm)")
    right.set(xlim=(0.9, 11), ylim=(0, 1.08), xlabel="assumed factor", ylabel="efficiency")
    return (
        f"Efficiency of the plain mean: {_percent(plain)}. "
        f"Of the weighted mean: {_percent(weighted)}."
    )


@picture(columns=2)
def ellipses(
    axes: Sequence[Axes],
    yours: Callable[..., Any],
    good: Sequence[bool],
    believed: Sequence[bool],
    seed: int,
) -> str:
    """Three fits of a line through six planes, and their covariances."""
    left, right = axes
    z, units = np.linspace(-250, 250, 6), np.outer([1, 1e3], [1, 1e3])
    sigma, assumed = (np.where(flags, 0.25, 1.0) for flags in (good, believed))
    hits = sigma * np.random.default_rng(seed).standard_normal(6)
    bound, worst = tk.information.covariance(z, sigma), []
    for name, errors, role in (
        ("weighted fit: the bound", sigma, style.SMOOTHED),
        ("standard fit", np.ones(6), _STANDARD),
        ("fit with the assumed errors", assumed, {**style.WRONG, "linestyle": "--"}),
    ):
        cov = tk.information.covariance(z, sigma, assumed=errors)
        left.plot(1.2 * z, np.polyval(np.polyfit(z, hits, 1, w=1 / errors), 1.2 * z), **role)
        shapes.ellipse(right, (0, 0), cov * units, role, name, filled=errors is sigma)
        worst.append(_percent(tk.information.efficiency(cov, bound)[0]))
    left.axhline(0, **style.TRUTH, zorder=0)
    shapes.bars(left, z, hits, sigma, style.HITS)
    top = frames.reach(np.abs(hits) + sigma, 3.0, 1.5)
    left.set(xlim=(-300, 300), ylim=(-top, top), xlabel="z (mm)", ylabel="y (mm)")
    right.set(xlim=(-1.1, 1.1), ylim=(-5.5, 5.5))
    right.set(xlabel="miss of y at z = 0 (mm)", ylabel="miss of the slope (mrad)")
    if (own := yours(z, sigma, assumed)) is not None:
        rings = {**style.YOURS, "markevery": 10}
        shapes.ellipse(right, (0, 0), np.asarray(own, dtype=float) * units, rings, "yours", False)
    return f"Efficiency in the worst direction: standard {worst[1]}, assumed {worst[2]}."


def _ridge(ax: Axes, top: float) -> None:
    ax.set_xticks(_PLANES)
    ax.set(xlim=(1.2, 13.8), ylim=(0, top), ylabel="density (1/mrad)")
    ax.set_xlabel(f"planes N (each curve is the slope's miss; the ticks are {_SHIFT} µrad apart)")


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


def improving(ax: Axes, rate: float) -> str:
    """The slope's distribution for 2 to 13 planes, if good hits get better from plane to plane."""
    errors = [_GOOD / (1 + rate * np.arange(n)) for n in _PLANES]
    return _figure(ax, [tk.information.two_quality(len(e), good=e) for e in errors], 175)


def simulated(ax: Axes, tracks: int, seed: int, progress: Progress) -> str:
    """Histograms of the simulated slope for 2 to 13 planes, with the exact peaks marked."""
    edges, worst = np.arange(-90, 90, 1.0) + 0.5, 0.0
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

    weight = share / 100 / _GOOD**2 + (1 - share / 100) / _BAD**2
    n = np.geomspace(2, 1000, 40)
    limit = 1e12 * 12 * (n - 1) / (n * (n + 1) * np.ptp(tracker.z) ** 2 * weight)
    for i, (ax, law) in enumerate(((left, 1e3 / np.sqrt(2 * np.pi * limit)), (right, limit))):
        for j, (name, _, role) in enumerate(_FITS):
            ax.plot(planes, results[:, j, i], **role, marker="o", markersize=4, label=name)
        ax.plot(n, law, **style.THEORY, label="if every hit had the mean weight")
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
    """The slope's distribution and its width for the standard, the weighted and a spoilt fit."""
    left, right = axes
    rng = np.random.default_rng(seed)
    tracker = tk.information.two_quality(13, patterns=6000, seed=rng)
    rows, assumed = np.arange(6000)[:, None], tracker.sigma.copy()
    chosen = rng.random(assumed.shape).argsort(axis=1)[:, :shuffled]
    lots, turns = rng.random((2, *assumed.shape))
    assumed[rows, chosen] = assumed[rows, chosen[rows, lots[:, :shuffled].argsort(axis=1)]]
    queue = turns + (order == "bad") * (assumed == _GOOD)
    assumed[rows, queue.argsort(axis=1)[:, :dropped]] = np.inf

    fits = (*_FITS, ("spoilt weighted fit", assumed, {**style.WRONG, "linestyle": "--"}))
    widths, peaks = [], []
    for i, (name, errors, role) in enumerate(fits):
        spread = tracker.spread(assumed=errors)
        x, density = _curve(spread, 80)
        left.plot(x, 1e3 * density, **role, label=name)
        peaks.append(spread.peak / 1e3)
        widths.append(1e6 * np.sqrt(spread.variance))
        right.plot([i, i], [0, widths[-1]], color=role["color"], lw=36, solid_capstyle="butt")
    _off_axis(left, 2 * spread.probability @ ndtr(-80e-6 / spread.widths), " of the red")
    left.set(xlim=(-80, 80), ylim=(0, 65))
    left.set(xlabel="miss of the slope (µrad)", ylabel="density (1/mrad)")
    right.set_xticks(range(3), ["standard", "weighted", "spoilt"])
    right.set(xlim=(-0.6, 2.6), ylim=(0, 80), ylabel="standard deviation (µrad)")
    return (
        "Standard, weighted, spoilt. Peaks: {:.0f}, {:.0f}, {:.0f} /mrad. "
        "Standard deviations: {:.1f}, {:.1f}, {:.1f} µrad."
    ).format(*peaks, *widths)


def momentum(ax: Axes, p: float, planes: int) -> str:
    """The fitted curvature in the paper's tracker, in a field of 1 T."""
    tracker, unit = tk.information.two_quality(planes), 1e-6 * _STRIP  # 1/km, in 1/strip width
    c, parts = 1e6 * float(tk.curvature(p, 1.0)), []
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
    noise, x = _noise(shape, (max(n, 25), 4000), seed), np.linspace(-3.5, 3.5, 141)
    shapes.histogram(left, noise, x, style.TRUTH)
    left.set(xlim=(-3.5, 3.5), ylim=(0, 1.2))
    left.set(xlabel="noise of one hit (mm)", ylabel="density (1/mm)")
    _off_axis(left, np.mean(np.abs(noise) > 3.5))
    bound, parts, outside = 1 / information[shape], [], []
    for name, estimator, role in (("mean", np.mean, _STANDARD), ("median", np.median, _MEDIAN)):
        scaled = np.sqrt(n) * estimator(noise[:n], axis=0)
        shapes.histogram(right, scaled, x[::4], role, name, filled=False)
        outside.append(np.mean(np.abs(scaled) > 3.5))
        parts.append(f"of the {name}: {_percent(bound / np.mean(scaled**2))}")
    _off_axis(right, max(outside), " at most")
    right.plot(x, shapes.bell(x, 0, np.sqrt(bound)), **style.THEORY, label="as narrow as the bound")
    right.set(xlim=(-3.5, 3.5), ylim=(0, 1.2), xlabel="miss of the estimate × √N (mm)")
    return f"Efficiency {', '.join(parts)} (from 4000 experiments, so give or take 3 %)."
