"""Linear track models: the general one, and the flea, the line and the parabola."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import factorial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .record import Record
from .stacks import Array, apply, has_off_diagonal

# The number of axes that each array has when all tracks share it.
_AXES = {"projection": 3, "sigma": 2, "kicks": 3, "transport": 3, "shift": 2}

MOST_PLANES = 1_000_000
MOST_DIM = 100  # components of the state, and coordinates of a hit


@dataclass(frozen=True, eq=False, repr=False)
class Model(Record):
    """A linear model of a track. At each plane it arrives, is measured, scatters and flies on::

        hit[k]       = projection[k] @ state[k] + sigma[k] * (unit Gaussians)
        state[k + 1] = transport[k] @ (state[k] + (unit Gaussians) @ kicks[k]) + shift[k]

    Every array but ``z`` may have a leading axis of tracks. A model has at most a million planes,
    and 100 components or coordinates. For a textbook's F, Q, H and R, call `state_space`.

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
        It is not their covariance Q, which is ``kicks[k].T @ kicks[k]``.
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
        z = _checked_z(self.z)
        planes, dim = len(z), len(self.names)
        checks.at_most("names", dim, MOST_DIM, "components of the state")
        arrays = {name: checks.finite(name, getattr(self, name)) for name in _AXES}
        coordinates = _rows(arrays["projection"])
        checks.at_most("projection", coordinates, MOST_DIM, "coordinates in a plane")
        checks.shaped("projection", arrays["projection"], (planes, coordinates, dim))
        checks.shaped("sigma", arrays["sigma"], (planes, coordinates))
        checks.shaped("kicks", arrays["kicks"], (planes, _rows(arrays["kicks"]), dim))
        checks.shaped("transport", arrays["transport"], (planes - 1, dim, dim))
        checks.shaped("shift", arrays["shift"], (planes - 1, dim))
        checks.require("sigma", arrays["sigma"], arrays["sigma"] > 0, "positive values")
        sizes = {name: len(array) for name, array in arrays.items() if array.ndim > _AXES[name]}
        if len(set(sizes.values())) > 1:
            raise ValueError(f"{', '.join(sizes)}: expected one number of tracks, got {sizes}")
        if not isinstance(self, StateSpace):  # whose kicks are made from Q
            _warn_of_covariance(arrays["kicks"])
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
        own = list(self._per_track().values())
        return len(own[0]) if own else None

    @cached_property
    def inverse_transport(self) -> Array:
        """The flights backward, ``(planes - 1, dim, dim)``."""
        return checks.inverse("transport", self.transport)

    def select(self, tracks: Any) -> Self:
        """The model of one track (an index) or of several (a slice, mask or list)."""
        own = {name: array[tracks] for name, array in self._per_track().items()}
        if not own:
            return self
        if any(array.ndim > _AXES[name] + 1 for name, array in own.items()):
            raise ValueError(f"tracks: expected an index, slice, mask or list, got {tracks!r:.80}")
        part = object.__new__(type(self))  # what is already checked and frozen needs no copy
        vars(part).update({field.name: getattr(self, field.name) for field in fields(self)}, **own)
        Record.__post_init__(part)
        return part

    def _per_track(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in _AXES}
        return {name: array for name, array in arrays.items() if array.ndim > _AXES[name]}


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(Model):
    """A `Model` from `state_space`, whose coordinates may have correlated errors.

    ``correlation`` is ``(planes, coordinates, coordinates)``, or None if they are independent.
    """

    correlation: Array | None = None


def correlation_of(model: Model) -> Array | None:
    """The correlations of the errors in each plane; None if they are independent."""
    return model.correlation if isinstance(model, StateSpace) else None


def require_independent(model: Model) -> None:
    """Refuse correlated errors, for a method that takes each coordinate by itself."""
    if correlation_of(model) is not None:
        raise ValueError(
            "model: expected independent errors for this call, got an R with correlations. "
            "tk.broken_lines.diagonalise(hits, np.linalg.inv(R), H) gives hits, sigma and a "
            "projection without them, for state_space(H=projection, R=np.diag(sigma**2), ...)."
        )


