"""Lesson 02: the straight line. Sliders and axes show slopes in mrad; the numbers are in rad."""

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
from .frames import reach

_MRAD = 1e-3
_SHOWN = np.array([1.0, 1 / _MRAD])  # from (mm, rad) to (mm, mrad)
_Z, _POSITION, _SLOPE = "z (mm)", "position y (mm)", "slope t (mrad)"
_EARLIER: style.Role = {"color": style.GREY, "linestyle": "-", "linewidth": 1.2}
_HIT: style.Role = {"color": style.BLACK, "linewidth": 1.2}
_TRUE_SLOPE: style.Role = {**style.TRUTH, "drawstyle": "steps-pre"}  # a state is taken on arrival
_CANDIDATES = 120


def _two_views(
    axes: Sequence[Axes], span: tuple[float, float], widest: float, steepest: float = 50
) -> None:
    """The detector on the left, and the plane of states on the right."""
    left, right = axes
    left.set(xlim=span, ylim=(-widest, widest), xlabel=_Z, ylabel=_POSITION, title="the detector")
    right.set(xlim=(-widest, widest), ylim=(-steepest, steepest), xlabel=_POSITION, ylabel=_SLOPE)
    right.set_title("the plane of states")


def _legend(ax: Axes, roles: dict[str, style.Role]) -> None:
    """Legend entries that stay the same, whatever is drawn."""
    for label, role in roles.items():
        ax.plot([], [], **role, label=label)


def _draws(belief: tk.Gaussian, rng: np.random.Generator, n: int) -> Any:
    """States ``(n, 2)`` drawn from a belief; spread evenly along it if it is a band."""
    normal = rng.standard_normal((n, 2))
    if np.isfinite(belief.state).all():
        return belief.state + normal @ np.linalg.cholesky(belief.cov).T
    W = belief.weight
    b = belief.weighted_state
    slope = np.linspace(-50, 50, n) * _MRAD
    return np.c_[(b[0] - W[0, 1] * slope) / W[0, 0] + normal[:, 0] / W[0, 0] ** 0.5, slope]


def _paths(ax: Axes, z: Any, y: Any, colour: str, width: float = 0.4) -> None:
    """Many thin tracks ``y`` ``(tracks, points)``, as one artist."""
    ax.plot(*shapes.joined(z, y), color=colour, linewidth=width, alpha=0.6)


def _lines(ax: Axes, states: Any, plane: float, colour: str) -> None:
    """The straight line of each state at ``plane``, across the whole picture."""
    z = np.array(ax.get_xlim())
    _paths(ax, z, states[:, :1] + states[:, 1:] * (z - plane), colour)


def _dots(ax: Axes, states: Any, colour: str, alpha: float = 0.6) -> None:
    ax.plot(*(states * _SHOWN).T, ".", color=colour, markersize=4, markeredgewidth=0, alpha=alpha)


def _contour(ax: Axes, belief: tk.Gaussian, role: style.Role, filled: bool = True) -> None:
    """An ellipse, a band, or nothing at all for a weight of zero."""
    W, b = belief.weight, belief.weighted_state
    if np.isfinite(belief.state).all():
        cov = belief.cov * np.outer(_SHOWN, _SHOWN)
        shapes.ellipse(ax, belief.state * _SHOWN, cov, role, filled=filled)
        if role is style.PREDICTED:  # a dotted outline alone is lost among the candidates' dots
            thread = {"color": role["color"], "linewidth": 1.0}
            shapes.ellipse(ax, belief.state * _SHOWN, cov, thread, filled=False)
    elif W.any():
        shapes.band(ax, W[0] / W[0, 0] / _SHOWN, b[0] / W[0, 0], W[0, 0] ** -0.5, role)


def _in_words(belief: tk.Gaussian) -> str:
    (y, t), (dy, dt) = belief.state * _SHOWN, belief.error * _SHOWN
    rho = round(belief.cov[0, 1] / belief.error.prod(), 2) + 0.0  # adding zero turns -0 into 0
    return f"y = {y:.2f} ± {dy:.2f} mm, t = {t:.1f} ± {dt:.1f} mrad, correlation {rho:+.2f}."


