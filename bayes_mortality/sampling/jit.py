"""How the sampler's kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import numba

# Bad values give NaN, which NUTS rejects. Chains run in threads, so the interpreter lock is released.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}

# Numba's cache notices a change to a kernel's own file, but not to the kernels that it calls.
_CALLED = ("markov.py", "prior_kernel.py")
_VERSION = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _CALLED)
).hexdigest()[:8]


def kernel[Function: Callable](function: Function) -> Function:
    function.__qualname__ += f"_{_VERSION}"
    return numba.njit(function, cache=True, no_cfunc_wrapper=True, **OPTIONS)
