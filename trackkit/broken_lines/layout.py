"""From a model's Jacobians to a broken line: its parameters, and the states and kinks they give.

The state's components are offsets, as many slopes, and the rest (a curvature, or the flea's
position). The *nodes* are the two end planes and the scatterers between them. The offsets at two
neighbouring nodes and the rest fix the whole *segment* between them. A component of the rest that
nothing disturbs is one common parameter, in the border; otherwise each segment has its own.
"""

from __future__ import annotations

from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.model import Model
from ..core.stacks import Array, diagonal
from .band import Linear, triangle

# Noise below this fraction of the best that all hits together could resolve changes a variance by
# less than the fraction's square. Such a plane is no scatterer.
_NEGLIGIBLE = 1e-5
# In those same units, a slope must move the next offset by this much to be read back from it.
_SHORTEST = 3e-5
# A smaller derivative of one component by another is what rounding leaves of a zero.
_ROUNDING = 1e-12


class Layout(NamedTuple):
    """A broken line before it meets the hits."""

    size: int  # parameters
    border: int  # how many of them, the first, are common to the whole track
    places: Array  # (size, 2): the component and the plane of each parameter
    states: Linear  # on arrival at each plane
    scatterers: Array  # the planes with a kink
    free: Array  # (scatterers, dim): the components that may change there
    kinks: Linear  # the state on leaving each scatterer, less that on arrival
    whiten: Array  # (..., scatterers, dim, dim): turns a kink into independent pulls


def layout_of(model: Model, seed_rows: Array, seed_plane: int) -> Layout:
    """Choose the parameters. ``seed_rows`` ``(..., rows, dim)`` is a root of the seed's weight."""
    dim = model.dim
    from_start = _flights(model, np.array([0]))
    unit = _resolution(model, from_start[..., :dim, :dim], seed_rows, seed_plane)
    kicks = model.kicks / unit[..., None, :]
    noisy = _noisy(kicks)
    kicked = np.asarray(noisy.any(axis=0))
    mixing = model.transport * (1 - np.eye(dim)) * unit[..., :-1, None, :] / unit[..., 1:, :, None]
    coupled = _in_any_track(np.abs(mixing) > _ROUNDING, 2).any(axis=-1)
    varying = coupled | kicked
    offsets, slopes = _offsets_and_slopes(model, unit, kicked, varying)
    rest = [i for i in range(dim) if i not in offsets + slopes]
    common = [i for i in rest if not varying[i] and offsets]

    scatterers = np.flatnonzero(noisy.any(axis=-1))
    starts = np.union1d(0, scatterers)
    ends = np.append(starts[1:], model.planes - 1)
    flights = _flights(model, starts)
    whole = flights[..., ends, :, :]
    # A segment that is very short, or half a turn long, keeps its slopes as parameters, and the
    # next one starts from offsets of its own.
    lever = _lever(whole, unit[..., starts, :], unit[..., ends, :], offsets, slopes)
    short = _in_any_track(lever < _SHORTEST, 1)
    noisy[starts[1:][short[:-1], None], offsets] = True
    free = noisy[scatterers]
    free[:, [i for i in slopes + rest if i not in common]] = True
    index, places = _number(starts, ends, short, noisy, offsets, slopes, common)

    # Row 0 of `index` is for the arrival at plane 0, and row s + 1 for segment s.
    known = _known(from_start[..., np.append(0, starts), :, :], common)
    leaving = _leaving(whole, short, offsets, slopes) @ known[..., 1:, :, :]
    segment = np.searchsorted(starts, np.arange(model.planes)) - 1
    arriving = flights @ leaving[..., segment.clip(0), :, :]
    if noisy[0].any():  # the slope before the first kink is a parameter of its own
        arriving[..., 0, :, :] = known[..., 0, :, :]
    states = Linear(index[segment + 1], arriving[..., :dim, :dim], arriving[..., :dim, dim])

    before = states.pick(scatterers)
    after = Linear(index[1:], leaving[..., :dim, :dim], leaving[..., :dim, dim])
    after = after.pick(np.searchsorted(starts, scatterers))
    kinks = Linear(
        np.concatenate([before.which, after.which], axis=-1),
        np.concatenate([-before.matrix, after.matrix], axis=-1),
        after.constant - before.constant,
    )
    whiten = _whiten(kicks[..., scatterers, :, :], free) / unit[..., scatterers, None, :]
    return Layout(len(places), len(common), places, states, scatterers, free, kinks, whiten)


