"""`SplineRegressor` and `SplineClassifier` take a table as it comes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.assertions import rms

from splinesk import (
    AdditiveSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SplineClassifier,
    SplineRegressor,
    gcv_scorer,
    terms,
)
from splinesk.exceptions import SmoothingWarning, UnseenLevelWarning


def untidy(n=600, seed=0):
    rng = np.random.default_rng(seed)
    a, tail, days = rng.random(n), np.exp(3 * rng.normal(size=n)), rng.integers(0, 700, n)
    kind, flag, is_gap = rng.choice(list("uvw"), n), rng.random(n) < 0.5, rng.random((2, n)) < 0.15
    table = pd.DataFrame(
        {
            "a": np.where(is_gap[0], np.nan, a),
            "tail": tail,
            "kind": np.where(is_gap[1], None, kind),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"),
            "flag": flag,
            "one": 1.0,
            "again": tail,
            "id": [f"row {i}" for i in range(n)],
            "empty": np.nan,
        }
    )
    truth = np.where(is_gap[0], 2, np.sin(6 * a)) + np.tanh(np.log(tail) / 3) + days / 350
    truth += np.where(is_gap[1], -1, kind == "u") + 2 * flag * (~is_gap[0] * (a - 0.5))
    return table, truth + rng.normal(0, 0.3, n), truth


@pytest.fixture(scope="module")
def fitted():
    return SplineRegressor().fit(*untidy()[:2])


def test_an_untidy_table_is_fitted_and_each_column_accounted_for(fitted):
    X, _, truth = untidy(seed=1)
    assert rms(fitted.predict(X) - truth) < 0.15
    uses = dict(zip(*fitted.summary().tables["Columns"].values()))
    expected = {"a": "gaps", "kind": "gaps", "one": "constant", "again": "copy of tail"}
    for column, words in (expected | {"id": "an id", "empty": "always missing"}).items():
        assert words in uses[column]
    assert fitted.feature_importances_.sum() == pytest.approx(1)
    assert not fitted.feature_importances_[5:].any()
    assert_allclose(fitted.predict_terms(X).sum(axis=1) + fitted.intercept_, fitted.predict(X))


def test_gaps_and_levels_that_are_first_met_in_predict(fitted):
    X = untidy(5, seed=1)[0].assign(tail=None, day=pd.NaT, kind="new", a=1e300)
    with pytest.warns(UnseenLevelWarning, match="'new'"):
        mean, std = fitted.predict(X, return_std=True)
    assert (np.abs(mean) < 5).all()
    assert (std > 0.5).all()


def test_terms_reproduce_the_model_even_from_their_text(fitted):
    (X, y, _), new = untidy(), untidy(seed=1)[0]
    again = AdditiveSpline(eval(repr(fitted.terms_), vars(terms))).fit(X, y)
    assert_allclose(again.predict(new), fitted.predict(new), atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(new), fitted.predict(new))
    assert gcv_scorer(fitted, X, y) == pytest.approx(-again.gcv_)


@pytest.mark.parametrize("edges", [[2], [1, 2.5]])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_terms_reproduce_a_classifier(edges, class_weight):
    (X, y, _), new = untidy(), untidy(seed=1)[0]
    labels, weight = np.digitize(y, edges), 1 + np.arange(len(y)) % 3
    model = SplineClassifier(class_weight=class_weight).fit(X, labels, weight)
    again = PenalizedGLMClassifier(
        model.terms_, multi_class="multinomial", class_weight=class_weight
    )
    assert_allclose(
        again.fit(X, labels, weight).predict_proba(new), model.predict_proba(new), atol=1e-6
    )
    assert model.score(new, np.digitize(untidy(seed=1)[2], edges)) > 0.85
    assert "copy of tail" in str(model.summary())


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda rng, mean: rng.poisson(mean)),
        ("quasi_poisson", lambda rng, mean: 3 * rng.poisson(mean / 3)),
        ("negative_binomial", lambda rng, mean: rng.poisson(rng.gamma(4, mean / 4))),
        ("gamma", lambda rng, mean: rng.gamma(4, mean / 4)),
        ("inverse_gaussian", lambda rng, mean: rng.wald(mean, 30)),
        ("tweedie", lambda rng, mean: rng.gamma(rng.poisson(2 * mean**0.5), mean**0.5 / 2)),
    ],
)
def test_every_family(family, draw):
    rng = np.random.default_rng(0)
    X = rng.random((1500, 3))
    mean = np.exp(1 + np.sin(5 * X[:, 0]) + (X[:, 1] > 0.5))
    y = draw(rng, mean)
    model = SplineRegressor(family).fit(X, y)
    assert rms(np.log(model.predict(X) / mean)) < 0.12
    low, high = model.predict_interval(X).T
    assert np.mean((low < mean) & (mean < high)) > 0.8
    assert_allclose(PenalizedGLM(model.terms_, family).fit(X, y).predict(X), model.predict(X), 1e-6)


def test_overdispersed_counts_are_smoothed_and_covered_as_such():
    rng = np.random.default_rng(0)
    X = rng.random((1500, 3))
    y = 5 * rng.poisson(np.exp(np.sin(5 * X[:, 0])))
    with pytest.warns(SmoothingWarning, match="times as much as the family allows"):
        model = SplineRegressor("poisson").fit(X, y)
    quasi = SplineRegressor("quasi_poisson").fit(X, y)
    assert_allclose(model.predict(X, return_std=True), quasi.predict(X, return_std=True), rtol=0.05)


def test_proportions_with_their_trials():
    rng = np.random.default_rng(0)
    X, trials = rng.random((400, 2)), rng.integers(1, 60, 400)
    chance = 0.5 + 0.4 * np.sin(5 * X[:, 0])
    model = SplineRegressor("binomial").fit(X, rng.binomial(trials, chance) / trials, trials)
    assert rms(model.predict(X) - chance) < 0.02


@pytest.mark.parametrize("count", [2, 3])
def test_separated_classes_get_finite_and_confident_probabilities(count):
    X, new = np.random.default_rng(0).random((2, 300, 2))
    model = SplineClassifier().fit(X, (count * X[:, 0]).astype(int))
    logs = model.predict_log_proba(new)
    assert np.isfinite(logs).all()
    assert -logs[np.arange(300), (count * new[:, 0]).astype(int)].mean() < 0.08


@pytest.mark.parametrize("edges", [[2], [1, 2.5]])
def test_a_classifiers_fractional_weights_are_relative(edges):
    X, y, _ = untidy(300)
    labels = np.digitize(y, edges)
    plain, shares = (SplineClassifier().fit(X, labels, w) for w in (None, np.full(300, 1 / 300)))
    assert_allclose(shares.predict_interval(X), plain.predict_interval(X), atol=1e-4)
    assert shares.summary().notes == plain.summary().notes


def test_thousands_of_levels_with_the_rarest_pooled():
    rng = np.random.default_rng(0)
    level, effect = rng.zipf(1.2, 4000) % 100_000, rng.normal(size=100_000)
    X = pd.DataFrame({"shop": pd.Categorical(level)})
    model = SplineRegressor().fit(X, effect[level] + rng.normal(0, 0.3, 4000))
    assert X.shop.nunique() > 1000
    assert "the rarest pooled" in str(model.summary())
    assert rms((model.predict(X) - effect[level])[level < 20]) < 0.1


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 100, 500))
    model = SplineRegressor().fit(X, 2 * X[:, 7] + np.abs(2 * X[:, 99]) + rng.normal(0, 0.3, 100))
    assert rms(model.predict(new) - 2 * new[:, 7] - np.abs(2 * new[:, 99])) < 0.45
    assert model.feature_importances_[[7, 99]].sum() > 0.98


@pytest.mark.parametrize("n", [2, 3, 8, 50])
def test_a_constant_or_tiny_y(n):
    X = np.random.default_rng(0).random((n, 3))
    assert_allclose(SplineRegressor().fit(X, np.full(n, 7.0)).predict(X), 7)
    assert rms(SplineRegressor().fit(X, X[:, 0]).predict(X) - X[:, 0]) <= X[:, 0].std() + 1e-12


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(scale):
    X, y, _ = untidy(300)
    X = X[["a", "tail", "flag"]].astype(float)
    moved = SplineRegressor().fit(X * scale, (y + 1e3) / scale).predict(X * scale) * scale - 1e3
    assert_allclose(moved, SplineRegressor().fit(X, y).predict(X), atol=1e-3)


@pytest.mark.parametrize("is_class", [False, True])
def test_a_dask_frame_gives_the_fit_in_memory(is_class):
    dd = pytest.importorskip("dask.dataframe")
    X, y, _ = untidy()
    frame = dd.from_pandas(X.assign(y=np.digitize(y, [1, 2.5]) if is_class else y), npartitions=3)
    make, method = [(SplineRegressor, "predict"), (SplineClassifier, "predict_proba")][is_class]
    lazy = make().fit(frame[list(X)], frame.y)
    local = make().fit(X, frame.y.compute())
    assert_allclose(getattr(lazy, method)(X), getattr(local, method)(X), atol=1e-4)


def test_the_terms_are_drawn_with_their_gaps(fitted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from splinesk.plotting import TermsDisplay

    X, y, _ = untidy()
    display = TermsDisplay.from_estimator(fitted, X, y)
    display.figure_.canvas.draw()
    pyplot.close(display.figure_)
    assert all(np.isfinite(panel.values).all() for panel in display.panels)
    assert display.panels[0].gap == pytest.approx(fitted.predict_terms(X[X.a.isna()])[0, 0])


@pytest.mark.parametrize(
    ("parameters", "change", "words"),
    [
        ({}, {"a": np.inf}, "infinity in column 'a'"),
        ({}, {"y": np.nan}, "y contains NaN"),
        ({}, {"a": [f"{i},5" for i in range(60)]}, "'a' of X is ambiguous"),
        ({"interactions": -1}, {}, "interactions must be"),
        ({"interactions": [("a", "b")]}, {}, "no column 'b'"),
        ({"monotonic_cst": [1]}, {}, "for each of the 9 columns"),
        ({"monotonic_cst": {"kind": 1}}, {}, "categorical"),
    ],
)
def test_bad_input_is_refused(parameters, change, words):
    X, y, _ = untidy(60)
    table = X.assign(y=y).assign(**change)
    with pytest.raises(ValueError, match=words):
        SplineRegressor(**parameters).fit(table[list(X)], table.y)
