"""Lesson 07: the Cramér-Rao-Leibniz bound."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from scipy.special import erf, erfinv

import trackkit as tk

from .. import style
from ..canvas import picture
from . import shapes
from .cramer_rao import rows_of_dots

_DOTS = {**style.HITS, "color": style.GREY, "markersize": 2, "markeredgewidth": 0}
_EDGE = {**style.TRUTH, "linewidth": 1}
_ACTUAL = style.SMOOTHED
_NAIVE = style.WRONG
_BOUND = {**style.THEORY, "linewidth": 1.8}
_MARK = {**style.HITS, "markersize": 6}
_LABELS = "covariance", "naive bound J⁻¹", "CRLLB"
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 121))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


class _Family(NamedTuple):
    """Profiles of r with one parameter p: their values, their slopes, and the plot against p."""

    profile: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]
    label: str
    most: float


_FAMILIES = {
    "cosine": _Family(
        lambda r, p: 1 + p * np.cos(np.pi * r), lambda r, p: -np.pi * p * np.sin(np.pi * r), "β", 1
    ),
    "laplace": _Family(lambda r, p: np.exp(-p * r), lambda r, p: -p * np.exp(-p * r), "αa", 10),
    "gaussian": _Family(
        lambda r, p: np.exp(-((p * r) ** 2) / 2),
        lambda r, p: -p * p * r * np.exp(-((p * r) ** 2) / 2),
        "a/σ",
        5,
    ),
}


def _variances(shape: str, p: Any, dim: int) -> Any:
    """Covariance, naive bound and CRLLB in the unit ball, for any array of p.

    The families are smooth, so a fixed rule matches `tk.bounds.radial` in time for a slider.
    """
    family = _FAMILIES[shape]
    r = (_NODES + 1) / 2
    p = np.asarray(p, dtype=float)[..., None]
    f = family.profile(r, p)
    slope = family.slope(r, p)
    shell = _WEIGHTS * r ** (dim - 1)
    cov, fisher, inside = (
        x @ shell / (dim * f @ shell) for x in (f * r * r, slope**2 / f, slope * r)
    )
    naive = 1 / np.where(fisher > 0, fisher, np.nan)
    return np.array([cov, naive, inside**2 * naive])


def _noise(shape: str, p: float, dim: int, size: int, seed: int) -> Any:
    """Points in the unit ball, from the same random numbers whatever p is."""
    rng = np.random.default_rng(seed)
    r = np.linspace(0, 1, 400)
    shells = _FAMILIES[shape].profile(r, p) * r ** (dim - 1)
    below = np.cumsum(np.r_[0, shells[1:] + shells[:-1]])
    direction = rng.normal(size=(size, dim))
    length = np.interp(rng.random(size), below / below[-1], r)
    return direction * (length / np.linalg.norm(direction, axis=1))[:, None]


def _cloud(
    ax: Axes,
    errors: Any,
    matrices: Any,
    reach: float,
    names: Sequence[str],
    labels: Sequence[str] = _LABELS,
) -> None:
    """Dots for ε, and the ellipses of its mean square and of both bounds, where those exist."""
    ax.plot(*errors.T, **_DOTS)
    notes = ["naive bound runs outside"] if np.diag(matrices[1]).max() > reach**2 else []
    if outside := np.sum(np.abs(errors).max(axis=1) > reach):
        notes.append(f"{outside} of {len(errors)} dots outside")
    if notes:
        shapes.note(ax, "\n".join(notes), ground=0.85)
    for matrix, role, label in zip(matrices, (_ACTUAL, _NAIVE, _BOUND), labels, strict=True):
        if np.isfinite(matrix).all():
            shapes.ellipse(ax, (0, 0), matrix, role, label, filled=False)
        else:
            ax.plot([], [], **role, label=label)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel=names[0], ylabel=names[1])
    ax.set_box_aspect(1)


def _disc_cloud(ax: Axes, errors: Any, variances: Any, radius: float) -> None:
    matrices = [np.diag([value, value]) for value in variances]
    _cloud(ax, errors, matrices, 1.4 * radius, ("ε₁ (mm)", "ε₂ (mm)"))
    ax.plot(radius * _CIRCLE.real, radius * _CIRCLE.imag, **_EDGE)


def _curves(ax: Axes, shape: str) -> None:
    """The three variances against the family's parameter, in a disc of radius π."""
    family = _FAMILIES[shape]
    p = np.linspace(1e-4, 1, 80) * family.most
    values = np.pi**2 * _variances(shape, p, 2)
    for curve, role, label in zip(values, (_ACTUAL, _NAIVE, _BOUND), _LABELS, strict=True):
        ax.plot(p, curve.clip(max=10), **role, label=label)
    leaves = p[values[1] > 4].max()
    ax.text(leaves, 3.95, "to ∞ ", color=style.RED, ha="right", va="top", fontsize=11)
    span = np.array([-0.04, 1.04]) * family.most
    ax.set(xlim=span, ylim=(0, 4), xlabel=family.label, ylabel="variance (mm²)")


