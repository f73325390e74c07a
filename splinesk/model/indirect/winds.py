"""A vector field on the sphere, in spherical harmonics (Wahba 1990, section 2.3)."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._saving import saved
from splinesk.bases.harmonics import EAST, NORTH, VectorHarmonics
from splinesk.bases.interface import evaluate
from splinesk.data.training import Data
from splinesk.model.indirect.design import IndirectModel, MapDesign

_DEGREES = [6, 9, 13, 19, 27, 38]  # each about doubles the number of functions


@saved("winds")
@dataclass(frozen=True)
class Winds:
    """The `Map` from the coefficients of the harmonics."""

    basis: VectorHarmonics

    is_linear = True

    def values(self, table: Array, coef: Array) -> Array:
        return coef @ self.jacobian(table, coef)

    def jacobian(self, table: Array, coef: Array) -> Array:
        return evaluate(self.basis, table)

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        return 0.0  # the harmonics cover the whole sphere


def both_components(table: Array) -> Array:
    """Each row twice: for its eastward component, and then for its northward one."""
    return np.c_[np.repeat(table, 2, axis=0), np.tile([EAST, NORTH], len(table))]


@dataclass(frozen=True)
class WindModel(IndirectModel):
    """A stream function and a velocity potential. A basis's size is its highest degree."""

    order: float

    def ordering_columns(self, data: Data) -> tuple[int, ...]:
        return ()  # the two components of a row would share a cell

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        if not isinstance(n_basis, str):
            return [isqrt(int(n_basis) // 2 + 1) - 1]
        return [d for d in _DEGREES if VectorHarmonics(d).size >= (df or 0)] or _DEGREES[-1:]

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        basis = VectorHarmonics(size)
        require_memory(
            16 * basis.size**2, f"A basis of {basis.size:,} fields", "Use a smaller n_basis."
        )
        deviations = (basis.degrees * (basis.degrees + 1.0)) ** (-self.order / 2)  # (2.2.6)
        return MapDesign(
            map=Winds(basis),
            table=both_components(data.table),
            y=data.y.ravel(),
            weight=np.repeat(data.weight, 2),
            transform=np.diag(np.tile(deviations, 2)),
            groups=np.repeat([0, 1], len(deviations)),
            base=np.zeros(basis.size),
            starts=[np.zeros(basis.size)],
            null_names=[],
            values_per_row=2,
        )