def _in_any_track(mask: Array, core: int) -> Array:
    return np.asarray(mask.any(axis=tuple(range(mask.ndim - core))))


def _noisy(kicks: Array) -> Array:
    """Which components each plane disturbs, ``(planes, dim)``."""
    size = np.linalg.norm(kicks, axis=-2).reshape(-1, kicks.shape[-3], kicks.shape[-1]).max(axis=0)
    size[-1] = 0.0  # the last plane's matter has no effect
    # The small part of a large kick matters in first order, through its correlation.
    return (size > _NEGLIGIBLE**2) & np.any(size > _NEGLIGIBLE, axis=-1, keepdims=True)


def _flights(model: Model, starts: Array) -> Array:
    """To each plane from the last of ``starts`` before it, as matrices that act on (state, 1)."""
    dim = model.dim
    batch = np.broadcast_shapes(model.transport.shape[:-3], model.shift.shape[:-2])
    flights = np.tile(np.eye(dim + 1), (*batch, model.planes, 1, 1))
    flights[..., 1:, :dim, :dim] = model.transport
    flights[..., 1:, :dim, dim] = model.shift
    for k in np.setdiff1d(np.arange(model.planes - 1), starts):
        flights[..., k + 1, :, :] @= flights[..., k, :, :]
    return flights


def _resolution(model: Model, from_start: Array, seed_rows: Array, seed_plane: int) -> Array:
    """Each component's error if the others were known and nothing scattered; (..., planes, dim)."""
    back = checks.inverse("transport", from_start)
    rows = model.projection @ from_start / model.sigma[..., None]
    root = triangle(rows.reshape(*rows.shape[:-3], -1, model.dim))
    weight = sum(
        np.sum((part[..., None, :, :] @ back) ** 2, axis=-2)
        for part in (root, seed_rows @ from_start[..., seed_plane, :, :])
    )
    return np.where(weight > 0, weight, 1.0) ** -0.5  # with no weight, the fit fails anyway


def _offsets_and_slopes(
    model: Model, unit: Array, kicked: Array, varying: Array
) -> tuple[list[int], list[int]]:
    """Find them from what the components do, whatever their names and their order."""
    if model.dim == 1 or model.planes == 1:
        return [], []
    measured = _in_any_track(model.projection != 0, 1)
    everything = range(model.dim)
    choices = [
        (list(offsets), list(slopes))
        for count in (2, 1)
        for offsets in combinations(everything, count)
        for slopes in combinations([i for i in everything if i not in offsets], count)
    ]

    def merit(choice: tuple[list[int], list[int]]) -> tuple[int, ...]:
        """How many components do what offsets and slopes should, most telling first."""
        offsets, slopes = choice
        wanted = measured[offsets], ~kicked[offsets], varying[offsets + slopes], kicked[slopes]
        return tuple(map(np.count_nonzero, wanted))

    def reach(choice: tuple[list[int], list[int]]) -> float:
        levers = _lever(model.transport, unit[..., :-1, :], unit[..., 1:, :], *choice)
        return levers.sum(axis=-1).mean()

    for (seen, *_), equals in groupby(sorted(choices, key=merit, reverse=True), key=merit):
        longest, best = max((reach(choice), choice) for choice in equals)
        if seen and longest > _SHORTEST:
            return best
    raise ValueError(
        "model: broken lines expected a state with measured offsets, and slopes that move them "
        f'from plane to plane, got no such pair in {model.names}. Use method="kalman".'
    )


