"""The penalized solution at one set of penalties, with the derivatives of its sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from splinesk._arrays import Array
from splinesk.selection.criteria import Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.linalg import check_lapack

# The least penalty, relative to a column's own squared length. It acts only where the data leave
# a combination of columns undetermined; the larger ones are for cross-products that lost digits.
_FLOORS = (1e-13, 1e-10, 1e-7, 1e-4)


@dataclass(frozen=True)
class NormalEquations:
    """The loss as a quadratic: loss - 2 score'd + d'gram d, where d = coef - origin."""

    n: int
    gram: Array
    score: Array
    loss: float
    origin: Array
    groups: Array  # the penalty of each column; -1 for none
    n_penalties: int
    null_logdet: float = 0.0
    lengths: Array | None = None  # sets the range of the penalties, in place of the diagonal

    @cached_property
    def null_dim(self) -> int:
        return int((self.groups < 0).sum())

    @cached_property
    def membership(self) -> Array:
        """Shape (penalties, columns), of zeros and ones."""
        return (self.groups == np.arange(self.n_penalties)[:, None]).astype(float)

    @cached_property
    def scales(self) -> Array:
        """Three rows: the log penalties that halve each group's roughest column, a typical one,
        and its smoothest."""
        scales = np.zeros((3, self.n_penalties))
        lengths = self.lengths
        lengths = np.diag(self.gram) if lengths is None else lengths
        for j in range(self.n_penalties):
            if len(own := np.sort(lengths[(self.groups == j) & (lengths > 0)])):
                scales[:, j] = np.log(own[[0, len(own) - 1 - min(len(own) // 3, 12), -1]])
        return scales

    @property
    def weight_share(self) -> float:
        """The total working weight over what it was at the start. Separation drives it to zero."""
        return 1.0 if self.lengths is None else self.gram[0, 0] / self.lengths[0]

    def clip(self, rhos: Array) -> Array:
        """Bring zero and infinite penalties to finite ones that equal them to rounding."""
        return np.clip(rhos, self.scales[0] - 40, self.scales[2] + 70)

    def loss_at(self, coef: Array) -> float:
        change = coef - self.origin
        return max(self.loss - change @ (2 * self.score - self.gram @ change), 0.0)


class Ridge:
    """With P the diagonal penalty and H = (gram + P)^-1, most sums come from two quantities:

    E = P^1/2 H P^1/2, the posterior covariance over the prior's, and u = P^1/2 coef.
    """

    is_constrained = False

    def __init__(self, normal: NormalEquations, rhos: Array) -> None:
        self.normal, self.rhos = normal, normal.clip(rhos)
        self._asked = self.penalty = np.append(np.exp(self.rhos), 0.0)[normal.groups]
        self._factorize()
        self.coef = normal.origin + self.solve(normal.score - self.penalty * normal.origin)
        self.u = np.sqrt(self.penalty) * self.coef

    def stay(self) -> "Ridge":
        """Keep the coefficients about which the loss was expanded: they are known to be valid."""
        self.coef = self.normal.origin
        self.u = np.sqrt(self.penalty) * self.normal.origin
        self.__dict__.pop("sums", None)
        return self

    def solve(self, right: Array) -> Array:
        return self.root @ (self.root.T @ right)

    @cached_property
    def shrinkage(self) -> Array:
        """E"""
        scaled = self.root * np.sqrt(self.penalty)[:, None]
        return scaled @ scaled.T

    @cached_property
    def column_df(self) -> Array:
        return self._free_df

    @cached_property
    def sums(self) -> Sums:
        normal, rss = self.normal, self.normal.loss_at(self.coef)
        quad = rss + self.u @ self.u
        df = np.minimum(self.column_df.sum(), normal.n)
        # An interpolant's trace falls short of n by rounding, which must not estimate the noise.
        # A tied row costs a whole degree of freedom, and leaves residuals above the floor's cost.
        if df > normal.n - 0.75 and rss < self.u @ self.u and (self.penalty > self._asked).any():
            df = np.float64(normal.n)
        return Sums(normal.n, normal.null_dim, rss, df, quad, self._logdet - normal.null_logdet)

    def jets(self) -> Sums:
        """The sums with their first and second derivatives in the log penalties."""
        sums = self.sums
        member = self.normal.membership
        u = self.u
        E = self.shrinkage
        squared = E @ E
        v = E @ u
        U, V = member * u, member * v
        UE, trace = U @ E, member @ np.diag(E)
        UEU = UE @ U.T
        UEV = UE @ V.T
        norms = member @ (E * E) @ member.T

        def jet(value: float, gradient: Array, rest: Array, diagonal: Array | None = None) -> Jet:
            return Jet(value, gradient, np.diag(gradient if diagonal is None else diagonal) + rest)

        return Sums(
            sums.n,
            sums.null_dim,
            rss=jet(sums.rss, 2 * U @ v, 2 * (UEU - UEV - UEV.T - UE @ UE.T)),
            df=jet(
                sums.df, norms.sum(axis=1) - trace, 2 * (norms - member @ (E * squared) @ member.T)
            ),
            quad=jet(sums.quad, U @ u, -2 * UEU),
            logdet=jet(sums.logdet, trace - member.sum(axis=1), -norms, diagonal=trace),
        )

    def _factorize(self) -> None:
        """Find the triangular `root`, with H = root root'."""
        lengths = np.maximum(np.diag(self.normal.gram), 0)
        is_penalized = self.normal.groups >= 0
        for floor in _FLOORS:
            self.penalty = np.maximum(self.penalty, floor * lengths * is_penalized)
            scale = (lengths + self.penalty + 1e-300) ** -0.5
            matrix = self.normal.gram * scale * scale[:, None]
            np.fill_diagonal(matrix, 1.0 + (floor > _FLOORS[0]) * floor * ~is_penalized)
            factor, info = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
            if info == 0:
                pivots = np.diag(factor) / scale
                inverse, info = lapack.dtrtri(factor, lower=1, overwrite_c=1)
                self.root = inverse.T * scale[:, None]
                self._free_df = 1 - self.penalty * np.einsum("ij,ij->i", self.root, self.root)
                if self._free_df.min() > -1e-3:  # in exact arithmetic it lies in [0, 1]
                    break
        check_lapack("dpotrf", info)
        self._logdet = 2 * np.log(pivots).sum() - np.log(self.penalty[is_penalized]).sum()
