"""Dense linear algebra that NumPy and SciPy do not offer in the form needed."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lapack

from splinesk._arrays import Array

_ALIASED = 1e-11  # share of a column's squared length that earlier columns must leave unexplained
_ROUNDING = 1e-9  # cross-products of unit columns, in a transformed basis, can be off by this much


def independent_columns(gram: Array) -> Array:
    """Mark the columns that earlier ones do not explain. Unlike pivoting, this keeps the order."""
    rest = np.array(gram)
    keep = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if rest[j, j] > _ALIASED * gram[j, j]:
            keep[j] = True
            rest[j + 1 :, j + 1 :] -= np.outer(rest[j + 1 :, j], rest[j, j + 1 :] / rest[j, j])
    return keep


def numerical_rank(gram: Array) -> int:
    """The rank of columns, from their cross-products. A negative eigenvalue shows the rounding."""
    lengths = np.diag(gram)
    scale = np.where(lengths > 0, lengths, np.inf) ** -0.5
    values = np.linalg.eigvalsh(gram * scale * scale[:, None])
    return int((values > max(_ROUNDING, -10 * values[0])).sum())


def covariance_root(covariance: Array) -> Array:
    """R with R R' = covariance, and as many columns as its numerical rank."""
    if not len(covariance):
        return covariance
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scale > 0, scale, 1.0)
    factor, pivots, rank, info = lapack.dpstrf(covariance / safe / safe[:, None], lower=1)
    check_lapack("dpstrf", min(info, 0))  # a positive code only reports a rank below full
    root = np.empty((len(covariance), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * scale[:, None]


def nearest_positive(matrix: Array, metric: Array) -> Array:
    """A symmetric matrix without its negative part, as a positive one of like size finds that."""
    scale = np.sqrt(np.maximum(np.diag(metric), 1e-300))
    unit = metric / scale / scale[:, None] + _ROUNDING**0.5 * np.eye(len(metric))
    values, vectors = eigh(matrix / scale / scale[:, None], unit, subset_by_value=(-np.inf, 0))
    negative = scale[:, None] * (unit @ vectors) * np.sqrt(-values)
    return matrix + negative @ negative.T


def triangle_squared(upper: Array) -> Array:
    """U U' for an upper triangle, which may be overwritten."""
    if len(upper) < 200:
        return upper @ upper.T
    half, info = lapack.dlauum(upper.T, lower=1, overwrite_c=1)
    check_lapack("dlauum", info)
    half.flat[:: len(half) + 1] /= 2
    return half + half.T


def squared_lengths(root: Array, matrix: Array) -> Array:
    """Of the columns of root' matrix. Large bases of B-splines and levels are nearly all zeros."""
    if len(matrix) < 200 or np.count_nonzero(matrix[:, :8]) > matrix[:, :8].size / 20:
        spread = root.T @ matrix
        return np.einsum("ij,ij->j", spread, spread)
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    spread = sparse.csr_array((matrix[rows, columns], (columns, rows)), matrix.shape[::-1]) @ root
    return np.einsum("ij,ij->i", spread, spread)


def check_lapack(routine: str, info: int) -> None:
    if info != 0:
        raise np.linalg.LinAlgError(f"LAPACK's {routine} failed with code {info}.")
