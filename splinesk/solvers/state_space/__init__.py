"""The exact spline in one dimension, in O(n), as a Gauss-Markov chain (Wahba 1990, section 11.1).

The state is f and its first m - 1 derivatives. Nothing is divided by a gap, so points may lie
arbitrarily close together. The process has unit intensity, or one that varies from gap to gap; the
noise has variance penalty / weight.
"""

from splinesk.solvers.state_space.intensity import Intensity
from splinesk.solvers.state_space.smoother import StateSpace

__all__ = ["Intensity", "StateSpace"]
