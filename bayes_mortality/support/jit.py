"""How kernels are compiled."""

import hashlib
import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

# Bad values give NaN, which NUTS rejects. Chains run in threads, so the interpreter lock is released.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}

# Numba's cache notices a change to a kernel's own file, but not to the kernels that it calls.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("sampling/statespace/*.py"), *_PACKAGE.glob("sampling/**/*_kernel.py")])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


class _ForgivingCache(FunctionCache):
    """A kernel is compiled again if its files are damaged, and is not kept if the disk is full."""

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling has no one kind of error
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


def _compiled(function: Callable) -> Any:
    compiled = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    with suppress(RuntimeError, OSError):  # with nowhere to keep it, it is compiled in each process
        compiled._cache = _ForgivingCache(function)
    return compiled


def kernel[Function: Callable](function: Function) -> Function:
    function.__qualname__ += f"_{_VERSION}"
    return _compiled(function)


def from_source(source: str, name: str) -> Any:
    """A kernel from source code, kept on disk like the others."""
    from pytensor.link.numba.cache import compile_numba_function_src

    # The cached code names this module, and so cannot serve a release that keeps it elsewhere.
    key = hashlib.sha256((__name__ + source).encode()).hexdigest()
    function = compile_numba_function_src(
        source, name, {"np": np, "math": math, "__name__": __name__}, cache_key=key
    )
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
