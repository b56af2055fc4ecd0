"""The three physical breaks, to pass as ``breaks`` to `trackkit.helix.simulate`.

Each happens just after the hit of ``plane``: one index, or one per track with -1 for no break.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, radiation
from ..core.simulation import Seed
from ..core.stacks import Array
from ..helix import Break
from ..physics import MUON, PION


def bremsstrahlung(
    plane: ArrayLike, least: float = 0.1, most: float = 0.9, seed: Seed = None
) -> Break:
    """Type I: one hard photon, along the track. The result's ``keep`` is what the electron keeps.

    The photon takes a fraction y of the momentum, between ``least`` and ``most``, from Bethe and
    Heitler's spectrum for complete screening: (4/3 - 4y/3 + y²)/y.

    Parameters
    ----------
    plane : int or (tracks,)
        The break follows this plane's hit; -1 for none.
    least, most
        The range of y.

    Returns
    -------
    Break
        For `trackkit.helix.simulate`. Its ``keep`` is shaped like ``plane``.

    Examples
    --------
    >>> photon = tk.breakpoints.bremsstrahlung(3, least=0.2, most=0.3, seed=1)
    >>> bool(0.7 < photon.keep < 0.8)
    True
    """
    low, high = checks.scalar("least", least), checks.scalar("most", most)
    if not low < high < 1:
        raise ValueError(f"least, most: expected 0 < least < most < 1, got {low:g} and {high:g}")
    photon = radiation.draw_photon(low, high, _shape(plane), np.random.default_rng(seed))
    return Break(plane, keep=1 - photon)


def hard_scatter(plane: ArrayLike, least: float = 0.005, seed: Seed = None) -> Break:
    """Type II: an elastic scatter on a heavy nucleus, by an ``angle`` of at least ``least`` (rad).

    The angle follows Rutherford's law, dσ/dΩ ∝ 1/sin⁴(θ/2), and the azimuth is uniform.

    Parameters
    ----------
    plane : int or (tracks,)
        The break follows this plane's hit; -1 for none.
    least
        The smallest angle, in rad.

    Returns
    -------
    Break
        For `trackkit.helix.simulate`. Its ``angle`` and ``azimuth`` are shaped like ``plane``.

    Examples
    --------
    >>> tk.breakpoints.hard_scatter([3, 5], least=0.01, seed=1).angle >= 0.01
    array([ True,  True])
    """
    low = checks.scalar("least", least)
    if low >= np.pi:
        raise ValueError(f"least: expected an angle in rad, below π, got {low:g}")
    rng = np.random.default_rng(seed)
    shape = _shape(plane)
    inverse = rng.uniform(1, np.sin(low / 2) ** -2, shape)  # 1/sin²(θ/2) is uniform
    return Break(plane, angle=2 * np.arcsin(inverse**-0.5), azimuth=_azimuth(rng, shape))


def decay(
    plane: ArrayLike,
    seed: Seed = None,
    *,
    daughter: float = MUON,
    cos_theta: ArrayLike | None = None,
    azimuth: ArrayLike | None = None,
) -> Callable[[int, Array, Array], tuple[Array, Array]]:
    """Type III: a decay in flight to a charged ``daughter`` (its mass, GeV) and a neutrino.

    The parent has the mass and the momentum with which the simulation brings it there: a pion
    by default. The decay is isotropic in its rest frame, unless you fix ``cos_theta`` (as for
    `two_body`) or ``azimuth`` (rad about the track, from the y axis towards x for a track along z).

    Parameters
    ----------
    plane : int or (tracks,)
        The break follows this plane's hit; -1 for none.

    Returns
    -------
    function
        For ``breaks`` of `trackkit.helix.simulate`.

    Examples
    --------
    >>> chamber, event = tk.helix.drift_chamber(), tk.breakpoints.decay(70, cos_theta=-1)
    >>> truth = tk.helix.simulate(chamber, [0, 0, 6e-5, 0, 0, 0], seed=1, breaks=event).truth
    >>> print((truth[70, 2] / truth[71, 2]).round(2))  # what the muon keeps
    0.57
    """
    rng = np.random.default_rng(seed)
    shape = _shape(plane)
    mass = checks.scalar("daughter", daughter)
    # Both are always drawn, so that fixing one leaves the other its luck.
    drawn_cosine = rng.uniform(-1, 1, shape)
    drawn_azimuth = _azimuth(rng, shape)
    values = {
        "plane": np.array(plane),
        "cos_theta": drawn_cosine if cos_theta is None else _cosine(cos_theta),
        "azimuth": drawn_azimuth if azimuth is None else checks.finite("azimuth", azimuth),
    }

    def interaction(k: int, momentum: Array, masses: Array) -> tuple[Array, Array]:
        for name, value in values.items():
            if value.shape not in ((), masses.shape):
                raise ValueError(
                    f"{name}: expected a scalar or {len(masses)} values, got {value.shape}"
                )
        here = np.broadcast_to(values["plane"] == k, masses.shape)
        if not here.any():
            return momentum, masses
        cos = np.broadcast_to(values["cos_theta"], here.shape)[here]
        turn = np.broadcast_to(values["azimuth"], here.shape)[here]
        keep, angle = two_body(np.linalg.norm(momentum[here], axis=-1), cos, masses[here], mass)
        new = momentum.copy()
        new[here] = keep[:, None] * _turned(momentum[here], angle, turn)
        return new, np.where(here, mass, masses)

    return interaction


def two_body(
    momentum: ArrayLike, cos_theta: ArrayLike, parent: ArrayLike = PION, daughter: ArrayLike = MUON
) -> tuple[Array, Array]:
    """The daughter's share of the momentum, and its angle (rad) to the parent's path.

    Parameters
    ----------
    momentum
        The parent's, in GeV.
    cos_theta
        The daughter's direction in the parent's rest frame, with 1 straight ahead.
    parent, daughter
        Their masses (GeV). The other product has none.

    Returns
    -------
    share, angle
        Each shaped as the arguments broadcast.

    Examples
    --------
    >>> tk.breakpoints.two_body(10.0, cos_theta=[-1, 1])[0].round(2)
    array([0.57, 1.  ])
    """
    p = checks.positive("momentum", momentum)
    cos = _cosine(cos_theta)
    M = checks.positive("parent", parent)
    m = checks.positive("daughter", daughter, or_zero=True)
    checks.room_to_broadcast("momentum, cos_theta", [p.shape, cos.shape, M.shape, m.shape], 5)
    checks.require("daughter", m, np.asarray(m < M), "a mass below the parent's")
    p_rest = (M**2 - m**2) / (2 * M)
    energy_rest = (M**2 + m**2) / (2 * M)
    along = (np.hypot(p, M) * p_rest * cos + p * energy_rest) / M  # the Lorentz boost
    across = p_rest * np.sqrt(1 - cos**2)
    return np.hypot(along, across) / p, np.arctan2(across, along)


def _turned(vector: Array, angle: Array, azimuth: Array) -> Array:
    """Vectors ``(tracks, 3)``, each deflected by its angle."""
    length = np.linalg.norm(vector, axis=-1, keepdims=True)
    along_x = np.abs(vector[:, :1]) > 0.9 * length
    first = np.cross(vector, np.where(along_x, [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]))
    first *= length / np.linalg.norm(first, axis=-1, keepdims=True)
    second = np.cross(first, vector) / length
    aside = np.cos(azimuth)[:, None] * first + np.sin(azimuth)[:, None] * second
    return np.cos(angle)[:, None] * vector + np.sin(angle)[:, None] * aside


def _shape(plane: ArrayLike) -> tuple[int, ...]:
    """The shape of ``plane``, once `Break` has checked its values."""
    shape = np.shape(Break(plane).plane)
    if len(shape) > 1:
        raise ValueError(f"plane: expected a scalar or shape (tracks,), got {shape}")
    return shape


def _azimuth(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.uniform(-np.pi, np.pi, shape)


def _cosine(value: ArrayLike) -> Array:
    cos = checks.finite("cos_theta", value)
    checks.require("cos_theta", cos, np.asarray(np.abs(cos) <= 1), "values from -1 to 1")
    return cos
