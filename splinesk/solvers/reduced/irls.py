"""Penalized likelihood by iteratively reweighted least squares (Wahba 1990, section 9.2).

Least squares is the case that needs one iteration. Otherwise the penalties are first chosen anew
for each working problem, which is quick and comes close. Then Newton's method minimizes the
criterion of the converged fit itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splinesk._arrays import Array
from splinesk.solvers.families import Family, NegativeBinomial
from splinesk.solvers.linalg import independent_columns
from splinesk.solvers.reduced import passes
from splinesk.solvers.reduced.constrained import Inequalities, retune
from splinesk.solvers.reduced.passes import Block, Rows
from splinesk.solvers.reduced.ridge import Normal, Ridge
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
_RUNAWAY = 1e5  # growth in a coefficient's variance that shows it is heading for infinity
_GUARD_STD = 5.0  # of the prior that then holds the unpenalized coefficients, on the link scale


@dataclass(frozen=True)
class Columns:
    """The model's columns as combinations of the raw basis. The first is the constant."""

    transform: Array
    groups: Array
    # From the totals of the raw functions and the columns that were kept, to any constraints.
    constrain: Callable[[Array, Array], Inequalities | None] | None = None


@dataclass(frozen=True)
class Start:
    level: float  # about the mean of y
    predictor: Callable[[Block], Array] | None = None
    rhos: Array | None = None


@dataclass(frozen=True)
class Solved:
    tuned: Tuned
    identified: Array  # marks the columns that were kept
    family: Family
    totals: Array  # the weighted sum of each raw function
    total: float  # Pearson's statistic at the start
    pearson: float
    n_iter: int
    converged: bool
    separated: bool


class _Separated(Exception):
    """Some unpenalized coefficient has no finite estimate."""


def solve(
    rows: Rows,
    columns: Columns,
    family: Family,
    goal: Goal,
    start: Start,
    report: Callable[[str], None],
) -> Solved:
    loop = _Loop(rows, columns, family, goal, start, report)
    if family.is_linear:
        return loop.finish(loop.least_squares(start.rhos))
    try:
        return loop.finish(loop.likelihood(start.rhos))
    except _Separated:
        loop.guard()
        return loop.finish(loop.likelihood(None))


