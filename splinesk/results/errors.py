"""The distribution of y about a fit, where that is not one normal distribution for all rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.likelihoods.losses import Loss, ScaledResiduals
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.estimates import Estimates

_MOST_LEVERAGE = 0.99  # a row that alone decides its fit says nothing of the noise
_MOST_DOUBT = 1.0  # as for t on 2 df; heavier tails would reach far beyond any noise that was seen


@saved("spread")
@dataclass(frozen=True)
class Spread:
    """The log of the noise's squared scale, as a function of X."""

    function: BasisPosterior
    dispersion: float  # multiplies its posterior variance
    df: float
    limits: tuple[float, float]  # its range over the training rows, to which it is held
    level: float  # the value at which a row has the mean precision

    def precision(self, table: Array) -> Array:
        return np.exp(self.level - np.clip(self.function.mean(Functionals(table)), *self.limits))

    def doubt(self, table: Array) -> Array:
        """The posterior variance of that log, but no more than its being held allows."""
        std = Estimates(self.function, Functionals(table), self.dispersion, np.inf, self.df).std()
        return np.minimum(std**2, np.ptp(self.limits) ** 2 / 4 + self.dispersion / 10)


class Standardized(NamedTuple):
    """Rows as a loss sees them. A residual times `root` is standardized."""

    loss: Loss
    y: Array
    weight: Array  # in the working problem
    root: Array

    @property
    def counts(self) -> Array:
        return self.weight / self.root**2

    def residuals(
        self, fitted: Array, leverage: float, floor: float, leverages: Array | None
    ) -> ScaledResiduals:
        leverage = min(leverage, _MOST_LEVERAGE)
        u, influence = (self.y - fitted) * self.root, self.weight / self.root
        return ScaledResiduals(u, self.counts, leverage, floor, leverages, influence)

    def working_residuals(self, fitted: Array) -> Array:
        return self.loss.psi((self.y - fitted) * self.root) / self.root

    def restored(self, fitted: Array, leverage: Array | float) -> Array:
        """The residuals in the units of y, enlarged to the size of the noise."""
        u = (self.y - fitted) * self.root
        return self.loss.restored(u, np.clip(leverage, 0, _MOST_LEVERAGE)) / self.root


@saved("errors")
@dataclass(frozen=True)
class Errors:
    loss: Loss
    spread: Spread | None = None
    score: float = np.nan  # what `gcv_` reports
    inflation: float = 1.0  # of the posterior variance; see `Loss.inflation`
    slack: float = 1.0  # the variance given to the rows over what they show, if some show none

    def precision(self, table: Array) -> Array:
        """Of each row at weight 1, over the mean of the training rows."""
        return np.ones(len(table)) if self.spread is None else self.spread.precision(table)

    def evenness(self, table: Array) -> float:
        """The noise's variance at the mean precision, to which `lam` refers, over its mean."""
        return 1 / float(np.mean(1 / self.precision(table)))

    def standardize(self, table: Array, y: Array, weight: Array) -> Standardized:
        precision = self.precision(table)
        working = weight * precision
        root = np.sqrt(working if self.loss.weights_are_precisions else precision)
        return Standardized(self.loss, y, working, root)

    def tail_df(self, table: Array, residual_df: float) -> Array:
        """The df of a new row's noise as Student's t, allowing for the error of its scale."""
        doubt = np.full(len(table), 2 / residual_df if residual_df else np.inf)
        if self.spread is not None:
            doubt = np.maximum(doubt, np.minimum(self.spread.doubt(table), _MOST_DOUBT))
        return 1 / (1 / self.loss.tail_df + doubt / 2)
