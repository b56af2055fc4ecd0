"""A fitted vertex, and what can be done with it without linearising its tracks again."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.angles import wrap
from ..core.elimination import Eliminated
from ..core.fitting import Fitted
from ..core.perigees import Tracks
from ..core.stacks import Array, apply, dot
from .beam import Beam
from .sizes import MOST_IN_FULL_COV, checked_tracks

# A weight below this fraction of the largest is rounding error. All three axes are lengths.
_NULL_WEIGHT = 1e-13


class ParallelTracks(ValueError):
    """The tracks do not meet at an angle, so nothing says where along them the vertex is."""


@dataclass(frozen=True, eq=False, repr=False)
class Vertex(Fitted):
    """The common origin of some tracks.

    Attributes
    ----------
    position, cov : (3,), (3, 3)
        x, y and z in mm.
    momenta : (tracks, 3)
        Each track's phi, theta and q/p (1/GeV) at the vertex, refitted to pass through it.
    chi2, ndf
        Each track gives two degrees of freedom and a beam spot three; the position takes three.
    converged, iterations
        Whether the fit reached a minimum, and how many steps it took.

    Examples
    --------
    >>> tracks = tk.vertex.perigee([1, 2, 3], [[0, 1, 1], [1, 2, -1], [2, 1, 2]], field=2.0)
    >>> cov = np.diag([0.05, 0.1, 1e-3, 1e-3, 0.01]) ** 2
    >>> vertex = tk.vertex.fit(tracks, cov, field=2.0)
    >>> vertex.ndf, vertex.remove(0).ndf, vertex.full_cov().shape
    (3, 1, (12, 12))
    """

    position: Array
    cov: Array
    momenta: Array
    chi2: float
    ndf: int
    converged: bool
    iterations: int
    _rows: Eliminated  # centred on `position`
    _beam: Beam
    _field: float

    @property
    def momentum_cov(self) -> Array:
        """The covariance of each refitted momentum, ``(tracks, 3, 3)``."""
        return self._rows.local_cov + self._rows.coupling @ self.cov @ self._rows.coupling.mT

    def full_cov(self) -> Array:
        """The covariance of all that was fitted, for up to 5,000 tracks.

        Returns
        -------
        (3 + 3 * tracks, 3 + 3 * tracks)
            In the order x, y, z and then each track's momentum.
        """
        advice = "For each track's own covariance, use momentum_cov."
        checks.at_most("full_cov", len(self.momenta), MOST_IN_FULL_COV, "tracks", advice)
        follows = np.concatenate([np.eye(3), *-self._rows.coupling])
        cov = follows @ self.cov @ follows.T
        own = np.arange(3, len(cov)).reshape(-1, 3)
        cov[own[:, :, None], own[:, None, :]] += self._rows.local_cov
        return cov

    def add(self, perigees: ArrayLike, covs: ArrayLike) -> Vertex:
        """Add tracks, in one linear step. If that moves the vertex far, `fit` again from there.

        Parameters
        ----------
        perigees, covs
            One track ``(5,)`` or several ``(tracks, 5)``, as for `fit`.

        Returns
        -------
        Vertex
            With the new tracks after the others.
        """
        new = self._linearised(checked_tracks(perigees, covs, self._field))
        pairs = zip(_columns(self._rows), _columns(new), strict=True)
        return self._with(Eliminated(*map(np.concatenate, pairs)))

    def remove(self, index: int) -> Vertex:
        """Remove a track, in one linear step.

        Parameters
        ----------
        index
            Which one, counted from 0.

        Returns
        -------
        Vertex
            Later tracks move up by one.
        """
        n = len(self.momenta)
        if isinstance(index, bool) or not isinstance(index, Integral) or not -n <= int(index) < n:
            raise ValueError(f"index: expected one of the vertex's {n} tracks, got {index!r}")
        require_enough("index", n - 1, self._beam)
        return self._with(Eliminated(*(np.delete(a, index, axis=0) for a in _columns(self._rows))))

    def chi2_to_add(self, perigees: ArrayLike, covs: ArrayLike) -> Array:
        """How much the chi-square would rise with each of these tracks alone.

        Parameters
        ----------
        perigees, covs
            As for `add`.

        Returns
        -------
        (tracks,)
            For a track that comes from this vertex, it has two degrees of freedom.
        """
        rise = chi2_change(self, checked_tracks(perigees, covs, self._field))
        return rise if np.ndim(perigees) == 2 else rise[0]

    def chi2_to_remove(self) -> Array:
        """How much the chi-square would fall without each of its own tracks.

        Returns
        -------
        (tracks,)
        """
        return self._chi2_change(self._rows, -1)

    def _chi2_change(self, rows: Eliminated, sign: int) -> Array:
        """A track's chi-square at this position, less what the vertex gains by moving."""
        weight, _ = normal_equations(self.position, self._rows, self._beam)
        pull = apply(rows.design.mT, rows.residual)
        cov, _ = invert_weight(weight + sign * rows.design.mT @ rows.design)
        return dot(rows.residual, rows.residual) - sign * dot(pull, apply(cov, pull))

    def _linearised(self, tracks: Tracks) -> Eliminated:
        return tracks.linearise(self.position, tracks.linearise(self.position).local_step)

    def _with(self, rows: Eliminated) -> Vertex:
        return solve(self.position, rows, self._beam, self._field, self.converged, self.iterations)


