"""The penalized solution at one set of penalties, with the derivatives of its sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk.selection.criteria import Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.covariance import Covariance, RootCovariance
from splinesk.solvers.factorization import DenseCholesky, Factorization
from splinesk.solvers.linalg import covariance_root, numerical_rank, triangle_squared
from splinesk.solvers.reduced.normal_equations import NormalEquations

# The least penalty, relative to a column's own squared length. It acts only where the data leave
# a combination of columns undetermined; the larger ones are for cross-products that lost digits.
_FLOORS = (1e-13, 1e-10, 1e-7, 1e-4)


@dataclass(frozen=True)
class Ridge:
    """The coefficients that minimize a quadratic loss plus a diagonal penalty P.

    With H = (gram + P)^-1, most sums come from two quantities: E = P^1/2 H P^1/2, the posterior
    covariance over the prior's, and u = P^1/2 coef.
    """

    normal: NormalEquations
    rhos: Array  # the log of each penalty
    penalty: Array  # the diagonal of P
    factor: Factorization  # of gram + P
    coef: Array
    excess: Array  # what a floor has added to the diagonal, beyond the penalty asked for
    # Under constraints: rows D such that D'D is what the active ones take from the covariance.
    active: Array | None = None

    @staticmethod
    def factorizer(normal: Any) -> Any:
        """What factorizes the cross-products, given them and a new diagonal."""
        return DenseCholesky.of

    @classmethod
    def of(cls, normal: NormalEquations, rhos: Array) -> Self:
        rhos = normal.clip(rhos)
        asked = np.exp(rhos) @ normal.membership
        penalty, jitter, factor = _factorize(normal, asked, cls.factorizer(normal))
        coef = normal.origin + factor.solve(normal.score - penalty * normal.origin)
        return cls(normal, rhos, penalty, factor, coef, penalty - asked + jitter)

    @property
    def is_constrained(self) -> bool:
        return self.active is not None and len(self.active) > 0

    @property
    def root(self) -> Array:
        """An upper triangle R with H = R R'. It ignores any constraints."""
        assert isinstance(self.factor, DenseCholesky)
        return self.factor.inverse_root

    def covariance(self, diagonal: Array | None = None, gram: Any = None) -> Covariance:
        """H; or H M H, where M is a diagonal matrix plus any cross-products."""
        if diagonal is None:
            return RootCovariance(self.root)
        if gram is None:
            return RootCovariance(self.factor.solve(np.diag(np.sqrt(diagonal))))
        middle = self.root.T @ (gram + np.diag(diagonal)) @ self.root
        return RootCovariance(self.root @ covariance_root(middle))

    @cached_property
    def u(self) -> Array:
        return np.sqrt(self.penalty) * self.coef

    @cached_property
    def shrinkage(self) -> Array:
        """The matrix E."""
        return triangle_squared(self.root * np.sqrt(self.penalty)[:, None])

    def shrinkage_of(self, columns: Array) -> Array:
        """The marked columns of E."""
        return self.shrinkage[:, columns]

    def shrunk(self, rows: Array) -> Array:
        """rows @ E"""
        return rows @ self.shrinkage

    @cached_property
    def traces(self) -> Array:
        """Of A E, where A keeps the rows of one penalty."""
        return self.normal.membership @ self.shrinkage.diagonal()

    @cached_property
    def norms(self) -> Array:
        """The traces of A E B E, where B keeps those of another."""
        return self.normal.membership @ self.shrinkage**2 @ self.normal.membership.T

    def cubes(self) -> Array:
        """The traces of A E B E E."""
        member, E = self.normal.membership, self.shrinkage
        return member @ (E * (E @ E.T)) @ member.T

    @cached_property
    def column_df(self) -> Array:
        """Each column's share of df; under constraints, by (9.4.12) of Wahba (1990)."""
        df = 1 - np.maximum(self.penalty, self.excess) * self.factor.inverse_diagonal
        df = self._with_bare_groups(df) if self.excess.any() else df
        if self.active is None:
            return df
        return df - np.einsum("ij,ij->j", self.active, self.active @ self.normal.gram)

    def _with_bare_groups(self, df: Array) -> Array:
        """A group that is all at the floor has no penalty to speak of. Its trace is then rounding
        over the floor, and what it spends is the rank of its columns."""
        groups, gram = self.normal.groups, self.normal.gram
        is_bare = (groups >= 0) & ~np.isin(groups, groups[self.excess == 0])
        if is_bare.any():
            is_free = is_bare | (groups < 0)
            spent = max(numerical_rank(gram[np.ix_(is_free, is_free)]) - self.normal.null_dim, 0)
            shares = np.clip(df[is_bare], 0, 1)
            df[groups < 0], df[is_bare] = 1.0, shares * spent / (shares.sum() or 1.0)
        return df

    @cached_property
    def sums(self) -> Sums:
        normal, rss = self.normal, self.normal.loss_at(self.coef)
        quad = rss + self.u @ self.u
        df = min(self.column_df.sum(), np.float64(normal.n))
        # An interpolant's trace falls short of n by rounding, which must not estimate the noise.
        # A tied row costs a whole degree of freedom, and leaves residuals above the floor's cost.
        if df > normal.n - 0.75 and rss < self.u @ self.u and self.excess.any():
            df = np.float64(normal.n)
        logdet = self.factor.logdet - np.log(self.penalty[normal.groups >= 0]).sum()
        return Sums(normal.n, normal.null_dim, rss, df, quad, logdet - normal.null_logdet)

    def is_well_placed(self, penalty: int) -> bool:
        """Whether a minimum in one penalty can be taken for its only one, without a scan."""
        return False

    def at_origin(self) -> "Ridge":
        """Keep the coefficients about which the loss was expanded: they are known to be valid."""
        return replace(self, coef=self.normal.origin)

    def with_loss(self, loss: float) -> "Ridge":
        """The same solution, with another measure of the misfit at the origin."""
        normal = self.normal
        return replace(self, normal=normal.moved(normal.gram, normal.score, loss, normal.origin))

    def gml_jets(self) -> Sums:
        """The sums, with first and second derivatives in the log penalties for the two of GML."""
        sums, trace, (U, UE) = self.sums, self.traces, self._by_penalty
        quad = _jet(sums.quad, U @ self.u, -2 * (UE @ U.T))
        logdet = _jet(sums.logdet, trace - self.normal.group_sizes, -self.norms, trace)
        return Sums(sums.n, sums.null_dim, sums.rss, sums.df, quad, logdet)

    def jets(self) -> Sums:
        """The same for all four."""
        sums, (U, UE) = self.gml_jets(), self._by_penalty
        v = UE.sum(axis=0)
        UEV = UE @ (self.normal.membership * v).T
        rss = _jet(sums.rss, 2 * U @ v, 2 * (UE @ U.T - UEV - UEV.T - UE @ UE.T))
        df = _jet(sums.df, self.norms.sum(axis=1) - self.traces, 2 * (self.norms - self.cubes()))
        return Sums(sums.n, sums.null_dim, rss, df, sums.quad, sums.logdet)

    @cached_property
    def _by_penalty(self) -> tuple[Array, Array]:
        """A row for each penalty's part of u; and those rows times E."""
        U = self.normal.membership * self.u
        return U, self.shrunk(U)


