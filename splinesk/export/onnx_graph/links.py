"""From linear predictors to means and probabilities, accurately in both tails."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from splinesk._arrays import Array
from splinesk.export.onnx_graph.graph import Unexportable, Value
from splinesk.likelihoods.links import _EDGE, _MAX_LOG, PowerLink, ProbabilityLink

_MIDDLE, _DEGREE = 5.0, 24  # of the polynomial for the normal tail, which is then good to 1e-13
_SMALL_RATE = 1e-5  # below it, two terms of the series for 1 - exp(-rate) beat the subtraction


def mean(link: Any, eta: Value, at_pole: float) -> Value:
    if type(link) is not PowerLink:
        ends = _checked(link)(np.array([_EDGE, 1 - _EDGE]))
        return log_probabilities(link, eta.clip(*ends))[0].exp()
    if link.exponent == 0:
        return eta.clip(-_MAX_LOG, _MAX_LOG).exp()
    values = eta if link.exponent == 1 else eta.at_least(0) ** (1 / link.exponent)
    return abs(values).equals(np.inf).where(float(at_pole), values)


def log_probabilities(link: Any, eta: Value) -> tuple[Value, Value]:
    """Of success and of failure."""
    if _checked(link).name == "cloglog":
        rate = eta.clip(-_MAX_LOG, _MAX_LOG).exp()
        success = (rate < _SMALL_RATE).where(rate * (1.0 - rate * 0.5), 1.0 - (-rate).exp())
        return success.log(), -rate
    size = abs(eta)
    lesser = -size - ((-size).exp() + 1.0).log() if link.name == "logit" else _log_normal_tail(size)
    greater, is_negative = (1.0 - lesser.exp()).log(), eta < 0.0
    return is_negative.where(lesser, greater), is_negative.where(greater, lesser)


def log_sum_exp(scores: Value) -> Value:
    largest = scores.op("ReduceMax", axes=[1])
    return (scores - largest).exp().sum().log() + largest


def softmax(scores: Value) -> Value:
    weights = (scores - scores.op("ReduceMax", axes=[1])).exp()
    return weights / weights.sum()


def _checked(link: Any) -> ProbabilityLink:
    if type(link) is not ProbabilityLink:
        raise Unexportable(
            f"its link {type(link).__name__} is Python code. Use a PowerLink or a ProbabilityLink, "
            "or term_tables."
        )
    return link


def _log_normal_tail(z: Value) -> Value:
    """log P(Z > z) for z >= 0. ONNX Runtime's Erf is float32 only, and would lose the tail."""
    ratio = ((z - _MIDDLE) / (z + _MIDDLE)).polynomial(_tail_polynomial()) / (z + 1.0)
    return ratio.log() - z * z * 0.5


@cache
def _tail_polynomial() -> Array:
    """(1 + z) exp(z^2 / 2) P(Z > z), which is nearly constant, with z mapped to [-1, 1)."""

    def scaled_tail(t: Any) -> Any:
        z = _MIDDLE * (1 + t) / (1 - t)
        return (1 + z) * erfcx(z / np.sqrt(2)) / 2

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_tail, _DEGREE))
