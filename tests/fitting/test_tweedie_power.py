"""`power="auto"`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splinesk as sk
from splinesk.exceptions import SmoothingWarning


def claims(power, n=3000):
    """A Poisson number of gamma amounts, with a dispersion of 1."""
    rng = np.random.default_rng(0)
    X = rng.random((n, 1))
    mean = np.exp(np.sin(6 * X[:, 0]))
    counts = rng.poisson(mean ** (2 - power) / (2 - power))
    return X, rng.gamma(counts * (2 - power) / (power - 1), (power - 1) * mean ** (power - 1))


@pytest.mark.parametrize("kind", [sk.PenalizedGLM, sk.SplineRegressor])
@pytest.mark.parametrize("power", [1.15, 1.5, 1.8])
def test_the_power_is_recovered_in_any_units(kind, power):
    X, y = claims(power)
    found = [kind(family="tweedie", power="auto").fit(X, y * unit).power_ for unit in (1, 1e6)]
    assert found[0] == pytest.approx(power, abs=0.02)
    assert found[1] == pytest.approx(found[0], abs=0.005)  # its standard error


def test_the_fit_is_that_at_the_estimated_power():
    X, y = claims(1.3, 500)
    model = sk.PenalizedGLM(family="tweedie", power="auto").fit(X, y)
    fixed = sk.PenalizedGLM(family="tweedie", power=model.power_).fit(X, y)
    assert_allclose(model.predict(X), fixed.predict(X))
    assert model.summary().facts["power"] == fixed.power_
    with pytest.raises(ValueError, match="estimates its power"):
        sk.gcv_scorer(model, X, y)


def test_a_power_at_the_end_of_its_range_warns():
    rng = np.random.default_rng(0)
    with pytest.warns(SmoothingWarning, match="Try family='gamma'"):
        sk.PenalizedGLM(family="tweedie", power="auto").fit(
            rng.random((300, 1)), rng.wald(1, 1, 300)
        )
