"""Wahba (1983): the coverage of Bayesian intervals, in Tables 1 and 2 and on Franke's surface."""

import argparse
import warnings

import numpy as np
from scipy.stats import beta

from splinesk import SmoothingSpline, ThinPlateSpline
from splinesk.exceptions import SmoothingWarning

CASES = {  # mixtures of beta densities: weight, p, q
    1: [(1 / 3, 10, 5), (1 / 3, 7, 7), (1 / 3, 5, 10)],
    2: [(0.6, 30, 17), (0.4, 3, 11)],
    3: [(1 / 3, 20, 5), (1 / 3, 12, 12), (1 / 3, 7, 30)],
}
SIZES = (128, 64, 32)
TABLE_2 = {  # for each sigma, a row for each case and a column for each size
    0.0125: [(97.42, 95.94, 86.87), (96.88, 80.31, 31.56), (96.09, 91.25, 12.19)],
    0.025: [(97.11, 96.41, 85.94), (97.42, 72.66, 67.19), (96.72, 92.97, 74.06)],
    0.05: [(96.64, 95.16, 74.06), (96.56, 94.06, 82.81), (95.16, 92.66, 65.63)],
    0.1: [(94.92, 92.97, 96.56), (95.55, 97.03, 92.19), (97.27, 90.31, 87.81)],
    0.2: [(94.14, 97.03, 91.25), (95.86, 98.91, 90.00), (96.56, 93.12, 82.19)],
}


def sample(case, n, sigma, draws):
    x = np.arange(1, n + 1) / n
    truth = sum(w * beta.pdf(x, p, q) for w, p, q in CASES[case])
    rng = np.random.default_rng([case, n, round(1 / sigma)])
    return x, truth, truth + rng.normal(0, sigma, (draws, n))


def covered(model, X, truth):
    low, high = model.predict_interval(X).T
    return 100 * np.mean((low <= truth) & (truth <= high))


def table_1(draws):
    x, truth, ys = sample(2, 64, 0.1, draws)
    # With a noise variance of 1, the posterior covariance at the data is the influence matrix.
    fixed = [
        SmoothingSpline(period=1, lam=lam, noise_variance=1) for lam in np.logspace(-9, -4, 61)
    ]
    influence = np.array([model.fit(x, truth).predict(x, return_cov=True)[1] for model in fixed])
    rows = []
    for y in ys:
        model = SmoothingSpline(period=1).fit(x, y)
        error = model.predict(x) - truth
        best = min(np.mean(error**2), np.mean((influence @ y - truth) ** 2, axis=1).min())
        known_std = 0.1 * model.predict(x, return_std=True)[1] / np.sqrt(model.noise_variance_)
        rows.append(
            [
                np.mean(error**2) / best,
                model.noise_variance_ / np.mean((y - truth) ** 2),
                100 * np.mean(abs(error) <= 1.96 * known_std),
                covered(model, x, truth),
            ]
        )
    print("Table 1: case 2, n = 64, sigma = 0.1; mean (standard deviation)")
    names = ["inefficiency", "variance ratio", "coverage, sigma known", "coverage"]
    paper = ["1.049 (0.042)", "0.97 (0.09)", "96.72 (2.75)", "97.03 (3.24)"]
    for name, theirs, ours in zip(names, paper, np.transpose(rows)):
        print(f"{name:22} paper {theirs:14} ours {ours.mean():.3f} ({ours.std():.3f})")


def study(model, case, n, sigma, draws):
    """The mean coverage and its standard error."""
    x, truth, ys = sample(case, n, sigma, draws)
    coverage = [covered(model.fit(x, y), x, truth) for y in ys]
    return np.mean(coverage), np.std(coverage) / np.sqrt(draws)


def textbook(case, sigma, draws):
    """Plain GCV at n = 32: coverage with Student's t, with the paper's 1.96, and collapses."""
    x, truth, ys = sample(case, 32, sigma, draws)
    rows = []
    for y in ys:
        model = SmoothingSpline(period=1, max_df_fraction=1.0).fit(x, y)
        mean, std = model.predict(x, return_std=True)
        normal = 100 * np.mean(abs(mean - truth) <= 1.96 * std)
        rows.append([covered(model, x, truth), normal, 100 * (model.df_ > 31)])
    return np.mean(rows, axis=0)


def table_2(draws):
    print("\nTable 2: coverage of 95% intervals, ours (paper)")
    print(" sigma case       n = 128        n = 64        n = 32  non-periodic  textbook: t, 1.96")
    default, natural, plain = [], [], []
    for sigma, block in TABLE_2.items():
        for case, paper in zip(CASES, block):
            default += [study(SmoothingSpline(period=1), case, n, sigma, draws) for n in SIZES]
            natural.append(study(SmoothingSpline(), case, 32, sigma, max(draws // 3, 1)))
            plain.append(textbook(case, sigma, draws))
            cells = "".join(f"{a[0]:7.1f} ({b:4.1f})" for a, b in zip(default[-3:], paper))
            cells += f"{natural[-1][0]:14.1f}{plain[-1][0]:13.1f}{plain[-1][1]:6.1f}"
            print(f"{sigma:6} {case:4}{cells}")
    for name, results in {"default": default, "non-periodic": natural}.items():
        coverage, error = np.transpose(results)
        print(
            f"{name}: {coverage.min():.1f} to {coverage.max():.1f}, "
            f"{np.sum((coverage >= 90) & (coverage <= 98))} of {len(coverage)} within 90 to 98, "
            f"standard errors up to {error.max():.1f}"
        )
    print(f"textbook: df exceeds n - 1 in {np.mean(plain, axis=0)[2]:.1f}% of samples")


def franke(draws):
    side = (np.arange(13) + 0.5) / 13
    X = np.array([(a, b) for a in side for b in side])
    u, v = 9 * X.T
    truth = (
        0.75 * np.exp(-((u - 2) ** 2 + (v - 2) ** 2) / 4)
        + 0.75 * np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
        + 0.5 * np.exp(-((u - 7) ** 2 + (v - 3) ** 2) / 4)
        - 0.2 * np.exp(-((u - 4) ** 2) - (v - 7) ** 2)
    )
    ys = truth + np.random.default_rng(0).normal(0, 0.03, (draws, len(X)))
    ours = [covered(ThinPlateSpline().fit(X, y), X, truth) for y in ys]
    print(f"\nFranke's surface: paper 95.85, ours {np.mean(ours):.1f} ({np.std(ours):.1f})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="non-periodic fits take a third")
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", SmoothingWarning)  # at n = 32 many fits end on the bound
    table_1(draws)
    table_2(draws)
    franke(draws)
