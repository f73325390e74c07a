"""What the displays draw is what the models predict."""

import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SphericalSpline,
    ThinPlateSpline,
)
from splinesk.exceptions import UnseenLevelWarning
from splinesk.inference import cooks_distance, leverage
from splinesk.noise import AR1, Sources
from splinesk.plotting import (
    CriterionDisplay,
    CurveDisplay,
    ResidualDisplay,
    SurfaceDisplay,
    TermsDisplay,
)
from splinesk.terms import Factor, Linear, Offset, Sphere, Spline, Tensor, ThinPlate

N = 200
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((N, 3)), columns=["a", "b", "c"]).assign(
    g=rng.choice(["u", "v", "w"], N), h=rng.choice(["p", "q"], N), flag=rng.random(N) < 0.5
)
y = (np.sin(6 * X.a) + X.b + (X.g == "v") + rng.normal(0, 0.3, N)).rename("gain")
COUNTS = pd.Series(rng.poisson(np.exp(y)), name="count")
LABELS = pd.Series(np.where(y + rng.normal(size=N) > 1, "yes", "no"), name="answer")
WEIGHT = rng.integers(0, 4, N)
A, AB = X[["a"]], X[["a", "b"]]


@pytest.fixture(autouse=True)
def _render_and_close():
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).savefig(io.BytesIO(), dpi=30)
    finally:
        plt.close("all")


@pytest.mark.parametrize("kind", ["confidence", "prediction", "simultaneous"])
@pytest.mark.parametrize(
    ("model", "response"),
    [
        (SmoothingSpline(), y),
        (ThinPlateSpline(), y),
        (AdditiveSpline(), y),
        (PenalizedGLM(family="poisson"), COUNTS),
        (PenalizedGLMClassifier(), LABELS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_curve_and_band_are_the_predictions(model, response, kind):
    model.fit(A, response)
    display = CurveDisplay.from_estimator(model, A, response, level=0.8, kind=kind, n_points=30)
    x, drawn = display.lines_[0].get_data()
    grid, is_label = pd.DataFrame({"a": x}), response is LABELS
    assert_allclose(drawn, model.predict_proba(grid)[:, 1] if is_label else model.predict(grid))
    outline = display.bands_[0].get_paths()[0].vertices
    limits = [[f(outline[outline[:, 0] == at, 1]) for f in (min, max)] for at in x]
    assert_allclose(limits, model.predict_interval(grid, 0.8, kind))
    assert_allclose(display.points_.get_ydata(), response == "yes" if is_label else response)
    assert display.ax_.get_xlabel() == "a"
    assert display.ax_.get_ylabel() == ("P(answer = yes)" if is_label else response.name)


def test_weights_drop_rows_and_set_the_prediction_band():
    model, kept = SmoothingSpline().fit(X.a, y, WEIGHT), WEIGHT > 0
    display = CurveDisplay.from_estimator(model, X.a, y, sample_weight=WEIGHT, kind="prediction")
    assert_allclose(display.points_.get_offsets(), np.c_[X.a, y][kept])
    mean = WEIGHT[kept].mean()
    limits = model.predict_interval(display.grid, kind="prediction", sample_weight=mean)
    assert_allclose(display.limits, limits)


def test_partial_spline_is_adjusted_and_cut_at_its_jumps():
    table, response = X[["b", "a", "g"]], y + 2 * (X.a >= 0.5)
    model = PartialSpline("a", breaks=[(0.5, 0), (0.8, 1)]).fit(table, response)
    display = CurveDisplay.from_estimator(model, table, response)
    left, right = (line.get_xydata() for line in display.lines_)
    assert_allclose(right[0] - left[-1], [0, model.coef_[-2]], atol=1e-9)
    assert 0.8 in right[:, 0]
    average = [model.predict(table.assign(a=at)).mean() for at in display.grid[::50]]
    assert_allclose(display.mean[::50], average)
    average = [model.predict(table.assign(a=at)).mean() for at in X.a[:5]]
    assert_allclose(display.y[:5] - average, (response - model.predict(table))[:5])


def test_dates_read_as_dates():
    table = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=N, freq="W"), "a": X.a})
    model = SmoothingSpline().fit(table.day, y)
    days, drawn = CurveDisplay.from_estimator(model, table.day, y).lines_[0].get_data()
    assert days[0] == np.datetime64("2020-01-05")
    assert_allclose(drawn, model.predict(days))
    model = AdditiveSpline(interactions=[("day", "a")], lam=1e-3).fit(table, y)
    for display in SurfaceDisplay, TermsDisplay:
        ax = display.from_estimator(model, table, y).axes_[0]
        assert "2021" in [text.get_text() for text in ax.get_xticklabels()]


