"""What `sample_weight` means, for every estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.assertions import assert_same_fit
from support.zoo import every_case


@every_case()
def test_rows_of_weight_zero_are_absent(case):
    X, y, w = case.data()
    wild = np.r_[X, np.full((3, case.width), 1e300)], np.r_[y, 1e300, -1e300, 0], np.r_[w, 0, 0, 0]
    model, plain = case.model().fit(*wild), case.model().fit(X, y, w)
    assert_same_fit(model, X, plain, tolerance=1e-12)
    assert model.gcv_ == pytest.approx(plain.gcv_)


@every_case()
@pytest.mark.parametrize("scale", [1e6, 1 / 240])
def test_the_scale_of_the_weights_changes_only_the_noise_variance(case, scale):
    X, y, w = case.data()
    model, plain = case.model().fit(X, y, w * scale), case.model().fit(X, y, w)
    assert_same_fit(model, X, plain)
    assert model.noise_variance_ == pytest.approx(plain.noise_variance_ * scale)
    assert model.gcv_ == pytest.approx(plain.gcv_)


@every_case()
@pytest.mark.filterwarnings("ignore:.* are copies of others")
def test_integer_weights_are_repeats_at_a_fixed_lam(case):
    X, y, w = case.data()
    rows = np.repeat(np.arange(len(y)), w.astype(int))
    weighted = case.model(lam=case.lam).fit(X, y, w)
    repeated = case.model(lam=case.lam).fit(X[rows], y[rows])
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-8)
