"""A kernel that the user supplies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved


@saved("custom_kernel")
@dataclass(frozen=True)
class CustomKernel:
    function: Callable[[Array, Array], Array]

    is_definite = True
    log_unit = 0.0

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        matrix = np.array(self.function(centres, points), dtype=float)
        if matrix.shape != (len(centres), len(points)) or not np.isfinite(matrix).all():
            raise ValueError(
                "kernel(A, B) must return finite numbers in an array of shape (len(A), len(B)) = "
                f"{len(centres), len(points)}; got shape {matrix.shape}, or NaN or infinity."
            )
        return matrix

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        return np.ones((1, len(points)))

    def embed(self, points: Array) -> Array:
        return points
