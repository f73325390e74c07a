"""A function of several variables, seen through functionals (Wahba 1990, sections 2.4, 8.1)."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer
from splinesk.bases import thin_plate
from splinesk.bases.cubature import lattice
from splinesk.bases.interface import evaluate
from splinesk.bases.representers import representers, spread_out
from splinesk.data.columns import as_number
from splinesk.data.training import Data
from splinesk.exceptions import Note
from splinesk.model.indirect.design import IndirectModel, KnownShapes, MapDesign
from splinesk.model.indirect.field import ObservedField
from splinesk.observations import Derivative, IntegralTransform, _Observation
from splinesk.solvers.reduced.inequalities import Inequalities, SplineCuts
from splinesk.terms import ThinPlate

_LINEAR_SIZES = [200, 400, 800, 1600]  # doubling, up to what a dense solve affords
_NONLINEAR_SIZES = [50, 100, 200]  # finite differences cost two calls for each function
_CANDIDATES = 6  # lattice points for each centre, which leaves the centres nearly even
_BOUNDED, _FEWEST_BOUNDED = 16, 4096  # lattice points at which bounds hold: for each centre, in all
_ROUNDING = 1e-9  # of a side: the ends of rays are computed, and may miss the boundary by this


@dataclass(frozen=True)
class FieldInversion(IndirectModel):
    """Recovers a thin-plate function on a box from observations of it."""

    term: ThinPlate
    observation: _Observation
    initial: Any  # a number or a function
    domain: Array | None  # a row (low, high) for each variable
    target: int | None = None  # 0 if `lam` aims at the error of f

    is_plain = False

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        if not isinstance(n_basis, str):
            return [int(n_basis)]
        sizes = _LINEAR_SIZES if self.observation._is_linear else _NONLINEAR_SIZES
        least = 2 * max(df or 0, self.term._full_null_dim())
        return [size for size in sizes if size >= least] or sizes[-1:]

    def shapes(self, data: Data) -> dict[int, KnownShapes]:
        bounds = tuple(shape for _, shape in self.term._joint_shapes())
        keys = (0, -1) if self.observation == Derivative(0) else (0,)
        return {key: (bounds, tuple(self._domain(data)[0])) for key in keys if bounds}

    def notes(self, design: MapDesign) -> tuple[Note, ...]:
        field, observation = cast(ObservedField, design.map), self.observation
        if not isinstance(observation, IntegralTransform):
            return ()
        some, panel = observation._some(design.table), field.panel(observation.n_panels)
        count = len(design.null_names)  # the polynomials show the error, at a scale that matters
        coarse, fine = (field.transform(observation.kernel, some, p) for p in (panel, panel / 2))
        doubt = observation._discrepancy(coarse[:count], fine[:count], "is not smooth")
        return (("convergence", doubt),) if doubt else ()

    def eigenvalues(self, data: Data, fitted: Any) -> Array:
        """The spectrum of the penalized part at the observations, linearized at a posterior."""
        design = self._design(data, fitted.map)
        return design.spectrum(fitted.coef / np.diag(design.transform))

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        check_integer("n_basis", size, 2 * self.term._full_null_dim())
        floats = size * (14 * size + 3 * data.n)
        require_memory(floats, f"A basis of {size:,} functions", "Use a smaller n_basis.")
        field = self._field(self._domain(data), size)
        design = self._design(data, field)
        start = self._initial_coefficients(field) / np.diag(design.transform)
        bounds = self._bounds(field, design.transform)
        design = replace(design, starts=[start], target=self._target(field), inequalities=bounds)
        return design.diagonalized() if may_interpolate and design.is_linear else design

    def _design(self, data: Data, field: ObservedField) -> MapDesign:
        basis = field.remainder.basis
        powers = cast(thin_plate.ThinPlateKernel, basis.kernel).powers
        is_smooth = np.arange(basis.size) >= len(powers)
        return MapDesign(
            map=field,
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=np.diag(np.where(is_smooth, np.exp(basis.kernel.log_unit / 2), 1.0)),
            groups=is_smooth - 1,
            base=np.zeros(basis.size),
            starts=[],
            null_names=[*map(_monomial_name, powers)],
        )

    def _field(self, domain: Array, size: int) -> ObservedField:
        sides, order, d = np.ptp(domain, axis=1), float(self.term.order), len(domain)
        scale = np.full(d, sides.max()) if self.term.isotropic else sides
        unit = float(sides.max()) if self.term.isotropic else 1.0
        powers = thin_plate.monomial_powers(order, d)
        kernel = thin_plate.ThinPlateKernel(order, domain.mean(axis=1), scale, powers, unit)
        # However thin the box, each side keeps enough points to tell the polynomials apart.
        counts = _counts(sides / scale, _CANDIDATES * size, powers.max() + 2)
        candidates = _lattice_on(domain, counts)
        centres = candidates[spread_out(kernel.embed(candidates), size)]
        if np.linalg.matrix_rank(kernel.null(centres)) < len(powers):
            raise ValueError(
                f"The domain is too thin for {size} functions of order {order:g}. Raise n_basis, "
                "or use a ThinPlate with isotropic=False."
            )
        spacing = sides / _counts(sides / scale, size, 1)
        return ObservedField(self.observation, representers(kernel, centres), domain, spacing)

    def _domain(self, data: Data) -> Array:
        places = self.observation._corners(data.table, len(self.term.columns))
        extent: Any = None if places is None else np.c_[places.min(axis=0), places.max(axis=0)]
        if self.domain is None:
            if extent is None or not np.ptp(extent, axis=1).all():
                raise ValueError(
                    "X does not tell where f lives. Give a domain, as in domain=[(0, 1), (0, 1)]."
                )
            return extent
        allowed = self.domain + _ROUNDING * np.outer(np.ptp(self.domain, axis=1), [-1, 1])
        if extent is not None and ((extent < allowed[:, :1]) | (extent > allowed[:, 1:])).any():
            raise ValueError(
                f"X covers {extent.tolist()}, outside the domain {self.domain.tolist()}. Widen the "
                "domain, or leave it out."
            )
        return self.domain

    def _initial_coefficients(self, field: ObservedField) -> Array:
        basis = field.remainder.basis
        if not callable(self.initial):
            return np.eye(1, basis.size)[0] * as_number("initial", self.initial)
        values = np.broadcast_to(np.asarray(self.initial(basis.centres), float), len(basis.centres))
        return np.linalg.lstsq(evaluate(basis, basis.centres).T, values, rcond=None)[0]

    def _bounds(self, field: ObservedField, transform: Array) -> Inequalities | None:
        """On a lattice, as in section 9.4."""
        if not (shapes := self.term._joint_shapes()):
            return None
        basis, size = field.remainder.basis, len(transform)
        total = max(_BOUNDED * size, _FEWEST_BOUNDED)
        require_memory(5 * total * size, f"Bounding {size:,} functions", "Use a smaller n_basis.")
        counts = _counts(np.ptp(field.domain, axis=1) / field.spacing, total, 2)
        raw = evaluate(basis, _lattice_on(field.domain, counts)).T
        cuts = [SplineCuts(raw, shape, transform, np.zeros(size)) for _, shape in shapes]
        return Inequalities(cuts, np.zeros(1, int))

    def _target(self, field: ObservedField) -> Array | None:
        if self.target is None:
            return None
        nodes = field.whole_domain(field.spacing)
        return nodes.gram(lambda points: evaluate(field.remainder.basis, points))


def _counts(sides: Array, total: int, least: int) -> Array:
    """The points along each side of a lattice that is as even as it can be, of at least `total`."""
    counts = np.full(len(sides), least)
    while counts.prod() < total:
        counts[(sides / counts).argmax()] += 1
    return counts


def _lattice_on(domain: Array, counts: Array) -> Array:
    return lattice(*(np.linspace(a, b, count) for (a, b), count in zip(domain, counts)))


def _monomial_name(powers: Array) -> str:
    factors = "*".join(f"s[{j}]" for j in np.repeat(np.arange(len(powers)), powers))
    return f"the part of f in {factors}" if factors else "the level of f"
