"""Differences and ratios between the predictions for two rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._checks import check_choice
from splinesk._saving import public
from splinesk.bases.fixed import AVERAGE_LEVEL
from splinesk.bases.functionals import Functionals
from splinesk.data.schema import as_level
from splinesk.estimators.view import View
from splinesk.results.differences import Differences
from splinesk.results.fitted_model import FittedModel


@public("splinesk.inference")
@dataclass(frozen=True)
class Contrast:
    """What `contrast` returns. With more than two classes, each array has a last axis for them.

    Attributes
    ----------
    estimate : ndarray of shape (n_samples,)
    std : ndarray of shape (n_samples,)
        The standard error. That of a ratio is by the delta method.
    interval : ndarray of shape (n_samples, 2)
        The limits of a ratio are those of the difference, exponentiated.
    """

    estimate: Array
    std: Array
    interval: Array


@public("splinesk.inference")
def contrast(
    model: Any,
    X: Any,
    X_reference: Any,
    level: float = 0.95,
    scale: str = "link",
    *,
    kind: str = "confidence",
    baseline_class: Any = None,
) -> Contrast:
    """The prediction at each row of X less that at a reference, with its error and interval.

    The error allows for the covariance of the two predictions, so whatever they share cancels.

    Parameters
    ----------
    model : fitted estimator
    X : array-like or data frame of shape (n_samples, n_features)
    X_reference : array-like or data frame
        One row, which serves for all the rows of X, or one row for each of them.
    level : float, default=0.95
    scale : {"link", "ratio"}, default="link"
        "link" is the difference of the linear predictors. "ratio" exponentiates it, which gives
        an odds ratio under the logit link, and a ratio of means or rates under the log link.
    kind : {"confidence", "simultaneous"}, default="confidence"
        Limits for each row by itself, or for all the rows at once.
    baseline_class : label, optional
        For a multinomial model: compare each class's log odds against this class. The default
        compares the columns of `decision_function`.

    Returns
    -------
    Contrast

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import PenalizedGLM
    >>> from splinesk.inference import contrast
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((5000, 1))
    >>> model = PenalizedGLM(family="poisson").fit(X, rng.poisson(10 * 4 ** X[:, 0]))
    >>> contrast(model, [[0.25], [0.75]], [[0.25]], scale="ratio").estimate.round(1)
    array([1., 2.])
    """
    check_choice("scale", scale, ["link", "ratio"])
    view = View.of(model)
    functions = _functions(view, baseline_class)
    pairs = Functionals(_pairs(view, X, X_reference))
    each = []
    for part, function in zip((part.fitted for part in view.parts), functions):
        df = _error_df(part, pairs.points)
        differences = Differences(function, pairs, part.context.scale, df, part.fit.df)
        limits = differences.interval(level, kind)
        each.append((differences.mean(), differences.std(), limits))
    estimate, std, limits = (a[0] if len(a) == 1 else np.stack(a, axis=-1) for a in zip(*each))
    if scale == "link":
        return Contrast(estimate, std, limits)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = np.exp(estimate)
        return Contrast(ratio, np.where(np.isinf(std), np.inf, ratio * std), np.exp(limits))


def _error_df(model: FittedModel, pairs: Array) -> float:
    """The fewest of the terms that differ. But a group's own effect is told by its own rows."""
    fit, (first, second) = model.fit, np.hsplit(pairs, 2)
    if (df := fit.error_df("term")) is None:
        return model.context.t_df
    differs = ((first != second) & ~(np.isnan(first) & np.isnan(second))).any(axis=0)
    terms = model.term_columns
    moved = [j for j, columns in enumerate(terms) if differs[columns].any()]
    groups = [c for j in moved for c in terms[j] if c in fit.random_columns]
    if not moved or (groups and (np.r_[first, second][:, groups] >= 0).all()):
        return model.context.t_df
    return float(df[moved].min())


def _functions(view: View, baseline_class: Any) -> list[Any]:
    """The posterior of each linear predictor."""
    if view.classes is None or not view.is_multinomial:
        if baseline_class is not None:
            raise ValueError("baseline_class is for a multinomial model only. Leave it out.")
        return [part.fitted.fit.function for part in view.parts]
    scores, labels = view.fitted.fit.function.scores, view.classes.tolist()
    if baseline_class is None:
        return [scores.score(k) for k in range(len(labels))]
    if baseline_class not in labels:
        raise ValueError(f"baseline_class must be one of {labels}; got {baseline_class!r}.")
    return [scores.difference(k, labels.index(baseline_class)) for k in range(len(labels))]


def _pairs(view: View, X: Any, X_reference: Any) -> Array:
    """Each encoded row beside its reference. An unseen label has the same code in both."""
    columns = [view.columns(each) for each in (X, X_reference)]
    tables = [view.schema.encode(each) for each in columns]
    if len(tables[1]) not in (1, len(tables[0])):
        raise ValueError(
            f"X_reference must have one row, or one for each of the {len(tables[0])} rows of X; "
            f"got {len(tables[1])}."
        )
    for j, field in enumerate(view.schema.fields):
        codes: dict[Any, int] = {}
        for table, own in zip(tables, columns) if field.kind == "category" else ():
            for i in np.flatnonzero(table[:, j] < AVERAGE_LEVEL):
                label = as_level(own[j].exact[i])
                table[i, j] = codes.setdefault(label, AVERAGE_LEVEL - 1 - len(codes))
    return np.hstack(np.broadcast_arrays(*tables))
