"""A vector field on the sphere, in spherical harmonics (Wahba 1990, section 2.3)."""

from dataclasses import dataclass
from functools import partial
from math import isqrt

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._saving import saved
from splinesk.bases.harmonics import EAST, NORTH, VectorHarmonics
from splinesk.bases.interface import evaluate
from splinesk.data.training import Data
from splinesk.fitting.indirect.problem import Problem
from splinesk.fitting.indirect.solve import fit_growing_map
from splinesk.fitting.smoothing import Smoothing
from splinesk.results.fit import Fit

_DEGREES = [6, 9, 13, 19, 27, 38]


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


def fit_winds(data: Data, order: float, smoothing: Smoothing, max_iter: int) -> Fit:
    if isinstance(smoothing.n_basis, str):
        degrees = [d for d in _DEGREES if VectorHarmonics(d).size >= (smoothing.df or 0)]
    else:
        degrees = [isqrt(int(smoothing.n_basis) // 2 + 1) - 1]
    describe = partial(_problem, data, order)
    degrees = degrees or _DEGREES[-1:]
    return fit_growing_map(describe, degrees, smoothing, max_iter, always_try=True).fit


def both_components(table: Array) -> Array:
    """Each row twice: for its eastward component, and then for its northward one."""
    return np.c_[np.repeat(table, 2, axis=0), np.tile([EAST, NORTH], len(table))]


def _problem(data: Data, order: float, max_degree: int) -> Problem:
    basis = VectorHarmonics(max_degree)
    require_memory(
        16 * basis.size**2, f"A basis of {basis.size:,} fields", "Use a smaller n_basis."
    )
    deviations = (basis.degrees * (basis.degrees + 1.0)) ** (-order / 2)  # (2.2.6)
    return Problem(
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
