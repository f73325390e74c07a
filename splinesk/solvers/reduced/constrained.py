"""The smoothing under constraints (Wahba 1990, section 9.4).

A criterion of the constrained fit jumps whenever the active set changes, and its lowest value is
often an accident. So by default the free fit's penalties stand. The constrained fit is then the
free one projected on a convex set, which cannot move it away from any function in that set.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.selection import search
from splinesk.selection.criteria import Criterion, Sums, plain_gcv
from splinesk.solvers.reduced.demmler_reinsch import profile_of
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.penalty_search import Rule, Selection, chosen_penalties
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_TIE = 1e-11  # between scores
_CLEARLY_WORSE = 10.0  # in n log GCV, which is on the scale of -2 log likelihood

# Adds up a function of some rows' columns, their residuals at the given coefficients, and weights.
RowSum = Callable[[Array, Callable[[Array, Array, Array], float]], float]


def select_under_constraints(
    selection: Selection, rule: Rule, inequalities: Inequalities, row_sum: RowSum | None = None
) -> Selection:
    """Constrain a fit. If the rule asks, search each constrained term's penalty again."""
    normal, rhos = selection.ridge.normal, selection.ridge.rhos
    chosen = chosen_penalties(normal, rule)
    own = [np.arange(len(chosen)) == j for j in inequalities.penalties if chosen[j]]
    definition = rule.criterion.definition
    own = own if definition.sees_constraints or definition.is_equation else []
    for moving in own if rule.df is None else [chosen]:
        profile = _ConstrainedProfile(normal, rhos, moving, inequalities, row_sum)
        choice = search.choose(profile, rule.criterion, rule.df)
        rho, score, path = choice.rho, choice.score, choice.path
        if rule.df is None and not rule.criterion.definition.is_equation and choice.limit is None:
            # The score jumps where the active set changes, so only a value that was tried will do.
            allowed = path["df"] <= rule.criterion.max_df(normal.n, normal.null_dim)
            scores = np.where(allowed & np.isfinite(path["score"]), path["score"], np.inf)
            # Where the constraints leave lam nothing to do, rounding must not choose it.
            best = np.flatnonzero(scores <= scores.min() + _TIE * abs(scores.min()))[-1]
            rho, score = path["rho"][best], path["score"][best]
        tried = [
            (rhos + r * moving, *rest) for r, *rest in zip(path["rho"], path["df"], path["score"])
        ]
        rhos = rhos + rho * moving
        selection = replace(selection, score=score, path=tried, limit=choice.limit)
    return replace(selection, ridge=inequalities.ridge(normal, rhos))


def relaxing_shift(
    ridge: Ridge, moving: Array, inequalities: Inequalities, criterion: Criterion
) -> float:
    """How far to lower some log penalties, by GCV of the constrained fit with the free fit's df.

    Those df do not jump with the active set, and never charge too little.
    """
    normal, best, least = ridge.normal, 0.0, np.inf
    grid = _ConstrainedProfile(normal, ridge.rhos, moving, inequalities, None).grid()
    for shift in 0.0, *grid[grid < 0][::-1]:
        rhos = ridge.rhos + shift * moving
        df = solve_ridge(normal, rhos).sums.df
        if df > criterion.max_df(normal.n, normal.null_dim):
            break
        score = plain_gcv(max(inequalities.ridge(normal, rhos).sums.rss, 0.0), df, normal.n)
        if score > least * np.exp(_CLEARLY_WORSE / normal.n):
            break
        if score < least:
            best, least = shift, score
    return float(best)


class _ConstrainedProfile:
    """The `Profile` of the constrained fit, as some penalties are scaled together."""

    def __init__(
        self,
        normal: NormalEquations,
        rhos: Array,
        moving: Array,
        inequalities: Inequalities,
        row_sum: RowSum | None,
    ) -> None:
        self._normal, self._rhos, self._moving = normal, rhos, moving
        self._inequalities, self._row_sum = inequalities, row_sum
        middle = np.where(moving, normal.scales[1], rhos) if moving.sum() == 1 else rhos
        self._grid = (
            profile_of(solve_ridge(normal, middle), moving).grid() + (middle - rhos)[moving][0]
        )

    def grid(self) -> Array:
        return self._grid

    def limits(self) -> tuple[float, float]:
        return self._grid[0] - 4, self._grid[-1] + 20

    def stand_in(self, rho: float) -> "_ConstrainedProfile":
        return self

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        rows = []
        for rho in rhos[::-1]:  # smooth fits have the simplest active sets, so they go first
            ridge = self._inequalities.ridge(self._normal, self._rhos + rho * self._moving)
            sums, loo = ridge.sums, np.nan
            if press and self._row_sum is not None:
                free = solve_ridge(self._normal, ridge.rhos)
                loo = self._row_sum(free.coef, partial(_left_out, free, self._inequalities))
            rows.append((sums.rss, sums.df, sums.quad, sums.logdet, loo))
        return Sums(self._normal.n, self._normal.null_dim, *np.array(rows[::-1]).T)


def _left_out(
    free: Ridge, inequalities: Inequalities, columns: Array, residuals: Array, weight: Array
) -> float:
    """The sum in (9.4.10): each row's error under the constrained fit to all the other rows.

    The free fit without a row, and the root of its covariance, are changes of rank one.
    """
    inequalities, total = copy(inequalities), 0.0
    for column, along, residual, w in zip(columns.T, columns.T @ free.root, residuals, weight):
        if not (rest := 1 - w * along @ along) > 1e-10:
            return np.inf
        direction = free.root @ along
        change = -direction * w * residual / rest
        root = free.root + np.outer(direction, along) * w / (rest + rest**0.5)
        change += root @ inequalities.project(free.coef + change, root)[0]
        total += w * (residual - column @ change) ** 2
    return total
