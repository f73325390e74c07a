"""Record the outputs of a wide gallery of fits, or compare them with a record.

    python examples/benchmarks/snapshot.py record FILE     # before a change
    python examples/benchmarks/snapshot.py compare FILE    # after it

A regular expression after the file keeps only the fits whose names it finds.
A change that only reshapes the code should leave every fit equal to rounding.
"""

import pickle
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Matern

import splinesk as sk
from splinesk import inference
from splinesk.noise import AR1, Sources
from splinesk.observations import Average, Derivative, IntegralTransform, Nonlinear
from splinesk.terms import Factor, Kernel, Linear, Offset, Spline, Tensor, ThinPlate

ROUNDING = 1e-6  # in standard errors; iterations stop at about this distance from their limit
Case = tuple[str, object, pd.DataFrame, np.ndarray]


def table(n: int) -> tuple[pd.DataFrame, np.ndarray, np.random.Generator]:
    rng = np.random.default_rng(n)
    X = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "c"])
    X["skew"], X["g"] = rng.lognormal(size=n), rng.choice(list("uvwx"), n)
    return X, (np.sin(6 * X.a) + X.b**2 + 0.5 * (X.g == "u")).to_numpy(), rng


def least_squares(n: int) -> Iterator[Case]:
    X, f, rng = table(n)
    y = f + rng.normal(0, 0.3, n)
    known = {"noise_variance": 0.2}
    rules = [{}, {"criterion": "gml"}, {"criterion": "loo"}, {"df": 12}, {"lam": 1e-4}]
    rules += [{"criterion": "ubr", **known}, {"criterion": "discrepancy", **known}]
    models = [
        (sk.SmoothingSpline(), "a"),
        (sk.SmoothingSpline("auto"), "a"),
        (sk.SmoothingSpline(period=1, n_basis=20), "a"),
        (sk.SmoothingSpline(constraint="concave"), "a"),
        (sk.ThinPlateSpline(), "a b"),
        (sk.SphericalSpline(n_basis=40), "a b"),
        (sk.PartialSpline(method="speckman"), "a b g"),
        (sk.PartialSpline(method="speckman", n_basis=15), "a b g"),
        (sk.AdditiveSpline(), "a b c skew g"),
        (sk.AdditiveSpline(interactions=[("a", "b")], select=True), "a b g"),
        (sk.AdditiveSpline([Spline("a"), Spline("b", constraint="increasing")]), "a b"),
        (sk.GeneralSpline((0, 1), Average()), "a b"),
    ]
    for model, columns in models:
        for rule in rules:
            twin = type(model)(**model.get_params() | rule)
            yield f"{twin!r} on {n}", twin, X[columns.split()], y
    mixed = [Spline("a", by="g"), ThinPlate(["b", "c"]), Linear("skew")]
    others = [
        (sk.SmoothingSpline("auto", 1), "a"),
        (sk.PartialSpline(noise="ar1"), "a b"),
        (sk.AdditiveSpline(noise=AR1(0.3)), "a b"),
        (sk.AdditiveSpline(noise=Sources("g")), "a g"),
        (sk.PartialSpline(noise=Sources("g")), "a b g"),
        (sk.AdditiveSpline(mixed), "a b c skew g"),
        (sk.AdditiveSpline([Tensor(Spline("a"), Factor("g", random=True))]), "a g"),
        (sk.GeneralSpline(Spline(0), Derivative(0)), "a"),
        (sk.GeneralSpline((0, 1), IntegralTransform(lambda t, s: np.exp(-5 * t * s))), "a"),
        (sk.NonlinearPartialSpline(lambda X, p: p[0] * np.sin(p[1] * X[:, 0]), [1, 5]), "a b"),
    ]
    for i, (model, columns) in enumerate(others):
        yield f"{type(model).__name__} {i} on {n}", model, X[columns.split()], y
    cubed = Nonlinear(lambda f, X: f(X[:, 0]) ** 3)
    for constraint in None, "concave":
        model = sk.GeneralSpline((0, 1), cubed, initial=1, constraint=constraint)
        yield f"nonlinear, {constraint}, on {n}", model, X[["a"]], y + 3
    yield f"winds on {n}", sk.VectorSphericalSpline(), 80 * X[["a", "b"]], np.c_[y, y[::-1]]
    yield f"cycles on {n}", sk.AdditiveSpline(), X[["a", "b"]], y + np.sin(90 * X.a.to_numpy())


def likelihoods(n: int, rules: list[dict]) -> Iterator[Case]:
    X, f, rng = table(n)
    mean = np.exp(f)
    responses = {
        "binomial": rng.random(n) < mean / (1 + mean),
        "poisson": rng.poisson(mean),
        "quasi_poisson": 3 * rng.poisson(mean),
        "negative_binomial": rng.negative_binomial(3, 3 / (3 + mean)),
        "gamma": rng.gamma(4, mean / 4),
        "inverse_gaussian": rng.wald(mean, 20),
        "tweedie": rng.gamma(rng.poisson(mean**0.5), mean**0.5),
    }
    for family, y in responses.items():
        for rule in rules:
            model = sk.PenalizedGLM(family=family, **rule)
            yield f"{family} {rule} on {n}", model, X[["a", "b", "skew", "g"]], y
    terms = [Spline("a"), Spline("b", constraint="increasing"), Offset("c")]
    yield f"constrained counts on {n}", sk.PenalizedGLM(terms, "poisson"), X, responses["poisson"]
    yield f"separated on {n}", sk.PenalizedGLM(family="binomial"), X[["a", "g"]], X.a > 0.5


