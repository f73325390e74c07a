"""How often each note of `summary()` appears: on data that are right for the model, and where due.

To add a note, give `NOTES` some words that only it holds, and add cases to `FAULTY`. A case is a
function of a random generator, with its settings, that returns a fitted model. Notes that `NOTES`
does not know are counted as "other". A case may also predict, and any `ExtrapolationWarning` then
counts as a note. The report is printed as Markdown.
"""

import argparse
import warnings
from collections import Counter
from functools import partial
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from splinesk import AdditiveSpline, PartialSpline, PenalizedGLM, SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import ExtrapolationWarning
from splinesk.terms import Factor, Linear, Offset, Spline

NOTES = {
    "autocorrelated noise": "is autocorrelated",
    "noise shared by ties": "share noise",
    "hidden season": "may hide it",
    "uneven spread": "Use noise='varying'",
    "heavy tails": "use loss='student_t'",
    "concurvity": "divides its effect",
    "separation": "perfectly separated",
    "rare levels": "mostly noise",
    "rare baseline": "a rare level",
    "indicator as `by`": "as a number",
    "overdispersion": "times as much as the family allows",
    "exposure as offset": "pass its logarithm",
    "cannot identify": "Cannot identify",
    "bound on df": "ended on its bound",
    "no convergence": "did not converge",
    "interpolation": "interpolates",
    "copies of rows": "are copies of others",
    "weights by class": "depends on the class alone",
    "weights count cases": "Weights count cases",
    "diverged fit": "has diverged",
    "basis stopped growing": "has stopped growing",
    "wild prediction": "far beyond any y",
}

CURVES = {
    "line": lambda x: x,
    "sine": lambda x: np.sin(2 * np.pi * x),
    "ten waves": lambda x: np.sin(20 * np.pi * x),
    "sharp peak": lambda x: 3 * np.exp(-(((x - 0.4) / 0.02) ** 2)),
    "jump": lambda x: 2.0 * (x > 0.6),
}


def ar1(rng, n, rho):
    """Stationary noise of variance 1."""
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 100))[100:]


def fit(model, X, y, sort=None):
    """Fit to the rows as they are, or sorted by y or by a column."""
    X, y = pd.DataFrame(X), np.asarray(y)
    key = np.arange(len(y)) if sort is None else y if sort == "y" else X[sort].to_numpy()
    order = np.argsort(key, kind="stable")
    return model.fit(X.iloc[order], y[order])


def curve(rng, n, shape="sine", noise=0.3, rho=0.0, sort=None, even=False, model=SmoothingSpline):
    x = np.linspace(0, 1, n) if even else np.sort(rng.random(n))
    y, shuffled = CURVES[shape](x) + noise * ar1(rng, n, rho), rng.permutation(n)
    return fit(model(), {"x": x[shuffled]}, y[shuffled], sort)


def spoiled(rng, n, spread=1.0, outliers=0.0):
    """Noise that grows by the factor `spread` along x, with a share of the rows moved far."""
    x = rng.random(n)
    noise = rng.normal(size=n) + (rng.random(n) < outliers) * rng.uniform(6, 20, n)
    return fit(SmoothingSpline(), {"x": x}, CURVES["sine"](x) + 0.1 * spread**x * noise)


def surface(rng, side, noise, on_grid):
    x, z = np.indices((side, side)).reshape(2, -1) / side if on_grid else rng.random((2, side**2))
    y = np.sin(5 * x) * np.cos(4 * z) + np.exp(-((x - 0.3) ** 2 + (z - 0.6) ** 2) / 0.01)
    return fit(ThinPlateSpline(), {"x": x, "z": z}, y + rng.normal(0, noise, side**2), "x")


def map_as_two_curves(rng, side):
    """A map listed line by line. What an additive model misses of it is smooth along each line."""
    x, z = np.indices((side, side)).reshape(2, -1) / side
    y = np.sin(5 * x) * np.cos(4 * z) + rng.normal(0, 0.05, side**2)
    return fit(AdditiveSpline(), {"x": x, "z": z}, y)


