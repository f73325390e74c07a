"""How several penalties, or those of a likelihood, are chosen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from support.dense import cubic_kernel
from support.reference import COUNTS, A, B, X, Y
from support.samples import SQUARE, SQUARE_Y, mixed_table, real

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline
from splinesk.exceptions import SmoothingWarning
from splinesk.terms import Spline, Tensor


@pytest.mark.parametrize("criterion", ["gcv", "gml", "ubr"])
def test_the_chosen_lams_are_a_minimum(criterion):
    settings = {"criterion": criterion, "noise_variance": 0.06 if criterion == "ubr" else None}
    model = AdditiveSpline([A, B], n_basis=12, guard=False, **settings).fit(X, Y)
    for j in 0, 1:  # a search over one penalty is global, and shares no code with Newton's method
        lam = np.where(np.arange(2) == j, None, model.lam_)
        assert_allclose(clone(model).set_params(lam=lam).fit(X, Y).lam_, model.lam_, rtol=1e-3)


def ozone():
    frame = real("datasets", "airquality").dropna()
    return frame[["Solar.R", "Wind", "Temp", "Month", "Day"]], frame.Ozone


@pytest.mark.parametrize("n_basis", [12, 30])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_guard_keeps_every_lam_at_or_above_gmls(family, n_basis):
    guarded, gml, plain = (
        PenalizedGLM(family=family, n_basis=n_basis, **rule).fit(*ozone())
        for rule in ({}, {"criterion": "gml"}, {"guard": False})
    )
    is_in_play = gml.term_df_ > 1.5  # on a plateau GML does not fix lam
    assert (guarded.lam_ > 0.95 * gml.lam_)[is_in_play].all()  # the bound is found roughly
    assert plain.gcv_ < guarded.gcv_ < gml.gcv_
    assert plain.df_ > gml.df_ > guarded.df_


def test_the_guard_has_one_switch_and_the_textbook_turns_it_off():
    def lam(**settings):
        return AdditiveSpline(n_basis=12, **settings).fit(*ozone()).lam_

    assert_allclose(lam(max_df_fraction=1.0), lam(guard=False))
    assert_allclose(lam(max_df_fraction=0.999), lam())
    assert_allclose(lam(max_df_fraction=1.0, guard=True), lam())
    with pytest.raises(ValueError, match="guard must be"):
        lam(guard="gml")


def test_the_default_has_no_bad_days_with_four_terms_and_a_hundred_rows():
    errors = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.random((100, 4))
        truth = 2 * np.sin(np.pi * x[:, 0]) + np.exp(2 * x[:, 1]) + np.sin(8 * x[:, 2])
        y = truth + rng.normal(0, 1, 100)
        fits = (AdditiveSpline(criterion=name).fit(x, y).predict(x) for name in ("gcv", "gml"))
        errors.append([np.mean((fit - truth) ** 2) for fit in fits])
    default, gml = np.transpose(errors)
    assert default.mean() < 1.05 * gml.mean()
    assert (default / gml).max() < 1.5


@pytest.mark.parametrize("criterion", ["discrepancy", "match_variance"])
def test_equations_hold_with_several_penalties(criterion):
    model = AdditiveSpline(criterion=criterion, noise_variance=0.08).fit(X, Y)
    freedom = len(Y) - (criterion == "match_variance") * model.df_
    assert np.sum((Y - model.predict(X)) ** 2) / freedom == pytest.approx(0.08)


def test_total_df_can_be_set():
    assert AdditiveSpline(df=9).fit(X, Y).df_ == pytest.approx(9)


def test_the_bound_on_the_total_df_holds_and_warns():
    with pytest.warns(SmoothingWarning, match="max_df_fraction"):
        model = AdditiveSpline(max_df_fraction=0.03).fit(X, Y)
    assert model.df_ == pytest.approx(4 + 0.03 * 76)


def test_select_removes_a_useless_term():
    frame, y, _ = mixed_table(500)
    frame, y = pd.concat([frame.assign(noise=level) for level in range(4)]), np.tile(y, 4)
    model = AdditiveSpline(select=True, criterion="gml", n_basis=10).fit(frame, y)
    plain = AdditiveSpline(criterion="gml", n_basis=10).fit(frame, y)
    assert model.term_df_[2] < 1e-3 < 0.999 < plain.term_df_[2]
    assert model.term_df_[[0, 1, 3, 4]].min() > 0.99


def test_a_search_cut_short_by_max_iter_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        AdditiveSpline(max_iter=1).fit(X, Y)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_df_stays_between_zero_and_n():
    assert (
        1
        < AdditiveSpline([Tensor(Spline(0), Spline(1))])
        .fit(np.r_[SQUARE[:-1], [[1e6, 1e6]]], SQUARE_Y)
        .df_
        < 80
    )
    assert AdditiveSpline(lam=0).fit(SQUARE, SQUARE_Y).df_ <= 100


def test_df_is_met_or_refused():
    assert SmoothingSpline("auto", 1, df=30).fit(SQUARE[:, 0], SQUARE_Y).df_ == pytest.approx(30)
    with pytest.raises(ValueError, match="no lam left"):
        AdditiveSpline([Spline(0, lam=1e-3)], df=12).fit(SQUARE, SQUARE_Y)


def dense_poisson(lams):
    """Newton's method on the exact model (Wahba 1990, (9.2.14)); returns the mean and scores."""
    values, vectors = np.linalg.eigh(sum(cubic_kernel(x, x) / lam for x, lam in zip(X.T, lams)))
    design = np.c_[np.ones(80), X[:, :2], vectors * np.sqrt(np.maximum(values, 0))]
    penalty, coef = np.diag(np.r_[0, 0, 0, np.full(80, 80.0)]), np.r_[2.0, np.zeros(82)]
    for _ in range(30):
        mean = np.exp(design @ coef)
        hessian = design.T * mean @ design + penalty
        coef += np.linalg.solve(hessian, design.T @ (COUNTS - mean) - penalty @ coef)
    df, deviance = (
        83 - np.trace(np.linalg.solve(hessian, penalty)),
        2 * special.kl_div(COUNTS, mean).sum(),
    )
    return mean, {
        "gcv": 80 * np.log(deviance / (80 - df) ** 2),
        "gcv_pearson": 80 * np.log(np.sum((COUNTS - mean) ** 2 / mean) / (80 - df) ** 2),
        "ubr": deviance + 2 * df,
        "gml": deviance + coef @ penalty @ coef + np.linalg.slogdet(hessian)[1],
    }


