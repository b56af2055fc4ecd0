"""What physics knows about a decay, as conditions on a vertex and its momenta.

The state is x, y, z and then each track's phi, theta and q/p. Every track has unit charge.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.angles import wrap
from ..core.helix import perigee_of
from ..core.perigees import checked_point
from ..core.record import Record
from ..core.stacks import Array
from ..physics import PION, PROTON


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Mass(Record):
    """The tracks come from a parent of known mass. One condition.

    Parameters
    ----------
    parent
        Its mass in GeV, above the sum of the daughters'.
    daughters : (n,)
        The mass in GeV that is assumed for each track, in the order of the tracks.
    tracks : (n,), optional
        Which tracks these are, counted from 0, if not all of the vertex's.

    Examples
    --------
    >>> psi = tk.constraints.Mass(3.0969, [tk.physics.MUON] * 2)
    >>> pair = tk.vertex.perigee([0, 0, 0], [[0.55, 1.6, 1 / 3], [-0.55, 1.6, -1 / 3]], field=2.0)
    >>> decay = tk.constraints.fit(pair, 1e-4 * np.eye(5), psi, field=2.0)
    >>> round(tk.constraints.invariant_mass(decay, psi.daughters)[0], 4)
    3.0969
    """

    parent: float
    daughters: Array
    tracks: tuple[int, ...] | None

    def __init__(
        self, parent: float, daughters: ArrayLike, tracks: Sequence[int] | None = None
    ) -> None:
        mass, masses = checks.finite("parent", parent), _checked_masses("daughters", daughters)
        if mass.ndim or mass <= masses.sum():
            raise ValueError(
                f"parent: expected one mass above the daughters' {masses.sum():g} GeV (for a "
                f"photon use Parallel), got {parent!r}"
            )
        chosen = None if tracks is None else _checked_tracks(tracks, len(masses))
        vars(self).update(parent=mass, daughters=masses, tracks=chosen)
        self.__post_init__()

    def _rows(self, state: Array) -> tuple[Array, Array]:
        momenta = state[3:].reshape(-1, 3)
        if self.tracks is None and len(momenta) != len(self.daughters):
            raise ValueError(
                f"constraints: expected a Mass with one daughter for each of {len(momenta)} "
                f"tracks, got {len(self.daughters)}"
            )
        chosen = _among(self.tracks or range(len(momenta)), len(momenta))
        G = np.zeros((1 + len(momenta), 3))
        mass, G[1:][chosen] = _mass(momenta[chosen], self.daughters)
        return np.array([mass - self.parent]), G.reshape(1, -1)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Pointing(Record):
    """The parent's path passes through the point where it was made. Two conditions.

    The path is a line for a neutral parent and a helix for a charged one. It runs both ways, so a
    decay *behind* the point obeys it too. The parent must not fly along the z axis itself.

    Parameters
    ----------
    position : (3,)
        The primary vertex, in mm, fitted without the tracks of this decay.
    cov : (3, 3), optional
        Its covariance. Without one it is exact.

    Examples
    --------
    >>> pair = tk.vertex.perigee([50, 0, 0], [[0.2, 1.5, 1], [-0.2, 1.5, -1]], field=2.0)
    >>> home = tk.constraints.Pointing([0, 0, 0])
    >>> tk.constraints.fit(pair, 1e-4 * np.eye(5), home, field=2.0).ndf
    3
    """

    position: Array
    cov: Array | None

    def __init__(self, position: ArrayLike, cov: ArrayLike | None = None) -> None:
        point = checked_point("position", position)
        C = None if cov is None else checks.covariance("cov", cov, 3).copy()
        if C is not None and C.ndim != 2:
            raise ValueError(f"cov: expected shape (3, 3), got {C.shape}")
        vars(self).update(position=point, cov=C)
        self.__post_init__()

    def _rows(self, state: Array, shift: Array, field: float) -> tuple[Array, Array]:
        """The parent's d0 and z0 about the point, once that has moved by ``shift``."""
        momenta = state[3:].reshape(-1, 3)
        vectors, by_track = _cartesian(momenta)
        (x, y, z), charge = vectors.sum(axis=0), np.sign(momenta[:, 2]).sum()
        pt, p = np.hypot(x, y), np.sqrt(x**2 + y**2 + z**2)
        parent = np.array([np.arctan2(y, x), np.arctan2(pt, z), charge / p])
        by_total = np.array([[-y, x, 0], [x * z / pt, y * z / pt, -pt], [x, y, z]])
        by_total *= np.array([[1 / pt**2], [1 / p**2], [-charge / p**3]])
        perigee, D, E = perigee_of(state[:3] - self.position - shift, parent, field)
        return perigee[:2], np.hstack([D[:2], *(E[:2] @ by_total @ by_track)])


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Parallel(Record):
    """Two tracks leave the vertex in one direction, as when a photon converts. Two conditions.

    Parameters
    ----------
    tracks : (2,)
        Which two, counted from 0.

    Examples
    --------
    >>> pair = tk.vertex.perigee([60, 0, 0], [[0, 1.5, 2], [0, 1.5, -1]], field=2.0)
    >>> tk.constraints.fit(pair, 1e-4 * np.eye(5), tk.constraints.Parallel(), field=2.0).ndf
    3
    """

    tracks: tuple[int, ...]

    def __init__(self, tracks: Sequence[int] = (0, 1)) -> None:
        vars(self).update(tracks=_checked_tracks(tracks, 2))

    def _rows(self, state: Array) -> tuple[Array, Array]:
        first, second = 3 + 3 * np.array(_among(self.tracks, len(state) // 3 - 1))
        G = np.eye(2, len(state), first) - np.eye(2, len(state), second)
        return wrap(G @ state), G


class _Fitted(Protocol):
    @property
    def momenta(self) -> Array: ...

    def full_cov(self) -> Array: ...


def invariant_mass(vertex: _Fitted, masses: ArrayLike) -> tuple[float, float]:
    """The mass of the parent of a vertex's tracks.

    Parameters
    ----------
    vertex
        From `vertex.fit` or from `constraints.fit`.
    masses : (tracks,)
        Those assumed for its tracks, in GeV.

    Returns
    -------
    mass, error : float
        In GeV.

    Examples
    --------
    >>> pair = tk.vertex.perigee([50, 0, 0], [[0.2, 1.5, 1], [-0.2, 1.5, -1]], field=2.0)
    >>> vertex = tk.vertex.fit(pair, np.diag([0.05, 0.05, 1e-3, 1e-3, 0.01]) ** 2, field=2.0)
    >>> np.round(tk.constraints.invariant_mass(vertex, [tk.physics.PION] * 2), 3)
    array([0.485, 0.003])
    """
    if not hasattr(vertex, "full_cov"):
        raise ValueError(f"vertex: expected a fitted vertex, got a {type(vertex).__name__}")
    assumed, momenta = _checked_masses("masses", masses), vertex.momenta
    if len(assumed) != len(momenta):
        raise ValueError(f"masses: expected shape ({len(momenta)},), got {assumed.shape}")
    checks.require("vertex", momenta[:, 2], momenta[:, 2] != 0, "finite momenta, so q/p not zero")
    mass, gradient = _mass(momenta, assumed)
    variance = gradient.ravel() @ vertex.full_cov()[3:, 3:] @ gradient.ravel()
    return mass, float(np.sqrt(max(variance, 0.0)))


def _cartesian(momenta: Array) -> tuple[Array, Array]:
    """Momentum vectors ``(n, 3)``, and their derivatives ``(n, 3, 3)`` by phi, theta and q/p."""
    phi, theta, q_over_p = momenta.T
    p, cos, sin = 1 / np.abs(q_over_p), np.cos(phi), np.sin(phi)
    pt, pz = p * np.sin(theta), p * np.cos(theta)
    vectors = np.array([pt * cos, pt * sin, pz])
    columns = [[-pt * sin, pt * cos, 0 * pz], [pz * cos, pz * sin, -pt], -vectors / q_over_p]
    return vectors.T, np.array(columns).T


def _mass(momenta: Array, masses: Array) -> tuple[float, Array]:
    """The invariant mass, and its derivatives ``(n, 3)`` by the momenta."""
    vectors, by_track = _cartesian(momenta)
    p = 1 / np.abs(momenta[:, 2])
    energies, directions = np.hypot(p, masses), vectors / p[:, None]
    # E² - P² as a sum of positive terms, which keeps its digits for a fast, light parent.
    gaps = np.sum((directions[:, None] - directions) ** 2, axis=-1) / 2  # 1 - cos(opening)
    mass = np.sqrt(np.sum(masses**2 / (energies + p)) * np.sum(energies + p) + p @ gaps @ p)
    by_vector = energies.sum() * vectors / energies[:, None] - vectors.sum(axis=0)
    return float(mass), np.einsum("ni,nij->nj", by_vector, by_track) / (mass or 1.0)


def _checked_masses(name: str, value: ArrayLike) -> Array:
    masses = checks.positive(name, value, or_zero=True)
    if masses.ndim != 1 or len(masses) < 2:
        raise ValueError(f"{name}: expected the masses of two tracks or more, got {value!r:.80}")
    return masses.copy()


def _checked_tracks(tracks: Sequence[int], n: int) -> tuple[int, ...]:
    chosen = tuple(checks.count("tracks", i, 0) for i in tracks) if np.iterable(tracks) else ()
    if len(chosen) != n or len(set(chosen)) != n:
        raise ValueError(f"tracks: expected {n} different track numbers, got {tracks!r:.80}")
    return chosen


def _among(tracks: Sequence[int], n: int) -> list[int]:
    if max(tracks) >= n:
        raise ValueError(f"constraints: expected track numbers below {n}, got {max(tracks)}")
    return list(tracks)


K0 = Mass(0.497611, [PION, PION])
"""A neutral kaon that decays into two pions."""

LAMBDA = Mass(1.115683, [PROTON, PION])
"""A Lambda or its antiparticle. The first track is the proton or antiproton, the second a pion."""
