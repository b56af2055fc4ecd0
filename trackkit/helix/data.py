"""The measurements that go into a fit, and the checks on them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array
from .detectors import MOST_FITTED, Detector, check_crossings
from .propagation import Particle


class Data(NamedTuple):
    """What is known of a batch of tracks."""

    hits: Array  # (tracks, planes, coordinates)
    side: Array | None = None  # like the hits
    energy: Array | None = None  # (tracks,)
    momentum: Array | None = None  # (tracks,): assumed, where there is no field to measure it
    radius: Array | None = None  # (tracks, planes): of each hit, if not its cylinder's

    def select(self, tracks: Any) -> Data:
        """The data of some of the tracks."""
        return Data._make(None if part is None else part[tracks] for part in self)

    def placed(self, detector: Detector) -> Detector:
        """The detector with each track's own radii, if it has any: good for flights only."""
        return detector if self.radius is None else replace(detector, position=self.radius)

    def span(self) -> tuple[Array, Array]:
        """Whether each surface is at or after the first measurement, and not after the last."""
        seen = np.asarray(~np.isnan(self.hits).all(axis=-1))
        if self.energy is not None:
            seen[:, -1] |= ~np.isnan(self.energy)
        return np.cumsum(seen, axis=1) > 0, np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] > 0


def checked_data(
    detector: Detector,
    particle: Particle,
    hits: ArrayLike,
    side: ArrayLike | None,
    energy: ArrayLike | None,
    momentum: ArrayLike | None,
) -> tuple[Data, bool]:
    """The user's measurements with an axis of tracks, and whether they came without one."""
    full = detector.sigma.shape
    shape = full if full[1] > 1 else full[:1]
    m = checks.shaped("hits", checks.numbers("hits", hits), shape)
    check_crossings("hits", m.size // detector.sigma.size, detector, MOST_FITTED)
    checks.require("hits", m, ~np.isinf(m), "finite values, or NaN for a missing hit")
    batch = m.reshape(-1, *full).copy("F")
    bends = detector.field[:-1].any()

    def per_track(name: str, values: Array) -> Array:
        if values.shape not in ((), (len(batch),)):
            raise ValueError(
                f"{name}: expected a scalar or {len(batch)} values, got {values.shape}"
            )
        return np.broadcast_to(values, len(batch)).copy()

    sides = energies = momenta = None
    if (side is None) != (detector.drift_speed is None):
        got = "none" if side is None else "one for another detector"
        raise ValueError(f"side: expected with a drift chamber, and only then; got {got}")
    if side is not None:
        s = checks.numbers("side", side)
        if s.shape != m.shape:
            raise ValueError(f"side: expected the shape of the hits, {m.shape}, got {s.shape}")
        checks.require("side", s, (np.abs(s) == 1) | np.isnan(m), "+1 or -1 for each hit")
        sides = np.where(np.isnan(m), 0.0, s).reshape(batch.shape)
    if energy is not None:
        if detector.calorimeter is None or not bends:
            raise ValueError("energy: expected a detector with a calorimeter and a field, got none")
        E = checks.numbers("energy", energy)
        checks.require("energy", E, ~np.isinf(E), "finite values, or NaN where there is none")
        energies = per_track("energy", np.where(particle.mass < E, E, np.nan))  # else no momentum
    if (momentum is None) != bends:
        got = "one with a field" if bends else "none"
        raise ValueError(f"momentum: expected when there is no field, and only then; got {got}")
    if momentum is not None:
        momenta = per_track("momentum", checks.positive("momentum", momentum))
    return Data(batch, sides, energies, momenta), m.shape == shape
