"""What a term provides, and what it becomes once it has seen data."""

from copy import copy
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer, check_number, is_integer
from splinesk._saving import pack, unpack
from splinesk.bases.products import Feature, Subspace
from splinesk.bases.shapes import Shape
from splinesk.terms.constraints import frozen, surface_shapes
from splinesk.terms.context import Key, TermContext

EXACT = -1  # as a size: a representer at every distinct row


@dataclass(frozen=True)
class Component:
    """A feature, with the combinations of its functions that enter the model.

    The penalty is the sum of the squared coefficients of `smooth`. No combination is constant.
    """

    feature: Feature
    unpenalized: Array  # (feature size, a): unpenalized, and of moderate size on the data
    smooth: Array | None = None  # (feature size, b); None if the term never has a penalty
    lam: float | None = None
    label: str = ""  # tells the penalties of one term apart
    shapes: tuple[Shape, ...] = ()
    is_truncated: bool = False  # rounding erased some of the kernel's directions
    is_implied: bool = False  # `free` gives way quietly to another term that has the same columns
    coefficients: dict[str, Array] = field(default_factory=dict)  # contrasts worth reporting

    def subspaces(self) -> list[Subspace]:
        """Contiguous, as they come back from a file, so that a loaded model rounds alike."""
        parts = [(self.unpenalized, False)] if self.unpenalized.shape[1] else []
        parts += [] if self.smooth is None else [(self.smooth, True)]
        return [Subspace(self.feature, np.ascontiguousarray(part), kind) for part, kind in parts]


@dataclass(frozen=True)
class TermBasis:
    components: list[Component]
    size: int = 0  # of the basis, as the term counts it
    can_grow: bool = False
    has_tail_knots: bool = False  # beyond its size
    offset: int | None = None  # a column that enters with coefficient 1


class Term:
    """A subclass is a frozen dataclass that says which columns it uses and builds itself."""

    _is_smooth: ClassVar[bool] = False

    def _keys(self) -> tuple[Key, ...]:
        """The columns that the term is a function of, apart from `by`."""
        raise NotImplementedError

    def _build(self, context: TermContext, size: int) -> TermBasis:
        raise NotImplementedError

    def _categorical(self) -> tuple[Key, ...]:
        return ()

    def _random(self) -> tuple[Key, ...]:
        """The columns whose levels it takes as draws from a population."""
        return ()

    def _gappy(self) -> tuple[Key, ...]:
        """The columns in which it takes missing values."""
        return ()

    def _kept_levels(self) -> dict[Key, tuple[Any, ...]]:
        """For each factor that pools its rare levels, the others."""
        return {}

    def _by(self) -> Key | None:
        return getattr(self, "by", None)

    def _all_keys(self) -> tuple[Key, ...]:
        by = self._by()
        return self._keys() if by is None else (*self._keys(), by)

    def _n_basis(self) -> int | str:
        return getattr(self, "n_basis", "auto")

    def _joint_shapes(self) -> list[tuple[Key | None, Shape]]:
        """Shapes, each along a column, that bind it together with the terms in its columns."""
        return []

    def _first_size(self, context: TermContext) -> int:
        return 0

    def _lost_functions(self, context: TermContext) -> list[str]:
        """Unpenalized functions that the term itself leaves out, as the data cannot fix them."""
        return []

    def _name(self, context: TermContext) -> str:
        name = ", ".join(map(context.name, self._keys()))
        by = self._by()
        return name if by is None else f"{name} by {context.name(by)}"

    def _check(self) -> None:
        """Refuse bad values of the fields that terms share."""
        for key in self._all_keys():
            if not (isinstance(key, str) or is_integer(key)):
                raise ValueError(
                    f"{type(self).__name__} takes a column's name or position; got {key!r}."
                )
        check_integer("n_basis", self._n_basis(), 2, words=("auto", "all"))
        check_number("lam", getattr(self, "lam", None), 0, ends="[]", optional=True)

    def _stiffened(self, factor: float) -> Self:
        """A copy whose own `lam` is multiplied."""
        new = copy(self)
        object.__setattr__(new, "lam", vars(self)["lam"] * factor)
        return new

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic) and value.dtype.kind not in "Mm":
                object.__setattr__(self, name, value.item())
        self._check()

    def __getstate__(self) -> dict[str, Any]:
        return pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unpack(state))

    def __repr__(self) -> str:
        shown = [
            repr(value) if f.default is MISSING else f"{f.name}={value!r}"
            for f in fields(self)  # type: ignore[arg-type]
            if repr(value := getattr(self, f.name)) != repr(f.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class Interaction(Term):
    """A term whose margins are given one by one, as in `Tensor(a, b)`."""

    terms: tuple[Any, ...]
    constraint: Any

    def _set(self, **values: Any) -> None:
        """The work of a frozen dataclass's `__init__`, which cannot take `*terms`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)
        self.__post_init__()

    def _random(self) -> tuple[Key, ...]:
        return tuple(key for term in self.terms for key in term._random())

    def _joint_shapes(self) -> list[tuple[Key | None, Shape]]:
        return surface_shapes(self.constraint)

    def _check(self) -> None:
        super()._check()
        self._joint_shapes()
        object.__setattr__(self, "constraint", frozen(self.constraint))

    def __repr__(self) -> str:
        return super().__repr__().replace(repr(self.terms), repr(self.terms)[1:-1], 1)


def no_columns(size: int) -> Array:
    return np.zeros((size, 0))
