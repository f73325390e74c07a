"""Vorticity and divergence from noisy winds: a solid rotation, with an outflow from the equator."""

import numpy as np

from splinesk import VectorSphericalSpline

rng = np.random.default_rng(0)
latitude = np.arcsin(rng.uniform(-1, 1, 300))
X = np.c_[np.degrees(latitude), rng.uniform(-180, 180, 300)]
wind = np.c_[np.cos(latitude), 0.1 * np.sin(2 * latitude)] + rng.normal(0, 0.05, (300, 2))

model = VectorSphericalSpline().fit(X, wind)
print(model.summary())
places = [[0, 0], [30, 0], [90, 0]]
print("vorticity at 0, 30 and 90 N (0, 1, 2):", model.vorticity(places).round(2))
print("divergence there (0.2, 0.05, -0.4):   ", model.divergence(places).round(2))
