"""Least squares whose normal matrix is a band with a border, in linear time and memory.

Parameters are numbered border first. Every array has a leading axis of tracks, and their bands
are laid end to end as one long band for LAPACK. A band is stored as ``band[track, j, d]`` for the
element ``(j, j + d)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from ..core.stacks import Array, apply, diagonal, dot, invert

# A parameter's stiffness, A_jj (A⁻¹)_jj, has no unit. Forming A magnifies rounding by about that
# factor, and rotations by its square root.
_STIFF = 1e6
_SINGULAR = 1e26


class Linear(NamedTuple):
    """Vectors that each depend on a few parameters: ``matrix @ parameters[which] + constant``."""

    which: Array  # (items, few)
    matrix: Array  # (..., items, rows, few)
    constant: Array  # (..., items, rows)

    def times(self, left: Array) -> Linear:
        """Each vector multiplied by a matrix."""
        return Linear(self.which, left @ self.matrix, apply(left, self.constant))

    def minus(self, vector: Array) -> Linear:
        """Each vector less a known one."""
        return Linear(self.which, self.matrix, self.constant - vector)

    def pick(self, items: Array) -> Linear:
        """Some of the vectors."""
        return Linear(
            self.which[items], self.matrix[..., items, :, :], self.constant[..., items, :]
        )


class Solution(NamedTuple):
    """The best parameters, and their covariance in the form A_u⁻¹ + lever · border_cov · leverᵀ."""

    parameters: Array  # (tracks, size)
    chi2: Array
    regular: Array
    design: sparse.csr_array  # the derivatives by the band's parameters, tracks end to end
    edge: Array  # (tracks, rows, border): those by the border's
    factor: Array  # the band of R, with A_u = Rᵀ R
    inverse: Array  # the band of A_u⁻¹
    lever: Array  # (tracks, size, border): how every parameter follows the border's
    border_cov: Array

    def value(self, linear: Linear) -> Array:
        """The fitted vectors, ``(tracks, items, rows)``."""
        return apply(linear.matrix, self.parameters[:, linear.which]) + linear.constant

    def cov(self, linear: Linear) -> tuple[Array, Array]:
        """Their covariances from the band alone, and the rounding error of each variance."""
        i, j = linear.which[:, :, None], linear.which[:, None, :]
        row = np.minimum(i, j) - self.lever.shape[-1]
        in_band = row >= 0  # else one of the two is in the border, and `lever` has their part
        distance = np.where(in_band, np.abs(i - j), 0)
        block = np.where(in_band, self.inverse[:, row.clip(0), distance], 0.0)
        J = linear.matrix
        lever = J @ self.lever[:, linear.which]
        cov = J @ block @ J.mT + lever @ self.border_cov[:, None] @ lever.mT
        return cov, np.finfo(float).eps * apply(J * J, np.abs(diagonal(block)))

    def full_cov(self) -> Array:
        """All of A⁻¹, ``(tracks, size, size)``, in a time that grows as the square of the size."""
        tracks, size, _ = self.factor.shape
        cov = self.lever @ self.border_cov @ self.lever.mT
        units = np.tile(np.eye(size), (tracks, 1))
        cov[:, -size:, -size:] += _substitute(self.factor, units).reshape(tracks, size, size)
        return cov

    def full_matrix(self) -> Array:
        """All of A, ``(tracks, size, size)``."""
        tracks, size, _ = self.factor.shape
        band = self.design @ np.tile(np.eye(size), (tracks, 1))
        rows = np.concatenate([self.edge, band.reshape(*self.edge.shape[:2], size)], axis=-1)
        return rows.mT @ rows


def solve(pulls: Sequence[Linear], size: int, border: int, tracks: int) -> Solution:
    """Minimise the sum of the squares of ``pulls`` over ``size`` parameters, for each track."""
    first, window, side = _joined([_rows(part, border, tracks) for part in pulls])
    size -= border  # from here on, that of the band
    design = _sparse(first, window, size)
    factor, inverse, regular = _factorise(design, first, window, size)
    # Block algebra: fit the band's parameters to the constant, and to each column of the border.
    # The second and third passes fit what rounding has left over.
    left: Array = side.reshape(-1, border + 1)
    absorbed: Array = np.zeros((tracks * size, border + 1))
    for _ in range(3):
        step = _substitute(factor, design.T @ left)
        absorbed = absorbed + step
        left = left - design @ step
    left = left.reshape(side.shape)
    absorbed = absorbed.reshape(tracks, size, border + 1)

    # What the band cannot absorb determines the border: edgeᵀ edge is the Schur complement.
    edge, constant = left[..., :-1], left[..., -1]
    border_cov, found = invert(edge.mT @ edge)
    stiffness = diagonal(border_cov) * np.sum(side[..., :-1] ** 2, axis=1)
    regular = regular & found & np.all(stiffness < _SINGULAR, axis=-1)
    common = -apply(border_cov, apply(edge.mT, constant))
    unit = np.broadcast_to(np.eye(border, border + 1), (tracks, border, border + 1))
    follow = np.concatenate([unit, -absorbed], axis=1)
    lever = follow[..., :-1]
    residual = constant + apply(edge, common)
    return Solution(
        parameters=follow[..., -1] + apply(lever, common),
        chi2=dot(residual, residual),
        regular=regular,
        design=design,
        edge=side[..., :-1],
        factor=factor,
        inverse=inverse,
        lever=lever,
        border_cov=border_cov,
    )


def triangle(rows: Array) -> Array:
    """The upper triangle R with Rᵀ R = rowsᵀ rows, found without forming that product."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