def test_names_are_not_mathtext():
    table = pd.DataFrame({r"$\bad{$": X.a, "$^$": X.g.map({"u": "$_$", "v": "_v", "w": "w"})})
    response, name = y.rename("$^^$"), table.columns[0]
    model = AdditiveSpline([Spline(name, by="$^$"), Factor("$^$", random=True)], lam=1e-3)
    display = TermsDisplay.from_estimator(model.fit(table, response), table, response)
    assert len(display.axes_[0].get_legend().get_texts()) == 3
    model = SmoothingSpline().fit(table[[name]], response)
    for display in CurveDisplay, ResidualDisplay:
        display.from_estimator(model, table[[name]], response)


def test_many_rows_are_all_drawn_and_rasterized():
    x, noise = np.random.default_rng(1).random((2, 20_000))
    points = CurveDisplay.from_estimator(SmoothingSpline(df=5).fit(x, noise), x, noise).points_
    assert points.get_rasterized()
    assert_array_equal(points.get_xdata(), x)


@pytest.mark.parametrize(
    ("model", "response"),
    [(ThinPlateSpline(), y), (PenalizedGLM(family="poisson"), COUNTS), (PartialSpline([0, 1]), y)],
)
def test_surface_is_the_prediction(model, response):
    display = SurfaceDisplay.from_estimator(model.fit(AB, response), AB, response, n_points=7)
    row = pd.DataFrame({"a": display.grid_x, "b": display.grid_y[2]})
    assert_allclose([display.mean[2], display.std[2]], model.predict(row, return_std=True))
    for ax, contours, values in zip(display.axes_, display.contours_, (display.mean, display.std)):
        assert (contours.zmin, contours.zmax) == (values.min(), values.max())
        assert_allclose(ax.lines[0].get_xydata(), AB)


@pytest.mark.parametrize("model", [SphericalSpline(df=9), AdditiveSpline(Sphere([0, 1]), df=9)])
def test_longitude_is_horizontal(model):
    places = pd.DataFrame({"lat": 60 * X.a, "lon": 100 + 120 * X.b})
    display = SurfaceDisplay.from_estimator(model.fit(places, y), places, n_points=5)
    assert (display.axes_[0].get_xlabel(), display.axes_[0].get_ylabel()) == ("lon", "lat")
    row = pd.DataFrame({"lat": display.grid_y[1], "lon": display.grid_x})
    assert_allclose(display.mean[1], model.predict(row))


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
    if kind != "surface":
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        assert np.isin(panel.partial_residuals, drawn).all()
    if kind in ("curve", "levels"):
        assert np.isin(panel.values, drawn).all()
        assert_allclose(panel.limits, model.predict_terms_interval(rows, 0.9)[:, 1], atol=1e-12)


def test_working_residuals_that_are_off_the_scale_are_counted():
    model = PenalizedGLMClassifier().fit(AB, LABELS)
    display, p = TermsDisplay.from_estimator(model, AB, LABELS), model.predict_proba(AB)[:, 1]
    expected = model.predict_terms(AB)[:, 0] + ((LABELS == "yes") - p) / (p * (1 - p))
    assert_allclose(display.panels[0].partial_residuals, expected)
    hidden = (~expected.between(*display.axes_[0].get_ylim())).sum()
    assert display.axes_[0].texts[0].get_text().startswith(f"{hidden} of {N}")


