"""A response with a column for each of several curves, which may have gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk._saving import saved
from splinesk.data.columns import split_columns
from splinesk.data.containers import (
    as_array,
    is_lazy,
    is_vector,
    named_vectors,
    read_vector,
    refuse_lazy,
)
from splinesk.data.schema import Schema
from splinesk.data.training import Data, read_numbers


def has_many_columns(y: Any) -> bool:
    """Whether a response is a table of two columns or more."""
    if y is None:
        return False
    if not is_lazy(y) and (named := named_vectors(y)) is not None:
        return len(named) > 1
    if isinstance(y, list | tuple) and not (y and np.ndim(y[0])):
        return False
    shape = y.shape if hasattr(y, "shape") else () if is_lazy(y) else as_array(y).shape
    return len(shape) == 2 and shape[1] > 1


def holds_durations(table: Any) -> bool:
    """Whether a column of a table has a type for durations."""
    if is_lazy(table):
        return False
    vectors = [read_vector(values)[0] for _, values in named_vectors(table) or []] or [table]
    return any(isinstance(x, np.ndarray) and x.dtype.kind == "m" for x in vectors)


def read_responses(y: Any) -> Array:
    """One response or several, as `fit` reads them: a vector, or a column for each."""
    columns = [y] if is_vector(y) else [v for _, v in named_vectors(y) or []] or as_array(y).T
    values = [read_numbers(column, "y") for column in columns]
    return values[0] if len(values) == 1 else np.column_stack(values)


def read_curves(y: Any) -> tuple[Array, tuple[str, ...] | None]:
    """A new array with a row for each column of y and NaN for a gap, and the columns' names."""
    refuse_lazy(y, "y")
    names = None
    if type(y) is np.ndarray and y.dtype.kind in "biuf":  # which spares a step for each column
        values = np.array(y.T, float, order="C")
    else:
        columns = split_columns(y, allow_vector=False)
        if labels := [c.label or j for j, c in enumerate(columns) if c.kind != "number"]:
            raise ValueError(f"y must hold numbers, but its columns {listed(labels)} do not.")
        values = np.array([column.values for column in columns])
        if all(column.label for column in columns):
            names = tuple(str(column.label) for column in columns)
    if np.isinf(values).any():
        curve, row = np.argwhere(np.isinf(values))[0].tolist()
        raise ValueError(
            f"Input y contains infinity, first in row {row} of column "
            f"{names[curve] if names else curve!r}. Use NaN for a gap."
        )
    return values, names


@saved("curves")
@dataclass(frozen=True)
class Curves:
    """The training data of k curves, in the rows of positive weight."""

    schema: Schema
    table: Array
    values: Array  # (k, n), with NaN for a gap
    weight: Array  # scaled to a mean of 1
    mean_weight: float
    names: tuple[Any, ...] | None = None
    noun: str = "column"  # what a curve is, in the user's table

    def __len__(self) -> int:
        return len(self.values)

    def data(self, curve: int) -> Data:
        """One curve, without its gaps. Those that have none share their table and weights."""
        y = self.values[curve]
        data = Data(self.schema, self.table, y, self.weight, self.mean_weight)
        if not (is_gap := np.isnan(y)).any():
            return data
        data = data.take(np.flatnonzero(~is_gap))
        mean = float(data.weight.mean()) if data.n else 1.0
        return replace(data, weight=data.weight / mean, mean_weight=self.mean_weight * mean)

    def groups(self) -> Iterator[Array]:
        """The positions of the curves that have the same gaps, for each set of gaps."""
        if not (is_gap := np.isnan(self.values)).any():
            return iter([np.arange(len(self))])
        found: dict[bytes, list[int]] = {}
        for curve, gaps in enumerate(np.packbits(is_gap, axis=1)):
            found.setdefault(gaps.tobytes(), []).append(curve)
        return map(np.array, found.values())

    def label(self, curve: int) -> Any:
        return self.names[curve] if self.names else int(curve)

    def describe(self, curves: list[int]) -> str:
        """Some curves, for the start of a message."""
        labels = listed([self.label(curve) for curve in sorted(curves)])
        return f"{self.noun.capitalize()}{'s' * (len(curves) > 1)} {labels}"
