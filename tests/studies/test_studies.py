import os
import signal
import threading
import time

import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from synthetic import rates

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.support.runners import in_processes

TABLES = rates(range(1980, 2011, 10), ages=range(50, 91))
POPULATIONS = {"women": bm.read(TABLES, sex="female"), "=men/../": bm.read(TABLES, sex="male")}
PLAN = {
    "models": ["default", "no_drift"],
    "origins": [2000, None],
    "draws": 60,
    "tune": 60,
    "chains": 2,
    "progressbar": False,
}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, bm.study(POPULATIONS, folder, **PLAN)


@pytest.mark.slow
def test_every_fit_is_saved_and_scored(local):
    folder, table = local
    assert list(table.status) == ["done"] * 8 and list(table.e65_crps.notna()) == [True, False] * 4
    assert bm.load(folder / table.file[0]).idata.posterior["year"].max() == 2000
    assert "'=men/../" in set(pd.read_csv(folder / "study.csv").population)


@pytest.mark.slow
def test_a_stopped_study_does_only_what_is_missing(local):
    folder, first = local
    (folder / first.file[1]).unlink()
    (folder / first.file[2]).write_bytes(b"cut short")
    again = bm.study(POPULATIONS, folder, workers=1, **PLAN)
    assert list(again.status) == ["resumed", "done", "done", *["resumed"] * 5]
    pd.testing.assert_frame_equal(again.drop(columns="status"), first.drop(columns="status"))


@pytest.mark.slow
def test_a_failure_costs_no_other_fit(tmp_path, capsys):
    TABLES.to_csv(path := tmp_path / "a.csv", index=False)
    assert (
        main(f"study {path} --out {tmp_path} --origins 1900 2000 --quick --draws 30 --workers 1".split()) == 1
    )
    assert "before the first table" in capsys.readouterr().err
    assert list(pd.read_csv(tmp_path / "study.csv").status) == ["failed", "done"]


def test_a_process_that_dies_costs_only_its_own_fit():
    class Stand:
        def __init__(self, fatal):
            self.run = lambda: os._exit(1) if fatal else ({}, b"fit")

    results = [result for _, result in in_processes([Stand(True), Stand(False)], 1)]
    assert "process died" in results[0] and results[1] == ({}, b"fit")


@pytest.mark.slow
def test_dask_gives_the_same_draws_with_a_worker_killed_midway(local, tmp_path):
    folder, expected = local
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        process_ids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [worker for worker, tasks in client.processing().items() if tasks]
                if busy and any(tmp_path.glob("*.json")):
                    killed.append(os.kill(process_ids[busy[0]], signal.SIGKILL))
                    return
                time.sleep(0.05)

        (killer := threading.Thread(target=kill_a_busy_worker, daemon=True)).start()
        table = bm.study(POPULATIONS, tmp_path, client=cluster.scheduler_address, **PLAN)
        killer.join(10)
        by_client = bm.study(
            {"women": POPULATIONS["women"]}, tmp_path / "more", client=client, **PLAN | {"origins": [2000]}
        )
    assert killed and list(by_client.status) == ["done"] * 2
    pd.testing.assert_frame_equal(table, expected)
    for name in table.file:
        xr.testing.assert_equal(
            bm.load(tmp_path / name).idata["posterior"], bm.load(folder / name).idata["posterior"]
        )
