import os
from argparse import Namespace
from types import SimpleNamespace

import pytest

import bayes_mortality as bm
from bayes_mortality.cli import rivals


@pytest.mark.slow
@pytest.mark.parametrize("dies_elsewhere", [False, True])
def test_rivals_run_in_one_other_process_or_here_if_it_dies(monkeypatch, dies_elsewhere):
    home = os.getpid()

    def by_laplace_fits(*_):  # a local function is pickled by value, so the worker need not import this file
        if dies_elsewhere and os.getpid() != home:
            os._exit(1)
        return os.getpid(), []

    monkeypatch.setattr(rivals, "_by_laplace_fits", by_laplace_fits)
    args = Namespace(quick=False, cores=2, full_rivals=False, reference=None, rivals=["kostaki"])
    with rivals.comparing(args, SimpleNamespace(dims=()), bm.specification()) as compared_with:
        assert (compared_with(None) == home) == dies_elsewhere
