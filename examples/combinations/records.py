"""The record of one seed, under a limit on its time, and the file that holds such records."""

import json
import signal
import time
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from .draws import draw, spelled
from .nulls import judge_null, null_draw
from .rules import judge


class OutOfTime(BaseException):
    """Not an `Exception`, so that nothing takes it for a failed fit."""


@contextmanager
def limited(seconds):
    """Stop a block after so much processor time, on systems that have such a timer."""

    def stop(*_):
        raise OutOfTime

    if not (seconds and hasattr(signal, "setitimer")):
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def record(source, seed, time_limit=None):
    """Judge one seed of a source: "simulated", "real" or "null"."""
    start = time.process_time()
    if source == "null":
        cell, model, _, _ = null_draw(seed)
        data = "{2} beside {0} {1}".format(*cell)
    else:
        found = draw(seed, source == "real")
        model, data = found.model, f"{found.table.n} rows, {', '.join(found.table.traits)}"
    try:
        with threadpool_limits(1), limited(time_limit):
            rng = np.random.default_rng([seed, 3])
            findings = judge_null(seed) if source == "null" else judge(found, rng)
    except OutOfTime:
        text = f"Stopped after {time_limit:g} s."
        findings = [{"rule": "refusals", "about": "draw", "outcome": "out of time", "text": text}]
    return {
        "source": source,
        "seed": seed,
        "model": spelled(model),
        "data": data,
        "seconds": round(time.process_time() - start, 3),
        "findings": findings,
    }


def read(path):
    """The records in a file. A run that was killed may have left half a line, which is skipped."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("}]}") or line.endswith("[]}")]


def append(path, found):
    with path.open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps(found))
