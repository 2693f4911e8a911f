"""Keep the tables' years out of ArviZ's summaries, which fail if only some variables have them.

An index can withhold its coordinates from a summary. An array takes the index only with all its
coordinates, and only `state` has `place`. So `state` carries the index through ArviZ's work, and the years of
A to H, or of any selection of tables, stay ordinary coordinates.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

YEARS = ("year_start", "year_end", "year")


def with_hidden_years(posterior: xr.Dataset) -> xr.Dataset:
    marked = posterior.assign_coords(place=("component", np.arange(posterior.sizes["component"])))
    return marked.set_xindex([*YEARS, "place"], _YearsIndex)


def plain(posterior: xr.Dataset) -> xr.Dataset:
    indexed = [name for name, index in posterior.xindexes.items() if isinstance(index, _YearsIndex)]
    return posterior.drop_indexes(indexed).drop_vars("place", errors="ignore")


class _YearsIndex(xr.Index):
    def __init__(self, variables: Mapping) -> None:
        self.variables = dict(variables)

    @classmethod
    def from_variables(cls, variables: Mapping, *, options: Mapping) -> "_YearsIndex":
        return cls(variables)

    def should_add_coord_to_array(self, name: Hashable, var: xr.Variable, dims: set) -> bool:
        return "summary" not in dims and set(var.dims) <= dims

    def equals(self, other: xr.Index, **_: Any) -> bool:
        return isinstance(other, _YearsIndex)

    def isel(self, indexers: Mapping) -> "_YearsIndex | None":
        return None if {"epoch", "component"} & set(indexers) else self

    def sel(self, labels: dict, **options: Any) -> Any:
        selected = {name: self.variables[name] for name in labels}
        return xr.indexes.PandasIndex.from_variables(selected, options={}).sel(labels, **options)
