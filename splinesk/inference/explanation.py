"""Each row's prediction, as a sum of named contributions."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.bases.functionals import Functionals
from splinesk.estimators.parts.additive import Additive
from splinesk.inference.subject import fitted_model, responses, transformed
from splinesk.results.class_posterior import ClassOdds
from splinesk.results.exact_posterior import ExactPosterior
from splinesk.results.mapped_posterior import MappedPosterior


@public("splinesk.inference")
def explain(model: Any, X: Any) -> dict[str, Array]:
    """What each term adds to the prediction for each row, on the link scale.

    The contributions sum to `predict`, to a GLM's `predict_link`, or to a classifier's
    `decision_function`. Each term is centred on the training rows, so it says how far it moves
    this row from the average. An offset is not centred.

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
    model, steps = fitted_model(model)
    parts = responses(model)
    first = parts[0]
    if isinstance(first._result.function, MappedPosterior):
        raise ValueError(
            f"explain needs a model that is a sum of terms, and this {type(model).__name__} is not "
            "one. To compare two of its predictions, use contrast."
        )
    X = transformed(steps, X)
    table = first._encode_for_terms(X) if isinstance(first, Additive) else first._encode(X)
    names = first._result.term_names(first._schema.names)
    each = [_contributions(part._result.function, table, len(names)) for part in parts]
    values = list(each[0] if len(each) == 1 else np.stack(each, axis=-1))
    names = [_unused_name("intercept", names), *names]
    if model is first and isinstance(odds := first._result.function, ClassOdds):
        # One class of a multinomial model predicts its log odds, of which its score is only part.
        names.append(_unused_name("other classes", names))
        values.append(odds.mean(Functionals(table)) - sum(values))
    return dict(zip(names, values, strict=True))


def _contributions(function: Any, table: Array, count: int) -> Array:
    """Shape (1 + terms, rows): the intercept, and then each centred term."""
    if isinstance(function, ExactPosterior):
        return function.contributions(table)
    if isinstance(function, ClassOdds):
        function = function.score
    terms = (function.term(j).mean(Functionals(table)) for j in range(count))
    return np.array([np.full(len(table), function.intercept), *terms])


def _unused_name(name: str, names: list[str]) -> str:
    return _unused_name(f"({name})", names) if name in names else name
