"""A flow's coefficient, initial state and forcing, all from pressures (Wahba 1990, section 9.7).

The pressure obeys u_t = (rho u_x)_x + inflow, is zero at both ends, and starts as u0. Rows at time
0 are the book's direct measurements z of u0.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from splinesk import SystemSpline
from splinesk.terms import Spline

CELLS = 24
MIDDLES, POINTS = (np.arange(CELLS) + 0.5) / CELLS, np.arange(1, CELLS) / CELLS
TRUTH = {"rho": lambda x: 1 + 0.5 * np.sin(5 * x), "u0": lambda x: np.sin(2 * np.pi * x)}


def pressure(wells, rho, u0, inflow):
    """A row of `wells` is the number of a grid point and a time."""
    conductance = rho(MIDDLES) * CELLS**2
    rates, modes = eigh_tridiagonal(conductance[1:] + conductance[:-1], -conductance[1:-1])
    steady, decay = inflow * modes.sum(axis=0) / rates, np.exp(-wells[:, 1:] * rates)
    amplitudes = steady + (u0(POINTS) @ modes - steady) * decay
    return (modes[wells[:, 0].astype(int)] * amplitudes).sum(axis=1)


wells = np.array([(point, time) for point in range(0, 23, 2) for time in (0, 0.01, 0.03, 0.1, 0.3)])
y = pressure(wells, **TRUTH, inflow=5) + np.random.default_rng(0).normal(0, 0.003, len(wells))
functions = {"rho": Spline(0, domain=(0, 1), constraint=(0.05, None)), "u0": (0, 1)}
model = SystemSpline(pressure, functions, p0={"inflow": 1}, initial={"rho": 1}, n_basis=14)
print(model.fit(wells, y).summary())
for name, truth in TRUTH.items():
    error = np.sqrt(np.mean((model.solution(name, POINTS) - truth(POINTS)) ** 2))
    print(f"error of {name} {error:.4f}")
