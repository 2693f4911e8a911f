"""The fewer digits with which the commands store draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

# Binary digits kept in a stored projection: qx to 0.05% of itself, and ex to 0.008 of a year or better.
PROJECTION_BITS = {"qx": 10, "ex": 12}
_OF_PARAMETERS = dict.fromkeys("ABCDEFGK", 12) | {"H": 16}
# In one with many rates: qx to 0.4% of itself, and ex to 0.03 of a year at birth and 0.008 at 65.
LARGE_PROJECTION_BITS = {"qx": 7, "ex": 10} | _OF_PARAMETERS
# A rounded log likelihood has ties, to which ArviZ can fit no Pareto tail.
_FIT_BITS = {"posterior": _OF_PARAMETERS | {"state": 23}}
_DEPARTURE_STEP = 2**-8  # in the logit; a graduated table's own noise is 0.01
_RATIO_BITS = {
    "posterior": {"ratio": 12},
    "latent": {"state": 5, "coefficients": 10},
    "gain": {"gain": 4},
    "log_likelihood": {"qx": 7},
    "experience": {"expected": 12, "fitted": 12},
}


def shortened(draws: xr.Dataset, kept_bits: Mapping[str, int]) -> xr.Dataset:
    """Some variables with fewer digits, far below their sampling error, which then pack well."""

    def rounded(values: np.ndarray, kept: int) -> np.ndarray:
        """The values in single precision, with `kept` bits of the mantissa, so that they compress."""
        dropped = 23 - kept
        if not dropped:
            return values.astype(np.float32)
        bits = values.astype(np.float32).view(np.uint32)
        bits += 1 << (dropped - 1)
        bits >>= dropped
        bits <<= dropped
        return bits.view(np.float32)

    short = {
        name: draws[name].copy(data=rounded(draws[name].values, kept))
        for name, kept in kept_bits.items()
        if name in draws
    }
    return draws.assign(short)


def shortened_fit(tree: xr.DataTree) -> xr.DataTree:
    """A fit for `run` to store, with fewer digits wherever it has many values."""
    tree = tree.copy()
    if "latent" in tree and "departure" in tree["latent"]:
        latent = tree["latent"].to_dataset()
        rounded = np.round(latent.departure.values / _DEPARTURE_STEP) * _DEPARTURE_STEP + 0
        tree["latent"] = xr.DataTree(latent.assign(departure=latent.departure.copy(data=rounded)))
    for group, kept_bits in (_RATIO_BITS if "base" in tree.attrs else _FIT_BITS).items():
        if group in tree:
            tree[group] = xr.DataTree(shortened(tree[group].to_dataset(), kept_bits))
    return tree
