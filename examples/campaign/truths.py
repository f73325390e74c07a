"""The columns of a problem, and the true effect of each."""

import numpy as np
from scipy import special

SPREADS = {"uniform": 0.35, "bell": 0.1, "skewed": 0.22, "tied": 0.18, "clustered": 0.15}
SHAPES = {"flat": 0.17, "linear": 0.18, "smooth": 0.48, "peaked": 0.17}


def pick(rng, shares):
    """One key of a mapping, drawn in proportion to its value."""
    weights = np.array(list(shares.values()), dtype=float)
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def ranks(rng, rows, columns, correlation):
    """Uniform columns, joined by a Gaussian copula with one correlation for every pair."""
    shared, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, columns))
    return special.ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def column(rng, spread, rank, cycles=0):
    """A column within [0, 1], and the argument of its true curve, also within [0, 1]."""
    normal = special.ndtri(0.001 + 0.998 * rank)  # within 3.1 of zero
    if spread == "bell":
        x = 0.5 + normal / 6.2
    elif spread == "skewed":
        sigma = rng.uniform(0.6, 1.5)
        x, top = np.exp(sigma * normal), np.exp(sigma * 3.1)
        if rng.random() < 0.6:  # as with incomes, the effect is smooth in the logarithm
            return x / top, np.log1p(x) / np.log1p(top)
        x = x / top
    elif spread == "tied":
        values = cycles * rng.choice([7, 12, 24]) if cycles else round(log_uniform(rng, 5, 80))
        x = np.minimum(np.floor(rank * values), values - 1) / (values - 1)
    elif spread == "clustered":
        count = rng.integers(2, 7)
        centres = (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count
        members = rng.choice(count, 2000, p=rng.dirichlet(np.full(count, 3.0)))
        cloud = centres[members] + rng.normal(size=2000) * log_uniform(rng, 0.02, 0.15) / count
        x = np.quantile((cloud - cloud.min()) / np.ptp(cloud), rank)
    else:
        x = rank
    return x, x


def curve(rng, shape, t, cycles=0):
    """A true curve at arguments from 0 to 1, of no particular size."""
    phase, centre = rng.uniform(0, 2 * np.pi), rng.uniform(0.15, 0.85)
    if shape == "flat":
        return np.zeros_like(t)
    if shape == "linear":
        return t
    if shape == "peaked":
        width = log_uniform(rng, 0.015, 0.08)
        return np.exp(-0.5 * ((t - centre) / width) ** 2) + rng.uniform(-0.5, 0.5) * t
    if shape == "detailed":
        sweep = rng.choice([0, 0, 0.4])  # a third of them speed up along the column
        wave = np.sin(2 * np.pi * cycles * t * (1 - sweep + sweep * t) + phase)
        return wave + rng.choice([0, 1, 3]) * np.sin(3 * t + 6 * centre)
    return [
        np.sin(2 * np.pi * rng.uniform(0.4, 2.5) * t + phase),
        (t - centre) ** 2,
        special.expit((t - centre) * rng.uniform(6, 25)),
        np.exp(-rng.uniform(2, 8) * t),
        np.exp(-(((t - centre) / 0.2) ** 2)) + 0.6 * np.exp(-(((t - 1 + centre) / 0.12) ** 2)),
    ][rng.integers(5)]


def surface(rng, s, t):
    """Hills and hollows over the unit square, or a twist."""
    if rng.random() < 0.35:
        return (s - rng.random()) * np.sin(rng.uniform(1, 5) * t + rng.uniform(0, 6))
    hills = rng.uniform([0.1, 0.1, 0.25, -1], [0.9, 0.9, 0.5, 1], (rng.integers(2, 5), 4))
    return sum(h * np.exp(-((s - a) ** 2 + (t - b) ** 2) / w**2) for a, b, w, h in hills)


def levels(rng, n, rows):
    """Codes for `rows` rows. Shares fall off by Zipf's law, and the first n rows hold all."""
    count = round(log_uniform(rng, 3, np.clip(n / 8, 4, 60)))
    shares = np.arange(1.0, count + 1) ** -rng.choice([0, 1, 1.5, 2])
    codes = rng.choice(count, rows, p=shares / shares.sum())
    codes[rng.choice(n, count, replace=False)] = np.arange(count)
    return rng.permutation(count)[codes], count


def standardized(values):
    return (values - values.mean()) / (values.std() or 1.0)
