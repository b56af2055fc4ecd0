"""Generalised least squares, with the full covariance of the hits: Billoir's "heavy" solution.

Kinks are not parameters here but noise that correlates the hits. Inverting that matrix takes a
time that grows as the cube of the number of planes.
"""

from __future__ import annotations

import numpy as np

from . import checks
from .model import Model
from .smoother import Smoothed
from .stacks import Array, apply, dot, invert

_MOST_ROWS = 6000  # of a dense matrix: about 2 GB of work space
_MOST_WORK = 2 * 10**12  # tracks times the cube of the rows: about ten minutes
_MOST_DRIFT = 1e9  # in errors; what the hits must cancel costs as many digits


def tracks_at_a_time(model: Model, tracks: int) -> int:
    """How many tracks a dense method can hold. Raises if they are too long or too many."""
    per_plane = max(model.dim, model.coordinates + model.kicks.shape[-2])
    advice = 'Use "kalman", whose time grows only as the number of planes.'
    what = "planes of this model for a dense method"
    checks.at_most("method", model.planes, _MOST_ROWS // per_plane, what, advice)
    what = "tracks of this length for a dense method"
    checks.at_most("method", tracks, _MOST_WORK // (model.planes * per_plane) ** 3, what, advice)
    return max(1, 2**20 // (model.planes * per_plane) ** 2)


def require_modest_drift(model: Model, from_kinks: Array, drift: Array) -> None:
    """Raise if kinks and shifts add up to so much that the hits cannot cancel it in a float."""
    reach = np.abs(from_kinks).max(axis=-1, initial=0.0) + np.abs(drift)
    usual = np.median(model.sigma, axis=-2, keepdims=True)
    worst = np.max(apply(np.abs(model.projection), reach) / usual, initial=0.0)
    if not worst <= _MOST_DRIFT:
        raise checks.KickTooWide(
            f"scatter: for a dense method, expected noise and shifts that move a hit by under "
            f"{_MOST_DRIFT:.0e} errors along the track, got {worst:.0e}, which rounding would "
            'ruin. Use method="kalman".'
        )


def unrolled(model: Model) -> tuple[Array, Array, Array]:
    """Every state as ``from_start @ state[0] + from_kinks @ kinks + drift``.

    ``kinks`` holds each source of noise in each plane but the last, in units of its width. All
    three are ``(..., planes, dim)``, the first two with a last axis for what they multiply.
    """
    dim = model.dim
    sources = model.kicks.shape[-2]
    batch = np.broadcast_shapes(
        model.transport.shape[:-3], model.kicks.shape[:-3], model.shift.shape[:-2]
    )
    # One table holds all three: the start's columns, then the kinks', and last the drift's.
    table = np.zeros((*batch, model.planes, dim, dim + (model.planes - 1) * sources + 1))
    table[..., 0, :, :dim] = np.eye(dim)
    for k in range(model.planes - 1):
        leaving = table[..., k, :, :].copy()
        leaving[..., dim + k * sources : dim + (k + 1) * sources] = model.kicks[..., k, :, :].mT
        table[..., k + 1, :, :] = model.transport[..., k, :, :] @ leaving
        table[..., k + 1, :, -1] += model.shift[..., k, :]
    return table[..., :dim], table[..., dim:-1], table[..., -1]


def inverse_errors(model: Model, hits: Array) -> Array:
    """1/σ, and zero for a missing hit. If none is missing, tracks go on sharing what they share."""
    seen = ~np.isnan(hits)
    return 1 / model.sigma if seen.all() else seen / model.sigma


def smooth(model: Model, hits: Array) -> Smoothed:
    """The "global" method of `fit`."""
    from_start, from_kinks, drift = unrolled(model)
    require_modest_drift(model, from_kinks, drift)
    size = model.planes * model.coordinates
    per_error = inverse_errors(model, hits)

    def rows(per_plane: Array) -> Array:
        """One row for each hit, in units of its error; zeros for a missing hit."""
        scaled = per_plane * per_error[..., None]
        return scaled.reshape(*scaled.shape[:-3], size, scaled.shape[-1])

    A = rows(model.projection @ from_start)
    S = rows(model.projection @ from_kinks)
    y = rows(np.nan_to_num(hits - apply(model.projection, drift))[..., None])[..., 0]
    # The hits have covariance V = 1 + S Sᵀ = Rᵀ R. QR finds R without squaring S, and keeps the
    # digits that forming V would lose when scattering dominates.
    unit = np.broadcast_to(np.eye(size), (*S.shape[:-2], size, size))
    Q = np.linalg.qr(np.concatenate([unit, S.mT], axis=-2)).Q
    whiten = Q[..., :size, :].mT  # R⁻ᵀ
    kink_gain = Q[..., size:, :]  # Sᵀ R⁻¹
    white = whiten @ A
    _, regular = invert(A.mT @ A)
    # Where the hits leave the start open, rows of its own hold it; the caller discards the answer.
    held = np.broadcast_to(np.eye(model.dim), (*white.shape[:-2], model.dim, model.dim))
    basis, root = np.linalg.qr(np.concatenate([white, held * ~regular[..., None, None]], axis=-2))
    start_gain = np.linalg.inv(root) @ basis[..., :size, :].mT @ whiten
    to_residual = whiten - white @ start_gain
    # Each state is a weighted sum of the hits. Its error is what these weights let through of the
    # hit errors, and what they fail to follow of the kinks.
    gain = (
        from_start @ start_gain[..., None, :, :]
        + from_kinks @ (kink_gain @ to_residual)[..., None, :, :]
    )
    missed = from_kinks - gain @ S[..., None, :, :]
    pulls = apply(to_residual, y)
    state = drift + apply(gain, y[..., None, :])
    return Smoothed(state, gain @ gain.mT + missed @ missed.mT, dot(pulls, pulls), regular)
