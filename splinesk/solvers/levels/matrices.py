"""The two shapes of matrix that elimination needs: block diagonal, and part dense, part sparse."""

from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def mirror(self) -> Array:
        """The place of each entry's transpose."""
        mirror = np.empty(len(self.rows), np.intp)
        for places in self.stacks:
            mirror[places] = places.swapaxes(1, 2)
        return mirror

    def matrix(self, entries: Array) -> Sparse:
        return sparse.csr_array((entries, self.columns, self.indptr), (len(self.indptr) - 1,) * 2)

    def entries(self, matrix: Sparse) -> Array:
        return matrix.diagonal() if self.is_diagonal else matrix[self.rows, self.columns]

    def inverse(self, entries: Array, diagonal: Array) -> "tuple[Blocks, float] | None":
        """With the diagonal replaced: the inverse and the log determinant, if it is positive."""
        if self.is_diagonal:
            is_positive = (diagonal > 0).all()
            return (Blocks(self, 1 / diagonal), np.log(diagonal).sum()) if is_positive else None
        entries, logdet = entries.copy(), 0.0
        entries[self.rows == self.columns] = diagonal
        for places in self.stacks:
            stack = entries[places]
            try:
                logdet += 2 * np.log(np.linalg.cholesky(stack).diagonal(0, 1, 2)).sum()
                entries[places] = np.linalg.inv(stack)
            except np.linalg.LinAlgError:
                return None
        return Blocks(self, entries), logdet


@dataclass(frozen=True)
class Blocks:
    """A matrix in such a pattern. SciPy's would spend most of a search on finding patterns anew."""

    pattern: BlockPattern
    entries: Array

    @cached_property
    def matrix(self) -> Sparse:
        return self.pattern.matrix(self.entries)

    def diagonal(self) -> Array:
        pattern = self.pattern
        return (
            self.entries if pattern.is_diagonal else self.entries[pattern.rows == pattern.columns]
        )

    def scaled(self, left: Array | None, right: Array | None) -> "Blocks":
        """With its rows and its columns multiplied by these."""
        pattern = self.pattern
        entries = self.entries if left is None else self.entries * left[pattern.rows]
        return Blocks(pattern, entries if right is None else entries * right[pattern.columns])

    def symmetrized(self) -> "Blocks":
        """The mean of it and its transpose."""
        return Blocks(self.pattern, (self.entries + self.entries[self.pattern.mirror]) / 2)

    def __matmul__(self, other: "Blocks") -> "Blocks":
        if self.pattern.is_diagonal:
            return Blocks(self.pattern, self.entries * other.entries)
        entries = np.empty(len(self.entries))
        for places in self.pattern.stacks:
            entries[places] = self.entries[places] @ other.entries[places]
        return Blocks(self.pattern, entries)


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


@dataclass(frozen=True)
class Pooled:
    """A dense B whose rows are in a few sets, for diagonal middles that treat each set alike.

    Under equal weights the levels with the same number of rows are such a set. Their products are
    summed once, and then the work does not grow with the number of levels.
    """

    sets: Array  # of each row
    first: Array  # a row of each set
    counts: Array
    products: Array  # (sets, columns, columns)

    @classmethod
    def of(cls, dense: Array, keys: Array) -> "Pooled | None":
        """None unless the rows with equal keys are many enough to pay."""
        _, first, sets, counts = np.unique(keys, True, True, True)
        if len(counts) * dense.shape[1] > len(dense):
            return None
        parts = (dense[rows] for rows in np.split(np.argsort(sets), np.cumsum(counts)[:-1]))
        return cls(sets, first, counts, np.array([part.T @ part for part in parts]))

    def sandwich(self, middle: Sparse) -> Array:
        return np.tensordot(middle.data[self.first], self.products, 1)

    def forms(self, middle: Array, pattern: BlockPattern) -> Array:
        """Each row gets the mean of its set, which leaves every trace as it is."""
        return (np.tensordot(self.products, middle, 2) / self.counts)[self.sets]


def diagonal_matrix(values: Array) -> Sparse:
    index = np.arange(len(values) + 1)
    return sparse.csr_array((values, index[:-1], index), (len(values),) * 2)
