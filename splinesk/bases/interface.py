"""What a kernel and a basis provide. Both take points in the user's own units."""

from typing import Protocol

import numpy as np

from splinesk._arrays import Array


class Kernel(Protocol):
    """The prior covariance of a penalized subspace, with the functions that go unpenalized.

    The user's penalty J belongs to exp(log_unit) times this kernel.
    """

    @property
    def log_unit(self) -> float: ...

    @property
    def is_definite(self) -> bool:
        """False if it is positive only on contrasts that annihilate the null functions."""

    def __call__(self, points: Array, centres: Array, derivative: int = 0, axis: int = 0) -> Array:
        """Shape (centres, points), differentiated in `points`; -1 is an antiderivative."""

    def null(self, points: Array, derivative: int = 0, axis: int = 0) -> Array:
        """Shape (functions, points). The first function is the constant 1."""

    def embed(self, points: Array) -> Array:
        """Coordinates in which Euclidean distance means nearness."""


class Basis(Protocol):
    """Finitely many functions."""

    @property
    def size(self) -> int: ...

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        """Write the functions into `out`, which has shape (size, points) and holds zeros."""


def evaluate(basis: Basis, points: Array, derivative: int = 0) -> Array:
    out = np.zeros((basis.size, len(points)))
    basis.fill(out, points, derivative)
    return out
