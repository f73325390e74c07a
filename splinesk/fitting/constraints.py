"""Refitting under the shape constraints that a free solution breaks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._threads import serial_blas
from splinesk.bases.bspline import BSplineBasis
from splinesk.diagnostics.checks.constraints import is_contradicted
from splinesk.engine.residuals import Residuals
from splinesk.fitting.relaxed_smoothing import relax_if_needed
from splinesk.problems.basis_size import MAX_SIZE
from splinesk.problems.exact import ExactSolution
from splinesk.problems.indirect import IndirectSolution
from splinesk.problems.problem import Solution
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.results.curves import has_shapes
from splinesk.results.exact_posterior import ShapedPosterior
from splinesk.solvers.banded import fit_shaped
from splinesk.solvers.state_space import StateSpace
from splinesk.terms import Spline
from splinesk.terms.spline_bases import without_near_ties

_FEWEST_KNOTS = 60  # of the basis that takes an exact curve's place
_MOST_DENSE = 300  # a larger one goes to the banded solver
_KNOTS_PER_DF = 2.5  # at quantiles; where they follow the leverage, a basis may as well be larger
_BANDED_KNOTS_PER_DF = 3.5
_RESOLVED = 0.95  # of the exact fit's df; evenly spread rows keep 98% in such a basis


@dataclass(frozen=True)
class BandedSolution(ExactSolution):
    """An exact curve's problem, solved in B-splines under its constraints."""

    basis: BSplineBasis
    coef: Any

    @property
    def is_constrained(self) -> bool:
        return True

    def posterior(self) -> ShapedPosterior:
        return ShapedPosterior(**vars(super().posterior()), basis=self.basis, coef=self.coef)

    def details(self) -> dict[str, Any]:
        return super().details() | {"is_constrained": True}


def impose_constraints(solution: Solution) -> Solution:
    """Return a solution that has its terms' shapes, and that remembers the free one."""
    if isinstance(solution, IndirectSolution):  # these have their shapes from the start
        return relax_if_needed(replace(solution, free=solution.without_constraints()))
    if not solution.problem.model.has_shapes:
        return solution
    held = _imposed(solution)
    if is_contradicted(held) and (smoother := _by_gml(solution)) is not None:
        again = _imposed(smoother)
        return held if is_contradicted(again) else again
    return held


def _by_gml(solution: Solution) -> Solution | None:
    """The free fit at GML's penalty, if that is heavier than an unguarded criterion's.

    GCV now and then follows the noise, and any shape then seems to be contradicted.
    """
    problem: Any = solution.problem
    model, smoothing = problem.model, problem.model.smoothing
    is_chosen = smoothing.lam is None and smoothing.df is None and model.loss is None
    if smoothing.guard or not (is_chosen and smoothing.criterion.takes_guard):
        return None
    other = problem.with_data(model.by_gml(), problem.data).solve()
    if not other.df < solution.df:
        return None
    penalties = replace(solution.penalties, lam=other.penalties.lam, limit=other.penalties.limit)
    return replace(other, problem=replace(other.problem, model=model), penalties=penalties)


def _imposed(solution: Solution) -> Solution:
    with serial_blas():
        if isinstance(solution, ReducedSolution):
            held: Solution = solution.problem.solve(solution, is_constrained=True)
        else:
            assert isinstance(solution, ExactSolution)
            held = _instead_of_exact(solution)
    return replace(held, free=solution) if held.is_constrained else held


