"""Gauss's rules along lines and over boxes, for functions of several variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy.sparse import csr_array

from splinesk._arrays import Array, blocks, require_memory

# On panels as wide as the gaps between its centres, this integrates a thin-plate fit to 5 digits.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
BLOCK = 1024  # nodes at a time, so that a large basis's values at them stay small


@dataclass(frozen=True)
class Nodes:
    """Functionals that are weighted sums of values: row i owns the next `counts[i]` points."""

    points: Array
    weights: Array
    counts: Array

    @classmethod
    def at_points(cls, points: Array) -> "Nodes":
        return cls(points, np.ones(len(points)), np.ones(len(points), int))

    @classmethod
    def along_lines(cls, start: Array, stop: Array, width: Array) -> "Nodes":
        """Integrals by arc length. `width` is that of a panel, in each coordinate."""
        steps = stop - start
        rules = [
            _unit_rule(*each) for each in _panels(np.linalg.norm(steps / width, axis=1)[:, None])
        ]
        points = [a + u * step for a, step, (u, _) in zip(start, steps, rules)]
        lengths = np.linalg.norm(steps, axis=1)
        return cls._joined(points, [length * w for length, (_, w) in zip(lengths, rules)])

    @classmethod
    def over_boxes(cls, corner: Array, opposite: Array, width: Array) -> "Nodes":
        """Means, not integrals. A side may have no length."""
        sides = opposite - corner
        rules = [_unit_rule(*each) for each in _panels(np.abs(sides) / width)]
        points = [a + u * side for a, side, (u, _) in zip(corner, sides, rules)]
        return cls._joined(points, [w for _, w in rules])

    @classmethod
    def _joined(cls, points: list[Array], weights: list[Array]) -> "Nodes":
        return cls(np.vstack(points), np.concatenate(weights), np.array([*map(len, weights)]))

    def apply(self, functions: Callable[[Array], Array]) -> Array:
        """Shape (functions, rows), where `functions(points)` has shape (functions, points)."""
        rows = np.repeat(np.arange(len(self.counts)), self.counts)
        result = np.zeros((len(self.counts), len(functions(self.points[:1]))))
        for part in blocks(len(rows), BLOCK):
            own = rows[part]
            sums = csr_array((self.weights[part], (own - own[0], np.arange(len(own)))))
            result[own[0] : own[-1] + 1] += sums @ functions(self.points[part]).T
        return result.T

    def gram(self, functions: Callable[[Array], Array]) -> Array:
        """The weighted sums of the functions' products, over all the points."""
        parts = blocks(len(self.points), BLOCK)
        roots = (functions(self.points[part]) * np.sqrt(self.weights[part]) for part in parts)
        return reduce(np.add, (root @ root.T for root in roots))

    def twice(self, kernel: Callable[[Array, Array], Array], pairwise: bool) -> Array:
        """Both arguments of a kernel that is 0 on its diagonal: for all pairs of rows, or each."""
        if pairwise:
            return self.apply(lambda a: self.apply(lambda b: kernel(b, a)).T)
        result, ends = np.zeros(len(self.counts)), self.counts.cumsum()
        for row in np.flatnonzero(self.counts > 1):
            own = slice(ends[row] - self.counts[row], ends[row])
            points, weights = self.points[own], self.weights[own]
            for part in blocks(len(points), BLOCK):
                result[row] += weights @ kernel(points[part], points) @ weights[part]
        return result


def _panels(lengths: Array) -> list[list[int]]:
    """How many panels each side of each row needs."""
    counts = np.ceil(lengths)
    nodes = np.maximum(len(_NODES) * counts, 1).prod(axis=1)
    require_memory(
        (2 * lengths.shape[1] + 8) * nodes.sum() + 3 * BLOCK * nodes.max(),
        f"Integrating over {nodes.sum():,.0f} nodes",
        "Use a smaller n_basis, and keep the rows of X near the domain.",
    )
    return counts.astype(int).tolist()


@cache
def _unit_side(panels: int) -> tuple[Array, Array]:
    if not panels:
        return np.zeros(1), np.ones(1)
    nodes = (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels
    return nodes, np.tile(_WEIGHTS / (2 * panels), panels)


def _unit_rule(*panels: int) -> tuple[Array, Array]:
    """The product rule on the unit cube."""
    nodes, weights = zip(*map(_unit_side, panels))
    return lattice(*nodes), reduce(np.multiply.outer, weights).ravel()


def lattice(*sides: Array) -> Array:
    """Every combination of the coordinates, one a row."""
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))
