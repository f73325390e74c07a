"""Rows that come in parts: Dask collections, and arrays mapped from files.

Dask is imported only once one of its collections has been passed in.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import blocks
from splinesk._threads import in_threads
from splinesk.data.alignment import (
    aligned_parts,
    as_collection,
    is_array,
    partitions,
    shuffles,
    without_rows,
)
from splinesk.data.containers import as_array, refuse_lazy
from splinesk.data.training import check_length
from splinesk.exceptions import warn

_MAPPED_ROWS = 2**17  # in one part; a smaller array is simply read
_FAN_IN = 8


class Source(Protocol):
    """Functions receive one part's X, y and weights, and then that part's own extra argument."""

    def map(
        self, function: Callable[..., Any], extras: Sequence[Any] | None = None
    ) -> list[Any]: ...

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """Entry by entry. A part may return an empty tuple."""


def is_mapped(X: Any) -> bool:
    return isinstance(X, np.memmap) and len(X) > _MAPPED_ROWS


def add_up(results: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    total: tuple[Any, ...] = ()
    with np.errstate(invalid="ignore", over="ignore"):  # a failed step shows in the sums
        for result in filter(len, results):
            total = tuple(a + b for a, b in zip(total, result)) if total else result
    return total


class MappedSource:
    def __init__(self, X: Any, y: Any, weight: Any) -> None:
        refuse_lazy(y, "y")
        refuse_lazy(weight, "sample_weight")
        others: list[Any] = [
            value if value is None or np.isscalar(value) else as_array(value)
            for value in (y, weight)
        ]
        for name, value in zip(("y", "sample_weight"), others):
            if np.ndim(value):
                check_length(name, value, len(X))
        self._parts = [
            [value[rows] if np.ndim(value) else value for value in (X, *others)]
            for rows in blocks(len(X), _MAPPED_ROWS)
        ]

    def map(self, function: Callable[..., Any], extras: Sequence[Any] | None = None) -> list[Any]:
        parts = self._parts if extras is None else [[*p, e] for p, e in zip(self._parts, extras)]
        return list(in_threads(lambda part: function(*part), parts))

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        return add_up(in_threads(lambda part: function(*part), self._parts))


class DaskSource:
    """Work goes through the current Dask scheduler, with its retries and its dashboard."""

    def __init__(self, X: Any, y: Any, weight: Any) -> None:
        self._parts = aligned_parts(X, y, weight)

    def map(self, function: Callable[..., Any], extras: Sequence[Any] | None = None) -> list[Any]:
        import dask

        return list(dask.compute(*self._tasks(function, extras)))

    def sum(self, function: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """The adding is a tree on the workers, so one total comes back."""
        import dask

        tasks = self._tasks(function, None)
        while len(tasks) > 1:
            tasks = [dask.delayed(add_up)(tasks[group]) for group in blocks(len(tasks), _FAN_IN)]
        return tasks[0].compute()

    def _tasks(self, function: Callable[..., Any], extras: Sequence[Any] | None) -> list[Any]:
        import dask

        shared = dask.delayed(_Shipped(function), traverse=False)
        parts = self._parts if extras is None else [(*p, e) for p, e in zip(self._parts, extras)]
        return [dask.delayed(_Shipped.call)(shared, *part) for part in parts]


class _Shipped:
    """Makes a function one piece of data in the graph, so that it travels to each worker once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def call(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def map_rows(function: Callable[[Any], Any], X: Any) -> Any:
    """Apply a function of rows lazily. Returns a Dask array, or a tuple of them."""
    import dask
    import dask.array

    X = as_collection(X)
    if is_shuffled := bool(shuffles(X)):
        warn(
            "X comes from a Dask shuffle (merge, set_index or sort_values), which may order the "
            "rows differently each time it runs, so these predictions need not line up with the "
            "frame's rows. Call persist() on the frame first, or predict inside map_partitions.",
        )
    parts = partitions(X, is_shuffled)
    shared = dask.delayed(_Shipped(function), traverse=False)
    template = function(without_rows(X))
    lengths = X.chunks[0] if is_array(X) else [np.nan] * len(parts)
    results = [dask.delayed(_Shipped.call)(shared, part) for part in parts]

    def gather(like: Any, pieces: list[Any]) -> Any:
        arrays = [
            dask.array.from_delayed(p, (n, *like.shape[1:]), like.dtype)
            for p, n in zip(pieces, lengths)
        ]
        return dask.array.concatenate(arrays)

    if isinstance(template, tuple):
        return tuple(
            gather(like, [result[i] for result in results]) for i, like in enumerate(template)
        )
    return gather(template, results)
