"""Seeds that can be stored with a result."""

import hashlib

import numpy as np

from bayes_mortality.errors import InputError

# The attribute of a fit that holds the stream of its data.
STREAM = "random_stream"
# The attribute of a projection's coordinate `draw` that tells its paths from another's.
PATHS = "paths"

type Seed = int | np.random.Generator | None


def resolve_seed(seed: Seed) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return int(seed)


def stream_of(*parts: np.ndarray | str) -> int:
    """A number that tells data apart. Values count to single precision, so their rounding errors do not."""
    digest = hashlib.blake2b(digest_size=7)
    for part in parts:
        if isinstance(part, str):
            digest.update(part.encode())
        else:
            digest.update((np.nan_to_num(part, nan=-1).astype("<f4") + 0).tobytes())
    return int.from_bytes(digest.digest())


def generator(seed: int, stream: int) -> np.random.Generator:
    """Under one seed, different streams are independent."""
    return np.random.default_rng([seed, stream])
