"""A Sphinx extension that makes a site of pages which are written to be read as plain files."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.util import logging

logger = logging.getLogger(__name__)


def add_navigation(app, docname, source):
    """Make the sidebar from the headings and links of docs/index.md."""
    if docname == "docs/index":
        source[0] = f"---\norphan: true\n---\n{source[0]}"
    if docname != app.config.root_doc:
        return
    contents = Path(app.srcdir, "docs", "index.md")
    app.env.note_dependency(contents)
    for section in contents.read_text(encoding="utf-8").split("\n## ")[1:]:
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE)
        entries = "".join(f"{title} <docs/{page}>\n" for title, page in links)
        caption = section.partition("\n")[0]
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def add_front_page(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def forget_old_reference(app, config):
    """autosummary never removes the page of a name that has gone."""
    shutil.rmtree(Path(app.srcdir, "docs", "reference"), ignore_errors=True)


def skip_member(app, what, name, member, skip, options):
    """Leave out scikit-learn's methods, and fitted attributes, which the class itself lists."""
    origin = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return True if name.endswith("_") or not origin.startswith("splinesk") else None


def link_public_names(app, doctree):
    """Link each code span that is just a name, if the reference has a class or function of it."""
    for span in list(doctree.findall(nodes.literal)):
        name = span.astext()
        if re.fullmatch(r"[\w.]+", name) and isinstance(span.parent, nodes.paragraph):
            role = "class" if name.rpartition(".")[2][:1].isupper() else "func"
            link = pending_xref(refdomain="py", reftype=role, reftarget=name, refspecific=True)
            span.replace_self(link)
            link += span


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so an equation needs no script, font or network."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.findall(r"\\[A-Za-z]+", markup):
        logger.warning("unknown LaTeX command %s", unknown[0], location=node)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.connect("config-inited", forget_old_reference)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", add_front_page)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    return {"parallel_read_safe": True}
