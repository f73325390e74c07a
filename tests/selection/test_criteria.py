"""The criteria against the dense equations and real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.criteria import EQUATIONS, MINIMIZED, dense_score
from support.samples import tied_curve

from splinesk import SmoothingSpline


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("name", "settings"), MINIMIZED + EQUATIONS)
def test_scores_match_dense(name, settings, order):
    data = tied_curve()
    path = SmoothingSpline(order, criterion=name, **settings).fit(*data).criterion_path_
    usable = (order + 0.01 < path["df"]) & (path["df"] < 15)
    expected = [dense_score(data, lam, order, name, settings) for lam in path["lam"][usable]]
    assert usable.sum() >= 4
    assert_allclose(path["score"][usable], expected, rtol=1e-7, atol=1e-10)


def test_leave_one_out_matches_refits():
    x, y, w = tied_curve(30)
    path = SmoothingSpline(criterion="loo").fit(x, y, w).criterion_path_
    lam, errors = path["lam"][path["score"].argmin()], []
    for i in range(len(x)):
        others = w * (np.arange(len(x)) != i)
        refit = SmoothingSpline(lam=lam * w.sum() / others.sum()).fit(x, y, others)
        errors.append(y[i] - refit.predict(x[i])[0])
    assert path["score"].min() == pytest.approx(np.average(np.square(errors), weights=w))
