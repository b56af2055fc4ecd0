"""A particle from a vertex in a barrel: where it arrives, and how well it is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.angles import wrap
from ..core.helix import arc, curvature, perigee_of, point_at
from ..core.record import Record
from ..core.stacks import Array
from ..physics import BENDING, PION
from . import flight
from .data import Data
from .detectors import MOST_FITTED, MOST_SIMULATED, Detector, check_crossings, checked_barrel
from .flight import KAPPA
from .iteration import Settings, fit_batch
from .linear import measure
from .propagation import checked_particle, mean_track

_LARGEST_ETA = 7.0  # tan λ = 548; a fit takes twice that for a divergence


@dataclass(frozen=True, eq=False, repr=False)
class Resolution(Record):
    """The errors with which a barrel measures tracks; NaN for one that crosses too few layers.

    Attributes
    ----------
    d0, z0 : (...,)
        Of the impact parameters, in mm.
    pt : (...,)
        Of the transverse momentum, as a fraction of it. It is infinite with no field.
    """

    d0: Array
    z0: Array
    pt: Array


def resolution(
    barrel: Detector, pt: ArrayLike, eta: ArrayLike = 0.0, *, mass: float = PION
) -> Resolution:
    """The errors of a track from the origin, with no simulation.

    They are those of `fit`, for a track at its true momentum with a hit in each layer that it
    reaches.

    Parameters
    ----------
    barrel
        From `cylinders`. A layer that only scatters, such as a beam pipe, has a huge ``sigma``.
    pt, eta
        The transverse momentum (GeV) and the pseudorapidity. They broadcast, and tracks × layers
        is at most 5 million.
    mass
        In GeV.

    Returns
    -------
    Resolution
        ``d0`` and ``z0`` in mm, and the relative error ``pt``, shaped as the arguments broadcast.

    Raises
    ------
    ValueError
        For a single track that turns back before it has crossed enough layers. Among several, such
        a track has NaN.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260, 370, 500], 2.0, 0.02, thickness=0.01)
    >>> errors = tk.helix.resolution(barrel, pt=[1, 100])
    >>> errors.d0.round(3), errors.pt.round(3)
    (array([0.055, 0.021]), array([0.009, 0.132]))
    """
    given = {"pt": checks.numbers("pt", pt), "eta": checks.numbers("eta", eta)}
    shape = _common_shape(checked_barrel(barrel), given, MOST_FITTED)
    momenta = _momenta(*(np.broadcast_to(array, shape).ravel() for array in given.values()))
    start, arrives = _on_first_layer(barrel, np.zeros(3), momenta)

    particle = checked_particle(mass, None)
    track, reached = mean_track(barrel, start, particle)
    hits = np.where(
        (reached & arrives[:, None])[..., None], measure(barrel, track, None)[0], np.nan
    )
    bends = barrel.field[:-1].any()
    data = Data(hits, momentum=None if bends else flight.momentum_of(start))
    fit = fit_batch(barrel, particle, data, Settings("kalman", 1, np.inf), start)
    if not shape and np.isnan(fit.chi2[0]):
        raise ValueError(
            "pt: expected a track that crosses enough layers for a fit, got one of "
            f"{given['pt']:g} GeV, which crosses {np.sum(reached & arrives)}"
        )

    d0, z0 = np.sqrt(fit.perigee_cov[:, [0, 1], [0, 1]]).T
    relative = fit.error[:, 0, KAPPA] / start[:, KAPPA] if bends else d0 + np.inf
    return Resolution(d0.reshape(shape), z0.reshape(shape), relative.reshape(shape))


def from_vertex(
    barrel: Detector,
    pt: ArrayLike,
    eta: ArrayLike = 0.0,
    phi: ArrayLike = 0.0,
    charge: ArrayLike = 1,
    vertex: ArrayLike = (0.0, 0.0, 0.0),
) -> Array:
    """The ``start`` for `simulate` of particles that leave a vertex.

    That is their state on the first layer. They fly there through vacuum, in the field of the
    first gap.

    Parameters
    ----------
    barrel
        From `cylinders`.
    pt, eta, phi, charge : scalar or (tracks,)
        At the vertex: the transverse momentum (GeV), the pseudorapidity, the direction about the
        z axis (rad), and +1 or -1. Tracks × layers is at most 25 million.
    vertex : (3,) or (tracks, 3)
        x, y and z (mm), inside the first layer.

    Returns
    -------
    (5,) or (tracks, 5)

    Raises
    ------
    ValueError
        For a particle that turns back before the first layer.

    Examples
    --------
    >>> barrel = tk.helix.cylinders([35, 70, 120, 260], 2.0, 0.02, thickness=0.01)
    >>> start = tk.helix.from_vertex(barrel, pt=2.0, vertex=[0, 0.1, 5])
    >>> tk.helix.simulate(barrel, start, seed=1).perigee[[0, 1, 4]].round(6)  # d0, z0, q/p
    array([0.1, 5. , 0.5])
    """
    point = checks.shaped("vertex", checks.numbers("vertex", vertex), (3,))
    given = {"pt": pt, "eta": eta, "phi": phi, "charge": charge}
    arrays = {name: checks.numbers(name, value) for name, value in given.items()}
    shape = _common_shape(
        checked_barrel(barrel), arrays | {"vertex": point[..., 0]}, MOST_SIMULATED
    )
    if len(shape) > 1:
        raise ValueError(f"{', '.join(given)}: expected scalars or shape (tracks,), got {shape}")
    radius = np.hypot(*checks.finite("vertex", point).T[:2])
    first = barrel.position[0]
    checks.require(
        "vertex", radius, radius < first, f"a radius under the first layer's {first:g} mm"
    )

    momenta = _momenta(*(np.broadcast_to(array, shape) for array in arrays.values()))
    start, arrives = _on_first_layer(barrel, point, momenta)
    least = BENDING * abs(barrel.field[0]) * first / 2
    enough = f"enough to reach the first layer ({least:.3g} GeV from the axis)"
    checks.require("pt", arrays["pt"], arrives, enough)
    return start


def _common_shape(barrel: Detector, arrays: dict[str, Array], most: int) -> tuple[int, ...]:
    """The shape to which the arguments broadcast, if that is not too many tracks."""
    names = ", ".join(arrays)
    shapes = [array.shape for array in arrays.values()]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"{names}: expected shapes that broadcast, got {shapes}") from None
    check_crossings(names, int(np.prod(shape)), barrel, most)
    return shape


def _momenta(pt: Array, eta: Array, phi: ArrayLike = 0.0, charge: ArrayLike = 1.0) -> Array:
    """(phi, theta, q/p), ``(..., 3)``."""
    checks.positive("pt", pt)
    checks.require("eta", eta, np.abs(eta) <= _LARGEST_ETA, f"values within ±{_LARGEST_ETA:g}")
    q = np.asarray(charge)
    checks.require("charge", q, np.abs(q) == 1, "+1 or -1")
    theta = np.arctan2(1, np.sinh(eta))
    columns = np.broadcast_arrays(checks.finite("phi", phi), theta, q * np.sin(theta) / pt)
    return np.stack(columns, axis=-1)


def _on_first_layer(barrel: Detector, vertex: Array, momenta: Array) -> tuple[Array, Array]:
    """The states on the first cylinder, and whether each particle gets there."""
    radius = barrel.position[0]
    field = barrel.field[0]
    perigee = perigee_of(vertex, momenta, field)[0]
    d0, _, phi, theta, q_over_p = np.moveaxis(perigee, -1, 0)
    c = curvature(perigee, field)
    # A chord from the perigee ends at the radius r with r² = d0² + (1 + c d0) chord².
    chord = np.sqrt((radius**2 - d0**2) / (1 + c * d0))
    path, half_turn = arc(chord, c)
    x, y, z = np.moveaxis(point_at(perigee, path, field), -1, 0)
    columns = z, np.arctan2(y, x), wrap(phi + 2 * half_turn), 1 / np.tan(theta)
    return np.stack([*columns, q_over_p / np.sin(theta)], axis=-1), np.abs(c) * chord < 2
