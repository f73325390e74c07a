"""Models that see their coefficients through a map: integral equations, nonlinear parts, winds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk._threads import serial_blas
from splinesk.fitting.record import smoothing_record
from splinesk.fitting.result import Fit, Note, lag_one
from splinesk.fitting.smoothing import Smoothing, check_df, limit_notes, unconverged_note
from splinesk.kernels.probe import Probe
from splinesk.solvers.reduced.constrained import Inequalities
from splinesk.solvers.reduced.gauss_newton import GaussNewton
from splinesk.solvers.reduced.tuning import Goal, Tuned

_RESOLVED = 1e-13  # the least singular value, over the greatest, that is more than rounding


class Map(Protocol):
    """From raw coefficients to what is observed at the rows of a table."""

    @property
    def is_linear(self) -> bool: ...

    def values(self, table: Array, coef: Array) -> Array: ...

    def jacobian(self, table: Array, coef: Array) -> Array:
        """Shape (coefficients, rows)."""


@saved("mapped_function")
@dataclass(frozen=True)
class MappedFunction:
    """Its covariance is that of the map linearized at the estimate."""

    map: Any
    coef: Array
    root: Array

    def mean(self, probe: Probe) -> Array:
        return np.concatenate([[], *(self.map.values(t, self.coef) for t in self._tables(probe))])

    def variance(self, probe: Probe) -> Array:
        return np.concatenate(
            [[], *((self._spread(t) ** 2).sum(axis=0) for t in self._tables(probe))]
        )

    def covariance(self, probe: Probe) -> Array:
        spread = self._spread(probe.points)
        return spread.T @ spread

    def _spread(self, table: Array) -> Array:
        return self.root.T @ self.map.jacobian(table, self.coef)

    def _tables(self, probe: Probe) -> list[Array]:
        size = 2048 if self.map.is_linear else len(probe)
        return [probe.points[rows] for rows in blocks(len(probe), size)]


@dataclass(frozen=True)
class Problem:
    """The raw coefficients are `base + transform @ coef`, and each penalty a sum of coef**2."""

    map: Map
    table: Array
    y: Array
    weight: Array
    transform: Array
    groups: Array
    base: Array
    starts: list[Array]  # values of coef; the one that ends best is kept
    null_names: list[str]  # of the unpenalized columns
    inequalities: Inequalities | None = None
    values_per_row: int = 1
    n_unseen: int = 0  # the last columns, on which the observations do not depend

    @property
    def is_linear(self) -> bool:
        return self.map.is_linear

    def values(self, coef: Array, rows: slice) -> Array:
        return self.map.values(self.table[rows], self.base + self.transform @ coef)

    def jacobian(self, coef: Array, rows: slice) -> Array:
        raw = self.map.jacobian(self.table[rows], self.base + self.transform @ coef)
        jacobian, null = self.transform.T @ raw, np.flatnonzero(self.groups < 0)
        # What the observations annihilate, as a slope does a constant, must be exactly zero.
        terms = np.abs(self.transform[:, null]).T @ np.abs(raw).sum(axis=1)
        jacobian[null[np.abs(jacobian[null]).sum(axis=1) < 1e-9 * terms]] = 0.0
        jacobian[len(jacobian) - self.n_unseen :] = 0.0
        return jacobian

    def spectrum(self, coef: Array) -> Array:
        """By the singular values of the matrix, which reach far below those of its square."""
        rest, _, rank, _ = self._beyond_null(coef)
        return np.linalg.svd(rest, compute_uv=False)[: len(self.y) - rank] ** 2

    def diagonalized(self) -> "Problem":
        """A linear problem with one penalty, in columns that are orthogonal on the data.

        Near interpolation the penalty alone settles the directions that the data do not see.
        Cross-products would bury it under their rounding, unless those directions stand apart.
        """
        rest, shared, _, size = self._beyond_null(self.starts[0])
        _, values, rotation = np.linalg.svd(rest)
        change = np.eye(len(self.groups))
        change[:, len(shared) :] = np.vstack([-shared @ rotation.T, rotation.T])
        return replace(
            self,
            transform=self.transform @ change,
            starts=[np.linalg.solve(change, start) for start in self.starts],
            inequalities=self.inequalities and self.inequalities.in_basis(change),
            n_unseen=len(rotation) - int((values > _RESOLVED * size).sum()),
        )

    def _beyond_null(self, coef: Array) -> tuple[Array, Array, int, float]:
        """Regress the weighted Jacobian's penalized columns on its unpenalized ones.

        Returns the residuals, compressed to a triangle's rows; the coefficients; the rank of the
        unpenalized columns; and the norm of the penalized ones.
        """
        triangle: Any = np.zeros((0, len(coef)))
        for rows in blocks(len(self.y), 4096 if self.is_linear else len(self.y)):
            block = (self.jacobian(coef, rows) * np.sqrt(self.weight[rows])).T
            triangle = np.linalg.qr(np.vstack([triangle, block]), "r")
        null, smooth = triangle[:, self.groups < 0], triangle[:, self.groups >= 0]
        shared, _, rank, _ = np.linalg.lstsq(null, smooth, rcond=None)
        return smooth - null @ shared, shared, int(rank), float(np.linalg.norm(smooth))


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    fit: Fit
    tuned: Tuned
    identified: Array
    evidence: float  # the criterion on a deviance's scale

    @property
    def fullness(self) -> float:
        """The greatest share of a penalized group's columns that the fit uses."""
        ridge = self.tuned.ridge
        member = ridge.normal.membership[:-1]
        return float((member @ ridge.column_df / np.maximum(member.sum(axis=1), 1)).max())


