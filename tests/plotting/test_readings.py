"""The displays of importance, explanations, interactions, missing values and quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.plots import AB, LABELS, WEIGHT, A, X, notes, y

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLMClassifier, SmoothingSpline
from splinesk.plotting import (
    ExplanationDisplay,
    ImportanceDisplay,
    InteractionDisplay,
    MissingDisplay,
    QuantileDisplay,
)
from splinesk.terms import Effect, Factor, Linear, Offset, Spline, Tensor

TERMS = [Spline("a"), Factor("g"), Linear("b"), Tensor(Spline("a"), Factor("g")), Offset("c")]
CLASSES = np.digitize(y, [0.3, 1.2])


@pytest.fixture(scope="module")
def model():
    return AdditiveSpline(TERMS, lam=1e-4).fit(X, y)


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_importance_is_the_spread_of_each_term(model):
    display = ImportanceDisplay.from_estimator(model, X, sample_weight=WEIGHT, max_terms=3)
    terms = pd.DataFrame(model.predict_terms(X), columns=model.term_names_).iloc[:, :4]
    sizes = terms.loc[terms.index.repeat(WEIGHT)].std(ddof=0).sort_values(ascending=False)
    assert_allclose([bar.get_width() for bar in display.bars_], sizes[:3])
    assert labels(display.ax_) == sizes.index[:3].tolist()
    assert display.ax_.get_title("left") == "The 3 strongest of 4 terms"


def test_the_waterfall_runs_from_the_intercept_to_the_prediction(model):
    display = ExplanationDisplay.from_estimator(model, X, y, row=7, max_terms=2)
    terms, bars = model.predict_terms(X)[7], display.bars_
    assert_allclose([bar.get_width() for bar in bars[:2]], terms[np.argsort(-abs(terms))[:2]])
    assert bars[0].get_x() == pytest.approx(model.intercept_)
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(model.predict(X)[7])
    assert labels(display.ax_)[-2:] == ["3 other terms", "total"]
    assert {f"g = {X.g[7]}", f"a:g = {X.a[7]:.5g}, {X.g[7]}"} < set(display.labels)
    with pytest.raises(ValueError, match="row must be"):
        ExplanationDisplay.from_estimator(model, X, row=len(X))


def test_classes_are_pooled_for_importance_and_explained_one_by_one():
    model = PenalizedGLMClassifier(multi_class="multinomial", lam=1e-3).fit(AB, CLASSES)
    sizes = np.sqrt(model.predict_terms(AB).var(axis=0).mean(axis=1))
    assert_allclose(ImportanceDisplay.from_estimator(model, AB).importances, np.sort(sizes)[::-1])
    display = ExplanationDisplay.from_estimator(model, AB, row=-1, target=1)
    assert display.prediction == pytest.approx(model.predict_proba(AB)[-1, 1])
    assert display.intercept + display.contributions.sum() == pytest.approx(
        logit(display.prediction)
    )


def test_a_partial_spline_in_a_pipeline_is_explained():
    model = make_pipeline(StandardScaler(), PartialSpline(0, df=6)).fit(AB, y)
    display = ExplanationDisplay.from_estimator(model, AB)
    assert display.intercept + display.contributions.sum() == pytest.approx(model.predict(AB)[0])


def test_an_interaction_is_drawn_with_its_main_effects(model):
    display = InteractionDisplay.from_estimator(model, X, columns=["g", "a"])
    for line, level in zip(display.ax_.lines, "uvw"):
        rows = X.iloc[[0] * len(line.get_xdata())].assign(a=line.get_xdata(), g=level)
        assert_allclose(line.get_ydata(), model.predict_terms(rows)[:, [0, 1, 3]].sum(axis=1))
    gaps = InteractionDisplay.from_estimator(model, X, columns=["a", "g"], reference={"g": "u"})
    rows = X.iloc[[0, 0]].assign(a=gaps.panel.grid[-1, 0], g=["w", "u"])
    mean, cov = model.predict(rows, return_cov=True)
    assert gaps.panel.values[-1] == pytest.approx(mean[0] - mean[1])
    multiplier = np.ptp(model.predict_interval(rows)[0]) / np.sqrt(cov[0, 0])
    assert np.ptp(gaps.panel.limits[-1]) == pytest.approx(
        multiplier * np.sqrt([1, -1] @ cov @ [1, -1])
    )
    assert InteractionDisplay.from_estimator(model, X, columns=["a", "b"]).left_out == ("a:g",)
    for columns, message in ("a", "two different"), (["a", "h"], "effect of 'h'"):
        with pytest.raises(ValueError, match=message):
            InteractionDisplay.from_estimator(model, X, columns=columns)


def test_missing_values_of_numbers_and_factors_are_listed():
    table = X.assign(a=X.a.mask(X.c < 0.1), g=X.g.mask(X.c > 0.7))
    terms = [Effect("a"), Factor("g", missing=True), Effect("b")]
    model = PenalizedGLMClassifier(terms, lam=1e-2).fit(table, LABELS)
    display = MissingDisplay.from_estimator(model, table, scale="ratio", level=0.8)
    rows, own = table.iloc[[X.c.argmax(), X.c.argmin()]], ([0, 1], [1, 0])
    assert_allclose(display.points_.get_xdata(), np.exp(model.predict_terms(rows)[own]))
    limits = np.array(display.bars_.get_segments())[:, :, 0]
    assert_allclose(limits, np.exp(model.predict_terms_interval(rows, 0.8)[own]))
    assert labels(display.ax_) == [f"{c} ({table[c].isna().sum()} missing)" for c in "ga"]
    with pytest.raises(ValueError, match="no missing value"):
        MissingDisplay.from_estimator(model, X)


def test_the_fan_is_the_predicted_quantiles_with_labels_apart():
    model, levels = SmoothingSpline(df=6).fit(A, y), [0.1, 0.49, 0.5, 0.51]
    display = QuantileDisplay.from_estimator(model, A, y, quantiles=levels[::-1])
    drawn = np.transpose([line.get_ydata() for line in display.lines_])
    assert_allclose(drawn, model.predict_quantiles(display.grid, levels))
    assert_allclose(display.points_.get_ydata(), y)
    assert [text.get_text() for text in display.ax_.texts] == ["10%", "49%", "50%", "51%"]
    assert np.diff([text.get_position()[1] for text in display.ax_.texts]).min() > 0.05


def test_the_fan_holds_other_columns_and_says_where(model):
    display = QuantileDisplay.from_estimator(model, X, y, column="a", at={"b": 0.2, "c": 0})
    rows = X.iloc[[0] * 200].assign(a=display.grid, b=0.2, c=0.0, g=X.g.mode()[0])
    assert_allclose(display.values, model.predict_quantiles(rows, display.quantiles))
    assert notes(display.ax_) == f"at b = 0.2, c = 0, g = {X.g.mode()[0]}"
    assert display.points_ is None
    for column in None, "g":
        with pytest.raises(ValueError, match="column must name"):
            QuantileDisplay.from_estimator(model, X, column=column)


def test_the_fan_takes_a_fit_for_each_quantile():
    fits = [AdditiveSpline(loss="quantile", quantile=q, lam=1e-3).fit(A, y) for q in (0.8, 0.2)]
    display = QuantileDisplay.from_estimator(fits, A, y)
    assert display.quantiles.tolist() == [0.2, 0.8]
    assert_allclose(display.values[:, 0], fits[1].predict(pd.DataFrame({"a": display.grid})))
    with pytest.raises(ValueError, match="have their own"):
        QuantileDisplay.from_estimator(fits, A, quantiles=[0.5])


def test_names_stay_text_in_every_new_display():
    a, g = r"$\bad{$", "_$^$"
    table = pd.DataFrame({a: X.a.mask(X.c < 0.1), g: X.g.map({"u": "$_$", "v": "_v", "w": "w"})})
    response = y.rename("$^^$")
    model = AdditiveSpline([Effect(a), Factor(g)], lam=1e-3).fit(table, response)
    for display in ImportanceDisplay, ExplanationDisplay, MissingDisplay, QuantileDisplay:
        display.from_estimator(model, table, response).figure_.canvas.draw()
    options = {"columns": [a, g], "reference": {g: "$_$"}}
    legend = InteractionDisplay.from_estimator(model, table, response, **options).ax_.get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == [r"\$_\$", "_v", "w"]
