"""The general spline problem: data that are functionals of an unknown function."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_choice, check_integer
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.data.training import Data
from splinesk.estimators.parts.docs import shared_docs
from splinesk.estimators.parts.places import as_points, read_places
from splinesk.estimators.parts.regressor import Regressor
from splinesk.model.indirect.field_inversion import FieldInversion
from splinesk.model.indirect.observed import Inversion
from splinesk.model.indirect.spaces import TARGETS, inversion_in
from splinesk.model.specification import Smoothing, Specification
from splinesk.observations import Average, Derivative, LineIntegral, _Observation
from splinesk.results.estimates import Estimates
from splinesk.results.fit import Fit
from splinesk.results.mapped_posterior import MappedPosterior


@public("splinesk")
@shared_docs
class GeneralSpline(Regressor):
    """A smooth function, seen indirectly (Wahba 1990, section 1.3, chapter 8).

    It minimizes ``sum(w * (y - N(f))**2) / sum(w) + lam * integral(f^(order)(s)**2 ds)``, where
    each row of X describes one observation N. `predict` gives what would be observed, and
    `solution` gives f. In several variables the penalty is the thin plate's.

    Parameters
    ----------
    space : Spline, ThinPlate, pair or list of pairs
        Where f lives, as in ``Spline(0, order=2, domain=(0, 1))``; the column is not used. A pair
        is the domain of a cubic spline. A list of pairs is a box, with an isotropic thin plate.
        The columns of a `ThinPlate` count the variables, and may name them for `solution`.
    observation : an observation from `splinesk.observations`
    domain : pair or list of pairs, optional
        For a space without its own. The default is the extent of the places, bins or rays in X.
    target : {"prediction", "solution", "derivative", "second_derivative"}, default="prediction"
        Whose mean squared error a chosen `lam` aims at: that of the observations, or that of f or
        a derivative over the domain (section 8.4). For the others, `criterion` chooses a pilot
        fit, from which the bias and the variance are estimated.
    {constraint}
    initial : float or callable, default=0.0
        The first guess at f, for a `Nonlinear` observation.
    max_iter : int, default=100
        The most Gauss-Newton steps at one `lam`.
    {lam}
    {criterion}
    {guard}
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
        domain: Any = None,
        target: str = "prediction",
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
        guard: bool | str = "auto",
        independent_rows: bool = False,
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.observation = observation
        self.domain = domain
        self.target = target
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
        self.guard = guard
        self.independent_rows = independent_rows
        self.verbose = verbose

    def solution(self, s: ArrayLike, return_std: bool = False, *, derivative: int = 0) -> Any:
        """The unknown function at the places s, with its standard deviation if asked.

        s has a column for each variable. In one variable, `derivative` may be below the order.
        """
        return self._solution_estimates(s, derivative).moments(return_std)

    def solution_interval(
        self, s: ArrayLike, level: float = 0.95, kind: str = "confidence", *, derivative: int = 0
    ) -> Array:
        """Limits for `solution`, of shape (n, 2): "confidence" or "simultaneous"."""
        return self._solution_estimates(s, derivative).interval(level, kind)

    def _solution_estimates(self, s: Any, derivative: int) -> Estimates:
        check_is_fitted(self)
        term, function = self._inversion().term, self._result.function
        variables = term._keys()
        if len(variables) > 1 and derivative != 0:
            raise ValueError("derivative needs a function of one variable. Leave it out.")
        check_integer("derivative", derivative, 0, int(term.order) - 1)
        if self.observation == Derivative(0):
            variables = tuple(getattr(self, "feature_names_in_", variables))[: len(variables)]
        columns = read_places(s, variables)
        if isinstance(self.observation, Derivative | Average | LineIntegral):
            for field, column in zip(self._schema.fields, columns):
                if column.kind != (kind := field.kind):
                    raise ValueError(
                        f"X held {kind}s in fit, so s must hold {kind}s, not {column.kind}s."
                    )
        functionals = Functionals(as_points(columns), derivative)
        if not isinstance(function, MappedPosterior):
            return self._fitted.estimates(functionals)
        function = replace(function, map=replace(function.map, observation=Derivative(derivative)))
        return self._fitted.estimates(functionals, function, term=0)

    def _inversion(self) -> Inversion | FieldInversion:
        return inversion_in(
            self.space, self.observation, self.initial, self.domain, self.constraint, self.target
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("target", self.target, TARGETS)
        self._inversion()
        if not isinstance(self.observation, _Observation):
            raise ValueError(
                "observation must be Derivative, Average, LineIntegral, IntegralTransform or "
                f"Nonlinear, from splinesk.observations; got {self.observation!r}."
            )

    def _specify(self, data: Data, smoothing: Smoothing) -> Specification:
        inversion = self._inversion()
        term: Any = inversion.term
        n_basis = smoothing.n_basis if term.n_basis == "auto" else term.n_basis
        lam = smoothing.lam if term.lam is None else term.lam
        smoothing = replace(smoothing, lam=lam, n_basis=n_basis)
        if inversion.is_plain and isinstance(n_basis, str):  # the exact solver takes these
            guard = smoothing.guard and not isinstance(self.guard, str)  # as in SmoothingSpline
            return Specification(replace(smoothing, guard=guard), [[replace(term, domain=None)]])
        if n_basis == "all":
            raise ValueError(
                "n_basis='all' exists only for plain values in one variable, with no constraint "
                "over a domain and target='prediction'. Give a large integer."
            )
        if lam == 0 and not self.observation._is_linear:
            raise ValueError("A Nonlinear observation needs a positive lam. Give a small one.")
        return Specification(smoothing, indirect=inversion)

    def _keep(self, fit: Fit, model: Specification, data: Data) -> None:
        super()._keep(fit, model, data)
        inversion = self._inversion()
        if model.indirect is None:  # a basis is needed for the eigenvalues alone
            assert isinstance(inversion, Inversion)
            size = inversion.sizes(data, "auto", model.smoothing.df)[:2][-1]
            self.eigenvalues_ = inversion.eigenvalues(data, None, size)
        else:
            self.eigenvalues_ = inversion.eigenvalues(data, fit.function)
        self.n_informative_ = fit.null_dim + int((self.eigenvalues_ > fit.n * fit.lam).sum())

    def _facts(self) -> dict[str, Any]:
        facts = {"observation": type(self.observation).__name__} | super()._facts()
        if self.target != "prediction" and self._context.rule not in ("lam", "df"):
            facts["smoothing set by"] = f"error of the {self.target}, from {self._context.rule}"
        return facts | {"pieces of information": self.n_informative_}
