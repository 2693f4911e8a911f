"""Faults of the machine end in one line, with earlier results whole and nothing left behind."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, rates

import bayes_mortality as bm
from bayes_mortality.studies.task import Task
from bayes_mortality.support.files import atomic, together

TABLES = rates(sexes=["male"], ages=range(50, 91))


@pytest.fixture(scope="module")
def fit():
    return bm.fit(bm.read(TABLES), **QUICK)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, env=os.environ | environment, check=False)


def command(line, before="", **environment):
    return python(
        f"import sys; from bayes_mortality.cli import main\n{before}\nsys.exit(main())",
        *line.split(),
        **environment,
    )


@pytest.mark.slow
@pytest.mark.parametrize("line", ["--out old.nc", "--export old.xlsx", "--out new/folder/a.csv"])
def test_a_full_disk(fit, tmp_path, line):
    fit.save("fit.nc")
    for name in ("old.nc", "old.xlsx"):
        Path(name).write_text("earlier")
    (tmp_path / "tmp").mkdir()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    ended = command(f"project fit.nc --no-progress {line}", limit, TMPDIR=str(tmp_path / "tmp"))
    assert (ended.returncode, ended.stderr.decode().strip()) == (
        1,
        f"error: {line.split()[1]}: File too large",
    )
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["fit.nc", "old.nc", "old.xlsx", "tmp"]
    assert Path("old.nc").read_text() == Path("old.xlsx").read_text() == "earlier"


def test_an_interrupt_leaves_every_earlier_file_and_no_other():
    Path("a").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), together() as scratch_for:
        for name in ("a", "new/b"):
            scratch_for(name).write_text("later")
        raise KeyboardInterrupt
    assert Path("a").read_text() == "earlier" and os.listdir() == ["a"]


BETWEEN_RENAMES = """
import os, signal
from bayes_mortality.support.files import together
replace = os.replace
os.replace = lambda *paths: (replace(*paths), os.kill(os.getpid(), signal.SIGKILL))
with together() as scratch_for:
    scratch_for("table.csv").write_text("later")
    scratch_for("fit.nc").write_text("later")
"""


def test_a_kill_between_two_moves_leaves_each_file_whole():
    Path("fit.nc").write_text("earlier")
    assert python(BETWEEN_RENAMES).returncode == -signal.SIGKILL
    assert (Path("table.csv").read_text(), Path("fit.nc").read_text()) == ("later", "earlier")


def test_one_write_leaves_another_that_is_under_way():
    with atomic("out/a") as first:
        first.write_text("a")
        with atomic("out/b") as second:
            second.write_text("b")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"a": "a", "b": "b"}


def test_a_studys_worker_needs_no_folder_and_its_digest_no_line_ending(monkeypatch):
    def task():
        return Task("a", bm.read(TABLES), bm.specification(), None, 1, {"method": "laplace", "draws": 10})

    name = task().name
    monkeypatch.setattr(os, "linesep", "\r\n")
    monkeypatch.setattr(tempfile, "tempdir", "nowhere")
    assert task().name == name and task().run()[1].startswith(b"\x89HDF")


def test_fits_can_be_pickled(fit):
    scheme = bm.fit(bm.read(TABLES[TABLES.year == 2010]), reference=fit, random_seed=1)
    for each in (fit, scheme):
        paths = each.project([2020], 1)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(each)).project([2020], 1), paths)


@pytest.mark.slow
def test_a_console_that_lacks_a_names_letters():
    pd.concat([TABLES.assign(region=name) for name in ("Łódź", "Kraków")]).to_csv("a.csv", index=False)
    shown, table = (command(f"inspect a.csv{flag}", PYTHONIOENCODING="cp1252") for flag in ("", " --csv"))
    assert shown.returncode == 0 and "Kraków" in shown.stdout.decode("cp1252")
    assert "Łódź" in table.stdout.decode("utf-8")


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_is_drawn_in_a_system_font_that_has_it(tmp_path, monkeypatch):
    from fontTools.fontBuilder import FontBuilder
    from fontTools.pens.ttGlyphPen import TTGlyphPen

    font = FontBuilder(1000)
    glyphs = [".notdef", "east"]
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap({ord("東"): "east"})
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Made Up", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path := str(tmp_path / "made_up.ttf"))
    monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", lambda: [path])
    ex = xr.DataArray(np.ones((1, 2, 2, 1, 1, 1)), dims=("chain", "draw", "population", "sex", "year", "age"))
    labels = {"population": ["東", "West"], "sex": ["male"], "year": [2020], "age": [0]}
    figure = bm.plots.populations(xr.Dataset({"ex": ex}, labels))
    figure.savefig("a.png")
    assert "Made Up" in figure.axes[0].get_yticklabels()[0].get_fontfamily()


def test_an_interrupt_inside_generated_code_ends_as_any_other():
    """Libraries run exec as they load, and Python ends by the signal if an interrupt passes through that."""
    Path("stopped.py").write_text(
        "import signal, sys, bayes_mortality.cli as cli\n"
        "cli._run = lambda _: exec('signal.raise_signal(signal.SIGINT)')\n"
        "sys.exit(cli.main())"
    )
    ended = subprocess.run([sys.executable, "-m", "stopped"], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (130, "error: interrupted; earlier results are as they were\n")
