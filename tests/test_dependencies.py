"""The parts of other libraries that we use, and that they do not promise to keep. Each has one user."""

import ast
import inspect
import re
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions

import pytest
from synthetic import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("module", "name", "arguments", "user"),
    [
        ("nutpie.compiled_pyfunc", "from_pyfunc", ["make_initial_point_fn"], "sampling/nuts.py"),
        ("pytensor.link.numba.cache", "compile_numba_function_src", ["cache_key"], "support/jit.py"),
        ("nutpie._lib", "PyNutsSettings", [], "sampling/options.py"),
        ("pytensor.link.numba.dispatch.basic", "generate_fallback_impl", ["node"], "sampling/exact/ops.py"),
        ("arviz_stats.utils", "ELPDDataLOO", ["elpd_i", "pareto_k", "good_k"], "evaluation/stacking.py"),
    ],
)
def test_an_unpromised_interface_is_as_we_use_it(module, name, arguments, user):
    found = getattr(import_module(module), name, None)
    assert found, f"{module} no longer has {name}; mend {user}"
    lacking = set(arguments) - set(inspect.signature(found).parameters if arguments else ())
    assert not lacking, f"{module}.{name} no longer takes {lacking}; mend {user}"
    (package,) = (name.replace("_", "-") for name in set(packages_distributions()[module.partition(".")[0]]))
    bounded = [line for line in PROJECT["dependencies"] if re.fullmatch(rf"{package}>=.*,<\d+\.\d+", line)]
    assert bounded, f"{package} may change {name} in a minor version, so pyproject.toml must bound that"


def test_all_that_is_imported_is_declared():
    required = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dask"]]
    declared = {re.match(r"[\w-]+", line)[0] for line in required}
    imported = set()
    for path in (ROOT / "bayes_mortality").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]
                )
                imported |= {name.partition(".")[0] for name in names}
    homes = packages_distributions()
    others = imported - sys.stdlib_module_names - {"bayes_mortality"}
    assert [
        name for name in others if not {home.lower().replace("_", "-") for home in homes[name]} & declared
    ] == []
