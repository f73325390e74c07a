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
    """A matrix M, among the coefficients whose runs of levels each sum to zero.

    The blocked runs are held to that by Lagrange multipliers, which join the border. With K the
    inverse of the blocks and B the edge, the inverse of M is K + U Y U'. Here U is the identity on
    the border and -K B on the blocks, and Y is the inverse of the Schur complement.
    """

    gram: LevelGram
    local: Blocks  # K
    root: Array  # Y is root root', less `held` in the multipliers' corner
    held: Array
    logdet: float

    @classmethod
    def of(cls, gram: LevelGram, diagonal: Array) -> "BlockElimination | None":
        """Factorize `gram` with its diagonal replaced. None if that is not positive definite."""
        size, (crossed, blocked) = len(gram.corner), gram.layout.normals
        if (inverted := gram.layout.pattern.inverse(gram.blocks, diagonal[size:])) is None:
            return None
        (local, logdet), count = inverted, blocked.shape[1]
        explained = gram.summed_edge.sandwich(local.matrix)
        sums = DenseCholesky.of(explained[:count, :count], explained.diagonal()[:count])
        if sums is None:
            return None
        multipliers = sums.solve(explained[:count, count:])
        schur = gram.corner.copy()
        np.fill_diagonal(schur, diagonal[:size])
        schur -= explained[count:, count:] - explained[count:, :count] @ multipliers
        # A crossed run's sum repeats the intercept. Any curvature along it will do, as it is held.
        normals = np.vstack([np.zeros((len(gram.basis), crossed.shape[1])), crossed])
        schur += normals * (diagonal[:size] @ normals**2) @ normals.T
        if (schur.diagonal() < 0).any() or not (rest := DenseCholesky.of(schur, schur.diagonal())):
            return None
        root, logdet = rest.inverse_root, logdet + sums.logdet + rest.logdet
        for normal in normals.T:
            along = normal @ root
            root = root - np.outer(root @ along, along / (along @ along))
            logdet += np.log(along @ along)
        root = np.vstack([-multipliers @ root, root])
        return cls(gram, local, root, sums.solve(np.eye(count)), logdet)

    @cached_property
    def core(self) -> Array:
        """Y."""
        core, count = self.root @ self.root.T, len(self.held)
        core[:count, :count] -= self.held
        return core

    @cached_property
    def inverse_diagonal(self) -> Array:
        """Levels that the edge pools share the mean of their entries."""
        blocked = self.local.diagonal() + self.coupling.diagonal()
        return np.r_[self.core.diagonal()[len(self.held) :], blocked]

    def solve(self, right: Array) -> Array:
        count, edge = len(self.held), self.gram.edge
        border, blocked = np.split(right, [len(self.gram.corner)])
        reduced = -edge.inner(self.local.matrix @ blocked)
        reduced[count:] += border
        solved = self.root @ (self.root.T @ reduced)
        solved[:count] -= self.held @ reduced[:count]
        return np.concatenate([solved[count:], self.local.matrix @ (blocked - edge @ solved)])

    @cached_property
    def coupling(self) -> Blocks:
        """The entries of U Y U' within the blocks."""
        return self.local @ self.in_blocks(self.core) @ self.local

    def in_blocks(self, middle: Array) -> Blocks:
        """Those of B middle B'."""
        pattern = self.local.pattern
        return Blocks(pattern, self.gram.summed_edge.forms(middle, pattern))
