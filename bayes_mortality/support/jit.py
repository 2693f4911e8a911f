"""How kernels are compiled."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

# Bad values give NaN, which NUTS rejects. Chains run in threads, so the interpreter lock is released.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}

# Numba's cache notices a change to a kernel's own file, but not to the kernels that it calls.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("sampling/statespace/*.py"), *_PACKAGE.glob("sampling/**/*_kernel.py")])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


_compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)


inlined = numba.njit(forceinline=True, **_OPTIONS)


def kernel[Function: Callable](function: Function) -> Function:
    function.__qualname__ += f"_{_VERSION}"
    return _compiled(function)


def from_source(source: str, name: str, **modules: object) -> Any:
    """A kernel from source code, kept on disk like the others."""
    from pytensor.link.numba.cache import compile_numba_function_src

    # The cached code names this module, and so cannot serve a release that keeps it elsewhere.
    key = hashlib.sha256((__name__ + _VERSION + source).encode()).hexdigest()
    names = {"np": np, "math": math, "__name__": __name__, **modules}
    function = compile_numba_function_src(source, name, names, cache_key=key)
    function.__qualname__ += f"_{key[:8]}"
    return _compiled(function)


class Unchecked:
    """A kernel that is always given arguments of the types of its first call. It saves checking them."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._compiled = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self._compiled = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)
