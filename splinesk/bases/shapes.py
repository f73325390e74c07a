"""Shape constraints on a spline, as finitely many inequalities that hold everywhere."""

from collections.abc import Sequence
from functools import cache
from math import comb, perm
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.interpolate import PPoly

from splinesk._arrays import Array
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.interface import evaluate

_PARTS = 12  # of each piece. The inequalities are stricter than the shape by 1 / _PARTS^2 or so.


class Shape(NamedTuple):
    """sign * (a derivative - bound) >= 0, everywhere or at one place."""

    derivative: int
    sign: float
    bound: float = 0.0
    place: float | None = None


SHAPES = {
    "increasing": Shape(1, 1.0),
    "decreasing": Shape(1, -1.0),
    "convex": Shape(2, 1.0),
    "concave": Shape(2, -1.0),
    "nonnegative": Shape(0, 1.0),
}


def read_shapes(constraint: Any) -> tuple[Shape, ...]:
    """From a word, a pair of bounds, or a list of these."""
    if not (shapes := _read(constraint)):
        return shapes
    if not has_room(shapes):
        raise ValueError(f"constraint={constraint!r} leaves no room between its bounds.")
    if any(s.derivative and s._replace(sign=-s.sign) in shapes for s in shapes):
        raise ValueError(f"constraint={constraint!r} contradicts itself. Keep one direction.")
    pins = [s for s in shapes if s.place is not None and s.sign > 0]
    if any(_misses(shape, a, b) for shape in shapes for a in pins for b in pins):
        raise ValueError(f"constraint={constraint!r} passes through points that break its shape.")
    return shapes


def _misses(shape: Shape, first: Shape, second: Shape) -> bool:
    """Whether a pin, or the line through two, breaks a shape."""
    run, rise = cast(float, second.place) - cast(float, first.place), second.bound - first.bound
    if shape.place is not None:
        return run == 0 and rise != 0
    return shape.sign * [first.bound - shape.bound, run * rise, 0.0][shape.derivative] < 0


def has_room(shapes: Sequence[Shape]) -> bool:
    """Whether some constant lies strictly within all the bounds."""
    everywhere = [shape for shape in shapes if shape.place is None]
    lowest, highest = ([s.bound for s in everywhere if s[:2] == (0, sign)] for sign in (1, -1))
    return max(lowest, default=-np.inf) < min(highest, default=np.inf)


def local_rows(basis: BSplineBasis, shape: Shape) -> Array:
    """Shape (pieces, rows, functions): the shape holds if sign * (row . coef - bound) >= 0.

    Each piece has its own few functions. A polynomial lies between its least and greatest Bernstein
    coefficients.
    """
    control = bernstein(basis.degree, shape.derivative)
    return np.einsum("cp,jpi->icj", control, basis.pieces[..., 1:-1])


def inequalities(basis: BSplineBasis | BrokenLineBasis, shape: Shape) -> sparse.csr_array:
    """The same rows, over all the functions of the basis."""
    if shape.place is not None:
        return sparse.csr_array(evaluate(basis, np.array([[shape.place]])).T)
    if isinstance(basis, BrokenLineBasis):
        return sparse.csr_array(np.diff(np.eye(basis.size)[:-1], shape.derivative, axis=0))
    rows = local_rows(basis, shape)
    width = rows.shape[2]
    columns = (basis.first[1:-1, None, None] + np.arange(width)) % basis.size
    columns, starts = np.broadcast_to(columns, rows.shape), np.arange(0, rows.size + 1, width)
    return sparse.csr_array((rows.ravel(), columns.ravel(), starts), (len(starts) - 1, basis.size))


def holds(curve: PPoly, shape: Shape, low: float, high: float) -> bool:
    """Exactly, from the extremes of each piece."""
    part = curve.derivative(shape.derivative) if shape.derivative else curve
    places = np.r_[curve.x, low, high, part.derivative().roots(False, False)]
    values = part(places[(low <= places) & (places <= high)])
    return bool((shape.sign * (values - shape.bound) >= 0).all())


def _read(constraint: Any) -> tuple[Shape, ...]:
    if constraint is None:
        return ()
    if isinstance(constraint, str) and constraint in SHAPES:
        return (SHAPES[constraint],)
    if hasattr(constraint, "_as_shapes"):
        return constraint._as_shapes()
    if isinstance(constraint, list | tuple):
        if len(constraint) != 2 or not all(x is None or isinstance(x, Real) for x in constraint):
            return tuple(shape for item in constraint for shape in _read(item))
        ends = [(sign, end) for sign, end in zip((1.0, -1.0), constraint) if end is not None]
        if all(sign * end < np.inf for sign, end in ends):
            return tuple(Shape(0, sign, float(end)) for sign, end in ends if np.isfinite(end))
    raise ValueError(
        f"constraint must be one of {', '.join(map(repr, SHAPES))}, a pair of bounds such as "
        f"(0, 1) or (None, 5), Through(x, y), or a list of these; got {constraint!r}."
    )


@cache
def bernstein(degree: int, derivative: int) -> Array:
    """From the powers of u on [0, 1] to a derivative's Bernstein coefficients on each part."""
    d = degree - derivative
    parts = _PARTS if d > 1 else 1
    convert = np.array([[comb(i, j) / comb(d, j) for j in range(d + 1)] for i in range(d + 1)])
    blocks = []
    for part in range(parts):
        powers = np.zeros((d + 1, degree + 1))
        for p in range(derivative, degree + 1):
            coef = (Polynomial([part / parts, 1 / parts]) ** (p - derivative)).coef
            powers[: len(coef), p] = perm(p, derivative) * coef
        blocks.append((convert @ powers)[int(part > 0) :])
    return np.vstack(blocks)
