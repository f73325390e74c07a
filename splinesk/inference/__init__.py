"""Functions of a fitted model: diagnostics, the bootstrap, tests and designs.

A model keeps no training data, so these take the X, y and weights that it was fitted to. The model
may be the last step of a `Pipeline`, a classifier of two classes, or one `curve` of many.
"""

from splinesk.inference.bootstrap import bootstrap_interval
from splinesk.inference.designs import optimal_design, quadrature_weights
from splinesk.inference.diagnostics import cooks_distance, leverage, loo_residuals, robust_weights
from splinesk.inference.significance import Significance, null_space_test, term_test

__all__ = [
    "Significance",
    "bootstrap_interval",
    "cooks_distance",
    "leverage",
    "loo_residuals",
    "null_space_test",
    "optimal_design",
    "quadrature_weights",
    "robust_weights",
    "term_test",
]
