"""The general spline problem: data that are functionals of an unknown function."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.columns import read_column, split_columns
from splinesk.data.containers import is_vector
from splinesk.data.schema import check_complete
from splinesk.data.training import Data
from splinesk.estimators.docs import shared_docs
from splinesk.estimators.regressor import Regressor
from splinesk.model.indirect.observed import Inversion
from splinesk.model.specification import Smoothing, Specification
from splinesk.observations import Average, Derivative, _Observation
from splinesk.results.estimates import Estimates
from splinesk.results.fit import Fit
from splinesk.results.mapped_posterior import MappedPosterior
from splinesk.terms import Spline


@public("splinesk")
@shared_docs
class GeneralSpline(Regressor):
    """A smooth function of one variable, seen indirectly (Wahba 1990, section 1.3, chapter 8).

    It minimizes ``sum(w * (y - N(f))**2) / sum(w) + lam * integral(f^(order)(s)**2 ds)``, where
    each row of X describes one observation N. `predict` gives what would be observed, and
    `solution` gives f.

    Parameters
    ----------
    space : Spline or pair
        Where f lives, as in ``Spline(0, order=2, domain=(0, 1))``; the column is not used. A pair
        is the domain of a cubic spline. Derivatives and averages can do without a domain.
    observation : an observation from `splinesk.observations`
    {constraint}
    initial : float or callable, default=0.0
        The first guess at f, for a `Nonlinear` observation.
    max_iter : int, default=100
        The most Gauss-Newton steps at one `lam`.
    {lam}
    {criterion}
    {search}

    Attributes
    ----------
    eigenvalues_ : ndarray
        Of the penalized part's covariance at the observations, largest first (section 8.2). The
        fit keeps the share ``eigenvalue / (eigenvalue + n * lam_)`` of each direction.
    n_informative_ : int
        The independent pieces of information in the data: the unpenalized directions, and those
        in which the signal's variance exceeds the noise's.
    n_iter_ : int
    {lam_}
    {fitted}

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import GeneralSpline
    >>> from splinesk.observations import Average
    >>> from splinesk.terms import Spline
    >>> bins = np.c_[0:10, 1:11]
    >>> means = np.diff(bins**3 / 3).ravel()  # of s**2
    >>> GeneralSpline(Spline(0, order=3), Average()).fit(bins, means).solution([2, 3]).round(3)
    array([4., 9.])
    """

    _accepts_vector = True

    def __init__(
        self,
        space: Any,
        observation: Any,
        *,
        constraint: Any = None,
        initial: Any = 0.0,
        max_iter: int = 100,
        lam: float | None = None,
        df: float | None = None,
        criterion: str = "gcv",
        df_cost: float = 1.0,
        noise_variance: float | None = None,
        max_df_fraction: float = 0.8,
        n_basis: int | str = "auto",
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.observation = observation
        self.constraint = constraint
        self.initial = initial
        self.max_iter = max_iter
        self.lam = lam
        self.df = df
        self.criterion = criterion
        self.df_cost = df_cost
        self.noise_variance = noise_variance
        self.max_df_fraction = max_df_fraction
        self.n_basis = n_basis
        self.verbose = verbose

    def solution(self, s: ArrayLike, return_std: bool = False) -> Any:
        """The unknown function at the places s, with its standard deviation if asked."""
        return self._solution_estimates(s).moments(return_std)

    def solution_interval(
        self, s: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `solution`, of shape (n, 2): "confidence" or "simultaneous"."""
        return self._solution_estimates(s).interval(level, kind)

    def _solution_estimates(self, s: Any) -> Estimates:
        check_is_fitted(self)
        column = read_column(s) if is_vector(s) else split_columns(s, allow_vector=False)[0]
        if not column.is_numeric or np.size(s) != len(column.values):
            raise ValueError("s must be one column of numbers or dates.")
        check_complete(column, "s")
        kind = self._schema.fields[0].kind
        if isinstance(self.observation, Derivative | Average) and column.kind != kind:
            raise ValueError(f"X held {kind}s in fit, so s must hold {kind}s, not {column.kind}s.")
        function = self._result.function
        if isinstance(function, MappedPosterior):
            function = replace(function, map=replace(function.map, observation=Derivative(0)))
        return self._estimates(Functionals(column.values[:, None]), function)

    def _term(self) -> Spline:
        """The space, with the estimator's constraint added to its own."""
        space = self.space
        if isinstance(space, tuple | list):
            space = Spline(0, domain=tuple(space))
        is_spline = isinstance(space, Spline) and space.order % 1 == 0
        if not is_spline or space.by is not None or space.operator is not None:
            raise ValueError(
                "space must be a pair (low, high), or a Spline of whole order without `by` or "
                f"`operator`, such as Spline(0, domain=(0, 1)); got {space!r}."
            )
        constraints = [each for each in (space.constraint, self.constraint) if each]
        return replace(space, column=0, constraint=constraints or None)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._term()
        if not isinstance(self.observation, _Observation):
            raise ValueError(
                "observation must be Derivative, Average, IntegralTransform or Nonlinear, from "
                f"splinesk.observations; got {self.observation!r}."
            )

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        inversion = Inversion(term := self._term(), self.observation, self.initial)
        n_basis = smoothing.n_basis if term.n_basis == "auto" else term.n_basis
        lam = smoothing.lam if term.lam is None else term.lam
        smoothing = replace(smoothing, lam=lam, n_basis=n_basis)
        if inversion.is_plain and isinstance(n_basis, str):  # the exact solver takes these
            return Specification(smoothing, [[replace(term, domain=None)]])
        if n_basis == "all":
            raise ValueError(
                "n_basis='all' exists only for plain values, with no constraint over a domain. "
                "Give a large integer."
            )
        if lam == 0 and not self.observation._is_linear:
            raise ValueError("A Nonlinear observation needs a positive lam. Give a small one.")
        return Specification(smoothing, indirect=inversion)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        inversion = Inversion(self._term(), self.observation, self.initial)
        if model.indirect is None:  # a basis is needed for the eigenvalues alone
            size = inversion.sizes(data, "auto", model.smoothing.df)[:2][-1]
            self.eigenvalues_ = inversion.eigenvalues(data, size)
        else:
            coef = fit.function.coef
            self.eigenvalues_ = inversion.eigenvalues(data, len(coef), coef)
        self.n_informative_ = fit.null_dim + int((self.eigenvalues_ > fit.n * fit.lam).sum())

    def _facts(self) -> dict[str, Any]:
        facts = {"observation": type(self.observation).__name__} | super()._facts()
        return facts | {"pieces of information": self.n_informative_}
