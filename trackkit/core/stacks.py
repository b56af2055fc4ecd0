"""Algebra on stacks of small vectors and matrices.

Vectors are ``(..., dim)`` and matrices ``(..., dim, dim)``; leading axes broadcast, so a matrix
that all tracks share is stored and worked on once. Results are in Fortran order, which puts the
tracks side by side in memory: numpy then runs a few long loops over tracks instead of thousands
of short ones over a 2 x 2 matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A pivot below this fraction of its own diagonal element is rounding error. The ratio has no
# unit, so metres and micrometres give the same rank.
_NULL_PIVOT = 1e-12
_MANY = 500  # matrices, from which numpy's loops over them beat LAPACK
_MOST_KRONECKER = 256  # elements of a matrix A for which A ⊗ A is still small


def every(flags: Array | np.bool_) -> bool:
    """Whether all are true: ``flags.all()``, at a tenth of its cost for a single track."""
    return bool(flags.all() if flags.ndim else flags)


def nan_unless(good: Array, values: Array) -> Array:
    """``values``, with NaN in those tracks or planes, on its leading axes, that are not good."""
    inner_axes = (1,) * (np.ndim(values) - np.ndim(good))
    return np.where(np.reshape(good, np.shape(good) + inner_axes), values, np.nan)


def chunks(tracks: int, size: int) -> list[slice]:
    """Slices that cut a batch into parts of at most ``size`` tracks."""
    return [slice(first, first + size) for first in range(0, tracks, size)]


def dot(a: Array, b: Array) -> Array:
    """Scalar product of vectors."""
    if b.ndim == 1 and a.ndim <= 2:
        return a.dot(b)
    if a.ndim == 1 and b.ndim == 2:
        return b.dot(a)
    return np.einsum("...i,...i->...", a, b, order="F")


def scale(vector: Array, factor: Array) -> Array:
    """Each vector times its own number."""
    if factor.ndim == 0:
        return vector * factor
    if factor.ndim == 1 and vector.ndim == 1:
        return (vector[:, None] * factor).T
    return np.multiply(vector, factor[..., None], order="F")


def outer(a: Array, b: Array) -> Array:
    """The matrix a bᵀ."""
    if a.ndim == b.ndim == 1:
        return a[:, None].dot(b[None])
    return np.multiply(a[..., :, None], b[..., None, :], order="F")


def apply(matrix: Array, vector: Array) -> Array:
    """Matrix times vector."""
    if matrix.ndim == 2 and vector.ndim == 1:
        return matrix.dot(vector)
    if matrix.ndim == 2 and vector.ndim == 2:
        return (matrix @ vector.T).T
    if matrix.ndim == 3 and vector.ndim == 1:  # one vector for all tracks: one product
        tracks, rows, columns = matrix.shape
        return vector.dot(matrix.T.reshape(columns, rows * tracks)).reshape(rows, tracks).T
    return np.einsum("...ij,...j->...i", matrix, vector, order="F")


def sandwich(outside: Array, inside: Array) -> Array:
    """The matrix Aᵀ W A, for A outside and W inside."""
    if outside.ndim == 2 and inside.ndim == 2:
        return outside.T.dot(inside).dot(outside)
    if outside.ndim == 2 and inside.ndim == 3 and outside.size <= _MOST_KRONECKER:
        # One A for all tracks: one product, with A ⊗ A.
        rows, columns = outside.shape
        kronecker = (outside[:, None, :, None] * outside[:, None]).reshape(rows**2, columns**2)
        whole = kronecker.T @ inside.T.reshape(rows**2, len(inside))
        return whole.reshape(columns, columns, len(inside)).T
    half = np.einsum("...ij,...jk->...ik", inside, outside, order="F")
    return np.einsum("...ji,...jk->...ik", outside, half, order="F")


def diagonal(matrix: Array) -> Array:
    """The diagonal of each matrix."""
    return matrix.diagonal(axis1=-2, axis2=-1)


def has_off_diagonal(matrix: Array) -> bool:
    """Whether any of these square matrices is not diagonal."""
    return bool(matrix[..., ~np.eye(matrix.shape[-1], dtype=bool)].any())


def stack(arrays: Sequence[Array], core: int) -> Array:
    """Join one array per plane on a new axis, just before the last ``core`` axes."""
    shape = max((array.shape for array in arrays), key=len)
    if len(shape) == core:
        return np.array(arrays)
    batch = len(shape) - core
    joined = np.empty((*shape[:batch], len(arrays), *shape[batch:]), order="F")
    for row, array in zip(np.moveaxis(joined, -core - 1, 0), arrays, strict=True):
        row[...] = array
    return joined


def invert(weight: Array, rank: Array | int | None = None) -> tuple[Array, Array]:
    """Invert symmetric matrices that are positive but may be singular.

    Returns the inverse and whether it exists, ``(...,)``. Where it does not, the first result is
    a generalised inverse G with W G W = W: right for whatever the matrix does determine.
    ``rank`` is a known upper limit, which keeps rounding error from passing for information.

    This is Gauss-Jordan elimination in its symmetric form, which leaves minus the inverse.
    """
    dim = weight.shape[-1]
    work = np.array(weight, dtype=float, order="F")
    found = np.zeros(weight.shape[:-2], dtype=np.int16, order="F")
    for k in range(dim):
        column = work[..., k].copy("F")
        usable = column[..., k] > _NULL_PIVOT * np.abs(weight[..., k, k])
        if rank is not None:
            usable &= found < rank
        found += usable
        variance = np.divide(1.0, column[..., k], out=np.zeros_like(found, float), where=usable)
        lever = scale(column, variance)
        work -= outer(lever, column)
        work[..., k, :] = work[..., :, k] = lever
        work[..., k, k] = -variance
    return np.subtract(0.0, work, out=work), found == dim


def invert_general(matrix: Array) -> Array:
    """The inverse of any regular matrices; `numpy.linalg.LinAlgError` for a singular one.

    Many are eliminated side by side (Gauss-Jordan), which is several times faster than LAPACK.
    Those whose pivots stray far from their diagonal need an exchange of rows, and go to LAPACK.
    """
    if matrix[..., 0, 0].size < _MANY:
        return np.linalg.inv(matrix)
    result = np.array(matrix, order="F")
    good = np.ones(matrix.shape[:-2], dtype=bool, order="F")
    with np.errstate(all="ignore"):
        for k in range(matrix.shape[-1]):
            pivot = result[..., k, k].copy("F")
            change = np.abs(pivot / matrix[..., k, k])
            good &= (change > 1e-2) & (change < 1e2)
            result[..., k, k] = 1.0
            result[..., k, :] /= pivot[..., None]
            for i in range(matrix.shape[-1]):
                if i != k and result[..., i, k].any():
                    factor = result[..., i, k].copy("F")
                    result[..., i, k] = 0.0
                    result[..., i, :] -= scale(result[..., k, :], factor)
    if not good.all():
        result[~good] = np.linalg.inv(matrix[~good])
    return result


def is_covariance(cov: Array, margin: float = 1e-6) -> Array:
    """Whether each symmetric matrix is a covariance: no direction has a negative variance.

    This is Gaussian elimination, whose pivots are the variances of each component for fixed
    earlier ones. The ``margin`` lets a correlation pass that rounding has pushed just beyond 1;
    a negative one fails those that come as close to 1.
    """
    dim = cov.shape[-1]
    rows = [[cov[..., i, j] for j in range(i + 1)] for i in range(dim)]
    for k in range(dim):
        rows[k][k] = rows[k][k] * (1 + margin)
    good = np.ones(cov.shape[:-2], dtype=bool, order="F")
    with np.errstate(all="ignore"):
        for k in range(dim):
            good &= rows[k][k] > 0
            for i in range(k + 1, dim):
                lever = rows[i][k] / rows[k][k]
                for j in range(k + 1, i + 1):
                    rows[i][j] = rows[i][j] - lever * rows[j][k]
    return good


def solve(weight: Array, inverse: Array, vector: Array) -> Array:
    """The x with W x = b. A second step wins back the digits that an explicit inverse loses."""
    x = apply(inverse, vector)
    x += apply(inverse, vector - apply(weight, x))
    return x
