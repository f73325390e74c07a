"""The training rows as blocks of a model matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from splinesk._arrays import Array, blocks, even_blocks, require_memory
from splinesk._compiled import compiled
from splinesk._threads import in_threads
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.products import Feature
from splinesk.data.sources import add_up
from splinesk.data.training import Data
from splinesk.model.basis import ModelBasis
from splinesk.model.level_rows import Levels, entries_in_a_row
from splinesk.model.whitening import Whitening, innovations
from splinesk.solvers.reduced.matrices import Cellwise, Matrix, Piecewise, Whole
from splinesk.solvers.reduced.passes import Block, Rows

_KEPT_FLOATS = 2**25  # blocks up to this total are built once and kept between passes
_LOOPS = "solvers.reduced.compiled"
_SAVING = 2e-7  # seconds for each row and feature, by the compiled loops
_COMPILED_FROM, _PIECEWISE_FROM = 400, 8000  # rows; on fewer, a whole matrix is as quick
_PIECEWISE_ROWS = 2**15  # in one block
_ENTRIES_BESIDE_LEVELS = 2**22  # of a block; each adds to the products of all the levels
_PIECEWISE_SIZE = 640  # the largest that NumPy sums by cells, whose pairs grow as its square


@dataclass(frozen=True)
class Blocker:
    """Turns rows into blocks, in whichever form sums them faster."""

    model_basis: ModelBasis
    n: int  # all the rows, of which a call may see a part
    levels: Levels | None = None

    @cached_property
    def cellwise(self) -> list[int]:
        """The features that are summed cell by cell."""
        sizes = {i: f.basis.size for i, f in enumerate(self.model_basis.features) if _has_cells(f)}
        if self._loops:
            return list(sizes)
        is_worthwhile = self.n >= _PIECEWISE_FROM
        return [i for i, size in sizes.items() if is_worthwhile and size <= _PIECEWISE_SIZE]

    @cached_property
    def floats_per_row(self) -> int:
        saved = sum(self.model_basis.features[i].basis.size - 2 for i in self.cellwise)
        copy = 2 * entries_in_a_row(self.model_basis) if self.levels else 0
        return self.model_basis.size - saved + copy

    def slices(self, n: int) -> list[slice]:
        if self.levels:
            return even_blocks(n, max(_ENTRIES_BESIDE_LEVELS // self.model_basis.size, 4096))
        if not self.cellwise:
            return even_blocks(n, self.model_basis.block_size)
        return even_blocks(n, min(_PIECEWISE_ROWS, 2**21 // self.floats_per_row))

    def block(self, table: Array, y: Array, weight: Array, matrix: Matrix | None = None) -> Block:
        matrix = matrix or self.matrix(table)
        return Block(table, y, np.ascontiguousarray(weight), matrix, self.model_basis.offset(table))

    def matrix(self, table: Array) -> Matrix:
        matrix = self._of_basis(table)
        if self.levels is None:
            return matrix
        return cast(Matrix, self.levels.beside(self.model_basis, matrix, table))

    def _of_basis(self, table: Array) -> Matrix:
        model_basis = self.model_basis
        if not self.cellwise:
            return Whole(model_basis.matrix(table))
        features, (others, rest) = model_basis.features, self._others
        columns = [features[i].points(table)[:, 0] for i in self.cellwise]
        whole = others.matrix(table)
        if self._slots is not None:
            return self._slots.matrix(columns, model_basis.size, rest, whole)
        parts = [
            _cells(features[i].basis, model_basis.slices[i], x)
            for i, x in zip(self.cellwise, columns)
        ]
        return Piecewise(model_basis.size, parts, rest, whole)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blocker, (self.model_basis, self.n, self.levels)  # a worker may have no numba

    @cached_property
    def _others(self) -> tuple[ModelBasis, Array]:
        """The functions that are stored whole, and their rows in the matrix."""
        features, is_other = self.model_basis.features, np.ones(self.model_basis.size, bool)
        for i in self.cellwise:
            is_other[self.model_basis.slices[i]] = False
        others = tuple(feature for i, feature in enumerate(features) if i not in self.cellwise)
        return ModelBasis(others), np.flatnonzero(is_other)

    @cached_property
    def _loops(self) -> Any:
        count = sum(map(_has_cells, self.model_basis.features))
        is_worthwhile = count and self.n >= _COMPILED_FROM
        return compiled(_LOOPS, saving=_SAVING * self.n * count) if is_worthwhile else None

    @cached_property
    def _slots(self) -> Any:
        if (loops := self._loops) is None:
            return None
        bases = [self.model_basis.features[i].basis for i in self.cellwise]
        return loops.Slots.of(bases, [self.model_basis.slices[i] for i in self.cellwise])


def _has_cells(feature: Feature) -> bool:
    """Factors, and cubic and linear B-splines: the powers of u lose digits at higher degrees."""
    basis = feature.basis
    is_simple = isinstance(basis, LevelBasis | BrokenLineBasis) or (
        isinstance(basis, BSplineBasis) and basis.order <= 2
    )
    return is_simple and basis.size > 8


def _cells(basis: Any, rows: slice, x: Array) -> Cellwise:
    cell, u = basis.locate(x)
    return Cellwise(rows, cell.astype(np.int32), u, basis.all_pieces)


class LocalRows:
    """`Rows` for data in memory. The model matrix is kept only while it is small."""

    def __init__(self, data: Data, blocker: Blocker, earlier: "LocalRows | None" = None) -> None:
        self.n, self.data = data.n, data
        self.matrices: dict[int, Matrix] = earlier.matrices if earlier else {}  # of X alone
        self._blocker: Blocker = earlier._blocker if earlier else blocker
        self._slices = self._blocker.slices(data.n)
        self.floats_per_row = self._blocker.floats_per_row
        self._keeps = data.n * self.floats_per_row <= _KEPT_FLOATS

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        if len(self._slices) == 1:
            return function(self._block(0))
        return add_up(in_threads(lambda i: function(self._block(i)), range(len(self._slices))))

    def _block(self, i: int) -> Block:
        data, rows = self.data, self._slices[i]
        matrix = self.matrices.get(i) or self._blocker.matrix(data.table[rows])
        if self._keeps:
            self.matrices[i] = matrix
        return self._blocker.block(data.table[rows], data.y[rows], data.weight[rows], matrix)


class WhitenedRows(LocalRows):
    """`Rows` whose AR(1) errors have been made independent."""

    def __init__(self, data: Data, model_basis: ModelBasis, correlation: float) -> None:
        super().__init__(data, Blocker(model_basis, data.n))
        self._correlation = correlation
        self._slices = list(blocks(data.n, model_basis.block_size))
        self._keeps = False

    def _block(self, i: int) -> Block:
        data = self.data
        model_basis = self._blocker.model_basis
        rows = self._slices[i]
        wider = slice(max(rows.start - 1, 0), rows.stop)
        table = data.table[wider]
        scaled = np.vstack([data.y[wider] - model_basis.offset(table), model_basis.matrix(table)])
        scaled *= np.sqrt(data.weight[wider])
        white = innovations(scaled, self._correlation)[:, rows.start - wider.start :]
        return Block(data.table[rows], white[0], np.ones(white.shape[1]), Whole(white[1:]), 0.0)


class SourceRows:
    """`Rows` in which each correlated source is one block, with its errors made independent."""

    def __init__(self, data: Data, model_basis: ModelBasis, whitening: Whitening) -> None:
        self.n, self._data, self._basis, self._whitening = data.n, data, model_basis, whitening
        most = max(map(len, whitening.rows))
        what = f"A correlated source of {most:,} rows"
        require_memory(4 * most * model_basis.size, what, "Use a smaller n_basis.")
        white = np.setdiff1d(np.arange(data.n), np.concatenate(whitening.rows))
        self._white = [rows_of(data.take(white), model_basis)] if len(white) else []

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        correlated = [function(self._block(i)) for i in range(len(self._whitening.rows))]
        return add_up([*correlated, *(rows.sum(function) for rows in self._white)])

    def _block(self, source: int) -> Block:
        own, basis = self._data.take(self._whitening.rows[source]), self._basis
        scaled = np.vstack([own.y - basis.offset(own.table), basis.matrix(own.table)])
        white = self._whitening.whiten(source, scaled * np.sqrt(own.weight))
        return Block(own.table, white[0], np.ones(own.n), Whole(white[1:]), 0.0)


class PartitionedRows:
    """`Rows` for data in parts. The blocks are built and summed where the parts are."""

    def __init__(self, data: Data, blocker: Blocker) -> None:
        self.n, self._data, self._blocker = data.n, data, blocker

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return self._data.sum(partial(_sum_part, self._blocker, function))


def rows_of(
    data: Data,
    model_basis: ModelBasis,
    correlation: float | Whitening | None = None,
    levels: Levels | None = None,
    earlier: Rows | None = None,
) -> Rows:
    """The rows of some data in a basis. `earlier` rows in that basis lend their matrices."""
    if isinstance(correlation, Whitening):
        return SourceRows(data, model_basis, correlation)
    if correlation is not None:
        return WhitenedRows(data, model_basis, correlation)
    blocker = Blocker(model_basis, data.n, levels)
    if not data.is_local:
        return PartitionedRows(data, blocker)
    if isinstance(earlier, LocalRows) and earlier.data.table is data.table:
        return LocalRows(data, blocker, earlier)
    return LocalRows(data, blocker)


def _sum_part(
    blocker: Blocker, function: Callable[[Block], Any], table: Array, y: Array, weight: Array
) -> tuple[Any, ...]:
    return add_up(
        function(blocker.block(table[rows], y[rows], weight[rows]))
        for rows in blocker.slices(len(y))
    )
