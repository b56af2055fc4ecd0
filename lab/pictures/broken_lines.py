"""Lesson 11: broken lines. Positions are drawn in µm, and kinks are given in mrad."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.linalg import block_diag

import trackkit as tk

from .. import style
from ..canvas import picture
from . import frames, shapes

_Z = 100.0 * np.arange(9)
_SIGMA = 0.02
_SCATTER = 2e-4
_METHODS = {
    "global": {**style.PREDICTED, "marker": "s"},
    "kinks": {**style.BACKWARD, "marker": "D"},
    "kalman": {**style.FILTERED, "marker": "^"},
    "broken-lines": {**style.SMOOTHED, "marker": "o"},
}
_MOST_DENSE = 600  # planes; beyond it, the dense fits keep a student waiting


def _track(scatter: float, seed: int) -> tuple[Any, Any]:
    """Hits and truth, less a straight line so that the kinks fill the picture."""
    sample = tk.simulate(tk.line(_Z, _SIGMA, scatter), [0, 0], seed=seed)
    truth = sample.truth[:, 0]
    trend = np.polyval(np.polyfit(_Z, truth, 1), _Z)
    return sample.hits - trend, truth - trend


def _scene(ax: Axes, hits: Any, low: float, high: float) -> None:
    shapes.planes(ax, _Z)
    ax.plot(_Z, 1e3 * hits, **style.HITS, label="hits", zorder=3)
    ax.set(xlim=(-30, 830), ylim=(low, high), xlabel="z (mm)", ylabel="offset (µm)")


@picture(columns=2, widths=(3, 2))
def wire(
    axes: Sequence[Axes],
    scatter: float,
    move: float,
    seed: int,
    yours: Callable[..., Any] | None = None,
) -> str:
    """A stiff wire that is tied to nine hits by springs, and how far each of its points follows
    a move of the middle hit.

    The kinks have the width ``scatter`` mrad, and hit 4 is moved by ``move`` µm.
    """
    left, right = axes
    middle = np.eye(len(_Z))[4]
    hits = _track(_SCATTER, seed)[0] + 1e-3 * move * middle
    fit = tk.broken_lines.fit(tk.line(_Z, _SIGMA, 1e-3 * scatter), [hits, middle])
    offsets, response = fit.state[..., 0]
    reach = frames.reach(1e3 * np.r_[hits, np.abs(offsets) + fit.error[0, :, 0]], 70)
    _scene(left, hits, -reach, reach)
    shapes.ribbon(left, _Z, 1e3 * offsets, 1e3 * fit.error[0, :, 0], style.SMOOTHED, "the wire")
    springs = shapes.joined(_Z[:, None], 1e3 * np.c_[hits, offsets])
    left.plot(*springs, color=style.ORANGE, label="springs")
    right.axhline(0, **style.TRUTH)
    right.plot(_Z, response, **style.SMOOTHED, marker="o")
    right.set(xlim=(-30, 830), ylim=(-0.2, 1.05), xlabel="z (mm)", ylabel="response to hit 4")
    stretch = np.sum((hits - offsets) ** 2) / _SIGMA**2
    readout = f"χ² = {stretch:.1f} in the springs + {abs(fit.chi2[0] - stretch):.1f} in the kinks."
    if yours is None or (own := yours(_Z, hits, _SIGMA, 1e-3 * scatter)) is None:
        return f"{readout} The wire follows hit 4 by {100 * response[4]:.0f} %."
    own = np.asarray(own, dtype=float)
    left.plot(_Z, 1e3 * own, **style.YOURS, label="yours")
    return f"{readout} Your offsets are at most {1e3 * np.abs(own - offsets).max():.2f} µm off."


@picture(columns=4, height=2.9)
def matrices(axes: Sequence[Axes], n: int, field: bool, inverse: bool) -> str:
    """The matrices that four methods must invert: two full ones, a row of small blocks, and a
    band with a border. White is exactly zero.
    """
    z = 100.0 * np.arange(n) + 30 * np.sin(2.0 * np.arange(n))
    model = (tk.parabola if field else tk.line)(z, _SIGMA, _SCATTER * (z > 0))
    hits = np.zeros(n)
    dim = model.dim
    levers = (z[:, None] - z[1:-1]).clip(0) * _SCATTER / _SIGMA
    design = np.c_[np.vander(z / z[-1], dim), levers]
    smoothed = tk.forward(model, hits).filtered * tk.backward(model, hits).predicted
    cov, weight = ("weight", "covariance") if inverse else ("covariance", "weight")
    is_kink = np.arange(dim + n - 2) >= dim
    band = tk.broken_lines.fit(model, hits).full_matrix()
    shown = {
        ("global", f"{cov} of\nthe hits"): np.eye(n) + levers @ levers.T,
        ("kinks", f"{weight} of\nstart, kinks"): design.T @ design + np.diag(is_kink),
        ("kalman", f"{weight} at\neach plane"): block_diag(*smoothed.weight),
        ("broken-lines", f"{weight} of\nthe offsets"): band,
    }
    for ax, ((method, meaning), matrix) in zip(axes, shown.items(), strict=True):
        _pattern(ax, matrix, inverse)
        ax.set(title=method, xlabel=meaning, xticks=[], yticks=[])
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        ax.spines[:].set_visible(True)
    sizes = [f"{len(matrix)} × {len(matrix)}" for matrix in shown.values()]
    return f"Sizes: {sizes[0]};  {sizes[1]};  {n} blocks of {dim} × {dim};  {sizes[3]}."


def _pattern(ax: Axes, matrix: Any, inverse: bool) -> None:
    """Darker for a larger element, relative to the diagonal elements of its row and column."""

    def scaled(matrix: Any) -> Any:
        return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))

    size = np.abs(scaled(np.linalg.inv(scaled(matrix)) if inverse else matrix))
    colours = colormaps["Blues"](0.25 + 0.75 * size**0.5)
    colours[size == 0] = 1.0
    edges = np.linspace(0, 1, len(size) + 1)
    ax.pcolormesh(edges, edges[::-1], colours)


@picture(columns=2)
def costs(axes: Sequence[Axes], most: int, progress: Callable[[float], None], seed: int) -> str:
    """The time that four methods take against the number of planes, and how little their
    answers differ.

    All fit one curved track of up to ``most`` planes.
    """
    left, right = axes
    sizes = [n for n in (10, 30, 100, 300, _MOST_DENSE, 2000) if n < most] + [most]
    seconds = {method: np.full(len(sizes), np.nan) for method in _METHODS}
    apart = {method: np.full(len(sizes), np.nan) for method in _METHODS}
    for i, n in enumerate(sizes):
        model = tk.parabola(10.0 * np.arange(n), 0.05, 1e-4)
        hits = tk.simulate(model, [0, 0, 1e-8], seed=seed).hits
        fits = {}
        for method in list(_METHODS)[2 * (n > _MOST_DENSE) :]:
            seconds[method][i], fits[method] = min(
                (_timed(model, hits, method) for _ in range(3 if n < 100 else 1)),
                key=lambda run: run[0],
            )
        for method in fits.keys() - {"kalman"}:
            pulls = (fits[method].state - fits["kalman"].state) / fits["kalman"].error
            apart[method][i] = np.abs(pulls).max()
        progress((i + 1) / len(sizes))
    for method, role in _METHODS.items():
        left.plot(sizes, 1e3 * seconds[method], **role, label=method)
        right.plot(sizes, apart[method].clip(1e-15), **role)
    for ax in axes:
        shapes.log_axes(ax)
        ax.set(xlim=(7, 14_000), xlabel="planes")
    left.set(ylim=(0.05, 1e4), ylabel="time for one track (ms)")
    right.set(ylim=(3e-16, 1), ylabel="distance from kalman (errors)")
    return (
        f"{most} planes: kalman {1e3 * seconds['kalman'][-1]:.0f} ms, broken-lines "
        f"{1e3 * seconds['broken-lines'][-1]:.0f} ms. All answers are within "
        f"{np.nanmax(list(apart.values())):.1e} errors of kalman's."
    )


def _timed(model: tk.Model, hits: Any, method: str) -> tuple[float, tk.Fit]:
    began = time.perf_counter()
    fit = tk.fit(model, hits, method)
    return time.perf_counter() - began, fit


@picture(columns=2, widths=(3, 2))
def outlier(
    axes: Sequence[Axes], move: float, plane: int, estimator: str, scatter: float, seed: int
) -> str:
    """A track with one wrong hit, its plain and its down-weighted fit, and the trust in each hit.

    The hit of ``plane`` is moved by ``move`` µm.
    """
    left, right = axes
    model = tk.line(_Z, _SIGMA, 1e-3 * scatter)
    clean, truth = _track(1e-3 * scatter, seed)
    hits = clean + 1e-3 * move * (np.arange(len(_Z)) == plane)
    plain, without = tk.fit(model, [hits, np.where(_Z[plane] == _Z, np.nan, hits)]).state[..., 0]
    fit = tk.broken_lines.fit(model, hits, downweight=estimator)
    robust = fit.state[:, 0]
    shown = 1e3 * np.r_[hits, truth, plain, robust]
    _scene(left, hits, -frames.reach(shown.clip(max=0), 200, 1.5), frames.reach(shown, 500, 1.25))
    left.plot(_Z, 1e3 * truth, **style.TRUTH, label="truth")
    left.plot(_Z, 1e3 * plain, **{**style.WRONG, "linestyle": "--"}, label="plain fit")
    left.plot(_Z, 1e3 * robust, **style.SMOOTHED, label="down-weighted")
    stems = shapes.joined(np.arange(len(_Z))[:, None], np.outer(fit.weights, [0, 1]))
    right.plot(*stems, **style.SMOOTHED, marker="o", markevery=(1, 3))
    right.set(xlim=(-0.6, 8.6), ylim=(-0.05, 1.05), xlabel="plane", ylabel="trust")
    right.set_xticks(range(len(_Z)))
    return (
        f"Hit {plane} has the trust {fit.weights[plane]:.2f}. "
        f"It drags the plain fit by {1e3 * (plain - without)[plane]:z.0f} µm, "
        f"the down-weighted by {1e3 * (robust - without)[plane]:z.0f} µm."
    )