def test_terms_on_new_rows_and_without_y():
    model = AdditiveSpline([Spline("a", by="g"), Factor("h")]).fit(X, y)
    with pytest.warns(UnseenLevelWarning):
        display = TermsDisplay.from_estimator(model, X.replace({"v": "new"}))
    assert display.panels[0].partial_residuals is None
    assert set(display.panels[0].grid[:, 1]) == {0, 2}


@pytest.mark.parametrize(
    "settings",
    [{}, {"criterion": "gml"}, {"df": 5}, {"criterion": "discrepancy", "noise_variance": 0.4}],
    ids=str,
)
def test_criterion_shows_the_path_and_the_choice(settings):
    model = SmoothingSpline(**settings).fit(A, y)
    display, path = CriterionDisplay.from_estimator(model), model.criterion_path_
    assert set(zip(*display.line_.get_data())) == set(zip(path["df"], path["score"]))
    ((df, score),), (low, high) = display.chosen_.get_xydata(), display.ax_.get_ylim()
    assert df == model.df_
    assert low < score < high < path["score"].max() + (high - low) / 10
    assert display.ax_.get_xlim()[1] < 4 * df
    assert score == pytest.approx(np.interp(df, *display.line_.get_data()), abs=(high - low) / 100)


@pytest.mark.parametrize(
    "model", [AdditiveSpline(), AdditiveSpline(lam=1e-3), ThinPlateSpline(lam=1e-3)], ids=str
)
def test_criterion_of_several_or_fixed_penalties(model):
    display = CriterionDisplay.from_estimator(model.fit(AB, y))
    assert_allclose(display.chosen_.get_xydata(), [[model.df_, model.gcv_]])
    assert_allclose(display.line_.get_xdata(), model.criterion_path_["df"])


def test_residuals_agree_with_the_diagnostics():
    model, kept = SmoothingSpline().fit(A, y, WEIGHT), WEIGHT > 0
    display = ResidualDisplay.from_estimator(model, A, y, sample_weight=WEIGHT)
    h, fitted = leverage(model, A, sample_weight=WEIGHT), model.predict(A)
    r = ((y - fitted) * np.sqrt(WEIGHT / model.noise_variance_ / (1 - h))).to_numpy()
    against_fit, quantiles, influence, lags = display.axes_
    assert_allclose(against_fit.lines[0].get_xydata(), np.c_[fitted, r][kept])
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(r[kept]))
    assert_allclose(influence.lines[0].get_xydata(), np.c_[h, r][kept])
    assert influence.texts[0].get_text() == str(cooks_distance(model, A, y, WEIGHT).argmax())
    z = r[kept][np.argsort(X.a.to_numpy()[kept])] - r[kept].mean()
    assert_allclose(lags.containers[0][1].get_height(), z[2:] @ z[:-2] / (z @ z))


def test_pipelines_say_which_columns_they_changed():
    first = make_column_transformer((StandardScaler(), ["a"]), ("passthrough", ["b"]))
    pipeline = make_pipeline(first, AdditiveSpline()).fit(X, y)
    display = TermsDisplay.from_estimator(pipeline, X, y)
    assert [ax.get_xlabel() for ax in display.axes_] == ["standardscaler__a (transformed)", "b"]
    for other in SurfaceDisplay, CriterionDisplay, ResidualDisplay:
        other.from_estimator(pipeline, X, y)


def test_degenerate_fits_draw():
    curve, surface = SmoothingSpline(lam=0).fit(A[:9], y[:9]), ThinPlateSpline(lam=0).fit(AB, y)
    CurveDisplay.from_estimator(curve, A[:9], y[:9])
    CriterionDisplay.from_estimator(curve)
    SurfaceDisplay.from_estimator(surface, AB, n_points=5)
    with pytest.raises(ValueError, match="interpolates"):
        ResidualDisplay.from_estimator(surface, AB, y)
    flat = AdditiveSpline().fit(AB, np.ones(N))
    for display in SurfaceDisplay, TermsDisplay, CriterionDisplay, ResidualDisplay:
        display.from_estimator(flat, AB, np.ones(N))


