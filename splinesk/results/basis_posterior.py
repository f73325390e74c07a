"""The posterior of a function in a finite basis."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.bases.products import Feature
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

    def mean(self, functionals: Functionals) -> Array:
        mean = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.design.block_size):
            mean[rows] = self.coef @ functionals[rows].of(self.design.matrix)
        return mean + self.design.offset(functionals.points)

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.design.block_size):
            variance[rows] = squared_lengths(self.root, functionals[rows].of(self.design.matrix))
            for feature, factor in self._remainders(functionals):
                variance[rows] += factor * feature.rest_variance(functionals.points[rows])
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        spread = self.root.T @ functionals.of(self.design.matrix)
        covariance = spread.T @ spread
        for feature, factor in self._remainders(functionals):
            rest = factor / 2 * np.asarray(feature.rest(functionals.points, functionals.points))
            covariance += rest + rest.T
        return covariance

    @property
    def intercept(self) -> float:
        return float(self.means @ self.coef)

    def given_penalties(self) -> "BasisPosterior":
        return replace(self, root=self.root[:, : self.root.shape[1] - self.n_doubts], n_doubts=0)

    def knots(self) -> Array:
        """Of a function in one basis of B-splines; if periodic, those of one period."""
        basis: Any = self.design.features[0].basis
        return basis.breaks[:-1] if basis.periodic else basis.breaks

    def term(self, index: int) -> "BasisPosterior":
        """One term, centred on the training rows."""
        design, count = self.design, len(self.design.features)
        own = np.flatnonzero(self.owners[:count] == index)
        rows = np.r_[(0, *(design.slices[i] for i in own))]
        coef = self.coef[rows]
        root = self.root[rows]
        means = self.means[rows]
        coef[0] = -means[1:] @ coef[1:]
        root[0] = -means[1:] @ root[1:]
        offsets = tuple(compress(design.offsets, self.owners[count:] == index))
        part = ModelBasis(tuple(design.features[i] for i in own), offsets)
        return replace(self, design=part, coef=coef, root=root, rest=self.rest[own], means=means)

    def _remainders(self, functionals: Functionals) -> list[tuple[Feature, float]]:
        pairs = zip(self.design.features, self.rest)
        return [pair for pair in pairs if pair[1] and functionals.derivative == 0]
