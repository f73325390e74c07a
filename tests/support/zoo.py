"""One small case for each estimator and solver. Suites that hold for all models run over these."""

from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.base import clone

from splinesk import (
    AdditiveSpline,
    GeneralSpline,
    NonlinearPartialSpline,
    PartialSpline,
    PenalizedGLM,
    SmoothingSpline,
    SphericalSpline,
    ThinPlateSpline,
)
from splinesk.observations import Average
from splinesk.terms import Spline


@dataclass
class Case:
    prototype: object
    width: int
    lam: float  # a fixed value that smooths moderately
    has_units: bool = True  # False where the scale of X has a meaning, as for a period
    has_line: bool = True  # whether a linear function goes unpenalized
    is_indirect: bool = False
    least_rows: int = 2

    def model(self, **parameters):
        return clone(self.prototype).set_params(**parameters)

    def data(self, n=120, seed=0):
        """X on a grid of 1/1024 in [0, 1), so that shifts and float32 lose nothing."""
        rng = np.random.default_rng(seed)
        X = rng.integers(0, 1024, (n, self.width)) / 1024
        y = np.sin(2 * np.pi * X[:, 0]) + X[:, 1:].sum(axis=1) ** 2 + 0.3 * rng.normal(size=n)
        return X, np.round(y * 1024) / 1024, rng.integers(1, 4, n).astype(float)


def tilt(X, params):
    return params[0] * X[:, 0]


CASES = {
    "curve": Case(SmoothingSpline(), 1, 1e-5),
    "quintic": Case(SmoothingSpline(3), 1, 1e-7, least_rows=3),
    "b-splines": Case(SmoothingSpline(n_basis=14), 1, 1e-5),
    "periodic": Case(SmoothingSpline(period=1), 1, 1e-5, has_units=False, has_line=False),
    "periodic b-splines": Case(
        SmoothingSpline(period=1, n_basis=12), 1, 1e-5, has_units=False, has_line=False
    ),
    "thin plate": Case(ThinPlateSpline(), 2, 1e-4),
    "thin plate centres": Case(ThinPlateSpline(n_basis=30), 2, 1e-4),
    "sphere": Case(SphericalSpline(), 2, 1e-8, has_units=False, has_line=False),
    "partial": Case(PartialSpline(), 3, 1e-5),
    "partial surface": Case(PartialSpline([0, 2]), 3, 1e-4),
    "additive": Case(AdditiveSpline(), 3, 1e-4),
    "interaction": Case(AdditiveSpline(interactions=[(0, 1)], n_basis=10), 2, 1e-4),
    "exact additive": Case(AdditiveSpline(n_basis="all"), 2, 1e-4),
    "gaussian glm": Case(PenalizedGLM(), 2, 1e-4),
    "varying coefficient": Case(
        AdditiveSpline([Spline(0), Spline(0, by=1)], n_basis=9), 2, 1e-4, has_units=False
    ),
    "l-spline": Case(
        AdditiveSpline([Spline(0, operator=[9, 0, 1])], n_basis=12),
        1,
        1e-4,
        has_units=False,
        has_line=False,
    ),
    "averages": Case(GeneralSpline(Spline(0), Average(), n_basis=20), 2, 1e-5, is_indirect=True),
    "nonlinear partial": Case(
        NonlinearPartialSpline(tilt, [1.0], n_basis=12),
        1,
        1e-5,
        has_units=False,
        has_line=False,
        is_indirect=True,
    ),
}


def every_case(keep=lambda case: True):
    cases = {name: case for name, case in CASES.items() if keep(case)}
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))