@picture(columns=2)
def states(axes: Sequence[Axes], position: float, slope: float, correlation: float) -> str:
    """One state as a line and as a point; a belief as a bundle of lines and as an ellipse.

    ``position`` is in mm and ``slope`` in mrad.
    """
    left, right = axes
    _two_views(axes, (-200, 200), 15, 65)
    right.set_xlim(-8, 8)
    error = np.array([2.0, 20 * _MRAD])
    cov = np.outer(error, error) * [[1, correlation], [correlation, 1]]
    belief = tk.Gaussian.from_cov([0, 0], cov)
    cloud = _draws(belief, np.random.default_rng(2), _CANDIDATES)
    shapes.planes(left, [0])
    _lines(left, cloud[:80], 0, style.BLUE)
    left.set_xticks(range(-200, 201, 100))
    _dots(right, cloud, style.BLACK, alpha=0.5)
    _contour(right, belief, style.FILTERED)
    x, z = np.array([position, slope * _MRAD]), np.array(left.get_xlim())
    left.plot(z, x[0] + x[1] * z, color=style.PURPLE, linewidth=3)
    right.plot(position, slope, **style.YOURS, label="a trial state")
    _legend(right, {"the belief: y = 0 ± 2 mm, t = 0 ± 20 mrad": style.FILTERED})
    return f"The trial state is at χ² = {x @ belief.weight @ x:.2f}. The ellipse is χ² = 1."


def _frame_ellipses(ax: Axes, beliefs: Sequence[tk.Gaussian], hit: float, sigma: float) -> None:
    """One frame for all stages, close around the ellipses even if some candidates fall outside."""
    centre = np.array([1.0, 5.0])
    extents = np.array([np.abs(b.state * _SHOWN - centre) + b.error * _SHOWN for b in beliefs])
    half_width = reach(np.r_[extents[:, 0], abs(hit - centre[0]) + sigma], 5, 1.5)
    half_height = reach(extents[:, 1], 25, 1.5)
    ax.set_xlim(centre[0] - half_width, centre[0] + half_width)
    ax.set_ylim(centre[1] - half_height, centre[1] + half_height)


@picture(columns=2, height=4.0)
def step(
    axes: Sequence[Axes], stage: int, scatter: float, gap: float, hit: float, sigma: float
) -> str:
    """One Kalman step on a bundle of tracks and on its ellipse: stretched, sheared, then cut.

    It stops at ``stage`` 0 to 4. ``scatter`` is in mrad, the rest in mm.
    """
    left, right = axes
    _legend(right, {"a stage ago": _EARLIER, "predicted": style.PREDICTED, "hit": _HIT})
    _legend(right, {"filtered": style.FILTERED})
    transport = np.array([[1, gap], [0, 1]])
    start = tk.Gaussian.from_cov([0, 5 * _MRAD], np.diag([1.0, 10 * _MRAD]) ** 2)
    kinked = start.scatter([0, scatter * _MRAD])
    predicted = kinked.propagate(transport)
    beliefs = [start, kinked, predicted, predicted, predicted.measure(hit, sigma)]

    # The candidates obey the physics alone: the ellipses are not fitted to them.
    rng = np.random.default_rng(5)
    arriving = _draws(start, rng, _CANDIDATES)
    leaving = arriving + np.outer(rng.standard_normal(_CANDIDATES), [0, scatter * _MRAD])
    landed = leaving @ transport.T
    kept = rng.random(_CANDIDATES) < np.exp(-0.5 * ((hit - landed[:, 0]) / sigma) ** 2)
    cloud = (arriving, leaving, landed)[min(stage, 2)]
    flown = (0, min(gap, 30), gap)[min(stage, 2)]
    z = [-80, 0, flown]
    y = np.c_[arriving @ [1, -80], arriving[:, 0], leaving @ [1, flown]]

    widest = reach(np.r_[landed[:, 0], abs(hit) + sigma], 10, 1.5)
    _two_views(axes, (-80, 420), widest)
    _frame_ellipses(right, beliefs, hit, sigma)
    role = style.FILTERED if stage in (0, 4) else style.PREDICTED
    shapes.planes(left, [0, gap])
    if stage == 4:
        _paths(left, z, y[~kept], "#cccccc")
        _dots(right, cloud[~kept], style.GREY, alpha=0.3)
        y, cloud = y[kept], cloud[kept]
        _contour(right, predicted, style.PREDICTED, filled=False)
    elif stage in (1, 2):
        _contour(right, beliefs[stage - 1], _EARLIER, filled=False)
    if stage >= 3:
        shapes.band(right, [1, 0], hit, sigma, _HIT)
        left.plot([gap, gap], [hit - sigma, hit + sigma], **_HIT, zorder=3)
        left.plot(gap, hit, **style.HITS, zorder=3)
    _paths(left, z, y, role["color"], 0.7 if stage == 4 else 0.4)
    _dots(right, cloud, style.BLUE if stage == 4 else style.BLACK, alpha=0.5)
    _contour(right, beliefs[stage], role)
    names = ("start", "scatter", "propagate", "a hit arrives", "measure")
    shapes.note(left, f"{stage} · {names[stage]}")
    return _in_words(beliefs[stage])


