"""How the sampler's kernels are compiled."""

import numba

# Bad values give NaN, which NUTS rejects. Chains run in threads, so the interpreter lock is released.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}
kernel = numba.njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)
