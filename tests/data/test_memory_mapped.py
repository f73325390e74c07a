"""Arrays that stay on disk."""

import tracemalloc

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone

from splinesk import AdditiveSpline
from splinesk.terms import Factor, Spline


def test_a_memory_mapped_array_is_read_in_blocks(tmp_path):
    rng, n = np.random.default_rng(0), 1_500_000
    table = np.c_[rng.random((n, 5)), np.arange(n) % 3].astype("float32")
    y, model = (
        table[:, 0] ** 2 + rng.normal(size=n),
        AdditiveSpline([Spline(0), Factor(5)], n_basis=10),
    )
    np.save(tmp_path / "X.npy", table)
    tracemalloc.start()
    mapped = clone(model).fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < table.nbytes
    assert_allclose(mapped.predict(table[:99]), model.fit(table, y).predict(table[:99]), atol=1e-8)
