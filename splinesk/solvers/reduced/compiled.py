"""The compiled twin of `Piecewise`: in each row, a feature has at most four functions that are not
zero, and they are neighbours. So one vector instruction does the work of all four.

The functions are laid out in slots, with room on each side of a feature, so that four neighbours
never run into the next feature. A periodic basis has two slots for the functions across its seam.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from splinesk._arrays import Array
from splinesk._compiled import inlined, jit, plain
from splinesk.bases.fixed import LevelBasis
from splinesk.solvers.reduced.matrices import Whole

_CHUNK = 512  # rows whose values stay in cache while each feature's products are summed
_ROOM = 5  # slots beyond a feature's size


@dataclass(frozen=True)
class Slots:
    """The polynomials of some features, with their cells numbered in one sequence."""

    bases: Sequence[Any]
    first_cells: list[int]  # of each feature
    starts: Array  # the first slot of each cell
    tables: Array  # flat, in the order cell, power, function
    owners: Array  # the function in each slot, as a row of the whole matrix

    @classmethod
    def of(cls, bases: Sequence[Any], rows: Sequence[slice]) -> "Slots":
        cells = np.cumsum([0, *(len(basis.first) for basis in bases)]).tolist()
        tables, starts, owners, used = np.zeros((cells[-1], 4, 4)), [], [], 0
        for basis, own, cell in zip(bases, rows, cells):
            functions, powers, count = basis.pieces.shape
            tables[cell : cell + count, :powers, :functions] = basis.pieces.T
            starts.append(basis.first + (used + 1))
            owners.append(own.start + np.arange(-1, basis.size + _ROOM - 1) % basis.size)
            used += basis.size + _ROOM
        return cls(bases, cells, np.concatenate(starts), tables.ravel(), np.concatenate(owners))

    def matrix(self, columns: list[Array], size: int, rest: Array, others: Array) -> "Slotted":
        shape = len(columns), others.shape[1]
        cell, u = np.empty(shape, np.int32), np.empty(shape)
        for i, (basis, x) in enumerate(zip(self.bases, columns)):
            own, u[i] = basis.locate(x)
            np.add(own, self.first_cells[i], out=cell[i], casting="unsafe")
        return Slotted(size, self, cell, u, rest, others)


@dataclass(frozen=True)
class Slotted:
    size: int
    slots: Slots
    cell: Array  # (features, rows)
    u: Array
    other_rows: Array
    others: Array  # the remaining functions, stored whole

    @property
    def dense(self) -> Array:
        dense = np.zeros((self.size, self.others.shape[1]))
        dense[self.other_rows] = self.others
        _fill(*self._layout, dense)
        return dense

    def combine(self, coef: Array) -> Array:
        values = coef[self.other_rows] @ self.others
        if (own := coef.take(self.slots.owners)).any():
            _combine(*self._layout, own, values)
        return values

    def sums(self, vectors: Array) -> Array:
        sums = np.zeros((len(vectors), self.size))
        sums[:, self.other_rows] = vectors @ self.others.T
        _sums(*self._layout, plain(vectors), sums)
        return sums

    def products(
        self, weight: Array, vectors: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        rest, count = self.other_rows, len(self.other_rows)
        gram, crossed = np.zeros((self.size,) * 2), np.zeros((count + len(vectors), self.size))
        _sums(*self._layout, plain(np.concatenate([self.others * weight, vectors])), crossed)
        _products(*self._layout, plain(weight), gram)
        crossed[:count, rest], crossed[count:, rest] = Whole(self.others).products(weight, vectors)
        gram[rest], gram[:, rest] = crossed[:count], crossed[:count].T
        return gram, crossed[count:]

    def squared_lengths(self, root: Array) -> Array:
        form, owners, rest = root @ root.T, self.slots.owners, self.other_rows
        lengths = np.einsum("in,in->n", form[rest][:, rest] @ self.others, self.others)
        beside = form[rest].take(owners, axis=1)
        within = form.take(owners, axis=0).take(owners, axis=1)
        _forms(*self._layout, within.ravel(), beside.ravel(), plain(self.others), lengths)
        return lengths

    @property
    def _layout(self) -> tuple[Array, ...]:
        return self.cell, self.u, self.slots.starts, self.slots.tables, self.slots.owners


def try_out() -> None:
    slots, ones = Slots.of([LevelBasis(np.ones(1))], [slice(1, 2)]), np.ones((1, 2))
    matrix = slots.matrix([np.zeros(2)], 2, np.zeros(1, int), ones)
    matrix.combine(ones[0])
    matrix.products(ones[0], ones)
    matrix.squared_lengths(matrix.dense)


@intrinsic
def _fused(typing: Any, out: Any, at: Any, a: Any, i: Any, factor: Any, b: Any, j: Any) -> Any:
    """out[at:at + 4] = a[i:i + 4] + factor * b[j:j + 4], for contiguous arrays."""
    vector, integer = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            return builder.bitcast(builder.gep(data, [arguments[k + 1]]), vector.as_pointer())

        first = builder.insert_element(ir.Constant(vector, None), arguments[4], integer(0))
        factors = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(integer, 4), None))
        product = builder.fmul(factors, builder.load(address(5), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(2), align=8), product, flags=["contract"])
        builder.store(total, address(0), align=8)

    return types.none(out, types.intp, a, types.intp, types.float64, b, types.intp), emit


@inlined
def _evaluate(tables: Array, cell: int, u: float, out: Array, at: int) -> None:
    """The four functions of a cell, by Horner's rule."""
    _fused(out, at, tables, 16 * cell + 8, u, tables, 16 * cell + 12)
    _fused(out, at, tables, 16 * cell + 4, u, out, at)
    _fused(out, at, tables, 16 * cell, u, out, at)


@jit
def _fill(cell: Array, u: Array, starts: Array, tables: Array, owners: Array, out: Array) -> None:
    values = np.empty(4)
    for p in range(len(cell)):
        for i in range(cell.shape[1]):
            _evaluate(tables, cell[p, i], u[p, i], values, 0)
            for j in range(4):
                out[owners[starts[cell[p, i]] + j], i] += values[j]


@jit
def _combine(
    cell: Array, u: Array, starts: Array, tables: Array, owners: Array, coef: Array, out: Array
) -> None:
    cubics = np.zeros((len(starts), 4))
    for c in range(len(starts)):
        for power in range(4):
            for j in range(4):
                cubics[c, power] += tables[16 * c + 4 * power + j] * coef[starts[c] + j]
    for p in range(len(cell)):
        for i in range(cell.shape[1]):
            k, x = np.uint32(cell[p, i]), u[p, i]
            out[i] += cubics[k, 0] + x * (cubics[k, 1] + x * (cubics[k, 2] + x * cubics[k, 3]))


@jit
def _sums(
    cell: Array, u: Array, starts: Array, tables: Array, owners: Array, vectors: Array, out: Array
) -> None:
    size, n = len(owners), cell.shape[1]
    sums, values = np.zeros(len(vectors) * size), np.empty(4 * _CHUNK)
    slot = np.empty(_CHUNK, np.intp)
    for first in range(0, n, _CHUNK):
        count = min(_CHUNK, n - first)
        for p in range(len(cell)):
            cells, places = cell[p, first:], u[p, first:]
            for i in range(count):
                _evaluate(tables, cells[i], places[i], values, 4 * i)
                slot[i] = starts[np.uint32(cells[i])]
            for v in range(len(vectors)):
                vector = vectors[v, first:]
                for i in range(count):
                    at = v * size + slot[i]
                    _fused(sums, at, sums, at, vector[i], values, 4 * i)
    for v in range(len(vectors)):
        for s in range(size):
            out[v, owners[s]] += sums[v * size + s]


@jit
def _products(
    cell: Array, u: Array, starts: Array, tables: Array, owners: Array, weight: Array, out: Array
) -> None:
    size, (features, n) = len(owners), cell.shape
    gram, values = np.zeros(size * size), np.empty((features, 4 * _CHUNK))
    slot, weighted = np.empty((features, _CHUNK), np.intp), np.empty(4 * _CHUNK)
    for first in range(0, n, _CHUNK):
        count = min(_CHUNK, n - first)
        for p in range(features):
            cells, places, mine, rows = cell[p, first:], u[p, first:], values[p], slot[p]
            for i in range(count):
                _evaluate(tables, cells[i], places[i], mine, 4 * i)
                rows[i] = starts[np.uint32(cells[i])]
            for q in range(p + 1):
                theirs, columns, weights = values[q], slot[q], weight[first:]
                if q == 0 or q == p:  # adding the transpose will count a feature's own twice
                    share = 0.5 if q == p else 1.0
                    for i in range(count):
                        for j in range(4):
                            weighted[4 * i + j] = share * weights[i] * mine[4 * i + j]
                for i in range(count):
                    for j in range(4):
                        at = (rows[i] + j) * size + columns[i]
                        _fused(gram, at, gram, at, weighted[4 * i + j], theirs, 4 * i)
    for s in range(size):
        for t in range(size):
            if gram[s * size + t] != 0:
                out[owners[s], owners[t]] += gram[s * size + t]
                out[owners[t], owners[s]] += gram[s * size + t]


@jit
def _forms(
    cell: Array,
    u: Array,
    starts: Array,
    tables: Array,
    owners: Array,
    within: Array,
    beside: Array,
    others: Array,
    out: Array,
) -> None:
    """Add each row's quadratic form, but for the part among the other functions."""
    size, (features, n) = len(owners), cell.shape
    values, total, slot = np.empty(4 * features), np.empty(4), np.empty(features, np.intp)
    for i in range(n):
        for p in range(features):
            _evaluate(tables, cell[p, i], u[p, i], values, 4 * p)
            slot[p], total[:] = starts[cell[p, i]], 0.0
            for k in range(len(others)):
                _fused(total, 0, total, 0, 2 * others[k, i], beside, k * size + slot[p])
            for q in range(p + 1):
                for j in range(4):
                    factor = values[4 * q + j] * (1 if q == p else 2)
                    _fused(total, 0, total, 0, factor, within, (slot[q] + j) * size + slot[p])
            for j in range(4):
                out[i] += total[j] * values[4 * p + j]
