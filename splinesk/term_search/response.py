"""The response as the search sees it: a likelihood in one or more linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.family_parameters import FittedMeans
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.links import PowerLink
from splinesk.solvers.reduced.matrices import Whole
from splinesk.solvers.reduced.passes import Block

_LARGEST_LINK_VARIANCE = 1.0  # of a first guess on a log or logit scale, where y itself says little


@dataclass(frozen=True)
class Response:
    """Predictors have shape (predictors, rows)."""

    family: Likelihood
    y: Array
    weight: Array
    dispersion: float
    least_dispersion: float
    is_known: bool  # to be that least
    estimates_parameters: bool
    least_spread: float = 0.0

    @classmethod
    def of(
        cls,
        family: Likelihood,
        y: Array,
        weight: Array,
        least: float,
        is_known: bool,
        estimates: bool,
    ) -> "Response":
        response = cls(family, y, weight, least, least, is_known, estimates)
        if not is_known:
            response = replace(response, dispersion=max(response._rough_dispersion, least))
        return response.updated(response.start, 1.0)

    @property
    def is_linear(self) -> bool:
        return self.family.is_linear

    @cached_property
    def start(self) -> Array:
        """The predictors of the model with an intercept alone."""
        with np.errstate(all="ignore"):
            level = self.family.link(np.array([np.average(self.y, weights=self.weight)]))
        if not (isinstance(self.family, Family) and np.isfinite(level).all()):  # or every y is zero
            level = self.family.constant_predictors(self.y, self.weight)
        return np.repeat(level[:, None], len(self.y), axis=1)

    @cached_property
    def spread(self) -> float:
        """About the greatest variance that the predictors could have."""
        residual = self.family.working_by_score(self.y, self.start, self.weight).residual[0]
        variance, link = float(np.average(residual**2, weights=self.weight)), self.family.link
        has_units = isinstance(link, PowerLink) and link.exponent != 0
        return (
            max(variance, self.least_spread) if has_units else min(variance, _LARGEST_LINK_VARIANCE)
        )

    def deviance(self, eta: Array) -> float:
        return float(self.family.total_deviance(self.y, eta, self.weight))

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Each row's curvature (predictors, predictors, rows) and gradient, at unit dispersion."""
        near = self.family.steering.quadratic_at(self.y, eta, self.weight)
        return self.family.curvatures(near), near.gradient

    def updated(self, eta: Array, df: float) -> "Response":
        """The same, with its dispersion and any other parameters estimated at a fit."""
        n, dispersion, family = len(self.y), self.dispersion, self.family
        if not isinstance(family, Family):
            return self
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


@dataclass
class _OneBlock:
    """`Rows` that are one block."""

    n: int
    block: Block

    def sum(self, function: Callable[[Block], tuple[Any, ...]]) -> tuple[Any, ...]:
        return function(self.block)
