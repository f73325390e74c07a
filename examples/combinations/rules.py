"""What must hold for every fit. A rule yields findings, each with a ratio that should be near 1."""

import ast
import inspect
import re
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.base import clone

from splinesk.noise import Sources

from .attempts import attempt, watched
from .draws import is_automatic, settings
from .losses import ABSOLUTE, INTERVAL, LEVEL, own_loss
from .registry import ESTIMATORS
from .spellings import respell

FEWEST_IN_GROUP = 5  # rows to a group on average, for a table of means to be a fair rival
SCORED_INTERVALS = 300  # rows; some families simulate each interval
SURPRISE = (-np.log(0.05), -np.log(1e-4))  # p-values beyond either end lead to one conclusion
SETTING = re.compile(r"(?<![\w(])(\w+)=('\w+'|True|False|\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def judge(draw, rng):
    """All the findings on one draw."""
    first = attempt(draw.model, draw.table)
    if not first.is_sound:
        # Only its options can give an automatic estimator a reason to refuse a table.
        is_owed = is_automatic(draw.model) and not attempt(type(draw.model)(), draw.table).is_sound
        return [failure(first, "fit", is_owed and "is ambiguous" not in (first.refusal or ""))]
    loss = own_loss(first.model, draw.table)
    rules = constant, group_means, plain_model, advice, spelling
    return [found for rule in rules for found in rule(draw, first, loss, rng)]


def finding(rule, about, ratio, *attempts):
    warned = [text for each in attempts for text in each.warnings]
    return {"rule": rule, "about": about, "ratio": ratio, "warning": warned[0] if warned else None}


def failure(failed, about, is_owed=False):
    """An internal error, a refusal, or the refusal of something that should have worked."""
    outcome = "error" if failed.error else "wrong refusal" if is_owed else "refusal"
    text = failed.error or failed.refusal
    return {"rule": "refusals", "about": about, "outcome": outcome, "text": text}


def is_free(draw):
    """Whether the data, and not the user, settled the fit. Correlated noise needs its model."""
    is_series = "noise: series" in draw.table.traits
    is_modelled = "ar1" in repr(getattr(draw.model, "noise", None)).lower()
    return not draw.any_option("overrules") and (is_modelled or not is_series)


def constant(draw, first, loss, rng):
    if is_free(draw):
        ratio = loss.ratio(draw.table, first.predicted, loss.constant(draw.table))
        yield finding("constant", loss.name, ratio, first)


def group_means(draw, first, loss, rng):
    """An automatic estimator against the best table of means by one column, or by two."""
    table, given = draw.table, settings(draw.model)
    if not (is_automatic(draw.model) and is_free(draw)) or "monotonic_cst" in given:
        return
    codes = {name: pd.factorize(table.X[name], use_na_sentinel=False)[0] for name in table.X}
    if "interactions" not in given:
        pairs = combinations(codes, 2)
        codes |= {f"{a} and {b}": codes[a] * len(table.y) + codes[b] for a, b in pairs}
    rivals = {
        name: _means_by(groups, table, loss)
        for name, groups in codes.items()
        if len(set(groups[: table.n])) <= table.n / FEWEST_IN_GROUP
    }
    if rivals:
        name = min(rivals, key=lambda name: loss.rows(table, rivals[name]).mean())
        ratio = loss.ratio(table, first.predicted, rivals[name])
        yield finding("group means", f"{loss.name}, by {name}", ratio, first)


def _means_by(groups, table, loss):
    _, y, weight = table.training
    predicted = loss.constant(table).copy()
    for group in set(groups[: table.n]):
        rows = groups[: table.n] == group
        level = loss.best(y[rows], None if weight is None else weight[rows])
        predicted[groups[table.n :] == group] = level
    return predicted


def plain_model(draw, first, loss, rng):
    """A model against itself without one option that generalizes it."""
    owner = type(draw.model)
    keys = (key.partition(".") for key, option in draw.options if option.generalizes)
    names = [name for prefix, _, name in keys if prefix == owner.__name__]
    if not names or draw.any_option("overrules"):
        return
    name = names[rng.integers(len(names))]
    if isinstance(sources := getattr(draw.model, name), Sources):
        is_a_term = repr(sources.column) in repr(getattr(draw.model, "terms", None))
        if not is_a_term:  # then only the plain model has that column as a predictor
            return
    dropped = ["loss", "quantile"] if name == "loss" else [name]
    defaults = {key: inspect.signature(owner).parameters[key].default for key in dropped}
    plain = attempt(clone(draw.model).set_params(**defaults), draw.table)
    about = f"{name}={getattr(draw.model, name)!r}"
    if plain.is_sound and name == "loss" and draw.model.loss == "quantile":
        with watched(plain):
            new, _, weight = draw.table.held_out
            level = [draw.model.quantile]
            plain.predicted = plain.model.predict_quantiles(new, level, sample_weight=weight)[:, 0]
    if not plain.is_sound:
        yield failure(plain, f"without {about}")
        return
    ratio = loss.ratio(draw.table, first.predicted, plain.predicted)
    yield finding("plain model", f"{about}, {loss.name}", ratio, first)
    if name == "noise" and draw.model.loss != "quantile":
        yield from _intervals("plain model", about, draw.table, first, plain)


def _intervals(rule, about, table, ours, theirs):
    """Compare the prediction intervals of two fits."""
    table, limits = table.shortened(SCORED_INTERVALS), []
    new, _, weight = table.held_out
    for each in ours, theirs:
        with watched(each):
            limits.append(
                each.model.predict_interval(new, LEVEL, "prediction", sample_weight=weight)
            )
        if not each.is_sound:
            yield failure(each, f"intervals for {about}")
            return
    yield finding(rule, f"{about}, {INTERVAL.name}", INTERVAL.ratio(table, *limits), ours)


def advice(draw, first, loss, rng):
    """Give one setting that a note names, and look at what that note is about."""
    given = draw.model.get_params(deep=False)
    offers = [
        (note, name, ast.literal_eval(value))
        for note in first.notes
        if _is_for(draw.model, note)
        for name, value in SETTING.findall(note)[:1]
        if name in given and given[name] != ast.literal_eval(value)
    ]
    if not offers or draw.any_option("overrules"):
        return
    note, name, value = offers[rng.integers(len(offers))]
    about, table = f"{name}={value!r}", draw.table
    changes = {name: value}
    if "That needs loss='squared_error'" in note or value == "squared_error":
        changes |= {"loss": "squared_error", "quantile": 0.5}
    followed = attempt(clone(draw.model).set_params(**changes), table)
    if not followed.is_sound:
        yield failure(followed, f"advice of {about}", is_owed=True)
    elif re.search("interval|limit", note) and hasattr(first.model, "predict_quantiles"):
        if getattr(draw.model, "loss", None) != "quantile":
            yield from _intervals("advice", about, table, followed, first)
    else:
        loss = ABSOLUTE if "outliers" in note and value == "student_t" else loss
        loss = own_loss(followed.model, table) if value == "squared_error" else loss
        ratio = loss.ratio(table, followed.predicted, first.predicted)
        yield finding("advice", f"{about}, {loss.name}", ratio, followed)


def _is_for(model, note):
    """Whether a note's advice is only a setting, and not another estimator or other rows."""
    named = {name for name in ESTIMATORS if re.search(rf"\b{name}\b", note)}
    return "Sort the rows" not in note and (not named or type(model).__name__ in named)


def spelling(draw, first, loss, rng):
    """The same problem posed in another way has the same predictions, and the same tests."""
    if (found := respell(draw, rng)) is None:
        return
    name, other = found
    second = attempt(other.model, other.table)
    if not second.is_sound:
        yield failure(second, name, is_owed=True)
        return
    pair = first.predicted, second.predicted * other.unit
    ratio = max(loss.ratio(draw.table, *pair), loss.ratio(draw.table, *pair[::-1]))
    yield finding("spellings", f"{name}, {loss.name}", ratio, first, second)
    if hasattr(first.model, "term_pvalues_") and not is_automatic(draw.model):
        a, b = (_surprises(each.model) for each in (first, second))
        ratio = np.max(np.maximum(a / b, b / a), initial=1) if a.shape == b.shape else np.inf
        yield finding("spellings", f"{name}, log p-values", float(ratio), first, second)


def _surprises(model):
    pvalues = np.nan_to_num(np.ravel(model.term_pvalues_), nan=1)
    return np.sort(np.clip(-np.log(pvalues + 1e-300), *SURPRISE))
