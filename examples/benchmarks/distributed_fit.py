"""Fit generated rows on two Dask workers of 1 GB each, and count the passes and the bytes.

python examples/benchmarks/distributed_fit.py [--sizes 1e7 1e8]
"""

import argparse
import pickle
import time

import dask
import dask.array as da
import numpy as np
from cases import CASES
from contenders import peak_megabytes
from distributed import Client, LocalCluster

from splinesk import AdditiveSpline, PenalizedGLM

CHUNK = 1_000_000
MODELS = {"additive": AdditiveSpline(), "binomial": PenalizedGLM(family="binomial")}


class Counter:
    """A scheduler that hands each computation to the client, and weighs what comes back."""

    def __init__(self, client: Client) -> None:
        self.client, self.sizes = client, []

    def __call__(self, graph: object, keys: list, **options: object) -> object:
        results = self.client.get(graph, keys, **options)
        self.sizes.append(len(pickle.dumps(results)))
        return results


def generate(case: str, n: int) -> tuple[da.Array, da.Array]:
    """Rows that are drawn again in every pass, and never stored."""
    shape = CHUNK, CASES[case].width + 1
    parts = (dask.delayed(draw)(case, seed) for seed in range(n // CHUNK))
    rows = da.concatenate([da.from_delayed(part, shape, float) for part in parts])
    return rows[:, :-1], rows[:, -1]


def draw(case: str, seed: int) -> np.ndarray:
    return np.column_stack(CASES[case].draw(CHUNK, seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", nargs="+", type=float, default=[1e7, 1e8])
    sizes = parser.parse_args().sizes
    print(
        "| Case | n | Time | Passes | Returned | Peak of a worker | Error |",
        "|---" * 7 + "|",
        sep="\n",
    )
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        for case, model in MODELS.items():
            for n in map(int, sizes):
                counter, start = Counter(client), time.perf_counter()
                with dask.config.set(scheduler=counter):
                    model.fit(*generate(case, n))
                seconds, test = time.perf_counter() - start, CASES[case].test_points()
                error = np.sqrt(np.mean((model.predict(test) - CASES[case].truth(test)) ** 2))
                print(
                    f"| {case} | {n:,} | {seconds:.1f} s | {len(counter.sizes)} "
                    f"| {sum(counter.sizes) / 2**20:.1f} MB "
                    f"| {max(client.run(peak_megabytes).values()):.0f} MB | {error:.2g} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
