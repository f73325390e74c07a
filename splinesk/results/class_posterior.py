"""The joint posterior of the scores of several classes, and each one's odds against the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior


@saved("class_scores")
@dataclass(frozen=True)
class ClassScores:
    """A function for each class, all in one basis. They sum to zero."""

    design: ModelBasis
    coef: Array  # (classes, functions)
    root: Array  # the covariance of coef[k] with coef[l] is root[k] root[l]'
    rest: Array  # multiplies each feature's remainder, in a contrast of unit length
    means: Array  # of the raw functions, over the training rows
    owners: Array  # the term of each feature

    def values(self, functionals: Functionals) -> Array:
        """The posterior means, of shape (classes, rows)."""
        values = np.empty((len(self.coef), len(functionals)))
        for rows in blocks(len(functionals), self.design.block_size):
            values[:, rows] = self.coef @ functionals[rows].of(self.design.matrix)
        return values

    def score(self, index: int) -> BasisPosterior:
        """The score of one class."""
        return self._function(self.coef[index], self.root[index], 1 - 1 / len(self.coef))

    def difference(self, first: int, second: int) -> BasisPosterior:
        """The log odds of one class against another."""
        coef, root = self.coef, self.root
        squared_length = 2.0 * (first != second)
        return self._function(
            coef[first] - coef[second], root[first] - root[second], squared_length
        )

    def term_mean(self, index: int, table: Array) -> Array:
        """The values of one term for each class, of shape (classes, rows)."""
        return np.array([self.score(k).term_mean(index, table) for k in range(len(self.coef))])

    def _function(self, coef: Array, root: Array, squared_length: float) -> BasisPosterior:
        rest = self.rest * squared_length
        return BasisPosterior(self.design, coef, root, rest, self.means, self.owners)


@saved("class_odds")
@dataclass(frozen=True)
class ClassOdds:
    """The `Posterior` of one class's log odds against all the others, by the delta method.

    The log odds are not additive. The terms and the intercept are those of the class's score.
    """

    scores: ClassScores
    index: int

    @property
    def design(self) -> ModelBasis:
        return self.scores.design

    @property
    def intercept(self) -> float:
        return self._score.intercept

    def term(self, index: int) -> BasisPosterior:
        return self._score.term(index)

    def term_mean(self, index: int, table: Array) -> Array:
        return self._score.term_mean(index, table)

    def mean(self, functionals: Functionals) -> Array:
        values = self.scores.values(functionals)
        return values[self.index] - logsumexp(np.delete(values, self.index, axis=0), axis=0)

    def variance(self, functionals: Functionals) -> Array:
        variance = np.empty(len(functionals))
        for rows in blocks(len(functionals), self.design.block_size):
            slopes, spread = self._linearized(functionals[rows])
            rest = (slopes**2).sum(axis=0) * self._contrast.rest_variance(functionals[rows])
            variance[rows] = np.einsum("ij,ij->j", spread, spread) + rest
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        slopes, spread = self._linearized(functionals)
        return spread.T @ spread + slopes.T @ slopes * self._contrast.rest_covariance(functionals)

    def rivals(self, functionals: Functionals) -> Array:
        """Shape (classes, rows): each class's probability, given that it is not this one."""
        values = self.scores.values(functionals)
        values[self.index] = -np.inf
        return softmax(values, axis=0)

    @property
    def _score(self) -> BasisPosterior:
        return self.scores.score(self.index)

    @property
    def _contrast(self) -> BasisPosterior:
        """A function with the remainder of a contrast of unit length."""
        return self.scores._function(self._score.coef, self._score.root, 1.0)

    def _linearized(self, functionals: Functionals) -> tuple[Array, Array]:
        """The slopes of the log odds in the scores, and the root of their covariance."""
        slopes, matrix = -self.rivals(functionals), functionals.of(self.design.matrix)
        slopes[self.index] = 1.0
        spread = np.zeros((self.scores.root.shape[2], len(functionals)))
        for root, slope in zip(self.scores.root, slopes):
            spread += root.T @ (matrix * slope)
        return slopes, spread
