"""Each row's prediction, as a sum of named contributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.estimators.view import View
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.combined import Combined
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.mapped_posterior import MappedPosterior
from splinesk.results.parameter_posterior import ParameterPosterior


@public("splinesk.inference")
def explain(model: Any, X: Any) -> dict[str, Array]:
    """What each term adds to the prediction for each row, on the link scale.

    The contributions sum to `predict`, to a GLM's `predict_link`, or to a classifier's
    `decision_function`. Each term is centred on the training rows, so it says how far it moves
    this row from the average. An offset is not centred. Of a `DistributionalSpline` they are the
    terms of the first parameter. If the family has a `mean` of its own, "other parameters" holds
    whatever takes their sum to `predict_link`.

    Parameters
    ----------
    model : fitted estimator
    X : array-like or data frame of shape (n_samples, n_features)

    Returns
    -------
    contributions : dict of ndarray of shape (n_samples,)
        "intercept" first, and then each term by its name, ready for `pandas.DataFrame`. If a term
        is itself named "intercept", the first key is "(intercept)". With more than two classes
        each array has shape (n_samples, n_classes).

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import AdditiveSpline
    >>> from splinesk.inference import explain
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> model = AdditiveSpline().fit(X, X[:, 0] ** 2 + X[:, 1])
    >>> parts = explain(model, X)
    >>> list(parts), np.allclose(sum(parts.values()), model.predict(X))
    (['intercept', 'x0', 'x1'], True)
    """
    view = View.of(model)
    functions = [part.fitted.fit.function for part in view.parts]
    if isinstance(function := functions[0], MappedPosterior):
        raise ValueError(
            f"explain needs a model that is a sum of terms, and this {view.name} is not "
            "one. To compare two of its predictions, use contrast."
        )
    at, names = view.functionals(X, for_terms=True), view.fitted.term_names
    terms: Sequence[int] = range(len(names))
    if isinstance(function, ParameterPosterior):
        terms = np.flatnonzero(function.term_predictors == 0).tolist()
    each = [_contributions(own, at.points, terms) for own in functions]
    values = list(each[0] if len(each) == 1 else np.stack(each, axis=-1))
    names = [_unused_name("intercept", names), *(names[j] for j in terms)]
    if len(functions) == 1 and isinstance(function, Combined) and len(function.functions) > 1:
        # The terms are those of one score or parameter, and the prediction depends on others too.
        others = "other classes" if view.is_multinomial else "other parameters"
        names.append(_unused_name(others, names))
        values.append(function.mean(at) - sum(values))
    return dict(zip(names, values, strict=True))


def _contributions(function: Any, table: Array, terms: Sequence[int]) -> Array:
    """Shape (1 + terms, rows): the intercept, and then each centred term."""
    if isinstance(function, ExactPosterior):
        return function.contributions(table)
    if isinstance(function, ClassOdds):
        function = function.score
    values = (function.term(j).mean(Functionals(table)) for j in terms)
    return np.array([np.full(len(table), function.intercept), *values])


def _unused_name(name: str, names: list[str]) -> str:
    return _unused_name(f"({name})", names) if name in names else name
