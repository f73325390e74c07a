"""How much each training row matters. For a GLM these are the usual one-step approximations."""

from typing import Any

import numpy as np

from splinesk._arrays import Array
from splinesk._saving import public
from splinesk.data.training import check_length
from splinesk.inference.influence import Influence
from splinesk.inference.subject import Subject
from splinesk.likelihoods.losses import StudentT


@public("splinesk.inference")
def leverage(model: Any, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
    """The diagonal of the influence matrix, which sums to `df_`.

    Where a row has several predictors, as in a multinomial model, it is the sum over them. y is
    needed only for a `DistributionalFamily` of your own. Its observed curvature can make a row's
    leverage negative, and the sum a little less than `df_`.

    Examples
    --------
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.inference import leverage
    >>> x = [0, 1, 2, 3]
    >>> leverage(SmoothingSpline(df=2).fit(x, [1, 3, 2, 5]), x).round(2)
    array([0.7, 0.3, 0.3, 0.7])
    """
    return Influence.of(model, X, y, sample_weight).leverage


@public("splinesk.inference")
def loo_residuals(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """y minus its prediction from all the other rows, with the same penalty.

    No model is refitted (Wahba 1990, section 4.2). A row that alone determines part of the model
    cannot be predicted without it, and gets NaN. A multinomial model has a column for each class:
    1 or 0, minus its probability.
    """
    return Influence.of(model, X, y, sample_weight).loo_residuals


@public("splinesk.inference")
def cooks_distance(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """How far the fit moves when each row is left out, in the posterior's metric, per df."""
    return Influence.of(model, X, y, sample_weight).cooks_distance


@public("splinesk.inference")
def robust_weights(model: Any, X: Any, y: Any, sample_weight: Any = None) -> Array:
    """How much each row counts under ``loss="student_t"``, from 1 down to 0 for a gross outlier.

    It is ``1 / (1 + (r / c)**2)``, where r is the residual and c the width of the loss. The
    rows need not be those of the fit, so new ones can be screened too.

    Examples
    --------
    >>> import numpy as np
    >>> from splinesk import SmoothingSpline
    >>> from splinesk.inference import robust_weights
    >>> x = np.linspace(0, 3, 100)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> y[[20, 70]] += 5
    >>> model = SmoothingSpline(loss="student_t").fit(x, y)
    >>> np.flatnonzero(robust_weights(model, x, y) < 0.05)
    array([20, 70])
    """
    subject = Subject.of(model)
    fitted, errors = subject.fitted, subject.fitted.fit.errors
    if errors is None or not isinstance(errors.loss, StudentT):
        raise ValueError("robust_weights needs a model that was fitted with loss='student_t'.")
    functionals, response = subject.view.functionals(X), subject.response(y)
    check_length("y", response, len(functionals))
    scale = np.sqrt(fitted.new_noise(functionals, sample_weight))
    standardized = (response - fitted.fit.function.mean(functionals)) / scale
    return errors.loss.weights(standardized * errors.loss.scale)
