"""The raw basis of a model, and a fitted function in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.kernels.probe import Probe, constant
from splinesk.kernels.products import Feature
from splinesk.solvers.linalg import squared_lengths

_BLOCK_ENTRIES = 2**18


@saved("design")
@dataclass(frozen=True)
class Design:
    """The constant and then each feature's functions. Derivatives need a model of one feature."""

    features: tuple[Feature, ...]
    offsets: tuple[int, ...] = ()

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([1, *(feature.basis.size for feature in self.features)]).tolist()
        return [slice(start, stop) for start, stop in zip(ends, ends[1:])]

    @property
    def size(self) -> int:
        return self.slices[-1].stop if self.features else 1

    @property
    def block_size(self) -> int:
        return max(_BLOCK_ENTRIES // self.size, 1024)

    def matrix(self, table: Array, derivative: int = 0, axis: int = 0) -> Array:
        """Shape (size, rows)."""
        matrix = np.zeros((self.size, len(table)))
        matrix[0] = constant(table, derivative, axis)
        for feature, rows in zip(self.features, self.slices):
            feature.basis.fill(matrix[rows], feature.points(table), derivative, axis)
        return matrix

    def offset(self, table: Array) -> Array | float:
        return table[:, self.offsets].sum(axis=1) if self.offsets else 0.0


@saved("basis_function")
@dataclass(frozen=True)
class BasisFunction:
    design: Design
    coef: Array
    root: Array  # the covariance of `coef` is root root'
    rest: Array  # multiplies each feature's remainder: one over its penalty
    means: Array  # of the raw functions, over the training rows
    owners: Array  # the term of each feature, and then of each offset
    n_doubts: int = 0  # the last columns of `root` stand for not knowing the penalties

    def mean(self, probe: Probe) -> Array:
        mean = np.empty(len(probe))
        for rows in blocks(len(probe), self.design.block_size):
            mean[rows] = self.coef @ probe[rows].of(self.design.matrix)
        return mean + self.design.offset(probe.points)

    def variance(self, probe: Probe) -> Array:
        variance = np.empty(len(probe))
        for rows in blocks(len(probe), self.design.block_size):
            variance[rows] = squared_lengths(self.root, probe[rows].of(self.design.matrix))
            for feature, factor in self._remainders(probe):
                variance[rows] += factor * feature.rest_variance(probe.points[rows])
        return variance

    def covariance(self, probe: Probe) -> Array:
        spread = self.root.T @ probe.of(self.design.matrix)
        covariance = spread.T @ spread
        for feature, factor in self._remainders(probe):
            rest = factor / 2 * np.asarray(feature.rest(probe.points, probe.points))
            covariance += rest + rest.T
        return covariance

    @property
    def intercept(self) -> float:
        return float(self.means @ self.coef)

    def given_penalties(self) -> "BasisFunction":
        return replace(self, root=self.root[:, : self.root.shape[1] - self.n_doubts], n_doubts=0)

    def knots(self) -> Array:
        """Of a function in one basis of B-splines; if periodic, those of one period."""
        basis: Any = self.design.features[0].basis
        return basis.breaks[:-1] if basis.periodic else basis.breaks

    def term(self, index: int) -> "BasisFunction":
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
        part = Design(tuple(design.features[i] for i in own), offsets)
        return replace(self, design=part, coef=coef, root=root, rest=self.rest[own], means=means)

    def _remainders(self, probe: Probe) -> list[tuple[Feature, float]]:
        pairs = zip(self.design.features, self.rest)
        return [pair for pair in pairs if pair[1] and probe.derivative == 0]
