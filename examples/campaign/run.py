"""Fit seeded problems by default and by mgcv's REML, and compare both with the truth.

    python examples/campaign/run.py --seeds 0:2000 --cache cache --out rows.pickle

Large problems go to `bam(method="fREML")`; see peer.py. The report is printed as Markdown.
"""

import argparse
import ast
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import ours
import pandas as pd
import peer
import report
import scores
from problems import draw
from threadpoolctl import threadpool_limits


def seeds(text):
    """Numbers and half-open ranges, as in 3,17,100:200."""
    parts = [[int(end) for end in part.split(":")] for part in text.split(",")]
    return [seed for part in parts for seed in (range(*part) if len(part) > 1 else part)]


def setting(text):
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def parse():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--seeds", type=seeds, default="0:2000", help=seeds.__doc__)
    add(
        "--where", help="a Python condition on the traits, such as \"family == 'gamma' and n < 99\""
    )
    add("--set", type=setting, action="append", default=[], metavar="NAME=VALUE")
    add("--cache", help="a folder for mgcv's results")
    add("--out", help="a .csv or .pickle file for the rows")
    add("--jobs", type=int, default=1)
    add("--time-limit", type=float, default=60, help="processor seconds for each of our fits")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--peer-only", action="store_true", help="fill the cache, and no more")
    sides.add_argument("--no-r", action="store_true", help="take mgcv's results from the cache")
    return parser.parse_args()


def run(options, seed):
    """One problem's row, or None if it is filtered out."""
    with threadpool_limits(1):
        problem = draw(seed)
        if options.where and not eval(options.where, {}, dict(problem.traits)):
            return None
        row = problem.traits | {"intercept_error": scores.intercept_error(problem)}
        theirs = peer.fit(problem, options.cache, may_run=not options.no_r)
        row |= {f"peer_{key}": value for key, value in theirs.items()}
        if not options.peer_only:
            row |= ours.fit(problem, options.time_limit, **dict(options.set))
    shown = ("seed", "family", "link", "n", "peer_status", "peer_seconds", "status", "seconds")
    values = [row[key] for key in shown if key in row]
    print(*(f"{v:.2f}" if isinstance(v, float) else v for v in values), file=sys.stderr, flush=True)
    return row


def main():
    options = parse()
    with ProcessPoolExecutor(options.jobs) as pool:
        apply = pool.map if options.jobs > 1 else map
        rows = pd.DataFrame(filter(None, apply(partial(run, options), options.seeds)))
    if rows.empty:
        sys.exit("No problem meets the condition.")
    if not options.peer_only:
        rows = report.with_ratios(rows)
    if options.out:
        report.save(rows, options.out)
    print(rows["peer_status"].value_counts() if options.peer_only else report.render(rows))


if __name__ == "__main__":
    main()
