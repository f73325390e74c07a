"""A table of ten rows a day, with measured and counted responses."""

import numpy as np
import pandas as pd

N_ROWS = 600
rng = np.random.default_rng(0)
DAILY = pd.DataFrame(
    {"x": rng.random(N_ROWS), "day": np.arange(N_ROWS) // 10, "flag": np.arange(N_ROWS) % 2}
)
DAILY["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(DAILY.day, "D")
DAILY_Y = np.sin(6 * DAILY.x) + rng.normal(0, 0.3, N_ROWS)
MEAN = np.exp(2 + np.sin(6 * DAILY.x))
DAILY_COUNTS, SCATTERED = rng.poisson(MEAN), 4 * rng.poisson(MEAN / 4)
