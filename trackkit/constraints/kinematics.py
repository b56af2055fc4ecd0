"""What physics knows about a decay, as conditions on a vertex and its momenta.

The state is x, y, z and then each track's phi, theta and q/p. Every track has unit charge.
"""

from __future__ import annotations

import warnings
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

_MOST_DAUGHTERS = 1_000
_MEASURED = 3  # errors: a q/p that is nearer to zero may be that of any large momentum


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
        mass = checks.finite("parent", parent)
        masses = _checked_masses("daughters", daughters)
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
        mass, gradient = _mass(momenta[chosen], self.daughters)
        by_momenta = np.zeros(momenta.shape)
        by_momenta[chosen] = gradient
        by_state = np.concatenate([np.zeros(3), by_momenta.ravel()])
        return np.array([mass - self.parent]), by_state[None]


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
        x, y, z = vectors.sum(axis=0)
        charge = np.sign(momenta[:, 2]).sum()
        pt = np.hypot(x, y)
        p = np.hypot(pt, z)
        parent = np.array([np.arctan2(y, x), np.arctan2(pt, z), charge / p])
        # The derivatives of the parent's phi, theta and q/p by its momentum vector.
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
        Those assumed for its tracks, in GeV; for up to 1,000.

    Returns
    -------
    mass, error : float
        In GeV. There is a warning if a track's q/p is within three errors of zero, since its
        momentum is then not measured. A neutral particle cannot be entered as a track.

    Examples
    --------
    >>> pair = tk.vertex.perigee([50, 0, 0], [[0.2, 1.5, 1], [-0.2, 1.5, -1]], field=2.0)
    >>> vertex = tk.vertex.fit(pair, np.diag([0.05, 0.05, 1e-3, 1e-3, 0.01]) ** 2, field=2.0)
    >>> np.round(tk.constraints.invariant_mass(vertex, [tk.physics.PION] * 2), 3)
    array([0.485, 0.003])
    """
    if not hasattr(vertex, "full_cov"):
        raise ValueError(f"vertex: expected a fitted vertex, got a {type(vertex).__name__}")
    assumed = _checked_masses("masses", masses)
    momenta = vertex.momenta
    if len(assumed) != len(momenta):
        raise ValueError(f"masses: expected shape ({len(momenta)},), got {assumed.shape}")
    cov = vertex.full_cov()[3:, 3:]
    check_momenta("vertex", momenta[:, 2], cov.diagonal()[2::3], np.arange(len(momenta)))
    mass, gradient = _mass(momenta, assumed)
    variance = gradient.ravel() @ cov @ gradient.ravel()
    return mass, float(np.sqrt(max(variance, 0.0)))


def check_momenta(name: str, q_over_p: Array, variance: Array, needed: Array) -> None:
    """Refuse or warn unless the ``needed`` tracks have a momentum. Call it from the public call."""
    is_needed = np.isin(np.arange(len(q_over_p)), needed)
    expected = "charged tracks with finite momenta, so q/p not zero"
    checks.require(name, q_over_p, ~is_needed | (q_over_p != 0), expected)
    unmeasured = is_needed & (q_over_p**2 < _MEASURED**2 * variance)
    if unmeasured.any():
        track = unmeasured.argmax()
        warnings.warn(
            f"The momentum of track {track} is not measured: its q/p is {q_over_p[track]:.2g} ± "
            f"{variance[track] ** 0.5:.2g} per GeV. So the parent's mass and direction, and their "
            "errors, cannot be trusted. A neutral particle cannot be entered as a track.",
            stacklevel=3,
        )


def _cartesian(momenta: Array) -> tuple[Array, Array]:
    """Momentum vectors ``(n, 3)``, and their derivatives ``(n, 3, 3)`` by phi, theta and q/p."""
    phi, theta, q_over_p = momenta.T
    p = 1 / np.abs(q_over_p)
    cos, sin = np.cos(phi), np.sin(phi)
    pt = p * np.sin(theta)
    pz = p * np.cos(theta)
    vectors = np.array([pt * cos, pt * sin, pz])
    by_phi = [-pt * sin, pt * cos, np.zeros_like(p)]
    by_theta = [pz * cos, pz * sin, -pt]
    by_q_over_p = -vectors / q_over_p
    return vectors.T, np.array([by_phi, by_theta, by_q_over_p]).T


def _mass(momenta: Array, masses: Array) -> tuple[float, Array]:
    """The invariant mass, and its derivatives ``(n, 3)`` by the momenta."""
    vectors, by_track = _cartesian(momenta)
    p = 1 / np.abs(momenta[:, 2])
    energies = np.hypot(p, masses)
    directions = vectors / p[:, None]
    # E² - P² as a sum of positive terms, which keeps its digits for a fast, light parent.
    gaps = np.sum((directions[:, None] - directions) ** 2, axis=-1) / 2  # 1 - cos(opening)
    mass = np.sqrt(np.sum(masses**2 / (energies + p)) * np.sum(energies + p) + p @ gaps @ p)
    by_vector = energies.sum() * vectors / energies[:, None] - vectors.sum(axis=0)
    return float(mass), np.einsum("ni,nij->nj", by_vector, by_track) / (mass or 1.0)


def _checked_masses(name: str, value: ArrayLike) -> Array:
    masses = checks.positive(name, value, or_zero=True)
    if masses.ndim != 1 or len(masses) < 2:
        raise ValueError(f"{name}: expected the masses of two tracks or more, got {value!r:.80}")
    advice = "Take the tracks of one decay."
    checks.at_most(name, len(masses), _MOST_DAUGHTERS, "tracks", advice)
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
