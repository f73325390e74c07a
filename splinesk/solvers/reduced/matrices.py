"""A block of the design matrix, one function a row: stored whole, or piece by piece.

A cubic spline is four numbers in each of its cells. Two splines' cross-products follow from sums of
u^i v^j over pairs of cells, at a cost that does not depend on the size of either basis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk.solvers.linalg import squared_lengths


class Matrix(Protocol):
    @property
    def dense(self) -> Array: ...

    def combine(self, coef: Array) -> Array:
        """coef @ matrix"""

    def sums(self, vectors: Array) -> Array:
        """vectors @ matrix.T"""

    def products(
        self, weight: Array, vectors: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        """(matrix * weight) @ matrix.T, and vectors @ matrix.T.

        The products of two functions that `known` marks are not needed, and may be left as zero.
        """

    def squared_lengths(self, root: Array) -> Array:
        """Of the columns of root' matrix."""


@dataclass(frozen=True)
class Whole:
    dense: Array

    def combine(self, coef: Array) -> Array:
        return coef @ self.dense

    def sums(self, vectors: Array) -> Array:
        return vectors @ self.dense.T

    def products(
        self, weight: Array, vectors: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        if known is not None and known.mean() > 0.5:  # else the symmetric product is quicker
            gram = np.zeros((len(known),) * 2)
            gram[~known] = (self.dense[~known] * weight) @ self.dense.T
            gram[:, ~known] = gram[~known].T
            return gram, vectors @ self.dense.T
        if weight.min(initial=0) < 0:
            return (self.dense * weight) @ self.dense.T, vectors @ self.dense.T
        scaled = self.dense if (weight == 1).all() else self.dense * np.sqrt(weight)
        return scaled @ scaled.T, vectors @ self.dense.T

    def squared_lengths(self, root: Array) -> Array:
        return squared_lengths(root, self.dense)


@dataclass(frozen=True)
class Cellwise:
    """Functions that are polynomials in u within each cell."""

    rows: slice  # of the whole matrix
    cell: Array
    u: Array
    pieces: Array  # (functions, powers, cells)

    @property
    def flat(self) -> Array:
        """Shape (functions, powers * cells)."""
        return self.pieces.reshape(len(self.pieces), -1)

    def combine(self, coef: Array) -> Array:
        cell = self.cell.astype(np.intp)
        tables = np.tensordot(coef, self.pieces, 1)
        values = tables[-1].take(cell)
        for table in tables[-2::-1]:
            values *= self.u
            values += table.take(cell)
        return values

    def powers(self, first: Array, count: int) -> list[Array]:
        terms = [first]
        for _ in range(count - 1):
            terms.append(terms[-1] * self.u)
        return terms


@dataclass(frozen=True)
class Piecewise:
    size: int
    parts: list[Cellwise]
    other_rows: Array
    others: Array  # the remaining functions, stored whole

    @property
    def dense(self) -> Array:
        dense = np.empty((self.size, self.others.shape[1]))
        dense[self.other_rows] = self.others
        for part in self.parts:
            (_, degrees, cells), n = part.pieces.shape, len(part.u)
            values = np.column_stack(part.powers(np.ones(n), degrees)).ravel()
            columns = (part.cell[:, None] + cells * np.arange(degrees)).ravel()
            powers = sparse.csr_array(
                (values, columns, degrees * np.arange(n + 1)), (n, degrees * cells)
            )
            dense[part.rows] = (powers @ part.flat.T).T
        return dense

    def combine(self, coef: Array) -> Array:
        values = coef[self.other_rows] @ self.others
        for part in self.parts:
            if coef[part.rows].any():
                values += part.combine(coef[part.rows])
        return values

    def sums(self, vectors: Array) -> Array:
        sums = np.empty((len(vectors), self.size))
        sums[:, self.other_rows] = vectors @ self.others.T
        for part in self.parts:
            _, degrees, cells = part.pieces.shape
            plain = part.powers(np.ones(len(part.u)), degrees)
            by_cell = self._sums(part.cell, cells, plain, vectors.T)
            sums[:, part.rows] = (part.flat @ by_cell.reshape(degrees * cells, -1)).T
        return sums

    def products(
        self, weight: Array, vectors: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        gram = np.zeros((self.size,) * 2)
        sums = np.empty((len(vectors), self.size))
        rest, count = self.other_rows, len(self.other_rows)
        gram[np.ix_(rest, rest)], sums[:, rest] = Whole(self.others).products(weight, vectors)
        beside = np.column_stack([*(self.others * weight), *vectors])
        ones = np.ones(len(weight))
        earlier: list[tuple[Cellwise, Array, Any]] = []
        for part in self.parts:
            (_, degrees, cells), flat = part.pieces.shape, _thinned(part.flat)
            plain = part.powers(ones, degrees)
            weighted = part.powers(weight, 2 * degrees - 1)
            by_cell = self._sums(part.cell, cells, plain, beside)
            crossed = flat @ by_cell.reshape(degrees * cells, -1)
            gram[part.rows, rest] = crossed[:, :count]
            sums[:, part.rows] = crossed[:, count:].T
            gram[rest, part.rows] = crossed[:, :count].T
            total_degree = np.add.outer(range(degrees), range(degrees))
            moments = self._sums(part.cell, cells, weighted, ones)[total_degree]
            weighted_pieces = np.einsum("aic,ijc->ajc", part.pieces, moments)
            gram[part.rows, part.rows] = weighted_pieces.reshape(len(part.pieces), -1) @ flat.T
            for other, powers, by_cell_then_power in earlier:
                if known is not None and known[part.rows.start] and known[other.rows.start]:
                    continue
                width = other.pieces.shape[2]
                joint_cell = part.cell * width + other.cell
                pair = self._sums(joint_cell, cells * width, weighted[:degrees], powers)
                crossed = flat @ pair.reshape(degrees * cells, -1)
                crossed = crossed @ by_cell_then_power.T
                gram[part.rows, other.rows] = crossed
                gram[other.rows, part.rows] = crossed.T
            swapped = part.pieces.swapaxes(1, 2).reshape(len(part.pieces), -1)
            earlier.append((part, np.column_stack(plain), _thinned(swapped)))
        return gram, sums

    def squared_lengths(self, root: Array) -> Array:
        return squared_lengths(root, self.dense)

    @cached_property
    def _pointers(self) -> Array:
        return np.arange(self.others.shape[1] + 1, dtype=np.int32)

    def _sums(self, cell: Array, cells: int, factors: list[Array], columns: Array) -> Array:
        """For each factor and cell, the sum over its rows of the factor times `columns`."""
        matrix = sparse.csc_array((factors[0], cell, self._pointers), (cells, len(cell)))
        sums = []
        for factor in factors:
            matrix.data = factor
            sums.append(matrix @ columns)
        return np.array(sums)


def _thinned(pieces: Array) -> Any:
    """Each function lives in a few cells, which pays to exploit once there are many."""
    return sparse.csr_array(pieces) if len(pieces) > 100 else pieces
