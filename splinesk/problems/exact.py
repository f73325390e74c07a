"""One smooth term with a knot at every site, and any unpenalized terms, fitted exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.engine.residuals import Residuals
from splinesk.exceptions import Note
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.model.specification import Smoothing, Specification
from splinesk.problems.problem import Penalties, Solution, check_df
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.selection import search
from splinesk.selection.criteria import Sums
from splinesk.solvers.exact import PartialProblem, PartialSolution
from splinesk.solvers.interface import Smoother
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.sites import Pooling, Sites
from splinesk.solvers.spectral.smoother import Spectral, is_lattice
from splinesk.solvers.state_space import Intensity, StateSpace
from splinesk.solvers.state_space.posterior import MarkovPosterior
from splinesk.terms import Spline
from splinesk.terms.context import TermContext
from splinesk.terms.smooth import Smooth

EXACT_SITES = 3000  # the dense solver's time grows as the cube of this
_ROUNDING_IN_DF = 1e-3
_NO_COLUMNS = PenalizedDesign([], [])


@dataclass(frozen=True)
class PenaltyShape:
    """How an adaptive penalty varies along x, and what choosing that has cost."""

    intensity: Intensity
    step_variance: float  # of its logarithm, from node to node
    errors: MarkovPosterior | None = None  # see `ExactPosterior.shape_errors`
    inflation: float = 1.0
    df: float = 0.0


@dataclass(frozen=True)
class ExactProblem:
    """The `Problem` of the two exact solvers."""

    model: Specification
    context: TermContext
    pooling: Pooling
    design: PenalizedDesign  # of the unpenalized terms
    make_smoother: Callable[[Sites], Smoother]
    smoother: Smoother | None = None  # of an earlier solution at these sites and weights
    shape: PenaltyShape | None = None

    is_exact = True

    @classmethod
    def if_suitable(cls, model: Specification, data: Data) -> "ExactProblem | None":
        """Prepare the exact fit where it is cheap or asked for. Otherwise return None."""
        context, smooth = model.context(data), cast(Smooth, model.terms[0][0])
        keys, is_demanded = smooth._keys(), model.smoothing.n_basis == "all"
        if len(keys) > 1 and not is_demanded and len(context.distinct(keys)) > 2 * EXACT_SITES:
            return None
        pooling = _pool(smooth, context)
        if (make_smoother := _choose_smoother(smooth, context, pooling, is_demanded)) is None:
            return None
        others = [term._build(context, 0) for (term,) in model.terms[1:]]
        design = PenalizedDesign(model.term_names(context)[1:], others) if others else _NO_COLUMNS
        return cls(model, context, pooling, design, make_smoother)

    @property
    def data(self) -> Data:
        return self.context.data

    def with_data(self, model: Specification, data: Data) -> "ExactProblem":
        context, smooth = model.context(data), cast(Smooth, model.terms[0][0])
        has_same_rows = data.table is self.data.table
        return replace(
            self,
            model=model,
            context=context,
            pooling=self.pooling if has_same_rows else _pool(smooth, context),
            smoother=self.smoother if has_same_rows and data.weight is self.data.weight else None,
        )

    def with_shape(self, shape: PenaltyShape | None) -> "ExactProblem":
        """The same curve under a penalty of this shape, which holds for any later data too."""
        intensity = None if shape is None else shape.intensity
        make_smoother = partial(cast(Any, self.make_smoother), intensity=intensity)
        return replace(self, make_smoother=make_smoother, smoother=None, shape=shape)

    def resized(self, sizes: dict[int, int]) -> "ExactProblem":
        return self  # it has a function for every site already

    def pooled(self) -> PartialProblem:
        data, design = self.data, self.design
        linear = np.empty((data.n, 0))
        if design.components:
            linear = design.basis.matrix(data.table).T @ design.transform[:, 1:]
        make_smoother = self.make_smoother if self.smoother is None else self.smoother.with_sites
        return PartialProblem.of(self.pooling, data.y, linear, data.weight, make_smoother)

    def solve(self, near: Solution | None = None) -> "ExactSolution":
        smoothing = self.model.smoothing
        smoothing.report(f"smoothing {self.data.n:,} rows at {len(self.pooling.points):,} sites")
        pooled = self.pooled()
        rho, penalties = _choose_penalty(pooled, smoothing)
        solved = pooled.solve(rho, self.model.speckman)
        df = solved.df
        if penalties.limit == "floor" and df > pooled.rank - _ROUNDING_IN_DF:  # it does not show
            df = float(pooled.rank) if penalties.lam[0] == 0 else df
            penalties = replace(penalties, limit=None)
        if not penalties.path:
            point = {"lam": penalties.lam, "df": df, "score": np.nan, "exact": True}
            penalties = replace(penalties, path={k: np.array([v]) for k, v in point.items()})
        return ExactSolution(
            problem=replace(self, smoother=pooled.smoother),
            penalties=penalties if solved.is_sound else replace(penalties, limit="rounding"),
            n=pooled.n,
            null_dim=pooled.null_dim,
            df=df,
            residuals=Residuals(solved.rss, solved.rss),
            pooled=pooled,
            rho=rho,
            solved=solved,
            identified=pooled.identified,
            linear_gram=_centred_gram(pooled.columns[1:], pooled.weight),
        )


@dataclass(frozen=True)
class ExactSolution(Solution):
    problem: ExactProblem
    pooled: PartialProblem
    rho: float  # the log penalty, on the smoother's own scale
    solved: PartialSolution
    identified: Array  # marks the linear columns that the data determine
    linear_gram: Array  # the weighted cross-products of those columns, centred

    @property
    def floats(self) -> float:
        return 12 * self.n

    @property
    def sums(self) -> Sums:
        return self.pooled.sums(np.array([self.rho]))

    @property
    def shape_df(self) -> float:
        return 0.0 if self.problem.shape is None else self.problem.shape.df

    def fitted_values(self) -> Array:
        residuals = np.empty(self.n)
        residuals[self.problem.pooling.order] = self.solved.residuals
        return self.problem.data.y - residuals

    def posterior(self) -> ExactPosterior:
        problem = self.problem
        columns = tuple(map(problem.context.find, problem.model.terms[0][0]._keys()))
        transform = problem.design.transform[:, 1:][:, self.identified]
        posterior = ExactPosterior(self.solved.posterior, columns, problem.design.basis, transform)
        if len(linear := self.pooled.columns[1:]):
            weight = self.pooled.weight
            posterior = replace(posterior, linear_means=linear @ weight / weight.sum())
        if (shape := problem.shape) is None:
            return posterior
        return replace(posterior, shape_errors=shape.errors, shape_inflation=shape.inflation)

    def notes(self) -> tuple[Note, ...]:
        return self.problem.design.alias_notes(np.append(True, self.identified))

    def details(self) -> dict[str, Any]:
        if not self.problem.design.components:
            return {"coefficients": {"names": [], "values": [], "variances": []}}
        transform = self.problem.design.transform[:, 1:][:, self.identified]
        coef = transform @ self.solved.posterior.coef
        root = transform @ covariance_root(self.solved.posterior.coef_covariance)
        identified = np.r_[True, self.identified]
        return {"coefficients": self.problem.design.coefficients(coef, root, identified)}


def _pool(smooth: Smooth, context: TermContext) -> Pooling:
    """Group the rows by their site in the smooth term's columns."""
    table, keys = context.data.table, smooth._keys()
    is_whole_table = len(keys) == table.shape[1] == 1  # which spares a copy
    points = table if is_whole_table else table[:, [*map(context.find, keys)]]
    return Pooling.of(smooth._canonical(points))


