"""Death counts from projected rates and future exposures."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import lived_fraction, male_share_like


def with_deaths(
    future: xr.Dataset, exposure: xr.DataArray | xr.Dataset | float, rng: np.random.Generator
) -> xr.Dataset:
    """Poisson for central exposure, binomial for initial. Cells with no exposure given are NaN.

    The exposure is kept as ``exposed``, so that a scenario can draw them again.
    """
    qx = future.qx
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
    exposure = exposure.reindex({dim: qx[dim] for dim in exposure.dims}).drop_attrs(deep=False)
    lives = exposure.broadcast_like(qx).transpose(*qx.dims).values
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
    exposed = exposure.variable.copy()
    exposed.attrs["kind"] = "initial" if initial else "central"
    return future.assign(deaths=qx.copy(data=deaths), exposed=exposed)
