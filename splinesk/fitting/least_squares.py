"""Choosing the penalties where the loss is quadratic, or is taken to be for one step."""

from functools import partial

from splinesk._arrays import Array
from splinesk.fitting.penalized_newton import Expansion, Loss
from splinesk.solvers.reduced.constrained import select_under_constraints
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.penalty_search import Rule, Selection, select_penalties

_CANCELLED = 1e-6  # residuals this far below the loss that they came from have lost their digits
_REFINEMENTS = 2


def select_for_quadratic(
    loss: Loss, here: Expansion, rule: Rule, rhos: Array | None, inequalities: Inequalities | None
) -> Selection:
    """Choose the penalties of one quadratic, and again under any constraint that it breaks."""
    press = partial(loss.leave_one_out, here.normal.origin)
    selection = select_penalties(here.normal, rule, rhos, press)
    if inequalities is None or inequalities.hold(selection.ridge.coef):
        return selection
    return select_under_constraints(selection, rule, inequalities, loss.row_sum)


def select_for_least_squares(
    loss: Loss, here: Expansion, rule: Rule, rhos: Array | None, inequalities: Inequalities | None
) -> Selection:
    """The same, expanding again about the solution where very low noise has cost it digits."""
    selection = select_for_quadratic(loss, here, rule, rhos, inequalities)
    for _ in range(_REFINEMENTS):
        total = here.normal.loss
        if selection.ridge.sums.rss > _CANCELLED * total or total <= rule.criterion.resolution:
            break
        here = loss.expand(selection.ridge.coef) or here
        selection = select_for_quadratic(loss, here, rule, None, inequalities)
    return selection
