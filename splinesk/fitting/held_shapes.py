"""From a model's constraints to what its intervals may assume."""

from collections.abc import Sequence

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.shapes import Shape, read_shapes
from splinesk.data.training import Data
from splinesk.model.specification import Specification
from splinesk.results.held_shapes import HeldShapes
from splinesk.terms import Effect, Spline


def held_shapes(model: Specification, data: Data) -> dict[int, HeldShapes] | None:
    """By term; and under -1 for the whole function, if that is one term."""
    if model.indirect is not None:
        known = model.indirect.shapes(data).items()
        return {j: shapes_along(shapes, 0, np.array(ends)) for j, (shapes, ends) in known} or None
    if not model.has_shapes:
        return None
    context, found = model.context(data), {}
    for j, (*_, term) in enumerate(model.terms):
        column = context.find(term._keys()[0])
        ends = data.bounds[:, column]
        if isinstance(term, Spline | Effect) and term._by() is None:
            shapes = list(read_shapes(term.constraint))
            found[j] = shapes_along([s for s in shapes if s.derivative], column, ends)
        else:  # of other terms only the bounds are used
            by = term._by()
            is_multiplied = by is not None and not data.schema.fields[context.find(by)].levels
            shapes = [s for _, s in term._joint_shapes() if not (s.derivative or is_multiplied)]
        if len(model.terms) == 1:
            found[-1] = shapes_along(shapes, column, ends)
    return {j: each for j, each in found.items() if np.isfinite(each.ranges).any()}


def shapes_along(shapes: Sequence[Shape], column: int, ends: Array) -> HeldShapes:
    ranges = np.tile([-np.inf, np.inf], (3, 1))
    for shape in shapes:
        if shape.place is None:
            side, tighter = (0, max) if shape.sign > 0 else (1, min)
            ranges[shape.derivative, side] = tighter(ranges[shape.derivative, side], shape.bound)
    return HeldShapes(ranges, column, (float(ends[0]), float(ends[1])))
