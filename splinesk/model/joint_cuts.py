"""Shapes that bind several terms together: a surface, the curves of `by`, or an ordered factor.

Along the constrained column the terms are polynomials in pieces, whose Bernstein coefficients are
bounded as for a single curve. The other columns take the values of a grid. Interactions in
different columns add up, so their sum is at its worst where each of them is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LevelBasis, LineBasis
from splinesk.bases.shapes import Shape, bernstein
from splinesk.data.schema import GAP, OTHERS
from splinesk.model.basis import ModelBasis
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.reduced.inequalities import SLACK
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext

_PIECES = 24  # along a column in which a kernel is interpolated by cubics
_GRID = 65  # values of a smooth column across the constrained one
_MOST_LINES = 300  # in the grid of several such columns


@dataclass(frozen=True)
class _Block:
    """Some features, at the nodes of each piece and on each line of a grid."""

    values: Array  # (functions, lines, pieces, nodes)
    transform: Array  # from the coefficients to those functions


@dataclass(frozen=True)
class JointCuts:
    """The `Cuts` of one shape on a sum of blocks."""

    blocks: list[_Block]
    control: Array  # from a piece's values at its nodes to what must be bounded
    shape: Shape
    level: Array  # what a bound sees beside the blocks

    @property
    def pins(self) -> Array:
        """The rows that are held at a value."""
        block = self.blocks[0]
        rows = block.values[:, :, 0, 0].T @ block.transform + self.level
        return rows[: len(rows) * (self.shape.place is not None)]

    def broken(self, coef: Array, size: Array) -> tuple[Array, Array]:
        sign, bound = self.shape.sign, self.shape.sign * self.shape.bound
        each = [np.tensordot(b.transform @ coef, b.values, 1) @ self.control.T for b in self.blocks]
        terms = sum(np.abs(b.transform) @ size @ _largest(b.values) for b in self.blocks)
        slack = SLACK * (terms * np.abs(self.control).sum(axis=1).max() + abs(bound))
        # Every line of the first block is looked at, with the other blocks at their worst.
        worst = [np.argmin(sign * values, axis=0) for values in each[1:]]
        others = sum((sign * values).min(axis=0) for values in each[1:])
        violation = bound - sign * (each[0] + self.level @ coef) - others - slack
        place, most = violation.argmax(axis=2), violation.max(axis=2)
        padded = np.pad(most, ((1, 1), (0, 0)), constant_values=-np.inf)
        line, piece = np.nonzero((most > 0) & (most > padded[:-2]) & (most >= padded[2:]))
        chosen = np.argsort(-most[line, piece])[: len(coef)]
        line, piece = line[chosen], piece[chosen]
        at, rows = place[line, piece], np.tile(self.level, (len(line), 1))
        for block, lines in zip(self.blocks, [line, *(w[piece, at] for w in worst)]):
            raw = np.einsum("frn,rn->rf", block.values[:, lines, piece], self.control[at])
            rows += raw @ block.transform
        return sign * rows, np.full(len(rows), bound)


def _largest(values: Array) -> Array:
    return np.abs(values[:, :: max(values.shape[1] // 8, 1)]).max(axis=(1, 2, 3), initial=0)


@dataclass(frozen=True)
class JointShapes:
    """Finds the terms that each joint shape binds, and evaluates them."""

    terms: list[Term]
    context: TermContext
    design: PenalizedDesign
    means: Array  # of the raw functions
    transform: Array  # from the coefficients to the raw functions

    def cuts(self) -> Iterator[tuple[JointCuts, list[int]]]:
        """Each family of inequalities, with the positions of the features that it binds."""
        find = self.context.find
        groups: dict[tuple[int, Shape, int], list[int]] = {}
        for j, term in enumerate(self.terms):
            own = [*map(find, term._keys())]
            for key, shape in term._joint_shapes():
                if (column := own[0] if key is None else find(key)) not in own:
                    raise ValueError(
                        f"The constraint of {term!r} names {key!r}, which is none of its columns."
                    )
                # Bounds belong to one surface, but a direction to all that share the column.
                is_shared = shape.derivative == 1 and self._multiplier(j) is None
                groups.setdefault((column, shape, -1 if is_shared else j), []).append(j)
        for (column, shape, _), members in groups.items():
            yield self._family(column, shape, members)

    def _multiplier(self, term: int) -> int | None:
        """The column of a numeric `by`."""
        by = self.terms[term]._by()
        column = None if by is None else self.context.find(by)
        return None if column is None or self._levels(column) else column

    def _levels(self, column: int) -> tuple[Any, ...]:
        return self.context.data.schema.fields[column].levels

    def _columns(self, term: int) -> set[int]:
        return set(map(self.context.find, self.terms[term]._all_keys()))

    def _family(self, column: int, shape: Shape, members: list[int]) -> tuple[JointCuts, list[int]]:
        owners = [j for j, _ in self.design.components]
        members = sorted(members, key=lambda j: -len(self._columns(j)))
        groups: dict[int, list[int]] = {}
        for i, owner in enumerate(owners):
            for j in members:
                is_within = self._columns(owner) <= self._columns(j) and not (
                    shape.derivative and column not in self._columns(owner)
                )
                if owner == j or (is_within and self._multiplier(j) is None):
                    groups.setdefault(j, []).append(i)
                    break
        features = [i for group in groups.values() for i in group]
        nodes, control = self._along(column, shape, features)
        blocks = [self._block(j, own, column, nodes) for j, own in groups.items()]
        level = np.zeros(self.transform.shape[1])
        if shape.derivative == 0 and self._multiplier(members[0]) is None:
            others = self.means.copy()
            others[self._rows(features)] = 0.0
            level = others @ self.transform
        return JointCuts(blocks, control, shape, level), features

    def _rows(self, features: list[int]) -> Array:
        return np.r_[tuple(self.design.basis.slices[i] for i in features)]

    def _bases(self, column: int, features: list[int]) -> list[Any]:
        """The bases of some features' margins in a column."""
        margins = (m for i in features for m in self.design.basis.features[i].margins)
        return [margin.basis for margin in margins if column in margin.columns]

    def _breaks(self, column: int, features: list[int]) -> tuple[Array, int]:
        """Where the features change polynomial along a numeric column, and their degree."""
        ends, breaks, degree = self.context.data.bounds[:, column], [], 1
        for basis in self._bases(column, features):
            if isinstance(basis, BrokenLineBasis):
                breaks.append(basis.knots)
            elif isinstance(basis, BSplineBasis):
                breaks, degree = [*breaks, basis.breaks], max(degree, basis.degree)
            elif isinstance(basis, LineBasis):
                breaks.append(ends)
            else:
                breaks, degree = (
                    [*breaks, np.linspace(ends[0], ends[1], _PIECES + 1)],
                    max(degree, 3),
                )
        return np.unique(np.concatenate(breaks)), degree

    def _along(self, column: int, shape: Shape, features: list[int]) -> tuple[Array, Array]:
        """The nodes of each piece, and the matrix from their values to what is bounded."""
        if shape.place is not None:
            return np.array([[shape.place]]), np.ones((1, 1))
        if levels := self._levels(column):
            codes = np.flatnonzero([level not in (GAP, OTHERS) for level in levels])
            breaks, degree = codes.astype(float), 1
        else:
            breaks, degree = self._breaks(column, features)
        breaks = breaks if len(breaks) > 1 else np.resize(breaks, 2)
        places = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
        nodes = np.outer(breaks[:-1], 1 - places) + np.outer(breaks[1:], places)
        to_powers = np.linalg.inv(np.vander(places, increasing=True))
        return nodes, bernstein(degree, shape.derivative) @ to_powers

    def _across(self, term: int, features: list[int], columns: list[int]) -> Array:
        """The values that the other columns take: all that matter, or else a grid."""
        data, exact, smooth = self.context.data, {}, []
        for column in columns:
            bases = self._bases(column, features)
            if column == self._multiplier(term):
                exact[column] = np.ones(1)
            elif any(isinstance(basis, LevelBasis) for basis in bases):
                exact[column] = np.arange(len(self._levels(column)), dtype=float)
            elif (found := self._breaks(column, features))[1] == 1:
                exact[column] = np.r_[found[0], [np.nan] * data.schema.fields[column].takes_gaps]
            else:
                smooth.append(column)
        count = min(_GRID, int(_MOST_LINES ** (1 / max(len(smooth), 1))))
        low, high = data.bounds
        axes = exact | {j: np.linspace(low[j], high[j], max(count, 2)) for j in smooth}
        way_out = "Constrain an interaction of fewer columns, or of factors with fewer levels."
        require_memory(len(columns) * prod(map(len, axes.values())), "This grid", way_out)
        return np.array(list(product(*(axes[column] for column in columns))))

    def _block(self, term: int, features: list[int], column: int, nodes: Array) -> _Block:
        data, rows = self.context.data, self._rows(features)
        others = sorted(self._columns(term) - {column})
        lines = self._across(term, features, others)
        what = f"The constraint of {self.design.names[term]!r}"
        way_out = "Use a smaller n_basis, fewer columns, or factors with fewer levels."
        require_memory(2.0 * len(rows) * len(lines) * nodes.size, what, way_out)
        table = np.zeros((len(lines) * nodes.size, data.table.shape[1]))
        table[:, others] = np.repeat(lines, nodes.size, axis=0)
        table[:, column] = np.tile(nodes.ravel(), len(lines))
        basis = ModelBasis(tuple(self.design.basis.features[i] for i in features))
        values = basis.matrix(table)[1:].reshape(len(rows), len(lines), *nodes.shape)
        return _Block(values, self.transform[rows])
