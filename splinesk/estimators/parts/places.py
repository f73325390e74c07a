"""Reading the places at which an indirectly observed function is wanted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.data.columns import Column, read_column, split_columns
from splinesk.data.containers import is_vector
from splinesk.data.names import feature_names
from splinesk.data.schema import check_complete


def read_places(s: Any, variables: Sequence[Any]) -> list[Column]:
    """A column for each variable. Several variables with names are found by name in a frame."""
    columns = [read_column(s)] if is_vector(s) else split_columns(s, allow_vector=False)
    count = len(variables)
    if len(columns) != count or not all(column.is_numeric for column in columns):
        wanted = "one column" if count == 1 else f"{count} columns, one for each variable,"
        raise ValueError(f"s must be {wanted} of numbers or dates.")
    names = feature_names(s)
    if count > 1 and names is not None and all(isinstance(name, str) for name in variables):
        if set(names) != set(variables):
            raise ValueError(f"s must have the columns {list(variables)}; got {list(names)}.")
        columns = [columns[list(names).index(name)] for name in variables]
    for column in columns:
        check_complete(column, "s")
    return columns


def as_points(columns: list[Column]) -> Array:
    return np.column_stack([column.values for column in columns])
