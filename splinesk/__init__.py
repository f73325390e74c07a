"""Grace Wahba's smoothing splines as scikit-learn estimators."""

from splinesk.estimators.scoring import FullSample, gcv_scorer
from splinesk.estimators.smoothing_spline import SmoothingSpline
from splinesk.estimators.summary import Summary

__version__ = "0.1.0"

__all__ = ["FullSample", "SmoothingSpline", "Summary", "gcv_scorer"]
