"""SphericalSpline against its Legendre series."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from support.dense import assert_matches
from support.samples import cartesian, globe

from splinesk import SphericalSpline


@pytest.mark.parametrize(
    ("order", "terms", "tolerance"), [(2, 20_000, 1e-6), (3, 3000, 1e-7), (4, 500, 1e-7)]
)
def test_sphere_matches_the_legendre_series(order, terms, tolerance):
    degree = np.arange(1.0, terms)
    coef = np.r_[0, (2 * degree + 1) / (4 * np.pi) / (degree * (degree + 1)) ** order]

    def kernel(s, t):
        return legendre.legval(np.clip(cartesian(s) @ cartesian(t).T, -1, 1), coef)

    X, y = globe(40)
    new = np.array([[90, 0], [-90, 33], [10, 180], [0, 0.0]])
    model = SphericalSpline(order, lam=1e-4).fit(X, y)
    assert_matches(model, kernel, lambda s: np.ones((len(s), 1)), X, y, None, new, 1e-4, tolerance)


@pytest.mark.parametrize("n_basis", ["auto", 50])
def test_sphere_has_no_seam(n_basis):
    model = SphericalSpline("auto", n_basis=n_basis).fit(*globe())
    for same in [[20, 180], [20, -180], [20, 540]], [[90, 0], [90, 123], [90 - 1e-9, -50]]:
        limits = model.predict_interval(same)
        assert_allclose(limits, limits[[0, 0, 0]], atol=1e-7)


def test_swapped_coordinates_are_caught():
    X, y = globe()
    with pytest.raises(ValueError, match="latitude, then longitude"):
        SphericalSpline().fit(X[:, ::-1], y)
