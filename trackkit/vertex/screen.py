"""A cheap test that rules out most tracks for a point, before any chi-square is worked out.

A chi-square is at least the squared pull of any one distance. The error of a sum is at most the
sum of the errors. So the two distances of a track from a point, across it and along z, give a lower
bound that needs no derivatives and no matrices.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ..core.helix import curvature, path_for
from ..core.perigees import Tracks
from ..core.stacks import Array
from ..physics import BENDING

_MARGIN = 1.5  # on the errors, for what the bound neglects in a track that turns far


class Screen(NamedTuple):
    """Each track's circle and climb, and the largest errors that they may have."""

    d0: Array
    z0: Array
    cos_phi: Array
    sin_phi: Array
    cot_theta: Array
    curvature: Array
    d0_error: Array
    z0_error: Array
    phi_error: Array
    cot_error: Array
    curvature_error: Array

    @classmethod
    def of(cls, tracks: Tracks) -> Self:
        """The screen for these tracks."""
        d0, z0, phi, theta, q_over_p = tracks.perigees.T
        errors = np.linalg.norm(np.linalg.inv(tracks.whitener), axis=-1)
        d0_error, z0_error, phi_error, theta_error, q_over_p_error = errors.T
        cot = 1 / np.tan(theta)
        bending = BENDING * abs(tracks.field) / np.sin(theta)
        return cls(
            d0=d0,
            z0=z0,
            cos_phi=np.cos(phi),
            sin_phi=np.sin(phi),
            cot_theta=cot,
            curvature=curvature(tracks.perigees, tracks.field),
            d0_error=d0_error,
            z0_error=z0_error,
            phi_error=phi_error,
            cot_error=theta_error * (1 + cot**2),
            curvature_error=bending * (q_over_p_error + np.abs(q_over_p * cot) * theta_error),
        )

    def select(self, index: Array) -> Screen:
        """Some of the tracks."""
        return Screen(*(array[index] for array in self))

    def may_pass(self, point: Array, cut: float, point_error: float = 0.0) -> Array:
        """False for tracks whose chi-square at ``point`` ``(..., 3)`` is surely above ``cut``.

        ``point_error`` is the point's own error, in its worst direction.
        """
        x, y, z = np.moveaxis(point, -1, 0)
        c = self.curvature
        ahead = x * self.cos_phi + y * self.sin_phi
        left = y * self.cos_phi - x * self.sin_phi - self.d0
        path = path_for(ahead, 1 - c * left, c)
        from_centre = np.hypot(c * ahead, 1 - c * left)  # in radii
        miss_across = (2 * left - c * (ahead**2 + left**2)) / (1 + from_centre)
        miss_in_z = z - self.z0 - path * self.cot_theta

        lever = np.abs(path) + np.abs(self.d0) + np.abs(miss_across)
        across = self.d0_error + lever * self.phi_error + lever**2 / 2 * self.curvature_error
        # A turn or a shift of the circle also moves the track along itself, and so along z.
        along = np.abs(c) * lever * across + lever * self.phi_error + point_error
        in_z = self.z0_error + lever * self.cot_error + np.abs(self.cot_theta) * along
        most = _MARGIN * cut**0.5
        near_across = np.abs(miss_across) < most * (across + point_error)
        return near_across & (np.abs(miss_in_z) < most * (in_z + point_error))
