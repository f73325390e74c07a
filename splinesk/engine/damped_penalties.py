"""Keeping the performance iteration from leaps that only the working problem approves of.

Where classes are nearly separated, only the rows at their borders have weight, and there the log
odds are near zero. So the working problem may prefer a flat fit, and the iteration would cycle.
"""

from dataclasses import replace

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.row_deviance import RowDeviance
from splinesk.solvers.reduced.penalty_search import Selection
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_HALVINGS = 5  # bring a leap across a penalty's whole range down to about one unit of its log
_HARMLESS = 1.0  # a rise in GML, on a deviance's scale, that the data cannot tell from none


def damped(objective: RowDeviance, selection: Selection, before: Array) -> Selection:
    """Halve the move from the penalties `before` until the true deviance bears it out."""
    ridge = selection.ridge
    if np.array_equal(ridge.rhos, before):
        return selection
    stay = solve_ridge(ridge.normal, before)
    ceiling = _gml(objective, stay) + _HARMLESS
    for _ in range(_HALVINGS):
        if _gml(objective, ridge) < ceiling:
            return replace(selection, ridge=ridge)
        ridge = solve_ridge(ridge.normal, (ridge.rhos + before) / 2)
    return replace(selection, ridge=stay)


def _gml(objective: RowDeviance, ridge: Ridge) -> float:
    """GML with the deviance itself in place of its quadratic."""
    misfit = objective.deviance(ridge.coef) + ridge.u @ ridge.u
    return misfit / (objective.known_dispersion or 1.0) + ridge.sums.logdet
