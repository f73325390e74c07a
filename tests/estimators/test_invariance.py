"""Row order, units and refits leave the automatic fit of every estimator as it is."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from support.assertions import assert_same_fit
from support.gallery import GALLERY, every_exhibit, outputs
from support.zoo import every_case

from splinesk import gcv_scorer


@every_exhibit
def test_zero_weights_other_containers_and_refits_change_no_exhibit(exhibit):
    X, y = exhibit.data()
    model = exhibit.model().fit(*exhibit.data(50, seed=3))
    expected = outputs(model.fit(X, y), X)
    assert_array_equal(outputs(exhibit.model().fit(X, y), X), expected)
    wild = X[:2].apply(lambda column: column * 1e30 if column.dtype == float else column)
    model.fit(pd.concat([wild, X]), np.r_[y[:2], y], np.r_[0, 0, np.ones(len(y))])
    assert_allclose(outputs(model, X), expected, rtol=1e-9)
    polars = pl.DataFrame({name: column.to_numpy() for name, column in X.items()})
    assert_allclose(outputs(model.fit(polars, y.tolist()), polars), expected, rtol=1e-9)
    assert gcv_scorer(make_pipeline(exhibit.model()).fit(X, y), X, y) == pytest.approx(-model.gcv_)


@pytest.mark.parametrize("name", sorted(set(GALLERY) - {"ar1", "varying ar1"}))
def test_row_order_and_companions_change_no_exhibit(name):
    X, y = GALLERY[name].data()
    model, turned = (GALLERY[name].model().fit(X[::step], y[::step]) for step in (1, -1))
    assert_allclose(outputs(turned, X), outputs(model, X), rtol=1e-4, atol=1e-5)
    assert_allclose(model.predict_interval(X[:1]), model.predict_interval(X)[:1], rtol=1e-6)


def line(X, params):
    return params[0] + params[1] * X[:, 0]


@every_case()
def test_row_order_does_not_matter_and_inputs_are_untouched(case):
    X, y, w = case.data()
    rows = np.argsort(-X[:, 0])
    inputs = X[rows], y[rows], w[rows]
    for array in inputs:
        array.flags.writeable = False
    model = case.model().fit(*inputs)
    assert_same_fit(model, X, case.model().fit(X, y, w))
    assert_allclose(model.predict(inputs[0]), model.predict(X)[rows])


@every_case(lambda case: case.has_units)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1.7e9), (1e3, 5e6)])
def test_the_units_of_x_do_not_matter(case, scale, shift):
    X, y, _ = case.data()
    moved = X * scale + shift
    assert_same_fit(case.model().fit(moved, y), moved, case.model().fit(X, y), X, 1e-5)


@every_case()
@pytest.mark.parametrize(("scale", "shift"), [(1e-14, 0), (1e14, 0), (1, 1e9)])
def test_the_fit_follows_the_units_of_y(case, scale, shift):
    X, y, _ = case.data()
    model, plain = case.model(), case.model()
    if hasattr(model, "p0"):  # it has the units of y, and only a baseline in func is unpenalized
        model.set_params(func=line, p0=[shift, scale])
        plain.set_params(func=line, p0=[0, 1])
    model, plain = model.fit(X, y * scale + shift), plain.fit(X, y)
    assert model.df_ == pytest.approx(plain.df_, rel=1e-5)
    assert_allclose((model.predict(X) - shift) / scale, plain.predict(X), atol=1e-5)


@every_case()
def test_the_chosen_lam_gives_the_same_fit_again(case):
    X, y, w = case.data()
    model = case.model().fit(X, y, w)
    assert_same_fit(case.model(lam=model.lam_).fit(X, y, w), X, model)
