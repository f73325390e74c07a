"""How a converged likelihood fit answers to its penalties."""

from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk.likelihoods.family import Family
from splinesk.likelihoods.links import PowerLink
from splinesk.selection.criteria import Sums
from splinesk.selection.jet import Jet
from splinesk.solvers.reduced.passes import Block, Rows, predictor
from splinesk.solvers.reduced.ridge import Ridge


@singledispatch
def converged_jets(rows: Rows, transform: Array, family: Family, name: str, ridge: Ridge) -> Sums:
    """`Ridge.jets`, with exact gradients for the sums that criterion `name` uses.

    The weights move with the coefficients, which the working problem does not know. The Hessians
    stay the working problem's, corrected on the diagonal.
    """
    member = ridge.normal.membership
    form = ridge.root if name == "gml" else ridge.factor.solve(np.diag(np.sqrt(ridge.penalty)))
    function = partial(_slopes, family, transform @ ridge.coef, transform @ form)
    by_weights, by_pearson, curvature = rows.sum(function)
    motion = -ridge.factor.solve((member * (ridge.penalty * ridge.coef)).T)  # d coef / d rho
    if np.ndim(curvature):
        excess = ridge.factor.solve(transform.T @ curvature @ transform)
        motion = np.linalg.solve(np.eye(len(excess)) + excess, motion)
    return moved_jets(ridge, name, motion, by_weights @ transform, by_pearson @ transform)


def moved_jets(
    ridge: Ridge, name: str, motion: Array, by_weights: Array, by_pearson: Array
) -> Sums:
    """From the coefficients' derivatives in the log penalties, and two gradients in those."""
    jets, own = ridge.jets(), ridge.normal.membership * ridge.u
    shrunk = np.einsum("ji,ji->j", ridge.shrunk(own), own) / ((own**2).sum(axis=1) + 1e-300)

    def moved(jet: Jet, change: Array) -> Jet:
        hessian = jet.hessian + np.diag(change * (1 - 2 * shrunk))
        return Jet(jet.value, jet.gradient + change, hessian)

    by_loss = by_pearson if name == "gcv_pearson" else -2 * ridge.penalty * ridge.coef
    target = "logdet" if name == "gml" else "df"
    changes: dict[str, Any] = {
        "rss": moved(jets.rss, by_loss @ motion - jets.rss.gradient),
        target: moved(getattr(jets, target), by_weights @ motion),
    }
    return replace(jets, **changes)


def working_slopes(family: Family, coef: Array, block: Block) -> tuple[Array, ...]:
    """Each row's derivatives of its weight, its score and its squared Pearson residual in the
    predictor, by central differences that are good to 1e-10; and the weight itself."""
    eta = predictor(coef, block)
    is_power = isinstance(family.link, PowerLink) and family.link.exponent != 0
    step = 1e-5 * (np.abs(eta) + 1e-300 if is_power else 1.0)
    up = family.working(block.y, eta + step, block.weight)
    down = family.working(block.y, eta - step, block.weight)
    weight, score, pearson = (
        (up.weight * up.residual**k - down.weight * down.residual**k) / (2 * step) for k in range(3)
    )
    return weight, score, pearson, (up.weight + down.weight) / 2


def _slopes(family: Family, coef: Array, form: Array, block: Block) -> tuple[Any, ...]:
    """The gradients of a weighted trace and of Pearson's statistic, and observed minus expected
    information."""
    weight, score, pearson, expected = working_slopes(family, coef, block)
    slopes = block.matrix.sums(np.array([weight * block.matrix.squared_lengths(form), pearson]))
    if family.is_canonical:
        return *slopes, 0.0
    excess, matrix = -score - expected, block.matrix.dense
    return *slopes, (matrix * excess) @ matrix.T
