"""Years that count for less than their deaths and exposure."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.data.selection import holds_any
from bayes_mortality.model.spec import DataOptions
from bayes_mortality.tables.grid import calendar_years, listed


def check_years(data: xr.Dataset, options: DataOptions) -> None:
    """Of the data as the user gave them. A refit to their earlier part may lack such a year."""
    if parts := [year for year in options.weights if year % 1]:
        raise InputError(f"data.weights must name whole calendar years, not {listed(parts)}")
    for name, years in (("weights", options.weights), ("leave_out", options.leave_out)):
        if lacking := [year for year in years if not holds_any(data, [year]).any()]:
            raise InputError(
                f"data.{name} names {listed(lacking)}, which the data lack; they run from "
                f"{data.year_start.min().item()} to {data.year_end.max().item()}"
            )


def table_weights(data: xr.Dataset, options: DataOptions) -> np.ndarray:
    """On (epoch, 1, 1). A table of several years has the mean of their weights."""
    by_table = [
        np.mean([options.weights.get(int(year), 1) for year in years]) for years in calendar_years(data)
    ]
    return np.array(by_table)[:, None, None]


def weighted(cells: Cells, data: xr.Dataset, options: DataOptions) -> Cells:
    if not options.weights:
        return cells
    weight = table_weights(data, options)
    if (lack_counts := (cells.graduated & (weight < 1)).any(axis=(1, 2))).any():
        raise InputError(
            f"{listed(data.epoch.values[lack_counts])} is fitted as a graduated table, with no counts to "
            "weigh, so its weight must be 0 or 1"
        )
    return replace(cells, deaths=weight * cells.deaths, exposure=weight * cells.exposure)


def of_weights(options: DataOptions) -> list[str]:
    weights = ", ".join(f"{weight:g} in {year}" for year, weight in sorted(options.weights.items()))
    return [f"The data have the weight {weights}, and 1 in other years."] if weights else []