class _Rows(NamedTuple):
    """Rows of the least-squares problem, without the zeros on both sides of the band."""

    first: Array  # (rows,): the column of the band at which each row's window starts
    window: Array  # (tracks, rows, width): its values from there on
    side: Array  # (tracks, rows, border + 1): its values in the border, and then its constant


def _joined(parts: Sequence[_Rows]) -> _Rows:
    """All the rows, with windows padded to one width."""
    width = max(part.window.shape[-1] for part in parts)
    padded = [
        np.pad(part.window, [(0, 0), (0, 0), (0, width - part.window.shape[-1])]) for part in parts
    ]
    return _Rows(
        first=np.concatenate([part.first for part in parts]),
        window=np.concatenate(padded, axis=1),
        side=np.concatenate([part.side for part in parts], axis=1),
    )


def _rows(linear: Linear, border: int, tracks: int) -> _Rows:
    index = linear.which
    items, rows = linear.matrix.shape[-3:-1]
    in_band = index >= border
    first = np.where(in_band, index, index.max(initial=0)).min(axis=-1)
    column = np.where(in_band, index - first[:, None] + border, index)
    columns = column.max(initial=border) + 1
    dense = linear.matrix @ np.eye(columns)[column]
    dense = np.broadcast_to(dense, (tracks, items, rows, columns)).reshape(tracks, -1, columns)
    constant = np.broadcast_to(linear.constant, (tracks, items, rows)).reshape(tracks, -1, 1)
    side = np.concatenate([dense[..., :border], constant], axis=-1)
    return _Rows(np.repeat(first - border, rows), dense[..., border:], side)


def _sparse(first: Array, window: Array, size: int) -> sparse.csr_array:
    """The rows of all tracks as one block-diagonal matrix."""
    tracks, rows, width = window.shape
    column = np.minimum(first[:, None] + np.arange(width), size - 1)  # only zeros stick out
    column = column + size * np.arange(tracks)[:, None, None]
    starts = np.arange(tracks * rows + 1) * width
    return sparse.csr_array(
        (window.flatten(), column.ravel(), starts), shape=(tracks * rows, tracks * size)
    )


def _factorise(
    design: sparse.csr_array, first: Array, window: Array, size: int
) -> tuple[Array, Array, Array]:
    """The Cholesky factor of the band, the band of its inverse, and whether that exists."""
    tracks, _, width = window.shape
    normal = design.T @ design
    band = np.zeros((width, tracks * size))
    for d in range(width):
        band[d, : tracks * size - d] = normal.diagonal(d)
    weight = band[0].reshape(tracks, size)
    with suppress(LinAlgError):
        factor = cholesky_banded(band, lower=True).T.reshape(tracks, size, width)
        inverse = _band_of_inverse(factor)
        if np.all(np.abs(weight * inverse[..., 0]) < _STIFF):
            return factor, inverse, np.ones(tracks, dtype=bool)

    factor = _rotate(first, window, size)
    null = factor[..., 0] ** 2 * _SINGULAR <= weight
    factor[null, 0] = np.sqrt(np.where(weight > 0, weight, 1.0))[null]  # the answer is discarded
    inverse = _band_of_inverse(factor)
    return factor, inverse, np.all(~null & (np.abs(weight * inverse[..., 0]) < _SINGULAR), axis=-1)


def _rotate(first: Array, window: Array, size: int) -> Array:
    """The same factor by QR of the rows, for when stiff kinks would swamp the hits in A."""
    tracks, _, width = window.shape
    order = np.argsort(first, kind="stable")
    groups = np.split(window[:, order], np.searchsorted(first[order], np.arange(1, size)), axis=1)
    factor = np.empty((tracks, size, width))
    front = np.zeros((tracks, width, width))  # what the earlier rows say of the next parameters
    for j, rows in enumerate(groups):
        block = np.concatenate([rows, front], axis=1)
        heaviest = np.argsort(-np.abs(block[..., :1]), axis=1)  # first, or light rows lose digits
        R = triangle(np.take_along_axis(block, heaviest, axis=1))
        factor[:, j] = R[:, 0]
        front[:, :-1, :-1] = R[:, 1:, 1:]
    return factor


def _band_of_inverse(factor: Array) -> Array:
    """The band of (Rᵀ R)⁻¹, from the last row up. It needs no element outside the band.

    Row j of R says that parameter j is a lever times the next few, plus an error of its own.
    ``root`` holds the errors of a window of parameters, as sums of independent ones.
    """
    tracks, size, width = factor.shape
    levers = -factor[..., None, 1:] / factor[..., None, :1]
    errors = 1 / factor[..., 0]
    inverse = np.empty((*factor.shape, 1))
    root = np.zeros((tracks, width, 3 * width))
    for done, j in enumerate(reversed(range(size))):
        column = width + done % (2 * width)
        if done and column == width:  # no column is spare: merge them into the first few
            root[..., :width] = triangle(root.mT).mT
            root[..., width:] = 0.0
        root[:, 1:] = root[:, :-1]
        root[:, :1] = levers[:, j] @ root[:, 1:]
        root[:, 0, column] = errors[:, j]
        inverse[:, j] = root @ root[:, :1].mT
    return inverse[..., 0]


def _substitute(factor: Array, columns: Array) -> Array:
    """A_u⁻¹ times ``columns``, by substitution forward and back."""
    return cho_solve_banded((factor.reshape(-1, factor.shape[-1]).T, True), columns)
