"""Choosing the penalties of a deviance that is not quadratic, around Newton's method.

The penalties are first chosen anew for each working problem, which is quick and comes close: the
performance iteration. Then the criterion of the converged fit itself is minimized: the outer
iteration (Wahba 1990, sections 9.2 and 9.6).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from splinesk._arrays import Array
from splinesk.engine.least_squares import select_for_quadratic
from splinesk.engine.newton import PenalizedNewton
from splinesk.selection.criteria import Criterion, Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.reduced.penalty_search import (
    COLLAPSE,
    Rule,
    Selection,
    chosen_penalties,
    descend,
)
from splinesk.solvers.reduced.ridge import Ridge

SETTLED = 1e-2  # the change in the log of a family's parameter that hardly moves the penalties
_FAILURES = 3  # trial fits that may fail to converge, at max_iter steps each, before a search ends
_DIFFERENCE = 0.1  # in a log penalty: far above the error of a converged fit
_SUMS = ("rss", "df", "quad", "logdet")


class _Stalled(Exception):
    """Trial fits keep failing to converge, as where a mean is pressed against its boundary."""


@dataclass
class OuterSearch:
    """For any `Objective`. A subclass may know more of it: see `LikelihoodSearch`."""

    newton: PenalizedNewton
    rule: Rule
    report: Callable[[str], None]
    converged: bool = True  # whether the latest fit did
    n_failures: int = 0

    most_steps = 30  # the performance iteration can cycle, so after these its penalties are held
    slope_tolerance = 2e-2  # of the converged criterion, on a deviance's scale

    @property
    def chosen(self) -> Array:
        return chosen_penalties(self.newton.here.normal, self.rule)

    @property
    def has_stalled(self) -> bool:
        return self.n_failures > _FAILURES

    @property
    def step_tolerance(self) -> float:
        """The squared length, in standard errors, of the performance iteration's last step."""
        return 1e-6

    def performance_iteration(self, rhos: Array | None = None) -> Selection:
        """Choose the penalties of each working problem, and step towards its solution."""
        for step in range(min(self.most_steps, self.rule.max_iter)):
            selection = self.choose(step, rhos)
            ridge, rhos = selection.ridge, selection.ridge.rhos
            self.report(f"iteration {self.newton.n_steps + 1}: {ridge.sums.df:.2f} df")
            is_close = self.newton.gain(ridge) < self.step_tolerance or not self.newton.step(ridge)
            if self.newton.here.normal.weight_share < COLLAPSE:
                return selection
            if self.update_parameters(ridge, is_close) < SETTLED and is_close:
                return selection
        return selection

    def outer_iteration(
        self, selection: Selection, criterion: Criterion, lowest: Array | None = None
    ) -> Selection:
        """Minimize a criterion of the converged fit, over penalties no lower than `lowest`."""

        def trial(rhos: Array) -> Ridge:
            ridge = self.converge(rhos, criterion)
            self.n_failures += not self.converged
            if self.has_stalled:
                raise _Stalled
            return ridge

        rhos, rule = selection.ridge.rhos, self.rule
        found = replace(selection, converged=False)
        with suppress(_Stalled):
            found = descend(
                trial,
                rhos,
                self.chosen,
                criterion,
                rule.max_iter,
                lambda ridge: self.jets(ridge, criterion),
                self.slope_tolerance,
                lowest,
                rule.is_variance,
            )
        # The last trial need not have been the best.
        self.converged = self.newton.has_converged(self.newton.converge(found.ridge.rhos))
        self.report(f"{criterion.name} {found.score:.8g} at {found.ridge.sums.df:.2f} df")
        return found

    def choose(self, step: int, rhos: Array | None) -> Selection:
        """The penalties of the latest working problem; `rhos` are those of the one before."""
        newton = self.newton
        return select_for_quadratic(
            newton.objective, newton.here, self.rule, None, newton.inequalities
        )

    def update_parameters(self, ridge: Ridge, is_close: bool) -> float:
        """Estimate whatever else the objective has. Returns the largest change of a logarithm."""
        return 0.0

    def converge(self, rhos: Array, criterion: Criterion, tolerance: float = 1e-9) -> Ridge:
        """The converged fit, with the sums that the criterion reads."""
        ridge = self.newton.converge(rhos, tolerance)
        self.converged = self.newton.has_converged(ridge, tolerance)
        return ridge

    def jets(self, ridge: Ridge, criterion: Criterion) -> Sums:
        """The working problem's, with gradients from the converged fits beside this one."""
        working, is_sound = ridge.jets(), self.converged
        jets: dict[str, Jet] = {name: getattr(working, name) for name in _SUMS}
        for j in np.flatnonzero(self.chosen):
            rhos = ridge.rhos + _DIFFERENCE * (np.arange(len(ridge.rhos)) == j)
            there = self.converge(rhos, criterion).sums
            for name, jet in jets.items():
                slope = (getattr(there, name) - jet.value) / _DIFFERENCE
                jet.gradient[j] = slope - _DIFFERENCE / 2 * jet.hessian[j, j]
        return (
            working
            if is_sound
            else replace(working, rss=working.rss + np.inf, quad=working.quad + np.inf)
        )
