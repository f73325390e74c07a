"""Kriging with a Matern range that is estimated beside lam (Wahba 1990, section 3.2)."""

import numpy as np
from sklearn.gaussian_process.kernels import Matern

from splinesk import AdditiveSpline
from splinesk.terms import Kernel

rng = np.random.default_rng(0)
X = rng.uniform(0, 100, (150, 2))
y = np.linalg.cholesky(Matern(20, nu=1.5)(X) + 0.01 * np.eye(150)) @ rng.normal(size=150)

model = AdditiveSpline([Kernel([0, 1], Matern(nu=1.5), optimize=True)], criterion="gml").fit(X, y)
print(model.kernels_, "(truth 20)")
print(f"nugget: {model.noise_variance_:.4f} (truth 0.01)")
