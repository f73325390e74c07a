"""The traces that the derivatives of the sums need, without the matrix E of `Ridge`.

E = K + W, where K is block diagonal and W = Q Y Q' has low rank. These are the parts of the inverse
in `BlockElimination`, times the roots of the penalties. A product with one W needs only its entries
within the blocks, and one with more is the trace of a matrix of the border's size.
"""

from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.levels.elimination import BlockElimination
from splinesk.solvers.levels.matrices import Blocks


class Traces:
    """A and B each keep the rows of one penalty, as marked in `member`."""

    def __init__(self, factor: BlockElimination, penalty: Array, member: Array) -> None:
        size, self.factor, self.Y = len(factor.gram.corner), factor, factor.core
        border, self.blocked = np.split(member, [size], axis=1)
        self.border = border * penalty[:size]
        self.groups = np.flatnonzero(self.blocked.any(axis=1)).tolist()
        roots = np.sqrt(penalty[size:])
        self.right = factor.local.scaled(roots, None)  # on the blocks, Q is this times the edge
        self.left = factor.local.scaled(None, roots)
        self.K, self.W = self.right.scaled(None, roots), factor.coupling.scaled(roots, roots)

    def norms(self) -> Array:
        """Of A E B E."""
        norms = self._by_groups(self.K.entries * (self.K.entries + 2 * self.W.entries))
        for b, weights in enumerate(self.border):
            norms[b] += self._with_each(self.T[b] if b in self.T else self.Y * weights)
        return norms

    def cubes(self) -> Array:
        """Of A E B E E."""
        K, W, Y, T = self.K, self.W, self.Y, self.T
        whole = Y * self.border.sum(axis=0) + sum(T.values())
        KK, KW = K @ K, (K @ W).symmetrized()
        WW = self.right @ self.factor.in_blocks(whole @ Y) @ self.left
        squared = KK.entries + 2 * KW.entries + WW.entries
        cubes = self._by_groups(K.entries * squared + W.entries * KK.entries)
        for b, weights in enumerate(self.border):
            own = np.flatnonzero(weights)
            product = T[b] @ whole if b in T else Y[:, own] * weights[own] @ whole[own]
            cubes[b] += self._with_each(product)
        for b in self.groups:
            mixed = self._with_each(self._through(b, K @ self.right))
            cubes[b] += mixed
            cubes[:, b] += mixed
        return cubes

    @cached_property
    def T(self) -> dict[int, Array]:
        """Y Q' A Q, for the penalties of the blocks. For the others Q' A Q is diagonal."""
        return {a: self._through(a, self.right) for a in self.groups}

    def _through(self, group: int, right: Blocks) -> Array:
        middle = (self.left @ right.scaled(self.blocked[group], None)).symmetrized()
        return self.Y @ self.factor.gram.summed_edge.sandwich(middle.matrix)

    def _with_each(self, matrix: Array) -> Array:
        """For each A, the trace of Y Q' A Q times a matrix."""
        traces = self.border @ np.einsum("ij,ij->i", matrix, self.Y)
        traces[self.groups] = [np.einsum("ij,ji", self.T[a], matrix) for a in self.groups]
        return traces

    def _by_groups(self, entries: Array) -> Array:
        """The sums of some entries of the blocks, over the rows of A and the columns of B."""
        sums, own = np.zeros((len(self.border),) * 2), self.blocked[self.groups]
        sums[np.ix_(self.groups, self.groups)] = own @ (self.K.pattern.matrix(entries) @ own.T)
        return sums
