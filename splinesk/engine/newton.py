"""Damped Newton steps on a loss plus given penalties (Wahba 1990, sections 9.2 and 9.6).

For a likelihood this is iteratively reweighted least squares, and for a nonlinear map of the
coefficients it is the Gauss-Newton method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.reduced.inequalities import Inequalities
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge

_HALVINGS = 30  # shrink a step a billionfold
_GUESS_HALVINGS = 3  # a step from a guess need not lead downhill at all
_ROUNDING = 1e-13  # the relative rise in the objective that a whole step may show


@dataclass(frozen=True)
class Expansion:
    """A loss near some coefficients, which are the origin of `normal`."""

    normal: NormalEquations  # its own loss is the sum of squared working residuals
    deviance: float  # at the origin; infinite if that is not a valid point
    is_guess: bool = False  # the quadratic was formed about other means than the origin's


class Objective(Protocol):
    """A deviance, as a function of the coefficients."""

    @property
    def precision(self) -> float:
        """The squared length of a step, in standard errors, that still counts as converged."""

    def expand(self, coef: Array, ceiling: float = np.inf) -> Expansion | None:
        """The quadratic approximation at `coef`. None unless the deviance is below `ceiling`."""

    def noise(self, here: Expansion) -> float:
        """A rough dispersion, by which steps are measured."""

    def leave_one_out(
        self, origin: Array, coef: Array, covariance: Covariance, directions: Array, change: Array
    ) -> Array:
        """The sums of squared leave-one-out residuals. After `origin`, it is a `Press`."""

    def row_sum(self, coef: Array, function: Callable[[Array, Array, Array], float]) -> float:
        """For least squares; see `RowSum`."""


class PenalizedNewton:
    """The state of the iteration. Each call goes on from where the last one ended."""

    def __init__(
        self,
        objective: Objective,
        here: Expansion,
        max_iter: int,
        inequalities: Inequalities | None = None,
        n_steps: int = 0,
        watch: Callable[["PenalizedNewton"], None] | None = None,  # called before each step
    ) -> None:
        self.objective, self.here, self.max_iter = objective, here, max_iter
        self.inequalities, self.n_steps, self.watch = inequalities, n_steps, watch
        self._is_feasible = inequalities is None or inequalities.hold(here.normal.origin)

    def restarted(self, objective: Objective, here: Expansion) -> "PenalizedNewton":
        """The same iteration, going on with another loss."""
        return PenalizedNewton(
            objective, here, self.max_iter, self.inequalities, self.n_steps, self.watch
        )

    def propose(self, rhos: Array, normal: NormalEquations | None = None) -> Ridge:
        """Where a whole step would lead, by the latest quadratic or by another."""
        solve = solve_ridge if self.inequalities is None else self.inequalities.ridge
        return solve(normal or self.here.normal, rhos)

    def gain(self, ridge: Ridge) -> float:
        """The squared length of the step to `ridge`, in posterior standard deviations."""
        if self.here.is_guess or not np.isfinite(self.here.deviance):
            return np.inf
        step = ridge.coef - ridge.normal.origin
        squared = step @ ridge.normal.gram @ step + ridge.penalty @ step**2
        return squared / self.objective.noise(self.here) if squared > 0 else 0.0

    def has_converged(self, ridge: Ridge, tolerance: float = 0.0) -> bool:
        return self.gain(ridge) < max(tolerance, self.objective.precision)

    def converge(self, rhos: Array, tolerance: float = 1e-9) -> Ridge:
        """Step until the gain falls below the tolerance, and return the last proposal."""
        ridge = self.propose(rhos)
        for _ in range(self.max_iter):
            if self.gain(ridge) < tolerance + 1e-21 * ridge.normal.n or not self.step(ridge):
                break
            ridge = self.propose(rhos)
        return ridge

    def step(self, ridge: Ridge) -> bool:
        """Move towards `ridge`, halving the step until the objective falls. False if none does."""
        self.n_steps += 1
        if self.watch is not None:
            self.watch(self)
        origin = self.here.normal.origin
        before = self.here.deviance + ridge.penalty @ origin**2 if self._is_feasible else np.inf
        can_fall_back = self.here.is_guess and np.isfinite(before)
        for halvings in range(_GUESS_HALVINGS if can_fall_back else _HALVINGS):
            coef = origin + (ridge.coef - origin) / 2**halvings
            ceiling = before + _ROUNDING * abs(before) if halvings == 0 else before
            if there := self.objective.expand(coef, ceiling - ridge.penalty @ coef**2):
                self.here = there
                self._is_feasible |= halvings == 0
                return True
        if can_fall_back and (there := self.objective.expand(origin)):  # the guess misled
            self.here = there
            return True
        if self.here.is_guess or not np.isfinite(self.here.deviance):
            raise ValueError(
                "No valid means could be found: the link allows values that the family does not. "
                "Use the family's default link."
            )
        return False
