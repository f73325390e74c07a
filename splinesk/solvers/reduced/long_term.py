"""The search for penalties beside one term of very many functions.

A rotation of the term's columns leaves its penalty as it is, and one of them makes its
cross-products diagonal (Demmler and Reinsch 1975). With k such columns and m others, each trial of
the penalties then costs k m^2 in place of k^3.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.covariance import Covariance, RootCovariance
from splinesk.solvers.factorization import DenseCholesky
from splinesk.solvers.linalg import triangle_squared
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch, Press, profile_of
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.refitted import Refitted
from splinesk.solvers.reduced.ridge import FactoredRidge, Ridge, solve_ridge

_LONG = 400  # columns, from which the rotation pays for itself
_OTHERS = 0.25  # the most other columns, for each of those


@dataclass(frozen=True, kw_only=True)
class RotatedEquations(NormalEquations):
    long: int  # the penalty whose columns were rotated
    rotation: Array = field(repr=False)

    @classmethod
    def of(cls, normal: NormalEquations) -> Self | None:
        """None unless a dense problem has one long term, and few columns beside it."""
        if type(normal) is not NormalEquations or len(normal.groups) < _LONG:
            return None
        long = int(normal.group_sizes.argmax()) if normal.n_penalties else -2
        own = normal.groups == long
        if own.sum() < _LONG or (~own).sum() > _OTHERS * own.sum():
            return None
        # The eigenvalues span too many digits. Those of this inverse need only half of them.
        block, shift = normal.gram[np.ix_(own, own)], np.exp(normal.scales[::2, long].mean())
        if (factor := DenseCholesky.of(block, block.diagonal() + shift)) is None:
            return None
        rotation = np.linalg.eigh(triangle_squared(factor.inverse_root))[1]
        gram, score, origin = normal.gram.copy(), normal.score.copy(), normal.origin.copy()
        lengths = np.einsum("ij,ij->j", rotation, block @ rotation)
        gram[np.ix_(own, own)] = np.diag(np.maximum(lengths, 0))
        gram[np.ix_(~own, own)] = edge = gram[np.ix_(~own, own)] @ rotation
        gram[np.ix_(own, ~own)] = edge.T
        score[own], origin[own] = score[own] @ rotation, origin[own] @ rotation
        parts: dict[str, Any] = {each.name: getattr(normal, each.name) for each in fields(normal)}
        parts.update(gram=gram, score=score, origin=origin, long=long, rotation=rotation)
        if normal.lengths is None:
            parts["lengths"] = normal.gram.diagonal()
        return cls(**parts)

    @cached_property
    def is_long(self) -> Array:
        return self.groups == self.long

    @cached_property
    def border(self) -> Array:
        """The rows of the cross-products that belong to the other columns."""
        return self.gram[~self.is_long]

    def loss_at(self, coef: Array) -> float:
        change, own = coef - self.origin, self.is_long
        form = change[own] ** 2 @ self.gram.diagonal()[own]
        form += change[~own] @ (self.border @ (change * (1 + own)))
        return max(self.loss - 2 * change @ self.score + form, 0.0)

    def rotated_press(self, press: Press | None) -> Press | None:
        """Leave-one-out sums for these columns, from those for the original ones."""
        if press is None:
            return None
        back = self._rotated_back

        def rotated(coef: Array, covariance: Covariance, axes: Array, change: Array) -> Array:
            return press(
                back(coef), RootCovariance(back(covariance.basis_root)), back(axes), change
            )

        return rotated

    def _rotated_back(self, columns: Array) -> Array:
        original = columns.copy()
        original[self.is_long] = self.rotation @ columns[self.is_long]
        return original


@dataclass(frozen=True)
class Arrowhead:
    """The `Factorization` of a diagonal with a dense border. Its inverse is diag(local) + Q Q'."""

    local: Array  # zero on the border
    low_rank: Array  # Q
    logdet: float

    @classmethod
    def of(cls, normal: RotatedEquations, gram: Array, diagonal: Array) -> "Arrowhead | None":
        """Factorize with the diagonal replaced. None if that is not positive definite."""
        own, border = normal.is_long, normal.border
        local = np.where(own, 1 / (diagonal + 1e-300), 0.0)
        schur, scaled = border[:, ~own], border * np.sqrt(local)
        np.fill_diagonal(schur, diagonal[~own])
        schur -= scaled @ scaled.T
        if (schur.diagonal() < 0).any() or not (rest := DenseCholesky.of(schur, schur.diagonal())):
            return None
        low_rank = -(border * local).T @ rest.inverse_root
        low_rank[~own] = rest.inverse_root
        return cls(local, low_rank, rest.logdet - np.log(local[own]).sum())

    @cached_property
    def inverse_diagonal(self) -> Array:
        return self.local + np.einsum("ij,ij->i", self.low_rank, self.low_rank)

    def solve(self, right: Array) -> Array:
        return (self.local * right.T).T + self.low_rank @ (self.low_rank.T @ right)


@dataclass(frozen=True)
class RotatedRidge(FactoredRidge):
    """Here the matrix E is diag(k) + Q Q', so its traces need only the small products Q' A Q."""

    normal: RotatedEquations
    factor: Arrowhead

    @staticmethod
    def factorizer(normal: Any) -> Any:
        return partial(Arrowhead.of, normal)

    @property
    def root(self) -> Array:
        """Not a triangle."""
        local = np.diag(np.sqrt(self.factor.local))[:, self.normal.is_long]
        return np.hstack([local, self.factor.low_rank])

    @cached_property
    def norms(self) -> Array:
        k, Q, T = self._parts
        within = k * (k + 2 * np.einsum("ij,ij->i", Q, Q))
        return np.diag(self.normal.membership @ within) + T @ T.T

    def cubes(self) -> Array:
        k, Q, T = self._parts
        S = k[:, None] * Q + Q @ (Q.T @ Q) / 2  # E E is diag(k^2) + Q S' + S Q'
        within = k * (k**2 + np.einsum("ij,ij->i", Q, 2 * S + k[:, None] * Q))
        mixed = T @ self._by_group(Q, S).T
        return np.diag(self.normal.membership @ within) + mixed + mixed.T

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        Q = self.factor.low_rank * np.sqrt(self.penalty)[:, None]
        return self.penalty * self.factor.local, Q, self._by_group(Q, Q)

    def _by_group(self, left: Array, right: Array) -> Array:
        """left' A right, flat, with a row for each penalty."""
        return np.array([(left[own].T @ right[own]).ravel() for own in self.normal.membership > 0])


@solve_ridge.register
def _solve(normal: RotatedEquations, rhos: Array) -> Ridge:
    return RotatedRidge.of(normal, rhos)


@profile_of.register
def _profile(ridge: RotatedRidge, penalties: Array, press: Press | None = None) -> Any:
    if penalties[ridge.normal.long]:
        return Refitted(ridge, penalties, press)
    return DemmlerReinsch.of(ridge, penalties, press)
