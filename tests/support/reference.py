"""The data and the fits that reference/make.R wrote, and terms on their domain."""

import json
from pathlib import Path

import numpy as np

from splinesk.terms import Spline

_STORED = json.loads((Path(__file__).parent.parent / "reference" / "r.json").read_text())
R = {name: np.array(value) for name, value in _STORED.items()}
X, Y, COUNTS, NEW = R["X"], R["y"], R["counts"], R["new"]
A, B = Spline(0, domain=(0, 1)), Spline(1, domain=(0, 1))
RESPONSES = {
    "binomial": COUNTS > 4,
    "poisson": COUNTS,
    "tweedie": COUNTS,
    "negative_binomial": COUNTS,
}


def response(family):
    """A response to X in the family's range."""
    return RESPONSES.get(family, COUNTS + 1.0)
