"""The model inside scikit-learn's pipelines, searches and frozen estimators."""

from copy import copy
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def thawed(estimator: Any) -> Any:
    """The same estimator, except that its final step is not frozen and so could be refitted."""
    if isinstance(estimator, FrozenEstimator):
        return thawed(estimator.estimator)
    if isinstance(estimator, Pipeline):
        *before, (name, last) = estimator.steps
        estimator = copy(estimator)
        estimator.steps = [*before, (name, thawed(last))]
    return estimator


def unwrapped(estimator: Any) -> tuple[Any, list[tuple[str, Any]]]:
    """The estimator that makes the predictions, and the named transformers that X meets first."""
    steps: list[tuple[str, Any]] = []
    while True:
        estimator = thawed(estimator)
        if isinstance(estimator, Pipeline):
            *before, (_, estimator) = estimator.steps
            steps += [(name, step) for name, step in before if step not in (None, "passthrough")]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator, steps
