"""Fit a problem by splinesk, as a user would, and record what happened."""

import signal
import time
import traceback
import warnings
from contextlib import contextmanager

import scores

from splinesk import AdditiveSpline, PenalizedGLM
from splinesk.terms import Factor, Offset, Rest, ThinPlate


class OutOfTime(BaseException):
    """Not an Exception, so that nothing in a fit can swallow it."""


def estimator(problem, **settings):
    """The default model, told only of the family and of terms that it could not guess."""
    traits = problem.traits
    named = [
        *([ThinPlate(("x0", "x1"), isotropic=True)] if traits["joint"] == "surface" else []),
        *([Factor("group", random=True)] if traits["factor"] == "random" else []),
        *([Offset("log_exposure")] if traits["weighting"] == "offset" else []),
    ]
    given = {
        "terms": [*named, Rest()] if named else None,
        "interactions": [("x0", "x1")] if traits["joint"] == "interaction" else None,
    }
    if (traits["family"], traits["link"]) == ("gaussian", "identity"):
        return AdditiveSpline(**given | settings)
    if traits["family"] == "tweedie":
        given["power"] = traits["power"]
    return PenalizedGLM(family=traits["family"], link=traits["link"], **given | settings)


def fit(problem, time_limit=None, **settings):
    """The scores of a fit. `status` is "ok", "crash" or "timeout"."""
    row = {"status": "ok", "traceback": "", "notes": [], "warnings": []}
    model = estimator(problem, **settings)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _limited(time_limit):
                model.fit(problem.X, problem.y, sample_weight=problem.weight)
            row["seconds"] = time.process_time() - start
            row |= _judge(problem, model)
        except (Exception, OutOfTime) as error:
            row.setdefault("seconds", time.process_time() - start)
            row["status"] = "timeout" if isinstance(error, OutOfTime) else "crash"
            row["traceback"] = traceback.format_exc()
    row["warnings"] = list(dict.fromkeys(f"{w.category.__name__}: {w.message}" for w in caught))
    return row


def _judge(problem, model):
    X, summary = problem.X_new, model.summary()
    eta = getattr(model, "predict_link", model.predict)(X)
    row = scores.score(problem, eta, model.predict(X), model.predict_interval(X, kind="confidence"))
    row |= {
        "df": float(model.df_),
        "basis": int(sum(summary.tables["Terms"]["basis"])),
        "notes": list(summary.notes),
    }
    if problem.X_unseen is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an unseen level is meant to warn
            limits = model.predict_interval(problem.X_unseen, kind="confidence")
        row["unseen_coverage"] = scores.coverage(problem, problem.eta_unseen, limits)
    return row


@contextmanager
def _limited(seconds):
    """Raise OutOfTime after so much processor time, where the system has such a timer."""
    if not seconds or not hasattr(signal, "SIGPROF"):
        yield
        return

    def stop(*_):
        raise OutOfTime(f"after {seconds:g} seconds")

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