def table(rng, n, family="gaussian", noise=0.3, sort=None, link=0.5, rho=0.0, levels=(1, 1, 1)):
    """A curve, a line and a factor. `link` is the correlation of the two numeric columns."""
    x, other = rng.normal(size=(2, n))
    z = link * x + np.sqrt(1 - link**2) * other
    codes = rng.choice(len(levels), n, p=np.divide(levels, sum(levels)))
    eta, X = np.sin(2 * x) + 0.5 * z + 0.3 * codes, {"x": x, "z": z, "g": codes.astype(str)}
    if family in ("gaussian", "partial"):
        model = PartialSpline("x") if family == "partial" else AdditiveSpline()
        return fit(model, X, eta + noise * ar1(rng, n, rho), sort)
    y = {
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta + 1)),
        "gamma": lambda: rng.gamma(4, np.exp(eta) / 4),
    }[family]()
    return fit(PenalizedGLM(family=family), X, y, sort)


def counts_in_time(rng, n, level, rho=0.0):
    t = np.linspace(0, 1, n)
    eta = level + np.sin(6 * t) + (0.5 * ar1(rng, n, rho) if rho else 0)
    return fit(PenalizedGLM(family="poisson"), {"t": t}, rng.poisson(np.exp(eta)))


def seasons(rng, period, cycles, noise=0.5, rho=0.0):
    t = np.arange(period * cycles)
    y = np.sin(3 * t / len(t)) + np.sin(2 * np.pi * t / period) + noise * ar1(rng, len(t), rho)
    return fit(AdditiveSpline([Spline("t"), Spline("t", period=period)]), {"t": t}, y)


def days(rng, count, shape="sine", noise=0.3, shared=0.0):
    day = np.repeat(np.arange(count), 10)
    y = CURVES[shape](day / count) + rng.normal(0, shared, count)[day]
    return fit(AdditiveSpline(), {"day": day}, y + rng.normal(0, noise, len(day)))


def groups(rng, size, is_modelled):
    """Rows listed group by group, each group with a level of its own."""
    group, x = np.arange(400) // size, rng.random(400)
    y = np.sin(6 * x) + rng.normal(0, 0.5, 400)[group] + rng.normal(0, 0.3, 400)
    terms = [Spline("x"), Factor("group", random=True)] if is_modelled else [Spline("x")]
    return fit(AdditiveSpline(terms), {"x": x, "group": group}, y)


def two_curves(rng, as_number):
    x, flag = rng.random(300), rng.integers(2, size=300)
    X = {"x": x, "flag": flag if as_number else flag.astype(str)}
    y = np.sin(6 * x + flag) + rng.normal(0, 0.3, 300)
    return fit(AdditiveSpline([Spline("x", by="flag")]), X, y)


def claims(rng, is_logged):
    x, exposure = rng.random(300), rng.uniform(1, 60, 300)
    X = {"x": x, "exposure": np.log(exposure) if is_logged else exposure}
    model = PenalizedGLM([Linear("x"), Offset("exposure")], "poisson")
    return fit(model, X, rng.poisson(exposure * np.exp(x - 2)))


def separated(rng, by_level):
    x, z, codes = *rng.normal(size=(2, 300)), rng.integers(4, size=300)
    y = rng.binomial(1, expit(x)) * (codes != 2) if by_level else z > 0
    return fit(PenalizedGLM(family="binomial"), {"x": x, "z": z, "g": codes.astype(str)}, y)


def rounded(rng, n, sites, step):
    """Ties in x, and a y rounded to some step, so that many rows repeat by chance."""
    x = rng.integers(sites, size=n) / sites
    y = step * np.round((np.sin(6 * x) + rng.normal(0, 0.3, n)) / step)
    return fit(SmoothingSpline(), {"x": x}, y)


def copied(rng, how, is_count=False):
    x = rng.random(200)
    y = rng.poisson(np.exp(1 + np.sin(6 * x))) if is_count else rng.normal(np.sin(6 * x), 0.3)
    rows = rng.integers(200, size=200) if how == "resampled" else np.r_[:200, :20]
    model = PenalizedGLM(family="poisson") if is_count else SmoothingSpline()
    return fit(model, {"x": x[rows]}, y[rows])


def policies(rng, n, as_weight):
    """Rare claims by whole years of age. Most policies run all year, and so tie in exposure too."""
    age, years = rng.integers(18, 80, n), np.minimum(rng.uniform(0.05, 3, n), 1)
    count = rng.poisson(years * np.exp(np.cos(age / 15) - 1.5))
    if as_weight:
        return PenalizedGLM(family="poisson").fit(age[:, None], count / years, years)
    model = PenalizedGLM([Spline("age"), Offset("years")], "poisson")
    return fit(model, {"age": age, "years": np.log(years)}, count)


