"""One fitted model of every estimator and of every part that a saved model can hold."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import splinesk as sk
from splinesk.noise import Sources
from splinesk.observations import Average, Derivative, IntegralTransform, LineIntegral, Nonlinear
from splinesk.terms import Factor, Front, Kernel, Linear, Offset, Sphere, Spline, Tensor, ThinPlate

# The file of format 1 knows this module as `gallery`.
sys.modules["gallery"] = sys.modules[__name__]


# Saved models refer to these functions by name, so they must stay here, unchanged.
def decay(t, s):
    return np.exp(-5 * t * s)


def cubed(f, X):
    return f(X[:, 0]) ** 3


def boosted(X, level, gain):
    return level(X[:, 0]) + gain * X[:, 1] ** 2


def wave(X, params):
    return params[0] * np.sin(params[1] * X[:, 0])


def bell(A, B):
    return np.exp(-np.abs(A - B.T))


def frame(n=40, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "c"])
    table["even"], table["g"] = np.arange(n) / n, np.resize(["u", "v", "w"], n)
    table["id"] = np.arange(n) % 300
    table["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(n), "D")
    table["iso"] = table.day.dt.strftime("%Y-%m-%d")
    return table, 2 + np.sin(6 * table.a.to_numpy()) + 0.2 * rng.normal(size=n)


@dataclass
class Exhibit:
    prototype: object
    columns: str
    response: object = lambda y: y
    rows: int = 40

    def data(self, n=None, seed=0):
        table, y = frame(n or self.rows, seed)
        return table[self.columns.split()], self.response(y)

    @property
    def chooses_terms(self):
        return "monotonic_cst" in self.prototype.get_params()

    def model(self, **parameters):
        return clone(self.prototype).set_params(**parameters)


def counts(y):
    return np.round(y**2)


def labels(y):
    return np.array(["low", "middle", "high"])[(np.arange(len(y)) % 2 + (y > 2))]


SMALL, TINY = {"n_basis": 6}, {"n_basis": 4, "lam": 1e-3}
MIXED = [
    Spline("a"),
    ThinPlate(["b", "c"]),
    Factor("g", random=True),
    Linear("day"),
    Offset("even"),
]
EXOTIC = [
    Spline("a", operator=[36, 0, 1]),
    Sphere(["b", "c"]),
    Kernel("even", bell),
    Spline("b", by="g"),
]
GALLERY = {
    "curve": Exhibit(sk.SmoothingSpline(), "a"),
    "dates": Exhibit(sk.SmoothingSpline(3, df=5), "day"),
    "lattice": Exhibit(sk.SmoothingSpline(1.5, 1, df=5), "even"),
    "arc": Exhibit(sk.SmoothingSpline(period=3, n_basis=12), "a"),
    "monotone": Exhibit(sk.SmoothingSpline(constraint=(1.1, 2.9), **SMALL), "a"),
    "banded": Exhibit(sk.SmoothingSpline(constraint=(1.02, 2.98), n_basis="all"), "a", rows=310),
    "adaptive": Exhibit(sk.SmoothingSpline(adaptive=True), "a"),
    "robust": Exhibit(sk.SmoothingSpline(loss="student_t"), "a"),
    "varying": Exhibit(sk.AdditiveSpline(noise="varying", **SMALL), "a g"),
    "median": Exhibit(sk.PartialSpline(loss="quantile"), "a b"),
    "surface": Exhibit(sk.ThinPlateSpline(df=12), "a b"),
    "sphere": Exhibit(sk.SphericalSpline(df=12), "a b"),
    "partial": Exhibit(sk.PartialSpline("a", breaks=[(0.5, 0)]), "a b g"),
    "ar1": Exhibit(sk.PartialSpline(noise="ar1", **SMALL), "a b"),
    "sources": Exhibit(sk.AdditiveSpline(noise=Sources("g"), **SMALL), "a g"),
    "correlated sources": Exhibit(
        sk.AdditiveSpline(noise=Sources("g", correlations={"u": Kernel("b", bell)}), **SMALL),
        "a b g",
    ),
    "front": Exhibit(
        sk.AdditiveSpline([Spline("a"), Front(["a", "b"], [(0, 0.3), (1, 0.7)])], **SMALL), "a b"
    ),
    "mixed": Exhibit(sk.AdditiveSpline(MIXED, **SMALL), "a b c g day even"),
    "exotic": Exhibit(sk.AdditiveSpline(EXOTIC, **TINY), "a b c g even"),
    "anova": Exhibit(
        sk.AdditiveSpline([Tensor(Spline("a"), Factor("g"))], n_basis="all", lam=1e-3), "a g"
    ),
    "many levels": Exhibit(
        sk.AdditiveSpline([Spline("a"), Tensor(Linear("b"), Factor("id", random=True))], **TINY),
        "a b id",
        rows=600,
    ),
    "poisson": Exhibit(sk.PenalizedGLM(family="poisson", **SMALL), "a b", counts),
    "negative binomial": Exhibit(
        sk.PenalizedGLM(family="negative_binomial", shape=5, **SMALL), "a", counts
    ),
    "gamma": Exhibit(sk.PenalizedGLM(family="gamma", **SMALL), "a b"),
    "log link": Exhibit(sk.PenalizedGLM(link="log", **SMALL), "a"),
    "classes": Exhibit(sk.PenalizedGLMClassifier(select=True, **TINY), "a b", labels),
    "multinomial": Exhibit(
        sk.PenalizedGLMClassifier(multi_class="multinomial", select=True, **TINY), "a b", labels
    ),
    "classes by level": Exhibit(
        sk.PenalizedGLMClassifier(
            [Spline("a"), Factor("id", random=True)], multi_class="multinomial", **TINY
        ),
        "a id",
        labels,
        rows=600,
    ),
    "distribution": Exhibit(sk.DistributionalSpline(**SMALL), "a g"),
    "varying ar1": Exhibit(sk.AdditiveSpline(noise=["varying", "ar1"], **SMALL), "a"),
    "weighted classes": Exhibit(
        sk.PenalizedGLMClassifier(class_weight="balanced", **TINY), "a", lambda y: y > 2.5
    ),
    "any table": Exhibit(sk.SplineRegressor(interactions=[("a", "g")]), "a b g"),
    "dates as text": Exhibit(sk.SplineRegressor(), "a iso"),
    "any classes": Exhibit(sk.SplineClassifier(), "a b", labels),
    "averages": Exhibit(sk.GeneralSpline((0, 1), Average(), **SMALL), "a b"),
    "values": Exhibit(sk.GeneralSpline(Spline(0), Derivative(0)), "a"),
    "transform": Exhibit(sk.GeneralSpline((0, 1), IntegralTransform(decay), **SMALL), "a"),
    "nonlinear": Exhibit(sk.GeneralSpline((0, 1), Nonlinear(cubed), initial=1, **SMALL), "a"),
    "rays": Exhibit(sk.GeneralSpline([(0, 1), (0, 1)], LineIntegral(), n_basis=10), "a b c even"),
    "system": Exhibit(sk.SystemSpline(boosted, {"level": (0, 1)}, p0={"gain": 1}, **SMALL), "a b"),
    "parametric": Exhibit(sk.NonlinearPartialSpline(wave, [1, 6], **SMALL), "a"),
    "winds": Exhibit(sk.VectorSphericalSpline(n_basis=16, lam=1e-3), "a b", lambda y: np.c_[y, -y]),
}


def two_sets_of_gaps(y):
    curves = np.sqrt(y[:, None] + np.arange(4))
    curves[3, 0] = np.nan
    return curves


def gaps_of_their_own(y):
    curves = y[:, None] + np.sin(np.outer(np.arange(len(y)), np.arange(1, 5))) / 5
    curves[np.arange(4), np.arange(4)] = np.nan
    return curves


# Models of many curves are saved like the rest, but their results have other shapes.
MANY_CURVES = {
    "many curves": Exhibit(sk.SmoothingSpline(), "a", two_sets_of_gaps),
    "own gaps": Exhibit(sk.SmoothingSpline(), "a", gaps_of_their_own),
    "many cycles": Exhibit(sk.SmoothingSpline(period=1, share_lam=True), "a", two_sets_of_gaps),
    "curve smoother": Exhibit(sk.CurveSmoother([0, 1, 3, 4], 1, df=3), "a b c even"),
}
STORED = GALLERY | MANY_CURVES


def outputs(model, X):
    """Predictions, and what shows their standard errors."""
    if not hasattr(model, "predict"):
        return np.ravel(model.transform(X))
    if hasattr(model, "predict_proba"):
        return np.r_[model.predict_proba(X).ravel(), model.predict_interval(X).ravel()]
    return np.r_[np.ravel(model.predict(X, return_std=True)), model.predict_interval(X).ravel()]


every_exhibit = pytest.mark.parametrize("exhibit", GALLERY.values(), ids=list(GALLERY))