@picture(columns=2, height=4.0)
def from_nothing(axes: Sequence[Axes], done: int, scatter: float, missing: bool) -> str:
    """A filter that starts from nothing: one hit is a band, and the second makes an ellipse.

    It stops after ``done`` operations, 0 to 10. ``scatter`` is in mrad.
    """
    left, right = axes
    _two_views(axes, (-60, 660), 12)
    _legend(right, {"before": _EARLIER, "predicted": style.PREDICTED, "hit": _HIT})
    _legend(right, {"filtered": style.FILTERED})
    z = 200.0 * np.arange(4)
    hits = np.array([-3.0, np.nan if missing else -0.5, 0.5, 4.5])
    history = [("no hit yet", 0, tk.Gaussian.unknown(2))]
    for k, hit in enumerate(hits):
        measured = history[-1][2].measure(hit, 1.0)
        kinked = measured.scatter([0, scatter * _MRAD])
        history += [
            (f"measure at plane {k}", k, measured),
            (f"scatter in plane {k}", k, kinked),
            (f"propagate to plane {k + 1}", k + 1, kinked.propagate([[1, 200], [0, 1]])),
        ]
    name, k, belief = history[done]
    shapes.planes(left, z)
    shapes.note(left, name, ground=1.0)
    if done == 0:
        return "W = 0: every state is as good as any other."

    measuring = done % 3 == 1
    used = (done + 2) // 3
    role = style.FILTERED if measuring else style.PREDICTED
    _lines(left, _draws(belief, np.random.default_rng(1), 36), z[k], role["color"])
    shapes.bars(left, z[:used], hits[:used], 1.0, style.HITS)
    _contour(right, history[done - 1][2], _EARLIER, filled=False)
    if measuring and np.isfinite(hits[k]):
        shapes.band(right, [1, 0], hits[k], 1.0, _HIT)
    _contour(right, belief, role)
    if np.isfinite(belief.state).all():
        return f"An ellipse: {_in_words(belief)}"
    W, b = belief.weight, belief.weighted_state
    known = f"y − {z[k]:.0f} mm × t" if k else "y"
    return f"A band: all we know is {known} = {b[0] / W[0, 0]:.2f} ± {W[0, 0] ** -0.5:.2f} mm."


def _level_track(sigma: float, scatter: float, seed: int) -> tuple[Any, tk.Model, Any, Any]:
    """Ten planes, their model, and the hits and true states of one track."""
    z = np.array([0.0, 100, 250, 300, 450, 600, 700, 800, 950, 1000])
    model = tk.line(z, sigma, scatter * _MRAD)
    sample = tk.simulate(model, [0, 0], seed=seed)
    chord = np.polyfit(z, sample.truth[:, 0], 1)  # taken out, so that the axes can stay still
    truth = sample.truth - np.c_[np.polyval(chord, z), np.full(len(z), chord[0])]
    return z, model, sample.hits - np.polyval(chord, z), truth