def options(n: int) -> Iterator[Case]:
    """Classes, many levels, losses, and the parameters that are estimated beside the penalties."""
    X, f, rng = table(n)
    X["id"], X["site"] = rng.integers(n // 4, size=n), rng.integers(60, size=n)
    f = f + rng.normal(0, 0.5, n)[X.id]
    y, counts = f + 0.3 * rng.standard_t(4, n) * (1 + X.b), rng.poisson(np.exp(f))
    labels = np.digitize(f + rng.logistic(size=n), [0, 1, 2])
    amounts = rng.gamma(counts, 1.0)
    few, subject = X[["a", "b", "g"]], Factor("id", random=True)
    joint = {"multi_class": "multinomial"}
    for rule in {}, {"lam": 1e-4}, {"criterion": "ubr"}, {"class_weight": "balanced"}:
        yield f"classes {rule} on {n}", sk.PenalizedGLMClassifier(**joint, **rule), few, labels
    yield f"searched classes on {n}", sk.SplineClassifier(), few, labels
    yield f"searched on {n}", sk.SplineRegressor(), few, y
    grouped = {
        "intercepts": [subject],
        "slopes": [Tensor(Linear("b"), subject)],
        "crossed": [subject, Factor("site", random=True)],
    }
    for name, random in grouped.items():
        terms = [Spline("a"), *random]
        yield f"{name} on {n}", sk.AdditiveSpline(terms), X, y
        yield f"{name}, counts, on {n}", sk.PenalizedGLM(terms, "poisson"), X, counts
    for noise in {"loss": "student_t"}, {"loss": "quantile"}, {"noise": "varying"}:
        yield f"curve {noise} on {n}", sk.SmoothingSpline(**noise), X[["a"]], y
        yield f"additive {noise} on {n}", sk.AdditiveSpline(**noise), few, y
    yield f"power on {n}", sk.PenalizedGLM(family="tweedie", power="auto"), few, amounts
    kriging = [Kernel("a", Matern(), optimize=True), Linear("b")]
    yield f"kriging on {n}", sk.AdditiveSpline(kriging), X, y
    yield f"kriging, counts, on {n}", sk.PenalizedGLM(kriging, "poisson"), X, counts


def outputs(model: object, X: pd.DataFrame, y: np.ndarray) -> dict:
    model.fit(X, y)
    model = getattr(model, "estimators_", [model])[0]
    mean, std = map(np.ravel, model.predict(X[:30], return_std=True))
    found = {"mean": mean, "std": std, "df": model.df_, "notes": model.summary().notes}
    found["pvalues"] = np.nan_to_num(getattr(model, "term_pvalues_", 0.0))
    if len(X) < 100 and "(criterion='gml'" in repr(model) and "constr" not in repr(model):
        found["bootstrap"] = inference.bootstrap_interval(model, X, y, X[:3], n_resamples=3)
        if not isinstance(model, sk.GeneralSpline):
            found["test"] = inference.null_space_test(model, X, y, n_simulations=9).statistic
    return found


def distance(old: dict, new: dict) -> float:
    """The largest change: of a prediction or its error, in standard errors, or of anything else."""
    changes = [np.abs(new[key] - old[key]) / old["std"] for key in ("mean", "std")]
    others = ("df", "pvalues", "bootstrap", "test")
    changes += [np.abs(new[key] - old[key]) for key in others if key in old]
    return max(np.max(change, initial=0) for change in changes)


def main(action: str, path: str, pattern: str = "") -> None:
    warnings.simplefilter("ignore")
    rules = [{}, {"criterion": "gml"}, {"criterion": "gcv_pearson"}, {"df": 12}, {"lam": 1e-4}]
    cases = [*least_squares(80), *least_squares(400), *likelihoods(90, rules)]
    cases += [*likelihoods(1000, rules), *likelihoods(51_000, [{}])]
    cases += [*options(200), *options(1600)]
    found = {name: outputs(model, X, y) for name, model, X, y in cases if re.search(pattern, name)}
    if action == "record":
        Path(path).write_bytes(pickle.dumps(found))
        return
    recorded = pickle.loads(Path(path).read_bytes())
    for name, new in found.items():
        change, same_notes = distance(recorded[name], new), recorded[name]["notes"] == new["notes"]
        if not (change < ROUNDING and same_notes):
            print(f"{change:9.2g}  {' '.join(name.split())}{'' if same_notes else ' (notes)'}")
    print(f"{len(found)} fits compared")


if __name__ == "__main__":
    main(*sys.argv[1:])