def _verdict(cov: float, naive: float, bound: float) -> str:
    if np.isnan(bound):
        return f"Variance {cov:.4g} mm². The information is singular: J = 0, and the bound is 0/0."
    return (
        f"Variance {cov:.4g} mm², naive bound {naive:.4g} mm², CRLLB {bound:.4g} mm²: "
        f"{100 * bound / cov:.1f} % of the variance."
    )


def _cut_bell(x: Any, cut: float) -> Any:
    return shapes.bell(x) / erf(cut / 2**0.5) * (abs(x) <= cut)


@picture(columns=2)
def paradox(axes: Sequence[Axes], cut: float, seed: int) -> str:
    """Gaussian noise with its tails cut off, and its variance and 1/J against the cut."""
    left, right = axes
    errors = cut * _noise("gaussian", cut, 1, 20_000, seed)[:, 0]
    x, cuts = np.linspace(-4.2, 4.2, 841), np.linspace(0.4, 4.2, 80)
    shapes.histogram(left, errors, np.linspace(-cut, cut, 25), style.FILTERED, "20,000 hits")
    left.plot(x, _cut_bell(x, cut), **style.TRUTH, label="density")
    left.set(
        xlim=(-4.2, 4.2),
        ylim=(0, 1.2),
        xlabel="estimation error m − θ (mm)",
        ylabel="density (1/mm)",
    )
    cov, naive, _ = cuts**2 * _variances("gaussian", cuts, 1)
    right.plot(cuts, cov, **_ACTUAL, label="variance")
    right.plot(cuts, naive, **_NAIVE, label="Cramér-Rao bound 1/J")
    bound = cut**2 * _variances("gaussian", cut, 1)[1]
    right.plot([cut, cut], [errors.var(), bound], **_MARK)
    shapes.log_axes(right, "y")
    right.set(xlim=(0.3, 4.2), ylim=(0.05, 20), xlabel="cut a (mm)", ylabel="variance (mm²)")
    return f"The simulated variance is {errors.var():.3f} mm². The bound says {bound:.3f} mm²."


@picture(columns=2)
def moving_edges(axes: Sequence[Axes], shift: float, cut: float) -> str:
    """Leibniz's rule: what a shift of θ does to the integral of ε times density."""
    left, right = axes

    def curve(x: Any) -> Any:
        return x * shapes.bell(x) / erf(cut / 2**0.5)

    def area(low: float, high: float) -> Any:
        """The integral of `curve`."""
        return (shapes.bell(low) - shapes.bell(high)) / erf(cut / 2**0.5)

    w = np.linspace(-cut, cut, 200)
    for centre, role, label in ((0, style.TRUTH, "θ = 0"), (shift, style.FILTERED, "θ = δ")):
        outline = centre + np.r_[-3.5, -cut, w, cut, 3.5]
        left.plot(outline, np.r_[0, 0, _cut_bell(w, cut), 0, 0], **role, label=label)
        right.plot(outline, np.r_[0, 0, curve(w), 0, 0], **role)
    shared = np.linspace(shift - cut, cut, 100)
    lost, won = np.linspace(-cut, shift - cut, 20), np.linspace(cut, cut + shift, 20)
    for x, low, high, colour, label in (
        (shared, curve(shared), curve(shared - shift), style.SKY, "change inside"),
        (lost, 0 * lost, curve(lost), style.ORANGE, "slivers at the edges"),
        (won, 0 * won, curve(won - shift), style.ORANGE, ""),
    ):
        outline = np.r_[x, x[::-1]], np.r_[low, high[::-1]]
        right.fill(*outline, facecolor=colour, alpha=0.7, linewidth=0, label=label)
    left.set(xlim=(-3.5, 3.5), ylim=(0, 0.95), xlabel="hit m (mm)", ylabel="L (1/mm)")
    right.set(xlim=(-3.5, 3.5), ylim=(-0.5, 0.5), xlabel="hit m (mm)", ylabel="(m − θ) L")
    inside = area(-cut, cut - shift) - area(shift - cut, cut)
    edges = area(cut - shift, cut) - area(-cut, shift - cut)
    if not shift:
        return "Nothing has moved yet. The two lobes on the right cancel: the hit is unbiased."
    return (
        f"Change of the area, divided by δ: {inside / shift:+.3f} inside, "
        f"{edges / shift:+.3f} at the edges."
    ).replace("-", "−")