def flea(n: int, sigma: ArrayLike, jump: ArrayLike) -> Model:
    """A flea that jumps after each sighting: a random walk. The state is its position.

    Parameters
    ----------
    n
        The number of sightings, up to a million.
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
    checks.at_most("n", checks.count("n", n), MOST_PLANES, "sightings")
    z = np.arange(n, dtype=float)
    return _polynomial(z, ("position",), sigma, {"jump": (0, jump)})


def line(z: ArrayLike, sigma: ArrayLike, scatter: ArrayLike) -> Model:
    """A straight track with multiple scattering. The state is position and slope.

    Parameters
    ----------
    z : (planes,)
        Where the planes are (mm), in increasing order. At most a million.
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
    # The step comes before the flight, which carries it by the curvature's column of D.
    return replace(model, shift=model.transport[..., 2] * step[..., :-1, None])


def _polynomial(
    z: ArrayLike, names: tuple[str, ...], sigma: ArrayLike, noise: dict[str, tuple[int, ArrayLike]]
) -> Model:
    """A position and its derivatives. ``noise`` maps an argument to (component, width)."""
    z = _checked_z(z)
    planes, dim = len(z), len(names)
    unit = np.eye(dim)
    sigma = checks.per_plane("sigma", checks.positive("sigma", sigma), planes)
    kicks = []
    for name, (component, width) in noise.items():
        widths = checks.per_plane(name, checks.positive(name, width, or_zero=True), planes)
        checks.room_for(name, widths.size // planes, planes * len(noise) * dim)
        kicks.append(widths[..., None] * unit[component])
    # Taylor's series: the n-th diagonal above the main one holds dzⁿ / n!.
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


def _checked_z(z: ArrayLike) -> Array:
    size = len(z) if isinstance(z, range) else checks.numbers("z", z).size
    checks.at_most("z", size, MOST_PLANES, "planes")
    return checks.increasing("z", z)


def _rows(matrices: Array) -> int:
    """The rows of each matrix. An array with too few axes counts as one, and fails its check."""
    return matrices.shape[-2] if matrices.ndim >= 2 else 1


def _warn_of_covariance(kicks: Array) -> None:
    """Warn if each plane's kicks are a symmetric matrix with correlations, as Q is.

    A diagonal matrix passes: it is also the natural way to give each component its own kick.
    """
    sources, dim = kicks.shape[-2:]
    if sources != dim or not has_off_diagonal(kicks):
        return
    if np.allclose(kicks, kicks.mT, atol=0):
        warnings.warn(
            "kicks: these symmetric matrices look like a covariance Q, but each row is read as a "
            "kick of one standard deviation. For Q, call tk.state_space(F=F, Q=Q, H=H, R=R, "
            "steps=...). If you do mean kicks, change the sign of one row: the noise is the same.",
            stacklevel=4,  # past __post_init__ and __init__
        )


def require_model(model: object) -> None:
    """Refuse what is not a `Model`."""
    if not isinstance(model, Model):
        raise ValueError(f"model: expected a Model such as line(...), got {type(model).__name__}")


def checked_hits(
    model: Model, hits: ArrayLike, *, copies: int = 1, correlated: bool = False
) -> Array:
    """The user's hits, checked against the model, as ``(..., planes, coordinates)``.

    There must be room for so many ``copies`` of a state and a covariance at every plane. Only a
    caller that goes on to `decorrelate` the hits may allow ``correlated`` errors.
    """
    require_model(model)
    if not correlated:
        require_independent(model)
    array = checks.numbers("hits", hits)
    shape = (model.planes, model.coordinates) if model.coordinates > 1 else (model.planes,)
    checks.shaped("hits", array, shape)
    if model.tracks is not None and array.shape != (model.tracks, *shape):
        raise ValueError(
            f"hits: expected shape {(model.tracks, *shape)}, as the model has values for each of "
            f"{model.tracks} tracks, got {array.shape}"
        )
    tracks = len(array) if array.ndim > len(shape) else 1
    checks.room_for("hits", tracks, copies * model.planes * model.dim * (1 + model.dim))
    checks.require("hits", array, ~np.isinf(array), "finite values, or NaN for a missing hit")
    return array if model.coordinates > 1 else array[..., None]


def like_hits(model: Model, array: Array) -> Array:
    """``(..., planes, coordinates)`` in the shape that the user's hits have."""
    return array if model.coordinates > 1 else array[..., 0]


def deviations(model: Model, hits: Array, reference: Array) -> tuple[Model, Array]:
    """The same problem, for the difference from ``reference`` states ``(..., planes, dim)``."""
    shift = apply(model.transport, reference[..., :-1, :]) - reference[..., 1:, :] + model.shift
    return replace(model, shift=shift), hits - apply(model.projection, reference)
