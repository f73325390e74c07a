"""With `lam=0` the degrees of freedom are the rank of the design."""

import numpy as np
import pytest

from splinesk import AdditiveSpline
from splinesk.terms import Spline, Tensor

TERMS = {
    "additive": [Spline(0), Spline(1)],
    "quintic": [Spline(0, 3), Spline(1, 3)],
    "operator": [Spline(0, operator=[9, 0, 1])],
    "by": [Spline(0, by=1)],
    "interaction": [Tensor(Spline(0), Spline(1))],
}


@pytest.mark.filterwarnings("ignore::splinesk.exceptions.SmoothingWarning")
@pytest.mark.parametrize("n_ties", [0, 1, 3])
@pytest.mark.parametrize("terms", TERMS.values(), ids=list(TERMS))
def test_each_tied_row_leaves_one_df_for_the_noise(terms, n_ties):
    for seed, n in enumerate([12, 12, 12, 30, 30, 30, 60]):
        rng = np.random.default_rng(seed)
        X, y = rng.random((n, 2)), rng.normal(size=n)
        X[:n_ties] = X[n_ties : 2 * n_ties]
        model = AdditiveSpline(terms, lam=0, n_basis="all").fit(X, y)
        assert model.df_ == pytest.approx(n - n_ties)
        assert model.term_df_.sum() + 1 == pytest.approx(model.df_)
        within = np.mean((y[:n_ties] - y[n_ties : 2 * n_ties]) ** 2) / 2 if n_ties else np.inf
        assert model.noise_variance_ == pytest.approx(within, rel=1e-3)
        assert np.isfinite(model.predict_interval(X)).all() == bool(n_ties)


def test_a_term_without_a_penalty_beside_one_with():
    rng = np.random.default_rng(0)
    X, y = rng.random((30, 2)), rng.normal(size=30)
    X[:4, 0] = X[4:8, 0]
    terms = [Spline(0, operator=[9, 0, 1], lam=0), Spline(1, lam=np.inf)]
    assert AdditiveSpline(terms, n_basis="all").fit(X, y).df_ == pytest.approx(26 + 1)
