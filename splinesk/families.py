"""What a family of your own is made from, for the `family` parameter of `PenalizedGLM`."""

from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import PowerLink, ProbabilityLink

__all__ = ["Family", "PowerLink", "ProbabilityLink"]