def _laplace_sample(alpha: Any, cut: float, seed: int) -> Any:
    """The sizes of 20,000 values of truncated Laplace noise, for each α."""
    share = np.random.default_rng(seed).random(20_000)
    alpha = np.asarray(alpha)[..., None]
    return -np.log1p(share * np.expm1(-alpha * cut)) / alpha


@picture(columns=2)
def laplace(
    axes: Sequence[Axes], yours: Callable[..., Any] | None, alpha: float, cut: float, seed: int
) -> str:
    """Truncated Laplace noise, and its simulated variance and CRLLB against α.

    ``yours(alpha=..., a=...)`` is the student's formula for the bound, or gives None.
    """
    left, right = axes
    sizes = _laplace_sample(alpha, cut, seed)
    signs = np.random.default_rng([seed, 1]).choice([-1, 1], sizes.size)
    shapes.histogram(left, signs * sizes, np.linspace(-cut, cut, 31), style.FILTERED)
    left.set(xlim=(-2.2, 2.2), ylim=(0, 2.4), xlabel="noise w (mm)", ylabel="density (1/mm)")

    # The score is α times the sign of w, so E[U ε]²/E[U²] is the square of the mean size.
    marks = np.linspace(0.1, 4, 14)
    samples = _laplace_sample(marks, cut, seed)
    dots: style.Role = {"linestyle": "none", "marker": "o", "markersize": 5}
    right.plot(marks, np.mean(samples**2, axis=1), color=style.GREEN, **dots, label="variance")
    right.plot(marks, samples.mean(axis=1) ** 2, color=style.BLACK, **dots, label="CRLLB")
    alphas = np.linspace(0.05, 4.1, 82)
    right.plot(alphas, (alphas**-2).clip(max=3), **_NAIVE, label="naive bound 1/J")
    right.axvline(alpha, **_EDGE)
    right.set(xlim=(0, 4.1), ylim=(0, 1.5), xlabel="α (1/mm)", ylabel="variance (mm²)")
    readout = (
        f"Simulated: variance {np.mean(sizes**2):.2f} mm², CRLLB {sizes.mean() ** 2:.2f} mm². "
        f"Naive bound {alpha**-2:.2f} mm²."
    )
    own = yours(alpha=alphas, a=cut) if yours else None
    if yours is None or own is None:
        return readout
    here = float(yours(alpha=alpha, a=cut))
    right.plot(alphas, np.broadcast_to(own, alphas.shape), color=style.PURPLE, label="yours")
    right.plot(alpha, here, **style.YOURS)
    if not 0 <= here <= 1.5:
        shapes.note(right, "your formula is off the axis", style.PURPLE, ground=0.85)
    return f"{readout} Your formula: {here:.2f}."


@picture(columns=3)
def disc(axes: Sequence[Axes], shape: str, steepness: float, seed: int) -> str:
    """Noise in a disc of radius a = π mm: its cloud, its bounds, and score against ε.

    ``steepness`` is β for the ``shape`` "cosine", αa for "laplace" and a/σ for "gaussian".
    """
    left, middle, right = axes
    family = _FAMILIES[shape]
    w = _noise(shape, steepness, 2, 700, seed)
    variances = np.pi**2 * _variances(shape, steepness, 2)
    _disc_cloud(left, np.pi * w, variances, np.pi)
    _curves(middle, shape)
    middle.plot([steepness] * 3, variances, **_MARK)
    if variances[1] > 4:  # the naive bound grows without limit, so point to it
        middle.plot(steepness, 3.4, "^", color=style.RED, markersize=8)
    r = np.linalg.norm(w, axis=1)
    score = -family.slope(r, steepness) / family.profile(r, steepness) * w[:, 0] / r / np.pi
    score *= variances[1] ** 0.5
    right.plot(np.pi * w[:, 0], score, **{**_DOTS, "color": style.BLUE})
    if not steepness:
        shapes.note(right, "no score to test")
    elif outside := np.sum(np.abs(score) > 3.5):
        shapes.note(right, f"{outside} of {len(w)} outside")
    right.set(xlim=(-3.5, 3.5), ylim=(-3.5, 3.5), xlabel="ε₁ (mm)", ylabel="score U₁ / √J")
    middle.set_box_aspect(1)
    right.set_box_aspect(1)
    return _verdict(*variances)


