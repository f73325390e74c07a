"""References, ratios, limits, bins and labels in the panels of TermsDisplay."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.plots import AB, COUNTS, LABELS, A, N, X, marks, notes, words, y

from splinesk import AdditiveSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.plotting import CurveDisplay, TermsDisplay, canvas, ticks
from splinesk.terms import Effect, Factor, Linear, Offset, Spline, Tensor


@pytest.fixture(scope="module")
def counts():
    return PenalizedGLM([Spline("a"), Factor("g"), Offset("b")], "poisson").fit(X, COUNTS)


@pytest.mark.parametrize(("term", "value"), [("a", 0.5), ("g", "v")])
def test_a_ratio_is_against_its_reference(counts, term, value):
    display = TermsDisplay.from_estimator(
        counts, X, COUNTS, terms=term, reference={term: value}, scale="ratio"
    )
    (panel,), (ax,) = display.panels, display.axes_
    places = [value, *(panel.grid[:, 0] if term == "a" else "uvw")]
    rows = X.iloc[[0] * len(places)].assign(**{term: places})
    eta, cov = counts.predict_link(rows, return_cov=True)
    std = np.sqrt(np.maximum(np.diag(cov) + cov[0, 0] - 2 * cov[0], 0))[1:]
    multiplier = np.ptp(np.log(counts.predict_interval(rows)[0])) / (2 * np.sqrt(cov[0, 0]))
    expected = eta[1:, None] - eta[0] + np.outer(std, [0, -1, 1]) * multiplier
    assert_allclose(np.c_[panel.values, panel.limits], np.exp(expected), rtol=1e-6)
    assert_allclose(ax.lines[0].get_ydata(), panel.values)
    assert (panel.limits == 1).all(axis=1).sum() == 1
    assert ax.get_yscale() == "log"
    assert words(ax.get_ylabel()) == f"ratio of count against {term} = {value}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 0.5}, "must be a dict"),
        ({"reference": {"z": 1}}, "no column 'z'"),
        ({"reference": {"g": "new"}}, "one of 'u', 'v', 'w'"),
        ({"reference": {"a": [1, 2]}}, "one value"),
        ({"reference": {"a": np.nan}}, "NaN"),
        ({"reference": {"c": 1}}, "does not use"),
        ({"scale": "odds"}, "scale must be"),
        ({"residuals": "all"}, "residuals must be"),
        ({"max_terms": 0}, "max_terms must be"),
        ({"target": 1}, "more than two classes"),
    ],
)
def test_bad_options_are_refused_before_drawing(counts, options, message):
    with pytest.raises(ValueError, match=message):
        TermsDisplay.from_estimator(counts, X, **options)
    assert not plt.get_fignums()


def test_a_probit_has_no_ratio():
    model = PenalizedGLMClassifier(link="probit", lam=1e-3).fit(A, LABELS)
    with pytest.raises(ValueError, match="gives no ratio"):
        TermsDisplay.from_estimator(model, A, scale="ratio")


def test_an_offset_has_no_panel(counts):
    assert [panel.name for panel in TermsDisplay.from_estimator(counts, X).panels] == ["a", "g"]
    axes = plt.subplots(3)[1]
    TermsDisplay.from_estimator(counts, X, ax=axes)
    assert [ax.axison for ax in axes] == [True, True, False]


def test_no_df_is_negative(counts):
    display = TermsDisplay.from_estimator(counts, X, terms="g")
    display.panels = [replace(display.panels[0], df=-1e-13)]
    assert display.plot().axes_[0].get_title("left") == "g (0.0 df)"


def test_bins_are_weighted_means_of_the_partial_residuals(counts):
    table = X.assign(a=X.a.round(1).clip(0.1, 0.9))
    display = TermsDisplay.from_estimator(counts, table, COUNTS, terms="a")
    mean = counts.predict(table)
    partial = counts.predict_terms(table)[:, 0] + COUNTS / mean - 1
    sums = pd.DataFrame({"w": mean, "wr": mean * partial}).groupby(table.a).sum()
    drawn = marks(display.axes_[0], "bins")
    assert_allclose(drawn[:4], np.c_[sums.index, sums.wr / sums.w][:4])
    low, high = display.axes_[0].get_ylim()
    assert low < drawn[:, 1].min() < drawn[:, 1].max() < high


@pytest.mark.parametrize("kind", [TermsDisplay, CurveDisplay])
def test_a_wide_band_does_not_flatten_its_curve(kind):
    x = np.r_[X.a[1:], 40][:, None]
    model = AdditiveSpline([Spline(0, n_basis="all")], lam=1e-8).fit(x, np.r_[X.b[1:], 0.5])
    display = kind.from_estimator(model, x)
    ax = display.figure_.axes[0]
    limits = display.limits if kind is CurveDisplay else display.panels[0].limits
    curve, height = ax.lines[0].get_ydata(), np.ptp(ax.get_ylim())
    assert np.ptp(curve) < height < 4 * np.ptp(curve) < np.ptp(limits)
    assert notes(ax) == "the band runs off the scale"


def test_one_vague_level_does_not_flatten_the_others():
    weight = np.where(X.g == "w", 1e-5, 1)
    model = AdditiveSpline([Factor("g")]).fit(X, y, weight)
    display = TermsDisplay.from_estimator(model, X, sample_weight=weight)
    (ax,), limits = display.axes_, display.panels[0].limits
    assert np.ptp(limits[:2]) < np.ptp(ax.get_ylim()) < 1.2 * np.ptp(limits[:2])
    assert marks(ax, "beyond")[:, 0].tolist() == [2, 2]
    assert notes(ax) == "intervals that run off the scale: 1"


def test_a_model_of_80_terms_shows_its_strongest_and_says_so():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(300, 80))
    response = table[:, [70, 3, 41]] @ [3, 2, 1] + rng.normal(0, 0.1, 300)
    model = AdditiveSpline([Linear(j) for j in range(80)]).fit(table, response)
    display = TermsDisplay.from_estimator(model, table, max_terms=3)
    assert [panel.name for panel in display.panels] == ["x70", "x3", "x41"]
    assert display.figure_.get_suptitle() == "The 3 strongest of 80 terms"
    assert len(display.omitted) == 77
    assert "3 strongest of 80" in notes(display.plot(plt.subplots(3)[1]).axes_[-1])


def test_a_missing_value_stands_beside_its_curve():
    table = A.mask(X.b < 0.2)
    model = AdditiveSpline([Effect("a")], lam=1e-3).fit(table, y)
    (strip,) = TermsDisplay.from_estimator(model, table, y).axes_[0].child_axes
    gap = table[X.b < 0.2][:1]
    assert_allclose(strip.lines[1].get_ydata(), model.predict_terms(gap)[0])
    limits = strip.collections[0].get_segments()[0][:, 1]
    assert_allclose(limits, model.predict_terms_interval(gap)[0, 0])
    assert strip.get_ylabel() == f"missing ({(X.b < 0.2).sum()})"


def test_levels_too_many_to_name_are_ranked():
    table = pd.DataFrame({"id": [f"p{i % 50}" for i in range(N)]})
    model = AdditiveSpline([Factor("id")]).fit(table, y)
    (ax,) = TermsDisplay.from_estimator(model, table).axes_
    x, values = ax.lines[0].get_data()
    means = y.groupby(table.id).mean()
    assert_allclose(values[np.argsort(x)], np.sort(means - y.mean()))
    assert notes(ax) == f"lowest: {means.idxmin()}; highest: {means.idxmax()}"


def test_pairs_of_levels_without_rows_are_not_drawn():
    model = AdditiveSpline([Tensor(Factor("g"), Factor("h"))]).fit(X, y)
    (ax,) = TermsDisplay.from_estimator(model, X[(X.g != "v") | (X.h != "q")]).axes_
    assert [len(line.get_xdata()) for line in ax.lines[:2]] == [3, 2]
    assert notes(ax).endswith("not shown: 1")


def test_long_labels_are_neither_cut_nor_on_top_of_each_other():
    names = {level: f"{level} and a name that is far too long for any axis" for level in "uvw"}
    table = X.assign(g=X.g.map(names), b=X.b / 10 - 93.7, a=X.a.mask(X.c < 0.1))
    terms = [Factor("g"), Spline("b", by="g"), Effect("a")]
    display = TermsDisplay.from_estimator(AdditiveSpline(terms, lam=1e-3).fit(table, y), table, y)
    display.figure_.canvas.draw()
    boxes, whole = [ax.get_tightbbox() for ax in display.axes_], display.figure_.bbox
    assert all(whole.contains(*box.min) and whole.contains(*box.max) for box in boxes)
    labels = [text.get_window_extent() for text in display.axes_[1].get_xticklabels()]
    assert not any(a.overlaps(b) for row in (boxes, labels) for a, b in pairwise(row))
    assert (
        len({line.get_linestyle() + line.get_color() for line in display.axes_[1].lines[:3]}) == 3
    )


def test_target_picks_a_class():
    classes = pd.Series(np.array(list("lmh"))[np.digitize(y, [0.3, 1.2])], name="size")
    model = PenalizedGLMClassifier(multi_class="multinomial", lam=1e-3).fit(AB, classes)
    display = TermsDisplay.from_estimator(model, AB, classes, terms="a", target="m")
    rows = pd.DataFrame({"a": display.panels[0].grid[:, 0], "b": 0.0})
    assert_allclose(display.panels[0].values, model.predict_terms(rows)[:, 0, 2])
    assert words(display.axes_[0].get_ylabel()) == "effect on the score of size = m"
    with pytest.raises(ValueError, match="as target, one of 'h', 'l', 'm'"):
        TermsDisplay.from_estimator(model, AB)
    with pytest.raises(ValueError, match="multinomial"):
        TermsDisplay.from_estimator(model, AB, target="m", scale="ratio")


@settings(derandomize=True, deadline=None)
@given(st.floats(-60, 60), st.floats(1e-6, 60))
def test_any_range_of_ratios_gets_a_few_ticks(start, length):
    low, high = np.exp([start, start + length])
    values = ticks.round_ratios(low, high)
    assert 2 <= len(values) <= 8
    assert low <= values.min() < values.max() <= high


@settings(derandomize=True, deadline=None)
@given(st.text("ab $_=^", max_size=90))
def test_wrapping_keeps_every_character(text):
    assert "".join(canvas.plain(text, 20).replace(r"\$", "$").split()) == "".join(text.split())


def test_shared_and_reused_axes_clip_nothing():
    model = AdditiveSpline([Spline("a"), Linear("c")], lam=1e-4).fit(X, y)
    shared, reused = plt.subplots(1, 2, sharey=True)[1], plt.subplots()[1]
    display = TermsDisplay.from_estimator(model, X, ax=shared)
    for term in "c", "a", "c":
        TermsDisplay.from_estimator(model, X, terms=term, ax=reused)
    limits = display.panels[0].limits
    for low, high in shared[0].get_ylim(), reused.get_ylim():
        assert low < limits.min() < limits.max() < high
