"""Numbers that look like a scale of yearly falls in mortality, and are something else."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, note
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.stated import Blank, pasteable

# No population has kept up a faster yearly fall over most of its ages.
_FASTEST_FALL = 0.06
_EVEN_STEPS = 0.25
_OLD_AGE = 50
_LEAST_AGEING = 0.05  # the yearly rise with age in the log of any death rates


def yearly_falls(scale: xr.DataArray, titles: list[str], falls: str | None, name: str) -> xr.DataArray:
    """From reductions since a base year, if the user or a title says that they are so."""
    is_titled = any(v.mentions(title, "cumulative") for title in titles)
    if falls != "cumulative" and (falls == "positive" or not (is_titled or _adds_up(scale))):
        return scale
    if scale.sizes.get("year", 0) < 2:
        raise InputError(f"{name}: cumulative reductions give a yearly scale only if they have several years")
    if falls != "cumulative" and not is_titled:
        raise InputError(
            f"{name}: the numbers grow year by year, so they may be cumulative reductions or yearly falls; "
            f"say which with {pasteable(falls='cumulative')} or {pasteable(falls='positive')}"
        )

    years = scale.year.values
    titled = (period[0] for period in map(v.period_named, titles) if period and period[0] < years[0])
    base = next(titled, 2 * years[0] - years[1])
    if (scale.isel(year=0) == 0).all():
        base = years[0]
    note(f"{name}: the numbers are read as cumulative reductions since {base:g}, and made yearly.")
    left = xr.ufuncs.log1p(-scale).reindex(year=np.union1d(base, years), fill_value=0.0)
    yearly = -xr.ufuncs.expm1(left.diff("year") / left.year.diff("year"))
    return yearly.reindex(year=np.arange(base + 1, years[-1] + 1), method="bfill")


def _adds_up(scale: xr.DataArray) -> bool:
    """Whether its usual size rises each year: by even steps from about nothing, or to an unheard-of pace."""
    if scale.sizes.get("year", 0) < 3:
        return False
    usual = scale.median([dim for dim in scale.dims if dim != "year"])
    steps = (usual.diff("year") / usual.year.diff("year")).values
    first = usual.item(0) / (usual.year.item(1) - usual.year.item(0))
    is_even = np.abs(np.append(steps, first or steps[0]) - steps[0]).max() < _EVEN_STEPS * steps[0]
    return bool((steps > 0).all() and (is_even or usual[-1] > _FASTEST_FALL))


def refuse_death_rates(scale: xr.DataArray, name: str) -> None:
    """Improvements do not rise steadily with age, as death rates do."""
    old = scale.sel(age=slice(_OLD_AGE, None)).transpose(..., "age")
    if old.sizes["age"] < 4:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        rises = np.diff(np.log(old.values)) / np.diff(old.age.values)
    if (np.mean(rises > _LEAST_AGEING, axis=-1) > 0.75).any():
        raise InputError(
            f"{name}: the numbers rise with age as death rates do, so they may be a table and not its scale. "
            f"Fill in the scale's column: {pasteable(columns={Blank('heading'): 'improvement'})}"
        )
