"""The part of a map that has data, and the lines along which a surface breaks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from splinesk._arrays import Array
from splinesk._checks import check_number, is_word
from splinesk.bases.front import is_closed
from splinesk.plotting.scale import mesh

_MAX_ASPECT = 4  # a map that is longer than this would be a sliver
_NEAR = 0.07  # of the map's side: the least reach of a site
_ASKED = 5000  # sites whose neighbours measure the spacing


def check_max_distance(value: Any) -> None:
    if not is_word(value, "auto"):
        check_number("max_distance, unless it is 'auto',", value, 0, optional=True)


def remoteness(x: Array, y: Array, sites: Array, geometry: str, max_distance: Any) -> Array:
    """The distance of each node from the nearest site, over the greatest that is to be drawn.

    `geometry` is "sphere", "plane" if the two columns share a unit, or else "free". The automatic
    reach is twice the spacing of all but the loneliest sites, so an even scatter leaves no holes.
    """
    sites = np.unique(sites[~np.isnan(sites).any(axis=1)], axis=0)
    if max_distance is None or not len(sites):
        return np.zeros((len(y), len(x)))
    is_auto, sides = is_word(max_distance, "auto"), np.array([np.ptp(x), np.ptp(y)])
    if geometry != "free":
        sides[:] = sides.max()
    elif is_auto:  # a column of a few values would cut the map into stripes
        steps = [np.diff(np.unique(column)) for column in sites.T]
        sides = np.maximum(sides, [0.75 * np.median(s) / _NEAR if len(s) else 0 for s in steps])

    def placed(points: Array) -> Array:
        if geometry != "sphere":
            return (points - [x[0], y[0]]) / sides
        east, north = np.radians(points.T)
        ball = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return ball / np.radians(min(sides[0], 180))

    tree, reach = KDTree(placed(sites)), _NEAR if is_auto else max_distance
    if is_auto and len(sites) > 1:
        spacing = tree.query(tree.data[:: len(sites) // _ASKED + 1], 2)[0][:, 1]
        reach = max(reach, 2 * np.quantile(spacing, 0.9))
    return tree.query(placed(mesh(x, y)))[0].reshape(len(y), len(x)) / reach


def has_true_shape(x: Array, y: Array, geometry: str) -> bool:
    """Whether a unit should be as long on one axis as on the other."""
    return geometry != "free" and bool(1 / _MAX_ASPECT <= np.ptp(x) / np.ptp(y) <= _MAX_ASPECT)


def compact(longitude: Array) -> Array:
    """Move the seam of the map into a gap between the sites, if that spares a quarter turn."""
    ordered = np.sort(longitude)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    if gaps.max() < max(gaps[0], 0) + 90:
        return longitude
    return np.where(longitude >= ordered[gaps.argmax()], longitude - 360, longitude)


def front_line(curve: Callable[[Array], Array] | Any, sites: Array) -> Array:
    """The vertices of a front, right across the sites, as its ends go on straight."""
    low, high = np.nanmin(sites, axis=0), np.nanmax(sites, axis=0)
    if callable(curve):
        along = np.linspace(low[0], high[0], 200)
        return np.c_[along, np.broadcast_to(curve(along.copy()), along.shape)]
    vertices = np.array(curve, float)
    if is_closed(vertices):
        return vertices
    sides = np.ptp(np.vstack([vertices, low, high]), axis=0)
    steps = vertices[[0, -1]] - vertices[[1, -2]]
    shares = np.abs(steps / np.where(sides > 0, sides, 1)).max(axis=1, keepdims=True)
    first, last = vertices[[0, -1]] + steps / shares
    return np.vstack([first, vertices, last])
