"""Penalized least squares for any map from coefficients to data (Wahba 1990, sections 8.3, 9.6).

A linear map needs one step, and any other the outer search.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.engine.least_squares import select_for_least_squares
from splinesk.engine.map_deviance import MapDeviance
from splinesk.engine.newton import PenalizedNewton
from splinesk.engine.outer_search import OuterSearch
from splinesk.engine.residuals import Cells, Residuals
from splinesk.engine.target_risk import aim_at_target
from splinesk.exceptions import Note
from splinesk.model.indirect.design import IndirectModel, MapDesign
from splinesk.model.specification import Specification
from splinesk.problems.problem import BasisUse, Penalties, Solution, check_df, log_penalties
from splinesk.results.mapped_posterior import MappedPosterior
from splinesk.solvers.reduced.penalty_search import Rule, Selection

_DF_TOLERANCE = 0.01  # relative; a nonlinear fit meets a given df only in its linearization
_LOWERINGS = 16  # of a log penalty by 1, which take the least one to rounding


@dataclass(frozen=True)
class IndirectProblem:
    """The `Problem` of a model whose data are a map of its coefficients."""

    model: Specification
    data: Data
    indirect: IndirectModel
    sizes: list[int]  # of this basis, and then of the larger ones that may be tried
    design: MapDesign

    is_exact = False

    @classmethod
    def of(
        cls, model: Specification, data: Data, sizes: list[int] | None = None
    ) -> "IndirectProblem":
        indirect, smoothing = model.indirect, model.smoothing
        assert indirect is not None
        sizes = sizes or indirect.sizes(data, smoothing.n_basis, smoothing.df)
        design = indirect.design(data, sizes[0], smoothing.is_fixed)
        return cls(model, data, indirect, sizes, design)

    def resized(self, sizes: dict[int, int]) -> "IndirectProblem":
        """Take the next of the model's own sizes, or a later one if more than twice is wanted."""
        steps = max(round(np.log2(sizes[0] / self.design.group_size)), 1)
        return self.of(self.model, self.data, self.sizes[min(steps, len(self.sizes) - 1) :])

    def with_data(self, model: Specification, data: Data) -> "IndirectProblem":
        return self.of(model, data, self.sizes)

    def solve(self, near: Solution | None = None) -> "IndirectSolution":
        design, smoothing, n = self.design, self.model.smoothing, self.data.n
        given = np.broadcast_to(np.array(smoothing.lam, float), design.groups.max() + 1)
        if smoothing.df is not None:
            check_df(smoothing.df, len(design.null_names), min(len(design.groups), len(design.y)))
        smoothing.report(f"fitting {len(design.groups):,} basis functions to {n:,} rows")
        fixed = np.r_[log_penalties(given, n), np.inf]  # the last holds what cannot be identified
        rule = Rule(smoothing.criterion, fixed, smoothing.df, smoothing.max_iter, smoothing.guard)
        ends = [_search(design, start, rule, smoothing.report) for start in design.starts]
        search, selection = min(ends, key=lambda end: (not end[1].converged, _rank(end[1], rule)))
        if not design.is_linear:
            selection = _refined(search, selection)
        newton = search.newton
        if design.target is not None:
            target = design.transform.T @ design.target @ design.transform
            selection = aim_at_target(selection, rule, target, None if design.is_linear else newton)
        ridge, sums = selection.ridge, selection.ridge.sums
        if rule.df is not None and abs(sums.df - rule.df) > _DF_TOLERANCE * rule.df:
            selection = replace(selection, limit="no_root")
        is_trusted = design.is_linear or newton.has_converged(ridge)
        coef = design.base + design.transform @ (ridge.coef if is_trusted else ridge.normal.origin)
        rest = float(np.exp(-ridge.rhos[0])) if given[0] != 0 else 0.0  # lam=0 has no prior
        covariance, held = ridge.covariance(), design.inequalities
        root = (covariance if held is None else held.pinned(covariance)).basis_root
        function = MappedPosterior(design.map, coef, design.transform @ root, rest)
        residuals = (design.y - function.mean(Functionals(design.table))) * np.sqrt(design.weight)
        rss = float(residuals @ residuals)
        return IndirectSolution(
            problem=self,
            penalties=Penalties.of(selection, given, n),
            n=sums.n,
            null_dim=sums.null_dim,
            df=float(sums.df),
            residuals=Residuals(rss, rss),
            function=function,
            selection=selection,
            errors=residuals / np.sqrt(design.weight),
            n_iter=1 if design.is_linear else newton.n_steps,
        )


