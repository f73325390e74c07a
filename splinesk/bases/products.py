"""Products of subspaces, for interactions and varying coefficients (Wahba 1990, section 10.2).

Their points are whole rows of the table.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.fixed import LevelBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.interface import Basis, evaluate
from splinesk.bases.outside import OutsidePrior


@saved("feature")
@dataclass(frozen=True)
class Feature:
    """A basis on some columns of the table."""

    columns: tuple[int, ...]
    basis: Basis
    remainder: OutsidePrior | None = None
    remainder_scale: float = 1.0

    @property
    def margins(self) -> tuple["Feature", ...]:
        """The features of which this is a product, or else itself."""
        product = getattr(self.basis, "kernel", self.basis)
        if not isinstance(product, ProductBasis | ProductKernel):
            return (self,)
        return tuple(factor.feature for factor in product.factors)

    @property
    def level_counts(self) -> dict[int, int]:
        """The number of levels of each categorical column that it depends on."""
        return {m.columns[0]: m.basis.size for m in self.margins if isinstance(m.basis, LevelBasis)}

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

    def rest_variance(self, functionals: Functionals) -> Array | float:
        if self.remainder is None:
            return 0.0
        return self.remainder_scale * self.remainder.variance(self._own(functionals))

    def rest_covariance(self, functionals: Functionals) -> Array | float:
        if self.remainder is None:
            return 0.0
        return self.remainder_scale * self.remainder.covariance(self._own(functionals))

    def _own(self, functionals: Functionals) -> Functionals:
        return replace(functionals, points=self.points(functionals.points))


@saved("subspace")
@dataclass(frozen=True)
class Subspace:
    """Combinations of a feature's functions, independent and of unit variance under the prior."""

    feature: Feature
    combinations: Array
    is_penalized: bool

    @property
    def has_rest(self) -> bool:
        return self.is_penalized and self.feature.remainder is not None

    def is_along(self, axis: int) -> bool:
        return self.feature.columns == (axis,)

    def own(self, functionals: Functionals) -> Functionals:
        """What this factor of a product sees of some functionals."""
        return functionals if self.is_along(functionals.axis) else Functionals(functionals.points)

    def __call__(self, table: Array, derivative: int = 0, axis: int = 0) -> Array:
        """The combinations, differentiated if `axis` is the feature's one column."""
        basis, points = self.feature.basis, self.feature.points(table)
        if isinstance(basis, BrokenLineBasis):
            return basis.combine(self.combinations, points[:, 0])
        return self.combinations.T @ evaluate(basis, points, derivative * self.is_along(axis))

    def kernel(self, table: Array, other: Array) -> Array:
        rest = self.feature.rest(table, other) if self.has_rest else 0.0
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
            out *= factor(points, derivative, axis)[index]


@saved("product_remainder")
@dataclass(frozen=True)
class ProductRemainder(OutsidePrior):
    """The product of the margins' priors, less the product of the parts that their bases hold."""

    factors: tuple[Subspace, ...]

    def reaches(self, points: Array) -> Array:
        reaches = np.zeros(len(points), bool)
        for factor in self.factors:
            if factor.is_penalized and (remainder := factor.feature.remainder) is not None:
                reaches |= remainder.reaches(factor.feature.points(points))
        return reaches

    def _variance(self, functionals: Functionals) -> Array:
        return _excess(
            (
                (functionals.of(f) ** 2).sum(axis=0),
                f.feature.rest_variance(f.own(functionals)) if f.has_rest else 0,
            )
            for f in self.factors
        )

    def _covariance(self, functionals: Functionals) -> Array:
        return _excess(
            (
                functionals.of(f).T @ functionals.of(f),
                f.feature.rest_covariance(f.own(functionals)) if f.has_rest else 0,
            )
            for f in self.factors
        )


def _excess(pairs: Iterable[tuple[Array, Array | float]]) -> Array:
    """The product of the sums held + rest, less that of the held parts, without cancellation."""
    inside, excess = np.ones(()), np.zeros(())
    for held, rest in pairs:
        inside, excess = inside * held, excess * (held + rest) + inside * rest
    return excess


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
