"""What the data of a `GeneralSpline` say about the unknown function f.

Each row of X describes one observation. Like terms, these are never changed by `fit`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk.bases import quadrature
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.cubature import Nodes
from splinesk.bases.interface import evaluate
from splinesk.bases.tails import Reading, Tails
from splinesk.solvers.differences import central_differences

__all__ = ["Average", "Derivative", "IntegralTransform", "LineIntegral", "Nonlinear"]

# A bin this narrow, over its distance from the domain, is a point: its variance would cancel.
_NARROW = 1e-5
_QUADRATURE_ERROR = 1e-3  # relative; more than this could show beside the noise of good data
_STEP = 1e-5  # of a central difference, relative to f: it balances curvature against rounding


class _Observation:
    _is_linear: ClassVar[bool] = True

    def _jacobian(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        """Shape (functions, rows): how each observation answers to each B-spline."""
        raise NotImplementedError

    def _values(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        return coef @ self._jacobian(X, basis, coef)

    def _places(self, X: Array) -> Array | None:
        """The values of s that the rows look at, if X tells."""
        return None

    def _corners(self, X: Array, dimension: int) -> Array | None:
        """The same in several variables, one point a row."""
        return None

    def _nodes(self, X: Array, panel: Array) -> Nodes:
        """In several variables: each observation as a sum of values, on panels of these sides."""
        raise NotImplementedError

    def _readings(self, X: Array, basis: BSplineBasis) -> list[Reading]:
        """Each observation as a sum of readings of f, if it can look beyond the domain."""
        return []

    def _rest(self, X: Array, basis: BSplineBasis, pairwise: bool) -> Array | float:
        """The variance or covariance that the prior beyond the domain adds."""
        tails, places = Tails(basis.order, *basis.breaks[[0, -1]]), self._places(X)
        if basis.periodic or places is None or not tails.reaches(places[:, None]).any():
            return 0.0
        return basis.span ** (2 * basis.order - 1) * tails.of_sums(
            self._readings(X, basis), pairwise
        )

    def _doubt(self, X: Array, basis: BSplineBasis) -> str | None:
        """A reason to distrust the matrix."""
        return None

    def _require_width(self, X: Array, width: int, meaning: str) -> None:
        if X.shape[1] != width:
            raise ValueError(
                f"For {self!r}, X must hold {meaning}; it has {X.shape[1]} feature(s)."
            )


@dataclass(frozen=True)
class Derivative(_Observation):
    """A derivative of f, at the place in X.

    Parameters
    ----------
    order : int or None, default=1
        0 observes plain values. With None, a second column of X gives each row's order, so that
        values and slopes can be mixed. A function of several variables takes 0 only.
    """

    order: int | None = 1

    def __post_init__(self) -> None:
        if self.order is not None:
            check_integer("order", self.order, 0, 3)

    def _jacobian(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        self._places(X)
        orders = X[:, 1] if self.order is None else np.full(len(X), self.order)
        if not np.isin(orders, range(basis.order)).all():
            raise ValueError(
                f"A spline of order {basis.order} can observe derivatives 0 to {basis.order - 1}; "
                f"got {np.setdiff1d(orders, range(basis.order))[0]:g}. Raise the space's order."
            )
        matrix = np.empty((basis.size, len(X)))
        for order in np.unique(orders):
            matrix[:, orders == order] = evaluate(basis, X[orders == order], int(order))
        return matrix

    def _readings(self, X: Array, basis: BSplineBasis) -> list[Reading]:
        return [Reading(1.0, X[:, 0], X[:, 1] if self.order is None else self.order)]

    def _places(self, X: Array) -> Array:
        meaning = "two columns, the place and the order" if self.order is None else "one column"
        self._require_width(X, 1 + (self.order is None), meaning)
        return X[:, 0]

    def _corners(self, X: Array, dimension: int) -> Array:
        if self.order != 0:
            raise ValueError(
                f"{self!r} needs a function of one variable. In several, observe values with "
                "Derivative(0), or differences of them with Nonlinear."
            )
        self._require_width(X, dimension, f"{dimension} columns, one for each variable")
        return X

    def _nodes(self, X: Array, panel: Array) -> Nodes:
        return Nodes.at_points(self._corners(X, len(panel)))


@dataclass(frozen=True)
class Average(_Observation):
    """The mean of f over a bin. X holds the two ends of each.

    In several variables a bin is a box, and X holds one corner and then the opposite one, as in
    ``(x0, y0, x1, y1)``.
    """

    def _jacobian(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        self._places(X)
        width = X[:, 1] - X[:, 0]
        is_wide = np.abs(width) > 1e-7 * basis.span  # a difference would cancel in the others
        matrix = evaluate(basis, X.mean(axis=1, keepdims=True))
        low, high = (evaluate(basis, X[is_wide, j : j + 1], -1) for j in (0, 1))
        matrix[:, is_wide] = (high - low) / width[is_wide]
        return matrix

    def _readings(self, X: Array, basis: BSplineBasis) -> list[Reading]:
        width, middle = X[:, 1] - X[:, 0], X.mean(axis=1)
        beyond = np.maximum(basis.breaks[0] - middle, middle - basis.breaks[-1])
        is_wide = np.abs(width) > _NARROW * np.abs(beyond)
        weight = is_wide / np.where(is_wide, width, 1.0)
        ends = [Reading(weight, X[:, 1], -1), Reading(-weight, X[:, 0], -1)]
        return [*ends, Reading(1.0 - is_wide, middle, 0)]

    def _places(self, X: Array) -> Array:
        self._require_width(X, 2, "two columns, the ends of each bin")
        return X.ravel()

    def _corners(self, X: Array, dimension: int) -> Array:
        self._require_width(X, 2 * dimension, f"{2 * dimension} columns, two opposite corners")
        return X.reshape(-1, dimension)

    def _nodes(self, X: Array, panel: Array) -> Nodes:
        corners = self._corners(X, len(panel))
        return Nodes.over_boxes(corners[::2], corners[1::2], panel)


@dataclass(frozen=True)
class LineIntegral(_Observation):
    """The integral of f along a straight ray, by arc length, as in tomography.

    f has several variables. X holds each ray's start and then its end, as in ``(x0, y0, x1, y1)``.
    """

    def _places(self, X: Array) -> Array:
        raise ValueError(
            "LineIntegral needs a space of several variables, such as [(0, 1), (0, 1)]. In one, "
            "divide y by the lengths and use Average."
        )

    def _corners(self, X: Array, dimension: int) -> Array:
        self._require_width(X, 2 * dimension, f"{2 * dimension} columns, a start and an end")
        return X.reshape(-1, dimension)

    def _nodes(self, X: Array, panel: Array) -> Nodes:
        ends = self._corners(X, len(panel))
        return Nodes.along_lines(ends[::2], ends[1::2], panel)


@dataclass(frozen=True)
class IntegralTransform(_Observation):
    """The integral of ``kernel(t, s) * f(s)`` over the space's domain, where t is a row of X.

    Parameters
    ----------
    kernel : callable
        It must broadcast: s has shape (n, q), and t has shape (n, 1), or (n, 1, d) if X has d > 1
        columns. It may jump, or be singular like Abel's, at s = t. If f has k > 1 variables,
        s has shape (n, q, k), the result has shape (n, q), and the kernel must be finite.
    n_panels : int, default=200
        The least number of panels of the quadrature. `fit` warns if more are needed.
    """

    kernel: Callable[[Array, Array], Array]
    n_panels: int = 200

    def __post_init__(self) -> None:
        _require_callable("kernel", self.kernel, "kernel(t, s)")
        check_integer("n_panels", self.n_panels, 1)

    def _jacobian(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        return quadrature.transform(self.kernel, X, basis, self.n_panels)

    def _doubt(self, X: Array, basis: BSplineBasis) -> str | None:
        some = self._some(X)
        panels = max(self.n_panels, len(basis.breaks))
        coarse, fine = (
            quadrature.transform(self.kernel, some, basis, n) for n in (self.n_panels, 3 * panels)
        )
        return self._discrepancy(coarse, fine, "jumps away from s = t")

    def _some(self, X: Array) -> Array:
        """The rows on which the quadrature is checked."""
        return X[:: max(len(X) // 8, 1)]

    def _discrepancy(self, coarse: Array, fine: Array, fault: str) -> str | None:
        error = np.abs(coarse - fine).sum() / (np.abs(fine).sum() or 1.0)
        if error < _QUADRATURE_ERROR:
            return None
        return (
            f"The integrals of the kernel are accurate only to {error:.1%}: it is very narrow, or "
            f"it {fault}. Raise IntegralTransform's n_panels."
        )


@dataclass(frozen=True)
class Nonlinear(_Observation):
    """Any smooth map from f to the data.

    Parameters
    ----------
    forward : callable
        ``forward(f, X)`` returns one value for each row of the two-dimensional array X. f is a
        `scipy.interpolate.PPoly`: call it as ``f(s)``, or ``f(s, 1)`` for its slope. In several
        variables, it takes an array whose last axis holds them.
    jacobian : callable, optional
        ``jacobian(f, t, s)`` is the derivative of observation t with respect to f(s): the kernel
        of the linearized problem, as for `IntegralTransform`. The default is finite differences.
    """

    forward: Callable[[Any, Array], Array]
    jacobian: Callable[[Any, Array, Array], Array] | None = None

    _is_linear = False

    def __post_init__(self) -> None:
        _require_callable("forward", self.forward, "forward(f, X)")
        if self.jacobian is not None:
            _require_callable("jacobian", self.jacobian, "jacobian(f, t, s)")

    def _values(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        return self._forward(basis.to_scipy(coef), X)

    def _forward(self, f: Any, X: Array) -> Array:
        values = np.asarray(self.forward(f, X), dtype=float)
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"forward(f, X) must return one value for each of the {len(X)} rows of X; got "
                f"shape {values.shape}."
            )
        return values.ravel()

    def _jacobian(self, X: Array, basis: BSplineBasis, coef: Array) -> Array:
        if self.jacobian is not None:
            return quadrature.transform(partial(self.jacobian, basis.to_scipy(coef)), X, basis, 200)
        steps = np.full(len(coef), self._step(coef))
        return central_differences(partial(self._values, X, basis), coef, steps)

    @staticmethod
    def _step(values: Array) -> float:
        """How far a finite difference moves a function that takes these values."""
        return _STEP * (np.abs(values).max() or 1.0)


def _require_callable(name: str, value: Any, form: str) -> None:
    if not callable(value):
        raise ValueError(f"{name} must be callable as {form}; got {value!r}.")
