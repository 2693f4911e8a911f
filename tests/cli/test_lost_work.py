"""No command harms its input, misreports what it wrote, or leaves things behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from synthetic import QUICK, rates

import bayes_mortality as bm
from bayes_mortality.cli import main

TABLES = rates(sexes=["male"], ages=range(50, 91))
RUN = "run tables.csv --out out --quick --draws 30 --years 2020 --export q.csv --rivals"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLES.to_csv("tables.csv", index=False)


def start(line, **environment):
    command = [sys.executable, "-m", "bayes_mortality", *line.split()]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)


def wait_for(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.01)
    raise AssertionError("it never happened")


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("comparison.csv", "run comparison.csv --out ."),
        ("study.csv", "study tables.csv,study.csv --out ."),
        ("mine.toml", "fit tables.csv --model mine.toml --out mine.toml"),
        ("mine.csv", "run mine.csv --out out --export ./mine.csv"),
        ("parameters.csv", "run tables.csv --out . --export parameters.csv"),
    ],
)
def test_no_command_overwrites_its_input(tmp_path, capsys, name, line):
    (tmp_path / name).write_text("mine")
    assert main(line.split()) == 1 and "overwritten" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("step", "words"),
    [("export", "as they were"), ("cli.printing.expectancies", "after writing")],
)
@pytest.mark.slow
def test_an_interruption_tells_the_truth(tmp_path, monkeypatch, capsys, step, words):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"bayes_mortality.{step}", interrupt)
    assert main(RUN.split()) == 130 and words in capsys.readouterr().err
    assert (tmp_path / "out/fit.nc").exists() == (words == "after writing")


def test_an_interruption_while_starting_is_one_line():
    with start("fit --out fit.nc") as command:
        wait_for(lambda: any("numpy" in part.path for part in psutil.Process(command.pid).memory_maps()))
        command.send_signal(signal.SIGINT)
        assert command.stderr.read().startswith("error: interrupted") and command.wait() == 130


@pytest.mark.slow
def test_a_run_imports_libraries_in_its_main_thread_alone():
    code = """if True:
        import sys, threading
        from bayes_mortality.cli import main

        def note(event, details):
            is_library = event == "import" and "." not in details[0]
            if is_library and threading.current_thread() is not threading.main_thread():
                print("imported aside:", details[0])

        sys.addaudithook(note)
        sys.exit(main(sys.argv[1:]))"""
    printed = subprocess.check_output([sys.executable, "-c", code, *RUN.split()], text=True)
    assert "report.html" in printed
    assert "imported aside" not in printed


@pytest.mark.slow
def test_a_killed_study_takes_its_workers_with_it():
    with start("study --out out --workers 1 --draws 100000") as command:
        study = psutil.Process(command.pid)
        wait_for(lambda: any(child.cpu_times().user > 1 for child in study.children()))
        workers = study.children()
        command.kill()
    assert wait_for(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers))


@pytest.mark.slow
def test_a_study_does_not_resume_from_a_damaged_fit(tmp_path):
    plan = {"populations": {"a": bm.read(TABLES)}, "out": "out", **QUICK}
    path = tmp_path / "out" / bm.study(**plan).file[0]
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    assert bm.study(**plan).status[0] == "done"


@pytest.mark.slow
def test_with_no_home_the_compilers_take_the_folders_that_the_manual_names(tmp_path):
    nowhere = str(tmp_path / "tables.csv" / "home")
    code = "import bayes_mortality.sampling.exact.mode, bayes_mortality.sampling.statespace.tridiagonal as m"
    code += "; import numpy as n; m.add(a := n.ones(1), 2., a); print(a)"
    environment = {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'pytensor'}",
    }
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment, text=True)
        == "[3.]\n"
    )
    assert list((tmp_path / "numba").rglob("*.nbc"))
