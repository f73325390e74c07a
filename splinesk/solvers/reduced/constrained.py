"""Linear inequalities, with the smoothing chosen on their active set (Wahba 1990, section 9.4)."""

from dataclasses import replace
from math import ceil

import numpy as np
from scipy.optimize import nnls

from splinesk._arrays import Array
from splinesk.bases import shapes
from splinesk.bases.bspline import BSplineBasis
from splinesk.selection import search
from splinesk.selection.criteria import Sums
from splinesk.solvers.reduced.demmler_reinsch import DemmlerReinsch, Press
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.penalty_search import Rule, Selection, chosen_penalties
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_SLACK = 1e-11  # relative to the terms of an inequality
_ROUNDS = 500  # of the active set, far more than any problem has needed
_TIE = 1e-11  # between scores


class Inequalities:
    """matrix @ coef >= bounds. Each solution starts from the active set of the one before."""

    def __init__(self, parts: list[tuple[Array, Array]], penalties: Array) -> None:
        self.matrix, self.bounds = map(np.concatenate, zip(*parts))
        self.penalties = penalties  # those of the constrained terms
        self.active = np.zeros(0, int)
        self._magnitudes = np.abs(self.matrix)

    def in_basis(self, change: Array) -> "Inequalities":
        return Inequalities([(self.matrix @ change, self.bounds)], self.penalties)

    def binds(self, columns: Array) -> bool:
        return bool(self.matrix[:, columns].any())

    def violation(self, coef: Array, size: Array) -> Array:
        """Beyond rounding, where `size` bounds the terms that formed each coefficient."""
        slack = _SLACK * (self._magnitudes @ size + np.abs(self.bounds))
        return self.bounds - self.matrix @ coef - slack

    def hold(self, coef: Array) -> bool:
        return bool((self.violation(coef, np.abs(coef)) <= 0).all())

    def ridge(self, normal: NormalEquations, rhos: Array) -> Ridge:
        """The penalized solution that meets the inequalities."""
        ridge = solve_ridge(normal, rhos)
        move, active = self.project(ridge.coef, ridge.root)
        return replace(ridge, coef=ridge.coef + ridge.root @ move, active=active)

    def project(self, coef: Array, root: Array) -> tuple[Array, Array]:
        """The least v that makes coef + root v feasible, and a basis of the active normals."""
        move = np.zeros(root.shape[1])
        basis = root[:0]
        working = np.zeros(0, int)
        for round_ in range(_ROUNDS):
            size = np.abs(coef) + np.abs(root) @ np.abs(move)
            violation = self.violation(coef + root @ move, size)
            violation[working] = 0.0
            violated = np.flatnonzero(violation > 0)
            if not len(violated):
                return move, basis
            padded = np.r_[-np.inf, violation, -np.inf]
            neighbours = np.maximum(padded[violated], padded[violated + 2])
            peaks = violated[violation[violated] >= neighbours]
            spread = violated[:: ceil(len(violated) / len(move))]
            # Dropping the inactive rows is quicker, but rounding could then make the rounds cycle.
            working = np.unique(np.r_[self.active if round_ < 8 else working, peaks, spread])
            rows = self.matrix[working]
            shortfall = self.bounds[working] - rows @ coef
            move, basis, is_active = _least_distance(rows @ root, shortfall)
            self.active = working[is_active]
        raise np.linalg.LinAlgError("The search for the active constraints did not end.")


def shape_rows(
    basis: BSplineBasis, shape: shapes.Shape, transform: Array, level: Array | float = 0.0
) -> tuple[Array, Array]:
    """The matrix and bounds of one shape. `level` is what a bound sees beside the spline."""
    raw = shapes.inequalities(basis, shape)
    rows = raw @ transform
    # A line has no curvature. Rounding must not give it any, or it would be constrained.
    rows[np.abs(rows) < 1e-12 * (np.abs(raw) @ np.abs(transform))] = 0.0
    rows = shape.sign * (rows + level if shape.derivative == 0 else rows)
    return rows, np.full(len(rows), shape.sign * shape.bound)


def select_under_constraints(
    selection: Selection, rule: Rule, inequalities: Inequalities, press: Press | None = None
) -> Selection:
    """Search each constrained term's penalty again, with the others as they are."""
    normal, rhos = selection.ridge.normal, selection.ridge.rhos
    chosen = chosen_penalties(normal, rule)
    own = [np.arange(len(chosen)) == j for j in inequalities.penalties if chosen[j]]
    for moving in own if rule.df is None else [chosen]:
        profile = _ConstrainedProfile(normal, rhos, moving, inequalities, press)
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


class _ConstrainedProfile:
    """The `Profile` of the constrained fit, as some penalties are scaled together."""

    def __init__(
        self,
        normal: NormalEquations,
        rhos: Array,
        moving: Array,
        inequalities: Inequalities,
        press: Press | None,
    ) -> None:
        self._normal, self._rhos, self._moving = normal, rhos, moving
        self._inequalities, self._press = inequalities, press
        middle = np.where(moving, normal.scales[1], rhos) if moving.sum() == 1 else rhos
        self._grid = (
            DemmlerReinsch.of(solve_ridge(normal, middle), moving).grid()
            + (middle - rhos)[moving][0]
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
            if press and self._press is not None:
                no_change = ridge.root[:, :0], np.zeros((0, 1))
                loo = self._press(ridge.coef[:, None], ridge.held_root, *no_change)[0]
            rows.append((sums.rss, sums.df, sums.quad, sums.logdet, loo))
        return Sums(self._normal.n, self._normal.null_dim, *np.array(rows[::-1]).T)


def _least_distance(rows: Array, bounds: Array) -> tuple[Array, Array, Array]:
    """The least v with rows v >= bounds, by way of its dual (Lawson and Hanson's reduction)."""
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    rows, bounds = rows / lengths[:, None], bounds / lengths
    system = np.vstack([rows.T, np.maximum(bounds / bounds.max(), -1e8)])
    target = np.r_[np.zeros(rows.shape[1]), 1.0]
    is_active = nnls(system, target, maxiter=50 * len(rows) + 1000)[0] > 0
    left, values, right = np.linalg.svd(rows[is_active], full_matrices=False)
    rank = int((values > 1e-13).sum())
    move = right[:rank].T @ (left[:, :rank].T @ bounds[is_active] / values[:rank])
    return move, right[:rank], is_active
