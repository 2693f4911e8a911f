"""The parts of other libraries that we use, and that they do not promise to keep. Each has one user."""

import inspect
from importlib import import_module

import pytest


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
