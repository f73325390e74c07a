"""The training rows as blocks of a design matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks, even_blocks
from splinesk._threads import in_threads
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.interface import Basis
from splinesk.data.partitioned import Partitioned, Reader
from splinesk.data.sources import add_up
from splinesk.data.training import Data
from splinesk.model.design import Design
from splinesk.solvers.reduced.matrices import Cellwise, Matrix, Piecewise, Whole
from splinesk.solvers.reduced.passes import Block, Rows

_KEPT_FLOATS = 2**25  # blocks up to this total are built once and kept between passes
_PIECEWISE_ROWS = 2**15  # in one block
_PIECEWISE_SIZE = 640  # the largest basis summed by cells; the pairs of cells grow as its square


@dataclass(frozen=True)
class Blocker:
    """Turns rows into blocks, in whichever form sums them faster."""

    design: Design
    n: int  # all the rows, of which a call may see a part

    @cached_property
    def cellwise(self) -> list[int]:
        """The features that are summed cell by cell."""
        features = enumerate(self.design.features)
        return [i for i, feature in features if self.n >= 8000 and _has_cells(feature.basis)]

    @cached_property
    def floats_per_row(self) -> int:
        return self.design.size - sum(self.design.features[i].basis.size - 2 for i in self.cellwise)

    def slices(self, n: int) -> list[slice]:
        if not self.cellwise:
            return even_blocks(n, self.design.block_size)
        return even_blocks(n, min(_PIECEWISE_ROWS, 2**21 // self.floats_per_row))

    def block(self, table: Array, y: Array, weight: Array) -> Block:
        return Block(table, y, np.array(weight), self._matrix(table), self.design.offset(table))

    def _matrix(self, table: Array) -> Matrix:
        design = self.design
        if not self.cellwise:
            return Whole(design.matrix(table))
        parts, others, is_other = [], [], np.ones(design.size, bool)
        for i, (feature, rows) in enumerate(zip(design.features, design.slices)):
            if i in self.cellwise:
                parts.append(_cells(feature.basis, rows, feature.points(table)[:, 0]))
                is_other[rows] = False
            else:
                others.append(feature)
        whole = Design(tuple(others)).matrix(table)
        return Piecewise(design.size, parts, np.flatnonzero(is_other), whole)


def _has_cells(basis: Basis) -> bool:
    """Factors, and cubic and linear B-splines: the powers of u lose digits at higher degrees."""
    is_simple = isinstance(basis, LevelBasis) or (
        isinstance(basis, BSplineBasis) and basis.order <= 2
    )
    return is_simple and 8 < basis.size <= _PIECEWISE_SIZE


def _cells(basis: Any, rows: slice, x: Array) -> Cellwise:
    cell, u = basis.locate(x)
    return Cellwise(rows, cell.astype(np.int32), u, basis.all_pieces)


class LocalRows:
    """`Rows` for data in memory. The design matrix is kept only while it is small."""

    def __init__(self, data: Data, design: Design) -> None:
        self.n = data.n
        self._data = data
        self._blocker = Blocker(design, data.n)
        self._slices = self._blocker.slices(data.n)
        self._keeps = data.n * self._blocker.floats_per_row <= _KEPT_FLOATS
        self._kept: dict[int, Block] = {}

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return add_up(in_threads(lambda i: function(self._block(i)), range(len(self._slices))))

    def _block(self, i: int) -> Block:
        if i in self._kept:
            return self._kept[i]
        data, rows = self._data, self._slices[i]
        block = self._blocker.block(data.table[rows], data.y[rows], data.weight[rows])
        return self._kept.setdefault(i, block) if self._keeps else block


class WhitenedRows(LocalRows):
    """`Rows` whose AR(1) errors have been made independent."""

    def __init__(self, data: Data, design: Design, rho: float) -> None:
        super().__init__(data, design)
        self._rho = rho
        self._slices = list(blocks(data.n, design.block_size))
        self._keeps = False

    def _block(self, i: int) -> Block:
        data = self._data
        design = self._blocker.design
        rows = self._slices[i]
        wider = slice(max(rows.start - 1, 0), rows.stop)
        table = data.table[wider]
        scaled = np.vstack([data.y[wider] - design.offset(table), design.matrix(table)])
        scaled *= np.sqrt(data.weight[wider])
        white = innovations(scaled, self._rho)[:, rows.start - wider.start :]
        return Block(data.table[rows], white[0], np.ones(white.shape[1]), Whole(white[1:]), 0.0)


class PartitionedRows:
    """`Rows` for data in parts. The blocks are built and summed where the parts are."""

    def __init__(self, data: Partitioned, design: Design) -> None:
        self.n = data.n
        self._data = data
        self._blocker = Blocker(design, data.n)

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return self._data.source.sum(partial(_sum_part, self._data.reader, self._blocker, function))


def rows_of(data: Data, design: Design, rho: float | None = None) -> Rows:
    if isinstance(data, Partitioned):
        return PartitionedRows(data, design)
    return LocalRows(data, design) if rho is None else WhitenedRows(data, design, rho)


def innovations(series: Array, rho: float) -> Array:
    """Along the last axis: each entry less rho times the one before, at an unchanged variance."""
    later = (series[..., 1:] - rho * series[..., :-1]) / np.sqrt(1 - rho**2)
    return np.concatenate([series[..., :1], later], axis=-1)


def _sum_part(
    reader: Reader, blocker: Blocker, function: Callable[[Block], Any], *part: Any
) -> tuple[Any, ...]:
    table, y, weight = reader(*part)
    return add_up(
        function(blocker.block(table[rows], y[rows], weight[rows]))
        for rows in blocker.slices(len(y))
    )
