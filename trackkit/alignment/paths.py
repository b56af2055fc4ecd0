"""Each track's path without kinks, fitted to its hits: a line, or in a field an exact helix.

Arrays have the axes track, coordinate and plane. ``whiten`` ``(tracks, coordinates, planes,
planes)`` makes a track's hits independent, with unit errors, and gives a missing one no weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.elimination import Eliminated, eliminate
from ..core.gauss_newton import gauss_newton
from ..core.helix import arc, sway
from ..core.stacks import Array, apply, dot
from ..physics import BENDING

_ITERATIONS = 20
_LARGEST_SINE = 0.999  # of a helix's angle to z: beyond 1 it turns back before the plane


class Paths(NamedTuple):
    """Fitted paths.

    An *item* is what is fitted alone: each coordinate of a line, or both of a helix.
    """

    position: Array
    slope: Array  # NaN for too few hits
    design: Array  # (tracks, items, rows, parameters): the path's derivatives, whitened
    chi2: Array  # (tracks,)
    followed: Array  # (tracks,): False where no helix passes the hits
    charge_over_p: Array  # (tracks,), in 1/GeV; NaN without a field or with too few hits


def line_derivatives(z: Array) -> Array:
    """Those of a line's position at ``z``, by its position and its slope at z = 0."""
    return np.stack([np.ones_like(z), z], axis=-1)


def fit_lines(z: Array, measured: Array, whiten: Array) -> Paths:
    """Lines through hits that lie at ``z`` ``(tracks, 1, planes)``."""
    derivatives = line_derivatives(z)
    design = whiten @ derivatives
    fit = _least_squares(design, apply(whiten, np.nan_to_num(measured)))
    return Paths(
        position=apply(derivatives, fit.local_step),
        slope=np.where(fit.ok, fit.local_step[..., 1], np.nan)[..., None],
        design=design,
        chi2=dot(fit.residual, fit.residual).sum(axis=1),
        followed=np.ones(len(measured), dtype=bool),
        charge_over_p=np.full(len(measured), np.nan),
    )


class _Hits(NamedTuple):
    """What a helix is fitted to. The coordinate that bends comes first."""

    z: Array  # (tracks, planes)
    measured: Array
    whiten: Array
    fitted: Array  # (tracks, 5): False for a parameter that stays at zero


class _Helix(NamedTuple):
    """Helices at the planes, with their derivatives ``(tracks, 2, planes, 5)``."""

    position: Array
    slope: Array
    derivatives: Array
    reaches: Array  # (tracks,): whether it gets to every plane


class _Point(NamedTuple):
    """The helices' ``parameters``, and the linear fit made there."""

    hits: _Hits
    parameters: Array
    design: Array
    step: Array
    chi2: Array
    distance: Array


def fit_helices(
    z: Array, measured: Array, whiten: Array, field: Array, bent: int, as_parabolas: bool
) -> Paths:
    """Helices through hits that lie at ``z`` ``(tracks, 1, planes)``, counted from the middle.

    Each track's ``field`` bends the coordinate ``bent``. With ``as_parabolas`` the design is that
    of a parabola and a line, for which a bow of the planes is exactly free.
    """
    order = [bent, 1 - bent][: measured.shape[1]]  # this exchange is its own inverse
    counts = np.sum(~np.isnan(measured[:, order]), axis=-1)
    across = counts[:, 0]
    along = counts[:, 1] if len(order) == 2 else np.zeros_like(across)
    curved = (field != 0) & (across >= 3)
    fitted = np.column_stack([across >= 1, across >= 2, curved, along >= 1, along >= 2])
    hits = _Hits(z[:, 0], np.nan_to_num(measured[:, order]), whiten[:, order], fitted)

    # About a track along z, the linear fit is that of a parabola and a line.
    parabolas = _linear_fit(hits, np.zeros(fitted.shape))
    start = _linear_fit(hits, _helix_parameters(parabolas.step))
    end, converged, _ = gauss_newton(start, _advance, _ITERATIONS)
    parameters = end.parameters + end.step
    helix = _helix(parameters, hits.z)

    _, _, curvature, _, climb = parameters.T
    per_charge_over_p = BENDING * field * np.hypot(1, climb)
    followed = converged & helix.reaches
    unknown = np.full(len(field), np.nan)
    slope = np.where(counts[..., None] >= 2, helix.slope[:, : len(order)], np.nan)
    slope[(field != 0) & ~curved, 0] = np.nan
    design = parabolas.design if as_parabolas else end.design
    return Paths(
        position=helix.position[:, order],
        slope=slope[:, order],
        design=design[:, order].reshape(len(field), 1, -1, 5),
        chi2=end.chi2,
        followed=followed,
        charge_over_p=np.divide(curvature, per_charge_over_p, out=unknown, where=curved & followed),
    )


