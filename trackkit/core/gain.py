"""The Kalman filter as textbooks write it, with covariances and a gain, for comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .correlations import decorrelate
from .loop import steps_of, sweep
from .model import Model, checked_hits
from .record import Record
from .stacks import Array, apply, dot, outer, sandwich, scale, stack


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Record):
    """A belief in covariance form: ``state`` ``(..., dim)`` and ``cov`` ``(..., dim, dim)``."""

    state: Array
    cov: Array

    def measure(self, hit: Array, sigma: Array, projection: Array) -> Estimate:
        """Move the state by the gain times the residual."""
        seen = ~np.isnan(hit)
        Ch = apply(self.cov, projection)
        gain = scale(Ch, seen / (dot(projection, Ch) + sigma**2))
        residual = np.where(seen, hit - dot(projection, self.state), 0.0)
        return Estimate(self.state + scale(gain, residual), self.cov - outer(gain, Ch))

    def scatter(self, kick: Array) -> Estimate:
        """Add the noise's covariance."""
        return Estimate(self.state, self.cov + outer(kick, kick))

    def propagate(self, transport: Array, shift: Array | None, inverse: Array) -> Estimate:
        """Fly to the next plane: C becomes D C Dᵀ."""
        state = apply(transport, self.state)
        if shift is not None:
            state = state + shift
        return Estimate(state, sandwich(transport.mT, self.cov))


@dataclass(frozen=True, eq=False, repr=False)
class GainPass(Record):
    """``predicted`` and ``filtered``, each with ``state`` and ``cov`` for every plane."""

    predicted: Estimate
    filtered: Estimate


def gain_filter(model: Model, hits: ArrayLike, state: ArrayLike, cov: ArrayLike) -> GainPass:
    """Filter forward in the textbook's gain form (the covariance form), which needs a seed.

    Parameters
    ----------
    model, hits
        As for `fit`.
    state, cov : (dim,), (dim, dim)
        The belief on arrival at the first plane, before its hit. A narrow seed biases the result,
        and a very wide one loses it to rounding: `forward` needs none.

    Returns
    -------
    GainPass
        ``predicted`` and ``filtered``, each with ``state`` ``(..., planes, dim)`` and ``cov``
        ``(..., planes, dim, dim)``.

    Examples
    --------
    >>> tk.gain_filter(tk.flea(2, 1.0, 0.0), [2, 4], state=0, cov=1).filtered.state[:, 0]
    array([1., 2.])
    """
    model, hits = decorrelate(model, checked_hits(model, hits, copies=4, correlated=True))
    x = np.atleast_1d(checks.finite("state", state))
    C = checks.covariance("cov", np.atleast_2d(checks.numbers("cov", cov)), model.dim)
    batch = hits.shape[:-2]
    checks.shared_or_own("state", x, (model.dim,), batch)
    checks.shared_or_own("cov", C, (model.dim, model.dim), batch)
    predicted, filtered = zip(*sweep(Estimate(x, C), steps_of(model, hits)), strict=True)
    return GainPass(_joined(predicted), _joined(filtered))


def _joined(estimates: Sequence[Estimate]) -> Estimate:
    """One estimate for each plane, as one with an axis of planes."""
    states = stack([estimate.state for estimate in estimates], 1)
    covs = stack([estimate.cov for estimate in estimates], 2)
    return Estimate(states, covs)