@picture(columns=3)
def profiles(axes: Sequence[Axes], shape: str, steepness: int, seed: int) -> str:
    """Noise in a disc: its cloud of hits, its variance and bounds, and score against ε.

    As `disc`, with ``steepness`` in per cent of the family's range.
    """
    return disc(axes, shape, steepness / 100 * _FAMILIES[shape].most, seed)


@picture(columns=3)
def own_bound(axes: Sequence[Axes], yours: Callable[..., Any]) -> str:
    """Variance and bounds for three families of profiles, with the student's bounds as rings.

    ``yours(rho, f, slope, dim)`` gives (J, Λ, bound).
    """
    r = np.linspace(0, 1, 1001)
    deviations = []
    for ax, (shape, family) in zip(axes, _FAMILIES.items(), strict=True):
        _curves(ax, shape)
        ax.set_title(shape.capitalize())
        steps = np.linspace(0.2, 0.9, 6) * family.most
        own = [yours(np.pi * r, family.profile(r, p), family.slope(r, p) / np.pi, 2) for p in steps]
        if all(result is not None for result in own):
            bounds = np.asarray(own, dtype=float)[:, 2]
            ax.plot(steps, bounds, **style.YOURS, label="yours")
            deviations.append(bounds / (np.pi**2 * _variances(shape, steps, 2)[2]) - 1)
    if not deviations:
        return "Your bounds will appear as rings."
    return f"Your bounds are at most {100 * np.abs(deviations).max():.2f} % off."


@picture(columns=2)
def three_planes(axes: Sequence[Axes], last: float, cut: float, seed: int) -> str:
    """Lines fitted to three hits whose noise lies in a ball, and their scatter with the bounds.

    The planes are at 0, 1 and ``last`` m, and the ball has a radius of ``cut`` mm.
    """
    left, right = axes
    z = np.array([0.0, 1.0, last])
    H = np.c_[np.ones(3), z]
    w = cut * _noise("gaussian", cut, 3, 700, seed)
    errors = w @ np.linalg.pinv(H).T
    span = np.array([-0.2, last + 0.2, np.nan])
    shapes.planes(left, z)
    lines = errors[:12, :1] + errors[:12, 1:] * span
    left.plot(np.tile(span, 12), lines.ravel(), color=style.BLUE, linewidth=0.8, label="12 fits")
    left.plot(np.tile(z, 12), w[:12].ravel(), **style.HITS, label="their hits")
    left.set(xlim=(-0.2, 4.2), ylim=(-4, 4), xlabel="z (m)", ylabel="y − true y (mm)")
    variances = cut**2 * _variances("gaussian", cut, 3)
    matrices = variances[:, None, None] * np.linalg.inv(H.T @ H)
    _cloud(
        right,
        errors,
        matrices,
        max(3, np.ceil(abs(errors).max())),
        ("fitted − true position (mm)", "fitted − true slope (mrad)"),
    )
    cov, naive, bound = np.sqrt(matrices[:, 1, 1])
    return f"Error on the slope {cov:.3f} mrad, naive bound {naive:.3f}, CRLLB {bound:.3f}."


@cache
def _midrange_curves() -> Any:
    """n, and the midrange's variance and bound for a Gaussian too wide to tell from flat."""
    results = {n: tk.bounds.two_ends(n, 1.0, 1e6) for n in (2, 3, 4, 6, 10, 16, 25, 40, 64, 100)}
    return np.array([(n, x.cov.mean(), x.bound.mean()) for n, x in results.items()]).T


