"""An alignment problem: its checked arguments, and its tracks as rows of a least-squares fit.

A moved hit measures its track at the z to which it was lifted. Chi-square is the least sum of the
squared pulls of hits and kinks, so it is one function of all six parameters, whichever are fitted.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.elimination import Eliminated, eliminate
from ..core.heavy import unrolled
from ..core.model import line
from ..core.stacks import Array, apply, dot
from ..hits import Hits
from ..physics import BENDING
from .rigid import PARAMETERS, derivatives, moved

Constraint = Mapping[str, ArrayLike]

_CHUNK = 2**17  # numbers in the derivatives of one chunk of tracks: few enough for the cache


@dataclass(frozen=True)
class Chunk:
    """Some tracks, linearised about their paths without kinks. Axes: track, coordinate, plane."""

    tracks: slice
    residual: Array  # moved hit minus path; NaN where missing
    slope: Array  # NaN for too few hits
    local: Array  # the path's derivatives by position, slope and any curvature, on a last axis
    shared: Array  # the residual's, by its own plane's parameters, on a last axis
    whiten: Array  # (tracks, coordinates, rows, planes): makes the hits independent
    design: Array  # (tracks, coordinates, rows, local): ``local``, whitened
    charge_over_p: Array  # (tracks,), in 1/GeV; NaN without a field or with too few hits
    chi2: Array  # (tracks,)
    ndf: Array  # (tracks,); zero for a track that can say nothing about the planes


@dataclass(frozen=True)
class Problem:
    """What `align` and `write_mille` share. Parameters are ordered by plane, then by name."""

    hits: Hits
    sigma: Array  # (tracks, coordinates, planes)
    scatter: Array  # (tracks, planes)
    names: tuple[str, ...]
    centre: Array
    fixed: list[int]
    constraints: Array  # (constraints, planes, names): these sums...
    targets: Array  # ...have these values
    field: Array  # (tracks, coordinates): the tesla that bend each
    bends: str  # "x" or "y"; empty if no track is in a field
    from_start: Array  # (planes, 2)
    from_kinks: Array  # (planes, planes - 1)

    @property
    def columns(self) -> list[int]:
        """Where the fitted parameters are among all six."""
        return [PARAMETERS.index(name) for name in self.names]

    def chunks(self, values: Array, on_lines: bool = False) -> Iterator[Chunk]:
        """All tracks, on planes with the ``values`` ``(planes, 6)``.

        The levers of a rotation are those of the hits, or with ``on_lines`` those of the lines.
        """
        measured = coordinates(self.hits)
        size = max(16, _CHUNK // (self.hits.planes**2 * len(self.names)))
        for first in range(0, self.hits.tracks, size):
            tracks = slice(first, first + size)
            points = moved(self.hits.z, measured[tracks], values, self.centre, bool(self.bends))
            yield self._linearised(tracks, *points, on_lines)

    def _linearised(
        self, tracks: slice, measured: Array, lift: Array, lever: Array, on_lines: bool
    ) -> Chunk:
        seen, count = ~np.isnan(measured), measured.shape[1]
        weight = np.divide(1, self.sigma[tracks], out=np.zeros(seen.shape), where=seen)
        whiten = _whitening(weight, self.scatter[tracks], self.from_kinks)
        local = self.from_start + np.nan_to_num(lift)[..., None] * [0, 1]
        field, design = self.field[tracks], whiten @ local
        if self.bends:
            w = self.hits.z - self.hits.z[[0, -1]].mean() + np.nan_to_num(lift)
            local = np.concatenate([local, w[..., None] ** 2 / 2], axis=-1)
            # One more row holds the curvature at zero where no field bends.
            whiten = np.pad(whiten, [(0, 0), (0, 0), (0, 1), (0, 0)])
            design = whiten @ local
            design[field == 0, :, 2] = np.eye(design.shape[2])[-1]

        def fitted(hits: Array) -> Eliminated:
            white = apply(whiten, np.nan_to_num(hits))
            return eliminate(design, np.zeros((white.shape[-1], 0)), white)

        fit, beyond, charge_over_p = fitted(measured), np.zeros(1), np.full(len(field), np.nan)
        slope = fit.local_step[..., 1:2]
        if self.bends:
            axis = "xy".index(self.bends)
            beyond = _beyond_parabola(fit.local_step, axis, w)
            fit = fitted(measured - beyond)
            t, c = fit.local_step[..., 1], fit.local_step[..., 2]
            slope = t[..., None] + c[..., None] * w
            unit = BENDING * field[:, axis] * (1 + t[:, axis] ** 2) * np.sqrt(1 + dot(t, t))
            np.divide(c[:, axis], unit, out=charge_over_p, where=(unit != 0) & fit.ok[:, axis])
        position = apply(local, fit.local_step) + beyond
        if on_lines:
            lever[:, :count] = position - self.centre[:count, None]
        u, v = np.nan_to_num(lever).swapaxes(0, 1)
        table = derivatives(u, v, slope[:, 0], slope[:, -1])
        spare = seen.sum(axis=-1) - 2 - (field != 0)
        return Chunk(
            tracks=tracks,
            residual=measured - position,
            slope=np.where(fit.ok[..., None], slope, np.nan),
            local=local,
            shared=table[..., :count, self.columns].swapaxes(1, 2),
            whiten=whiten,
            design=design,
            charge_over_p=charge_over_p,
            chi2=dot(fit.residual, fit.residual).sum(axis=1),
            ndf=np.where((spare >= 0).all(axis=1), spare.sum(axis=1), 0),
        )


def _beyond_parabola(parameters: Array, axis: int, w: Array) -> Array:
    """A helix minus its parabola, to fourth order in the angles, at ``w`` from the middle.

    If x bends, then x'' ∝ (1 + x'²) √(1 + x'² + y'²), and y'' = x'' x' y' / (1 + x'²).
    """
    slope, (_, t, c) = parameters[..., 1:2], parameters[:, axis].T[..., None, None]
    along, across = c**2 * w**3 * (t / 2 + c * w / 8), c * slope * w**2 * (t / 2 + c * w / 6)
    return np.where(np.arange(slope.shape[1])[:, None] == axis, along, across)


def _whitening(weight: Array, scatter: Array, from_kinks: Array) -> Array:
    """R with Rᵀ R = V⁻¹, for the covariance V of the hits: errors and kinks, as in `core.heavy`.

    ``weight`` is 1/σ, and zero for a missing hit. Tracks that are alike share the work.
    """
    planes = weight.shape[-1]
    both = np.concatenate(np.broadcast_arrays(weight, scatter[:, None]), axis=-1)
    both = np.ascontiguousarray(both.reshape(-1, 2 * planes))
    _, first, kind = np.unique(both.view(f"V{both[0].nbytes}").ravel(), True, True)
    own, kinks = both[first, :planes], both[first, planes:-1]
    S = own[:, :, None] * from_kinks * kinks[:, None, :]
    unit = np.broadcast_to(np.eye(planes), (len(S), planes, planes))
    Q = np.linalg.qr(np.concatenate([unit, S.mT], axis=-2)).Q
    return (Q[:, :planes].mT * own[:, None, :])[kind].reshape(*weight.shape, planes)


def coordinates(hits: Hits) -> Array:
    """x, and y if there is one, as ``(tracks, coordinates, planes)``."""
    if not isinstance(hits, Hits):
        raise ValueError(f"hits: expected Hits(z, x, y), got {type(hits).__name__}")
    return np.stack([hits.x] if hits.y is None else [hits.x, hits.y], axis=1)


def levers(z: Array) -> tuple[Array, Array]:
    """How a track's position at each plane depends on its start, and on each kink."""
    from_start, from_kinks, _ = unrolled(line(z, 1.0, 1.0))
    return from_start[:, 0], from_kinks[:, 0]


