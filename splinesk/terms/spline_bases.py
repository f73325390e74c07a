"""The basis of a `Spline`: its knots, and the split into unpenalized and penalized directions."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from splinesk._arrays import EPS, Array
from splinesk._saving import saved
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.functionals import Functionals
from splinesk.bases.interface import evaluate
from splinesk.bases.operators import LSplineBasis
from splinesk.bases.outside import OutsidePrior
from splinesk.bases.sobolev import bernoulli
from splinesk.bases.tails import EmptyArc, Tails
from splinesk.solvers.sites import Sites
from splinesk.solvers.state_space import StateSpace
from splinesk.solvers.state_space.posterior import MarkovPosterior

_LARGE = 600  # functions, from which the singular values are slow to find
_TOO_WIDE = 2.0  # times the mean spacing; uniform rows seldom leave such a gap between knots
_CAPPING_ROUNDS = 12  # each shrinks an outlying gap about as many times as there are knots
_EMPTY_ARC = 2.0  # in mean spacings of the knots: a narrower gap lies within the data


def without_near_ties(values: Array) -> Array:
    """Two knots that differ only by rounding would swamp the penalty. The ends are kept."""
    gaps = values[1:] - values[:-1]
    if gaps.min() > 1e-8 * gaps.max():
        return values
    kept = values[np.r_[True, gaps > 1e-8 * np.quantile(gaps, 0.75)]]
    kept[-1] = values[-1]
    return kept


def place_knots(
    values: Array, size: int, order: int, period: float | None, prefers_natural: bool
) -> tuple[BSplineBasis, bool]:
    """Knots at quantiles of the distinct values, and whether the spline is to be natural.

    A natural spline has a knot at a data value for each of its coefficients, which keeps it
    steady in the sparse tails of real columns. Otherwise all the B-splines are used.
    """
    if period is not None:
        breaks = _quantiles(np.r_[values, values[0] + period], max(size, 2 * order) + 1)
        return BSplineBasis(breaks, order, periodic=True), False
    if size < min(order, len(values)):
        raise ValueError(f"n_basis must be at least the order, {order}; got {size}.")
    if prefers_natural or size == len(values) or size < 2 * order:
        breaks = values[np.linspace(0, len(values) - 1, size).round().astype(int)]
        return BSplineBasis(breaks, min(order, len(values))), True
    return BSplineBasis(_quantiles(values, size - 2 * order + 2), order), False


def fill_sparse_stretches(basis: BSplineBasis, values: Array) -> BSplineBasis:
    """Add knots, at data values, where those at quantiles lie too far apart for the spline.

    The exact spline's bandwidth grows only as the density to the power -1 / 2m (Silverman 1984), so
    a sparse tail needs far more knots than its share of the rows.
    """
    pieces = len(basis.breaks) - 1
    widths = np.diff(values) ** (1 - 1 / (2 * basis.order))  # in bandwidths, up to one factor
    for _ in range(_CAPPING_ROUNDS):  # an empty stretch takes no knots, however long it is
        if widths.max() <= 1.01 * (mean := widths.sum() / pieces):
            break
        widths = np.minimum(widths, mean)
    along = np.append(0.0, widths.cumsum()) * (pieces / widths.sum())
    ends = along[values.searchsorted(basis.breaks)].tolist()
    wide = [(low, high) for low, high in zip(ends, ends[1:]) if high - low >= _TOO_WIDE]
    if not wide:
        return basis
    places = np.concatenate([np.linspace(a, b, round(b - a) + 1)[1:-1] for a, b in wide])
    added = values[np.interp(places, along, np.arange(len(values))).round().astype(int)]
    return replace(basis, breaks=np.union1d(basis.breaks, added))


def follow_places(places: Array, pieces: int) -> Array:
    """Breaks that are dense where the sorted places are, with a quarter spread evenly."""
    gaps = np.diff(places)
    by_count = np.minimum(gaps / np.quantile(gaps, 0.75), 1e-3)  # near-ties draw no knots
    share = np.r_[0.0, np.cumsum(0.75 * by_count / by_count.sum() + 0.25 * gaps / gaps.sum())]
    return np.interp(np.linspace(0, share[-1], pieces + 1), share, places)


def split_penalty(basis: BSplineBasis, polynomials: Array, is_natural: bool) -> tuple[Array, Array]:
    """The polynomials made orthogonal, and directions of unit penalty on a domain of length 1."""
    if basis.size > _LARGE and (split := _by_integration(basis, polynomials, is_natural)):
        return split
    read, write = basis.cardinal() if is_natural else (np.eye(basis.size),) * 2
    count = polynomials.shape[1]
    orthogonal, triangle = np.linalg.qr(read @ polynomials, "complete")
    unpenalized = polynomials @ np.linalg.inv(triangle[:count] / triangle[0, 0])
    return unpenalized, _unit_directions(basis.penalty_root(), write @ orthogonal[:, count:])


def split_operator(basis: LSplineBasis) -> tuple[Array, Array]:
    """The same for an L-spline. The B-splines give up their imitations of the null functions."""
    splines, m = basis.splines, len(basis.powers)
    index = np.arange(len(splines.breaks))
    u = np.interp(np.arange(0, index[-1] + 0.01, 0.125), index, splines.breaks)
    values = evaluate(basis, u[:, None])
    imitations = np.linalg.lstsq(values[m:].T, values[:m].T, rcond=None)[0]
    smooth = _unit_directions(basis.penalty_root(), np.linalg.qr(imitations, "complete")[0][:, m:])
    unpenalized = np.eye(basis.size, m) / np.abs(values[:m]).max(axis=1)
    return unpenalized[:, ~basis.is_constant], np.pad(smooth, ((m, 0), (0, 0)))


def as_margin(basis: BSplineBasis, smooth: Array, low: float, high: float) -> tuple[Array, Array]:
    """Impose the side conditions of the ANOVA decomposition (Wahba 1990, section 10.2)."""
    monomials = basis.monomials(low, high - low)
    ends = np.array([[low], [high]])
    polynomials = []
    for j in range(monomials.shape[1]):
        average = np.diff(evaluate(basis, ends, j - 1))[:, 0] * (high - low) ** (j - 1.0)
        polynomials.append(monomials[:, : j + 1] @ bernoulli(j).coef)
        smooth = smooth - np.outer(polynomials[j], average @ smooth)
    return np.array(polynomials).T, smooth


def beyond_data(basis: BSplineBasis, values: Array) -> OutsidePrior | None:
    """The prior beyond the sorted values. On a circle, that is their widest gap if it is wide."""
    if not basis.periodic:
        return Tails(basis.order, *basis.breaks[[0, -1]].tolist())
    gaps = np.diff(values, append=values[0] + basis.span)
    if gaps.max() <= _EMPTY_ARC * basis.span / min(basis.size, len(values)):
        return None
    return EmptyArc(basis.order, float(values[gaps.argmax()]), float(gaps.max()), float(basis.span))


@saved("bridges")
@dataclass(frozen=True)
class Bridges(OutsidePrior):
    """What is left of the prior once the values at the knots are known, on a domain of length 1."""

    posterior: MarkovPosterior
    penalty: float

    is_exact = True

    @classmethod
    def of(cls, basis: BSplineBasis) -> "Bridges":
        count = len(basis.breaks)
        sites = Sites(basis.breaks[:, None], np.ones(count), np.zeros((1, count)), np.zeros((1, 1)))
        smoother = StateSpace(sites, basis.order)
        rho = smoother.limits()[0]
        return cls(cast(MarkovPosterior, smoother.smooth(rho).posterior), float(np.exp(rho)))

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        joint = self.posterior.covariance(
            Functionals(self._snap(np.r_[centres, points]), derivative)
        )
        return self.penalty * joint[: len(centres), len(centres) :]

    def _snap(self, points: Array) -> Array:
        """Points just before a knot, moved onto it.

        At a share t of the gap from an exactly known value, conditioning cancels t^(2m - 2) of
        its terms, while what is left of the variance is only of order t^2.
        """
        knots, x = self.posterior.knots, points[:, 0]
        after = np.clip(np.searchsorted(knots, x), 1, len(knots) - 1)
        share = (knots[after] - x) / (knots[after] - knots[after - 1])
        is_lost = (share > 0) & (np.clip(share, 0, 1) ** (2 * self.posterior.order - 2) < 1e-12)
        return np.where(is_lost, knots[after], x)[:, None]


def _by_integration(
    basis: BSplineBasis, polynomials: Array, is_natural: bool
) -> tuple[Array, Array] | None:
    """`split_penalty` by the bands of a long basis, so that only the sorting is dense work."""
    if basis.periodic:
        return None
    read = evaluate(basis, basis.breaks[:, None]).T if is_natural else np.eye(basis.size)
    read, units = sparse.csr_array(read), basis.unit_penalty(is_natural)
    orthogonal, triangle = np.linalg.qr(read @ polynomials)
    polynomials = polynomials @ np.linalg.inv(triangle)
    units -= polynomials @ ((read.T @ orthogonal).T @ units)
    order = _smoothest_first(read @ units)
    return None if order is None else (polynomials * triangle[0, 0], units @ order)


def _unit_directions(root: Array, directions: Array) -> Array:
    """Combinations of the directions in which the penalty is the identity, smoothest first."""
    root = root @ directions
    if directions.shape[1] > _LARGE and (units := _by_eigenvectors(root)) is not None:
        return directions @ units
    _, values, vectors = np.linalg.svd(root, full_matrices=False)
    return (directions @ vectors.T / np.maximum(values, EPS * values.max(initial=0)))[:, ::-1]


def _by_eigenvectors(root: Array) -> Array | None:
    """The same in a third of the time, where the digits allow.

    The inverse of the triangle has unit penalty already, so the eigenvectors only have to sort it.
    """
    inverse, info = lapack.dtrtri(np.linalg.qr(root, "r"))
    order = _smoothest_first(inverse) if info == 0 else None
    return None if order is None else inverse @ order


def _smoothest_first(values: Array) -> Array | None:
    """The rotation that sorts directions of unit penalty by the size of their values.

    None where the prior's variances span too many digits.
    """
    if not np.isfinite(covariance := values.T @ values).all():
        return None
    variances, vectors = np.linalg.eigh(covariance)
    return vectors[:, ::-1].copy() if variances[0] > EPS / 10 * variances[-1] else None


def _quantiles(values: Array, count: int) -> Array:
    index = np.arange(len(values))
    return np.unique(np.interp(np.linspace(0, index[-1], count), index, values))
