"""Tests that part of a model is zero, with simulated null distributions (Wahba 1990, section 6.3).

The model is fitted without that part. In suitable coordinates z, what it leaves has independent
entries of equal variance; the part under test would add variance in proportion to some eigenvalues.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from sklearn.utils import check_random_state

from splinesk._arrays import Array, blocks
from splinesk._checks import check_choice, check_integer
from splinesk._saving import public
from splinesk.data.training import Data
from splinesk.inference.subject import Subject
from splinesk.likelihoods.families import Tweedie
from splinesk.model.specification import Specification
from splinesk.problems.basis_size import grow_basis
from splinesk.problems.reduced import ReducedProblem
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.selection.criteria import Criterion, Sums

_TESTED_SIZE = 300  # directions beyond these have no weight in the statistics


@public("splinesk.inference")
@dataclass(frozen=True)
class Significance:
    """The result of a test.

    Attributes
    ----------
    statistic : float
        Large values count against the null hypothesis.
    pvalue : float
        (1 + the simulated statistics at least as large) / (1 + their number).
    null_distribution : ndarray
        The simulated statistics.
    """

    statistic: float
    pvalue: float
    null_distribution: Array

    def __repr__(self) -> str:
        return f"Significance(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g})"


@public("splinesk.inference")
def null_space_test(
    model: Any,
    X: Any,
    y: Any,
    statistic: str = "gml",
    n_simulations: int = 999,
    random_state: Any = 0,
    *,
    sample_weight: Any = None,
) -> Significance:
    """Test that the unpenalized part is enough: for a cubic spline, that f is a line.

    Parameters
    ----------
    model : fitted estimator
    X, y, sample_weight
        The training data.
    statistic : {"gml", "gcv", "lmp"}, default="gml"
        Minus the log of the criterion's least value over its value at infinite `lam`; or the
        locally most powerful statistic, over its mean under the null hypothesis.
    n_simulations : int, default=999
    random_state : int, RandomState or None, default=0

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.inference import null_space_test
    >>> x = np.linspace(0, 1, 100)
    >>> y = x**2 + np.random.default_rng(0).normal(0, 0.05, 100)
    >>> null_space_test(SmoothingSpline().fit(x, y), x, y).pvalue
    0.001
    """
    null, data = _specification(model, X, y, sample_weight)
    if not null.is_additive and isinstance(null.smoothing.n_basis, str):
        null = null.with_smoothing(n_basis=_TESTED_SIZE)
    solution = _solve(replace(null, omits_penalized_parts=True), data)
    tested = np.isin(solution.ridge.normal.groups, np.arange(len(solution.penalties.lam)))
    return _test(_Spectrum.of(solution, tested), statistic, n_simulations, random_state)


@public("splinesk.inference")
def term_test(
    model: Any,
    X: Any,
    y: Any,
    term: int | str,
    statistic: str = "gml",
    n_simulations: int = 999,
    random_state: Any = 0,
    *,
    sample_weight: Any = None,
) -> Significance:
    """Test that one term of an additive model is zero, its linear part included.

    `term` is an entry of `term_names_`, or its position. The other arguments are those of
    `null_space_test`. The other terms are smoothed afresh, by GML, without this one.
    """
    view = Subject.of(model).view
    if not view.is_additive:
        raise ValueError("term_test needs a model made of terms. Use null_space_test for this one.")
    index = view.fitted.find_term(term)
    null, data = _specification(model, X, y, sample_weight)
    solution = _solve(replace(null, omitted_term=index), data)
    spectrum = _Spectrum.of(solution, solution.term_of == index)
    return _test(spectrum, statistic, n_simulations, random_state)


def _specification(model: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Specification, Data]:
    """The fitted model, with its smoothing left for GML to choose afresh, and its data."""
    subject = Subject.of(model)
    if subject.view.is_searched:
        raise ValueError(
            "No test is offered for terms that were chosen on the same rows: its p-values would be "
            "too small. Fit a PenalizedGLM with these terms_ to other rows, and test that."
        )
    data = subject.independent_data(X, y, sample_weight)
    null = subject.view.specification(data).by_gml().with_smoothing(lam=None, df=None)
    is_indirect = hasattr(subject.view.estimator, "solution") or null.indirect is not None
    reason = "for indirect observations or a nonlinear model" if is_indirect else None
    if reason := reason or subject.lacks_tests():
        raise ValueError(f"No test is offered {reason}: its size has not been measured there.")
    return replace(null, select=False), data


def _solve(null: Specification, data: Data) -> ReducedSolution:
    return cast(ReducedSolution, grow_basis(ReducedProblem.of(null, data, is_dense=True)))


@dataclass(frozen=True)
class _Spectrum:
    eigenvalues: Array
    squares: Array  # of the z that have an eigenvalue
    rest: float  # the sum of the squares of the others
    size: int  # of z
    max_df_fraction: float
    is_scale_known: bool  # then `rest` is its expected value, and does not vary

    @classmethod
    def of(cls, solution: ReducedSolution, tested: Array) -> "_Spectrum":
        """Several subspaces are weighted to the same trace, as in Wahba (1990), section 11.3."""
        ridge, normal = solution.ridge, solution.ridge.normal
        if not tested.any():
            raise ValueError("There is nothing to test: that part of the model has no columns.")
        explained = ridge.root.T @ normal.gram[:, tested]
        gram = normal.gram[np.ix_(tested, tested)] - explained.T @ explained
        score = (normal.score - normal.gram @ (ridge.coef - normal.origin))[tested]
        member = normal.membership[:, tested]
        traces = member @ np.diag(gram)
        lengths = member @ np.diag(normal.gram)[tested]
        scale = np.where(traces > 1e-13 * lengths, np.maximum(traces, 1e-300) ** -0.5, 0.0) @ member
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        size = normal.n - normal.null_dim
        keep = np.flatnonzero(values > 1e-11)[::-1][:size]
        squares = (vectors[:, keep].T @ (scale * score)) ** 2 / values[keep]
        criterion, total = solution.rule.criterion, ridge.sums.quad
        if dispersion := _dispersion(solution):
            total = dispersion * (size - len(keep)) + squares.sum()
        if ridge.sums.quad <= criterion.resolution:  # the null model fits exactly
            squares, total = 0 * squares, 1.0
        rest = max(total - squares.sum(), 0)
        is_scale_known = criterion.variance is not None and solution.dispersion is None
        return cls(values[keep], squares, rest, size, criterion.max_df_fraction, is_scale_known)

    def statistic(self, name: str, squares: Array, rest: Array) -> Array:
        """For each row of `squares`."""
        total = squares.sum(axis=1) + rest
        if not len(self.eigenvalues):
            return np.zeros(len(total))
        if name == "lmp":
            return squares @ self.eigenvalues / total * self.size / self.eigenvalues.sum()
        logs = np.arange(np.log(self.eigenvalues[-1]) - 12, np.log(self.eigenvalues[0]) + 9, 0.1)
        shrink = 1 / (1 + self.eigenvalues[:, None] / np.exp(logs))
        df = (1 - shrink).sum(axis=0)
        criterion = Criterion(name, max_df_fraction=self.max_df_fraction)
        rss, quad = (squares @ shrink**power + rest[:, None] for power in (2, 1))
        scores = criterion.score(Sums(self.size, 0, rss, df, quad, -np.log(shrink).sum(axis=0)))
        least = scores[:, df <= criterion.max_df(self.size, 0)].min(axis=1)
        return np.maximum(np.log(total / self.size / np.maximum(least, 1e-300)), 0)


def _dispersion(solution: ReducedSolution) -> float | None:
    """The dispersion by the family, since one rare event can rule the working residuals' sum.

    None for least squares with an unknown variance, where that sum gives an exact test.
    """
    family, known = solution.family, solution.rule.criterion.variance
    if known or family.is_linear:
        return solution.dispersion or known
    means = solution.fitted_means
    guess = max(solution.residuals.deviance / solution.n, 1e-300)
    found = solution.dispersion or means.dispersion(guess, 1e-300, 30)
    # Under tails heavier than the family's, its likelihood understates the variance of the score.
    return max(found, means.scatter(found).dispersion) if isinstance(family, Tweedie) else found


def _test(spectrum: _Spectrum, name: str, n_simulations: int, random_state: Any) -> Significance:
    check_choice("statistic", name, ["gml", "gcv", "lmp"])
    check_integer("n_simulations", n_simulations, 1)
    rng = check_random_state(random_state)
    rank = len(spectrum.eigenvalues)
    simulated = []
    for batch in blocks(n_simulations, 2000):
        count = batch.stop - batch.start
        rest = rng.gamma((spectrum.size - rank) / 2, 2, count)
        rest = np.full(count, spectrum.size - rank) if spectrum.is_scale_known else rest
        simulated.append(spectrum.statistic(name, rng.standard_normal((count, rank)) ** 2, rest))
    null = np.concatenate(simulated)
    observed = spectrum.statistic(name, spectrum.squares[None], np.array([spectrum.rest]))[0]
    pvalue = (1 + (null >= observed).sum()) / (1 + len(null))
    return Significance(float(observed), float(pvalue), null)