def _instead_of_exact(exact: ExactSolution) -> Solution:
    """The exact fit if it has its shapes, and else one in a basis that resolves as much."""
    model = exact.problem.model
    smooth, smoothing = model.terms[0][0], model.smoothing
    if isinstance(smooth, Spline) and _has_its_shapes(exact, smooth):
        return exact
    size, may_be_banded = _basis_size(exact), _suits_bands(exact)
    if (
        may_be_banded
        and (size if size != "all" else len(exact.pooled.smoother.sites)) > _MOST_DENSE
    ):
        return _banded(exact)
    definition = smoothing.criterion.definition
    searches = smoothing.df is not None or definition.sees_constraints or definition.is_equation
    lam = smoothing.lam if searches else float(exact.penalties.lam[0])
    dense = model.with_smoothing(n_basis=size, lam=lam)
    with_pieces = ReducedProblem.of(dense, exact.problem.data).solve()
    if may_be_banded and with_pieces.df < _RESOLVED * exact.df:
        return _banded(exact)
    held: Any = with_pieces.problem.solve(with_pieces, is_constrained=True)
    if not (held.is_constrained or isinstance(smooth, Spline)):
        return exact
    if searches:
        return held
    problem = replace(held.problem, model=model.with_smoothing(n_basis=size))
    return replace(held, problem=problem, penalties=exact.penalties)


def _has_its_shapes(exact: ExactSolution, curve: Spline) -> bool:
    is_pinned = any(shape.place is not None for shape in curve._shapes)
    return not is_pinned and has_shapes(
        exact.posterior(), curve._shapes, int(curve.order), curve._period
    )


def _suits_bands(exact: ExactSolution) -> bool:
    """The banded solver takes an open curve at one finite penalty, with no pins."""
    model = exact.problem.model
    smooth, definition = model.terms[0][0], model.smoothing.criterion.definition
    return (
        isinstance(smooth, Spline)
        and isinstance(exact.pooled.smoother, StateSpace)
        and all(shape.place is None for shape in smooth._shapes)
        and not (definition.sees_constraints or definition.is_equation or model.smoothing.df)
        and exact.null_dim + 1 < exact.df < len(exact.pooled.smoother.sites) - 1e-3
    )


def _basis_size(exact: ExactSolution) -> Any:
    """A knot at every site if they are few, and else ample knots for the exact fit's df."""
    smoothing, count = exact.problem.model.smoothing, len(exact.pooled.smoother.sites)
    if smoothing.n_basis == "all":
        return "all"
    is_curve = len(exact.problem.model.terms[0][0]._keys()) == 1
    ample = max(int(_KNOTS_PER_DF * exact.df), _FEWEST_KNOTS * (1 if is_curve else 3))
    size = (
        count if count <= 2 * _FEWEST_KNOTS else min(ample, count, count if is_curve else MAX_SIZE)
    )
    return max(size, int(2 * (smoothing.df or 0)))


def _banded(exact: ExactSolution) -> BandedSolution:
    """Knots at equal steps of the summed leverage lie a fixed share of a bandwidth apart."""
    pooled, model = exact.pooled, exact.problem.model
    smoother, curve = pooled.smoother, model.terms[0][0]
    assert isinstance(curve, Spline)
    sites, smooth = smoother.sites, exact.solved.posterior.smooth
    x, count = sites.points[:, 0], max(int(_BANDED_KNOTS_PER_DF * exact.df), _FEWEST_KNOTS)
    breaks = x
    if model.smoothing.n_basis != "all" and count < len(x):
        leverage = np.maximum(sites.weight * smooth.state_covariance[0], 0)  # type: ignore[attr-defined]
        along = np.r_[0.0, np.cumsum(leverage[1:] + leverage[:-1])]
        breaks = x[np.unique(np.searchsorted(along, np.linspace(0, along[-1], count)))]
        breaks = np.union1d(breaks, x[[0, -1]])
    basis = BSplineBasis(without_near_ties(breaks), smoother.null_dim)
    whole = replace(sites, values=sites.values + pooled.level)
    coef, df = fit_shaped(basis, whole, float(np.exp(exact.rho)), curve._shapes)
    residuals = pooled.columns[0] - pooled.pooling.spread(basis.to_scipy(coef - pooled.level)(x))
    rss = float(pooled.weight @ residuals**2)
    changes: dict[str, Any] = {
        "df": df,
        "residuals": Residuals(rss, rss),
        "solved": replace(exact.solved, df=df, rss=rss, residuals=residuals),
    }
    return BandedSolution(**vars(exact) | changes, basis=basis, coef=coef)
