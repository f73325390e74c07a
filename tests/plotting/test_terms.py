"""TermsDisplay draws the model's terms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.plots import AB, LABELS, N, X, marks, y

from splinesk import AdditiveSpline, PenalizedGLMClassifier
from splinesk.exceptions import UnseenLevelWarning
from splinesk.plotting import TermsDisplay
from splinesk.terms import Factor, Linear, Offset, Spline, Tensor, ThinPlate


@pytest.mark.parametrize(
    ("term", "kind"),
    [
        (Spline("a"), "curve"),
        (Spline("a", by="g"), "curve"),
        (Spline("a", by="flag"), "curve"),
        (Tensor(Factor("g"), Spline("a")), "curve"),
        (Offset("b"), "curve"),
        (Factor("g"), "levels"),
        (Linear("flag"), "levels"),
        (Tensor(Factor("g"), Factor("h")), "levels"),
        (ThinPlate(["a", "b"]), "surface"),
        (Spline("a", by="b"), "surface"),
        (ThinPlate(["a", "b", "c"]), "wide"),
    ],
    ids=str,
)
def test_panels_are_the_terms(term, kind):
    other = Spline("c", lam=1e-3) if kind != "wide" else Factor("h")
    model = AdditiveSpline([other, term], lam=1e-4).fit(X, y)
    display = TermsDisplay.from_estimator(model, X, y, terms=1, level=0.9)
    (panel,), (ax,) = display.panels, display.axes_
    assert (panel.kind, panel.name) == (kind, model.term_names_[1])
    rows = X.iloc[[0] * len(panel.grid)].copy()
    for scale, values in zip(panel.scales, panel.grid.T):
        is_label = scale.name in ("g", "h")
        rows[scale.name] = np.array(scale.levels)[values.astype(int)] if is_label else values
    assert_allclose(panel.values, model.predict_terms(rows)[:, 1], atol=1e-12)
    assert_allclose(panel.partial_residuals, model.predict_terms(X)[:, 1] + y - model.predict(X))
    if kind in ("curve", "levels"):
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        assert np.isin(panel.partial_residuals, drawn).all()
        assert np.isin(panel.values, drawn).all()
        assert_allclose(panel.limits, model.predict_terms_interval(rows, 0.9)[:, 1], atol=1e-12)


def test_working_residuals_that_are_off_the_scale_are_counted():
    model = PenalizedGLMClassifier().fit(AB, LABELS)
    display = TermsDisplay.from_estimator(model, AB, LABELS, residuals="points")
    p = model.predict_proba(AB)[:, 1]
    expected = model.predict_terms(AB)[:, 0] + ((LABELS == "yes") - p) / (p * (1 - p))
    assert_allclose(display.panels[0].partial_residuals, expected)
    hidden = (~expected.between(*display.axes_[0].get_ylim())).sum()
    assert display.axes_[0].texts[0].get_text().startswith(f"{hidden} of {N}")
    assert len(marks(display.axes_[0], "beyond")) == hidden > 0


def test_terms_are_drawn_for_new_rows_without_y_or_unseen_levels():
    model = AdditiveSpline([Spline("a", by="g"), Factor("h")]).fit(X, y)
    with pytest.warns(UnseenLevelWarning):
        display = TermsDisplay.from_estimator(model, X.replace({"v": "new"}))
    assert display.panels[0].partial_residuals is None
    assert set(display.panels[0].grid[:, 1]) == {0, 2}


def test_a_periodic_term_is_drawn_over_one_period():
    table = pd.DataFrame({"t": 10 * X.a})
    model = AdditiveSpline([Spline("t"), Spline("t", period=1)]).fit(table, y)
    trend, season = TermsDisplay.from_estimator(model, table, y).panels
    assert (trend.name, season.name) == ("t", "t (period 1)")
    assert_allclose(season.sites[:, 0], table.t % 1)
    assert np.ptp(season.grid) < 1 < np.ptp(trend.grid)


def test_a_class_of_a_multinomial_model_is_drawn_as_its_score():
    classes = np.digitize(y, np.quantile(y, [0.3, 0.6]))
    model = PenalizedGLMClassifier(multi_class="multinomial", select=True, lam=1e-3)
    model.fit(AB, classes)
    panel = TermsDisplay.from_estimator(model.estimators_[2], AB, classes == 2).panels[0]
    p = model.predict_proba(AB)[:, 2]
    residuals = ((classes == 2) - p) / (p * (1 - p))
    assert_allclose(panel.partial_residuals, model.predict_terms(AB)[:, 0, 2] + residuals)


def test_a_map_has_its_axes_in_the_order_of_its_term():
    model = AdditiveSpline([ThinPlate(["b", "a"], n_basis=12)]).fit(X, y)
    assert TermsDisplay.from_estimator(model, X).axes_[0].get_xlabel() == "b"


def test_a_term_in_space_and_time_is_drawn_as_maps_at_three_times():
    term = Tensor(Spline("c"), ThinPlate(["b", "a"]), n_basis=12)
    model = AdditiveSpline([term], lam=1e-4).fit(X, y)
    display = TermsDisplay.from_estimator(model, X)
    assert [ax.get_xlabel() for ax in display.figure_.axes] == ["b"] * 3
    times = np.quantile(X.c, [0.1, 0.5, 0.9], method="inverted_cdf")
    for section, time in zip(display.panels[0].sections, times, strict=True):
        rows = X.iloc[[0] * len(section.grid)].assign(b=section.grid[:, 0], a=section.grid[:, 1])
        assert_allclose(section.values, model.predict_terms(rows.assign(c=time))[:, 0], atol=1e-12)
