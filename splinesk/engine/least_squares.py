"""Choosing the penalties where the loss is quadratic, or is taken to be for one step."""

from functools import partial

from splinesk._arrays import Array
from splinesk.engine.newton import Expansion, Objective
from splinesk.solvers.reduced.constrained import select_under_constraints
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.penalty_search import Rule, Selection, select_penalties

_CANCELLED = 1e-6  # residuals this far below the loss that they came from have lost their digits
_REFINEMENTS = 2


def select_for_quadratic(
    objective: Objective,
    here: Expansion,
    rule: Rule,
    rhos: Array | None,
    inequalities: Inequalities | None,
) -> Selection:
    """Choose the penalties of one quadratic, and again under any constraint that it breaks."""
    press = partial(objective.leave_one_out, here.normal.origin)
    selection = select_penalties(here.normal, rule, rhos, press)
    if inequalities is None or inequalities.hold(selection.ridge.coef):
        return selection
    return select_under_constraints(selection, rule, inequalities, objective.row_sum)


def select_for_least_squares(
    objective: Objective,
    here: Expansion,
    rule: Rule,
    rhos: Array | None,
    inequalities: Inequalities | None,
) -> Selection:
    """The same, expanding again about the solution where very low noise has cost it digits."""
    selection = select_for_quadratic(objective, here, rule, rhos, inequalities)
    for _ in range(_REFINEMENTS):
        total = here.normal.loss
        if selection.ridge.sums.rss > _CANCELLED * total or total <= rule.criterion.resolution:
            break
        here = objective.expand(selection.ridge.coef) or here
        selection = select_for_quadratic(objective, here, rule, None, inequalities)
    return selection
