"""Counts that scatter more than their family allows, which a criterion would take for signal."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from splinesk.exceptions import Note
from splinesk.likelihoods.families import Binomial, Poisson
from splinesk.likelihoods.family import Family
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.selection.criteria import plain_gcv
from splinesk.selection.search import DECISIVE

_MATERIAL = 1.3  # times the family's variance; less widens an interval by under 15%
_ALARMING = 2.0  # the same, from which prediction intervals are wrong enough for a warning
_SIGNIFICANT = 4.0  # standard errors; the statistic is skewed, and is tried in each basis
_ABSORBING = 0.25  # a fit with this share of the rows as df may have taken up the scatter


def allow_for_overdispersion(
    solution: ReducedSolution, solve_quasi: Callable[[], ReducedSolution]
) -> ReducedSolution:
    """Choose the smoothing again with the dispersion estimated, if the counts demand it."""
    model = solution.problem.model
    if model.smoothing.is_searched and _assumes_dispersion(solution):
        ratio = _excess(solution)
        return replace(solution, dispersion=ratio and ratio * _assumed(solution))
    may_estimate = model.smoothing.guard and not model.smoothing.is_variance_given
    if not (may_estimate and _assumes_dispersion(solution) and any(solution.is_chosen())):
        return solution
    if not (_excess(solution) or solution.df > _ABSORBING * solution.n):
        return solution
    quasi = solve_quasi()
    return quasi if _excess(quasi) and not _predicts_better(solution, quasi) else solution


def _predicts_better(rough: ReducedSolution, smooth: ReducedSolution) -> bool:
    """Whether GCV shows the scatter to be signal, such as a fast cycle, which GML would miss."""
    scores = [plain_gcv(each.residuals.deviance, each.df, each.n) for each in (rough, smooth)]
    return bool(scores[0] < scores[1] * np.exp(-DECISIVE / max(rough.n - rough.df, 1)))


def overdispersion_notes(solution: ReducedSolution) -> tuple[Note, ...]:
    """Say how much extra scatter there is, and whether the fit allowed for it."""
    if not (_assumes_dispersion(solution) and (ratio := _excess(solution))):
        return ()
    text = f"The residuals vary {ratio:.3g} times as much as the family allows"
    if solution.dispersion is None:
        kind, text = "remark", f"{text}, so the intervals are too narrow."
    else:
        kind = "smoothing" if ratio > _ALARMING else "remark"
        text += ". The smoothing and the confidence intervals allow for that; predictions of new "
        text += "observations do not."
    if solution.problem.model.smoothing.is_searched:  # such an estimator has no noise_variance
        others = " Use family='negative_binomial' or 'quasi_poisson'."
        return ((kind, text + others * (type(solution.family) is Poisson)),)
    others = "Use family='negative_binomial' or 'quasi_poisson', or give"
    advice = others if type(solution.family) is Poisson else "Give"
    problem = solution.problem
    variance = ratio * _assumed(solution) * problem.data.mean_weight
    return ((kind, f"{text} {advice} noise_variance={variance:.3g}."),)


def _assumes_dispersion(solution: ReducedSolution) -> bool:
    """Whether the family fixes a dispersion that the data could contradict; one trial cannot."""
    if not isinstance(solution.family, Family):
        return False
    model, y = solution.problem.model, solution.problem.data.sample.y
    is_binary = isinstance(model.family, Binomial) and bool(((y == 0) | (y == 1)).all())
    is_flexible = model.family.has_dispersion or model.estimates_parameters
    return not (is_binary or is_flexible) and model.smoothing.criterion.variance is not None


def _excess(solution: ReducedSolution) -> float | None:
    """The residuals' dispersion over the assumed one, if that is clearly above 1."""
    assumed = _assumed(solution)
    means = solution.fitted_means
    found, error = means.scatter(assumed)
    if found < max(_MATERIAL * assumed, assumed + _SIGNIFICANT * error):
        return None
    return (solution.dispersion or found) / assumed


def _assumed(solution: ReducedSolution) -> float:
    return solution.problem.model.smoothing.criterion.variance or 1.0
