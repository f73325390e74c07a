"""A curve beside 30,000 random levels, under each option, against the plain fit in the same run.

python examples/benchmarks/level_options.py [option ...]

Each fit has a process of its own, whose peak memory is reported whole, with the data. Times are of
the processor. The error is the root mean square, over the rows, of the fit less the truth; for
classes, of the probabilities.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from scipy.special import softmax

import splinesk as sk
from splinesk.terms import Factor, Spline

LEVELS, ROWS = 30_000, 150_000
TERMS = [Spline(0), Factor(1, random=True)]
OPTIONS = {
    "plain": sk.AdditiveSpline(TERMS),
    "student_t": sk.AdditiveSpline(TERMS, loss="student_t"),
    "quantile": sk.AdditiveSpline(TERMS, loss="quantile"),
    "varying": sk.AdditiveSpline(TERMS, noise="varying"),
    "constraint": sk.AdditiveSpline([Spline(0, constraint="increasing"), TERMS[1]]),
    "dask": sk.AdditiveSpline(TERMS),
    "binomial": sk.PenalizedGLMClassifier(TERMS),
    "multinomial": sk.PenalizedGLMClassifier(TERMS, multi_class="multinomial"),
    "distribution": sk.DistributionalSpline({"location": TERMS, "scale": TERMS[:1]}),
}


def draw(option: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, y and the truth. The curve rises, and is level over part of its range."""
    rng = np.random.default_rng(0)
    x, level = rng.random(ROWS), rng.integers(0, LEVELS, ROWS)
    curve, effects = np.sin(3 * np.minimum(x, 0.5)), rng.normal(0, 0.7, (3, LEVELS))[:, level]
    if option in ("binomial", "multinomial"):
        scores = (effects + np.outer([1, -1, 0], curve))[: 2 + (option == "multinomial")].T
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        return np.c_[x, level], y, softmax(scores, axis=1)
    noise = rng.standard_t(3, ROWS) if option == "student_t" else rng.normal(size=ROWS)
    noise *= 0.2 * 5**x if option in ("varying", "distribution") else 0.5
    return np.c_[x, level], curve + effects[0] + noise, curve + effects[0]


def fit_here(option: str) -> list[float]:
    (X, y, truth), model = draw(option), OPTIONS[option]
    sk.AdditiveSpline(TERMS).fit(X[X[:, 1] < 400], y[X[:, 1] < 400])  # loads any compiled loops
    given = X, y
    if option == "dask":
        import dask.array as da

        given = da.from_array(X, (ROWS // 4, 2)), da.from_array(y, ROWS // 4)
    start = time.process_time()
    model.fit(*given)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    predicted = getattr(model, "predict_proba", model.predict)(X)
    error = np.sqrt(np.mean((predicted - truth) ** 2))
    spread = np.mean(model.random_std_["x1"])
    return [seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), error, spread]


def main() -> None:
    print("| Option | Time | Over the plain fit's | Peak memory | Error | Spread of the levels |")
    print("|---" * 6 + "|")
    plain = None
    for option in ["plain", *(sys.argv[1:] or list(OPTIONS)[1:])]:
        command = [sys.executable, __file__, "--fit", option]
        seconds, peak, error, spread = json.loads(subprocess.check_output(command))
        plain = plain or seconds
        figures = f"{seconds / plain:.1f} | {peak:.0f} MB | {error:.4f} | {spread:.3f}"
        print(f"| {option} | {seconds:.2f} s | {figures} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        print(json.dumps(fit_here(sys.argv[2])))
    else:
        main()
