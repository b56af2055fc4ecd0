"""The two calls that fit helices. They check their arguments; the fit is in ``iteration.py``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array
from ..physics import PION
from .data import Data, checked_data
from .detectors import MOST_FITTED, Detector, check_crossings, checked, checked_start
from .iteration import Settings, fit_batch
from .propagation import checked_particle
from .result import HelixFit, Status
from .stepping import Stepper

_ITERATIONS = 12
_PER_TRACK = (
    "state",
    "cov",
    "chi2",
    "ndf",
    "ok",
    "status",
    "iterations",
    "reference",
    "chi2_to_flip",
)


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
        For electrons. "mean" takes the mean loss away, and "random" also adds its variance. Both
        move the peak of the fitted momentum above the truth, since most electrons lose far less
        than the mean: leave this out for the narrowest peak.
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
        For over 5 million crossings (tracks × surfaces).

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260, 370, 500], 2.0, 0.02, thickness=0.01)
    >>> fit = tk.helix.fit(barrel, tk.helix.simulate(barrel, [0, 0, 0, 0.5, 1], seed=1).hits)
    >>> print(fit.status, fit.ndf, fit.momentum[0].round(1))
    ok 7 1.1
    """
    particle = checked_particle(mass, bremsstrahlung)
    data, single = checked_data(checked(detector), particle, hits, side, energy, momentum)
    settings = Settings(
        method, checks.count("iterations", iterations), checks.scalar("tolerance", tolerance)
    )
    first = None if start is None else _start_of_each(detector, start, len(data.hits))
    result = fit_batch(detector, particle, data, settings, first)
    return _only_track(result, data) if single else result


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
        of the way to the next layer. Tracks × layers is at most 5 million.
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
    check_crossings("points", xyz.size // (3 * barrel.planes), barrel, MOST_FITTED)
    hole = np.isnan(xyz).all(axis=-1, keepdims=True)
    checks.require("points", xyz, np.isfinite(xyz) | hole, "finite values, or three NaN for a hole")
    z, azimuth, radius = stepper.locate(xyz.reshape(-1, barrel.planes, 3), np.arange(barrel.planes))
    data = Data(
        hits=np.asfortranarray(np.stack([z, barrel.position * azimuth], axis=-1)),
        radius=np.asfortranarray(np.where(np.isnan(radius), barrel.position, radius)),
    )
    settings = Settings("kalman", _ITERATIONS, checks.scalar("tolerance", tolerance))
    result = fit_batch(barrel, checked_particle(mass, None), data, settings)
    return _only_track(result, data) if xyz.ndim == 2 else result


def _start_of_each(detector: Detector, start: ArrayLike, tracks: int) -> Array:
    """The user's ``start`` as ``(tracks, dim)``, in the parameters of `flight`."""
    first = checked_start(detector, start)
    if first.shape[:-1] not in ((), (tracks,)):
        raise ValueError(f"start: expected one state or {tracks}, got {len(first)}")
    return np.broadcast_to(first, (tracks, detector.dim))


def _only_track(batch: HelixFit, data: Data) -> HelixFit:
    """The result of a batch of one, without its axis of tracks. Too few hits raise."""
    if batch.status[0] == Status.TOO_FEW_HITS:
        got = np.count_nonzero(~np.isnan(data.hits))
        raise ValueError(
            f"hits: too few to determine the state ({', '.join(batch.names)}): "
            f"expected enough to fix both views and, in a field, the bend; got {got} coordinates"
        )
    return replace(batch, **{name: getattr(batch, name)[0] for name in _PER_TRACK})
