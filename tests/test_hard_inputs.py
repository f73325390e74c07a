"""Inputs that break spline libraries, against every estimator."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from zoo import every_case

from splinesk.exceptions import TooLargeError


def assert_same_fit(model, X, expected, X_expected=None, tolerance=1e-6):
    X_expected = X if X_expected is None else X_expected
    assert model.df_ == pytest.approx(expected.df_, rel=tolerance)
    limits = expected.predict_interval(X_expected)
    assert_allclose(model.predict_interval(X), limits, rtol=0, atol=tolerance)


def line(X, params):
    return params[0] + params[1] * X[:, 0]


def named(X):
    return {f"c{i}": column for i, column in enumerate(X.T)}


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


@every_case()
def test_the_model_keeps_no_view_of_its_inputs(case):
    X, y, w = case.data()
    model, new = case.model().fit(X, y, w), X[:9].copy()
    before = model.predict_interval(new)
    X[:], y[:], w[:] = 0, 0, 0
    assert_array_equal(model.predict_interval(new), before)


@every_case(lambda case: case.has_units)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1.7e9), (1e3, 5e6)])
def test_units_of_x(case, scale, shift):
    X, y, _ = case.data()
    moved = X * scale + shift
    assert_same_fit(case.model().fit(moved, y), moved, case.model().fit(X, y), X, 1e-5)


@every_case()
@pytest.mark.parametrize(("scale", "shift"), [(1e-14, 0), (1e14, 0), (1, 1e9)])
def test_units_of_y(case, scale, shift):
    X, y, _ = case.data()
    model, plain = case.model(), case.model()
    if hasattr(model, "p0"):  # it has the units of y, and only a baseline in func is unpenalized
        model.set_params(func=line, p0=[shift, scale])
        plain.set_params(func=line, p0=[0, 1])
    model, plain = model.fit(X, y * scale + shift), plain.fit(X, y)
    assert model.df_ == pytest.approx(plain.df_, rel=1e-5)
    assert_allclose((model.predict(X) - shift) / scale, plain.predict(X), atol=1e-5)


@every_case()
@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_constant_y(case, value):
    X, _, w = case.data()
    model = case.model().fit(X, np.full(len(X), value), w)
    assert_allclose(model.predict_interval(X), value, rtol=1e-12, atol=1e-12)


@every_case(lambda case: case.has_line)
def test_linear_y(case):
    X = case.data()[0]
    y = 0.3 + 1.7 * X.sum(axis=1)
    model = case.model().fit(X, y)
    assert_allclose(model.predict_interval(X), np.c_[y, y], atol=1e-9)
    assert model.df_ == pytest.approx(case.model(lam=np.inf).fit(X, y).df_, abs=1e-3)


@every_case()
def test_rows_of_weight_zero_are_absent(case):
    X, y, w = case.data()
    wild = np.r_[X, np.full((3, case.width), 1e300)], np.r_[y, 1e300, -1e300, 0], np.r_[w, 0, 0, 0]
    model, plain = case.model().fit(*wild), case.model().fit(X, y, w)
    assert_same_fit(model, X, plain, tolerance=1e-12)
    assert model.gcv_ == pytest.approx(plain.gcv_)


@every_case()
@pytest.mark.parametrize("scale", [1e6, 1 / 240])
def test_scale_of_weights(case, scale):
    X, y, w = case.data()
    model, plain = case.model().fit(X, y, w * scale), case.model().fit(X, y, w)
    assert_same_fit(model, X, plain)
    assert model.noise_variance_ == pytest.approx(plain.noise_variance_ * scale)
    assert model.gcv_ == pytest.approx(plain.gcv_)


@every_case()
def test_integer_weights_are_repeats_at_a_fixed_lam(case):
    X, y, w = case.data()
    rows = np.repeat(np.arange(len(y)), w.astype(int))
    weighted = case.model(lam=case.lam).fit(X, y, w)
    repeated = case.model(lam=case.lam).fit(X[rows], y[rows])
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-8)


@every_case()
def test_the_chosen_lam_gives_the_same_fit_again(case):
    X, y, w = case.data()
    model = case.model().fit(X, y, w)
    assert_same_fit(case.model(lam=model.lam_).fit(X, y, w), X, model)


def spoil(array, value):
    array = array.copy()
    array[3] = value
    return array


FAULTS = {
    "NaN in X": (lambda X, y, w: (spoil(X, np.nan), y, w), "X contains NaN"),
    "inf in X": (lambda X, y, w: (spoil(X, np.inf), y, w), "X contains .*inf"),
    "NaN in y": (lambda X, y, w: (X, spoil(y, np.nan), w), "y contains NaN"),
    "NaN weight": (lambda X, y, w: (X, y, spoil(w, np.nan)), "sample_weight contains NaN"),
    "negative weight": (lambda X, y, w: (X, y, spoil(w, -1)), "sample_weight .* negative"),
    "no weight": (lambda X, y, w: (X, y, 0 * w), "sample_weight is zero"),
    "no rows": (lambda X, y, w: (X[:0], y[:0], None), "X has no rows"),
    "one row": (lambda X, y, w: (X[:1], y[:1], None), "at least 2"),
    "short y": (lambda X, y, w: (X, y[1:], w), "X and y"),
    "short weights": (lambda X, y, w: (X, y, w[1:]), "X and sample_weight"),
    "text y": (lambda X, y, w: (X, y.astype(str), w), "y must hold numbers"),
    "numbers as text": (
        lambda X, y, w: (pd.DataFrame(named(X)).assign(c0=spoil(y.astype(str), "n/a")), y, w),
        "'c0'",
    ),
    "missing nullable": (
        lambda X, y, w: (pd.DataFrame(named(spoil(X, np.nan))).astype("Float64"), y, w),
        "X contains NaN",
    ),
}


@every_case()
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_data_is_named_and_leaves_nothing_fitted(case, fault):
    change, message = FAULTS[fault]
    model = case.model(lam=case.lam).fit(*case.data())
    with pytest.raises(ValueError, match=message):
        model.fit(*change(*case.data()))
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@every_case()
@pytest.mark.parametrize(
    "parameters",
    [
        {"lam": -1},
        {"lam": np.nan},
        {"lam": "auto"},
        {"criterion": "aic"},
        {"criterion": "ubr"},
        {"df_cost": 0},
        {"noise_variance": 0},
        {"max_df_fraction": 1.5},
        {"n_basis": 0},
        {"n_basis": "many"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(case, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        case.model(**parameters).fit(*case.data())


CONTAINERS = {
    "float32": lambda X, y: (X.astype("float32"), y.astype("float32")),
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "objects": lambda X, y: (X.astype(object), y.astype(object)),
    "pandas": lambda X, y: (pd.DataFrame(named(X)), pd.Series(y, index=np.arange(len(y))[::-1])),
    "nullable": lambda X, y: (pd.DataFrame(named(X), dtype="Float64"), pd.array(y, "Float64")),
    "polars": lambda X, y: (pl.DataFrame(named(X)), pl.Series(y)),
}


@every_case()
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_give_the_float64_result(case, container):
    X, y, _ = case.data()
    wrapped, y_wrapped = CONTAINERS[container](X, y)
    assert_same_fit(case.model().fit(wrapped, y_wrapped), wrapped, case.model().fit(X, y), X, 1e-12)


@every_case(lambda case: case.has_units)
def test_integer_data_and_numpy_parameters(case):
    X, y, _ = case.data()
    X, y = X * 1024, y * 1024
    model = case.model(df_cost=np.int64(1)).fit(X.astype("uint16"), y.astype(int))
    assert_same_fit(model, X, case.model().fit(X, y), tolerance=1e-9)


@every_case()
def test_other_columns_at_predict_time_are_an_error(case):
    X, y, _ = case.data()
    frame = pd.DataFrame(named(X))
    model = case.model().fit(frame, y)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame.iloc[:, ::-1] if case.width > 1 else frame.add_prefix("other"))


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


@every_case()
def test_refitting_and_cloning_equal_a_fresh_estimator(case):
    X, y, _ = case.data()
    model = case.model()
    parameters = model.get_params()
    other, y_other, _ = case.data(150, seed=2)
    model.fit(pd.DataFrame(named(other)), y_other)
    fresh = case.model().fit(X, y)
    assert_array_equal(clone(model).fit(X, y).predict(X), fresh.predict(X))
    assert_array_equal(model.fit(X, y).predict(X), fresh.predict(X))
    assert model.get_params() == parameters
    assert vars(model).keys() == vars(fresh).keys()