def _choose_smoother(
    smooth: Smooth, context: TermContext, pooling: Pooling, is_demanded: bool
) -> Callable[[Sites], Smoother] | None:
    """The state-space solver for a polynomial spline, else the spectral one if it is affordable."""
    count, order = len(pooling.points), getattr(smooth, "order", None)
    is_periodic = isinstance(smooth, Spline) and smooth.period is not None
    if count < 2:
        return None
    if len(smooth._keys()) == 1 and not is_periodic and order in (1, 2, 3, 4):
        return partial(StateSpace, order=min(int(order), count))
    kernel, weight = smooth._kernel(context), context.data.weight
    if count > EXACT_SITES and not is_demanded:
        site_weights = pooling.pool(np.empty((0, len(weight))), weight[pooling.order]).weight
        if not is_lattice(kernel, pooling.points, site_weights):
            return None
    return partial(Spectral.of, kernel=kernel)


def _choose_penalty(pooled: PartialProblem, smoothing: Smoothing) -> tuple[float, Penalties]:
    """The log penalty on the solver's own scale, from the user's `lam`, `df` or criterion."""
    shift = pooled.smoother.log_unit - np.log(pooled.n)
    lam = smoothing.lam
    if smoothing.df is not None:
        check_df(smoothing.df, pooled.null_dim, rank := pooled.rank)
        lam = {float(rank): 0.0, float(pooled.null_dim): np.inf}.get(smoothing.df)
    if lam is not None:
        rho = np.log(lam) - shift if lam > 0 else -np.inf
        floor, ceiling = pooled.limits()
        given = Penalties(np.array([lam]), {}, limit="floor" if rho < floor else None)
        return float(np.clip(rho, floor, ceiling)), given
    smoothing.report(f"choosing lam for {pooled.n:,} rows")
    if smoothing.guard and smoothing.criterion.takes_guard and smoothing.df is None:
        choice = search.choose_guarded(pooled, smoothing.criterion, smoothing.holds_gml)
    else:
        choice = search.choose(pooled, smoothing.criterion, smoothing.df)
    path = dict(choice.path)
    path = {"lam": np.exp(path.pop("rho") + shift)[:, None], **path}
    return choice.rho, Penalties(np.exp([choice.rho + shift]), path, choice.score, choice.limit)


def _centred_gram(columns: Array, weight: Array) -> Array:
    centred = columns - (columns @ weight / weight.sum())[:, None]
    return (centred * weight) @ centred.T
