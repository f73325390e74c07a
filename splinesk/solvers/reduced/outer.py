"""Choosing the penalties of a likelihood, in a loop around IRLS.

Least squares is the case that needs one iteration. Otherwise the penalties are first chosen anew
for each working problem, which is quick and comes close. Then Newton's method minimizes the
criterion of the converged fit itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.families import NegativeBinomial
from splinesk.solvers.reduced.constrained import Inequalities, retune
from splinesk.solvers.reduced.irls import Irls, Separated
from splinesk.solvers.reduced.passes import leave_one_out
from splinesk.solvers.reduced.ridge import NormalEquations, Ridge
from splinesk.solvers.reduced.sensitivity import converged_jets, update_shape
from splinesk.solvers.reduced.tuning import (
    COLLAPSE,
    Goal,
    Tuned,
    along_ray,
    descend,
    free_penalties,
    tune,
)

# Above this many rows the working problem's choice stands: it differs by terms of order df / n.
OUTER_LIMIT = 50_000
_STEERING_STEPS = 15
_TIGHT = 1e-16  # the squared length of a last step, in standard errors
_LOOSE = 1e-3  # the same, where passes are costly


@dataclass(frozen=True)
class Outer:
    irls: Irls
    report: Callable[[str], None]

    def solve(self, rhos: Array | None, inequalities: Inequalities | None = None) -> Tuned:
        tuned = self._least_squares(rhos) if self.irls.family.is_linear else self._likelihood(rhos)
        if inequalities is not None and not inequalities.hold(tuned.ridge.coef):
            tuned = self._constrain(tuned, inequalities)
        # Where a curve separates the classes, every weight collapses.
        has_collapsed = tuned.ridge.normal.weight_share < 2 * COLLAPSE
        separated = self.irls.has_prior or (has_collapsed and not self.irls.family.has_dispersion)
        converged = self.irls.converged and (tuned.converged or separated)
        return replace(tuned, converged=converged, separated=separated)

    @property
    def _is_large(self) -> bool:
        return self.irls.rows.n > OUTER_LIMIT and self.irls.goal.criterion.name != "gcv_pearson"

    def _press(self, *parts: Array) -> Array:
        return leave_one_out(self.irls.rows, self.irls.transform, *parts)

    def _least_squares(self, rhos: Array | None) -> Tuned:
        """Expanding again about the solution restores digits where the noise is very low."""
        irls = self.irls
        for _ in range(3):
            irls.n_iter += 1
            tuned = tune(irls.normal, irls.goal, rhos, self._press)
            loss = irls.normal.loss
            if tuned.ridge.sums.rss > 1e-6 * loss or loss <= irls.goal.criterion.resolution:
                break
            irls.expand(tuned.ridge.coef)
            rhos = None
        return tuned

    def _likelihood(self, rhos: Array | None) -> Tuned:
        irls, goal = self.irls, self.irls.goal
        try:
            if goal.df is not None:
                return self._match_df(self._steer(goal, rhos))
            by_gml = replace(goal, criterion=replace(goal.criterion, name="gml"))
            tuned = self._steer(goal if self._is_large else by_gml, rhos)
            if goal.is_pilot:
                return tuned
            is_chosen = bool(free_penalties(irls.first, goal).any())
            if is_chosen and irls.converged and not self._is_large:
                tuned = self._descend(tuned)
            ridge = self._settle(tuned.ridge.rhos, is_costly=self._is_large and is_chosen)
            return replace(tuned, ridge=ridge)
        except Separated:
            irls.restart_with_prior()
            return self._likelihood(None)

    def _steer(self, goal: Goal, rhos: Array | None) -> Tuned:
        """Choose the penalties of each working problem. The third search is a global one again."""
        irls = self.irls
        for step in range(min(_STEERING_STEPS, goal.max_iter)):
            start = None if step == 2 and not self._is_large else rhos
            tuned = tune(self._working(goal), goal, start)
            rhos = tuned.ridge.rhos
            is_close = irls.gain(tuned.ridge) < (_LOOSE if self._is_large else 0.3)
            self.report(f"iteration {irls.n_iter + 1}: {tuned.ridge.sums.df:.2f} df")
            if is_close and self._reshape(tuned.ridge.sums.df) < 1e-2:
                return tuned
            irls.step(tuned.ridge)
            if irls.normal.weight_share < COLLAPSE:
                return tuned
            if step % 3 == 1:
                self._reshape(tuned.ridge.sums.df, steps=3)
        is_cut_short = goal.max_iter <= _STEERING_STEPS
        irls.converged = not is_cut_short or irls.gain(Ridge(irls.normal, tuned.ridge.rhos)) < 0.3
        return tuned

    def _working(self, goal: Goal) -> NormalEquations:
        """Its loss is Pearson's statistic, which keeps the working residuals' sum positive.

        Near the solution the deviance takes over, unless GML is to estimate the dispersion from it.
        """
        irls, normal = self.irls, self.irls.normal
        uses_gml = goal.is_wary or goal.criterion.name == "gml"
        estimates = uses_gml and goal.criterion.variance is None
        if estimates or not self._is_large or not 0 < irls.deviance < np.inf:
            return normal
        is_near = abs(normal.score[0]) < 1e-3 * np.sqrt(normal.gram[0, 0] * irls.deviance)
        return replace(normal, loss=irls.deviance) if is_near else normal

    def _descend(self, tuned: Tuned) -> Tuned:
        irls, goal, criterion = self.irls, self.irls.goal, self.irls.goal.criterion
        if criterion.name == "gml" and criterion.variance is None and irls.pearson > 0:
            freedom = max(irls.rows.n - tuned.ridge.sums.df, 1)
            criterion = replace(criterion, variance=irls.pearson / freedom)
        free = free_penalties(irls.first, goal)
        lowest = goal.lowest(tuned.ridge.rhos)
        for _ in range(10):  # more than once only while a shape is being estimated
            jets = partial(converged_jets, irls.rows, irls.transform, irls.family, criterion.name)
            rhos = tuned.ridge.rhos
            tuned = descend(irls.converge, rhos, free, criterion, goal.max_iter, jets, 2e-3, lowest)
            self.report(f"criterion {tuned.score:.8g} at {tuned.ridge.sums.df:.2f} df")
            if self._reshape(tuned.ridge.sums.df) < 1e-3:
                break
        return tuned

    def _settle(self, rhos: Array, is_costly: bool) -> Ridge:
        """The last fit, at coefficients whose deviance has been seen.

        Where passes are costly, a last step that moves the predictor only a little is trusted.
        """
        irls = self.irls
        if not irls.converged:
            return Ridge(irls.normal, rhos).stay()
        ridge = irls.converge(rhos, _LOOSE if is_costly else _TIGHT)
        step = ridge.coef - ridge.normal.origin
        is_small = step @ irls.first.gram @ step < 1e-4 * irls.first.gram[0, 0]
        return ridge if is_costly and is_small and irls.converged else ridge.stay()

    def _match_df(self, tuned: Tuned) -> Tuned:
        irls, goal = self.irls, self.irls.goal
        for _ in range(goal.max_iter):
            ridge = irls.converge(tuned.ridge.rhos, _TIGHT)
            tuned = along_ray(irls.normal, ridge.rhos, free_penalties(irls.first, goal), goal)
            if abs(tuned.ridge.sums.df - ridge.sums.df) < 1e-7:
                break
        return tuned

    def _constrain(self, tuned: Tuned, inequalities: Inequalities) -> Tuned:
        irls = self.irls
        if irls.family.is_linear:
            return retune(tuned, irls.goal, inequalities, self._press)
        irls.ridge, irls.deviance = inequalities.ridge, np.inf  # so the first step is taken whole
        for _ in range(2):
            tuned = replace(tuned, ridge=irls.converge(tuned.ridge.rhos))
            tuned = retune(tuned, irls.goal, inequalities)
        return replace(tuned, ridge=irls.converge(tuned.ridge.rhos, _TIGHT).stay())

    def _reshape(self, df: float, steps: int = 30) -> float:
        """Estimate the negative binomial's shape again. Returns the change in its log."""
        irls, old = self.irls, self.irls.family
        if not (isinstance(old, NegativeBinomial) and irls.goal.estimates_shape):
            return 0.0
        coef = irls.transform @ irls.normal.origin
        scale = irls.goal.criterion.variance or 1.0
        irls.family = new = update_shape(irls.rows, old, coef, df, scale, steps)
        irls.expand(irls.normal.origin)
        return abs(np.log(new.shape / old.shape))
