"""Telling copies of a row, as resampling or a join makes them, from rows that repeat by chance.

Honest rows repeat wherever X has ties and y is a count or is rounded. But then rows that share an X
agree in y about as often as they just miss each other, or as they agree with the rows at the next
X. Copies agree far more often than either.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from splinesk._arrays import Array
from splinesk.data.schema import Field
from splinesk.data.training import Data

_MATERIAL = 0.02  # of the rows; fewer copies than this move no criterion
_ODDS = 10.0  # how many times the odds of agreeing must exceed those of chance
_MANY_SETS = 12  # so many free counts share a factor by chance once in 4,000 tables at most
_JUDGED_ROWS = 50_000  # on more, whole sites are sampled
_NEARBY_GAPS = 21  # the least of so many gaps between the values of y is its resolution there
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def find_copies(data: Data, exposures: Sequence[int] = ()) -> tuple[Array, Array] | None:
    """If the data hold copies: one row of each set of them, and the size of that set.

    `exposures` are positions among the columns, with the weight last. An event may cut a row's
    exposure short, so rows of equal exposure agree in y without being copies. Agreement is
    therefore judged among the rows that share the other columns.
    """
    y = data.y if data.y.ndim == 1 else data.y @ np.pi ** np.arange(data.y.shape[1])
    columns = [*map(_comparable, data.schema.fields, data.table.T), data.weight]
    varying = next((column for column in columns if column[0] != column[-1]), y)
    if not _has_many_ties(np.ascontiguousarray(varying, float)):
        return None
    sites = _hash(columns)
    rows = _hash([y], sites)
    if not _has_many_ties(rows):
        return None
    if (once := _one_of_each_multiple(sites, rows)) is not None:
        found = find_copies(data.take(once), exposures)
        first, counts = found or (slice(None), np.ones(len(once), int))
        return once[first], counts * (data.n // len(once))
    if exposures:
        columns = [np.zeros(data.n) if j in exposures else c for j, c in enumerate(columns)]
        sites = _hash(columns)
    judged = sites % np.uint64(-(-data.n // _JUDGED_ROWS)) == 0
    if not _agree_beyond_chance(np.array([column[judged] for column in columns]), y[judged]):
        return None
    _, first, counts = np.unique(rows, return_index=True, return_counts=True)
    order = np.argsort(first)
    return first[order], counts[order]


def _one_of_each_multiple(sites: Array, rows: Array) -> Array | None:
    """If the whole table is repeated, as by a concatenation: the rows of one repeat.

    This shows even where X and y are so coarse that the table has many honest repeats of its own.
    """
    order = np.argsort(rows, kind="stable")
    starts = np.flatnonzero(np.r_[True, rows[order[1:]] != rows[order[:-1]]])
    factor = np.gcd.reduce(np.diff(starts, append=len(rows)))
    if factor == 1 or len(starts) - len(np.unique(sites)) < _MANY_SETS:
        return None
    return np.sort(order[::factor])


def _comparable(field: Field, values: Array) -> Array:
    """A column in which two gaps are equal."""
    return np.where(np.isnan(values), np.inf, values) if field.takes_gaps else values


def _has_many_ties(values: Array) -> bool:
    """Whether many values repeat. Among a great many, a sample of the distinct ones is judged."""
    if len(values) > _JUDGED_ROWS:
        sample = values[values.view(np.uint64) * _MIXER >> np.uint64(60) == 0]  # one in 16
        if len(sample) < len(values) / 20:  # only heavy ties leave it so short
            return True
        values = sample
    ordered = np.sort(values)
    return bool(np.count_nonzero(ordered[1:] == ordered[:-1]) >= _MATERIAL * len(values))


def _hash(columns: list[Array], start: Array | None = None) -> Array:
    """64 bits for each row. Among a million rows, two different ones clash once in 3e7 tables."""
    state = np.zeros(len(columns[0]), np.uint64) if start is None else start
    for column in columns:
        state = state ^ (column + 0.0).view(np.uint64)  # the sum makes -0.0 equal to 0.0
        for _ in range(2):
            state ^= state >> np.uint64(32)
            state *= _MIXER
    return state ^ (state >> np.uint64(32))


def _agree_beyond_chance(columns: Array, y: Array) -> bool:
    """Compare the agreement of y within sites with what chance gives, averaged over the sites."""
    order = np.lexsort(columns[::-1])
    ordered = columns[:, order]
    site = np.r_[0, np.cumsum((ordered[:, 1:] != ordered[:, :-1]).any(axis=0))][: len(y)]
    sizes = np.bincount(site).astype(float)
    if len(sizes) < 2 or not (is_tied := sizes > 1).any():
        return False
    values, value = np.unique(y[order], return_inverse=True)
    width = len(values) + 1
    keys, counts = np.unique(site * width + value, return_counts=True)

    def pairs(others: Array) -> Array:
        """For each site, the pairs of its rows with the rows under some other keys."""
        at = np.minimum(np.searchsorted(keys, others), len(keys) - 1)
        return np.bincount(keys // width, counts * counts[at] * (keys[at] == others))

    gaps = np.append(np.diff(values), np.inf)
    is_one_step = gaps < 1.5 * minimum_filter1d(gaps, _NEARBY_GAPS)
    within = np.maximum(sizes * (sizes - 1), 1)
    neighbour = np.r_[1 : len(sizes), len(sizes) - 2]
    agree = (pairs(keys) - sizes) / within
    just_miss = pairs(np.where(is_one_step[keys % width], keys + 1, -1)) / within
    next_door = pairs(neighbour[keys // width] * width + keys % width) / (sizes * sizes[neighbour])
    # Half an exception each way keeps a few coincidences from making either odds infinite.
    share = agree[is_tied].mean()
    chance = max(just_miss[is_tied].mean(), next_door[is_tied].mean())
    odds = share / (1 - share + 0.5 / is_tied.sum())
    return bool(odds * (1 - chance) > _ODDS * (chance + 1 / within[is_tied].sum()))