def hazards(rng, n, by_period):
    """Censored lifetimes: a row for each person, or for each period that each began alive."""
    x = rng.random(n)
    life = rng.exponential(np.exp(-1.5 * x))
    if not by_period:
        model = PenalizedGLM([Spline("x"), Offset("time")], "poisson")
        return fit(model, {"x": x, "time": np.log(np.minimum(life, 1.5))}, life < 1.5)
    person, period = np.nonzero(life[:, None] > np.arange(6) / 4)
    model = PenalizedGLM([Spline("x"), Linear("period")], "binomial", "cloglog")
    return fit(model, {"x": x[person], "period": period}, life[person] < (period + 1) / 4)


def grouped(rng, sites, trials):
    """A table of counts: a row for each dose and outcome, with its cases as its weight."""
    dose = np.linspace(-2, 2, sites)
    successes = rng.binomial(trials, expit(dose))
    X, y = np.tile(dose, 2)[:, None], np.repeat([1, 0], sites)
    return PenalizedGLM(family="binomial").fit(X, y, np.r_[successes, trials - successes])


def weighted_classes(rng, weights):
    x = rng.normal(size=400)
    y = rng.binomial(1, expit(x - 2))
    weight = 0.5 / np.bincount(y)[y] * 400 if weights == "balanced" else rng.uniform(5, 15, 400)
    return PenalizedGLM(family="binomial").fit(x[:, None], y, weight)


def far_row(rng):
    """One row lies far out, and has too little weight to hold the curve down."""
    x = np.r_[rng.random(100), 12]
    y, weight = np.r_[rng.gamma(50, np.exp(x[:100]) / 50), 1], np.r_[np.ones(100), 1e-9]
    return PenalizedGLM([Linear(0)], "gamma").fit(x[:, None], y, weight)


def fast_cycle(rng, cycles):
    x = rng.random(10 * cycles)
    return fit(AdditiveSpline(), {"x": x}, rng.normal(np.sin(2 * np.pi * cycles * x), 0.3))


def new_rows(rng, family, spread, shift=0.0):
    """Predict for more rows like those of the fit, or shifted. Their x is log-normal."""
    x, new = rng.lognormal(0, spread, (2, 300))
    mean = 3 * x**0.5
    y = rng.poisson(mean) if family == "poisson" else rng.gamma(4, mean / 4)
    model = fit(PenalizedGLM(family=family), {"x": x}, y)
    model.predict(pd.DataFrame({"x": new + shift}))
    return model


def cases(function, **choices):
    """The function at every combination of the settings."""
    made = [partial(function)]
    for name, values in choices.items():
        made = [partial(case, **{name: value}) for case in made for value in values]
    return made


SIZES, NOISES = (50, 200, 2000), (0.003, 0.3)
SOUND = {
    "curves": cases(curve, n=SIZES, shape=("line", "sine"), noise=NOISES, sort=(None, "x", "y")),
    "detailed curves": cases(
        curve, n=(200, 2000), shape=("ten waves",), noise=NOISES, sort=("x",), even=(False, True)
    ),
    "peaks and jumps": cases(
        curve, n=(100, 500), shape=("sharp peak", "jump"), noise=(0.02, 0.3), even=(False, True)
    ),
    "maps": cases(surface, side=(8, 16), noise=NOISES, on_grid=(False, True)),
    "maps as two curves": cases(map_as_two_curves, side=(12, 30)),
    "partial": cases(table, n=SIZES, family=("partial",), noise=NOISES, sort=(None, "z", "y")),
    "additive": cases(table, n=SIZES, noise=NOISES, sort=("x", "g", "y")),
    "GLM": cases(table, n=(100, 1000), family=("binomial", "poisson", "gamma"), sort=("x", "y")),
    "counts in time": cases(counts_in_time, n=(100, 1000), level=(-1, 3)),
    "trend and season": cases(seasons, period=(12, 100), cycles=(3, 10), noise=(0.02, 0.5)),
    "ten rows a day": cases(days, count=(40, 100), shape=("sine", "ten waves"), noise=NOISES),
    "sorted by group": cases(groups, size=(5, 40), is_modelled=(True, False)),
    "`by` and offsets": [partial(two_curves, as_number=False), partial(claims, is_logged=True)],
    "rounded and tied": cases(rounded, n=(100, 1000), sites=(10, 60), step=(0.1, 0.5, 2)),
    "counts with exposures": cases(policies, n=(200, 2000), as_weight=(False, True)),
    "hazards": cases(hazards, n=(100, 500), by_period=(False, True)),
    "grouped binary rows": cases(grouped, sites=(6, 40), trials=(3, 50)),
    "new rows": cases(new_rows, family=("poisson", "gamma"), spread=(0.3, 1.5)),
}

