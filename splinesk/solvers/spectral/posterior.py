"""The posterior of a kernel's spline, between and beyond the data (Wahba 1983, Theorem 2)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import blas, solve_triangular

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk._threads import in_threads
from splinesk.bases.functionals import Functionals
from splinesk.solvers.spectral.decompositions import Circulant, Tridiagonal

_MANY = 3  # rows for each site, from which forming a triangular root pays
_NODES = 22  # Chebyshev nodes in a lattice cell; the error falls by 5.8 with each


@saved("kernel_posterior")
@dataclass(frozen=True)
class KernelPosterior:
    kernel: Any
    sites: Array
    root_weight: Array
    penalty: float
    coef: Array  # (k, sites)
    null_coef: Array  # (k, M)
    null: Array  # N, orthonormal: the scaled null functions at the sites are N triangle
    triangle: Array
    kernel_null: Array  # the scaled kernel matrix times N
    decomposition: Tridiagonal | Circulant

    def mean(self, functionals: Functionals) -> Array:
        return self.null_coef @ functionals.of(self.kernel.null) + functionals.of(self._expansion)

    def variance(self, functionals: Functionals) -> Array:
        root, count = None, len(self.sites)
        if isinstance(self.decomposition, Tridiagonal) and len(functionals) > _MANY * count:
            contrasts = np.eye(count) - self.null @ self.null.T
            root = self.decomposition.inverse_root(contrasts, self.penalty)

        def part(rows: slice) -> Array:
            some = functionals[rows]
            # Only an integral's prior variance depends on where it is.
            prior = np.diag(self._prior(some[:1] if some.start is None else some))
            if root is None:
                return prior - np.einsum("ij,ij->j", *self._explained(some))
            left, right, rest = self._without_trend(some)
            rest = blas.dtrmm(1.0, root, rest.T, side=1, trans_a=1, overwrite_b=1)
            return prior - np.einsum("ij,ij->j", left, right) - np.einsum("ij,ij->i", rest, rest)

        parts = in_threads(
            part, list(blocks(len(functionals), min(2**21 // len(self.sites), 1024)))
        )
        return np.concatenate([[], *parts]) / self.penalty

    def covariance(self, functionals: Functionals) -> Array:
        left, right = self._explained(functionals)
        covariance = self._prior(functionals) - left.T @ right
        return (covariance + covariance.T) / (2 * self.penalty)

    def _expansion(self, points: Array, derivative: int, axis: int) -> Array:
        def part(rows: slice) -> Array:
            return self.coef @ self.kernel(points[rows], self.sites, derivative, axis)

        parts = in_threads(part, list(blocks(len(points), 2**16 // len(self.sites))))
        return np.hstack([self.coef[:, :0], *parts])

    def _prior(self, functionals: Functionals) -> Array:
        """The kernels here are stationary, so both derivatives can go to one side."""
        order = functionals.derivative

        def side(centres: Array, _: int, axis: int) -> Array:
            return functionals.of(lambda points, *_: self.kernel(points, centres, 2 * order, axis))

        return (-1.0) ** order * functionals.of(side)

    def _explained(self, functionals: Functionals) -> tuple[Array, Array]:
        """L and R, with L'R the part of the prior that the data remove."""
        left, right, rest = self._without_trend(functionals)
        rotated = self.decomposition.rotate(rest - self.null @ (self.null.T @ rest))
        solved = self.decomposition.solve(rotated, self.penalty)
        return np.vstack([left, rotated]), np.vstack([right, solved])

    def _without_trend(self, functionals: Functionals) -> tuple[Array, Array, Array]:
        """Subtract from f the least-squares fit of the null functions, which leaves a contrast with
        a proper prior. Returns L and R for that step, and the contrast's covariance with the data.
        """
        cross = functionals.of(lambda points, *how: self.kernel(points, self.sites, *how))
        cross *= self.root_weight[:, None]
        trend = solve_triangular(self.triangle, functionals.of(self.kernel.null), trans="T")
        along = self.null.T @ cross
        spread = self.null.T @ self.kernel_null @ trend + self.penalty * trend
        cross -= self.kernel_null @ trend
        return np.vstack([trend, along]), np.vstack([along - spread, trend]), cross


@saved("lattice_posterior")
@dataclass(frozen=True)
class LatticePosterior(KernelPosterior):
    """On an even periodic lattice, every cell looks the same."""

    @property
    def step(self) -> float:
        return self.kernel.period / len(self.sites)

    def variance(self, functionals: Functionals) -> Array:
        if functionals.start is not None:
            return super().variance(functionals)
        offsets, where = np.unique(
            self._place(functionals.points)[1].round(10), return_inverse=True
        )
        points = self.sites[0] + self.step * offsets[:, None]
        return super().variance(Functionals(points, functionals.derivative))[where]

    def _place(self, points: Array) -> tuple[Array, Array]:
        """Each point's cell, and how far through it the point lies."""
        along = (points[:, 0] - self.sites[0, 0]) % self.kernel.period
        cell, offset = np.divmod(along / self.step, 1)
        return cell.astype(int) % len(self.sites), offset

    def _expansion(self, points: Array, derivative: int, axis: int) -> Array:
        """Within a cell, all but the two nearest representers add up to an analytic function.

        So FFTs give that sum at a few nodes of every cell, and it is interpolated to rounding.
        """
        n = len(self.sites)
        kernel = partial(self.kernel.at_lags, derivative=derivative)
        if min(n, len(points)) < 4 * _NODES:
            return super()._expansion(points, derivative, axis)
        cell, offset = self._place(points)
        values = self.coef[:, cell] * kernel(offset * self.step)
        values += self.coef[:, (cell + 1) % n] * kernel((offset - 1) * self.step)
        nodes = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2
        transform = fft.rfft(self.coef)
        for node in nodes:
            row = kernel((np.arange(n) + node) * self.step)
            row[[0, -1]] = 0.0
            lagrange = np.ones(len(points))
            for other in nodes[nodes != node]:
                lagrange *= (offset - other) / (node - other)
            values += lagrange * fft.irfft(transform * fft.rfft(row), n)[:, cell]
        return values
