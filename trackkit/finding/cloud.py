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

_MOST_HITS = 300_000
_MOST_LAYERS = 500
_MOST_HOLES = 30
_STRIDE = 16.0  # between the keys of two layers: over the 4π that one layer's keys span


class Cloud:
    """Checked hits. ``xy`` is x + iy, and ``inner`` and ``outer`` bound each layer's radii."""

    def __init__(self, barrel: Detector, points: ArrayLike, layer: ArrayLike, mass: float) -> None:
        self.stepper = Stepper(barrel, mass)
        self.barrel = barrel
        self.mass = mass
        if barrel.planes < 3:
            raise ValueError(f"barrel: expected at least 3 layers for a seed, got {barrel.planes}")
        checks.at_most("barrel", barrel.planes, _MOST_LAYERS, "layers")
        self.points, self.layer = _checked_hits(points, layer)
        self.z, self.azimuth, self.radius = self.stepper.locate(self.points, self.layer)
        self.xy = self.points[:, 0] + 1j * self.points[:, 1]
        self.inner = barrel.position.copy()
        self.outer = barrel.position.copy()
        np.minimum.at(self.inner, self.layer, self.radius)
        np.maximum.at(self.outer, self.layer, self.radius)

        # Radiation lengths from the axis, up to each layer and up to its far side.
        self.matter_before = np.append(0.0, (barrel.thickness + barrel.fill)[:-1].cumsum())
        self.matter_through = self.matter_before + barrel.thickness

        # Each hit stands twice, a turn apart, so that no window has to wrap.
        once = _STRIDE * self.layer + self.azimuth
        keys = np.concatenate([once, once + 2 * np.pi])
        order = np.argsort(keys)
        self.in_order = order[order < len(once)]  # by layer, and then by azimuth
        self._keys = keys[order]
        self._rows = order % max(len(once), 1)

    def whole_matter(self, part: Array) -> Array:
        """What stands in Highland's logarithm for ``part`` of the matter, or a little more."""
        if self.barrel.logarithm == "path":
            return self.matter_through[-1]
        return np.maximum(part, self.barrel.fill[:-1].sum())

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
        checks.at_most("max_holes", max_holes, _MOST_HOLES, "holes")
        return int(max_holes)


def _checked_hits(points: ArrayLike, layer: ArrayLike) -> tuple[Array, Array]:
    xyz = checks.numbers("points", points)
    if xyz.shape == (0,):
        xyz = xyz.reshape(0, 3)
    checks.at_most("points", xyz.size // 3, _MOST_HITS, "hits", "Give one event at a time.")
    layers = arguments.whole("layer", layer, "(hits,)")
    if xyz.shape != (len(layers), 3):
        raise ValueError(
            f"points: expected shape ({len(layers)}, 3), with x, y and z for each entry of "
            f"layer, got {xyz.shape}"
        )
    return checks.finite("points", xyz), layers
