"""Bending, scattering and energy loss of a particle of unit charge.

Arguments broadcast, to at most 250 million values.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .core import checks
from .core.helix import BENDING
from .core.stacks import Array

# Masses in GeV.
ELECTRON = 0.51099895e-3
MUON = 0.1056583755
PION = 0.13957039
KAON = 0.493677
PROTON = 0.93827209


def curvature(momentum: ArrayLike, field: ArrayLike) -> Array:
    """The curvature of a particle of unit charge.

    Parameters
    ----------
    momentum, field
        In GeV across the field, and in tesla.

    Returns
    -------
    array
        In 1/mm, with the sign of the field and the shape to which the arguments broadcast.

    Examples
    --------
    >>> print((1 / tk.curvature(0.3, field=1.0)).round(1))  # the radius, in mm
    1000.7
    """
    _check_size(momentum=momentum, field=field)
    return BENDING * checks.finite("field", field) / checks.positive("momentum", momentum)


def momentum(curvature: ArrayLike, field: ArrayLike) -> Array:
    """The momentum of a particle of unit charge.

    Parameters
    ----------
    curvature, field
        In 1/mm, of either sign, and in tesla.

    Returns
    -------
    array
        In GeV across the field, shaped as the arguments broadcast. A straight track gives
        infinity, and the NaN of a failed fit stays NaN.

    Examples
    --------
    >>> tk.momentum([1e-3, -1e-4], field=1.0).round(3)
    array([0.3  , 2.998])
    """
    _check_size(curvature=curvature, field=field)
    B = checks.finite("field", field)
    checks.require("field", B, B != 0, "a field that bends the track")
    with np.errstate(divide="ignore"):
        return np.abs(BENDING * B / checks.numbers("curvature", curvature))


def highland(
    momentum: ArrayLike,
    thickness: ArrayLike,
    mass: ArrayLike = PION,
    *,
    total: ArrayLike | None = None,
) -> Array:
    """Highland's width of the angle of multiple scattering, projected on one plane.

    In the form of Lynch and Dahl, 13.6 MeV/(βp) √t (1 + 0.038 ln(t/β²)): good to about 11 % for t
    from 0.001 to 100.

    Parameters
    ----------
    momentum, mass
        In GeV.
    thickness
        t, in radiation lengths.
    total
        The radiation lengths of the whole path, if t is only a part of it. The logarithm is then
        that of the whole, so that the variances of the parts add up to the variance of the whole.

    Returns
    -------
    array
        The standard deviation in rad, shaped as the arguments broadcast.

    Examples
    --------
    >>> print(tk.highland(1.0, thickness=1.0, mass=0.0))
    0.0136
    >>> print(tk.highland(1.0, thickness=0.25, mass=0.0, total=1.0))
    0.0068
    """
    _check_size(momentum=momentum, thickness=thickness, mass=mass, total=total)
    p = checks.positive("momentum", momentum)
    t = checks.positive("thickness", thickness, or_zero=True)
    whole = t if total is None else checks.positive("total", total, or_zero=True)
    checks.require("total", whole, whole >= t * (1 - 1e-9), "at least the thickness")
    return scattering_angle(p, t, whole, checks.positive("mass", mass, or_zero=True))


def scattering_angle(
    p: Array | float, thickness: Array, total: Array, mass: Array | float
) -> Array:
    """`highland`, without the checks."""
    inverse_beta2 = 1 + (mass / p) ** 2
    correction = 1 + 0.038 * np.log(np.where(total > 0, total, 1.0) * inverse_beta2)
    return 0.0136 / p * np.sqrt(thickness * inverse_beta2) * np.maximum(correction, 0.0)


def curvature_change(
    curvature: ArrayLike, momentum: ArrayLike, loss: ArrayLike, mass: ArrayLike = PION
) -> Array:
    """How much a curvature (1/mm) changes when the particle loses the energy ``loss`` (GeV).

    For the mean loss this is `parabola`'s ``curvature_step``. For the standard deviation of the
    loss, its absolute value is the ``curvature_noise``.

    Parameters
    ----------
    curvature
        Before the loss, in 1/mm.
    momentum, loss, mass
        In GeV.

    Returns
    -------
    array
        In 1/mm, shaped as the arguments broadcast.

    Examples
    --------
    >>> print(tk.curvature_change(1e-4, momentum=2.0, loss=1.0, mass=0.0))
    0.0001
    """
    _check_size(curvature=curvature, momentum=momentum, loss=loss, mass=mass)
    p = checks.positive("momentum", momentum)
    m = checks.positive("mass", mass, or_zero=True)
    lost = checks.positive("loss", loss, or_zero=True)
    energy = np.hypot(p, m)
    checks.require("loss", lost, energy - lost > m, "less than the particle's kinetic energy")
    after = np.sqrt(p**2 - lost * (2 * energy - lost))
    return checks.finite("curvature", curvature) * (p / after - 1)


def _check_size(**arguments: ArrayLike | None) -> None:
    given = {name: value for name, value in arguments.items() if value is not None}
    shapes = [checks.numbers(name, value).shape for name, value in given.items()]
    checks.room_to_broadcast(", ".join(given), shapes, each=1)
