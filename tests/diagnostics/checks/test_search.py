"""The notes on how a search ended: each appears, and goes once its remedy is applied."""

import numpy as np
import pytest
from sklearn.base import clone
from support.notes import ar1, notes, rmse

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.noise import AR1
from splinesk.terms import Spline, ThinPlate

X = np.linspace(0, 1, 100)[:, None]
Y = np.sin(6 * X[:, 0]) + 0.3 * ar1(100, 0)
COUNTS = np.random.default_rng(0).poisson(np.exp(2 + np.sin(6 * X[:, 0])))


@pytest.mark.parametrize(
    ("model", "y", "words", "remedy"),
    [
        (PenalizedGLM(family="poisson", max_iter=1), COUNTS, "not converge", {"max_iter": 100}),
        (SmoothingSpline(lam=0), Y, "interpolates", {"lam": None}),
        (
            SmoothingSpline(criterion="discrepancy", noise_variance=9),
            Y,
            "No lam satisfies",
            {"noise_variance": 0.09},
        ),
    ],
)
def test_the_note_goes_with_its_remedy(model, y, words, remedy):
    assert words in notes(model, X, y)
    assert notes(clone(model).set_params(**remedy), X, y) == ""


def test_lifting_the_bound_on_df_mends_a_fit_to_clean_data():
    truth = np.sin(150 * X[:, 0])
    bounded, free, y = SmoothingSpline(), SmoothingSpline(max_df_fraction=1.0), truth + 1e-4 * Y
    assert "Raise max_df_fraction" in notes(bounded, X, y)
    assert "max_df_fraction" not in notes(free, X, y) + notes(SmoothingSpline(), X, Y)
    assert rmse(free.predict(X), truth) < rmse(bounded.predict(X), truth) / 10


def test_noise_like_a_random_walk_is_named_until_rho_is_fixed_or_y_differenced():
    t, steps = np.arange(1000.0)[:, None], ar1(1000, 0.3)
    assert "random walk" in notes(PartialSpline(noise="ar1", df=2), t, steps.cumsum())
    assert notes(PartialSpline(noise=AR1(0.95), df=2), t, steps.cumsum()) == ""
    assert notes(PartialSpline(noise="ar1", df=2), t, steps) == ""


def test_a_lam_below_rounding_is_named_until_it_is_raised_or_the_order_lowered():
    x = np.random.default_rng(0).random((300, 1))
    y = np.sin(x[:, 0]) + 0.01 * ar1(300, 0)
    assert "double precision" in notes(ThinPlateSpline(3.5, lam=0), x, y)
    assert notes(ThinPlateSpline(3.5, lam=1e-8), x, y) == ""
    assert "double precision" not in notes(ThinPlateSpline(1, lam=0), x, y)


@pytest.mark.parametrize(
    ("settings", "words", "remedy"),
    [
        ({}, "the least lam that double precision resolves", {"order": 2}),
        ({}, "the least lam that double precision resolves", {"n_basis": 80}),
        ({"n_basis": 80}, "resolves too little of the kernels", {"order": 2}),
        ({"df": 70}, "df=70 cannot be reached", {"order": 2}),
    ],
)
def test_a_kernel_too_smooth_for_double_precision_is_named_and_mended(settings, words, remedy):
    x = np.random.default_rng(0).random((150, 1))
    y = np.sin(100 * x[:, 0]) + 0.05 * ar1(150, 0, seed=1)
    model = ThinPlateSpline(5, **settings)
    assert words in notes(model, x, y)
    mended = clone(model).set_params(**remedy)
    assert words not in notes(mended, x, y)
    assert rmse(mended.predict(x), y) < rmse(model.predict(x), y)
    assert rmse(mended.predict(x), np.sin(100 * x[:, 0])) < 0.05


def with_outlier(far):
    """Shuffled rows of a curve, and one row that lies far beyond the others."""
    x = np.random.default_rng(0).random(150)
    return np.r_[x[:-1], far][:, None], np.sin(6 * x) + 0.1 * ar1(150, 0, seed=1)


def test_a_kernel_that_an_outlier_truncates_is_named_and_each_remedy_works():
    x, y = with_outlier(1e3)
    model = AdditiveSpline([ThinPlate([0], order=3)])
    assert "too little of the kernels of 'x0'" in notes(model, x, y)
    assert rmse(model.predict(x), y) > 0.3
    for mended, column in (clone(model), np.log1p(x)), (AdditiveSpline([Spline(0)]), x):
        assert notes(mended, column, y) == ""
        assert rmse(mended.predict(column), y) < 0.12


def test_a_fit_that_rounding_spoils_is_named_and_each_remedy_works(numpy_loops):
    x, y = with_outlier(1e8)
    assert "Rounding has spoiled" in notes(SmoothingSpline(4, df=20), x, y)
    for order, column, values in (2, x, y), (4, np.log1p(x), y), (4, x[:-1], y[:-1]):
        mended = SmoothingSpline(order, df=20)
        assert notes(mended, column, values) == ""
        assert mended.df_ == pytest.approx(20)
        assert rmse(mended.predict(column), values) < 0.12


def test_fewer_df_than_the_null_space_are_put_down_to_rounding(numpy_loops):
    rng = np.random.default_rng(0)
    x = rng.random(150)
    y = np.sin(6 * x) + 0.1 * rng.normal(size=150)
    x[-1] = 1e12
    assert "Rounding has spoiled" in notes(SmoothingSpline(4), x, y)
