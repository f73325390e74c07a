"""The covariance of a basis's and many levels' coefficients: block diagonal, plus low rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.solvers.levels.elimination import BlockElimination
from splinesk.solvers.levels.gram import LevelGram, WithLevels
from splinesk.solvers.levels.matrices import Mixed, Sparse, diagonal_matrix
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.reduced.passes import Block


@saved("level_covariance")
@dataclass(frozen=True)
class LevelCovariance:
    """The `Covariance` K + U Y U'. U is -F on the blocks, and picks columns of Y on the border.

    Those are the last of F's dense columns, for the basis, and the first of its sparse ones.
    """

    n_basis: int
    n_crossed: int
    local_parts: tuple[Any, ...]  # K
    dense: Array  # F
    sparse_parts: tuple[Any, ...]
    core: Array  # Y

    @classmethod
    def of(cls, factor: BlockElimination) -> "LevelCovariance":
        """The inverse of a factorized matrix."""
        gram, edge = factor.gram, factor.gram.edge.after(factor.local.matrix)
        sizes = len(gram.basis), gram.layout.n_crossed
        return cls(
            *sizes, _parts(factor.local.matrix), edge.dense, _parts(edge.sparse), factor.core
        )

    @classmethod
    def sandwich(
        cls, factor: BlockElimination, diagonal: Array, gram: LevelGram | None = None
    ) -> "LevelCovariance":
        """H M H, where H is that inverse and M is a diagonal matrix plus any `gram`."""
        K, Y = factor.local.matrix, factor.core
        F, size = factor.gram.edge.after(K), len(factor.gram.corner)
        corner, blocks = np.diag(diagonal[:size]), diagonal_matrix(diagonal[size:])
        edge = Mixed(np.zeros(F.dense.shape), sparse.csr_array(F.sparse.shape))
        if gram is not None:
            corner, blocks = corner + gram.corner, blocks + gram.layout.pattern.matrix(gram.blocks)
            edge = gram.edge
        pushed = F.after(blocks) - edge  # -M U, on the blocks
        middle = corner + F.cross(pushed) - edge.cross(F)  # U' M U
        second, width = pushed.after(K), F.dense.shape[1]
        core = np.block([[Y @ middle @ Y, Y], [Y, np.zeros(Y.shape)]])
        order = np.r_[len(Y) : len(Y) + width, : len(Y), len(Y) + width : 2 * len(Y)]
        return cls(
            n_basis=len(factor.gram.basis),
            n_crossed=factor.gram.layout.n_crossed,
            local_parts=_parts(K @ blocks @ K),
            dense=np.hstack([second.dense, F.dense]),
            sparse_parts=_parts(sparse.hstack([F.sparse, second.sparse], format="csr")),
            core=core[np.ix_(order, order)],
        )

    @property
    def basis_root(self) -> Array:
        own = slice(self.dense.shape[1] - self.n_basis, self.dense.shape[1])
        return covariance_root(self.core[own, own])

    def at_rows(self, basis: Array, levels: Sparse | None) -> Callable[[Block], Array]:
        return partial(_row_variances, self, basis, levels)

    def given(self, rows: Array) -> "LevelCovariance":
        """What is taken off has low rank, so its blocked part joins the dense columns of F."""
        moves, count = self.times(rows.T), len(rows)
        size, start = self.n_basis + self.n_crossed, count + self.dense.shape[1] - self.n_basis
        border = np.zeros((count + len(self.core), count))
        border[start : start + size] = moves[:size]
        # U brings the border's part on to the blocks too, and the new columns add what is left.
        rest = moves[size:] + self._edge @ border[count:]
        border[:count] = np.eye(count)
        known = border @ np.linalg.pinv(rows @ moves, 1e-14, hermitian=True) @ border.T
        core = np.pad(self.core, (count, 0)) - known
        return replace(self, dense=np.hstack([-rest, self.dense]), core=core)

    def variances(self, basis: Array, levels: Sparse) -> Array:
        """Of some combinations of the coefficients, one a row."""
        blocked = levels[:, self.n_crossed :]
        local = (blocked @ self._local * blocked).sum(axis=1)
        return local + self._reduced(basis, levels).forms(self.core)

    def between(self, basis: Array, levels: Sparse) -> Array:
        """The covariance of those combinations."""
        blocked, reduced = levels[:, self.n_crossed :], self._reduced(basis, levels)
        return (blocked @ self._local @ blocked.T).toarray() + reduced @ (reduced @ self.core).T

    def times(self, right: Array) -> Array:
        """The whole matrix, times some columns."""
        start, size = self.dense.shape[1] - self.n_basis, self.n_basis + self.n_crossed
        border, blocked = np.split(right, [size])
        reduced = -self._edge.inner(blocked)
        reduced[start : start + size] += border
        solved = self.core @ reduced
        lower = self._local @ blocked - self._edge @ solved
        return np.concatenate([solved[start : start + size], lower])

    def _reduced(self, basis: Array, levels: Sparse) -> Mixed:
        """The combinations times U."""
        reduced = self._edge.after(-levels[:, self.n_crossed :])
        reduced.dense[:, self.dense.shape[1] - self.n_basis :] += basis
        if not self.n_crossed:
            return reduced
        crossed = levels[:, : self.n_crossed]
        crossed.resize(reduced.sparse.shape)
        return Mixed(reduced.dense, reduced.sparse + crossed)

    @cached_property
    def _local(self) -> Sparse:
        return sparse.csr_array(*self.local_parts)

    @cached_property
    def _edge(self) -> Mixed:
        return Mixed(self.dense, sparse.csr_array(*self.sparse_parts))


def _row_variances(
    covariance: LevelCovariance, basis: Array, levels: Sparse | None, block: Block
) -> Array:
    matrix = cast(WithLevels, block.matrix)
    own = matrix.levels if levels is None else matrix.levels @ levels
    return covariance.variances(matrix.columns @ basis, own)


def _parts(matrix: Sparse) -> tuple[Any, ...]:
    """Plain arrays, which any saved format can hold."""
    return (matrix.data, matrix.indices, matrix.indptr), tuple(map(int, matrix.shape))
