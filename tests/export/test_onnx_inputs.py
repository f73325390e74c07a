"""Names, labels, gaps, bad rows, and what is refused."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.gallery import GALLERY, frame
from support.serving import assert_served, feed, metadata, predictions, serve, session

import splinesk as sk
from splinesk.export import term_tables, to_onnx
from splinesk.families import PowerLink
from splinesk.terms import Effect, Factor, Front, Linear, Offset, Product, Spline


def input_names(model):
    return [each.name for each in to_onnx(model).graph.input]


def factor_model(labels, **options):
    X = pd.DataFrame({"g": pd.Series(labels * 3, dtype=object)})
    y = np.random.default_rng(0).normal(size=len(X))
    return sk.AdditiveSpline([Factor("g", **options)]).fit(X, y)


def test_the_contract():
    X, y = frame()
    model = sk.AdditiveSpline([Factor("g"), Spline("day"), Linear("a")], lam=1).fit(X, y)
    exported = to_onnx(model)
    running = session(exported)
    assert [(each.name, each.type, each.shape) for each in running.get_inputs()] == [
        ("a", "tensor(double)", ["n", 1]),
        ("g", "tensor(string)", ["n", 1]),
        ("day", "tensor(double)", ["n", 1]),
    ]
    row = {"a": [[X.a[0]]], "g": [["u"]], "day": [[19723.0]]}  # 2024-01-01
    assert_allclose(running.run(["prediction"], row)[0], model.predict(X[:1]))
    assert running.run(None, feed(exported, X[:0]))[0].shape == (0,)
    assert exported.ir_version == 7
    assert {(o.domain, o.version) for o in exported.opset_import} == {("", 13), ("ai.onnx.ml", 2)}
    assert to_onnx(model).SerializeToString() == exported.SerializeToString()


def test_columns_without_names_go_by_position():
    X, y = frame()
    model = sk.AdditiveSpline([Linear(2), Linear(0)]).fit(X[["a", "b", "c"]].to_numpy(), y)
    assert input_names(model) == ["x0", "x2"]


def test_classes_are_recorded():
    exhibit = GALLERY["classes"]
    exported = to_onnx(exhibit.model().fit(*exhibit.data()))
    assert metadata(exported)["classes"] == ["high", "low", "middle"]


def test_any_column_name_is_kept():
    names = ["prediction", "prediction_", "_0", "__1", "n", 'é "q" \'<b>\n$x$ 年', "", "x6", " "]
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((40, len(names))), columns=names)
    model = sk.AdditiveSpline([Linear(j) for j in range(len(names))]).fit(X, rng.random(40))
    assert input_names(model) == [name or "x6_" for name in names]
    assert to_onnx(model).graph.output[0].name == "prediction__"
    assert_served(model, X)


@pytest.mark.parametrize(
    ("levels", "unseen"),
    [
        (["é", 'a"b', "年", " ", "nan", "(other)", "A", "a"], "new"),
        (["", "a"], "new"),
        ([True, False], 2),
        ([0.1, 0.1 + 1e-12, 2**24 + 1, 2**24, 0, -3], 0.1 + 2e-12),
        ([2**60, 2**60 + 1, 7], 2**60 + 2),
        ([1, 2.5, "many"], 3),
        (list(range(0, 140, 2)), 71),
    ],
)
def test_any_level_is_found(levels, unseen):
    rows = pd.DataFrame({"g": pd.Series([*levels, unseen], dtype=object)})
    assert_served(factor_model(levels), rows)


@pytest.mark.parametrize("levels", [["a", "b", "c"], [1, 2, 3], [True, False]])
@pytest.mark.parametrize("seen", [[], [None]])
@pytest.mark.parametrize("pools", [False, True])
def test_gaps_in_a_factor(levels, seen, pools):
    model = factor_model(levels + seen, missing=True, levels=levels[:1] + seen if pools else None)
    assert_served(model, pd.DataFrame({"g": pd.Series([*levels, None, 9], dtype=object)}))


def test_an_empty_label_beside_gaps_is_announced():
    model = factor_model(["", "a", None], missing=True)
    with pytest.warns(UserWarning, match=r"empty string is a level of column 'g'.*\(missing\)"):
        served = serve(model, pd.DataFrame({"g": ["", "(missing)"]}))
    assert_allclose(served, model.predict(pd.DataFrame({"g": ["", None]})))


@pytest.mark.parametrize("has_gaps", [False, True])
def test_gaps_in_numbers_and_dates(has_gaps):
    X, y = frame()
    gappy = X.mask(np.random.default_rng(0).random(X.shape) < 0.3)
    terms = [Effect("a"), Effect("day"), Product(Effect("a"), Factor("g", missing=True))]
    assert_served(sk.AdditiveSpline(terms, lam=1e-2).fit(gappy if has_gaps else X, y), gappy)


@pytest.mark.parametrize(
    ("column", "bad"),
    [(c, x) for c in ("a", "b", "even", "h") for x in (np.nan, np.inf, -np.inf)]
    + [("c", np.inf), ("g", None)],
)
def test_a_row_that_predict_refuses_is_nan_and_spoils_no_other(column, bad):
    X, y = frame()
    X["h"] = np.arange(40.0) % 2
    terms = [Spline("a", order=1), Spline("b", period=1), Effect("c"), Offset("even")]
    model = sk.PenalizedGLMClassifier([*terms, Factor("g"), Factor("h")], select=True, lam=1)
    expected = predictions(model.fit(X, y > 2), X)
    X.loc[3, column], expected[3] = bad, np.nan
    with pytest.raises(ValueError, match=repr(column)):
        model.predict(X)
    assert_allclose(serve(model, X), expected)


@pytest.mark.parametrize("order", [2, 3])
def test_an_impossible_latitude_is_nan(order):
    X, y = frame()
    model = sk.SphericalSpline(order, df=5).fit(90 * X[["a", "b"]].to_numpy(), y)
    rows = [[90, 0], [90.1, 0], [np.nan, 0], [0, np.inf]]
    assert_array_equal(np.isnan(serve(model, rows)), [False, True, True, True])


@pytest.mark.parametrize("columns", [["a", "g"], ["g", "a"], ["g"]])
def test_a_model_that_uses_no_column_takes_one_to_count_rows(columns):
    X = frame()[0][columns]
    model = sk.SplineRegressor().fit(X, np.full(40, 3.0))
    (only,) = to_onnx(model).graph.input
    served = session(to_onnx(model)).run(None, {only.name: np.zeros((5, 1))})[0]
    assert_allclose(served, np.full(5, 3.0))


def test_searches_and_plain_subclasses_are_looked_into():
    class Mine(sk.SmoothingSpline):
        pass

    X, y = GALLERY["curve"].data()
    search = GridSearchCV(make_pipeline(Mine(df=5)), {"mine__order": [1, 2]}, cv=2)
    assert_served(search.fit(X, y), X)


class Doubled(sk.SmoothingSpline):
    def predict(self, X):
        return 2 * super().predict(X)


@pytest.mark.parametrize("export", [to_onnx, term_tables])
def test_other_models_are_refused_by_name(export):
    X, y = GALLERY["curve"].data()
    for model, words in [
        (Ridge(), "Ridge cannot be exported"),
        (Doubled(), "Doubled .* predict of its own"),
        (make_pipeline(StandardScaler(), sk.SmoothingSpline()), "Pipeline .* 'standardscaler'"),
    ]:
        with pytest.raises(TypeError, match=words):
            export(model.fit(X, y))
    with pytest.raises(NotFittedError):
        export(sk.SmoothingSpline())
    with pytest.raises(ValueError, match=r"'g' .* same as text"):
        export(factor_model([1, "1", "a"]))


def test_python_code_in_a_model_is_refused_by_name():
    @dataclass(frozen=True)
    class MyLink(PowerLink):
        pass

    X, y = frame()
    family = type(sk.PenalizedGLM(family="poisson")._family())(MyLink(0))
    with pytest.raises(ValueError, match="link MyLink"):
        to_onnx(sk.PenalizedGLM([Linear("a")], family).fit(X, y.round()))
    with pytest.raises(ValueError, match=r"Front .* function sin"):
        to_onnx(sk.AdditiveSpline([Front(["a", "b"], np.sin)]).fit(X, y))


def test_without_onnx_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    model = factor_model(["a", "b"])
    with pytest.raises(ImportError, match="onnx extra"):
        to_onnx(model)
    assert list(term_tables(model)) == ["intercept", "g"]
