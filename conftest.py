"""Set up every test, and give the docstrings' examples the names that the API page makes for them."""

import os

# Before NumPy loads. Tests run side by side, so further threads of BLAS would only wait on each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SLOW_EXAMPLES = {
    "write_report",
    "weight_sensitivity",
    "study",
    "backtest_bands",
    "coverage",
    "loo_pit",
    "movement",
    "backtest",
}
# These take minutes each. Begun last, they would leave the other worker idle.
LONGEST_FILES = {"test_docs.py", "test_plain_model.py", "test_installation.py", "test_commands.py"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.rpartition(".")[2] in SLOW_EXAMPLES:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def example_names():
    page = (Path(__file__).parent / "docs/reference.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names


@pytest.fixture(autouse=True)
def _set_up_examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(request.getfixturevalue("example_names"))
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.addfinalizer(lambda: plt.close("all"))
