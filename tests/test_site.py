"""The site of the manual lists every public name, works offline, and refuses broken pages."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import splinesk

pytest.importorskip("sphinx", reason="needs the docs extra")

ROOT = Path(__file__).parent.parent
PACKAGE = Path(splinesk.__file__).parent
SUFFIXES = [path.stem for path in PACKAGE.glob("[a-z]*.py")]
SUFFIXES += [path.parent.name for path in PACKAGE.glob("[a-z]*/__init__.py")]
MODULES = [splinesk, *(import_module(f"splinesk.{suffix}") for suffix in SUFFIXES)]
PUBLIC = {f"{m.__name__}.{name}" for m in MODULES for name in getattr(m, "__all__", ())}


def build(folder, pages, *options):
    """Build these pages with the manual's settings."""
    (folder / "docs").mkdir()
    for name, text in {"docs/index.md": "# Contents", **pages}.items():
        (folder / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", ROOT / "docs" / "site", *options]
    environment = {**os.environ, "NO_COLOR": "1"}
    return subprocess.run(
        [*command, folder, folder / "site"], capture_output=True, text=True, env=environment
    )


def test_the_reference_has_a_page_for_each_public_name_and_no_other(tmp_path):
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    # The pages are written before any is read, and reading them is the slow part.
    build(tmp_path, {"README.md": reference}, "-b", "dummy", "-D", "include_patterns=README.md")
    pages = {path.stem for path in (tmp_path / "reference").iterdir()}
    assert pages - {module.__name__ for module in MODULES} == PUBLIC


def test_equations_and_search_need_no_network(tmp_path):
    result = build(tmp_path, {"README.md": "# Home\n\nThe penalty $\\lambda J(f)$."})
    assert result.returncode == 0, result.stderr
    site = tmp_path / "site"
    assert "<mi>J</mi>" in (site / "index.html").read_text(encoding="utf-8")
    assert "penalti" in (site / "searchindex.js").read_text(encoding="utf-8")
    remote = r"""(src=|<link[^>]*href=|url\(|@import )["']?(https?:)?//"""
    for path in [*site.glob("*.html"), *site.rglob("*.css")]:
        assert not re.search(remote, path.read_text(encoding="utf-8")), path


def test_a_broken_page_fails_the_build(tmp_path):
    faults = {
        "absent.md": "[page](absent.md)",
        "nowhere": "[anchor](docs/index.md#nowhere)",
        "not-here": "[anchor on this page](#not-here)",
        "absent.py": "[script](absent.py)",
        "absent.png": "![picture](absent.png)",
        "lamda": "$\\lamda$",
    }
    pages = {"README.md": "\n\n".join(["# Home", *faults.values()]), "docs/lost.md": "# Lost"}
    result = build(tmp_path, pages)
    assert result.returncode != 0
    assert [word for word in [*faults, "lost.md"] if word not in result.stderr] == []
