"""The checked training data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import column_or_1d

from splinesk._arrays import Array
from splinesk.data.columns import Column, as_numpy_time, is_missing, read_column
from splinesk.data.containers import as_array, is_vector, named_vectors, read_vector, refuse_lazy
from splinesk.data.schema import Schema, check_complete

SAMPLE_SIZE = 20_000
_COPIED = 250_000  # a small fit reads y again in `summary`, by when its owner may have changed it

Rework = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Data:
    """The rows of positive weight."""

    schema: Schema
    table: Array
    y: Array
    weight: Array  # scaled to a mean of 1
    mean_weight: float

    @classmethod
    def of(
        cls,
        columns: list[Column],
        y: Array,
        sample_weight: Any,
        learn: Callable[[list[Column]], Schema],
    ) -> "Data":
        n = len(columns[0].values)
        if n == 0:
            raise ValueError("X has no rows (0 samples), and a fit needs at least 2.")
        check_length("y", y, n)
        weight = read_weights(sample_weight, n)
        y = y.copy() if n <= _COPIED else y
        present = weight > 0
        kept = (
            columns
            if sample_weight is None or present.all()
            else [column.take(present) for column in columns]
        )
        schema = learn(kept)
        if kept is not columns:
            for field, column in zip(schema.fields, columns):
                if field.kind != "unused":
                    check_complete(column, field.name, field.takes_gaps)
            y, weight = y[present], weight[present]
        if sample_weight is None:
            return cls(schema, schema.encode(kept), y, weight, 1.0)
        mean_weight = float(weight.mean())
        return cls(schema, schema.encode(kept), y, weight / mean_weight, mean_weight)

    is_local: ClassVar[bool] = True

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def sample(self) -> "Data":
        """The rows that place knots and centres: all of them, or an even spread."""
        return self if self.n <= SAMPLE_SIZE else self.take(sample_rows(self.n))

    @property
    def in_memory(self) -> "Data":
        """All the rows if they are at hand, and else the sample."""
        return self if self.is_local else self.sample

    @cached_property
    def bounds(self) -> Array:
        """Two rows: the least and the greatest value of each column, and then of y."""
        columns = (*self.table.T, self.y)
        return np.array([[f.reduce(c, axis=None) for c in columns] for f in (np.fmin, np.fmax)])

    def shares(self, column: int) -> Array:
        """Each level's share of the weight; column -1 is y."""
        codes = self.y if column < 0 else self.table[:, column]
        count = 0 if column < 0 else len(self.schema.fields[column].levels)
        return np.bincount(codes.astype(np.intp), self.weight, count) / self.n

    def sum(self, function: Callable[[Array, Array, Array], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Add up what a function makes of the table, y and the weights of each part."""
        return function(self.table, self.y, self.weight)

    def has_two_values(self, column: int) -> bool:
        """Or only one."""
        low, high = self.bounds[:, column]
        tables = (self.table[:100], self.table)
        return all(((t[:, column] == low) | (t[:, column] == high)).all() for t in tables)

    def with_response(self, function: Callable[[Array], Array]) -> "Data":
        return replace(self, y=function(self.y))

    def reworked(self, function: Rework) -> "Data":
        """With the y and the weights that a function makes of the table, y and the weights."""
        y, weight = function(self.table, self.y, self.weight)
        return replace(self, y=y, weight=weight)

    def with_class_weights(self, factors: Array) -> "Data":
        """Multiply each weight by the factor of its class, where y holds the classes' codes."""
        weight = self.weight * factors[self.y.astype(np.intp)]
        mean = float(weight.mean())
        return replace(self, weight=weight / mean, mean_weight=self.mean_weight * mean)

    def take(self, rows: Array) -> "Data":
        table = self.table.T.take(rows, axis=1).T
        return replace(self, table=table, y=self.y[rows], weight=self.weight[rows])


def sample_rows(n: int) -> Array:
    """One row from each of equal stretches, at a place that follows no period in the data."""
    index = np.arange(SAMPLE_SIZE)
    jitter = np.random.default_rng(0).random(SAMPLE_SIZE)
    rows = ((index + jitter) * (n / SAMPLE_SIZE)).astype(np.int64)
    return rows[np.diff(rows, prepend=-1) > 0]


def as_vector(values: Any, name: str, warns: bool = True) -> Any:
    """A vector as it is, or the only column of a table; for y, with scikit-learn's warning."""
    refuse_lazy(values, name)
    if is_vector(values):
        return values
    named = named_vectors(values)
    array = np.empty((0, len(named))) if named else as_array(values)
    if array.shape[1:] != (1,):
        shape = (len(named[0][1]), len(named)) if named else array.shape
        raise ValueError(f"{name} should be a 1d array, got shape {shape} instead.")
    column_or_1d(np.empty((1, 1)), warn=warns and name == "y")
    return named[0][1] if named else array[:, 0]


def read_labels(y: Any, warns: bool = True) -> Array:
    """A vector of class labels with none missing. Large integers keep every digit."""
    labels, categories = read_vector(as_vector(y, "y", warns))
    distinct = set(labels.tolist()) if labels.dtype == object else set()
    if np.ma.is_masked(labels) or any(map(is_missing, distinct)):
        raise ValueError("Input y contains NaN or a missing or masked label. Drop those rows.")
    times = {label: as_numpy_time(label) for label in distinct}
    if times and all(isinstance(x, np.datetime64 | np.timedelta64) for x in times.values()):
        labels = np.array([times[label] for label in labels.tolist()])
    elif labels.dtype.kind not in "Mm" and (isinstance(y, list | tuple) or categories is not None):
        # Labels of one type get its dtype: scikit-learn takes objects only if they are text.
        is_text = categories is not None and all(isinstance(label, str) for label in distinct)
        labels = labels if is_text else np.array(labels.tolist())
    return column_or_1d(np.asarray(labels))


def read_numbers(values: Any, name: str) -> Array:
    """A vector of finite floats. A single column is accepted with scikit-learn's warning."""
    column = read_column(as_vector(values, name))
    if column.kind != "number" and len(column.values):
        raise ValueError(f"{name} must hold numbers, but holds {column.values[:3].tolist()}, ...")
    if not (finite := np.isfinite(column.values)).all():
        raise ValueError(
            f"Input {name} contains NaN or infinity, or a missing or masked value, first in row "
            f"{finite.argmin()}. Drop those rows."
        )
    return column.values


def read_score_weights(sample_weight: Any) -> Array | None:
    """As `fit` reads them. The metric checks their number."""
    return None if sample_weight is None else read_numbers(sample_weight, "sample_weight")


def read_weights(sample_weight: Any, n: int, may_vanish: bool = False) -> Array:
    if sample_weight is None:
        return np.broadcast_to(1.0, n)
    weight = read_numbers(sample_weight, "sample_weight")
    if np.isscalar(sample_weight):
        weight = np.full(n, weight[0])
    check_length("sample_weight", weight, n)
    if (weight < 0).any():
        raise ValueError("sample_weight must not be negative: weights are precisions.")
    if n and not (may_vanish or weight.any()):
        raise ValueError(
            "sample_weight is zero in every row; at least one weight must be positive."
        )
    return weight


def check_length(name: str, values: Any, n: int) -> None:
    if values.shape[0] != n:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: X has {n} rows, and {name} has "
            f"{values.shape[0]}."
        )
