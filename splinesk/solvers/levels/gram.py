"""The cross-products of a basis and many levels, without a dense matrix of levels by levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.levels.matrices import BlockPattern, Mixed, Pooled, Sparse


@dataclass(frozen=True)
class Layout:
    """The coefficients of the levels: a run for each term."""

    sizes: list[int]  # of the runs, the crossed ones first
    n_crossed: int  # coefficients
    pattern: BlockPattern  # of the others' cross-products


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

    def __neg__(self) -> "LevelGram":
        return LevelGram(self.layout, -self.basis, -self.cross, -self.levels)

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
        is_single = len(self.layout.sizes) == 1
        return (Pooled.of(self.edge.dense, self.blocks) if is_single else None) or self.edge

    @cached_property
    def blocks(self) -> Array:
        """The blocked levels with each other, as entries of the layout's pattern."""
        cut = self.layout.n_crossed
        return self.layout.pattern.entries(self.levels[cut:, cut:])
