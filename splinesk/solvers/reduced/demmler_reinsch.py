"""Some of the penalties, all scaled by one factor: a `Profile`, after one eigendecomposition."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from splinesk._arrays import Array
from splinesk.selection.criteria import Criterion, Sums
from splinesk.solvers.covariance import Covariance
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.reduced.ridge import Ridge
from splinesk.solvers.reduced.ridge_profile import RidgeProfile, scan_grid

_UNDETERMINED = 1e-12  # the data's share in a direction's precision, below which it is rounding
_HEAVY = 1e-4  # the data's share in every column, below which a penalty has all but removed them
_REACH = 45.0

# Leave-one-out sums need the rows again: (coefficients, their covariance, directions, their change
# in variance), each with one column for each penalty where it varies.
Press = Callable[[Array, Covariance, Array, Array], Array]


@dataclass(frozen=True)
class DemmlerReinsch(RidgeProfile):
    """The `Profile` of a solution whose marked penalties are all multiplied by one factor.

    One eigendecomposition makes them diagonal (Demmler and Reinsch 1975), so each factor is cheap.
    """

    press: Press | None
    moving: Array  # marks the columns whose penalties are scaled
    vectors: Array  # the directions in which those penalties are diagonal
    values: Array  # the prior's share in each direction's precision
    shares: Array  # the data's share: one minus that, but with digits of its own
    is_seen: Array  # whether that is more than rounding
    along: Array  # the scaled coefficients in those directions
    coupling: Array  # how each direction moves the other columns

    @classmethod
    def of(cls, ridge: Ridge, penalties: Array, press: Press | None = None) -> "DemmlerReinsch":
        moving = np.append(penalties, False)[ridge.normal.groups]
        columns = ridge.shrinkage_of(moving)
        if (own := cls._small_shares(ridge, moving, columns)) is not None:
            shares, vectors = np.linalg.eigh(own)
            values = 1 - shares
        else:
            values, vectors = np.linalg.eigh(columns[moving])
            shares = 1 - values
        is_seen = shares > _UNDETERMINED
        values = np.where(is_seen, np.maximum(values, 1e-17), 1.0)[:, None]
        shares = (shares * is_seen)[:, None]
        along = (vectors.T @ ridge.u[moving] * is_seen)[:, None]
        coupling = columns[~moving] @ vectors * is_seen
        return cls(ridge, press, moving, vectors, values, shares, is_seen, along, coupling)

    @staticmethod
    def _small_shares(ridge: Ridge, moving: Array, columns: Array) -> Array | None:
        """I - E without the subtraction, where the penalty is so heavy that it would cancel."""
        if not moving.any() or columns[moving].diagonal().min() < 1 - _HEAVY or ridge.excess.any():
            return None
        root = np.sqrt(ridge.penalty[moving])
        return ridge.factor.solve(ridge.normal.gram[:, moving])[moving] * root[:, None] / root

    def grid(self) -> Array:
        odds = (self.shares / self.values)[self.is_seen]
        halving = np.log(odds) if len(odds) else np.zeros(1)
        return scan_grid(halving.min() - 3, halving.max() + 4)

    def limits(self) -> tuple[float, float]:
        return -_REACH, 2 * _REACH

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        base, e, t = self.ridge.sums, self.values, np.exp(rhos)
        damping = 1 / (self.shares + t * e)
        moved = self.along * damping
        others = self.ridge.u[~self.moving, None] - (t - 1) * (self.coupling @ moved)
        quad = np.maximum(base.quad + (t - 1) * (self.along * moved).sum(axis=0), 0)
        rss = np.maximum(quad - t * (moved**2).sum(axis=0) - (others**2).sum(axis=0), 0)
        coupled = (self.coupling**2).sum(axis=0) @ damping
        df = base.df + (self.shares * (damping - 1)).sum(axis=0) + (t - 1) * coupled
        logdet = base.logdet - np.log(t * damping).sum(axis=0)
        loo = self._leave_one_out((1 - t) * damping) if press else None
        return Sums(self.n, self.null_dim, rss, df, quad, logdet, loo)

    def smoothing_uncertainty(self, criterion: Criterion) -> tuple[Array, float]:
        """Columns whose outer products are the variance that not knowing the factor adds; and the
        rho at which to take the covariance that they add to.

        The factor's posterior is GML's likelihood, under a prior flat in the term's amplitude.
        """
        rhos = self.grid()
        sums, t = self.sums(rhos), np.exp(rhos)
        deviance = np.nan_to_num(criterion.deviance(sums), nan=np.inf)
        weight = np.exp((deviance.min() - deviance) / 2) * t**-0.5 + 1e-300
        weight /= weight.sum()
        change = (1 - t) / (self.shares + t * self.values)
        shifts = change * self.along * np.sqrt(weight)
        extra = np.diag(np.maximum(change @ weight, 0)) + shifts @ shifts.T / (
            criterion.variance or 1.0
        )
        return self._directions() @ covariance_root(extra), 0.0

    def _directions(self) -> Array:
        scaled = np.zeros((len(self.moving), len(self.vectors)))
        scaled[self.moving] = np.sqrt(self.ridge.penalty[self.moving, None]) * self.vectors
        return self.ridge.factor.solve(scaled) * self.is_seen

    def _leave_one_out(self, change: Array) -> Array:
        assert self.press is not None
        ridge, directions = self.ridge, self._directions()
        coef = ridge.coef[:, None] + directions @ (change * self.along)
        return self.press(coef, ridge.covariance(), directions, change)


@singledispatch
def profile_of(ridge: Ridge, penalties: Array, press: Press | None = None) -> DemmlerReinsch:
    """The sums as the marked penalties are scaled together."""
    return DemmlerReinsch.of(ridge, penalties, press)
