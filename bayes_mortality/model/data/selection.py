"""Which sexes and tables a model is fitted to."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.spec import DataOptions
from bayes_mortality.tables.grid import has_evidence, listed, spans


def select(data: xr.Dataset, options: DataOptions) -> tuple[xr.Dataset, list[str]]:
    """Give the tables to fit, and a note on each kind that was left out."""
    notes = []
    data = data.isel(sex=_any_along(data.qx.notnull(), "sex"))
    if {"female", "male", "total"} <= set(data.sex.values):
        data = data.drop_sel(sex="total")
        notes.append("The total is not fitted, because it repeats the evidence of the two sexes.")
    elif "total" in data.sex.values and data.sizes["sex"] > 1:
        raise InputError("the data hold a total and one sex, which share deaths; select one with sex=")

    def drop(unwanted: np.ndarray, reason: str) -> None:
        nonlocal data
        if unwanted.any():
            notes.append(f"Not fitted, {reason}: {listed(data.epoch.values[unwanted])}.")
            data = data.isel(epoch=~unwanted)
        if not data.sizes["epoch"]:
            raise InputError(" ".join(["no table is left to fit.", *notes]))

    informed = _any_along(has_evidence(data).sel(age=slice(None, options.max_age)), "epoch")
    drop(~informed, f"having no deaths or exposure up to age {options.max_age}")
    if "noisy" in data.coords and not options.keep_noisy and not data.noisy.all():
        drop(data.noisy.values.astype(bool), "being mostly rounding noise")
    drop(holds_any(data, options.unfitted_years), "on request")
    drop(data.year.values < data.year.values.max() - options.lookback, "being before the look-back window")
    drop(_overlapping(data, options.max_overlap), "because later tables cover the same years")
    return data, notes


def _any_along(found: xr.DataArray, dim: str) -> np.ndarray:
    return found.any([other for other in found.dims if other != dim]).values


def holds_any(data: xr.Dataset, years: Sequence[int]) -> np.ndarray:
    column = np.array(years)[:, None]
    return ((data.year_start.values <= column) & (column <= data.year_end.values)).any(axis=0)


def _overlapping(data: xr.Dataset, max_overlap: float) -> np.ndarray:
    """Thin rolling periods, from the latest back.

    Tables with one midpoint both stay: the model gives them nearly the same errors, so the second
    adds little evidence.
    """
    start, end = spans(data)
    middle = data.year.values
    shared = np.minimum.outer(end, end) - np.maximum.outer(start, start)
    clash = shared / np.maximum.outer(end - start, end - start) > max_overlap
    clash &= np.not_equal.outer(middle, middle)
    kept = np.zeros(len(start), dtype=bool)
    for index in np.lexsort((start, end))[::-1]:
        kept[index] = not clash[index, kept].any()
    return ~kept
