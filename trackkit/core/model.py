"""Linear track models: the general one, and the flea, the line and the parabola."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .record import Record
from .stacks import Array, apply

# The number of axes that each array has when all tracks share it.
_AXES = {"projection": 3, "sigma": 2, "kicks": 3, "transport": 3, "shift": 2}


@dataclass(frozen=True, eq=False, repr=False)
class Model(Record):
    """A linear model of a track. At each plane it arrives, is measured, scatters and flies on::

        hit[k]       = projection[k] @ state[k] + sigma[k] * (unit Gaussians)
        state[k + 1] = transport[k] @ (state[k] + (unit Gaussians) @ kicks[k]) + shift[k]

    Every array but ``z`` may have a leading axis of tracks.

    Attributes
    ----------
    z : (planes,)
        Where the planes are, in increasing order.
    names : tuple of str
        The ``dim`` components of the state.
    projection : (planes, coordinates, dim)
        What each plane measures. With one coordinate, hits have no axis for it.
    sigma : (planes, coordinates)
        The independent errors of those measurements.
    kicks : (planes, sources, dim)
        The change of state at one standard deviation of each independent source of noise.
    transport : (planes - 1, dim, dim)
    shift : (planes - 1, dim)
    """

    z: Array
    names: tuple[str, ...]
    projection: Array
    sigma: Array
    kicks: Array
    transport: Array
    shift: Array

    def __post_init__(self) -> None:
        arrays = {name: checks.finite(name, getattr(self, name)) for name in _AXES}
        z = checks.increasing("z", self.z)
        planes, dim = len(z), len(self.names)
        rows = {name: (1, 1, *arrays[name].shape)[-2] for name in ("projection", "kicks")}
        checks.shaped("projection", arrays["projection"], (planes, rows["projection"], dim))
        checks.shaped("sigma", arrays["sigma"], (planes, rows["projection"]))
        checks.shaped("kicks", arrays["kicks"], (planes, rows["kicks"], dim))
        checks.shaped("transport", arrays["transport"], (planes - 1, dim, dim))
        checks.shaped("shift", arrays["shift"], (planes - 1, dim))
        checks.require("sigma", arrays["sigma"], arrays["sigma"] > 0, "positive values")
        sizes = {name: len(array) for name, array in arrays.items() if array.ndim > _AXES[name]}
        if len(set(sizes.values())) > 1:
            raise ValueError(f"{', '.join(sizes)}: expected one number of tracks, got {sizes}")
        for name, array in {"z": z, **arrays}.items():
            object.__setattr__(self, name, array.copy(order="F"))
        object.__setattr__(self, "names", tuple(self.names))
        super().__post_init__()

    @property
    def planes(self) -> int:
        """The number of planes."""
        return len(self.z)

    @property
    def dim(self) -> int:
        """The number of components of the state."""
        return len(self.names)

    @property
    def coordinates(self) -> int:
        """The number of measurements in each plane."""
        return self.sigma.shape[-1]

    @property
    def tracks(self) -> int | None:
        """The number of tracks that have arrays of their own; None if all is shared."""
        return next(map(len, self._per_track().values()), None)

    @cached_property
    def inverse_transport(self) -> Array:
        """The flights backward, ``(planes - 1, dim, dim)``."""
        return checks.inverse("transport", self.transport)

    def select(self, tracks: Any) -> Model:
        """The model of one track (an index) or of several (a slice, mask or list)."""
        own = {name: array[tracks] for name, array in self._per_track().items()}
        if not own:
            return self
        if any(array.ndim > _AXES[name] + 1 for name, array in own.items()):
            raise ValueError(f"tracks: expected an index, slice, mask or list, got {tracks!r:.80}")
        part = object.__new__(Model)  # what is already checked and frozen needs no copy
        vars(part).update({field.name: getattr(self, field.name) for field in fields(self)}, **own)
        Record.__post_init__(part)
        return part

    def _per_track(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in _AXES}
        return {name: array for name, array in arrays.items() if array.ndim > _AXES[name]}


def flea(n: int, sigma: ArrayLike, jump: ArrayLike) -> Model:
    """A flea that jumps after each sighting: a random walk. The state is its position.

    Parameters
    ----------
    n
        The number of sightings.
    sigma, jump : scalar, (n,) or (tracks, n)
        The error of a sighting, and the standard deviation of a jump, which may be zero.

    Returns
    -------
    Model
        With ``n`` planes and ``dim`` = 1.

    Examples
    --------
    >>> tk.fit(tk.flea(3, sigma=1.0, jump=1.0), [0, 2, 4]).state[:, 0].round(6)
    array([1., 2., 3.])
    """
    z = np.arange(checks.count("n", n), dtype=float)
    return _polynomial(z, ("position",), sigma, {"jump": (0, jump)})


def line(z: ArrayLike, sigma: ArrayLike, scatter: ArrayLike) -> Model:
    """A straight track with multiple scattering. The state is position and slope.

    Parameters
    ----------
    z : (planes,)
        Where the planes are (mm), in increasing order.
    sigma, scatter : scalar, (planes,) or (tracks, planes)
        The error of a hit (mm), and the standard deviation of a kink (rad), which may be zero.

    Returns
    -------
    Model
        With ``dim`` = 2.

    Examples
    --------
    >>> tk.line([0, 100], sigma=0.02, scatter=1e-4).transport[0]
    array([[  1., 100.],
           [  0.,   1.]])
    """
    return _polynomial(z, ("position", "slope"), sigma, {"scatter": (1, scatter)})


def parabola(
    z: ArrayLike,
    sigma: ArrayLike,
    scatter: ArrayLike,
    *,
    curvature_step: ArrayLike = 0.0,
    curvature_noise: ArrayLike = 0.0,
) -> Model:
    """A gently curved track: position + slope·dz + curvature·dz²/2, with curvature in 1/mm.

    Parameters
    ----------
    z, sigma, scatter
        As for `line`.
    curvature_step, curvature_noise : scalar, (planes,) or (tracks, planes)
        The mean and the standard deviation of what energy loss in a plane adds to the curvature.
        `curvature_change` gives both.

    Returns
    -------
    Model
        With ``dim`` = 3.

    Examples
    --------
    >>> tk.fit(tk.parabola([0, 1, 2], sigma=0.1, scatter=0.0), [1, 3, 7]).state[0].round(6)
    array([1., 1., 2.])
    """
    noise = {"scatter": (1, scatter)}
    if checks.numbers("curvature_noise", curvature_noise).any():
        noise["curvature_noise"] = (2, curvature_noise)
    model = _polynomial(z, ("position", "slope", "curvature"), sigma, noise)
    step = checks.finite("curvature_step", curvature_step)
    step = checks.per_plane("curvature_step", step, model.planes)
    if not step.any():
        return model
    return replace(model, shift=model.transport[..., 2] * step[..., :-1, None])


def _polynomial(
    z: ArrayLike, names: tuple[str, ...], sigma: ArrayLike, noise: dict[str, tuple[int, ArrayLike]]
) -> Model:
    """A position and its derivatives. ``noise`` maps an argument to (component, width)."""
    z = checks.increasing("z", z)
    planes, dim, unit = len(z), len(names), np.eye(len(names))
    sigma = checks.per_plane("sigma", checks.positive("sigma", sigma), planes)
    kicks = [
        checks.per_plane(name, checks.positive(name, width, or_zero=True), planes)[..., None]
        * unit[component]
        for name, (component, width) in noise.items()
    ]
    dz = np.diff(z)[:, None, None]
    transport = np.sum([np.eye(dim, k=n) * dz**n / factorial(n) for n in range(dim)], axis=0)
    return Model(
        z=z,
        names=names,
        projection=np.tile(unit[0], (planes, 1, 1)),
        sigma=sigma[..., None],
        kicks=np.stack(np.broadcast_arrays(*kicks), axis=-2),
        transport=transport,
        shift=np.zeros((planes - 1, dim)),
    )


def checked_hits(model: Model, hits: ArrayLike) -> Array:
    """The user's hits, checked against the model, as ``(..., planes, coordinates)``."""
    if not isinstance(model, Model):
        raise ValueError(f"model: expected a Model such as line(...), got {type(model).__name__}")
    array = checks.numbers("hits", hits)
    shape = (model.planes, model.coordinates) if model.coordinates > 1 else (model.planes,)
    checks.shaped("hits", array, shape)
    if model.tracks is not None and array.shape != (model.tracks, *shape):
        raise ValueError(
            f"hits: expected shape {(model.tracks, *shape)}, as the model has values for each of "
            f"{model.tracks} tracks, got {array.shape}"
        )
    checks.require("hits", array, ~np.isinf(array), "finite values, or NaN for a missing hit")
    return array if model.coordinates > 1 else array[..., None]


def like_hits(model: Model, array: Array) -> Array:
    """``(..., planes, coordinates)`` in the shape that the user's hits have."""
    return array if model.coordinates > 1 else array[..., 0]


def deviations(model: Model, hits: Array, reference: Array) -> tuple[Model, Array]:
    """The same problem, for the difference from ``reference`` states ``(..., planes, dim)``."""
    shift = apply(model.transport, reference[..., :-1, :]) - reference[..., 1:, :] + model.shift
    return replace(model, shift=shift), hits - apply(model.projection, reference)
