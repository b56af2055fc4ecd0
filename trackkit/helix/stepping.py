"""Helices in a barrel, one layer at a time, for a filter that chooses its hits on the way."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array
from ..physics import PION
from . import flight
from .detectors import MOST_FITTED, MOST_SIMULATED, Detector, checked_barrel
from .propagation import checked_particle, kicks, link


class Stepper:
    """Moves a batch of states through a barrel whose hits lie near its cylinders, not on them.

    A call takes up to 5 million states, or 25 million points.

    Parameters
    ----------
    barrel
        From `cylinders`, with pixels and a field.
    mass
        As for `fit`.

    Examples
    --------
    >>> stepper = tk.helix.Stepper(tk.helix.cylinders([30, 70], 2.0, 0.02, thickness=0.01))
    >>> state, reached, transport, kicks = stepper.step([[0, 0, 0, 0.5, 1]], 0)
    >>> state[:, 0].round(2), stepper.slide(state, 1, 70, 72)[0][:, 0].round(2)  # z
    (array([20.]), array([21.]))
    """

    def __init__(self, barrel: Detector, mass: float = PION) -> None:
        checked_barrel(barrel)
        if barrel.stereo.shape[1] != 2 or (barrel.stereo != (np.pi / 2, 0)).any():
            raise ValueError(
                "barrel: expected layers that measure z and r·φ, got strips. Leave out stereo, "
                "and give a strip's length/√12 as its sigma in z."
            )
        if not barrel.field[:-1].any():
            raise ValueError("barrel: expected a field that bends the tracks, got none")
        self._barrel = barrel
        self._particle = checked_particle(mass, None)

    def locate(self, points: ArrayLike, layer: ArrayLike) -> tuple[Array, Array, Array]:
        """z, azimuth and radius ``(...,)`` of ``points`` ``(..., 3)`` in the layers ``layer``.

        A point over a third of the way to the next layer, or to the axis, raises `ValueError`.
        """
        xyz = checks.numbers("points", points)
        k = np.asarray(layer)
        nominal = self._barrel.position
        checks.at_most("points", xyz.size // 3, MOST_SIMULATED, "points")
        if xyz.shape[-1:] != (3,):
            raise ValueError(f"points: expected shape (..., 3) for x, y and z, got {xyz.shape}")
        last = len(nominal) - 1
        checks.require("layer", k, (k >= 0) & (k <= last), f"the barrel's layers, 0 to {last}")
        x, y, z = np.moveaxis(xyz, -1, 0)
        radius = np.hypot(x, y)
        gaps = np.diff(nominal, prepend=0.0)
        low = nominal - gaps / 3
        high = nominal + np.append(gaps[1:], gaps[-1]) / 3
        far = (radius < low[k]) | (radius > high[k])
        if far.any():
            where = tuple(np.argwhere(far)[0].tolist())
            own = np.broadcast_to(k, far.shape)[where]
            raise ValueError(
                f"points: expected a hit of layer {own} at a radius of {low[own]:.4g} to "
                f"{high[own]:.4g} mm, got {radius[where]:.4g} at index "
                f"{where[0] if len(where) == 1 else where}. Are the points in mm, and the layers "
                "those of this barrel, counted from 0?"
            )
        return z, np.arctan2(y, x), radius

    def step(
        self, state: ArrayLike, layer: int, *, pt: ArrayLike | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """From the arrival at ``layer`` to the arrival at the next, for states ``(tracks, 5)``.

        Gives the new states, whether they get there ``(tracks,)``, the Jacobians
        ``(tracks, 5, 5)``, and the kicks before the flight ``(tracks, sources, 5)``. These are for
        the transverse momentum ``pt`` (GeV), if that is given, and else for the state's own.
        """
        if checks.count("layer", layer, 0) >= self._barrel.planes - 1:
            raise ValueError(f"layer: expected one with another beyond it, got {layer}")
        before = _checked(state)
        momentum = None if pt is None else checks.numbers("pt", pt) * flight.secant(before)
        flown = link(self._barrel, before, layer, self._particle)
        noise = kicks(self._barrel, before, flown, self._particle, layer, momentum)
        return flown.state, flown.reached, flown.jacobian, noise

    def slide(self, state: ArrayLike, layer: int, start: Any, end: Any) -> tuple[Array, Array]:
        """From the radii ``start`` to ``end``, in or out, through vacuum in this layer's field.

        Gives the states ``(tracks, 5)``, and whether they get there ``(tracks,)``.
        """
        bend = self._barrel._bend[min(layer, self._barrel.planes - 2)]
        flown = flight.fly(self._barrel._shape, _checked(state), start, end, bend, 0.0, True)
        return flown.state, flown.reached


def _checked(state: ArrayLike) -> Array:
    states = checks.shaped("state", checks.numbers("state", state), (5,))
    checks.at_most("state", len(states), MOST_FITTED, "states")
    return states
