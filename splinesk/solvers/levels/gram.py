"""The cross-products of a basis and many levels, without a dense matrix of levels by levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk.solvers.levels.matrices import BlockPattern, Mixed, Pooled, Sparse, diagonal_matrix
from splinesk.solvers.reduced.matrices import Matrix


@dataclass(frozen=True)
class Layout:
    """The coefficients of the levels: a run for each term."""

    sizes: list[int]  # of the runs, the crossed ones first
    n_crossed: int  # coefficients
    labels: Array  # the block of each of the others

    @cached_property
    def pattern(self) -> BlockPattern:
        """Of the cross-products of those others."""
        return BlockPattern.of(self.labels)

    def repeated(self, counts: Array) -> "Layout":
        """With each coefficient as many times in a row as its run has predictors."""
        each = np.repeat(counts, self.sizes)
        crossed, blocked = np.split(each, [self.n_crossed])
        sizes = np.multiply(self.sizes, counts).tolist()
        return Layout(sizes, int(crossed.sum()), np.repeat(self.labels, blocked))

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.sizes, self.n_crossed, self.labels)  # each part of the rows sends one


@dataclass(frozen=True)
class LevelGram:
    """A symmetric matrix that multiplies arrays as if it were one."""

    layout: Layout
    basis: Array  # the basis with itself
    cross: Array  # the levels with the basis
    levels: Sparse  # the levels with each other

    __array_ufunc__ = None  # so that array @ gram comes to `__rmatmul__`

    def __len__(self) -> int:
        return len(self.basis) + len(self.cross)

    def __matmul__(self, right: Array) -> Array:
        top, bottom = np.split(right, [len(self.basis)])
        upper = self.basis @ top + self.cross.T @ bottom
        return np.concatenate([upper, self.cross @ top + self.levels @ bottom])

    def __rmatmul__(self, left: Array) -> Array:
        return (self @ left.T).T

    def __add__(self, other: "LevelGram") -> "LevelGram":
        sums = self.basis + other.basis, self.cross + other.cross, self.levels + other.levels
        return LevelGram(self.layout, *sums)

    def __getitem__(self, key: Any) -> Any:
        """The whole row of one basis function, or entries among the basis functions."""
        return (
            np.r_[self.basis[key], self.cross[:, key]] if isinstance(key, int) else self.basis[key]
        )

    def sum(self) -> float:
        return self.basis.sum() + 2 * self.cross.sum() + self.levels.sum()

    def diagonal(self) -> Array:
        return np.r_[self.basis.diagonal(), self.levels.diagonal()]

    def transformed(self, transform: Array) -> "LevelGram":
        """For combinations of the basis functions."""
        basis = transform.T @ self.basis @ transform
        return replace(self, basis=basis, cross=self.cross @ transform)

    @cached_property
    def corner(self) -> Array:
        """The border with itself."""
        cut = self.layout.n_crossed
        cross, crossed = self.cross[:cut], self.levels[:cut, :cut].toarray()
        return np.block([[self.basis, cross.T], [cross, crossed]])

    @cached_property
    def edge(self) -> Mixed:
        """The blocked levels with the border."""
        cut = self.layout.n_crossed
        return Mixed(self.cross[cut:], self.levels[cut:, :cut])

    @cached_property
    def summed_edge(self) -> Mixed | Pooled:
        """The edge, in the quickest form that gives sums over the levels."""
        is_single = len(self.layout.sizes) == 1 and self.layout.pattern.is_diagonal
        return (Pooled.of(self.edge.dense, self.blocks) if is_single else None) or self.edge

    @cached_property
    def blocks(self) -> Array:
        """The blocked levels with each other, as entries of the layout's pattern."""
        cut = self.layout.n_crossed
        return self.layout.pattern.entries(self.levels[cut:, cut:])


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

    def products(
        self, weight: Array, vectors: Array, known: Array | None = None
    ) -> tuple[Any, Array]:
        own, sums = self.basis.products(weight, vectors)
        weighted = self._by_level @ diagonal_matrix(weight)
        cross = weighted @ self.columns
        cross = cross.toarray() if sparse.issparse(cross) else cross
        gram = LevelGram(self.layout, own, cross, weighted @ self.levels)
        return gram, np.hstack([sums, vectors @ self.levels])

    @cached_property
    def _by_level(self) -> Sparse:
        return self.levels.T.tocsr()
