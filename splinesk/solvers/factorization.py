"""What is needed of a factorized positive definite matrix, and the dense way to provide it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from splinesk._arrays import Array


class Factorization(Protocol):
    """A factorized matrix M.

    That is enough for a fit at given penalties, with its df and every criterion, and a banded or
    sparse factor can give it without forming the inverse.
    """

    @property
    def logdet(self) -> float:
        """The log of the determinant of M."""

    @property
    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse of M, from which the traces follow."""

    def solve(self, right: Array) -> Array:
        """The inverse of M, times a vector or some columns."""


@dataclass(frozen=True)
class DenseCholesky:
    """The `Factorization` of a dense matrix, kept as the inverse of its Cholesky factor."""

    inverse_root: Array  # an upper triangle R with R R' the inverse
    logdet: float

    @classmethod
    def of(cls, gram: Array, diagonal: Array) -> "DenseCholesky | None":
        """Factorize `gram` with its diagonal replaced. None if that is not positive definite."""
        scale = (diagonal + 1e-300) ** -0.5
        matrix = gram * scale * scale[:, None]
        matrix.flat[:: len(matrix) + 1] = 1.0
        factor, info = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if info != 0:
            return None
        logdet = 2 * np.log(factor.diagonal() / scale).sum()
        inverse, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        return cls(inverse.T * scale[:, None], logdet)

    @cached_property
    def inverse_diagonal(self) -> Array:
        return np.einsum("ij,ij->i", self.inverse_root, self.inverse_root)

    def solve(self, right: Array) -> Array:
        return self.inverse_root @ (self.inverse_root.T @ right)
