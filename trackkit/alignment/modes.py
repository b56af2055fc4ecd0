"""Solving the alignment's normal equations, which may be singular, and naming their weak modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, null_space

from ..core.record import Record
from ..core.stacks import Array
from .problem import Problem

_NULL = 1e-12  # a smaller share of the information is rounding error
_WEAK = 1e-2  # a smaller share means an error over ten times that of a plane aligned alone

# What a parameter is called if it is the same in all planes, and if it grows along z.
_NAMES = {
    "dx": ("shift in x", "shear in x"),
    "dy": ("shift in y", "shear in y"),
    "dz": ("shift in z", "stretch in z"),
    "tilt_x": ("tilt about x", "fan about x"),
    "tilt_y": ("tilt about y", "fan about y"),
    "rotation": ("rotation about z", "twist about z"),
}


@dataclass(frozen=True, eq=False, repr=False)
class WeakMode(Record):
    """A movement of the planes that the tracks follow, so that chi-square hardly changes.

    Attributes
    ----------
    name
        The simple movement that it most resembles, such as "shear in x" or "dy of plane 3". A bow
        in the direction in which a field bends is the "sagitta": it adds to every curvature.
    strength
        Its cost in chi-square, over the summed costs of moving each of its planes alone: under
        0.01. Zero means that it is free: nothing determines it.
    pattern : (planes, parameters)
        The movement, in mm and rad, of arbitrary size.
    """

    name: str
    strength: float
    pattern: Array

    def __repr__(self) -> str:
        return f"{self.name} ({f'strength {self.strength:.1g}' if self.strength else 'free'})"


@dataclass(frozen=True)
class Solution:
    """A step ``(planes, names)``, its covariance, and what the data leave open."""

    step: Array
    cov: Array
    rank: int
    unseen: Array  # (planes, names): True where movable, and no track says anything
    weak_modes: tuple[WeakMode, ...]
    free: Array  # (free modes, planes, names): sums that vanish if they stay at zero

    def holding(self, problem: Problem) -> Problem:
        """The problem, with one more constraint for each free mode."""
        targets = np.append(problem.targets, np.zeros(len(self.free)))
        sums = np.concatenate([problem.constraints, self.free])
        return replace(problem, constraints=sums, targets=targets)


def solve(problem: Problem, normal: Array, right: Array, values: Array) -> Solution:
    """The best step from ``values`` that obeys the constraints and stays out of the free modes."""
    planes, kinds = values.shape
    # Each kind of parameter gets the unit of its typical error.
    size = normal.diagonal().reshape(planes, kinds).mean(axis=0)
    unit = np.tile(np.where(size > 0, size, 1.0) ** -0.5, planes)
    normal = unit[:, None] * normal * unit
    alone = normal * np.kron(np.eye(planes), np.ones((kinds, kinds)))  # each plane's own block
    forced, allowed = _constrained(problem, values, unit)

    share, vectors = np.linalg.eigh(allowed.T @ normal @ allowed)
    measured = share > _NULL
    free = allowed @ vectors[:, ~measured]
    basis = allowed @ vectors[:, measured]
    cov = (basis / share[measured]) @ basis.T
    step = forced + cov @ (unit * right - normal @ forced)

    def weak_mode(name: str, strength: float, direction: Array) -> WeakMode:
        return WeakMode(name, strength, (unit * direction).reshape(values.shape))

    modes = []
    sums = np.zeros((free.shape[1], planes, kinds))
    for i, (name, direction) in enumerate(_named(problem, free)):
        modes.append(weak_mode(name, 0.0, direction))
        cleaned = np.where(np.abs(direction) > 1e-9, direction, 0.0)
        sums[i] = (cleaned / unit).reshape(values.shape)
    if basis.size:
        strengths, vectors = eigh(basis.T @ normal @ basis, basis.T @ alone @ basis)
        weak = np.linalg.qr(basis @ vectors[:, strengths < _WEAK]).Q
        for name, direction in _named(problem, weak):
            strength = (direction @ normal @ direction) / (direction @ alone @ direction)
            modes.append(weak_mode(name, strength, direction))
    unseen = np.isclose(np.sum(free**2, axis=1), 1) | (normal.diagonal() == 0)
    unseen = unseen.reshape(values.shape)
    unseen[problem.fixed] = False
    return Solution(
        step=(unit * step).reshape(values.shape),
        cov=unit[:, None] * cov * unit,
        rank=basis.shape[1],
        unseen=unseen,
        weak_modes=tuple(modes),
        free=sums / np.abs(sums).max(axis=(1, 2), keepdims=True),
    )


def _constrained(problem: Problem, values: Array, unit: Array) -> tuple[Array, Array]:
    """The shortest step that meets the constraints, and a basis of the steps that keep them."""
    movable = np.ones(values.shape, dtype=bool)
    movable[problem.fixed] = False
    basis = np.eye(values.size)[:, movable.ravel()]
    if not problem.targets.size:
        return np.zeros(values.size), basis
    sums = problem.constraints.reshape(-1, values.size) * unit
    length = np.linalg.norm(sums, axis=1)
    rows = sums @ basis / length[:, None]
    targets = problem.targets / length
    inverse = np.linalg.pinv(rows)
    if np.linalg.norm(rows @ inverse @ targets - targets) > 1e-8 * np.linalg.norm(targets):
        raise ValueError(
            "constraints: expected sums that can all hold with the fixed planes at zero, "
            "got a contradiction"
        )
    forced = basis @ inverse @ (targets - sums @ (values.ravel() / unit) / length)
    return forced, basis @ null_space(rows) if basis.size else basis


def _named(problem: Problem, space: Array) -> list[tuple[str, Array]]:
    """Split a space with orthonormal columns into modes, each as near as can be to a simple one."""
    if not space.size:
        return []
    labels, kinds, shapes = zip(*_simple_modes(problem), strict=True)
    inside = np.array(shapes) @ space
    found = {}
    for _ in range(space.shape[1]):
        overlap = np.linalg.norm(inside, axis=1)
        best = int(np.argmax(overlap.round(6)))  # of equals, the first
        direction = inside[best] / overlap[best]
        name = labels[best] if overlap[best] ** 2 > 0.5 else f"wave in {kinds[best]}"
        found[best] = name, space @ direction
        inside = inside - np.outer(inside @ direction, direction)
    return [found[i] for i in sorted(found)]


def _simple_modes(problem: Problem) -> Iterator[tuple[str, str, Array]]:
    """The movements that have a name: it, their kind of parameter, and their unit vector."""
    z = problem.hits.z
    fixed = problem.fixed
    s = z - z[fixed or slice(None)].mean()
    anchors = fixed if len(fixed) > 1 else slice(None)
    bow = s**2 - np.polyval(np.polyfit(s[anchors], s[anchors] ** 2, 1), s)
    for kind, column in zip(problem.names, np.eye(len(problem.names)), strict=True):
        profiles = {f"{kind} of plane {k}": row for k, row in enumerate(np.eye(len(z)))}
        arc = f"sagitta in {problem.bends}" if kind == f"d{problem.bends}" else f"bow in {kind}"
        profiles |= zip((*_NAMES[kind], arc), (np.ones(len(z)), s, bow), strict=True)
        for name, profile in profiles.items():
            yield name, kind, np.kron(profile / np.linalg.norm(profile), column)
