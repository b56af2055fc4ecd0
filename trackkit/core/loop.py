"""The one filter loop. It works for any belief that can measure, scatter and propagate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .model import Model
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


def steps_of(model: Model, hits: Array, backward: bool = False) -> list[Step]:
    """Cut a model and its hits ``(..., planes, coordinates)`` into the steps of one direction.

    Backward steps start at the last plane, with flights inverted and kicks reversed.
    """
    transport, shift, inverse = model.transport, model.shift, model.inverse_transport
    kicks = model.kicks[..., :-1, :, :]
    if backward:
        transport, shift, inverse, kicks = inverse, -apply(inverse, shift), transport, -kicks
    shifts = _by_plane(shift, 1) if shift.any() else [None] * (model.planes - 1)
    flights = list(zip(_by_plane(transport, 2), shifts, _by_plane(inverse, 2), strict=True))
    sources = [_by_plane(kicks[..., j, :], 1) for j in range(kicks.shape[-2])]
    matter = [[source[k] for source in sources] for k in range(model.planes - 1)]
    coordinates = [
        zip(
            _by_plane(hits[..., j], 0),
            _by_plane(model.sigma[..., j], 0),
            _by_plane(model.projection[..., j, :], 1),
            strict=True,
        )
        for j in range(model.coordinates)
    ]
    order = -1 if backward else 1
    measurements = list(zip(*coordinates, strict=True))[::order]
    return list(map(Step, measurements, [*matter[::order], []], [*flights[::order], None]))


def _by_plane(array: Array, core: int) -> list[Any]:
    """One slice per plane, each with its tracks side by side in memory."""
    if array.ndim == core + 1:
        return list(array)
    side_by_side = array.strides[0] == array.itemsize
    return list((array if side_by_side else np.asfortranarray(array)).swapaxes(0, 1))
