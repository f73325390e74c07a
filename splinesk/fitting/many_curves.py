"""Curves on the same rows: what they share, and their fit in one batch where that pays.

A batch declines any curve that it cannot fit as `fit_model` would, and leaves it to that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from splinesk._arrays import Array
from splinesk.data.training import Data
from splinesk.diagnostics.checks.search import limit_text
from splinesk.model.evidence import find_evidence
from splinesk.model.specification import Smoothing, Specification
from splinesk.problems.exact import ExactProblem
from splinesk.problems.problem import Penalties, check_df
from splinesk.results.many_curves import Batch
from splinesk.selection import search
from splinesk.selection.criteria import Criterion
from splinesk.selection.many import Member, Together, minimize_each
from splinesk.solvers.eigenbasis import Eigenbasis, Rotated
from splinesk.solvers.eigenposterior import EigenPosterior
from splinesk.solvers.exact import PartialProblem

_SITES_A_FIT = 150  # decomposing so many costs about one fit, and the cost grows as the cube
_MOST_SITES = 2000  # beyond this the basis takes gigabytes
_SCAN_ERROR, FIT_ERROR = 1e-3, 1e-8  # what rounding may do to a far score, and to a chosen fit
_FLAT = 8.0  # in rho: this far below the least eigenvalue, no score changes any more


@dataclass(frozen=True)
class Group:
    """Curves with the same gaps."""

    model: Specification
    data: Data  # of the first
    curves: Array  # their positions among all the curves
    values: Array  # (k, n)
    resolution: Array  # each one's `Criterion.resolution`

    @cached_property
    def problem(self) -> ExactProblem | None:
        """The sites, and any decomposition, if every curve is to be solved exactly."""
        model = self.model
        if model.orders or model.loss or not isinstance(model.smoothing.n_basis, str):
            return None
        return ExactProblem.if_suitable(model, self.data)

    @cached_property
    def prepared(self) -> ExactProblem | None:
        """`problem`, with the work that each curve would repeat already done."""
        if self.problem is None or len(self.curves) == 1:
            return self.problem
        return replace(self.problem, smoother=self.rows.smoother)

    def fit_batch(self, smoothing: Smoothing) -> tuple[Batch | None, dict[str, list[int]]]:
        """Fit those that can be fitted at once. The second result has the curves of any warning."""
        if self.rotated is None or self.model.has_shapes or self.model.adaptive:
            return None, {}
        rotated, basis, n = self.rotated, self.rotated.basis, self.data.n
        rhos, lam, is_bounded = self._penalties(rotated, smoothing)
        df = basis.df(rhos)
        kept = (basis.error(rhos) < FIT_ERROR) & (rhos > flat_below(basis))  # NaN fails too
        if not kept.any():
            return None, {}
        curves = self.curves[self._is_plain][kept]
        if not kept.all():
            rotated, rhos, lam, df = rotated.take(kept), rhos[kept], lam[kept], df[kept]
        if (function := EigenPosterior.of(rotated, rhos)) is None:
            return None, {}
        rss, known = rotated.rss(rhos), smoothing.criterion.variance
        batch = Batch(
            curves=curves,
            function=function,
            order=getattr(self.model.terms[0][0], "order"),  # noqa: B009
            n=n,
            lam=lam,
            df=df,
            gcv=n * rss / (n - df) ** 2,
            scale=rss / (n - df) if known is None else np.full(len(df), known),
            t_df=n - df if known is None else np.full(len(df), np.inf),
            mean_weight=self.data.mean_weight,
        )
        bounded = curves[is_bounded[kept]].tolist()
        on_bound = Penalties(lam, {}, limit="max_df")
        text = limit_text(smoothing, on_bound, n, self.rows.null_dim, np.nan)
        return batch, {text: bounded} if text and bounded else {}

    def members(self, mean_weight: float) -> Iterator[Member]:
        """The curves' profiles, for a search in log(lam) with weights relative to this mean."""
        assert self.prepared is not None
        alone = np.ones(len(self.curves), bool)
        if self.rotated is not None:
            weight, alone = self.data.mean_weight / mean_weight, ~self._is_plain
            yield Member(self.rotated, len(self.rotated), -log_unit(self.rows), weight)
        for y in self.values[alone]:
            data = find_evidence(self.model, replace(self.data, y=y)).data
            rows = self.prepared.with_data(self.model, data).pooled()
            yield Member(rows, 1, -log_unit(rows), data.mean_weight / mean_weight)

    @cached_property
    def rows(self) -> PartialProblem:
        assert self.problem is not None
        return self.problem.pooled()

    @cached_property
    def _is_plain(self) -> Array:
        """Marks the curves without copies of rows, which would change what counts as evidence."""
        if not self.rows.pooling.has_ties:
            return np.ones(len(self.curves), bool)
        each = (replace(self.data, y=y) for y in self.values)
        return np.array([find_evidence(self.model, data).data is data for data in each])

    @cached_property
    def rotated(self) -> Rotated | None:
        """The plain curves in their eigenbasis, if that pays and resolves the whole search."""
        if self.problem is None:
            return None
        count = len(self.problem.pooling.points)
        if count > _MOST_SITES or len(self.curves) < 2 + (count / _SITES_A_FIT) ** 3:
            return None
        if count <= self.rows.null_dim or not self._is_plain.any():
            return None
        basis, smoothing = Eigenbasis.of(self.rows.smoother), self.model.smoothing
        lowest = lowest_penalty(
            basis, self.rows, smoothing.criterion.max_df(self.data.n, self.rows.null_dim)
        )[0]
        if smoothing.lam is None and not basis.error(lowest) < _SCAN_ERROR:
            return None
        plain = self.values if self._is_plain.all() else self.values[self._is_plain]
        return Rotated.of(basis, self.rows, plain)

    def _penalties(self, rotated: Rotated, smoothing: Smoothing) -> tuple[Array, Array, Array]:
        """Each curve's rho, or NaN to decline it; its lam; and whether the bound on df set it."""
        if not smoothing.is_fixed:
            resolution = self.resolution[self._is_plain]
            rhos, is_bounded = _choose_each(rotated, smoothing.criterion, resolution)
            return rhos, np.exp(rhos + log_unit(self.rows)), is_bounded
        assert self.prepared is not None  # neither lam nor df depends on y, so one curve tells
        first = self.prepared.with_data(replace(self.model, smoothing=smoothing), self.data).solve()
        each = np.ones(len(rotated))
        rho = np.nan if first.penalties.limit else first.rho
        return rho * each, first.penalties.lam[0] * each, each == 0


