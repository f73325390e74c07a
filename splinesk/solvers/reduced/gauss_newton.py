"""Penalized least squares for any map from coefficients to data (Wahba 1990, sections 8.3, 9.6).

A linear map needs one step. Otherwise damped Gauss-Newton steps first choose the penalty of each
linearization; then the criterion of the converged fit is minimized.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.optimize import minimize_scalar

from splinesk._arrays import Array, blocks
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced.constrained import Inequalities, retune
from splinesk.solvers.reduced.matrices import Whole
from splinesk.solvers.reduced.passes import Block, press_of_block
from splinesk.solvers.reduced.ridge import NormalEquations, Ridge
from splinesk.solvers.reduced.tuning import Goal, Tuned, tune

_STEERING_STEPS = 30
_WINDOW = 1.5  # of the search around the penalty that steering found


class Forward(Protocol):
    @property
    def is_linear(self) -> bool: ...

    def values(self, coef: Array, rows: slice) -> Array: ...

    def jacobian(self, coef: Array, rows: slice) -> Array:
        """Shape (coefficients, rows)."""


class GaussNewton:
    """Unpenalized columns that the data cannot identify get one more, infinite, penalty."""

    def __init__(
        self,
        forward: Forward,
        y: Array,
        weight: Array,
        groups: Array,
        goal: Goal,
        inequalities: Inequalities | None,
        report: Callable[[str], None],
    ) -> None:
        self.forward, self.y, self.weight, self.groups = forward, y, weight, groups
        self.goal = replace(goal, fixed=np.r_[goal.fixed, np.inf])
        self.inequalities, self.report = inequalities, report
        self.n_iter, self.converged = 0, True
        self._blocks = list(blocks(len(y), 2048 if forward.is_linear else len(y)))

    def solve(self, start: Array) -> Tuned:
        self._expand(start)
        self._is_feasible = self.inequalities is None or self.inequalities.hold(start)
        tuned = self._tune()
        if self.forward.is_linear:
            self.n_iter = 1
            if tuned.ridge.sums.rss < 1e-6 * self.normal.loss:  # restores the digits that cancel
                self._expand(tuned.ridge.coef)
                tuned = self._tune()
            return tuned
        for _ in range(min(_STEERING_STEPS, self.goal.max_iter - 1)):
            if self._gain(tuned.ridge) < 1e-6 or not self._step(tuned.ridge):
                break
            tuned = self._tune()
        return replace(tuned, ridge=self._converge(tuned.ridge.rhos))

    def loss(self, coef: Array) -> float:
        with np.errstate(all="ignore"):
            residuals = (self.y[rows] - self.forward.values(coef, rows) for rows in self._blocks)
            return sum(float(self.weight[rows] @ r**2) for rows, r in zip(self._blocks, residuals))

    @property
    def identified(self) -> Array:
        return self.normal.groups == self.groups

    def _tune(self) -> Tuned:
        tuned = tune(self.normal, self.goal, None, self._press)
        if self.inequalities is None or self.inequalities.hold(tuned.ridge.coef):
            return tuned
        return retune(tuned, self.goal, self.inequalities, self._press)

    def polish(self, tuned: Tuned) -> Tuned:
        """Minimize the converged fit's criterion, where that is a smooth function of one lam."""
        criterion = self.goal.criterion.differentiable()
        rhos = tuned.ridge.rhos
        tried = []
        is_chosen = np.isnan(self.goal.fixed[0]) and self.goal.df is None and not tuned.limit
        is_smooth = criterion == self.goal.criterion and not tuned.ridge.is_constrained
        if self.forward.is_linear or not (is_chosen and is_smooth and self.converged):
            return tuned

        def value(shift: float) -> float:
            sums = (ridge := self._converge(rhos + shift * np.isnan(self.goal.fixed))).sums
            is_sound = self.converged and sums.df <= criterion.max_df(sums.n, sums.null_dim)
            tried.append((ridge.rhos, sums.df, criterion.score(sums)))
            self.report(f"criterion {tried[-1][2]:.8g} at {sums.df:.2f} df")
            deviance = float(criterion.deviance(sums))
            return deviance if is_sound and np.isfinite(deviance) else 1e12

        shift, least = 0.0, value(0.0)
        for _ in range(5):
            bounds = shift - _WINDOW, shift + _WINDOW
            found = minimize_scalar(value, bounds=bounds, method="bounded", options={"xatol": 0.03})
            if not found.fun < least - 1e-3:
                break
            is_inside = abs(found.x - shift) < 0.9 * _WINDOW
            shift = found.x
            least = found.fun
            if is_inside:
                break
        ridge = self._converge(rhos + shift * np.isnan(self.goal.fixed))
        return replace(tuned, ridge=ridge, score=criterion.score(ridge.sums), path=tried)

    def _converge(self, rhos: Array) -> Ridge:
        solve = partial(Ridge if self.inequalities is None else self.inequalities.ridge, rhos=rhos)
        for _ in range(self.goal.max_iter):
            ridge = solve(self.normal)
            if (gain := self._gain(ridge)) < 1e-8 or not self._step(ridge):
                self.converged = gain < 1e-2
                return ridge
        self.converged = False
        return solve(self.normal)

    def _gain(self, ridge: Ridge) -> float:
        """The squared length of the step, in posterior standard deviations."""
        normal = ridge.normal
        step = ridge.coef - ridge.normal.origin
        noise = max(normal.loss, 1e-16 * self.weight @ self.y**2, 1e-300) / normal.n
        return (step @ normal.gram @ step + ridge.penalty @ step**2) / noise

    def _step(self, ridge: Ridge) -> bool:
        """Halve the step until the objective falls. From an infeasible point any step will do."""
        self.n_iter += 1
        origin = self.normal.origin
        before = self.normal.loss + ridge.penalty @ origin**2
        step = ridge.coef - origin
        if not self._is_feasible:
            before = np.inf
        for halvings in range(20):
            if self.loss(origin + step) + ridge.penalty @ (origin + step) ** 2 < before:
                self._expand(origin + step)
                self._is_feasible |= halvings == 0
                return True
            step /= 2
        return False

    def _expand(self, coef: Array) -> None:
        gram = np.zeros((len(coef),) * 2)
        score = np.zeros(len(coef))
        loss = 0.0
        for rows in self._blocks:
            root = np.sqrt(self.weight[rows])
            jacobian = self.forward.jacobian(coef, rows)
            values = coef @ jacobian if self.forward.is_linear else self.forward.values(coef, rows)
            jacobian = jacobian * root
            residuals = (self.y[rows] - values) * root
            gram = gram + jacobian @ jacobian.T
            score = score + jacobian @ residuals
            loss += residuals @ residuals
        if not np.isfinite(gram.sum() + loss):
            raise ValueError(
                "The model's values or derivatives are not finite"
                + (" at the starting point. Give a better start." if self.n_iter == 0 else ".")
            )
        groups, count = self.groups.copy(), len(self.goal.fixed)
        null = np.flatnonzero(groups < 0)
        groups[null[~independent_columns(gram[np.ix_(null, null)])]] = count - 1
        logdet = np.linalg.slogdet(gram[np.ix_(groups < 0, groups < 0)])[1]
        self.normal = NormalEquations(len(self.y), gram, score, loss, coef, groups, count, logdet)

    def _press(self, coef: Array, root: Array, directions: Array, change: Array) -> Array:
        total, origin = np.zeros(coef.shape[1]), self.normal.origin
        for rows in self._blocks:
            residuals = self.y[rows] - self.forward.values(origin, rows)
            matrix = Whole(self.forward.jacobian(origin, rows))
            block = Block(residuals, residuals, self.weight[rows], matrix, 0.0)
            total += press_of_block(coef - origin[:, None], root, directions, change, block)[0]
        return total
