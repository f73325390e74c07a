"""The terms of additive models. Each only describes a term, and `fit` never changes it.

A column is given by its position or, for a data frame, by its name.
"""

from splinesk.terms.constraints import Through
from splinesk.terms.effect import Effect
from splinesk.terms.formula import Rest
from splinesk.terms.front import Front
from splinesk.terms.kernel import Kernel, Sphere, ThinPlate
from splinesk.terms.parametric import Factor, Linear, Offset
from splinesk.terms.product import Product
from splinesk.terms.spline import Spline
from splinesk.terms.tensor import Tensor

__all__ = [
    "Effect",
    "Factor",
    "Front",
    "Kernel",
    "Linear",
    "Offset",
    "Product",
    "Rest",
    "Sphere",
    "Spline",
    "Tensor",
    "ThinPlate",
    "Through",
]
