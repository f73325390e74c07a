"""The `Factorization` of a `LevelGram`: the blocks are eliminated, and the rest is dense."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.factorization import DenseCholesky
from splinesk.solvers.levels.gram import LevelGram
from splinesk.solvers.levels.matrices import Blocks


@dataclass(frozen=True)
class BlockElimination:
    """A matrix M, as the inverse K of its blocks and the inverse Y of its Schur complement.

    With B the edge, the inverse of M is K + U Y U', where U is the identity on the border and -K B
    on the blocks.
    """

    gram: LevelGram
    local: Blocks  # K
    schur: DenseCholesky
    logdet: float

    @classmethod
    def of(cls, gram: LevelGram, diagonal: Array) -> "BlockElimination | None":
        """Factorize `gram` with its diagonal replaced. None if that is not positive definite."""
        size = len(gram.corner)
        if (inverted := gram.layout.pattern.inverse(gram.blocks, diagonal[size:])) is None:
            return None
        (local, logdet), schur = inverted, gram.corner.copy()
        np.fill_diagonal(schur, diagonal[:size])
        schur -= gram.summed_edge.sandwich(local.matrix)
        if (schur.diagonal() < 0).any() or not (rest := DenseCholesky.of(schur, schur.diagonal())):
            return None
        return cls(gram, local, rest, logdet + rest.logdet)

    @cached_property
    def core(self) -> Array:
        """Y."""
        return self.schur.inverse_root @ self.schur.inverse_root.T

    @cached_property
    def inverse_diagonal(self) -> Array:
        """Levels that the edge pools share the mean of their entries."""
        return np.r_[self.core.diagonal(), self.local.diagonal() + self.coupling.diagonal()]

    def solve(self, right: Array) -> Array:
        edge, (border, blocked) = self.gram.edge, np.split(right, [len(self.gram.corner)])
        solved = self.schur.solve(border - edge.inner(self.local.matrix @ blocked))
        return np.concatenate([solved, self.local.matrix @ (blocked - edge @ solved)])

    @cached_property
    def coupling(self) -> Blocks:
        """The entries of U Y U' within the blocks."""
        return self.local @ self.in_blocks(self.core) @ self.local

    def in_blocks(self, middle: Array) -> Blocks:
        """Those of B middle B'."""
        pattern = self.local.pattern
        return Blocks(pattern, self.gram.summed_edge.forms(middle, pattern))
