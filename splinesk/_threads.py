"""Threads for work on blocks of rows, where NumPy and SciPy release the GIL.

The number of threads is the one that BLAS may use, so `OMP_NUM_THREADS`, `threadpoolctl` and
joblib's limits on its workers all apply, and nothing is oversubscribed under `n_jobs`.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8  # beyond this the GIL is the limit


class _Hold:
    """BLAS limits belong to the process, so the first holder sets them and the last lifts them."""

    lock = threading.Lock()
    count = 0
    threads = 1
    limiter: Any = None


@contextmanager
def serial_blas(wanted: bool = True) -> Iterator[None]:
    """Keep BLAS to one thread. On small matrices its threads only get in each other's way."""
    if not wanted or (blas := _blas()) is None:
        yield
        return
    with _Hold.lock:
        if _Hold.count == 0:
            _Hold.threads = min(
                (library.num_threads for library in blas.lib_controllers), default=1
            )
            _Hold.limiter = blas.limit(limits=1)
        _Hold.count += 1
    try:
        yield
    finally:
        with _Hold.lock:
            _Hold.count -= 1
            if _Hold.count == 0:
                _Hold.limiter.restore_original_limits()


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, in order, with only a few results held at a time. Worker threads do not nest."""
    if len(items) < 4 or threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return
    with serial_blas():
        threads = min(_Hold.threads, _MOST_THREADS)
        if threads == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(threads) as pool:
            pending: deque[Future[R]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()


@cache
def _blas() -> Any:
    """threadpoolctl comes with scikit-learn. Without it everything runs in one thread."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController().select(user_api="blas")