def pose(
    hits: Hits,
    sigma: ArrayLike | None,
    scatter: ArrayLike,
    parameters: Sequence[str] | None,
    fixed: Sequence[int],
    constraints: Sequence[Constraint],
    centre: ArrayLike,
    field: ArrayLike = 0.0,
    bends: str = "x",
) -> Problem:
    """Check the arguments of `align`."""
    measured = coordinates(hits)
    centre = checked_centre(centre)
    names = _names(parameters, hits.y is not None)
    kinks = _per_hit("scatter", checks.positive("scatter", scatter, or_zero=True), hits)
    sums, targets = _constraints(constraints, names, hits.planes)
    errors = np.broadcast_to(_errors(sigma, hits), measured.shape)
    held = _fixed(fixed, hits.planes)
    bending = _field(field, bends, hits)
    return Problem(
        hits, errors, kinks, names, centre, held, sums, targets, *bending, *levers(hits.z)
    )


def checked_centre(centre: ArrayLike) -> Array:
    """A copy of the point (x, y)."""
    if (point := checks.finite("centre", centre)).shape != (2,):
        raise ValueError(f"centre: expected (x, y), got shape {point.shape}")
    return point.copy()


def _per_hit(name: str, array: Array, hits: Hits) -> Array:
    if array.shape not in ((), (hits.planes,), hits.x.shape):
        raise ValueError(
            f"{name}: expected a number, or shape {(hits.planes,)} or {hits.x.shape}, "
            f"got {array.shape}"
        )
    return np.broadcast_to(array, hits.x.shape)


