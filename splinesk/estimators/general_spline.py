"""The general spline problem: data that are functionals of an unknown function."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_integer
from splinesk._saving import public, saved
from splinesk.estimators.belief import Belief
from splinesk.estimators.docs import shared_docs
from splinesk.estimators.regressor import Regressor
from splinesk.fitting.indirect import MappedFunction, Problem, fit_growing_map
from splinesk.fitting.plan import Plan
from splinesk.fitting.result import Fit
from splinesk.fitting.single import fit_single
from splinesk.fitting.smoothing import Smoothing
from splinesk.kernels.bspline import BSplineBasis
from splinesk.kernels.interface import evaluate
from splinesk.kernels.probe import Probe
from splinesk.observations import Average, Derivative, _Observation
from splinesk.solvers.reduced.constrained import Inequalities, shape_rows
from splinesk.tables.columns import is_vector, read_column, split_columns
from splinesk.tables.data import Data
from splinesk.tables.schema import check_complete
from splinesk.terms import Spline
from splinesk.terms.base import View, as_number
from splinesk.terms.spline_bases import follow_places, split_penalty

_SIZES = {True: [100, 200, 400, 800, 1600], False: [40, 80, 160]}  # by whether the map is linear


@saved("observed")
@dataclass(frozen=True)
class Observed:
    """The `Map` of an observation of B-splines."""

    observation: Any
    basis: BSplineBasis

    @property
    def is_linear(self) -> bool:
        return self.observation._is_linear

    def values(self, table: Array, coef: Array) -> Array:
        return self.observation._values(table, self.basis, coef)

    def jacobian(self, table: Array, coef: Array) -> Array:
        return self.observation._jacobian(table, self.basis, coef)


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
        return self._solution_belief(s).moments(return_std)

    def solution_interval(
        self, s: ArrayLike, level: float = 0.95, kind: str = "confidence"
    ) -> Array:
        """Limits for `solution`, of shape (n, 2): "confidence" or "simultaneous"."""
        return self._solution_belief(s).interval(level, kind)

    def _solution_belief(self, s: Any) -> Belief:
        check_is_fitted(self)
        column = read_column(s) if is_vector(s) else split_columns(s, allow_vector=False)[0]
        if not column.is_numeric or np.size(s) != len(column.values):
            raise ValueError("s must be one column of numbers or dates.")
        check_complete(column, "s")
        kind = self._schema.fields[0].kind
        if isinstance(self.observation, Derivative | Average) and column.kind != kind:
            raise ValueError(f"X held {kind}s in fit, so s must hold {kind}s, not {column.kind}s.")
        function = self._result.function
        if isinstance(function, MappedFunction):
            function = replace(function, map=replace(function.map, observation=Derivative(0)))
        return self._belief(Probe(column.values[:, None]), function)

    def _term(self) -> Spline:
        """The space, with the estimator's constraint added to its own."""
        space = (
            Spline(0, domain=tuple(self.space))
            if isinstance(self.space, tuple | list)
            else self.space
        )
        if (
            not isinstance(space, Spline)
            or space.order % 1
            or (space.by, space.operator) != (None, None)
        ):
            raise ValueError(
                "space must be a pair (low, high), or a Spline of whole order without `by` or "
                f"`operator`, such as Spline(0, domain=(0, 1)); got {space!r}."
            )
        return replace(
            space, column=0, constraint=[*filter(None, [space.constraint, self.constraint])] or None
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._term()
        check_integer("max_iter", self.max_iter, 1)
        if not isinstance(self.observation, _Observation):
            raise ValueError(
                "observation must be Derivative, Average, IntegralTransform or Nonlinear, from "
                f"splinesk.observations; got {self.observation!r}."
            )

    def _solve(self, data: Data, smoothing: Smoothing) -> Fit:
        term = self._term()
        n_basis = smoothing.n_basis if term.n_basis == "auto" else term.n_basis
        smoothing = replace(smoothing, lam=smoothing.lam if term.lam is None else term.lam)
        is_plain = self.observation == Derivative(0) and isinstance(n_basis, str)
        is_plain &= not (term._shapes and term.domain)  # a curve's shape ends with its data
        if n_basis == "all" and not is_plain:
            raise ValueError(
                "n_basis='all' exists only for plain values, with no constraint over a domain. "
                "Give a large integer."
            )
        if smoothing.lam == 0 and not self.observation._is_linear:
            raise ValueError("A Nonlinear observation needs a positive lam. Give a small one.")
        is_fixed = smoothing.lam is not None or smoothing.df is not None
        sizes = _SIZES[self.observation._is_linear] if isinstance(n_basis, str) else [int(n_basis)]
        sizes = [size for size in sizes if size >= 2 * (self.df or 0)] or sizes[-1:]

        def describe(size: int) -> Problem:
            problem = self._problem(data, term, size)
            return problem.diagonalized() if is_fixed and problem.is_linear else problem

        if is_plain:  # the exact solver takes these; the basis is for the eigenvalues alone
            fit = fit_single(
                Plan([[replace(term, domain=None)]], View(data, rescale=False), smoothing)
            )
            problem = self._problem(data, term, sizes[:2][-1])
            self._keep_spectrum(problem, problem.starts[0], fit)
            return fit
        outcome = fit_growing_map(describe, sizes, smoothing, int(self.max_iter))
        self._keep_spectrum(outcome.problem, outcome.tuned.ridge.coef, outcome.fit)
        doubt = self.observation._doubt(data.table, outcome.fit.function.map.basis)
        return replace(
            outcome.fit, notes=outcome.fit.notes + ((("convergence", doubt),) if doubt else ())
        )

    def _problem(self, data: Data, term: Spline, size: int) -> Problem:
        order, (low, high) = int(term.order), self._domain(data, term)
        require_memory(
            size * (14 * size + 3 * data.n),
            f"A basis of {size:,} functions",
            "Use a smaller n_basis.",
        )
        check_integer("n_basis", size, 2 * order)
        pieces = size if term.period is not None else size - 2 * order + 1
        places = self.observation._places(data.sample.table) if term.period is None else None
        breaks = follow_places(np.union1d([] if places is None else places, [low, high]), pieces)
        basis = BSplineBasis(breaks, order, term.period is not None)
        free, smooth = split_penalty(basis, basis.monomials((low + high) / 2, high - low), False)
        transform = np.hstack([free, smooth * basis.span ** (order - 0.5)])
        rows = [shape_rows(basis, shape, transform) for shape in term._shapes]
        return Problem(
            map=Observed(self.observation, basis),
            table=data.table,
            y=data.y,
            weight=data.weight,
            transform=transform,
            groups=np.r_[np.full(free.shape[1], -1), np.zeros(smooth.shape[1], int)],
            base=np.zeros(size),
            starts=[np.linalg.solve(transform, self._initial_coefficients(basis))],
            null_names=[
                f"the {name} of f"
                for name in ("level", "slope", "curvature", "cubic part")[: free.shape[1]]
            ],
            inequalities=Inequalities(rows, np.zeros(1, int)) if rows else None,
        )

    def _domain(self, data: Data, term: Spline) -> tuple[float, float]:
        places = self.observation._places(data.table)
        extent: Any = None if places is None else (places.min(), places.max())
        if term._period is not None:
            low = 0.0 if term.domain is None else as_number("domain", term.domain[0])
            return low, low + term._period
        if term.domain is None and (extent is None or extent[0] == extent[1]):
            raise ValueError(
                "X does not tell where f lives. Give the space a domain, as in "
                "Spline(0, domain=(0, 1))."
            )
        low, high = (as_number("domain", end) for end in term.domain or extent)
        if extent is not None and (extent[0] < low or extent[1] > high):
            raise ValueError(
                f"X runs from {extent[0]:g} to {extent[1]:g}, outside domain={term.domain!r}. "
                "Widen the domain, or leave it out."
            )
        return low, high

    def _initial_coefficients(self, basis: BSplineBasis) -> Array:
        if not callable(self.initial):
            return np.full(basis.size, as_number("initial", self.initial))
        s = np.linspace(basis.breaks[0], basis.breaks[-1], 4 * basis.size)
        values = np.broadcast_to(np.asarray(self.initial(s), float), s.shape)
        return np.linalg.lstsq(evaluate(basis, s[:, None]).T, values, rcond=None)[0]

    def _keep_spectrum(self, problem: Problem, coef: Array, fit: Fit) -> None:
        self.eigenvalues_ = problem.spectrum(coef)
        self.n_informative_ = fit.null_dim + int((self.eigenvalues_ > fit.n * fit.lam).sum())
        self.n_iter_ = fit.n_iter

    def _lacks_tests(self) -> str | None:
        return "for indirect observations"

    def _facts(self) -> dict[str, Any]:
        facts = {"observation": type(self.observation).__name__} | super()._facts()
        return facts | {"pieces of information": self.n_informative_}
