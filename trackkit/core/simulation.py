"""Tracks drawn from a linear model."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .model import Model, correlation_of, like_hits, require_model
from .record import Record
from .stacks import Array, apply

Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Record):
    """Simulated ``hits`` ``(..., planes)`` and the ``truth`` behind them ``(..., planes, dim)``."""

    hits: Array
    truth: Array


def simulate(
    model: Model, start: ArrayLike, tracks: int | None = None, seed: Seed = None
) -> Sample:
    """Send particles through the model's planes.

    Parameters
    ----------
    start : (dim,) or (tracks, dim)
        The state on arrival at the first plane.
    tracks
        How many. By default, as many as ``start`` or the model has; else one, with no such axis.
        The sample and its random numbers are at most 250 million floats.
    seed
        The same seed gives the same luck, rescaled, when errors, noise or the number of planes
        change.

    Returns
    -------
    Sample
        ``hits`` ``(..., planes)``, and the ``truth`` on arrival, ``(..., planes, dim)``.

    Examples
    --------
    >>> sample = tk.simulate(tk.line([0, 10, 20], 0.1, 0.0), [1, 0.5], tracks=4, seed=1)
    >>> sample.hits.shape, sample.truth[0, :, 0]
    ((4, 3), array([ 1.,  6., 11.]))
    """
    batch = batch_of(model, start, tracks)
    sources = model.kicks.shape[-2]
    each = model.planes * (model.dim + sources + 2 * model.coordinates)
    checks.room_for("tracks", prod(batch), each)

    # Planes are the first axis, so that one more plane leaves the earlier ones their luck.
    for_hits, for_kinks = np.random.default_rng(seed).spawn(2)
    errors = for_hits.standard_normal((model.planes, *batch, model.coordinates))
    kinks = for_kinks.standard_normal((model.planes - 1, *batch, sources))
    truth = trajectory(model, checks.numbers("start", start), np.moveaxis(kinks, 0, -2))
    errors = np.moveaxis(errors, 0, -2)
    correlation = correlation_of(model)
    if correlation is not None:
        errors = apply(np.linalg.cholesky(correlation), errors)
    hits = apply(model.projection, truth) + model.sigma * errors
    return Sample(like_hits(model, hits), truth)


def batch_of(model: Model, start: ArrayLike, tracks: int | None) -> tuple[int, ...]:
    """Check the arguments of `simulate`, and give ``(tracks,)``, or ``()`` for a single track."""
    require_model(model)
    state = checks.shaped("start", np.atleast_1d(checks.finite("start", start)), (model.dim,))
    sizes = {
        "tracks": None if tracks is None else checks.count("tracks", tracks),
        "start": len(state) if state.ndim == 2 else None,
        "model": model.tracks,
    }
    given = {name: size for name, size in sizes.items() if size is not None}
    distinct = set(given.values())
    if len(distinct) > 1:
        raise ValueError(f"{', '.join(given)}: expected one number of tracks, got {given}")
    return tuple(distinct)


def trajectory(model: Model, start: Array, kinks: Array) -> Array:
    """The state at each plane, for ``kinks`` ``(..., planes - 1, sources)`` in units of widths."""
    truth = np.empty((*kinks.shape[:-2], model.planes, model.dim), order="F")
    truth[..., 0, :] = start
    for k in range(model.planes - 1):
        leaving = truth[..., k, :] + apply(model.kicks[..., k, :, :].mT, kinks[..., k, :])
        truth[..., k + 1, :] = apply(model.transport[..., k, :, :], leaving)
        truth[..., k + 1, :] += model.shift[..., k, :]
    return truth
