"""True nulls: each kind of term, with no effect, beside each kind of random effect."""

from itertools import product

import numpy as np
import pandas as pd

from splinesk import AdditiveSpline
from splinesk.terms import Effect, Factor, Linear, Spline, Tensor, ThinPlate

from .attempts import Attempt, watched
from .draws import spelled
from .rules import failure

GROUPS = (6, 20, 60, 400)
SUBJECT = Factor("subject", random=True)
TIME = Spline("time", n_basis=5)
# The terms of each, and its part of y, from three normal numbers for each subject.
EFFECTS = {
    "intercepts": ([SUBJECT], lambda X, a, b, c: a),
    "slopes": ([Tensor(Linear("time"), SUBJECT)], lambda X, a, b, c: a + 2 * b * (X.time - 0.5)),
    "curves": (
        [Tensor(TIME, SUBJECT)],
        lambda X, a, b, c: a + 2 * b * (X.time - 0.5) + 0.5 * c * np.sin(6 * X.time),
    ),
    "conditions": (
        [Tensor(Factor("condition"), SUBJECT)],
        lambda X, a, b, c: a + 0.7 * np.where(X.condition == "on", b, c),
    ),
}
# The last term of each is tested. Arm and age differ between subjects, and the others within.
TERMS = {
    "line": [Linear("time")],
    "curve": [TIME],
    "broken line": [Effect("dose")],
    "surface": [ThinPlate(["dose", "load"], n_basis=12)],
    "factor within": [Factor("condition")],
    "factor between": [Factor("arm")],
    "line between": [Linear("age")],
    "slope by arm": [Factor("arm"), Tensor(Linear("time"), Factor("arm"))],
    "curve by arm": [Factor("arm"), TIME, Spline("time", n_basis=5, by="arm")],
    "condition by arm": [Factor("arm"), Tensor(Factor("condition"), Factor("arm"))],
}
CELLS = list(product(GROUPS, EFFECTS, TERMS))


def null_draw(seed):
    """Consecutive seeds go through the cells in turn. Returns a cell, a model, X and y."""
    groups, effect, term = cell = CELLS[seed % len(CELLS)]
    rng, each = np.random.default_rng([seed, 2]), 8
    subject = np.repeat(np.arange(groups), each)
    X = pd.DataFrame(
        {
            "subject": subject,
            "time": np.tile(np.linspace(0, 1, each), groups),
            "condition": rng.permuted(np.tile(["on", "off"], (groups, each // 2)), axis=1).ravel(),
            "arm": np.where(subject % 2, "treated", "control"),
            "age": rng.normal(size=groups)[subject],
            "dose": rng.lognormal(size=len(subject)),
            "load": rng.random(len(subject)),
        }
    )
    if rng.random() < 0.5:  # some visits are missed
        X = X[(rng.random(len(X)) < 0.8) | (X.time == 0)]
    random, part = EFFECTS[effect]
    y = part(X, *rng.normal(size=(3, groups))[:, X.subject]) + rng.normal(0, 0.5, len(X))
    return cell, AdditiveSpline([*random, *TERMS[term]], criterion="reml"), X, np.asarray(y)


def judge_null(seed):
    (groups, effect, term), model, X, y = null_draw(seed)
    result, pvalue = Attempt(), np.nan
    with watched(result):
        pvalue = float(model.fit(X, y).term_pvalues_[-1])
    if result.is_sound and np.isnan(pvalue):
        result.error = "The p-value is NaN."
    if not result.is_sound:
        return [failure(result, f"{term} beside {groups} {effect}", is_owed=True)]
    return [{"rule": "nulls", "groups": groups, "effect": effect, "term": term, "pvalue": pvalue}]


def null_code(seed):
    """A program that makes the test of one seed."""
    return f"""\
from examples.combinations.nulls import null_draw
from splinesk import *
from splinesk.terms import *

_, _, X, y = null_draw({seed})
fitted = {spelled(null_draw(seed)[1])}.fit(X, y)
"""
