"""The kernel of splines on the unit sphere (Wahba 1990, section 2.2). Points are in degrees."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist
from scipy.special import cosdg, sindg, spence

from splinesk._arrays import Array
from splinesk._saving import saved


@saved("sphere_kernel")
@dataclass(frozen=True)
class SphereKernel:
    """4 pi times (2.2.8): the exact kernel of the iterated Laplacian."""

    order: int

    is_definite = True
    log_unit = float(-np.log(4 * np.pi))

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        squared = cdist(self.embed(centres), self.embed(points), "sqeuclidean")
        if self.order == 2:
            return spence(squared / 4) + (1 - np.pi**2 / 6)
        return _tabulated(self.order)(np.sqrt(squared))

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        return np.ones((1, len(points)))

    def embed(self, points: Array) -> Array:
        return unit_vectors(points)


def unit_vectors(points: Array) -> Array:
    latitude, longitude = points.T
    if (np.abs(latitude) > 90).any():
        raise ValueError(
            f"Latitude must lie between -90 and 90 degrees; got {np.abs(latitude).max():g}. "
            "The columns are latitude, then longitude."
        )
    ring, longitude = cosdg(latitude), longitude % 360
    return np.column_stack([ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)])


def canonical(points: Array) -> Array:
    """One name for each place: longitude in [0, 360), and 0 at the poles."""
    latitude, longitude = points.T
    return np.column_stack([latitude, np.where(np.abs(latitude) == 90, 0.0, longitude % 360)])


@cache
def _tabulated(order: int) -> CubicSpline:
    """The Legendre series against chord length, to about 1e-14; it has no closed form."""
    degree = np.arange(1.0, 10 ** (7.5 / (order - 1)))
    chord = np.linspace(0, 2, 4001)
    coef = np.r_[0, (2 * degree + 1) / (degree * (degree + 1)) ** order]
    return CubicSpline(chord, legendre.legval(1 - chord**2 / 2, coef))
