"""The spectral solver behind the `Smoother` interface.

With the rows scaled by the roots of the weights, N an orthonormal basis of the null functions and
P = I - NN', it decomposes PKP + cNN'. The second part only fills the hole that P leaves, with a
known eigenvalue c, which the sums then take out again.
"""

from copy import copy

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


class Spectral:
    """The spline of a kernel, with a representer at every site."""

    def __init__(self, sites: Sites, kernel: Kernel) -> None:
        self.kernel, self.log_unit, self.sites = kernel, kernel.log_unit, sites
        self._root = np.sqrt(sites.weight)
        self._null, self._triangle = qr((self.null_basis() * self._root).T, mode="economic")
        self.null_dim = self._null.shape[1]
        self._decomposition: Circulant | Tridiagonal
        if isinstance(kernel, PeriodicKernel) and is_lattice(kernel, sites.points, sites.weight):
            self._decompose_lattice(kernel)
        else:
            self._decompose()
        self._least = self._decomposition.least_eigenvalue()
        self._load(sites)

    def with_sites(self, sites: Sites) -> "Spectral":
        other = copy(self)
        other._load(sites)
        return other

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
        hole = (self._null**2).sum(axis=1) / (self._hole + penalty)
        leverage = 1 - penalty * (self._decomposition.inverse_diagonal(penalty) - hole)
        fitted = self.sites.values - penalty * self._coefficients(penalty).T / self._root
        return fitted, leverage / self.sites.weight

    def _decompose(self) -> None:
        points, n = self.sites.points, len(self.sites)
        require_memory(
            2.5 * n * n,
            f"An exact fit to {n:,} distinct sites",
            "Use n_basis='auto' or an integer, for a reduced basis.",
        )
        matrix = np.zeros((n, n))  # its transpose is the lower half in Fortran's order
        for rows in blocks(n, 2**16 // n + 8):
            block = self.kernel(points[rows.start :], points[rows])
            block *= self._root[rows, None]
            np.multiply(block, self._root[rows.start :], out=matrix[rows, rows.start :])
        lower, null = matrix.T, self._null
        self._hole = self._norm = float(blas.dnrm2(matrix.reshape(-1))) * np.sqrt(2) or 1.0
        self._kernel_null = blas.dsymm(1.0, lower, null, lower=1)
        inner = null.T @ self._kernel_null + self._hole * np.eye(self.null_dim)
        update = self._kernel_null - null @ inner / 2
        lower = blas.dsyr2k(-1.0, null, update, beta=1.0, c=lower, lower=1, overwrite_c=1)
        self._decomposition = Tridiagonal.of(lower)

    def _decompose_lattice(self, kernel: PeriodicKernel) -> None:
        n, weight = len(self.sites), self.sites.weight[0]
        eigenvalues = weight * kernel.spectrum(n)
        eigenvalues[0] = self._hole = self._norm = eigenvalues[1]
        row_sum = weight * n * float(n) ** (-2 * kernel.order) * kernel.at_lags(np.zeros(1))[0]
        self._kernel_null = row_sum * self._null
        self._decomposition = Circulant(eigenvalues)

    def _load(self, sites: Sites) -> None:
        self.sites, self._scaled = sites, (sites.values * self._root).T
        self._rotated = self._decomposition.rotate(self._project(self._scaled))

    def _project(self, columns: Array) -> Array:
        return columns - self._null @ (self._null.T @ columns)

    def _coefficients(self, penalty: float) -> Array:
        solved = self._decomposition.solve(self._rotated, penalty)
        return self._project(self._decomposition.rotate(solved, back=True))

    def _grams(self, penalty: float) -> tuple[Array, Array, float, float]:
        residuals = penalty * self._decomposition.solve(self._rotated, penalty)
        trace, logdet = self._decomposition.trace_and_logdet(penalty)
        df = len(self.sites) - trace + self.null_dim * penalty / (self._hole + penalty)
        logdet -= self.null_dim * np.log1p(self._hole / penalty)
        return self._rotated.T @ residuals, residuals.T @ residuals, df, logdet
