"""GCV as a scikit-learn scorer."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import clone, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import check_is_fitted

from splinesk._arrays import Array
from splinesk._checks import check_integer, is_word
from splinesk._saving import public
from splinesk.data.curves import has_many_columns
from splinesk.data.training import read_numbers, read_weights
from splinesk.estimators.parts.regressor import Regressor
from splinesk.estimators.parts.wrappers import thawed, unwrapped
from splinesk.selection.criteria import plain_gcv


@public("splinesk")
def gcv_scorer(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the `gcv_` of a fitted model, which may be frozen, end a `Pipeline` or win a search.

    GCV scores the data that the model was fitted to, so X, y and the weights are not read. Use
    it with ``cv=FullSample()``. Under another splitter it gives the training fold's GCV. For
    many curves it takes their mean.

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
    estimator = unwrapped(estimator)[0]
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
            "none. Use make_gcv_scorer(), which scores any regressor."
        )
    if getattr(estimator, "shape", 0) is None and hasattr(estimator, "shape_"):
        raise ValueError(
            "gcv_scorer cannot score a negative binomial model that estimates its shape: the shape "
            "absorbs the misfit, so the deviance is about 1 a row for good and bad models alike. "
            "Give shape, or use cross-validation."
        )
    if is_word(getattr(estimator, "power", None), "auto") and hasattr(estimator, "power_"):
        raise ValueError(
            "gcv_scorer cannot score a Tweedie model that estimates its power: deviances of "
            "different powers are in different units. Give power, or use cross-validation."
        )
    return -float(np.mean(estimator.gcv_))


# Without metadata routing, a search with several scorers asks this of each one.
gcv_scorer._accept_sample_weight = lambda: True  # type: ignore[attr-defined]


@public("splinesk")
def make_gcv_scorer(n_probes: int = 20, random_state: int = 0) -> "RandomizedGCV":
    """A scorer that gives minus the GCV of any regressor, for use with ``cv=FullSample()``.

    The trace of the influence matrix is estimated by refitting to perturbed responses (Wahba
    1990, section 11.2), so each candidate costs ``n_probes + 1`` more fits. A model that knows
    its own least-squares `gcv_` is given that. Under metadata routing the scorer requests
    `sample_weight`, since GCV needs the weights of the fit.

    Parameters
    ----------
    n_probes : int, default=20
        For a linear smoother, the estimate of df has a variance of at most 2 * df / n_probes.
    random_state : int, default=0
        Every candidate meets the same probes, so that their errors largely cancel.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from splinesk import FullSample, make_gcv_scorer
    >>> grid = {"alpha": [0.1, 10]}
    >>> search = GridSearchCV(Ridge(), grid, scoring=make_gcv_scorer(), cv=FullSample())
    >>> search.fit(*load_diabetes(return_X_y=True)).best_params_
    {'alpha': 0.1}
    """
    check_integer("n_probes", n_probes, 1)
    return RandomizedGCV(int(n_probes), int(check_random_state(random_state).randint(2**31)))


@public("splinesk")
@dataclass(frozen=True)
class RandomizedGCV:
    """The scorer that `make_gcv_scorer` returns."""

    n_probes: int
    seed: int
    _weight_request: bool | str | None = field(default=True, init=False, repr=False, compare=False)

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether, or under which name, metadata routing passes weights to the scorer."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs metadata routing. Turn it on with "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        _request(sample_weight)  # refuses a bad value
        object.__setattr__(self, "_weight_request", sample_weight)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """The scorer's request for weights, as scikit-learn's routers read it."""
        return _request(self._weight_request)

    def _accept_sample_weight(self) -> bool:
        return True

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        estimator = thawed(estimator)  # whose refits would otherwise ignore y
        last = _last_step(estimator)[0]
        if not is_regressor(last):
            raise ValueError(
                f"make_gcv_scorer scores regressors, and {type(last).__name__} is not one."
            )
        if has_many_columns(y):
            raise ValueError(
                "make_gcv_scorer scores one response, and y has several columns. For a "
                "SmoothingSpline of many curves use gcv_scorer, which gives their mean."
            )
        y = read_numbers(y, "y")
        keyword = _weight_keyword(estimator)
        weight = read_weights(None if keyword is None else sample_weight, len(y))
        n = int(np.count_nonzero(weight))
        fitted = np.ravel(estimator.predict(X))
        if isinstance(last, Regressor) and last._fitted.is_least_squares:
            _require_training_rows(last._result.n == n)
            return -last.gcv_
        weights = {} if keyword is None or sample_weight is None else {keyword: weight}
        refit = partial(_refit, estimator, X, weights)
        base = refit(y, self.seed)
        # A refit may differ from the given model by chance, but not for having other rows.
        is_close = partial(np.allclose, base, rtol=0, atol=1e-6 * np.ptp(y))
        _require_training_rows(is_close(fitted) or not is_close(refit(y, self.seed // 2)))
        error = np.average((y - base) ** 2, weights=weight)
        # Steps near the noise's size suit trees too; for a linear smoother any size is exact.
        step = max(np.sqrt(error), 0.01 * y.std()) / 2 or 1.0
        probes = np.random.default_rng(self.seed).choice([-1.0, 1.0], (self.n_probes, len(y)))
        probes *= weight > 0
        df = (
            np.mean([probe @ (refit(y + step * probe, self.seed) - base) for probe in probes])
            / step
        )
        return -plain_gcv(error * n, df * (1 + 1e-9), n)


def _request(alias: bool | str | None) -> MetadataRequest:
    request = MetadataRequest(owner="RandomizedGCV")
    request.score.add_request(param="sample_weight", alias=alias)
    return request


def _weight_keyword(estimator: Any) -> str | None:
    """The keyword under which `fit` takes weights; None if routing keeps them from the model."""
    last, prefix = _last_step(estimator)
    if not get_config()["enable_metadata_routing"]:
        return f"{prefix}sample_weight"
    routing = get_routing_for_object(last)
    is_consumer = isinstance(routing, MetadataRequest)
    request = routing.fit.requests.get("sample_weight") if is_consumer else True
    if request is False:
        return None
    return request if prefix and isinstance(request, str) else "sample_weight"


def _refit(estimator: Any, X: Any, weights: dict[str, Array], y: Array, seed: int) -> Array:
    """The fitted values. Refits must differ in y alone, so whatever is random gets a seed."""
    unset = (name for name, value in estimator.get_params().items() if value is None)
    seeds = {name: seed for name in unset if name.endswith("random_state")}
    return np.ravel(clone(estimator).set_params(**seeds).fit(X, y, **weights).predict(X))


def _require_training_rows(holds: bool) -> None:
    if not holds:
        raise ValueError(
            "GCV scores the rows and weights that the model was fitted to, and these are others. "
            "Use cv=FullSample(), and give the scorer the weights that fit gets."
        )


def _last_step(estimator: Any) -> tuple[Any, str]:
    """The estimator at the end of any pipelines, and the prefix of its parameters."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        prefix = f"{prefix}{estimator.steps[-1][0]}__"
        estimator = estimator[-1]
    return estimator, prefix


@public("splinesk")
class FullSample(BaseCrossValidator):
    """One split with every row on both sides, so that each candidate is fitted once.

    It is meant for GCV scorers. Any other score would be a training score, and reward overfitting.
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield all the row numbers, as both the training and the test set."""
        n = X.shape[0] if hasattr(X, "shape") else len(X)
        if not isinstance(n, int | np.integer):
            raise ValueError(
                "scikit-learn's splitters number the rows, and this Dask collection does not know "
                "how many it has. Fit each candidate yourself, and compare their gcv_."
            )
        rows = np.arange(n)
        yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Always 1."""
        return 1
