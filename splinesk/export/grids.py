"""The rows of a term's table: where it is evaluated, and how those places are written."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_integer
from splinesk.bases.broken_line import BrokenLineBasis
from splinesk.bases.fixed import AVERAGE_LEVEL, JumpBasis, LineBasis
from splinesk.bases.products import Feature
from splinesk.data.columns import Column, from_days, read_column
from splinesk.data.containers import is_vector
from splinesk.data.schema import Field, find_column
from splinesk.estimators.view import View
from splinesk.export.subject import column_names, level_texts, unused_name

UNSEEN = "(unseen)"  # the row for any level that fit did not see

_POINTS = {1: 101, 2: 21, 3: 9}  # along each column, by the number of a term's curved columns
_FEWEST_POINTS = 5
_MOST_ROWS = 1_000_000
_SECONDS = 86_400

Axis = tuple[Array, list[Any]]  # places as the model encodes them, and as the table shows them


class Grid:
    """The user's `grid`, read against a model's columns."""

    def __init__(self, view: View, grid: Any, margins: Sequence[Feature]) -> None:
        self.fields, self.margins = view.schema.fields, margins
        self.count: int | None = None
        self.given: dict[int, Axis] = {}
        self.is_table = not (grid is None or np.isscalar(grid) or isinstance(grid, Mapping))
        if self.is_table and is_vector(grid) and not view.accepts_vector:
            raise ValueError("grid must say which column its values are for, as in {'age': ages}.")
        if self.is_table:
            used = {j for margin in margins for j in margin.columns}
            unused = set(range(len(self.fields))) - used
            columns = view.columns(grid, unused)
            self.given = {j: _read(self.fields[j], columns[j]) for j in used}
        elif isinstance(grid, Mapping):
            for key, values in grid.items():
                j = find_column(key, column_names(view))
                if np.ndim(values) != 1 or not len(values):
                    raise ValueError(f"grid[{key!r}] must be a list of one or more values.")
                self.given[j] = _read(self.fields[j], read_column(values))
        elif grid is not None:
            check_integer("grid, unless it is a dict or a table,", grid, 2)
            self.count = int(grid)

    def rows(self, name: str, margins: Sequence[Feature]) -> tuple[Array, dict[int, list[Any]]]:
        """An encoded table for a term of these margins, and what to show in each column."""
        columns = list(dict.fromkeys(j for margin in margins for j in margin.columns))
        if self.is_table:
            axes = [self.given[j] for j in columns]
            first = _distinct_rows(axes)
            index: Any = [first] * len(axes)
        else:
            axes = [self.given.get(j) or self._default(j, margins) for j in columns]
            sizes = [len(places) for places, _ in axes]
            if prod(sizes) > _MOST_ROWS:
                raise ValueError(
                    f"The table of {name!r} would have {prod(sizes):,} rows. Give its columns "
                    "fewer values in grid, or pass the rows that you need as grid."
                )
            index = np.indices(sizes).reshape(len(sizes), -1)
        table, shown = np.zeros((len(index[0]), len(self.fields)), order="F"), {}
        for j, (places, labels), rows in zip(columns, axes, index):
            table[:, j], shown[j] = places[rows], [labels[i] for i in rows]
        return table, shown

    def _default(self, column: int, margins: Sequence[Feature]) -> Axis:
        field = self.fields[column]
        if field.kind == "category":
            labels, codes = level_texts(field), np.arange(len(field.levels), dtype=float)
            if field.pools_others:
                return codes, labels
            return np.append(codes, AVERAGE_LEVEL - 1), [*labels, unused_name(UNSEEN, labels)]
        places = self._places(column, margins)
        places = np.append(places, np.nan) if field.takes_gaps else places
        return places, _shown(field, places)

    def _places(self, column: int, margins: Sequence[Feature]) -> Array:
        """Where straight lines between the rows will follow the term."""
        own: list[Any] = [margin.basis for margin in margins if column in margin.columns]
        is_date = self.fields[column].kind == "date"
        if all(isinstance(basis, BrokenLineBasis) for basis in own) and self.count is None:
            return np.unique(np.concatenate([basis.knots for basis in own]))
        knots = np.unique(np.concatenate([[], *_knots(column, self.margins)]))
        is_line = all(isinstance(basis, LineBasis | None) for basis in own)
        if len(knots) < 2:  # the model does not know the column's range
            start = np.floor(getattr(own[0], "centre", 0.0))
            return np.array([start, start + 1])
        if self.count is not None or is_line:
            places = np.linspace(knots[0], knots[-1], self.count or 2)
        else:
            curved = {j for m in margins for j in m.columns if any(map(len, _knots(j, [m])))}
            # Halfway between even steps and the knots' own spacing, which follows the data.
            along = (knots - knots[0]) / np.ptp(knots) + np.linspace(0, 1, len(knots))
            count = _POINTS.get(len(curved) or len(margins[0].columns), _FEWEST_POINTS)
            places = np.interp(np.linspace(0, 2, count), along, knots)
            if (knots == knots.round()).all():  # ages, say, or dates without times
                is_short = np.ptp(knots) < count
                places = np.arange(knots[0], knots[-1] + 1) if is_short else places.round()
        places = np.round(places * _SECONDS) / _SECONDS if is_date else places
        for place in (basis.place for basis in own if isinstance(basis, JumpBasis)):
            before = place - 1 / _SECONDS if is_date else np.nextafter(place, -np.inf)
            places = np.r_[places, before, place]
        return np.unique(places)


def _knots(column: int, margins: Sequence[Feature]) -> Iterator[Array]:
    """The places in a column that each basis records. They span its data, or one period."""
    for margin in (margin for margin in margins if column in margin.columns):
        basis: Any = getattr(margin.basis, "splines", margin.basis)
        if hasattr(basis, "centres"):
            yield basis.centres[:, margin.columns.index(column)]
            if period := getattr(basis.kernel, "period", None):
                yield np.array([0.0, period])
        elif hasattr(basis, "curve") and not callable(basis.curve):
            yield basis.curve[:, margin.columns.index(column)]
        else:
            yield getattr(basis, "breaks", getattr(basis, "knots", np.empty(0)))


def _read(field: Field, column: Column) -> Axis:
    places = field.encode(column)
    if field.kind != "category":
        return places, _shown(field, places)
    own = dict(zip(field.levels, level_texts(field)))
    levels = field.match(column.exact.tolist())
    return places, [own.get(level, str(level)) for level in levels]


def _shown(field: Field, places: Array) -> list[Any]:
    if field.kind != "date":
        return places.tolist()
    return from_days(places, np.dtype("datetime64[ms]")).tolist()


def _distinct_rows(axes: Sequence[Axis]) -> Array:
    """The first of each combination, in rising order. Pooled labels share a code, and all stay."""
    keys = []
    for places, labels in axes:
        keys.append(np.nan_to_num(places, nan=np.inf))
        if labels and isinstance(labels[0], str):
            keys.append(np.unique(np.array(labels, object), return_inverse=True)[1])
    return np.unique(np.column_stack(keys), axis=0, return_index=True)[1]
