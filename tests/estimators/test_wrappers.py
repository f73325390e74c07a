"""Every function of a model looks through pipelines, searches and frozen estimators."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_equal
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from splinesk import AdditiveSpline, FullSample, gcv_scorer, inference, make_gcv_scorer, plotting
from splinesk.export import term_tables, to_onnx

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((80, 2)), columns=["a", "b\x07"])
DAYS = (np.sin(6 * X.a) + RNG.normal(0, 0.3, 80)).round(3)
Y = pd.to_timedelta(DAYS, "D")
MODEL = AdditiveSpline().fit(X, Y)
SEARCH = GridSearchCV(AdditiveSpline(), {}, scoring=gcv_scorer, cv=FullSample()).fit(X, Y)
WRAPPED = {
    "frozen": FrozenEstimator(MODEL),
    "frozen pipeline": FrozenEstimator(make_pipeline("passthrough", MODEL)),
    "frozen last step": make_pipeline(None, make_pipeline(FrozenEstimator(MODEL))),
    "frozen search": FrozenEstimator(SEARCH),
}
FUNCTIONS = [
    lambda model: gcv_scorer(model, X, Y),
    lambda model: inference.explain(model, X),
    lambda model: vars(inference.contrast(model, X[:3], X[3:4])),
    lambda model: inference.leverage(model, X, Y),
    lambda model: inference.loo_residuals(model, X, Y),
    lambda model: inference.cooks_distance(model, X, Y),
    lambda model: inference.term_test(model, X, Y, "a").statistic,
    lambda model: inference.optimal_design(model, X, 3),
    lambda model: term_tables(model),
    lambda model: to_onnx(model).SerializeToString(),
]


@pytest.mark.parametrize("wrapped", WRAPPED.values(), ids=WRAPPED)
def test_functions_give_the_result_for_the_model_itself(wrapped):
    for function in FUNCTIONS:
        assert_equal(function(wrapped), function(MODEL))


@pytest.mark.parametrize("display", ["Terms", "Residual", "Importance", "Surface", "Quantile"])
def test_displays_draw_the_model_itself(display):
    def picture(model, y):
        options = {"column": "a"} if display == "Quantile" else {}
        draw = getattr(plotting, f"{display}Display").from_estimator
        (figure := draw(model, X, y, **options).figure_).canvas.draw()
        pixels = np.asarray(figure.canvas.buffer_rgba(), float)
        plt.close(figure)
        return pixels

    chain = make_pipeline(FunctionTransformer(), MODEL)
    assert np.abs(picture(FrozenEstimator(chain), Y) - picture(MODEL, DAYS)).mean() < 0.01


@pytest.mark.parametrize("model", [MODEL, Ridge().fit(X, DAYS)], ids=repr)
def test_the_randomized_scorer_refits_what_is_frozen(model):
    scorer, frozen = make_gcv_scorer(3), FrozenEstimator(model)
    for wrapped in frozen, make_pipeline(frozen), FrozenEstimator(make_pipeline(model)):
        assert scorer(wrapped, X, Y) == scorer(model, X, Y)


def test_a_frozen_pipeline_is_not_exported_without_its_steps():
    with pytest.raises(TypeError, match="functiontransformer"):
        term_tables(FrozenEstimator(make_pipeline(FunctionTransformer(), MODEL)))
