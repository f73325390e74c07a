"""Thin-plate kernels in any dimension and of any real order (Wahba 1990, section 2.4)."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil, comb

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma

from splinesk._arrays import Array
from splinesk._saving import saved

_TINY = 1e-300  # added to squared distances, so that r^2 log r is 0 at r = 0


def polynomial_degree(order: float, dimension: int) -> int:
    """Below the order; at least 1 for Duchon's r^2 log r, which is not positive without lines."""
    return max(ceil(order) - 1, int(2 * order <= dimension))


def null_dim(order: float, dimension: int) -> int:
    return comb(dimension + polynomial_degree(order, dimension), dimension)


def monomial_powers(order: float, dimension: int) -> Array:
    """One row of exponents for each unpenalized monomial, by rising degree."""
    degrees = range(polynomial_degree(order, dimension) + 1)
    factors = (f for k in degrees for f in combinations_with_replacement(range(dimension), k))
    return np.array([np.bincount(np.array(f, int), minlength=dimension) for f in factors])


@saved("thin_plate_kernel")
@dataclass(frozen=True)
class ThinPlateKernel:
    order: float
    centre: Array
    scale: Array  # of each coordinate
    powers: Array
    unit: float = 1.0  # the length, in the penalty's units, of one scaled unit

    is_definite = False

    @property
    def exponent(self) -> float:
        """2m - d; where that is not positive, the 2 of Duchon's r^2 log r."""
        exponent = round(2 * self.order - len(self.centre), 9)
        return exponent if exponent > 0 else 2.0

    @property
    def log_unit(self) -> float:
        """Holds the size of the constant in (2.4.10); the kernel itself keeps only its sign."""
        m, d, half = self.order, len(self.centre), self.exponent / 2
        if 2 * m <= d:
            constant = 1.0
        else:
            factor = 2 / gamma(half + 1) if half % 1 == 0 else abs(gamma(-half))
            constant = factor / (4**m * np.pi ** (d / 2) * gamma(m))
        return float(np.log(constant) + self.exponent * np.log(self.unit))

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        a = self.embed(centres)
        b = self.embed(points)
        half = self.exponent / 2
        squared = self._squared_distances(a, b)
        sign = (-1.0) ** (int(half) + 1)
        if derivative == 1:
            outer = 2 * half if half % 1 else half * np.log(squared) + 1
            offsets = (b[:, axis] - a[:, axis, None]) / self.scale[axis]
            return sign * outer * squared ** (half - 1) * offsets
        if half % 1:
            return np.multiply(squared**half, sign, out=squared)
        kernel = np.log(squared)
        kernel *= squared if half == 1 else squared**half
        kernel *= sign / 2
        return kernel

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        scaled, powers = self.embed(points).T, self.powers.copy()
        values = np.ones((len(powers), len(points)))
        if derivative:
            values *= powers[:, axis, None] / self.scale[axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        for row, column in zip(*np.nonzero(powers)):
            values[row] *= scaled[column] ** int(powers[row, column])
        return values

    def embed(self, points: Array) -> Array:
        return (points - self.centre) / self.scale

    def _squared_distances(self, a: Array, b: Array) -> Array:
        squared = cdist(a, b, "sqeuclidean")
        squared += _TINY
        return squared
