"""The training rows where some factors have too many levels to be columns of a dense matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from splinesk._arrays import Array, even_blocks, require_memory
from splinesk._checks import listed
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.interface import evaluate
from splinesk.data.sources import add_up
from splinesk.data.training import Data
from splinesk.exceptions import TooLargeError
from splinesk.model.basis import ModelBasis
from splinesk.model.rows import Blocker
from splinesk.solvers.levels.gram import Layout, LevelGram
from splinesk.solvers.levels.matrices import BlockPattern, Sparse, diagonal_matrix
from splinesk.solvers.reduced.matrices import Matrix
from splinesk.solvers.reduced.passes import Block
from splinesk.terms.random import RandomTerm

MOST_CROSSED = 5000  # coefficients; a fit that chooses its penalties then takes many minutes
_SPARSE_COST = 100  # of an operation within the blocks, over one on a dense matrix
_BLOCK_ENTRIES = 2**22  # large, because each block adds to the products of all the levels
_KEPT_FLOATS = 2**25
_THIN = 0.2  # the share of nonzero entries below which sparse products are quicker


def level_matrix(terms: Sequence[RandomTerm], table: Array) -> Sparse:
    """Shape (rows, coefficients of the terms). A level that `fit` did not see has only zeros."""
    sizes = [term.n_levels for term in terms]
    codes = table[:, [term.column for term in terms]].astype(np.intp)
    values = np.column_stack([term.multiplier(table) for term in terms]) * (codes >= 0)
    columns = np.maximum(codes, 0) + np.cumsum([0, *sizes[:-1]])
    parts = values.ravel(), columns.ravel(), len(terms) * np.arange(len(table) + 1)
    return sparse.csr_array(parts, (len(table), sum(sizes)))


def arrange(terms: Sequence[RandomTerm], data: Data) -> tuple[tuple[RandomTerm, ...], Layout]:
    """Block the largest factor, and any that leave the blocks small, as nested ones do."""
    columns = dict.fromkeys(term.column for term in terms)
    factors = [[term for term in terms if term.column == column] for column in columns]
    blocked, *others = sorted(factors, key=_size, reverse=True)
    crossed: list[RandomTerm] = []
    labels = np.tile(np.arange(blocked[0].n_levels), len(blocked))
    for factor in others:
        joined = _blocks([*blocked, *factor], data.table)
        if _SPARSE_COST * (np.bincount(joined) ** 3.0).sum() < _size(factor) ** 3:
            blocked, labels = [*blocked, *factor], joined
        else:
            crossed += factor
    if _size(crossed) > MOST_CROSSED:
        raise TooLargeError(
            f"The random terms {listed([term.name for term in crossed])} have {_size(crossed):,} "
            f"coefficients, and are crossed with {blocked[0].name!r}, which has "
            f"{blocked[0].n_levels:,} levels. That needs a dense matrix of the first size, which "
            f"may be at most {MOST_CROSSED:,}. Pool the rare levels of the smaller factors, with "
            "Factor(levels=...), or drop one."
        )
    ordered = (*crossed, *blocked)
    sizes = [term.n_levels for term in ordered]
    return ordered, Layout(sizes, _size(crossed), BlockPattern.of(labels))


def _size(terms: Sequence[RandomTerm]) -> int:
    return sum(term.n_levels for term in terms)


def _blocks(terms: Sequence[RandomTerm], table: Array) -> Array:
    """Label the coefficients, alike where some chain of rows links them."""
    incidence = level_matrix(terms, table)
    incidence.data[:] = 1.0
    return connected_components(incidence.T @ incidence, directed=False)[1]


def _sparse_columns(basis: ModelBasis, table: Array) -> Sparse | None:
    """None unless most of the functions are zero in each row, as B-splines and levels are."""
    n, bases = len(table), [feature.basis for feature in basis.features]
    widths = [
        b.degree + 1 if isinstance(b, BSplineBasis) else 1 if isinstance(b, LevelBasis) else b.size
        for b in bases
    ]
    if (width := 1 + sum(widths)) > _THIN * basis.size:
        return None
    values: list[Array] = [np.ones((1, n))]
    places: list[Array] = [np.zeros((1, n), np.intp)]
    for own, feature, rows in zip(bases, basis.features, basis.slices):
        points = feature.points(table)
        if isinstance(own, BSplineBasis):
            piece, u = own.locate(points[:, 0])
            values.append(polyval(u, own.pieces.swapaxes(0, 1).take(piece, 2), tensor=False))
            place = (own.first.take(piece) + np.arange(own.degree + 1)[:, None]) % own.size
        elif isinstance(own, LevelBasis):
            values.append(values[0])
            place = points.T.astype(np.intp)
        else:
            values.append(evaluate(own, points))
            place = np.broadcast_to(np.arange(own.size)[:, None], (own.size, n))
        places.append(rows.start + place)
    data, indices = (np.concatenate(each).ravel("F") for each in (values, places))
    return sparse.csr_array((data, indices, width * np.arange(n + 1)), (n, basis.size))


@dataclass(frozen=True)
class WithLevels:
    """The `Matrix` of a basis followed by the levels, except that it cannot be made dense."""

    basis: Matrix
    columns: Any  # the same, of shape (rows, functions), and sparse where that pays
    levels: Sparse  # (rows, coefficients)
    layout: Layout

    def combine(self, coef: Array) -> Array:
        own, rest = np.split(coef, [len(coef) - self.levels.shape[1]])
        return self.basis.combine(own) + self.levels @ rest

    def sums(self, vectors: Array) -> Array:
        return np.hstack([self.basis.sums(vectors), vectors @ self.levels])

    def products(self, weight: Array, vectors: Array, known: None = None) -> tuple[Any, Array]:
        own, sums = self.basis.products(weight, vectors)
        weighted = self._by_level @ diagonal_matrix(weight)
        cross = weighted @ self.columns
        cross = cross.toarray() if sparse.issparse(cross) else cross
        gram = LevelGram(self.layout, own, cross, weighted @ self.levels)
        return gram, np.hstack([sums, vectors @ self.levels])

    @cached_property
    def _by_level(self) -> Sparse:
        return self.levels.T.tocsr()


@dataclass
class LevelRows:
    """`Rows` whose raw functions are those of a basis, and then the levels of some terms."""

    data: Data
    basis: ModelBasis
    terms: tuple[RandomTerm, ...]
    layout: Layout
    matrices: dict[tuple[int, int], Any] = field(default_factory=dict)  # they depend on X alone

    def __post_init__(self) -> None:
        self.n = self.data.n
        count, size = _size(self.terms), self.basis.size
        require_memory(
            12 * count * size + 16 * (size + self.layout.n_crossed) ** 2,
            f"A model with {count:,} coefficients of levels and {size:,} other basis functions",
            "Give the other terms a smaller n_basis, or pool rare levels with Factor(levels=...).",
        )

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        slices = even_blocks(self.n, max(_BLOCK_ENTRIES // self.basis.size, 4096))
        return add_up(function(self._block(rows)) for rows in slices)

    def matrix(self, table: Array) -> Any:
        basis = self._blocker.matrix(table)
        columns = _sparse_columns(self.basis, table)
        columns = np.ascontiguousarray(basis.dense.T) if columns is None else columns
        return WithLevels(basis, columns, level_matrix(self.terms, table), self.layout)

    @cached_property
    def _blocker(self) -> Blocker:
        return Blocker(self.basis, self.n)

    def _block(self, rows: slice) -> Block:
        data = self.data
        matrix = self.matrices.get((rows.start, rows.stop)) or self.matrix(data.table[rows])
        floats = self._blocker.floats_per_row + 2 * matrix.columns.size / (rows.stop - rows.start)
        if self.n * floats <= _KEPT_FLOATS:
            self.matrices[rows.start, rows.stop] = matrix
        return self._blocker.block(data.table[rows], data.y[rows], data.weight[rows], matrix)


@dataclass
class BasisRows:
    """The same rows without the levels."""

    n: int
    rows: LevelRows

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        def without_levels(block: Any) -> tuple[Any, ...]:
            return function(block._replace(matrix=block.matrix.basis))

        return self.rows.sum(without_levels)
