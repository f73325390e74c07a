"""The joint posterior of the scores of several classes, and each one's odds against the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.model.basis import ModelBasis
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.combined import Combined, TermSum
from splinesk.results.level_posterior import LevelPosterior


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
    # Beside many levels, each class's whole score. `root` is then that of its `basis`.
    with_levels: tuple[LevelPosterior, ...] = ()
    n_doubts: int = 0  # as in `BasisPosterior`

    @classmethod
    def of(cls, scores: Sequence[TermSum], rest: Array) -> "ClassScores":
        first, bases = scores[0].basis, [score.basis for score in scores]
        coef, root = np.array([b.coef for b in bases]), np.array([b.root for b in bases])
        levels = tuple(score for score in scores if isinstance(score, LevelPosterior))
        return cls(
            first.design, coef, root, rest, first.means, first.owners, levels, first.n_doubts
        )

    def values(self, functionals: Functionals) -> Array:
        """The posterior means, of shape (classes, rows)."""
        values = np.empty((len(self.coef), len(functionals)))
        for rows in blocks(len(functionals), self.design.block_size):
            values[:, rows] = self.coef @ functionals[rows].of(self.design.matrix)
        for own, score in zip(values, self.with_levels):
            own += score.level_mean(functionals.points)
        return values

    def score(self, index: int) -> TermSum:
        """The score of one class."""
        if self.with_levels:
            return self.with_levels[index]
        parts = self.coef[index], self.root[index], self.rest * (1 - 1 / len(self.coef))
        return BasisPosterior(self.design, *parts, self.means, self.owners, self.n_doubts)

    def difference(self, first: int, second: int) -> TermSum:
        """The log odds of one class against another."""
        other: Any = self.score(second)
        return self.score(first).less(other, 2.0 * (first != second) * self.rest)

    def term_mean(self, index: int, table: Array) -> Array:
        """The values of one term for each class, of shape (classes, rows)."""
        return np.array([self.score(k).term_mean(index, table) for k in range(len(self.coef))])

    def given_penalties(self) -> "ClassScores":
        return self.of(
            [self.score(k).given_penalties() for k in range(len(self.coef))], 0 * self.rest
        )


@saved("class_odds")
@dataclass(frozen=True)
class ClassOdds(Combined):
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
        return self.score.intercept

    def term(self, index: int) -> TermSum:
        return self.score.term(index)

    def term_mean(self, index: int, table: Array) -> Array:
        return self.score.term_mean(index, table)

    def mean(self, functionals: Functionals) -> Array:
        values = self.scores.values(functionals)
        return values[self.index] - logsumexp(np.delete(values, self.index, axis=0), axis=0)

    def given_penalties(self) -> "ClassOdds":
        return replace(self, scores=self.scores.given_penalties())

    @property
    def functions(self) -> list[TermSum]:
        return [self.scores.score(k) for k in range(len(self.scores.coef))]

    @property
    def remainders(self) -> list[BasisPosterior]:
        """The slopes sum to zero, so they make a contrast of the scores."""
        return [replace(self.score.basis, rest=self.scores.rest)] * len(self.scores.coef)

    def slopes(self, functionals: Functionals) -> Array:
        slopes = -self.rivals(functionals)
        slopes[self.index] = 1.0
        return slopes

    def rivals(self, functionals: Functionals) -> Array:
        """Shape (classes, rows): each class's probability, given that it is not this one."""
        values = self.scores.values(functionals)
        values[self.index] = -np.inf
        return softmax(values, axis=0)

    @property
    def score(self) -> TermSum:
        return self.scores.score(self.index)
