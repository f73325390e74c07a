"""Runs `peers.R` on some data sets."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def in_r(method, tables, level=0.5):
    """Each table has y, predictors and optionally `train`. Returns predictions, and seconds."""
    rows = pd.concat([pd.DataFrame(table).assign(set=i) for i, table in enumerate(tables)])
    rows["train"] = rows.get("train", 1)
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.csv"), Path(folder, "out.csv")
        rows.to_csv(given, index=False)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, method, given, found, str(level)], check=True)
        results = pd.read_csv(found).groupby("set")
    return [part.value.to_numpy() for _, part in results], results.seconds.first().to_numpy()
