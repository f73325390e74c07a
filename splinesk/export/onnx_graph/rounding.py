"""Announces a kernel expansion whose terms cancel so far that no two programs can agree on it."""

from typing import Any

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk.exceptions import warn

_PROMISED = 1e-6  # agreement with `predict`, relative to the size of the function
_PROBES = 32


def check_rounding(kernel: Any, centres: Array, weights: Array, level: Any) -> None:
    """`weights` has a row for each null function and then each centre. `level` is added."""
    points = centres[:: len(centres) // _PROBES + 1]
    values = np.vstack([kernel.null(points), kernel(points, centres)]).T
    error, size = EPS * (abs(values) @ abs(weights)).max(), abs(values @ weights + level).max()
    if error > _PROMISED * size:
        warn(
            f"This model sums kernels that nearly cancel, so rounding moves it by up to about "
            f"{error:.1g}, in predict and in the graph alike, and the two may differ by as much. "
            "For closer agreement, fit with a lower order or a larger lam.",
        )
