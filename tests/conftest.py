import os

import pytest

# The test matrices are small, and the suite runs in parallel processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Otherwise a process would change loops between two fits that a test compares.
os.environ.setdefault("SPLINESK_NUMBA", "1")


@pytest.fixture
def numpy_loops(monkeypatch):
    """Turns the compiled loops off."""
    monkeypatch.setenv("SPLINESK_NUMBA", "0")


@pytest.fixture(params=["compiled", "numpy"])
def either_loops(request, monkeypatch):
    """Runs a test with the compiled loops, and again with their NumPy twins."""
    monkeypatch.setenv("SPLINESK_NUMBA", "1" if request.param == "compiled" else "0")
