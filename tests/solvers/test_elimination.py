"""Block elimination, against the dense solver."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from splinesk.solvers.levels.gram import Layout, LevelGram
from splinesk.solvers.levels.ridge import LevelEquations
from splinesk.solvers.reduced.normal_equations import NormalEquations
from splinesk.solvers.reduced.ridge import solve_ridge


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(1, 3), st.integers(2, 60))
def test_the_sums_and_their_derivatives_are_the_dense_ones(seed, n_crossed, n_blocked, levels):
    rng, n = np.random.default_rng(seed), 180
    basis, y = np.c_[np.ones(n), rng.normal(size=(n, 3))], rng.normal(size=n)
    own = np.eye(levels)[np.arange(n) % levels]
    runs = [np.eye(5)[rng.permutation(n) % 5] for _ in range(n_crossed)]
    runs += [own * rng.normal(size=(n, 1)) ** k for k in range(n_blocked)]
    sizes, Z = [run.shape[1] for run in runs], np.hstack(runs)
    layout = Layout(sizes, 5 * n_crossed, np.tile(np.arange(levels), n_blocked))
    rhos = rng.uniform(-4, 6, len(runs) + 1)

    def solve(kind, gram, columns):
        groups = np.r_[-1, -1, 0, 0, np.repeat(1 + np.arange(len(runs)), sizes)]
        origin = np.zeros(len(groups))
        return solve_ridge(kind(n, gram, y @ columns, y @ y, origin, groups, len(rhos)), rhos)

    gram = LevelGram(layout, basis.T @ basis, Z.T @ basis, sparse.csr_array(Z.T @ Z))
    found = solve(LevelEquations, gram, np.c_[basis, Z])
    columns = np.c_[basis, Z]
    expected = solve(NormalEquations, columns.T @ columns, columns)
    assert_allclose(found.coef, expected.coef, atol=1e-8)
    for name in "rss", "df", "quad", "logdet":
        jets = getattr(found.jets(), name), getattr(expected.jets(), name)
        for part in "value", "gradient", "hessian":
            assert_allclose(*(getattr(jet, part) for jet in jets), atol=1e-7, err_msg=name)
