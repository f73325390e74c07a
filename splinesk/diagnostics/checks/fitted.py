"""A fitted model as the checks see it, the same for every solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.diagnostics.absorbed_terms import fitted_random_terms
from splinesk.model.specification import Specification
from splinesk.problems.problem import Solution
from splinesk.results.class_posterior import ClassScores
from splinesk.terms import Spline
from splinesk.terms.context import TermContext
from splinesk.terms.random import RandomTerm


@dataclass(frozen=True)
class Fitted:
    solution: Solution
    function: Any  # its posterior
    observed: Data  # under a loss, `data` holds a working response in place of this y
    score: int = 0  # the class whose residuals are read, against the rest

    @property
    def model(self) -> Specification:
        return self.solution.problem.model

    @property
    def data(self) -> Data:
        return self.solution.problem.data

    @cached_property
    def context(self) -> TermContext:
        """The solver's own where it has one, as that remembers each column's distinct values."""
        return getattr(self.solution.problem, "context", None) or self.model.context(self.data)

    @cached_property
    def names(self) -> list[str]:
        """The name of each term."""
        return self.model.term_names(self.context)

    @cached_property
    def columns(self) -> list[set[int]]:
        """The columns of each term, with any `by`."""
        return [set(map(self.context.find, term[-1]._all_keys())) for term in self.model.terms]

    @cached_property
    def random(self) -> tuple[RandomTerm, ...]:
        return fitted_random_terms(self.solution)

    @cached_property
    def trends(self) -> dict[int, list[int]]:
        """The terms that are curves in each column. A season, whose data wrap around, is none."""
        trends: dict[int, list[int]] = {}
        for j, term in enumerate(self.model.terms):
            if isinstance(spline := term[-1], Spline) and self.model.in_predictor[j, 0]:
                column, period = self.context.find(spline.column), spline._period
                if period is None or np.ptp(self.data.bounds[:, column]) <= period:
                    trends.setdefault(column, []).append(j)
        return trends

    def each_score(self) -> list["Fitted"]:
        """One for each class of a multinomial model. Of a distribution, its first parameter."""
        if not isinstance(self.function, ClassScores):
            return [self]
        return [replace(self, score=k) for k in range(len(self.function.coef))]

    def partial_residuals(self, rows: Data, terms: list[int], run: int = 1) -> tuple[Array, Array]:
        """The working residuals of some rows with some terms put back, and their weights.

        The weights see only those terms' mean over each `run` of rows, so that they do not depend
        on any noise that the terms have followed.
        """
        family = self.solution.family
        at, k, function = Functionals(rows.table), self.score, self.function
        scores = function.mean(at)[None] if family.n_predictors == 1 else function.values(at)
        own = function.score(k) if isinstance(function, ClassScores) else function
        effect = sum((own.term_mean(j, rows.table) for j in terms), np.zeros(rows.n))
        levelled, contrasts = scores.copy(), family.score_contrasts.T
        levelled[k] += np.repeat(effect.reshape(-1, run).mean(axis=1), run) - effect
        weight = family.working_by_score(rows.y, contrasts @ levelled, rows.weight).weight[k]
        residual = family.working_by_score(rows.y, contrasts @ scores, rows.weight).residual[k]
        return residual + effect, weight