@picture(columns=2)
def both_ways(axes: Sequence[Axes], view: str, scatter: float, seed: int) -> str:
    """One track's slope by the forward filter, the backward one or the smoother, and its error.

    The hits are good to 0.5 mm, and ``scatter`` is in mrad.
    """
    left, right = axes
    z, model, hits, truth = _level_track(0.5, scatter, seed)
    results: dict[str, tuple[Any, style.Role]] = {
        "forward": (tk.forward(model, hits).filtered, style.FILTERED),
        "backward": (tk.backward(model, hits).filtered, style.BACKWARD),
        "smoothed": (tk.fit(model, hits), style.SMOOTHED),
    }
    slopes = truth[:, 1] / _MRAD
    left.plot(np.r_[-30, z], np.r_[slopes[0], slopes], **_TRUE_SLOPE, label="the particle")
    for name, (result, role) in results.items():
        right.plot(z, result.error[:, 1] / _MRAD, **role, marker="o", markersize=4, label=name)
        if name == view:
            break
    result, role = results[view]
    error = result.error[:, 1] / _MRAD
    shapes.ribbon(left, z, result.state[:, 1] / _MRAD, error, role)
    top = reach(slopes, 15, 1.5)
    left.set(xlim=(-30, 1030), ylim=(-top, top), xlabel=_Z, ylabel=_SLOPE)
    right.set(xlim=(-30, 1030), ylim=(0, 16), xlabel=_Z, ylabel="error of the slope (mrad)")
    first, middle, last = (
        f"{e:.2f} mrad" if np.isfinite(e) else "unknown" for e in error[[0, 5, -1]]
    )
    return f"Error of the slope at the start: {first}; in the middle: {middle}; at the end: {last}."


def _filtered_track(
    axes: Sequence[Axes], sigma: float, scatter: float, seed: int
) -> tuple[Any, tk.Model, Any, Any, Any]:
    """Draw a track and its filter; return planes, model, hits, and the states and errors shown."""
    z, model, hits, truth = _level_track(sigma, scatter, seed)
    filtered = tk.forward(model, hits).filtered[1:]
    state, error = filtered.state * _SHOWN, filtered.error * _SHOWN
    left, right = axes
    left.plot(z, truth[:, 0], **style.TRUTH, label="the particle")
    left.plot(z, hits, **style.HITS, label="hits", zorder=3)
    right.plot(z, np.r_[truth[1, 1], truth[1:, 1]] / _MRAD, **_TRUE_SLOPE)
    for j, (ax, least, label) in enumerate(((left, 2.4, _POSITION), (right, 19, _SLOPE))):
        shapes.ribbon(ax, z[1:], state[:, j], error[:, j], style.FILTERED, "filtered")
        shown = np.r_[np.abs(state[:, j]) + error[:, j], truth[:, j] * _SHOWN[j], hits]
        top = reach(shown, least, 1.5)
        ax.set(xlim=(-30, 1030), ylim=(-top, top), xlabel=_Z, ylabel=label)
    return z, model, hits, state, error


@picture(columns=2)
def hindsight(
    axes: Sequence[Axes], yours: Callable[..., Any], sigma: float, scatter: float, seed: int
) -> str:
    """A track's position and slope, filtered and smoothed, with your smoother as rings."""
    z, model, hits, _, _ = _filtered_track(axes, sigma, scatter, seed)
    fit = tk.fit(model, hits)
    state, error = fit.state * _SHOWN, fit.error * _SHOWN
    for j, ax in enumerate(axes):
        shapes.ribbon(ax, z, state[:, j], error[:, j], style.SMOOTHED, "smoothed")
    first, middle, last = error[[0, 5, -1], 1]
    readout = (
        f"Smoothed slope: ± {first:.2f} (first), {middle:.2f} (middle), {last:.2f} mrad (last)."
    )
    seeded = tk.gain_filter(model, hits, [0, 0], np.diag([100.0, 1.0]) ** 2).filtered
    Ds = np.array([[[1, gap], [0, 1]] for gap in np.diff(z)])
    Qs = np.array([np.diag([0, scatter * _MRAD]) ** 2] * len(Ds))
    if (result := yours(np.array(seeded.state), np.array(seeded.cov), Ds, Qs)) is None:
        return readout
    own = np.reshape(result[0], state.shape) * _SHOWN
    for j, ax in enumerate(axes):
        ax.plot(z, own[:, j], **style.YOURS, label="yours")
    return f"{readout} You are at most {np.abs((own - state) / error).max():.2f} errors off."