def fit_growing_map(
    describe: Callable[[int], Problem],
    sizes: list[int],
    smoothing: Smoothing,
    max_iter: int,
    always_try: bool = False,
) -> Outcome:
    """Take the next size while the fit uses over half of the basis, or while that pays."""
    with serial_blas():
        best = _solve(describe(sizes[0]), smoothing, max_iter)
        negligible = max(smoothing.criterion.resolution, 1e-14 * (best.problem.y**2).sum())
        always_try = always_try and np.isfinite(best.fit.score) and smoothing.df is None
        for size in sizes[1:]:
            if (best.fullness < 0.5 and not always_try) or best.fit.deviance <= negligible:
                return best
            larger = _solve(describe(size), smoothing, max_iter)
            if best.fullness < 0.5 and not larger.evidence < best.evidence - 2:
                return best
            best = larger
    if len(sizes) == 1 or best.fullness < 0.5:
        return best
    text = "The largest automatic basis may still limit the fit. Give a larger n_basis."
    return replace(best, fit=replace(best.fit, notes=(*best.fit.notes, ("smoothing", text))))


def _solve(problem: Problem, smoothing: Smoothing, max_iter: int) -> Outcome:
    count, n = problem.groups.max() + 1, len(problem.y) // problem.values_per_row
    given = np.broadcast_to(np.array(smoothing.lam, float), count)
    with np.errstate(divide="ignore"):
        goal = Goal(smoothing.criterion, np.log(n * given), smoothing.df, max_iter)
    if goal.df is not None:
        check_df(goal.df, len(problem.null_names), min(len(problem.groups), len(problem.y)))
    smoothing.report(f"fitting {len(problem.groups):,} basis functions to {n:,} rows")
    arguments = problem.y, problem.weight, problem.groups, goal, problem.inequalities
    loops = [GaussNewton(problem, *arguments, smoothing.report) for _ in problem.starts]
    ends = [(loop, loop.solve(start)) for loop, start in zip(loops, problem.starts)]
    loop, tuned = min(ends, key=lambda end: (not end[0].converged, _evidence(end[1], goal)))
    return _record(problem, loop, loop.polish(tuned), smoothing, given)


def _evidence(tuned: Tuned, goal: Goal) -> float:
    sums = tuned.ridge.sums
    return (
        goal.criterion.differentiable().deviance(sums) if np.isnan(goal.fixed).any() else sums.quad
    )


def _record(
    problem: Problem, loop: GaussNewton, tuned: Tuned, smoothing: Smoothing, given: Array
) -> Outcome:
    goal, n = loop.goal, len(problem.y) // problem.values_per_row
    ridge, sums = tuned.ridge, tuned.ridge.sums
    coef = ridge.coef if loop.converged else ridge.normal.origin
    function = MappedFunction(
        problem.map, problem.base + problem.transform @ coef, problem.transform @ ridge.root
    )
    residuals = (problem.y - function.mean(Probe(problem.table))) * np.sqrt(problem.weight)
    misses_df = goal.df is not None and abs(sums.df - goal.df) > 0.01 * goal.df
    notes = limit_notes("no_root" if misses_df else tuned.limit, smoothing, sums.n, sums.null_dim)
    notes += _alias_notes(problem, loop.identified, ridge.is_constrained)
    if not (loop.converged and tuned.converged):
        notes += (unconverged_note(goal.max_iter, "give a better start"),)
    fit = Fit(
        function=function,
        df=float(sums.df),
        deviance=float(residuals @ residuals),
        n=sums.n,
        null_dim=sums.null_dim,
        notes=notes,
        autocorrelation=lag_one(residuals[:: problem.values_per_row]),
        n_iter=loop.n_iter,
        is_constrained=ridge.is_constrained,
        **smoothing_record(tuned, given, n),
    )
    evidence = _evidence(tuned, goal)
    return Outcome(
        problem, fit.with_one_lam() if len(given) == 1 else fit, tuned, loop.identified, evidence
    )


def _alias_notes(problem: Problem, identified: Array, is_constrained: bool) -> tuple[Note, ...]:
    lost = [
        name for name, known in zip(problem.null_names, identified[problem.groups < 0]) if not known
    ]
    if is_constrained and problem.inequalities and problem.inequalities.binds(~identified):
        raise ValueError(
            f"The constraint depends on {', '.join(lost)}, which the observations leave open. Drop "
            "the constraint, or add values of f to the data, as with Derivative(None)."
        )
    text = (
        f"Cannot identify {', '.join(lost)}: the observations do not depend on it, or only as they "
        "do on something else. It is held at an arbitrary value."
    )
    return (("identifiability", text),) if lost else ()
