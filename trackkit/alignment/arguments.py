"""From the arguments of `align` and `write_mille` to a checked `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.stacks import Array
from ..hits import Hits
from .problem import Problem, coordinates, kink_levers
from .rigid import PARAMETERS

Constraint = Mapping[str, ArrayLike]

_MOST_CONSTRAINTS = 5_000


def checked_problem(
    hits: Hits,
    sigma: ArrayLike | None,
    scatter: ArrayLike,
    *,
    parameters: Sequence[str] | None = None,
    fixed: Sequence[int] = (),
    constraints: Sequence[Constraint] = (),
    centre: ArrayLike,
    field: ArrayLike = 0.0,
    bends: str = "x",
) -> Problem:
    """The problem that these arguments of `align` describe."""
    shape = coordinates(hits).shape
    from_kinks = kink_levers(hits.z)
    names = _names(parameters, hits.y is not None)
    sums, targets = _constraints(constraints, names, hits.planes)
    tesla = _field(field, bends, hits)
    return Problem(
        hits=hits,
        scatter=_per_hit("scatter", checks.positive("scatter", scatter, or_zero=True), hits),
        sigma=np.broadcast_to(_errors(sigma, hits), shape),
        names=names,
        centre=checked_centre(centre),
        fixed=_fixed(fixed, hits.planes),
        constraints=sums,
        targets=targets,
        field=tesla,
        bends=bends if tesla.any() else "",
        from_kinks=from_kinks,
    )


def checked_centre(centre: ArrayLike) -> Array:
    """A copy of the point (x, y)."""
    point = checks.finite("centre", centre)
    if point.shape != (2,):
        raise ValueError(f"centre: expected (x, y), got shape {point.shape}")
    return point.copy()


def _per_hit(name: str, array: Array, hits: Hits) -> Array:
    if array.shape not in ((), (hits.planes,), hits.x.shape):
        raise ValueError(
            f"{name}: expected a number, or shape {(hits.planes,)} or {hits.x.shape}, "
            f"got {array.shape}"
        )
    return np.broadcast_to(array, hits.x.shape)


def _field(field: ArrayLike, bends: str, hits: Hits) -> Array:
    axes = ["x"] if hits.y is None else ["x", "y"]
    if not isinstance(bends, str) or bends not in axes:
        raise ValueError(f"bends: expected one of the hits' coordinates {axes}, got {bends!r}")
    tesla = checks.finite("field", field)
    if tesla.shape not in ((), (hits.tracks,)):
        raise ValueError(f"field: expected a number or shape {(hits.tracks,)}, got {tesla.shape}")
    return np.broadcast_to(tesla, hits.tracks)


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
    advice = "No more can be independent than there are parameters: leave the others out."
    checks.at_most("constraints", len(constraints), _MOST_CONSTRAINTS, "sums", advice)
    sums = np.zeros((len(constraints), planes, len(names)))
    targets = np.zeros(len(constraints))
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
