"""The joint posterior of a distribution's parameters, each a function of its own terms."""

from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.model.basis import ModelBasis
from splinesk.results.combined import Combined, TermSum, row_covariances

_STEP = 1e-5  # in a linear predictor, for the slopes of the mean


@saved("parameters")
@dataclass(frozen=True)
class ParameterPosterior(Combined):
    """As a `Posterior` it is the mean of y, on the link scale of the first parameter."""

    predictors: tuple[TermSum, ...]
    term_predictors: Array  # the position of the predictor that has each term
    family: DistributionalFamily

    @property
    def functions(self) -> tuple[TermSum, ...]:
        """Those that the mean depends on."""
        is_first = type(self.family).mean is DistributionalFamily.mean
        return self.predictors[:1] if is_first else self.predictors

    @property
    def design(self) -> ModelBasis:
        return self.predictors[0].basis.design

    @property
    def intercept(self) -> float:
        return self.predictors[0].intercept

    def holder(self, term: int) -> TermSum:
        """The predictor that has a term."""
        return self.predictors[self.term_predictors[term]]

    def term(self, index: int) -> TermSum:
        return self.holder(index).term(index)

    def term_mean(self, index: int, table: Array) -> Array:
        return self.holder(index).term_mean(index, table)

    def given_penalties(self) -> "ParameterPosterior":
        return replace(self, predictors=tuple(f.given_penalties() for f in self.predictors))

    def values(self, functionals: Functionals) -> Array:
        """The linear predictors, of shape (parameters, rows)."""
        return np.array([function.mean(functionals) for function in self.predictors])

    def correlations(self, functionals: Functionals) -> Array:
        """Between the errors of the predictors, of shape (rows, parameters, parameters)."""
        covariances = row_covariances(self.predictors, functionals)
        std = np.sqrt(np.einsum("ijj->ij", covariances))
        return covariances / std[:, :, None] / std[:, None, :]

    def mean(self, functionals: Functionals) -> Array:
        if len(self.functions) == 1:
            return self.functions[0].mean(functionals)
        return self._linked_mean(self.values(functionals))

    def slopes(self, functionals: Functionals) -> Array:
        if len(self.functions) == 1:
            return np.ones((1, len(functionals)))
        eta = self.values(functionals)
        steps = _STEP * (1 + np.abs(eta))
        moves = np.eye(len(eta))[:, :, None] * steps
        changes = [self._linked_mean(eta + move) - self._linked_mean(eta - move) for move in moves]
        return np.array(changes) / (2 * steps)

    def _linked_mean(self, eta: Array) -> Array:
        return self.family.link(self.family.mean(*self.family.parameters_at(eta)))