@picture(columns=2)
def own_filter(
    axes: Sequence[Axes], yours: Callable[..., Any], sigma: float, scatter: float, seed: int
) -> str:
    """A track's filtered position and slope, with your information filter as rings."""
    z, _, hits, state, error = _filtered_track(axes, sigma, scatter, seed)
    readout = f"Last plane: ± {error[-1, 0]:.2f} mm and ± {error[-1, 1]:.2f} mrad."
    results = [yours(z[:n], hits[:n], sigma, scatter * _MRAD) for n in range(2, len(z) + 1)]
    if any(result is None for result in results):
        return readout
    own = np.array([np.linalg.pinv(W) @ np.ravel(b) for W, b in results]) * _SHOWN
    for j, ax in enumerate(axes):
        ax.plot(z[1:], own[:, j], **style.YOURS, label="yours")
    return f"{readout} You are at most {np.abs((own - state) / error).max():.3f} errors off."


@picture(columns=2, height=3.2)
def clock(axes: Sequence[Axes], readings: Any, gap: float) -> str:
    """A clock's readings against time, and what it gains per day from one reading to the next."""
    left, right = axes
    days = gap * np.arange(len(readings))
    left.plot(days, readings, **style.HITS)
    left.set(xlabel="day", ylabel="reading (ms)")
    right.plot(days[1:] - gap / 2, np.diff(readings) / gap, **style.HITS)
    right.set(xlabel="day", ylabel="change of reading (ms per day)")
    return f"{len(readings)} readings, one every {gap:g} days."


