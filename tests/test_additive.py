"""AdditiveSpline and its terms."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import sklearn
from dense import assert_matches, polynomials, thin_plate_kernel
from numpy.testing import assert_allclose
from samples import curve, from_r, real
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Matern
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline, SphericalSpline
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning, UnseenLevelWarning
from splinesk.terms import Factor, Kernel, Linear, Offset, Sphere, Spline, Tensor, ThinPlate

R = from_r()
X, Y, NEW = R["X"], R["y"], R["new"]
A, B = Spline(0, domain=(0, 1)), Spline(1, domain=(0, 1))


def smooth(s, t):
    """The cubic spline's kernel on [0, 1] (Craven and Wahba 1979, section 2)."""
    s, t, lag = s[:, None] - 0.5, t - 0.5, np.abs(s[:, None] - t) - 0.5
    return (s**2 - 1 / 12) * (t**2 - 1 / 12) / 4 - (lag**4 - lag**2 / 2 + 7 / 240) / 24


def line(s, t):
    return np.outer(s - 0.5, t - 0.5)


def table(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "noise"])
    frame["g"], frame["flag"] = rng.choice(["u", "v", "w"], n), rng.random(n) < 0.3
    truth = np.sin(6 * frame.a) + frame.b**2 + (frame.g == "v") + 0.5 * frame.flag
    return frame, (truth + 0.2 * rng.normal(size=n)).to_numpy(), truth.to_numpy()


