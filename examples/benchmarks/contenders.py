"""The Python contenders. Run as a script, it measures one of them in this process.

Each takes the case's name and returns a `fit(X, y)`, which returns a `predict(X)` and, where the
library has one, a `predict_with_std(X)`. Imports come first, so they are not timed.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Fitter = Callable[[np.ndarray, np.ndarray], tuple[Callable, Callable | None]]


def splinesk(case: str) -> Fitter:
    import splinesk

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        model = splinesk.SmoothingSpline().fit(X, y)
        return model.predict, lambda X: model.predict(X, return_std=True)

    return fit


def scipy(case: str) -> Fitter:
    from scipy.interpolate import make_smoothing_spline

    def fit(X: np.ndarray, y: np.ndarray) -> tuple:
        order = np.argsort(X[:, 0])
        spline = make_smoothing_spline(X[order, 0], y[order])
        return lambda X: spline(X[:, 0]), None

    return fit


def timed(function: Callable[[], Any], repeats: int, budget: float) -> tuple[float, Any]:
    """The median of `repeats` runs: more if they are very short, fewer if the budget runs out."""
    times: list[float] = []
    while not times or (sum(times) < budget and (len(times) < repeats or sum(times) < 0.3)):
        result, start = None, time.perf_counter()  # the last result must not count as memory
        result = function()
        times.append(time.perf_counter() - start)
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
    seconds, (predict, predict_with_std) = timed(lambda: fit(X, y), int(repeats), float(budget))
    figures = {"fit": seconds, "memory": peak_megabytes()}
    figures["predict"], predictions = timed(lambda: predict(test), 3, 2)
    figures["row"] = timed(lambda: predict(test[:1]), 3, 2)[0]
    if predict_with_std:
        figures["std"] = timed(lambda: predict_with_std(test), 3, 2)[0]
    np.asarray(predictions, dtype=float).tofile(Path(folder, "predictions"))
    Path(folder, "figures").write_text(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
