"""Noticing that an unpenalized coefficient has no finite estimate, and holding it finite."""

from dataclasses import replace

import numpy as np

from splinesk.engine.newton import PenalizedNewton
from splinesk.engine.row_deviance import RowDeviance
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.penalty_search import Rule

_RUNAWAY = 1e5  # growth in a coefficient's variance that shows it is heading for infinity
_FIRST_STEPS = 5  # these may overshoot, and look like a runaway
_PRIOR_STD = 5.0  # of the prior that then holds the unpenalized coefficients, on the link scale


class Separated(Exception):
    """Some unpenalized coefficient has no finite estimate."""


def watch_for_separation(first: NormalEquations, newton: PenalizedNewton) -> None:
    """Raise `Separated` once some unpenalized direction has lost nearly all its information."""
    if newton.n_steps < _FIRST_STEPS or first.null_dim == first.n_predictors:
        return
    null = np.ix_(*[first.groups < 0] * 2)
    information = np.linalg.solve(first.gram[null], newton.here.normal.gram[null])
    if np.linalg.eigvals(information).real.min() < 1 / _RUNAWAY:
        raise Separated


def with_weak_prior(objective: RowDeviance, rule: Rule) -> tuple[RowDeviance, Rule]:
    """Add one fixed penalty, on every unpenalized coefficient but the intercept."""
    groups, count = objective.first.groups.copy(), objective.first.n_penalties
    others = groups[objective.first.n_predictors :]
    is_held = others < 0
    if isinstance(objective.family, DistributionalFamily):  # its location may have any units
        is_held &= np.nonzero(objective.coefficients.has)[1][objective.first.n_predictors :] > 0
    others[is_held] = count
    fixed = np.r_[rule.fixed, np.log(objective.noise(objective.start) / _PRIOR_STD**2)]
    first = replace(objective.first, groups=groups, n_penalties=count + 1)
    is_variance = np.append(np.broadcast_to(rule.is_variance, count), False)
    return replace(objective, first=first), replace(rule, fixed=fixed, is_variance=is_variance)
