"""The diffusion coefficient of a one-dimensional flow, from pressures (Wahba 1990, section 9.7).

The pressure obeys u_t = (rho u_x)_x + 1, and is zero at the start and at both ends.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from splinesk import GeneralSpline
from splinesk.observations import Nonlinear

CELLS = 40
MIDDLES = (np.arange(CELLS) + 0.5) / CELLS


def truth(x):
    return 1 + 0.5 * np.sin(5 * x)


def pressure(rho, wells):
    """A row of `wells` is the number of a grid point and a time."""
    conductance = rho(MIDDLES) * CELLS**2
    rates, modes = eigh_tridiagonal(conductance[1:] + conductance[:-1], -conductance[1:-1])
    amplitudes = -np.expm1(-wells[:, 1:] * rates) / rates * modes.sum(axis=0)
    return (modes[wells[:, 0].astype(int)] * amplitudes).sum(axis=1)


wells = np.array([(point, time) for point in range(1, 39, 2) for time in (0.02, 0.05, 0.1, 0.3)])
y = pressure(truth, wells) + np.random.default_rng(0).normal(0, 2e-4, len(wells))
model = GeneralSpline((0, 1), Nonlinear(pressure), initial=1, constraint=(0.05, None), n_basis=16)
model.fit(wells, y)
print(model.summary())
print(f"error {np.sqrt(np.mean((model.solution(MIDDLES) - truth(MIDDLES)) ** 2)):.4f}")
