"""Seeds that can be stored with a result."""

import numpy as np

from bayes_mortality.errors import InputError

type Seed = int | np.random.Generator | None


def resolve_seed(seed: Seed) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return int(seed)
