"""The posteriors of many curves, each at a penalty of its own, from one smoothing of their basis.

Let q be the least of the penalties, and r = (eigenvalue + q) / (eigenvalue + p). The fit at p is
the fit at q to data shrunk by r. Its variance is q / p times that at q, plus 1 - q / p times the
squares of the smoothed basis weighted by r. No factor exceeds 1, so no error grows.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splinesk._arrays import Array, blocks
from splinesk._saving import saved
from splinesk.bases import wiener
from splinesk.bases.functionals import Functionals, constant
from splinesk.solvers.eigenbasis import Eigenbasis, Rotated
from splinesk.solvers.eigengaps import GapVariance
from splinesk.solvers.state_space import algebra
from splinesk.solvers.state_space.posterior import MarkovPosterior

_BLOCK = 2**19  # values of the basis that are held at once


@saved("eigen_posterior")
@dataclass(frozen=True)
class EigenPosterior:
    """Results have a row for each functional and a column for each curve, at unit noise."""

    basis: Any  # a `SmootherPosterior` of every vector, at the least of the penalties
    eigenvalues: Array
    penalties: Array
    level: Array
    coef: Array  # (k, s), shrunk
    gaps: GapVariance | None = None

    @classmethod
    def of(cls, curves: Rotated, rhos: Array) -> "EigenPosterior | None":
        """None if rounding spoils the smoother."""
        if (basis := _smooth_vectors(curves.basis, float(rhos.min()))) is None:
            return None
        unshrunk = cls(basis, curves.basis.eigenvalues, np.exp(rhos), curves.level, curves.coef)
        return replace(unshrunk, coef=curves.coef * unshrunk._shrinkage())

    def mean(self, functionals: Functionals) -> Array:
        mean = np.outer(functionals.of(constant), self.level)
        for rows in blocks(len(functionals), _BLOCK // self.coef.shape[1]):
            mean[rows] += self.basis.mean(functionals[rows]).T @ self.coef.T
        return mean

    def variance(self, functionals: Functionals) -> Array:
        ratio = self.penalties.min() / self.penalties
        variance = np.outer(self.basis.variance(functionals), ratio)
        shrinkage = self._shrinkage()
        weights = shrinkage.T * (1 - ratio)
        for rows in blocks(len(functionals), _BLOCK // self.coef.shape[1]):
            smoothed = self.basis.mean(functionals[rows])
            variance[rows] += smoothed.T**2 @ weights
            if self.gaps is not None:
                variance[rows] += self.gaps.at(smoothed, shrinkage)
        return variance

    def knots(self) -> Array:
        return self.basis.knots if hasattr(self.basis, "knots") else self.basis.sites[:, 0]

    def _shrinkage(self) -> Array:
        shrinkage = np.ones(self.coef.shape)
        np.divide(
            self.eigenvalues + self.penalties.min(),
            self.eigenvalues + self.penalties[:, None],
            out=shrinkage[:, -len(self.eigenvalues) :],
        )
        return shrinkage


def _smooth_vectors(basis: Eigenbasis, rho: float) -> Any:
    smoother, vectors = basis.smoother, basis.vectors
    if not basis.is_from_root:
        sites = replace(smoother.sites, values=vectors, scatter=np.zeros(vectors.shape))
        return smoother.with_sites(sites).smooth(rho).posterior
    smoothed: Any = smoother.smooth(rho)
    if not smoothed.is_sound:
        return None
    return _with_values(smoothed.posterior, vectors * smoother.sites.weight)


def _with_values(chain: MarkovPosterior, weighted: Array) -> MarkovPosterior:
    """The same posterior for other data, given times their weights, with a row for each curve.

    The covariances do not depend on the data, so only the means' two recursions are run. The
    solver's own pass also forms the products of all pairs of curves, which would cost far more.
    """
    m, gaps = chain.order, np.diff(chain.knots) / chain.span
    later = algebra.unfold(chain.information[:, 1:], m)
    step = algebra.condition(algebra.prior_step(gaps, m, None), later).step
    maps, noise, later, transition = (
        np.moveaxis(a, -1, 0).copy() for a in (*step, later, wiener.transition(gaps, m))
    )
    evidence = np.zeros((len(chain.knots), m, len(weighted)))  # from each knot and all later ones
    evidence[:, 0] = weighted.T / chain.penalty
    for i in reversed(range(len(gaps))):
        evidence[i] += maps[i].T @ evidence[i + 1]
    states = np.empty_like(evidence)
    states[0] = algebra.unfold(chain.state_covariance[:, :1], m)[..., 0] @ evidence[0]
    states[1:] = noise @ evidence[1:]
    for i in range(len(gaps)):
        states[i + 1] += maps[i] @ states[i]
    # What each state leaves of the evidence is, up to sign, the higher derivatives in reverse.
    high = np.zeros_like(states)
    high[:-1] = transition.swapaxes(1, 2) @ (evidence[1:] - later @ states[1:])
    taylor = np.hstack([states, high[:, ::-1] * (-1.0) ** np.arange(m)[:, None]])
    return replace(chain, taylor=taylor.transpose(1, 2, 0))
