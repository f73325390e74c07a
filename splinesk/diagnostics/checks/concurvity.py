"""A remark on concurvity: one term can imitate another, so the data barely say which does what."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from splinesk._arrays import Array
from splinesk.diagnostics.checks.fitted import Fitted
from splinesk.exceptions import Note
from splinesk.problems.exact import ExactSolution
from splinesk.problems.reduced_solution import ReducedSolution
from splinesk.terms import Front, Spline
from splinesk.terms.random import RandomTerm

_IMITATED = 0.9  # of a term's sum of squares: as a variance inflation factor, the usual 10
_VANISHED = 0.1  # a term with fewer df than this has no shape to imitate
_MOST_PAIRS = 5  # that are named


def imitated_terms(fitted: Fitted) -> Iterator[Note]:
    """Name the pairs of terms of which one, at its own smoothing, can reproduce the other."""
    solution, names, columns = fitted.solution, fitted.names, fitted.columns
    if len(names) < 2:
        return
    if isinstance(solution, ReducedSolution):
        shares = _reduced_shares(fitted, solution)
    elif isinstance(solution, ExactSolution):
        shares = _exact_shares(solution)
    else:
        return
    seasons, pairs = [], {}
    for i, j in sorted(permutations(range(len(names)), 2), key=lambda pair: -shares[pair]):
        if shares[i, j] < _IMITATED:
            break
        # An interaction overlaps its own margins by design.
        is_nested = columns[i] < columns[j] or columns[j] < columns[i]
        if is_nested or _is_jump(fitted, j):
            continue
        if _is_trend(fitted, i) and _is_season(fitted, j):
            seasons.append((i, j))
        elif (j, i) not in pairs and (j, i) not in seasons:
            pairs[i, j] = f"{names[i]!r} can imitate {shares[i, j]:.0%} of {names[j]!r}"
    for i, j in seasons:
        other = ", or use noise='ar1'" if _may_use_ar1(fitted) else ""
        text = (
            f"Concurvity: the trend {names[i]!r} is wiggly enough, with {solution.term_df[i]:.0f} "
            f"df, to imitate the season {names[j]!r}, and may hide it. Give the trend a small "
            f"n_basis, of at most one function for each cycle{other}."
        )
        yield "remark", text
    if pairs:
        more = f", and so on for {len(pairs)} pairs" if len(pairs) > _MOST_PAIRS else ""
        text = (
            f"Concurvity: {'; '.join(list(pairs.values())[:_MOST_PAIRS])}{more}. The data say "
            "little about how such a pair divides its effect, and a row that breaks the link "
            "between them may be predicted badly. Drop one of each pair, or make the first stiffer "
            "if it is a wiggly curve."
        )
        yield "remark", text


def _reduced_shares(fitted: Fitted, solution: ReducedSolution) -> Array:
    """Entry (i, j) is the share of a shape of term j that smoothing it by term i alone keeps.

    The shapes are the fitted one and, for a season, its slowest wave: a season that has been hidden
    altogether has no fitted shape.
    """
    ridge, term_of, count = solution.ridge, solution.term_of, len(fitted.names)
    gram = ridge.normal.gram  # with many levels it is no array, and cannot be centred whole
    totals = ridge.normal.intercept_rows()
    own = term_of == np.arange(count)[:, None]
    waves = np.zeros(own.shape)
    for j, term in enumerate(fitted.model.terms):
        lengths = (gram.diagonal() - (totals**2).sum(axis=0)) * own[j] * (ridge.normal.groups >= 0)
        if isinstance(term[-1], Spline) and _is_season(fitted, j) and lengths.any():
            waves[j, lengths.argmax()] = 1.0
    shapes = np.vstack([own * solution.coef * (solution.term_df > _VANISHED)[:, None], waves])
    products = shapes @ gram - shapes @ totals.T @ totals
    sizes = np.einsum("ij,ij->i", products, shapes)
    kept = np.zeros((count, len(shapes)))
    for i, each in enumerate(own):
        if not _is_random(fitted, i):  # random effects overlap anything
            centred = gram[np.ix_(each, each)] - totals[:, each].T @ totals[:, each]
            kept[i] = _explained(centred + np.diag(ridge.penalty[each]), products[:, each])
    return _ratio(kept, sizes).reshape(count, 2, count).max(axis=1)


def _exact_shares(solution: ExactSolution) -> Array:
    """The same for an exact smooth, and the unpenalized terms beside it."""
    design = solution.problem.design
    posterior, count = solution.solved.posterior, len(design.names)
    shares = np.zeros((count + 1, count + 1))
    own = design.term_of[1:][solution.identified] == np.arange(count)[:, None]
    if not own.size or not np.isfinite(posterior.coef_covariance).all():
        return shares
    centred, shapes = solution.linear_gram, own * posterior.coef
    products = shapes @ centred
    sizes = np.einsum("ij,ij->i", products, shapes)
    # The precision of the linear coefficients is what the smoother leaves of their columns.
    left = np.einsum("ij,ji->i", shapes, _solve(posterior.coef_covariance, shapes.T))
    shares[0, 1:] = _ratio(sizes - left, sizes)
    kept = (_explained(centred[np.ix_(row, row)], products[:, row]) for row in own)
    shares[1:, 1:] = [_ratio(each, sizes) for each in kept]
    return shares


def _explained(normal: Array, products: Array) -> Array:
    """u'Su for each shape u, from its products with the columns of the ridge smoother S."""
    return np.einsum("ij,ji->i", products, _solve(normal, products.T))


def _solve(matrix: Array, columns: Array) -> Array:
    """Solve with a positive matrix that may be singular, and whose columns differ in size."""
    scale = np.sqrt(np.abs(np.diag(matrix)))[:, None] + 1e-150
    unit = matrix / scale / scale.T + 1e-10 * np.eye(len(matrix))
    return np.linalg.solve(unit, columns / scale) / scale


def _ratio(kept: Array, sizes: Array) -> Array:
    return np.minimum(kept / np.where(sizes > 0, sizes, np.inf), 1.0)


def _is_random(fitted: Fitted, term: int) -> bool:
    return any(RandomTerm.of(piece, fitted.context) for piece in fitted.model.terms[term])


def _is_jump(fitted: Fitted, term: int) -> bool:
    """A curve imitates all of a jump but its edge, and the edge is what measures it."""
    if isinstance(fitted.model.terms[term][-1], Front):
        return True
    return not fitted.model.is_additive and fitted.columns[term] <= fitted.columns[0] and term > 0


def _is_trend(fitted: Fitted, term: int) -> bool:
    return any(term in terms for terms in fitted.trends.values()) and not _is_season(fitted, term)


def _is_season(fitted: Fitted, term: int) -> bool:
    return getattr(fitted.model.terms[term][-1], "period", None) is not None


def _may_use_ar1(fitted: Fitted) -> bool:
    return fitted.model.is_plain_least_squares and fitted.data.is_local
