"""The posterior of a function in a finite basis."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.solvers.linalg import squared_lengths


@saved("basis_function")
@dataclass(frozen=True)
class BasisPosterior:
    design: ModelBasis
    coef: Array
    root: Array  # the covariance of `coef` is root root'
    rest: Array  # multiplies each feature's remainder: one over its penalty
    means: Array  # of the raw functions, over the training rows
    owners: Array  # the term of each feature, and then of each offset
    n_doubts: int = 0  # the last columns of `root` stand for not knowing the penalties

    @property
    def basis(self) -> "BasisPosterior":
        """The function without any levels outside the basis, of which this one has none."""
        return self

    @property
    def block_size(self) -> int:
        return self.design.block_size

    def mean(self, functionals: Functionals) -> Array:
        mean = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.design.block_size):
            mean[rows] = self.coef @ functionals[rows].of(self.design.matrix)
        return mean + self.design.offset(functionals.points)

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.design.block_size):
            variance[rows] = squared_lengths(self.root, functionals[rows].of(self.design.matrix))
            variance[rows] += self.rest_variance(functionals[rows])
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        return self.covariance_of(self.loadings(functionals)) + self.rest_covariance(functionals)

    def loadings(self, functionals: Functionals) -> Array:
        """How the functionals depend on the coefficients. Those of the functions that were fitted
        together may be added, each times a factor for every row."""
        return self.root.T @ functionals.of(self.design.matrix)

    def variance_of(self, loadings: Array) -> Array:
        return np.einsum("ij,ij->j", loadings, loadings)

    def covariance_of(self, loadings: Array) -> Array:
        return loadings.T @ loadings

    def less(self, other: "BasisPosterior", rest: Array) -> "BasisPosterior":
        """The difference from a function that was fitted with this one, in the same basis."""
        return replace(self, coef=self.coef - other.coef, root=self.root - other.root, rest=rest)

    def rest_variance(self, functionals: Functionals) -> Array | float:
        """The prior's variance outside the basis."""
        pairs = zip(self.design.features, self.rest)
        return sum(factor * part.rest_variance(functionals) for part, factor in pairs if factor)

    def rest_covariance(self, functionals: Functionals) -> Array | float:
        pairs = zip(self.design.features, self.rest)
        return sum(factor * part.rest_covariance(functionals) for part, factor in pairs if factor)

    @property
    def intercept(self) -> float:
        return float(self.means @ self.coef)

    @property
    def intercept_variance(self) -> float:
        return float(np.sum((self.means @ self.root) ** 2))

    def given_penalties(self) -> "BasisPosterior":
        """The posterior within the basis at known penalties, from which leverage follows."""
        root = self.root[:, : self.root.shape[1] - self.n_doubts]
        return replace(self, root=root, rest=np.zeros_like(self.rest), n_doubts=0)

    def knots(self) -> Array:
        """Of a function in one basis of B-splines; if periodic, those of one period."""
        basis: Any = self.design.features[0].basis
        return basis.breaks[:-1] if basis.periodic else basis.breaks

    def term_mean(self, index: int, table: Array) -> Array:
        """The values of one term at some rows, up to a constant."""
        return self.term(index).mean(Functionals(table))

    def term(self, index: int) -> "BasisPosterior":
        """One term, centred on the training rows."""
        design, count = self.design, len(self.design.features)
        offsets = tuple(compress(design.offsets, self.owners[count:] == index))
        return self.part(np.flatnonzero(self.owners[:count] == index), offsets)

    def part(self, own: Array, offsets: tuple[int, ...] = ()) -> "BasisPosterior":
        """The sum of the features at these positions, centred on the training rows."""
        rows = np.r_[(0, *(self.design.slices[i] for i in own))]
        coef = self.coef[rows]
        root = self.root[rows]
        means = self.means[rows]
        coef[0] = -means[1:] @ coef[1:]
        root[0] = -means[1:] @ root[1:]
        design = ModelBasis(tuple(self.design.features[i] for i in own), offsets)
        return _Part(
            design, coef, root, self.rest[own], means, self.owners[own], self.n_doubts, self
        )


@dataclass(frozen=True)
class _Part(BasisPosterior):
    """Some of a model's features. Their own intercept is zero, so they speak of the model's."""

    whole: Any = None

    @property
    def intercept_variance(self) -> float:
        return self.whole.intercept_variance
