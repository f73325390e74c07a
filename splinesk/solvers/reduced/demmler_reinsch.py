"""Some of the penalties, all scaled by one factor: a `Profile`, after one eigendecomposition."""

from collections.abc import Callable

import numpy as np

from splinesk._arrays import Array
from splinesk.selection.criteria import Criterion, Sums
from splinesk.solvers.linalg import covariance_root
from splinesk.solvers.reduced.ridge import Ridge

_UNDETERMINED = 1e-12  # the data's share in a direction's precision, below which it is rounding
_REACH = 45.0

# Leave-one-out sums need the rows again: (coefficients, root of H, directions, their change in
# variance), each with one column for each penalty where it varies.
Press = Callable[[Array, Array, Array, Array], Array]


class DemmlerReinsch:
    """The `Profile` of a solution whose marked penalties are all multiplied by one factor.

    One eigendecomposition makes them diagonal (Demmler and Reinsch 1975), so each factor is cheap.
    Here rho is the log of the factor, and 0 is the solution `ridge`.
    """

    def __init__(self, ridge: Ridge, penalties: Array, press: Press | None = None) -> None:
        self.ridge = ridge
        self.n = ridge.normal.n
        self.null_dim = ridge.normal.null_dim
        self._press = press
        self._moving = np.append(penalties, False)[ridge.normal.groups]
        columns = ridge.shrinkage[:, self._moving]
        values, self._vectors = np.linalg.eigh(columns[self._moving])
        self._is_seen = values < 1 - _UNDETERMINED
        self._values = np.where(self._is_seen, np.maximum(values, 1e-17), 1.0)[:, None]
        self._along = (self._vectors.T @ ridge.u[self._moving] * self._is_seen)[:, None]
        self._coupling = columns[~self._moving] @ self._vectors * self._is_seen

    def grid(self) -> Array:
        seen = self._values[self._is_seen]
        halving = np.log((1 - seen) / seen) if len(seen) else np.zeros(1)
        low, high = halving.min() - 3, halving.max() + 4
        return np.r_[np.linspace(low, high, int(high - low) + 1), high + 14]

    def limits(self) -> tuple[float, float]:
        return -_REACH, 2 * _REACH

    def stand_in(self, rho: float) -> "DemmlerReinsch":
        return self

    def sums(self, rhos: Array, press: bool = False) -> Sums:
        base, e, t = self.ridge.sums, self._values, np.exp(rhos)
        damping = 1 / (1 - e + t * e)
        moved = self._along * damping
        others = self.ridge.u[~self._moving, None] - (t - 1) * (self._coupling @ moved)
        quad = np.maximum(base.quad + (t - 1) * (self._along * moved).sum(axis=0), 0)
        rss = np.maximum(quad - t * (moved**2).sum(axis=0) - (others**2).sum(axis=0), 0)
        coupled = (self._coupling**2).sum(axis=0) @ damping
        df = base.df + ((1 - e) * (damping - 1)).sum(axis=0) + (t - 1) * coupled
        logdet = base.logdet - np.log(t * damping).sum(axis=0)
        loo = self._leave_one_out((1 - t) * damping) if press else None
        return Sums(self.n, self.null_dim, rss, df, quad, logdet, loo)

    def smoothing_uncertainty(self, criterion: Criterion) -> Array:
        """Columns whose outer products are the variance that not knowing the factor adds.

        The factor's posterior is GML's likelihood, under a prior flat in the term's amplitude.
        """
        rhos = self.grid()
        sums, t = self.sums(rhos), np.exp(rhos)
        deviance = np.nan_to_num(criterion.deviance(sums), nan=np.inf)
        weight = np.exp((deviance.min() - deviance) / 2) * t**-0.5 + 1e-300
        weight /= weight.sum()
        change = (1 - t) / (1 - self._values + t * self._values)
        shifts = change * self._along * np.sqrt(weight)
        extra = np.diag(np.maximum(change @ weight, 0)) + shifts @ shifts.T / (
            criterion.variance or 1.0
        )
        return self._directions() @ covariance_root(extra)

    def _directions(self) -> Array:
        scaled = np.zeros((len(self._moving), len(self._vectors)))
        scaled[self._moving] = np.sqrt(self.ridge.penalty[self._moving, None]) * self._vectors
        return self.ridge.factor.solve(scaled) * self._is_seen

    def _leave_one_out(self, change: Array) -> Array:
        assert self._press is not None
        ridge, directions = self.ridge, self._directions()
        coef = ridge.coef[:, None] + directions @ (change * self._along)
        return self._press(coef, ridge.root, directions, change)
