"""What the reweighting asks of a solver, given a solution to an earlier working problem."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.model.specification import Smoothing, Specification
from splinesk.problems.problem import Problem, Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.reduced.passes import Block


def reposed(problem: Any, model: Specification, data: Data) -> Problem:
    """The problem for other responses and weights, in bases that may still grow."""
    new = problem.with_data(model, data)
    return replace(new, cells=problem.cells) if isinstance(new, ReducedProblem) else new


def fixed(solution: Solution, stiffening: float = 1.0) -> Specification:
    """A solution's model, at its penalties or at a multiple of them. It reports no progress."""
    model, lam = solution.problem.model, solution.penalties.lam * stiffening
    lam = lam if model.is_additive else lam[0]
    return model.with_smoothing(lam=lam, df=None, report=Smoothing.report)


def solve_again(solution: Solution, data: Data, stiffening: float = 1.0) -> Solution:
    """Fit other data at a solution's penalties, keeping the record of how those were chosen."""
    new: Any = reposed(solution.problem, fixed(solution, stiffening), data).solve()
    problem = replace(new.problem, model=solution.problem.model)
    new = replace(
        new, problem=problem, penalties=replace(solution.penalties, lam=new.penalties.lam)
    )
    return replace(new, rule=solution.rule) if isinstance(solution, ReducedSolution) else new


def smoothed(solution: Solution, values: Array) -> Array:
    """The influence matrix times a vector."""
    problem = solution.problem
    data = replace(problem.data, y=values)
    if not isinstance(solution, ReducedSolution):
        return solve_again(solution, data).fitted_values()
    rows, coefficients = reposed(problem, problem.model, data).rows, solution.coefficients  # type: ignore[attr-defined]
    coef = solution.ridge.factor.solve(coefficients.pulled_back(rows.sum(_score)[0]))
    return np.concatenate(rows.sum(partial(_values, coefficients.raw(coef)))[0])


def _values(coef: Array, block: Block) -> tuple[list[Array]]:
    return ([block.matrix.combine(coef)],)  # lists add by joining


def _score(block: Block) -> tuple[Array]:
    return (block.matrix.sums((block.weight * block.y)[None]),)
