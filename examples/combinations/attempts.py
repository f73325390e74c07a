"""One fit and its predictions, with whatever splinesk said or raised on the way."""

import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from sklearn.base import clone, is_classifier

import splinesk
from splinesk.exceptions import UnseenLevelWarning

PACKAGE = Path(splinesk.__file__).parent


@dataclass
class Attempt:
    model: object = None
    predicted: np.ndarray | None = None  # at the held-out rows; probabilities for a classifier
    warnings: list[str] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    error: str | None = None  # internal

    @property
    def is_sound(self):
        return self.refusal is None and self.error is None


def attempt(model, table):
    """Fit a copy of a model, and ask of it what a user would."""
    result = Attempt(clone(model))
    with watched(result):
        if isinstance(model, splinesk.CurveSmoother):
            result.predicted = _filled_gaps(result.model, table)
        else:
            _fit_and_read(result, table)
        if not np.isfinite(result.predicted).all():
            result.error = "A prediction is not finite."
    return result


def _fit_and_read(result, table):
    X, y, weight = table.training
    model, new = result.model.fit(X, y, sample_weight=weight), table.held_out[0]
    result.predicted = (model.predict_proba if is_classifier(model) else model.predict)(new)
    summary = model.summary()
    result.notes = summary.notes
    repr(summary)
    if np.isnan(model.predict_interval(new.iloc[:10])).any():
        result.error = "A confidence limit is NaN."


def _filled_gaps(smoother, table):
    """The held-out rows are gaps in the curves."""
    curves = np.where(np.arange(len(table.y)) < table.n, table.y.T, np.nan)
    smoother.set_params(grid=table.X.iloc[:, 0].to_numpy())
    return smoother.fit_transform(curves).T[table.n :]


@contextmanager
def watched(result):
    """Sort what a block raises and warns of into an `Attempt`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            text = f"{type(error).__name__}: {error}"
            if is_refusal(error, last):
                result.refusal = text
            else:
                result.error = f"{text} ({Path(last.filename).name}:{last.lineno})"
    for each in caught:
        if issubclass(each.category, RuntimeWarning):  # NumPy's, which tell a user nothing
            result.error = (
                result.error or f"{each.message} ({Path(each.filename).name}:{each.lineno})"
            )
        elif not issubclass(each.category, UnseenLevelWarning):  # which excuses no poor fit
            result.warnings.append(str(each.message))


def is_refusal(error, frame):
    """Whether splinesk raised an error on purpose, with a sentence for the user."""
    is_own = PACKAGE in Path(frame.filename).parents and frame.line.startswith("raise ")
    is_plain = isinstance(error, ValueError | TypeError)
    return is_own and is_plain and not isinstance(error, np.linalg.LinAlgError)
