"""Fit a problem by mgcv's REML, in one long-lived R process, and cache its predictions.

Each curve is a cubic regression spline, half as large again as the truth needs. Where `gam` would
take more than a few seconds, the fit is by `bam(method="fREML")`. R needs mgcv and jsonlite.
"""

import hashlib
import json
import os
import subprocess
import threading
from functools import cache
from pathlib import Path

import numpy as np
import scores
from responses import to_mean
from scipy import special
from scipy.interpolate import BSpline
from scipy.linalg import null_space

TIME_LIMIT = 20  # seconds of the processor for each attempt, kept by R
PATIENCE = 900  # seconds of the clock, for compiled code that R cannot interrupt
BIAS_SHARE = 0.05  # the squared bias that a basis may leave, as a share of its variance
GAM_WORK = 4e7  # rows times squared coefficients, beyond which gam takes several seconds


def place_knots(x, size):
    """Evenly in the mean of rank and position: at quantiles alone, sparse tails would have none."""
    sites = np.unique(x)
    if size == len(sites):
        return sites
    scale = np.linspace(0, 1, len(sites)) + (sites - sites[0]) / np.ptp(sites)
    return np.interp(np.linspace(0, 2, size), scale, sites)


def squared_bias(x, curve, information, knots):
    """Of the natural spline that is closest to the true curve, in units of variance."""
    knots, x = ((each - knots[0]) / np.ptp(knots) for each in (knots, x))
    padded = np.pad(knots, 3, mode="edge")
    design = BSpline.design_matrix(x, padded, 3)
    natural = null_space(BSpline(padded, np.eye(len(knots) + 2), 3)([0, 1], 2))
    weighted = design.T.multiply(information)
    gram, moments = natural.T @ (weighted @ design) @ natural, natural.T @ (weighted @ curve)
    fitted = design @ (natural @ np.linalg.lstsq(gram, moments, rcond=None)[0])
    return information @ (fitted - curve) ** 2


def needed_size(x, curve, information):
    """Half as many knots again as a natural spline needs to follow the true curve."""
    size, most = 8, len(np.unique(x))
    while size < most:
        if squared_bias(x, curve, information, place_knots(x, size)) <= BIAS_SHARE * size:
            break
        size = round(1.2 * size)
    return min(round(1.5 * size), most)


def model(problem):
    """mgcv's formula, its knots, and its number of coefficients, which may not exceed the rows."""
    traits, X, n = problem.traits, problem.X, len(problem.y)
    terms, others = [], 1 + traits["levels"]
    if traits["joint"] == "surface":
        k = int(np.clip(4 * n**0.5, 40, 100))
        terms, others = [f"s(x0, x1, k={k}, xt=list(max.knots=500))"], others + k
    elif traits["joint"] == "interaction":
        a, b = (min(6 if n < 400 else 8, X[name].nunique()) for name in ("x0", "x1"))
        terms, others = [f"ti(t0, t1, k=c({a}, {b}))"], others + (a - 1) * (b - 1)
    terms += {"none": [], "fixed": ["group"], "random": ['s(group, bs="re")']}[traits["factor"]]
    if "log_exposure" in X:
        terms.append("offset(log_exposure)")
    sizes = {
        name: needed_size(X[name].to_numpy(), curve, problem.information)
        for name, curve in problem.curves.items()
    }
    if traits["joint"] == "interaction":  # the joint effect has main effects too
        sizes |= {name: min(max(sizes[name], 15), X[name].nunique()) for name in ("x0", "x1")}
    while others + sum(sizes.values()) > n:
        sizes[max(sizes, key=sizes.get)] -= 1
    curves = [f's({name}, bs="cr", k={k})' for name, k in sizes.items()]
    knots = {name: place_knots(X[name].to_numpy(), k).tolist() for name, k in sizes.items()}
    return "y ~ " + " + ".join(curves + terms), knots, others + sum(sizes.values())


def request(problem):
    """All that R is told, as one line of JSON."""
    formula, knots, size = model(problem)
    n = len(problem.y)
    weight = np.ones(n) if problem.weight is None else problem.weight
    return json.dumps(
        {key: problem.traits[key] for key in ("family", "link", "power", "weighting")}
        | {
            "formula": formula,
            "knots": knots,
            "large": n * size**2 > GAM_WORK,
            "limit": TIME_LIMIT,
            "train": problem.X.assign(y=problem.y, w=weight).to_dict("list"),
            "new": problem.X_new.to_dict("list"),
        }
    )


def fit(problem, folder=None, may_run=True):
    """mgcv's scores. `status` is "ok", "failed", or "missing" if R may not be run."""
    line = request(problem)
    name = f"{problem.traits['seed']}-{hashlib.sha256(line.encode()).hexdigest()[:16]}.json"
    path = folder and Path(folder) / name
    if path and path.exists():
        return _judge(problem, json.loads(path.read_text()))
    if not may_run:
        return {"status": "missing"}
    answer = _ask(line)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # no reader may see half a file
        draft.write_text(json.dumps(answer))
        draft.replace(path)
    return _judge(problem, answer)


def _judge(problem, answer):
    if answer["status"] != "ok":
        return answer
    eta, std = (np.array(answer.pop(key), dtype=float) for key in ("eta", "std"))
    link, half = problem.traits["link"], special.ndtri(0.975) * std
    limits = np.sort(to_mean(link, np.column_stack([eta - half, eta + half])), axis=1)
    return answer | scores.score(problem, eta, to_mean(link, eta), limits)


@cache
def _server():
    return subprocess.Popen(
        ["Rscript", str(Path(__file__).with_name("mgcv.R"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )


def _ask(line):
    server = _server()
    watchdog = threading.Timer(PATIENCE, server.kill)
    watchdog.start()
    try:
        print(line, file=server.stdin, flush=True)
        answer = server.stdout.readline()
    finally:
        watchdog.cancel()
    if answer:
        return json.loads(answer)
    _server.cache_clear()
    return {"status": "failed", "message": f"R ended with code {server.wait()}"}
