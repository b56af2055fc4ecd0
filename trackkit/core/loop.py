"""The one filter loop. It works for any belief that can measure, scatter and propagate."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .model import Model, require_independent
from .stacks import Array, apply


class Belief(Protocol):
    """A Gaussian, a sum of Gaussians, or a density on a grid."""

    def measure(self, hit: Any, sigma: Any, projection: Any) -> Self: ...
    def scatter(self, kick: Any) -> Self: ...
    def propagate(self, transport: Any, shift: Any, inverse: Any) -> Self: ...


B = TypeVar("B", bound=Belief)


class Step(NamedTuple):
    """What happens at one plane, and on the way to the next one."""

    measurements: Sequence[tuple[Any, Any, Array]]  # hit, sigma, projection
    kicks: Sequence[Any]
    flight: tuple[Array, Array | None, Array] | None  # transport, shift, inverse; None at the end


def sweep(belief: B, steps: Sequence[Step], backward: bool = False) -> Iterator[tuple[B, B]]:
    """Yield the belief before and after each plane's hit, in the order of ``steps``.

    Both are about the state on arrival. Going forward the particle scatters and then flies;
    going backward we undo the flight first.
    """
    for measurements, kicks, flight in steps:
        predicted = belief
        for hit, sigma, projection in measurements:
            belief = belief.measure(hit, sigma, projection)
        yield predicted, belief
        if flight and backward:
            belief = belief.propagate(*flight)
        for kick in kicks:
            belief = belief.scatter(kick)
        if flight and not backward:
            belief = belief.propagate(*flight)


def final_belief(belief: B, steps: Sequence[Step], backward: bool = False) -> B:
    """The belief that `sweep` ends with. It has seen every hit."""
    _, filtered = deque(sweep(belief, steps, backward), maxlen=1).pop()
    return filtered


def steps_of(model: Model, hits: Array, backward: bool = False) -> list[Step]:
    """Cut a model and its hits ``(..., planes, coordinates)`` into the steps of one direction.

    Backward steps start at the last plane, with flights inverted and kicks reversed.
    """
    require_independent(model)
    measurements = _measurements(model, hits)
    kicks = _kicks(model, backward)
    flights = _flights(model, backward)
    order = -1 if backward else 1
    on_the_way = zip(kicks[::order], flights[::order], strict=True)
    at_the_end: tuple[list[Array], None] = ([], None)
    return [
        Step(here, *onward)
        for here, onward in zip(measurements[::order], [*on_the_way, at_the_end], strict=True)
    ]


def _measurements(model: Model, hits: Array) -> list[Any]:
    """For each plane, the hit, sigma and projection of each coordinate."""
    coordinates = [
        zip(
            _by_plane(hits[..., j], axes=0),
            _by_plane(model.sigma[..., j], axes=0),
            _by_plane(model.projection[..., j, :], axes=1),
            strict=True,
        )
        for j in range(model.coordinates)
    ]
    return list(zip(*coordinates, strict=True))


def _kicks(model: Model, backward: bool) -> list[list[Array]]:
    """For each plane but the last, the kick of each source of noise."""
    kicks = model.kicks[..., :-1, :, :]
    if backward:
        kicks = -kicks
    sources = [_by_plane(kicks[..., j, :], axes=1) for j in range(kicks.shape[-2])]
    return [[source[k] for source in sources] for k in range(model.planes - 1)]


def _flights(model: Model, backward: bool) -> list[Any]:
    """For each gap, the transport, the shift (None if there is none) and the inverse."""
    there, back = model.transport, model.inverse_transport
    shift = model.shift
    if backward:  # x' = D x + shift is undone by x = D⁻¹ x' - D⁻¹ shift
        there, back = back, there
        shift = -apply(there, shift)
    shifts = _by_plane(shift, axes=1) if shift.any() else [None] * (model.planes - 1)
    return list(zip(_by_plane(there, axes=2), shifts, _by_plane(back, axes=2), strict=True))


def _by_plane(array: Array, axes: int) -> list[Any]:
    """Each plane's numbers, vectors or matrices (0, 1 or 2 ``axes``), with tracks side by side."""
    if array.ndim == axes + 1:  # all tracks share them
        return list(array)
    if array.strides[0] != array.itemsize:
        array = np.asfortranarray(array)
    return list(array.swapaxes(0, 1))
