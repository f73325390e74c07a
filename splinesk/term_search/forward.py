"""Adding the best of many possible terms, one at a time, for as long as each pays."""

import heapq
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import chdtri

from splinesk._arrays import Array
from splinesk.term_search.working_fit import WorkingFit

Group = tuple[int, ...]  # of columns

_FALSE_START = 0.05  # the chance of taking a first term where none is real
_FALSE_SHARE = 0.3  # of the later ones; each is shrunk, so a false one costs little
_LEAST_GAIN = 3.0


def forward(
    fit: WorkingFit, offers: Mapping[Group, Array], count: int, rivals: Callable[[Group], int]
) -> Iterator[tuple[Group, float]]:
    """Yield each group that is taken, with its variance.

    `offers` holds their functions, `count` terms of their kind are in the model already, and
    `rivals` says from how many a group was picked.
    """
    queue = [(-fit.gain(matrix).deviance, group) for group, matrix in offers.items()]
    heapq.heapify(queue)
    while queue:
        before, group = heapq.heappop(queue)
        if -before < (least := least_gain(count, rivals(group))):
            continue
        gain = fit.gain(offers[group])
        # Gains seldom rise as terms are added, so only the best needs to be brought up to date.
        if queue and gain.deviance < min(-queue[0][0], -0.99 * before):
            heapq.heappush(queue, (-gain.deviance, group))
        elif gain.deviance > least:
            yield group, gain.variance
            fit, count = fit.extended(np.sqrt(gain.variance) * offers[group]), count + 1


def least_gain(count: int, rivals: int) -> float:
    """The gain that one more term needs, after `count` (Benjamini and Hochberg 1995).

    A false term's gain is zero or like a chi-squared of one df, each half the time.
    """
    chance = (_FALSE_SHARE * (count + 1) if count else _FALSE_START) / rivals
    return max(float(chdtri(1, min(2 * chance, 1))), _LEAST_GAIN)
