"""A smaller data set that a smooth spline cannot tell from the full one. It only steers."""

import numpy as np

from splinesk._arrays import Array
from splinesk._compiled import compiled
from splinesk.solvers.sites import Sites

LOOPS = "solvers.state_space.compiled"
GROUP = 8
_MERGED_SHARE = 0.97  # the widest groups stay as they are, so that sparse tails do no harm


def coarsen(
    sites: Sites, order: int, span: float, intensity: Array | None = None, rho: float | None = None
) -> tuple[float, Sites]:
    """Replace groups of eight neighbours by two points on their least-squares line.

    The two points are the Gauss rule of the group's weights, so moments of x up to the third are
    kept. Returns the least rho at which the spline is nearly straight across a group. Given
    `rho`, it merges just the groups for which that holds there.
    """
    count = len(sites) // GROUP
    x, weight = (a[: count * GROUP].reshape(-1, GROUP) for a in (sites.points[:, 0], sites.weight))
    stiffness = np.einsum("gi->g", weight) * ((x[:, -1] - x[:, 0]) / span) ** (2 * order - 1)
    if intensity is not None:
        stiffness *= np.append(intensity, 0.0)[: x.size].reshape(-1, GROUP)[:, :-1].max(axis=1)
    if rho is None:
        sample = np.sort(stiffness[:: max(count // 4096, 1)])
        threshold = sample[round(_MERGED_SHARE * (len(sample) - 1))]
    else:
        threshold = 4 * np.exp(rho)
    loops = compiled(LOOPS, order, len(sites.values) == 1)
    merge = loops.merge_groups if loops else merge_groups
    return float(np.log(threshold / 4)), merge(sites, stiffness <= threshold)


def merge_groups(sites: Sites, merged: Array) -> Sites:
    """Replace each marked group by its two points."""
    count, k, kept = len(merged), len(sites.values), np.flatnonzero(~merged)
    used = count * GROUP
    x, weight = (a[:used].reshape(count, GROUP) for a in (sites.points[:, 0], sites.weight))
    values = sites.values[:, :used].reshape(k, count, GROUP)
    total = np.einsum("gi->g", weight)
    offset = x - x[:, :1]
    centre = np.einsum("gi,gi->g", weight, offset) / total
    offset -= centre[:, None]
    moment = weight * offset
    variance = np.einsum("gi,gi->g", moment, offset) / total
    skew = np.einsum("gi,gi,gi->g", moment, offset, offset) / (2 * total * variance)
    radius = np.sqrt(skew**2 + variance)
    nodes = np.stack([skew - radius, skew + radius], axis=1)
    shares = np.abs(nodes[:, ::-1]) * (total / (2 * radius))[:, None]

    mean = (np.einsum("gi,kgi->kg", weight, values) / total)[..., None]
    slope = (np.einsum("gi,kgi->kg", moment, values) / (total * variance))[..., None]
    lost = values - mean
    lost -= slope * offset
    lost[:, kept] = 0.0
    scatter = sites.scatter + np.einsum("kgi,gi,lgi->kl", lost, weight, lost)

    alone = np.r_[(kept[:, None] * GROUP + np.arange(GROUP)).ravel(), used : len(sites)]
    points = np.r_[((x[:, 0] + centre)[:, None] + nodes)[merged].ravel(), sites.points[alone, 0]]
    weight = np.r_[shares[merged].ravel(), sites.weight[alone]]
    values = np.hstack([(mean + slope * nodes)[:, merged].reshape(k, -1), sites.values[:, alone]])
    by_x = np.argsort(points, kind="stable")
    return Sites(points[by_x, None], weight[by_x], values[:, by_x], scatter)
