"""Least squares with the start and every kink as parameters: Kleinwort's "break points" fit.

A hit depends on all the kinks before it, so the matrix is full, and the time grows as the cube of
the number of planes.
"""

from __future__ import annotations

import numpy as np

from .dense import inverse_errors, require_modest_drift, unrolled
from .model import Model
from .smoother import Smoothed
from .stacks import Array, apply, dot, invert


def smooth(model: Model, hits: Array) -> Smoothed:
    """The "kinks" method of `fit`."""
    from_start, from_kinks, drift = unrolled(model)
    require_modest_drift(model, from_kinks, drift)
    from_all = np.concatenate([from_start, from_kinks], axis=-1)
    dim = model.dim
    size = from_all.shape[-1]  # parameters: the start, and then the kinks
    rows = model.planes * model.coordinates
    per_error = inverse_errors(model, hits)
    A = model.projection @ from_all * per_error[..., None]
    A = A.reshape(*A.shape[:-3], rows, size)
    y = np.nan_to_num(hits - apply(model.projection, drift)) * per_error
    y = y.reshape(*y.shape[:-2], rows)

    # Each kink, in units of its width, is one more measurement: 0 ± 1. So the hits need determine
    # only the start. Where they do not, it gets such rows too, and the caller discards the answer.
    _, regular = invert(A[..., :dim].mT @ A[..., :dim])
    held = (np.arange(size) >= dim) | ~regular[..., None]
    # The normal matrix is Rᵀ R. QR finds R without the squaring that costs half the digits.
    Q, R = np.linalg.qr(np.concatenate([A, np.eye(size) * held[..., None]], axis=-2))
    root = np.linalg.inv(R)
    best = apply(root, apply(Q[..., :rows, :].mT, y))
    pulls = y - apply(A, best)
    kinks = best[..., dim:]
    spread = from_all @ root[..., None, :, :]
    state = drift + apply(from_all, best[..., None, :])
    return Smoothed(state, spread @ spread.mT, dot(pulls, pulls) + dot(kinks, kinks), regular)
