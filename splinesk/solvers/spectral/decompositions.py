"""Orthogonal changes of basis after which K + penalty * I is solved in O(n)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.solvers.linalg import check_lapack


@saved("tridiagonal")
@dataclass(frozen=True)
class Tridiagonal:
    """K = Q T Q', with Q as the Householder reflectors of LAPACK's dsytrd."""

    reflectors: Array
    tau: Array
    diagonal: Array
    off_diagonal: Array

    @classmethod
    def of(cls, lower: Array) -> "Tridiagonal":
        """From the lower half of a Fortran-ordered matrix, which is overwritten."""
        lwork, info = lapack.dsytrd_lwork(len(lower), lower=1)
        check_lapack("dsytrd", info)
        packed, diagonal, off, tau, info = lapack.dsytrd(lower, 1, int(lwork), overwrite_a=1)
        check_lapack("dsytrd", info)
        reflectors = np.array(packed[1:, :-1], order="F")
        np.fill_diagonal(reflectors, 1.0)
        return cls(reflectors, tau, diagonal, off)

    def rotate(self, columns: Array, back: bool = False) -> Array:
        """Q' columns, or Q columns."""
        count = columns.shape[1]
        lwork = count if count < 4 else 64 * (count + 65)  # blocking pays only for many columns
        rest, _, info = lapack.dormqr(
            "L", "N" if back else "T", self._workspace, self.tau, columns[1:], lwork
        )
        check_lapack("dormqr", info)
        return np.vstack([columns[:1], rest])

    def solve(self, rotated: Array, penalty: float) -> Array:
        *_, solution, info = lapack.dptsv(self.diagonal + penalty, self.off_diagonal, rotated)
        check_lapack("dptsv", info)
        return solution

    def trace_and_logdet(self, penalty: float) -> tuple[float, float]:
        """The trace of the inverse of I + T / penalty, and the log determinant of that matrix."""
        shifted = self.diagonal + penalty
        down, _, info = lapack.dpttrf(shifted, self.off_diagonal)
        up, _, other_info = lapack.dpttrf(shifted[::-1], self.off_diagonal[::-1])
        check_lapack("dpttrf", info or other_info)
        return (penalty / (down + up[::-1] - shifted)).sum(), np.log(down / penalty).sum()

    def inverse_diagonal(self, penalty: float) -> Array:
        return np.einsum("ji,ji->i", self._q_transposed, self.solve(self._q_transposed, penalty))

    def inverse_root(self, columns: Array, penalty: float) -> Array:
        """An upper triangle R with R'R = columns' (K + penalty * I)^-1 columns."""
        pivots, below, info = lapack.dpttrf(self.diagonal + penalty, self.off_diagonal)
        check_lapack("dpttrf", info)
        band = np.array([np.ones(len(pivots)), np.append(below, 0.0)])
        solved, info = lapack.dtbtrs(band, self.rotate(columns), "L", diag="U")
        check_lapack("dtbtrs", info)
        return np.asfortranarray(np.linalg.qr(solved / np.sqrt(pivots)[:, None], "r"))

    def least_eigenvalue(self) -> float:
        return eigvalsh_tridiagonal(self.diagonal, self.off_diagonal, "i", (0, 0))[0]

    def eigenvectors(self) -> tuple[Array, Array]:
        """As columns, with their eigenvalues."""
        eigenvalues, vectors = eigh_tridiagonal(self.diagonal, self.off_diagonal)
        return self.rotate(vectors, back=True), eigenvalues

    @cached_property
    def _q_transposed(self) -> Array:
        return np.asfortranarray(self.rotate(np.eye(len(self.diagonal))))

    @property
    def _workspace(self) -> Array:
        """dormqr writes ones where the reflectors imply them, and then puts back what it found.

        They are stored as ones, so threads can share them; but a mapped file forbids the writing.
        """
        return self.reflectors if self.reflectors.flags.writeable else self.reflectors.copy("F")


@saved("circulant")
@dataclass(frozen=True)
class Circulant:
    """A symmetric circulant matrix, which Hartley's real form of the FFT makes diagonal."""

    eigenvalues: Array

    def rotate(self, columns: Array, back: bool = False) -> Array:
        transform = fft.fft(columns, axis=0, norm="ortho")
        return transform.real - transform.imag

    def solve(self, rotated: Array, penalty: float) -> Array:
        return rotated / (self.eigenvalues[:, None] + penalty)

    def trace_and_logdet(self, penalty: float) -> tuple[float, float]:
        ratio = self.eigenvalues / penalty
        return (1 / (1 + ratio)).sum(), np.log1p(ratio).sum()

    def inverse_diagonal(self, penalty: float) -> Array:
        return np.full_like(self.eigenvalues, np.mean(1 / (self.eigenvalues + penalty)))

    def least_eigenvalue(self) -> float:
        return self.eigenvalues.min()

    def eigenvectors(self) -> tuple[Array, Array]:
        return self.rotate(np.eye(len(self.eigenvalues))), self.eigenvalues
