"""The covariance of a solution's coefficients, in whichever form its factorization gives it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse

from splinesk._arrays import Array
from splinesk.solvers.reduced.passes import Block


class Covariance(Protocol):
    """At unit noise. The coefficients of a basis come first, and then those of any levels."""

    @property
    def basis_root(self) -> Array:
        """A root of the covariance of the basis's coefficients."""

    def variances(self, basis: Array, levels: sparse.csr_array) -> Array:
        """Of some combinations of the coefficients, one a row."""

    def at_rows(self, basis: Array, levels: sparse.csr_array | None) -> Callable[[Block], Array]:
        """Gives a predictor's variance at the rows of a block.

        The two matrices take the coefficients to that predictor's raw functions, and to its levels.
        """

    def given(self, rows: Array) -> "Covariance":
        """With some combinations of the coefficients known."""


@dataclass(frozen=True)
class RootCovariance:
    """The `Covariance` R R', where there are no levels beside the basis."""

    basis_root: Array

    def variances(self, basis: Array, levels: sparse.csr_array) -> Array:
        return ((sparse.csr_array(basis) @ self.basis_root) ** 2).sum(axis=1)

    def at_rows(self, basis: Array, levels: sparse.csr_array | None) -> Callable[[Block], Array]:
        return partial(_squared_lengths, basis @ self.basis_root)

    def given(self, rows: Array) -> "RootCovariance":
        root, normals = self.basis_root, rows @ self.basis_root
        return RootCovariance(root - root @ np.linalg.pinv(normals, 1e-10) @ normals)


def _squared_lengths(root: Array, block: Block) -> Array:
    return block.matrix.squared_lengths(root)
