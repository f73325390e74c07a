"""Predictions and their covariance, for every estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.zoo import every_case

from splinesk.exceptions import TooLargeError


@every_case()
def test_no_rows_to_predict_give_empty_results(case):
    table, y, _ = case.data()
    model = case.model(lam=case.lam).fit(table, y)
    assert model.predict(table[:0], return_cov=True)[1].shape == (0, 0)
    assert model.predict_interval(table[:0], kind="simultaneous").shape == (0, 2)
    assert model.sample_y(table[:0], 3).shape == (0, 3)


@every_case()
def test_a_row_is_predicted_alike_alone_and_among_distant_rows(case):
    X, y, _ = case.data()
    model, row = case.model().fit(X, y), np.full((1, case.width), 0.37)
    far = 1e6 if case.has_units else 80
    together = model.predict(np.r_[row - far, row, row + far], return_std=True)
    assert_allclose(np.array(together)[:, 1:2], model.predict(row, return_std=True), rtol=1e-9)


@every_case()
def test_covariance_agrees_with_standard_errors(case):
    X, y, w = case.data()
    model, new = case.model().fit(X, y, w), np.r_[X[:3], case.data(9, seed=1)[0] * 1.4 - 0.2]
    covariance = model.predict(new, return_cov=True)[1]
    assert_allclose(np.diag(covariance), model.predict(new, return_std=True)[1] ** 2, rtol=1e-7)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9


@every_case()
def test_a_huge_covariance_is_refused_at_once(case):
    model = case.model().fit(*case.data())
    with pytest.raises(TooLargeError, match=r"GB.*return_std"):
        model.predict(np.zeros((10**6, case.width)), return_cov=True)


@every_case(lambda case: case.has_units)
def test_intervals_widen_beyond_the_data(case):
    model = case.model().fit(*case.data())
    for steps in np.linspace(1.2, 9, 8), np.linspace(-0.2, -8, 8):
        mean, std = model.predict(np.outer(steps, np.ones(case.width)), return_std=True)
        assert np.isfinite(mean).all()
        assert (np.diff(std) > 0).all()
