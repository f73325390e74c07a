"""The fitted attributes by which a model is judged. They are worked out when they are read."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from splinesk.results.fit import Fit

_LABELS = {
    "deviance explained": "deviance_explained_",
    "log likelihood": "log_likelihood_",
    "AIC": "aic_",
}


def deviance_explained(model: Any) -> Any:
    """One minus the deviance over that of a model with only an intercept and the offsets."""
    return _of_each(model, "deviance_explained_", lambda fit: _read(fit.goodness)["explained"])


def log_likelihood(model: Any) -> Any:
    """Of the training rows, without the penalty. NaN where there is no likelihood."""
    return _of_each(model, "log_likelihood_", lambda fit: _read(fit.goodness)["log_likelihood"])


def aic(model: Any) -> Any:
    """Akaike's criterion, with df corrected for the choice of `lam`."""
    return _of_each(model, "aic_", _aic)


def term_pvalues(model: Any) -> Any:
    """For each term, the p-value of the hypothesis that it is zero."""
    pvalues = _of_each(model, "term_pvalues_", lambda fit: _read(fit.tests)["pvalues"].copy())
    if not pvalues.size and not hasattr(model, "term_names_"):
        raise AttributeError(f"This {type(model).__name__} has no terms, so no term_pvalues_.")
    return pvalues


def facts(model: Any) -> dict[str, Any]:
    """Those that the model has, for its summary."""
    values = {label: np.array(getattr(model, name, np.nan)) for label, name in _LABELS.items()}
    return {label: x.tolist() for label, x in values.items() if not np.isnan(x).all()}


def _of_each(model: Any, name: str, figure: Callable[[Fit], Any]) -> Any:
    """With several fits, as for classes against the rest, it has a first axis over them."""
    check_is_fitted(model)
    fits = model._fits()
    if any(fit.tests is None for fit in fits):
        raise AttributeError(
            f"This {type(model).__name__} was saved by an earlier splinesk, which did not "
            f"compute {name}. Fit it again."
        )
    return figure(fits[0]) if len(fits) == 1 else np.array([figure(fit) for fit in fits])


def _aic(fit: Fit) -> float:
    goodness = _read(fit.goodness)
    df = fit.df + _read(fit.tests)["choice_df"] + goodness["parameters"]
    # Copies multiply what a parameter gains by chance. They stay in the likelihood, so that it
    # compares with that of a model whose columns do not reveal them.
    return float(2 * (df * fit.evidence.design_effect - goodness["log_likelihood"]))


def _read(record: Any) -> dict[str, Any]:
    return record() if callable(record) else record
