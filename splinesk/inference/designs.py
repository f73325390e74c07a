"""Quadrature rules and experimental designs (Wahba 1990, sections 7.1 and 12.2)."""

from typing import Any

import numpy as np

from splinesk._arrays import Array, require_memory
from splinesk._checks import check_choice, check_integer
from splinesk._saving import public
from splinesk.bases.bspline import BSplineBasis
from splinesk.bases.interface import evaluate
from splinesk.data.columns import as_number, split_columns
from splinesk.data.training import Data
from splinesk.inference.subject import Subject
from splinesk.terms import Spline
from splinesk.terms.base import Term
from splinesk.terms.context import TermContext
from splinesk.terms.formula import Formula
from splinesk.terms.smooth import Smooth
from splinesk.terms.spline_bases import without_near_ties

_VAGUE = 1e4  # the prior variance of the unpenalized functions, over the kernel's


@public("splinesk.inference")
def quadrature_weights(x: Any, a: Any = None, b: Any = None, order: int = 2) -> Array:
    """Weights w such that ``w @ f(x)`` is the best estimate of the integral of f from a to b.

    The rule integrates the natural spline through the points. It is exact for polynomials of
    degree below the order, and has the least worst-case error for a given roughness.

    Parameters
    ----------
    x : array-like of shape (n,)
        In any order. Equal points share their weight.
    a, b : float or date, optional
        The default is the range of x.
    order : {1, 2, 3, 4}, default=2

    Examples
    --------
    >>> from splinesk.inference import quadrature_weights
    >>> quadrature_weights([0, 1, 2]).round(3)
    array([0.375, 1.25 , 0.375])
    """
    check_integer("order", order, 1, 4)
    table = _table(x, Formula.of(Spline(0), None)).table
    knots = np.unique(table)
    knots = without_near_ties(knots) if len(knots) > 1 else knots
    if table.shape[1] != 1 or len(knots) < max(order, 2):
        raise ValueError(f"x must be one column with at least {max(order, 2)} distinct values.")
    require_memory(6 * len(knots) ** 2, f"A rule on {len(knots):,} points", "Split the range.")
    ends = [
        [knots[i] if end is None else as_number("a and b", end)] for i, end in ((0, a), (-1, b))
    ]
    basis = BSplineBasis(knots, order)
    weights = np.diff(evaluate(basis, np.array(ends), -1))[:, 0] @ basis.cardinal()[1]
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, table[:, 0])
    return (weights / np.bincount(nearest))[nearest]


@public("splinesk.inference")
def optimal_design(model: Any, candidates: Any, n_points: int, target: str = "function") -> Array:
    """Where to observe, so as to leave the least posterior variance.

    Points are added one by one, and then exchanged until no single swap helps.

    Parameters
    ----------
    model : fitted estimator, or a smooth term
        With an estimator, the new rows join its data, with weight 1, and may repeat. With a term
        such as ``Spline(0)``, they are the only data and have no noise.
    candidates : array-like or data frame
        The rows to choose from. They also stand for the region of interest, so spread them evenly.
    n_points : int
    target : {"function", "integral"}, default="function"
        Minimize the mean variance over the candidates, or the variance of their mean.

    Returns
    -------
    rows : ndarray of int, of shape (n_points,)
        Positions in `candidates`, sorted.
    """
    check_choice("target", target, ["function", "integral"])
    describe = _prior if isinstance(model, Term) else _posterior
    covariance, noise = describe(model, candidates)
    check_integer("n_points", n_points, 1, len(covariance) if isinstance(model, Smooth) else np.inf)

    def gains(chosen: list[int]) -> Array:
        known = covariance[np.ix_(chosen, chosen)] + np.diag(noise[chosen])
        rest = covariance - covariance[:, chosen] @ np.linalg.solve(known, covariance[chosen])
        removed = (rest**2).mean(axis=0) if target == "function" else rest.mean(axis=0) ** 2
        gain = removed / (np.maximum(np.diag(rest), 0) + noise)
        gain[chosen if isinstance(model, Smooth) else []] = -np.inf
        return gain

    chosen: list[int] = []
    for _ in range(n_points):
        chosen.append(int(gains(chosen).argmax()))
    for _ in range(50):
        before = list(chosen)
        for i in range(n_points):
            gain = gains(chosen[:i] + chosen[i + 1 :])
            if gain.max() > gain[chosen[i]] * (1 + 1e-6):
                chosen[i] = int(gain.argmax())
        if chosen == before:
            break
    return np.sort(chosen)


def _posterior(model: Any, candidates: Any) -> tuple[Array, Array]:
    """The covariance at unit noise, and a new row's noise on that scale."""
    subject = Subject.of(model)
    fitted, family = subject.fitted, subject.view.likelihood
    is_plain = not (fitted.fit.noise or fitted.fit.errors) and family.n_predictors == 1
    others = "with a noise model, a loss or several predictors: a new row has no one known variance"
    if reason := subject.lacks_resampling() if is_plain else others:
        raise ValueError(f"A design is not available {reason}.")
    estimates = fitted.estimates(subject.view.functionals(candidates))
    mean, slope = family.link.inverse(estimates.mean())
    noise = family.variance(mean) / slope**2 * fitted.context.mean_weight
    noise = noise / fitted.fit.evidence.design_effect
    return estimates.unit_covariance(estimates.functionals), noise


def _prior(term: Term, candidates: Any) -> tuple[Array, Array]:
    if not isinstance(term, Smooth) or term._by() is not None or getattr(term, "operator", None):
        raise ValueError(
            "A design from a term alone needs a Spline, ThinPlate, Sphere or Kernel, with no `by` "
            "and no `operator`. For others, pass a fitted model."
        )
    context = TermContext(_table(candidates, Formula.of(term, None)), unit_range=True)
    points = context.data.table[:, [*map(context.find, term._keys())]]
    require_memory(5 * len(points) ** 2, f"A design over {len(points):,} rows", "Give fewer.")
    kernel = term._kernel(context)
    null = np.linalg.qr(kernel.null(points).T)[0]
    covariance = kernel(points, points)
    for _ in range(2):
        covariance = (covariance - null @ (null.T @ covariance)).T
    size = np.trace(covariance)
    jitter = np.full(len(points), 1e-10 * size / len(points))
    return covariance + _VAGUE * size * null @ null.T, jitter


def _table(X: Any, formula: Formula) -> Data:
    columns = split_columns(X, allow_vector=True)
    return Data.of(columns, np.zeros(len(columns[0].values)), None, formula.schema)
