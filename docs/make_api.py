"""Writes api.md from the docstrings. A test keeps the two in step."""

import inspect
import re
from importlib import import_module
from pathlib import Path

MODULES = ["", ".terms", ".observations", ".noise", ".families"]
MODULES += [".inference", ".plotting", ".export", ".exceptions"]
HEAD = """# API reference

Generated from the docstrings by `python docs/make_api.py`. Only what is listed here is public.
"""


def signature(name: str, function: object) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def describe(name: str, item: object, written: dict[object, str]) -> str:
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    parts = [f"### {name}", *([] if is_error else [f"`{signature(name, item)}`"]), body(item)]
    for method in own_methods(item) if inspect.isclass(item) else ():
        function = getattr(item, method)
        first = written.setdefault(getattr(function, "__func__", function), name)
        heading = f"**`{signature(method, function)}`**"
        parts += [heading, body(function)] if first == name else [f"{heading}, as in `{first}`."]
    return "\n\n".join(parts)


def own_methods(cls: type) -> list[str]:
    owners = [base for base in cls.__mro__ if base.__module__.startswith("splinesk")]
    names = {name for base in owners for name in vars(base) if not name.startswith(("_", "set_"))}
    return sorted(name for name in names - {"score"} if inspect.isroutine(getattr(cls, name)))


def body(item: object) -> str:
    """The prose as Markdown, and the numpydoc sections as they are."""
    text = inspect.getdoc(item) or ""
    prose, *sections = re.split(r"\n(?=\w+\n-{4,}\n)", text, maxsplit=1)
    return "\n\n".join([prose.strip(), *(f"```text\n{section}\n```" for section in sections)])


def render() -> str:
    parts, written = [HEAD.strip()], {}
    for module in map(import_module, (f"splinesk{suffix}" for suffix in MODULES)):
        parts += [f"## `{module.__name__}`", inspect.getdoc(module)]
        names = sorted(module.__all__, key=lambda name: name != "SmoothingSpline")
        parts += [describe(name, getattr(module, name), written) for name in names]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(render(), encoding="utf-8")
