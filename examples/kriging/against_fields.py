"""A Matern range and its predictions beside those of R's fields, on that package's ozone data."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.gaussian_process.kernels import Matern

from splinesk import AdditiveSpline
from splinesk.terms import Kernel

NAMES = "mKrig, restricted likelihood", "spatialProcess(REML = TRUE)", "spatialProcess()"

with TemporaryDirectory() as folder:
    subprocess.run(["Rscript", Path(__file__).with_name("fields.R"), folder], check=True)
    data, new, fits = (np.loadtxt(Path(folder, f"{name}.txt")) for name in ("data", "new", "fits"))

X, y = data[:, :2], data[:, 2]
model = AdditiveSpline([Kernel([0, 1], Matern(nu=1.5), optimize=True)], criterion="gml").fit(X, y)
(kernel,) = model.kernels_.values()
print(f"{len(y)} stations; the standard deviation of y is {y.std():.1f}")
print(f"{'':30}{'aRange':>9}{'lambda':>9}  largest gap in {len(new)} predictions")
print(f"{'splinesk':30}{kernel.length_scale / np.sqrt(3):9.4f}{len(y) * model.lam_[0]:9.5f}")
for name, (reach, lam, *predictions) in zip(NAMES, fits):
    print(f"{name:30}{reach:9.4f}{lam:9.5f}  {np.abs(model.predict(new) - predictions).max():.4f}")
