"""What the reweighting asks of a solver, given a solution to an earlier working problem."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.model.specification import Smoothing, Specification
from splinesk.problems.exact import ExactSolution
from splinesk.problems.problem import Problem, Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.selection.criteria import Sums
from splinesk.solvers.reduced.passes import Block, predictor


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


def fitted_values(solution: Solution) -> Array:
    """At the rows of a problem in memory, in their own order."""
    if isinstance(solution, ExactSolution):
        residuals = np.empty(solution.n)
        residuals[solution.problem.pooling.order] = solution.solved.residuals
        return solution.problem.data.y - residuals
    assert isinstance(solution, ReducedSolution)
    return np.concatenate(solution.objective.rows.sum(partial(_values, solution.raw_coef))[0])


def smoothed(solution: Solution, values: Array) -> Array:
    """The influence matrix times a vector."""
    problem = solution.problem
    data = replace(problem.data, y=values)
    if not isinstance(solution, ReducedSolution):
        return fitted_values(solve_again(solution, data))
    rows, transform = problem.with_data(problem.model, data).rows, solution.objective.transform  # type: ignore[attr-defined]
    coef = transform @ solution.ridge.factor.solve(rows.sum(_score)[0] @ transform)
    offset = solution.problem.design.basis.offset(data.table)
    return np.concatenate(rows.sum(partial(_values, coef))[0]) - offset


def sums_of(solution: Solution) -> Sums:
    """The sums of the working problem at the solution's penalties."""
    if isinstance(solution, ExactSolution):
        return solution.pooled.sums(np.array([solution.rho]))
    assert isinstance(solution, ReducedSolution)
    return solution.ridge.sums


def _values(coef: Array, block: Block) -> tuple[list[Array]]:
    return ([predictor(coef, block)],)  # lists add by joining


def _score(block: Block) -> tuple[Array]:
    return (block.matrix.sums((block.weight * block.y)[None])[0],)
