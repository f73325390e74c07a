"""What a family of your own is made from, for `PenalizedGLM` and `DistributionalSpline`."""

from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import PowerLink, ProbabilityLink

__all__ = ["DistributionalFamily", "Family", "PowerLink", "ProbabilityLink"]
