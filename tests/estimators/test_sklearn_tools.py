"""The estimators inside scikit-learn's pipelines and inspection tools."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from support.reference import X, Y
from support.samples import curve, mixed_table

from splinesk import AdditiveSpline


def test_partial_dependence_is_the_term_and_importance_finds_the_strongest():
    frame, y, _ = mixed_table(400)
    model = AdditiveSpline().fit(frame, y)
    dependence = partial_dependence(model, frame, ["a"], grid_resolution=5)
    term = model.predict_terms(frame[:5].assign(a=dependence["grid_values"][0]))[:, 0]
    assert_allclose(dependence["average"][0], model.intercept_ + term)
    assert permutation_importance(model, frame, y, n_repeats=1).importances_mean.argmax() == 0


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "labels", ["passthrough", OneHotEncoder(drop="first", sparse_output=False)]
)
def test_the_output_of_a_column_transformer_gives_the_plain_fit(labels, output):
    frame, y, _ = mixed_table(400)
    columns = make_column_transformer((StandardScaler(), ["a", "b"]), (labels, ["g"]))
    pipeline = make_pipeline(columns, AdditiveSpline()).set_output(transform=output).fit(frame, y)
    plain = AdditiveSpline().fit(frame[["a", "b", "g"]], y)
    assert_allclose(pipeline.predict(frame), plain.predict(frame[["a", "b", "g"]]), atol=1e-5)


def test_routed_weights_reach_fit_and_score():
    w, rows = curve(80)[2], np.arange(80)
    with sklearn.config_context(enable_metadata_routing=True):
        model = AdditiveSpline().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        split = [(rows[:60], rows[60:])]
        result = cross_validate(model, X, Y, cv=split, params={"sample_weight": w})
    expected = AdditiveSpline().fit(X[:60], Y[:60], w[:60]).score(X[60:], Y[60:], w[60:])
    assert result["test_score"][0] == pytest.approx(expected)
