"""A solved model with many random levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.problems.levels.loss import LevelLoss, row_variances
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.level_posterior import LevelPosterior
from splinesk.solvers.levels.covariance import LevelCovariance
from splinesk.solvers.reduced.passes import Block
from splinesk.solvers.reduced.ridge import solve_ridge


@dataclass(frozen=True)
class LevelSolution(ReducedSolution):
    objective: LevelLoss
    root: Any  # None: `covariance` takes its place
    score_variance: Any = None  # where that is not the information, as under class weights

    @cached_property
    def covariance(self) -> LevelCovariance:
        return self._covariance_at(self.ridge)

    def _covariance_at(self, ridge: Any) -> LevelCovariance:
        if self.score_variance is None:
            return LevelCovariance.of(ridge.factor)
        return LevelCovariance.sandwich(ridge.factor, ridge.penalty, self.score_variance)

    @cached_property
    def term_of(self) -> Array:
        design, rows = self.problem.design, self.objective.rows
        owners = design.owners[[term.feature for term in rows.terms]]
        return np.r_[
            design.term_of[self.objective.identified], np.repeat(owners, rows.layout.sizes)
        ]

    def row_variances(self) -> Callable[[Block], Array]:
        return partial(row_variances, self.objective.basis_transform, self.covariance)

    def with_score_variance(self, variance: Any) -> "LevelSolution":
        return replace(self, score_variance=variance)

    def posterior(self) -> Any:
        design, rows = self.problem.design, self.objective.rows
        coef, effects = np.split(self.raw_coef, [design.basis.size])
        means, level_means = np.split(self.means, [design.basis.size])
        transform, rest = self.objective.basis_transform, self._remainder_factors()
        ridge, wider = self.ridge, None
        doubts, lowered = self._smoothing_uncertainty()
        if lowered.any():
            wider = self._covariance_at(solve_ridge(ridge.normal, ridge.rhos + lowered))
        return LevelPosterior.of(
            basis=BasisPosterior(design.basis, coef, transform, rest, means, design.owners),
            terms=rows.terms,
            effects=effects,
            means=level_means,
            shares=np.concatenate([self.problem.shares[term.column] for term in rows.terms]),
            joint=wider or self.covariance,
            doubts=doubts,
            as_chosen=wider and self.covariance,
        )

    def details(self, posterior: Any) -> dict[str, Any]:
        return super().details(posterior.given_penalties().marginal())
