"""The least and the greatest mean that the rows bear out, for a model that chose its own terms.

Under a log link effects multiply. Real ones seldom go on doing so where all are at their largest,
and the deviance charges little for a mean that is ten times too high.
"""

import numpy as np

from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.likelihoods.links import PowerLink
from splinesk.results.fit import Fit

_PRECISION = 1 / 3  # the relative error within which some rows count as showing their mean


def predictor_limits(fit: Fit, data: Data, dispersion: float) -> tuple[float, float] | None:
    """The range of the linear predictor within which the mean is held; None for no limits.

    The greatest mean is that of the largest y, in as many rows as it takes to show a mean. Where a
    part of one row would do, the noise is slight, and the limit moves far beyond the data.
    """
    family, sample = fit.family, data.sample
    if family is None or not isinstance(link := family.link, PowerLink):
        return None
    means = link.inverse(fit.function.mean(Functionals(sample.table)))[0]
    top = min(means.max(), data.bounds[1, -1])
    if not (top > 0 and np.isfinite(dispersion)):
        return None
    count = dispersion * family.variance(np.array([top]))[0] / (_PRECISION * top) ** 2
    count = float(np.clip(count, 1e-6, data.n**0.5))
    largest = _mean_of_largest(data, count) if data.is_local else data.bounds[1, -1]
    if not largest > 0:
        return None
    may_vanish = link.exponent > 0 and bool(family.unsupported(-1.0, 1.0))
    least = min(means[means > 0].min(), largest) / 2 if may_vanish else None
    greatest = float(link(np.array(largest * (1 + 1 / count))))
    if link.exponent < 0:
        return greatest, np.inf
    return -np.inf if least is None else float(link(np.array(least))), greatest


def _mean_of_largest(data: Data, weight: float) -> float:
    order = np.argsort(-data.y)
    before = np.cumsum(data.weight[order]) - data.weight[order]
    return float(np.clip(weight - before, 0, data.weight[order]) @ data.y[order] / weight)