FAULTY = {
    "autocorrelated noise": [
        *cases(curve, n=(100, 200, 500), rho=(0.5, 0.8), sort=("x",)),
        *cases(curve, n=(500,), rho=(0.8,), model=(AdditiveSpline,), even=(True, False)),
        partial(table, n=500, rho=0.8),
        partial(counts_in_time, n=500, level=3, rho=0.8),
    ],
    "noise shared by ties": cases(days, count=(40, 100), shared=(0.5,)),
    "hidden season": cases(seasons, period=(100,), cycles=(4,), rho=(0.8,)),
    "uneven spread": cases(spoiled, n=(100, 500), spread=(5, 20)),
    "heavy tails": cases(spoiled, n=(100, 500), outliers=(0.05,)),
    "concurvity": cases(table, n=(300,), family=("gaussian", "partial"), link=(0.99,)),
    "separation": cases(separated, by_level=(True, False)),
    "rare levels": cases(table, n=(300,), family=("gaussian", "partial"), levels=((70, 70, 1),)),
    "rare baseline": cases(table, n=(1000,), family=("gaussian", "partial"), levels=((1, 30, 30),)),
    "indicator as `by`": [partial(two_curves, as_number=True)],
    "overdispersion": [partial(counts_in_time, n=500, level=3, rho=0.1)],
    "exposure as offset": [partial(claims, is_logged=False)],
    "copies of rows": cases(copied, how=("resampled", "a tenth twice"), is_count=(False, True)),
    "weights by class": [partial(weighted_classes, weights="balanced")],
    "weights count cases": [partial(weighted_classes, weights="importance")],
    "diverged fit": [partial(far_row)],
    "basis stopped growing": cases(fast_cycle, cycles=(3000, 6000)),
    "wild prediction": [partial(new_rows, family="gamma", spread=0.3, shift=50)],
}


def describe(case):
    settings = (f"{key}={getattr(v, '__name__', v)}" for key, v in case.keywords.items())
    return f"{case.func.__name__}({', '.join(settings)})"


def count_notes(case, draws, seed):
    """In how many draws of a case each note appears."""
    rng, counts = np.random.default_rng([seed, crc32(describe(case).encode())]), Counter()
    for _ in range(draws):
        with warnings.catch_warnings(action="ignore", record=True) as caught:
            warnings.simplefilter("always", ExtrapolationWarning)
            texts = [*case(rng).summary().notes, *(str(each.message) for each in caught)]
        counts.update({next((k for k in NOTES if NOTES[k] in text), "other") for text in texts})
    return counts


def report_false_alarms(draws, seed, is_verbose):
    found = {}
    for kind, each in SOUND.items():
        counts = [count_notes(case, draws, seed) for case in each]
        found[kind] = sum(counts, Counter()), draws * len(each)
        for case, own in zip(each, counts):
            if is_verbose and own:
                print(describe(case), dict(own), flush=True)
    total = sum(fits for _, fits in found.values())
    print(f"| Note | All {total:,} sound fits | The worst kind of data |\n|---|---|---|")
    for note in [*NOTES, "other"]:
        rates = {kind: 100 * counts[note] / fits for kind, (counts, fits) in found.items()}
        overall = 100 * sum(counts[note] for counts, _ in found.values()) / total
        worst = max(rates, key=rates.get)
        print(
            f"| {note} | {overall:.2f} |" + (f" {rates[worst]:.1f}, {worst} |" if overall else " |")
        )


def report_power(draws, seed):
    print("| Note | Data | Appears |\n|---|---|---|")
    for note, each in FAULTY.items():
        for case in each:
            power = 100 * count_notes(case, draws, seed)[note] / draws
            print(f"| {note} | `{describe(case)}` | {power:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40, help="of each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list each case with a false alarm")
    options = parser.parse_args()
    report_false_alarms(options.draws, options.seed, options.verbose)
    print()
    report_power(options.draws, options.seed)
