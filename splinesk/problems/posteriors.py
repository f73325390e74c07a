"""From the coefficients of a finite basis and their covariance to the fitted functions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from splinesk._arrays import Array
from splinesk.bases.fixed import SetAside
from splinesk.likelihoods.distributional import DistributionalFamily
from splinesk.likelihoods.likelihood import Likelihood
from splinesk.likelihoods.multinomial import Multinomial
from splinesk.model.basis import ModelBasis
from splinesk.model.coefficients import Coefficients
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassScores
from splinesk.results.combined import TermSum
from splinesk.results.level_posterior import LevelPosterior
from splinesk.results.parameter_posterior import ParameterPosterior
from splinesk.solvers.covariance import Covariance


class Uncertainty(NamedTuple):
    covariance: Covariance  # at the chosen penalties
    doubts: Array  # columns that add the variance of not knowing the penalties
    rest: Array  # multiplies each feature's remainder
    wider: Covariance | None  # where not knowing the penalties of levels widens the covariance


def posterior_of(
    family: Likelihood, coefficients: Coefficients, raw: Array, means: Array, spread: Uncertainty
) -> TermSum | ClassScores | ParameterPosterior:
    """`raw` and `means` have a row for each raw function, and then for each level."""
    table = raw.reshape(len(raw), -1)
    scores = [_score(coefficients, w, table @ w, means, spread) for w in family.score_contrasts]
    if isinstance(family, DistributionalFamily):
        return ParameterPosterior(
            tuple(scores), coefficients.design.in_predictor[:-1].argmax(1), family
        )
    return ClassScores.of(scores, spread.rest) if isinstance(family, Multinomial) else scores[0]


def _score(
    coefficients: Coefficients, weights: Array, raw: Array, means: Array, spread: Uncertainty
) -> TermSum:
    """A weighted sum of the predictors. The features that it lacks keep their places, but empty."""
    design, levels, whole = coefficients.design, coefficients.levels, coefficients.design.basis
    in_predictor, count = design.in_predictor[design.owners], len(whole.features)
    is_held = in_predictor @ (weights != 0)
    features = (
        f if own else replace(f, basis=SetAside(), remainder=None)
        for f, own in zip(whole.features, is_held)
    )
    offsets = whole.offsets if weights[0] else ()
    rows = np.repeat(np.r_[True, is_held[:count]], [1, *(f.basis.size for f in whole.features)])
    basis = BasisPosterior(
        design=whole if is_held.all() else ModelBasis(tuple(features), offsets),
        coef=raw[: whole.size][rows],
        root=coefficients.raw_map(weights)[rows],
        rest=spread.rest * is_held[:count] * (weights @ weights),
        means=means[: whole.size][rows],
        owners=design.owners[: count + len(offsets)],
    )
    if levels is None:
        root = basis.root @ np.hstack([spread.covariance.basis_root, spread.doubts])
        return replace(basis, root=root, n_doubts=spread.doubts.shape[1])
    return LevelPosterior.of(
        basis=basis,
        terms=tuple(t if is_held[t.feature] else replace(t, feature=-1) for t in levels.terms),
        effects=raw[whole.size :],
        means=means[whole.size :],
        shares=levels.shares,
        joint=spread.wider or spread.covariance,
        doubts=spread.doubts,
        as_chosen=spread.wider and spread.covariance,
        mixes=tuple(weights[in_predictor[term.feature]] for term in levels.terms),
    )
