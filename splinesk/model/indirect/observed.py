"""A function of one variable, seen through functionals (Wahba 1990, section 1.3 and chapter 8)."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer
from splinesk._saving import saved
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.interface import evaluate
from splinesk.data.columns import as_number
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.model.indirect.design import IndirectModel, KnownShapes, MapDesign
from splinesk.observations import Derivative, Nonlinear, _Observation
from splinesk.solvers.reduced.inequalities import Inequalities, shape_rows
from splinesk.terms import Spline
from splinesk.terms.spline_bases import follow_places, split_penalty

_LINEAR_SIZES = [100, 200, 400, 800, 1600]  # doubling, up to what a dense solve affords
_NONLINEAR_SIZES = [40, 80, 160]  # finite differences cost two calls for each function
_POLYNOMIALS = ("level", "slope", "curvature", "cubic part")


@saved("observed")
@dataclass(frozen=True)
class ObservationMap:
    """The `Map` of an observation of B-splines."""

    observation: Any
    basis: BSplineBasis

    dimension = 1

    @property
    def is_linear(self) -> bool:
        return self.observation._is_linear

    def function(self, coef: Array) -> Any:
        return self.basis.to_scipy(coef)

    def steps(self, coef: Array) -> Array:
        """For finite differences."""
        return np.full(len(coef), Nonlinear._step(coef))

    def values(self, table: Array, coef: Array) -> Array:
        return self.observation._values(table, self.basis, coef)

    def jacobian(self, table: Array, coef: Array) -> Array:
        return self.observation._jacobian(table, self.basis, coef)

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        return self.observation._rest(table, self.basis, pairwise)


@dataclass(frozen=True)
class Inversion(IndirectModel):
    """Recovers a function in the space `term` from observations of it."""

    term: Spline
    observation: _Observation
    initial: Any  # a number or a function
    target: int | None = None  # the derivative of f whose error `lam` aims at

    @property
    def is_plain(self) -> bool:
        """Whether this is an ordinary curve, whose constraints end where its data do."""
        is_curve = self.observation == Derivative(0) and self.target is None
        return is_curve and not (self.term._shapes and self.term.domain)

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        if not isinstance(n_basis, str):
            return [int(n_basis)]
        sizes = _LINEAR_SIZES if self.observation._is_linear else _NONLINEAR_SIZES
        return [size for size in sizes if size >= 2 * (df or 0)] or sizes[-1:]

    def shapes(self, data: Data) -> dict[int, KnownShapes]:
        keys = (0, -1) if self.observation == Derivative(0) else (0,)
        return {key: (self.term._shapes, self._domain(data)) for key in keys if self.term._shapes}

    def notes(self, design: MapDesign) -> tuple[Note, ...]:
        doubt = self.observation._doubt(design.table, cast(ObservationMap, design.map).basis)
        return (("convergence", doubt),) if doubt else ()

    def eigenvalues(self, data: Data, fitted: Any, size: int | None = None) -> Array:
        """The spectrum of the penalized part at the observations, linearized at a posterior.

        An exact curve has no B-splines, and gives a `size` in its place.
        """
        design = self.design(data, size or len(fitted.coef))
        start = design.starts[0] if size else np.linalg.solve(design.transform, fitted.coef)
        return design.spectrum(start)

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        low, high = self._domain(data)
        floats = size * (14 * size + 3 * data.n)
        require_memory(floats, f"A basis of {size:,} functions", "Use a smaller n_basis.")
        basis = self._basis(data, size, low, high)
        unpenalized, smooth = split_penalty(
            basis, basis.monomials((low + high) / 2, high - low), False
        )
        transform = np.hstack([unpenalized, smooth * basis.span ** (basis.order - 0.5)])
        rows = [shape_rows(basis, shape, transform) for shape in self.term._shapes]
        design = MapDesign(
            map=ObservationMap(self.observation, basis),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=transform,
            groups=np.r_[np.full(unpenalized.shape[1], -1), np.zeros(smooth.shape[1], int)],
            base=np.zeros(size),
            target=self._target(basis),
            starts=[np.linalg.solve(transform, self._initial_coefficients(basis))],
            null_names=[f"the {name} of f" for name in _POLYNOMIALS[: unpenalized.shape[1]]],
            inequalities=Inequalities(rows, np.zeros(1, int)) if rows else None,
        )
        return design.diagonalized() if may_interpolate and design.is_linear else design

    def _target(self, basis: BSplineBasis) -> Array | None:
        """The mean of that derivative's square over the domain, but for a constant factor."""
        if self.target is None:
            return None
        root = basis.penalty_root(np.eye(self.target + 1)[-1])
        return root.T @ root

    def _basis(self, data: Data, size: int, low: float, high: float) -> BSplineBasis:
        order = int(self.term.order)
        is_periodic = self.term.period is not None
        check_integer("n_basis", size, 2 * order)
        places = None if is_periodic else self.observation._places(data.sample.table)
        places = np.union1d([] if places is None else places, [low, high])
        pieces = size if is_periodic else size - 2 * order + 1
        return BSplineBasis(follow_places(places, pieces), order, is_periodic)

    def _domain(self, data: Data) -> tuple[float, float]:
        term = self.term
        places = self.observation._places(data.table)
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
