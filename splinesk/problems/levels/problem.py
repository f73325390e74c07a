"""The `Problem` of a model with many random levels, and when it is the one to use."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.engine.least_squares import select_for_least_squares
from splinesk.engine.outer_iteration import select_for_likelihood
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.model.level_rows import BasisRows, LevelRows, arrange
from splinesk.model.specification import Specification
from splinesk.problems.levels.loss import LevelLoss
from splinesk.problems.levels.solution import LevelSolution
from splinesk.problems.overdispersion import allow_for_overdispersion
from splinesk.problems.problem import Penalties
from splinesk.problems.random_terms import random_terms
from splinesk.problems.reduced import ReducedProblem
from splinesk.solvers.reduced.passes import Block, predictor
from splinesk.solvers.reduced.penalty_search import Rule
from splinesk.terms.random import RandomTerm

MANY_LEVELS = 300  # from here on elimination is the quicker by far
_BESIDE_MANY = 50  # a second factor is then quicker outside the basis too


@dataclass(frozen=True)
class LevelProblem(ReducedProblem):
    """The random terms of the large factors have their penalties in the design, but no columns."""

    rows: LevelRows
    # Of each factor's levels. Like the bases, they stay as they were on the first data.
    shares: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def if_suitable(cls, model: Specification, data: Data) -> "LevelProblem | None":
        if not (aside := _large_factors(model, data)):
            return None
        dense = ReducedProblem.of(model, data, aside)
        terms = [term for term in random_terms(dense) if term.column in aside]
        rows = LevelRows(data, dense.design.basis, *arrange(terms, data))
        shares = {column: data.shares(column) for column in aside}
        return cls(
            model, dense.context, dense.bases, dense.design, rows, dense.cells, shares=shares
        )

    def resized(self, sizes: dict[int, int]) -> "LevelProblem":
        problem: Any = super().resized(sizes)
        # Other pieces may now have more features and penalties, which moves these.
        moved = {term.name: term for term in random_terms(problem)}
        terms = tuple(moved[term.name] for term in self.rows.terms)
        rows = replace(self.rows, basis=problem.design.basis, terms=terms, matrices={})
        return replace(problem, rows=rows, shares=self.shares)

    def with_data(self, model: Specification, data: Data) -> "LevelProblem":
        problem: Any = super().with_data(model, data)
        if data.table is self.data.table:
            return replace(problem, rows=replace(self.rows, data=data))
        rows = LevelRows(data, self.design.basis, *arrange(self.rows.terms, data))
        return replace(problem, rows=rows)

    def solve(self, near: Any = None, is_constrained: bool = False) -> Any:
        model, design, rows, n = self.model, self.design, self.rows, self.data.n
        smoothing, given, count = model.smoothing, self._given(), sum(rows.layout.sizes)
        rule = self._rule(given)
        smoothing.report(
            f"fitting {len(design.groups):,} basis functions and {count:,} levels to {n:,} rows"
        )
        start, family = self._start(near, rule)
        variance = rule.criterion.variance
        dense = RowDeviance.of(BasisRows(n, rows), design, family, variance, start)
        loss: Any = LevelLoss.beside(dense, rows, start)
        dispersion, n_iter = None, 1
        if family.is_linear:
            selection = select_for_least_squares(loss, loss.start, rule, start.rhos, None)
        else:
            estimates = model.estimates_parameters
            found = select_for_likelihood(loss, rule, start, estimates, smoothing.report)
            selection, loss = found.selection, found.objective
            dispersion, n_iter = found.dispersion, found.n_iter
        ridge = selection.ridge
        solution = LevelSolution(
            problem=self,
            penalties=Penalties.of(selection, given, n),
            n=n,
            null_dim=ridge.normal.null_dim,
            df=float(ridge.sums.df),
            residuals=loss.survey(ridge.coef, list(self.cells.values())),
            dispersion=dispersion,
            objective=loss,
            rule=rule,
            selection=selection,
            coef=ridge.coef,
            root=None,
            means=self._means(loss),
            n_iter=n_iter,
        )
        return allow_for_overdispersion(solution, partial(self._solve_quasi, False))

    def _groups(self) -> Array:
        penalties = [term.penalty for term in self.rows.terms]
        return np.r_[self.design.groups, np.repeat(penalties, self.rows.layout.sizes)]

    def _start(self, near: Any, rule: Rule) -> tuple[Start, Any]:
        """A sample of the rows would break up the levels, so it gives no start."""
        sample = self.data.sample
        start = Start(float(np.average(sample.y, weights=sample.weight)))
        if near is None or near.selection.separated:
            return start, self.model.family
        guess = partial(_predict, near.problem.rows, near.raw_coef)
        return Start(start.level, guess, near.ridge.rhos, near.dispersion), near.family


def _predict(rows: LevelRows, coef: Array, block: Block) -> Array:
    return predictor(coef, block._replace(matrix=rows.matrix(block.table)))


def _large_factors(model: Specification, data: Data) -> frozenset[int]:
    """The columns to keep out of the basis. Only random intercepts and slopes may use them."""
    fields = enumerate(data.schema.fields)
    counts = {j: len(field.levels) for j, field in fields if len(field.levels) > _BESIDE_MANY}
    if not (counts and model.is_additive) or (context := model.context(data)).dense_for:
        return frozenset()
    terms = [(piece, RandomTerm.of(piece, context)) for _, piece in model.pieces]
    barred = {context.find(key) for piece, term in terms if not term for key in piece._all_keys()}
    aside = frozenset(term.column for _, term in terms if term).intersection(counts) - barred
    is_worth_it = any(counts[j] >= MANY_LEVELS for j in aside)
    return aside if is_worth_it else frozenset()
