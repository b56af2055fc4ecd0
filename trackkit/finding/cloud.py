"""The hits of one event in a barrel, sorted by layer and azimuth so that a search is a window."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.angles import wrap
from ..core.stacks import Array
from ..helix import Detector, Stepper
from . import arguments
from .branching import Limit, within

_STRIDE = 16.0  # between the keys of two layers: over the 4π that one layer's keys span


class Cloud:
    """Checked hits. ``xy`` is x + iy, and ``inner`` and ``outer`` bound each layer's radii."""

    def __init__(self, barrel: Detector, points: ArrayLike, layer: ArrayLike, mass: float) -> None:
        self.barrel, self.mass, self.stepper = barrel, mass, Stepper(barrel, mass)
        if barrel.planes < 3:
            raise ValueError(f"barrel: expected at least 3 layers for a seed, got {barrel.planes}")
        xyz = checks.finite("points", points)
        self.points = xyz = xyz.reshape(0, 3) if xyz.shape == (0,) else xyz
        self.layer = arguments.whole("layer", layer, "(hits,)")
        if xyz.shape != (len(self.layer), 3):
            raise ValueError(
                f"points: expected shape ({len(self.layer)}, 3), with x, y and z for each entry of "
                f"layer, got {xyz.shape}"
            )
        self.z, self.azimuth, self.radius = self.stepper.locate(xyz, self.layer)
        self.xy = xyz[:, 0] + 1j * xyz[:, 1]
        self.inner, self.outer = barrel.position.copy(), barrel.position.copy()
        np.minimum.at(self.inner, self.layer, self.radius)
        np.maximum.at(self.outer, self.layer, self.radius)

        # Each hit stands twice, a turn apart, so that no window has to wrap.
        turned = np.concatenate([self.azimuth, self.azimuth + 2 * np.pi])
        keys = _STRIDE * np.tile(self.layer, 2) + turned
        order = np.argsort(keys)
        self._keys, self._rows = keys[order], order % max(len(xyz), 1)

    def near(
        self, layer: Array | int, azimuth: Array, reach: Array, limit: Limit
    ) -> tuple[Array, Array]:
        """Each window ``azimuth ± reach`` with each hit of its ``layer`` in it, as indices."""
        reach = np.minimum(reach, np.pi - 1e-9)
        low = _STRIDE * layer + wrap(azimuth - reach)
        window, place = within(self._keys, low, low + 2 * reach, limit)
        return window, self._rows[place]

    def holes_allowed(self, max_holes: int | None) -> int:
        """``max_holes``, checked. By default 2, or fewer in a barrel of under 7 layers."""
        spare = self.barrel.planes - 3
        if max_holes is None:
            return min(2, spare // 2)
        if checks.count("max_holes", max_holes, 0) > spare:
            raise ValueError(
                f"max_holes: expected at most {spare}, which leaves 3 hits, got {max_holes}"
            )
        return int(max_holes)
