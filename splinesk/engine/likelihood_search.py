"""The outer search under a likelihood.

GML steers the performance iteration, and any other criterion starts from GML's minimum. All along,
the dispersion and the family's own parameters are estimated again from the latest means.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.family_parameters import FittedMeans
from splinesk.engine.newton import PenalizedNewton
from splinesk.engine.outer_search import SETTLED, OuterSearch
from splinesk.engine.row_deviance import RowDeviance, Start
from splinesk.engine.sensitivity import beyond_the_quadratic, converged_jets
from splinesk.engine.separation import Separated, watch_for_separation, with_weak_prior
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import PowerLink
from splinesk.selection.criteria import Criterion, Sums
from splinesk.selection.search import DECISIVE
from splinesk.solvers.reduced.constrained import select_under_constraints
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.penalty_search import (
    COLLAPSE,
    Rule,
    Selection,
    descend,
    scale_together,
    select_penalties,
)
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

# The working problem's choice differs from the converged fit's by terms in the predictor's mean
# variance. Below this one, the two fits lie within a twentieth of a standard error. On fewer rows
# the outer iteration costs less, so the bound is lower in proportion.
_WELL_FIXED, _FOR_EACH_ROW = 5e-3, 8e-8
_SECOND_SCAN = 2  # the step by which the working problem is good enough to scan all penalties again
_ROUNDS = 10  # of choosing the penalties and then the family's parameters
_HALVINGS = 5  # bring a leap across a penalty's whole range down to about one unit of its log
_HARMLESS = 1.0  # a rise in GML, on a deviance's scale, that the data cannot tell from none
_NEGLECTED = 3.0  # times its gain: a rise in what Laplace's approximation neglects that voids it
# Squared lengths of a last step, in standard errors.
_ROUGH = 0.3  # where the outer iteration follows
_LOOSE = 1e-3  # where passes are costly
_TIGHT = 1e-16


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
    begin = partial(LikelihoodSearch, report=report, estimates_parameters=estimates_parameters)
    watch = partial(watch_for_separation, objective.first)
    newton = PenalizedNewton(objective, objective.start, rule.max_iter, watch=watch)
    search = begin(newton, rule, dispersion=start.dispersion)
    try:
        selection, has_prior = search.run(start.rhos, is_rough), False
    except Separated:
        objective, rule = with_weak_prior(search.objective, rule)
        steps = search.newton.n_steps
        search = begin(
            PenalizedNewton(objective, objective.start, rule.max_iter, None, steps), rule
        )
        selection, has_prior = search.run(None, is_rough), True
    if inequalities is not None and not inequalities.hold(selection.ridge.coef):
        selection = search.constrain(selection, inequalities)
    # Where a curve separates the classes, every weight collapses.
    has_collapsed = selection.ridge.normal.weight_share < 2 * COLLAPSE
    if objective.family.n_predictors > 1:  # given penalties hold the fit finite, however close
        has_collapsed &= bool(search.chosen.any())
    separated = has_prior or (has_collapsed and not objective.family.has_dispersion)
    converged = search.converged and (selection.converged or separated)
    selection = replace(selection, converged=converged, separated=separated)
    dispersion = search.dispersion if search.estimates_dispersion else None
    return LikelihoodSelection(selection, search.objective, dispersion, search.newton.n_steps)


@dataclass
class LikelihoodSearch(OuterSearch):
    """Its state is the coefficients, the dispersion, and the family's parameters."""

    dispersion: float | None = None
    estimates_parameters: bool = False
    is_well_fixed: bool = False  # by the data, so that the working problem is as good as exact

    most_steps = 15
    slope_tolerance = 2e-3

    def __post_init__(self) -> None:
        self._chosen = super().chosen  # as at the start, before any weights vanish

    @property
    def chosen(self) -> Array:
        return self._chosen

    @property
    def objective(self) -> RowDeviance:
        return cast(RowDeviance, self.newton.objective)

    @property
    def estimates_dispersion(self) -> bool:
        return self.rule.criterion.variance is None and bool(self.chosen.any())

    @property
    def step_tolerance(self) -> float:
        return _LOOSE if self._trusts_working_problem else _ROUGH

    def run(self, rhos: Array | None, is_rough: bool) -> Selection:
        rule, is_chosen = self.rule, bool(self.chosen.any())
        selection = self.performance_iteration(rhos)
        if self.newton.n_steps >= rule.max_iter <= self.most_steps:
            self.converged = self.newton.gain(self.newton.propose(selection.ridge.rhos)) < _ROUGH
        if rule.df is not None:
            return self._match_df(selection)
        if is_rough:
            return selection
        # A working problem whose weights have collapsed allows no penalty, so it cannot judge any.
        is_blind = self._trusts_working_problem and self.newton.here.normal.weight_share < COLLAPSE
        if is_chosen and self.converged and not is_blind:
            needs_gml = rule.criterion.name == "gml" or rule.is_guarded
            if needs_gml and not self._trusts_working_problem:
                selection = self._likeliest(selection)
            if rule.criterion.name != "gml":
                selection = self._minimize(selection, by_gml=False)
        elif self.estimates_parameters and self.converged:
            for _ in range(_ROUNDS):
                if self.update_parameters(self._fit(selection.ridge.rhos), True) < SETTLED**2:
                    break
        ridge = self._last_fit(selection.ridge.rhos, is_costly=self.is_well_fixed and is_chosen)
        return replace(selection, ridge=ridge)

    def constrain(self, selection: Selection, inequalities: Inequalities) -> Selection:
        """Fit under the inequalities, and search the penalties again if the rule asks."""
        here, steps = replace(self.newton.here, is_guess=True), self.newton.n_steps
        self.newton = PenalizedNewton(self.objective, here, self.rule.max_iter, inequalities, steps)
        for _ in range(2):
            selection = replace(selection, ridge=self._fit(selection.ridge.rhos))
            rule = replace(self.rule, criterion=self._criterion(self.rule.criterion.name == "gml"))
            selection = select_under_constraints(selection, rule, inequalities)
        return replace(selection, ridge=self._fit(selection.ridge.rhos, _TIGHT).at_origin())

    def choose(self, step: int, rhos: Array | None) -> Selection:
        scans = step == 0 or (step == _SECOND_SCAN and not self.is_well_fixed)
        is_rough = self.rule.df is None
        rule = replace(self.rule, criterion=self._criterion(by_gml=True), is_rough=is_rough)
        selection = select_penalties(self.newton.here.normal, rule, rhos, scans=scans)
        bound = min(_WELL_FIXED, _FOR_EACH_ROW * self.objective.rows.n)
        self.is_well_fixed = self._mean_variance(selection.ridge) < bound
        if step and rhos is not None and self.objective.family.n_predictors > 1:
            return self._damped(selection, rhos)  # no outer iteration will mend it
        return selection

    def converge(self, rhos: Array, criterion: Criterion, tolerance: float = 1e-9) -> Ridge:
        ridge = super().converge(rhos, criterion, tolerance)
        if self.newton.inequalities is None and self._is_trapped(ridge):
            self.newton = self.newton.restarted(self.objective, self.objective.start)
            ridge = super().converge(rhos, criterion, tolerance)
        if criterion.name != "gml":
            ridge = self._with_own_curvature(ridge)
        if criterion.name == "gcv_pearson":
            return ridge
        return ridge.with_loss(self.newton.here.deviance)

    def jets(self, ridge: Ridge, criterion: Criterion) -> Sums:
        family = self.objective.steering if criterion.name == "gml" else self.objective.family
        return converged_jets(self.objective, cast(Family, family), criterion.name, ridge)

    def update_parameters(self, ridge: Ridge, is_close: bool) -> float:
        objective, here, changes = self.objective, self.newton.here, [0.0]
        origin, family, steps = here.normal.origin, objective.family, 30 if is_close else 3
        if isinstance(family, Family) and (self.estimates_dispersion or self.estimates_parameters):
            raw = objective.coefficients.raw(origin)
            means = FittedMeans(objective.rows, family, raw, ridge.sums.df)
            if self.estimates_dispersion:
                least = max(self.rule.criterion.resolution / objective.rows.n, 1e-300)
                before = self.dispersion or max(here.deviance / objective.rows.n, least)
                self.dispersion = means.dispersion(before, least, steps)
                changes.append(np.log(self.dispersion / before))
            if self.estimates_parameters:
                dispersion = (
                    self.rule.criterion.variance or self.dispersion or objective.noise(here)
                )
                new = means.with_parameters(dispersion, steps)
                changes += (np.log(getattr(new, k) / getattr(family, k)) for k in new.parameters)
                objective = replace(objective, family=new)
                here = objective.expand(origin) or replace(here, deviance=np.inf)
        elif self.estimates_parameters and not here.is_guess:
            objective, here, change = objective.restricted(here, ridge.rhos)
            changes.append(change)
        self.newton = self.newton.restarted(objective, here)
        return float(np.abs(changes).max())

    @property
    def _trusts_working_problem(self) -> bool:
        """Whether the criterion is that of the last working problem, and not of converged fits.

        With several predictors, the converged one would need third derivatives. The fixed point is
        then that of Fellner and Schall (Wood and Fasiolo 2017).
        """
        is_enough = self.is_well_fixed and self.rule.criterion.name != "gcv_pearson"
        return is_enough or self.objective.family.n_predictors > 1

    def _mean_variance(self, ridge: Ridge) -> float:
        """Of the predictor over the rows; relative to its size, where it has units."""
        objective, gram = self.objective, ridge.normal.gram
        if objective.family.n_predictors > 1:
            return ridge.sums.df / objective.rows.n
        has_units = isinstance(link := objective.family.link, PowerLink) and link.exponent != 0
        information = ridge.coef @ (gram @ ridge.coef) if has_units else gram[0, 0]
        noise = self.dispersion or objective.noise(self.newton.here)
        return noise * ridge.sums.df / information if information > 0 else np.inf

    def _criterion(self, by_gml: bool) -> Criterion:
        """The rule's criterion, or GML at the latest dispersion."""
        criterion = self.rule.criterion
        if not by_gml:
            return criterion
        if criterion.variance is not None or self.dispersion is None:
            return replace(criterion, name="gml")
        return replace(criterion, name="gml", variance=self.dispersion, is_variance_estimated=True)

    def _minimize(self, selection: Selection, by_gml: bool) -> Selection:
        """A criterion, in turn with the parameters. The guard keeps it above where it starts."""
        rule = self.rule
        lowest = selection.ridge.rhos if rule.is_guarded and not by_gml else None
        for _ in range(_ROUNDS):
            criterion, here = self._criterion(by_gml), self.newton.here
            if self._trusts_working_problem:
                normal = self.objective.expected(here)
                if criterion.name != "gcv_pearson":
                    normal = replace(normal, loss=here.deviance)
                search = selection.ridge.rhos, self.chosen, criterion, rule.max_iter, Ridge.jets
                bounds = self.slope_tolerance, lowest, rule.is_variance
                selection = descend(partial(solve_ridge, normal), *search, *bounds)
            else:
                selection = self.outer_iteration(selection, criterion, lowest)
            if self.has_stalled:
                break
            change = self.update_parameters(selection.ridge, True)
            if change < SETTLED or not (by_gml or self.estimates_parameters):
                break
        return selection

    def _likeliest(self, rough: Selection) -> Selection:
        """GML's minimum, unless that is only where Laplace's approximation breaks down.

        Nearly separated rows lose their weight as the penalties fall, which it takes for a gain.
        The working problem's choice does not see that, and then stands.
        """
        found, gml = self._minimize(rough, by_gml=True), self._criterion(by_gml=True)
        if (
            not 2 * COLLAPSE
            <= found.ridge.normal.weight_share
            < rough.ridge.normal.weight_share / 2
        ):
            return found  # below that, the responses are reported as separated
        ends = [self.converge(each.ridge.rhos, gml) for each in (rough, found)]
        gain = gml.deviance(ends[0].sums) - gml.deviance(ends[1].sums)
        before, after = (beyond_the_quadratic(self.objective, e, gml.variance or 1.0) for e in ends)
        if not after - before > _NEGLECTED * gain + DECISIVE:
            return found
        return replace(rough, ridge=self.converge(rough.ridge.rhos, gml), is_working=True)

    def _damped(self, selection: Selection, before: Array) -> Selection:
        """Halve the move from the penalties `before` until the true deviance bears it out.

        Where classes are nearly separated, only the rows at their borders have weight, and there
        the log odds are near zero. So the working problem may prefer a flat fit, and would cycle.
        """
        ridge, objective = selection.ridge, self.objective
        if np.array_equal(ridge.rhos, before):
            return selection

        def gml(ridge: Ridge) -> float:
            misfit = objective.deviance(ridge.coef) + ridge.u @ ridge.u
            return misfit / (objective.known_dispersion or 1.0) + ridge.sums.logdet

        ceiling = gml(stay := solve_ridge(ridge.normal, before)) + _HARMLESS
        for _ in range(_HALVINGS):
            if gml(ridge) < ceiling:
                return replace(selection, ridge=ridge)
            ridge = solve_ridge(ridge.normal, (ridge.rhos + before) / 2)
        return replace(selection, ridge=stay)

    def _match_df(self, selection: Selection) -> Selection:
        """Scale the chosen penalties together until the converged fit has the given df."""
        for _ in range(self.rule.max_iter):
            ridge = self._fit(selection.ridge.rhos, _TIGHT)
            selection = scale_together(ridge.normal, ridge.rhos, self.chosen, self.rule)
            if abs(selection.ridge.sums.df - ridge.sums.df) < 1e-7:
                break
        return selection

    def _fit(self, rhos: Array, tolerance: float = 1e-9) -> Ridge:
        """The converged fit, with the curvature that df and the errors refer to."""
        name = "gcv_pearson" if self.rule.criterion.name == "gcv_pearson" else "gcv"
        return self.converge(rhos, Criterion(name), max(tolerance, self.objective.family.precision))

    def _with_own_curvature(self, ridge: Ridge) -> Ridge:
        if self.objective.steering is self.objective.family:
            return ridge
        own = self.newton.propose(ridge.rhos, self.objective.expected(self.newton.here))
        return replace(own, coef=ridge.coef)

    def _is_trapped(self, ridge: Ridge) -> bool:
        """Whether an earlier trial left the iteration at a fit that the constant beats."""
        here, constant = self.newton.here.deviance, self.objective.start.deviance
        excess = here + ridge.penalty @ ridge.normal.origin**2 - constant
        return bool(excess > 1e-6 * abs(constant) + self.rule.criterion.resolution)

    def _last_fit(self, rhos: Array, is_costly: bool) -> Ridge:
        """The fit at coefficients whose deviance has been seen.

        Where passes are costly, a last step that moves the predictor by under 0.01 is trusted.
        """
        if not self.converged:
            return self.newton.propose(rhos, self.objective.expected(self.newton.here)).at_origin()
        ridge = self._fit(rhos, _LOOSE if is_costly else _TIGHT)
        step, gram = ridge.coef - ridge.normal.origin, self.objective.first.gram
        is_small = step @ gram @ step < 0.01**2 * gram[0, 0]
        return ridge if is_costly and is_small and self.converged else ridge.at_origin()
