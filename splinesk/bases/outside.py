"""The part of a prior that a finite basis leaves out, and where it is counted."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases.functionals import Functionals

_BLOCK = 256  # rows whose covariance is formed for the sake of its diagonal
# A site is an outlier if it lies twice as far from the centres as nine sites in ten do.
_OUTLYING, _USUAL = 2.0, 0.9
_STEEPNESS = 4  # at twice the radius the rows say little of the remainder, and g is 15/16
_STOPS = (np.arange(64) + 0.5) / 64  # where an integral's range is looked at


class OutsidePrior:
    """A covariance that the fit has not seen, and so adds to the posterior's as it is."""

    is_exact: ClassVar[bool] = False  # whether it makes the posterior exact between the sites too

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        """Shape (centres, points), differentiated on both sides; -1 is an antiderivative."""
        raise NotImplementedError

    def reaches(self, points: Array) -> Array:
        """False for points where it is known to vanish, which spares the work."""
        return np.ones(len(points), bool)

    def variance(self, functionals: Functionals) -> Array:
        variance, rows = np.zeros(len(functionals)), self._rows(functionals)
        if len(rows):
            variance[rows] = self._variance(functionals[rows])
        return variance

    def covariance(self, functionals: Functionals) -> Array:
        covariance, rows = np.zeros((len(functionals),) * 2), self._rows(functionals)
        if len(rows):
            part = self._covariance(functionals[rows])
            covariance[np.ix_(rows, rows)] = (part + part.T) / 2
        return covariance

    def _rows(self, functionals: Functionals) -> Array:
        if functionals.start is not None:
            return np.arange(len(functionals))
        return np.flatnonzero(self.reaches(functionals.points))

    def _variance(self, functionals: Functionals) -> Array:
        parts = (self._covariance(functionals[rows]) for rows in blocks(len(functionals), _BLOCK))
        return np.concatenate([np.diag(part).copy() for part in parts])

    def _covariance(self, functionals: Functionals) -> Array:
        def side(centres: Array, order: int, _: int) -> Array:
            return functionals.of(lambda points, *_: self(points, centres, order))

        return functionals.of(side)


@saved("beyond_sites")
@dataclass(frozen=True)
class BeyondSites(OutsidePrior):
    """A kernel's remainder R as g(x) g(x') R(x, x'), with g 0 among the data and 1 far from them.

    Among the data R would be far too much if the basis is small and the penalty light, as the
    rows between the centres have seen it.
    """

    remainder: Any  # a `Remainder`
    landmarks: Array  # embedded and scaled; the sites and the gaps between are near one
    scale: Array
    radius: float  # what counts as near

    @classmethod
    def of(cls, remainder: Any, sites: Array) -> "BeyondSites":
        """The landmarks are the centres, and the outliers that would inflate the radius."""
        basis = remainder.basis
        sites, centres = map(basis.kernel.embed, (sites, basis.centres))
        scale = np.ptp(sites, axis=0)
        scale[scale == 0] = scale.max() or 1.0
        sites, centres = sites / scale, centres / scale
        gaps = KDTree(centres).query(sites)[0]
        usual = np.quantile(gaps[gaps > 0], _USUAL) if gaps.any() else 0.0
        radius = float(min(gaps.max(), _OUTLYING * usual))
        spacing = radius * (len(centres) / len(sites)) ** (1 / sites.shape[1])  # of the sites
        return cls(remainder, np.vstack([centres, sites[gaps > radius]]), scale, radius + spacing)

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        gates = np.outer(self._gate(centres), self._gate(points))
        return gates * self.remainder(points, centres, derivative)

    def reaches(self, points: Array) -> Array:
        return self._gate(points) > 0

    def _covariance(self, functionals: Functionals) -> Array:
        start, stop = functionals.start, functionals.points
        if start is None:
            gate = self._gate(stop)
        else:
            stops = (start + (stop - start) * _STOPS).reshape(-1, 1)
            gate = self._gate(stops).reshape(len(stop), -1).mean(axis=1)
        return np.outer(gate, gate) * self.remainder.covariance(functionals)

    def _gate(self, points: Array) -> Array:
        embedded = self.remainder.basis.kernel.embed(points) / self.scale
        gaps = KDTree(self.landmarks).query(embedded)[0]
        gate, beyond = np.zeros(len(points)), gaps > self.radius
        gate[beyond] = 1 - (self.radius / gaps[beyond]) ** _STEEPNESS
        return gate
