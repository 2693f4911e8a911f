"""Every example in the manual and every notebook runs, with few draws."""

import inspect
import re
import runpy
import shlex
import shutil

import layouts
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient
from numpydoc.docscrape import NumpyDocString
from synthetic import ROOT, rates

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.cli.arguments import parser
from bayes_mortality.model.registry import known_terms
from bayes_mortality.sampling import nuts

SHORT_RUNS = """
from bayes_mortality.sampling import nuts
nuts.DEFAULTS = nuts.DEFAULTS | {"tune": 30, "chains": 2}
nuts.worth_repeating = lambda *_: False
"""
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/guides/*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


# Building the site runs every guide in full, and fails if one does.
RUN_HERE = [page for page in PAGES if page.parent.name != "guides" or page.stem == "basis"]


@pytest.mark.parametrize(
    "page", [page for page in RUN_HERE if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nuts, "DEFAULTS", nuts.DEFAULTS | {"draws": 30, "tune": 30, "chains": 2})
    monkeypatch.setattr("bayes_mortality.model.registry._REGISTRY", dict(known_terms()))
    monkeypatch.setattr(nuts, "worth_repeating", lambda *_: False)
    rates(range(1970, 2011, 10), ["male"]).to_csv("tables.csv", index=False)
    layouts.hmd_counts(tmp_path)[0][1].rename("exposures.txt")
    layouts.ons_national(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        for command in re.findall(r"^bayes-mortality (.*)", code, re.MULTILINE):
            words = shlex.split(command, comments=True)
            # The test of the whole job has the default rivals.
            assert main([*words, "--rivals"] if words[0] == "run" else words) == 0
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_page_of_settings_is_fresh():
    assert runpy.run_path(ROOT / "docs/list_settings.py")["page"]() == (ROOT / "docs/settings.md").read_text()


def public_functions():
    public = [getattr(bm, name) for name in bm.__all__]
    public += [getattr(bm.plots, name) for name in bm.plots.__all__]
    public += [own for name, own in vars(bm.Fit).items() if not name.startswith("_")]
    return [own for own in public if inspect.isfunction(own)]


def test_every_public_function_has_an_example():
    assert [own.__name__ for own in public_functions() if ">>>" not in own.__doc__] == []


def test_every_parameter_of_a_public_function_is_described():
    lacking = []
    for function in public_functions():
        entries = [entry for entry in NumpyDocString(inspect.getdoc(function))["Parameters"] if entry.desc]
        described = {name for entry in entries for name in re.findall(r"\w+", entry.name or entry.type)}
        names = inspect.signature(function).parameters
        lacking += [f"{function.__name__}: {name}" for name in names if name not in {*described, "self"}]
    assert lacking == []


def test_every_flag_is_described_and_has_a_test():
    commands = parser()._subparsers._group_actions[0].choices.values()
    arguments = [argument for command in commands for argument in command._actions]
    assert [argument.dest for argument in arguments if not argument.help] == []
    tests = " ".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    flags = {flag for argument in arguments for flag in argument.option_strings if flag.startswith("--")}
    assert flags - set(re.findall(r"--[\w-]+", tests)) == set()


def test_the_api_page_lists_exactly_what_is_exported():
    table = (ROOT / "docs/api.md").read_text().split("## ")[0]
    assert set(re.findall(r"`(\w+)`", table)) - {"ValueError"} == set(bm.__all__)
    assert all(getattr(bm, name).__doc__ for name in bm.__all__)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks_run_and_are_stored_with_their_outputs(path, tmp_path, monkeypatch):
    def pictures(book):
        return sum(
            "image/png" in output.get("data", {}) for cell in book.cells for output in cell.get("outputs", [])
        )

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    for cell in notebook.cells:
        cell.source = cell.source.replace("DRAWS = 1000", f"DRAWS = {100 if 'capital' in path.stem else 25}")
        cell.source = cell.source.replace('whole_tables("male")', 'whole_tables("male")[-4:]')
        cell.source = cell.source.replace(
            ".isel(epoch=slice(-8, None))", ".isel(sex=[1], epoch=slice(-7, None))"
        )
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORT_RUNS))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (folder := tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    assert pictures(notebook) == stored > 0
