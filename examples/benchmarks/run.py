"""Time splinesk and each installed peer on the same data, each in a process of its own.

    python examples/benchmarks/run.py [case ...] [--sizes 1000 1e6] [--only splinesk scipy]

Prints the median time of a fit, its ratio to splinesk's, the process's peak memory after fitting,
the root mean squared error against the truth at 10,000 new points, and the time to predict them.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from cases import CASES

HERE = Path(__file__).parent
HEADER = "| case | n | contender | fit | ratio | MB | error | predict | with std | one row |"


@dataclass(frozen=True)
class Contender:
    name: str
    package: str
    cases: tuple[str, ...]
    in_r: bool = False

    def is_installed(self) -> bool:
        if not self.in_r:
            return find_spec(self.package) is not None
        check = ["Rscript", "-e", f"library({self.package})"]
        return (
            bool(shutil.which("Rscript"))
            and not subprocess.run(check, capture_output=True).returncode
        )

    def command(self) -> list[str]:
        if self.in_r:
            return ["Rscript", str(HERE / "contenders.R"), self.name]
        return [sys.executable, str(HERE / "contenders.py"), self.name]


CONTENDERS = [
    Contender("splinesk", "splinesk", tuple(CASES)),
    Contender("scipy", "scipy", ("curve",)),
    Contender("scatter_smooth", "scatter_smooth", ("curve",)),
    Contender("pygam", "pygam", tuple(CASES)),
    Contender("mgcv_rust", "mgcv_rust", ("curve", "additive", "binomial", "wide")),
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
    arguments = case, folder, CASES[case].width, options.repeats, options.limit / 3
    command = [*contender.command(), *map(str, arguments)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=options.limit)
    except subprocess.TimeoutExpired:
        return {"failure": f"over {options.limit:g} s"}
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        return {"failure": f"failed: {errors[-1][:60] if errors else done.returncode}"}
    errors = np.fromfile(folder / "predictions") - CASES[case].truth(CASES[case].test_points())
    return json.loads((folder / "figures").read_text()) | {"error": np.sqrt(np.mean(errors**2))}


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def row(result: dict, ours: float) -> str:
    cells = [result["case"], f"{result['n']:,}", result["contender"]]
    if "failure" in result:
        cells += [result["failure"]] + [""] * 6
    else:
        cells += [duration(result["fit"]), f"{result['fit'] / ours:.3g}"]
        cells += [f"{result['memory']:.0f}", f"{result['error']:.3g}"]
        cells += [duration(result.get(key)) for key in ("predict", "std", "row")]
    return f"| {' | '.join(cells)} |"


def compare(case: str, n: int, contenders: list[Contender], options: argparse.Namespace) -> list:
    results = []
    with tempfile.TemporaryDirectory() as name:
        arrays = *CASES[case].draw(n, options.seed), CASES[case].test_points()
        for file, array in zip(("X", "y", "test"), arrays):
            array.tofile(Path(name, file))
        for contender in contenders:
            labels = {"case": case, "n": n, "contender": contender.name}
            results.append(labels | measure(contender, case, Path(name), options))
            print(row(results[-1], results[0].get("fit", np.nan)), flush=True)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES)[:4], help=", ".join(CASES))
    parser.add_argument("--sizes", nargs="+", type=float, default=[1e2, 1e3, 1e4, 1e5, 1e6])
    parser.add_argument("--only", nargs="+", help="the peers to run; splinesk always runs")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each process")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", type=Path, help="also write the results here")
    options = parser.parse_args()

    wanted = [c for c in CONTENDERS if not options.only or c.name in ("splinesk", *options.only)]
    installed = [c for c in wanted if c.is_installed()]
    if missing := [c.name for c in wanted if c not in installed]:
        print(f"Not installed: {', '.join(missing)}\n")
    print(HEADER, "|---" * 10 + "|", sep="\n")
    results = []
    for case in options.cases:
        for n in map(int, options.sizes):
            results += compare(case, n, [c for c in installed if case in c.cases], options)
    if options.json:
        options.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