def _seeded(sigma: float, widths: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Planes, exact and seeded slopes, and the worst shift and variance error of each seed."""
    z = np.array([0.0, 110, 190, 320, 400, 530])
    model = tk.line(z, sigma, 0.0)
    hits = tk.simulate(model, [3.0, 20 * _MRAD], seed=3).hits
    exact = tk.forward(model, hits).filtered[1:]
    covs = np.multiply.outer(np.square(widths), np.diag([1.0, 1e-4]))
    with np.errstate(all="ignore"):  # the widest seeds do break down
        seeded = tk.gain_filter(model, np.tile(hits, (len(covs), 1)), [0, 0], covs).filtered
        slopes, variances = seeded.state[:, 1:, 1], seeded.cov[:, 1:, 1, 1]
        shift = np.abs((slopes - exact.state[:, 1]) / exact.error[:, 1]).max(axis=1)
        misquoted = np.abs(variances / exact.cov[:, 1, 1] - 1).max(axis=1)
    return z[1:], exact, slopes, shift, misquoted


@lru_cache(maxsize=32)
def _seed_scan(sigma: float) -> tuple[Any, Any, Any]:
    widths = np.geomspace(1e-2, 1e10, 97)
    return widths, *_seeded(sigma, widths)[3:]


@picture(columns=2, widths=(2, 3))
def seed_cost(axes: Sequence[Axes], width: float, sigma: float) -> str:
    """The slope from a seeded filter, and a valley: the damage against the seed's width.

    The seed is 0 ± ``width`` mm and 0 ± ``width``/100 rad.
    """
    left, right = axes
    z, exact, (slopes,), (shift,), (misquoted,) = _seeded(sigma, [width])
    state, error = exact.state[:, 1] / _MRAD, exact.error[:, 1] / _MRAD
    shapes.ribbon(left, z, state, error, style.FILTERED, "no seed")
    left.plot(z, slopes / _MRAD, "o", color=style.RED, label="with the seed")
    lowest = min(-2, *(state - error))
    highest = max(32, *(state + error))
    left.set(xlim=(80, 560), ylim=(lowest, highest), xlabel=_Z, ylabel=f"filtered {_SLOPE}")

    widths, shifts, misquotes = _seed_scan(sigma)
    decades = lambda x: np.log10(np.nan_to_num(x, nan=np.inf).clip(1e-12, 1e3))
    right.plot(np.log10(widths), decades(shifts), **style.WRONG, label="shift / error")
    right.plot(np.log10(widths), decades(misquotes), **style.THEORY, label="fault in the variance")
    shapes.planes(right, [np.log10(width)])
    right.plot(np.log10(width), decades(shift), "o", color=style.RED, markersize=9)
    right.set(xlim=(-2.3, 10.3), ylim=(-12, 3.5), xlabel="seed width (mm)", ylabel="damage")
    right.set_xticks(range(-2, 11, 2), ["0.01", "1", "100", "10⁴", "10⁶", "10⁸", "10¹⁰"])
    right.set_yticks(range(-12, 4, 3), ["10⁻¹²", "10⁻⁹", "10⁻⁶", "0.001", "1", "≥ 1000"])
    if not np.isfinite(shift + misquoted):
        return "Rounding has made the filter divide by zero: it returns no number at all."
    return (
        f"At the worst plane the slope is {shift:.2g} errors off, "
        f"and its variance is wrong by {100 * misquoted:.3g} %."
    )


@lru_cache(maxsize=2)
def _beam(seed: int) -> tuple[Any, Any, Any]:
    z = 100.0 * np.arange(8)
    sample = tk.simulate(tk.line(z, 0.1, _MRAD), [0, 0], tracks=2000, seed=seed)
    return z, sample.hits, sample.truth


@picture(columns=3)
def diagnostics(axes: Sequence[Axes], scatter: float, sigma: float, seed: int) -> str:
    """Histograms of a slope's pull, a hit's pull and the χ² probability, for an assumed model.

    The tracks have kinks of 1 mrad and errors of 0.1 mm; the fit gets ``scatter`` and ``sigma``.
    """
    z, hits, truth = _beam(seed)
    model = tk.line(z, sigma, scatter * _MRAD)
    fit = tk.fit(model, hits)
    estimation_errors = fit.state[:, -1, 1] - truth[:, -1, 1]
    quoted = fit.error[0, -1, 1]
    real = estimation_errors.std()
    both = estimation_errors / quoted, tk.residuals(model, hits).pull[:, 4]
    labels = "pull of the last slope", "pull of hit 4"
    edge, ceiling = 6.0, 5.0  # the frames stay still, and a note tells of what leaves them
    x, edges = np.linspace(-edge, edge, 201), np.linspace(-edge, edge, 37)
    for ax, values, label in zip(axes, both, labels, strict=False):
        shapes.histogram(ax, values, edges, style.SMOOTHED, "2000 tracks")
        ax.plot(x, shapes.bell(x), **style.THEORY, label="if the model is right")
        top = reach(1.15 * np.histogram(values, edges, density=True)[0], 0.85, 1.5)
        ax.set(xlim=(-edge, edge), ylim=(0, top), xlabel=label)
        outside = np.sum(np.abs(values) > edge)
        shapes.note(ax, f"width {values.std():.2f}" + f"\n{outside} off the axis" * bool(outside))
    axes[0].set_ylabel("density")
    shapes.histogram(axes[2], fit.prob, np.linspace(0, 1, 21), style.SMOOTHED)
    axes[2].plot([0, 1], [1, 1], **style.THEORY)
    tallest = np.histogram(fit.prob, np.linspace(0, 1, 21), density=True)[0].max()
    axes[2].set(xlim=(-0.02, 1.02), ylim=(0, ceiling), xlabel="χ² probability")
    if tallest > ceiling:
        axes[2].text(0.5, 0.97 * ceiling, f"the peak\nreaches {tallest:.1f}", ha="center", va="top")
    return (
        f"Mean χ² = {fit.chi2.mean():.1f} for 6; {np.mean(fit.prob < 0.01):.1%} have probability "
        f"< 0.01. Slope error: quoted {quoted / _MRAD:.2f}, real {real / _MRAD:.2f} mrad."
    )
