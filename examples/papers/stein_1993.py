"""Stein (1993), Table 3: periodic splines whose order is estimated, by GML and by GCV."""

import argparse
import warnings

import numpy as np

from splinesk import SmoothingSpline
from splinesk.exceptions import SmoothingWarning

# For n and a: the median error by GML and GCV, the mean error by each, the percentage of samples
# in which GML does better, and GML's median theta_2, which is twice the order.
TABLE_3 = {
    (100, 0): (0.1541, 0.1087, 0.2939, 0.2183, 33, 1.72),
    (100, 1): (0.0917, 0.1004, 0.1003, 0.1394, 78, 4.20),
    (100, 2): (0.0951, 0.0997, 0.1019, 0.1276, 63, 5.59),
    (400, 0): (0.0345, 0.0352, 0.0364, 0.0376, 54, 2.69),
    (400, 1): (0.0315, 0.0350, 0.0332, 0.0365, 81, 3.96),
    (400, 2): (0.0318, 0.0352, 0.0334, 0.0365, 69, 4.84),
    (1600, 0): (0.0117, 0.0125, 0.0121, 0.0131, 70, 3.18),
    (1600, 1): (0.0113, 0.0124, 0.0117, 0.0130, 83, 3.98),
    (1600, 2): (0.0115, 0.0125, 0.0118, 0.0129, 74, 4.69),
}
ROW = "{:8.4f}{:8.4f}{:8.4f}{:8.4f}{:10.0f}{:9.2f}"


def fit(criterion, x, y, truth):
    model = SmoothingSpline(order="auto", period=1, criterion=criterion).fit(x, y)
    return np.mean((model.predict(x) - truth) ** 2), 2 * model.order_


def main(draws):
    print(f"{'':18}{'median error':>16}{'mean error':>16}")
    print(f"{'':18}     GML     GCV     GML     GCV  GML wins  theta_2")
    for (n, a), paper in TABLE_3.items():
        x = np.arange(n) / n
        truth = 3 * np.pi**2 * (x**2 - x + 1 / 6) + 3 * (a - 1) * np.cos(2 * np.pi * x)
        ys = truth + np.random.default_rng(n).standard_normal((draws, n))  # the same for each a
        gml, theta = np.transpose([fit("gml", x, y, truth) for y in ys])
        gcv, _ = np.transpose([fit("gcv", x, y, truth) for y in ys])
        errors = np.median(gml), np.median(gcv), gml.mean(), gcv.mean()
        ours = ROW.format(*errors, 100 * np.mean(gml < gcv), np.median(theta))
        print(f"f_{a} n = {n:<4} paper{ROW.format(*paper)}")
        print(f"f_{a} n = {n:<4} ours {ours}  (GML's mean +- {gml.std() / np.sqrt(draws):.4f})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40)
    warnings.simplefilter("ignore", SmoothingWarning)
    main(parser.parse_args().draws)
