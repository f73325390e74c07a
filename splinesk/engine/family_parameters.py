"""Estimating a family's dispersion and its other parameters, at fixed means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.families import Tweedie
from splinesk.likelihoods.family import Family
from splinesk.solvers.reduced.passes import Block, Rows, predictor

_DIFFERENCE = 0.02  # in the log of a parameter
_LONGEST_STEP = 2.0  # in that log; far from its peak the likelihood is nearly straight
_TOLERANCE = 1e-4  # of that log; far below its standard error


class Scatter(NamedTuple):
    """A dispersion from the squared residuals alone, which assumes only the variance function."""

    dispersion: float
    error: float  # its standard error, if the dispersion is the one that was assumed


@dataclass(frozen=True)
class FittedMeans:
    """The rows, with the means that a fit of `df` degrees of freedom gives them."""

    rows: Rows
    family: Family
    coef: Array  # in the raw basis
    df: float

    def dispersion(self, guess: float, least: float, steps: int) -> float:
        """Estimate the dispersion by the family's likelihood if it has one, else by moments."""
        if not self.family.has_likelihood:
            return max(self.scatter(guess).dispersion, least)
        bounds = least, np.inf
        return self._maximize(lambda value: (self.family, value), guess, bounds, steps)

    def log_likelihood(self, dispersion: float) -> float:
        """Restricted: it is charged for the fitted means."""
        trials, leverage = [(self.family, dispersion)], self.df / self.rows.n
        return float(
            self.rows.sum(partial(_restricted_likelihoods, trials, self.coef, leverage))[0]
        )

    def with_parameters(self, dispersion: float, steps: int) -> Family:
        """The family, with each of its own parameters estimated in turn."""
        family = self.family
        for name, bounds in family.parameters.items():
            trial = partial(_with_parameter, family, name, dispersion)
            family = trial(self._maximize(trial, getattr(family, name), bounds, steps))[0]
        return family

    def scatter(self, assumed: float) -> Scatter:
        """Average the squared Pearson residuals, each weighted by its precision.

        Pearson's own statistic is ruled by the rare events in rows that expect almost none.
        """
        total, weight = self.rows.sum(partial(_moments, self.family, self.coef, assumed))
        share = max(1 - self.df / self.rows.n, 1 / self.rows.n)  # of the noise that the fit leaves
        weight = max(weight, 1e-300)
        with np.errstate(over="ignore"):  # every mean is zero
            return Scatter(total / weight / share, assumed / np.sqrt(share * weight))

    def _maximize(
        self,
        trial: Callable[[float], tuple[Family, float]],
        value: float,
        bounds: tuple[float, float],
        steps: int,
    ) -> float:
        """Newton's method on the log of one parameter, with one pass over the rows a step."""
        for _ in range(steps):
            trials = [trial(value * np.exp(k * _DIFFERENCE)) for k in (-1, 0, 1)]
            function = partial(_restricted_likelihoods, trials, self.coef, self.df / self.rows.n)
            low, middle, high = map(float, self.rows.sum(function))
            slope = (high - low) / (2 * _DIFFERENCE)
            curvature = (high - 2 * middle + low) / _DIFFERENCE**2
            if not abs(slope) > _TOLERANCE / 10:
                break
            step = slope / max(-curvature, abs(slope) / _LONGEST_STEP)
            before, value = value, float(np.clip(value * np.exp(step), *bounds))
            if abs(np.log(value / before)) ** 2 < _TOLERANCE:  # the next step is about its square
                break
        return value


def _with_parameter(
    family: Family, name: str, dispersion: float, value: float
) -> tuple[Family, float]:
    return replace(family, **{name: value}), dispersion  # type: ignore[arg-type]


def _restricted_likelihoods(
    trials: list[tuple[Family, float]], coef: Array, leverage: float, block: Block
) -> tuple[float, ...]:
    """The log likelihood under each family and dispersion, charged for the fitted means.

    As in REML, the charge is half the log determinant of the information, taken here as df times
    the mean log weight. Without it the fitted means would hide some of the dispersion.
    """
    mean = trials[0][0].link.inverse(predictor(coef, block))[0]
    with np.errstate(all="ignore"):
        return tuple(
            family.log_density(block.y, mean, dispersion / block.weight).sum()
            + leverage / 2 * block.weight @ np.log(dispersion * family.variance(mean))
            for family, dispersion in trials
        )


def _moments(family: Family, coef: Array, assumed: float, block: Block) -> tuple[float, ...]:
    mean = family.link.inverse(predictor(coef, block))[0]
    # A Tweedie's fourth cumulant is p (2p - 1) mean**(3p - 2); other families are taken as counts.
    power = family.power if isinstance(family, Tweedie) else 1.0
    excess = power * (2 * power - 1) * mean ** (2 * power - 2)
    count = block.weight * family.variance(mean) / (assumed * excess)  # the events a row expects
    # The squared Pearson residual of a count has variance 2 + 1 / count.
    precision = count / (1 + 2 * count)
    weighted = (block.weight * (block.y - mean)) ** 2 / (assumed * excess) / (1 + 2 * count)
    return weighted.sum(), precision.sum()
