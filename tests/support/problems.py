"""Reaching the solvers without an estimator's `fit`."""


def specify(estimator, X, y, sample_weight=None):
    """The specification and the data that the estimator would hand to `fit_model`."""
    data = estimator._read_data(X, y, sample_weight)
    return estimator._specification(data), data
