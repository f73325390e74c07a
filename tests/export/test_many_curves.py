"""A `SmoothingSpline` of many curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.gallery import MANY_CURVES
from support.serving import assert_served, metadata, with_strange_rows

import splinesk as sk
from splinesk.export import term_tables, to_onnx


@pytest.mark.parametrize(
    "options", [{}, {"period": 1, "share_lam": True}, {"order": 1.5, "period": 1}, {"n_basis": 8}]
)
def test_each_curve_is_a_column_of_the_graph_and_a_run_of_the_table(options):
    X, Y = MANY_CURVES["many curves"].data()
    Y = pd.DataFrame(Y[:, [1, 0, 2, 3]], columns=["a", "年", "c", "d"])  # a gap in the second
    model = sk.SmoothingSpline(**options).fit(X, Y)
    assert_served(model, with_strange_rows(X))
    assert metadata(to_onnx(model))["curves"] == list(Y)
    table = pd.DataFrame(term_tables(model, 7)["a"])
    assert table.curve.tolist() == np.repeat(list(Y), 7).tolist()
    mean, std = model.predict(table[["a"]][:7], return_std=True)
    assert_allclose([table.effect, table.std_error], [mean.T.ravel(), std.T.ravel()])


@pytest.mark.parametrize("export", [to_onnx, term_tables])
def test_the_transformer_is_refused_by_name(export):
    exhibit = MANY_CURVES["curve smoother"]
    with pytest.raises(TypeError, match="CurveSmoother cannot be exported"):
        export(exhibit.model().fit(*exhibit.data()))
