"""Refitting under the shape constraints that an unconstrained solution breaks."""

import numpy as np

from splinesk._threads import serial_blas
from splinesk.fitting.exact import ExactSolution
from splinesk.fitting.problem import Solution
from splinesk.fitting.reduced import ReducedProblem
from splinesk.fitting.reduced_solution import ReducedSolution
from splinesk.results.curves import has_shapes
from splinesk.terms import Spline

_SIZES = (60, 300)  # of the basis that takes an exact curve's place; the active set is dense
_KNOTS_PER_DF = 2.5


def impose_constraints(solution: Solution) -> Solution:
    """Return a solution that has its terms' shapes. Indirect models have them from the start."""
    if isinstance(solution, ExactSolution) and not _has_its_shapes(solution):
        problem = solution.problem
        model = problem.model.with_smoothing(n_basis=_basis_size(solution))
        with serial_blas():
            solution = ReducedProblem.of(model, problem.data).solve()
    if not (isinstance(solution, ReducedSolution) and solution.problem.design.has_shapes):
        return solution
    with serial_blas():
        return solution.problem.solve(solution, is_constrained=True)


def _has_its_shapes(solution: ExactSolution) -> bool:
    smooth = solution.problem.model.terms[0][0]
    if not (isinstance(smooth, Spline) and smooth._shapes):
        return True
    return has_shapes(solution.posterior(), smooth._shapes, int(smooth.order), smooth._period)


def _basis_size(exact: ExactSolution) -> int | str:
    """A knot at every site if they are few, and else ample knots for the exact fit's df."""
    smoothing = exact.problem.model.smoothing
    if smoothing.n_basis == "all":
        return "all"
    count, (least, most) = len(exact.posterior().knots()), _SIZES
    size = count if count <= 2 * least else int(np.clip(_KNOTS_PER_DF * exact.df, least, most))
    return max(size, int(2 * (smoothing.df or 0)))
