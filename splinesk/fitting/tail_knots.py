"""Dropping the extra knots of sparse tails, where they only follow single rows.

GCV and GML average the leverages, so they do not see that such a row decides its own fit.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import SAMPLE_SIZE
from splinesk.likelihoods.family import Family
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.problem import Problem, Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.selection.criteria import plain_gcv
from splinesk.selection.search import DECISIVE
from splinesk.solvers.reduced.passes import Block, predictor


def grow_with_or_without_tails(problem: Problem) -> Solution:
    """Grow the basis. If leave-one-out blames such knots, grow one without them, and compare."""
    solution = grow_basis(problem)
    if not (isinstance(problem, ReducedProblem) and isinstance(solution, ReducedSolution)):
        return solution
    bases = solution.problem.bases
    sizes = {i: problem.bases[i].size for i, basis in enumerate(bases) if basis.has_tail_knots}
    # On many rows a tail has rows enough, and the leverages would cost more than the fit.
    if not sizes or solution.n > SAMPLE_SIZE or not isinstance(solution.family, Family):
        return solution
    margin = DECISIVE * solution.gml_variance
    with serial_blas():
        to_beat = _leave_one_out(solution) - margin
        if to_beat < solution.n * plain_gcv(solution.residuals.deviance, solution.df, solution.n):
            return solution  # rows of high leverage cost it little
        plain: Any = grow_basis(replace(problem, fills_tails=False).resized(sizes))
        return plain if _leave_one_out(plain) < to_beat else solution


def _leave_one_out(solution: ReducedSolution) -> float:
    family = solution.fitted_means.family
    function = partial(_left_out, family, solution.raw_coef, solution.row_variances())
    deviance = solution.objective.rows.sum(function)
    return float(np.nan_to_num(deviance[0], nan=np.inf, posinf=np.inf))


def _left_out(family: Family, coef: Array, variances: Any, block: Block) -> tuple[float]:
    """The deviance of each row, one Newton step towards the fit without it (Wahba 1990, 4.2)."""
    eta = predictor(coef, block)
    _, weight, residual = family.working(block.y, eta, block.weight)
    # A level of one row has leverage 1 in both fits, and should weigh alike in both.
    leverage = np.minimum(weight * variances(block), 0.999)
    with np.errstate(all="ignore"):
        mean = family.link.inverse(eta - residual * leverage / (1 - leverage))[0]
        return (float(block.weight @ family.deviance(block.y, mean)),)