def _advance(here: _Point) -> _Point:
    return _linear_fit(here.hits, here.parameters + here.step)


def _linear_fit(hits: _Hits, parameters: Array) -> _Point:
    tracks, coordinates, _ = hits.measured.shape
    helix = _helix(parameters, hits.z)
    design = hits.whiten @ (helix.derivatives[:, :coordinates] * hits.fitted[:, None, None])
    residual = apply(hits.whiten, hits.measured - helix.position[:, :coordinates])
    rows = design.reshape(tracks, -1, 5)
    fit = _least_squares(rows, residual.reshape(tracks, -1))
    distance = np.linalg.norm(apply(rows, fit.local_step), axis=-1)
    chi2 = dot(fit.residual, fit.residual)
    return _Point(hits, parameters, design, fit.local_step, chi2, distance)


def _helix_parameters(parabolas: Array) -> Array:
    """Those of the helices that touch these parabolas and lines at z = 0."""
    u, slope, second_derivative, v, slope_v = parabolas.T
    cos = 1 / np.hypot(1, slope)
    return np.column_stack([u, slope, second_derivative * cos**3, v, slope_v * cos])


def _helix(parameters: Array, z: Array) -> _Helix:
    """Helices that bend in u, in a field along v.

    The parameters are u and du/dz at z = 0, the curvature c of the circle in the z-u plane, v at
    z = 0, and the climb dv/ds along that circle. Its angle α to z obeys sin α = sin α₀ + c z.
    """
    u0, slope0, c, v0, climb = parameters.T[..., None]
    cos0 = 1 / np.hypot(1, slope0)
    sin0 = slope0 * cos0
    sin = sin0 + c * z
    reaches = np.all(np.abs(sin) < _LARGEST_SINE, axis=-1)
    sin = sin.clip(-_LARGEST_SINE, _LARGEST_SINE)
    cos = np.sqrt(1 - sin**2)
    chord_slope = (sin0 + sin) / (cos0 + cos)  # the tangent of the mean angle
    path, _ = arc(z * np.hypot(1, chord_slope), c)

    # A change of α₀ or c moves the path's end to the left and ahead. It then slides along the
    # track, back to the plane: u has grown by left / cos α, and the path by left tan α - ahead.
    end = sway(c, path)
    derivatives = np.zeros((len(z), 2, z.shape[1], 5))
    of_u, of_v = derivatives.swapaxes(0, 1)
    of_u[..., 0] = 1
    of_u[..., 1] = end.left_by_phi / cos * cos0**2  # dα₀/d(slope) is cos² α₀
    of_u[..., 2] = end.left_by_c / cos
    of_v[..., 1] = climb * (end.left_by_phi * sin / cos - end.ahead_by_phi) * cos0**2
    of_v[..., 2] = climb * (end.left_by_c * sin / cos - end.ahead_by_c)
    of_v[..., 3] = 1
    of_v[..., 4] = path
    position = np.stack([u0 + z * chord_slope, v0 + climb * path], axis=1)
    slope = np.stack([sin / cos, climb / cos], axis=1)
    return _Helix(position, slope, derivatives, reaches)


def _least_squares(design: Array, residual: Array) -> Eliminated:
    """Each item's own fit: an elimination with no shared parameters."""
    return eliminate(design, np.zeros((residual.shape[-1], 0)), residual)
