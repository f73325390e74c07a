"""Threads for work on blocks of rows, where NumPy and SciPy release the GIL.

The number of threads is the one that BLAS may use, so `OMP_NUM_THREADS`, `threadpoolctl` and
joblib's limits on its workers all apply, and nothing is oversubscribed under `n_jobs`.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8  # beyond this the GIL is the limit


class _Hold:
    """BLAS limits may belong to the process, so one caller at a time sets and lifts them."""

    lock = threading.Lock()
    threads = 1  # that BLAS could use before the holder came


@contextmanager
def serial_blas(wanted: bool = True) -> Iterator[None]:
    """Keep BLAS to one thread. On small matrices its threads only get in each other's way.

    threadpoolctl lets only the thread that set a limit lift it, and frees other threads to set
    theirs only when it leaves its context. So the hold is never handed on to another thread.
    """
    if not wanted or (blas := _blas()) is None or not _Hold.lock.acquire(blocking=False):
        yield
        return
    with ExitStack() as stack:
        stack.callback(_Hold.lock.release)
        before = _thread_counts(blas)
        _Hold.threads = min(before)
        if max(before) > 1:
            limit = stack.enter_context(ExitStack())
            limit.enter_context(blas.limit(limits=1))
            if _thread_counts(blas) == before:
                limit.close()  # another thread's limit rules, and must not be restored after it
        yield


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, in order, with only a few results held at a time. Worker threads do not nest."""
    if len(items) < 4 or threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return
    with serial_blas():
        threads = min(_Hold.threads if _blas() else _threads_allowed(), _MOST_THREADS)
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


def _threads_allowed() -> int:
    """For a BLAS that threadpoolctl cannot see, such as Apple's. joblib sets these variables."""
    from joblib import cpu_count

    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"))
    return max(min([cpu_count(), *(int(limit) for limit in limits if limit.isdigit())]), 1)


def _thread_counts(blas: Any) -> list[int]:
    return [library.num_threads or 1 for library in blas.lib_controllers] or [1]


@cache
def _blas() -> Any:
    """threadpoolctl comes with scikit-learn. None if it is missing, or finds no BLAS."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    found = ThreadpoolController().select(user_api="blas")
    return found if found.lib_controllers else None