@pytest.mark.parametrize("criterion", ["gcv", "gcv_pearson", "ubr", "gml"])
def test_the_converged_criterion_of_a_glm_is_minimized(criterion):
    model = PenalizedGLM([A, B], "poisson", criterion=criterion, n_basis="all").fit(X, COUNTS)
    mean, scores = dense_poisson(model.lam_)
    assert_allclose(model.predict(X), mean, rtol=1e-7)
    score = lambda rho: dense_poisson(np.exp(rho))[1][criterion]  # noqa: E731
    best = optimize.minimize(
        score, np.log(model.lam_), method="Nelder-Mead", options={"maxfev": 40}
    )
    assert scores[criterion] < best.fun + 1e-3


def test_many_rows_give_nearly_the_outer_iterations_choice(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random((60_000, 2))
    y = rng.random(len(x)) < special.expit(2 * np.sin(6 * x[:, 0]) + 3 * x[:, 1] ** 2)
    quick = PenalizedGLM(family="binomial").fit(x, y)
    monkeypatch.setattr("splinesk.engine.likelihood_search._WELL_FIXED", 0)
    mean, std = PenalizedGLM(family="binomial").fit(x, y).predict_link(x[:500], return_std=True)
    assert np.abs((quick.predict_link(x[:500]) - mean) / std).max() < 0.05


def test_the_df_of_a_glm_can_be_set():
    assert PenalizedGLM(family="poisson", df=8).fit(X, COUNTS).df_ == pytest.approx(8, abs=1e-5)
