"""How a converged fit of one predictor answers to its penalties."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from splinesk._arrays import Array
from splinesk.engine.row_deviance import RowDeviance
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.links import PowerLink
from splinesk.selection.criteria import Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.reduced.passes import Block, predictor
from splinesk.solvers.reduced.ridge import Ridge, solve_ridge


def converged_jets(objective: RowDeviance, family: Family, name: str, ridge: Ridge) -> Sums:
    """`Ridge.jets`, with exact gradients for the sums that criterion `name` uses.

    The weights move with the coefficients, which the working problem does not know. The Hessians
    stay the working problem's, corrected on the diagonal.
    """
    coefficients, member = objective.coefficients, ridge.normal.membership
    variances = coefficients.row_variances(
        ridge.covariance(None if name == "gml" else ridge.penalty)
    )
    function = partial(_slopes, family, coefficients.raw(ridge.coef), variances)
    slopes, *observed = objective.rows.sum(function)
    factor = ridge.factor
    if observed:
        normal = replace(ridge.normal, gram=coefficients.gram(observed))
        with suppress(np.linalg.LinAlgError):  # short of the minimum it need not be positive
            factor = solve_ridge(normal, ridge.rhos).factor
    motion = -factor.solve((member * (ridge.penalty * ridge.coef)).T)  # d coef / d rho
    by_weights, by_pearson = (coefficients.pulled_back(each[None]) for each in slopes)
    jets, own = ridge.gml_jets() if name == "gml" else ridge.jets(), member * ridge.u
    shrunk = np.einsum("ji,ji->j", ridge.shrunk(own), own) / ((own**2).sum(axis=1) + 1e-300)

    def moved(jet: Jet, change: Array) -> Jet:
        hessian = jet.hessian + np.diag(change * (1 - 2 * shrunk))
        return Jet(jet.value, jet.gradient + change, hessian)

    if name == "gml":
        return replace(jets, logdet=moved(jets.logdet, by_weights @ motion))
    by_misfit = by_pearson if name == "gcv_pearson" else -2 * ridge.penalty * ridge.coef
    rss = moved(jets.rss, by_misfit @ motion - jets.rss.gradient)
    return replace(jets, rss=rss, df=moved(jets.df, by_weights @ motion))


def _slopes(
    family: Family, coef: Array, variances: Callable[[Block], Array], block: Block
) -> tuple[Any, ...]:
    """The gradients of a weighted trace and of Pearson's statistic; and the observed information,
    if that is not the expected. Central differences give them to 1e-10."""
    eta = predictor(coef, block)
    is_power = isinstance(family.link, PowerLink) and family.link.exponent != 0
    step = 1e-5 * (np.abs(eta) + 1e-300 if is_power else 1.0)
    up = family.working(block.y, eta + step, block.weight)
    down = family.working(block.y, eta - step, block.weight)
    weight, score, pearson = (
        (up.weight * up.residual**k - down.weight * down.residual**k) / (2 * step) for k in range(3)
    )
    vectors = np.array([weight * variances(block), pearson])
    if family.is_canonical:
        return (block.matrix.sums(vectors),)
    return block.matrix.products(-score, vectors)[::-1]


def beyond_the_quadratic(objective: RowDeviance, ridge: Ridge, dispersion: float) -> float:
    """The posterior mean of the deviance that Laplace's approximation leaves out."""
    variances = objective.coefficients.row_variances(ridge.covariance())
    raw = objective.coefficients.raw(ridge.coef)
    return objective.rows.sum(partial(_excess, objective.steering, raw, variances, dispersion))[0]


def _excess(
    family: Likelihood,
    coef: Array,
    variances: Callable[[Block], Array],
    dispersion: float,
    block: Block,
) -> tuple[float]:
    eta, variance = predictor(coef, block)[None], dispersion * np.maximum(variances(block), 0)
    near, (nodes, weights) = family.quadratic_at(block.y, eta, block.weight), hermegauss(9)
    each = [family.total_deviance(block.y, eta + z * variance**0.5, block.weight) for z in nodes]
    return (
        (np.average(each, weights=weights) - near.deviance - near.weight[0] @ variance)
        / dispersion,
    )
