"""Weighing stations against a forecast whose errors are correlated (Wahba 1990, section 11.4)."""

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Matern

from splinesk import PartialSpline
from splinesk.noise import Sources
from splinesk.terms import Kernel

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.random(400), "source": np.repeat(["station", "forecast"], 200)})
correlation = Matern(0.1, nu=0.5)
shared = np.linalg.cholesky(correlation(X[["x"]][200:])) @ rng.normal(size=200)
truth = np.sin(6 * X.x)
y = truth + np.r_[rng.normal(0, 0.2, 200), 0.4 * shared]

print("true variances: station 0.04, forecast 0.16")
for name, given in ("white", None), ("correlated", {"forecast": Kernel("x", correlation)}):
    model = PartialSpline("x", noise=Sources("source", correlations=given)).fit(X, y)
    variances = {label: round(value, 3) for label, value in model.source_variances_.items()}
    print(f"taken as {name}: {variances}, error of f {np.std(model.predict(X) - truth):.3f}")
