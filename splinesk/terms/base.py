"""What a term provides, what it sees of the data, and what it becomes."""

from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer, check_number
from splinesk.kernels.products import Feature, Subspace
from splinesk.kernels.shapes import Shape
from splinesk.tables.columns import read_column
from splinesk.tables.data import Data
from splinesk.tables.schema import find_column

Key = int | str
EXACT = -1  # as a size: a representer at every distinct row


@dataclass(frozen=True)
class View:
    """The data as a term sees them while it is built."""

    data: Data
    rescale: bool  # whether `lam` refers to columns mapped to [0, 1], or to their own units
    symmetric: bool = False  # whether a factor's columns must favour no level
    is_margin: bool = False  # whether the term is a margin of an interaction
    distinct_rows: dict[Any, Array] = field(default_factory=dict)

    def find(self, key: Key) -> int:
        return find_column(key, self.data.schema.names)

    def name(self, key: Key) -> str:
        return self.data.schema.names[self.find(key)]

    def bounds(self, key: Key) -> Array:
        return self.data.bounds[:, self.find(key)]

    def moments(self, key: Key) -> tuple[float, float]:
        """A centre and a positive scale."""
        x, weight = self.data.sample.table[:, self.find(key)], self.data.sample.weight
        centre = x[0] + np.average(x - x[0], weights=weight)
        scale = np.sqrt(np.average((x - centre) ** 2, weights=weight))
        return float(centre), float(scale or np.ptp(self.bounds(key)) or 1.0)

    def is_uneven(self, key: Key) -> bool:
        """Whether some tenth of the rows spreads over more than a fifth of a column's range."""
        column = self.find(key)
        if self.data.schema.fields[column].kind == "category":
            return False
        x, (low, high) = np.sort(self.data.sample.table[:, column]), self.bounds(key)
        deciles = np.r_[low, x[np.arange(1, 10) * len(x) // 10], high]
        return bool(np.diff(deciles).max() > (high - low) / 5)

    def distinct(self, keys: Iterable[Key], every_row: bool = False) -> Array:
        """The distinct rows of some columns, sorted: of the sample, or of all rows in memory."""
        columns = tuple(map(self.find, keys))
        if (columns, every_row) not in self.distinct_rows:
            points = (self.data if every_row and self.data.is_local else self.data.sample).table[
                :, columns
            ]
            self.distinct_rows[columns, every_row] = unique_rows(points)
        return self.distinct_rows[columns, every_row]


@dataclass(frozen=True)
class Component:
    """A feature, with the combinations of its functions that enter the model.

    The penalty is the sum of the squared coefficients of `smooth`. No combination is constant.
    """

    feature: Feature
    free: Array  # (feature size, a): unpenalized, and of moderate size on the data
    smooth: Array | None = None  # (feature size, b); None if the term never has a penalty
    lam: float | None = None
    label: str = ""  # tells the penalties of one term apart
    shapes: tuple[Shape, ...] = ()
    is_truncated: bool = False  # rounding erased some of the kernel's directions
    is_implied: bool = False  # `free` gives way quietly to another term that has the same columns
    coefficients: dict[str, Array] = field(default_factory=dict)  # contrasts worth reporting

    def subspaces(self) -> list[Subspace]:
        """Contiguous, as they come back from a file, so that a loaded model rounds alike."""
        parts = [(self.free, False)] if self.free.shape[1] else []
        parts += [] if self.smooth is None else [(self.smooth, True)]
        return [Subspace(self.feature, np.ascontiguousarray(part), kind) for part, kind in parts]


@dataclass(frozen=True)
class Built:
    components: list[Component]
    size: int = 0  # of the basis, as the term counts it
    can_grow: bool = False
    offset: int | None = None  # a column that enters with coefficient 1


class Term:
    """A subclass is a frozen dataclass that says which columns it uses and builds itself."""

    _is_smooth: ClassVar[bool] = False

    def _keys(self) -> tuple[Key, ...]:
        """The columns that the term is a function of, apart from `by`."""
        raise NotImplementedError

    def _build(self, view: View, size: int) -> Built:
        raise NotImplementedError

    def _categorical(self) -> tuple[Key, ...]:
        return ()

    def _by(self) -> Key | None:
        return getattr(self, "by", None)

    def _n_basis(self) -> int | str:
        return getattr(self, "n_basis", "auto")

    def _first_size(self, view: View) -> int:
        return 0

    def _lost_functions(self, view: View) -> list[str]:
        """Unpenalized functions that the term itself leaves out, as the data cannot fix them."""
        return []

    def _name(self, view: View) -> str:
        by = self._by()
        return ", ".join(map(view.name, self._keys())) + (
            "" if by is None else f" by {view.name(by)}"
        )

    def _check(self) -> None:
        """Refuse bad values of the fields that terms share."""
        for key in (*self._keys(), *([] if self._by() is None else [self._by()])):
            if not isinstance(key, str | Integral) or isinstance(key, bool):
                raise ValueError(
                    f"{type(self).__name__} takes a column's name or position; got {key!r}."
                )
        check_integer("n_basis", self._n_basis(), 2, words=("auto", "all"))
        check_number("lam", getattr(self, "lam", None), 0, ends="[]", optional=True)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic) and not isinstance(
                value, np.datetime64 | np.timedelta64
            ):
                object.__setattr__(self, name, value.item())
        self._check()

    def __repr__(self) -> str:
        shown = [
            repr(value) if f.default is MISSING else f"{f.name}={value!r}"
            for f in fields(self)  # type: ignore[arg-type]
            if repr(value := getattr(self, f.name)) != repr(f.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def unique_rows(points: Array) -> Array:
    if points.shape[1] == 1:
        return np.unique(points[:, 0])[:, None]
    points = points[np.lexsort(points.T[::-1])]
    return points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]


def as_number(name: str, value: Any) -> float:
    """A number, or a date or duration in days."""
    column = read_column([value])
    if not column.is_numeric or column.values.shape != (1,) or not np.isfinite(column.values[0]):
        raise ValueError(f"{name} must be a finite number, date or duration; got {value!r}.")
    return float(column.values[0])


def no_columns(size: int) -> Array:
    return np.zeros((size, 0))
