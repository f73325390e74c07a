"""The training rows as blocks of a design matrix."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.fitting.design import Design
from splinesk.solvers.reduced.passes import Block
from splinesk.tables.data import Data

_KEPT_ENTRIES = 2**23  # a design matrix this small is built once and kept between passes


class LocalRows:
    """`Rows` for data in memory. Memory stays bounded, whatever their number."""

    def __init__(self, data: Data, design: Design) -> None:
        self.n, self._data, self._design = data.n, data, design
        is_small = data.n * design.size <= _KEPT_ENTRIES
        self._kept = list(self._blocks()) if is_small else None

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return add_up(map(function, self._kept or self._blocks()))

    def _blocks(self) -> Iterable[Block]:
        return blocks_of(self._design, self._data.table, self._data.y, self._data.weight)


def blocks_of(design: Design, table: Array, y: Array, weight: Array) -> Iterable[Block]:
    for rows in blocks(len(y), design.block_size):
        part = table[rows]
        yield Block(part, y[rows], np.array(weight[rows]), design.matrix(part), design.offset(part))


def add_up(results: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    total: list[Any] = []
    with np.errstate(invalid="ignore", over="ignore"):  # a failed step shows in the sums
        for result in results:
            total = [a + b for a, b in zip(total, result)] if total else list(result)
    return tuple(total)
