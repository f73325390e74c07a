"""The held-out pinball loss on real tables, beside quantile boosting and R's quantreg.

Usage: python examples/noise/quantiles.py [tuning | aside] [--no-r]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import in_r
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss

from splinesk import SplineRegressor

sys.path.append(str(Path(__file__).parents[1] / "tables"))
from tables import split

LEVELS = (0.05, 0.5, 0.95)
TABLES = {
    "tuning": "modeldata/concrete modeldata/car_prices mosaicData/SaratogaHouses ISLR/College "
    "openintro/births14 wooldridge/k401ksubs MASS/Boston modeldata/Sacramento datasets/quakes",
    "aside": "ggplot2/diamonds ISLR/Wage ISLR/Auto AER/CPS1988 Ecdat/Computers ggplot2/txhousing "
    "stevedata/gss_wages modeldata/deliveries",
}


def by_quantreg(X, y, X_new, level):
    """It takes no gaps and no unseen levels, so those are filled and rare levels pooled."""
    both = pd.concat([X, X_new], ignore_index=True)
    for name, column in both.items():
        if column.dtype == "category":
            common = X[name].value_counts().loc[lambda counts: counts >= 10].index[:20]
            column = "level " + column.astype(str).where(
                column.isin(common), str(X[name].mode()[0])
            )
        both[name] = column if column.dtype.kind not in "if" else column.fillna(X[name].median())
    both = both.loc[:, both[: len(X)].nunique() > 1]
    both.columns = [f"x{j}" for j in range(both.shape[1])]
    both = both.assign(y=np.r_[y, np.zeros(len(X_new))], train=(both.index < len(X)).astype(int))
    return in_r("quantreg", [both], level)[0][0][len(X) :]


def main(group="aside", *flags):
    print("| Table | Level | Over boosting | Over quantreg | Share below | z | Seconds |")
    print("|---|---|---|---|---|---|---|")
    ratios = {level: [] for level in LEVELS}
    for name in TABLES[group].split():
        X, y, X_new, y_new = split(name)
        for level in LEVELS:
            options = {"loss": "quantile", "quantile": level}
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):  # of unseen levels
                ours = SplineRegressor(**options).fit(X, y).predict(X_new)
            seconds = time.process_time() - start
            boosting = HistGradientBoostingRegressor(
                learning_rate=0.05, max_iter=2000, early_stopping=True, random_state=0, **options
            )
            peers = [boosting.fit(X, y).predict(X_new), ours]
            if "--no-r" not in flags:
                peers[1] = by_quantreg(X, y, X_new, level)
            own, *others = (mean_pinball_loss(y_new, p, alpha=level) for p in (ours, *peers))
            ratios[level].append(own / np.array(others))
            # Both the rows that fix the curve and those that judge it are samples.
            error = np.sqrt(level * (1 - level) * (1 / len(y) + 1 / len(y_new)))
            below = np.mean(y_new < ours)
            figures = "{:.2f} | {:.2f}".format(*ratios[level][-1])
            figures += f" | {below:.3f} | {(below - level) / error:.1f} | {seconds:.1f}"
            print(f"| {name} | {level} | {figures} |", flush=True)
    for level, each in ratios.items():
        means = np.exp(np.log(each).mean(axis=0))
        print(f"| geometric mean | {level} | {means[0]:.3f} | {means[1]:.3f} | | | |")


if __name__ == "__main__":
    main(*sys.argv[1:])
