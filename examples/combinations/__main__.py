"""Draw estimators, options and awkward data together, and check what must always hold.

    python -m examples.combinations --seeds 0:3000 --real 200 --nulls 2 --out found.jsonl
    python -m examples.combinations --seeds 0:0 --nulls 50     # the true nulls alone
    python -m examples.combinations --replay 17                # or real:17, or null:17

The exit status is 1 after an internal error, a wrong refusal, a silent ratio above 1.5, or a test
of the wrong size.
"""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from . import records, report
from .draws import as_code
from .nulls import CELLS, EFFECTS, GROUPS, null_code


def seeds(text):
    return range(*map(int, text.split(":")))


def parse(arguments):
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    add = parser.add_argument
    add("--seeds", type=seeds, default="0:300", help="the simulated draws, as first:end")
    add("--real", type=int, default=0, help="how many real tables, from the first seed on")
    add("--nulls", type=int, default=1, help=f"draws in each of the {len(CELLS)} cells of nulls")
    add("--groups", type=int, nargs="+", default=GROUPS, help="of the nulls: only these sizes")
    add("--effects", nargs="+", default=EFFECTS, help="of the nulls: only these random effects")
    add("--jobs", type=int, default=1)
    add("--time-limit", type=float, default=20, help="processor seconds for each draw")
    add("--out", type=Path, help="append to this file, and skip the draws that it already has")
    add("--replay", metavar="[SOURCE:]SEED", help="print one draw as code, and judge it")
    return parser.parse_args(arguments)


def replay(name):
    source, _, seed = name.rpartition(":")
    source, seed = source or "simulated", int(seed)
    print(null_code(seed) if source == "null" else as_code(seed, source == "real"))
    for found in records.record(source, seed)["findings"]:
        print("#", json.dumps(found))


def run(options):
    """The records that the options ask for, from the file where it has them."""
    first = options.seeds.start
    wanted = [("simulated", seed) for seed in options.seeds]
    wanted += [("real", first + i) for i in range(options.real)]
    for seed in range(first, first + options.nulls * len(CELLS)):
        groups, effect, _ = CELLS[seed % len(CELLS)]
        wanted += [("null", seed)] * (groups in options.groups and effect in options.effects)
    done = {(r["source"], r["seed"]): r for r in records.read(options.out)} if options.out else {}
    left = [key for key in wanted if key not in done]
    judge = partial(records.record, time_limit=options.time_limit)
    with ProcessPoolExecutor(options.jobs) as pool:
        apply = pool.map if options.jobs > 1 else map
        for found in apply(judge, [source for source, _ in left], [seed for _, seed in left]):
            done[found["source"], found["seed"]] = found
            if options.out:
                records.append(options.out, found)
    return [done[key] for key in wanted]


def main(arguments=None):
    options = parse(arguments)
    if options.replay:
        replay(options.replay)
        return 0
    if not (results := run(options)):
        sys.exit("Nothing to draw: give --seeds, --real or --nulls.")
    print(report.render(results))
    found = report.findings(results)
    return int(len(report.faults(found)) > 0 or bool(report.wrong_sizes(found)))


if __name__ == "__main__":
    os.environ.setdefault("SPLINESK_NUMBA", "0")  # compiling would use up a draw's time
    sys.exit(main())
