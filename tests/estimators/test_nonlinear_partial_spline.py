"""NonlinearPartialSpline and its parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support.samples import curve

from splinesk import NonlinearPartialSpline
from splinesk.exceptions import IdentifiabilityWarning

S = np.linspace(0, 1, 41)


def peak(X, params):
    return params[0] * np.exp(-(((X[:, 0] - params[1]) / params[2]) ** 2))


def test_infinite_lam_is_nonlinear_least_squares():
    X = S[:, None]
    y = peak(X, [2, 0.4, 0.2]) + 0.1 * curve(41)[1]
    model = NonlinearPartialSpline(peak, [1, 0.5, 0.1], lam=np.inf).fit(X, y)
    params, covariance = optimize.curve_fit(
        lambda X, *p: peak(X, p), X, y, [1, 0.5, 0.1], xtol=1e-14, ftol=1e-14
    )
    assert_allclose(
        [model.params_, model.params_std_], [params, np.sqrt(np.diag(covariance))], rtol=1e-5
    )


@pytest.mark.parametrize("width", [1, 2])
def test_parameters_are_recovered_beside_a_smooth_background(width):
    rng = np.random.default_rng(0)
    X = rng.random((500, width))
    y = peak(X, [2, 0.4, 0.03]) + np.sin(3 * X).sum(axis=1) + 0.05 * rng.normal(size=500)
    model = NonlinearPartialSpline(peak, [1, 0.43, 0.05]).fit(X, y)
    assert (np.abs(model.params_ - [2, 0.4, 0.03]) < 3 * model.params_std_).all()
    assert model.params_std_[0] < 0.05


def test_a_useless_parameter_is_named():
    with pytest.warns(IdentifiabilityWarning, match=r"params\[1\]"):
        model = NonlinearPartialSpline(lambda x, p: p[0] * x, [1, 5]).fit(*curve()[:2])
    assert (model.params_[1], model.params_std_[1]) == (pytest.approx(5), np.inf)


@pytest.mark.parametrize(("origin", "unit"), [(2e4, 1), (2e4, 1 / 24), (1.7e9, 3600)])
def test_a_parameter_may_be_far_larger_than_its_reach(origin, unit):
    def peak(x, params):
        return params[0] * np.exp(-(((x - params[1]) / params[2]) ** 2))

    t = np.linspace(0, 1, 200)
    y = peak(t, [2, 0.4, 0.03]) + np.sin(3 * t) + np.random.default_rng(0).normal(0, 0.05, 200)
    plain = NonlinearPartialSpline(peak, [1, 0.42, 0.04]).fit(t, y)
    moved = NonlinearPartialSpline(peak, [1, origin + 0.42 * unit, 0.04 * unit])
    moved.fit(origin + unit * t, y)
    assert_allclose((moved.params_ - [0, origin, 0]) / [1, unit, unit], plain.params_, 1e-3)
    assert_allclose(moved.params_std_ / [1, unit, unit], plain.params_std_, 1e-2)
