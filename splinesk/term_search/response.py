"""The response as the search sees it: a likelihood in one or more linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax

from splinesk._arrays import Array
from splinesk.engine.family_parameters import FittedMeans
from splinesk.likelihoods.family import Family, Observed
from splinesk.likelihoods.links import PowerLink
from splinesk.solvers.reduced.matrices import Whole
from splinesk.solvers.reduced.passes import Block

_LARGEST_LINK_VARIANCE = 1.0  # of a first guess on a log or logit scale, where y itself says little


class Response(Protocol):
    """Predictors have shape (predictors, rows)."""

    @property
    def is_linear(self) -> bool: ...

    @property
    def start(self) -> Array:
        """The predictors of the model with an intercept alone."""

    @property
    def spread(self) -> float:
        """About the greatest variance that the predictors could have."""

    @property
    def dispersion(self) -> float: ...

    def deviance(self, eta: Array) -> float: ...

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Each row's curvature (predictors, predictors, rows) and gradient, at unit dispersion."""

    def updated(self, eta: Array, df: float) -> "Response":
        """The same, with its dispersion and any other parameters estimated at a fit."""


@dataclass(frozen=True)
class FamilyResponse:
    """One predictor, under a family."""

    family: Family
    y: Array
    weight: Array
    dispersion: float
    least_dispersion: float
    is_known: bool  # to be that least
    estimates_parameters: bool
    least_spread: float = 0.0

    @classmethod
    def of(
        cls, family: Family, y: Array, weight: Array, least: float, is_known: bool, estimates: bool
    ) -> "FamilyResponse":
        response = cls(family, y, weight, least, least, is_known, estimates)
        if not is_known:
            response = replace(response, dispersion=max(response._rough_dispersion, least))
        return response.updated(response.start, 1.0)

    @property
    def is_linear(self) -> bool:
        return self.family.is_linear

    @cached_property
    def start(self) -> Array:
        mean = np.average(self.y, weights=self.weight)
        with np.errstate(all="ignore"):
            level = self.family.link(np.array([mean]))
        if not np.isfinite(level).all():  # as where every count is zero
            level = self.family.link(self.family.start(np.array([mean]), mean))
        return np.full((1, len(self.y)), level[0])

    @cached_property
    def spread(self) -> float:
        residual = self.family.working(self.y, self.start[0], self.weight).residual
        variance, link = float(np.average(residual**2, weights=self.weight)), self.family.link
        has_units = isinstance(link, PowerLink) and link.exponent != 0
        return (
            max(variance, self.least_spread) if has_units else min(variance, _LARGEST_LINK_VARIANCE)
        )

    def deviance(self, eta: Array) -> float:
        with np.errstate(all="ignore"):
            mean = self.family.link.inverse(eta[0])[0]
            return float(self.weight @ self.family.deviance(self.y, mean))

    def working(self, eta: Array) -> tuple[Array, Array]:
        _, weight, residual = Observed.of(self.family).working(self.y, eta[0], self.weight)
        return weight[None, None], (weight * residual)[None]

    def updated(self, eta: Array, df: float) -> "FamilyResponse":
        n, dispersion, family = len(self.y), self.dispersion, self.family
        block = Block(eta.T, self.y, self.weight, Whole(eta), 0.0)
        means = FittedMeans(_OneBlock(n, block), family, np.ones(1), min(df, n - 1))
        least = max(1e-10 * self._rough_dispersion, self.least_dispersion)
        if not self.is_known and self.is_linear:
            dispersion = max(self.deviance(eta) / max(n - df, 1), least)
        elif not self.is_known:
            dispersion = max(means.dispersion(dispersion, least, steps=10), least)
        if self.estimates_parameters:
            family = means.with_parameters(dispersion, steps=3)
        return replace(self, family=family, dispersion=dispersion)

    @cached_property
    def _rough_dispersion(self) -> float:
        return max(self.deviance(self.start) / len(self.y), 1e-280)


@dataclass(frozen=True)
class ClassResponse:
    """Three or more classes, in orthonormal contrasts of their predictors."""

    codes: Array
    count: int
    weight: Array
    dispersion: float

    is_linear = False
    spread = _LARGEST_LINK_VARIANCE

    @cached_property
    def start(self) -> Array:
        totals = np.bincount(self.codes, self.weight, self.count)  # a sample may lack a class
        level = self._contrasts @ np.log(totals + 0.5 * self.dispersion * (totals == 0))
        return np.repeat(level[:, None], len(self.codes), axis=1)

    def deviance(self, eta: Array) -> float:
        logs = log_softmax(self._contrasts.T @ eta, axis=0)
        return -2 * self.weight @ logs[self.codes, np.arange(len(self.codes))]

    def working(self, eta: Array) -> tuple[Array, Array]:
        contrasts = self._contrasts
        probability = np.exp(log_softmax(contrasts.T @ eta, axis=0))
        mean = contrasts @ probability
        curvature = (contrasts[:, None] * contrasts) @ probability - mean[:, None] * mean
        return curvature * self.weight, (contrasts[:, self.codes] - mean) * self.weight

    def updated(self, eta: Array, df: float) -> "ClassResponse":
        return self

    @cached_property
    def _contrasts(self) -> Array:
        return helmert(self.count)


@dataclass
class _OneBlock:
    """`Rows` that are one block."""

    n: int
    block: Block

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return function(self.block)
