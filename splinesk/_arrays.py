"""Array conventions shared by every layer: the type, blocks of rows, and the memory guard."""

import ctypes
import os
from collections.abc import Iterator
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splinesk.exceptions import TooLargeError

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)

_PACKED_FROM = 20_000  # values to sort
_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say, and the user has not
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def blocks(n: int, size: int) -> Iterator[slice]:
    """Cut `range(n)` into consecutive slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def even_blocks(n: int, size: float) -> list[slice]:
    """As few slices as `blocks` makes, but of nearly equal lengths."""
    return list(blocks(n, ceil(n / ceil(n / size)))) if n else []


def sort_order(x: Array) -> tuple[Array, Array]:
    """`argsort` of finite values, and the sorted values.

    NumPy sorts integers several times as fast as it finds an order. So each value's leading bits
    and its position are packed into one integer, and the few near-ties are put right afterwards.
    """
    if len(x) > _PACKED_FROM and 0 < (span := float(x.max()) - float(low := x.min())) < np.inf:
        bits = len(x).bit_length()
        keys = ((x - low) / span * 2.0 ** (62 - bits)).astype(np.int64)
        keys <<= bits
        keys |= np.arange(len(x))
        keys.sort()
        order = keys & (2**bits - 1)
        values = x.take(order)
        descents = np.flatnonzero(values[1:] < values[:-1])
        if len(descents) < len(x) / 100:
            leading = np.unique(keys[descents] >> bits) << bits
            starts, stops = keys.searchsorted(leading), keys.searchsorted(leading + 2**bits)
            counts = stops - starts
            tied = np.repeat(stops - counts.cumsum(), counts) + np.arange(counts.sum())
            mended = tied[values[tied].argsort()]
            order[tied], values[tied] = order[mended], values[mended]
            return order, values
    order = x.argsort()
    return order, x.take(order)


def require_memory(n_floats: float, what: str, way_out: str) -> None:
    """Refuse work whose arrays would fill more than three quarters of the memory."""
    needed = 8.0 * n_floats
    if needed > 2**27 and needed > 0.75 * (limit := _memory_limit()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.1f} GB of memory, and this process can have "
            f"{limit / 2**30:,.1f} GB in all. {way_out}"
        )


def _memory_limit() -> float:
    """The user's limit, or else the least of the machine's, the container's and the process's."""
    if given := os.environ.get("SPLINESK_MEMORY_GB"):
        if not (given.replace(".", "", 1).isdecimal() and float(given) > 0):
            raise ValueError(f"SPLINESK_MEMORY_GB must be a positive number; got {given!r}.")
        return float(given) * 2**30
    if windows := getattr(ctypes, "windll", None):
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then the total memory
        return status[1] if windows.kernel32.GlobalMemoryStatusEx(status) else _ASSUMED_MEMORY
    try:
        import resource
    except ImportError:
        return _ASSUMED_MEMORY
    limits = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limit for limit in limits if limit > 0)
