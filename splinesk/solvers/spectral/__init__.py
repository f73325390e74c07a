"""The exact spline for any kernel: one decomposition, then O(n) for each penalty.

See Wahba (1990), section 11.2.
"""

from splinesk.solvers.spectral.smoother import Spectral

__all__ = ["Spectral"]
