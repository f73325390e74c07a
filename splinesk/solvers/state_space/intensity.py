"""An intensity of the process that varies along x. The penalty there is divided by it."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import Array


@dataclass(frozen=True)
class Intensity:
    """Its logarithm is linear between the nodes, and constant beyond them."""

    nodes: Array
    logs: Array

    def log_at(self, x: Array) -> Array:
        return np.interp(x, self.nodes, self.logs)

    def of_gaps(self, x: Array) -> Array:
        """The solver holds it constant across each gap of rising x, at its value in the middle."""
        return np.exp(self.log_at(middles(x)))


def middles(x: Array) -> Array:
    return x[:-1] + np.diff(x) / 2
