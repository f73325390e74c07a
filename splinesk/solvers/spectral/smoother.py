"""The spectral solver behind the `Smoother` interface.

With the rows scaled by the roots of the weights, N an orthonormal basis of the null functions and
P = I - NN', it decomposes PKP + cNN'. The second part only fills the hole that P leaves, with a
known eigenvalue c, which the sums then take out again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, qr, solve_triangular

from splinesk._arrays import EPS, Array, blocks, require_memory
from splinesk.bases.interface import Kernel
from splinesk.bases.periodic import PeriodicKernel
from splinesk.solvers.interface import Grams, Smoothed
from splinesk.solvers.sites import Sites
from splinesk.solvers.spectral.decompositions import Circulant, Tridiagonal
from splinesk.solvers.spectral.posterior import KernelPosterior, LatticePosterior


def is_lattice(kernel: Kernel, points: Array, weight: Array) -> bool:
    """Whether sorted sites go evenly round a circle, with equal weights."""
    if not isinstance(kernel, PeriodicKernel) or np.ptp(weight) > 1e-12 * weight[0]:
        return False
    error = points[:, 0] - points[0, 0] - np.arange(len(points)) * (kernel.period / len(points))
    return bool(np.abs(error).max() <= max(1e-9 / len(points), 16 * EPS) * kernel.period)


class _Decomposed(NamedTuple):
    """The kernel matrix at some sites, with the null functions projected out."""

    decomposition: Circulant | Tridiagonal
    norm: float  # of the matrix; also the eigenvalue c that fills the hole
    kernel_null: Array  # the scaled kernel matrix times N


@dataclass(frozen=True)
class Spectral:
    """The spline of a kernel, with a representer at every site."""

    sites: Sites
    kernel: Kernel
    _null: Array  # N; the scaled null functions at the sites are N times the triangle
    _triangle: Array
    _decomposition: Circulant | Tridiagonal
    _norm: float
    _kernel_null: Array
    _least: float  # eigenvalue

    @classmethod
    def of(cls, sites: Sites, kernel: Kernel) -> "Spectral":
        """Decompose the kernel at the sites."""
        scaled = kernel.null(sites.points) * np.sqrt(sites.weight)
        null, triangle = qr(scaled.T, mode="economic")
        if isinstance(kernel, PeriodicKernel) and is_lattice(kernel, sites.points, sites.weight):
            parts = _decompose_lattice(kernel, sites, null)
        else:
            parts = _decompose(kernel, sites, null)
        return cls(sites, kernel, null, triangle, *parts, parts.decomposition.least_eigenvalue())

    @property
    def null_dim(self) -> int:
        return self._null.shape[1]

    @property
    def log_unit(self) -> float:
        return self.kernel.log_unit

    def with_sites(self, sites: Sites) -> "Spectral":
        return replace(self, sites=sites)

    def null_basis(self) -> Array:
        return self.kernel.null(self.sites.points)

    def stand_in(self, rho: float) -> "Spectral":
        return self

    def grid(self) -> Array:
        top = np.log(self._norm) + 4
        bottom = max(self.limits()[0], np.log(max(self._least, 1e-300)) - 3)
        count = max(int((top - bottom) / 1.25), 3)
        return np.r_[np.linspace(bottom, top, count), top + 14]

    def limits(self) -> tuple[float, float]:
        """Eigenvalues are known only to within rounding of the largest."""
        noise = 32 * EPS * self._norm
        floor = EPS * self._least if self._least > noise else noise - 4 * min(self._least, 0)
        return float(np.log(floor)), float(np.log(self._norm)) + 70

    def grams(self, rhos: Array) -> Grams:
        parts = [self._grams(penalty) for penalty in np.exp(rhos)]
        quad, rss, df, logdet = map(np.array, zip(*parts))
        return Grams(quad + self.sites.scatter, rss + self.sites.scatter, df, logdet)

    def smooth(self, rho: float) -> Smoothed:
        penalty = float(np.exp(rho))
        coef = self._coefficients(penalty)
        trend = self._null.T @ self._scaled - self._kernel_null.T @ coef
        is_lattice = isinstance(self._decomposition, Circulant)
        posterior = (LatticePosterior if is_lattice else KernelPosterior)(
            kernel=self.kernel,
            sites=self.sites.points,
            root_weight=self._root,
            penalty=penalty,
            coef=coef.T * self._root,
            null_coef=solve_triangular(self._triangle, trend).T,
            null=self._null,
            triangle=self._triangle,
            kernel_null=self._kernel_null,
            decomposition=self._decomposition,
        )
        fitted = self.sites.values - penalty * coef.T / self._root
        return Smoothed(posterior, fitted, self._grams(penalty)[2])

    def at_sites(self, rho: float) -> tuple[Array, Array]:
        penalty = np.exp(rho)
        hole = (self._null**2).sum(axis=1) / (self._norm + penalty)
        leverage = 1 - penalty * (self._decomposition.inverse_diagonal(penalty) - hole)
        fitted = self.sites.values - penalty * self._coefficients(penalty).T / self._root
        return fitted, leverage / self.sites.weight

    def eigenvectors(self) -> tuple[Array, Array]:
        """Orthonormal rows, those of the null space first, and the others' falling eigenvalues."""
        vectors, eigenvalues = self._decomposition.eigenvectors()
        falling = np.argsort(-eigenvalues, kind="stable")  # nothing exceeds what fills the hole
        return vectors.T[falling], np.maximum(eigenvalues[falling][self.null_dim :], 0)

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.sites.weight)

    @cached_property
    def _scaled(self) -> Array:
        return (self.sites.values * self._root).T

    @cached_property
    def _rotated(self) -> Array:
        return self._decomposition.rotate(self._project(self._scaled))

    def _project(self, columns: Array) -> Array:
        return columns - self._null @ (self._null.T @ columns)

    def _coefficients(self, penalty: float) -> Array:
        solved = self._decomposition.solve(self._rotated, penalty)
        return self._project(self._decomposition.rotate(solved, back=True))

    def _grams(self, penalty: float) -> tuple[Array, Array, float, float]:
        residuals = penalty * self._decomposition.solve(self._rotated, penalty)
        trace, logdet = self._decomposition.trace_and_logdet(penalty)
        df = len(self.sites) - trace + self.null_dim * penalty / (self._norm + penalty)
        logdet -= self.null_dim * np.log1p(self._norm / penalty)
        return self._rotated.T @ residuals, residuals.T @ residuals, df, logdet


