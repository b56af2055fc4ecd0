"""Measured perigees as rows of a least-squares problem for a vertex, free or constrained."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .angles import wrap
from .elimination import Eliminated, eliminate
from .helix import momenta_near, perigee_of
from .stacks import Array, apply

_USUAL_FIELD = 2.0


class AssumedFieldWarning(UserWarning):
    """No field was given, and the usual one is assumed."""


class Tracks(NamedTuple):
    """Perigees ``(..., 5)``, the matrices ``(..., 5, 5)`` that whiten their errors, the field."""

    perigees: Array
    whitener: Array
    field: float

    @classmethod
    def checked(cls, perigees: ArrayLike, covs: ArrayLike, field: float) -> Self:
        """From a user's arrays. A lone perigee ``(5,)`` becomes a list of one."""
        q = np.atleast_2d(checked_directions("perigees", perigees, 5))
        if q.ndim != 2:
            raise ValueError(f"perigees: expected shape (tracks, 5), got {q.shape}")
        C = checks.covariance("covs", covs, 5)
        if C.shape[:-2] not in ((), (len(q),)):
            raise ValueError(f"covs: expected shape ({len(q)}, 5, 5) or (5, 5), got {C.shape}")
        return cls(q, np.broadcast_to(whitener_of(C), (len(q), 5, 5)), field)

    def select(self, index: Array) -> Tracks:
        """Some of the tracks."""
        return Tracks(self.perigees[index], self.whitener[index], self.field)

    def linearise(self, position: Array, momenta: Array | None = None) -> Eliminated:
        """What each track says about a step of the vertex from ``position``.

        The expansion is about ``momenta``, by default those of the closest approach. They are
        added to ``local_step``, so that ``local(step)`` gives the refitted momenta themselves.
        """
        if momenta is None:
            momenta = momenta_near(position, self.perigees, self.field)
        expected, D, E = perigee_of(position, momenta, self.field)
        miss = self.perigees - expected
        miss[..., 2] = wrap(miss[..., 2])
        rows = eliminate(self.whitener @ E, self.whitener @ D, apply(self.whitener, miss))
        return replace(rows, local_step=momenta + rows.local_step)

    def chi2_at(self, points: Array) -> Array:
        """The chi-square ``(..., tracks)`` of forcing tracks through ``points`` ``(..., 3)``."""
        return np.sum(self.linearise(points[..., None, :]).residual ** 2, axis=-1)


def checked_field(field: float | None) -> float:
    """``field`` as one finite number. Call it from the public function, whose caller it warns."""
    if field is None:
        warnings.warn(
            f"field: none given, so {_USUAL_FIELD:g} T is assumed. In another field the result is "
            "wrong. Pass yours in tesla, such as field=2.0, or field=0 for straight tracks.",
            AssumedFieldWarning,
            stacklevel=3,
        )
        return _USUAL_FIELD
    return float(checks.single("field", field))


def checked_directions(name: str, value: ArrayLike, size: int) -> Array:
    """``value`` as finite rows of ``size`` numbers that end in phi, theta and q/p."""
    array = checks.finite(name, value)
    if array.shape[-1:] != (size,):
        raise ValueError(f"{name}: expected shape (..., {size}), got {array.shape}")
    theta = array[..., -2]
    checks.require(name, theta, (theta > 0) & (theta < np.pi), "theta between 0 and π")
    return array


def checked_point(name: str, value: ArrayLike) -> Array:
    """A copy of ``value`` as x, y and z."""
    point = checks.finite(name, value)
    if point.shape != (3,):
        raise ValueError(f"{name}: expected shape (3,), got {point.shape}")
    return point.copy()


def whitener_of(cov: Array) -> Array:
    """The triangular matrix R with Rᵀ R = cov⁻¹."""
    return np.linalg.inv(np.linalg.cholesky(cov))
