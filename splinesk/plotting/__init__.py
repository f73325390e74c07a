"""Pictures of a fitted model, as scikit-learn Display classes. Drawing needs the `plot` extra.

`from_estimator` computes and draws; `plot` draws the stored arrays again. The model may be the last
step of a `Pipeline`, or a classifier of two classes.
"""

from splinesk.plotting.criterion import CriterionDisplay
from splinesk.plotting.curve import CurveDisplay
from splinesk.plotting.residuals import ResidualDisplay
from splinesk.plotting.surface import SurfaceDisplay
from splinesk.plotting.terms import TermsDisplay

__all__ = ["CriterionDisplay", "CurveDisplay", "ResidualDisplay", "SurfaceDisplay", "TermsDisplay"]
