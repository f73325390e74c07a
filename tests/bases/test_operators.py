"""L-splines, whose penalty is a differential operator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.samples import curve

from splinesk import AdditiveSpline
from splinesk.terms import Spline


@pytest.mark.parametrize(
    ("operator", "function"),
    [
        ([49, 0, 1], lambda x: 1 + np.sin(7 * x + 1)),
        ([0, 0, 49, 0, 1], lambda x: x + np.cos(7 * x)),
        ([4, 4, 1], lambda x: (1 + x) * np.exp(-2 * x)),
        ([-3, 1], lambda x: np.exp(3 * x)),
    ],
)
def test_an_operators_null_functions_go_unpenalized(operator, function):
    x, t = curve()[0][:, None], np.linspace(-1, 2, 30)[:, None]
    model = AdditiveSpline([Spline(0, operator=operator, lam=np.inf)]).fit(x, function(x[:, 0]))
    assert_allclose(model.predict(t), function(t[:, 0]), rtol=1e-6, atol=1e-6)


def test_an_l_spline_matches_its_greens_function():
    x, y, _ = curve()
    low, span = x.min(), np.ptp(x)
    u, t = np.linspace(0, 1, 20_001)[:-1] + 2.5e-5, np.r_[x, 0, 1.5]
    omega, scaled = 5 * span, (t - low) / span
    green = np.sin(omega * np.maximum(scaled[:, None] - u, 0)) / omega
    design = np.c_[t**0, np.sin(5 * t), np.cos(5 * t)]
    K = green @ green[:60].T / 20_000
    system = np.block(
        [[K[:60] + 60 * 1e-5 * np.eye(60), design[:60]], [design[:60].T, np.zeros((3, 3))]]
    )
    expected = np.c_[K, design] @ np.linalg.solve(system, np.r_[y, 0, 0, 0])
    model = AdditiveSpline([Spline(0, operator=[25, 0, 1], lam=1e-5)], n_basis="all").fit(
        x[:, None], y
    )
    assert_allclose(model.predict(t[:, None]), expected, atol=1e-4)
