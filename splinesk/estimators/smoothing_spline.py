"""The smoothing spline in one variable."""

from functools import partial
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from splinesk._checks import check_integer, is_word
from splinesk._saving import public
from splinesk.estimators.base import Regressor
from splinesk.estimators.docs import shared_docs
from splinesk.fitting.exact import fit_exact
from splinesk.fitting.result import Fit
from splinesk.fitting.smoothing import Smoothing, best_of
from splinesk.kernels.probe import Probe
from splinesk.solvers.exact import ExactProblem
from splinesk.solvers.sites import Pooling
from splinesk.solvers.state_space import StateSpace
from splinesk.tables.columns import Column
from splinesk.tables.data import Data
from splinesk.tables.schema import Schema


@public("splinesk")
@shared_docs
class SmoothingSpline(Regressor):
    """The smoothing spline in one variable, with a knot at every distinct x.

    It minimizes ``sum(w * (y - f(x))**2) / sum(w) + lam * integral(f^(order)(x)**2 dx)``
    exactly, in time and memory proportional to the number of rows. X has shape (n,) or (n, 1).

    Parameters
    ----------
    order : {1, 2, 3, 4} or "auto", default=2
        The derivative that is penalized; 2 gives the cubic spline. "auto" tries each.
    {lam}
    {criterion}
    {search}

    Attributes
    ----------
    order_ : int
        The order used.
    {lam_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> x = np.linspace(0, 3, 200)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.05, 200)
    >>> SmoothingSpline().fit(x, y).predict([0.5, 1.5]).round(1)
    array([0.5, 1. ])
    """

    _accepts_vector = True

    def __init__(
        self,
        order: float | str = 2,
        *,
        lam: float | None = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.verbose = verbose

    def derivative(self, X: ArrayLike, order: int = 1, return_std: bool = False) -> Any:
        """A derivative of the curve, per unit of x or per day; at a knot, from the right.

        Standard errors exist only below the spline's own order, because the prior takes that
        derivative to be white noise.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,), if `return_std`
        """
        return self._belief(self._derivative_probe(X, order, return_std)).moments(return_std)

    def integrate(self, a: Any, b: Any, return_std: bool = False) -> Any:
        """The integral of the curve from `a` to `b`: single values, or vectors that broadcast.

        Returns
        -------
        mean : float or ndarray
        std : float or ndarray, if `return_std`
        """
        result = self._belief(self._integral_probe(a, b)).moments(return_std)
        if np.ndim(a) or np.ndim(b):
            return result
        return tuple(part.item() for part in result) if return_std else result.item()

    def to_scipy(self) -> PPoly:
        """The curve as a `scipy.interpolate.PPoly`, equal to `predict` beyond the data too.

        For dates, its argument is days since 1970-01-01 UTC.
        """
        check_is_fitted(self)
        function = self._result.function
        knots = function.posterior.smooth.knots
        breaks = np.r_[knots[0] - np.ptp(knots), knots, knots[-1] + np.ptp(knots)]
        degrees = reversed(range(int(2 * self.order_)))
        pieces = [function.mean(Probe(breaks[:-1, None], j)) / factorial(j) for j in degrees]
        return PPoly(np.array(pieces), breaks)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("order", self.order, 1, 4, words=["auto"])

    def _learn_schema(self, columns: list[Column]) -> Schema:
        if len(columns) != 1:
            raise ValueError(
                f"SmoothingSpline takes one column, but X has {len(columns)} features. Use "
                "AdditiveSpline for a curve in each column, ThinPlateSpline for a surface, or "
                "PartialSpline for one curve and linear columns."
            )
        return super()._learn_schema(columns)

    def _solve(self, data: Data, smoothing: Smoothing) -> Fit:
        pooling = Pooling.of(data.table)
        orders = self._orders(len(pooling.points))
        problem = partial(ExactProblem, pooling, data.y, np.empty((data.n, 0)), data.weight)
        fits = ((m, fit_exact(problem(partial(StateSpace, order=m)), smoothing)) for m in orders)
        self.order_, fit = best_of(fits, smoothing)
        return fit

    def _orders(self, n_distinct: int) -> list[int]:
        is_auto = is_word(self.order, "auto")
        least = 2 if is_auto else max(int(self.order), 2)
        if n_distinct < least:
            raise ValueError(
                f"SmoothingSpline(order={self.order!r}) needs at least {least} distinct values "
                f"of x with positive weight, but X has {n_distinct}."
            )
        highest = min(4, n_distinct, max(self.df or 4, 1))
        return list(range(1, int(highest) + 1)) if is_auto else [int(self.order)]

    def _derivative_probe(self, X: Any, order: int, is_uncertain: bool) -> Probe:
        points = self._encode(X)
        check_integer("order", order, 0)
        if is_uncertain and order >= self.order_ - 0.5:
            raise ValueError(
                f"Derivative {order} of a spline of order {self.order_:g} has infinite posterior "
                f"variance. Fit with order={order + 1} or more to get its standard error."
            )
        return Probe(points, int(order))

    def _integral_probe(self, a: Any, b: Any) -> Probe:
        start, stop = self._encode(a), self._encode(b)
        if len(start) != len(stop) and 1 not in (len(start), len(stop)):
            raise ValueError(f"a and b have different lengths: {len(start)} and {len(stop)}.")
        return Probe.integral(*np.broadcast_arrays(start, stop))

    def _facts(self) -> dict[str, Any]:
        return {"column": self._schema.names[0], "order": self.order_} | super()._facts()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags
