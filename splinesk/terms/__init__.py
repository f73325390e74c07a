"""The terms of additive models: inert, immutable descriptions that `fit` builds on data.

A column is given by its position or, for a data frame, by its name.
"""

from splinesk.terms.formula import Rest
from splinesk.terms.kernel import Kernel, Sphere, ThinPlate
from splinesk.terms.parametric import Factor, Linear, Offset
from splinesk.terms.spline import Spline
from splinesk.terms.tensor import Tensor

__all__ = [
    "Factor",
    "Kernel",
    "Linear",
    "Offset",
    "Rest",
    "Sphere",
    "Spline",
    "Tensor",
    "ThinPlate",
]
