"""The rounds of a reweighted fit: the smoothing, the fit, and then the noise about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import SAMPLE_SIZE, Data
from splinesk.fitting.reweighting.descent import Descent, WorkingRows, descend, majorize
from splinesk.fitting.reweighting.spread import SpreadFit, Squares, fit_spread
from splinesk.fitting.reweighting.working import reposed, solve_again
from splinesk.fitting.smooth import smooth
from splinesk.likelihoods.losses import Loss, Pinball, ScaledResiduals, StudentT
from splinesk.model.specification import Specification
from splinesk.model.whitening import whitened
from splinesk.problems.prepare import prepare
from splinesk.problems.problem import Solution
from splinesk.results.errors import Errors, Standardized
from splinesk.terms import Product

_ROUNDS, _HELD_ROUNDS = 8, 8  # choosing the smoothing can cycle, so after the first it is held
# Mean squared moves of the fit, in its own standard errors.
ROUGH, SETTLED = 6e-2, 2e-3  # between rounds: of a fit that is only a start, and of any other
_CLOSE, TIGHT = 3e-4, 1e-7  # of a last step: within a round, and at the end
_HARMLESS = 0.25  # in a last round, where a few rows keep the noise's parameters wavering
_SEARCHED = 1.2  # times the leverages, as measured on held-out rows of real tables
_FEW_FREE = 0.01  # unpenalized columns for each row, among which levels of one row do no harm
_ROUNDING = 1e-6  # of the range of the fit; the least scale of a loss is a tenth of it
_ALIKE = 0.1  # over the noise's scale: a working problem's error is about the square of this
_STEADY = 0.03  # the change in the log of the noise's scale, from one round to the next
_LEAST_SQUARE = 1e-6  # of the typical one: rows that lie on the fit must not take all the weight
_MASS = 0.05  # of the rows with one y
_BULK, _CAUCHY_BULK = 0.8, 3.08  # a share of the rows, and the scales that hold it at one df
_MOST_LEVERAGE = 1 - 1e-6  # a level of one row has 1, and no residual


@dataclass(frozen=True)
class State:
    """A fit on its way. Arrays refer to the rows in memory: of data in parts, the sample."""

    model: Specification
    data: Data
    errors: Errors
    rows: Standardized
    fitted: Array
    floor: float  # the least scale that the noise may be given
    function: Any = None  # gives `fitted` at any row; needed only for data in parts
    solution: Solution | None = None  # of the latest working problem
    spread: SpreadFit | None = None
    converged: bool = True
    leverages: Array | None = None  # of each row, where they are needed
    copies: float = 1.0  # rows for each independent one; a row is left out with its copies
    least_width: float = 0.0  # of Student's loss
    least_spread: float = 0.0  # the least scale of noise that varies
    step: float = 0.0  # between the values of y, if many rows share one

    @classmethod
    def at(
        cls, model: Specification, data: Data, errors: Errors, function: Any, floor: float
    ) -> "State":
        """Start from a function."""
        held = data.in_memory
        rows = errors.standardize(held.table, held.y, held.weight)
        fitted, step = function.mean(Functionals(held.table)), tied_step(held.sample.y)
        return cls(model, data, errors, rows, fitted, floor, function, step=step)

    @property
    def working(self) -> Data:
        """The least-squares problem that matches the loss near the fit."""
        if not self.data.is_local:
            return self.data.reworked(WorkingRows(self.errors, self.function))
        y = self.fitted + self.rows.working_residuals(self.fitted)
        return replace(self.data, y=y, weight=self.rows.weight)

    @property
    def spread_fit(self) -> SpreadFit:
        spread = self.spread or self.with_noise_estimated().spread
        assert spread is not None
        return spread

    @property
    def df(self) -> float:
        return 1.0 if self.solution is None else max(self.solution.df, 1.0)

    @property
    def residuals(self) -> ScaledResiduals:
        leverage = self.df / self.data.n * self.copies
        return self.rows.residuals(self.fitted, leverage, self.floor, self.leverages)

    @cached_property
    def left_out(self) -> Array:
        """Each row as the others predict it, at the weights that the loss gives them."""
        if self.solution is None or self.data.sample is not self.data:
            return self.fitted  # on many rows, each has little say in its own fit
        rows = self.rows
        weight = rows.weight * rows.loss.bound((rows.y - self.fitted) * rows.root)
        y = self.fitted + rows.working_residuals(self.fitted) * rows.weight / weight
        solution = solve_again(self.solution, replace(self.data, y=y, weight=weight))
        leverages = np.minimum(_leverages(solution), _MOST_LEVERAGE)
        fitted = solution.fitted_values()
        return fitted - (y - fitted) * leverages / (1 - leverages)

    @property
    def evenness(self) -> float:
        return self.errors.evenness(self.data.in_memory.table)

    @property
    def score(self) -> float:
        """What `gcv_` reports."""
        errors = self.errors
        score = errors.loss.score(self.residuals, errors.precision(self.data.in_memory.table))
        if errors.spread is not None and errors.loss.weights_are_precisions:
            score *= np.exp(2 * errors.spread.df / self.data.n)  # as Akaike's criterion charges
        return score

    def with_even_noise(self) -> "State":
        return replace(self, model=replace(self.model, spread_terms=None))

    @property
    def unit(self) -> float:
        """The squared length of a move by one standard error at every row."""
        variance = np.mean(self.rows.weight * self.rows.working_residuals(self.fitted) ** 2)
        return self.df * max(float(variance), self.floor**2)

    def settled(self, tolerance: float = SETTLED, may_choose: bool = True) -> "State":
        """Repeat rounds until neither the fit nor the noise moves."""
        state, chosen_at = self, None
        tolerance = tolerance if self.data.is_local else ROUGH
        for done in range(_ROUNDS + _HELD_ROUNDS):
            is_stale = chosen_at is None or not state._resembles(chosen_at)
            if may_choose and done < _ROUNDS and is_stale:
                chosen_at, before, state = state, state, state.resmoothed()
            else:
                before, state = state, state.refitted()
            if state.shows_no_noise:
                return state._with_scale_alone()
            state = state.with_noise_estimated(may_choose=done < _ROUNDS)
            self.model.smoothing.report(f"round {done + 1}: {state.df:.2f} df")
            if before.solution is not None and state.is_near(before, tolerance):
                return state
        return replace(state, converged=state.is_near(before, _HARMLESS))

    def resmoothed(self) -> "State":
        """Choose the smoothing of the working problem, and minimize the loss at that."""
        model, working, before = self._for_choosing(), self.working, self.solution
        if model.smoothing.is_searched and self.errors.spread is not None:
            # A searched lam is the mean variance of the noise over that of the term.
            model = model.with_smoothing(stiffening=self.evenness)
        if before is not None:
            problem = reposed(before.problem, model, working)
        elif any(isinstance(term, Product) for _, term in model.pieces):
            # Its margins are centred under the rows' own weights, and not under a start's.
            problem = reposed(prepare(model, self.data), model, working)
        else:
            problem = prepare(model, working)
        solution: Any = smooth(problem)
        chosen = solution.problem.model.with_smoothing(criterion=self.model.smoothing.criterion)
        solution = replace(solution, problem=replace(solution.problem, model=chosen))
        return self._descended(solution, _CLOSE).with_leverages()

    def _for_choosing(self) -> Specification:
        """The model, with a quantile's criterion told the variance of the working response.

        All the rows on one side of a quantile have nearly the same working residual. A criterion
        that estimated the variance could take close neighbours for proof that there is no noise.
        """
        criterion = self.model.smoothing.criterion
        name = {"gcv": "ubr", "gml": "gml"}.get(criterion.name)
        if not isinstance(self.errors.loss, Pinball) or name is None:
            rounding = max(criterion.resolution, self.data.n * self.floor**2)
            # GCV judges by the precise rows, and would smooth too much where the noise is large.
            holds = self.errors.spread is not None
            criterion = replace(criterion, resolution=rounding)
            return self.model.with_smoothing(criterion=criterion, holds_gml=holds)
        variance = self.unit / self.df / (1 - self.residuals.leverage)
        told = replace(criterion, name=name, variance=variance, is_variance_estimated=True)
        return self.model.with_smoothing(criterion=told)

    def with_leverages(self) -> "State":
        """Keep each row's leverage, for a quantile or where some rows may decide their own fit."""
        if not isinstance(self.errors.loss, Pinball):
            is_even = self.solution is None or self.solution.null_dim < _FEW_FREE * self.data.n + 4
            return self if is_even else replace(self, leverages=self.row_leverages())
        # Choosing the spread and the terms has drawn the fit towards the rows too.
        factor = _SEARCHED if self.model.smoothing.is_searched else 1.0
        spread = 0.0 if self.errors.spread is None else self.errors.spread.df
        leverages = factor * self.row_leverages() + spread / 2 / self.data.n
        return replace(self, leverages=leverages * self.copies)

    def refitted(self, tolerance: float = _CLOSE, stiffening: float = 1.0) -> "State":
        """Minimize the loss at the same penalties, or at a multiple of them."""
        assert self.solution is not None
        return self._descended(solve_again(self.solution, self.working, stiffening), tolerance)

    def constrained(self, finish: Callable[[Solution], Solution], solution: Solution) -> "State":
        """Minimize the loss from a solution that `finish` has constrained."""
        found = majorize(
            self.errors, self.data, solution, solution.posterior(), _CLOSE * self.unit, finish
        )
        return self._moved(found, solution)

    def with_loss(self, loss: Loss) -> "State":
        errors, held = replace(self.errors, loss=loss), self.data.in_memory
        if loss.weights_are_precisions == self.errors.loss.weights_are_precisions:
            return replace(self, errors=errors, rows=self.rows._replace(loss=loss))
        return replace(
            self, errors=errors, rows=errors.standardize(held.table, held.y, held.weight)
        )

    def with_noise_estimated(self, may_choose: bool = True) -> "State":
        state, loss, least = self, self.errors.loss, 0.0
        if self.model.spread_terms is not None and loss.weights_are_precisions:
            state, least = self._with_spread(may_choose)
        residuals = state.residuals
        if least:
            # Rows below the least scale count as at it, or they would lower the scale of the rest.
            u, precision = residuals.values, state.rows.weight / state.data.in_memory.weight
            raised = np.copysign(np.maximum(np.abs(u), np.sqrt(least * precision)), u)
            slack = np.mean(loss.psi(raised) ** 2) / max(np.mean(loss.psi(u) ** 2), 1e-290)
            state = replace(state, errors=replace(state.errors, slack=max(float(slack), 1.0)))
            residuals = residuals._replace(values=raised)
        residuals = residuals.informative()
        if not isinstance(loss, StudentT):
            return state.with_loss(loss.calibrated(residuals))
        bulk = 0.0
        if self.step or self.least_width:
            # The likelihood of rows that lie on the fit grows without bound as the scale shrinks.
            errors = (self.rows.y - self.left_out) * state.rows.root
            bulk = float(np.quantile(np.abs(errors), _BULK))
        loss = loss.calibrated(residuals._replace(floor=max(self.floor, bulk / _CAUCHY_BULK)))
        if loss.width < (width := max(self.least_width, bulk)):
            loss = replace(loss, width=width).with_curvature(residuals.values)
        return state.with_loss(loss)

    def _with_spread(self, may_choose: bool) -> tuple["State", float]:
        """With the noise's scale fitted again; and the least square that it was given."""
        held, leverages = self.data.in_memory, self.row_leverages()
        errors, root = self.rows.restored(self.fitted, leverages), self.rows.root
        squares = held.weight * (whitened(errors * root, self.model.correlation) / root) ** 2
        evidence = Squares(squares, 1 - leverages, self.errors.loss.tail_df)
        # Tied values are known no better than rounded, unless the fit shows that they are.
        scatter = np.mean(held.weight * self.rows.working_residuals(self.fitted) ** 2)
        rounding = min(self.step**2 / 12, float(scatter))
        least = max(self.floor**2, self.least_spread**2, rounding, _LEAST_SQUARE * evidence.typical)
        evidence = evidence._replace(values=squares + least)
        spread = fit_spread(self.model, held, evidence, self.spread, may_choose)
        varying = replace(self.errors, spread=spread.spread)
        rows = varying.standardize(held.table, held.y, held.weight)
        return replace(self, errors=varying, rows=rows, spread=spread), least

    def row_leverages(self) -> Array:
        """Where there are very many rows to each df, all are small, and their mean will do."""
        is_small = self.data.n > max(SAMPLE_SIZE, self.df / _FEW_FREE)
        if self.solution is None or is_small:
            return np.full(len(self.fitted), self.df / self.data.n)
        return _leverages(self.solution)

    @property
    def shows_no_noise(self) -> bool:
        """Whether the residuals are only rounding, or lack of fit at the bound on df."""
        is_bounded = self.solution is not None and self.solution.penalties.limit == "max_df"
        is_exact = np.abs(self.rows.y - self.fitted).max() < _ROUNDING * np.ptp(self.fitted)
        return bool(is_bounded or is_exact)

    def _with_scale_alone(self) -> "State":
        loss = self.errors.loss
        if isinstance(loss, StudentT):
            errors = (self.rows.y - self.left_out) * self.rows.root
            found = loss.calibrated(self.residuals._replace(values=errors, leverage=0.0))
            return self.with_loss(replace(loss, scale=found.scale, df=found.df))
        scale = Loss().calibrated(self.residuals).scale
        return self.with_loss(replace(loss, scale=scale)) if loss.weights_are_precisions else self

    def _descended(self, solution: Solution, tolerance: float) -> "State":
        if self.errors.loss.name == Loss.name:  # the working problem is then the problem itself
            function = None if self.data.is_local else solution.posterior()
            at = Functionals(self.data.in_memory.table)
            fitted = solution.fitted_values() if function is None else function.mean(at)
            return self._moved(Descent(fitted, True, function), solution)
        tolerance *= replace(self, solution=solution).unit
        if self.data.is_local:
            return self._moved(descend(self.rows, solution, tolerance), solution)
        tolerance = max(tolerance, SETTLED * replace(self, solution=solution).unit)  # it is costly
        found = majorize(self.errors, self.data, solution, self.function, tolerance)
        return self._moved(found, solution)

    def _moved(self, found: Descent, solution: Solution) -> "State":
        fitted, converged, function = found
        return replace(
            self, fitted=fitted, function=function, solution=solution, converged=converged
        )

    def is_near(self, other: "State", tolerance: float) -> bool:
        move, rescaling = self._distances(other)
        return move < tolerance * self.unit and rescaling < _STEADY**2 * tolerance / SETTLED

    def _resembles(self, other: "State") -> bool:
        """Whether the two working problems are so alike that they call for the same smoothing."""
        move, rescaling = self._distances(other)
        return move < _ALIKE**2 * self.data.n * self.unit / self.df and rescaling < _ALIKE**2

    def _distances(self, other: "State") -> tuple[float, float]:
        """The squared length of the change in the fit, and the mean square of that in log scale."""
        move = np.mean(self.rows.weight * (self.fitted - other.fitted) ** 2) * self.data.n
        ratios = self.rows.root / self.errors.loss.scale * other.errors.loss.scale / other.rows.root
        return float(move), float(np.mean(np.log(ratios) ** 2))


def tied_step(y: Array) -> float:
    """The typical gap between the values of y if many rows share one, and otherwise zero."""
    values, counts = np.unique(y, return_counts=True)
    is_tied = len(values) > 1 and counts.max() > max(_MASS * len(y), 2)
    return float(np.median(np.diff(values))) if is_tied else 0.0


def _leverages(solution: Solution) -> Array:
    function: Any = solution.posterior()
    rows = solution.problem.data.in_memory
    return rows.weight * function.given_penalties().variance(Functionals(rows.table))