@lru_cache(maxsize=1)
def _strip_noise(seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    return rng.random((100, 4000)) - 0.5, rng.normal(size=(100, 4000))


@picture(columns=2)
def strips(axes: Sequence[Axes], n: int, blur: float, seed: int) -> str:
    """Histograms of the mean and the midrange of uniform hits, and their errors against N.

    ``blur`` is the width of an added Gaussian, in pitches.
    """
    left, right = axes
    flat, gaussian = _strip_noise(seed)
    hits = flat[:n] + blur * gaussian[:n]
    mean = hits.mean(axis=0)
    midrange = (hits.min(axis=0) + hits.max(axis=0)) / 2
    edges = np.linspace(-4, 4, 49)
    unit = (12 * n) ** -0.5
    shapes.histogram(left, mean / unit, edges, style.FILTERED)
    shapes.histogram(left, midrange / unit, edges, style.SMOOTHED)
    left.set(
        xlim=(-4, 4), ylim=(0, 2.3), xlabel="estimation error / (pitch/√(12 N))", ylabel="density"
    )
    outside = np.mean(np.abs([mean, midrange]) > 4 * unit, axis=1)
    if outside.any():
        shapes.note(left, "off the axis:\nmean {:.2%}\nmidrange {:.2%}".format(*outside))
    counts, cov, bound = _midrange_curves()
    right.plot(counts, (12 * counts) ** -0.5, color=style.BLUE, label="mean, on its CRLLB")
    right.plot(counts, cov**0.5, **_ACTUAL, label="midrange")
    right.plot(counts, bound**0.5, **_BOUND, label="the midrange's CRLLB")
    for errors, colour in ((mean, style.BLUE), (midrange, style.GREEN)):
        right.plot(n, errors.std(), "o", color=colour, markersize=8, markeredgecolor=style.BLACK)
    shapes.log_axes(right)
    right.set(xlim=(1.8, 115), ylim=(0.001, 0.4), xlabel="planes N", ylabel="error (pitches)")
    right.set_xticks([2, 5, 10, 20, 50, 100])
    return (
        f"Simulated error of the mean: {mean.std():.4f} pitches. "
        f"Of the midrange: {midrange.std():.4f}."
    )


@picture(columns=2)
def rival(axes: Sequence[Axes], step: float, n: int) -> str:
    """The largest hit's density in a slit and in a narrower rival, and the bound from each rival.

    The bound is Hammersley, Chapman and Robbins's. The rival is narrower by ``step`` θ/``n``.
    """
    left, right = axes

    def bound(x: Any) -> Any:
        """In units of (θ/n)²."""
        return x**2 / ((1 - x / n) ** -n - 1)

    for shift, role, label in (
        (0, style.TRUTH, "true slit θ"),
        (step, style.FILTERED, "rival θ − δ"),
    ):
        x = np.linspace(-min(n, 10), -shift, 100)
        density = ((n + x) / (n - shift)) ** (n - 1) * n / (n - shift)
        peak = n / (n - step)
        shapes.shade(left, x, 0, density / peak, role)
        left.plot(np.r_[x, -shift, 1], np.r_[density / peak, 0, 0], **role, label=label)
    left.set(xlim=(-10, 1), ylim=(0, 1.08))
    left.set(xlabel="(largest hit − θ) × N/θ", ylabel="density / the rival's peak")
    steps = np.linspace(1e-3, 4.6, 100)
    variance = n / (n + 2)
    right.axhline(variance, **_ACTUAL, label="our estimator")
    right.plot(steps, bound(steps), **_BOUND, label="the bound")
    right.plot(step, bound(step), **_MARK)
    right.set(xlim=(0, 4.6), ylim=(0, 1.08), xlabel="step Nδ/θ", ylabel="variance × N²/θ²")
    return (
        f"In units of θ²/N²: variance {variance:.3f}, bound {bound(step):.3f}, "
        f"which is {100 * bound(step) / variance:.0f} % of it."
    )


@lru_cache(maxsize=32)
def _ends_curves(n: int) -> Any:
    sigmas = np.r_[np.geomspace(0.2, 0.8, 16), 1, 1.4, 2, 4, 20, 100]
    results = [tk.bounds.two_ends(n, 1.0, sigma) for sigma in sigmas]
    return sigmas, n * np.sqrt([(x.cov[0, 0], x.naive[0, 0], x.bound[0, 0]) for x in results]).T


@picture(columns=2)
def ends(axes: Sequence[Axes], n: int, sigma: float, flat: bool, seed: int) -> str:
    """The estimation errors of two ends, and their mean square and bounds against σ.

    The ends are 1 mm apart, with a Gaussian of ``sigma`` mm between them, or a flat density.
    """
    left, right = axes
    shares = np.random.default_rng(seed).uniform(-1, 1, (n, 700))
    hits = shares / 2 if flat else 2**0.5 * sigma * erfinv(shares * erf(8**-0.5 / sigma))
    low = hits.min(axis=0)
    high = hits.max(axis=0)
    errors = np.c_[n * low - high, n * high - low] / (n - 1) - [-0.5, 0.5]
    result = tk.bounds.two_ends(n, 1.0, np.inf if flat else sigma)
    matrices = n**2 * np.array([result.cov, result.naive, result.bound])
    names = "N ε of the low end (mm)", "N ε of the high end (mm)"
    _cloud(left, n * errors, matrices, 6, names, ("mean squared error", *_LABELS[1:]))
    sigmas, curves = _ends_curves(n)
    for curve, role in zip(curves, (_ACTUAL, _NAIVE, _BOUND), strict=True):
        right.plot(sigmas, curve, **role)
    right.plot([np.nan if flat else sigma] * 3, matrices[:, 0, 0] ** 0.5, **_MARK)
    shapes.log_axes(right)
    right.set(xlim=(0.17, 120), ylim=(0.1, 1e6), xlabel="σ (mm)")
    right.set_yticks([0.1, 10, 1e3, 1e5], ["0.1", "10", "10³", "10⁵"])
    right.set_ylabel("N × r.m.s. ε of an end (mm)")
    cov, naive, bound = matrices[:, 0, 0] ** 0.5 / n
    start = f"Low end: r.m.s. error {cov:.3f} mm, with a bias of {result.bias[0]:z.3f}."
    if flat:
        return f"{start} The information is singular: no bound."
    return f"{start} CRLLB {bound:.3f}, naive bound {naive:.3g}."


@lru_cache(maxsize=4)
def _own(profile: Any, radius: float, seed: int) -> tuple[Any, Any, Any, Any]:
    result = tk.bounds.radial(profile, radius, 2)
    r = (np.arange(200) + 0.5) / 200 * radius
    function = sp.lambdify([*sp.sympify(profile).free_symbols] or [sp.Dummy()], profile, "mpmath")
    f = np.array([function(x) for x in r.tolist()], dtype=float)
    return result, tk.bounds.sample_radial(profile, radius, 2, 1500, seed=seed), r, f


@picture(columns=2)
def own_noise(axes: Sequence[Axes], profile: Any, radius: float, seed: int = 1) -> str:
    """A profile of noise in a disc, and its cloud of hits with the variance and both bounds."""
    left, right = axes
    if not np.isfinite(radius := float(radius)):
        return "The picture needs a finite radius. tk.bounds.radial takes an infinite one too."
    result, errors, r, f = _own(profile, radius, seed)
    left.plot(np.r_[r, radius, 1.15 * radius], np.r_[f / (f.max() or 1), 0, 0], color=style.BLUE)
    left.set(xlim=(0, 1.15 * radius), ylim=(-0.03, 1.1), xlabel="r (mm)", ylabel="f / largest f")
    variances = result.cov[0, 0], result.naive[0, 0], result.bound[0, 0]
    _disc_cloud(right, errors, variances, radius)
    if result.information == "infinite":
        return (
            f"Variance {variances[0]:.4g} mm². The information is infinite, so both bounds are 0."
        )
    return f"Λ = {result.leibniz[0, 0]:.3g}. {_verdict(*variances)}"


@picture(columns=2)
def photons(axes: Sequence[Axes], times: Any) -> str:
    """The photons of the first few flashes, and of all flashes about their own mean time."""
    left, right = axes
    rows_of_dots(left, times[:8], "arrival time (ns)", "flash")
    centred = times - times.mean(axis=1, keepdims=True)
    density, edges = np.histogram(centred, 100, density=True)
    shapes.histogram(right, centred, edges, style.FILTERED)
    right.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.1 * density.max()))
    right.set(xlabel="time − mean of its flash (ns)", ylabel="density (1/ns)")
    return "{:,} flashes of {} photons each.".format(*times.shape)
