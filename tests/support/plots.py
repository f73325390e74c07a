"""The table and the responses that the displays are tested on."""

import numpy as np
import pandas as pd

N = 200
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((N, 3)), columns=["a", "b", "c"]).assign(
    g=rng.choice(["u", "v", "w"], N), h=rng.choice(["p", "q"], N), flag=rng.random(N) < 0.5
)
y = (np.sin(6 * X.a) + X.b + (X.g == "v") + rng.normal(0, 0.3, N)).rename("gain")
COUNTS = pd.Series(rng.poisson(np.exp(y)), name="count")
LABELS = pd.Series(np.where(y + rng.normal(size=N) > 1, "yes", "no"), name="answer")
WEIGHT = rng.integers(0, 4, N)
A, AB = X[["a"]], X[["a", "b"]]


def marks(ax, gid):
    """The points of the lines that have one role, such as "bins"."""
    found = [line.get_xydata() for line in ax.lines if line.get_gid() == gid]
    return np.vstack([np.empty((0, 2)), *found])


def notes(ax):
    """The small print of a panel, on one line."""
    return " ".join(" ".join(t.get_text() for t in ax.texts if t.get_gid() == "note").split())


def words(text):
    return " ".join(text.split())
