"""Realistic problems with a known truth: `draw(seed)` gives one, the same each time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import responses
import truths
from truths import log_uniform, pick

NEW_ROWS = 1000
SIZES = {(30, 100): 0.24, (100, 400): 0.34, (400, 2000): 0.28, (2000, 10_000): 0.105}
SIZES[10_000, 30_000] = 0.035
UNSEEN = "unseen"
EVENTS_PER_COLUMN = 6  # with fewer, nobody would fit a curve
INFORMATION_PER_CYCLE = 15  # a cycle takes 3 or 4 df; with less than this, it is lost in noise


@dataclass(frozen=True)
class Problem:
    """Training rows, new rows, and the truth at the new rows.

    The columns of X are x0, x1, ..., then perhaps `group` and `log_exposure`. New rows have an
    exposure of 1. `X_unseen` is `X_new` with each row in a level of its own that was not seen.
    """

    traits: dict
    X: pd.DataFrame
    y: np.ndarray
    weight: np.ndarray | None
    X_new: pd.DataFrame
    eta_new: np.ndarray
    X_unseen: pd.DataFrame | None
    eta_unseen: np.ndarray | None
    curves: dict  # each column's true curve at the training rows, on the link scale
    information: np.ndarray  # Fisher's, of each training row about its linear predictor

    @property
    def mean_new(self):
        return responses.to_mean(self.traits["link"], self.eta_new)


def draw(seed):
    """The problem of a seed. One that its rows cannot support is drawn again, in its family."""
    rng = np.random.default_rng(seed)
    family = pick(rng, responses.FAMILIES)
    link = pick(rng, responses.LINKS[family])
    while True:
        problem = _build(rng, {"seed": seed} | _draw_traits(rng, family, link))
        if _is_supported(problem.traits):
            return problem


def _is_supported(traits):
    has_events = traits["events"] >= EVENTS_PER_COLUMN * traits["columns"]
    return has_events and traits["detail_information"] >= INFORMATION_PER_CYCLE * traits["cycles"]


def _draw_traits(rng, family, link):
    n = round(log_uniform(rng, *pick(rng, SIZES)))
    columns = min(pick(rng, {1: 0.3, 2: 0.27, 3: 0.2, 4: 0.14, 5: 0.09}), n // 15)
    factor = pick(rng, {"none": 0.68, "fixed": 0.16, "random": 0.16}) if columns > 1 else "none"
    numeric = columns - (factor != "none")
    joint = "none"
    if numeric > 1 and n >= 120:
        joint = pick(rng, {"none": 0.78, "interaction": 0.13, "surface": 0.09})
    shapes = [pick(rng, truths.SHAPES) for _ in range(numeric)]
    spreads = [pick(rng, truths.SPREADS) for _ in range(numeric)]
    cycles = 0
    if joint == "surface":  # the coordinates of a map
        shapes[:2] = ["surface"] * 2
        spreads[:2] = [pick(rng, {"uniform": 2, "bell": 1, "clustered": 1})] * 2
    elif joint == "none" and n >= 120 and rng.random() < 0.22:
        # The peer's cost limits the detail: more so where it must iterate, or has many rows.
        most = (60 if (family, link) == ("gaussian", "identity") else 24) / (1 + (n > 5000))
        cycles = round(log_uniform(rng, 6, min(n / 14, most)))
        shapes[0], spreads[0] = "detailed", pick(rng, {"uniform": 4, "tied": 3, "bell": 1})
    has_events = family == "binomial" or (
        family in (*responses.COUNTS, "tweedie") and link == "log"
    )
    return {
        "family": family,
        "link": link,
        "n": n,
        "columns": columns,
        "factor": factor,
        "joint": joint,
        "shapes": "+".join(shapes),
        "spreads": "+".join(spreads),
        "cycles": cycles,
        "correlation": pick(rng, {0.0: 0.6, 0.5: 0.14, 0.8: 0.14, 0.95: 0.12}) * (numeric > 1),
        "rare": bool(has_events and n >= 400 and rng.random() < 0.45),
        "weighting": _draw_weighting(rng, family, link),
    }


def _draw_weighting(rng, family, link):
    if family == "binomial":
        return pick(rng, {"none": 0.6, "trials": 0.4})
    if family not in (*responses.COUNTS, "tweedie"):
        return pick(rng, {"none": 0.87, "precision": 0.13})
    # A weight on a negative binomial row has no agreed meaning, and an offset needs the log link.
    as_weight, as_offset = family != "negative_binomial", link == "log"
    return pick(rng, {"none": 0.55, "exposure": 0.22 * as_weight, "offset": 0.23 * as_offset})


def _draw_columns(rng, traits, rows):
    """The numeric columns, the true curve of each, and the effect that the first two share."""
    shapes, spreads = traits["shapes"].split("+"), traits["spreads"].split("+")
    ranks = truths.ranks(rng, rows, len(shapes), traits["correlation"])
    X, curves, arguments = {}, {}, []
    for j, (shape, spread) in enumerate(zip(shapes, spreads)):
        cycles = traits["cycles"] * (shape == "detailed")
        x, t = truths.column(rng, spread, ranks[:, j], cycles)
        arguments.append(t)
        if shape != "surface" or j == 0:  # a map has one unit
            unit, origin = log_uniform(rng, 0.1, 1e4), rng.choice([0, 0, -0.5, 20])
        X[f"x{j}"] = unit * (origin + x)
        if shape != "surface":
            values = truths.curve(rng, shape, x if shape == "linear" else t, cycles)
            size = rng.choice([-1, 1]) * (1.5 if cycles else log_uniform(rng, 0.3, 1))
            curves[f"x{j}"] = size * truths.standardized(values)
    joint = np.zeros(rows)
    if traits["joint"] != "none":
        joint = rng.uniform(0.4, 1) * truths.standardized(truths.surface(rng, *arguments[:2]))
    return pd.DataFrame(X), curves, joint


def _draw_sizes(rng, weighting, n):
    """Each row's trials, precision or exposure."""
    if weighting == "trials":
        return np.ceil(log_uniform(rng, 3, 300) ** rng.random(n))
    if weighting == "precision":
        return np.ceil(30 ** rng.random(n))
    return np.ones(n) if weighting == "none" else 10 ** rng.uniform(-3, 1, n)


