"""Copies of a row count once for the smoothing and the errors. Honest repeats count in full."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.assertions import rms
from support.samples import real
from support.zoo import every_case

from splinesk import (
    AdditiveSpline,
    PartialSpline,
    PenalizedGLM,
    PenalizedGLMClassifier,
    SmoothingSpline,
    SplineClassifier,
    SplineRegressor,
    ThinPlateSpline,
    VectorSphericalSpline,
)
from splinesk.exceptions import SmoothingWarning
from splinesk.inference import bootstrap_interval, leverage, null_space_test
from splinesk.noise import Sources
from splinesk.terms import Factor, Linear, Offset, Spline

pytestmark = pytest.mark.filterwarnings("ignore:.*are copies of others")


def has_copies(model):
    return any("are copies" in note for note in model.summary().notes)


@every_case()
def test_doubled_rows_give_the_fit_and_the_errors_of_the_single_ones(case):
    X, y, w = case.data()
    single = case.model().fit(X, y, w)
    double = case.model().fit(np.tile(X, (2, 1)), np.tile(y, 2), np.tile(w, 2))
    assert has_copies(double) and not has_copies(single)
    for kind in "confidence", "prediction":
        expected = single.predict_interval(X, kind=kind)
        assert_allclose(double.predict_interval(X, kind=kind), expected, atol=1e-4)
    assert double.gcv_ == pytest.approx(single.gcv_, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        PenalizedGLM(family="poisson"),
        PenalizedGLM(family="negative_binomial"),
        PenalizedGLM(family="tweedie"),
        AdditiveSpline(noise_variance=4.0),
        AdditiveSpline([Spline(0, constraint="concave"), Spline(1)]),
        AdditiveSpline([Spline(0)], noise=Sources(1)),
        PartialSpline(order="auto"),
    ],
    ids=repr,
)
def test_tripled_rows_change_no_model(model):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(200), rng.integers(0, 4, 200)]
    y = rng.poisson(np.exp(1 + np.sin(3 * X[:, 0])))
    expected = model.fit(X, y).predict(X, return_std=True)
    model.fit(np.repeat(X, 3, axis=0), np.repeat(y, 3))
    assert_allclose(model.predict(X, return_std=True), expected, rtol=1e-3)


def test_a_vector_field_counts_copies_once():
    rng = np.random.default_rng(0)
    X = rng.uniform([-80, 0], [80, 360], (60, 2))
    y = np.sin(np.radians(X)) + rng.normal(0, 0.2, X.shape)
    model = VectorSphericalSpline(n_basis=48)
    expected = model.fit(X, y).predict(X, return_std=True)
    model.fit(np.tile(X, (2, 1)), np.tile(y, (2, 1)))
    assert_allclose(model.predict(X, return_std=True), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "width"),
    [(SmoothingSpline(), 1), (ThinPlateSpline(), 2), (PartialSpline(), 2), (AdditiveSpline(), 2)],
    ids=repr,
)
def test_resampled_rows_keep_their_intervals_honest(model, width):
    errors, covered = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X, rows = rng.random((200, width)), rng.integers(0, 200, 200)
        truth = np.sin(5 * X[:, 0])
        model.fit(X[rows], (truth + rng.normal(0, 0.3, 200))[rows])
        low, high = model.predict_interval(X).T
        errors.append(rms(model.predict(X) - truth))
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert max(errors) < 0.2  # an interpolant leaves 0.3 or more
    assert 0.9 < np.mean(covered) < 0.995


def test_no_copy_is_dropped_from_the_fit():
    rng = np.random.default_rng(0)
    x, counts = rng.random(80), rng.integers(1, 5, 80)
    y = np.sin(5 * x) + rng.normal(0, 0.3, 80)
    model = SmoothingSpline().fit(np.repeat(x, counts), np.repeat(y, counts))
    weighted = SmoothingSpline(lam=model.lam_).fit(x, y, counts)
    assert_allclose(model.predict(x), weighted.predict(x), atol=1e-9)
    assert leverage(model, np.repeat(x, counts)).sum() == pytest.approx(model.df_)


def test_uneven_copies_give_a_mean_the_error_of_a_weighted_mean():
    rng = np.random.default_rng(0)
    (x, y), counts = rng.normal(size=(2, 80)), rng.geometric(0.4, 80)
    model = AdditiveSpline([Linear(0)], noise_variance=1.0)
    model.fit(np.repeat(x, counts)[:, None], np.repeat(y, counts))
    std = model.predict([[np.average(x, weights=counts)]], return_std=True)[1]
    assert_allclose(std, np.linalg.norm(counts / counts.sum()))


def test_an_oversampled_minority_is_not_taken_for_spikes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 1))
    y = rng.random(600) < 1 / (1 + np.exp(3.5 - X[:, 0]))
    rows = np.r_[np.flatnonzero(~y), rng.choice(np.flatnonzero(y), 570)]
    model = PenalizedGLMClassifier().fit(X[rows], y[rows])
    assert model.df_ < 4
    assert (np.diff(model.decision_function(np.linspace(-2, 2, 9)[:, None])) > 0).all()


def test_tests_and_the_bootstrap_count_copies_once():
    rng = np.random.default_rng(0)
    x, y = rng.random(60), rng.normal(size=60)
    results = []
    for times in 1, 4:
        data = np.tile(x, times), np.tile(y, times)
        model = SmoothingSpline().fit(*data)
        limits = bootstrap_interval(model, *data, x[:3], n_resamples=5)
        results.append([null_space_test(model, *data).pvalue, *limits.ravel()])
    assert_allclose(*results, atol=1e-6)


def honest_repeats():
    rng = np.random.default_rng(0)
    for package, name, x, y in [
        ("HistData", "Galton", "parent", "child"),
        ("datasets", "faithful", "waiting", "eruptions"),
        ("datasets", "cars", "speed", "dist"),
        ("datasets", "ToothGrowth", "dose", "len"),
        ("MASS", "mcycle", "times", "accel"),
        ("AER", "NMES1988", "chronic", "visits"),
    ]:
        table = real(package, name)
        yield pytest.param(table[x].to_numpy(float), table[y].to_numpy(float), id=name)
    x = rng.integers(0, 40, 800) / 40
    yield pytest.param(x, rng.poisson(np.exp(np.sin(6 * x))), id="counts")
    yield pytest.param(x, rng.random(800) < 0.02 + 0.96 * x, id="classes")
    yield pytest.param(x, rng.random(800) < 0.02, id="rare events")
    yield pytest.param(x, rng.gamma(rng.poisson(0.3, 800)), id="mostly zeros")
    yield pytest.param(x, np.round(300 * x**2 + rng.normal(0, 1, 800)), id="rounded calibration")
    yield pytest.param(x, np.round(1000 * x + rng.normal(0, 1, 800)), id="no site like the next")


@pytest.mark.parametrize(("x", "y"), list(honest_repeats()))
def test_honest_repeats_stay_independent_evidence(x, y):
    y = y.astype(float)
    model = SmoothingSpline(max_df_fraction=1.0).fit(x, y)
    assert not has_copies(model)
    rss = np.sum((y - model.predict(x)) ** 2)
    assert model.noise_variance_ == pytest.approx(rss / (len(y) - model.df_))
    expected = model.predict(x, return_std=True)
    model.set_params(independent_rows=True)
    assert_array_equal(model.fit(x, y).predict(x, return_std=True), expected)


@pytest.mark.parametrize("times", [2, 3])
def test_a_repeated_table_keeps_its_honest_repeats(times):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 40, 150) / 10
    y = np.round(np.sin(x) + rng.normal(0, 0.15, len(x)), 1)
    single = SmoothingSpline().fit(x, y)
    repeated = SmoothingSpline().fit(np.tile(x, times), np.tile(y, times))
    assert has_copies(repeated) and not has_copies(single)
    assert_allclose(repeated.predict(x, return_std=True), single.predict(x, return_std=True), 1e-5)


def split_follow_up(n, levels):
    """Survival times in whole days, cut into years: dose, year, time at risk, and death."""
    rng = np.random.default_rng(0)
    dose = rng.integers(0, levels, n) / levels
    years = np.ceil(365 * rng.exponential(8 * np.exp(-dose))) / 365
    person, year = np.nonzero(years[:, None] > np.arange(6))
    left = years[person] - year
    return dose[person], year, np.minimum(left, 1), left <= 1


def fit_hazard(dose, year, exposure, died, as_offset):
    X, terms = np.c_[dose, year, np.log(exposure)], [Linear(0), Linear(1)]
    if as_offset:
        return PenalizedGLM([*terms, Offset(2)], family="poisson").fit(X, died)
    return PenalizedGLM(terms, family="poisson").fit(X, died / exposure, exposure)


@pytest.mark.parametrize("as_offset", [True, False])
@pytest.mark.parametrize("levels", [2, 50, 2000])
def test_people_who_survive_the_same_interval_are_not_copies(levels, as_offset):
    dose, year, exposure, died = split_follow_up(1000, levels)
    model = fit_hazard(dose, year, exposure, died, as_offset)
    assert not has_copies(model)
    design = np.c_[np.ones(len(dose)), dose, year]
    expected = exposure * model.predict(np.c_[dose, year, 0 * dose])
    covariance = np.linalg.inv(design.T * expected @ design)
    errors = model.summary().tables["Coefficients"]["std error"]
    assert_allclose(errors, np.sqrt(np.diag(covariance))[1:], rtol=1e-3)


@pytest.mark.parametrize("as_offset", [True, False])
def test_resampled_follow_up_is_still_seen_to_hold_copies(as_offset):
    rows = split_follow_up(500, 10**9)
    chosen = np.random.default_rng(1).integers(0, len(rows[0]), len(rows[0]))
    assert has_copies(fit_hazard(*(column[chosen] for column in rows), as_offset))


def tariffs():
    """Tables whose X decides y, or nearly: new rows repeat whatever the old ones show."""
    rng = np.random.default_rng(0)
    n = 1200
    plan, zone, country = rng.integers(0, 3, n), rng.integers(0, 5, n), rng.integers(0, 150, n)
    a, b, c = rng.integers(0, 2, (3, n))
    age, size = rng.integers(18, 50, n), rng.integers(0, 8, n)
    price = rng.normal(size=(150, 8))
    label = np.array([f"l{i}" for i in range(150)])
    fee = np.array([8.0, 15.0, 40.0])[plan]
    discount = (rng.random(n) < 0.05) * rng.random(n)
    kilos = np.array([0.1, 0.25, 0.5, 1, 2, 5, 30, 100])[size]
    cases = {
        "a label": ({"plan": label[plan]}, fee),
        "a numeric code": ({"plan": plan}, np.array([8.0, 40.0, 15.0])[plan]),
        "a few discounts": ({"plan": label[plan], "zone": label[zone]}, fee + zone - discount),
        "two labels": ({"plan": label[plan], "zone": label[zone]}, price[plan, zone]),
        "exclusive or": ({"a": a, "b": b, "idle": c}, (a ^ b).astype(float)),
        "uneven sizes": ({"kilos": kilos, "zone": label[zone]}, size + price[zone, 0]),
        "ages": ({"age": age, "plan": label[plan]}, age // 5 * (1.0 + plan)),
        "an area": ({"country": label[country], "area": price[country, 0]}, price[country, 1]),
    }
    return [pytest.param(pd.DataFrame(X), y, id=name) for name, (X, y) in cases.items()]


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.UnseenLevelWarning")
@pytest.mark.parametrize(("X", "y"), tariffs())
def test_what_x_decides_is_learned(X, y):
    model = SplineRegressor().fit(X[:1000], y[:1000])
    assert not has_copies(model)
    assert model.score(X[1000:], y[1000:]) > 0.98


def test_a_label_that_nearly_decides_the_class_is_learned():
    rng = np.random.default_rng(0)
    truth = rng.random(2000) < 0.5
    X = pd.DataFrame({"screening": np.where(truth ^ (rng.random(2000) < 0.05), "yes", "no")})
    for model in SplineClassifier(), PenalizedGLMClassifier([Factor(0, random=True)]):
        assert not has_copies(model.fit(X, truth))
        assert model.score(X, truth) == np.mean((X.screening == "yes") == truth)


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.IdentifiabilityWarning")
def test_a_country_gives_its_continent():
    table = real("dslabs", "gapminder").query("year > 2005")
    X = table[["country"]]
    assert SplineClassifier().fit(X, table.continent).score(X, table.continent) > 0.97


def test_classes_that_follow_a_label_are_not_copies_beside_a_rounded_number():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(0, 400, 1500), "test": rng.choice(["no", "yes"], 1500)})
    y = (X.test == "yes") ^ (rng.random(1500) < 0.03)
    assert not has_copies(PenalizedGLMClassifier().fit(X, y))


@pytest.mark.parametrize("times", [1, 8])
@pytest.mark.parametrize("has_label", [False, True])
def test_rows_resampled_lightly_or_heavily_do_not_interpolate(times, has_label):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(150), "g": rng.choice(list("uvw")[: 1 + 2 * has_label], 150)})
    truth, rows = np.sin(5 * X.x), rng.integers(0, 150, 150 * times)
    model = SplineRegressor().fit(X.iloc[rows], (truth + rng.normal(0, 0.3, 150)).iloc[rows])
    assert has_copies(model)
    assert rms(model.predict(X) - truth) < 0.15


def test_the_guess_warns_and_can_be_overruled():
    rng = np.random.default_rng(0)
    x, y = np.tile(rng.normal(size=(2, 50)), 3)
    model = AdditiveSpline([Linear(0)])
    with pytest.warns(SmoothingWarning, match="100 of the 150 rows.*independent_rows=True"):
        model.fit(x[:, None], y)
    model.set_params(independent_rows=True).fit(x[:, None], y)
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    assert model.noise_variance_ == pytest.approx(residuals @ residuals / 148)


@pytest.mark.parametrize("model", [PenalizedGLMClassifier(), PenalizedGLM(family="binomial")])
def test_weights_that_follow_the_class_can_be_said_to_count_cases(model):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 1)), rng.integers(0, 2, 200)
    model.set_params(terms=[Linear(0)], independent_rows=True)
    weighted = model.fit(X, y, 1 + 3 * y).summary().tables["Coefficients"]["std error"]
    rows = np.repeat(np.arange(200), 1 + 3 * y)
    repeated = model.fit(X[rows], y[rows]).summary().tables["Coefficients"]["std error"]
    assert_allclose(weighted, repeated, rtol=1e-5)