def test_axes_are_used_divided_or_refused():
    display = TermsDisplay.from_estimator(AdditiveSpline().fit(AB, y), AB, y)
    figure, axes = plt.subplots(1, 3)
    assert list(display.plot(axes[:2]).axes_) == list(axes[:2])
    assert display.plot(axes[2]).figure_ is figure
    assert len(figure.axes) == 4
    with pytest.raises(ValueError, match="needs 2 axes"):
        display.plot(axes)
    with pytest.raises(TypeError, match="ax must be"):
        display.plot(figure)


def test_wrong_models_are_refused():
    curve, additive = SmoothingSpline().fit(A, y), AdditiveSpline().fit(AB, y)
    with pytest.raises(ValueError, match="Use TermsDisplay"):
        CurveDisplay.from_estimator(additive, AB, y)
    with pytest.raises(ValueError, match="Use CurveDisplay"):
        SurfaceDisplay.from_estimator(curve, A, y)
    with pytest.raises(TypeError, match="needs an AdditiveSpline"):
        TermsDisplay.from_estimator(curve, A, y)
    with pytest.raises(ValueError, match="no term 'z'"):
        TermsDisplay.from_estimator(additive, AB, y, terms=["z"])
    with pytest.raises(TypeError, match="splinesk model"):
        CriterionDisplay.from_estimator(Ridge().fit(A, y))
    with pytest.raises(NotFittedError):
        CurveDisplay.from_estimator(SmoothingSpline(), A, y)
    assert not plt.get_fignums()


def test_matplotlib_is_imported_late(monkeypatch):
    code = "import sys, splinesk.plotting; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="plot extra"):
        CriterionDisplay.from_estimator(SmoothingSpline().fit(A, y))


def test_a_periodic_term_is_drawn_over_one_period():
    table = pd.DataFrame({"t": 10 * X.a})
    model = AdditiveSpline([Spline("t"), Spline("t", period=1)]).fit(table, y)
    trend, season = TermsDisplay.from_estimator(model, table, y).panels
    assert (trend.name, season.name) == ("t", "t (period 1)")
    assert_allclose(season.sites[:, 0], table.t % 1)
    assert np.ptp(season.grid) < 1 < np.ptp(trend.grid)


def test_residuals_are_whitened_by_a_noise_model():
    model = PartialSpline(noise=AR1(0.6)).fit(A, y)
    r = ((y - model.predict(A)) / np.sqrt(model.noise_variance_)).to_numpy()
    display = ResidualDisplay.from_estimator(model, A, y)
    assert_allclose(display.standardized, np.r_[r[0], (r[1:] - 0.6 * r[:-1]) / 0.8])
    assert np.isnan(display.leverage).all()
    noisy = y + 3 * (X.h == "p") * np.random.default_rng(1).normal(size=N)
    model = AdditiveSpline([Spline("a")], noise=Sources("h")).fit(X, noisy)
    standardized = ResidualDisplay.from_estimator(model, X, noisy).standardized
    assert_allclose(pd.Series(standardized).groupby(X.h).std(), 1, atol=0.1)


def test_a_fitted_search_stands_for_its_best_model():
    search = GridSearchCV(make_pipeline(SmoothingSpline()), {"smoothingspline__df": [3, 8]})
    display = CurveDisplay.from_estimator(search.fit(A, y), A, y)
    assert_allclose(display.mean, SmoothingSpline(df=8).fit(A, y).predict(display.grid))


def test_a_map_across_the_date_line_is_in_one_piece():
    table = np.c_[40 * X.a, (160 + 50 * X.b + 180) % 360 - 180]
    model = SphericalSpline(df=10).fit(table, y)
    display = SurfaceDisplay.from_estimator(model, table)
    assert np.ptp(display.grid_x) < 50
    assert display.mean[0, 0] == pytest.approx(
        model.predict([[table[:, 0].min(), 160 + 50 * X.b.min()]])
    )
