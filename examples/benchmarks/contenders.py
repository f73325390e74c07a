"""The Python contenders. Run as a script, it measures one of them in this process.

Each takes the case's name and returns a `fit(X, y)`, which returns a `predict(X)` and, where the
library has one, a `predict_with_std(X)`. Imports come first, so they are not timed.
"""

import json
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

WARM_UP = 10_000
Fitter = Callable[[np.ndarray, np.ndarray], tuple[Callable, Callable | None]]


def splinesk(case: str) -> Fitter:
    os.environ.setdefault("SPLINESK_NUMBA", "1")  # from the first fit, which is not timed
    import splinesk

    make = {
        "curve": splinesk.SmoothingSpline,
        "surface": splinesk.ThinPlateSpline,
        "binomial": lambda: splinesk.PenalizedGLM(family="binomial"),
    }.get(case, splinesk.AdditiveSpline)

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        model = make().fit(X, y)
        return model.predict, lambda X: model.predict(X, return_std=True)

    return fit


def splinesk_numpy(case: str) -> Fitter:
    """As if the extra `fast` were not installed."""
    os.environ["SPLINESK_NUMBA"] = "0"
    return splinesk(case)


def scipy(case: str) -> Fitter:
    from scipy.interpolate import make_smoothing_spline

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        order = np.argsort(X[:, 0])
        spline = make_smoothing_spline(X[order, 0], y[order])
        return lambda X: spline(X[:, 0]), None

    return fit


def scatter_smooth(case: str) -> Fitter:
    from scatter_smooth import SplineSmoother

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        smoother = SplineSmoother(X[:, 0].copy())
        smoother.solve_gcv(y)
        smoother.smooth(y)
        return lambda X: smoother.predict(X[:, 0].copy()), None

    return fit


def pygam(case: str) -> Fitter:
    import pygam

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        kind = pygam.LogisticGAM if case == "binomial" else pygam.LinearGAM
        model = kind(pygam.te(0, 1) if case == "surface" else "auto").gridsearch(
            X, y, progress=False
        )
        return model.predict_mu, model.confidence_intervals

    return fit


def mgcv_rust(case: str) -> Fitter:
    from mgcv_rust import Gam

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        family = "binomial" if case == "binomial" else "gaussian"
        model = Gam(family=family, k_default=_size(X)).fit(X, y)
        return model.predict, model.predict_ci

    return fit


def gamrs(case: str) -> Fitter:
    from gamrs import CrTerm, Gam

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        terms = [CrTerm(j, k=_size(X)) for j in range(X.shape[1])]
        model = Gam(terms=terms, family="binomial" if case == "binomial" else "gaussian").fit(X, y)
        return model.predict, model.predict_ci

    return fit


def whittaker(case: str) -> Fitter:
    import whittaker as wk

    def table(X: np.ndarray) -> dict:
        return {f"x{j}": column for j, column in enumerate(X.T)}

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        terms = " + ".join(f"s({name}, bs='cr', k={_size(X)})" for name in table(X))
        model = wk.GAM(
            f"y ~ {terms}", family=wk.Binomial() if case == "binomial" else wk.Gaussian()
        )
        model.fit(table(X) | {"y": y}, method="REML")
        return lambda X: model.predict(table(X)).values, lambda X: model.predict(table(X), se=True)

    return fit


def mssm(case: str) -> Fitter:
    import pandas as pd
    from mssm.models import GAMM, Binomial, Formula, Gaussian, f, i, lhs

    def frame(X: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(X).add_prefix("x")

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        terms = [i(), *(f([f"x{j}"], nk=_size(X) - 1) for j in range(X.shape[1]))]
        family = Binomial() if case == "binomial" else Gaussian()
        model = GAMM(Formula(lhs("y"), terms, frame(X).assign(y=y), print_warn=False), family)
        model.fit(progress_bar=False, n_cores=1)
        low, high = X.min(axis=0), X.max(axis=0)  # it cannot extrapolate

        def predict(X: np.ndarray, ci: bool = False) -> np.ndarray:
            return family.link.fi(model.predict(None, frame(X.clip(low, high)), ci=ci)[0].ravel())

        return predict, lambda X: predict(X, ci=True)

    return fit


def _size(X: np.ndarray) -> int:
    """Of each term's basis, for the peers that do not choose it."""
    return min(30, len(X) // (2 * X.shape[1]))


def gamfit(case: str) -> Fitter:
    import gamfit
    import pandas as pd

    def frame(X: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(X).add_prefix("x")

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        terms = ["s(x0, x1)"] if case == "surface" else [f"s(x{j})" for j in range(X.shape[1])]
        model = gamfit.fit(frame(X).assign(y=y), f"y ~ {' + '.join(terms)}")
        return lambda X: model.predict(frame(X)), lambda X: model.predict(frame(X), interval=0.95)

    return fit


def timed(function: Callable[[], Any], repeats: int, budget: float) -> tuple[float, Any]:
    """The median of `repeats` runs: more if they are very short, fewer if the budget runs out."""
    times: list[float] = []
    spent = 0.0
    while not times or (spent < budget and (len(times) < repeats or spent < 0.3)):
        result, start = None, time.perf_counter()  # the last result must not count as memory
        result = function()
        times.append(time.perf_counter() - start)
        spent += times[-1]
    return float(np.median(times)), result


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(name: str, case: str, folder: str, width: str, repeats: str, budget: str) -> None:
    warnings.simplefilter("ignore")
    X, test = (np.fromfile(Path(folder, file)).reshape(-1, int(width)) for file in ("X", "test"))
    y, fit = np.fromfile(Path(folder, "y")), globals()[name](case)
    if name == "splinesk":  # loads the compiled loops; first_fit.py times that
        fit(X[:WARM_UP], y[:WARM_UP])
    seconds, (predict, predict_with_std) = timed(lambda: fit(X, y), int(repeats), float(budget))
    figures = {"fit": seconds, "memory": peak_megabytes()}
    figures["predict"], predictions = timed(lambda: predict(test), 3, 2)
    figures["row"] = timed(lambda: predict(test[:1]), 3, 2)[0]
    np.asarray(predictions, dtype=float).tofile(Path(folder, "predictions"))
    Path(folder, "figures").write_text(json.dumps(figures))  # in case the time runs out below
    if predict_with_std:
        figures["std"] = timed(lambda: predict_with_std(test), 3, 2)[0]
        Path(folder, "figures").write_text(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
