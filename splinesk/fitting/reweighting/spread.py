"""The log of the noise's squared scale, as an additive model of the squared residuals.

Residuals are first enlarged for their leverage, as restricted likelihood has it (Smyth 2002).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.fitting.reweighting.descent import descend
from splinesk.fitting.reweighting.working import reposed, solve_again
from splinesk.likelihoods.losses import LogSquare
from splinesk.model.specification import Smoothing, Specification
from splinesk.noise import AR1
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.problem import Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.results.errors import Spread, Standardized
from splinesk.selection.criteria import Criterion

_OFFSET = 0.02  # of a square, in a first guess by logs (Fuller 1976)
_LOG_OF_A_SQUARE = -0.98  # the mean log of a normal square with that offset
_LIGHTEST_TAILS = 30.0  # as df: under normal ones a single outlier would pull without bound
_TOLERANCE = 1e-2  # of a squared step, in standard errors


@dataclass(frozen=True)
class SpreadFit:
    spread: Spread
    solution: Solution
    fitted: Array


class Squares(NamedTuple):
    """An estimate of the noise's squared scale from each row alone, at mean weight."""

    values: Array
    freedom: Array  # one less the leverage: a row that decides its own fit says nothing
    tail_df: float

    @property
    def weight(self) -> Array:
        weight = np.clip(self.freedom, 1e-6, 1)
        return weight / weight.mean()

    @property
    def typical(self) -> float:
        return max(float(np.quantile(self.values[self.weight >= 0.5], 0.9)), 1e-290)


def fit_spread(
    model: Specification, rows: Data, found: Squares, before: SpreadFit | None, may_choose: bool
) -> SpreadFit:
    """Choose the penalties by GML at the fit `before`, and fit the squares at those."""
    squares, weight, typical = found.values, found.weight, found.typical
    loss = LogSquare(df=min(found.tail_df, _LIGHTEST_TAILS))
    logs = Standardized(loss, np.log(squares), weight, np.ones(rows.n))
    if before is None:
        first = np.log(squares + _OFFSET * typical / 3) - _LOG_OF_A_SQUARE
        working = replace(rows, y=first, weight=weight)
        problem: Any = ReducedProblem.of(spread_model(model, None), working)
        fitted = descend(logs, problem.solve(), _TOLERANCE).fitted
    else:
        problem, fitted = before.solution.problem, before.fitted
    # Tails heavier than the loss assumes would pass for variation, so the scatter is estimated.
    residuals = logs.working_residuals(fitted)
    dispersion = max(float(np.mean(weight * residuals**2)), loss.dispersion)
    # Under AR(1) noise, neighbouring squares have the square of its correlation.
    alike = model.noise.rho**2 if isinstance(model.noise, AR1) and model.noise.rho else 0.0
    dispersion *= (1 + alike) / (1 - alike)
    working = replace(problem.data, y=fitted + residuals, weight=weight)
    if may_choose or before is None:
        solution = grow_basis(reposed(problem, spread_model(model, dispersion), working))
    else:
        solution = solve_again(before.solution, working)
    fitted = descend(logs, solution, _TOLERANCE * dispersion).fitted
    solution = solve_again(solution, replace(working, y=fitted + logs.working_residuals(fitted)))
    function: Any = solution.posterior()
    low, high = np.clip([fitted.min(), fitted.max()], logs.y.min(), logs.y.max()).tolist()
    limits = low, high
    spread = Spread(function, dispersion, solution.df, limits, limits[0])
    level = limits[0] - np.log(np.mean(rows.weight * spread.precision(rows.table)))
    return SpreadFit(replace(spread, level=float(level)), solution, fitted)


def spread_model(model: Specification, dispersion: float | None) -> Specification:
    """Terms without a `lam` of their own can vanish whole, so that even noise costs little."""
    terms = model.spread_terms or []
    smoothing = Smoothing(Criterion("gml", variance=dispersion, is_variance_estimated=True))
    return Specification(smoothing, terms, is_additive=True, select=True)
