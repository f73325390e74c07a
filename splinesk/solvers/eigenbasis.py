"""Many curves on the same sites, in the Demmler-Reinsch basis, where smoothing only shrinks.

One decomposition serves every curve and every penalty, and the sums become matrix products.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
from scipy.linalg import qr, svd
from scipy.special import roots_legendre

from splinesk._arrays import EPS, Array
from splinesk.selection.criteria import Sums
from splinesk.solvers.exact import PartialProblem
from splinesk.solvers.interface import Smoother
from splinesk.solvers.spectral.smoother import Spectral


@dataclass(frozen=True)
class Eigenbasis:
    """At penalty p, the smoother multiplies a penalized vector by eigenvalue / (eigenvalue + p)."""

    smoother: Smoother
    vectors: Array  # (s, s): values at the sites, orthonormal under the weights; null space first
    eigenvalues: Array  # of the penalized vectors, falling
    is_from_root: bool  # which doubles the range of eigenvalues that rounding leaves

    @classmethod
    def of(cls, smoother: Smoother) -> "Eigenbasis":
        """Decompose a polynomial spline, or any kernel, at its sites."""
        is_from_root = not isinstance(smoother, Spectral)
        vectors, eigenvalues = (
            smoother.eigenvectors() if isinstance(smoother, Spectral) else _from_root(smoother)
        )
        return cls(smoother, vectors / np.sqrt(smoother.sites.weight), eigenvalues, is_from_root)

    def error(self, rhos: Array | float) -> Array:
        """What rounding can do to a fit at each penalty, relative to the size of the data."""
        condition = self.eigenvalues[0] / (self.eigenvalues[-1] + np.exp(rhos))
        return EPS * (np.sqrt(condition) if self.is_from_root else condition)

    def rough_share(self, rhos: Array) -> Array:
        """The eigenvalues of I - A off the null space, with a row for each penalty."""
        penalties = np.exp(rhos)[:, None]
        return penalties / (self.eigenvalues + penalties)

    def df(self, rhos: Array) -> Array:
        kept = self.eigenvalues / (self.eigenvalues + np.exp(rhos)[:, None])
        return self.smoother.null_dim + kept.sum(axis=1)


def _from_root(smoother: Smoother) -> tuple[Array, Array]:
    """From the singular vectors of a root of the kernel, whose own matrix is too ill-conditioned.

    The kernel is the integral of a product of truncated powers (Wahba 1990, section 1.2), and
    Gauss's rule of m nodes gives that exactly on each gap.
    """
    m, x = smoother.null_dim, smoother.sites.points[:, 0]
    x, root_weight = (x - x[0]) / (x[-1] - x[0]), np.sqrt(smoother.sites.weight)
    nodes, weights = roots_legendre(m)
    half = np.diff(x)[:, None] / 2
    lags = (x - x[:-1, None])[:, None, :] - (half * (nodes + 1))[..., None]
    root = (lags > 0) * (np.sqrt(half * weights)[..., None] / factorial(m - 1))
    for _ in range(m - 1):
        root *= lags
    frame = qr((smoother.null_basis() * root_weight).T)[0].T
    triangle = np.linalg.qr(root.reshape(-1, len(x)) @ (frame[m:] * root_weight).T, mode="r")
    _, singular, rotation = svd(triangle, check_finite=False)
    return np.vstack([frame[:m], rotation @ frame[m:]]), singular**2


@dataclass(frozen=True)
class Rotated:
    """k curves in an eigenbasis. Their sums have a row for each penalty and a column for each."""

    basis: Eigenbasis
    rows: PartialProblem  # of any one of them: it knows the rows' sites and weights
    level: Array  # (k,): the weighted means, which are taken out first
    coef: Array  # (k, s)
    within: Array  # (k, n): what pooling took from each row; (k, 0) if no rows are tied

    @classmethod
    def of(cls, basis: Eigenbasis, rows: PartialProblem, curves: Array) -> "Rotated":
        """`curves` has a row for each, in the order of the data."""
        pooling, weight, site_weight = rows.pooling, rows.weight, basis.smoother.sites.weight
        values = curves.take(pooling.order, axis=1)
        level = values @ weight / weight.sum()
        values -= level[:, None]
        within = values[:, :0]
        if pooling.has_ties:
            means = np.add.reduceat(values * weight, pooling.starts, axis=1) / site_weight
            values, within = means, values - pooling.spread(means)
        return cls(basis, rows, level, values @ (basis.vectors * site_weight).T, within)

    def __len__(self) -> int:
        return len(self.level)

    def take(self, curves: Array | slice) -> "Rotated":
        return replace(
            self, level=self.level[curves], coef=self.coef[curves], within=self.within[curves]
        )

    def grid(self) -> Array:
        return self.rows.grid()

    def limits(self) -> tuple[float, float]:
        return self.rows.limits()

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        rough = self.basis.rough_share(rhos)
        rss, quad = (share @ self._squares.T for share in (rough**2, rough))
        if self.within.size:
            rss, quad = rss + self._scatter, quad + self._scatter
        logdet = -np.log(rough).sum(axis=1, keepdims=True)
        loo = np.array([self._press(share) for share in rough]) if press else None
        df = self.basis.df(rhos)[:, None]
        return Sums(self.rows.n, self.rows.null_dim, rss, df, quad, logdet, loo)

    def rss(self, rhos: Array) -> Array:
        """Of each curve at a penalty of its own."""
        rough = self.basis.rough_share(rhos)
        return np.einsum("ks,ks,ks->k", rough, rough, self._squares) + self._scatter

    @cached_property
    def _squares(self) -> Array:
        return self.coef[:, self.rows.null_dim :] ** 2

    @cached_property
    def _scatter(self) -> Array | float:
        return self.within**2 @ self.rows.weight if self.within.size else 0.0

    def _press(self, rough: Array) -> Array:
        """By the leaving-out-one lemma, row by row, so a tied row leaves its twins in."""
        m, weight, spread = self.rows.null_dim, self.rows.weight, self.rows.pooling.spread
        vectors = self.basis.vectors[m:]
        residuals = spread((self.coef[:, m:] * rough) @ vectors)
        if self.within.size:
            residuals += self.within
        share = weight / spread(self.basis.smoother.sites.weight)
        left = 1 - share + weight * spread(rough @ vectors**2)
        with np.errstate(all="ignore"):
            return residuals**2 @ (weight / left**2)
