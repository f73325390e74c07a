"""A jump across a curve of vertices. All its segments are tried at once, one in each column."""

from collections.abc import Sequence
from math import factorial

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.front import _ROUNDING, FrontBasis, is_closed
from splinesk.export.onnx_graph.graph import Unexportable, Value
from splinesk.export.onnx_graph.inputs import Inputs
from splinesk.export.onnx_graph.pieces import piecewise


def front(basis: FrontBasis, inputs: Inputs, columns: Sequence[int]) -> Value:
    if callable(basis.curve):
        name = getattr(basis.curve, "__name__", None) or repr(basis.curve)
        raise Unexportable(
            f"the Front of {[inputs.names[j] for j in columns]} calls the Python function {name}. "
            "Give its curve as vertices."
        )
    vertices, (x, z) = np.asarray(basis.curve, float), (inputs[j] for j in columns)
    if basis.order == 0:
        side = _is_inside if is_closed(vertices) else _is_left
        return (side(vertices, x, z) | _is_on(vertices, x, z)).as_float()
    along, height = vertices.T
    coef = np.stack([height[:-1], np.diff(height)])[..., None]
    offset = z - piecewise(x, along[1:-1], along[:-1], np.diff(along), coef)
    return (offset < 0.0).where(-1.0, 1.0) * offset**basis.order / (2.0 * factorial(basis.order))


def _cross(start: Array, stop: Array, x: Value, z: Value) -> Value:
    step = stop - start
    return (z - start[:, 1]) * step[:, 0] - (x - start[:, 0]) * step[:, 1]


def _is_odd(marks: Value) -> Value:
    return marks.as_integer().sum().op("Mod", 2) > 0


def _is_inside(vertices: Array, x: Value, z: Value) -> Value:
    start, stop = vertices[:-1], np.roll(vertices[:-1], -1, axis=0)
    spans = (z < start[:, 1]) ^ (z < stop[:, 1])
    return _is_odd(spans & ((_cross(start, stop, x, z) > 0.0) ^ (stop[:, 1] <= start[:, 1])))


def _is_left(vertices: Array, x: Value, z: Value) -> Value:
    sides = ~(_cross(vertices[:-1], vertices[1:], x, z) < 0.0)
    if len(vertices) == 2:
        return sides
    span = np.ptp(vertices, axis=0)
    span[span == 0] = 1.0
    steps = np.diff(vertices, axis=0) / span
    steps /= np.linalg.norm(steps, axis=1)[:, None]
    corners, ahead, turns = (
        vertices[1:-1],
        (steps[:-1] + steps[1:]) / span,
        np.arange(len(steps) - 1),
    )
    is_ahead = (x - corners[:, 0]) * ahead[:, 0] + (z - corners[:, 1]) * ahead[:, 1] > 0.0
    return sides.columns([0]) ^ _is_odd(
        (sides.columns(turns) ^ sides.columns(turns + 1)) & is_ahead
    )


def _is_on(vertices: Array, x: Value, z: Value) -> Value:
    start, stop, slack = vertices[:-1], vertices[1:], _ROUNDING * abs(vertices).max(axis=0)
    low, high = np.minimum(start, stop) - slack, np.maximum(start, stop) + slack
    is_off = abs(_cross(start, stop, x, z)) > abs(stop - start) @ slack[::-1]
    is_off |= (x < low[:, 0]) | (x > high[:, 0]) | (z < low[:, 1]) | (z > high[:, 1])
    return (~is_off).as_integer().sum() > 0
