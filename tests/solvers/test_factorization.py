"""The dense factorization, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splinesk.solvers.factorization import DenseCholesky


@pytest.mark.parametrize("size", [1, 7, 80])
@pytest.mark.parametrize("decades", [0, 40], ids=["one scale", "far scales"])
def test_every_member_is_numpys(size, decades):
    rng = np.random.default_rng(0)
    columns, right = rng.normal(size=(size, 30)), rng.normal(size=(size, 3))
    plain = columns @ columns.T + np.diag(rng.uniform(0.5, 2, size))
    inverse, units = np.linalg.inv(plain), 10 ** rng.uniform(-decades, decades, (size, 1))
    gram = columns @ columns.T * units * units.T
    untouched = gram.copy()
    factor = DenseCholesky.of(gram, np.diag(plain) * units[:, 0] ** 2)
    root = factor.inverse_root * units
    assert factor.logdet == pytest.approx(np.linalg.slogdet(plain)[1] + 2 * np.log(units).sum())
    assert_allclose(root @ root.T, inverse, atol=1e-12)
    assert_allclose(factor.inverse_diagonal * units[:, 0] ** 2, np.diag(inverse))
    assert_allclose(factor.solve(right * units) * units, np.linalg.solve(plain, right))
    assert_allclose(factor.solve(right[:, 0]), factor.solve(right)[:, 0])
    assert_array_equal(gram, untouched)


@pytest.mark.parametrize("diagonal", [1.0, 2.0], ids=["indefinite", "singular"])
def test_a_matrix_that_is_not_positive_definite_has_no_factor(diagonal):
    assert DenseCholesky.of(np.full((2, 2), 4.0), np.full(2, diagonal**2)) is None