def _build(rng, traits):
    n, family, link = traits["n"], traits["family"], traits["link"]
    rows = n + NEW_ROWS
    X, curves, joint = _draw_columns(rng, traits, rows)
    signal = joint + sum(curves.values())
    has_factor, count, rarest = traits["factor"] != "none", 0, 0
    if has_factor:
        codes, count = truths.levels(rng, n, rows)
        effects = log_uniform(rng, 0.2, 1) * rng.normal(size=count + NEW_ROWS)
        X["group"], rarest = [f"g{code}" for code in codes], np.bincount(codes[:n]).min()
        signal = np.concatenate([signal + effects[codes], signal[n:] + effects[count:]])

    level = responses.draw_level(rng, family, traits["rare"])
    reach = np.abs(signal).max() or 1.0
    eta = responses.draw_predictor(rng, family, link, level, signal / reach)
    gain = np.ptp(eta) / (np.ptp(signal) or 1.0)
    mean = responses.to_mean(link, eta[:n])
    noise = responses.draw_noise(rng, family, mean, level, traits["rare"])

    sizes = _draw_sizes(rng, traits["weighting"], n)
    weight, exposure = sizes, np.ones(n)
    if traits["weighting"] == "offset":
        weight, exposure = exposure, weight
        X["log_exposure"] = np.concatenate([np.log(exposure), np.zeros(NEW_ROWS)])
    y = noise.draw(rng, mean * exposure, weight)
    step = 1e-6 * (np.abs(eta[:n]).max() or 1.0)
    slope = exposure * (responses.to_mean(link, eta[:n] + step) - mean) / step
    information = weight * slope**2 / np.maximum(noise.variance(mean * exposure), 1e-300)

    curves = {name: gain * values[:n] for name, values in curves.items()}
    measured = {
        "power": noise.power,
        "dispersion": noise.dispersion,
        "shape": noise.shape,
        "levels": count,
        "rarest_level": int(rarest),
        "events": int(min((y != 0).sum(), (y != 1).sum() if family == "binomial" else n)),
        "snr": float(information.mean() * eta[:n].var()),
        "detail_information": _detail_information(traits, X, curves, information),
    }
    X_new = X[n:].reset_index(drop=True)
    return Problem(
        traits | measured,
        X[:n],
        y,
        None if traits["weighting"] in ("none", "offset") else weight,
        X_new,
        eta[n:rows],
        X_new.assign(group=UNSEEN) if has_factor else None,
        eta[rows:] if has_factor else None,
        curves,
        information,
    )


def _detail_information(traits, X, curves, information):
    """The squared size of the cycles, without their trend, in standard errors."""
    if not traits["cycles"]:
        return 0.0
    x, values = X["x0"].to_numpy()[: traits["n"]], curves["x0"]
    return float(information @ (values - np.polynomial.Polynomial.fit(x, values, 3)(x)) ** 2)
