"""Death counts from projected rates and future exposures."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import lived_fraction, male_share_like


def draw_deaths(
    qx: xr.DataArray, exposure: xr.DataArray | xr.Dataset | float, rng: np.random.Generator
) -> xr.DataArray:
    """Poisson for central exposure, binomial for initial. Cells with no exposure given are NaN."""
    exposure = exposure["exposure"] if isinstance(exposure, xr.Dataset) else xr.DataArray(exposure)
    initial = exposure.attrs.get("kind") == "initial"
    if "width" in exposure.coords:
        exposure = exposure.where(exposure["width"] == 1)
    if "epoch" in exposure.dims:
        exposure = exposure.swap_dims(epoch="year")
    exposure = exposure.reset_coords(drop=True)
    if unknown := [dim for dim in exposure.dims if dim not in qx.dims[2:] or dim not in exposure.coords]:
        raise InputError(
            f"exposure must be labelled by population, sex, year or epoch, and age; it has {unknown[0]!r}"
        )
    lives = (
        exposure.reindex({dim: qx[dim] for dim in exposure.dims})
        .broadcast_like(qx)
        .transpose(*qx.dims)
        .values
    )
    if (lives < 0).any() or np.isinf(lives).any():
        raise InputError("exposure cannot be negative or infinite")
    known = np.isfinite(lives)
    if not known.any():
        raise InputError("exposure has no single-age cell in the projected sexes, years and ages")
    deaths = np.full(qx.shape, np.nan)
    rates = qx.values[known]
    if initial:
        deaths[known] = rng.binomial(np.round(lives[known]).astype(np.int64), rates)
    else:
        age = np.broadcast_to(qx.age.values, qx.shape)[known]
        left = 1 - lived_fraction(rates, age, male_share_like(qx)[known])
        deaths[known] = rng.poisson(lives[known] * rates / (1 - left * rates))
    return qx.copy(data=deaths)