def test_exact_anova_matches_dense():
    lams, w = np.array([1e-4, 1e-3, 2e-4, 3e-5, 1e-6]), curve(80)[2]

    def kernel(s, t):
        pairs = [(smooth, None), (None, smooth), (line, smooth), (smooth, line), (smooth, smooth)]
        factors = ([f(s[:, j], t[:, j]) for j, f in enumerate(pair) if f] for pair in pairs)
        return sum(np.prod(f, axis=0) / lam for f, lam in zip(factors, lams))

    def null(s):
        return np.c_[np.ones(len(s)), s, (s[:, 0] - 0.5) * (s[:, 1] - 0.5)]

    model = AdditiveSpline([A, B, Linear(2), Tensor(A, B)], lam=lams, n_basis="all").fit(X, Y, w)
    assert_matches(model, kernel, null, X, Y, w, NEW, 1.0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("criterion", ["gcv", "gml", "loo"])
def test_one_exact_term_is_the_smoothing_spline_beyond_the_data_too(order, criterion):
    x, y, w = curve()
    model = AdditiveSpline([Spline(0, order)], n_basis="all", criterion=criterion).fit(
        x[:, None], y, w
    )
    spline, t = SmoothingSpline(order, criterion=criterion).fit(x, y, w), np.linspace(-0.5, 2, 30)
    assert model.lam_[0] * np.ptp(x) ** (2 * order - 1) == pytest.approx(spline.lam_, rel=1e-4)
    assert_allclose(
        model.predict_interval(t[:, None]), spline.predict_interval(t), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize(("name", "terms"), [("additive", [A, B]), ("anova", [A, B, Tensor(A, B)])])
def test_matches_gss(name, terms):
    lam, score, *expected = (R[f"gss_{name}_{key}"] for key in ("lam", "score", "mean", "std"))
    lam = lam[[0, 1, 3, 2, 4]] if name == "anova" else lam  # gss varies the first margin fastest
    model = AdditiveSpline(terms, lam=lam, n_basis="all").fit(X, Y)
    assert_allclose(model.predict(NEW, return_std=True), expected, atol=1e-6)
    assert model.gcv_ == pytest.approx(score[0], rel=1e-7)
    assert AdditiveSpline(terms, n_basis="all").fit(X, Y).gcv_ < score[0] * (1 + 1e-6)


def test_a_reduced_interaction_approaches_the_exact_one():
    exact, reduced = (
        AdditiveSpline([Tensor(A, B)], lam=1e-4, n_basis=k).fit(X, Y) for k in ("all", 60)
    )
    assert_allclose(reduced.predict(X), exact.predict(X), atol=0.01)
    assert reduced.term_names_.tolist() == ["x0:x1"]


def test_kriging_and_thin_plate_terms_match_dense():
    matern, low, span = Matern(0.3, nu=1.5), X[:, 1:].min(axis=0), np.ptp(X[:, 1:], axis=0)

    def kernel(s, t):
        plate = thin_plate_kernel((s[:, 1:] - low) / span, (t[:, 1:] - low) / span, 2)
        return matern(s[:, :1], t[:, :1]) / 1e-2 + plate / 1e-3

    terms = [Kernel(0, matern, lam=1e-2), ThinPlate([1, 2], lam=1e-3, n_basis="all")]
    model = AdditiveSpline(terms).fit(X, Y)
    assert_matches(model, kernel, lambda s: polynomials(s[:, 1:], 2), X, Y, None, NEW, 1.0)


def test_varying_coefficients_and_random_effects_match_dense():
    data, new = (np.c_[a, np.arange(len(a)) % 5] for a in (X, NEW))

    def kernel(s, t):
        varying = smooth(s[:, 0], t[:, 0]) * np.outer(s[:, 2], t[:, 2])
        return varying / 1e-4 + (s[:, 3, None] == t[:, 3]) / 0.1

    terms = [dataclasses.replace(A, by=2, lam=1e-4), Factor(3, random=True, lam=0.1)]
    model = AdditiveSpline(terms, n_basis="all").fit(data, Y)
    null = lambda s: np.c_[np.ones(len(s)), s[:, 2], s[:, 2] * s[:, 0]]  # noqa: E731
    assert_matches(model, kernel, null, data, Y, None, new, 1.0)


def test_a_sphere_term_is_the_spherical_spline():
    places = X[:, :2] * [180, 360] - [90, 0]
    model = AdditiveSpline([Sphere([0, 1])], n_basis="all").fit(places, Y)
    assert model.lam_[0] == pytest.approx(SphericalSpline().fit(places, Y).lam_, rel=1e-4)


@pytest.mark.parametrize(
    "terms",
    [[Spline("a", by="g")], [Factor("g"), Spline("a", by="g")], [Tensor(Spline("a"), Factor("g"))]],
)
def test_a_curve_for_each_group(terms):
    frame, y, truth = table()
    curves = np.where(frame.g == "u", np.sin(6 * frame.a), 2 * frame.a) + (frame.g == "w")
    model = AdditiveSpline(terms).fit(frame, curves + y - truth)
    assert np.std(model.predict(frame) - curves) < 0.04


def test_default_terms_add_up_and_are_centred():
    frame, y, truth = table()
    w = curve(len(y))[2]
    model = AdditiveSpline(interactions=[("a", "g"), ("a", "b")]).fit(frame, y, w)
    values, std = model.predict_terms(frame, return_std=True)
    assert model.term_names_.tolist() == ["a", "b", "noise", "g", "flag", "a:g", "a:b"]
    assert_allclose(model.intercept_ + values.sum(axis=1), model.predict(frame), atol=1e-10)
    assert_allclose(w @ values, 0, atol=1e-8)
    assert_allclose(model.term_share_, w @ values**2 / (w @ values**2).sum(), atol=1e-9)
    assert model.term_df_.sum() + 1 == pytest.approx(model.df_)
    assert model.term_df_[[3, 4]] == pytest.approx([2, 1])
    assert ((std > 0) & (std < 0.3)).all()
    assert np.std(model.predict(frame) - truth) < 0.04


def test_term_errors_of_a_linear_model_are_those_of_least_squares():
    model = AdditiveSpline([Linear(0), Linear(1), Offset(2)]).fit(X, Y)
    centred = X[:, :2] - X[:, :2].mean(axis=0)
    errors = np.sqrt(model.noise_variance_ * np.diag(np.linalg.inv(centred.T @ centred)))
    values, std = model.predict_terms(X, return_std=True)
    assert_allclose(std, np.c_[np.abs(centred) * errors, 0 * Y], atol=1e-12)
    assert_allclose(values[:, :2], centred * np.linalg.lstsq(centred, Y - X[:, 2], rcond=None)[0])
    assert_allclose(values[:, 2], X[:, 2])


def test_roughness_is_the_penalty():
    x, y, _ = curve()
    model, t = AdditiveSpline().fit(x[:, None], y), np.linspace(x.min(), x.max(), 4001)
    second = np.diff(model.predict(t[:, None]), 2) * 4000**2
    assert model.term_roughness_[0] == pytest.approx(np.mean(second**2), rel=0.01)


@pytest.mark.parametrize("criterion", ["gcv", "gml", "ubr"])
def test_the_chosen_lams_are_a_minimum(criterion):
    settings = {"criterion": criterion, "noise_variance": 0.06 if criterion == "ubr" else None}
    model = AdditiveSpline([A, B], n_basis=12, **settings).fit(X, Y)
    for j in 0, 1:  # a search over one penalty is global, and shares no code with Newton's method
        lam = np.where(np.arange(2) == j, None, model.lam_)
        assert_allclose(clone(model).set_params(lam=lam).fit(X, Y).lam_, model.lam_, rtol=1e-3)


def test_gcv_is_held_at_gml_in_a_column_with_sparse_tails():
    frame = real("datasets", "airquality").dropna()
    x, y = frame[["Solar.R", "Wind", "Temp", "Month", "Day"]], frame.Ozone
    model, textbook = AdditiveSpline().fit(x, y), AdditiveSpline(max_df_fraction=1.0).fit(x, y)
    assert model.lam_[1] == pytest.approx(
        AdditiveSpline(criterion="gml").fit(x, y).lam_[1], rel=0.02
    )
    assert "'Wind'" in model.summary().notes[0]
    assert textbook.gcv_ < model.gcv_
    assert "held" not in str(textbook.summary())


@pytest.mark.parametrize("criterion", ["discrepancy", "match_variance"])
def test_equations_hold_with_several_penalties(criterion):
    model = AdditiveSpline(criterion=criterion, noise_variance=0.08).fit(X, Y)
    freedom = len(Y) - (criterion == "match_variance") * model.df_
    assert np.sum((Y - model.predict(X)) ** 2) / freedom == pytest.approx(0.08)


def test_total_df_can_be_set():
    assert AdditiveSpline(df=9).fit(X, Y).df_ == pytest.approx(9)


def test_the_bound_on_df_holds():
    with pytest.warns(SmoothingWarning, match="max_df_fraction"):
        model = AdditiveSpline(max_df_fraction=0.03).fit(X, Y)
    assert model.df_ == pytest.approx(4 + 0.03 * 76)


def test_select_removes_a_useless_term():
    frame, y, _ = table(500)
    frame, y = pd.concat([frame.assign(noise=level) for level in range(4)]), np.tile(y, 4)
    model = AdditiveSpline(select=True, criterion="gml", n_basis=10).fit(frame, y)
    plain = AdditiveSpline(criterion="gml", n_basis=10).fit(frame, y)
    assert model.term_df_[2] < 1e-3 < 0.999 < plain.term_df_[2]
    assert model.term_df_[[0, 1, 3, 4]].min() > 0.99


@pytest.mark.parametrize("n", [500, 5000])
@pytest.mark.parametrize(("cycles", "trend", "noise"), [(20, 0, 0.05), (40, 30, 0.3)])
def test_the_basis_grows_to_fit_many_cycles(cycles, trend, noise, n):
    rng = np.random.default_rng(0)
    x = rng.random((n, 2))
    truth = np.sin(2 * np.pi * cycles * x[:, 0]) + trend * x[:, 0] ** 2 + np.exp(x[:, 1])
    model = AdditiveSpline().fit(x, truth + noise * rng.normal(size=n))
    assert np.std(model.predict(x) - truth) < 1.4 * noise * np.sqrt(8 * cycles / n)


def test_a_periodic_term_has_no_seam():
    hours = np.c_[np.tile(np.arange(24), 9), curve(216)[0]]
    y = np.cos(2 * np.pi * hours[:, 0] / 24) + curve(216)[1]
    model = AdditiveSpline([Spline(0, period=24), Spline(1)]).fit(hours, y)
    assert_allclose(model.predict([[-1, 0.5], [47, 0.5]]), model.predict([[23, 0.5]] * 2))
    assert model.score(hours, y) > 0.9


@pytest.mark.parametrize("distort", [lambda x: np.exp(12 * x), lambda x: np.r_[1e7, x[1:]]])
def test_skewed_and_outlying_columns(distort):
    frame, y, truth = table()
    frame["b"] = distort(frame.b.to_numpy())
    assert np.std(AdditiveSpline().fit(frame, y).predict(frame) - truth) < 0.08


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_basis_shrinks_to_few_distinct_values(count):
    x = np.c_[np.arange(80) % count, X[:, 0]]
    model = AdditiveSpline([Spline(0, lam=0), Spline(1)]).fit(x, Y + x[:, 0] ** 2)
    assert model.term_df_[0] == pytest.approx(count - 1)


@pytest.mark.parametrize("column", [np.ones(80), X[:, 0], 1 - 2 * X[:, 1]])
@pytest.mark.parametrize("interactions", [None, [(2, 3)]])
def test_a_constant_or_aliased_column_is_named(column, interactions):
    with pytest.warns(IdentifiabilityWarning, match="'x3'"):
        model = AdditiveSpline(interactions=interactions).fit(np.c_[X, column], Y)
    assert model.score(np.c_[X, column], Y) > 0.8


@pytest.mark.parametrize("random", [False, True])
def test_a_factor_coded_by_numbers_and_an_unseen_level(random):
    codes = np.where(np.arange(80) % 4, 5, 9)[:, None]
    model = AdditiveSpline([Factor(0, random)]).fit(codes, Y + codes[:, 0])
    with pytest.warns(UnseenLevelWarning, match="7"):
        assert model.predict([[7]]) == pytest.approx(np.mean(Y + codes[:, 0]))


def test_text_columns():
    frame, y, _ = table(200)
    with pytest.raises(ValueError, match=r"'b'.*numbers"):
        AdditiveSpline().fit(frame.assign(b=frame.b.round(3).astype(str).str.replace(".", ",")), y)
    frame["id"] = [f"row {i}" for i in range(200)]
    with pytest.raises(ValueError, match=r"'id'.*too many"):
        AdditiveSpline().fit(frame, y)
    assert AdditiveSpline([Spline("a")]).fit(frame.assign(b=np.nan), y).score(frame, y) > 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdditiveSpline(["a"]), "terms must be"),
        (lambda: AdditiveSpline([Spline("z")]), "no column 'z'"),
        (lambda: AdditiveSpline([Spline(9)]), "out of range"),
        (lambda: AdditiveSpline([Spline("g")]), "'g' of X must hold numbers"),
        (lambda: AdditiveSpline([Spline("a", domain=(0, 0.5))]), "outside domain"),
        (lambda: AdditiveSpline([Spline("a"), Factor("a")]), "Factor in one term"),
        (lambda: AdditiveSpline([Kernel("a", lambda s, t: -s @ t.T)]), "not positive definite"),
        (lambda: AdditiveSpline([Kernel("a", lambda s, t: s)]), "shape"),
        (lambda: AdditiveSpline(interactions=("a", "b")), "interactions must be"),
        (lambda: AdditiveSpline(interactions=[("a", "a")]), "different columns"),
        (lambda: AdditiveSpline(lam=[1, 2]), "3 penalties"),
        (lambda: Spline("a", order=7), "order"),
        (lambda: Tensor("a", "b"), "Tensor takes"),
        (lambda: Sphere(["a"]), "latitude and longitude"),
    ],
)
def test_bad_terms_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make().fit(*table(100)[:2])


