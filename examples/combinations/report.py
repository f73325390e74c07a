"""Counts for each rule, and the draws to study."""

import pandas as pd
from scipy.stats import binom

AIM, LIMIT = 1.2, 1.5  # ratios of losses: a breach, and one that fails the run if it is silent
LEVEL, SIZES = 0.05, (0.03, 0.08)  # of a test, and the shares of rejections that pass for it
CHANCE = 0.001  # of so many rejections or so few; there are dozens of cells
FAILURES = ("error", "wrong refusal")
COLUMNS = ["rule", "about", "ratio", "warning", "outcome", "text", "effect", "term", "groups"]


def findings(records):
    rows = [record | found for record in records for found in record["findings"]]
    columns = ["source", "seed", "model", "data", *COLUMNS, "pvalue"]
    return pd.DataFrame(rows, columns=columns).astype({"ratio": float, "pvalue": float})


def faults(found):
    """The findings that fail a run."""
    is_silent = (found.ratio > LIMIT) & found.warning.isna()
    return found[is_silent | found.outcome.isin(FAILURES)]


def counts(found):
    found = found[found.ratio.notna()]
    is_silent = found.warning.isna()
    columns = {"checks": found.ratio.notna()}
    for name, rows in ("silent", is_silent), ("warned", ~is_silent):
        columns |= {f"{name} > {bound}": rows & (found.ratio > bound) for bound in (AIM, LIMIT)}
    table = pd.DataFrame(columns).groupby(found.rule).sum()
    return table.assign(worst_silent=found.ratio[is_silent].groupby(found.rule).max().round(2))


def sizes(found, keys):
    """How often true nulls are rejected, and whether chance can explain a share out of range."""
    tests = found[found.pvalue.notna()]
    table = (tests.pvalue < LEVEL).groupby([tests[key] for key in keys]).agg(["size", "sum"])
    is_high = binom.sf(table["sum"] - 1, table["size"], SIZES[1]) < CHANCE
    is_low = binom.cdf(table["sum"], table["size"], SIZES[0]) < CHANCE
    share = (100 * table["sum"] / table["size"]).round(1)
    return pd.DataFrame({"draws": table["size"], "rejected, %": share, "off": is_high | is_low})


def wrong_sizes(found):
    tables = (sizes(found, keys) for keys in (["effect", "term"], ["effect", "groups"]))
    return [cell for table in tables for cell in table.index[table.off]]


def _listed(rows):
    lines = []
    for row in rows.itertuples():
        if pd.notna(row.ratio):
            said = "silent" if pd.isna(row.warning) else f"warned: {row.warning[:90]}"
            what = f"{row.ratio:.3g} in {row.rule} ({row.about}), {said}"
        else:
            what = f"{row.outcome} in {row.about}: {row.text[:300]}"
        lines.append(f"{row.source} {row.seed}: {what}\n    {row.model}\n    {row.data}")
    return "\n".join(lines) or "None."


def _nulls(found):
    if found.pvalue.isna().all():
        return "None were drawn."
    parts = [sizes(found, ["effect"]).to_string()]
    for key in "term", "groups":
        parts.append(sizes(found, [key, "effect"])["rejected, %"].unstack().to_string())
    return "\n\n".join([*parts, f"Off beyond chance: {wrong_sizes(found) or 'none'}"])


def render(records):
    found, runs = findings(records), pd.DataFrame(records)
    worst = found[found.ratio > AIM].sort_values("ratio", ascending=False)
    worst, hundredth = worst.drop_duplicates(["source", "seed"]), -(-len(records) // 100)
    silent = worst[worst.warning.isna()]
    refusals = found.text[found.outcome == "refusal"].astype(str).str[:110].value_counts()
    sections = {
        "Draws": runs.groupby("source")
        .seconds.agg(draws="size", seconds="sum")
        .round()
        .to_string(),
        "Ratios of held-out losses": counts(found).to_string(),
        "True nulls rejected at 5%": _nulls(found),
        "What did not work": "\n".join(
            f"{n:5} {k}" for k, n in found.outcome.value_counts().items()
        ),
        "Reasons given for refusals": "\n".join(f"{n:5} {text}" for text, n in refusals.items()),
        "Errors, wrong refusals and draws out of time": _listed(
            found[found.outcome.notna() & (found.outcome != "refusal")]
        ),
        f"The worst silent hundredth, and all above {LIMIT}": _listed(
            silent.head(max(hundredth, (silent.ratio > LIMIT).sum()))
        ),
        "The worst hundredth with a warning": _listed(worst[worst.warning.notna()].head(hundredth)),
    }
    return "\n\n".join(f"## {title}\n\n{text or 'None.'}" for title, text in sections.items())
