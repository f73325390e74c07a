"""A jump along a curve in the plane."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from splinesk._checks import as_list, check_integer
from splinesk._saving import public
from splinesk.bases.front import FrontBasis, is_closed
from splinesk.bases.products import Feature
from splinesk.data.columns import as_number
from splinesk.terms.base import Component, Term, TermBasis
from splinesk.terms.context import Key, TermContext

_HIGHEST_ORDER = 7  # as for the breaks of a curve


@public("splinesk.terms")
@dataclass(frozen=True, repr=False)
class Front(Term):
    """An unpenalized jump across a given curve, such as a fault line (Wahba 1990, section 6.1).

    It is the jump alone, of one size all along the curve. Put a smooth term beside it.

    Parameters
    ----------
    columns : pair of int or str
    curve : array-like of shape (n_vertices, 2), or callable
        Vertices: the jump is the left side less the right, as you walk along them, and both ends
        go on straight. If the last is the first, it is the inside less the outside. A callable
        gives the second column from the first, and the jump is above less below. The curve itself
        belongs to the left, the inside or above.
    order : int, default=0
        The derivative that jumps, in the second column: 0 is a step and 1 a crease. Above 0 the
        vertices must increase in the first column.
    name : str, default="front"
        For the summary.
    """

    columns: Sequence[Key]
    curve: Any
    order: int = 0
    _: KW_ONLY
    name: str = "front"

    def _keys(self) -> tuple[Key, ...]:
        return tuple(self.columns)

    def _check(self) -> None:
        keys = [key.item() if isinstance(key, np.generic) else key for key in as_list(self.columns)]
        if len(keys) != 2 or keys[0] == keys[1]:
            raise ValueError(f"A Front takes two different columns; got {self.columns!r}.")
        object.__setattr__(self, "columns", tuple(keys))
        super()._check()
        check_integer("order", self.order, 0, _HIGHEST_ORDER)
        if callable(self.curve):
            return
        object.__setattr__(self, "curve", _read_vertices(self.curve))
        if self.order and not (np.diff(np.array(self.curve)[:, 0]) > 0).all():
            raise ValueError(
                "A jump in a derivative is measured along the second column, so the vertices must "
                "increase in the first. Sort them, or swap the two columns."
            )

    def _name(self, context: TermContext) -> str:
        slope = f" in {context.name(self.columns[1])}{chr(39) * self.order}" if self.order else ""
        return f"jump{slope} at {self.name}"

    def _build(self, context: TermContext, size: int) -> TermBasis:
        basis = FrontBasis(self.curve if callable(self.curve) else np.array(self.curve), self.order)
        feature = Feature(tuple(map(context.find, self.columns)), basis)
        points, name = feature.points(context.data.in_memory.table), self._name(context)
        is_beyond = basis.is_beyond(points)
        if context.data.is_local and is_beyond.all() == is_beyond.any():
            first, second = map(context.name, self.columns)
            raise ValueError(
                f"The {name} has data on one side only. Check that its curve is in the order and "
                f"the units of ({first}, {second}), or remove it."
            )
        reach = float(np.ptp(basis.offset(points))) if self.order else 1.0
        unpenalized = np.array([[(reach or 1.0) ** -float(self.order)]])
        return TermBasis([Component(feature, unpenalized, coefficients={name: np.ones(1)})])


def _read_vertices(curve: Any) -> tuple[tuple[float, ...], ...]:
    """As numbers, with dates in days. A vertex that repeats the one before adds nothing."""
    rows = np.array(curve, object)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(
            "The curve of a front must be vertices of shape (n_vertices, 2), or a function that "
            f"gives the second column from the first; got shape {rows.shape}."
        )
    points = [tuple(as_number("Each coordinate of a front", x) for x in row) for row in rows]
    points = [point for i, point in enumerate(points) if not i or point != points[i - 1]]
    if len(points) < 2 or (len(points) < 4 and is_closed(np.array(points))):
        raise ValueError("A front needs 2 different vertices, or 3 if it is closed. Add more.")
    if len(points) > 2:
        steps = np.diff(points, axis=0)
        is_straight = steps[:-1, 0] * steps[1:, 1] == steps[:-1, 1] * steps[1:, 0]
        if (is_straight & ((steps[:-1] * steps[1:]).sum(axis=1) < 0)).any():
            raise ValueError("A front turns straight back on itself. Put its vertices in order.")
    return tuple(points)
