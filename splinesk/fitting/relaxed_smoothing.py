"""Less smoothing, where only that keeps indirect data from their constraints.

The observations may say little of f in part of its domain. A true constraint can then bind there,
and under the free fit's penalty it drags the whole function along: a line must stay a line.
"""

from dataclasses import replace

import numpy as np

from splinesk.diagnostics.checks.constraints import is_contradicted
from splinesk.problems.indirect import IndirectSolution
from splinesk.solvers.reduced.constrained import relaxing_shift

_VANISHED = 1e-6  # of y's sum of squares; data without noise give nothing else to measure misfit by


def relax_if_needed(held: IndirectSolution) -> IndirectSolution:
    """The solution at a smaller `lam`, if its constraints are contradicted only at this one."""
    problem, ridge = held.problem, held.selection.ridge
    smoothing, inequalities = problem.model.smoothing, problem.design.inequalities
    if inequalities is None or (free := held.free) is None or not is_contradicted(held):
        return held
    lam = held.penalties.lam
    own = np.isin(np.arange(len(lam)), inequalities.penalties) & np.isfinite(ridge.rhos[:-1])
    if not own.any():
        return held
    chosen = own & np.isnan(np.array(smoothing.lam, float)) & (smoothing.df is None)
    moving = chosen if chosen.any() else own
    shift = relaxing_shift(ridge, np.r_[moving, False], inequalities, smoothing.criterion)
    lam = lam * np.exp(shift * moving)
    relaxed = replace(problem, model=problem.model.with_smoothing(lam=lam, df=None)).solve()
    if free.is_final:
        y, weight = problem.design.y, problem.design.weight
        total = weight @ (y - np.average(y, weights=weight)) ** 2
        is_met = relaxed.residuals.deviance < _VANISHED * total
    else:
        relaxed = replace(relaxed, free=free)
        is_met = not is_contradicted(relaxed)
    if not is_met:
        return held
    if not chosen.any():  # the user's smoothing stands, and the data are not to blame
        return replace(held, free=None)
    return replace(relaxed, problem=problem, penalties=replace(held.penalties, lam=lam))
