"""Rates below the first fitted age, for a young spouse or a deferred member."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import Limit, note

# For each year of age below the data, the sd of a step in the log of a ratio.
_RATIO_STEP = 0.03
# The yearly rise with age in the log of adults' mortality.
_AGEING = 0.09


def ratio_carried_down(shape: tuple[int, ...], ages: int, rng: np.random.Generator) -> np.ndarray:
    """Factors for so many ages below the first, which walk away from 1, on (draw, sex, age)."""
    steps = rng.normal(0, _RATIO_STEP, (ages, *shape)).cumsum(axis=0)
    return np.exp(np.moveaxis(steps[::-1], 0, -1))


def down_to(qx: xr.DataArray, youngest: int, first_fitted: int) -> xr.DataArray:
    """Below any reference too, the rates follow Gompertz's law."""
    if not 0 <= youngest < first_fitted:
        return qx
    first = qx.age.item(0)
    words = [f"The data start at age {first_fitted}."]
    if first < first_fitted:
        words.append(
            f"Down to {first} the rates are the reference's, with the ratio at {first_fitted} carried down, "
            "and less sure with each year."
        )
    if youngest < first:
        ages = np.arange(youngest, first)
        falls = xr.DataArray(np.exp(_AGEING * (ages - first)).astype(qx.dtype), {"age": ages})
        qx = xr.concat([qx.isel(age=0, drop=True) * falls, qx], "age").assign_attrs(qx.attrs)
        words.append(
            f"Below {first} they are assumed to be {-np.expm1(-_AGEING):.0%} lower for each year of age."
        )
    # A ratio that is carried down widens the intervals, and Gompertz's law does not.
    note(Limit(" ".join(words)) if youngest < first else " ".join(words))
    return qx
