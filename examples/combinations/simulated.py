"""Awkward tables. Their held-out rows come from the same law as the others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import rankdata

from .table import Table

HELD_OUT = 2000  # a squared error then has a standard error of about 3%
ROWS = (40, 100, 200, 200, 300, 300, 500)
COLUMNS = {
    "uniform": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, rng.choice([0.7, 1.2]), n),
    "few values": lambda rng, n: rng.integers(0, rng.choice([4, 7, 24]), n).astype(float),
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.4),
    "clumps": lambda rng, n: rng.integers(0, 3, n) + rng.normal(0, 0.05, n),
}
SHAPES = (  # of a column's ranks, so that no truth explodes in a tail
    lambda u: 0 * u,
    lambda u: 3.5 * u,
    lambda u: 1.4 * np.sin(2 * np.pi * u),
    lambda u: 1.4 * np.sin(6 * np.pi * u),
    lambda u: 3.5 * np.exp(-200 * (u - 0.4) ** 2),
    lambda u: 2.0 * (u > 0.6),
    lambda u: 13 * (u - 0.5) ** 2,
)
NOISES = (
    "normal", "normal", "none", "uneven", "precise group", "outliers", "heavy tails", "skewed",
    "floor", "point mass", "rounded", "series",
)  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """The tables that an estimator takes."""

    numbers: tuple[int, ...] = (1,)  # how many such columns there may be
    labels: tuple[int, ...] = (0,)
    responses: tuple[str, ...] = ("real",)
    curves: tuple[int, ...] = (1,)  # the columns of y
    geometry: str | None = None  # "globe", "unit" for [0, 1], or "grid" for distinct values
    gaps: bool = False
    rows: tuple[int, ...] = ROWS


def pick(rng, values):
    values = list(values)
    return values[rng.integers(len(values))]


def simulate(rng, layout):
    n = pick(rng, layout.rows)
    X, traits = _columns(rng, layout, n)
    response, noise = pick(rng, layout.responses), pick(rng, NOISES)
    if noise == "series":
        X.iloc[:n] = X.iloc[:n].sort_values(X.columns[0]).to_numpy()
    weight = None
    if response == "shares" or (rng.random() < 0.1 and layout.curves == (1,)):
        weight = rng.integers(1, 12 if response == "shares" else 4, len(X)).astype(float)
    if response == "real":
        curves = [_real(rng, X, n, noise, weight) for _ in range(pick(rng, layout.curves))]
        y = np.column_stack(curves) if len(curves) > 1 else curves[0]
    else:
        noise = pick(rng, ["usual", "usual", "extreme"])
        y = RESPONSES[response](rng, X, noise == "extreme", 1 if weight is None else weight)
    if layout.gaps and rng.random() < 0.2:
        X[X.columns[0]] = X[X.columns[0]].mask(rng.random(len(X)) < 0.15)
        traits.append("gaps")
    return Table(X, y, n, response, (*traits, f"noise: {noise}"), weight)


def _columns(rng, layout, n):
    size, columns, traits = n + HELD_OUT, {}, []
    for j in range(pick(rng, layout.numbers)):
        kinds = {None: COLUMNS, "grid": ["uniform", "normal", "skewed"]}
        traits.append(pick(rng, kinds.get(layout.geometry, ["uniform"])))
        columns[f"x{j}"] = COLUMNS[traits[-1]](rng, size)
    if layout.geometry == "globe":
        reach = pick(rng, [1, 0.2])
        columns = {"x0": reach * (180 * columns["x0"] - 90), "x1": reach * 360 * columns["x1"]}
    for j in range(pick(rng, layout.labels) or int(not columns)):
        levels = min(pick(rng, [2, 3, 3, 6, 12, 30]), n // 12)
        shares = rng.dirichlet(np.full(levels, pick(rng, [2, 50])))
        columns[f"g{j}"] = np.char.add("level ", rng.choice(levels, size, p=shares).astype(str))
        traits.append(f"{levels} levels")
    return pd.DataFrame(columns), traits


def _signal(rng, X):
    """A sum of effects with a standard deviation of 1, or none at all."""
    effects = []
    for name, column in X.items():
        if name.startswith("g"):
            codes = pd.factorize(column)[0]
            effects.append(rng.normal(size=codes.max() + 1)[codes])
        else:
            effects.append(pick(rng, SHAPES)(rankdata(column) / len(X)))
    effects = [effect - effect.mean() for effect in effects]
    total = sum(effects)
    if len(effects) > 1 and rng.random() < 0.3:
        total = pick(rng, [0, 1]) * total + effects[-1] * effects[-2]
    return total / total.std() if total.std() > 1e-9 else 0 * total


def _real(rng, X, n, noise, weight):
    signal, size = _signal(rng, X), len(X)
    errors = pick(rng, [0.05, 0.3, 0.3, 1, 2]) * rng.normal(size=size)
    errors /= 1 if weight is None else np.sqrt(weight)
    place = rankdata(pd.factorize(X.iloc[:, -1], sort=True)[0], "min") / size
    match noise:
        case "none":
            return signal if signal.any() else errors
        case "uneven":
            errors *= np.exp(3 * place - 1.5)
        case "precise group":
            return np.where(place < 0.3, pick(rng, [0, 0.003]) * errors, 4 + signal + errors)
        case "outliers":
            errors += (rng.random(size) < 0.04) * 10 * errors.std() * rng.normal(1, 1, size)
        case "heavy tails":
            errors *= np.sqrt(4 / rng.chisquare(4, size))
        case "skewed":
            return np.exp(0.6 * signal + 0.6 * errors / errors.std())
        case "floor":
            return np.maximum(signal + errors, pick(rng, [-0.5, 0, 0.5]) * (signal + errors).std())
        case "point mass":
            return np.where(rng.random(size) < pick(rng, [0.2, 0.6]), 0, 3 + signal + errors)
        case "rounded":
            return np.round(signal + errors / min(1, 2 * errors.std()))
        case "series":
            for i in range(1, n):
                errors[i] = 0.6 * errors[i - 1] + 0.8 * errors[i]
    return signal + errors


def _mean(rng, X):
    return pick(rng, [0.5, 3, 50]) * np.exp(pick(rng, [0.3, 0.8]) * _signal(rng, X))


def _counts(rng, X, is_extreme, weight):
    mean = _mean(rng, X) * (rng.gamma(1.5, 1 / 1.5, len(X)) if is_extreme else 1)
    return rng.poisson(mean * weight) / weight


def _positive(rng, X, is_extreme, weight):
    shape = (1 if is_extreme else pick(rng, [4, 200])) * weight
    return _mean(rng, X) * rng.gamma(shape, 1 / shape, len(X))


def _amounts(rng, X, is_extreme, weight):
    claims = rng.poisson((0.3 if is_extreme else 2) * np.exp(0.6 * _signal(rng, X)) * weight)
    return rng.gamma(2 * claims, 50) / weight


def _shares(rng, X, is_extreme, trials):
    log_odds = 1.5 * _signal(rng, X) + is_extreme * rng.normal(size=len(X))
    return rng.binomial(trials.astype(int), expit(log_odds)) / trials


def _classes(rng, X, is_extreme, _):
    count = pick(rng, [2, 2, 2, 3])
    scores = np.column_stack([_signal(rng, X) + rng.normal(0, 0.4) for _ in range(count)])
    chances = softmax(scores * (pick(rng, [4, 100]) if is_extreme else 1), axis=1)
    codes = (rng.random((len(X), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    codes[:count] = range(count)  # fit must see every class
    return np.array(["a", "b", "c"])[codes]


RESPONSES = {
    "counts": _counts,
    "positive": _positive,
    "amounts": _amounts,
    "shares": _shares,
    "classes": _classes,
}
