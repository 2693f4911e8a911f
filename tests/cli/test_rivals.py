import os
from argparse import Namespace
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from bayes_mortality.cli import rivals


@pytest.mark.parametrize("dies_elsewhere", [False, True])
def test_rivals_run_in_one_other_process_or_here_if_it_dies(monkeypatch, dies_elsewhere):
    home = os.getpid()

    @dataclass
    class Rival:  # a local class is pickled by value, so the worker need not import this file
        spec: SimpleNamespace
        data: SimpleNamespace

        def run(self):
            if dies_elsewhere and os.getpid() != home:
                os._exit(1)
            return rivals.Scored(os.getpid())

    monkeypatch.setattr(rivals, "scored", lambda _: rivals.Scored(None))
    monkeypatch.setattr(rivals, "comparisons", lambda found: {name: found[name].fit for name in found})
    main, *others = (Rival(SimpleNamespace(name=name), SimpleNamespace(dims=())) for name in "abc")
    with rivals.comparing(Namespace(quick=False, cores=2, full_rivals=False), others) as compared_with:
        ran_in = compared_with(main)
    assert ran_in["b"] == ran_in["c"] and (ran_in["b"] == home) == dies_elsewhere
