"""The switch for the compiled loops, which the extra `fast` provides.

Each has a NumPy twin that gives the same numbers to rounding. Their modules import numba, so they
are loaded only when a fit first needs one.
"""

import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from splinesk._arrays import Array


def compiled(module: str) -> Any:
    """A module of compiled loops, by its path in the package; None if they are not to be used."""
    return None if os.environ.get("SPLINESK_NUMBA") == "0" else _load(module)


@cache
def _load(module: str) -> Any:
    try:
        import_module("numba")
    except ImportError:
        return None
    return import_module(f"splinesk.{module}")


def jit(function: Callable[..., Any]) -> Any:
    """Compile at the first call, without the GIL, and keep the result on disk if possible."""
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of compiled loops, which must be part of their body to keep values in registers."""
    import numba

    return numba.njit(inline="always", error_model="numpy")(function)


def plain(array: Array) -> Array:
    """In the one layout that the loops are built for: numba compiles anew for each other one."""
    is_plain = array.dtype == float and array.flags.c_contiguous and array.flags.writeable
    return array if is_plain else array.astype(float, "C")
