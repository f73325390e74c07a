"""The two shapes of matrix that elimination needs: block diagonal, and part dense, part sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array, blocks

Sparse = Any  # a `csr_array`
_CHUNK = 2**17  # entries of a dense intermediate, which then stays in cache


@dataclass(frozen=True)
class BlockPattern:
    """The entries of a matrix that is block diagonal, once its rows are put in some order."""

    indptr: Array
    rows: Array
    columns: Array
    stacks: list[Array]  # for each size, shape (blocks, size, size): places among the entries

    @classmethod
    def of(cls, labels: Array) -> "BlockPattern":
        """`labels` numbers the block of each row."""
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        indptr, starts = np.r_[0, np.cumsum(sizes[labels])], np.cumsum(sizes) - sizes
        columns, stacks = np.empty(indptr[-1], np.intp), []
        for size in np.unique(sizes):
            members = order[starts[sizes == size, None] + np.arange(size)]
            stacks.append(indptr[members][:, :, None] + np.arange(size))
            columns[stacks[-1]] = members[:, None]
        return cls(indptr, np.repeat(np.arange(len(labels)), sizes[labels]), columns, stacks)

    @property
    def is_diagonal(self) -> bool:
        return len(self.rows) == len(self.indptr) - 1

    def matrix(self, entries: Array) -> Sparse:
        return sparse.csr_array((entries, self.columns, self.indptr), (len(self.indptr) - 1,) * 2)

    def entries(self, matrix: Sparse) -> Array:
        return matrix.diagonal() if self.is_diagonal else matrix[self.rows, self.columns]

    def inverse(self, entries: Array, diagonal: Array) -> tuple[Sparse, float] | None:
        """With the diagonal replaced: the inverse and the log determinant, if it is positive."""
        if self.is_diagonal:
            is_positive = (diagonal > 0).all()
            return (self.matrix(1 / diagonal), np.log(diagonal).sum()) if is_positive else None
        entries, logdet = entries.copy(), 0.0
        entries[self.rows == self.columns] = diagonal
        for places in self.stacks:
            stack = entries[places]
            try:
                logdet += 2 * np.log(np.linalg.cholesky(stack).diagonal(0, 1, 2)).sum()
                entries[places] = np.linalg.inv(stack)
            except np.linalg.LinAlgError:
                return None
        return self.matrix(entries), logdet


@dataclass(frozen=True)
class Mixed:
    """A tall matrix B: some dense columns, and then some sparse ones."""

    dense: Array
    sparse: Sparse

    def __matmul__(self, right: Array) -> Array:
        return self._times(slice(None), right)

    def __sub__(self, other: "Mixed") -> "Mixed":
        return Mixed(self.dense - other.dense, self.sparse - other.sparse)

    def after(self, left: Sparse) -> "Mixed":
        """left @ B"""
        return Mixed(left @ self.dense, left @ self.sparse)

    def inner(self, right: Array) -> Array:
        """B' @ right"""
        return np.concatenate([self.dense.T @ right, self.sparse.T @ right])

    def cross(self, other: "Mixed") -> Array:
        """B' @ other"""
        right = np.vstack([self.dense.T @ other.sparse, (self.sparse.T @ other.sparse).toarray()])
        return np.hstack([self.inner(other.dense), right])

    def sandwich(self, middle: Sparse) -> Array:
        """B' @ middle @ B, for a symmetric middle."""
        left = self.inner(middle @ self.dense)
        if not self.sparse.shape[1]:
            return left
        corner = (self.sparse.T @ (middle @ self.sparse)).toarray()
        return np.hstack([left, np.vstack([left[self.dense.shape[1] :].T, corner])])

    def forms(self, middle: Array, pattern: BlockPattern | None = None) -> Array:
        """The diagonal of B @ middle @ B', or its entries in a pattern."""
        width, found = self.dense.shape[1], [np.zeros(0)]
        for some in blocks(len(self.dense), max(_CHUNK // len(middle), 512)):
            left = self._times(some, middle)
            rows: Any = slice(None)
            columns: Any = some
            if pattern is not None and not pattern.is_diagonal:
                own = slice(pattern.indptr[some.start], pattern.indptr[some.stop])
                rows, columns = pattern.rows[own] - some.start, pattern.columns[own]
            values = np.einsum("ij,ij->i", left[rows, :width], self.dense[columns])
            if self.sparse.nnz:
                right = self.sparse[columns].tocoo()
                met = left[np.arange(len(left))[rows][right.row], width + right.col]
                values += np.bincount(right.row, met * right.data, len(values))
            found.append(values)
        return np.concatenate(found)

    def _times(self, rows: slice, right: Array) -> Array:
        width = self.dense.shape[1]
        product = self.dense[rows] @ right[:width]
        if self.sparse.nnz:
            product += (self.sparse if rows == slice(None) else self.sparse[rows]) @ right[width:]
        return product


def diagonal_matrix(values: Array) -> Sparse:
    index = np.arange(len(values) + 1)
    return sparse.csr_array((values, index[:-1], index), (len(values),) * 2)
