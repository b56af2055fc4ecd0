"""Lessons 06 and 07: how often an interval holds the truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import erf, gammainc, lambertw, ndtr

from .. import style
from ..canvas import picture
from . import shapes

_EXPERIMENTS = 50  # that are drawn one above the other
_INTERVAL: style.Role = {"color": style.SKY, "linewidth": 6, "solid_capstyle": "butt"}


def _count(ax: Axes, low: Any, high: Any, truth: Any, span: tuple[float, float], name: str) -> str:
    """Stack the experiments' intervals, and count those that hold the truth."""
    rows = np.arange(1, _EXPERIMENTS + 1)
    covers = (low <= truth) & (truth <= high)
    for chosen, colour, width, label in (
        (covers, style.GREEN, 1.4, "holds the truth"),
        (~covers, style.RED, 2.8, "does not"),
    ):
        lines = shapes.joined(np.c_[low, high][chosen], rows[chosen, None])
        ax.plot(*lines, color=colour, linewidth=width, solid_capstyle="butt", label=label)
    if np.ndim(truth):
        ax.plot(truth, rows, **{**style.HITS, "markersize": 2.5}, label="truth")
    else:
        ax.axvline(truth, **style.TRUTH, label="truth")
    if beyond := np.sum((low < span[0]) | (high > span[1])):
        shapes.note(ax, f"{beyond} run outside", ground=0.85)
    ax.set(xlim=span, ylim=(0, _EXPERIMENTS + 6), xlabel=name, ylabel="experiment")
    return f"{covers.sum()} of these {_EXPERIMENTS} intervals hold the truth."


def _promise(coverage: float, rise: float) -> str:
    """The exact coverage, beside what this rise of χ² gives for Gaussian hits."""
    promised = erf(np.sqrt(rise / 2))
    return f"Coverage: {100 * coverage:.1f} %. Gaussian hits would give {100 * promised:.1f} %."


@picture(columns=2)
def beliefs(axes: Sequence[Axes], prior: float, truth: float, drawn: bool, seed: int) -> str:
    """One experiment's belief about θ, and the credible intervals of fifty experiments.

    The hit has an error of 1 mm. The prior is centred on zero, and ``prior`` is its width, which
    may be infinite. If ``drawn``, each experiment has a truth of its own, from 0 ± 1 mm.
    """
    left, right = axes
    noise, random_truths = np.random.default_rng(seed).standard_normal((2, _EXPERIMENTS))
    truths = random_truths if drawn else truth
    hits = truths + noise
    gain = 1 / (1 + prior**-2)  # which is also the posterior's variance
    centres = gain * hits
    error = np.sqrt(gain)

    x = np.linspace(-5, 7, 241)
    left.plot(x, shapes.bell(x, 0, prior), **style.PREDICTED, label="prior")
    left.plot(x, shapes.bell(x, centres[0], error), **style.FILTERED, label="posterior")
    inside = np.linspace(centres[0] - error, centres[0] + error, 40)
    shapes.shade(left, inside, 0, shapes.bell(inside, centres[0], error), style.FILTERED)
    left.plot(hits[0], 0.02, **style.HITS, label="hit")
    left.axvline(np.ravel(truths)[0], **style.TRUTH)
    shapes.note(left, "experiment 1")
    left.set(xlim=(-5, 7), ylim=(0, 0.65), xlabel="θ (mm)", ylabel="belief (1/mm)")
    count = _count(right, centres - error, centres + error, truths, (-5, 7), "θ (mm)")

    # The estimation error is gain × noise - (1 - gain) × truth.
    bias = 0 if drawn else (gain - 1) * truth
    scatter = np.hypot(gain, 1 - gain) if drawn else gain
    coverage = ndtr((error - bias) / scatter) - ndtr((-error - bias) / scatter)
    return f"{count} Coverage: {100 * coverage:.1f} %."


def _lifetime_interval(rule: str, n: int, rise: float) -> tuple[float, float]:
    """The interval's ends, in units of the mean decay time."""
    if rule == "parabola":
        return 1 - np.sqrt(rise / n), 1 + np.sqrt(rise / n)
    # With u = mean/θ, the rise is 2N (u - 1 - log u). Lambert's function solves that for u.
    level = -np.exp(-1 - rise / (2 * n))
    return -1 / lambertw(level, -1).real, -1 / lambertw(level, 0).real


@picture(columns=2)
def lifetimes(axes: Sequence[Axes], rule: str, n: int, rise: float, seed: int) -> str:
    """One experiment's χ² for a lifetime, and the intervals of fifty experiments.

    An interval ends where the "curve", or its "parabola", has gone up by ``rise``.
    """
    left, right = axes
    times = np.random.default_rng(seed).exponential(size=(n, _EXPERIMENTS))
    means = times.mean(axis=0)
    low, high = _lifetime_interval(rule, n, rise)

    trial = np.geomspace(0.02, 6, 300)
    ratio = trial / means[0]
    left.plot(trial, 2 * n * (np.log(ratio) + 1 / ratio - 1), color=style.BLUE, label="χ²")
    line = np.linspace(-0.5, 5, 551)
    left.plot(line, n * (line / means[0] - 1) ** 2, **style.THEORY, label="its parabola")
    left.plot([low * means[0], high * means[0]], [rise, rise], **_INTERVAL)
    left.axvline(1, **style.TRUTH)
    shapes.note(left, "experiment 1", ground=0.85)
    left.set(xlim=(-0.5, 5), ylim=(0, 10), xlabel="trial θ / true θ", ylabel="Δχ²")
    count = _count(right, low * means, high * means, 1.0, (-0.5, 5), "θ / true θ")

    # N times the mean has a gamma distribution, and must lie between N/high and N/low.
    below_upper_limit = gammainc(n, n / low) if low > 0 else 1.0
    return f"{count} {_promise(below_upper_limit - gammainc(n, n / high), rise)}"


@picture(columns=2)
def slit(axes: Sequence[Axes], n: int, rise: float, seed: int) -> str:
    """One experiment's χ² for the width of a slit, and the intervals of fifty experiments."""
    left, right = axes
    largest = np.random.default_rng(seed).random(_EXPERIMENTS) ** (1 / n)
    upper = largest * np.exp(rise / (2 * n))
    span = (-5.0, 5.0)
    name = "(trial θ − true θ) × N / true θ"

    def in_gaps(width: Any) -> Any:
        return n * (width - 1)

    trial = np.linspace(largest[0], 1 + span[1] / n, 100)
    chi2 = 2 * n * np.log(trial / largest[0])
    left.plot(in_gaps(np.r_[trial[0], trial]), np.r_[10, chi2], color=style.BLUE, label="χ²")
    left.plot(in_gaps(np.array([largest[0], upper[0]])), [rise, rise], **_INTERVAL)
    left.axvline(0, **style.TRUTH)
    shapes.note(left, "experiment 1", ground=0.85)
    left.set(xlim=span, ylim=(0, 10), xlabel=name, ylabel="Δχ²")
    count = _count(right, in_gaps(largest), in_gaps(upper), 0.0, span, name)
    return f"{count} {_promise(1 - np.exp(-rise / 2), rise)}"