def test_terms_are_immutable_and_survive_clone():
    terms = [Spline("a", by="g"), Tensor(Spline("a"), Spline("b", 3)), ThinPlate(["b", "noise"])]
    assert clone(AdditiveSpline(terms)).terms == terms
    assert repr(terms[1]) == "Tensor(Spline('a'), Spline('b', order=3))"
    with pytest.raises(dataclasses.FrozenInstanceError):
        terms[0].order = 3


def test_max_iter_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        AdditiveSpline(max_iter=1).fit(X, Y)


def test_inspection_tools():
    frame, y, _ = table(400)
    model = AdditiveSpline().fit(frame, y)
    dependence = partial_dependence(model, frame, ["a"], grid_resolution=5)
    term = model.predict_terms(frame[:5].assign(a=dependence["grid_values"][0]))[:, 0]
    assert_allclose(dependence["average"][0], model.intercept_ + term)
    assert permutation_importance(model, frame, y, n_repeats=1).importances_mean.argmax() == 0


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "labels", ["passthrough", OneHotEncoder(drop="first", sparse_output=False)]
)
def test_column_transformer_output(labels, output):
    frame, y, _ = table(400)
    columns = make_column_transformer((StandardScaler(), ["a", "b"]), (labels, ["g"]))
    pipeline = make_pipeline(columns, AdditiveSpline()).set_output(transform=output).fit(frame, y)
    plain = AdditiveSpline().fit(frame[["a", "b", "g"]], y)
    assert_allclose(pipeline.predict(frame), plain.predict(frame[["a", "b", "g"]]), atol=1e-5)


