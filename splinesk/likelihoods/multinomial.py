"""The multinomial likelihood, whose rows have several linear predictors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax

from splinesk._arrays import Array
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import LINKS, Link

_RAREST = 1e-10  # the probability below which a row's Pearson residual would swamp all the others


class JointWorking(NamedTuple):
    """The log density near several linear predictors, as a quadratic in them.

    Minus its curvature at a row is the sum of `weight[r] * outer(d, d)` over the family's
    `directions` d. No weight is negative, so each gives plain weighted cross-products.
    """

    gradient: Array  # (predictors, rows)
    weight: Array  # (directions, rows)
    pearson: float  # the squared gradients, each over its curvature


@dataclass(frozen=True)
class Multinomial(Family):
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

    @property
    def has_density(self) -> bool:
        return True

    @cached_property
    def contrasts(self) -> Array:
        """Shape (classes, predictors): it turns the predictors into the scores."""
        return helmert(len(self.codes)).T

    @property
    def pairs(self) -> tuple[Array, ...]:
        """The first and the second class of each pair."""
        return np.triu_indices(len(self.codes), 1)

    @property
    def directions(self) -> Array:
        """Shape (pairs, predictors): the difference between the scores of each pair."""
        first, second = self.pairs
        return self.contrasts[first] - self.contrasts[second]

    def indicators(self, y: Array) -> Array:
        """Shape (classes, rows): marks the class of each row."""
        return y == np.array(self.codes)[:, None]

    def constant(self, totals: Array) -> Array:
        """The predictors that fit the classes' total weights. A sample may lack a class."""
        return np.log(np.maximum(totals / totals.sum(), _RAREST)) @ self.contrasts

    def log_probabilities(self, eta: Array) -> Array:
        """Shape (classes, rows), from predictors of shape (predictors, rows)."""
        return log_softmax(self.contrasts @ eta, axis=0)

    def total_deviance(self, y: Array, eta: Array, weight: Array) -> float:
        return -2 * weight @ (self.log_probabilities(eta) * self.indicators(y)).sum(axis=0)

    def joint_working(self, y: Array, eta: Array, weight: Array) -> JointWorking:
        """The gradient and curvature of the log density in all the predictors."""
        is_own, (first, second) = self.indicators(y), self.pairs
        probabilities = np.exp(self.log_probabilities(eta))
        others = probabilities * ~is_own
        miss = others.sum(axis=0)  # keeps its digits where one minus a probability would not
        gradient = self.contrasts.T @ (is_own * miss - others) * weight
        pearson = weight @ (miss / np.maximum(1 - miss, _RAREST))
        return JointWorking(
            gradient, weight * probabilities[first] * probabilities[second], pearson
        )

    def class_effect(self, factors: Array, shares: Array) -> float:
        """The design effect of class weights, at the weighted shares. Both are listed by code."""
        factors, shares = factors[list(self.codes)], shares[list(self.codes)]
        squared_scores = 1 - 2 * shares + shares @ shares
        return float(np.average(factors, weights=shares * squared_scores))