def _field(field: ArrayLike, bends: str, hits: Hits) -> tuple[Array, str]:
    axes = ["x"] if hits.y is None else ["x", "y"]
    if not isinstance(bends, str) or bends not in axes:
        raise ValueError(f"bends: expected one of the hits' coordinates {axes}, got {bends!r}")
    tesla = checks.finite("field", field)
    if tesla.shape not in ((), (hits.tracks,)):
        raise ValueError(f"field: expected a number or shape {(hits.tracks,)}, got {tesla.shape}")
    by_track = np.broadcast_to(tesla, hits.tracks)
    return np.outer(by_track, np.equal(axes, bends)), bends if tesla.any() else ""


def _errors(sigma: ArrayLike | None, hits: Hits) -> Array:
    if sigma is not None:
        return _per_hit("sigma", checks.positive("sigma", sigma), hits)[:, None]
    own = [hits.sigma_x] if hits.y is None else [hits.sigma_x, hits.sigma_y]
    given = [errors for errors in own if errors is not None]
    if len(given) < len(own):
        raise ValueError("sigma: expected a value, as some hits bring no errors, got None")
    return np.stack(given, axis=1)


def _names(parameters: Sequence[str] | None, has_y: bool) -> tuple[str, ...]:
    if parameters is None:
        return ("dx", "dy", "rotation") if has_y else ("dx",)
    known = PARAMETERS if has_y else ("dx", "dz", "tilt_y")
    asked = np.atleast_1d(np.asarray(parameters, dtype=object)).tolist()
    if not asked or any(name not in known for name in asked):
        why = "" if has_y else " (the hits have no y)"
        raise ValueError(f"parameters: expected some of {known}{why}, got {parameters!r}")
    return tuple(name for name in known if name in asked)


def _fixed(fixed: Sequence[int], planes: int) -> list[int]:
    asked = np.atleast_1d(np.asarray(fixed, dtype=object)).tolist()
    for k in asked:
        if isinstance(k, bool) or not isinstance(k, Integral) or not -planes <= int(k) < planes:
            raise ValueError(f"fixed: expected plane numbers from 0 to {planes - 1}, got {k!r}")
    return sorted({int(k) % planes for k in asked})


def _constraints(
    constraints: Sequence[Constraint], names: tuple[str, ...], planes: int
) -> tuple[Array, Array]:
    listed = isinstance(constraints, Sequence) and all(isinstance(c, Mapping) for c in constraints)
    if not listed:
        raise ValueError(
            f"constraints: expected a list of dicts such as {{'dx': factors}}, "
            f"got {constraints!r:.80}"
        )
    sums, targets = np.zeros((len(constraints), planes, len(names))), np.zeros(len(constraints))
    for i, constraint in enumerate(constraints):
        for key, value in constraint.items():
            label = f"constraints[{i}][{key!r}]"
            if key not in (*names, "equals"):
                raise ValueError(f"{label}: expected one of the keys {(*names, 'equals')}")
            array = checks.finite(label, value)
            if key == "equals" and array.shape == ():
                targets[i] = array
            elif key != "equals" and array.shape in ((), (planes,)):
                sums[i, :, names.index(key)] = array
            else:
                expected = "a number" if key == "equals" else f"a number or shape {(planes,)}"
                raise ValueError(f"{label}: expected {expected}, got shape {array.shape}")
        if not sums[i].any():
            raise ValueError(f"constraints[{i}]: expected a factor that is not zero, got none")
    return sums, targets