def test_metadata_routing():
    w, rows = curve(80)[2], np.arange(80)
    with sklearn.config_context(enable_metadata_routing=True):
        model = AdditiveSpline().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        split = [(rows[:60], rows[60:])]
        result = cross_validate(model, X, Y, cv=split, params={"sample_weight": w})
    expected = AdditiveSpline().fit(X[:60], Y[:60], w[:60]).score(X[60:], Y[60:], w[60:])
    assert result["test_score"][0] == pytest.approx(expected)


def test_a_real_table_with_dates():
    frame = real("ggplot2", "economics").drop(columns="rownames")
    frame["date"] = pd.to_datetime(frame.date)
    model = AdditiveSpline().fit(frame[["date", "psavert"]], frame.unemploy)
    assert model.score(frame[["date", "psavert"]], frame.unemploy) > 0.99


def test_cellwise_sums_equal_the_dense_ones(monkeypatch):
    frame, y, _ = table(9000)
    terms = [Spline("a"), Spline("b", 1), Spline("noise", period=0.7), Factor("g"), Linear("flag")]
    model, w = AdditiveSpline(terms, n_basis=12, criterion="loo"), curve(9000)[2]
    cellwise = model.fit(frame, y, w).predict_interval(frame[:50])
    monkeypatch.setattr("splinesk.model.rows._PIECEWISE_SIZE", 0)
    assert_allclose(model.fit(frame, y, w).predict_interval(frame[:50]), cellwise, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_large_bases_and_factors_take_sparse_paths_to_the_same_fit(family, monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.c_[rng.random((8000, 2)), rng.integers(0, 110, 8000), rng.integers(0, 12, 8000)]
    y = rng.poisson(np.exp(np.sin(6 * rows[:, 0]) + rows[:, 2] / 100))
    terms = [Factor(3), Spline(0, n_basis=120), Factor(2, random=True), Spline(1, n_basis=10)]
    model = PenalizedGLM(terms, family, lam=1e-4)
    mean, std = model.fit(rows, y).predict(rows[:50], return_std=True)
    monkeypatch.setattr("splinesk.model.rows._PIECEWISE_SIZE", 0)
    expected, covariance = model.fit(rows, y).predict(rows[:50], return_cov=True)
    assert_allclose([mean, std**2], [expected, np.diag(covariance)], rtol=1e-7)


def test_b_splines_are_as_unsure_beyond_the_data_as_the_exact_model():
    x, far = np.linspace(0, 10, 100)[:, None], np.array([[-3.0], [11], [12], [20]])
    y = np.sin(x[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 100)
    exact, reduced = (AdditiveSpline(lam=1e-6, n_basis=size).fit(x, y) for size in ("all", 100))
    covariance = reduced.predict(far, return_cov=True)[1]
    # What is still missing is the end slope's variance given the knots' values: gap / sqrt(12).
    beyond = np.array([[3, 0, 0, 0], [0, 1, 2, 10]]) / 10
    slopes = beyond.T @ beyond / 99 / np.sqrt(12) * exact.noise_variance_ / (100 * 1e-6)
    assert_allclose(covariance + slopes, exact.predict(far, return_cov=True)[1], 1e-6, 1e-9)
    assert_allclose(reduced.predict(far, return_std=True)[1] ** 2, np.diag(covariance))


def test_an_interaction_follows_a_curve_for_each_level():
    table = pd.DataFrame({"t": 24 * X[:, 0], "z": X[:, 1], "g": np.resize(["u", "v"], len(X))})
    terms = [Spline("t", period=24, by="g"), Spline("z")]
    model = AdditiveSpline(terms, [("t", "z")], lam=1e-4).fit(table, Y)
    assert_allclose(model.predict(table.assign(t=table.t + 24)), model.predict(table))
    assert "t:z (t)" not in model.penalty_names_


@pytest.mark.parametrize("period", [None, 1])
def test_a_terms_derivative_and_its_error_match_differences(period):
    model = AdditiveSpline([Spline(0, period=period), Spline(1)]).fit(X, Y)
    rows = np.tile(X[:1], (2, 1))
    rows[:, 0] = 0.4 - 1e-4, 0.4 + 1e-4
    (mean, covariance), slope = model.predict(rows, return_cov=True), np.array([-1, 1]) / 2e-4
    found = model.term_derivative(rows.mean(axis=0)[None], "x0", return_std=True)
    assert_allclose(np.ravel(found), [slope @ mean, np.sqrt(slope @ covariance @ slope)], rtol=1e-5)
    with pytest.raises(ValueError, match="infinite posterior"):
        model.term_derivative(X, 0, order=2, return_std=True)
    with pytest.raises(ValueError, match="not a curve"):
        AdditiveSpline([Spline(0, by=1)]).fit(X, Y).term_derivative(X, 0)


@pytest.mark.parametrize("by", [None, "g"])
def test_a_season_does_not_stand_in_for_an_interactions_trend(by):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": 10 * rng.random(400), "z": rng.random(400), "g": ["u", "v"] * 200})
    truth = np.sin(2 * np.pi * rows.t) + (rows.t - 5) ** 2 / 10 + rows.t * rows.z / 5
    model = AdditiveSpline([Spline("t", period=1, by=by), Tensor(Spline("t"), Spline("z"))])
    assert model.fit(rows, truth + rng.normal(0, 0.1, 400)).score(rows, truth) > 0.99
