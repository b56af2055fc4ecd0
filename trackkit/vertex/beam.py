"""The beam spot, as three more rows of a vertex's least-squares problem."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.perigees import checked_point, whitener_of
from ..core.stacks import Array


class Beam(NamedTuple):
    """A direct measurement of the vertex: a track with no momentum. No beam spot has no rows."""

    position: Array
    whitener: Array

    @classmethod
    def checked(cls, beam_spot: tuple[ArrayLike, ArrayLike] | None) -> Self:
        """From a user's argument."""
        if beam_spot is None:
            return cls(np.zeros(3), np.zeros((0, 3)))
        if not isinstance(beam_spot, tuple | list) or len(beam_spot) != 2:
            raise ValueError(f"beam_spot: expected (position, cov), got {beam_spot!r:.80}")
        position = checked_point("beam_spot position", beam_spot[0])
        cov = checks.covariance("beam_spot cov", beam_spot[1], 3)
        if cov.ndim != 2:
            raise ValueError(f"beam_spot cov: expected shape (3, 3), got {cov.shape}")
        return cls(position, whitener_of(cov))

    @property
    def rows(self) -> int:
        """The number of measurements: three, or none."""
        return len(self.whitener)

    def residual(self, position: Array) -> Array:
        """The whitened distance from ``position`` to the beam spot."""
        return self.whitener @ (self.position - position)
