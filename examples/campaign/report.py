"""Summarize the rows of a campaign as Markdown: `python report.py ROWS [ROWS ...]`."""

import ast
import re
import sys

import numpy as np
import pandas as pd
from truths import SHAPES, SPREADS

SCORES = [
    "error", "link_error", "coverage", "nonfinite", "absurd", "negative", "df", "basis", "seconds",
]  # fmt: skip
LISTS = ["notes", "warnings"]
WORDING = 110  # characters of a message that tell it from the others


def save(rows, path):
    if path.endswith(".csv"):
        rows.to_csv(path, index=False)
    else:
        rows.to_pickle(path)


def load(path):
    if path.endswith(".csv"):
        return pd.read_csv(path, converters=dict.fromkeys(LISTS, ast.literal_eval))
    return pd.read_pickle(path)


def with_ratios(rows):
    """Ours over mgcv's. Where mgcv failed or was absurd there is no ratio, and so no credit."""
    expected = [*SCORES, "unseen_coverage", *(f"peer_{name}" for name in SCORES)]
    rows = rows.assign(**{name: np.nan for name in expected if name not in rows})
    is_sound = rows["peer_absurd"].eq(False)
    error = rows["error"].mask(rows["nonfinite"].eq(True), np.inf)
    return rows.assign(
        ratio=(error / rows["peer_error"]).where(is_sound),
        link_ratio=(rows["link_error"] / rows["peer_link_error"]).where(is_sound),
        time_ratio=rows["seconds"] / rows["peer_seconds"],
    )


def geometric_mean(values):
    """Of the finite values. The others are counted as absurd, and as above 2."""
    return np.exp(np.log(values[np.isfinite(values)]).mean())


def figures(rows):
    return {
        "problems": len(rows),
        "error ratio": geometric_mean(rows["ratio"]),
        "share above 2": (rows["ratio"].dropna() > 2).mean(),
        "link ratio": geometric_mean(rows["link_ratio"]),
        "coverage": rows["coverage"].mean(),
        "mgcv's coverage": rows["peer_coverage"].mean(),
        "unseen coverage": rows["unseen_coverage"].mean(),
        "time ratio": geometric_mean(rows["time_ratio"]),
        "slowest": rows["time_ratio"].max(),
        "crashes": rows["status"].eq("crash").sum(),
        "timeouts": rows["status"].eq("timeout").sum(),
        "absurd": rows["absurd"].eq(True).sum(),
    }


def overall(rows):
    logs = np.log(rows["ratio"][np.isfinite(rows["ratio"])])
    facts = figures(rows) | {
        "of those, not finite": rows["nonfinite"].eq(True).sum(),
        "negative means in a positive family": rows["negative"].eq(True).sum(),
        "ten times as slow as mgcv": (rows["time_ratio"] >= 10).sum(),
        "problems with a ratio": rows["ratio"].count(),
        "standard error of the log of the error ratio": logs.sem(),
        "median error ratio": rows["ratio"].median(),
        "share below 1/2": (rows["ratio"].dropna() < 0.5).mean(),
        "mgcv failed": rows["peer_status"].eq("failed").sum(),
        "mgcv absurd": rows["peer_absurd"].eq(True).sum(),
        "mgcv not in the cache": rows["peer_status"].eq("missing").sum(),
        "mean seconds": rows["seconds"].mean(),
        "mgcv's mean seconds": rows["peer_seconds"].mean(),
    }
    return [{"figure": name, "value": value} for name, value in facts.items()]


def by_trait(rows):
    bands = {
        "n": pd.cut(rows["n"], [29, 100, 400, 2000, 10_000, 30_000]),
        "snr": pd.cut(rows["snr"], [-np.inf, 0.01, 0.1, 1, 10, np.inf]),
    }
    plain = ["link", "columns", "factor", "joint", "correlation", "rare", "weighting"]
    for name, keys in (bands | {name: rows[name] for name in plain}).items():
        for key, group in rows.groupby(keys, observed=True):
            yield {"trait": f"{name} {key}"} | figures(group)
    for name, kinds in {"shapes": [*SHAPES, "detailed"], "spreads": SPREADS}.items():
        for kind in kinds:
            if (has := rows[name].str.contains(kind)).any():
                yield {"trait": f"a {kind} {'truth' if name == 'shapes' else 'column'}"} | figures(
                    rows[has]
                )


def masked(text):
    """A message's wording, without its names and numbers."""
    text = re.sub(r"(?<!\w)'[^']*'|\b(x\d|group)\b(\[\w+\])?", "_", text)
    text = re.sub(r"[-+]?\d+([.,]\d+)*(e[-+]?\d+)?", "#", text)
    return re.sub(r"_((, | and |:)_)+", "_", text)[:WORDING]


def rates(rows, column):
    """How often each message appears. Every problem is drawn from the model that is fitted."""
    seeds = {}
    for seed, texts in zip(rows["seed"], rows[column]):
        for wording in set(map(masked, texts)):
            seeds.setdefault(wording, []).append(seed)
    for wording, found in sorted(seeds.items(), key=lambda item: -len(item[1])):
        shares = rows["seed"].isin(found).groupby(rows["family"]).mean()
        yield {
            "wording": wording,
            "rate": len(found) / len(rows),
            "highest in": f"{shares.idxmax()} {shares.max():.3f}",
            "seeds": ", ".join(map(str, found[:5])),
        }


def listing(rows, *columns):
    traits = ["seed", "family", "link", "n", "shapes", "spreads", "factor", "joint", "weighting"]
    return rows[[*traits, *columns]].to_dict("records")


def table(records):
    def cell(value):
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.3f}" if abs(value) < 1e4 else f"{value:.3g}"
        return str(value).replace("|", "/").replace("\n", " ")

    if not (records := list(records)):
        return "None."
    lines = [records[0], ["---"] * len(records[0]), *(map(cell, r.values()) for r in records)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def render(rows):
    hundredth = max(len(rows) // 100, 5)
    broken = rows[rows["status"].ne("ok") | rows["absurd"].eq(True)]
    last_lines = [text.strip().split("\n")[-1][:WORDING] for text in broken["traceback"].fillna("")]
    sizes = ["df", "peer_df", "basis", "peer_basis"]
    sections = {
        "Overall": overall(rows),
        "By family": [{"family": name} | figures(group) for name, group in rows.groupby("family")],
        "By trait": by_trait(rows),
        "Notes of summary()": rates(rows, "notes"),
        "Warnings": rates(rows, "warnings"),
        "Crashes, timeouts and absurd predictions": listing(
            broken.assign(cause=[line or "absurd" for line in last_lines]), "cause"
        ),
        "The worst hundredth": listing(rows.nlargest(hundredth, "ratio"), "ratio", *sizes),
        "The slowest hundredth": listing(
            rows.nlargest(hundredth, "time_ratio"), "time_ratio", "seconds", *sizes
        ),
    }
    return "\n\n".join(f"## {title}\n\n{table(records)}" for title, records in sections.items())


if __name__ == "__main__":
    print(render(pd.concat(map(load, sys.argv[1:]), ignore_index=True)))
