"""Every example in the manual and every notebook runs, with few draws."""

import re
import shlex
from pathlib import Path

import layouts
import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from synthetic import ROOT, counts, rates

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.model.term import known_terms
from bayes_mortality.sampling import nuts

SHORT_RUNS = """
from bayes_mortality.sampling import nuts
nuts.DEFAULTS = nuts.DEFAULTS | {"tune": 30, "chains": 2}
nuts.worth_repeating = lambda *_: False
"""
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nuts, "DEFAULTS", nuts.DEFAULTS | {"draws": 30, "tune": 30, "chains": 2})
    monkeypatch.setattr("bayes_mortality.model.term._REGISTRY", dict(known_terms()))
    monkeypatch.setattr(nuts, "worth_repeating", lambda *_: False)
    rates(range(1970, 2011, 10), ["male"]).to_csv("tables.csv", index=False)
    layouts.hmd_counts(tmp_path)[0][1].rename("exposures.txt")
    layouts.ons_national(tmp_path)
    region = counts(2e3, years=[1990, 2000], sexes=["male"], ages=range(60, 90))
    pd.concat(region.assign(region=name) for name in ("North", "South")).to_csv("regions.csv", index=False)
    Path("members.csv").write_text("sex,date of birth,pension\nM,1950-03-01,9000\n")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        for command in re.findall(r"^bayes-mortality (.*)", code, re.MULTILINE):
            if page.name != "README.md" and command in (ROOT / "README.md").read_text():
                continue
            assert main(shlex.split(command, comments=True)) == 0
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_exactly_what_is_exported():
    table = (ROOT / "docs/api.md").read_text().split("## ")[0]
    assert set(re.findall(r"`(\w+)`", table)) - {"ValueError"} == set(bm.__all__)
    assert all(getattr(bm, name).__doc__ for name in bm.__all__)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_their_outputs(path, tmp_path, monkeypatch):
    def pictures(book):
        return sum(
            "image/png" in output.get("data", {}) for cell in book.cells for output in cell.get("outputs", [])
        )

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    for cell in notebook.cells:
        cell.source = cell.source.replace("DRAWS = 1000", "DRAWS = 25")
        cell.source = cell.source.replace(
            ".isel(epoch=slice(-8, None))", ".isel(sex=[1], epoch=slice(-7, None))"
        )
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORT_RUNS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == stored > 0
