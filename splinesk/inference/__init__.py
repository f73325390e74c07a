"""Functions of a fitted model: contrasts, explanations, diagnostics, tests and designs.

A model keeps no training data, so the diagnostics, the bootstrap and the tests take the X, y and
weights that it was fitted to. The model may be the last step of a `Pipeline`, a classifier of two
classes, or one `curve` of many. `contrast` and `explain` take any number of classes.
"""

from splinesk.inference.bootstrap import bootstrap_interval
from splinesk.inference.contrasts import Contrast, contrast
from splinesk.inference.designs import optimal_design, quadrature_weights
from splinesk.inference.diagnostics import cooks_distance, leverage, loo_residuals, robust_weights
from splinesk.inference.explanation import explain
from splinesk.inference.significance import Significance, null_space_test, term_test

__all__ = [
    "Contrast",
    "Significance",
    "bootstrap_interval",
    "contrast",
    "cooks_distance",
    "explain",
    "leverage",
    "loo_residuals",
    "null_space_test",
    "optimal_design",
    "quadrature_weights",
    "robust_weights",
    "term_test",
]
