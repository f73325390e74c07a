"""Choosing the penalties and the dispersion of a likelihood, around the penalized Newton iteration.

GML first chooses the penalties anew for each working problem, which is quick and comes close: the
performance iteration. Then Newton's method minimizes GML of the converged fit itself, and from
there any other criterion: the outer iteration. All along, the dispersion and the family's own
parameters are estimated again from the latest means.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.damped_penalties import damped
from splinesk.engine.family_parameters import FittedMeans
from splinesk.engine.newton import PenalizedNewton
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.engine.sensitivity import converged_jets
from splinesk.engine.separation import Separated, watch_for_separation, with_weak_prior
from splinesk.selection.criteria import Criterion, Sums
from splinesk.solvers.reduced.constrained import select_under_constraints
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.penalty_search import (
    COLLAPSE,
    Rule,
    Selection,
    chosen_penalties,
    descend,
    scale_together,
    select_penalties,
)
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

# Above this many rows the working problem's choice stands: it differs by terms of order df / n.
OUTER_LIMIT = 50_000
_PERFORMANCE_STEPS = 15  # it can cycle, so after these the outer iteration takes over
_SECOND_SCAN = 2  # the step by which the working problem is good enough to scan all penalties again
_ROUNDS = 10  # of choosing the penalties and then the family's parameters
_FAILURES = 3  # trial fits that may fail to converge, at max_iter steps each, before a search ends
# Squared lengths of a last step, in standard errors.
_ROUGH = 0.3  # where the outer iteration follows
_LOOSE = 1e-3  # where passes are costly
_TIGHT = 1e-16
_SLOPE_TOLERANCE = 2e-3  # of a converged criterion, on a deviance's scale
_SETTLED = 1e-2  # the change in the log of a family's parameter that hardly moves the penalties


class _Stalled(Exception):
    """Trial fits keep failing to converge, as where a mean is pressed against its boundary."""


@dataclass(frozen=True)
class LikelihoodSelection:
    selection: Selection
    objective: RowDeviance  # with the family as estimated
    dispersion: float | None  # None unless it was estimated beside the penalties
    n_iter: int


def select_for_likelihood(
    objective: RowDeviance,
    rule: Rule,
    start: Start,
    estimates_parameters: bool,
    report: Callable[[str], None],
    inequalities: Inequalities | None = None,
    is_rough: bool = False,  # the performance iteration will do
) -> LikelihoodSelection:
    """Choose the penalties, and start again with a weak prior if the responses are separated."""
    watch = partial(watch_for_separation, objective.first)
    newton = PenalizedNewton(objective, objective.start, rule.max_iter, watch=watch)
    iteration = _Iteration(objective, rule, newton, start.dispersion, estimates_parameters, report)
    try:
        selection = iteration.run(start.rhos, is_rough)
        has_prior = False
    except Separated:
        objective, rule = with_weak_prior(iteration.objective, rule)
        newton = PenalizedNewton(
            objective, objective.start, rule.max_iter, n_steps=iteration.newton.n_steps
        )
        iteration = _Iteration(objective, rule, newton, None, estimates_parameters, report)
        selection = iteration.run(None, is_rough)
        has_prior = True
    if inequalities is not None and not inequalities.hold(selection.ridge.coef):
        selection = iteration.constrain(selection, inequalities)
    # Where a curve separates the classes, every weight collapses.
    has_collapsed = selection.ridge.normal.weight_share < 2 * COLLAPSE
    if (
        objective.family.n_predictors > 1
    ):  # given penalties hold the fit finite, however close it is
        has_collapsed &= bool(chosen_penalties(objective.first, rule).any())
    separated = has_prior or (has_collapsed and not objective.family.has_dispersion)
    converged = iteration.converged and (selection.converged or separated)
    selection = replace(selection, converged=converged, separated=separated)
    dispersion = iteration.dispersion if iteration.estimates_dispersion else None
    return LikelihoodSelection(selection, iteration.objective, dispersion, iteration.newton.n_steps)


@dataclass
class _Iteration:
    """The state of the search: the coefficients, the dispersion, and the family's parameters."""

    objective: RowDeviance
    rule: Rule
    newton: PenalizedNewton
    dispersion: float | None
    estimates_parameters: bool
    report: Callable[[str], None]
    converged: bool = True
    n_failures: int = 0

    def run(self, rhos: Array | None, is_rough: bool) -> Selection:
        rule, is_chosen = self.rule, bool(self._chosen.any())
        selection = self._performance_iteration(rhos)
        if rule.df is not None:
            return self._match_df(selection)
        if is_rough:
            return selection
        # A working problem whose weights have collapsed allows no penalty, so it cannot judge any.
        is_blind = self._trusts_working_problem and self.newton.here.normal.weight_share < COLLAPSE
        if is_chosen and self.converged and not is_blind:
            needs_gml = rule.criterion.name == "gml" or rule.is_guarded
            if needs_gml and not self._trusts_working_problem:
                selection = self._outer_iteration(selection, by_gml=True)
            if rule.criterion.name != "gml":
                selection = self._outer_iteration(selection, by_gml=False)
        elif self.estimates_parameters and self.converged:
            selection = self._settle_parameters(selection)
        ridge = self._last_fit(selection.ridge.rhos, is_costly=self._is_large and is_chosen)
        return replace(selection, ridge=ridge)

    def constrain(self, selection: Selection, inequalities: Inequalities) -> Selection:
        """Fit under the inequalities, and search the penalties again if the rule asks."""
        here, steps = replace(self.newton.here, is_guess=True), self.newton.n_steps
        self.newton = PenalizedNewton(self.objective, here, self.rule.max_iter, inequalities, steps)
        for _ in range(2):
            selection = replace(selection, ridge=self._converge(selection.ridge.rhos))
            rule = replace(self.rule, criterion=self._criterion(self.rule.criterion.name == "gml"))
            selection = select_under_constraints(selection, rule, inequalities)
        return replace(selection, ridge=self._converge(selection.ridge.rhos, _TIGHT).at_origin())

    @property
    def estimates_dispersion(self) -> bool:
        return self.rule.criterion.variance is None and bool(self._chosen.any())

    @property
    def _chosen(self) -> Array:
        return chosen_penalties(self.objective.first, self.rule)

    @property
    def _is_large(self) -> bool:
        is_large = self.objective.rows.n > OUTER_LIMIT and not self.objective.coefficients.levels
        return is_large and self.rule.criterion.name != "gcv_pearson"

    @property
    def _trusts_working_problem(self) -> bool:
        """Whether the criterion is that of the last working problem, and not of converged fits."""
        return self._is_large or self.objective.family.n_predictors > 1

    def _criterion(self, by_gml: bool) -> Criterion:
        """The rule's criterion, or GML at the latest dispersion."""
        criterion = self.rule.criterion
        if not by_gml:
            return criterion
        if criterion.variance is not None or self.dispersion is None:
            return replace(criterion, name="gml")
        return replace(criterion, name="gml", variance=self.dispersion, is_variance_estimated=True)

    def _performance_iteration(self, rhos: Array | None) -> Selection:
        """Choose the penalties of each working problem by GML, and step towards its solution."""
        for step in range(min(_PERFORMANCE_STEPS, self.rule.max_iter)):
            scans = step == 0 or (step == _SECOND_SCAN and not self._is_large)
            rule = replace(self.rule, criterion=self._criterion(by_gml=True))
            selection = select_penalties(self.newton.here.normal, rule, rhos, scans=scans)
            if step and rhos is not None and self.objective.family.n_predictors > 1:
                selection = damped(
                    self.objective, selection, rhos
                )  # no outer iteration will mend it
            rhos, df = selection.ridge.rhos, selection.ridge.sums.df
            self.report(f"iteration {self.newton.n_steps + 1}: {df:.2f} df")
            tolerance = _LOOSE if self._trusts_working_problem else _ROUGH
            is_close = self.newton.gain(selection.ridge) < tolerance
            if not is_close:
                self.newton.step(selection.ridge)
            if self.newton.here.normal.weight_share < COLLAPSE:
                return selection
            if self._update_family(df, steps=30 if is_close else 3) < _SETTLED and is_close:
                return selection
        if self.rule.max_iter <= _PERFORMANCE_STEPS:
            self.converged = self.newton.gain(self.newton.propose(selection.ridge.rhos)) < _ROUGH
        return selection

    def _outer_iteration(self, selection: Selection, by_gml: bool) -> Selection:
        """Minimize a criterion of the converged fit. The guard keeps it above where it starts."""
        lowest = selection.ridge.rhos if self.rule.is_guarded and not by_gml else None
        for _ in range(_ROUNDS):
            objective, criterion = self.objective, self._criterion(by_gml)
            family = objective.steering if by_gml else objective.family
            jets: Callable[[Ridge], Sums] = partial(
                converged_jets, objective, family, criterion.name
            )
            solve: Callable[[Array], Ridge] = partial(self._trial, by_gml)
            if self._trusts_working_problem:
                normal = objective.expected(self.newton.here)
                if criterion.name != "gcv_pearson":
                    normal = replace(normal, loss=self.newton.here.deviance)
                solve = partial(solve_ridge, normal)
                jets = Ridge.jets
            rhos, limit, held = selection.ridge.rhos, self.rule.max_iter, self.rule.is_variance
            try:
                selection = descend(
                    solve,
                    rhos,
                    self._chosen,
                    criterion,
                    limit,
                    jets,
                    _SLOPE_TOLERANCE,
                    lowest,
                    held,
                )
            except _Stalled:
                self._converge(rhos)
                return replace(selection, converged=False)
            df = selection.ridge.sums.df
            self.report(f"{criterion.name} {selection.score:.8g} at {df:.2f} df")
            if not self._trusts_working_problem:  # the last trial need not have been the best
                self.newton.converge(selection.ridge.rhos)
            change = self._update_family(df)
            if change < _SETTLED or not (by_gml or self.estimates_parameters):
                break
        return selection

    def _trial(self, by_gml: bool, rhos: Array) -> Ridge:
        ridge = self._converge(rhos, by_gml=by_gml)
        self.n_failures += not self.converged
        if self.n_failures > _FAILURES:
            raise _Stalled
        return ridge

    def _settle_parameters(self, selection: Selection) -> Selection:
        """At given penalties, alternate between the fit and the family's own parameters."""
        for _ in range(_ROUNDS):
            ridge = self._converge(selection.ridge.rhos)
            if self._update_family(ridge.sums.df) < _SETTLED**2:
                break
        return selection

    def _match_df(self, selection: Selection) -> Selection:
        """Scale the chosen penalties together until the converged fit has the given df."""
        for _ in range(self.rule.max_iter):
            ridge = self._converge(selection.ridge.rhos, _TIGHT)
            selection = scale_together(ridge.normal, ridge.rhos, self._chosen, self.rule)
            if abs(selection.ridge.sums.df - ridge.sums.df) < 1e-7:
                break
        return selection

    def _converge(self, rhos: Array, tolerance: float = 1e-9, by_gml: bool = False) -> Ridge:
        """The converged fit, whose loss is the one that the criterion reads."""
        ridge = self.newton.converge(rhos, tolerance)
        if self.newton.inequalities is None and self._is_trapped(ridge):
            self.newton = self.newton.restarted(self.objective, self.objective.start)
            ridge = self.newton.converge(rhos, tolerance)
        self.converged = self.newton.has_converged(ridge, tolerance)
        if not by_gml and self.objective.steering is not self.objective.family:
            coef, ridge = (
                ridge.coef,
                self.newton.propose(rhos, self.objective.expected(self.newton.here)),
            )
            ridge = replace(ridge, coef=coef)
        if self.rule.criterion.name == "gcv_pearson" and not by_gml:
            return ridge
        return ridge.with_loss(self.newton.here.deviance)

    def _is_trapped(self, ridge: Ridge) -> bool:
        """Whether an earlier trial left the iteration at a fit that the constant beats."""
        objective = self.newton.here.deviance + ridge.penalty @ ridge.normal.origin**2
        return bool(
            objective > self.objective.start.deviance * (1 + 1e-6) + self.rule.criterion.resolution
        )

    def _last_fit(self, rhos: Array, is_costly: bool) -> Ridge:
        """The fit at coefficients whose deviance has been seen.

        Where passes are costly, a last step that moves the predictor by under 0.01 is trusted.
        """
        if not self.converged:
            return self.newton.propose(rhos, self.objective.expected(self.newton.here)).at_origin()
        ridge = self._converge(rhos, _LOOSE if is_costly else _TIGHT)
        step, gram = ridge.coef - ridge.normal.origin, self.objective.first.gram
        is_small = step @ gram @ step < 0.01**2 * gram[0, 0]
        return ridge if is_costly and is_small and self.converged else ridge.at_origin()

    def _update_family(self, df: float, steps: int = 30) -> float:
        """Estimate the dispersion and the family's parameters. Returns the largest log change."""
        objective, newton, changes = self.objective, self.newton, [0.0]
        origin = newton.here.normal.origin
        means = FittedMeans(
            objective.rows, objective.family, objective.coefficients.raw(origin), df
        )
        if self.estimates_dispersion:
            least = max(self.rule.criterion.resolution / objective.rows.n, 1e-300)
            before = self.dispersion or max(newton.here.deviance / objective.rows.n, least)
            self.dispersion = means.dispersion(before, least, steps)
            changes.append(np.log(self.dispersion / before))
        if self.estimates_parameters:
            dispersion = (
                self.rule.criterion.variance or self.dispersion or objective.noise(newton.here)
            )
            family = means.with_parameters(dispersion, steps)
            ratios = (
                getattr(family, key) / getattr(objective.family, key) for key in family.parameters
            )
            changes += map(np.log, ratios)
            self.objective = replace(objective, family=family)
            here = self.objective.expand(origin) or replace(newton.here, deviance=np.inf)
            self.newton = newton.restarted(self.objective, here)
        return float(np.abs(changes).max())
