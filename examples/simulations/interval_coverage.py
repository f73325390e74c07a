"""How often 95% intervals and bands cover the truth, at default settings."""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.special import expit

from splinesk import AdditiveSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import SmoothingWarning

CURVES = {
    "line": lambda x: 2 * x,
    "sine": lambda x: np.sin(2 * np.pi * x),
    "peak": lambda x: np.sin(4 * x - 2) + 2 * np.exp(-480 * (x - 0.5) ** 2),
    "bumps": lambda x: np.exp(-50 * (x - 0.3) ** 2) + 1.5 * np.exp(-100 * (x - 0.7) ** 2),
}
NOISE = 0.3


def inside(limits, truth):
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def summarize(shares):
    return f"{100 * np.mean(shares):5.1f} +- {100 * np.std(shares) / np.sqrt(len(shares)):3.1f}"


def report(label, trial, draws):
    """`trial` returns the share covered, by name, for one new sample."""
    rng = np.random.default_rng(list(label.encode()))
    results = [trial(rng) for _ in range(draws)]
    for name in results[0]:
        print(f"{label:16} {name:16} {summarize([result[name] for result in results])}")


def surface(rng):
    X = rng.random((500, 2))  # 400 rows to fit, and 100 new ones
    truth = np.sin(2 * np.pi * X[:, 0]) * np.cos(np.pi * X[:, 1]) + X[:, 1]
    y = rng.normal(truth, NOISE)
    model, new = ThinPlateSpline().fit(X[:400], y[:400]), X[400:]
    return {
        "confidence": inside(model.predict_interval(new), truth[400:]).mean(),
        "prediction": inside(model.predict_interval(new, kind="prediction"), y[400:]).mean(),
    }


def additive(rng, family):
    X = rng.random((500, 3))
    terms = np.c_[CURVES["sine"](X[:, 0]), CURVES["bumps"](X[:, 1]), 4 * (X[:, 2] - 0.5) ** 2]
    terms -= terms[:400].mean(axis=0)
    eta = 0.5 + terms.sum(axis=1)
    if family == "gaussian":
        model, truth, y = AdditiveSpline(), eta, rng.normal(eta, NOISE)
    else:
        model = PenalizedGLM(family=family)
        truth = expit(eta) if family == "binomial" else np.exp(eta)
        y = rng.binomial(1, truth) if family == "binomial" else rng.poisson(truth)
    model.fit(X[:400], y[:400])
    shares = {
        "confidence": inside(model.predict_interval(X[400:]), truth[400:]).mean(),
        "terms": inside(model.predict_terms_interval(X[400:]), terms[400:]).mean(),
    }
    if family != "binomial":
        limits = model.predict_interval(X[-20:], kind="prediction")
        shares["prediction"] = inside(limits, y[-20:]).mean()
    return shares


def curve(rng, shape, n):
    f, x = CURVES[shape], rng.random(n)
    model = SmoothingSpline().fit(x, rng.normal(f(x), NOISE))
    grid = np.linspace(x.min(), x.max(), 100)
    shares = {
        "confidence": inside(model.predict_interval(grid), f(grid)).mean(),
        "whole band": inside(model.predict_interval(grid, kind="simultaneous"), f(grid)).all(),
    }
    if n == 400:
        slope = (f(grid + 1e-6) - f(grid - 1e-6)) / 2e-6
        area = 0.4 * f(0.2 + 0.4 * (np.arange(1000) + 0.5) / 1000).mean()
        shares["derivative"] = inside(model.derivative_interval(grid), slope).mean()
        shares["integral"] = inside(model.integral_interval(0.2, 0.6), area)
    return shares


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", SmoothingWarning)
    report("thin plate", surface, draws)
    for family in ("gaussian", "binomial", "poisson"):
        report(family, partial(additive, family=family), draws)
    for shape in CURVES:
        for n in (100, 400):
            report(f"{shape}, n = {n}", partial(curve, shape=shape, n=n), draws)
