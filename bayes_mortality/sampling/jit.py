"""How the sampler's kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.link.numba.cache import compile_numba_function_src

# Bad values give NaN, which NUTS rejects. Chains run in threads, so the interpreter lock is released.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}

# Numba's cache notices a change to a kernel's own file, but not to the kernels that it calls.
_SOURCES = sorted([Path(__file__).with_name("markov.py"), *Path(__file__).parent.glob("*_kernel.py")])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def _compiled(function: Callable) -> Any:
    try:
        return numba.njit(function, cache=True, no_cfunc_wrapper=True, **_OPTIONS)
    except (RuntimeError, OSError):  # nowhere to keep it, so it is compiled in each process
        return numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)


def kernel[Function: Callable](function: Function) -> Function:
    function.__qualname__ += f"_{_VERSION}"
    return _compiled(function)


def generated(source: str, name: str, **called: Any) -> Any:
    """A kernel from source code, kept on disk like the others. It may call the kernels that are named."""
    keys = [source, *(function.py_func.__qualname__ for function in called.values())]
    key = hashlib.sha256("".join(keys).encode()).hexdigest()
    function = compile_numba_function_src(
        source, name, {"np": np, "__name__": __name__, **called}, cache_key=key
    )
    function.__qualname__ += f"_{key[:8]}"
    return _compiled(function)


def specialised(function: Any, *arguments: Any) -> Callable:
    """The compiled code for arguments of exactly these types. It saves checking them at every call."""
    return function.compile(tuple(map(numba.typeof, arguments)))
