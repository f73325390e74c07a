"""What the first fit of a process costs: compiling, loading from the cache, and without numba.

python examples/benchmarks/first_fit.py
"""

import os
import subprocess
import sys
import tempfile

PROGRAM = """
import time, numpy as np
from splinesk import *
rng = np.random.default_rng(0)
X = rng.random((10_000, {width}))
y = 1.0 * (np.sin(6 * X).sum(axis=1) > rng.logistic(size=len(X)))
start = time.perf_counter()
{model}.fit(X, y)
print(time.perf_counter() - start)
"""
MODELS = {"SmoothingSpline()": 1, "AdditiveSpline()": 4, "PenalizedGLM(family='binomial')": 4}


def seconds(model: str, **environment: str) -> float:
    command = [sys.executable, "-c", PROGRAM.format(model=model, width=MODELS[model])]
    return float(subprocess.check_output(command, env=os.environ | environment))


if __name__ == "__main__":
    print("| Model | Compiling | From the cache | Without numba |\n|---|---|---|---|")
    for model in MODELS:
        with tempfile.TemporaryDirectory() as cache:
            times = [seconds(model, NUMBA_CACHE_DIR=cache, SPLINESK_NUMBA=on) for on in "110"]
        print(f"| `{model}` |", " | ".join(f"{each:.2f} s" for each in times), "|", flush=True)
