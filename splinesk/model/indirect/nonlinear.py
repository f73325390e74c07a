"""A nonlinear formula plus a penalized function (Wahba 1990, section 9.1)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from splinesk._arrays import Array
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.model.basis import ModelBasis
from splinesk.model.indirect.design import IndirectModel, MapDesign
from splinesk.model.penalized_design import PenalizedDesign
from splinesk.solvers.differences import central_differences, suitable_steps
from splinesk.terms.base import EXACT, Term
from splinesk.terms.context import TermContext

_SIZES = (60, 120, 240, 480, 960, 1920)  # doubling, up to what a dense solve affords
_STEP = 1e-6  # of a finite difference, relative to its parameter


@saved("parametric_plus_smooth")
@dataclass(frozen=True)
class ParametricPlusSmooth:
    """The `Map` from the parameters, followed by the coefficients of f."""

    func: Callable[[Array, Array], Array]
    scales: Array  # of the parameters, for their finite differences
    design: ModelBasis
    is_flat: bool  # whether func takes X as a vector
    longest_steps: Array | float = np.inf
    shortest_steps: Array | float = 0.0

    is_linear = False

    def values(self, table: Array, coef: Array) -> Array:
        count = len(self.scales)
        return self.parametric(table, coef[:count]) + coef[count:] @ self.design.matrix(table)

    def jacobian(self, table: Array, coef: Array) -> Array:
        params = coef[: len(self.scales)]
        return np.vstack([self.slopes(table, params), self.design.matrix(table)])

    def rest(self, table: Array, pairwise: bool) -> Array | float:
        (smooth,) = self.design.features
        return (smooth.rest_covariance if pairwise else smooth.rest_variance)(Functionals(table))

    def slopes(self, table: Array, params: Array) -> Array:
        steps = _STEP * np.maximum(np.abs(params), 1e-2 * self.scales)
        steps = np.maximum(
            np.clip(steps, self.shortest_steps, self.longest_steps), 4 * np.spacing(np.abs(params))
        )
        return central_differences(partial(self.parametric, table), params, steps)

    def parametric(self, table: Array, params: Array) -> Array:
        values = np.asarray(self.func(table[:, 0] if self.is_flat else table, params), float)
        if values.shape not in ((), (len(table),), (len(table), 1)):
            raise ValueError(
                f"func(X, params) must return one value for each of the {len(table)} rows of X; "
                f"got shape {values.shape}."
            )
        return np.broadcast_to(values.ravel(), len(table))


@dataclass(frozen=True)
class NonlinearModel(IndirectModel):
    """A formula with unknown parameters, plus a term that is penalized whole."""

    map: ParametricPlusSmooth
    term: Term
    starts: list[Array]  # of the parameters

    @classmethod
    def of(
        cls,
        func: Callable[[Array, Array], Array],
        p0: Array,
        is_flat: bool,
        term: Term,
        data: Data,
        max_iter: int,
    ) -> "NonlinearModel":
        """Find steps for the finite differences, and a second start."""
        scales = np.where(p0 == 0, 1.0, np.abs(p0))
        formula, starts = ParametricPlusSmooth(func, scales, ModelBasis(()), is_flat), [p0]
        with np.errstate(all="ignore"):
            usual = _STEP * scales
            steps = suitable_steps(partial(formula.parametric, data.table), p0, usual)
            formula = replace(
                formula,
                longest_steps=np.where(steps < usual, steps, np.inf),
                shortest_steps=np.where(steps > usual, steps, 0.0),
            )
            if np.isfinite(formula.slopes(data.table, p0)).all() and max_iter > 1:
                starts.append(_fit_alone(formula, data, p0, steps / _STEP))
        return cls(formula, term, starts)

    def sizes(self, data: Data, n_basis: int | str, df: float | None) -> list[int]:
        if n_basis != "auto":
            return [EXACT if n_basis == "all" else int(n_basis)]
        distinct = len(TermContext(data, unit_range=True).distinct(self.term._keys()))
        return [size for size in _SIZES if size < 2 * distinct] or [distinct]

    def ordering_columns(self, data: Data) -> tuple[int, ...]:
        return tuple(map(TermContext(data, unit_range=True).find, self.term._keys()))

    def design(self, data: Data, size: int, may_interpolate: bool = False) -> MapDesign:
        p0, scales = self.starts[0], self.map.scales
        context = TermContext(data, unit_range=True, is_margin=True)
        smooth = PenalizedDesign([""], [self.term._build(context, size)])
        raw, width = smooth.transform.shape
        return MapDesign(
            map=replace(self.map, design=smooth.basis),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=block_diag(np.diag(scales), smooth.transform),
            groups=np.r_[np.full(len(p0), -1), np.zeros(width, int)],
            base=np.r_[p0, np.zeros(raw)],
            starts=[np.r_[(start - p0) / scales, np.zeros(width)] for start in self.starts],
            null_names=[f"params[{j}]" for j in range(len(p0))],
            n_parameters=len(p0),
        )


def _fit_alone(model: ParametricPlusSmooth, data: Data, p0: Array, reach: Array) -> Array:
    """The parameters without f, which make a second start."""

    def residuals(shift: Array) -> Array:
        return (model.parametric(data.table, p0 + reach * shift) - data.y) * np.sqrt(data.weight)

    def jacobian(shift: Array) -> Array:
        slopes = model.slopes(data.table, p0 + reach * shift) * np.sqrt(data.weight)
        return np.nan_to_num(slopes.T * reach, posinf=0.0, neginf=0.0)

    return p0 + reach * least_squares(residuals, np.zeros(len(p0)), jacobian).x
