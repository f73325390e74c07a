"""The switch for the compiled loops, which the extra `fast` provides.

Each has a NumPy twin that gives the same numbers to rounding, and that takes over at any trouble.
A module of loops imports numba, and has a function `try_out` that runs each loop of a variant.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

from splinesk._arrays import Array
from splinesk.exceptions import warn

_LOADING, _COMPILING = 0.5, 6.0  # about the seconds that each takes
_SOURCES = "_compiled.py", "*/compiled.py", "*/*/compiled.py", "*/*/duals.py", "*/*/coarsen.py"
_forgone: defaultdict[tuple[Any, ...], float] = defaultdict(float)


def compiled(module: str, *variant: Any, saving: float = 0.0) -> Any:
    """A module of compiled loops, by its path in the package; None if they are not to be used.

    `saving` is about the seconds that they would save in the work at hand. A process turns to them
    once it has forgone as much as the wait costs, and so takes at most twice the time of the better
    choice. The sum counts work and not time, so that a busy machine does not change the numbers.
    """
    switch, key = os.environ.get("SPLINESK_NUMBA"), (module, *variant)
    if switch == "0":
        return None
    if switch != "1":
        _forgone[key] += saving
        if _forgone[key] < _LOADING or (_forgone[key] < _COMPILING and not _is_on_disk(*key)):
            return None
    return _load(*key)


@cache
def _load(module: str, *variant: Any) -> Any:
    try:
        loops = _imported(module)
        loops.try_out(*variant)
    except Exception as error:  # numba and LLVM raise errors of many kinds
        with suppress(Exception):  # a damaged cache would otherwise fail every later process too
            for file in _files(module, *variant):
                file.unlink()
        if os.environ.get("SPLINESK_NUMBA") == "1":
            warn(f"SPLINESK_NUMBA is 1, but NumPy does the work, because numba failed: {error!r}")
        return None
    return loops


@cache
def _is_on_disk(module: str, *variant: Any) -> bool:
    try:
        return any(file.suffix == ".nbc" for file in _files(module, *variant))
    except Exception:
        return False


def _imported(module: str) -> Any:
    if import_module("numba").config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set.")
    return import_module(f"splinesk.{module}")


def _files(module: str, *variant: Any) -> list[Path]:
    """What numba's cache holds of a module's loops."""
    loops = [each for each in vars(_imported(module)).values() if hasattr(each, "py_func")]
    folders = {Path(loop.stats.cache_path) for loop in loops if loop.stats.cache_path}
    return [file for folder in folders for file in folder.glob(f"*{_tag(*variant)}*")]


@cache
def _tag(*variant: Any) -> str:
    """Part of a loop's name, and so of its files' names, that changes with whatever its code does.

    numba writes its index before the code, and numbers the files of one name. After a failed write,
    a shared name could lead to another variant's code. It also sees no changes in other files.
    """
    import llvmlite.binding as llvm
    import numba

    digest = sha256(repr((variant, numba.__version__, llvm.get_host_cpu_name())).encode())
    for file in (f for pattern in _SOURCES for f in sorted(Path(__file__).parent.glob(pattern))):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def jit(function: Callable[..., Any], *variant: Any) -> Any:
    """Compile at the first call, without the GIL, and keep the result on disk if possible."""
    import numba

    function.__qualname__ = f"{function.__name__}_{_tag(*variant)}"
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
