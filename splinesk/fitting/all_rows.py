"""Fitting all the rows, at the smoothing that their independent evidence chose."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.fitting.constraints import impose_constraints
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.evidence import Evidence, class_effect
from splinesk.model.specification import Specification
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.prepare import prepare
from splinesk.problems.problem import Solution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.solvers.reduced.passes import Block, predictor, weighted_grams


def fit_all_rows(
    model: Specification, data: Data, chosen: Solution, evidence: Evidence
) -> Solution:
    """Refit to the full data, with the prior of the `chosen` solution, which saw the evidence."""
    if evidence.design_effect is None:
        return chosen
    model = replace(model, family=chosen.family, estimates_parameters=False)
    if model.smoothing.df is not None or np.isnan(chosen.penalties.score):  # no prior was chosen
        problem = chosen.problem.with_data(model, data) if model.adaptive else prepare(model, data)
        solution = impose_constraints(grow_basis(problem))
    else:
        # The total weight over the design effect is the information that the prior stands against.
        information = data.n * data.mean_weight / evidence.design_effect
        lam = chosen.penalties.lam * evidence.data.n * evidence.data.mean_weight / information
        given = np.array(model.smoothing.lam, float)
        lam = np.where(np.isnan(given), lam, given)
        fixed = model.with_smoothing(
            lam=lam if model.is_additive or len(lam) > 1 else lam[0],
            n_basis=chosen.problem.model.smoothing.n_basis,
        )
        with serial_blas(not chosen.problem.is_exact):
            solution = impose_constraints(chosen.problem.with_data(fixed, data).solve())
    if isinstance(solution, ReducedSolution) and isinstance(chosen, ReducedSolution):
        solution = _with_real_errors(solution, chosen, evidence)
    return solution


def _with_real_errors(
    solution: ReducedSolution, chosen: ReducedSolution, evidence: Evidence
) -> ReducedSolution:
    """Keep the uncertainty of the chosen penalties, and let class weights' effect vary by row."""
    was_chosen = np.isnan(chosen.rule.fixed) & (chosen.rule.df is None)
    ratio = evidence.data.mean_weight / solution.problem.data.mean_weight
    scale = chosen.gml_variance * ratio * (evidence.design_effect or 1.0)
    scale *= chosen.excess_scatter()
    solution = replace(solution, was_chosen=was_chosen, scale=scale)
    if evidence.class_weights is None:
        return solution
    return replace(solution, score_variance=_score_variance(solution, evidence.class_weights))


def _score_variance(solution: ReducedSolution, class_weights: Array) -> Any:
    """The variance of the class-weighted score, over the design effect of those weights."""
    family, data = solution.family, solution.problem.data
    if isinstance(family, Multinomial):
        effect = family.class_effect(class_weights, data.shares(-1))
    else:
        share = np.average(data.sample.y, weights=data.sample.weight)
        effect = float(class_effect(class_weights, share))
    function = partial(_weighted_products, family, solution.raw_coef, class_weights / effect)
    return solution.coefficients.gram(solution.objective.rows.sum(function))


def _weighted_products(
    family: Likelihood, raw: Array, factors: Array, block: Block
) -> tuple[Any, ...]:
    """Each pair of classes has its curvature times their factors, less the row's mean one."""
    eta = np.atleast_2d(predictor(raw, block))
    weights = family.quadratic_at(block.y, eta, block.weight).weight
    if not isinstance(family, Multinomial):
        return weighted_grams(weights * class_effect(factors, family.link.inverse(eta)[0]), block)
    factors, (first, second) = factors[list(family.codes)], family.pairs
    mean = factors @ np.exp(family.log_probabilities(eta))
    return weighted_grams(weights * ((factors[first] + factors[second])[:, None] - mean), block)
