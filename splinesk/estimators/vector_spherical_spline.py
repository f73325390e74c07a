"""Vector fields on the sphere."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from splinesk._arrays import Array
from splinesk._checks import check_integer, check_number
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.bases.harmonics import DIVERGENCE, EAST, NORTH, VORTICITY
from splinesk.data.containers import as_array, refuse_lazy
from splinesk.data.training import Data, read_numbers
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.regressor import Regressor
from splinesk.model.indirect.winds import WindModel, both_components
from splinesk.model.specification import Smoothing, Specification
from splinesk.results.fit import Fit
from splinesk.terms import Sphere
from splinesk.terms.context import TermContext


@public("splinesk")
@shared_docs
class VectorSphericalSpline(Regressor):
    """A smooth vector field on the unit sphere, such as the wind (Wahba 1990, section 2.3).

    X is latitude and longitude in degrees, and y has an eastward and a northward column. The
    field comes from a stream function and a velocity potential, each a sum of spherical harmonics
    with its own `lam`. Predictions have an axis of length 2 after that of the rows. In `gcv_` and
    `max_df_fraction`, n counts both components.

    Parameters
    ----------
    order : float, default=3
        Both functions are penalized by the integral of ``(Laplacian**(order / 2) f)**2``.
    max_iter : int, default=100
        The most Newton steps.
    lam : float or pair, optional
        For the stream function, and for the potential. None chooses it.
    df : float, optional
        Scale both chosen smoothing parameters together, so that the model has this many df.
    {criterion}
    {search}

    Attributes
    ----------
    lam_ : ndarray of shape (2,)
    max_degree_ : int
        Of the harmonics. Degree L takes 2 L (L + 2) basis functions.
    n_iter_ : int
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import VectorSphericalSpline
    >>> X = np.random.default_rng(0).uniform([-90, 0], [90, 360], (100, 2))
    >>> rotation = np.c_[np.cos(np.radians(X[:, 0])), np.zeros(100)]
    >>> VectorSphericalSpline(lam=1e-9).fit(X, rotation).vorticity([[30, 0], [90, 0]]).round(3)
    array([1., 2.])
    """

    _has_several_lams = True

    def __init__(
        self,
        order: float = 3,
        *,
        max_iter: int = 100,
        lam: Any = None,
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
        self.max_iter = max_iter
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.independent_rows = independent_rows
        self.verbose = verbose

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """The field, of shape (n, 2); a standard deviation alike, or a covariance (n, n, 2)."""
        estimates = (self._fitted.estimates(self._quantity(X, code)) for code in (EAST, NORTH))
        east, north = (each.moments(return_std, return_cov) for each in estimates)
        if return_std or return_cov:
            return tuple(np.stack(pair, axis=-1) for pair in zip(east, north))
        return np.column_stack([east, north])

    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Limits of shape (n, 2, 2): row, component, and low and high."""
        functionals = self._functionals(X)
        noise = np.repeat(self._fitted.new_noise(functionals[::2], sample_weight), 2)
        return self._fitted.estimates(functionals).interval(level, kind, noise).reshape(-1, 2, 2)

    def _quantiles(self, functionals: Functionals, levels: Array, sample_weight: Any) -> Array:
        """Of shape (n, 2, levels)."""
        noise = np.repeat(self._fitted.new_noise(functionals[::2], sample_weight), 2)
        return (
            self._fitted.estimates(functionals).quantiles(levels, noise).reshape(-1, 2, len(levels))
        )

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draws of the field from its posterior, of shape (n_rows, 2, n_samples)."""
        return super().sample_y(X, n_samples, random_state).reshape(-1, 2, n_samples)

    def vorticity(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The vertical component of the curl. Divide by the radius for another sphere."""
        return self._fitted.estimates(self._quantity(X, VORTICITY)).moments(return_std)

    def divergence(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The divergence. Divide by the radius for another sphere."""
        return self._fitted.estimates(self._quantity(X, DIVERGENCE)).moments(return_std)

    def _quantity(self, X: Any, code: int) -> Functionals:
        table = self._encode(X)
        return Functionals(np.c_[table, np.full(len(table), code)])

    def _functionals(self, X: Any) -> Functionals:
        return Functionals(both_components(self._encode(X)))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("order", self.order, 2, 10, ends="[]")
        check_integer("n_basis", self.n_basis, 6, words=["auto"])
        if np.ndim(np.array(self.lam, object)) and len(self.lam) != 2:
            raise ValueError(f"lam must be a number or a pair; got {self.lam!r}.")

    def _read_response(self, y: Any) -> Array:
        refuse_lazy(y, "y")
        values = as_array(y)
        if values.shape[1:] != (2,):
            raise ValueError(
                f"y must have shape (n, 2), eastward and northward; got {values.shape}."
            )
        return np.column_stack([read_numbers(column, "y") for column in values.T])

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        Sphere(range(data.table.shape[1]))._check_names(TermContext(data, unit_range=False))
        return Specification(smoothing, indirect=WindModel(self.order))

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        self.max_degree_ = fit.function.map.basis.max_degree

    def _facts(self) -> dict[str, Any]:
        own = {
            "rows": self._result.n // 2,
            "lam": self.lam_.tolist(),
            "highest degree": self.max_degree_,
        }
        return {"order": self.order} | super()._facts() | own

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags
