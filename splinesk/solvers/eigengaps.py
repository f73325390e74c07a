"""Curves with a few gaps each, in the eigenbasis of all the sites.

Leaving a site out is the same as giving it an unpenalized coefficient of its own, or as filling it
with its own prediction (Wahba 1990, lemma 4.2.1). With R = I - A, that takes only the entries of R
and of its square among the gaps and the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.selection.criteria import Sums
from splinesk.solvers.eigenbasis import Rotated

_KEPT_DIGITS = 1e-6  # the least share of a sum that may be left after cancellation
_BLOCK = 2**15  # curves times penalties times products, which then stay in cache


@dataclass(frozen=True)
class Gapped:
    """Curves with the same number of gaps, and no tied rows."""

    filled: Rotated  # with any values in the gaps, though near ones cancel less
    gaps: Array  # (k, g): their sites

    def __len__(self) -> int:
        return len(self.gaps)

    def take(self, curves: Array | slice) -> "Gapped":
        return Gapped(self.filled.take(curves), self.gaps[curves])

    def grid(self) -> Array:
        """Nearly that of each curve alone."""
        return self.filled.grid() + np.log(1 - self.gaps.shape[1] / self.filled.rows.n)

    def limits(self) -> tuple[float, float]:
        return self.filled.limits()

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        """NaN where rounding would spoil them. The determinant lacks a constant of each curve."""
        rows, count = self.filled.rows, self.gaps.shape[1]
        rough = self.filled.basis.rough_share(rhos)
        shares, parts = np.vstack([rough, rough**2]).T.copy(), []
        for curves in blocks(len(self), max(8 * _BLOCK // (len(rhos) * (count + 1) ** 2), 1)):
            own = self._vectors[:, curves]
            products = [(own[i:] * own[i]) @ shares for i in range(count + 1)]
            parts.append(_eliminated([np.split(each, 2, axis=-1) for each in products]))
        quad, rss, logdet, lost = np.concatenate(parts, axis=1).swapaxes(1, 2)
        logdet -= np.log(rough).sum(axis=1, keepdims=True)
        df = self.filled.basis.df(rhos)[:, None] - count + lost
        return Sums(rows.n - count, rows.null_dim, rss, df, quad, logdet)

    def completed(self, rhos: Array) -> tuple[Rotated, Array, Array]:
        """At each curve's own penalty: the curves with their predictions in the gaps; their df;
        and roots of the inverse of R among the gaps, of shape (k, g, g)."""
        basis, count = self.filled.basis, self.gaps.shape[1]
        units = self._vectors[:-1].swapaxes(0, 1)
        images = units * basis.rough_share(rhos)[:, None]
        roots = np.linalg.inv(np.linalg.cholesky(images @ units.swapaxes(1, 2)))
        images = roots @ images
        coef = self.filled.coef.copy()
        moves = roots.swapaxes(1, 2) @ (images @ self._vectors[-1][:, :, None])
        coef -= (moves * _at_sites(self.filled)[self.gaps]).sum(axis=1)
        df = basis.df(rhos) - count + (images**2).sum(axis=(1, 2))
        return replace(self.filled, coef=coef), df, roots

    @cached_property
    def _vectors(self) -> Array:
        """Shape (g + 1, k, penalized): the unit vector of each gap, and then the data."""
        m = self.filled.rows.null_dim
        return np.concatenate(
            [_at_sites(self.filled)[self.gaps.T, m:], self.filled.coef[None, :, m:]]
        )


@saved("gap_variance")
@dataclass(frozen=True)
class GapVariance:
    """What the gaps add to each curve's variance. Curves with fewer gaps are padded with zeros."""

    units: Array  # (s, s): the coefficients of each site's unit vector
    gaps: Array  # (k, g)
    roots: Array  # (k, g, g)

    @classmethod
    def of(cls, curves: Rotated, parts: list[tuple[Array, Array]]) -> "GapVariance":
        """From the gaps and the roots of each run of the curves."""
        most = max(gaps.shape[1] for gaps, _ in parts)
        gaps, roots = (
            np.concatenate(
                [np.pad(a, [(0, 0)] + [(0, most - a.shape[1])] * (a.ndim - 1)) for a in each]
            )
            for each in zip(*parts)
        )
        return cls(_at_sites(curves), gaps, roots)

    def at(self, smoothed: Array, shrinkage: Array) -> Array:
        """Shape (rows, k), from the smoothed basis, which is (s, rows), and the shrinkage."""
        variance = np.empty((len(shrinkage), smoothed.shape[1]))
        for k in blocks(
            len(shrinkage), max(8 * _BLOCK // (self.gaps.shape[1] * max(smoothed.shape)), 1)
        ):
            loadings = self.roots[k] @ (self.units[self.gaps[k]] * shrinkage[k, None])
            variance[k] = ((loadings @ smoothed) ** 2).sum(axis=1)
        return variance.T


def _at_sites(curves: Rotated) -> Array:
    return (curves.basis.vectors * np.sqrt(curves.basis.smoother.sites.weight)).T


def _eliminated(rows: list[list[Array]]) -> Array:
    """Eliminate the gaps from the upper triangles of R and of its square, given row by row.

    The result holds y'Ry, y'RRy, the log determinant of the pivots, and the loss in R's trace.
    """
    first, second = ([np.ascontiguousarray(row[side]) for row in rows] for side in (0, 1))
    least = [_KEPT_DIGITS * row[0] for row in (*first, second[-1])]
    logdet, lost = np.zeros((2, *first[0].shape[1:]))
    for j in range(len(rows) - 1):
        pivot = np.where(first[j][0] > least[j], first[j][0], np.nan)
        factors = first[j][1:] / pivot
        halves = second[j][1:] - factors * (second[j][0] / 2)
        logdet += np.log(pivot)
        lost += second[j][0] / pivot
        for i in range(len(factors)):
            first[j + 1 + i] -= factors[i] * first[j][1 + i :]
            second[j + 1 + i] -= factors[i] * halves[i:] + halves[i] * factors[i:]
    quad, rss = first[-1][0], second[-1][0]
    return np.array(
        [quad, np.where((quad > least[-2]) & (rss > least[-1]), rss, np.nan), logdet, lost]
    )
