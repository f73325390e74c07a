"""The multinomial likelihood, whose rows have several linear predictors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax

from splinesk._arrays import Array
from splinesk.likelihoods.families import Binomial
from splinesk.likelihoods.likelihood import Likelihood, Quadratic, Working
from splinesk.likelihoods.links import LINKS, Link

_RAREST = 1e-10  # the probability below which a row's Pearson residual would swamp all the others


@dataclass(frozen=True)
class Multinomial(Likelihood):
    """y is the code of one of K classes, whose probabilities are the softmax of K scores.

    The scores sum to zero. The K - 1 predictors are orthonormal contrasts of them, so no class is
    a baseline, and a penalty summed over the predictors equals its sum over the scores.
    """

    link: Link = LINKS["logit"]
    codes: tuple[int, ...] = ()  # the values that y takes, in order

    has_dispersion = False

    @property
    def n_predictors(self) -> int:
        return len(self.codes) - 1

    @cached_property
    def score_contrasts(self) -> Array:
        """Shape (classes, predictors): it turns the predictors into the scores."""
        return helmert(len(self.codes)).T

    @property
    def pairs(self) -> tuple[Array, ...]:
        """The first and the second class of each pair."""
        return np.triu_indices(len(self.codes), 1)

    @cached_property
    def curvature_patterns(self) -> Array:
        """One for the difference of each pair of scores, so that no weight is negative."""
        first, second = self.pairs
        directions = self.score_contrasts[first] - self.score_contrasts[second]
        return directions[:, :, None] * directions[:, None, :]

    def indicators(self, y: Array) -> Array:
        """Shape (classes, rows): marks the class of each row."""
        return y == np.array(self.codes)[:, None]

    def constant_predictors(self, y: Array, weight: Array) -> Array:
        """A class that a sample lacks gets half a row."""
        totals = self.indicators(y) @ weight
        return np.log(np.where(totals > 0, totals, weight.mean() / 2)) @ self.score_contrasts

    def log_probabilities(self, eta: Array) -> Array:
        """Shape (classes, rows), from predictors of shape (predictors, rows)."""
        return log_softmax(self.score_contrasts @ eta, axis=0)

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        return -2 * weight @ (self.log_probabilities(eta) * self.indicators(y)).sum(axis=0)

    def quadratic_at(self, y: Array, eta: Array, weight: Array) -> Quadratic:
        is_own, (first, second) = self.indicators(y), self.pairs
        probabilities = np.exp(logs := self.log_probabilities(eta))
        others = probabilities * ~is_own
        miss = others.sum(axis=0)  # keeps its digits where one minus a probability would not
        return Quadratic(
            gradient=self.score_contrasts.T @ (is_own * miss - others) * weight,
            weight=weight * probabilities[first] * probabilities[second],
            pearson=weight @ (miss / np.maximum(1 - miss, _RAREST)),
            deviance=-2 * weight @ (logs * is_own).sum(axis=0),
        )

    def working_by_score(self, y: Array, eta: Array, weight: Array) -> Working:
        """Each class against the rest."""
        logs = self.log_probabilities(eta)
        with np.errstate(divide="ignore"):  # the link clips infinite odds
            log_odds = logs - np.log(-np.expm1(logs))
        return Binomial(self.link).working(self.indicators(y), log_odds, weight)

    def class_effect(self, factors: Array, shares: Array) -> float:
        """The design effect of class weights, at the weighted shares. Both are listed by code."""
        factors, shares = factors[list(self.codes)], shares[list(self.codes)]
        squared_scores = 1 - 2 * shares + shares @ shares
        return float(np.average(factors, weights=shares * squared_scores))
