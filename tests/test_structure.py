"""The shape of the package, and its refusals under a memory cap."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import splinesk

PACKAGE = Path(splinesk.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    "__init__", "plotting", "inference", "estimators", "fitting", "results", "model", "noise",
    "observations", "terms", "data", "solvers", "likelihoods", "selection", "bases", "_threads",
    "_checks", "_saving", "_arrays", "exceptions",
]  # fmt: skip


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_down_the_layers():
    for path in SOURCES:
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        used = {name[1] for name in imports(path) if name[0] == "splinesk"}
        assert used <= set(LAYERS[own:]), path


def test_nothing_private_is_imported_from_a_dependency():
    names = [name for path in SOURCES for name in imports(path) if name[0] != "splinesk"]
    assert [name for name in names if any(part.startswith("_") for part in name)] == []


def run(program):
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout


def test_extras_are_not_imported_until_they_are_needed():
    program = "import sys, splinesk.plotting, splinesk.inference; print(*sys.modules)"
    assert not {"matplotlib", "dask", "polars"} & set(run(program).split())


CAPPED = """
import resource
import numpy as np
from splinesk import *
from splinesk import terms
from splinesk.exceptions import TooLargeError
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
X = np.random.default_rng(0).random((20_000, 2))
x = y = X[:, 0]
for attempt in [
    lambda: ThinPlateSpline(n_basis="all").fit(X, y),
    lambda: SphericalSpline(n_basis=15_000).fit(X, y),
    lambda: SmoothingSpline(period=1, n_basis="all").fit(x, y),
    lambda: SmoothingSpline(constraint="decreasing", n_basis="all").fit(x, y),
    lambda: AdditiveSpline(n_basis="all").fit(X, y),
    lambda: AdditiveSpline([terms.Factor(0)]).fit(X, y),
    lambda: VectorSphericalSpline(n_basis=50_000).fit(X, X),
    lambda: SmoothingSpline(df=4).fit(x, y).sample_y(x),
]:
    try:
        attempt()
    except TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_oversized_work_is_refused_under_a_memory_cap():
    refusals = run(CAPPED).splitlines()
    assert len(refusals) == 8
    assert all("3.0 GB in all" in refusal for refusal in refusals)