@dataclass(frozen=True)
class IndirectSolution(Solution):
    problem: IndirectProblem
    function: MappedPosterior
    selection: Selection
    errors: Array  # y less the fit
    n_iter: int

    @property
    def is_constrained(self) -> bool:
        return self.selection.ridge.is_constrained

    @property
    def identified(self) -> Array:
        return self.selection.ridge.normal.groups == self.problem.design.groups

    @cached_property
    def basis_uses(self) -> dict[int, BasisUse]:
        problem, ridge = self.problem, self.selection.ridge
        smoothing, design = problem.model.smoothing, problem.design
        if len(problem.indirect.sizes(problem.data, smoothing.n_basis, smoothing.df)) == 1:
            return {}
        df = float((ridge.normal.membership[design.growing_groups] @ ridge.column_df).max())
        is_chosen = np.isfinite(self.penalties.score) and smoothing.df is None
        patterns = []
        if columns := problem.indirect.ordering_columns(problem.data):
            values = [np.unique(problem.data.sample.table[:, j]) for j in columns]
            cells = Cells(columns, values, self.n, None)
            sums = cells.sums(design.table, self.errors, design.weight)
            patterns = cells.patterns(sums, df, self.n, self.residuals.pearson)
        is_largest = len(problem.sizes) == 1
        return {0: BasisUse("f", design.group_size, df, is_chosen, patterns, False, is_largest)}

    @property
    def is_final(self) -> bool:
        rounding = self.problem.model.smoothing.criterion.resolution
        return self.residuals.deviance <= max(rounding, 1e-14 * (self.problem.design.y**2).sum())

    def without_constraints(self) -> "IndirectSolution | None":
        """The free fit in the same basis, if that differs."""
        if not self.is_constrained:
            return None
        return replace(self.problem, design=replace(self.problem.design, inequalities=None)).solve()

    def posterior(self) -> MappedPosterior:
        return self.function

    def notes(self) -> tuple[Note, ...]:
        design, identified = self.problem.design, self.identified
        lost = ", ".join(compress(design.null_names, ~identified[design.groups < 0]))
        inequalities = design.inequalities if self.selection.ridge.is_constrained else None
        if inequalities and inequalities.binds(~identified):
            raise ValueError(
                f"The constraint depends on {lost}, which the observations leave open. Drop the "
                "constraint, or add values of f to the data, as with Derivative(None)."
            )
        text = (
            f"Cannot identify {lost}: the observations do not depend on it, or only as they do on "
            "something else. It is held at an arbitrary value."
        )
        aliased: tuple[Note, ...] = (("identifiability", text),) if lost else ()
        return aliased + self.problem.indirect.notes(design)

    def details(self) -> dict[str, Any]:
        design, posterior = self.problem.design, self.function
        details = {"n_iter": self.n_iter, "is_constrained": self.selection.ridge.is_constrained}
        if not design.n_parameters:
            return details
        own = slice(design.n_parameters)
        variances = np.where(self.identified[own], (posterior.root[own] ** 2).sum(axis=1), np.inf)
        names = design.null_names[own]
        table = {"names": names, "values": posterior.coef[own], "variances": variances}
        return details | {"coefficients": table}


def _search(
    design: MapDesign, start: Array, rule: Rule, report: Callable[[str], None]
) -> tuple[OuterSearch, Selection]:
    """Choose the penalties from one start, anew for each linearization."""
    objective, inequalities = MapDeviance(design, len(rule.fixed)), design.inequalities
    here = objective.linearize(start, is_start=True)
    search = OuterSearch(
        PenalizedNewton(objective, here, rule.max_iter, inequalities), rule, report
    )
    if design.is_linear:
        return search, select_for_least_squares(objective, here, rule, None, inequalities)
    selection = search.performance_iteration()
    ridge = search.converge(selection.ridge.rhos, rule.criterion)
    return search, replace(
        selection, ridge=ridge, converged=selection.converged and search.converged
    )


def _rank(selection: Selection, rule: Rule) -> float:
    """What makes one start better than another: the criterion, or else the objective."""
    sums = selection.ridge.sums
    if not np.isnan(rule.fixed).any():
        return sums.quad
    return rule.criterion.differentiable().deviance(sums)


def _refined(search: OuterSearch, selection: Selection) -> Selection:
    """By the criterion of the converged fit, where that is a smooth function of the penalties."""
    rule, ridge = search.rule, selection.ridge
    is_chosen = search.chosen.any() and rule.df is None and not selection.limit
    is_smooth = rule.criterion == rule.criterion.differentiable() and not ridge.is_constrained
    if not (is_chosen and is_smooth and selection.converged):
        return selection
    found = search.outer_iteration(
        selection, rule.criterion, ridge.rhos if rule.is_guarded else None
    )
    # A search ends where the df are used up, but data without noise gain from less penalty still.
    found, newton = replace(found, converged=search.converged), search.newton
    for _ in range(_LOWERINGS):
        rhos, before = found.ridge.rhos - search.chosen, newton.here.deviance
        if not newton.propose(rhos).sums.df < found.ridge.sums.df * (1 + _DF_TOLERANCE):
            break
        lower = newton.converge(rhos)
        if not newton.here.deviance < 0.9 * before:
            break
        found = replace(found, ridge=lower.at_origin())
    return found
