"""Held-out loss and processor time on real tables, beside EBM and gradient boosting.

    python examples/tables/run.py [tuning | aside | TABLE ...] [--cache DIR] [--peers ebm boosting]

EBM is `interpret-core`'s. "ebm" has 3 outer bags and 20 pairs, which is lighter than its default,
and "ebm_default" is the default. Each peer's fit runs on one core, within a time limit.
"""

import argparse
import json
import multiprocessing
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn import ensemble
from tables import SET_ASIDE, TABLES, TUNING, loss, split
from threadpoolctl import threadpool_limits


def make(contender, is_class):
    if contender == "splinesk":
        import splinesk

        return splinesk.SplineClassifier() if is_class else splinesk.SplineRegressor()
    if contender == "boosting":
        kind = getattr(
            ensemble, "HistGradientBoosting" + ("Classifier" if is_class else "Regressor")
        )
        return kind(learning_rate=0.05, max_iter=2000, early_stopping=True, random_state=0)
    from interpret import glassbox

    kind = getattr(glassbox, "ExplainableBoosting" + ("Classifier" if is_class else "Regressor"))
    lighter = {"outer_bags": 3, "interactions": 20} if contender == "ebm" else {}
    return kind(n_jobs=1, random_state=0, **lighter)


def measure(contender, name):
    warnings.simplefilter("ignore")
    X, y, X_new, y_new = split(name)
    if contender == "boosting":  # it takes at most 255 levels
        many = [c for c in X if X[c].dtype == "category" and len(X[c].cat.categories) > 255]
        X, X_new = (part.assign(**{c: part[c].cat.codes for c in many}) for part in (X, X_new))
    model = make(contender, TABLES[name][0] == "class")
    with threadpool_limits(1):
        start = time.process_time()
        model.fit(X, y)
        seconds = time.process_time() - start
    return {"loss": loss(name, model, X_new, y_new), "cpu_seconds": seconds}


def peer(contender, name, options):
    """From the cache if it is there. A fit that passes the time limit has no result."""
    path = options.cache and Path(options.cache, f"{contender}_{name.replace('/', '_')}.json")
    if path and path.exists():
        return json.loads(path.read_text())
    with multiprocessing.Pool(1) as pool:
        try:
            result = pool.apply_async(measure, (contender, name)).get(options.time_limit)
        except multiprocessing.TimeoutError:
            return {"loss": np.nan, "cpu_seconds": np.nan}
    if path:
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(result))
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["tuning", "aside"])
    parser.add_argument("--peers", nargs="+", default=["ebm", "boosting"])
    parser.add_argument("--cache", help="a folder for the peers' results")
    parser.add_argument("--time-limit", type=float, default=900, help="seconds for each peer's fit")
    parser.add_argument("--peers-only", action="store_true", help="fill the cache, and no more")
    options = parser.parse_args()
    groups = {"tuning": TUNING, "aside": SET_ASIDE}
    heads = [f"{what} over {p}'s" for p in options.peers for what in ("loss", "time")]
    print(f"| table | loss | seconds | {' | '.join(heads)} |\n{'|---' * (3 + len(heads))}|")
    rows = []
    for name in (name for key in options.tables for name in groups.get(key, [key])):
        theirs = [peer(contender, name, options) for contender in options.peers]
        if not options.peers_only:
            ours = measure("splinesk", name)
            rows.append([ours[key] / each[key] for each in theirs for key in ours])
            cells = [f"{ours['loss']:.4g}", f"{ours['cpu_seconds']:.1f}"]
            cells += [f"{ratio:.3f}" for ratio in rows[-1]]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    if rows:
        totals = {
            "geometric mean": np.exp(np.nanmean(np.log(rows), 0)),
            "worst": np.nanmax(rows, 0),
        }
        for label, values in totals.items():
            print(f"| **{label}** | | | {' | '.join(f'{value:.3f}' for value in values)} |")


if __name__ == "__main__":
    main()
