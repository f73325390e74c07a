"""Reading the `constraint` of a term."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from splinesk._checks import check_number
from splinesk._saving import pack, public, unpack
from splinesk.bases.shapes import Shape, read_shapes
from splinesk.data.columns import as_number
from splinesk.terms.context import Key


@public("splinesk.terms")
@dataclass(frozen=True)
class Through:
    """A constraint that pins a curve to a point, as in ``["increasing", Through(0, 0)]``.

    Parameters
    ----------
    x : float or date
        It may lie beyond the data.
    y : float
        On the link scale. Among other terms it is the value of the intercept plus this term.
    """

    x: Any
    y: float

    def __post_init__(self) -> None:
        check_number("The x of Through", as_number("The x of Through", self.x))
        check_number("The y of Through", self.y)

    def _as_shapes(self) -> tuple[Shape, ...]:
        return tuple(Shape(0, sign, float(self.y), as_number("x", self.x)) for sign in (1.0, -1.0))

    def __getstate__(self) -> dict[str, Any]:
        return pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unpack(state))


def frozen(constraint: Any) -> Any:
    """A copy that later changes to the user's lists and dicts cannot reach."""
    if isinstance(constraint, Mapping):
        return {key: frozen(value) for key, value in constraint.items()}
    return tuple(map(frozen, constraint)) if isinstance(constraint, list | tuple) else constraint


def surface_shapes(constraint: Any) -> list[tuple[Key | None, Shape]]:
    """Bounds, which have no column, and shapes along columns: ``[(0, 1), {"a": "increasing"}]``."""
    if isinstance(constraint, Mapping):
        found = [(key, s) for key, value in constraint.items() for s in read_shapes(value)]
        if all(shape.derivative == 1 for _, shape in found):
            return found
    elif isinstance(constraint, list | tuple) and any(isinstance(c, Mapping) for c in constraint):
        return [pair for item in constraint for pair in surface_shapes(item)]
    elif not any(s.derivative or s.place is not None for s in read_shapes(constraint)):
        return [(None, shape) for shape in read_shapes(constraint)]
    raise ValueError(
        "The constraint of a surface is 'nonnegative', a pair of bounds, a dict from columns to "
        "'increasing' or 'decreasing', such as {'age': 'increasing'}, or a list of these; got "
        f"{constraint!r}."
    )
