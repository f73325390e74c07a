"""Many levels beside every other option: equal to the same model in a dense basis."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from splinesk import AdditiveSpline, DistributionalSpline, PenalizedGLM, PenalizedGLMClassifier
from splinesk.problems import random_terms
from splinesk.terms import Factor, Linear, Spline, Tensor

rng, N = np.random.default_rng(0), 900
X = pd.DataFrame({"x": rng.random(N), "g": rng.integers(0, 90, N)})
ETA = (np.tanh(8 * X.x - 4) + rng.normal(0, 0.7, 90)[X.g]).to_numpy()
Y = ETA + rng.standard_t(5, N) * (0.2 + 0.4 * X.x.to_numpy())
CLASSES = np.digitize(ETA + rng.logistic(size=N), [-0.7, 0.7])
LEVELS = Factor("g", random=True)
TERMS = [Spline("x", n_basis=10), LEVELS]
MODELS = {
    "student_t": (AdditiveSpline(TERMS, loss="student_t"), Y),
    "quantile": (AdditiveSpline(TERMS, loss="quantile", quantile=0.7), Y),
    "varying": (AdditiveSpline(TERMS, noise="varying"), Y),
    "constraint": (AdditiveSpline([Spline("x", n_basis=20, constraint="increasing"), LEVELS]), Y),
    "multinomial": (PenalizedGLMClassifier(TERMS, multi_class="multinomial"), CLASSES),
    "distribution": (DistributionalSpline(TERMS), Y),
}


@pytest.mark.parametrize(("model", "y"), MODELS.values(), ids=list(MODELS))
def test_elimination_gives_the_dense_fit(model, y, monkeypatch):
    fits = []
    for cost in np.inf, -np.inf:
        monkeypatch.setattr(random_terms, "_ELIMINATION", cost)
        fits.append(clone(model).fit(X, y))
    dense, eliminated = (getattr(each, "predict_proba", each.predict)(X) for each in fits)
    widths = [np.diff(each.predict_interval(X), axis=1)[:, 0] for each in fits]
    assert np.abs((eliminated - dense) / widths[0]).max() < 0.02
    # Under a likelihood, the two allow for the doubt about the levels' variance in different ways.
    assert_allclose(widths[1], widths[0], rtol=0.12)
    assert fits[1].df_ == pytest.approx(fits[0].df_, rel=0.01)
    assert_allclose(fits[1].random_std_["g"], fits[0].random_std_["g"], rtol=0.01)


def test_tens_of_thousands_of_levels_fit_in_a_gigabyte_and_in_parts(monkeypatch):
    monkeypatch.setenv("SPLINESK_MEMORY_GB", "1")
    table = pd.DataFrame({"x": rng.random(60_000), "g": np.arange(60_000) % 20_000})
    y = np.tanh(8 * table.x - 4) + rng.normal(0, 0.7, 20_000)[table.g] + rng.normal(size=60_000)
    whole = AdditiveSpline(TERMS).fit(table, y)
    parts = dd.from_pandas(table.assign(y=y), 4)
    lazy = clone(whole).fit(parts[["x", "g"]], parts.y)
    assert_allclose(lazy.predict(table[:99], True), whole.predict(table[:99], True), atol=2e-3)
    robust = AdditiveSpline(TERMS, loss="student_t").fit(table, y)
    assert robust.random_std_["g"] == pytest.approx(0.7, abs=0.03)


def test_nearly_separated_slopes_converge_and_predict_new_rows():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=6000), "g": np.arange(6000) % 300})
    own = rng.normal(0, 8, (2, 300))[:, table.g]
    y = own[0] + own[1] * table.x + rng.logistic(size=6000) > 0
    model = PenalizedGLM([Linear("x"), LEVELS, Tensor(Linear("x"), LEVELS)], "binomial")
    chances = model.fit(table[:3000], y[:3000]).predict(table[3000:])
    assert -np.mean(np.log(np.where(y[3000:], chances, 1 - chances))) < 0.3
