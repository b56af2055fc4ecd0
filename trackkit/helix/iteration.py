"""The iterated fit: linearise about a reference, call the linear fit, move the reference."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import checks, fitting
from ..core.gauss_newton import gauss_newton, select
from ..core.model import Model, like_hits
from ..core.stacks import Array, diagonal
from . import flight
from .data import Data
from .detectors import Detector
from .flight import DIP, KAPPA
from .linear import Linear, chi2_to_flip, linearise, wrapped
from .propagation import Particle, mean_track
from .result import HelixFit, Status
from .seeding import seed

_CHUNK = 20_000  # crossings at a time: enough to hide Python's overhead, and to fit the cache
_DIVERGED = 1e3  # a tan λ or q/pT (1/GeV) that no track has
_FLIP = -0.02  # the change of chi-square for which the other charge is taken; at 0 it could cycle

# A momentum is hardly measured if some error would grow by _GROWTH for a particle whose |q/pT|
# were larger by _SOFTER errors. Where scattering limits the resolution, that is one of 20 %.
_SOFTER = 5.0
_GROWTH = 2.0


class Settings(NamedTuple):
    """As for `fit`."""

    method: str
    iterations: int
    tolerance: float


class _Solution(NamedTuple):
    """What `trackkit.fit` gives for a batch: the deviations from the reference."""

    change: Array
    cov: Array
    chi2: Array
    ndf: Array
    ok: Array


class _Iterate(NamedTuple):
    """One linear fit of some tracks. States are in the parameters of `flight`, ``cov`` is not."""

    data: Data
    reference: Array
    next_reference: Array
    reached: Array
    state: Array
    cov: Array
    chi2: Array
    ndf: Array
    chi2_to_flip: Array
    solved: Array  # the linear fit has a result
    missed: Array  # the reference fails to get from its first hit to its last
    too_few_hits: Array
    distance: Array  # the step, in units of its error


def fit_batch(
    detector: Detector,
    particle: Particle,
    data: Data,
    settings: Settings,
    start: Array | None = None,
) -> HelixFit:
    """Fit tracks, from their seeds or from ``start`` ``(tracks, dim)``. Nothing is checked."""
    size = max(1, _CHUNK // detector.planes)
    parts = []
    for first in range(0, max(len(data.hits), 1), size):
        chunk = slice(first, first + size)
        own_start = None if start is None else start[chunk]
        end, status, count = _iterate(detector, particle, data.select(chunk), settings, own_start)
        linear = end.state, end.cov, end.chi2, end.ndf, end.chi2_to_flip
        parts.append((*linear, end.reference, end.reached, status, count))
    state, cov, chi2, ndf, flip, reference, reached, status, count = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )

    failed = np.isnan(chi2)
    absent = failed[:, None] | ~reached
    state[absent] = cov[absent] = flip[failed] = np.nan
    return HelixFit(
        state=detector._outer(state),
        cov=cov,
        chi2=chi2,
        ndf=ndf,
        ok=status == Status.OK,
        names=detector.names,
        status=status,
        iterations=count,
        reference=detector._outer(reference),
        chi2_to_flip=flip,
        _detector=detector,
        _particle=particle,
        _data=data,
        _reached=reached,
    )


def _iterate(
    detector: Detector, particle: Particle, data: Data, settings: Settings, start: Array | None
) -> tuple[_Iterate, Array, Array]:
    """Each track's last linear fit, its status, and its number of linear fits."""
    if start is None:
        reference, reached = seed(detector, particle, data)
    else:
        reference, reached = mean_track(detector, start, particle)
    reference[_diverged(reference).any(axis=1)] = 0.0

    step = partial(_step, detector, particle, settings.method)
    end, converged, count = gauss_newton(
        step(data, reference, reached, is_first=True),
        lambda last: step(last.data, last.next_reference, last.reached),
        settings.iterations,
        settings.tolerance,
    )
    causes = {  # the first that applies is the status
        Status.TOO_FEW_HITS: end.too_few_hits,
        Status.MISSED_A_SURFACE: end.missed,
        Status.ILL_CONDITIONED: ~end.solved,
        Status.NOT_CONVERGED: ~converged,
        Status.MOMENTUM_HARDLY_MEASURED: _hardly_measured(detector, particle, end, converged),
    }
    return end, np.select(list(causes.values()), list(causes), Status.OK), count


def _step(
    detector: Detector,
    particle: Particle,
    method: str,
    data: Data,
    reference: Array,
    reached: Array,
    is_first: bool = False,
) -> _Iterate:
    """Linearise about ``reference``, and fit the deviations from it."""
    reference = reference.copy("F")
    if data.momentum is not None:
        reference[..., KAPPA] = flight.secant(reference) / data.momentum[:, None]
    linear = linearise(detector, particle, data, reference, reached)
    solution = _solve(linear.model, linear.hits, method)

    change = solution.change
    cov = solution.cov
    steps = (np.abs(change) / np.sqrt(diagonal(cov))).max(axis=-1)
    distance = np.where(linear.reached, steps, 0.0).max(axis=-1)
    if data.momentum is not None:  # q/pT was not fitted
        change = np.pad(change, [(0, 0), (0, 0), (0, 1)])
        cov = np.pad(cov, [(0, 0), (0, 0), (0, 1), (0, 1)])
    state = wrapped(detector, reference + detector._inner(change))

    reached, diverged = _without_divergence(data, state, linear.reached)
    distance[diverged] = np.nan
    next_reference = state if reached.all() else np.where(reached[..., None], state, reference)

    flip = np.full(len(state), np.nan)
    if data.energy is not None:  # it says nothing of the charge, which is the hits' to choose
        flip = chi2_to_flip(linear, change, cov, reference)
        flips = flip < _FLIP
        next_reference = _with_other_charge(next_reference, reference, flips)
        distance[flips] += np.inf

    too_few_hits = _too_few_hits(linear, solution, method) if is_first else solution.ndf < 0
    return _Iterate(
        data=data,
        reference=reference,
        next_reference=next_reference,
        reached=reached,
        state=state,
        cov=cov,
        chi2=np.where(diverged | linear.missed, np.nan, solution.chi2),
        ndf=solution.ndf,
        chi2_to_flip=flip,
        solved=solution.ok,
        missed=linear.missed,
        too_few_hits=too_few_hits,
        distance=distance,
    )


