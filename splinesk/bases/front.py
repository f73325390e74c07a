"""A function of two columns that jumps across a given curve (Wahba 1990, section 6.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import factorial

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk._saving import saved

_ROUNDING = 8 * EPS  # of a coordinate: a point this near the curve is on it, whatever the units


@saved("front_basis")
@dataclass(frozen=True)
class FrontBasis:
    """One derivative in the second column rises by 1 across the curve."""

    curve: Array | Callable[[Array], Array]  # vertices, or the second column from the first
    order: int

    size = 1

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        if self.order == 0:
            out[0] = self.is_beyond(points)
        else:  # half the book's |z - z*(l)| at order 1, so that the coefficient is the jump
            offset = self.offset(points)
            out[0] = np.sign(offset) * offset**self.order / (2 * factorial(self.order))

    def is_beyond(self, points: Array) -> Array:
        """Whether each point is on the side that has the jump, which the curve belongs to."""
        if callable(self.curve):
            return self.offset(points) >= -_ROUNDING * np.abs(points[:, 1])
        side = _is_inside if is_closed(self.curve) else _is_left
        return side(self.curve, points) | _is_on(self.curve, points)

    def offset(self, points: Array) -> Array:
        """z - z*(l), for a curve that has one height z* at each l."""
        along = points[:, 0]
        if not callable(self.curve):
            x, z = self.curve.T
            piece = np.clip(np.searchsorted(x, along) - 1, 0, len(x) - 2)
            return points[:, 1] - z[piece] - (along - x[piece]) * (np.diff(z) / np.diff(x))[piece]
        height = np.asarray(self.curve(along.copy()), float)
        if height.shape not in ((), along.shape) or not np.isfinite(height).all():
            raise ValueError(
                "A front's function must return a finite value of the second column for each of "
                f"the {len(along)} of the first; got shape {height.shape}, or NaN or infinity."
            )
        return points[:, 1] - height


def is_closed(vertices: Array) -> bool:
    """Whether the last vertex is the first, to rounding: sin(2 pi) is not quite 0."""
    return bool((abs(vertices[0] - vertices[-1]) <= _ROUNDING * abs(vertices).max(axis=0)).all())


def _cross(start: Array, stop: Array, points: Array) -> Array:
    """Positive to the left of the line from `start` to `stop`."""
    step = stop - start
    return step[0] * (points[:, 1] - start[1]) - step[1] * (points[:, 0] - start[0])


def _is_inside(vertices: Array, points: Array) -> Array:
    """Whether a ray along the first column crosses the polygon an odd number of times."""
    inside = np.zeros(len(points), bool)
    for start, stop in pairwise([*vertices[:-1], vertices[0]]):
        spans = (start[1] > points[:, 1]) != (stop[1] > points[:, 1])
        inside ^= spans & ((_cross(start, stop, points) > 0) == (stop[1] > start[1]))
    return inside


def _is_left(vertices: Array, points: Array) -> Array:
    """Start from the first segment's line. Each turn sweeps a wedge over to the other side."""
    span = np.ptp(vertices, axis=0)
    span[span == 0] = 1.0
    steps = np.diff(vertices, axis=0) / span
    steps /= np.linalg.norm(steps, axis=1)[:, None]
    before = _cross(vertices[0], vertices[1], points) >= 0
    left = before.copy()
    for corner, stop, ahead in zip(vertices[1:], vertices[2:], steps[:-1] + steps[1:]):
        after = _cross(corner, stop, points) >= 0
        left ^= (before != after) & ((points - corner) @ (ahead / span) > 0)
        before = after
    return left


def _is_on(vertices: Array, points: Array) -> Array:
    slack, on = _ROUNDING * abs(vertices).max(axis=0), np.zeros(len(points), bool)
    for start, stop in pairwise(vertices):
        near = np.flatnonzero(abs(_cross(start, stop, points)) <= abs(stop - start) @ slack[::-1])
        low, high = np.minimum(start, stop) - slack, np.maximum(start, stop) + slack
        on[near] |= ((low <= points[near]) & (points[near] <= high)).all(axis=1)
    return on
