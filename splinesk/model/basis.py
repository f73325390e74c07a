"""The raw basis of a model: the functions that give the columns of its design matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import constant
from splinesk.bases.products import Feature

_BLOCK_ENTRIES = 2**18  # of a block of the design matrix, which then stays in cache


@saved("design")
@dataclass(frozen=True)
class ModelBasis:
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

    def shared_with(self, other: "ModelBasis") -> Array:
        """Mark the functions that another basis has too."""
        shared = [any(feature is each for each in other.features) for feature in self.features]
        return np.repeat([True, *shared], [1, *(feature.basis.size for feature in self.features)])

    def offset(self, table: Array) -> Array | float:
        return table[:, self.offsets].sum(axis=1) if self.offsets else 0.0