def choose_shared(groups: list[Group], mean_weight: float) -> tuple[Penalties, str | None] | None:
    """The lam of the one model that holds all the curves, and any warning.

    None if the curves have no such sums to add, since they are not exact least-squares fits.
    """
    model = groups[0].model
    smoothing, definition = model.smoothing, model.smoothing.criterion.definition
    judges_shapes = model.has_shapes and (definition.sees_constraints or definition.is_equation)
    if model.adaptive or judges_shapes or any(group.problem is None for group in groups):
        return None
    members = tuple(member for group in groups for member in group.members(mean_weight))
    count, together = sum(member.count for member in members), Together(members)
    known = smoothing.criterion.variance
    criterion = replace(
        smoothing.criterion,
        variance=known and known * groups[0].data.mean_weight / mean_weight,
        resolution=float(sum(group.resolution.sum() for group in groups)),
    )
    null_dim = groups[0].rows.null_dim
    if smoothing.df is not None:
        ranks = sum(len(group.curves) * group.rows.rank for group in groups)
        check_df(smoothing.df, null_dim, ranks // count)
    choice = search.choose(together, criterion, smoothing.df and count * smoothing.df)
    path = dict(choice.path)
    path = {"lam": np.exp(path.pop("rho")), **path, "df": path["df"] / count}
    penalties = Penalties(np.exp([choice.rho]), path, choice.score, choice.limit)
    if choice.limit is None:
        return penalties, None
    sums = together.sums(np.array([choice.rho]))
    return penalties, limit_text(
        smoothing, penalties, round(sums.n / count), null_dim, sums.df[0] / count
    )


def log_unit(rows: PartialProblem) -> float:
    """log(lam) - rho"""
    return float(rows.smoother.log_unit - np.log(rows.n))


def flat_below(basis: Eigenbasis) -> float:
    """The rho below which a curve interpolates its sites, and is left to the usual solver."""
    return float(np.log(max(basis.eigenvalues[-1], 1e-300)) - _FLAT)


def lowest_penalty(basis: Eigenbasis, rows: PartialProblem, most: float) -> tuple[float, bool]:
    """The least rho that a search need try, and whether that is the bound on df."""
    floor, ceiling = rows.limits()
    floor = max(floor, flat_below(basis))

    def excess(rho: float) -> float:
        return float(basis.df(np.array([rho]))[0] - most)

    if not excess(floor) > 0 > excess(ceiling):
        return floor, False
    return brentq(excess, floor, ceiling, xtol=1e-10) + 1e-9, True  # the allowed side of the root


def _choose_each(rotated: Rotated, criterion: Criterion, resolution: Array) -> tuple[Array, Array]:
    """Search all the curves at once. One that leaves any doubt takes a single curve's search."""
    grid, most = rotated.grid(), criterion.max_df(rotated.rows.n, rotated.rows.null_dim)
    low, is_bound = lowest_penalty(rotated.basis, rotated.rows, most)
    rhos, is_clear = np.zeros(len(rotated)), np.zeros(len(rotated), bool)
    if not criterion.definition.is_equation and low < grid[-1]:
        rhos, is_clear = minimize_each(rotated, criterion, low, grid)
        # Below its grid, and on the last step to the plateau, a search has rules of its own.
        is_clear &= (rhos > grid[0]) & ((rhos < grid[-2]) | (rhos == grid[-1]))
        is_clear &= is_bound | (rhos > low)
        fits_exactly = rotated.sums(grid[-1:]).rss[0] <= resolution
        rhos[fits_exactly], is_clear[fits_exactly] = grid[-1], True
    is_bounded = is_clear & (rhos == low)
    for j in np.flatnonzero(~is_clear):
        one = Together((Member(rotated.take(slice(j, j + 1))),))
        choice = search.choose(one, replace(criterion, resolution=resolution[j]))
        rhos[j] = choice.rho if choice.limit in (None, "max_df") else np.nan
        is_bounded[j] = choice.limit == "max_df"
    return rhos, is_bounded