@dataclass(frozen=True)
class FactoredRidge(Ridge):
    """For a factorization with structure, which E would lose if it were formed."""

    def shrunk(self, rows: Array) -> Array:
        roots = np.sqrt(self.penalty)
        return self.factor.solve((rows * roots).T).T * roots

    def shrinkage_of(self, columns: Array) -> Array:
        picked = np.zeros((len(columns), columns.sum()))
        picked[columns] = np.eye(picked.shape[1])
        return self.shrunk(picked.T).T

    @cached_property
    def traces(self) -> Array:
        return self.normal.membership @ (self.penalty * self.factor.inverse_diagonal)


def _jet(value: float, gradient: Array, hessian: Array, diagonal: Array | None = None) -> Jet:
    """Add the gradient, or another diagonal, to a Hessian that lacks it."""
    hessian.flat[:: len(hessian) + 1] += gradient if diagonal is None else diagonal
    return Jet(value, gradient, hessian)


@singledispatch
def solve_ridge(normal: NormalEquations, rhos: Array) -> Ridge:
    """Solve the normal equations at the given log penalties."""
    return Ridge.of(normal, rhos)


def _factorize(
    normal: NormalEquations, asked: Array, factorize: Callable[[Array, Array], Any]
) -> tuple[Array, Array | float, Factorization]:
    """Factorize gram + P with the least floor on P that rounding allows.

    Returns that P, what had to be added on the unpenalized columns, and the factorization.
    """
    lengths = np.maximum(normal.gram.diagonal(), 0)
    penalized = lengths * (normal.groups >= 0)
    for floor in _FLOORS:
        penalty = np.maximum(asked, floor * penalized)
        jitter = 0.0 if floor == _FLOORS[0] else floor * (lengths - penalized)
        factor = factorize(normal.gram, lengths + penalty + jitter)
        # In exact arithmetic each column's df lies in [0, 1].
        if factor is not None and (penalty * factor.inverse_diagonal).max() < 1 + 1e-3:
            break
    if factor is None:
        raise np.linalg.LinAlgError("The penalized cross-products are not positive definite.")
    return penalty, jitter, factor
