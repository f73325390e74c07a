"""The penalties of many curves: one for each, all sought at once, or one that they share."""

from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, Protocol

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk.selection.criteria import Criterion, Sums

# Scores are analytic in rho, so a polynomial through these nodes finds a minimum to about 1e-6.
_STEP, _NODES = 0.25, 9
_NEWTON_STEPS = 6
_RIVAL = 1.0  # as a deviance: a coarser scan may settle in a dip this near the lowest
_BLOCK = 256  # curves whose scores stay in cache
_TO_POWERS = np.linalg.inv(np.vander(np.linspace(-1, 1, _NODES), increasing=True))


class Profiles(Protocol):
    """The sums of several curves, with a row for each penalty and a column for each curve."""

    def __len__(self) -> int: ...

    def take(self, curves: slice) -> "Profiles": ...

    def sums(self, rhos: Array, press: bool = False) -> Sums: ...


def minimize_each(
    profiles: Profiles, criterion: Criterion, low: float, grid: Array
) -> tuple[Array, Array]:
    """Each curve's best rho from `low` upwards, and whether a scan of `grid` leads there too."""
    # The last step of the grid crosses the plateau of the unpenalized part, which needs no nodes.
    top = min(max(grid[-2], low) + (_NODES // 2 + 1) * _STEP, (low + 9 * grid[-1]) / 10)
    rhos = np.append(np.linspace(low, top, max(ceil((top - low) / _STEP) + 1, _NODES)), grid[-1])
    coarse = np.interp(np.r_[low, grid], rhos, np.arange(len(rhos))).round().astype(int)
    best, is_clear = np.empty(len(profiles)), np.empty(len(profiles), bool)
    for curves in blocks(len(profiles), _BLOCK):
        sums = profiles.take(curves).sums(rhos, criterion.definition.needs_press)
        scores = criterion.deviance(sums)
        is_finite = np.isfinite(scores).all(axis=0)
        scores[:, ~is_finite] = 0.0
        lowest = scores.argmin(axis=0)
        scores -= scores.min(axis=0)
        best[curves] = np.interp(_refine(scores, lowest), np.arange(len(rhos)), rhos)
        is_clear[curves] = is_finite & _is_clear(scores, lowest, coarse)
    return best, is_clear


def _refine(scores: Array, lowest: Array) -> Array:
    """The minimum of the interpolant around each column's lowest node, counted in nodes."""
    half, last = _NODES // 2, len(scores) - 1
    centre = lowest.clip(half, last - half)
    near = np.take_along_axis(scores, centre + np.arange(-half, half + 1)[:, None], axis=0)
    polynomial = np.polynomial.polynomial
    slope = polynomial.polyder(_TO_POWERS @ near)
    bend = polynomial.polyder(slope)
    place, left, right = (((lowest + i).clip(0, last) - centre) / half for i in (0, -1, 1))
    for _ in range(_NEWTON_STEPS):
        first, second = (polynomial.polyval(place, c, tensor=False) for c in (slope, bend))
        place = np.clip(place - first / np.maximum(second, 1e-100), left, right)
    return np.where(lowest == last, last, centre + half * place)


def _is_clear(scores: Array, lowest: Array, coarse: Array) -> Array:
    """Whether a column has no rival dip, or the coarse nodes bracket its best and no other."""
    rises = np.vstack([scores[1:] > scores[:-1], np.ones(len(lowest), bool)])
    is_dip = rises & (scores < _RIVAL)
    is_dip[1:] &= ~rises[:-1]
    is_clear = np.count_nonzero(is_dip, axis=0) == 1
    for j in np.flatnonzero(~is_clear):
        scanned = scores[coarse, j].argmin()
        left, right = coarse.take([scanned - 1, scanned + 1], mode="clip")
        is_clear[j] = not rises[left : lowest[j], j].any() and rises[lowest[j] : right, j].all()
        is_clear[j] &= left <= lowest[j] <= right
    return is_clear


@dataclass(frozen=True)
class Member:
    """A profile of one curve or of several, on a scale of its own."""

    profile: Any  # a `Profile`, or `Profiles` with a grid and limits
    count: int = 1  # of its curves
    shift: float = 0.0  # its rho, less the common one
    weight: float = 1.0  # its unit of weight, in the common one


@dataclass(frozen=True)
class Together:
    """Curves under one penalty, as the `Profile` of one model: their sums add up."""

    members: tuple[Member, ...]
    _stand_ins: dict[tuple[int, ...], "Together"] = field(default_factory=dict, init=False)

    def grid(self) -> Array:
        """That of the member whose own reaches lowest."""
        return min((m.profile.grid() - m.shift for m in self.members), key=lambda grid: grid[0])

    def limits(self) -> tuple[float, float]:
        ends = np.array([np.subtract(m.profile.limits(), m.shift) for m in self.members])
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def stand_in(self, rho: float) -> "Together":
        profiles = [
            m.profile.stand_in(rho + m.shift) if hasattr(m.profile, "stand_in") else m.profile
            for m in self.members
        ]
        if all(profile is m.profile for profile, m in zip(profiles, self.members)):
            return self
        members = tuple(replace(m, profile=p) for p, m in zip(profiles, self.members))
        return self._stand_ins.setdefault(tuple(map(id, profiles)), Together(members))

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        n = null_dim = 0
        rss, quad, loo, df, logdet = np.zeros((5, len(rhos)))
        for m in self.members:
            sums = m.profile.sums(np.clip(rhos + m.shift, *m.profile.limits()), press)
            n, null_dim = n + m.count * sums.n, null_dim + m.count * sums.null_dim
            df += m.count * sums.df.ravel()
            logdet += m.count * sums.logdet.ravel()
            for total, part in (rss, sums.rss), (quad, sums.quad), (loo, sums.press):
                if part is not None:
                    total += m.weight * part.reshape(len(rhos), -1).sum(axis=1)
        return Sums(n, null_dim, rss, df, quad, logdet, loo if press else None)
