"""Attaching the reader's figures to a fit, without working them out before they are wanted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splinesk._saving import Deferred
from splinesk._threads import serial_blas
from splinesk.data.training import Data
from splinesk.diagnostics.assessment.goodness import goodness_of_fit
from splinesk.diagnostics.assessment.many_levels import BesideLevels
from splinesk.diagnostics.assessment.smoothers import Algebra, InBasis, algebra_of
from splinesk.diagnostics.assessment.term_tests import wald_test
from splinesk.model.specification import Specification
from splinesk.problems.problem import Solution
from splinesk.results.class_posterior import ClassScores
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.fit import Fit
from splinesk.results.parameter_posterior import ParameterPosterior


def assessed(
    fit: Fit, model: Specification, data: Data, solution: Solution, chosen: Solution
) -> Fit:
    """The fit with its `goodness` and `tests`. `model` is the one that the user asked for.

    The first needs the rows, so it can wait only if they are few. The second can always wait.
    """
    goodness = Deferred(partial(goodness_of_fit, fit, model, data, solution))
    # An active constraint spoils the null distributions, so the fit without it is tested.
    known = model.smoothing.criterion.variance
    kind = BesideLevels if getattr(chosen.problem, "levels", None) else InBasis
    algebra = algebra_of(chosen.free or chosen, kind, fit.posterior_scale(known)[1])
    tests = Deferred(partial(_tests, fit, algebra, known))
    return replace(fit, goodness=goodness if solution.is_small else goodness(), tests=tests)


def _tests(fit: Fit, algebra: Algebra, known_variance: float | None) -> dict[str, Any]:
    """Each term's p-value, the df of the errors, and those that choosing the penalties cost."""
    scale, t_df = fit.posterior_scale(known_variance)
    own_scale = scale / fit.evidence.design_effect / fit.evidence.weight_ratio  # of the evidence
    pvalues = np.full(algebra.n_terms, np.nan)
    if not np.isfinite(scale):  # the fit interpolates
        return {"pvalues": pvalues, "choice_df": 0.0}
    own_scale = max(own_scale, algebra.least_variance)
    scale = max(scale, algebra.least_variance)
    with serial_blas(), np.errstate(all="ignore"):
        term_df = np.full(algebra.n_terms, t_df)
        for j in range(algebra.n_terms):
            if (rank := algebra.parametric_rank(j)) is not None and not fit.is_constrained:
                test = wald_test(*_coefficients(fit.function, j), rank)
                pvalues[j] = test.pvalue(scale, t_df)
            else:
                test = algebra.test(j, own_scale)
                pvalues[j], term_df[j] = test.pvalue(own_scale, t_df), min(test.df, t_df)
        found = {"pvalues": pvalues, "choice_df": algebra.choice_df(own_scale)}
        if (coefficient_df := algebra.coefficient_df()) is not None:
            found |= {"term_df": term_df, "coefficient_df": coefficient_df}
        return found


def _coefficients(function: Any, term: int) -> tuple[Any, Any]:
    """A term's coefficients and the root of their covariance, as the summary's table has them."""
    if isinstance(function, ExactPosterior):
        function, term = function.linear_part(), term - 1
    if isinstance(function, ParameterPosterior):
        function = function.holder(term)
    rows = np.zeros(function.design.size, bool)
    for own, owner in zip(function.design.slices, function.owners):
        rows[own] = owner == term
    if isinstance(function, ClassScores):
        return function.coef[:, rows].ravel(), np.vstack([*function.root[:, rows]])
    return function.coef[rows], function.root[rows]
