"""400 smooth steps on 100,000 rows: a monotone fit beside the free one and two peers.

Usage: python examples/constraints/speed.py   (it needs `pip install pygam`)
"""

import time

import numpy as np
from pygam import LinearGAM, s
from sklearn.isotonic import IsotonicRegression

from splinesk import SmoothingSpline

rng = np.random.default_rng(0)
x = rng.random(100_000)
truth = 400 * x + np.sin(800 * np.pi * x) / (2 * np.pi)  # level for a moment in each step
y = truth + rng.normal(0, 0.5, len(x))
fits = {
    "free": lambda: SmoothingSpline().fit(x, y),
    "increasing": lambda: SmoothingSpline(constraint="increasing").fit(x, y),
    "isotonic regression": lambda: IsotonicRegression().fit(x, y),
    "pyGAM, 100 functions": lambda: LinearGAM(s(0, 100, constraints="monotonic_inc")).fit(x, y),
}
print("| Model | Seconds | Error | df |\n|---|---|---|---|")
for name, fit in fits.items():
    times = []
    for _ in range(3):
        start = time.perf_counter()
        model = fit()
        times.append(time.perf_counter() - start)
    error = np.sqrt(np.mean((model.predict(x) - truth) ** 2))
    print(f"| {name} | {min(times):.3f} | {error:.4f} | {getattr(model, 'df_', np.nan):.0f} |")
