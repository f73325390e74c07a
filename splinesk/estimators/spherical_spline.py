"""The spline on the sphere."""

from typing import Any

from splinesk._checks import check_integer, is_word
from splinesk._saving import public
from splinesk.data.training import Data
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.single_spline import SingleSpline, single_spline
from splinesk.model.specification import Smoothing, Specification
from splinesk.terms import Sphere


@public("splinesk")
@shared_docs
class SphericalSpline(SingleSpline):
    """A smooth field on the sphere, with no seam (Wahba 1990, section 2.2).

    X is latitude and longitude, in degrees. The penalty is the integral over the unit sphere of
    ``(Laplacian**(order / 2) f)**2``. The fit is exact up to 3,000 distinct sites.

    Parameters
    ----------
    order : {2, 3, 4} or "auto", default=2
    {loss}
    {varying}
    {lam}
    {criterion}
    {search}

    Attributes
    ----------
    order_ : int
        The order used.
    {tail_df_}
    {lam_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SphericalSpline
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform([-90, -180], [90, 180], (300, 2))
    >>> y = np.sin(np.radians(X[:, 0])) + rng.normal(0, 0.02, 300)
    >>> SphericalSpline().fit(X, y).predict([[30, 180], [30, -180]]).round(1)
    array([0.5, 0.5])
    """

    def __init__(
        self,
        order: int | str = 2,
        *,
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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("order", self.order, 2, 4, words=["auto"])

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        orders = [2, 3, 4] if is_word(self.order, "auto") else [int(self.order)]
        term = Sphere(range(len(data.schema.fields)), orders[0])
        return single_spline(smoothing, [term], orders, share_null_space=True)

    def _facts(self) -> dict[str, Any]:
        return {"columns": self._schema.names} | super()._facts()