class _Loop:
    """Holds the deviance expanded about the latest coefficients."""

    def __init__(
        self,
        rows: Rows,
        columns: Columns,
        family: Family,
        goal: Goal,
        start: Start,
        report: Callable[[str], None],
    ) -> None:
        self.rows, self.family, self.goal = rows, family, goal
        self.max_iter, self.report = goal.max_iter, report
        self.n_iter, self.converged, self.is_guarded = 0, True, False
        level = family.link(family.start(np.array([start.level]), start.level))[0]
        guess = (
            None if family.is_linear else start.predictor or partial(_guess, family, start.level)
        )
        products = passes.cross_products(rows, family, level * columns.transform[:, 0], guess)
        gram = columns.transform.T @ products.gram @ columns.transform
        is_null = columns.groups < 0
        self.identified = ~is_null
        self.identified[is_null] = independent_columns(gram[np.ix_(is_null, is_null)])
        self.transform, self.totals = columns.transform[:, self.identified], products.totals
        groups, gram = columns.groups[self.identified], gram[np.ix_(*[self.identified] * 2)]
        origin = level * (np.arange(len(groups)) == 0)
        self.first = self.normal = Normal(
            n=rows.n,
            gram=gram,
            score=products.score @ self.transform,
            loss=products.pearson,
            origin=origin,
            groups=groups,
            n_penalties=len(goal.fixed),
            null_logdet=np.linalg.slogdet(gram[np.ix_(groups < 0, groups < 0)])[1],
            lengths=np.diag(gram),
        )
        self.deviance, self.pearson = np.inf, products.pearson
        self.inequalities = (
            columns.constrain(self.totals, self.transform) if columns.constrain else None
        )
        self.ridge: Callable[[Normal, Array], Ridge] = Ridge
        self.press = partial(passes.leave_one_out, rows, self.transform)

    def least_squares(self, rhos: Array | None) -> Tuned:
        """Expanding again about the solution restores digits where the noise is very low."""
        for _ in range(3):
            self.n_iter += 1
            tuned = tune(self.normal, self.goal, rhos, self.press)
            rss, loss = tuned.ridge.sums.rss, self.normal.loss
            if rss > 1e-6 * loss or loss <= self.goal.criterion.resolution:
                break
            self._expand(tuned.ridge.coef)
            rhos = None
        return tuned

    def likelihood(self, rhos: Array | None) -> Tuned:
        criterion = self.goal.criterion
        if self.goal.df is not None:
            return self._match_df(rhos)
        is_large = self.rows.n > OUTER_LIMIT and criterion.name != "gcv_pearson"
        tuned = self._steer(
            self.goal if is_large else replace(self.goal, criterion=replace(criterion, name="gml")),
            rhos,
        )
        if self.goal.is_pilot:
            return tuned
        free = free_penalties(self.first, self.goal)
        if is_large or not free.any() or not self.converged:
            return replace(
                tuned, ridge=self._settle(tuned.ridge.rhos, is_large and bool(free.any()))
            )
        if criterion.name == "gml" and criterion.variance is None and self.pearson > 0:
            criterion = replace(
                criterion, variance=self.pearson / max(self.rows.n - tuned.ridge.sums.df, 1)
            )
        lowest = self.goal.lowest(tuned.ridge.rhos)
        for _ in range(10):
            jets = partial(converged_jets, self.rows, self.transform, self.family, criterion.name)
            tuned = descend(
                self._converge, tuned.ridge.rhos, free, criterion, self.max_iter, jets, 2e-3, lowest
            )
            self.report(f"criterion {tuned.score:.8g} at {tuned.ridge.sums.df:.2f} df")
            if self._reshape(tuned.ridge) < 1e-3:
                break
        return replace(tuned, ridge=self._settle(tuned.ridge.rhos, False))

    def _settle(self, rhos: Array, is_costly: bool) -> Ridge:
        """The last fit. Where passes are costly, a step of a few hundredths of a standard error
        is taken on trust; otherwise the coefficients are ones whose deviance has been seen."""
        if not self.converged:
            return Ridge(self.normal, rhos).stay()
        ridge = self._converge(rhos, 1e-3 if is_costly else _TIGHT)
        is_safe = (
            np.abs(self.first.gram @ (step := ridge.coef - ridge.normal.origin)) @ np.abs(step)
            < self.rows.n
        )
        return ridge if is_costly and self.converged and is_safe else ridge.stay()

    def guard(self) -> None:
        """Start again, with a weak prior on every unpenalized coefficient but the intercept."""
        groups, count = self.first.groups.copy(), self.first.n_penalties
        groups[1:][groups[1:] < 0] = count
        scale = self.goal.criterion.variance or self.first.loss / self.rows.n
        fixed = np.r_[self.goal.fixed, np.log(scale / _GUARD_STD**2)]
        self.goal = replace(
            self.goal, fixed=fixed, guarded=np.append(np.resize(self.goal.guarded, count), False)
        )
        self.first = self.normal = replace(self.first, groups=groups, n_penalties=count + 1)
        self.deviance, self.is_guarded, self.converged = np.inf, True, True

    def finish(self, tuned: Tuned) -> Solved:
        if self.inequalities is not None and not self.inequalities.hold(tuned.ridge.coef):
            tuned = self._constrain(tuned, self.inequalities)
        # Where a curve separates the classes, every weight collapses.
        collapsed = tuned.ridge.normal.weight_share < 2 * COLLAPSE
        separated = self.is_guarded or (collapsed and not self.family.has_dispersion)
        converged = self.converged and (tuned.converged or separated)
        return Solved(
            tuned,
            self.identified,
            self.family,
            self.totals,
            self.first.loss,
            self.pearson,
            self.n_iter,
            converged,
            separated,
        )

    def _constrain(self, tuned: Tuned, inequalities: Inequalities) -> Tuned:
        if self.family.is_linear:
            return retune(tuned, self.goal, inequalities, self.press)
        self.ridge, self.deviance = inequalities.ridge, np.inf  # the first step is taken whole
        for _ in range(2):
            tuned = retune(
                replace(tuned, ridge=self._converge(tuned.ridge.rhos)), self.goal, inequalities
            )
        return replace(tuned, ridge=self._converge(tuned.ridge.rhos, _TIGHT).stay())

    def _match_df(self, rhos: Array | None) -> Tuned:
        tuned = self._steer(self.goal, rhos)
        for _ in range(self.max_iter):
            ridge = self._converge(tuned.ridge.rhos, 1e-13)
            tuned = along_ray(
                self.normal, ridge.rhos, free_penalties(self.first, self.goal), self.goal
            )
            if abs(tuned.ridge.sums.df - ridge.sums.df) < 1e-7:
                break
        return tuned

    def _steer(self, goal: Goal, rhos: Array | None) -> Tuned:
        for step in range(min(_STEERING_STEPS, self.max_iter)):
            tuned = tune(
                self.normal, goal, rhos if step != 2 or self.rows.n > OUTER_LIMIT else None
            )
            rhos, gain = tuned.ridge.rhos, self._gain(tuned.ridge)
            self.report(f"iteration {self.n_iter + 1}: {tuned.ridge.sums.df:.2f} df")
            if (
                gain < (1e-3 if self.rows.n > OUTER_LIMIT else 0.3)
                and self._reshape(tuned.ridge) < 1e-2
            ):
                return tuned
            self._step(tuned.ridge)
            if self.normal.weight_share < COLLAPSE:
                return tuned
            if step % 3 == 1:
                self._reshape(Ridge(self.normal, tuned.ridge.rhos), steps=3)
        self.converged = (
            self.max_iter > _STEERING_STEPS
            or self._gain(Ridge(self.normal, tuned.ridge.rhos)) < 0.3
        )
        return tuned

    def _converge(self, rhos: Array, tolerance: float = 1e-9) -> Ridge:
        for _ in range(self.max_iter):
            ridge = self.ridge(self.normal, rhos)
            gain = self._gain(ridge)
            if gain < tolerance + 1e-21 * self.rows.n or not self._step(ridge):
                self.converged = gain < 1e-2
                break
        else:
            ridge = self.ridge(self.normal, rhos)
            self.converged = self._gain(ridge) < 1e-6
        loss = self.pearson if self.goal.criterion.name == "gcv_pearson" else self.deviance
        ridge.normal = replace(ridge.normal, loss=loss)
        return ridge

    def _gain(self, ridge: Ridge) -> float:
        """The fall in penalized deviance that a step promises, in units of the dispersion."""
        if not np.isfinite(self.deviance):
            return np.inf
        normal, criterion = ridge.normal, self.goal.criterion
        gain = (ridge.coef - normal.origin) @ (normal.score - ridge.penalty * normal.origin)
        noise = criterion.variance or max(self.pearson, 1e-14 * self.first.loss) / normal.n
        return gain / noise if gain > 0 else 0.0

    def _step(self, ridge: Ridge) -> bool:
        """Move towards the solution, halving the step until the penalized deviance falls."""
        self.n_iter += 1
        self._watch(ridge)
        state, origin = (self.normal, self.deviance, self.pearson), self.normal.origin
        before, step = self.deviance + ridge.penalty @ origin**2, ridge.coef - origin
        for _ in range(30):
            self._expand(origin + step)
            after = self.deviance + ridge.penalty @ self.normal.origin**2
            if np.isfinite(after) and after <= before + 1e-13 * abs(before):
                return True
            step /= 2
        if not np.isfinite(before):
            raise ValueError(
                "No valid means could be found: the link allows values that the family does not. "
                "Use the family's default link."
            )
        self.normal, self.deviance, self.pearson = state
        return False

    def _expand(self, coef: Array) -> None:
        products = passes.cross_products(self.rows, self.family, self.transform @ coef)
        self.deviance, self.pearson = products.deviance, products.pearson
        if not np.isfinite(products.gram.sum() + products.pearson):
            self.deviance = np.inf
            return
        gram, score = (
            self.transform.T @ products.gram @ self.transform,
            products.score @ self.transform,
        )
        # Far from the solution only Pearson's statistic keeps the working residuals' sum positive.
        is_near = (
            abs(score[0]) < 1e-3 * np.sqrt(gram[0, 0] * max(self.deviance, 0))
            and self.rows.n > OUTER_LIMIT
        )
        is_near &= not self.family.has_dispersion or not (
            self.goal.is_wary or self.goal.criterion.name == "gml"
        )
        loss = self.deviance if is_near else self.pearson
        self.normal = replace(self.first, gram=gram, score=score, loss=loss, origin=coef)

    def _watch(self, ridge: Ridge) -> None:
        if self.is_guarded or self.n_iter < 5 or self.first.null_dim == 1:
            return
        null = np.ix_(*[self.first.groups < 0] * 2)
        rise = np.linalg.solve(self.first.gram[null], ridge.normal.gram[null])
        if np.linalg.eigvals(rise).real.min() < 1 / _RUNAWAY:
            raise _Separated

    def _reshape(self, ridge: Ridge, steps: int = 30) -> float:
        """Estimate the negative binomial's shape again. Returns the change in its log."""
        family = self.family
        if not (isinstance(family, NegativeBinomial) and self.goal.estimates_shape):
            return 0.0
        scale = self.goal.criterion.variance or 1.0
        coef = self.transform @ self.normal.origin
        self.family = update_shape(self.rows, family, coef, ridge.sums.df, scale, steps)
        self._expand(self.normal.origin)
        return abs(np.log(self.family.shape / family.shape))


def _guess(family: Family, level: float, block: Block) -> Array:
    return family.link(family.start(block.y, level))
