"""The iterated fit: linearise about a reference, call the linear fit, move the reference."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, fitting
from ..core.gauss_newton import gauss_newton
from ..core.model import Model, like_hits
from ..core.stacks import Array, diagonal
from ..physics import PION
from . import flight
from .data import Data, checked_data
from .detectors import Detector, checked, checked_start
from .flight import DIP, KAPPA
from .linear import chi2_to_flip, linearise, wrapped
from .propagation import Particle, checked_particle, thread
from .result import HelixFit
from .seeding import seed
from .stepping import Stepper

_CHUNK = 20_000  # crossings at a time: enough to hide Python's overhead, and to fit the cache
_ITERATIONS = 12
_DIVERGED = 1e3  # a tan λ or q/pT (1/GeV) that no track has
_FLIP = -0.02  # the change of chi-square for which the other charge is taken; at 0 it could cycle
_STATUS = np.array(["ok", "not converged", "too few hits", "missed a surface", "ill-conditioned"])
_OK, _NOT_CONVERGED, _TOO_FEW, _MISSED, _ILL_CONDITIONED = range(5)


def fit(
    detector: Detector,
    hits: ArrayLike,
    method: str = "kalman",
    *,
    mass: float = PION,
    bremsstrahlung: str | None = None,
    side: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    momentum: ArrayLike | None = None,
    start: ArrayLike | None = None,
    iterations: int = _ITERATIONS,
    tolerance: float = 0.01,
) -> HelixFit:
    """Fit tracks in space, by iterating `trackkit.fit` on the deviations from a reference.

    Parameters
    ----------
    detector
        From `planes`, `cylinders` or `drift_chamber`.
    hits : (..., planes, coordinates)
        With no last axis if the surfaces measure one coordinate. NaN is a missing coordinate.
    method
        As for `trackkit.fit`.
    mass
        The hypothesis (GeV) that sets scattering, energy loss and time of flight.
    bremsstrahlung
        For electrons. "mean" takes the mean loss away, and "random" also adds its variance.
    side
        For a drift chamber, shaped like the hits: +1 above the wire and -1 below.
    energy : scalar or (tracks,)
        The calorimeter's measurement (GeV), or NaN for a track without one. The hits choose the
        charge.
    momentum : scalar or (tracks,)
        With no field, the momentum (GeV) to assume. q/pT is then not fitted, and its error is zero.
    start : (dim,) or (tracks, dim)
        Where the first reference starts. By default it is found from the hits.
    iterations, tolerance
        A track has converged when no component moves by more than ``tolerance`` times its error.

    Returns
    -------
    HelixFit
        ``state`` ``(..., planes, dim)`` and ``cov`` ``(..., planes, dim, dim)``; ``perigee``
        ``(..., 5)`` and ``perigee_cov``; ``chi2``, ``ndf``, ``ok`` and ``status``, each ``(...,)``.

    Raises
    ------
    ValueError
        For a single track with too few hits. Other failures are in ``ok`` and ``status``.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260, 370, 500], 2.0, 0.02, thickness=0.01)
    >>> fit = tk.helix.fit(barrel, tk.helix.simulate(barrel, [0, 0, 0, 0.5, 1], seed=1).hits)
    >>> print(fit.status, fit.ndf, fit.momentum[0].round(1))
    ok 7 1.1
    """
    particle = checked_particle(mass, bremsstrahlung)
    data, single = checked_data(checked(detector), particle, hits, side, energy, momentum)
    limits = checks.count("iterations", iterations), checks.scalar("tolerance", tolerance)
    first = None if start is None else checked_start(detector, start)
    if first is not None and first.shape[:-1] not in ((), (len(data.hits),)):
        raise ValueError(f"start: expected one state or {len(data.hits)}, got {len(first)}")
    return _iterate(detector, particle, data, single, method, first, limits)


def fit_points(
    barrel: Detector, points: ArrayLike, *, mass: float = PION, tolerance: float = 0.1
) -> HelixFit:
    """Fit tracks through a barrel of real modules, with each hit at its own radius.

    Parameters
    ----------
    barrel
        From `cylinders`, with pixels and a field. A layer's matter lies where its hit does.
    points : (..., layers, 3)
        x, y and z (mm) of each layer's hit, or three NaN for a hole. A hit may lie up to a third
        of the way to the next layer.
    mass, tolerance
        As for `fit`. The last step is taken, so the result is far closer than the tolerance.

    Returns
    -------
    HelixFit
        As from `fit`. Each ``state`` is at its hit's radius, or at the layer's for a hole.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([30, 70, 120, 200], 2.0, 0.02)
    >>> points = tk.vertex.trajectory([0, 0, 1, 1.2, 0.5], [32, 67, 124, 199], field=2.0)
    >>> tk.helix.fit_points(barrel, points).perigee[2:].round(4)
    array([1. , 1.2, 0.5])
    """
    stepper = Stepper(barrel, mass)
    xyz = checks.shaped("points", checks.numbers("points", points), (barrel.planes, 3))
    hole = np.isnan(xyz).all(axis=-1, keepdims=True)
    checks.require("points", xyz, np.isfinite(xyz) | hole, "finite values, or three NaN for a hole")
    z, azimuth, radius = stepper.locate(xyz.reshape(-1, barrel.planes, 3), np.arange(barrel.planes))
    hits = np.asfortranarray(np.stack([z, barrel.position * azimuth], axis=-1))
    radius = np.asfortranarray(np.where(np.isnan(radius), barrel.position, radius))
    data = Data(hits, None, None, None, radius)
    limits = _ITERATIONS, checks.scalar("tolerance", tolerance)
    return _iterate(
        barrel, checked_particle(mass, None), data, xyz.ndim == 2, "kalman", None, limits
    )


def _iterate(
    detector: Detector,
    particle: Particle,
    data: Data,
    single: bool,
    method: str,
    first: Array | None,
    limits: tuple[int, float],
) -> HelixFit:
    """`fit`, for arguments that are already checked."""
    tracks, size = len(data.hits), max(1, _CHUNK // detector.planes)
    step, parts = partial(_step, detector, particle, method), []
    for chunk in (slice(k, k + size) for k in range(0, max(tracks, 1), size)):
        own = data.select(chunk)
        if first is None:
            guess = seed(detector, particle, own)
        else:
            guess = thread(
                detector, np.broadcast_to(first, (tracks, detector.dim))[chunk], particle
            )
        end, converged, count = gauss_newton(
            step(own, *guess, first=True), lambda p: step(p.data, p.ahead, p.reached), *limits
        )
        status = np.where(converged & (end.status == _NOT_CONVERGED), _OK, end.status)
        linear = end.state, end.cov, end.chi2, end.ndf, end.chi2_to_flip
        parts.append((*linear, end.reference, end.reached, status, count))
    state, cov, chi2, ndf, flip, reference, reached, status, count = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )

    if single and status[0] == _TOO_FEW:
        got = np.count_nonzero(~np.isnan(data.hits))
        raise ValueError(
            f"hits: too few to determine the state ({', '.join(detector.names)}): "
            f"expected enough to fix both views and, in a field, the bend; got {got} coordinates"
        )
    chi2[status > _NOT_CONVERGED] = np.nan
    absent = np.isnan(chi2)[:, None] | ~reached
    state[absent], cov[absent], flip[np.isnan(chi2)] = np.nan, np.nan, np.nan
    public: dict[str, Any] = {
        "state": detector._outer(state),
        "cov": cov,
        "chi2": chi2,
        "ndf": ndf,
        "ok": status == _OK,
        "status": _STATUS[status],
        "iterations": count,
        "reference": detector._outer(reference),
        "chi2_to_flip": flip,
    }
    return HelixFit(
        **{name: value[0] if single else value for name, value in public.items()},
        names=detector.names,
        _detector=detector,
        _particle=particle,
        _data=data,
        _reached=reached,
    )


class _Point(NamedTuple):
    """One linear fit of some tracks. States are in the parameters of `flight`, ``cov`` is not."""

    data: Data
    ahead: Array  # the next reference
    reached: Array
    reference: Array
    state: Array
    cov: Array
    chi2: Array
    ndf: Array
    chi2_to_flip: Array
    status: Array  # if this is the last fit, and it has not converged
    distance: Array


def _step(
    detector: Detector,
    particle: Particle,
    method: str,
    data: Data,
    reference: Array,
    reached: Array,
    first: bool = False,
) -> _Point:
    """Linearise about ``reference``, and fit the deviations from it."""
    reference = reference.copy("F")
    if first:
        reference[_diverged(reference).any(axis=1)] = 0.0
    if data.momentum is not None:
        reference[..., KAPPA] = flight.secant(reference) / data.momentum[:, None]
    linear = linearise(detector, particle, data, reference, reached)
    change, cov, chi2, ndf, ok = _linear_fit(linear.model, linear.hits, method)
    steps = np.abs(change) / np.sqrt(diagonal(cov))
    distance = np.where(linear.reached, steps.max(axis=-1), 0.0).max(axis=-1)
    if data.momentum is not None:  # q/pT was not fitted
        change = np.pad(change, [(0, 0), (0, 0), (0, 1)])
        cov = np.pad(cov, [(0, 0), (0, 0), (0, 1), (0, 1)])
    ahead = state = wrapped(detector, reference + detector._inner(change))

    reached, diverged = linear.reached, _diverged(state)
    if diverged.any() or not reached.all():
        # Beyond its end hits a track may graze a surface and diverge: that only ends it there.
        reached = reached & ~(diverged & ~np.logical_and(*data.span()))
        blank = np.where((diverged & reached).any(axis=1), np.nan, 0.0)
        chi2, distance = chi2 + blank, distance + blank
        ahead = np.where(reached[..., None], state, reference)

    flip = np.full(len(chi2), np.nan)
    if data.energy is not None:  # it says nothing of the charge, which is the hits' to choose
        flip = chi2_to_flip(linear, change, cov, reference)
        other, ahead = flip < _FLIP, ahead.copy("F")
        sign = -np.copysign(1.0, reference[other, -1:, KAPPA])
        ahead[other, :, KAPPA] = sign * np.abs(ahead[other, :, KAPPA])
        distance = distance + np.where(other, np.inf, 0.0)

    status = np.where(linear.missed, _MISSED, _NOT_CONVERGED)
    if not ok.all():
        status[~ok & ~linear.missed] = _ILL_CONDITIONED
        status[ndf < 0] = _TOO_FEW
        if first:  # hits that would do without scattering are enough: then rounding is to blame
            rigid = replace(linear.model, kicks=0 * linear.model.kicks).select(~ok)
            status[np.flatnonzero(~ok)[~_linear_fit(rigid, linear.hits[~ok], method)[-1]]] = (
                _TOO_FEW
            )
    return _Point(data, ahead, reached, reference, state, cov, chi2, ndf, flip, status, distance)


def _linear_fit(model: Model, hits: Array, method: str) -> tuple[Array, Array, Array, Array, Array]:
    """State, covariance, chi-square, ndf and ``ok`` from `trackkit.fit`, for a batch.

    Hits that are no track can lead to a reference that scatters so absurdly that the fit refuses
    it. That must not stop a batch: halving finds such tracks, and they are not ``ok``.
    """
    if len(hits) == 1 and model.tracks is None:
        with suppress(ValueError):  # quicker with no axis of tracks, but then any failure raises
            one = fitting.fit(model, like_hits(model, hits[0]), method)
            return (
                one.state[None],
                one.cov[None],
                np.array([one.chi2]),
                np.array([one.ndf]),
                np.array([True]),
            )
    try:
        many = fitting.fit(model, like_hits(model, hits), method)
        return many.state, many.cov, many.chi2, many.ndf, many.ok
    except ValueError as error:
        if not str(error).startswith("scatter:"):
            raise
    if len(hits) == 1:
        tame = replace(model, kicks=0 * model.kicks)
        state, cov, chi2, ndf, _ = _linear_fit(tame, hits, method)
        return state * np.nan, cov * np.nan, chi2 * np.nan, ndf, np.array([False])
    halves = np.array_split(np.arange(len(hits)), 2)
    fits = [_linear_fit(model.select(half), hits[half], method) for half in halves]
    state, cov, chi2, ndf, ok = map(np.concatenate, zip(*fits, strict=True))
    return state, cov, chi2, ndf, ok


def _diverged(state: Array) -> Array:
    return ~(np.maximum(np.abs(state[..., DIP]), np.abs(state[..., KAPPA])) < _DIVERGED)
