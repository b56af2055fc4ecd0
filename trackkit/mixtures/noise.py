"""Errors and kinks with tails: describing them, drawing them, and handing them to the loop."""

from __future__ import annotations

from collections import namedtuple
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, simulation
from ..core.loop import Step, steps_of
from ..core.model import Model, checked_hits
from ..core.stacks import Array

NO_TAILS = ((1.0, 1.0),)


class Noise(namedtuple("Noise", ["scale", "tails"], defaults=[NO_TAILS])):
    """A non-Gaussian ``sigma`` for ``measure``, or ``kick`` for ``scatter``.

    Attributes
    ----------
    scale
        The error ``(...,)`` or the kick ``(..., dim)`` that a width of 1 stands for.
    tails
        Pairs (share, width) of centred Gaussians. A `Grid` also takes a function: any density
        of the noise in units of ``scale``.
    """

    __slots__ = ()


def as_noise(value: Any) -> Noise:
    """A plain error or kick is a `Noise` without tails."""
    return value if isinstance(value, Noise) else Noise(value)


def checked_weights(name: str, value: ArrayLike) -> Array:
    """``value`` as probabilities that add up to one along the last axis."""
    weights = np.atleast_1d(checks.positive(name, value, or_zero=True))
    total = np.asarray(weights.sum(axis=-1))
    checks.require(name, total, np.abs(total - 1) < 1e-6, "weights that add up to 1")
    return weights / total[..., None]


def checked_tails(name: str, value: ArrayLike, *, or_zero: bool = False) -> Array:
    """``value`` as rows (weight, width), less those that have no weight."""
    tails = checks.finite(name, value)
    if tails.ndim != 2 or tails.shape[1] != 2 or not len(tails):
        raise ValueError(
            f"{name}: expected pairs (weight, width) such as [(0.9, 1), (0.1, 5)], "
            f"got shape {tails.shape}"
        )
    weights = checked_weights(name, tails[:, 0])
    widths = tails[:, 1]
    if or_zero:
        checks.require(name, widths, widths >= 0, "zero or positive widths")
    else:
        checks.require(name, widths, widths > 0, "positive widths")
    return np.column_stack([weights, widths])[weights > 0]


def kink_sources(model: Model) -> Array:
    """Which sources of noise are kinks, ``(sources,)``: all but noise on the curvature alone."""
    others = model.kicks[..., [name != "curvature" for name in model.names]]
    return np.array([source.any() for source in np.moveaxis(others, -2, 0)], dtype=bool)


def steps(
    model: Model,
    hits: ArrayLike,
    hit_tails: ArrayLike = NO_TAILS,
    kink_tails: ArrayLike = NO_TAILS,
    backward: bool = False,
) -> list[Step]:
    """The steps on which `trackkit.core.loop.sweep` runs a `Mixture` or a `Grid`.

    Parameters
    ----------
    model, hits, hit_tails, kink_tails
        As for `fit`.
    backward
        Start at the last plane. Give it to ``sweep`` too.

    Returns
    -------
    list of Step
        One for each plane.

    Examples
    --------
    >>> from trackkit.core.loop import sweep
    >>> steps = tk.mixtures.steps(tk.flea(3, 1.0, 0.0), [0, 1, 9], [(0.9, 1), (0.1, 5)])
    >>> [len(filtered) for _, filtered in sweep(tk.mixtures.Mixture.unknown(1), steps)]
    [2, 4, 8]
    """
    plain = steps_of(model, checked_hits(model, hits), backward)
    errors = checked_tails("hit_tails", hit_tails)
    kinks = checked_tails("kink_tails", kink_tails, or_zero=True)
    shapes = [kinks if is_kink else NO_TAILS for is_kink in kink_sources(model)]
    return [
        Step(
            [(hit, Noise(sigma, errors), h) for hit, sigma, h in measurements],
            list(map(Noise, kicks, shapes)),
            flight,
        )
        for measurements, kicks, flight in plain
    ]


def simulate(
    model: Model,
    start: ArrayLike,
    hit_tails: ArrayLike = NO_TAILS,
    kink_tails: ArrayLike = NO_TAILS,
    tracks: int | None = None,
    seed: simulation.Seed = None,
) -> simulation.Sample:
    """As `trackkit.simulate`, but each error and kink first draws its width from the tails.

    Parameters
    ----------
    model, start, tracks, seed
        As for `trackkit.simulate`.
    hit_tails, kink_tails
        As for `fit`.

    Returns
    -------
    Sample
        ``hits`` ``(..., planes)`` and ``truth`` ``(..., planes, dim)``.

    Examples
    --------
    >>> tails = [(0.9, 1), (0.1, 5)]
    >>> tk.mixtures.simulate(tk.flea(3, 1.0, 0.5), 0.0, tails, tracks=10, seed=1).hits.shape
    (10, 3)
    """
    errors = checked_tails("hit_tails", hit_tails)
    kinks = checked_tails("kink_tails", kink_tails, or_zero=True)
    batch = simulation.batch_of(model, start, tracks)
    sources = model.kicks.shape[-2]
    checks.room_for("tracks", prod(batch), 3 * model.planes * (1 + sources * model.dim))
    rng = np.random.default_rng(seed)

    def widths(tails: Array, count: int) -> Array:
        return rng.choice(tails[:, 1], (*batch, model.planes, count), p=tails[:, 0])

    sigma = model.sigma * widths(errors, model.coordinates)
    stretch = np.where(kink_sources(model), widths(kinks, sources), 1.0)
    drawn = replace(model, sigma=sigma, kicks=model.kicks * stretch[..., None])
    return simulation.simulate(drawn, start, tracks, rng)
