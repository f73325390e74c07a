"""Terms given by a kernel: kriging, thin plates and the sphere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern
from support.dense import assert_matches, polynomials, thin_plate_kernel
from support.reference import NEW, X, Y

from splinesk import AdditiveSpline, SphericalSpline
from splinesk.terms import Kernel, Sphere, ThinPlate


def test_kriging_and_thin_plate_terms_match_dense():
    matern, low, span = Matern(0.3, nu=1.5), X[:, 1:].min(axis=0), np.ptp(X[:, 1:], axis=0)

    def kernel(s, t):
        plate = thin_plate_kernel((s[:, 1:] - low) / span, (t[:, 1:] - low) / span, 2)
        return matern(s[:, :1], t[:, :1]) / 1e-2 + plate / 1e-3

    terms = [Kernel(0, matern, lam=1e-2), ThinPlate([1, 2], lam=1e-3, n_basis="all")]
    model = AdditiveSpline(terms).fit(X, Y)
    assert_matches(model, kernel, lambda s: polynomials(s[:, 1:], 2), X, Y, None, NEW, 1.0)


def test_a_sphere_term_is_the_spherical_spline():
    places = X[:, :2] * [180, 360] - [90, 0]
    model = AdditiveSpline([Sphere([0, 1])], n_basis="all").fit(places, Y)
    spline = SphericalSpline().fit(places, Y)
    assert model.lam_[0] == pytest.approx(spline.lam_, rel=1e-4)
    assert_allclose(model.predict_interval(places), spline.predict_interval(places), atol=1e-4)
