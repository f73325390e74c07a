"""Fitting a `Problem`, in larger bases until the basis no longer limits the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.bases.functionals import Functionals
from splinesk.fitting.indirect.problem import Problem
from splinesk.fitting.record import smoothing_record
from splinesk.fitting.smoothing import Smoothing, check_df, limit_notes, unconverged_note
from splinesk.results.fit import Fit, Note, lag_one
from splinesk.results.mapped_posterior import MappedPosterior
from splinesk.solvers.reduced.gauss_newton import GaussNewton
from splinesk.solvers.reduced.tuning import Goal, Tuned


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    fit: Fit
    tuned: Tuned
    identified: Array
    evidence: float  # the criterion on a deviance's scale

    @property
    def fullness(self) -> float:
        """The greatest share of a penalized group's columns that the fit uses."""
        ridge = self.tuned.ridge
        member = ridge.normal.membership[:-1]
        return float((member @ ridge.column_df / np.maximum(member.sum(axis=1), 1)).max())


def fit_growing_map(
    describe: Callable[[int], Problem],
    sizes: list[int],
    smoothing: Smoothing,
    max_iter: int,
    always_try: bool = False,
) -> Outcome:
    """Take the next size while the fit uses over half of the basis, or while that pays."""
    with serial_blas():
        best = _solve(describe(sizes[0]), smoothing, max_iter)
        negligible = max(smoothing.criterion.resolution, 1e-14 * (best.problem.y**2).sum())
        always_try = always_try and np.isfinite(best.fit.score) and smoothing.df is None
        for size in sizes[1:]:
            if (best.fullness < 0.5 and not always_try) or best.fit.deviance <= negligible:
                return best
            larger = _solve(describe(size), smoothing, max_iter)
            if best.fullness < 0.5 and not larger.evidence < best.evidence - 2:
                return best
            best = larger
    if len(sizes) == 1 or (best.fullness < 0.5 and not always_try):
        return best
    text = "The largest automatic basis may still limit the fit. Give a larger n_basis."
    return replace(best, fit=best.fit.with_note("smoothing", text))


def _solve(problem: Problem, smoothing: Smoothing, max_iter: int) -> Outcome:
    count = problem.groups.max() + 1
    n = len(problem.y) // problem.values_per_row
    given = np.broadcast_to(np.array(smoothing.lam, float), count)
    with np.errstate(divide="ignore"):
        goal = Goal(smoothing.criterion, np.log(n * given), smoothing.df, max_iter)
    if goal.df is not None:
        check_df(goal.df, len(problem.null_names), min(len(problem.groups), len(problem.y)))
    smoothing.report(f"fitting {len(problem.groups):,} basis functions to {n:,} rows")
    arguments = problem.y, problem.weight, problem.groups, goal, problem.inequalities
    loops = [GaussNewton(problem, *arguments, smoothing.report) for _ in problem.starts]
    ends = [(loop, loop.solve(start)) for loop, start in zip(loops, problem.starts)]
    loop, tuned = min(ends, key=lambda end: (not end[0].converged, _evidence(end[1], goal)))
    return _record(problem, loop, loop.polish(tuned), smoothing, given)


def _evidence(tuned: Tuned, goal: Goal) -> float:
    sums = tuned.ridge.sums
    if not np.isnan(goal.fixed).any():
        return sums.quad
    return goal.criterion.differentiable().deviance(sums)


def _record(
    problem: Problem, loop: GaussNewton, tuned: Tuned, smoothing: Smoothing, given: Array
) -> Outcome:
    goal = loop.goal
    n = len(problem.y) // problem.values_per_row
    ridge, sums = tuned.ridge, tuned.ridge.sums
    coef = ridge.coef if loop.converged else ridge.normal.origin
    raw_coef = problem.base + problem.transform @ coef
    function = MappedPosterior(problem.map, raw_coef, problem.transform @ ridge.root)
    residuals = (problem.y - function.mean(Functionals(problem.table))) * np.sqrt(problem.weight)
    misses_df = goal.df is not None and abs(sums.df - goal.df) > 0.01 * goal.df
    notes = limit_notes("no_root" if misses_df else tuned.limit, smoothing, sums.n, sums.null_dim)
    notes += _alias_notes(problem, loop.identified, ridge.is_constrained)
    if not (loop.converged and tuned.converged):
        notes += (unconverged_note(goal.max_iter, "give a better start"),)
    fit = Fit(
        function=function,
        df=float(sums.df),
        deviance=float(residuals @ residuals),
        n=sums.n,
        null_dim=sums.null_dim,
        notes=notes,
        autocorrelation=lag_one(residuals[:: problem.values_per_row]),
        n_iter=loop.n_iter,
        is_constrained=ridge.is_constrained,
        **smoothing_record(tuned, given, n),
    )
    if len(given) == 1:
        fit = fit.with_one_lam()
    return Outcome(problem, fit, tuned, loop.identified, _evidence(tuned, goal))


def _alias_notes(problem: Problem, identified: Array, is_constrained: bool) -> tuple[Note, ...]:
    lost = list(compress(problem.null_names, ~identified[problem.groups < 0]))
    if is_constrained and problem.inequalities and problem.inequalities.binds(~identified):
        raise ValueError(
            f"The constraint depends on {', '.join(lost)}, which the observations leave open. Drop "
            "the constraint, or add values of f to the data, as with Derivative(None)."
        )
    text = (
        f"Cannot identify {', '.join(lost)}: the observations do not depend on it, or only as they "
        "do on something else. It is held at an arbitrary value."
    )
    return (("identifiability", text),) if lost else ()