def _lever(flight: Array, near: Array, far: Array, offsets: list[int], slopes: list[int]) -> Array:
    """The least that a unit of slope moves the far offsets, in their own units."""
    S = flight[..., offsets, :][..., slopes] * near[..., None, slopes] / far[..., offsets, None]
    return np.linalg.svd(S, compute_uv=False).min(axis=-1, initial=np.inf)


def _number(
    starts: Array,
    ends: Array,
    short: Array,
    noisy: Array,
    offsets: list[int],
    slopes: list[int],
    common: list[int],
) -> tuple[Array, Array]:
    """Number the parameters along the track: ``index`` (segments + 1, dim) and ``places``.

    A segment's parameters are its state on leaving, with the far offsets in the slopes' places
    unless it is ``short``.
    """
    dim = noisy.shape[-1]
    places: list[tuple[int, int]] = []

    def new(component: int, plane: int) -> int:
        places.append((component, plane))
        return len(places) - 1

    own = [i for i in range(dim) if i not in offsets + slopes + common]
    on_arrival = own + slopes if noisy[0].any() else []  # before the first plane's kink
    first = common + on_arrival + offsets
    current = {i: new(i, 0) for i in first}
    index = [[current.get(i, -1) for i in range(dim)]]
    for start, end, keeps_slopes, jumps in zip(
        starts, ends, short, noisy[starts].tolist(), strict=True
    ):
        # Noise that displaces the track, as a thick scatterer's does, splits the node in two.
        current |= {i: new(i, start) for i in offsets if jumps[i]}
        current |= {i: new(i, end) for i in own}
        far = {i: new(j if keeps_slopes else i, end) for i, j in zip(offsets, slopes, strict=True)}
        current |= zip(slopes, far.values(), strict=True)
        index.append([current[i] for i in range(dim)])
        current |= far
    if not noisy[0].any():
        index[0] = index[1]
    return np.array(index), np.array(places)


def _known(from_start: Array, common: list[int]) -> Array:
    """Carry the common parameters, which are values at plane 0, to the start of each segment."""
    known = np.broadcast_to(np.eye(from_start.shape[-1]), from_start.shape).copy()
    known[..., common, :] = from_start[..., common, :]
    return known


def _leaving(flight: Array, short: Array, offsets: list[int], slopes: list[int]) -> Array:
    """The state at the start of each segment from its parameters: eq. 4, t = W (u₊ - J u - d c)."""
    far = np.where(short[:, None, None], np.eye(flight.shape[-1])[slopes], flight[..., offsets, :])
    W = np.linalg.inv(far[..., slopes])
    solved = -W @ far
    solved[..., slopes] = W
    leaving = np.broadcast_to(np.eye(flight.shape[-1]), flight.shape).copy()
    leaving[..., slopes, :] = solved
    return leaving


def _whiten(kicks: Array, free: Array) -> Array:
    """The matrix R⁻ᵀ, where Rᵀ R is the noise's covariance in the free components.

    A free direction without noise (a change of curvature with no kink, say) is a constraint. It
    gets a negligible width: the method of weighting.
    """
    kicks = kicks * free[:, None, :]
    unit = np.eye(free.shape[-1])

    def root(widths: Array) -> Array:
        extra = np.broadcast_to(unit * widths[..., None], (*kicks.shape[:-2], *unit.shape))
        return triangle(np.concatenate([kicks, extra], axis=-2))

    fixed = np.where(free, 0.0, 1.0)  # any width will do: these rows are zeroed at the end
    R = root(fixed)
    rigid = np.abs(diagonal(R)) < _NEGLIGIBLE
    if rigid.any():
        R = root(fixed + _NEGLIGIBLE * rigid)
    return np.linalg.inv(R).mT * free[:, :, None] * free[:, None, :]
