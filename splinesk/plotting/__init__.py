"""Pictures of a fitted model, as scikit-learn Display classes. Drawing needs the `plot` extra.

`from_estimator` computes and draws; `plot` draws the stored arrays again. The model may be the last
step of a `Pipeline`. For a classifier of more than two classes, `target` names the one to draw.
"""

from splinesk.plotting.criterion import CriterionDisplay
from splinesk.plotting.curve import CurveDisplay
from splinesk.plotting.explanation import ExplanationDisplay
from splinesk.plotting.importance import ImportanceDisplay
from splinesk.plotting.interaction import InteractionDisplay
from splinesk.plotting.missing import MissingDisplay
from splinesk.plotting.quantiles import QuantileDisplay
from splinesk.plotting.residuals import ResidualDisplay
from splinesk.plotting.surface import SurfaceDisplay
from splinesk.plotting.terms import TermsDisplay

__all__ = [
    "CriterionDisplay",
    "CurveDisplay",
    "ExplanationDisplay",
    "ImportanceDisplay",
    "InteractionDisplay",
    "MissingDisplay",
    "QuantileDisplay",
    "ResidualDisplay",
    "SurfaceDisplay",
    "TermsDisplay",
]
