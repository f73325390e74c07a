"""Vector spherical harmonics (Wahba 1990, section 2.3). Points are in degrees."""

from dataclasses import dataclass

import numpy as np
from scipy.special import cosdg, sindg

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.sphere import unit_vectors

EAST, NORTH, VORTICITY, DIVERGENCE = range(4)


@saved("vector_harmonics")
@dataclass(frozen=True)
class VectorHarmonics:
    """The fields of each harmonic as a stream function, and then as a velocity potential.

    A point is a latitude, a longitude, and which of the four quantities above is meant.
    """

    max_degree: int

    @property
    def degrees(self) -> Array:
        """Of each harmonic, in the order of `_harmonics`."""
        top = self.max_degree + 1
        return np.array(
            [n for m in range(top) for n in range(max(m, 1), top) for _ in range(1 + (m > 0))]
        )

    @property
    def size(self) -> int:
        return 2 * self.max_degree * (self.max_degree + 2)

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        unit_vectors(points[:, :2])  # checks the latitudes
        value, north, east = self._harmonics(*points[:, :2].T)
        laplacian = -(self.degrees * (self.degrees + 1))[:, None] * value
        quantity = [points[:, 2] == code for code in range(4)]
        out[: len(value)] = np.select(quantity, [-north, east, laplacian, 0.0])  # (2.3.1), (2.3.3)
        out[len(value) :] = np.select(quantity, [east, north, 0.0, laplacian])

    def _harmonics(self, latitude: Array, longitude: Array) -> Array:
        """Each orthonormal harmonic, and its slopes to the north and to the east."""
        sine = sindg(latitude)
        cosine = cosdg(latitude)
        top = self.max_degree
        # From order 1 the Legendre functions are kept divided by the cosine, for the poles' sake.
        seed = np.full(len(sine), np.sqrt(3 / (4 * np.pi)))
        zonal = _legendre(0, top, sine, seed / np.sqrt(3))
        first = _legendre(1, top, sine, seed)
        rows = [
            (zonal[n], np.sqrt(n * (n + 1) / 2) * first[n] * cosine, 0 * sine)
            for n in range(1, top + 1)
        ]
        for m in range(1, top + 1):
            column = _legendre(m, top, sine, seed)
            waves = cosdg(m * longitude), sindg(m * longitude)
            for n in range(m, top + 1):
                below = np.sqrt((2 * n + 1) * (n * n - m * m) / (2 * n - 1)) * column[n - 1]
                for wave, turned in (waves[0], -waves[1]), (waves[1], waves[0]):
                    north = (below - n * sine * column[n]) * wave
                    rows.append((column[n] * cosine * wave, north, m * column[n] * turned))
            seed = seed * cosine * np.sqrt((2 * m + 3) / (2 * m + 2))
        return np.array(rows).swapaxes(0, 1)


def _legendre(m: int, top: int, sine: Array, seed: Array) -> dict[int, Array]:
    """The normalized functions of order m by degree, from the one of degree m."""
    column = {m - 1: 0 * seed, m: seed}
    for n in range(m + 1, top + 1):
        lag = np.sqrt(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1))
        lead = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        column[n] = lead * (sine * column[n - 1] - lag * column[n - 2])
    return column
