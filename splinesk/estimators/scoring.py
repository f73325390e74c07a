"""GCV as a scikit-learn scorer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._saving import public


@public("splinesk")
def gcv_scorer(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the `gcv_` of a fitted model, or of the last step of a `Pipeline`.

    GCV scores the data that the model was fitted to, so X, y and the weights are not read. Use
    it with ``cv=FullSample()``. Under another splitter it gives the training fold's GCV.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from splinesk import FullSample, SmoothingSpline, gcv_scorer
    >>> x = np.linspace(0, 6, 200)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> grid = {"df": [3, 9, 60]}
    >>> search = GridSearchCV(SmoothingSpline(), grid, scoring=gcv_scorer, cv=FullSample())
    >>> search.fit(x, y).best_params_
    {'df': 9}
    """
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    if isinstance(estimator, TransformedTargetRegressor):
        raise ValueError(
            "gcv_scorer cannot score a TransformedTargetRegressor: the GCV of a transformed "
            "target is in other units than y, so it would favour whichever transform shrinks y "
            "most. Use cross-validation."
        )
    check_is_fitted(estimator)
    if not hasattr(estimator, "gcv_"):
        raise ValueError(
            f"gcv_scorer needs a model with a gcv_ attribute, and {type(estimator).__name__} has "
            "none. Use cross-validation to compare it."
        )
    return -float(estimator.gcv_)


@public("splinesk")
class FullSample(BaseCrossValidator):
    """One split with every row on both sides, so that each candidate is fitted once.

    It is meant for GCV scorers. Any other score would be a training score, and reward overfitting.
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield all the row numbers, as both the training and the test set."""
        rows = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Always 1."""
        return 1
