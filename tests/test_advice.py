"""What `summary()` and the errors tell a newcomer, and the models that they steer towards."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SphericalSpline,
    gcv_scorer,
)
from splinesk.exceptions import IdentifiabilityWarning, SmoothingWarning
from splinesk.terms import Factor, Linear, Offset, Rest, Spline, ThinPlate

N = 600
rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.random(N), "day": np.arange(N) // 10, "flag": np.arange(N) % 2})
X["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(X.day, "D")
y = np.sin(6 * X.x) + rng.normal(0, 0.3, N)
MEAN = np.exp(2 + np.sin(6 * X.x))
COUNTS, SCATTERED = rng.poisson(MEAN), 4 * rng.poisson(MEAN / 4)


def notes(model, response, table=X, **weights):
    return " ".join(model.fit(table, response, **weights).summary().notes)


def test_overdispersion_is_remarked_on_and_quasi_poisson_measures_it():
    poisson, quasi = (PenalizedGLM([Spline("x")], name) for name in ("poisson", "quasi_poisson"))
    assert "times as much" not in notes(poisson, COUNTS)
    assert "times as much" not in notes(poisson, COUNTS / 7, sample_weight=7)
    assert "quasi_poisson" in notes(poisson, SCATTERED)
    assert quasi.fit(X, SCATTERED).noise_variance_ == pytest.approx(4, rel=0.15)


def test_quasi_poisson_is_poisson_with_scaled_errors():
    poisson, quasi = (
        PenalizedGLM([Spline("x")], name, lam=1e-4).fit(X, SCATTERED)
        for name in ("poisson", "quasi_poisson")
    )
    (mean, std), expected = quasi.predict(X, return_std=True), poisson.predict(X, return_std=True)
    assert_allclose([mean, std / np.sqrt(quasi.noise_variance_)], expected, rtol=1e-6)


def test_a_curve_that_follows_shared_noise_is_named():
    model, daily = AdditiveSpline([Spline("x"), Spline("day")]), rng.normal(size=60)[X.day]
    assert "'day' spends" in notes(model, y + daily)
    assert "spends" not in notes(model, y + np.sin(X.day / 10))


@pytest.mark.parametrize(("select", "random"), [(False, False), (True, False), (False, True)])
def test_rare_levels_are_remarked_on_unless_they_are_shrunk(select, random):
    table = X.assign(g=np.where(X.index < 2, "rare", "common"))
    model = AdditiveSpline([Spline("x"), Factor("g", random)], select=select)
    assert ("levels of 'g'" in notes(model, y, table)) == (not select and not random)


def test_an_indicator_as_by_is_remarked_on_unless_the_plain_curve_is_there():
    assert "as a number" in notes(AdditiveSpline([Spline("x", by="flag")]), y)
    assert "as a number" not in notes(AdditiveSpline([Spline("x"), Spline("x", by="flag")]), y)


def test_an_aliased_level_is_named():
    table = X.assign(g=np.array(["a", "b", "c"])[X.day % 3], is_c=X.day % 3 == 2)
    with pytest.warns(IdentifiabilityWarning, match=r"levels concerned are 'g\[c\]'\."):
        AdditiveSpline([Linear("is_c"), Factor("g")]).fit(table, y)


def test_gcv_does_not_compare_models_that_estimate_their_shape():
    model = PenalizedGLM([Spline("x")], "negative_binomial")
    with pytest.raises(ValueError, match="Give shape"):
        gcv_scorer(model.fit(X, SCATTERED), X)
    assert gcv_scorer(model.set_params(shape=3).fit(X, SCATTERED), X) == -model.gcv_


def test_unused_columns_may_be_left_out_but_no_others_and_none_reordered():
    model = AdditiveSpline([Spline("x"), Linear("flag")]).fit(X, y)
    assert_array_equal(model.predict(X[["x", "flag"]]), model.predict(X))
    for table in X[["flag", "x"]], X[["x", "day"]], X[["x", "flag"]].assign(new=0):
        with pytest.raises(ValueError, match="feature names"):
            model.predict(table)


def test_a_partial_spline_with_a_jump_takes_a_vector():
    model = PartialSpline(breaks=[(0.5, 0)])
    expected = model.fit(X[["x"]], y).predict(X[["x"]])
    assert_array_equal(model.fit(X.x, y).predict(X.x), expected)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: SmoothingSpline(criterion="REML").fit(X.x, y), "criterion='gml'"),
        (lambda: SphericalSpline().fit(pd.DataFrame({"lon": X.x, "lat": X.day}), y), "Swap"),
        (lambda: ThinPlate("x", "day"), "one list"),
        (lambda: AdditiveSpline([Spline("x")]).fit(X.iloc[:, :3].to_numpy(), y), "set_output"),
        (lambda: PartialSpline(breaks=[(2024, 0)]).fit(X.date, y), "2024-01-01 to 2024-02-29"),
        (lambda: PartialSpline(breaks=[("2024-02-01", 0)]).fit(X.date, y), "Timestamp"),
    ],
)
def test_a_natural_mistake_is_shown_the_way_out(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_terms_that_cancel_are_named():
    table = X.assign(near=X.x + 1e-4 * np.sin(np.arange(N) ** 2), other=X.x + X.day)
    assert "('x', 'near')" in notes(AdditiveSpline([Linear("x"), Linear("near")]), y, table)
    assert "cancel" not in notes(AdditiveSpline([Spline("x"), Linear("other")]), y, table)


def test_weights_of_binary_rows_are_said_to_count_cases():
    model = PenalizedGLMClassifier([Linear("x")])
    assert "stand for 6,000" in notes(model, y > 0, X[["x"]], sample_weight=10)
    assert "stand for" not in notes(model, y > 0)


@pytest.mark.filterwarnings("ignore:The (responses|fit did not)")
def test_an_exposure_given_in_place_of_its_log_is_noticed():
    with pytest.warns(ConvergenceWarning, match="pass its logarithm"):
        PenalizedGLM([Linear("x"), Offset("day")], "poisson").fit(X, COUNTS)


def test_rest_stands_for_the_default_terms_of_the_other_columns():
    table = X[["flag", "day", "x"]]
    model = AdditiveSpline([Offset("day"), Rest()]).fit(table, y + X.day)
    spelled = AdditiveSpline([Offset("day"), Linear("flag"), Spline("x")]).fit(table, y + X.day)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(table), spelled.predict(table))
    assert model.term_names_.tolist() == ["offset(day)", "flag", "x"]


def test_coefficients_and_terms_agree_on_a_standard_error():
    table = X.assign(x=X.x + X.flag)
    model = PenalizedGLM([Spline("x"), Linear("flag")], "poisson").fit(table, COUNTS)
    std = model.predict_terms(table[:2], return_std=True)[1][:, 1]
    assert model.summary().tables["Coefficients"]["std error"] == pytest.approx([std.sum()])


def test_a_basis_does_not_grow_after_clusters_that_the_criterion_leaves_alone(capsys):
    rng, cluster = np.random.default_rng(0), np.arange(12_000) // 12
    x, noise = rng.random(1000)[cluster], 0.35 * rng.normal(size=1000)[cluster]
    response = np.sin(6 * x) + noise + rng.normal(size=len(x))
    AdditiveSpline(df_cost=8, verbose=True).fit(x[:, None], response)
    sizes = re.findall(r"fitting ([\d,]+) basis", capsys.readouterr().out)
    assert int(sizes[-1].replace(",", "")) < 500


def test_growth_stops_early_for_overdispersed_counts_but_not_for_fast_cycles(monkeypatch):
    monkeypatch.setattr("splinesk.fitting.growth._OVERDISPERSED_SIZE", 30)
    rng, model = np.random.default_rng(0), PenalizedGLM(family="poisson")
    for x in np.arange(280.0)[:, None], np.repeat(np.arange(140.0), 8)[:, None]:
        eta = 7 + 0.5 * np.sin(2 * np.pi * x[:, 0] / 7)
        assert np.std(model.fit(x, rng.poisson(np.exp(eta))).predict_link(x) - eta) < 0.04
    with pytest.warns(SmoothingWarning, match="scatters more"):
        model.fit(x, 5 * rng.poisson(np.exp(eta) / 5))


def test_a_level_of_small_exposure_is_not_called_rare():
    exposure = np.where(X.flag, 1e2, 1e5)
    rates = np.random.default_rng(0).poisson(exposure) / exposure
    assert notes(PenalizedGLM([Factor("flag")], "poisson"), rates, sample_weight=exposure) == ""
