"""How the columns of X are read, in fit and in predict."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from support.assertions import assert_same_fit
from support.daily import DAILY, DAILY_Y
from support.samples import mixed_table, named
from support.zoo import every_case

from splinesk import AdditiveSpline
from splinesk.terms import Linear, Spline


def test_text_that_is_no_factor_is_refused_unless_its_column_is_unused():
    frame, y, _ = mixed_table(200)
    with pytest.raises(ValueError, match=r"'b'.*numbers"):
        AdditiveSpline().fit(frame.assign(b=frame.b.round(3).astype(str).str.replace(".", ",")), y)
    frame["id"] = [f"row {i}" for i in range(200)]
    with pytest.raises(ValueError, match=r"'id'.*too many"):
        AdditiveSpline().fit(frame, y)
    assert AdditiveSpline([Spline("a")]).fit(frame.assign(b=np.nan), y).score(frame, y) > 0.5


def test_unused_columns_may_be_left_out_but_no_others_and_none_reordered():
    model = AdditiveSpline([Spline("x"), Linear("flag")]).fit(DAILY, DAILY_Y)
    assert_array_equal(model.predict(DAILY[["x", "flag"]]), model.predict(DAILY))
    for table in DAILY[["flag", "x"]], DAILY[["x", "day"]], DAILY[["x", "flag"]].assign(new=0):
        with pytest.raises(ValueError, match="feature names"):
            model.predict(table)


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
def test_integer_data_and_numpy_parameters_give_the_float_result(case):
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
