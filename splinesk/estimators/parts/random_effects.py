"""`random_std_` and `random_effects`: the spread between levels, and each level's own effect.

They are methods of a model of terms, and of a classifier that holds several in `estimators_`.
"""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import listed
from splinesk.results.basis_posterior import BasisPosterior
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.fitted_model import FittedModel
from splinesk.results.level_posterior import LevelPosterior
from splinesk.results.parameter_posterior import ParameterPosterior
from splinesk.terms.random import RandomTerm


def random_std(self: Any) -> dict[str, Any]:
    """The standard deviation between the levels of each random intercept or slope."""
    terms, models = _random_terms(self, "random_std_"), _models(self)
    each = [[_std(model, term) for model in models] for term in terms.values()]
    return {name: std[0] if len(std) == 1 else np.array(std) for name, std in zip(terms, each)}


def random_effects(self: Any, term: str | None = None) -> dict[str, Array]:
    """Each level's effect with its standard error, on the link scale.

    The error is that of its distance from the mean of the levels. A slope is per unit of its
    column, and an intercept beside it is the effect at the middle of that column's range.

    Parameters
    ----------
    term : str, optional
        A key of `random_std_`. It may be left out if there is only one.

    Returns
    -------
    table : dict of ndarray
        "level", "effect" and "std", each of shape (n_levels,). With more than two classes the
        last two have a last axis over them.
    """
    terms = _random_terms(self, "random_effects")
    if not terms:
        raise ValueError(
            "The model has no random intercept or slope. Fit it with Factor(column, "
            "random=True), or with a Tensor of that and Linear terms."
        )
    name = next(iter(terms)) if term is None and len(terms) == 1 else term
    if not (isinstance(name, str) and name in terms):
        raise ValueError(f"term must be one of {listed(list(terms), 30)}; got {term!r}.")
    each = [_effects(model, terms[name]) for model in _models(self)]
    effect, std = each[0] if len(each) == 1 else np.stack(each, axis=-1)
    levels = self._schema.fields[terms[name].column].levels
    return {"level": np.array(levels, object), "effect": effect, "std": std}


def _models(self: Any) -> list[FittedModel]:
    return [each._fitted for each in getattr(self, "estimators_", [self])]


def _random_terms(self: Any, wanted: str) -> dict[str, RandomTerm]:
    check_is_fitted(self)
    terms = _models(self)[0].fit.random
    if terms is None:
        raise AttributeError(
            f"This {type(self).__name__} was saved by an earlier splinesk, which did not "
            f"keep what {wanted} needs. Fit it again."
        )
    return {term.name: term for term in terms}


def _std(model: FittedModel, term: RandomTerm) -> float:
    """The penalty n * lam is the variance of the noise over that of the levels.

    Where the noise is slight, a search ends once the penalty no longer moves the fit. The fitted
    effects then spread wider than it says, which at GML's minimum they never do.
    """
    if term.is_absorbed:
        return np.nan
    fit = model.fit
    penalty = fit.n * float(fit.lam[term.penalty])
    if not 0 < penalty < np.inf:
        return 0.0 if penalty else np.inf
    variance = model.context.scale / fit.evidence.excess_scatter / penalty
    if not np.isnan(fit.score):
        function = _holder(model, term)
        is_aside = isinstance(function, LevelPosterior)
        coef = function.coefficients(term) if is_aside else _in_a_basis(model, function, term)[0]
        variance = max(variance, coef @ coef / max(term.n_levels - 1, 1))
    return float(term.unit * np.sqrt(variance))


def _effects(model: FittedModel, term: RandomTerm) -> Array:
    """Two rows: the effects, and their standard errors."""
    if isinstance(function := _holder(model, term), LevelPosterior):
        coef, variance = function.coefficients(term), function.coefficient_variances(term)
    else:
        coef, variance = _in_a_basis(model, function, term)
    scaled = np.multiply(model.context.scale, variance, np.zeros(len(coef)), where=variance > 0)
    return term.unit * np.array([coef, np.sqrt(scaled)])


def _holder(model: FittedModel, term: RandomTerm) -> Any:
    """The posterior that has the term's coefficients."""
    function = model.fit.function
    if isinstance(function, ClassOdds):
        function = function.score
    if isinstance(function, ParameterPosterior):
        function = function.holder(function.predictors[0].owners[term.feature])
    if isinstance(function, LevelPosterior):
        is_aside = term.feature in [each.feature for each in function.terms]
        return function if is_aside else function.marginal()
    return function


def _in_a_basis(
    model: FittedModel, function: BasisPosterior, term: RandomTerm
) -> tuple[Array, Array]:
    """Each level's coefficient and its variance: the term's values where the multiplier is 1."""
    table = np.zeros((term.n_levels, len(model.schema.fields)))
    table[:, term.column] = np.arange(term.n_levels)
    if term.slopes:
        table[:, list(term.slopes)] = np.add(term.centres, term.unit ** (-1 / len(term.slopes)))
    feature, own = function.design.features[term.feature], function.design.slices[term.feature]
    matrix = np.zeros((feature.basis.size, term.n_levels))
    feature.basis.fill(matrix, feature.points(table))
    matrix /= term.multiplier(table)
    spread = function.root[own].T @ (matrix - matrix.mean(axis=1, keepdims=True))
    return function.coef[own] @ matrix, (spread**2).sum(axis=0)