def _decompose(kernel: Kernel, sites: Sites, null: Array) -> _Decomposed:
    points, root, n = sites.points, np.sqrt(sites.weight), len(sites)
    require_memory(
        2.5 * n * n,
        f"An exact fit to {n:,} distinct sites",
        "Use n_basis='auto' or an integer, for a reduced basis.",
    )
    matrix = np.zeros((n, n))  # its transpose is the lower half in Fortran's order
    for rows in blocks(n, 2**16 // n + 8):
        block = kernel(points[rows.start :], points[rows])
        block *= root[rows, None]
        np.multiply(block, root[rows.start :], out=matrix[rows, rows.start :])
    lower = matrix.T
    norm = float(blas.dnrm2(matrix.reshape(-1))) * np.sqrt(2) or 1.0
    kernel_null = blas.dsymm(1.0, lower, null, lower=1)
    inner = null.T @ kernel_null + norm * np.eye(null.shape[1])
    update = kernel_null - null @ inner / 2
    lower = blas.dsyr2k(-1.0, null, update, beta=1.0, c=lower, lower=1, overwrite_c=1)
    return _Decomposed(Tridiagonal.of(lower), norm, kernel_null)


def _decompose_lattice(kernel: PeriodicKernel, sites: Sites, null: Array) -> _Decomposed:
    n, weight = len(sites), sites.weight[0]
    eigenvalues = weight * kernel.spectrum(n)
    eigenvalues[0] = eigenvalues[1]
    row_sum = weight * n * float(n) ** (-2 * kernel.order) * kernel.at_lags(np.zeros(1))[0]
    return _Decomposed(Circulant(eigenvalues), eigenvalues[0], row_sum * null)
