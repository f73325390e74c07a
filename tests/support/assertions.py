"""Comparisons of fitted models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


def assert_same_fit(model, X, expected, X_expected=None, tolerance=1e-6):
    X_expected = X if X_expected is None else X_expected
    assert model.df_ == pytest.approx(expected.df_, rel=tolerance)
    limits = expected.predict_interval(X_expected)
    assert_allclose(model.predict_interval(X), limits, rtol=0, atol=tolerance)


def rms(errors):
    """The root mean square. Unlike the standard deviation, it sees a constant error."""
    return np.sqrt(np.mean(np.square(errors)))
