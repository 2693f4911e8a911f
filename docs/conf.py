"""Sphinx's settings. The site needs no network: equations become MathML as it is built."""

import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import bayes_mortality as bm

project = "bayes_mortality"
html_title = project
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 5, "footer_start": [], "footer_end": []}
html_sidebars = {"*": [], "reference": ["sidebar-nav-bs"], "guides": ["sidebar-nav-bs"]}
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_math_renderer = "mathml"


def public_objects():
    names = {name: getattr(bm, name) for name in sorted(bm.__all__, key=str.lower) if name != "plots"}
    return names | {f"plots.{name}": getattr(bm.plots, name) for name in bm.plots.__all__}


def write_reference(app):
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    objects = public_objects()
    for name, own in objects.items():
        kind, options = ("class", "   :members:\n") if inspect.isclass(own) else ("function", "")
        page = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: {project}.{name}\n{options}"
        (folder / f"{page_of(name)}.rst").write_text(page)
    summary = [f".. currentmodule:: {project}", "", ".. autosummary::", "   :signatures: none", ""]
    summary += [f"   {name}" for name in objects]
    summary += ["", ".. toctree::", "   :hidden:", ""]
    summary += [f"   generated/{page_of(name)}" for name in objects]
    (folder / "names.txt").write_text("\n".join(summary) + "\n")


def run_guides(app):
    """Two at a time, each in a process of its own."""

    def run(guide):
        subprocess.run([sys.executable, Path(app.srcdir) / "run_guide.py", guide], check=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, sorted(Path(app.srcdir).glob("guides/*.md"))))


def show_results(app, page, source):
    if page.startswith("guides/"):
        source[0] = (Path(app.srcdir) / "generated" / f"{Path(page).name}.txt").read_text()


def page_of(name):
    """Some file systems cannot tell Fit from fit."""
    return name if name.islower() else f"class.{name}"


def inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_math(translator, node):
    translator.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.connect("builder-inited", write_reference)
    app.connect("builder-inited", run_guides)
    app.connect("source-read", show_results)
