"""The shape of the package and of its tests."""

import ast
from pathlib import Path

from support.processes import run_python

import splinesk
from splinesk.estimators.parts.base import _PRIVATE

PACKAGE = Path(splinesk.__file__).parent
TESTS = Path(__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    "__init__", "plotting", "export", "inference", "estimators", "term_search", "fitting",
    "diagnostics", "problems", "engine", "results", "model",
    "noise", "families", "observations", "terms", "data", "solvers", "likelihoods", "selection",
    "bases", "_threads", "_compiled", "_checks", "_saving", "_arrays", "exceptions",
]  # fmt: skip


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = node.module.split(".") if node.module else []
            yield from ([*module, alias.name] for alias in node.names)


def test_imports_run_down_the_layers():
    for path in SOURCES:
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        used = {name[1] for name in imports(path) if name[0] == "splinesk"}
        assert used <= set(LAYERS[own:]), path


def test_inference_plots_and_exports_see_estimators_only_through_their_view():
    nodes = {path: list(ast.walk(ast.parse(path.read_text(encoding="utf-8")))) for path in SOURCES}
    methods = {
        node.name
        for path in (PACKAGE / "estimators").rglob("*.py")
        for owner in nodes[path]
        if isinstance(owner, ast.ClassDef)
        for node in owner.body
        if isinstance(node, ast.FunctionDef)
    }
    private = {name for name in methods if name[0] == "_" and name[1] != "_"} | set(_PRIVATE)
    private -= set(dir(splinesk.terms.Spline))
    for folder in "inference", "plotting", "export":
        for path in (PACKAGE / folder).rglob("*.py"):
            assert ["estimators", "parts"] not in [name[1:3] for name in imports(path)], path
            read = [node for node in nodes[path] if isinstance(node, ast.Attribute)]
            of_others = {node.attr for node in read if getattr(node.value, "id", "") != "self"}
            assert not of_others & private, path


def test_nothing_private_is_imported_from_a_dependency():
    names = [name for path in SOURCES for name in imports(path) if name[0] != "splinesk"]
    assert [name for name in names if any(part.startswith("_") for part in name)] == []


def test_extras_are_not_imported_until_they_are_needed():
    program = (
        "import sys, splinesk.plotting, splinesk.inference, splinesk.export; print(*sys.modules)"
    )
    assert not {"matplotlib", "dask", "polars", "numba", "onnx"} & set(run_python(program).split())


def test_tests_share_code_through_the_support_package_only():
    files = sorted(TESTS.rglob("*.py"))
    private = {path.stem for path in files if path.stem.startswith("test_")} | {"conftest"}
    assert [path for path in files if any(private & set(name) for name in imports(path))] == []
    helpers = {path.relative_to(TESTS) for path in files if path.stem not in private}
    assert {path.parts[0] for path in helpers} == {"support", "saved"}


def test_each_folder_of_tests_is_named_for_a_part_of_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []
