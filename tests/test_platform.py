"""When numba is used, what happens if it fails, and the limits of the machine."""

import ctypes
import threading
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
from support.processes import run_python
from support.samples import curve

from splinesk import SmoothingSpline, _arrays, _compiled, _threads
from splinesk.exceptions import TooLargeError

FIT = """
import sys, numpy as np, splinesk
x, noise = np.random.default_rng(0).random((2, 200))
model = splinesk.SmoothingSpline().fit(x, np.sin(6 * x) + (noise - 0.5) / 3)
print(model.score(x, np.sin(6 * x)) > 0.99, "numba" in sys.modules)
"""
LOOK_UP = "from splinesk._compiled import compiled; print(compiled('bases.compiled') is not None)"


def test_one_small_fit_does_not_load_numba():
    assert run_python(FIT, SPLINESK_NUMBA="").split() == ["True", "False"]


def test_numba_may_be_switched_off_by_its_own_variable():
    assert run_python(FIT, NUMBA_DISABLE_JIT="1", SPLINESK_NUMBA="1").split()[0] == "True"


def test_a_numba_that_cannot_load_is_not_used(tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('Could not load the LLVM library')")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + FIT
    assert run_python(program, SPLINESK_NUMBA="1").split()[0] == "True"


def test_a_damaged_cache_costs_only_one_process_its_loops(tmp_path):
    def is_compiled():
        return run_python(LOOK_UP, SPLINESK_NUMBA="1", NUMBA_CACHE_DIR=str(tmp_path)).strip()

    assert is_compiled() == "True"
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [is_compiled(), is_compiled()] == ["False", "True"]


def test_each_order_has_files_of_its_own():
    from splinesk.solvers.state_space.compiled import _filter

    variants = [(m, is_single) for m in (1, 2) for is_single in (True, False)]
    assert len({_filter(*each).py_func.__qualname__ for each in variants}) == 4


@pytest.mark.parametrize(("is_on_disk", "calls"), [(True, 2), (False, 24)])
def test_a_process_turns_to_the_loops_when_they_repay_the_wait(monkeypatch, is_on_disk, calls):
    monkeypatch.delenv("SPLINESK_NUMBA")
    monkeypatch.setattr(_compiled, "_forgone", defaultdict(float))
    monkeypatch.setattr(_compiled, "_is_on_disk", lambda *_: is_on_disk)
    used = [_compiled.compiled("bases.compiled", saving=0.25) is not None for _ in range(30)]
    assert used == [False] * (calls - 1) + [True] * (31 - calls)


def test_the_memory_can_be_given(monkeypatch):
    x, y, _ = curve(100)
    model = SmoothingSpline().fit(x, y)
    monkeypatch.setenv("SPLINESK_MEMORY_GB", "0.5")
    with pytest.raises(TooLargeError, match=r"0\.5 GB in all"):
        model.predict(np.linspace(0, 1, 5000), return_cov=True)
    monkeypatch.setenv("SPLINESK_MEMORY_GB", "lots")
    with pytest.raises(ValueError, match="SPLINESK_MEMORY_GB"):
        model.predict(np.linspace(0, 1, 5000), return_cov=True)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def status(buffer):
        assert buffer[0] == ctypes.sizeof(buffer)
        buffer[1] = 3 * 2**30
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert _arrays._memory_limit() == 3 * 2**30


@pytest.mark.parametrize(("limit", "is_threaded"), [("", True), ("1", False)])
def test_a_blas_that_cannot_be_seen_leaves_the_threads_to_the_machine(
    monkeypatch, limit, is_threaded
):
    monkeypatch.setattr(_threads, "_blas", lambda: None)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.setattr(threading, "main_thread", threading.current_thread)
    used = set(_threads.in_threads(lambda _: threading.current_thread(), range(8)))
    assert (threading.current_thread() not in used) == is_threaded
