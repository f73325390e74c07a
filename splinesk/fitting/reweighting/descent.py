"""Minimizing a loss plus given penalties.

In memory this is a quasi-Newton method whose first metric is the working problem's, so the kernel
or the cross-products are factorized only once. Rows in parts, and constraints, take reweighted
least squares, which needs no vector of the rows and no line search.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.fitting.reweighting.working import smoothed, solve_again
from splinesk.problems.problem import Solution
from splinesk.results.errors import Errors, Standardized

_MEMORY = 8  # of steps; each holds three vectors of the rows
_HALVINGS = 20
_MOST_STEPS = 200
_OVERRELAXATION = 1.5  # below 2 a majorizing step still goes downhill, but near 2 it may ring


class Descent(NamedTuple):
    fitted: Array  # at the rows in memory
    converged: bool
    function: Any = None  # the posterior whose mean they are, where there is one


class _Step(NamedTuple):
    values: Array
    stiffness: Array  # the penalty's matrix times them
    change: Array  # in the gradient


def descend(rows: Standardized, solution: Solution, tolerance: float) -> Descent:
    """Go on from a working problem's solution until a step's squared length is below tolerance.

    The penalty is never formed. Whatever the smoother returns for z, the penalty's matrix times
    that is weight * (z - smoothed z), and both are linear in z.
    """
    weight, counts, fitted = rows.weight, rows.counts, solution.fitted_values()
    stiffness = weight * (solution.problem.data.y - fitted)

    def cost(values: Array) -> float:
        return float(counts @ rows.loss.cost((rows.y - values) * rows.root))

    steps: deque[_Step] = deque(maxlen=_MEMORY)
    here, gradient = cost(fitted), stiffness - weight * rows.working_residuals(fitted)
    for _ in range(_MOST_STEPS):
        move, bend = _direction(solution, weight, gradient, steps)
        if not -gradient @ move > tolerance:
            return Descent(fitted, True)
        for _ in range(_HALVINGS):
            there = cost(fitted + move)
            if there - here + (2 * stiffness + bend) @ move < 0.2 * gradient @ move:
                break
            move, bend = move / 2, bend / 2
        else:
            return Descent(fitted, True)  # what is left to gain is rounding
        fitted, stiffness, here, before = fitted + move, stiffness + bend, there, gradient
        gradient = stiffness - weight * rows.working_residuals(fitted)
        if (gradient - before) @ move > EPS * weight @ move**2:  # a loss may be flat, or not convex
            steps.append(_Step(move, bend, gradient - before))
    return Descent(fitted, False)


def _direction(
    solution: Solution, weight: Array, gradient: Array, steps: deque[_Step]
) -> tuple[Array, Array]:
    """The two loops of limited-memory BFGS: a move, and the penalty's matrix times it."""
    force, shares = -gradient, []
    for step in reversed(steps):
        shares.append(step.values @ force / (step.values @ step.change))
        force = force - shares[-1] * step.change
    move = smoothed(solution, force / weight)
    bend = force - weight * move
    for step, share in zip(steps, reversed(shares)):
        share -= step.change @ move / (step.values @ step.change)
        move, bend = move + share * step.values, bend + share * step.stiffness
    return move, bend


@dataclass(frozen=True)
class WorkingRows:
    """Turns rows into their working response and weight about a function, wherever they are."""

    errors: Errors
    function: Any
    relaxation: float | None = None  # None for the mean curvature; else it divides each row's bound

    def __call__(self, table: Array, y: Array, weight: Array) -> tuple[Array, Array]:
        rows = self.errors.standardize(table, y, weight)
        fitted = self.function.mean(Functionals(table))
        curvature = np.ones(len(y))
        if self.relaxation is not None:
            curvature = rows.loss.bound((y - fitted) * rows.root) / self.relaxation
        return fitted + rows.working_residuals(fitted) / curvature, rows.weight * curvature


def majorize(
    errors: Errors,
    data: Data,
    solution: Solution,
    function: Any,
    tolerance: float,
    finish: Callable[[Solution], Solution] = lambda solution: solution,
) -> Descent:
    """The same minimum by reweighted least squares, from a function. `finish` may constrain it."""
    held = data.in_memory
    rows, at = errors.standardize(held.table, held.y, held.weight), Functionals(held.table)
    fitted = function.mean(at)
    for _ in range(_MOST_STEPS):
        bound = np.average(rows.loss.bound((rows.y - fitted) * rows.root), weights=rows.weight)
        relaxation = float(np.clip(bound, 1, _OVERRELAXATION))
        working = data.reworked(WorkingRows(errors, function, relaxation))
        function, before = finish(solve_again(solution, working)).posterior(), fitted
        fitted = function.mean(at)
        # A step falls short of the minimum by as much as the bound exceeds the curvature.
        length = np.mean(rows.weight * (fitted - before) ** 2) * data.n * (bound / relaxation) ** 2
        if length < tolerance:
            return Descent(fitted, True, function)
    return Descent(fitted, False, function)
