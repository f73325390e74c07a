"""The path of a fit under a robust or quantile loss, or under noise that varies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.fitting.all_rows import fit_all_rows
from splinesk.fitting.constraints import impose_constraints
from splinesk.fitting.parameters.search import Estimated, estimate_parameters, has_open_parameters
from splinesk.fitting.reweighting.descent import WorkingRows
from splinesk.fitting.reweighting.notes import notes_on_loss
from splinesk.fitting.reweighting.rounds import ROUGH, SETTLED, TIGHT, State
from splinesk.fitting.reweighting.spread import spread_model
from splinesk.fitting.reweighting.starts import at_the_median, pilot, solved
from splinesk.fitting.reweighting.working import fixed, solve_again
from splinesk.model.evidence import Evidence
from splinesk.model.rows import rows_of
from splinesk.model.specification import Specification
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.errors import Errors
from splinesk.solvers.reduced.passes import weighted_totals


@dataclass(frozen=True)
class Reweighted:
    chosen: Solution  # of the evidence's last working problem
    solution: Solution  # the same for all the rows
    errors: Errors
    notes: tuple[Note, ...]


def reweight(model: Specification, data: Data, evidence: Evidence) -> tuple[Reweighted, Estimated]:
    """Choose the smoothing and estimate the noise, and end on the working problem at the minimum.

    The solution of that problem is the minimum again, and its posterior is the fit's.
    """
    own, data = _whole(evidence.data), _whole(data)
    with serial_blas(model.is_additive):
        estimated = working_parameters(model, own)
        model = estimated.model
        state, chosen = _finished(solved(model, own))
        notes, solution = notes_on_loss(state), chosen
        if evidence.design_effect is not None:
            working = data.reworked(WorkingRows(state.errors, chosen.posterior()))
            solution = fit_all_rows(model, working, chosen, evidence)
            everything = State.at(model, data, state.errors, solution.posterior(), state.floor)
            everything = replace(everything, solution=solution, copies=data.n / own.n)
            if not state.errors.loss.weights_are_precisions:  # the weights move the quantile
                everything = everything.with_leverages()
                moved = everything.refitted().with_noise_estimated()
                if not moved.is_near(everything, SETTLED):
                    state = everything = moved.settled(may_choose=False)
            solution = _finished(everything)[1]
        errors = replace(
            state.errors,
            score=state.score if chosen.df < own.n else np.inf,
            inflation=state.errors.loss.inflation(state.residuals.informative().leverage),
        )
        return Reweighted(chosen, _centred(solution, data), errors, notes), estimated


def working_parameters(model: Specification, data: Data) -> Estimated:
    """The parameters of kernels and of correlated noise, from ever better working problems."""
    found = Estimated(model)
    if has_open_parameters(model, data):
        found = estimate_parameters(model, at_the_median(model, data).working)
        found = estimate_parameters(model, solved(found.model, data, ROUGH).working)
    if has_open_parameters(spread_model(found.model, None), data):
        squares = pilot(found.model, data).spread_fit.solution.problem
        own = estimate_parameters(squares.model, squares.data)
        kernels = {f"noise: {name}": kernel for name, kernel in (own.kernels or {}).items()}
        model = replace(found.model, spread_terms=own.model.terms)
        return Estimated(model, (found.kernels or {}) | kernels, found.notes + own.notes)
    return found


def _whole(data: Data) -> Data:
    """Data in parts whose sample holds every row need no more passes."""
    return data.sample if not data.is_local and data.sample.n == data.n else data


def _finished(state: State) -> tuple[State, Solution]:
    """Reach the minimum closely, under any constraints, and solve its working problem."""
    converged, state = state.converged, state.refitted(TIGHT)
    assert state.solution is not None
    free = solve_again(state.solution, state.working)
    solution = impose_constraints(free)
    if solution.is_constrained:
        state = state.constrained(_at_its_penalties, solution)
        solution = replace(_at_its_penalties(solve_again(solution, state.working)), free=free)
    return replace(state, converged=converged and state.converged), solution


def _at_its_penalties(solution: Any) -> Solution:
    """Impose the constraints without choosing the penalties again."""
    problem = solution.problem
    held: Any = impose_constraints(
        replace(solution, problem=replace(problem, model=fixed(solution)))
    )
    problem = replace(held.problem, model=problem.model)
    return replace(held, problem=problem, penalties=solution.penalties)


def _centred(solution: Solution, data: Data) -> Solution:
    """Centre the terms under the rows' own weights, and not under those of the working problem."""
    if not isinstance(solution, ReducedSolution):
        return solution
    problem = solution.problem
    rows = rows_of(data, problem.design.basis, None, problem.levels, problem.plain_rows)
    (totals,) = rows.sum(weighted_totals)
    return replace(solution, means=totals / totals[0])
