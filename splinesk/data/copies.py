"""Telling copies of a row, as resampling or a join makes them, from rows that repeat by chance.

Honest rows repeat wherever X has ties and y is a count or is rounded. But then rows that share an X
agree in y about as often as they just miss each other, or as they agree with the rows at the next
X. Copies agree far more often than either.

So do the rows of a tariff, whose X decides y. Only X tells the two apart: a new row of a tariff
lands on a site that was seen, and a new row of a resampled table does not.
"""

from collections.abc import Iterator, Sequence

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
_CODES = 6  # a column of so few numbers holds labels, as far as a curve can tell
_STEPS = 20  # so few values may be a list of sizes or doses, however unevenly they are spaced
_OFTEN = 5  # rows at a site; a bootstrap gives so many to 2% of its rows, and a doubling to none
_SPARSE = 10.0  # possible sites for each that was seen, from which new rows mostly land on others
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
    is_label = [field.kind == "category" for field in data.schema.fields] + [False]
    if exposures:
        columns = [np.zeros(data.n) if j in exposures else c for j, c in enumerate(columns)]
        sites = _hash(columns)
    judged = sites % np.uint64(-(-data.n // _JUDGED_ROWS)) == 0
    _, first, site = np.unique(sites[judged], return_index=True, return_inverse=True)
    points = np.array([column[judged][first] for column in columns])
    is_coarse = is_label | np.array([len(np.unique(values)) <= _CODES for values in points])
    if _sites_recur(points, np.array(is_label), is_coarse, np.bincount(site)):
        return None
    if not _agree_beyond_chance(points, is_coarse, site, y[judged]):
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


def _sites_recur(points: Array, is_label: Array, is_coarse: Array, sizes: Array) -> bool:
    """Whether new rows would land on these sites, so that what repeats there is an effect.

    That is so for labels. For numbers, most rows must be at sites that came up often, and the
    sites must fill a fair part of the grid that their steps lay out.
    """
    if is_coarse.all():
        return True
    if sizes[sizes < _OFTEN].sum() > sizes.sum() / 4:
        return False
    labels, room = points[is_label], 0.0
    for values in points[~is_coarse]:
        # A number that a label decides, as a country does its area, makes no new sites.
        if all(len(np.unique(_hash([own, values]))) > len(np.unique(own)) for own in labels):
            steps = np.diff(np.unique(values[np.isfinite(values)]))
            room += np.log1p(len(steps) if len(steps) < _STEPS else steps.sum() / steps.min())
    return bool(room <= np.log(_SPARSE * len(sizes)))


def _neighbours(points: Array, is_coarse: Array) -> Iterator[Array]:
    """For each column of numbers, the next site along it that has the same labels, if any has."""
    cell = _hash([np.zeros(points.shape[1]), *points[is_coarse]])
    for values in points[~is_coarse]:
        order = np.lexsort([values, cell])
        has_next = np.append(np.diff(cell[order]) == 0, False)
        neighbour = np.empty_like(order)
        neighbour[order] = np.where(has_next, np.roll(order, -1), np.roll(order, 1))
        yield neighbour


def _agree_beyond_chance(points: Array, is_coarse: Array, site: Array, y: Array) -> bool:
    """Compare the agreement of y within sites with what chance gives, averaged over the sites."""
    sizes = np.bincount(site).astype(float)
    if not (is_tied := sizes > 1).any():
        return False
    values, value = np.unique(y, return_inverse=True)
    width = len(values) + 1
    keys, counts = np.unique(site * width + value, return_counts=True)

    def pairs(others: Array) -> Array:
        """For each site, the pairs of its rows with the rows under some other keys."""
        at = np.minimum(np.searchsorted(keys, others), len(keys) - 1)
        return np.bincount(keys // width, counts * counts[at] * (keys[at] == others))

    gaps = np.append(np.diff(values), np.inf)
    is_one_step = gaps < 1.5 * minimum_filter1d(gaps, _NEARBY_GAPS)
    within = np.maximum(sizes * (sizes - 1), 1)
    agree = (pairs(keys) - sizes) / within
    just_miss = pairs(np.where(is_one_step[keys % width], keys + 1, -1)) / within
    next_door = (
        pairs(neighbour[keys // width] * width + keys % width) / (sizes * sizes[neighbour])
        for neighbour in _neighbours(points, is_coarse)
    )
    # Half an exception each way keeps a few coincidences from making either odds infinite.
    share = agree[is_tied].mean()
    chance = max(each[is_tied].mean() for each in (just_miss, *next_door))
    odds = share / (1 - share + 0.5 / is_tied.sum())
    return bool(odds * (1 - chance) > _ODDS * (chance + 1 / within[is_tied].sum()))
