"""A fault line and a tropopause: surfaces that jump along a given curve (Wahba 1990, 6.1)."""

import numpy as np

from splinesk import PartialSpline

rng = np.random.default_rng(0)
X = rng.random((300, 2))
smooth = np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + rng.normal(0, 0.05, 300)

fault = np.array([(0, 0.2), (0.4, 0.6), (1, 0.7)])
depth = smooth + 0.8 * (X[:, 1] >= np.interp(X[:, 0], *fault.T))
model = PartialSpline([0, 1], breaks=[(fault, 0)]).fit(X, depth)
print(f"throw of the fault: {model.coef_[0]:.2f} +- {model.coef_std_[0]:.2f} (truth 0.8)")


def tropopause(latitude):
    return 0.7 - 0.4 * latitude**2


temperature = smooth + 2 * np.abs(X[:, 1] - tropopause(X[:, 0]))
model = PartialSpline([0, 1], breaks=[(tropopause, 1)]).fit(X, temperature)
print(f"jump in the lapse rate: {model.coef_[0]:.2f} +- {model.coef_std_[0]:.2f} (truth 4)")
