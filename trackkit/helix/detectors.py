"""Detectors: where the surfaces are, what they measure and what they are made of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.record import Record
from ..core.stacks import Array
from ..physics import BENDING
from .flight import ACROSS, ALONG, DIP, KAPPA, PHI, TIME, Flat, Round
from .matter import PLASTIC, Material

# The crossings (tracks × surfaces) in one call. Either limit makes a result of about 2 GB.
MOST_FITTED = 5_000_000  # with a matrix for each
MOST_SIMULATED = 25_000_000

_PIXELS = (np.pi / 2, 0.0)
MOST_SURFACES = 10_000
_LOGARITHMS = ("layer", "path")
_PER_SURFACE = ("position", "field", "sigma", "stereo", "tilt", "thickness", "fill", "_scale")


@dataclass(frozen=True, eq=False, repr=False)
class Detector(Record):
    """Surfaces, in the order in which a track crosses them.

    Make one with `planes`, `cylinders` or `drift_chamber`, which describe the attributes.
    ``position`` is each surface's z or radius, and ``names`` are the components of the state.
    """

    names: tuple[str, ...]
    position: Array
    field: Array
    sigma: Array
    stereo: Array
    tilt: Array
    thickness: Array
    fill: Array
    material: Material | None
    calorimeter: float | None
    drift_speed: float | None
    pitch: float | None
    _shape: Flat
    _order: tuple[int, ...] | None  # the user's state is the inner one, so ordered, times _scale
    _scale: Array
    logarithm: str = "layer"

    @property
    def planes(self) -> int:
        """The number of surfaces."""
        return len(self.field)

    @property
    def dim(self) -> int:
        """The number of components of the state."""
        return len(self.names)

    def select(self, surfaces: Any) -> Detector:
        """Some of the surfaces, in any order.

        Parameters
        ----------
        surfaces
            A slice or a list of indices. A track that curls crosses some planes more than once:
            give it its `route`.

        Returns
        -------
        Detector

        Examples
        --------
        >>> tk.helix.planes([0, 10, 20], 1.0, 0.1).select([0, 1, 1, 0]).position
        array([ 0., 10., 10.,  0.])
        """
        try:
            index = np.arange(self.planes)[surfaces]
        except IndexError:
            index = np.array([])
        if index.ndim != 1 or index.size < 2:
            raise ValueError(
                f"surfaces: expected at least 2 indices below {self.planes}, got {surfaces!r:.80}"
            )
        checks.at_most("surfaces", len(index), MOST_SURFACES, "surfaces")
        if isinstance(self._shape, Round) or self.fill.any():
            checks.increasing("surfaces (only thin planes can be crossed again)", index)
        return replace(self, **{name: getattr(self, name)[index] for name in _PER_SURFACE})

    @cached_property
    def _bend(self) -> Array:
        """The curvature dφ/ds for q/pT = 1, after each surface."""
        return self._shape.sense * BENDING * self.field

    @cached_property
    def _whole_thickness(self) -> Array:
        """The radiation lengths in Highland's logarithm for each thin layer, ``(planes,)``."""
        if self.logarithm == "layer":
            return self.thickness
        return np.full(self.planes, self._whole_fill)

    @cached_property
    def _whole_fill(self) -> float:
        """The same for the gaps. They are one medium, however the surfaces slice it."""
        medium = self.fill[:-1].sum()
        return medium if self.logarithm == "layer" else medium + self.thickness.sum()

    @cached_property
    def _strips(self) -> tuple[Array, Array]:
        """How much of ``along`` and of ``across`` (in mm) each coordinate measures."""
        return np.sin(self.stereo), np.round(np.cos(self.stereo), 15)  # cos(π/2) is zero

    def _outer(self, state: Array, k: Any = slice(None)) -> Array:
        """The user's parameters from those of `flight`, on the surfaces ``k``."""
        return state if self._order is None else state[..., self._order] * self._scale[k]

    def _inner(self, state: Array, k: Any = slice(None)) -> Array:
        """The reverse of `_outer`."""
        if self._order is None:
            return state
        return (state / self._scale[k])[..., np.argsort(self._order)]

    def _outer_transport(self, jacobian: Array) -> Array:
        """Jacobians ``(..., planes - 1, dim, dim)`` in the user's parameters."""
        if self._order is None:
            return jacobian
        order = np.array(self._order)
        scale = self._scale
        return jacobian[..., order[:, None], order] * (scale[1:, :, None] / scale[:-1, None, :])

    def _outer_rows(self, rows: Array, power: int) -> Array:
        """Kicks (power 1) or projections (-1), ``(..., planes, rows, dim)``, likewise."""
        if self._order is None:
            return rows
        return rows[..., self._order] * self._scale[:, None] ** power


