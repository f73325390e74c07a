"""Time splinesk and each installed peer on the same data, each in a process of its own.

    python examples/benchmarks/run.py [case ...] [--sizes 1000 1e6] [--only scipy] [--plot FILE]

Prints the median time of a fit, the process's peak memory after fitting, the root mean squared
error against the truth at 10,000 new points, the time to predict them, and the time to import.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import report
from cases import CASES

HERE = Path(__file__).parent
QUICK = 2.0  # seconds; a longer fit averages over the drift itself
LEADERS = 2


@dataclass(frozen=True)
class Contender:
    name: str
    package: str
    cases: tuple[str, ...]
    in_r: bool = False

    def import_time(self) -> float | None:
        """With the start of its interpreter; None if it is not installed."""
        if self.in_r:
            command = ["Rscript", "-e", f"library({self.package})"]
        else:
            command = [sys.executable, "-c", f"import {self.package}"]
        times = []
        for _ in range(3):
            start = time.perf_counter()
            if (
                not shutil.which(command[0])
                or subprocess.run(command, capture_output=True).returncode
            ):
                return None
            times.append(time.perf_counter() - start)
        return float(np.median(times))

    def command(self) -> list[str]:
        if self.in_r:
            return ["Rscript", str(HERE / "contenders.R"), self.name]
        return [sys.executable, str(HERE / "contenders.py"), self.name]


CONTENDERS = [
    Contender("splinesk", "splinesk", tuple(CASES)),
    Contender("splinesk_numpy", "splinesk", tuple(CASES)),
    Contender("scipy", "scipy.interpolate", ("curve",)),
    Contender("scatter_smooth", "scatter_smooth", ("curve",)),
    Contender("pygam", "pygam", tuple(CASES)),
    Contender("mgcv_rust", "mgcv_rust", ("curve", "additive", "binomial", "wide")),
    Contender("gamrs", "gamrs", ("curve", "additive", "binomial", "wide")),
    Contender("whittaker", "whittaker", ("curve", "additive", "binomial", "wide")),
    Contender("mssm", "mssm", ("curve", "additive", "binomial", "wide")),
    Contender("gamfit", "gamfit", tuple(CASES)),
    Contender("smooth.spline", "stats", ("curve",), in_r=True),
    Contender("smooth.spline.all", "stats", ("curve",), in_r=True),
    Contender("Tps", "fields", ("surface",), in_r=True),
    Contender("gss", "gss", tuple(CASES), in_r=True),
    Contender("gam", "mgcv", tuple(CASES), in_r=True),
    Contender("bam", "mgcv", tuple(CASES), in_r=True),
    Contender("bam.discrete", "mgcv", tuple(CASES), in_r=True),
]


def measure(contender: Contender, case: str, folder: Path, options: argparse.Namespace) -> dict:
    arguments = case, folder, CASES[case].width, options.repeats, options.limit / 4
    command, figures = [*contender.command(), *map(str, arguments)], folder / "figures"
    figures.unlink(missing_ok=True)
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=options.limit)
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        failure = {"failure": "failed", "message": errors[-1] if errors else done.returncode}
    except subprocess.TimeoutExpired:
        failure = {"failure": f"over {options.limit:g} s", "is_too_slow": True}
    if not figures.exists():
        return failure
    errors = np.fromfile(folder / "predictions") - CASES[case].truth(CASES[case].test_points())
    return json.loads(figures.read_text()) | {"error": np.sqrt(np.mean(errors**2))}


def steadied(found: dict, case: str, folder: Path, options: argparse.Namespace) -> dict:
    """A machine's speed drifts, so ours and the leading peers take turns, and keep the median."""
    runs = {c: [result] for c, result in found.items() if result.get("fit", np.inf) < QUICK}
    peers = sorted((c for c in runs if c.package != "splinesk"), key=lambda c: found[c]["fit"])
    again = [c for c in runs if c not in peers[LEADERS:] or c.name == "smooth.spline"]
    for contender in again * (options.rounds - 1):
        if "fit" in (result := measure(contender, case, folder, options)):
            runs[contender].append(result)
    return {c: sorted(runs[c], key=lambda r: r["fit"])[len(runs[c]) // 2] for c in again}


def compare(case: str, contenders: list[Contender], options: argparse.Namespace) -> list[dict]:
    """A contender that runs out of time is not tried on more rows."""
    results, too_slow = [], {}
    for n in sorted(map(int, options.sizes or CASES[case].sizes)):
        with tempfile.TemporaryDirectory() as folder:
            arrays = *CASES[case].draw(n, options.seed), CASES[case].test_points()
            for file, array in zip(("X", "y", "test"), arrays):
                array.tofile(Path(folder, file))
            found = {
                c: too_slow.get(c) or measure(c, case, Path(folder), options) for c in contenders
            }
            found |= steadied(found, case, Path(folder), options)
            for contender, result in found.items():
                if result.get("is_too_slow"):
                    too_slow[contender] = {"failure": "not tried"}
                results.append({"case": case, "n": n, "contender": contender.name} | result)
                progress = case, n, contender.name, report.cell(result), result.get("message", "")
                print(*progress, file=sys.stderr, flush=True)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--sizes", nargs="+", type=float)
    parser.add_argument("--only", nargs="+", help="the peers to run beside splinesk")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=3, help="processes, for the quick leaders")
    parser.add_argument("--limit", type=float, default=40, help="seconds for each process")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", type=Path, help="also write the results here")
    parser.add_argument("--plot", type=Path, help="also draw them here")
    options = parser.parse_args()

    only = options.only
    wanted = [c for c in CONTENDERS if not only or c.name in only or c.package == "splinesk"]
    imports = {c.name: c.import_time() for c in wanted}
    if missing := [name for name, seconds in imports.items() if seconds is None]:
        print(f"Not installed: {', '.join(missing)}\n")
    results = []
    for case in options.cases:
        results += compare(
            case, [c for c in wanted if imports[c.name] and case in c.cases], options
        )
    print(report.tables(results, imports))
    if options.json:
        options.json.write_text(json.dumps({"results": results, "imports": imports}, indent=1))
    if options.plot:
        report.plot(results, options.plot)


if __name__ == "__main__":
    main()
