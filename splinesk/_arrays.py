"""Array conventions shared by every layer: the type, blocks of rows, and the memory guard."""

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

_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def blocks(n: int, size: int) -> Iterator[slice]:
    """Cut `range(n)` into consecutive slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def even_blocks(n: int, size: float) -> list[slice]:
    """As few slices as `blocks` makes, but of nearly equal lengths."""
    return list(blocks(n, ceil(n / ceil(n / size)))) if n else []


def require_memory(n_floats: float, what: str, way_out: str) -> None:
    """Refuse work whose arrays would fill more than three quarters of the memory."""
    needed = 8.0 * n_floats
    if needed > 2**27 and needed > 0.75 * (limit := _memory_limit()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.1f} GB of memory, and this process can have "
            f"{limit / 2**30:,.1f} GB in all. {way_out}"
        )


def _memory_limit() -> int:
    """The least of the machine's memory, the container's limit and the process's limit."""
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
