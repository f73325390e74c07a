"""The spline in one column."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from splinesk._arrays import EPS, Array, require_memory
from splinesk._checks import check_integer, check_number
from splinesk._saving import public
from splinesk.kernels.bspline import BSplineBasis
from splinesk.kernels.interface import Kernel, evaluate
from splinesk.kernels.parametric import LineBasis
from splinesk.kernels.periodic import PeriodicKernel
from splinesk.kernels.products import Feature
from splinesk.kernels.sobolev import SobolevKernel, bernoulli
from splinesk.terms.base import EXACT, Built, Component, Key, View, as_number, no_columns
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
    by : int or str, optional
        A numeric column that multiplies the curve, or a categorical one, for a curve per level.
    """

    column: Key
    order: float = 2
    period: Any = None
    domain: tuple[Any, Any] | None = None
    n_basis: int | str = "auto"
    lam: float | None = None
    _: KW_ONLY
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
            ends = [as_number("domain", end) for end in np.ravel(np.array(self.domain, object))]
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise ValueError(f"domain must be a pair (low, high); got {self.domain!r}.")
            object.__setattr__(self, "domain", tuple(self.domain))

    @property
    def _period(self) -> float | None:
        return None if self.period is None else as_number("period", self.period)

    def _first_size(self, view: View) -> int:
        return int(np.clip(2.4 * view.data.n**0.25, 15, 64)) + 2 * max(int(self.order) - 2, 0)

    def _lost_functions(self, view: View) -> list[str]:
        if self.period is not None or self.order < 3 or (count := len(self._sites(view))) < 2:
            return []
        return ["*".join([view.name(self.column)] * j) for j in range(count, int(self.order))]

    def _canonical(self, points: Array) -> Array:
        period = self._period
        return points if period is None else points % period % period  # -1e-20 % 1 is 1

    def _kernel(self, view: View) -> Kernel:
        if self._period is not None:
            return PeriodicKernel(
                float(self.order), self._period, 1.0 if view.rescale else self._period
            )
        order = min(int(self.order), len(self._sites(view, every_row=True)))
        return SobolevKernel(order, *self._domain(view))

    def _domain(self, view: View) -> tuple[float, float]:
        if self._period is not None:
            return 0.0, self._period
        least, greatest = view.bounds(self.column)
        low, high = (as_number("domain", end) for end in self.domain or (least, greatest))
        if least < low or greatest > high:
            raise ValueError(
                f"Column {view.name(self.column)!r} runs from {least:g} to {greatest:g}, outside "
                f"domain={self.domain!r}. Widen the domain, or leave it out."
            )
        return low, high

    def _build_plain(self, view: View, size: int) -> Built:
        column, (least, greatest) = view.find(self.column), view.bounds(self.column)
        if least == greatest:  # reported as a column that cannot be identified
            feature = Feature((column,), LineBasis(float(least)))
            return Built([Component(feature, np.ones((1, 1)), no_columns(1), self.lam)])
        if (size == EXACT and view.rescale) or self.order not in (1, 2, 3, 4):
            return super()._build_plain(view, size)
        values = self._sites(view, size == EXACT or size > len(view.data.sample.y))[:, 0]
        if self.period is None:
            values = np.union1d(values, [least, greatest])
        size = len(values) if size == EXACT else min(size, len(values))
        require_memory(12 * size**2, f"A basis of {size:,} B-splines", "Use a smaller n_basis.")
        basis, is_natural = self._basis(values, size, view)
        free, smooth = self._split(basis, is_natural, view)
        component = Component(Feature((column,), basis), free, smooth, self.lam)
        return Built([component], size, size < len(values))

    def _basis(self, values: Array, size: int, view: View) -> tuple[BSplineBasis, bool]:
        """Knots at quantiles of the distinct values, and whether the spline is to be natural.

        A natural spline has a knot at a data value for each of its coefficients, which keeps it
        steady in the sparse tails of real columns. A curve on its own takes all the B-splines.
        """
        order, period = int(self.order), self._period
        if period is not None:
            breaks = _quantiles(np.r_[values, values[0] + period], max(size, 2 * order) + 1)
            return BSplineBasis(breaks, order, periodic=True), False
        if size < min(order, len(values)):
            raise ValueError(f"n_basis must be at least the order, {order}; got {size}.")
        if view.rescale or size == len(values) or size < 2 * order:
            breaks = values[np.linspace(0, len(values) - 1, size).round().astype(int)]
            return BSplineBasis(breaks, min(order, len(values))), True
        return BSplineBasis(_quantiles(values, size - 2 * order + 2), order), False

    def _split(self, basis: BSplineBasis, is_natural: bool, view: View) -> tuple[Array, Array]:
        """The polynomials, and the directions in which the penalty is diagonal."""
        polynomials = basis.monomials(*view.moments(self.column))
        read, write = basis.cardinal() if is_natural else (np.eye(basis.size),) * 2
        rest = write @ np.linalg.qr(read @ polynomials, "complete")[0][:, polynomials.shape[1] :]
        _, values, vectors = np.linalg.svd(basis.penalty_root() @ rest, full_matrices=False)
        low, high = self._domain(view)
        span = basis.span / (high - low) if view.rescale else basis.span
        values = np.maximum(values, EPS * values.max(initial=0)) / span ** (basis.order - 0.5)
        smooth = (rest @ vectors.T / values)[:, ::-1]
        return (
            _as_margin(basis, smooth, low, high) if view.is_margin else (polynomials[:, 1:], smooth)
        )


def _as_margin(basis: BSplineBasis, smooth: Array, low: float, high: float) -> tuple[Array, Array]:
    """Impose the side conditions of the ANOVA decomposition (Wahba 1990, section 10.2)."""
    monomials, ends = basis.monomials(low, high - low), np.array([[low], [high]])
    polynomials = []
    for j in range(monomials.shape[1]):
        average = np.diff(evaluate(basis, ends, j - 1))[:, 0] * (high - low) ** (j - 1.0)
        polynomials.append(monomials[:, : j + 1] @ bernoulli(j).coef)
        smooth = smooth - np.outer(polynomials[j], average @ smooth)
    return np.array(polynomials).T[:, 1:], smooth


def _quantiles(values: Array, count: int) -> Array:
    index = np.arange(len(values))
    return np.unique(np.interp(np.linspace(0, index[-1], count), index, values))
