"""Grace Wahba's smoothing splines as scikit-learn estimators."""

from splinesk.estimators.additive_spline import AdditiveSpline
from splinesk.estimators.classifier import PenalizedGLMClassifier
from splinesk.estimators.curve_smoother import CurveSmoother
from splinesk.estimators.distributional_spline import DistributionalSpline
from splinesk.estimators.general_spline import GeneralSpline
from splinesk.estimators.nonlinear_partial_spline import NonlinearPartialSpline
from splinesk.estimators.partial_spline import PartialSpline
from splinesk.estimators.penalized_glm import PenalizedGLM
from splinesk.estimators.scoring import FullSample, RandomizedGCV, gcv_scorer, make_gcv_scorer
from splinesk.estimators.smoothing_spline import SmoothingSpline
from splinesk.estimators.spherical_spline import SphericalSpline
from splinesk.estimators.spline_classifier import SplineClassifier
from splinesk.estimators.spline_regressor import SplineRegressor
from splinesk.estimators.system_spline import SystemSpline
from splinesk.estimators.thin_plate_spline import ThinPlateSpline
from splinesk.estimators.vector_spherical_spline import VectorSphericalSpline
from splinesk.results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "AdditiveSpline",
    "CurveSmoother",
    "DistributionalSpline",
    "FullSample",
    "GeneralSpline",
    "NonlinearPartialSpline",
    "PartialSpline",
    "PenalizedGLM",
    "PenalizedGLMClassifier",
    "RandomizedGCV",
    "SmoothingSpline",
    "SphericalSpline",
    "SplineClassifier",
    "SplineRegressor",
    "Summary",
    "SystemSpline",
    "ThinPlateSpline",
    "VectorSphericalSpline",
    "gcv_scorer",
    "make_gcv_scorer",
]
