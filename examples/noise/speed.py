"""The time of each option beside its peer in R at 10,000 rows, and beside a plain fit at a million.

Usage: python examples/noise/speed.py
"""

import time

import numpy as np
from peers import in_r
from scipy.stats import norm

from splinesk import PenalizedGLM, SmoothingSpline


def cases(n):
    """For each: the model, its peer, x, y, and the truth that both estimate."""
    rng = np.random.default_rng(0)
    x, normals = rng.random(n), rng.normal(size=n)
    f, scale = np.sin(2 * np.pi * x), 0.05 * 20**x
    wild = (rng.random(n) < 0.05) * rng.uniform(2, 6, n)
    uneven = f + scale * normals
    yield SmoothingSpline(loss="student_t"), "scat", x, f + 0.3 * normals + wild, f
    yield SmoothingSpline(noise="varying"), "gaulss", x, uneven, f
    high = f + scale * norm.ppf(0.9)
    yield SmoothingSpline(loss="quantile", quantile=0.9), "quantreg", x, uneven, high
    claims = rng.gamma(rng.poisson(np.exp(f) ** 0.6 / 0.6) * 1.5, 0.4 * np.exp(f) ** 0.4)
    yield PenalizedGLM(family="tweedie", power="auto"), "tw", x, claims, np.exp(f)


def seconds(model, x, y, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        model.fit(x[:, None], y)
        times.append(time.perf_counter() - start)
    return min(times)


def error(values, truth):
    return np.sqrt(np.mean((values - truth) ** 2))


def main():
    print("| Model | Peer | Seconds | Peer's time over ours | Error | Peer's error |")
    for model, peer, x, y, truth in cases(10_000):
        ours, level = seconds(model, x, y, 3), getattr(model, "quantile", 0.5)
        values, times = in_r(peer, [{"x": x, "y": y}] * 3, level)
        errors = f"{error(model.predict(x[:, None]), truth):.4f} | {error(values[0], truth):.4f}"
        print(f"| {model} | {peer} | {ours:.3f} | {times.min() / ours:.1f} | {errors} |")
    print("\n| Model, on a million rows | Seconds | Over a plain fit | Error |")
    for model, _, x, y, truth in cases(1_000_000):
        if isinstance(model, SmoothingSpline):
            ours, plain = seconds(model, x, y, 1), seconds(SmoothingSpline(), x, y, 2)
            found = error(model.predict(x), truth)
            print(f"| {model} | {ours:.1f} | {ours / plain:.1f} | {found:.4f} |")


if __name__ == "__main__":
    main()
