"""A function of one variable, seen through functionals (Wahba 1990, section 1.3 and chapter 8)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer
from splinesk._saving import saved
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.interface import evaluate
from splinesk.data.columns import as_number
from splinesk.data.training import Data
from splinesk.fitting.indirect.problem import Problem
from splinesk.fitting.indirect.solve import fit_growing_map
from splinesk.fitting.plan import Plan
from splinesk.fitting.single import fit_single
from splinesk.fitting.smoothing import Smoothing
from splinesk.observations import Derivative, _Observation
from splinesk.results.fit import Fit
from splinesk.solvers.reduced.constrained import Inequalities, shape_rows
from splinesk.terms import Spline
from splinesk.terms.context import TermContext
from splinesk.terms.spline_bases import follow_places, split_penalty

_LINEAR_SIZES = [100, 200, 400, 800, 1600]
_NONLINEAR_SIZES = [40, 80, 160]
_POLYNOMIALS = ("level", "slope", "curvature", "cubic part")


@saved("observed")
@dataclass(frozen=True)
class Observed:
    """The `Map` of an observation of B-splines."""

    observation: Any
    basis: BSplineBasis

    @property
    def is_linear(self) -> bool:
        return self.observation._is_linear

    def values(self, table: Array, coef: Array) -> Array:
        return self.observation._values(table, self.basis, coef)

    def jacobian(self, table: Array, coef: Array) -> Array:
        return self.observation._jacobian(table, self.basis, coef)


@dataclass(frozen=True)
class Inversion:
    """Recovers a function in the space `term` from observations of it."""

    data: Data
    term: Spline
    observation: _Observation
    initial: Any  # a number or a function

    def fit(self, smoothing: Smoothing, max_iter: int) -> tuple[Fit, Array]:
        """The fit, and the eigenvalues of the penalized part's covariance at the observations."""
        term = self.term
        n_basis = smoothing.n_basis if term.n_basis == "auto" else term.n_basis
        smoothing = replace(smoothing, lam=smoothing.lam if term.lam is None else term.lam)
        sizes = self._sizes(n_basis, smoothing.df)
        if self._is_plain and isinstance(n_basis, str):
            return self._fit_values(smoothing, sizes[:2][-1])
        if n_basis == "all":
            raise ValueError(
                "n_basis='all' exists only for plain values, with no constraint over a domain. "
                "Give a large integer."
            )
        if smoothing.lam == 0 and not self.observation._is_linear:
            raise ValueError("A Nonlinear observation needs a positive lam. Give a small one.")
        return self._fit_functionals(smoothing, sizes, max_iter)

    @property
    def _is_plain(self) -> bool:
        """Whether this is an ordinary curve, whose constraints end where its data do."""
        return self.observation == Derivative(0) and not (self.term._shapes and self.term.domain)

    def _sizes(self, n_basis: int | str, df: float | None) -> list[int]:
        if not isinstance(n_basis, str):
            return [int(n_basis)]
        sizes = _LINEAR_SIZES if self.observation._is_linear else _NONLINEAR_SIZES
        return [size for size in sizes if size >= 2 * (df or 0)] or sizes[-1:]

    def _fit_values(self, smoothing: Smoothing, size: int) -> tuple[Fit, Array]:
        """The exact solver takes these. The basis is for the eigenvalues alone."""
        context = TermContext(self.data, unit_range=False)
        fit = fit_single(Plan([[replace(self.term, domain=None)]], context, smoothing))
        problem = self._problem(size)
        return fit, problem.spectrum(problem.starts[0])

    def _fit_functionals(
        self, smoothing: Smoothing, sizes: list[int], max_iter: int
    ) -> tuple[Fit, Array]:
        def describe(size: int) -> Problem:
            problem = self._problem(size)
            return problem.diagonalized() if smoothing.is_fixed and problem.is_linear else problem

        outcome = fit_growing_map(describe, sizes, smoothing, max_iter)
        fit = outcome.fit
        if doubt := self.observation._doubt(self.data.table, fit.function.map.basis):
            fit = fit.with_note("convergence", doubt)
        return fit, outcome.problem.spectrum(outcome.tuned.ridge.coef)

    def _problem(self, size: int) -> Problem:
        data, (low, high) = self.data, self._domain()
        floats = size * (14 * size + 3 * data.n)
        require_memory(floats, f"A basis of {size:,} functions", "Use a smaller n_basis.")
        basis = self._basis(size, low, high)
        free, smooth = split_penalty(basis, basis.monomials((low + high) / 2, high - low), False)
        transform = np.hstack([free, smooth * basis.span ** (basis.order - 0.5)])
        rows = [shape_rows(basis, shape, transform) for shape in self.term._shapes]
        return Problem(
            map=Observed(self.observation, basis),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=transform,
            groups=np.r_[np.full(free.shape[1], -1), np.zeros(smooth.shape[1], int)],
            base=np.zeros(size),
            starts=[np.linalg.solve(transform, self._initial_coefficients(basis))],
            null_names=[f"the {name} of f" for name in _POLYNOMIALS[: free.shape[1]]],
            inequalities=Inequalities(rows, np.zeros(1, int)) if rows else None,
        )

    def _basis(self, size: int, low: float, high: float) -> BSplineBasis:
        order = int(self.term.order)
        is_periodic = self.term.period is not None
        check_integer("n_basis", size, 2 * order)
        places = None if is_periodic else self.observation._places(self.data.sample.table)
        places = np.union1d([] if places is None else places, [low, high])
        pieces = size if is_periodic else size - 2 * order + 1
        return BSplineBasis(follow_places(places, pieces), order, is_periodic)

    def _domain(self) -> tuple[float, float]:
        term = self.term
        places = self.observation._places(self.data.table)
        extent: Any = None if places is None else (places.min(), places.max())
        if term._period is not None:
            low = 0.0 if term.domain is None else as_number("domain", term.domain[0])
            return low, low + term._period
        if term.domain is None and (extent is None or extent[0] == extent[1]):
            raise ValueError(
                "X does not tell where f lives. Give the space a domain, as in "
                "Spline(0, domain=(0, 1))."
            )
        low, high = (as_number("domain", end) for end in term.domain or extent)
        if extent is not None and (extent[0] < low or extent[1] > high):
            raise ValueError(
                f"X runs from {extent[0]:g} to {extent[1]:g}, outside domain={term.domain!r}. "
                "Widen the domain, or leave it out."
            )
        return low, high

    def _initial_coefficients(self, basis: BSplineBasis) -> Array:
        if not callable(self.initial):
            return np.full(basis.size, as_number("initial", self.initial))
        s = np.linspace(basis.breaks[0], basis.breaks[-1], 4 * basis.size)
        values = np.broadcast_to(np.asarray(self.initial(s), float), s.shape)
        return np.linalg.lstsq(evaluate(basis, s[:, None]).T, values, rcond=None)[0]
