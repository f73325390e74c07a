"""Choosing the penalties of a likelihood, in a loop around the penalized Newton iteration.

The penalties are first chosen anew for each working problem, which is quick and comes close (the
performance iteration). Then Newton's method minimizes the criterion of the converged fit itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.fitting.likelihood_loss import LikelihoodLoss
from splinesk.fitting.penalized_newton import PenalizedNewton
from splinesk.fitting.separation import Separated, watch_for_separation, with_weak_prior
from splinesk.likelihoods.families import NegativeBinomial
from splinesk.solvers.reduced.constrained import Inequalities, select_under_constraints
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.penalty_search import (
    COLLAPSE,
    Rule,
    Selection,
    chosen_penalties,
    descend,
    scale_together,
    select_penalties,
)
from splinesk.solvers.reduced.ridge import Ridge
from splinesk.solvers.reduced.sensitivity import converged_jets, update_shape

# Above this many rows the working problem's choice stands: it differs by terms of order df / n.
OUTER_LIMIT = 50_000
_STEERING_STEPS = 15
_TIGHT = 1e-16  # the squared length of a last step, in standard errors
_LOOSE = 1e-3  # the same, where passes are costly


class OuterIteration:
    def __init__(
        self, loss: LikelihoodLoss, rule: Rule, estimates_shape: bool, report: Callable[[str], None]
    ) -> None:
        self.loss, self.rule, self.estimates_shape, self.report = (
            loss,
            rule,
            estimates_shape,
            report,
        )
        watch = partial(watch_for_separation, loss.first)
        self.newton = PenalizedNewton(loss, loss.start, rule.max_iter, watch=watch)
        self.has_prior, self.converged = False, True

    def run(
        self, rhos: Array | None, inequalities: Inequalities | None = None, is_pilot: bool = False
    ) -> Selection:
        try:
            selection = self._unconstrained(rhos, is_pilot)
        except Separated:
            self.loss, self.rule = with_weak_prior(self.loss, self.rule)
            self.newton = PenalizedNewton(
                self.loss, self.loss.start, self.rule.max_iter, n_steps=self.newton.n_steps
            )
            self.has_prior, self.converged = True, True
            selection = self._unconstrained(None, is_pilot)
        if inequalities is not None and not inequalities.hold(selection.ridge.coef):
            selection = self._constrain(selection, inequalities)
        # Where a curve separates the classes, every weight collapses.
        has_collapsed = selection.ridge.normal.weight_share < 2 * COLLAPSE
        separated = self.has_prior or (has_collapsed and not self.loss.family.has_dispersion)
        converged = self.converged and (selection.converged or separated)
        return replace(selection, converged=converged, separated=separated)

    @property
    def _is_large(self) -> bool:
        return self.loss.rows.n > OUTER_LIMIT and self.rule.criterion.name != "gcv_pearson"

    def _converge(self, rhos: Array, tolerance: float = 1e-9) -> Ridge:
        ridge = self.newton.converge(rhos, tolerance)
        self.converged = self.newton.has_converged(ridge, tolerance)
        if self.rule.criterion.name == "gcv_pearson":
            return ridge
        return ridge.with_loss(self.newton.here.deviance)

    def _unconstrained(self, rhos: Array | None, is_pilot: bool) -> Selection:
        rule = self.rule
        if rule.df is not None:
            return self._match_df(self._steer(rule, rhos))
        by_gml = replace(rule, criterion=replace(rule.criterion, name="gml"))
        selection = self._steer(rule if self._is_large else by_gml, rhos)
        if is_pilot:
            return selection
        is_chosen = bool(chosen_penalties(self.loss.first, rule).any())
        if is_chosen and self.converged and not self._is_large:
            selection = self._descend(selection)
        ridge = self._settle(selection.ridge.rhos, is_costly=self._is_large and is_chosen)
        return replace(selection, ridge=ridge)

    def _steer(self, rule: Rule, rhos: Array | None) -> Selection:
        for step in range(min(_STEERING_STEPS, rule.max_iter)):
            start = None if step == 2 and not self._is_large else rhos
            selection = select_penalties(self._working(rule), rule, start)
            rhos, df = selection.ridge.rhos, selection.ridge.sums.df
            is_close = self.newton.gain(selection.ridge) < (_LOOSE if self._is_large else 0.3)
            self.report(f"iteration {self.newton.n_steps + 1}: {df:.2f} df")
            if is_close and self._reshape(df) < 1e-2:
                return selection
            self.newton.step(selection.ridge)
            if self.newton.here.normal.weight_share < COLLAPSE:
                return selection
            if step % 3 == 1:
                self._reshape(df, steps=3)
        is_cut_short = rule.max_iter <= _STEERING_STEPS
        last = self.newton.propose(selection.ridge.rhos)
        self.converged = not is_cut_short or self.newton.gain(last) < 0.3
        return selection

    def _working(self, rule: Rule) -> NormalEquations:
        normal, deviance = self.newton.here.normal, self.newton.here.deviance
        uses_gml = rule.is_wary or rule.criterion.name == "gml"
        estimates = uses_gml and rule.criterion.variance is None
        if estimates or not self._is_large or not 0 < deviance < np.inf:
            return normal
        is_near = abs(normal.score[0]) < 1e-3 * np.sqrt(normal.gram[0, 0] * deviance)
        return replace(normal, loss=deviance) if is_near else normal

    def _descend(self, selection: Selection) -> Selection:
        rule, criterion, pearson = self.rule, self.rule.criterion, self.newton.here.normal.loss
        if criterion.name == "gml" and criterion.variance is None and pearson > 0:
            freedom = max(self.loss.rows.n - selection.ridge.sums.df, 1)
            criterion = replace(criterion, variance=pearson / freedom)
        chosen = chosen_penalties(self.loss.first, rule)
        lowest = rule.lowest(selection.ridge.rhos)
        for _ in range(10):  # more than once only while a shape is being estimated
            loss = self.loss
            jets = partial(converged_jets, loss.rows, loss.transform, loss.family, criterion.name)
            rhos = selection.ridge.rhos
            selection = descend(
                self._converge, rhos, chosen, criterion, rule.max_iter, jets, 2e-3, lowest
            )
            self.report(f"criterion {selection.score:.8g} at {selection.ridge.sums.df:.2f} df")
            if self._reshape(selection.ridge.sums.df) < 1e-3:
                break
        return selection

    def _settle(self, rhos: Array, is_costly: bool) -> Ridge:
        if not self.converged:
            return self.newton.propose(rhos).at_origin()
        ridge = self._converge(rhos, _LOOSE if is_costly else _TIGHT)
        step, gram = ridge.coef - ridge.normal.origin, self.loss.first.gram
        is_small = step @ gram @ step < 1e-4 * gram[0, 0]
        return ridge if is_costly and is_small and self.converged else ridge.at_origin()

    def _match_df(self, selection: Selection) -> Selection:
        rule, chosen = self.rule, chosen_penalties(self.loss.first, self.rule)
        for _ in range(rule.max_iter):
            ridge = self._converge(selection.ridge.rhos, _TIGHT)
            selection = scale_together(self.newton.here.normal, ridge.rhos, chosen, rule)
            if abs(selection.ridge.sums.df - ridge.sums.df) < 1e-7:
                break
        return selection

    def _constrain(self, selection: Selection, inequalities: Inequalities) -> Selection:
        old = self.newton
        here = replace(old.here, deviance=np.inf)
        self.newton = PenalizedNewton(self.loss, here, old.max_iter, inequalities, old.n_steps)
        for _ in range(2):
            selection = replace(selection, ridge=self._converge(selection.ridge.rhos))
            selection = select_under_constraints(selection, self.rule, inequalities)
        return replace(selection, ridge=self._converge(selection.ridge.rhos, _TIGHT).at_origin())

    def _reshape(self, df: float, steps: int = 30) -> float:
        loss, old = self.loss, self.newton
        if not (isinstance(loss.family, NegativeBinomial) and self.estimates_shape):
            return 0.0
        origin, scale = old.here.normal.origin, self.rule.criterion.variance or 1.0
        family = update_shape(loss.rows, loss.family, loss.transform @ origin, df, scale, steps)
        self.loss = replace(loss, family=family)
        here = self.loss.expand(origin) or replace(old.here, deviance=np.inf)
        self.newton = PenalizedNewton(self.loss, here, old.max_iter, None, old.n_steps, old.watch)
        return abs(np.log(family.shape / loss.family.shape))
