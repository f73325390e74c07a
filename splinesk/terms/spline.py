"""The spline in one column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import as_list, check_integer, check_number
from splinesk._saving import public
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.fixed import LineBasis
from splinesk.bases.interface import Kernel
from splinesk.bases.operators import LSplineBasis
from splinesk.bases.periodic import PeriodicKernel
from splinesk.bases.products import Feature
from splinesk.bases.shapes import Shape, read_shapes
from splinesk.bases.sobolev import SobolevKernel
from splinesk.bases.tails import OperatorTails
from splinesk.data.columns import as_number
from splinesk.terms import spline_bases as bases
from splinesk.terms.base import EXACT, Component, TermBasis, no_columns
from splinesk.terms.constraints import frozen
from splinesk.terms.context import Key, TermContext
from splinesk.terms.smooth import Smooth

MAX_PERIODIC_ORDER = 50


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Spline(Smooth):
    """A smooth curve in one column, penalized by the integral of its squared derivative.

    Parameters
    ----------
    column : int or str
    order : int, default=2
        The derivative that is penalized, from 1 to 4. With a period, any number above 1/2.
    period : float or duration, optional
        Makes the curve periodic.
    domain : pair, optional
        The interval that is mapped to [0, 1]. The default is the range of the data.
    n_basis : int, "auto" or "all", default="auto"
        "auto" follows the estimator's `n_basis`.
    lam : float, optional
        Fixes this term's smoothing parameter.
    constraint : str, pair or list, optional
        "increasing", "decreasing", "convex", "concave", "nonnegative", a pair of bounds,
        `Through`, or a list of these. Bounds apply to the intercept plus this term, on the link
        scale. With `by` they bind each level's curve, or the curve that a number multiplies.
    operator : sequence of float, optional
        Penalize ``a[0] f + a[1] f' + ... + a[m] f^(m)``, in the column's own units, in place of
        one derivative. ``[w**2, 0, 1]`` leaves a sinusoid of frequency w unpenalized.
    by : int or str, optional
        A numeric column that multiplies the curve, or a categorical one, for a curve per level.
    """

    column: Key
    order: float = 2
    period: Any = None
    domain: tuple[Any, Any] | None = None
    n_basis: int | str = "auto"
    lam: float | None = None
    constraint: Any = None
    operator: Sequence[float] | None = None
    by: Key | None = None

    def _keys(self) -> tuple[Key, ...]:
        return (self.column,)

    def _check(self) -> None:
        super()._check()
        if self.period is None:
            check_integer("order", self.order, 1, 4)
        else:
            check_number("period", as_number("period", self.period), 0)
            check_number("order", self.order, 0.5, MAX_PERIODIC_ORDER, ends="(]")
        if self.domain is not None:
            ends = [as_number("domain", end) for end in as_list(self.domain)]
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise ValueError(f"domain must be a pair (low, high); got {self.domain!r}.")
            object.__setattr__(self, "domain", tuple(self.domain))
        if self.operator is not None:
            self._check_operator()
        if self._shapes:
            self._check_constraint()

    def _check_operator(self) -> None:
        operator = tuple(as_number("operator", a) for a in as_list(self.operator))
        if (
            not 2 <= len(operator) <= 5
            or operator[-1] == 0
            or self.period is not None
            or self._shapes
        ):
            raise ValueError(
                "operator must hold the 2 to 5 coefficients of f, f', f'' and so on, the last not "
                f"zero, and does not combine with period or constraint; got {self.operator!r}."
            )
        object.__setattr__(self, "operator", operator)

    def _check_constraint(self) -> None:
        highest = max(shape.derivative for shape in self._shapes)
        if self.order not in (1, 2, 3, 4) or highest >= 2 * self.order:
            raise ValueError(
                "A constraint needs a whole order up to 4, and at least 2 for convex or concave."
            )
        if highest and self.period is not None:
            raise ValueError("A periodic curve cannot be monotone or convex. Give it bounds only.")
        object.__setattr__(self, "constraint", frozen(self.constraint))

    @property
    def _shapes(self) -> tuple[Shape, ...]:
        return read_shapes(self.constraint)

    def _joint_shapes(self) -> list[tuple[Key | None, Shape]]:
        return [] if self.by is None else [(self.column, shape) for shape in self._shapes]

    @property
    def _order(self) -> float:
        return self.order if self.operator is None else len(self.operator) - 1

    @property
    def _period(self) -> float | None:
        return None if self.period is None else as_number("period", self.period)

    def _first_size(self, context: TermContext) -> int:
        size = int(min(max(2.4 * context.data.n**0.25, 15), 64)) + 2 * max(int(self._order) - 2, 0)
        if self.operator is None:
            return size
        frequency = np.abs(np.roots(self.operator[::-1]).imag).max()
        fastest = frequency * np.ptp(context.bounds(self.column))
        return size + min(int(fastest), 1000)  # about six knots to a cycle

    def _lost_functions(self, context: TermContext) -> list[str]:
        is_polynomial = self.period is None and not self.operator
        if not is_polynomial or self.order < 3 or (count := len(self._sites(context))) < 2:
            return []
        return ["*".join([context.name(self.column)] * j) for j in range(count, int(self.order))]

    def _canonical(self, points: Array) -> Array:
        period = self._period
        return points if period is None else points % period % period  # -1e-20 % 1 is 1

    def _kernel(self, context: TermContext) -> Kernel:
        if self._period is not None:
            unit = 1.0 if context.unit_range else self._period
            return PeriodicKernel(float(self.order), self._period, unit)
        order = min(int(self.order), len(self._sites(context, every_row=True)))
        return SobolevKernel(order, *self._domain(context))

    def _domain(self, context: TermContext) -> tuple[float, float]:
        if self._period is not None:
            return 0.0, self._period
        least, greatest = context.bounds(self.column)
        if self.domain is None:
            return float(least), float(greatest)
        low, high = (as_number("domain", end) for end in self.domain)
        if least < low or greatest > high:
            field = context.data.schema.fields[context.find(self.column)]
            raise ValueError(
                f"Column {field.name!r} runs from {field.show(least)} to {field.show(greatest)}, "
                f"outside domain={self.domain!r}. Widen the domain, or leave it out."
            )
        return low, high

    def _build_plain(self, context: TermContext, size: int) -> TermBasis:
        column = context.find(self.column)
        least, greatest = context.bounds(self.column)
        if least == greatest:  # reported as a column that cannot be identified
            feature = Feature((column,), LineBasis(float(least)))
            return TermBasis([Component(feature, np.ones((1, 1)), no_columns(1), self.lam)])
        is_exact = size == EXACT and not (self._shapes or self.operator)
        needs_kernel = is_exact and (context.is_margin or self.period is not None)
        if needs_kernel or self._order not in (1, 2, 3, 4):
            return super()._build_plain(context, size)
        values = self._sites(context, size == EXACT or size > len(context.data.sample.y))[:, 0]
        if self.period is None:
            ends = [least] * int(least < values[0]), [greatest] * int(greatest > values[-1])
            values = bases.without_near_ties(np.concatenate([ends[0], values, ends[1]]))
        else:  # the last gap runs across the seam
            values = bases.without_near_ties(np.r_[values, values[0] + self._period])[:-1]
        size = len(values) if size == EXACT else min(size, len(values))
        require_memory(12 * size**2, f"A basis of {size:,} B-splines", "Use a smaller n_basis.")
        knots = bases.place_knots(values, size, int(self._order), self._period, context.unit_range)
        basis, is_natural = knots
        if context.fills_tails and self.period is None and is_natural and size < len(values):
            basis = bases.fill_sparse_stretches(basis, values)
        component = self._component(context, values, basis, is_natural, is_exact)
        return TermBasis([component], size, size < len(values), basis is not knots[0])

    def _component(
        self,
        context: TermContext,
        values: Array,
        basis: BSplineBasis,
        is_natural: bool,
        is_exact: bool,
    ) -> Component:
        """The B-splines, split into unpenalized and penalized directions."""
        column, (low, high) = context.find(self.column), self._domain(context)
        scale = (basis.span / (high - low) if context.unit_range else basis.span) ** (
            basis.order - 0.5
        )
        if self.operator is not None:
            basis = replace(basis, order=int(self._order))
            extended = LSplineBasis.of(basis, np.array(self.operator))
            unpenalized, smooth = bases.split_operator(extended)
            feature = Feature((column,), extended, OperatorTails(extended), scale**2)
            return Component(feature, unpenalized, smooth * scale, self.lam)
        remainder = bases.Bridges.of(basis) if is_exact else bases.beyond_data(basis, values)
        feature = Feature((column,), basis, remainder, scale**2)
        polynomials = basis.monomials(*context.moments(column))
        unpenalized, smooth = bases.split_penalty(basis, polynomials, is_natural)
        if context.is_margin:
            unpenalized, smooth = bases.as_margin(basis, smooth, low, high)
        shapes = () if context.is_margin else self._shapes
        return Component(feature, unpenalized[:, 1:], smooth * scale, self.lam, shapes=shapes)
