"""Deaths and exposures weighted by amounts, as so many lives' worth of evidence.

A sum of pensions varies as a count of lives would, times mean(pension**2) / mean(pension). That is the unit.
"""

from contextlib import suppress

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.tables.grid import SQUARES
from bayes_mortality.tables.intervals import widths

_ADULT = 40
_AGEING = 0.1  # the yearly rise in the log of mortality
# Unmarked counts are amounts if they scatter this many times more than chance allows, and by this share.
_MOST_DISPERSION = 20
_MOST_SCATTER = 0.08
_BEYOND_DOUBT = 2000
# Pensions vary, so the unit is usually some 1.5 times the mean pension. This is the sd of the log of that.
_USUAL_EXCESS = 1.5
_EXCESS_SD = 0.3


def amounts_unit(data: xr.Dataset) -> tuple[float, str]:
    """The amount that is worth one life, and a note if it is not 1. `data` are of one population."""
    if not {"deaths", "exposure"} <= set(data):
        return 1.0, ""
    if data.exposure.attrs.get("weighted_by") == "lives" or data.exposure.attrs.get("typical_pension") == 1:
        return 1.0, ""
    if SQUARES in data and data.exposure.sum() > 0:
        # Pensions count as far as their owners are likely to die.
        likelihood = np.exp(_AGEING * (data.age - 70))
        unit = float((data[SQUARES] * likelihood).sum() / (data.exposure * likelihood).sum())
        return (
            unit,
            f"The data are weighted by amounts. By their known variance, {_amount(unit)} is worth one life.",
        )
    typical = data.exposure.attrs.get("typical_pension")
    source = "the typical pension"
    if {"deaths_by_lives", "exposure_by_lives"} & set(data):
        name = "deaths" if "deaths_by_lives" in data else "exposure"
        typical = float(data[name].sum()) / max(float(data[f"{name}_by_lives"].sum()), 1e-9)
        source = "the counts of lives"
    is_marked = data.exposure.attrs.get("weighted_by") == "amounts"
    # In age groups, the shape of a nation's curve cannot be told from scatter.
    width = widths(data)
    is_abridged = bool(((width > 1) & (width < np.inf) & (data.age >= _ADULT)).any())
    if not typical and not is_marked and (is_abridged or not data.deaths.max() > _MOST_DISPERSION):
        return 1.0, ""
    dispersion, freedom, usual_deaths = _dispersion(data)
    if typical:
        weight = _EXCESS_SD**2 / (_EXCESS_SD**2 + 2 / freedom) if freedom else 0.0
        unit = typical * max(_USUAL_EXCESS ** (1 - weight) * (dispersion / typical) ** weight, 1)
        return (
            unit,
            f"The data are weighted by amounts. From {source} and their scatter, {_amount(unit)} is worth "
            "one life.",
        )
    if not is_marked and dispersion < max(
        _MOST_DISPERSION, min(_MOST_SCATTER**2 * usual_deaths, _BEYOND_DOUBT)
    ):
        return 1.0, ""
    if not freedom:
        raise InputError(
            "the data are amounts, at too few ages to learn their scale; give typical_pension to read"
        )
    return dispersion, Limit(
        f"Deaths scatter {_amount(dispersion)} times as much as counts of lives would, so they are taken as "
        "amounts, with that much worth one life. Counts of lives beside them, or typical_pension, would "
        "settle it better. If they are lives, read them with weighted_by='lives'."
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _dispersion(data: xr.Dataset) -> tuple[float, int, float]:
    """Pearson's, about a cubic in age for each table; its degrees of freedom; and a usual cell's deaths.

    It is taken between neighbouring ages, so that a curve which the cubic misses is not scatter.
    """
    adults = data[["deaths", "exposure"]].where(np.isfinite(widths(data))).sel(age=slice(_ADULT, 100))
    deaths, exposure = (
        adults[name].values.reshape(-1, max(adults.sizes["age"], 1)) for name in ("deaths", "exposure")
    )
    squares = 0.0
    freedom = 0
    means = [np.zeros(0)]
    for died, lives in zip(deaths, exposure, strict=True):
        known = (died >= 0) & (lives > 0)
        if known.sum() < 8 or (died[known] > 0).sum() < 6:
            continue
        died = died[known]
        lives = lives[known]
        powers = np.vander((adults.age.values[known] - 70) / 20, 4)
        mean = np.maximum(died, died[died > 0].min())
        for _ in range(12):  # iteratively reweighted least squares
            working = np.log(mean / lives) + died / mean - 1
            root = np.sqrt(mean)
            mean = lives * np.exp(
                np.clip(powers @ np.linalg.lstsq(powers * root[:, None], working * root)[0], -15, 2)
            )
        jumps = np.diff((died - mean) / np.sqrt(mean))
        squares = squares + (jumps**2).sum() / 2
        freedom = freedom + len(jumps)
        means.append(mean)
    return (squares / freedom, freedom, float(np.median(np.concatenate(means)))) if freedom else (1.0, 0, 0.0)


def units_by_sex(data: xr.Dataset) -> tuple[xr.DataArray, list[str]]:
    """The sexes' pensions differ, so each has its own unit, where its data can give one."""
    pooled, note = amounts_unit(data)
    units = dict.fromkeys(data.sex.values, pooled)
    if note and len(units) > 1:
        marked = data.assign(exposure=data.exposure.assign_attrs(weighted_by="amounts"))
        for sex in units:
            with suppress(InputError):
                of_sex = marked.sel(sex=[sex])
                units[sex] = amounts_unit(of_sex)[0] if of_sex.exposure.sum() > 0 else pooled
        each = " and ".join(f"{_amount(unit)} ({sex})" for sex, unit in units.items())
        note = type(note)(note.replace(f"{_amount(pooled)} is worth", f"{each} are each worth"))
    return xr.DataArray(list(units.values()), {"sex": data.sex}), [note] * bool(note)


def as_lives(data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    unit, notes = units_by_sex(data)
    if not notes:
        return data, []
    lives = data.drop_vars(["deaths_by_lives", "exposure_by_lives", SQUARES], errors="ignore")
    exposure = (
        (data.exposure / unit).drop_attrs().assign_attrs(kind=data.exposure.attrs.get("kind", "central"))
    )
    return lives.assign(deaths=data.deaths / unit, exposure=exposure), notes
