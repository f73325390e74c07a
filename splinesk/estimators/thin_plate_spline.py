"""The thin-plate spline."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.lazy import row_by_row
from splinesk.estimators.parts.single_spline import SingleSpline, single_spline
from splinesk.fitting.orders import thin_plate_orders
from splinesk.model.specification import Smoothing, Specification
from splinesk.terms import ThinPlate


@public("splinesk")
@shared_docs
class ThinPlateSpline(SingleSpline):
    """A smooth surface in any number of columns (Wahba 1990, section 2.4).

    It minimizes ``sum(w * (y - f(x))**2) / sum(w) + lam * J(f)``, where J integrates the squares
    of all derivatives of one order. Coordinates are not rescaled: give them in one unit, or put
    a scaler first. The fit is exact up to 3,000 distinct sites.

    Parameters
    ----------
    order : float or "auto", default=2
        The order of the penalized derivatives; polynomials of lower degree go unpenalized. Where
        ``2 * order <= n_features``, Duchon's kernel ``r**2 * log(r)`` replaces the usual one.
        "auto" tries the whole numbers up to 4.
    constraint : pair, dict or list, optional
        "nonnegative", a pair of bounds, a dict from columns to "increasing" or "decreasing", or a
        list of these. They hold on a fine grid over the box that the data span.
    {lam}
    {criterion}
    {loss}
    {varying}
    {search}

    Attributes
    ----------
    order_ : int or float
        The order used.
    {lam_}
    {tail_df_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import ThinPlateSpline
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, (300, 2))
    >>> y = X[:, 0] * X[:, 1] + rng.normal(0, 0.002, 300)
    >>> ThinPlateSpline().fit(X, y).gradient([[0.2, -0.5]]).round(1)
    array([[-0.5,  0.2]])
    """

    def __init__(
        self,
        order: float | str = 2,
        *,
        constraint: Any = None,
        loss: str = "squared_error",
        quantile: float = 0.5,
        noise: Any = None,
        lam: float | None = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.constraint = constraint
        self.loss = loss
        self.quantile = quantile
        self.noise = noise
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.independent_rows = independent_rows
        self.verbose = verbose

    @row_by_row
    def gradient(self, X: ArrayLike) -> Array:
        """The partial derivatives of the surface, of shape (n_samples, n_features).

        Where 2 * order - n_features <= 1 the surface has a point at each site; at the site
        itself, that site's own share of the gradient counts as zero.
        """
        points = self._encode(X)
        slopes = [
            self._result.function.mean(Functionals(points, 1, axis))
            for axis in range(points.shape[1])
        ]
        return np.column_stack(slopes)

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        dimension = len(data.schema.fields)
        orders = thin_plate_orders(self.order, dimension, data.n, self.df)
        term = ThinPlate(range(dimension), orders[0], constraint=self.constraint)
        return single_spline(smoothing, [term], orders)

    def _facts(self) -> dict[str, Any]:
        return {"columns": self._schema.names} | super()._facts()