def planes(
    z: ArrayLike,
    field: ArrayLike,
    sigma: ArrayLike,
    *,
    stereo: ArrayLike = _PIXELS,
    tilt: ArrayLike = 0.0,
    thickness: ArrayLike = 0.0,
    fill: ArrayLike = 0.0,
    material: Material | None = None,
    calorimeter: float | None = None,
    logarithm: str = "layer",
) -> Detector:
    """Planes at ``z`` (mm) in a field along x. The state is (x, y, phi, tan_lambda, q/pT).

    The direction is (sin λ, cos λ sin φ, cos λ cos φ), so dy/dz is tan φ; pT is the momentum
    across the field. A positive particle in a positive field bends to larger y.

    Parameters
    ----------
    z : (planes,)
        In increasing order; at most 10,000.
    field : scalar, (planes - 1,) or (planes,)
        In tesla, from each plane to the next. Zero is allowed.
    sigma : scalar, (coordinates,) or (planes, coordinates)
        The error of each measured coordinate (mm).
    stereo : (coordinates,) or (planes, coordinates)
        The angle α (rad) of the strips to the field: they measure y cos α + x sin α. The default
        is a pixel, which measures (x, y).
    tilt : scalar or (planes,)
        The sensor is turned by this angle (rad) about the line y = 0 of its plane, so that its
        upper part lies downstream. It measures its own coordinate in place of y.
    thickness : scalar or (planes,)
        Radiation lengths in the plane itself (a thin scatterer), for a track along the normal.
    fill : scalar, (planes - 1,) or (planes,)
        The same, spread evenly over the gap after each plane (a thick scatterer).
    material
        For the loss by ionisation, of which there is none by default.
    calorimeter
        If given, the energy at the last plane is measured, with this error times √(E/GeV) GeV.
    logarithm
        Whose thickness stands in the logarithm of Highland's formula. With "layer", each thin
        layer has its own, and the filled gaps share that of all the ``fill``. With "path", all
        share that of all the detector's matter, as is usual in beam tests.

    Returns
    -------
    Detector

    Examples
    --------
    >>> dipole = tk.helix.planes([0, 100, 2100, 2200], [0, 1.5, 0, 0], 0.05, thickness=0.005)
    >>> dipole.planes, dipole.names
    (4, ('x', 'y', 'phi', 'tan_lambda', 'q/pT'))
    """
    z = checks.increasing("z", z)
    n = len(z)
    if n < 2:
        raise ValueError("z: expected at least 2 surfaces, got 1")
    checks.at_most("z", n, MOST_SURFACES, "surfaces")
    if not isinstance(logarithm, str) or logarithm not in _LOGARITHMS:
        raise ValueError(f"logarithm: expected 'layer' or 'path', got {logarithm!r}")
    angles = np.atleast_1d(checks.finite("stereo", stereo))
    shape = (n, angles.shape[-1])
    tilts = _spread("tilt", checks.finite("tilt", tilt), (n,))
    checks.require("tilt", tilts, np.abs(tilts) < np.pi / 2, "angles in rad, below π/2")
    if not (material is None or isinstance(material, Material)):
        raise ValueError(f"material: expected a Material such as SILICON, got {material!r}")
    return Detector(
        names=("x", "y", "phi", "tan_lambda", "q/pT"),
        position=z.copy(),
        field=_by_gap("field", checks.finite("field", field), n),
        sigma=_spread("sigma", checks.positive("sigma", sigma), shape),
        stereo=_spread("stereo", angles, shape),
        tilt=tilts,
        thickness=_spread("thickness", checks.positive("thickness", thickness, or_zero=True), (n,)),
        fill=_by_gap("fill", checks.positive("fill", fill, or_zero=True), n),
        material=material,
        calorimeter=None if calorimeter is None else checks.scalar("calorimeter", calorimeter),
        drift_speed=None,
        pitch=None,
        _shape=Flat(),
        _order=None,
        _scale=np.ones((n, 5)),
        logarithm=logarithm,
    )


def cylinders(
    radius: ArrayLike,
    field: ArrayLike,
    sigma: ArrayLike,
    *,
    stereo: ArrayLike = _PIXELS,
    thickness: ArrayLike = 0.0,
    fill: ArrayLike = 0.0,
    material: Material | None = None,
    calorimeter: float | None = None,
    logarithm: str = "layer",
) -> Detector:
    """Cylinders (mm) about a field along z. The state is (z, azimuth, phi, tan_lambda, q/pT).

    ``azimuth`` is where the track crosses, and its direction is (cos λ cos φ, cos λ sin φ, sin λ).
    Strips measure radius · azimuth · cos α + z sin α, so a pixel gives (z, radius · azimuth).
    Tracks are followed outward only.

    Parameters
    ----------
    radius : (planes,)
        In increasing order; at most 10,000.
    field, sigma, stereo, thickness, fill, material, calorimeter, logarithm
        As for `planes`.

    Returns
    -------
    Detector

    Examples
    --------
    >>> tk.helix.cylinders([35, 70, 120, 260], 2.0, [0.05, 0.02], thickness=0.01).sigma.shape
    (4, 2)
    """
    radii = checks.increasing("radius", checks.positive("radius", radius))
    checks.at_most("radius", len(radii), MOST_SURFACES, "surfaces")
    flat = planes(
        radii,
        field,
        sigma,
        stereo=stereo,
        thickness=thickness,
        fill=fill,
        material=material,
        calorimeter=calorimeter,
        logarithm=logarithm,
    )
    return replace(flat, names=("z", "azimuth", *flat.names[2:]), _shape=Round())


def drift_chamber(
    n: int = 132,
    *,
    gap: float = 30.0,
    field: float = 0.4,
    variation: float = 0.03,
    sigma: float = 0.2,
    thickness: float = 0.007,
    material: Material | None = PLASTIC,
    drift_speed: float = 0.05,
    pitch: float = 64.0,
    calorimeter: float | None = None,
) -> Detector:
    """A chamber like NOMAD's. The state is Astier et al.'s (x, y, 1/R, tan_lambda, phi, t).

    Its wires lie at -5°, 0° and +5° in turn to a field along x. As in the paper dy/dz is -tan φ,
    and 1/R = dφ/ds (1/mm) has the sign opposite to the charge.

    t (ns) is the time since the trigger. A late particle seems further from its wire, so a hit is
    y cos α + x sin α + side · drift_speed · t, where side is +1 above the wire and -1 below.

    Parameters
    ----------
    n, gap
        The number of planes (at most 10,000), and the distance (mm) between two.
    field, variation
        The field (T) in the middle, and the fraction by which it is weaker at both ends.
    sigma, thickness, material, calorimeter
        As for `planes`.
    drift_speed, pitch
        In mm/ns, and the distance (mm) between two wires.

    Returns
    -------
    Detector

    Examples
    --------
    >>> chamber = tk.helix.drift_chamber(30)
    >>> sample = tk.helix.simulate(chamber, [0, 0, 1e-4, 0.1, 0, 0], seed=1)
    >>> tk.helix.fit(chamber, sample.hits, side=sample.side).ndf
    24
    """
    checks.at_most("n", checks.count("n", n, least=2), MOST_SURFACES, "planes")
    k = np.arange(n)
    profile = 1 - float(checks.finite("variation", variation)) * (2 * k / k[-1] - 1) ** 2
    checks.require("variation", np.asarray(variation), profile.min() > 0, "a fraction below 1")
    B = checks.finite("field", field)
    checks.require("field", B, B != 0, "a field that bends the track, as 1/R is a parameter")
    flat = planes(
        checks.scalar("gap", gap) * k,
        B * profile,
        sigma,
        stereo=np.radians(5.0) * (k[:, None] % 3 - 1),
        thickness=thickness,
        material=material,
        calorimeter=calorimeter,
    )
    return replace(
        flat,
        names=("x", "y", "1/R", "tan_lambda", "phi", "t"),
        drift_speed=checks.scalar("drift_speed", drift_speed),
        pitch=checks.scalar("pitch", pitch),
        _order=(ALONG, ACROSS, KAPPA, DIP, PHI, TIME),
        _scale=np.stack(np.broadcast_arrays(1.0, 1.0, -flat._bend, 1.0, -1.0, 1.0), axis=-1),
    )


def checked_start(detector: Detector, start: ArrayLike) -> Array:
    """The user's state on the first surface, ``(..., dim)``, in the parameters of `flight`."""
    state = checks.shaped("start", checks.numbers("start", start), (checked(detector).dim,))
    check_crossings("start", state.size // detector.dim, detector, MOST_SIMULATED)
    return detector._inner(checks.finite("start", state), 0)


def check_crossings(name: str, tracks: int, detector: Detector, most: int) -> None:
    """Refuse a batch whose results would not fit in the memory of a laptop."""
    advice = f"Take at most {most // detector.planes:,} tracks at a time."
    checks.at_most(name, tracks * detector.planes, most, "crossings (tracks × surfaces)", advice)


def checked(detector: Detector) -> Detector:
    """``detector``, if it is one."""
    if not isinstance(detector, Detector):
        got = type(detector).__name__
        raise ValueError(f"detector: expected a Detector such as planes(...), got {got}")
    return detector


def checked_barrel(barrel: Detector) -> Detector:
    """``barrel``, if it is made of cylinders."""
    if not (isinstance(barrel, Detector) and isinstance(barrel._shape, Round)):
        got = "planes" if isinstance(barrel, Detector) else type(barrel).__name__
        raise ValueError(f"barrel: expected the result of tk.helix.cylinders(...), got {got}")
    return barrel


def _by_gap(name: str, array: Array, planes: int) -> Array:
    """A value for the gap after each surface. The last gap's goes on behind the last surface."""
    if array.shape == (planes - 1,):
        return np.append(array, array[-1])
    if array.shape not in ((), (planes,)):
        raise ValueError(
            f"{name}: expected a scalar, or shape ({planes - 1},) for the gaps or ({planes},) for "
            f"the surfaces before them, got {array.shape}"
        )
    return np.broadcast_to(array, planes).copy()


def _spread(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    allowed = [shape[i:] for i in range(len(shape))]
    if array.ndim and array.shape not in allowed:
        shapes = " or ".join(map(str, allowed))
        raise ValueError(f"{name}: expected a scalar or shape {shapes}, got {array.shape}")
    return np.broadcast_to(array, shape).copy()