def chi2_change(vertex: Vertex, tracks: Tracks) -> Array:
    """`Vertex.chi2_to_add`, for tracks that are already checked."""
    return vertex._chi2_change(vertex._linearised(tracks), +1)


def solve(
    position: Array,
    rows: Eliminated,
    beam: Beam,
    field: float,
    converged: bool,
    iterations: int,
    *,
    move: bool = True,
) -> Vertex:
    """The vertex that minimises the chi-square of ``rows``, linearised at ``position``.

    Without ``move`` it stays there: a fit that has not converged cannot trust one more step.
    """
    weight, pull = normal_equations(position, rows, beam)
    cov, regular = invert_weight(weight)
    if not regular:
        raise ParallelTracks(
            "perigees: expected tracks that meet at an angle, got tracks that are parallel where "
            "they meet, which leaves the vertex free to slide along them"
        )
    step = cov @ pull if move else np.zeros(3)
    position = position + step
    momenta = rows.local(step)
    momenta[:, 0] = wrap(momenta[:, 0])
    rows = replace(rows, residual=rows.residual - apply(rows.design, step), local_step=momenta)
    chi2 = chi2_at(position, rows, beam)
    ndf = 2 * len(momenta) + beam.rows - 3
    return Vertex(position, cov, momenta, chi2, ndf, converged, iterations, rows, beam, field)


def normal_equations(position: Array, rows: Eliminated, beam: Beam) -> tuple[Array, Array]:
    """The two sides of Billoir's equation (4), for a step from ``position``."""
    weight, pull = rows.normal_equations()
    weight = weight + beam.whitener.T @ beam.whitener
    pull = pull + beam.residual(position) @ beam.whitener
    return weight, pull


def chi2_at(position: Array, rows: Eliminated, beam: Beam) -> float:
    """The chi-square with the vertex at ``position`` and the best momenta for it."""
    return float(np.sum(rows.residual**2) + np.sum(beam.residual(position) ** 2))


def invert_weight(weight: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a position's weight, and whether it is a true inverse.

    `stacks.invert` judges each axis in its own unit, and so would take the rounding error along
    tracks that are all parallel to x for information.
    """
    values, axes = np.linalg.eigh(weight)
    usable = values > _NULL_WEIGHT * values[..., -1:]
    variances = usable / np.where(usable, values, 1.0)
    return axes * variances[..., None, :] @ axes.mT, usable.all(axis=-1)


def require_enough(name: str, tracks: int, beam: Beam) -> None:
    """Raise unless this many tracks can make a vertex."""
    if tracks < (1 if beam.rows else 2):
        raise ValueError(
            f"{name}: expected a vertex of at least two tracks, or one track and a beam spot, "
            f"got {tracks} {'with' if beam.rows else 'without'} a beam spot"
        )


def _columns(rows: Eliminated) -> list[Array]:
    return [getattr(rows, column.name) for column in dataclasses.fields(rows)]
