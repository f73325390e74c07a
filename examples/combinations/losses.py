"""Held-out losses, written without splinesk, and how two of them are compared."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy
from sklearn.base import is_classifier

NEGLIGIBLE = 0.01  # of a constant's squared error: any fit with an R² above 0.99 is a good one
LEVEL = 0.8  # of the intervals that are scored
POWERS = {"poisson": 1, "quasi_poisson": 1, "gamma": 2, "inverse_gaussian": 3}


@dataclass(frozen=True)
class Loss:
    name: str
    of: Callable  # (y, prediction) -> a loss for each row
    best: Callable  # (y, weight) -> the best constant prediction
    negligible: float = NEGLIGIBLE

    def rows(self, table, predicted):
        _, y, weight = table.held_out
        with np.errstate(all="ignore"):
            losses = np.nan_to_num(self.of(y, predicted), nan=1e300, posinf=1e300)
        losses = np.minimum(losses, 1e100).reshape(len(y), -1).mean(axis=1)
        return losses if weight is None else losses * weight / weight.mean()

    def constant(self, table):
        level = self.best(*table.training[1:])
        return np.broadcast_to(level, (len(table.y) - table.n, *np.shape(level)))

    def ratio(self, table, predicted, reference):
        """One loss over another; but 1 where it is within two standard errors of that other."""
        ours, theirs = self.rows(table, predicted), self.rows(table, reference)
        least = self.negligible * self.rows(table, self.constant(table)).mean() + 1e-300
        ratio = max(ours.mean(), least) / max(theirs.mean(), least)
        # The error of the paired differences would let one wild prediction excuse itself.
        is_clear = ours.mean() > theirs.mean() + 2 * theirs.std() / np.sqrt(len(theirs))
        return float(ratio if is_clear else min(ratio, 1))


def _mean(y, weight):
    return np.average(y, axis=0, weights=weight)


def _quantile(y, weight, level):
    repeats = 1 if weight is None else weight.astype(int)
    return np.quantile(np.repeat(y, repeats, axis=0), level, axis=0)


def pinball(level):
    """At two levels, it is the interval score of Gneiting and Raftery (2007), up to a factor."""

    def of(y, predicted):
        gap = (y[:, None] if np.ndim(level) else y) - predicted
        return np.maximum(level * gap, (level - 1) * gap)

    name = "interval score" if np.ndim(level) else f"pinball loss at {level:g}"
    return Loss(name, of, lambda y, weight: _quantile(y, weight, level), NEGLIGIBLE**0.5)


SQUARED = Loss("squared error", lambda y, predicted: (y - predicted) ** 2, _mean)
ABSOLUTE = pinball(0.5)
INTERVAL = pinball((1 + np.array([-LEVEL, LEVEL])) / 2)


def _tweedie(power):
    def of(y, predicted):
        mean = np.maximum(predicted, 1e-6 * y.mean())
        if power == 1:
            return xlogy(y, y / mean) - y + mean
        if power == 2:
            return y / mean - np.log(y / mean) - 1
        a, b = 1 - power, 2 - power
        return y**b / (a * b) - y * mean**a / a + mean**b / b

    return of


def _negative_binomial(shape):
    def of(y, predicted):
        mean = np.maximum(predicted, 1e-6 * y.mean())
        return xlogy(y, y / mean) - (y + shape) * np.log((y + shape) / (mean + shape))

    return of


def _binomial(y, predicted):
    p = np.clip(predicted, 1e-12, 1 - 1e-12)
    return xlogy(y, y / p) + xlogy(1 - y, (1 - y) / (1 - p))


def _log_loss(model, table):
    classes = model.classes_
    factors = np.ones(len(classes))
    if model.class_weight == "balanced":
        _, y, weight = table.training
        factors = 1 / _mean(y[:, None] == classes, weight)

    def of(y, predicted):
        return -((y[:, None] == classes) * np.log(np.maximum(predicted, 1e-12))) @ factors

    def best(y, weight):  # as if each class had been seen half a time more
        shares = (_mean(y[:, None] == classes, weight) + 0.5 / len(y)) * factors
        return shares / shares.sum()

    return Loss("log loss", of, best, NEGLIGIBLE**0.5)


def own_loss(model, table):
    """What a fitted model set out to minimize. Student's t is judged by its absolute error."""
    if is_classifier(model):
        return _log_loss(model, table)
    if getattr(model, "loss", "squared_error") != "squared_error":
        return pinball(model.quantile)
    match getattr(model, "family", "gaussian"):
        case "gaussian" | "normal":
            return SQUARED
        case "binomial":
            return Loss("deviance", _binomial, _mean)
        case "negative_binomial":
            return Loss("deviance", _negative_binomial(model.shape_), _mean)
        case family:
            return Loss("deviance", _tweedie(POWERS.get(family) or model.power_), _mean)
