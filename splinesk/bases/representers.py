"""A kernel's representers at a set of centres, as a basis (Wahba 1990, section 7.1)."""

from dataclasses import dataclass

import numpy as np

from splinesk._arrays import EPS, Array
from splinesk._saving import saved
from splinesk.bases.interface import Kernel, evaluate
from splinesk.bases.outside import OutsidePrior

_CANDIDATES = 12  # for each centre
_WELL_CONDITIONED = 3e-7  # least over largest eigenvalue; cross-products square it


@saved("representer_basis")
@dataclass(frozen=True)
class RepresenterBasis:
    """The kernel's null functions and then its representers, or the mixtures in `mixing`."""

    kernel: Kernel
    centres: Array
    size: int
    mixing: Array | None = None

    def fill(self, out: Array, points: Array, derivative: int = 0, axis: int = 0) -> None:
        null = self.kernel.null(points, derivative, axis)
        out[: len(null)] = null
        representers = self.kernel(points, self.centres, derivative, axis)
        if self.mixing is None:
            out[len(null) :] = representers
        else:
            np.matmul(self.mixing, np.vstack([null, representers]), out=out[len(null) :])


@saved("remainder")
@dataclass(frozen=True)
class Remainder(OutsidePrior):
    """The part of the prior that values at the centres say nothing about.

    Adding it makes the posterior exact between and beyond the data (Wahba 1983, Theorem 2).
    """

    basis: RepresenterBasis
    features: Array  # takes the basis to independent functions of unit prior variance
    reproduce: Array  # (centres, null): weights on the centres that reproduce each null function

    is_exact = True

    def __call__(self, points: Array, centres: Array, derivative: int = 0) -> Array:
        """Only a periodic kernel is asked for derivatives, and both can go to one side of it."""
        kernel, sites = self.basis.kernel, self.basis.centres
        left, right = (
            self.features.T @ evaluate(self.basis, x, derivative) for x in (centres, points)
        )
        remainder = (-1.0) ** derivative * kernel(points, centres, 2 * derivative) - left.T @ right
        if not kernel.is_definite:
            a, b = (self.reproduce @ kernel.null(x) for x in (centres, points))
            remainder += a.T @ (kernel(sites, sites) @ b - kernel(points, sites))
            remainder -= kernel(centres, sites).T @ b
        return remainder


def representers(kernel: Kernel, centres: Array, may_skip_mixing: bool = False) -> Remainder:
    """The basis, with combinations whose penalty is the sum of their squared coefficients.

    They come smoothest first. Directions that rounding has erased are left out.
    """
    null = kernel.null(centres).T
    gram = kernel(centres, centres)
    m = null.shape[1]
    contrasts = np.eye(len(centres))
    reproduce = np.zeros_like(null)
    if not kernel.is_definite:
        contrasts = np.linalg.qr(null, "complete")[0][:, m:]
        reproduce = np.linalg.pinv(null).T
    values, vectors = np.linalg.eigh(contrasts.T @ gram @ contrasts)
    norm = float(np.linalg.norm(gram))
    if values.min(initial=0) < -1e-8 * norm:
        raise ValueError(
            f"The kernel is not positive definite: it has the eigenvalue {values[0]:.3g} on "
            "these data. A kernel must be a covariance function."
        )
    keep = np.flatnonzero(values > 4 * EPS * norm)[::-1]
    values, weights = values[keep], contrasts @ vectors[:, keep] / np.sqrt(values[keep])
    features = np.vstack([-reproduce.T @ gram @ weights, weights])
    if may_skip_mixing and values.min(initial=norm) > _WELL_CONDITIONED * norm:
        return Remainder(RepresenterBasis(kernel, centres, len(features)), features, reproduce)
    basis = RepresenterBasis(kernel, centres, m + len(values), features.T.copy())
    return Remainder(basis, np.eye(basis.size)[:, m:], reproduce)


def spread_out(points: Array, count: int) -> Array:
    """The rows of `count` points, each the farthest from those before it.

    They are picked from an even sample of the points, so that they follow the data's density a
    little, and outliers cannot use them all up.
    """
    rows = np.arange(len(points))
    if count >= len(points):
        return rows
    if len(points) > _CANDIDATES * count:
        rows = np.sort((np.arange(_CANDIDATES * count) * (np.sqrt(5) - 1) / 2 % 1) * len(points))
        rows = np.unique(rows.astype(int))
    candidates = np.ascontiguousarray(points[rows].T)
    # The ramp breaks the ties of a regular grid, which rounding would break at random.
    ramp = 1 + 1e-6 * np.linspace(0, 1, len(rows))

    def distance(point: Array) -> Array:
        offsets = candidates - point[:, None]
        return np.einsum("ij,ij->j", offsets, offsets) * ramp

    chosen = [distance(candidates.mean(axis=1)).argmax()]
    nearest = np.full(len(rows), np.inf)
    for _ in range(count - 1):
        np.minimum(nearest, distance(candidates[:, chosen[-1]]), out=nearest)
        chosen.append(nearest.argmax())
    return rows[np.unique(chosen)]