def _solve(model: Model, hits: Array, method: str) -> _Solution:
    """`trackkit.fit` for a batch, in which a track that has no fit raises nothing.

    Hits that are no track can lead to a reference that scatters so widely that the fit refuses the
    whole batch. Halving the batch then finds such tracks.
    """
    if len(hits) == 1 and model.tracks is None:
        try:
            one = fitting.fit(model, like_hits(model, hits[0]), method)
        except ValueError:
            pass  # a track without an axis is quicker, but raises: as a batch it will say why
        else:
            parts = one.state, one.cov, one.chi2, one.ndf, one.ok
            return _Solution._make(np.asarray(part)[None] for part in parts)
    try:
        many = fitting.fit(model, like_hits(model, hits), method)
    except checks.KickTooWide:
        if len(hits) == 1:
            return _no_solution(model, hits)
        halves = np.array_split(np.arange(len(hits)), 2)
        solutions = [_solve(model.select(half), hits[half], method) for half in halves]
        return _Solution._make(map(np.concatenate, zip(*solutions, strict=True)))
    return _Solution(many.state, many.cov, many.chi2, many.ndf, many.ok)


def _no_solution(model: Model, hits: Array) -> _Solution:
    """What stands for the fit of one track that was refused."""
    return _Solution(
        change=np.full((1, model.planes, model.dim), np.nan),
        cov=np.full((1, model.planes, model.dim, model.dim), np.nan),
        chi2=np.array([np.nan]),
        ndf=np.array([np.count_nonzero(~np.isnan(hits)) - model.dim]),
        ok=np.array([False]),
    )


def _too_few_hits(linear: Linear, solution: _Solution, method: str) -> Array:
    """Which tracks have no fit even without scattering. For the others, rounding is to blame."""
    too_few = ~solution.ok
    if too_few.any():
        rigid = replace(linear.model, kicks=np.zeros_like(linear.model.kicks)).select(too_few)
        too_few[~solution.ok] = ~_solve(rigid, linear.hits[too_few], method).ok
    return too_few


def _diverged(state: Array) -> Array:
    """Where a state is NaN, or beyond that of any track."""
    return ~(np.maximum(np.abs(state[..., DIP]), np.abs(state[..., KAPPA])) < _DIVERGED)


def _without_divergence(data: Data, state: Array, reached: Array) -> tuple[Array, Array]:
    """The surfaces that still count as reached, and the tracks that are given up.

    Beyond its end hits a track may graze a surface and diverge, which only ends it there.
    """
    diverged = _diverged(state)
    if diverged.any():
        begun, unfinished = data.span()
        reached = reached & (~diverged | (begun & unfinished))
    return reached, np.asarray((diverged & reached).any(axis=1))


def _with_other_charge(state: Array, reference: Array, flips: Array) -> Array:
    """``state``, in which the tracks ``flips`` have the charge opposite to their reference's."""
    flipped = state.copy("F")
    flipped[flips, :, KAPPA] = np.copysign(state[flips, :, KAPPA], -reference[flips, -1:, KAPPA])
    return flipped


def _hardly_measured(
    detector: Detector, particle: Particle, end: _Iterate, converged: Array
) -> Array:
    """Which tracks would have far larger errors at a momentum that their hits allow as well.

    The kinks' width comes from the fitted momentum, so a fit that comes out too stiff has errors
    that are too small. A very stiff track is not flagged, if its hits' errors outweigh the kinks.
    """
    flagged = np.zeros(len(converged), dtype=bool)
    if end.data.momentum is not None:
        return flagged
    wider = _widening(detector, particle, end)
    # No error grows faster than the kinks do, so most tracks need no second fit.
    suspect = converged & ~end.missed & ((wider > _GROWTH) | ~end.reached).all(axis=1)
    if suspect.any():
        some = select(end, suspect)
        linear = linearise(detector, particle, some.data, some.reference, some.reached)
        factor = np.where(some.reached, wider[suspect], 1.0)[..., None, None]
        softer = replace(linear.model, kicks=factor * linear.model.kicks)
        variance = diagonal(_solve(softer, linear.hits, "kalman").cov)
        sound = (variance <= _GROWTH**2 * diagonal(some.cov)).all(axis=-1)
        flagged[suspect] = (some.reached & ~sound).any(axis=1)
    return flagged


def _widening(detector: Detector, particle: Particle, end: _Iterate) -> Array:
    """How much wider the softer particle's kinks are, ``(tracks, planes)``. They go as 1/βp."""
    error = np.abs(detector._inner(np.sqrt(diagonal(end.cov)))[..., KAPPA])
    p = flight.momentum_of(end.reference)
    softer = flight.secant(end.reference) / (np.abs(end.state[..., KAPPA]) + _SOFTER * error)
    return (p / softer) ** 2 * np.hypot(softer, particle.mass) / np.hypot(p, particle.mass)
