"""`SplineRegressor` and `SplineClassifier` on simulated truths: what they find, and what they cost.

python examples/tables/simulated.py [truths] [sizes] [--draws 100]
"""

import argparse
import time
import tracemalloc

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import log_loss, mean_squared_error
from threadpoolctl import threadpool_limits

from splinesk import SplineClassifier, SplineRegressor


def additive(X):
    return np.sin(6 * X[:, 0]) + 3 * np.abs(X[:, 1] - 0.4) + (X[:, 2] > 0.6) + X[:, 3] - 1.7


def paired(X):
    return additive(X) + 2 * np.sin(5 * X[:, 0] * X[:, 4]) - 1


def draw(truth, is_class, n, width, rng):
    X = rng.random((n, width))
    mean = expit(1.5 * truth(X)) if is_class else truth(X)
    return X, rng.random(n) < mean if is_class else mean + rng.normal(0, 0.5, n), mean


def judge(truth, is_class, n, seed):
    """Whether an interaction is kept, the loss over that of no search, and the coverage."""
    rng = np.random.default_rng(seed)
    (X, y, _), (X_new, y_new, mean) = (draw(truth, is_class, m, 8, rng) for m in (n, 2000))
    kind = SplineClassifier if is_class else SplineRegressor
    models = [kind(interactions=interactions).fit(X, y) for interactions in ("auto", 0)]
    if is_class:
        losses = [log_loss(y_new, model.predict_proba(X_new)) for model in models]
    else:
        losses = [mean_squared_error(y_new, model.predict(X_new)) for model in models]
    low, high = models[0].predict_interval(X_new).T
    is_kept = any(":" in name for name in models[0].term_names_)
    return is_kept, losses[0] / losses[1], np.mean((low < mean) & (mean < high))


def truths(draws):
    print("| truth | y | rows | draws with an interaction, % | loss over no search | coverage, % |")
    print("|---" * 6 + "|")
    for truth in additive, paired:
        for is_class, n in (False, 300), (False, 2000), (True, 2000):
            results = [judge(truth, is_class, n, 1000 + seed) for seed in range(draws)]
            kept, ratio, covered = np.mean(results, axis=0)
            names = f"{truth.__name__} | {'classes' if is_class else 'numbers'} | {n:,}"
            print(f"| {names} | {100 * kept:.0f} | {ratio:.3f} | {100 * covered:.1f} |", flush=True)


def measure(model, X, y, X_new, mean):
    start = time.process_time()
    model.fit(X, y)
    return time.process_time() - start, np.sqrt(np.mean((model.predict(X_new) - mean) ** 2))


def sizes(_):
    print("| rows | columns | seconds | over boosting's | error | boosting's error | GB |")
    print("|---" * 7 + "|")
    for n, width in (10**5, 20), (10**6, 20), (2 * 10**6, 20), (5000, 300):
        rng = np.random.default_rng(0)
        (X, y, _), (X_new, _, mean) = (draw(paired, False, m, width, rng) for m in (n, 10_000))
        theirs = measure(HistGradientBoostingRegressor(random_state=0), X, y, X_new, mean)
        ours = measure(SplineRegressor(), X, y, X_new, mean)
        tracemalloc.start()  # it slows a fit, so it gets one of its own
        SplineRegressor().fit(X, y)
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        cells = f"{ours[0]:.1f} | {ours[0] / theirs[0]:.1f} | {ours[1]:.3f} | {theirs[1]:.3f}"
        print(f"| {n:,} | {width} | {cells} | {memory:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["truths", "sizes"])
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    with threadpool_limits(1):
        for part in options.parts:
            {"truths": truths, "sizes": sizes}[part](options.draws)
