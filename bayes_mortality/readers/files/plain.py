"""Data as the plain CSV."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.tables.grid import GROUPED_BY, POPULATION, VARIABLES, is_split
from bayes_mortality.tables.intervals import widths


def to_plain(data: xr.Dataset) -> pd.DataFrame:
    """One row for each cell that has a value. Reading it back gives the same data."""
    names = [name for name in VARIABLES if name in data]
    several = [POPULATION] * (POPULATION in data.dims)
    grid = data[names].reset_coords(drop=True)
    grid = grid.assign(
        width=widths(data), year_start=data.year_start.variable, year_end=data.year_end.variable
    )
    rows = grid.to_dataframe([*several, "epoch", "sex", "age"]).reset_index()
    rows = rows[rows[names].notna().any(axis=1) | np.isinf(rows.width)]
    rows["age"] = age_labels(rows.age, rows.width)
    period = ["year"] if is_split(data).any() else ["year_start", "year_end"]
    plain = rows.assign(year=rows.epoch)[[*several, *period, "sex", "age", *names]].reset_index(drop=True)
    if several and GROUPED_BY in data.attrs:
        plain[GROUPED_BY] = data.attrs[GROUPED_BY]
    about = data.exposure.attrs if "exposure" in data else {}
    headings = {name: name.replace("_by_lives", "") for name in names}
    if about.get("weighted_by") == "amounts":
        headings |= {"deaths": "deaths_amount", "exposure": "exposure_amount"}
    if about.get("kind") == "initial":
        headings = {
            name: heading.replace("exposure", "initial_exposure") for name, heading in headings.items()
        }
    return plain.rename(columns=headings)


def age_labels(ages: pd.Series, width: pd.Series) -> pd.Series | list[str]:
    spaced = ages.nunique() > 1 and bool(np.median(np.diff(np.unique(ages))) > 1)
    if not spaced and (width == 1).all():
        return ages
    return [_age_label(age, years, spaced) for age, years in zip(ages, width, strict=True)]


def _age_label(age: int, width: float, spaced: bool) -> str:
    if np.isinf(width):
        return f"{age}+"
    # Among widely spaced ages, a bare one would be taken for the start of a group.
    return f"{age}-{age + int(width) - 1}" if width > 1 or (spaced and age > 0) else str(age)
