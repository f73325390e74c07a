"""Products of subspaces, for interactions and varying coefficients (Wahba 1990, section 10.2).

Their points are whole rows of the table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.interface import Basis, evaluate
from splinesk.bases.sobolev import Tails


@saved("feature")
@dataclass(frozen=True)
class Feature:
    """A basis on some columns of the table."""

    columns: tuple[int, ...]
    basis: Basis
    remainder: Callable[[Array, Array], Array] | None = None  # the prior outside the basis
    remainder_scale: float = 1.0

    def points(self, table: Array) -> Array:
        first = self.columns[0]
        if self.columns == tuple(range(first, first + len(self.columns))):
            return table[:, first : first + len(self.columns)]
        return table[:, self.columns]

    def rest(self, table: Array, other: Array) -> Array | float:
        """The remainder's covariance between rows, of shape (other, table)."""
        if self.remainder is None:
            return 0.0
        return self.remainder_scale * self.remainder(self.points(table), self.points(other))

    def rest_variance(self, table: Array) -> Array:
        if isinstance(self.remainder, Tails):
            return self.remainder_scale * self.remainder.diagonal(self.points(table))
        parts = (self.rest(table[rows], table[rows]) for rows in blocks(len(table), 256))
        return np.concatenate([np.diag(part) for part in parts])


@saved("subspace")
@dataclass(frozen=True)
class Subspace:
    """Combinations of a feature's functions, independent and of unit variance under the prior."""

    feature: Feature
    combinations: Array
    is_penalized: bool

    def __call__(self, table: Array) -> Array:
        return self.combinations.T @ evaluate(self.feature.basis, self.feature.points(table))

    def kernel(self, table: Array, other: Array) -> Array:
        rest = self.feature.rest(table, other) if self.is_penalized else 0.0
        return self(other).T @ self(table) + rest


@saved("product_basis")
@dataclass(frozen=True)
class ProductBasis:
    factors: tuple[Subspace, ...]
    index: Array  # (factors, size): which function of each factor goes into each product

    @property
    def size(self) -> int:
        return self.index.shape[1]

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        out[:] = 1.0
        for factor, index in zip(self.factors, self.index):
            out *= factor(points)[index]


@saved("product_kernel")
@dataclass(frozen=True)
class ProductKernel:
    factors: tuple[Subspace, ...]

    is_definite = True
    log_unit = 0.0

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        return np.asarray(prod(factor.kernel(points, centres) for factor in self.factors))

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        return np.ones((1, len(points)))

    def embed(self, points: Array) -> Array:
        return points
