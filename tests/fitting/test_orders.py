"""How `order="auto"` chooses."""

import numpy as np
import pytest
from support.samples import curve, surface

from splinesk import SmoothingSpline, ThinPlateSpline


@pytest.mark.parametrize("criterion", ["gml", "gcv"])
def test_auto_order_of_a_periodic_curve_minimizes_the_criterion(criterion):
    x = np.arange(400) / 400
    y = 3 * np.pi**2 * (x**2 - x + 1 / 6) + np.random.default_rng(3).normal(size=400)
    model = SmoothingSpline("auto", 1, criterion=criterion).fit(x, y)
    others = [
        SmoothingSpline(model.order_ * k, 1, criterion=criterion).fit(x, y) for k in (0.8, 1.2)
    ]
    best, *scores = (m.criterion_path_["score"].min() for m in (model, *others))
    assert 1 < model.order_ < 12
    assert best < min(scores)


@pytest.mark.parametrize("criterion", ["gcv", "gml", "loo"])
def test_auto_order_of_a_curve_is_the_best_single_order(criterion):
    x, y, _ = curve(150)
    fits = [SmoothingSpline(m, criterion=criterion).fit(x, y) for m in (1, 2, 3, 4)]
    score = (
        (lambda f: f.criterion_path_["score"].min()) if criterion == "loo" else (lambda f: f.gcv_)
    )
    model, best = SmoothingSpline("auto", criterion=criterion).fit(x, y), min(fits, key=score)
    assert (model.order_, model.lam_) == (best.order, best.lam_)


def test_auto_order_takes_a_random_walk_as_rough():
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000).cumsum() + 2 * rng.normal(size=2000)
    assert SmoothingSpline("auto").fit(np.arange(2000), y).order_ == 1


def test_auto_order_of_a_surface_is_the_best_by_gcv():
    X, y, _, _ = surface(n=150)
    best = min((ThinPlateSpline(order).fit(X, y) for order in (2, 3, 4)), key=lambda m: m.gcv_)
    assert ThinPlateSpline("auto").fit(X, y).order_ == best.order
